"""The one climb: L-BFGS with bounded steps, on the density smoothed over its latents.

A hierarchy's joint mode lies at a scale of zero or far out, where there is no mass. So latents are
displaced both ways by their conditional standard deviation, and the climb ascends the mean of the
two log densities plus the displacement's entropy: an evidence bound from one fixed pair of draws.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import hadamard
from scipy.linalg.lapack import dtrtrs

from stanslr._arrays import Bools, Floats, Ints
from stanslr.targets.base import Target, Variable

NEGLIGIBLE_LOG_MASS = 12.0  # generous, since a peak's mass is known only roughly
VALLEY = 1.0  # nats below the lower of two peaks, to count them as two; chains cross less unaided
_TOLERANCE = 0.02  # nats still to be gained, at which a climb may end
_MOST_ROUNDS = 40
_STEPS = 25  # in a round, after which the scales are measured again
_REMEASURED_AFTER = 5.0  # nats gained in a round, after which its scales may be out of date
_MOVED = 2.0  # of a log, which also ends a round
_STALE = 3.0  # a factor on any scale, past which the curvature that was learned is dropped
_MANY = 15  # coordinates that are no latents
_MEMORY_NUMBERS, _MEMORY = 400_000, (8, 50)
_BACKTRACKS = 8
_OVERREACH = 10.0  # times its bound, and times less gain than a plain step would give
_PROBES = 8
_WIDEST, _NARROWEST = 1e15, 1e-15


@dataclass(frozen=True)
class Peak:
    """Where a climb stands."""

    point: Floats
    scale: Floats  # each coordinate's standard deviation, given the others
    height: float  # the smoothed log density

    def towards(self, other: "Peak", share: float) -> tuple[Floats, Floats]:
        point = self.point + share * (other.point - self.point)
        return point, self.scale * (other.scale / self.scale) ** share


class Surface:
    """The smoothed log density."""

    def __init__(
        self,
        target: Target,
        latents: Mapping[Variable, Sequence[Ints]],
        is_transformed: Bools,
        rng: np.random.Generator,
        held: Bools | None = None,
    ) -> None:
        """`latents` gives each variable's members, if it falls into independent groups.

        `held` coordinates are discrete, and so have no gradient.
        """
        self.target, self.is_transformed = target, is_transformed
        self.owner = np.full(target.dim, len(latents))
        for index, variable in enumerate(latents):
            self.owner[variable.coordinates] = index
        self._latest: dict[bytes, tuple[float, Floats]] = {}
        self._fixed: Ints = np.empty(0, int)
        self.is_latent = self.owner < len(latents)
        self.sizes = np.bincount(self.owner, minlength=len(latents) + 1)[:-1]
        self._signs = rng.choice([-1.0, 1.0], target.dim) * self.is_latent
        # Orthogonal signs, so that the members of a group cannot cancel in every probe.
        members = [member for some in latents.values() for member in some]
        count = min(len(members), 4) if all(latents.values()) else 4
        columns = rng.integers(4, size=target.dim)
        for index, member in enumerate(members):
            columns[member] = index % 4
        self._probes = [
            hadamard(4)[: count + (count == 3), columns] * self._signs,
            hadamard(2, float)[:, np.arange(target.dim) % 2] * rng.choice([-1.0, 1.0], target.dim),
        ]
        self._probes[1] *= ~self.is_latent if held is None else ~held

    def at(self, point: Floats, scale: Floats) -> tuple[float, Floats]:
        """The height, and its gradient in the point and then in each variable's log scale."""
        if not len(self.sizes):
            height, gradient = self._evaluate(point)
        else:
            noise = scale * self._signs
            values, (up, down) = self.target.evaluate(np.stack([point + noise, point - noise]))
            by_scale = np.bincount(self.owner, noise * (up - down) / 2)[: len(self.sizes)]
            height = float(values.mean() + np.log(scale[self.is_latent]).sum())
            gradient = np.concatenate([(up + down) / 2, by_scale + self.sizes])
        gradient[self._fixed] = 0
        return height, gradient

    def _evaluate(self, point: Floats) -> tuple[float, Floats]:
        """A round begins where the last one ended, so the latest points are remembered."""
        key = point.tobytes()
        found = self._latest.pop(key, None) or self.target.evaluate_one(point)
        self._latest = dict([*self._latest.items(), (key, found)][-_BACKTRACKS:])
        return found[0], found[1].copy()

    def with_fixed(self, coordinates: Ints) -> Self:
        """On which a climb moves only the others."""
        other = copy(self)
        other._fixed = coordinates
        return other

    def displaced(self, peak: Peak) -> Floats:
        return np.asarray(peak.point + peak.scale * self._signs)

    def log_mass(self, peak: Peak, unit: Floats) -> float:
        """Rough, since it ignores correlations. `unit` is the scale of any one peak."""
        widths = np.log(peak.scale / unit)[~self.is_latent]
        if len(widths) > _MANY:  # the errors of their scales would add up to more than any mode
            widths -= np.median(widths)
            widths *= np.abs(widths) > np.log(_STALE)
        return peak.height + float(widths.sum())

    def resized(self, unit: Floats, like: Floats) -> Floats:
        """`unit`, with each latent variable's overall size that of `like`."""
        logs = np.bincount(self.owner, np.log(like / unit))[: len(self.sizes)] / self.sizes
        return np.asarray(unit * np.exp(np.append(logs, 0))[self.owner])

    def measured(self, point: Floats, scale: Floats) -> Floats:
        """Scales that equilibrate the Hessian, from a few moves (Bradley and Murray, 2011)."""
        scale, (value, gradient) = scale.copy(), self._evaluate(point)
        for probes in self._probes:
            moving = probes.any(axis=0)
            for _ in range(_PROBES * bool(moving.any() and np.isfinite(value))):
                values, gradients = self.target.evaluate(point + scale * probes)
                if np.isfinite(values).all():
                    energy = np.sqrt(np.square((gradients - gradient) * scale).mean(axis=0))
                    change = np.clip(energy[moving], 1e-3, 1e4) ** -0.5
                else:
                    change = np.full(moving.sum(), 0.3)
                widest = np.where(self.is_transformed[moving], 1.0, _WIDEST)
                before = scale[moving]
                scale[moving] = np.clip(before * change, _NARROWEST, widest)
                if not _has_changed(scale[moving], before):
                    break
        return scale


def climb(
    surface: Surface, point: Floats, scale: Floats, pause_at: float = np.inf
) -> Iterator[tuple[Peak, float]]:
    """After each round, the best place so far and the gain. Passing `pause_at` ends a round."""
    best = peak = Peak(point, scale, -np.inf)
    unit, ascent, idle = scale, _Ascent(surface), 0
    # New scales change the surface a little, so a round can gain and end no higher.
    slack = 10 * _TOLERANCE + 0.2 * np.sqrt(surface.is_latent.sum())
    for _ in range(_MOST_ROUNDS):
        before, unit = unit, surface.measured(peak.point, unit)
        if stale := _has_changed(unit, before):
            ascent.forget()
        scale = surface.resized(unit, peak.scale) if np.isfinite(peak.height) else unit
        peak, gain, settled = ascent.run(peak.point, unit, scale, pause_at)
        if not np.isfinite(peak.height):
            return
        idle = 0 if peak.height > best.height + slack else idle + 1 + settled
        best = max(peak, best, key=lambda each: each.height)
        yield best, gain
        settled &= gain < _REMEASURED_AFTER and not stale and not _has_changed(peak.scale, scale)
        if settled or idle >= 2 + stale:
            return


def follow(surface: Surface, point: Floats, scale: Floats) -> Peak | None:
    """Where a climb stands once its gains are small, for a surface with some coordinates fixed."""
    peak = None
    for peak, gain in climb(surface, point, scale):  # noqa: B007
        if gain < _REMEASURED_AFTER:
            break
    return peak


def _has_changed(scale: Floats, before: Floats) -> bool:
    """In more than a few coordinates, since random moves measure some of them badly."""
    changed = np.abs(np.log(scale / before)) > np.log(_STALE)
    return bool(changed.sum() > 0.03 * len(scale))


class _Ascent:
    """Rounds of L-BFGS over the point and each latent variable's log scale."""

    def __init__(self, surface: Surface) -> None:
        self._surface, self._dim = surface, surface.target.dim
        self._memory = int(np.clip(_MEMORY_NUMBERS // self._dim, *_MEMORY))
        self._is_log = np.append(surface.is_transformed, np.ones(len(surface.sizes), bool))
        self._reach = 1.0  # it grows while bounded steps succeed, so raw units are soon crossed
        self.forget()

    def forget(self) -> None:
        self._moves = self._drops = np.empty((0, len(self._is_log)))

    def run(
        self, point: Floats, unit: Floats, scale: Floats, pause_at: float
    ) -> tuple[Peak, float, bool]:
        """Where it ends, its gain, and whether no more was to be had."""
        surface = self._surface

        def unpacked(at: Floats) -> tuple[Floats, Floats]:
            return at[: self._dim], scale * np.exp(np.append(at[self._dim :], 0))[surface.owner]

        def evaluate(at: Floats) -> tuple[float, Floats]:
            return surface.at(*unpacked(at))

        at = np.append(point, np.zeros(len(surface.sizes)))
        height, gradient = evaluate(at)
        for _ in range(_BACKTRACKS * bool(len(surface.sizes))):  # the pair may straddle a wall
            if not np.isfinite(height):
                at[self._dim :] -= 2
                height, gradient = evaluate(at)
        tolerance = _TOLERANCE * (1 if len(surface.sizes) else 0.1)  # a ridge can be faint
        start, first, quiet = at, height, 0
        unit = np.append(unit, (2.0 * surface.sizes) ** -0.5)
        for _ in range(_STEPS * bool(np.isfinite(height))):
            direction = self._bounded_direction(gradient, unit)
            found = self._line_search(evaluate, at, height, gradient, direction, unit)
            if found is None:
                quiet = 2 if not len(self._moves) else quiet + 1
                self.forget()
            else:
                self._remember(found[0] - at, gradient - found[2])
                quiet = (quiet + 1) * (
                    max(found[1] - height, float(direction @ gradient) / 2) < tolerance
                )
                at, height, gradient = found
            moved = np.abs(at - start)[self._is_log].max(initial=0)
            if quiet >= 2 or moved > _MOVED or first < pause_at < height:
                break
        return Peak(*unpacked(at), height), height - first, quiet >= 2

    def _bound(self, unit: Floats) -> Floats:
        return np.where(self._is_log, 1.0, self._reach * np.maximum(unit, 1))

    def _bounded_direction(self, gradient: Floats, unit: Floats) -> Floats:
        """Curvature that was learned far from the peak can send one flat coordinate a long way.

        Its bound would then hold all the others back, so that curvature is dropped.
        """
        direction, bound = self._direction(gradient, unit), self._bound(unit)
        excess, plain = np.abs(direction / bound).max(), (unit**2 * gradient).clip(-bound, bound)
        if excess > _OVERREACH and _OVERREACH * direction @ gradient / excess < plain @ gradient:
            self.forget()
            return np.asarray(plain)
        return direction

    def _direction(self, gradient: Floats, unit: Floats) -> Floats:
        """The compact form of Byrd, Nocedal and Schnabel (1994)."""
        moves, drops, diagonal = self._moves, self._drops, np.square(unit)
        if not len(moves):
            return np.asarray(diagonal * gradient)
        products = moves @ drops.T
        along = dtrtrs(products, moves @ gradient)[0]
        rest = diagonal * (gradient - along @ drops)
        back = dtrtrs(products, products.diagonal() * along - drops @ rest, trans=1)[0]
        return np.asarray(rest + back @ moves)

    def _remember(self, move: Floats, drop: Floats) -> None:
        if move @ drop > 1e-10 * np.abs(move * drop).sum():
            self._moves = np.vstack([self._moves, move])[-self._memory :]
            self._drops = np.vstack([self._drops, drop])[-self._memory :]

    def _line_search(
        self,
        evaluate: Callable[[Floats], tuple[float, Floats]],
        at: Floats,
        height: float,
        gradient: Floats,
        direction: Floats,
        unit: Floats,
    ) -> tuple[Floats, float, Floats] | None:
        """Shorten until it climbs, or lengthen while the slope holds; never past the bound."""
        slope = float(direction @ gradient)
        if not 0 < slope < np.inf:
            return None
        bound = self._bound(unit)
        longest = float(1 / np.abs(direction / bound).max())
        length, best = min(1.0, longest), None
        for attempt in range(_BACKTRACKS):
            trial = at + length * direction
            new_height, new_gradient = evaluate(trial)
            if new_height > (best[1] if best else height + 1e-4 * length * slope):
                best, steep = (trial, new_height, new_gradient), new_gradient @ direction / slope
                if length == longest and steep > 0.5:
                    limiting = np.abs(direction / bound).argmax()
                    self._reach *= 1 if self._is_log[limiting] else 3
                if length == longest or steep < 0.6 or (attempt and length < min(1.0, longest)):
                    break
                length = min(length / max(1 - float(steep), 0.1), longest)
            elif best:
                break
            else:
                self._reach = max(self._reach / 2, 1.0)
                shortfall = length * slope - (new_height - height)
                length *= float(np.clip(length * slope / (2 * shortfall), 0.1, 0.5))
        return best
