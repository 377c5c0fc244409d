"""Gradients that disagree with the density. The regression trusts them, and so would be biased."""

from collections.abc import Iterator

import numpy as np

from stanslr._arrays import Floats
from stanslr.diagnostics import limits
from stanslr.diagnostics.assessment import Reason
from stanslr.targets.base import Target

_DIRECTIONS = 4
_STEP = 3e-3  # in posterior standard deviations
_OTHER_STEPS = (_STEP / 10, _STEP * 10)
_AGREEMENT = 0.2  # between the errors at different steps
# Along one posterior standard deviation, an error in the slope is about the shift that it causes.
_SLOPE_ERROR = (0.15, 0.6)


def check_gradients(target: Target, points: Floats, rng: np.random.Generator) -> Iterator[Reason]:
    """Compares slopes with differences near a few of `points`, which are posterior draws.

    A wrong gradient errs alike at every step. Rounding, a solver's tolerance and a jump do not.
    """
    count = min(_DIRECTIONS, len(points) // 3)
    if target.is_discrete or not (count and target.dim):
        return
    centres, ones, others = points[rng.choice(len(points), (3, count), replace=False)]
    directions = (ones - others) / np.sqrt(2)  # spread as the posterior is
    errors = _slope_errors(target, centres, directions, _STEP)
    for row in np.argsort(-np.abs(errors)):
        if (verdict := limits.grade(abs(errors[row]), _SLOPE_ERROR)) is None:
            return
        centre, direction = centres[row : row + 1], directions[row : row + 1]
        again = np.array([_slope_errors(target, centre, direction, step) for step in _OTHER_STEPS])
        if (np.abs(again / errors[row] - 1) < _AGREEMENT).all():
            name = target.coordinate_name(_most_to_blame(target, centre, direction))
            message = (
                f"The gradient for {name} does not match differences of the log density, so the "
                "fit may be biased. Look at the functions that it enters, and tighten any solver's "
                "tolerances. Stan gets that of gamma_q wrong in its shape: write 1 - gamma_p."
            )
            yield Reason(verdict, (name,), message, lasting=True, check="gradients")
            return


def _slope_errors(target: Target, centres: Floats, directions: Floats, step: float) -> Floats:
    """A central difference less the mean slope; zero where a wall or a kink could explain it."""
    ends = centres + step * np.multiply.outer([-1.0, 0.0, 1.0], directions)
    values, gradients = target.evaluate(ends.reshape(-1, target.dim))
    values = values.reshape(3, -1)
    with np.errstate(invalid="ignore", over="ignore"):
        behind, middle, ahead = (gradients.reshape(ends.shape) * directions).sum(axis=2)
        errors = (values[2] - values[0]) / (2 * step) - (behind + 4 * middle + ahead) / 6
        is_plain = np.abs(errors) > np.abs(behind - 2 * middle + ahead)
    return np.where(is_plain & np.isfinite(values).all(axis=0), errors, 0.0)


def _most_to_blame(target: Target, centre: Floats, direction: Floats) -> int:
    """By bisection, since the error is a sum over coordinates."""
    suspects = np.arange(target.dim)
    while len(suspects) > 1:
        halves = np.array_split(suspects, 2)
        parts = np.zeros((2, target.dim))
        for part, half in zip(parts, halves, strict=True):
            part[half] = direction[0, half]
        suspects = halves[int(np.argmax(np.abs(_slope_errors(target, centre, parts, _STEP))))]
    return int(suspects[0])
