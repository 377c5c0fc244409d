"""The fitted modes: whether two are one, how much each weighs, and what they leave out."""

from collections.abc import Iterator, Sequence

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.mapped import Mapped
from stanslr.diagnostics import limits
from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.modes import relabelled_modes, several_modes, unconfirmed_mode
from stanslr.engine.estimate import Estimate, Mode
from stanslr.engine.tails import Tails
from stanslr.sampling.chains import by_chain
from stanslr.search.climb import VALLEY, Peak
from stanslr.search.modes import Search
from stanslr.targets.base import Target

_MOST_MODES = 6
_UNDERSTATED = 10  # a true peak's share may be so much more than its rough one
_REACH = 3.3  # of q's noise, within which its draws would have met a point
_COMPARED, _NEIGHBOURS = 1600, 8  # draws
_LEAST_DUE = 0.5  # of a mode's share by rough weights
_HIGHER = 3.0  # nats of log p - log q above its usual level, which mark a spike that q lacks


class FittedModes:
    """The modes that have a q, heaviest first, and the peaks that their draws must reach."""

    def __init__(self, target: Target, search: Search, rng: np.random.Generator) -> None:
        self._target, self._search, self._rng = target, search, rng
        self._modes: list[Mode] = []
        self.weights: Floats = np.ones(1)
        self._expected: list[Floats] = []
        self._unfitted: list[Floats] = []  # peaks for which there was no room

    def __iter__(self) -> Iterator[Mode]:
        return iter(self._modes)

    def __len__(self) -> int:
        return len(self._modes)

    @property
    def estimates(self) -> list[Estimate]:
        return [mode.best for mode in self]

    def new_mode(self, start: Estimate) -> Mode:
        return Mode(start, Tails(self._target, self._search, start.profiles, self._rng))

    def add(self, start: Estimate) -> Mode:
        """Until it has been weighed, the first mode has all the weight."""
        self._modes.append(mode := self.new_mode(start))
        self.weights = np.eye(len(self))[0]
        return mode

    def restore(self, parts: Sequence[tuple[float, Estimate]]) -> None:
        for _, estimate in parts:
            self.add(estimate)
        self.weights = np.array([weight for weight, _ in parts])

    def has_room_for(self, peak: Peak) -> bool:
        """Whether it needs a q of its own, and may have one."""
        if self._is_covered(peak.point):
            return False
        if len(self) == _MOST_MODES:
            self._unfitted.append(peak.point)
        return len(self) < _MOST_MODES

    def lone_mode_that_may_reach_further(self) -> Mode | None:
        """Its chains may show that the next peak is a shoulder, or a bend in a ridge."""
        if len(self) != 1 or not (estimate := self._modes[0].best).is_roughly_right:
            return None
        checks = [reason.check for reason in estimate.reasons or ()]
        may_reach = "near mass" in checks or (checks and self._search.is_smoothed)
        return self._modes[0] if may_reach else None

    def reweigh(self, new: Mode, peak: Peak) -> None:
        if not covers(self._target, new.best, peak.point):  # q slid from a narrow peak to a wide
            self._expect(peak)
        self._modes, self.weights = _weigh(self._target, self._modes)

    def merge_into(self, mode: Mode) -> None:
        """Drop the modes that its chains have shown to be part of it, and give it their mass."""
        own, weights = self._modes.index(mode), self.weights.copy()
        merged = [
            other is not mode and _includes(self._target, mode.best, other.best, odds)
            for other, odds in zip(self, weights / weights[own], strict=True)
        ]
        weights[own] += weights[merged].sum()
        kept = [index for index in np.argsort(-weights, kind="stable") if not merged[index]]
        self._modes, self.weights = [self._modes[index] for index in kept], weights[kept]

    def check_search(self) -> list[Reason]:
        """Once every peak has had its turn: what the search found and no q holds."""
        target, found, main, reasons = self._target, self._search.modes, self.estimates[:1], []
        self._expected += found.splits
        for peak in found.peaks[1:]:  # a rough q may span a valley that its chains will not cross
            if self._is_covered(peak.point):
                self._expect(peak)
        if self._unfitted:
            reasons.append(several_modes(target, range_over(self.estimates, self._unfitted), None))
        if found.relabelled is not None and not covers(target, main[0], found.relabelled):
            reasons.append(relabelled_modes(target, range_over(main, [found.relabelled])))
        if found.rivals:
            reasons.append(unconfirmed_mode(target, range_over(main, found.rivals)))
        return reasons

    def check_reach(self) -> list[Reason]:
        if missed := self.unreached_peaks():
            return [several_modes(self._target, range_over(self.estimates, missed), None)]
        return []

    def unreached_peaks(self) -> list[Floats]:
        """Those that the draws missed.

        If they missed even the best, the climb has misplaced them all, and none counts.
        """
        if not self._expected or not self._is_covered(self._search.modes.peaks[0].point):
            return []
        return [point for point in self._expected if not self._is_covered(point)]

    def _expect(self, peak: Peak) -> None:
        least = limits.MINOR_MODES / (1 if self._search.is_smoothed else _UNDERSTATED)
        if self._search.rough_share(peak) >= least:
            self._expected.append(peak.point)

    def _is_covered(self, point: Floats) -> bool:
        return any(covers(self._target, mode.best, point) for mode in self)


def centre_of(estimate: Estimate) -> Floats:
    return np.asarray(estimate.transport.push(np.zeros_like(estimate.transport.width))[0][0])


def covers(target: Target, estimate: Estimate, point: Floats) -> bool:
    """Whether the draws that stand for this mode go as far as the point."""
    if estimate.visited and len(estimate.visited) > 8:
        draws = by_chain(estimate.visited.thinned(_COMPARED).points)
        is_within = ((draws.min(axis=0) < point) & (point < draws.max(axis=0))).all()
        return bool(is_within) and _adjoins(target, draws, point)
    if not np.abs(estimate.transport.invert(point[None])[0]).max() < _REACH:
        return False
    if estimate.weighted is None or estimate.weighted.misfit > limits.MISFIT[0]:
        return True
    ratio = target.log_density(point[None]) - Mapped(estimate.transport).log_density(point[None])
    return bool(ratio[0] < estimate.weighted.elbo + _HIGHER)


def _adjoins(target: Target, draws: Floats, point: Floats) -> bool:
    """Whether no valley parts it from the nearest draws. Curved modes overlap in every range."""
    distances = np.square((draws - point) / draws.std(axis=0)).sum(axis=1)
    for draw in draws[np.argsort(distances)[:_NEIGHBOURS]]:
        path = target.log_density(np.linspace(point, draw, 5))
        if path[1:-1].min() > min(path[0], path[-1]) - VALLEY - np.sqrt(len(point)):
            return True
    return False


def _includes(target: Target, estimate: Estimate, other: Estimate, odds: float) -> bool:
    """Whether its chains give the other mode about its due. A rare visit is not enough."""
    if not estimate.visited or not covers(target, estimate, centre_of(other)):
        return False
    points = by_chain(estimate.visited.thinned(_COMPARED).points)
    own, others = (Mapped(s.transport).log_density(points) for s in (estimate, other))
    # Refits draw q over whatever the chains visit, so the other's reach counts as well.
    is_within = np.abs(other.transport.invert(points)[0]).max(axis=0) < _REACH
    return bool(np.mean(is_within | (others > own)) > _LEAST_DUE * odds / (1 + odds))


def _weigh(target: Target, modes: Sequence[Mode]) -> tuple[list[Mode], Floats]:
    """The distinct modes that matter, heaviest first, and their shares by importance sampling."""
    distinct: list[Mode] = []
    # Of two that are one, the one that chains have explored is kept.
    for mode in sorted(modes, key=lambda mode: (not mode.best.visited, -_log_mass(mode))):
        if not any(
            covers(target, kept.best, centre_of(mode.best))
            or covers(target, mode.best, centre_of(kept.best))
            for kept in distinct
        ):
            distinct.append(mode)
    distinct.sort(key=_log_mass, reverse=True)
    log_masses = np.array([_log_mass(mode) for mode in distinct])
    shares = np.nan_to_num(np.exp(log_masses - np.logaddexp.reduce(log_masses)))
    # A rough q understates its mode's mass.
    doubt = np.exp([min(w.misfit, 4.0) / 2 if (w := m.best.weighted) else 0.0 for m in distinct])
    count = max(int(((shares * doubt)[::-1].cumsum() > limits.MINOR_MODES).sum()), 1)
    kept = shares[:count] + 1e-300
    return distinct[:count], kept / kept.sum()


def range_over(modes: Sequence[Estimate], points: Sequence[Floats] = ()) -> Floats:
    """Of each coordinate over the modes and these points, in conditional standard deviations."""
    centres = np.array([*map(centre_of, modes), *points])
    return np.asarray(np.ptp(centres, axis=0) / modes[0].scale)


def _log_mass(mode: Mode) -> float:
    return mode.best.weighted.log_evidence if mode.best.weighted else -np.inf
