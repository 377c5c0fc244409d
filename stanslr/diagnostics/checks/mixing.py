"""Whether the chains' own draws can be believed."""

from collections.abc import Iterator, Sequence

import numpy as np

from stanslr._arrays import Floats
from stanslr.diagnostics import limits
from stanslr.diagnostics.assessment import Reason
from stanslr.sampling.health import Health


def check_failures(share: float) -> Iterator[Reason]:
    if verdict := limits.grade(share, limits.FAILED_SHARE):
        message = (
            f"{share:.2%} of the chains' transitions diverged even with the shortest steps, so "
            "they may miss a narrow region. Try a non-centred form, or tighter priors."
        )
        yield Reason(verdict, (), message, check="refinement")


def check_mixing(health: Health) -> Iterator[Reason]:
    yield from check_failures(health.failed_share)
    r_hat, ess = health.mixing.r_hat, health.mixing.ess
    if verdict := limits.grade(r_hat.max(), limits.R_HAT):
        names = _worst(health.names, r_hat, limits.R_HAT[0])
        message = (
            f"The chains disagree on {', '.join(names)} (R-hat up to {r_hat.max():.2f}). "
            "Look for several modes, or for parameters that the data do not identify."
        )
        yield Reason(verdict, names, message, check="refinement")
    if verdict := limits.grade(-ess.min(), (-limits.LEAST_ESS[0], -limits.LEAST_ESS[1])):
        names = _worst(health.names, -ess, -limits.LEAST_ESS[0])
        message = (
            f"The chains have as few as {ess.min():.0f} effective draws of {', '.join(names)}. "
            "Raise max_evaluations, or run a long NUTS from create_inits() and inv_metric()."
        )
        yield Reason(verdict, names, message, check="refinement")


def describe_mixing(health: Health) -> str:
    return (
        f"ESS at least {health.mixing.ess.min():,.0f}, "
        f"R-hat at most {health.mixing.r_hat.max():.3f} and {health.failed_share:.2%} divergent"
    )


def _worst(names: Sequence[str], badness: Floats, limit: float) -> tuple[str, ...]:
    order = np.argsort(-badness, kind="stable")[: limits.MOST_NAMED]
    return tuple(names[i] for i in order if badness[i] > limit)
