"""The shape of x given θ: its recurrences, its sparsity, and whether it is Gaussian."""

from dataclasses import dataclass, replace

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.structure.layout import Layout, arrange
from stanslr.structure.recurrence import find_recurrence
from stanslr.structure.sparsity import Density, Pattern, probe_pattern
from stanslr.structure.split import Split
from stanslr.targets.base import Target


@dataclass(frozen=True)
class Analysis:
    """What probing found. `pattern` numbers the latents as `unordered` does."""

    unordered: Split
    pattern: Pattern
    layout: Layout
    quadratic: bool

    @property
    def split(self) -> Split:
        return self.unordered.reordered(self.layout.order)


def analyze(
    target: Target,
    top: Ints,
    point: Floats,
    steps: Floats,
    rng: np.random.Generator,
    earlier: Analysis | None = None,
) -> Analysis:
    """Probe near `point`, adding to what an `earlier` probe elsewhere found."""
    in_top = np.zeros(target.dim, bool)
    in_top[top] = True
    # Recurrences are measured at x = 0, where the approximation will measure them too.
    origin = np.where(in_top, point, 0.0)
    series = [v for v in target.variables if v.size and not in_top[v.start]]
    recurrences = tuple(filter(None, (find_recurrence(target, v, origin) for v in series)))
    split = Split(target, top, np.flatnonzero(~in_top), recurrences)
    section = split.at(point[None, top])

    def density(latents: Floats) -> tuple[Floats, Floats]:
        values, gradients = section.evaluate(latents[None])
        return values[0], gradients[0]

    x, steps = section.latents(point[None])[0, 0], steps[split.latent]
    pattern = probe_pattern(density, x, steps, rng)
    if earlier is not None and len(earlier.unordered.recurrences) == len(recurrences):
        pattern = pattern.union(earlier.pattern)
    return Analysis(split, pattern, arrange(pattern), is_quadratic(density, x, steps, rng))


def densified(analysis: Analysis) -> Analysis:
    size = analysis.pattern.size
    return replace(analysis, pattern=Pattern.full(size), layout=Layout.dense(size))


def is_quadratic(density: Density, x: Floats, steps: Floats, rng: np.random.Generator) -> bool:
    """Whether the gradient is linear along a random line, to rounding."""
    move = 4 * steps * rng.standard_normal(len(x))
    values, gradients = density(np.stack([x - move, x, x + 2 * move]))
    bend = np.abs(2 * gradients[0] - 3 * gradients[1] + gradients[2]) * steps
    size = np.abs(gradients).sum(axis=0) * steps
    return bool(np.isfinite(values).all() and (bend <= 1e-8 * (size + np.median(size))).all())
