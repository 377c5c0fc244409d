"""Whether a run of NUTS can be believed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Floats
from stanslr.sampling.mixing import Mixing

_MOST_NAMED = 5


@dataclass(frozen=True)
class Standard:
    """What a run must reach."""

    r_hat: float
    ess: float
    divergent_share: float


@dataclass(frozen=True)
class Fault:
    """One way in which a run falls short."""

    kind: str  # "divergent", "unmixed" or "short"
    parameters: tuple[str, ...]
    message: str


def find_faults(
    names: Sequence[str], mixing: Mixing, divergent_share: float, standard: Standard
) -> list[Fault]:
    faults = []
    if divergent_share > standard.divergent_share:
        faults.append(Fault("divergent", (), f"{divergent_share:.2%} of its transitions diverged"))
    if unmixed := _worst(names, mixing.r_hat, standard.r_hat):
        detail = f"R-hat up to {mixing.r_hat.max():.2f}"
        message = f"its chains disagree on {', '.join(unmixed)} ({detail})"
        faults.append(Fault("unmixed", unmixed, message))
    if short := _worst(names, -mixing.ess, -standard.ess):
        message = f"it has as few as {mixing.ess.min():.0f} effective draws of {', '.join(short)}"
        faults.append(Fault("short", short, message))
    return faults


def _worst(names: Sequence[str], badness: Floats, limit: float) -> tuple[str, ...]:
    order = np.argsort(-badness, kind="stable")[:_MOST_NAMED]
    return tuple(names[i] for i in order if badness[i] > limit)
