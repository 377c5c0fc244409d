"""The scales' marginal density far out along one of them, with the latents integrated out."""

import numpy as np

from stanslr._arrays import Floats
from stanslr.conditional.normal import Normal, Solver
from stanslr.conditional.scales import MOST_GAIN, Neighbourhood
from stanslr.search.tails import Follower, Stop

_MOST_TURNS = 3  # of the other scales towards their best, at one stop


class Profiles:
    def __init__(self, solver: Solver, about: Neighbourhood) -> None:
        self.scales, self._solver, self._about = solver.latents.scales, solver, about

    def along(self, index: int) -> Follower:
        """For a walk outward from the median, in which the other scales follow."""
        about, place = self._about, self.scales.tolist().index(index)
        last: Normal | None = None

        def stop_at(value: float) -> Stop | None:
            nonlocal last
            away = (value - about.middle.scales[place]) / about.sd[place]
            if last is None and abs(away) < 1:  # the centre's own parabola will then do
                last, peak = about.centre, about.to_peak[place] / about.sd[place]
                rise = (peak**2 - (away - peak) ** 2) / 2
                return Stop(about.height(last, place) + rise, self._solver.draw(last))
            try:
                last = self._reached(last or about.centre, place, value)
            except np.linalg.LinAlgError:
                return None
            return Stop(about.height(last, place), self._solver.draw(last))

        return stop_at

    def _reached(self, at: Normal, place: int, value: float) -> Normal:
        about = self._about
        ridge = about.covariance[place] / about.covariance[place, place]
        move = ridge * (value - at.given.scales[place])
        for _ in range(count := int(np.ceil(np.abs(move / about.longest).max() + 1e-9))):
            at = self._solver.at(at.given.scales + move / count + self._turn(at, place), at)
        for _ in range(_MOST_TURNS):
            if about.height(at, place) < at.bound + MOST_GAIN:
                break
            turned = self._solver.at(at.given.scales + self._turn(at, place), at)
            if turned.bound < at.bound:
                break
            at = turned
        return at

    def _turn(self, at: Normal, place: int) -> Floats:
        """Newton's step for the other scales, of two standard deviations at most."""
        about = self._about
        step = about.covariance_given(place) @ (at.slope + about.correction)
        return np.asarray(step / max(np.abs(step / about.sd).max() / 2, 1))
