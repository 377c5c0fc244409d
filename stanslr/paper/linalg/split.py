"""A target seen as a top θ and latents x."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stanslr._arrays import Bools, Floats, Ints
from stanslr.structure.recurrence import Recurrence
from stanslr.targets.base import Target


@dataclass(frozen=True)
class Split:
    """Which coordinates are θ and which x, each in the order that q uses."""

    target: Target = field(repr=False)
    top: Ints
    latent: Ints
    recurrences: tuple[Recurrence, ...] = ()

    @cached_property
    def places(self) -> Ints:
        """Where each of the program's coordinates stands in (θ, x)."""
        return np.argsort(np.concatenate([self.top, self.latent]))

    def at(self, theta: Floats) -> "Section":
        """The density of x at each row of `theta`."""
        if not self.recurrences:
            return Section(self, theta, ())
        origin = np.zeros((len(theta), self.target.dim))
        origin[:, self.top] = theta
        phi = tuple(r.coefficients(self.target, origin) for r in self.recurrences)
        return Section(self, theta, phi)


@dataclass(frozen=True)
class Section:
    """log p(x, θ) for a batch of θ. Latents have shape (θ rows, points for each, coordinates)."""

    split: Split
    theta: Floats
    phi: tuple[Floats, ...]

    def take(self, rows: Ints | Bools) -> "Section":
        return Section(self.split, self.theta[rows], tuple(phi[rows] for phi in self.phi))

    def points(self, latents: Floats) -> Floats:
        """The program's own coordinates, flattened to one point a row."""
        count, each, _ = latents.shape
        theta = np.broadcast_to(self.theta[:, None], (count, each, self.theta.shape[1]))
        joined = np.concatenate([theta, latents], axis=-1).reshape(count * each, -1)
        flat: Floats = joined.take(self.split.places, axis=1)
        for recurrence, phi in zip(self.split.recurrences, self.phi, strict=True):
            recurrence.to_innovations(flat, phi.repeat(each, axis=0))
        return flat

    def latents(self, points: Floats) -> Floats:
        """The inverse of `points`, with one point a row."""
        points = points.copy()
        for recurrence, phi in zip(self.split.recurrences, self.phi, strict=True):
            recurrence.to_series(points, phi.repeat(len(points) // len(phi), axis=0))
        return points[:, None, self.split.latent]

    def evaluate(self, latents: Floats) -> tuple[Floats, Floats]:
        """Log densities and gradients in x."""
        count, each, _ = latents.shape
        values, gradients = self.split.target.evaluate(self.points(latents))
        for recurrence, phi in zip(self.split.recurrences, self.phi, strict=True):
            recurrence.pull_back(gradients, phi.repeat(each, axis=0))
        in_x = gradients.take(self.split.latent, axis=1)
        return values.reshape(count, each), in_x.reshape(latents.shape)

    def log_density(self, latents: Floats) -> Floats:
        return self.split.target.log_density(self.points(latents)).reshape(latents.shape[:2])
