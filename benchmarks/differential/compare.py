"""One program on the embedded backend, as a user gets it, against a reference."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import stats

from stanslr._arrays import Bools, Floats
from stanslr.targets.stan import StanTarget

_RADII = (0.1, 0.5, 1.0, 2.0)
_SMALL = 20_000  # columns; larger programs are compared at fewer points
_DRAWS = 400
# stanli's Stan finds normal_lccdf through normal_lcdf, whose gradient is an approximation.
# Stan 2.39 subtracts from one, which loses digits and, at the farthest points, everything.
_TAIL = re.compile(r"normal_lccdf|~\s*(std_)?normal\b[^;]*\bT\s*\[")
_TAIL_ERROR = 1e-3
# Beyond a logit of 20, Stan 2.39's gradient is off by up to 2 exp(-20) an observation.
_LOGIT_ERROR = 1e-5
_FAR_SHARE = 0.1
_LEVEL = 1e-4  # of the test of distributions, for all of a program's columns together


@dataclass(frozen=True)
class Finding:
    kind: str  # a key of KINDS
    detail: str = ""


# Whether each kind of finding is acceptable.
KINDS = {
    "same": True,
    "same in distribution": True,
    "same but for a constant": True,
    "same but for Stan's approximation": True,
    "some outputs left out": True,  # with a warning
    "warned of constants": True,
    "refused": True,
    "refused by both": True,
    "no reference": True,
    "no finite point": True,
    "different": False,
    "stopped": False,
}


def compare(target: StanTarget, reference: StanTarget, seed: int = 1) -> Finding:
    if target.variables != reference.variables:
        return Finding("different", "the parameters")
    names, code = target.column_names(), target.program.code if target.program else ""
    places = {name: i for i, name in enumerate(reference.column_names())}
    if not places.keys() >= set(names):
        return Finding("different", "the names of columns")
    radii = np.repeat(_RADII, 6 if len(places) < _SMALL else 1)[:, np.newaxis]
    points = radii * np.random.default_rng(seed).uniform(-1, 1, (len(radii), target.dim))

    def density(which: StanTarget, at: Floats) -> Floats:
        values, gradients = which.evaluate(at)
        return np.column_stack([values, gradients])

    truth, found = density(reference, points), density(target, points)
    nearby = cache(lambda: density(reference, points * (1 + 1e-12)))
    finite = np.isfinite(truth[:, 0])
    routes_differ = finite & ~np.isclose(target.log_density(points), found[:, 0], rtol=1e-7)
    wrong, kind = _differing(found, truth, nearby), "same"
    if wrong[:, 0].any() and (both := finite & np.isfinite(found[:, 0])).any():
        anchor = np.flatnonzero(both)[np.abs(truth[both, 0]).argmin()]
        found[:, 0] += truth[anchor, 0] - found[anchor, 0]
        wrong, kind = _differing(found, truth, nearby), "same but for a constant"
    if wrong.any() and _TAIL.search(code):
        wrong &= ~np.isclose(found, truth, _TAIL_ERROR, _TAIL_ERROR)
        if wrong[~finite].any(axis=1).sum() <= _FAR_SHARE * len(points) or not finite.any():
            wrong[~finite] = False
        kind = "same but for Stan's approximation"
    if wrong.any() and "bernoulli_logit" in code:
        wrong[:, 1:] &= ~np.isclose(found, truth, 0, _LOGIT_ERROR)[:, 1:]
        kind = "same but for Stan's approximation"
    wrong[:, 0] |= routes_differ
    if wrong.any():
        part = "log density" if wrong[:, 0].any() else "gradient"
        return Finding("different", f"the {part}, at {wrong.any(axis=1).sum()} points")
    if not finite.any():
        return Finding("no finite point")

    points, columns = points[finite], [places[name] for name in names]

    def outputs(which: StanTarget, at: Floats, stream: int = seed) -> Floats:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The .* block failed on some draws")
            rows = which.constrain(at, stream)
        return rows[:, columns] if which is reference else rows

    truth = outputs(reference, points)
    wrong = _differing(
        outputs(target, points), truth, lambda: outputs(reference, points * (1 + 1e-12))
    )
    if wrong.any():
        # The two may use their random numbers differently.
        kind = "same in distribution"
        random = _differing(outputs(reference, points, seed + 1), truth, lambda: truth).any(axis=0)
        if (fixed := wrong.any(axis=0) & ~random).any():
            return Finding("different", f"the output {names[fixed.argmax()]}")
        tested = np.flatnonzero(wrong.any(axis=0))
        for row in np.flatnonzero(wrong.any(axis=1))[[0, -1]]:
            same = np.tile(points[row], (_DRAWS, 1))
            one, two = outputs(target, same)[:, tested], outputs(reference, same)[:, tested]
            chances = stats.ks_2samp(_rounded(one), _rounded(two), method="asymp").pvalue
            if chances.min() < _LEVEL / len(tested):
                return Finding(
                    "different", f"the distribution of {names[tested[chances.argmin()]]}"
                )
    if len(names) < len(places):
        return Finding("some outputs left out", f"{len(places) - len(names)} columns")
    return Finding(kind)


def _differing(found: Floats, truth: Floats, nearby: Callable[[], Floats]) -> Bools:
    """`nearby` is the truth after a change in the last digits of the point: it shows rounding."""
    with np.errstate(invalid="ignore"):
        wrong = ~np.isclose(found, truth, rtol=1e-8, atol=1e-10, equal_nan=True)
        if wrong.any():
            wrong &= ~(
                np.abs(found - truth) <= 100 * np.nan_to_num(abs(nearby() - truth), posinf=0)
            )
    return wrong


def _rounded(draws: Floats) -> Floats:
    """So that an atom is at the same place in both samples, and NaN is a value."""
    return np.nan_to_num(draws.clip(-1e30, 1e30), nan=1e35).astype(np.float32)
