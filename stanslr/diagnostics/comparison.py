"""How far one set of draws lies from another, column by column, and how much of that is noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from stanslr._arrays import Floats, Ints

MAX_SHIFT, MAX_SPREAD = 0.25, 0.20
# In probits. A 2.5% tail may then hold from 1.0% to 5.4%, about as at the largest spread.
MAX_TAIL = 0.35
TAIL_LEVELS = np.array([0.025, 0.975])
_LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_LEAST_SHARE = 0.001  # keeps the probit of an empty tail finite
_FALSE_ALARM_RATE = 0.01  # of an exact fit failing on any column

# Standard errors of shift and spread from one independent draw, by the delta method.
_PROBITS = ndtri(_LEVELS)
_DENSITIES = np.exp(-(_PROBITS**2) / 2) / np.sqrt(2 * np.pi)
_COVARIANCE = (np.minimum.outer(_LEVELS, _LEVELS) - np.outer(_LEVELS, _LEVELS)) / np.outer(
    _DENSITIES, _DENSITIES
)
SHIFT_NOISE = float(np.sqrt(_COVARIANCE.mean()))
SPREAD_NOISE = float(np.sqrt(_PROBITS @ _COVARIANCE @ _PROBITS) / (_PROBITS @ _PROBITS))


@dataclass(frozen=True)
class ParameterError:
    """One parameter's distance from NUTS, with Monte Carlo standard errors."""

    name: str
    shift: float  # in NUTS's standard deviations; positive where the fit lies higher
    shift_mcse: float
    shift_limit: float
    spread: float  # log ratio of widths; negative where the fit is narrower
    spread_mcse: float
    spread_limit: float
    tail: float = 0.0  # the worse end of the 95% interval; positive where the fit's lies higher
    tail_mcse: float = 0.0
    tail_limit: float = MAX_TAIL
    tail_level: float = 0.975  # which end that is

    @property
    def severity(self) -> float:
        """The largest error as a multiple of its limit."""
        return max(
            abs(self.shift) / self.shift_limit,
            abs(self.spread) / self.spread_limit,
            abs(self.tail) / self.tail_limit,
        )

    @property
    def passed(self) -> bool:
        return self.severity <= 1


class TailErrors(NamedTuple):
    """For each column, the end of its 95% interval that is furthest over its limit."""

    error: Floats  # in probits, which are standard deviations for a normal
    mcse: Floats
    limit: Floats
    level: Floats


def shift_and_spread(draws: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """From a line through the probits of the shares of draws below five reference quantiles.

    Unlike moments, these survive heavy tails and monotone transforms. They saturate when far off.
    """
    quantiles = np.quantile(reference, _LEVELS, axis=0)
    ours, theirs = (_probits_below(table, quantiles) for table in (draws, reference))
    # The reference's own shares are the nominal levels, unless it has ties.
    centred = theirs - theirs.mean(axis=0)
    variation = (centred**2).sum(axis=0)
    slope = np.ones_like(variation)
    np.divide((centred * ours).sum(axis=0), variation, out=slope, where=variation > 1e-12)
    slope = slope.clip(min=0.1)
    shift = theirs.mean(axis=0) - ours.mean(axis=0) / slope
    return shift.clip(-3, 3), -np.log(slope)


def noise_allowances(
    draws_ess: Floats | int, ess: Floats, n_columns: Ints | int, rate: float = _FALSE_ALARM_RATE
) -> Floats:
    """The shift and the spread that noise alone could give in any of so many columns."""
    noise = np.sqrt(1 / np.maximum(draws_ess, 1) + 1 / ess.clip(min=1))
    critical = -ndtri(rate / (4 * n_columns))  # two measures, two sides
    return np.outer([SHIFT_NOISE, SPREAD_NOISE], critical * noise)


def tail_errors(
    draws: Floats,
    draws_ess: Floats | float,
    reference: Floats,
    ess: Floats | float,
    rate: float = _FALSE_ALARM_RATE,
) -> TailErrors:
    """From the shares of draws beyond the reference's 2.5% and 97.5% quantiles.

    The limits are wide enough for noise alone to pass one, in any column, at most at this rate.
    """
    quantiles = np.quantile(reference, TAIL_LEVELS, axis=0)
    ours, theirs = (_probits_below(table, quantiles) for table in (draws, reference))
    error, share = theirs - ours, ndtr(theirs)
    noise = np.sqrt(1 / np.maximum(draws_ess, 1) + 1 / np.maximum(ess, 1))
    mcse = noise * np.sqrt(2 * np.pi * share * (1 - share)) * np.exp(theirs**2 / 2)
    # A small share's noise is skewed in probits, and nearly normal in the arcsine of its root.
    critical = -ndtri(rate / (4 * draws.shape[1]))  # two ends, two sides
    angle = np.arcsin(np.sqrt(share)) - np.sign(error) * critical * noise / 2
    one_draw = np.sign(error) * noise**2  # a share moves in whole draws
    furthest = np.sin(angle.clip(0, np.pi / 2)) ** 2 - one_draw
    limit = np.maximum(MAX_TAIL, np.abs(theirs - _probit(furthest)))
    end = (np.abs(error) / limit).argmax(axis=0)
    worse = end, np.arange(len(end))
    return TailErrors(error[worse], mcse[worse], limit[worse], TAIL_LEVELS[end])


def compare(
    names: tuple[str, ...], draws: Floats, draws_ess: Floats, reference: Floats, ess: Floats
) -> tuple[ParameterError, ...]:
    """An error fails when it is both large enough to matter and too large to be noise."""
    shift, spread = shift_and_spread(draws, reference)
    noise = np.sqrt(1 / draws_ess.clip(min=1) + 1 / ess.clip(min=1))
    rate = _FALSE_ALARM_RATE / 2  # half for the bulk, and half for the tails
    shift_noise, spread_noise = noise_allowances(draws_ess, ess, len(names), rate)
    figures = (
        shift,
        SHIFT_NOISE * noise,
        np.maximum(MAX_SHIFT, shift_noise),
        spread,
        SPREAD_NOISE * noise,
        np.maximum(MAX_SPREAD, spread_noise),
        *tail_errors(draws, draws_ess, reference, ess, rate),
    )
    rows = np.column_stack(figures).tolist()
    return tuple(ParameterError(name, *row) for name, row in zip(names, rows, strict=True))


def _probits_below(draws: Floats, quantiles: Floats) -> Floats:
    shares = [((draws < q).mean(axis=0) + (draws <= q).mean(axis=0)) / 2 for q in quantiles]
    return _probit(np.array(shares))


def _probit(share: Floats) -> Floats:
    return np.asarray(ndtri(share.clip(_LEAST_SHARE, 1 - _LEAST_SHARE)))
