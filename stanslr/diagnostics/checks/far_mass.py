"""A posterior that does not fall off, which no sampler can mend."""

from collections.abc import Iterator

import numpy as np

from stanslr._arrays import Floats
from stanslr.diagnostics import limits
from stanslr.diagnostics.assessment import Reason
from stanslr.targets.base import Target

_DISTANCES = (6.0, 20.0, 100.0, 1e3, 1e4)  # in standard deviations
_MOST_AXES = 8
_WIDEST = 1e13  # a flat direction takes q on until rounding stops it
_WIDEST_RIDGE = 1e7  # times the conditional standard deviation, likewise


def check_far_mass(target: Target, points: Floats, scale: Floats) -> Iterator[Reason]:
    """`points` are draws, and `scale` the conditional standard deviations at the mode."""
    middle = np.median(points, axis=0)
    width = np.nan_to_num(np.median(np.abs(points - middle), axis=0) * 1.5, nan=np.inf)
    endless = np.flatnonzero(width > np.minimum(_WIDEST, _WIDEST_RIDGE * scale)).tolist()
    if not endless:
        endless = _walk(
            target, (points - middle).clip(-4 * width, 4 * width), middle, width / scale
        )
    if names := tuple(target.coordinate_name(int(i)) for i in endless[: limits.MOST_NAMED]):
        message = (
            f"The posterior does not fall off along {', '.join(names)}, so it looks improper or "
            "unidentified. Add a proper prior or a constraint there; no sampler can mend this."
        )
        yield Reason("unreliable", names, message, lasting=True, check="far mass")


def _walk(target: Target, centred: Floats, middle: Floats, widening: Floats) -> list[int]:
    """Go out along the coordinates that have widened most, alone and with the others following."""
    axes = np.argsort(-widening)[:_MOST_AXES]
    sd = np.sqrt(np.square(centred[:, axes]).mean(axis=0)) + 1e-300
    following = (centred[:, axes] / sd).T @ centred / len(centred)
    alone = np.zeros_like(following)
    alone[np.arange(len(axes)), axes] = sd
    directions = np.concatenate([following, -following, alone, -alone])
    rays, centre = np.arange(len(directions)), target.log_density(middle[None])[0]
    for distance in _DISTANCES:
        heights = target.log_density(middle + distance * directions[rays]) - centre
        # Out there a proper tail holds less and less of the mass.
        if not len(rays := rays[heights + np.log(distance) > 0]):
            break
    return list(dict.fromkeys(axes[rays % len(axes)].tolist())) if np.isfinite(centre) else []
