"""A start for densities with kinks, such as the lasso's, where the Hessian at a point misleads.

The curvature is measured once over about a standard deviation, and the innovations alone then
carry the dependence on θ.
"""

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.approximation.conditional import Conditional, zero_innovations
from stanslr.approximation.interpolant import Interpolant
from stanslr.approximation.laplace import Newton
from stanslr.approximation.top import Frame
from stanslr.inference.start import Start
from stanslr.structure import arrowhead, curvature
from stanslr.structure.analysis import analyze
from stanslr.structure.budget import TooCostlyError
from stanslr.targets.base import Target

_MOST_ENTRIES = 10_000_000
_WIDTH = 1.3  # of a difference, in conditional standard deviations
_REMEASURINGS = 4


def start_smoothed(target: Target, top: Ints, points: Floats, rng: np.random.Generator) -> Start:
    """Begin where `points`, the draws of a rougher fit, lie."""
    analysis = analyze(target, top, points[0], points.std(axis=0), rng)
    if analysis.layout.n_entries > _MOST_ENTRIES:
        raise TooCostlyError(f"its Hessian is too full ({analysis.layout})")
    split, layout = analysis.split, analysis.layout
    theta, centre = points[:, split.top], np.median(points, axis=0)
    covariance = np.atleast_2d(np.cov(theta.T)) if theta.size else np.empty((0, 0))
    frame = Frame(centre[split.top], np.linalg.cholesky(covariance))
    section = split.at(frame.centre[None])
    x = section.latents(centre[None])[0]
    gradient = section.evaluate(x[None])[1][0]

    scale: Floats = points.std(axis=0)[split.latent]
    for _ in range(_REMEASURINGS):
        up, down = (
            curvature.precision(section, layout, x, gradient, side * _WIDTH * scale)
            for side in (1, -1)
        )
        entries = (up + down) / 2
        measured = np.abs(arrowhead.diagonal(layout, entries)[0]) ** -0.5
        scale = measured.clip(scale / 30, scale * 30)
    newton = Newton(layout, scale)
    constant = Interpolant.constant(x, newton.factorize(entries))
    innovations = zero_innovations(len(split.top), layout.size)
    return Start(centre, 0.0, frame, Conditional(split, newton, frame, x, innovations, constant))
