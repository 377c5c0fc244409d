"""The verdict on q: the checks that apply to the evidence at hand, gathered."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.base import Approximation
from stanslr.approximation.mapped import Mapped
from stanslr.diagnostics import limits
from stanslr.diagnostics.assessment import Assessment, Reason, gravest_first
from stanslr.diagnostics.checks.accuracy import check_drift, check_misfit, check_weights
from stanslr.diagnostics.checks.rejections import check_strays
from stanslr.diagnostics.errors import FEW_RIVALS, Errors, Tables, by_chains, by_weights
from stanslr.diagnostics.weights import r_squared, smooth_log_weights
from stanslr.sampling.weighted import Weighted
from stanslr.targets.base import Target

_EVEN_WEIGHTS = 0.08  # their relative sd, which bounds every error (Cauchy and Schwarz)
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_COMPARED_DRAWS, _COMPARED_NUMBERS = 1500, 1e6
_TRIED = 150  # draws; a share of rejections that so many miss moves no quantile


@dataclass(frozen=True)
class Judgement:
    reasons: list[Reason]
    shortfall: float = np.inf  # the factor on the number of points that would likely clear q
    is_improvable: bool = False  # though it is cleared, an error is plain


class Judge:
    """Looks at the coordinates first, since each point's outputs cost a run of the program."""

    def __init__(
        self, target: Target, keep: Sequence[str] | None, rng: np.random.Generator
    ) -> None:
        self._target, self._rng = target, rng
        self._holds_parameters = keep is None
        self._tables = [Tables(target, keep, outputs=outputs) for outputs in (False, True)]

    def by_weights(self, weighted: Weighted, mapped: Mapped | None = None) -> Judgement:
        """`mapped` is q, if it is a map and the draws have their gradients."""
        reasons = [*check_misfit(self._target, weighted), *check_strays(weighted)]
        p, q = weighted.p_weights, weighted.q_weights
        if reasons or (np.square(p - q) / (q + 1e-300)).sum() < _EVEN_WEIGHTS**2:
            return Judgement(reasons)
        for tables in self._tables:
            errors = by_weights(tables, weighted, mapped, self._rng)
            if reasons := list(check_weights(errors)):
                return Judgement(reasons, _shortfall(errors))
        is_plain = errors.size > np.maximum(
            limits.ERRORS / 2, limits.STANDARD_ERRORS * errors.noise
        )
        return Judgement([], is_improvable=bool(is_plain[:, errors.rivals <= FEW_RIVALS].any()))

    def by_chains(self, q: Approximation, chains: Floats, *, is_strict: bool) -> list[Reason]:
        count = int(np.clip(_COMPARED_NUMBERS / self._target.dim, 500, _COMPARED_DRAWS))
        own, log_q = q.draw(count, self._rng)
        own = own[np.isfinite(log_q)]
        target = self._target
        # The draws that are returned leave out what the program rejects, so these must too.
        if target.last_rejection() and not np.isfinite(target.log_density(own[:_TRIED])).all():
            own = own[np.isfinite(target.log_density(own))]
        if len(own) < count / 20:
            return []
        chains = chains[:: -(-chains[:, :, 0].size // _COMPARED_DRAWS)]
        for tables in self._tables[self._holds_parameters :]:
            errors = by_chains(tables, own, chains, self._rng)
            if reasons := list(check_drift(errors, is_strict=is_strict)):
                return reasons
        return []


def _shortfall(errors: Errors) -> float:
    """Supposes that the part of each error that noise could give is noise."""
    critical = np.sqrt(2 * np.log(2 * errors.rivals))
    real = np.maximum(errors.size - critical * errors.noise, 0)
    needed = (errors.size - real + errors.uncertainty) / np.maximum(limits.ERRORS - real, 1e-9)
    return float(np.square(needed[errors.unproven]).max())


def assess(weighted: Weighted | None, reasons: Iterable[Reason]) -> Assessment:
    """The figures of q's own draws."""
    ordered = gravest_first(reasons)
    if weighted is None or not weighted.is_accepted.any():
        return Assessment(np.nan, np.nan, np.nan, ordered)
    rows = weighted.is_accepted
    fit = r_squared(weighted.log_p[rows], weighted.log_q[rows], weighted.q_weights[rows])
    # Thinning by an even sequence leaves draws of q itself.
    plain = (
        np.arange(len(weighted)) * _GOLDEN_RATIO % 1 < weighted.q_weights / weighted.q_weights.max()
    )
    k = smooth_log_weights(weighted.log_ratios[plain])[1]
    return Assessment(fit, k, weighted.elbo, ordered)
