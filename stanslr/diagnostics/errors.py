"""The evidence on q: its error in each quantity that users read, by weights or against chains."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, ndtri

from stanslr._arrays import Bools, Floats, Ints
from stanslr.approximation.mapped import Mapped
from stanslr.diagnostics.comparison import SHIFT_NOISE, SPREAD_NOISE, shift_and_spread
from stanslr.diagnostics.limits import ERRORS, GRADIENT_BOUND, MISLEADING, STANDARD_ERRORS
from stanslr.diagnostics.quantities import Quantities, varying
from stanslr.sampling.mixing import measure_mixing
from stanslr.sampling.sample import watched_coordinates
from stanslr.sampling.weighted import Weighted
from stanslr.targets.base import Target

_TAIL = 0.025
_TAIL_PROBIT = -float(ndtri(_TAIL))
_TAIL_DENSITY = float(np.exp(-(_TAIL_PROBIT**2) / 2) / np.sqrt(2 * np.pi))
_TAIL_BLUR = 0.2  # in probits; a hard edge would rest on two or three points
FEW_RIVALS = 60  # a quantity among more has too few points in its tails to be cleared by them
_MOST_SUSPECTS = 100
_MOST_STEPPED = 100  # draws
NORMAL_IQR = 1.349
_MOST_COLUMNS = 20_000  # of outputs; with more, the coordinates stand in for them


@dataclass(frozen=True)
class Errors:
    """Rows are the centre, the log width and the worse tail; columns are quantities."""

    names: Sequence[str]
    rivals: Ints  # the number of tests to allow for if each variable counts equally
    size: Floats
    noise: Floats  # standard errors
    bound: Floats | float = np.inf  # on all three, from gradients

    def beyond_noise(self, false_alarm_rate: float, margin: float = 1.0) -> Bools:
        """Errors too large to be noise, or so large that noise is no excuse."""
        critical = -ndtri(false_alarm_rate / (2 * len(ERRORS) * self.rivals))
        allowed = np.clip(critical * self.noise, margin * ERRORS, MISLEADING * ERRORS)
        # One chain's visit to a tail decides its share, so that noise has a long tail itself.
        allowed[2] = np.maximum(
            critical * self.noise[2] * np.maximum(critical / 3, 1), margin * ERRORS[2]
        )
        return np.asarray(self.size > allowed)

    @cached_property
    def uncertainty(self) -> Floats:
        """The noise that must fit below the limits."""
        noise = STANDARD_ERRORS * self.noise
        noise[2] *= 0.75 * (self.rivals <= FEW_RIVALS)
        return noise

    @cached_property
    def unproven(self) -> Bools:
        """Errors not shown to be within their limits."""
        unproven, is_significant = self.size + self.uncertainty > ERRORS, self.beyond_noise(0.05)
        unproven[2] &= (self.rivals <= FEW_RIVALS) | is_significant[2]
        is_bounded = (self.rivals > FEW_RIVALS) & (self.bound < GRADIENT_BOUND)
        return np.asarray(unproven & (~is_bounded | is_significant))


class Tables:
    """Turns points into the quantities that are judged: coordinates, which are free, or outputs."""

    def __init__(self, target: Target, keep: Sequence[str] | None, *, outputs: bool) -> None:
        self._target, self._keep = target, keep
        self._watched = watched_coordinates(target)
        self._outputs = outputs and len(target.column_names(keep)) <= _MOST_COLUMNS

    @cached_property
    def quantities(self) -> Quantities:
        if self._outputs:
            return Quantities.of(self._target.column_names(self._keep))
        return Quantities.of([self._target.coordinate_name(int(i)) for i in self._watched])

    def at(self, points: Floats, rng: np.random.Generator) -> Floats:
        if not self._outputs:
            return self.quantities.measured(points[:, self._watched])
        seed = int(rng.integers(2**31))
        return self.quantities.measured(self._target.constrain(points, seed, self._keep))

    def errors(self, columns: Ints, size: Floats, noise: Floats) -> Errors:
        names = [self.quantities.names[column] for column in columns]
        return Errors(names, self.quantities.rivals[columns], size, noise)


def by_weights(
    tables: Tables, weighted: Weighted, mapped: Mapped | None, rng: np.random.Generator
) -> Errors:
    """How far the weights move each quantity's normal score under q."""
    rows = weighted.is_accepted
    table = tables.at(weighted.points if rows.all() else weighted.points[rows], rng)
    q, p, columns = (
        weighted.q_weights[rows],
        weighted.p_weights[rows],
        np.flatnonzero(varying(table)),
    )
    order = np.argsort(table[:, columns].T, axis=1, kind="stable")
    scores, ordered = np.empty(order.shape), q[order]
    below = (ordered.cumsum(axis=1) - ordered / 2).clip(1e-3, 1 - 1e-3)
    np.put_along_axis(scores, order, ndtri(below), axis=1)

    def change(feature: Floats) -> tuple[Floats, Floats, Floats]:
        mean = feature @ q
        return mean, feature @ p, np.sqrt(np.square(feature - mean[:, None]) @ np.square(p - q))

    centre, width = change(scores), change(np.square(scores))
    ratio = (width[1] - centre[1] ** 2).clip(min=1e-6) / (width[0] - centre[0] ** 2)
    tails = np.array([change(expit((s * scores - _TAIL_PROBIT) / _TAIL_BLUR)) for s in (-1, 1)])
    moved = np.abs(ndtri(tails[:, 1].clip(1e-6, 0.5)) - ndtri(tails[:, 0]))
    size = [np.abs(centre[1] - centre[0]), np.abs(np.log(ratio)) / 2, moved.max(axis=0)]
    noise = [centre[2], width[2] / 2, tails[:, 2].max(axis=0) / _TAIL_DENSITY]
    errors = tables.errors(columns, np.array(size), np.array(noise))
    if mapped and errors.unproven[:, errors.rivals > FEW_RIVALS].any():
        low, high = np.quantile(table[:, columns], [0.25, 0.75], axis=0)
        moves = _moves_by_gradients(tables, weighted, mapped, rng)[columns]
        return replace(errors, bound=moves * NORMAL_IQR / (high - low + 1e-300))
    return errors


def _moves_by_gradients(
    tables: Tables, weighted: Weighted, q: Mapped, rng: np.random.Generator
) -> Floats:
    """How far a Newton step towards p moves each quantity, by fourth powers, so that a tail counts.

    It bounds q's error to first order, by Poincaré's inequality. Every latent adds noise to the
    weights, but a latent's step depends only on those that it meets.
    """
    rows = np.flatnonzero(weighted.is_accepted)
    rows = rows[:: -(-len(rows) // _MOST_STEPPED)]
    points, weights = weighted.points[rows], weighted.q_weights[rows]
    moved = tables.at(q.corrected(points, weighted.gradients[rows]), deepcopy(rng))
    moves = moved - tables.at(points, rng)  # with the same seed, for any random outputs
    return np.asarray((weights @ np.square(np.square(moves)) / weights.sum()) ** 0.25)


def by_chains(tables: Tables, own: Floats, chains: Floats, rng: np.random.Generator) -> Errors:
    """`own` are q's draws, and `chains` is indexed by iteration, chain and coordinate."""
    ours, theirs = tables.at(own, rng), tables.at(chains.reshape(-1, chains.shape[2]), rng)
    columns = np.flatnonzero(varying(ours) & np.isfinite(theirs).all(axis=0))
    ours, theirs = ours[:, columns], theirs[:, columns]
    ends = np.quantile(ours, [_TAIL, 1 - _TAIL], axis=0)
    shares = [
        [(table < ends[0]).mean(axis=0), (table > ends[1]).mean(axis=0)] for table in (ours, theirs)
    ]
    # On the scale of the square root, where a count has the same noise however small it is.
    tails = np.abs(np.diff(np.sqrt(shares), axis=0)[0]) * 2 * np.sqrt(_TAIL) / _TAIL_DENSITY
    size = np.abs([*shift_and_spread(ours, theirs), tails.max(axis=0)])
    severity = (size / ERRORS).max(axis=0)
    suspects = np.argsort(-severity)[: min((severity > 1).sum(), _MOST_SUSPECTS)]
    series = theirs[:, suspects].reshape(*chains.shape[:2], len(suspects)).swapaxes(0, 1)
    ess = measure_mixing(series).ess.clip(1, len(theirs))
    spread = np.sqrt(0.5 / len(ours) + 1 / ess)  # stratification halves the variance of q's draws
    noise = np.outer([SHIFT_NOISE, SPREAD_NOISE, np.sqrt(_TAIL) / _TAIL_DENSITY], spread)
    return tables.errors(columns[suspects], size[:, suspects], noise)
