"""Where no chain was run, whether q is close enough for its own draws to vouch for it."""

from collections.abc import Iterator

import numpy as np

from stanslr.approximation.hierarchical import Hierarchical
from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.evidence import REFINE, Evidence, grade

_VARIANCE = (0.3, 3.0)  # of log p - log q
# Laplace's q errs in a few skewed directions, so a small variance can hide a long tail. But the
# small misfits of many latents add up, and are bounded apart.
_LAPLACE_VARIANCE, _VARIANCE_A_LATENT = (0.1, 3.0), (1 / 1000, 1 / 130)
_TOP_ERROR = (0.16, 0.7)
_LATENT_MISFIT = (0.7, 3.0)


def check(evidence: Evidence) -> Iterator[Reason]:
    solution = evidence.solution
    if solution.chains is not None:
        return
    log_ratios = evidence.log_ratios
    # The lowest 1% are draws on a steep wall: too few to move any quantile.
    variance = float(np.var(log_ratios.clip(min=np.quantile(log_ratios, 0.01))))
    low, high = np.add(_LAPLACE_VARIANCE, np.multiply(_VARIANCE_A_LATENT, evidence.target.dim))
    if verdict := grade(variance, (low, high) if solution.qualities else _VARIANCE):
        message = (
            f"The approximation does not match the joint shape of {', '.join(evidence.block_names)}"
            f" (log p - log q has variance {variance:.2g}). {REFINE}"
        )
        yield Reason(verdict, evidence.block_names, message, check="misfit")
    if variance <= _VARIANCE[0]:
        return
    parts = solution.approximation.components()
    for quality, (weight, q) in zip(solution.qualities, parts, strict=False):
        if weight < 0.05 or not isinstance(q, Hierarchical) or q.conditional is None:
            continue
        misfit = quality.latent_misfit
        worst = np.argsort(-misfit)[: (misfit > _LATENT_MISFIT[0]).sum()]
        for verdict, coordinates in (
            (grade(quality.top_error, _TOP_ERROR), q.top_coordinates),
            (grade(misfit.max(initial=0), _LATENT_MISFIT), q.conditional.split.latent[worst]),
        ):
            if verdict:
                names = evidence.coordinate_names(coordinates)
                message = f"The shape of {', '.join(names)} is beyond the approximation. {REFINE}"
                yield Reason(verdict, names, message, check="misfit")
