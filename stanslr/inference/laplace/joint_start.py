"""Starts for a model that is all top, from its joint modes."""

from functools import partial

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.approximation.laplace import Newton
from stanslr.approximation.top import Frame
from stanslr.inference.laplace.start import NEGLIGIBLE_LOG_MASS, Start, calibrated, log_volume
from stanslr.structure.layout import Layout
from stanslr.structure.split import Split
from stanslr.targets.base import Target

_FIRST_NEWTON_STEPS = 20
_MOST_NEWTON_STEPS = 150
_NEGLIGIBLE_BELOW = 20.0


def starts_all_top(
    target: Target, order: Ints, points: Floats, radius: float, known: list[Start]
) -> list[Start]:
    """`known` and the further joint modes reached from `points`, heaviest first."""
    # The factor is of the precision, so its order is the reverse of the order of conditioning.
    split = Split(target, np.empty(0, int), order[::-1])
    newton = Newton(Layout.dense(target.dim), np.full(target.dim, radius))
    section = split.at(np.empty((len(points), 0)))
    found = newton.solve(section, points[:, split.latent], 0.05, _FIRST_NEWTON_STEPS)
    best = max([found.peak.max(), *(start.log_mass for start in known)])
    if (promising := ~found.converged & (found.peak >= best - _NEGLIGIBLE_BELOW)).any():
        rest = section.take(promising), found.mean[promising]
        found.put(promising, newton.solve(*rest, 0.05, _MOST_NEWTON_STEPS))
    masses = np.nan_to_num(found.log_marginal, nan=-np.inf, neginf=-np.inf)
    starts = list(known)
    for row in np.argsort(-found.peak):
        if not np.isfinite(masses[row]) or (starts and not found.converged[row]):
            continue
        centre = found.mean[row, ::-1]
        point = centre[np.argsort(order)]
        if any(_joined(target, point, s.point, s.frame.standardise(centre[None])) for s in starts):
            continue
        root = found.factor.corner_inverse[row].T[::-1, ::-1]
        height = float(target.log_density(point[None])[0])
        if not np.isfinite(height):
            continue
        frame = Frame(centre, root)
        if not starts or masses[row] > starts[0].log_mass - 2 * NEGLIGIBLE_LOG_MASS:
            frame = calibrated(frame, height, partial(_all_top, target, order))
        starts.append(Start(point, height + log_volume(frame), frame, None))
    return sorted(starts, key=lambda start: -start.log_mass)


def _all_top(target: Target, order: Ints, theta: Floats) -> Floats:
    return target.log_density(theta[:, np.argsort(order)])


def _joined(target: Target, new: Floats, known: Floats, distance: Floats) -> bool:
    """Whether `new` is close to a known mode, or leads up to it with no valley between."""
    if np.abs(distance).max() < 1:
        return True
    heights = target.log_density(new + np.linspace(0, 1, 9)[:, None] * (known - new))
    return bool(heights.min() > heights[0] - 0.5)
