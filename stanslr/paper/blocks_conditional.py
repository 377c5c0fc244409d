"""One factor q(xᵢ | parents), with natural parameters η̃(parents) + η + interaction terms."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from stanslr._arrays import Bools, Floats, Ints
from stanslr.paper.blocks_reader import GradientReader, reader_for
from stanslr.paper.families.base import ContinuousFamily
from stanslr.paper.families.catalogue import catalogue
from stanslr.paper.forms import BlockForm
from stanslr.targets.base import Target

_MOST_HALVINGS = 20
_FEATURE_BOUND = 3.0  # in standard deviations
_CLEARANCE = 1.2  # an interaction that all but makes q improper is an extrapolation gone wrong
_DIFFERENCE_STEP = 1e-5  # in standard deviations


class Conditional:
    """A block of q. Its η has shape (features, copies, statistics).

    η̃ is measured from its value at `anchor`, a point in the bulk of the posterior, so the terms of
    the density that do not involve the parents cancel. η[0] is then the block's whole natural
    parameter when its parents are at the anchor.
    """

    def __init__(
        self,
        form: BlockForm,
        target: Target,
        anchor: Floats,
        scale: Floats,
        earlier: Mapping[str, "Conditional"],
    ) -> None:
        self.form, self.coordinates = form, form.coordinates
        self.family = catalogue()[form.family](form.space)
        size = len(form.coordinates)
        self.shape = (1, size) if self.family.is_joint else (size // form.space.width, -1)
        self._target, self._anchor, self._scale = target, anchor, scale
        own_anchor = anchor[self.coordinates].reshape(self.shape)
        self.scale = scale[self.coordinates].reshape(self.shape)
        self.origin = own_anchor * self.family.is_gaussian
        self.reader = reader_for(self.family, self.coordinates, own_anchor, self.scale)
        self._interacting = [earlier[name] for name in form.interactions]
        self._parents = _gather([earlier[name] for name in form.parents])
        self.given = _gather([earlier[name] for name in form.conditions_on])
        self.n_features: int = self.features(anchor[None]).shape[1]
        self.eta_shape = (self.n_features, self.shape[0], self.family.n_statistics)

    def values(self, points: Floats) -> Floats:
        """The block's part of each point, as its family sees it."""
        return points[:, self.coordinates].reshape(len(points), *self.origin.shape) - self.origin

    def place(self, points: Floats, values: Floats) -> None:
        points[:, self.coordinates] = (values + self.origin).reshape(len(points), -1)

    def features(self, points: Floats) -> Floats:
        """1, then the terms that multiply the interaction coefficients; zero at the anchor."""
        columns: list[Floats] = [np.ones((len(points), 1))]
        for block in self._interacting:
            if self.form.conjugate_link:
                columns.append(block.standard_statistics(points))
            else:
                z = (points - self._anchor)[:, block.coordinates] / block.scale.ravel()
                bounded = _FEATURE_BOUND * np.tanh(z / _FEATURE_BOUND)
                # Only between Gaussians does a linear term stay right far into the tails.
                linear = self.family.is_gaussian and block.family.is_gaussian
                columns += [z if linear else bounded, bounded**2 / 2]
        return np.concatenate(columns, axis=1)

    def standard_statistics(self, points: Floats) -> Floats:
        """T, measured from the anchor in units of about its standard deviation."""
        assert isinstance(self.family, ContinuousFamily)
        at_anchor = self.values(self._anchor[None])
        units = np.linalg.norm(self.family.jacobian(at_anchor) * self.scale[:, None], axis=-1)
        change = self.family.statistics(self.values(points)) - self.family.statistics(at_anchor)
        return np.asarray(change / units).reshape(len(points), -1)

    def prior_shift(self, points: Floats) -> Floats:
        """η̃(parents) - η̃(anchor)."""
        return self.reader.read(self._target, self._with_parents(points)) - self._reference

    def natural(self, eta: Floats, points: Floats) -> tuple[Floats, Floats]:
        """Each draw's natural parameters, and the share of their shift that stays proper.

        The share is a fixed function of the parents, so q is a normalised density whatever η is.
        """
        kept = np.ones((len(points), self.shape[0]))
        shift = np.tensordot(self.features(points)[:, 1:], eta[1:], 1)
        if not len(self.given):
            return eta[0] + shift, kept
        if len(self._parents):
            shift += self.prior_shift(points)
        unread = ~np.isfinite(shift).all(axis=-1)
        shift[unread], kept[unread] = 0, 0
        natural = eta[0] + shift
        reach = 1.0 if len(self._parents) or self.form.conjugate_link else _CLEARANCE
        for halvings_left in reversed(range(_MOST_HALVINGS)):
            improper = ~self.family.is_proper(eta[0] + reach * (natural - eta[0]))
            if not improper.any():
                break
            kept[improper] *= 0.5 if halvings_left else 0
            natural = eta[0] + kept[..., None] * shift
        return natural, kept

    def is_proper(self, natural: Floats) -> Bools:
        """For one η a copy."""
        finite = np.asarray(np.isfinite(natural).all(axis=-1))
        safe = np.where(finite[:, None], natural, self.family.weakly_informative())
        return np.asarray(finite & self.family.is_proper(safe[None])[0])

    def log_density(self, natural: Floats, points: Floats) -> Floats:
        return np.asarray(self.family.log_density(natural, self.values(points)).sum(axis=1))

    def parent_score(self, eta: Floats, points: Floats, natural: Floats, kept: Floats) -> Floats:
        """∂ log q(xᵢ | parents) / ∂ parents, in the coordinates `given`."""
        family, reader = self.family, self.reader
        if (
            not self._interacting
            and isinstance(reader, GradientReader)
            and isinstance(family, ContinuousFamily)
        ):
            weights = kept[..., None] * (
                family.statistics(self.values(points)) - family.mean(natural)
            )
            pulled = reader.pull_back(self._target, self._with_parents(points), weights)
            return pulled[:, self.given]
        # Central differences, since in a funnel's neck the curvature swamps a one-sided step.
        score = np.empty((len(points), len(self.given)))
        for column, coordinate in enumerate(self.given):
            moved, step = np.tile(points, (2, 1)), _DIFFERENCE_STEP * self._scale[coordinate]
            moved[:, coordinate] += np.repeat([step, -step], len(points))
            moved_natural, moved_kept = self.natural(eta, moved)
            above, below = np.split(self.log_density(moved_natural, moved), 2)
            smooth = np.equal(*np.split(moved_kept, 2)).all(axis=1)
            score[:, column] = np.where(smooth, above - below, 0) / (2 * step)
        return score

    def interaction_moves(self, eta: Floats, points: Floats) -> Iterator[tuple[int, float, Floats]]:
        """For each interacting coordinate, a small step in it and the change that makes in η."""
        before = self.features(points)
        for coordinate in _gather(self._interacting):
            moved, step = points.copy(), _DIFFERENCE_STEP * self._scale[coordinate]
            moved[:, coordinate] += step
            yield coordinate, step, np.tensordot(self.features(moved) - before, eta, 1)

    @cached_property
    def _reference(self) -> Floats:
        return self.reader.read(self._target, self._anchor[None])

    def _with_parents(self, points: Floats) -> Floats:
        anchored = np.tile(self._anchor, (len(points), 1))
        anchored[:, self._parents] = points[:, self._parents]
        return anchored


def _gather(blocks: list[Conditional]) -> Ints:
    return np.concatenate([np.empty(0, int), *(block.coordinates for block in blocks)])
