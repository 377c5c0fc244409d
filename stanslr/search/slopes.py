"""A start inside hard edges, found by climbing the program with those edges made soft."""

from collections.abc import Collection
from typing import Any

import numpy as np

from stanslr._arrays import Floats
from stanslr.errors import StanslrError
from stanslr.inputs.program import Program
from stanslr.search.hints import follow_hints
from stanslr.targets.load import load_target
from stanslr.targets.soft_walls import with_soft_walls
from stanslr.targets.stan import StanTarget

# A narrower wall pushes harder against a prior that pulls the other way.
_WIDTHS = (1.0, 1e-2, 1e-4, 1e-6)
_MOST_STEPS = 300


def climb_into_support(
    target: StanTarget, program: Program, start: Floats, fixed: Collection[str]
) -> Floats | None:
    """The first point on the way that the true program accepts. `fixed` variables stay."""
    point = None
    for width in _WIDTHS:
        if (code := with_soft_walls(program.code, width)) is None:
            return None
        try:
            soft = load_target(
                Program.from_code(code), target.data_json, backend="embedded", seed=target.seed
            )
        except StanslrError:
            return None
        if point is None:
            point = follow_hints(soft, program, _carry(start, target, soft), fixed)
        if point is None:
            return None
        point = _climb(soft, target, point, fixed)
        if _accepts(target, inside := _carry(point, soft, target)):
            return inside
    return None


def _climb(soft: StanTarget, true: StanTarget, start: Floats, fixed: Collection[str]) -> Floats:
    from scipy.optimize import minimize

    moves = np.ones(soft.dim)
    for variable in soft.variables:
        moves[variable.coordinates] = variable.name not in fixed
    height = soft.log_density(start[np.newaxis])[0]

    def descent(point: Floats) -> tuple[float, Floats]:
        value, gradient = soft.evaluate_one(point)
        # The line search backs away from a finite cliff, but gives up at an infinite one.
        return -max(value, height - abs(height) - 1), -gradient * moves

    def stop_inside(xk: Floats) -> None:
        if _accepts(true, _carry(xk, soft, true)):
            raise StopIteration

    options: Any = {"maxiter": _MOST_STEPS, "ftol": 0.0, "gtol": 0.0}
    found = minimize(
        descent, start, jac=True, method="L-BFGS-B", callback=stop_inside, options=options
    )
    true.n_evaluations += soft.n_evaluations
    return np.asarray(found.x, float)


def _carry(point: Floats, source: StanTarget, destination: StanTarget) -> Floats:
    """Two backends may differ in their coordinates, but not in their values."""
    if source.backend == destination.backend:
        return point
    values = source.constrain(point[np.newaxis], 0, source.parameter_names)
    return destination.free_points(values).ravel()


def _accepts(target: StanTarget, point: Floats) -> bool:
    return bool(np.isfinite(target.evaluate_one(point)[0]))
