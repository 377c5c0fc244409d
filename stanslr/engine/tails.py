"""Both tails of every global, weighed against the draws that stand for a mode.

A look far along each axis of q costs two evaluations a tail, and settles those that q follows. Any
other is walked. That owes nothing to q, so each is walked once and then serves every comparison.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from stanslr._arrays import Floats
from stanslr.conditional.profile import Profiles
from stanslr.diagnostics import limits
from stanslr.diagnostics.checks.tails import MissedTail
from stanslr.levels.transport import Transport
from stanslr.sampling.chains import Draws, Starts
from stanslr.sampling.excursions import stays_below
from stanslr.sampling.sampler import Sampler
from stanslr.search.climb import Peak
from stanslr.search.modes import Search
from stanslr.search.tails import (
    NEGLIGIBLE_SHARE,
    Follower,
    Tail,
    by_climbing,
    has_fallen_off,
    walk_tail,
)
from stanslr.structure.plan import MOST_GLOBALS
from stanslr.targets.base import Target

_FAR = 3.75  # in q's noise
_MANY_COORDINATES = 100
_COPIED_NUMBERS = 10_000_000  # of the draws, since a median works on a copy
_GAIN_FROM_FOLLOWING = 0.75  # times the squared gradient; for a standard normal it is a half
_WALKED_NUMBERS, _FEWEST_WALKED = 2000, 4  # so many tails times coordinates, the most doubted first

_Key: TypeAlias = tuple[int, int]  # a coordinate, and the side


class Tails:
    """With `profiles`, the scales are walked with their latents' computed normal."""

    def __init__(
        self, target: Target, search: Search, profiles: Profiles | None, rng: np.random.Generator
    ) -> None:
        self._target, self._search, self._profiles, self._rng = target, search, profiles, rng
        self._computed: dict[_Key, Tail | None] = {}  # None, if it has plainly fallen off
        self._climbed: dict[_Key, Tail] = {}
        self._refuted_by: dict[_Key, Sampler] = {}

    def weigh(
        self,
        transport: Transport,
        scale: Floats,
        draws: Floats,
        least: float = limits.TAIL_SHARE[0],
    ) -> list[MissedTail]:
        """`scale` holds conditional standard deviations. Returns what `missed_by` does."""
        doubted = dict(self._doubted(transport))
        if self._profiles:
            self._walk_scales(self._profiles, doubted, draws)
        room = max(_WALKED_NUMBERS // self._target.dim, _FEWEST_WALKED) - len(self._climbed)
        keys = [key for key in doubted if key not in self._computed and key not in self._climbed]
        if keys and not self._are_biased:
            some = draws[:: 1 + draws.size // _COPIED_NUMBERS]
            centre = Peak(np.median(some, axis=0), scale, 0.0)
            surface = self._search.surface_about(centre.point)
            for key in [key for key in keys if not surface.is_latent[key[0]]][:room]:
                self._climbed[key] = self._walk(by_climbing(surface, centre, key[0]), key, draws)
                if self._are_biased:
                    break
        return self.missed_by(draws, least)

    def _walk_scales(self, profiles: Profiles, doubted: dict[_Key, float], draws: Floats) -> None:
        for key, far in doubted.items():
            if (index := key[0]) in profiles.scales and key not in self._computed:
                is_settled = has_fallen_off(profiles.along(index), far, draws[:, index])
                walked = None if is_settled else self._walk(profiles.along(index), key, draws)
                self._computed[key] = walked

    def _walk(self, follower: Follower, key: _Key, draws: Floats) -> Tail:
        is_log = bool(self._search.is_log[key[0]])
        tail = walk_tail(follower, *key, draws[:, key[0]], is_log=is_log)
        return tail.before_any_valley() if len(self._search.modes.peaks) > 1 else tail

    def missed_by(self, draws: Floats, least: float = limits.TAIL_SHARE[0]) -> list[MissedTail]:
        """The tails that hold more than the `least` share beyond these draws, heaviest first."""
        missed: list[MissedTail] = []
        climbed = [] if self._are_biased else [*self._climbed.values()]
        # Over many latents the smoothing's errors add up to a slope, which spoils both sides.
        suspects = climbed if self._target.dim > _MANY_COORDINATES else []
        biased = {t.coordinate for t in suspects if t.understates(draws[:, t.coordinate])}
        tails = [*self._computed.values(), *(t for t in climbed if t.coordinate not in biased)]
        for walked in (tail for tail in tails if tail and len(tail.values) > 1):
            tail = walked.agreeing_with(draws[:, walked.coordinate])
            level = 0.5 + tail.side * (0.5 - limits.TAIL_EDGE)
            edge = float(np.quantile(draws[:, tail.coordinate], level))
            if (mass := tail.mass_beyond(edge) - limits.TAIL_EDGE) > least:
                missed.append(
                    MissedTail(
                        tail.coordinate, tail.side, mass / (1 + mass), tail.place_beyond(edge)
                    )
                )
        return sorted(missed, key=lambda each: -each.share)

    def missed_by_chains(self, sampler: Sampler) -> list[MissedTail]:
        """As `missed_by`, less those that these chains have shown to be overstated."""
        missed = self.missed_by(sampler.draws.pooled_points)
        return [tail for tail in missed if self._refuted_by.get(tail[:2]) is not sampler]

    def confirmed(self, sampler: Sampler, least: float) -> list[MissedTail]:
        """A walk can overstate a tail. Chains that are put there then come back too soon."""
        for tail in self.missed_by_chains(sampler):
            if tail.share > least and self._is_soon_left(sampler, tail):
                self._refuted_by[tail[:2]] = sampler
        return [tail for tail in self.missed_by_chains(sampler) if tail.share > least]

    def _is_soon_left(self, sampler: Sampler, tail: MissedTail) -> bool:
        def outward(draws: Draws) -> Floats:
            return tail.side * draws.points[:, :, tail.coordinate]

        edge = np.quantile(outward(sampler.draws), 1 - limits.TAIL_EDGE)
        # The place has half of the tail's mass beyond it.
        share = min(tail.share, limits.TAIL_SHARE_FOR_CHAINS[1]) / 2
        return stays_below(sampler, tail.place, lambda d: outward(d) < edge, share, self._rng)

    @property
    def _are_biased(self) -> bool:
        """Latents that are strongly correlated, as in a field, spoil the heights of every climb."""
        return any(tail.is_absurd for tail in self._climbed.values())

    def starts_in(self, missed: list[MissedTail]) -> Starts | None:
        """Chains that are put there stay as long as the mass warrants, and teach the map."""
        if not missed:
            return None
        points = np.array([each.place for each in missed])
        log_p, gradients = self._target.evaluate(points)
        rows = np.isfinite(log_p)
        return Starts(points[rows], log_p[rows], gradients[rows]) if rows.any() else None

    def _doubted(self, transport: Transport) -> Iterator[tuple[_Key, float]]:
        """With the value that was looked at: by a pair of points, whose other noise is ±1."""
        count, dim = _count_globals(transport), self._target.dim
        axes, sides = np.repeat(np.arange(count), 2), np.tile([-1, 1], count)
        looks = np.arange(1, 2 * count + 1)
        signs = self._rng.choice([-1.0, 1.0], (dim, 1)) * (np.arange(dim) >= count)[:, None]
        ratios, forces = np.zeros(2 * count + 1), np.zeros((dim, 2 * count + 1))
        offsets = [signs, -signs] if signs.any() else [signs]
        spreads = np.zeros_like(forces)
        for offset in offsets:
            noise = offset.repeat(2 * count + 1, axis=1)
            noise[axes, looks] = sides * _FAR
            points, log_det, tape = transport.push(noise)
            log_p, gradients = self._target.evaluate(points)
            force = transport.pull_back(tape, gradients) + noise
            ratios += (log_p + log_det + np.square(noise).sum(axis=0) / 2) / len(offsets)
            forces += force / len(offsets)
            spreads += force * offset / len(offsets)
        ratios, forces, spreads = (v[..., 1:] - v[..., :1] for v in (ratios, forces, spreads))
        fall = np.maximum(_FAR - sides * forces[axes, looks - 1], 0.1)
        forces[axes, looks - 1] = 0
        squares = np.square(forces).sum(axis=0) + np.square(spreads).sum(axis=0) / 2
        at_most = ratios + _GAIN_FROM_FOLLOWING * squares - _FAR**2 / 2 - np.log(2.5 * fall)
        at_most = np.where(np.isfinite(at_most), at_most, np.inf)
        for look in np.argsort(-at_most, kind="stable"):
            if at_most[look] > np.log(NEGLIGIBLE_SHARE):
                index = int(transport.coordinates.order[axes[look]])
                yield (index, int(sides[look])), float(points[1 + look, index])


def _count_globals(transport: Transport) -> int:
    """The leading coordinates, up to the first level of groups or of a field."""
    count = 0
    for level in transport.levels:
        if not level.is_joint:
            break
        count = level.rows.stop
    return min(max(count, transport.n_leading), MOST_GLOBALS)
