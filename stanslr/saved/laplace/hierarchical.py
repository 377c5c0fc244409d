"""The Laplace form, q(θ) q(x | θ), which saved fits of format version 1 may hold."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from stanslr._arrays import Floats, Ints, chunks
from stanslr.approximation.base import Approximation, State
from stanslr.approximation.noise import stratified_normal
from stanslr.paper.linalg.arrowhead import Factor
from stanslr.paper.linalg.layout import Layout
from stanslr.paper.linalg.split import Split
from stanslr.saved.laplace.basis import PrecisionBasis
from stanslr.saved.laplace.conditional import Conditional
from stanslr.saved.laplace.interpolant import Interpolant
from stanslr.saved.laplace.newton import Newton
from stanslr.saved.laplace.top import Frame, Terms, Top
from stanslr.structure.recurrence import Recurrence
from stanslr.targets.base import Target


@dataclass(frozen=True)
class Hierarchical(Approximation):
    """Either level may be empty: a small model is all top, a plain regression may have none."""

    kind: ClassVar[str] = "hierarchical"

    top_coordinates: Ints
    top: Top
    conditional: Conditional | None

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            theta, log_q = self.top.transform(stratified_normal(rng, n, self.top.dim))
            if self.conditional is None:
                return theta[:, np.argsort(self.top_coordinates)], log_q
            split = self.conditional.split
            z = stratified_normal(rng, n, len(split.latent))
            points = np.empty((n, split.target.dim))
            for rows in self._chunks(n):
                section, gaussians = self.conditional.gaussians(theta[rows])
                noise = z[rows].reshape(len(section.theta), -1, z.shape[1])
                x, log_conditional = self.conditional.transform(section.theta, gaussians, noise)
                points[rows] = section.points(x)
                log_q[rows] += log_conditional.ravel()
            return points, log_q

    def log_density(self, points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            theta = points[:, self.top_coordinates]
            log_q = self.top.log_density(theta)
            if self.conditional is not None:
                for rows in self._chunks(len(points)):
                    log_q[rows] += self.conditional.log_density(theta[rows], points[rows])
            return np.where(np.isnan(log_q), -np.inf, log_q)

    def _chunks(self, n: int) -> list[slice]:
        return chunks(n, self.conditional.chunk if self.conditional and self.top.dim else n)

    def state(self) -> State:
        return {
            "top_coordinates": self.top_coordinates,
            "frame": _by_field(self.top.frame),
            "terms": _by_field(self.top.terms),
            "eta": self.top.eta,
            "conditional": self.conditional and _conditional_state(self.conditional),
        }

    @classmethod
    def restore(cls, state: State, target: Target) -> Self:
        top = Top(Frame(**state["frame"]), Terms(**state["terms"]), state["eta"])
        coordinates, saved = state["top_coordinates"], state["conditional"]
        return cls(coordinates, top, saved and _restore_conditional(saved, target, coordinates))


def _by_field(record: Any) -> State:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _conditional_state(conditional: Conditional) -> State:
    newton, basis = conditional.newton, conditional.newton.basis
    return {
        "latent": conditional.split.latent,
        "recurrences": [_by_field(recurrence) for recurrence in conditional.split.recurrences],
        "layout": _by_field(newton.layout),
        "scale": newton.scale,
        "quadratic": newton.quadratic,
        "basis": basis
        and {
            "reference": _by_field(basis.reference),
            "probes": basis.probes,
            "members": basis.members,
        },
        "frame": _by_field(conditional.frame),
        "anchor": conditional.anchor,
        "innovations": conditional.innovations,
        "interpolant": conditional.interpolant and _by_field(conditional.interpolant),
    }


def _restore_conditional(state: State, target: Target, top: Ints) -> Conditional:
    recurrences = tuple(Recurrence(**saved) for saved in state["recurrences"])
    newton = Newton(Layout(**state["layout"]), state["scale"])
    newton.quadratic = state["quadratic"]
    if basis := state["basis"]:
        reference = Factor(**basis["reference"])
        newton.basis = PrecisionBasis(newton.layout, reference, basis["probes"], basis["members"])
    split = Split(target, top, state["latent"], recurrences)
    interpolant = state["interpolant"] and Interpolant(**state["interpolant"])
    frame = Frame(**state["frame"])
    return Conditional(split, newton, frame, state["anchor"], state["innovations"], interpolant)
