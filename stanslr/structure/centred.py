"""How a centred effect's precision divides between its prior and its data, by a few probes."""

from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.structure.charts import Chart
from stanslr.structure.groups import Probe
from stanslr.structure.spectrum import DIFFERENCE_STEP

_NECK = 7.0  # in the log scale: so far into the funnel that the prior alone counts
_LEAST_SHARE = 1e-7  # of the precision, for either part
_ROUNDED_TO = 0.5  # an exponent is a multiple of this, for a variance, an sd or a precision


@dataclass(frozen=True)
class Precisions:
    """The logs of both parts are linear in the scales, with slopes that all coordinates share."""

    log_ratio: Floats  # of the data's part to the prior's, where the scales are zero
    prior_slopes: Floats
    data_slopes: Floats


def divide_precision(
    probe: Probe, own: Ints, chart: Chart | None, scales: Ints, parent: int
) -> Precisions | None:
    """`parent` is the place among `scales` of the prior's. None if the form does not hold."""

    def natural(move: float) -> Floats:
        point = probe.point.copy()
        point[scales[parent]] += move
        density = probe.section(own, chart, point)[0]
        return np.asarray(np.abs(density(np.zeros((1, len(own))))[1][0]))

    def diagonal(place: int, move: float) -> Floats:
        point = probe.point.copy()
        point[scales[place]] += move
        density, x, steps = probe.section(own, chart, point)
        steps = DIFFERENCE_STEP * np.sign(steps) * np.median(np.abs(steps))
        return np.asarray(-np.diff(density(np.stack([x, x + steps]))[1], axis=0)[0] / steps)

    whole, ends = diagonal(parent, 0), [diagonal(parent, side * _NECK) for side in (-1, 1)]
    side = 1 if np.median(ends[1]) > np.median(ends[0]) else -1
    neck = ends[side > 0]
    rate = _rounded(np.log(diagonal(parent, side * (_NECK + 1)) / neck))
    if not (rate > 0 and (whole > 0).all()):
        return None
    if _rounded(np.log(natural(side * (_NECK + 1)) / natural(side * _NECK))) == rate / 2:
        return None  # it is the data's part that grows: the effect is non-centred
    prior = np.clip(neck * np.exp(-rate * _NECK), _LEAST_SHARE * whole, whole)
    data = np.maximum(whole - prior, _LEAST_SHARE * whole)
    prior_slopes, data_slopes = np.zeros((2, len(scales)))
    prior_slopes[parent] = side * rate
    for place in set(range(len(scales))) - {parent}:
        data_slopes[place] = _rounded(np.log((diagonal(place, 0.5) - prior) / data) / 0.5)
    at_zero = np.log(data / prior) - (data_slopes - prior_slopes) @ probe.point[scales]
    return Precisions(at_zero, prior_slopes, data_slopes)


def _rounded(rates: Floats) -> float:
    rates = rates[np.isfinite(rates)]
    return _ROUNDED_TO * round(float(np.median(rates)) / _ROUNDED_TO) if len(rates) else 0.0
