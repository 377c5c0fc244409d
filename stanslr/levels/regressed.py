"""A level whose dependence on the levels before it is learned from draws.

    y = location + factor·offset + scale·ε,   v = M⁻¹y

The location, offset, log factor and log scale are linear in features of the globals and of the
earlier members of the coordinate's own group. The scale undoes a funnel, and the factor a
non-centred product.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from stanslr._arrays import Floats
from stanslr.levels.coupling import DenseCoupling, SparseCoupling
from stanslr.levels.products import Products
from stanslr.levels.sites import Signal, Sites
from stanslr.structure.groups import FEWEST_GROUPS


@dataclass(frozen=True)
class Parents:
    n_globals: int  # the first rows
    n_curved: int  # of those, the ones that may act nonlinearly
    n_members: int  # the levels just before this one, whose rows pair with its own
    products: Products | None = None  # of the curved globals

    def shared(self, features: Floats) -> Floats:
        """1, the globals, the bends of the first few, and any products of those."""
        linear = 1 + self.n_globals
        shared = np.empty((linear + self.n_curved, features.shape[2]), features.dtype)
        shared[0] = 1
        shared[1:linear] = features[0, : self.n_globals]
        shared[linear:] = features[1, : self.n_curved]
        if self.products:
            return np.concatenate([shared, self.products.at(features[0, : self.n_curved])])
        return shared


class Conditional(NamedTuple):
    """A level's parameters at some points."""

    location: Floats
    logs: Floats  # of the scale and the factor
    offset: Floats
    member_slopes: Floats | None  # the part of the location's slopes that varies with the globals
    signal: Signal | None


class Evaluation(NamedTuple):
    """What a level computed at some points, kept for its pull-back."""

    log_scale: Floats
    multipliers: Floats  # the scale and the factor
    parts: Floats  # scale·ε and factor·offset
    member_slopes: Floats | None
    signal: Signal | None


@dataclass(frozen=True)
class Regressed:
    kind: ClassVar[str] = "regressed"

    start: int
    stop: int
    parents: Parents
    is_bent: bool  # whether any later level reads its bends
    on_shared: Floats  # (location, log scale, log factor or offset by coordinate; shared feature)
    on_members: Floats  # (three or all of those; value or bend; member; coordinate; 1)
    interactions: Floats  # (member by coordinate; curved global), for the location
    coupling: DenseCoupling | SparseCoupling | None
    sites: Sites | None = None  # they give the logs a known form, to which the linear terms add

    @cached_property
    def rows(self) -> slice:
        return slice(self.start, self.stop)

    @cached_property
    def size(self) -> int:
        return self.stop - self.start

    @property
    def n_globals(self) -> int:
        return self.parents.n_globals

    @property
    def is_joint(self) -> bool:
        return self.size < FEWEST_GROUPS or isinstance(self.coupling, DenseCoupling)

    @property
    def log_det(self) -> float:
        return self.coupling.log_det if self.coupling else 0.0

    @property
    def description(self) -> str:
        kinds: dict[type, str] = {DenseCoupling: "dense ", SparseCoupling: "sparse "}
        return f"{kinds.get(type(self.coupling), '')}{self.size:,}"

    def for_batches_of(self, count: int, dtype: Any) -> Self:
        return replace(
            self,
            on_shared=self.on_shared.astype(dtype),
            on_members=self.on_members.astype(dtype).repeat(count, axis=-1),
            interactions=self.interactions.astype(dtype),
        )

    def members(self, features: Floats) -> Floats:
        """A view: (value or bend, member, coordinate, point)."""
        count = self.parents.n_members
        own = features[:, self.start - count * self.size : self.start]
        return own.reshape(2, count, self.size, features.shape[2])

    def conditional(self, features: Floats) -> Conditional:
        # `np.dot` is quicker than `@` on small arrays.
        predicted = np.dot(self.on_shared, self.parents.shared(features)).reshape(4, self.size, -1)
        location, slopes = predicted[0], None
        if self.parents.n_members:
            members = self.members(features)
            predicted[: len(self.on_members)] += np.einsum(
                "akmcp,kmcp->acp", self.on_members, members
            )
            if curved := self.interactions.shape[1]:
                slopes = np.dot(self.interactions, features[0, :curved]).reshape(members.shape[1:])
                location += np.einsum("mcp,mcp->cp", slopes, members[0])
        if signal := self.signal(features):
            predicted[1:3] += signal.logs
        return Conditional(location, predicted[1:3], predicted[3], slopes, signal)

    def signal(self, features: Floats) -> Signal | None:
        if not (self.sites and self.sites.is_fitted):
            return None
        return self.sites.at(features[0, : self.parents.n_curved], self.members(features)[0])

    def push(self, epsilon: Floats, features: Floats) -> Evaluation:
        location, logs, offset, slopes, signal = self.conditional(features)
        multipliers = np.exp(logs)
        parts = np.empty_like(multipliers)
        location += np.multiply(multipliers[0], epsilon[self.rows], out=parts[0])
        location += np.multiply(multipliers[1], offset, out=parts[1])
        features[0, self.rows] = self.coupling.couple(location) if self.coupling else location
        self.bend(features)
        return Evaluation(logs[0], multipliers, parts, slopes, signal)

    def invert(self, features: Floats, epsilon: Floats) -> Evaluation:
        location, logs, offset, slopes, signal = self.conditional(features)
        own, multipliers = features[0, self.rows], np.exp(logs)
        parts = np.empty_like(multipliers)
        location += np.multiply(multipliers[1], offset, out=parts[1])
        np.subtract(self.coupling.decouple(own) if self.coupling else own, location, out=parts[0])
        np.divide(parts[0], multipliers[0], out=epsilon[self.rows])
        return Evaluation(logs[0], multipliers, parts, slopes, signal)

    def bend(self, features: Floats) -> None:
        if self.is_bent:
            square = np.square(features[0, self.rows])
            square += 1
            np.sqrt(square, out=features[1, self.rows])

    def pull_back_bends(self, features: Floats, gradient: Floats) -> None:
        if self.is_bent:
            rows = self.rows
            own = gradient[0, rows]
            own += gradient[1, rows] * features[0, rows] / features[1, rows]

    def pull_back(self, at: Evaluation, features: Floats, gradient: Floats) -> None:
        own, parents = gradient[0, self.rows], self.parents
        by = np.empty((4, *own.shape), own.dtype)
        by_location, by_log_scale = by[0], by[1]
        by_location[:] = self.coupling.pull_back(own) if self.coupling else own
        np.multiply(by_location, at.parts, out=by[1:3])
        np.multiply(by_location, at.multipliers[1], out=by[3])
        np.multiply(by_location, at.multipliers[0], out=own)
        by_log_scale += 1
        if count := parents.n_globals:
            by_shared = np.dot(self.on_shared.T, by.reshape(4 * self.size, -1))
            by_values, by_bends = gradient[0, :count], gradient[1, : parents.n_curved]
            by_values += by_shared[1 : 1 + count]
            by_bends += by_shared[1 + count : (edge := 1 + count + parents.n_curved)]
            if parents.products:
                curved = features[0, : parents.n_curved]
                by_values[: len(curved)] += parents.products.pull_back(curved, by_shared[edge:])
        if self.sites and at.signal:
            by_globals, by_locals = self.sites.pull_back(at.signal, by[1:3])
            gradient[0, : parents.n_curved] += by_globals
            self.members(gradient)[0, : len(by_locals)] += by_locals
        if parents.n_members:
            by_members = self.members(gradient)
            by_members += np.einsum("akmcp,acp->kmcp", self.on_members, by[: len(self.on_members)])
            if at.member_slopes is not None:
                by_members[0] += at.member_slopes * by_location
                by_slopes = (self.members(features)[0] * by_location).reshape(-1, own.shape[1])
                gradient[0, : parents.n_curved] += np.dot(self.interactions.T, by_slopes)
