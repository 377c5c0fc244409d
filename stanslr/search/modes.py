"""The one search: climb from the priors, then from wherever another mode could be."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain

import numpy as np

from stanslr._arrays import Bools, Floats, Ints
from stanslr.language.declared import Declaration
from stanslr.search.climb import NEGLIGIBLE_LOG_MASS, VALLEY, Peak, Surface, climb
from stanslr.search.collapse import has_collapsed
from stanslr.search.components import other_components
from stanslr.search.conflict import at_the_data
from stanslr.search.exchanges import are_relabelled, changed_signs, exchanged_labels
from stanslr.search.initial import Initial, Inits, find_initial
from stanslr.search.mirrors import MOST_MIRRORS, mirror_between, mirrored, reduced
from stanslr.search.priors import (
    STAN_RADIUS,
    Priors,
    is_latent,
    is_nonlinear,
    is_scale,
    may_absorb_misfit,
    may_conflict,
)
from stanslr.search.scales import other_scales
from stanslr.search.scan import least_linear, scan
from stanslr.search.starts import Starts
from stanslr.structure.groups import Probe
from stanslr.structure.hierarchy import coordinates_of
from stanslr.targets.base import Target, Variable

_NEAR = 3.0  # nats below a known peak, from which a climb may be seen to join it
_SMALL = 30  # coordinates, up to which climbs are cheap
_STARTS, _MOST_STARTS = 12, 80  # three times the chains of NUTS, so that we miss less than it does
_FEWEST_STARTS = 4  # as many as NUTS has, however dear a climb
_SPENT_ON_STARTS, _SPENT_IF_RUGGED = 400, 1500  # evaluations, after which fewer starts will do
_STARTS_FOR_MIRRORS = 10  # each shows a further change of sign with an even chance
_UNSEEN_SHARE = 0.1
_STARTS_A_BASIN = 6  # one of average size is then missed once in 400 searches
_RUGGED = 3  # basins, beyond which the starts follow the priors
_ALLOWANCE, _ALLOWANCE_IN_CLIMBS = 4000, 8  # evaluations, after which no further climb begins
_SCANNED_POINTS, _SCAN_STEPS, _MOST_LINES = 120, (6, 16), 16
_SCANNED_WHOLE = 4  # elements; of a longer variable, only some are scanned
_MOST_RESCANS = 4
_APART = 1.5  # in a scale's log, beyond which a climb has left the shoulder where it began
_HOPELESS_ROUNDS = 4  # a climb is dropped if so many more at its pace would not catch up


@dataclass
class Modes:
    """What the search has found so far."""

    peaks: list[Peak] = field(default_factory=list)  # those that could matter, heaviest first
    relabelled: Floats | None = None  # a twin of the first, with its labels exchanged
    splits: list[Floats] = field(default_factory=list)  # the first, with a group at its other peak
    mirrors: list[Bools] = field(default_factory=list)  # changes of sign, which give equal peaks
    rivals: list[Floats] = field(default_factory=list)  # lower peaks, if the best was a lucky find


class Search:
    """`modes` is up to date at every step, so a search that is stopped still leaves its best."""

    def __init__(
        self, target: Target, declarations: Mapping[str, Declaration], rng: np.random.Generator
    ) -> None:
        self._target, self._declarations, self._rng = target, declarations, rng
        variables = [variable for variable in target.variables if variable.size]
        self.priors = priors = Priors.of(target, declarations)
        self.is_log = priors.is_transformed | (
            target.has_solver & priors.is_known & (priors.width <= 1)
        )
        self._latents = [v for v in variables if is_latent(v, declarations)]
        self._nonlinear = [v for v in variables if is_nonlinear(v, declarations)]
        self._conflicting = [v for v in variables if may_conflict(v, declarations)]
        self._mixed = [v for v in variables if (d := declarations.get(v.name)) and d.in_mixture]
        others = [v for v in variables if self._latents and v not in self._latents]
        self._scales = [v for v in others if is_scale(v, declarations)]
        self._noise_scales = [v for v in variables if may_absorb_misfit(v, declarations)]
        self._found: list[Peak] = []  # every distinct peak, however low
        self._arrivals: list[int] = []
        self._deadline = self._allowance = np.inf
        self.modes = Modes()

    def first(self, inits: Inits, hints: Sequence[Floats] = ()) -> Peak:
        """The peak above the user's values or else the priors' centre."""
        initial = find_initial(self._target, inits, self._rng, self.priors.centre)
        before = self._target.n_evaluations
        self._prepare(initial)
        self.modes.peaks = [Peak(initial.point, np.full(self._target.dim, self._radius), -np.inf)]
        for point in (*hints, initial.point):
            self._try(point)
        cost = (self._target.n_evaluations - before) / (1 + len(hints))
        self._allowance = max(_ALLOWANCE, _ALLOWANCE_IN_CLIMBS * cost)
        if self.expects_one_mode:
            self._allowance = max(_SPENT_ON_STARTS / 2, 1.5 * cost)
        return self.modes.peaks[0]

    def above(self, point: Floats) -> Peak:
        """The peak of this point's own basin."""
        self._prepare(Initial(point, 0.01))
        peak = Peak(point, np.full(len(point), self._radius), -np.inf)
        return [peak, *(each for each, _ in climb(self._surface, point, peak.scale))][-1]

    def has_one_mode_about(self, point: Floats, scale: Floats) -> bool:
        """Without fresh starts: the source allows no other, unless a prior is at odds with data."""
        if not self.expects_one_mode or self._conflicting:
            return False
        if self._noise_scales:
            self._prepare(Initial(point, 0.01))
            self._try(point, scale)
            for peak in self._found[:1]:
                self._weaken_priors(peak)
        return len(self._found) < 2

    @property
    def expects_one_mode(self) -> bool:
        return not self._nonlinear

    @property
    def is_smoothed(self) -> bool:
        """Whether the climbs were on a smoothed density, whose peaks need not be modes."""
        return bool(self._latents)

    def surface_about(self, point: Floats) -> Surface:
        """For walks along the tails, in which a lone parameter is never smoothed over."""
        if not hasattr(self, "_surface"):  # a fit that goes on from an earlier one has not climbed
            self._prepare(Initial(point, 0.01))
        latents = {v: self._members[v] for v in self._latents if v.size > 1}
        return Surface(self._target, latents, self.is_log, self._rng)

    def rough_share(self, peak: Peak) -> float:
        return float(np.exp(-self._deficit(peak)))

    def typical(self, peak: Peak) -> Floats:
        """The peak with its latents displaced, as they are in a draw."""
        return self._surface.displaced(peak)

    def _prepare(self, initial: Initial) -> None:
        target, self._radius = self._target, initial.radius
        probe = Probe(target, initial.point, np.full(target.dim, initial.radius / 3), self._rng)
        probed = {*self._latents, *self._nonlinear, *self._conflicting}
        self._members = {v: probe.groups(v) for v in target.variables if v in probed}
        latents = {variable: self._members[variable] for variable in self._latents}
        self._surface = Surface(target, latents, self.is_log, self._rng)

    def others(self) -> Modes:
        has_seen_enough = self._climb_from_starts()
        arrivals, ranked = self._arrivals.copy(), sorted(self._found, key=self._deficit)
        if ranked:
            list(self._follow_moves(ranked[0], self.modes.splits))
        # New basins were still turning up, so the best counts only if a second route leads there.
        if not has_seen_enough and len(ranked) > _RUGGED:
            known = len(self._found)
            repeated = (place for place, count in enumerate(arrivals) if count > 1)
            reached = (place for place in self._follow_moves(ranked[1], []) if place < known)
            deficits = (self._deficit(self._found[place]) for place in chain(repeated, reached))
            if not any(deficit < NEGLIGIBLE_LOG_MASS for deficit in deficits):
                self.modes.rivals = [peak.point for peak in ranked[1 : 1 + _RUGGED]]
        return self.modes

    def _climb_from_starts(self) -> bool:
        """Whether there were enough before the starts or the allowance ran out."""
        count, before = 0, self._target.n_evaluations
        self._deadline = before + self._allowance
        for start in self._starts():
            if self._has_enough(count, self._target.n_evaluations - before):
                return True
            count += self._try(start)
        return False

    def _follow_moves(self, peak: Peak, splits: list[Floats]) -> Iterator[int]:
        """The places of the peaks that its moves reach, and then those of any higher one."""
        self._deadline = self._target.n_evaluations + self._allowance
        for _ in range(_MOST_RESCANS):
            before = dict(enumerate(self._arrivals))
            splits.clear()
            for start in self._moves(peak, splits):
                self._try(start, peak.scale)
            self._move_scales(peak)
            self._weaken_priors(peak)
            reached = [place for place, n in enumerate(self._arrivals) if n != before.get(place)]
            yield from reached
            best = min([peak, *(self._found[place] for place in reached)], key=self._deficit)
            if best is peak:
                return
            peak = best

    def _has_enough(self, count: int, spent: int) -> bool:
        """One start checks a concave density. A rugged one needs them while new basins turn up."""
        if self.modes.mirrors and count < _STARTS_FOR_MIRRORS + 2 * len(self.modes.mirrors):
            self._deadline = self._target.n_evaluations + self._allowance
            return False
        is_rugged = len(self._found) > 1
        if is_rugged and self._target.dim <= _SMALL and self.expects_one_mode:  # the source misled
            self._nonlinear = [
                v for v in self._target.variables if v.size and v not in self._latents
            ]
            self._deadline += _ALLOWANCE
        if not self._nonlinear:
            return count > is_rugged
        is_rugged |= self._target.has_mixture
        has_few = len(self._found) < _RUGGED
        if self._target.dim > _SMALL and (has_few or self._most_climbs_reach_the_best()):
            allowed = _SPENT_IF_RUGGED if is_rugged else _SPENT_ON_STARTS
            is_spent = count >= _FEWEST_STARTS and spent > allowed
            return is_spent or count >= _STARTS * (1 + is_rugged)
        if not is_rugged:
            return count >= _STARTS or (count >= _STARTS / 2 and spent > _SPENT_ON_STARTS)
        # Good and Turing's estimate of the chance that the next start finds a new basin.
        fewest = max(2 * _STARTS, _STARTS_A_BASIN * len(self._found))
        return count >= fewest and self._arrivals.count(1) <= _UNSEEN_SHARE * count

    def _most_climbs_reach_the_best(self) -> bool:
        best = np.argmin([self._deficit(peak) for peak in self._found])
        return 2 * self._arrivals[best] >= sum(self._arrivals)

    def _starts(self) -> Iterator[Floats]:
        latents = {variable: variable in self._nonlinear for variable in self._latents}
        starts = Starts(self._target, self.priors, latents, self._rng)
        for turn in range(_MOST_STARTS // 2):
            # A steep density only excuses a shorter check of one that should be concave.
            share = min(1, 10 * self._radius) if self.expects_one_mode else 1
            guide = self.modes.peaks[0] if len(self._found) <= _RUGGED else None
            yield from starts.pair(turn, STAN_RADIUS * share, guide)

    def _moves(self, peak: Peak, splits: list[Floats]) -> Iterator[Floats]:
        target = self._target
        twins = self._about_as_high(peak, exchanged_labels(target, self._nonlinear, peak.point))
        yield from twins[:2]  # any other exchange is as likely to be found from the starts
        yield from self._about_as_high(peak, changed_signs(target, self._declarations, peak.point))
        lines = list(self._lines(peak))[:_MOST_LINES]
        steps = int(np.clip(_SCANNED_POINTS / 2 / max(len(lines), 1), *_SCAN_STEPS))
        for line in lines:
            count = _SCAN_STEPS[1] if len(line) > 1 else steps
            found = scan(target, peak, line, self.priors, count)
            splits += found.splits
            yield from found.starts
        for variable in self._mixed:
            if not self._members[variable]:
                own = coordinates_of([variable])
                yield from other_components(self._surface, peak, own, self._rng)

    def _about_as_high(self, peak: Peak, twins: Iterable[Floats]) -> list[Floats]:
        """The closest first. Where climbs are cheap, any is worth one."""
        points, dim = [peak.point, *twins], self._target.dim
        if len(points) == 1:
            return []
        heights = self._target.log_density(np.stack(points))
        gaps = np.abs(heights[1:] - heights[0])
        return [points[i + 1] for i in np.argsort(gaps) if dim <= _SMALL or gaps[i] < dim]

    def _move_scales(self, peak: Peak) -> None:
        for variable in self._scales:
            (prior,) = self._declarations[variable.name].priors
            for index in coordinates_of([variable]):
                for other in other_scales(self._surface, peak, index, prior):
                    self._deadline = self._target.n_evaluations + self._allowance
                    self._try(other.point, other.scale)
                    # Smoothing can level a valley, so a q of its own must weigh even a shoulder.
                    if all(abs(k.point[index] - other.point[index]) > _APART for k in self._found):
                        self._add(other)

    def _weaken_priors(self, peak: Peak) -> None:
        is_location = ~self._surface.is_latent & self.priors.may_pull_at(peak.point)
        known = (v for v in self._target.variables if v.name in self._declarations)
        matrices = [v for v in known if self._declarations[v.name].is_covariance]
        is_location[coordinates_of([*self._noise_scales, *matrices])] = False
        for variable in self._noise_scales if is_location.any() else ():
            is_factor = "scale" not in self._declarations[variable.name].roles
            own, sides = coordinates_of([variable]), (-1,) if is_factor else (-1, 1)
            if other := at_the_data(self._surface, peak, own, sides, is_location):
                self._deadline = self._target.n_evaluations + self._allowance
                self._try(other.point, other.scale)

    def _lines(self, peak: Peak) -> Iterator[Ints]:
        """A line for each member of the groups, and for each coordinate of a short variable."""
        suspects: list[Variable] = list(dict.fromkeys([*self._nonlinear, *self._conflicting]))
        short: list[Ints] = []
        for variable in sorted(suspects, key=lambda variable: variable.size):
            is_curved = variable in self._nonlinear
            if members := self._members.get(variable):
                yield from members
            elif variable not in self._mixed and (variable.size == 1 or is_curved):
                own = coordinates_of([variable])
                if variable.size > _SCANNED_WHOLE:
                    signs = self._rng.choice([-1.0, 1.0], (1, len(own)))
                    own = least_linear(self._target, peak, own, signs)
                elif variable.size > 1 and self._target.dim > _SMALL:
                    continue
                short += list(own[:, None])
        yield from short

    def _try(self, start: Floats, scale: Floats | None = None) -> bool:
        """Climb until it joins a known basin or falls hopelessly behind. Whether it could begin."""
        scale = np.full(len(start), min(self._radius, 0.1)) if scale is None else scale
        near = _NEAR + np.sqrt(len(start))
        pause_at = max((known.height for known in self._found), default=np.inf) - near
        peak, gain, is_open = None, 0.0, self._target.n_evaluations < self._deadline
        for peak, gain in climb(self._surface, start, scale, pause_at) if is_open else ():
            if not self._found:
                self.modes.peaks = [peak]
            elif self._joins(peak, near):
                return True
            behind = self._deficit(peak) - NEGLIGIBLE_LOG_MASS
            if behind > _HOPELESS_ROUNDS * gain or self._target.n_evaluations > self._deadline:
                break
        if peak and self._target.has_mixture and has_collapsed(self._target, peak):
            return True
        # One that was dropped on a steep slope is no evidence of another basin.
        if peak and (gain < near or self._deficit(peak) < near) and not self._joins(peak, np.inf):
            image = self._mirror_image(peak)
            if not (image and self._joins(image, np.inf)):
                self._add(image or peak)
        return peak is not None

    def _mirror_image(self, peak: Peak) -> Peak | None:
        """The same peak with the signs of a known one, if the density allows that change."""
        known_mirrors = self.modes.mirrors
        for known in self._found:
            if not self._are_level(known, peak):
                continue
            if (mirror := mirror_between(self._target, known, peak, self._rng)) is None:
                continue
            if (new := reduced(mirror, known_mirrors)).any():
                if len(known_mirrors) == MOST_MIRRORS:
                    return None
                known_mirrors.append(new)
            return Peak(mirrored(peak.point, mirror), peak.scale, peak.height)
        return None

    def _add(self, peak: Peak) -> None:
        self._found.append(peak)
        self._arrivals.append(1)
        self._update()

    def _joins(self, peak: Peak, within: float) -> bool:
        """Whether no valley parts it from a known peak that is higher by `within` at most."""
        known = self._found
        distances = [np.linalg.norm((k.point - peak.point) / k.scale) for k in known]
        for place in np.argsort(distances)[:2]:
            low, high = sorted((peak, known[place]), key=lambda each: each.height)
            overtakes = peak.height > known[place].height + VALLEY
            if high.height - low.height > within or (overtakes and np.isfinite(within)):
                continue
            if not self._has_valley(low, high):
                self._arrivals[place] += 1
                if overtakes:
                    known[place] = peak
                    self._update()
                return True
        return False

    def _has_valley(self, low: Peak, high: Peak) -> bool:
        """Below the chord, if the lower could hold mass: a wide shoulder is a mode to the draws."""
        gap = high.height - low.height
        rise = gap if gap < NEGLIGIBLE_LOG_MASS else 0.0
        return not all(
            self._surface.at(*low.towards(high, share))[0] > low.height + share * rise - VALLEY
            for share in (0.5, 0.2, 0.05)  # it may lie close beside the lower peak
        )

    def _deficit(self, peak: Peak) -> float:
        log_mass = partial(self._surface.log_mass, unit=[*self._found, peak][0].scale)
        return max(map(log_mass, self._found), default=-np.inf) - log_mass(peak)

    def _update(self) -> None:
        ranked = sorted(self._found, key=self._deficit)
        allowed = NEGLIGIBLE_LOG_MASS + np.sqrt(self._surface.is_latent.sum()) / 2
        peaks: list[Peak] = []
        self.modes.relabelled = None
        for peak in (peak for peak in ranked if self._deficit(peak) < allowed):
            twin = next((kept for kept in peaks if self._are_twins(kept, peak)), None)
            if twin is None:
                peaks.append(peak)
            elif twin is peaks[0]:
                self.modes.relabelled = peak.point
        self.modes.peaks = peaks

    def _are_twins(self, first: Peak, second: Peak) -> bool:
        is_level = self._are_level(first, second)
        return is_level and are_relabelled(self._target, first.point, second.point)

    def _are_level(self, first: Peak, second: Peak) -> bool:
        noise = np.sqrt(self._surface.is_latent.sum())  # the pair of draws does not move with them
        return bool(abs(first.height - second.height) < 0.1 + noise)
