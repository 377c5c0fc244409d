"""Several modes, which the search can find and no draw or chain can rule out."""

import numpy as np

from stanslr._arrays import Floats
from stanslr.diagnostics.assessment import Reason, Verdict
from stanslr.targets.base import Target


def several_modes(target: Target, apart: Floats, weights: Floats | None) -> Reason:
    """`apart` is each coordinate's range over the modes, in sd. No weights: some are left out."""
    names = _most_apart(target, apart)
    verdict: Verdict = "unreliable"
    seen = "More modes were found than the draws cover."
    if weights is not None:
        listed = ", ".join(f"{weight:.0%}" for weight in weights)
        verdict, seen = (
            "approximate",
            f"The draws cover modes of weight {listed}; there may be others.",
        )
    message = (
        f"The posterior has several modes, which differ most in {', '.join(names)}. {seen} "
        "If one is not meant, rule it out by a bound, an ordering or a tighter prior."
    )
    return Reason(verdict, names, message, lasting=True, check="modes")


def relabelled_modes(target: Target, apart: Floats) -> Reason:
    names = _most_apart(target, apart)
    message = (
        f"The posterior has several modes that differ only by their labels, as in "
        f"{', '.join(names)}. The draws hold one labelling, so whatever does not depend on the "
        "labels is right. To make that labelling the model's own, order a parameter."
    )
    return Reason("approximate", names, message, lasting=True, check="modes")


def unconfirmed_mode(target: Target, apart: Floats) -> Reason:
    names = _most_apart(target, apart)
    message = (
        f"The density has many local peaks, which differ most in {', '.join(names)}. The search "
        "reached the best only once, so a better one may have been missed. Give inits near the "
        "answer that you expect, tighten the priors, or compare fits with other seeds."
    )
    return Reason("approximate", names, message, lasting=True, check="modes")


def _most_apart(target: Target, apart: Floats) -> tuple[str, ...]:
    order = np.argsort(-apart, kind="stable")[:3]
    return tuple(target.coordinate_name(int(i)) for i in order if apart[i] >= apart.max() / 3)
