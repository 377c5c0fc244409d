"""The peak of the scales' marginal density, and the latents' normal on either side of it.

The slope that a few fixed draws give is off by an amount that changes slowly with the scales. The
bound itself is nearly exact, since it holds a determinant. So its differences correct the slope.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from stanslr._arrays import Bools, Floats, Ints
from stanslr.conditional.nodes import Node, nodes_about
from stanslr.conditional.normal import Normal, Solver

_FIRST_REACH, _REACH = 3.0, 1.5  # of a step: in sd given the latents, and then in marginal sd
_LONGEST_FIRST, _LONGEST = 0.3, 1.0  # of a step in a log or a logit
_SETTLED = 0.3  # the squared step to the peak, in sd
_OFF_CENTRE = 1.5  # likewise, for any one scale, beyond which the neighbours are sought again
_MOST_STEPS, _MOST_FAILURES, _MOST_CENTRES = 30, 3, 3
_MOST_REACH = 2.0  # times the longest step, on a plateau
_OUTWARD = (0.7, 0.9, 1.1, 1.3, 1.5)  # steps in a log, past the first node
_GUESSED, _FALL = 0.6, 6.0  # so far past the last node, the density is to be so many nats down
MOST_GAIN = 2.0  # nats that the other scales may be trusted to gain by moving, without a look
_MOST_SURPRISE = 10.0  # nats in one step; more shows a bend or a failed normal, and not an error


@dataclass(frozen=True)
class Neighbourhood:
    centre: Normal
    middle: Node
    axes: list[list[Node]]  # by scale, with the others at the centre
    covariance: Floats  # of the scales
    correction: Floats  # of the slope
    centred: Ints  # centred effects, whose shift is measured against their variance
    longest: Floats  # steps, over which one normal still guides the search for the next

    @property
    def to_peak(self) -> Floats:
        return np.asarray(self.covariance @ (self.centre.slope + self.correction))

    @property
    def sd(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    @property
    def divergence(self) -> float:
        """The largest of any node, discounted by its fall in density."""
        nodes = [(place, node) for place, axis in enumerate(self.axes) for node in axis]
        falls = [self.height(self.middle, k) - self.height(node, k) for k, node in nodes]
        divergences = np.array([node.divergence for _, node in nodes])
        return float((divergences * np.exp(-np.maximum(falls, 0))).max(initial=0))

    def height(self, at: Normal | Node, place: int) -> float:
        """The log marginal density of one scale, as if the others then moved to their best."""
        slope = at.slope + self.correction
        return at.bound + min(float(slope @ self.covariance_given(place) @ slope) / 2, MOST_GAIN)

    def covariance_given(self, place: int) -> Floats:
        row = self.covariance[place]
        return np.asarray(self.covariance - np.outer(row, row) / row[place])


def neighbourhood(
    solver: Solver, centre: Normal, is_log: Bools, rng: np.random.Generator
) -> Neighbourhood:
    """`is_log` marks the scales that are logs or logits."""
    longest, units = np.where(is_log, _LONGEST, np.inf), solver.latents.units[solver.latents.scales]
    steps = np.minimum(_FIRST_REACH * units, longest * _LONGEST_FIRST)
    bounds, slopes = _tabled(_beside(solver, centre, steps))
    covariance = _covariance(centre.slope - slopes, steps, is_log)
    correction = (bounds - centre.bound) / steps - (centre.slope + slopes.diagonal()) / 2
    found: Neighbourhood | None = None
    for _ in range(_MOST_CENTRES):
        last, (centre, covariance) = (
            centre,
            _climbed(solver, centre, covariance, correction, longest),
        )
        if found and centre is last:
            break
        steps = np.minimum(_REACH * np.sqrt(covariance.diagonal()), longest)
        beside = chain(_beside(solver, centre, steps), _beside(solver, centre, -steps))
        nodes, ring = nodes_about(centre, beside, rng)
        above, below = ring[: len(steps)], ring[len(steps) :]
        (high, high_slopes), (low, low_slopes) = _tabled(above), _tabled(below)
        covariance = _covariance((low_slopes - high_slopes) / 2, steps, is_log)
        by_simpson = ((low_slopes + high_slopes).diagonal() + 4 * centre.slope) / 6
        correction = (high - low) / steps / 2 - by_simpson
        axes = [[*pair] for pair in zip(above, below, strict=True)]
        found = Neighbourhood(
            centre, nodes.of(centre), axes, covariance, correction, nodes.centred, longest
        )
        if (np.square(found.to_peak / found.sd) < _OFF_CENTRE).all():
            break
    assert found is not None
    for place in np.flatnonzero(is_log):
        for first in axes[place].copy():
            axes[place] += map(nodes.of, _outward(solver, found, int(place), first))
    return found


def _outward(solver: Solver, about: Neighbourhood, place: int, first: Node) -> Iterator[Normal]:
    """Further normals on one side, for as long as a spline would have to guess where mass lies."""
    top, near = about.height(about.middle, place), about.centre
    side = np.sign(away := first.scales[place] - about.middle.scales[place])
    distances, falls = [0.0, abs(away)], [0.0, top - about.height(first, place)]
    for step in _OUTWARD:
        # The fall is taken to grow no faster than a normal's.
        reach = (distances[-1] + _GUESSED) / distances[-1]
        rate = (falls[-1] - falls[-2]) / (distances[-1] - distances[-2])
        if (falls[-1] * reach**2 if len(falls) == 2 else falls[-1] + rate * _GUESSED) > _FALL:
            return
        distances.append(distances[-1] + step)
        scales = about.middle.scales + side * distances[-1] * np.eye(len(about.axes))[place]
        try:
            near = solver.at(scales, near)
        except np.linalg.LinAlgError:
            return
        falls.append(top - about.height(near, place))
        yield near


def _beside(solver: Solver, centre: Normal, steps: Floats) -> Iterator[Normal]:
    return (solver.at(centre.given.scales + move, centre) for move in np.diag(steps))


def _tabled(nodes: Iterable[Node | Normal]) -> tuple[Floats, Floats]:
    """Their bounds, and their slopes one a row."""
    rows = [np.append(node.bound, node.slope) for node in nodes]
    table = np.reshape(rows, (len(rows), len(rows) + 1))
    return table[:, 0], table[:, 1:]


def _covariance(drops: Floats, steps: Floats, is_log: Bools) -> Floats:
    """From the drop in the slope over each step."""
    values, vectors = np.linalg.eigh(drops * steps + (drops * steps).T)
    precision = vectors * np.maximum(np.abs(values) / 2, 1e-8) @ vectors.T
    # A log on a plateau has no curvature to stop it, so none is much wider than 1 at first.
    is_wide = is_log & (np.linalg.inv(precision).diagonal() * steps**2 > 1)
    covariance = np.linalg.inv(precision + np.diag(is_wide * steps**2))
    return np.asarray(covariance * np.outer(steps, steps))


def _climbed(
    solver: Solver, at: Normal, covariance: Floats, correction: Floats, longest: Floats
) -> tuple[Normal, Floats]:
    """By BFGS, with bounded steps. Each step also corrects the slope along its own direction."""
    reach, failures = 1.0, 0
    for _ in range(_MOST_STEPS):
        step = covariance @ (slope := at.slope + correction)
        if step @ slope < _SETTLED or failures == _MOST_FAILURES:
            break
        step *= min(reach / np.abs(step / longest).max(), reach, 1)
        try:
            moved = solver.at(at.given.scales + step, at)
        except np.linalg.LinAlgError:
            reach, failures = reach / 2, failures + 1
            continue
        if step @ (drop := at.slope - moved.slope) > 0:
            turn = np.eye(len(step)) - np.outer(step, drop) / (step @ drop)
            covariance = turn @ covariance @ turn.T + np.outer(step, step) / (step @ drop)
        surprise = moved.bound - at.bound - step @ (slope - drop / 2)
        if abs(surprise) < _MOST_SURPRISE:
            along = np.linalg.solve(covariance, step)
            correction = correction + surprise * along / (step @ along)
        if moved.bound > at.bound:
            if moved.bound >= at.bound + _SETTLED:  # a clear gain, so the climb is not stuck
                failures = 0
            at, reach = moved, min(1.5 * reach, _MOST_REACH)
        else:
            reach, failures = reach / 2, failures + 1
            if failures == 2:  # the ridge has bent, so the next step makes for its crest
                covariance, reach = np.diag(1 / np.linalg.inv(covariance).diagonal()), 1.0
    return at, covariance
