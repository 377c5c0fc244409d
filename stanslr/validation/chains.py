"""The draws of a NUTS run, whoever ran it, and whether they can be believed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.validation.mixing import Mixing

_MOST_NAMED = 5
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Chains:
    """Draws after warm-up, and what they cost. A cost that the source does not give is None."""

    sampler: str
    names: tuple[str, ...]
    draws: Floats  # by chain, iteration and column
    divergent_share: float
    n_gradients: int | None
    cpu_seconds: float | None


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


def moving_columns(draws: Floats) -> Ints:
    """The columns that are not fixed by their type, as a Cholesky factor's zeros are."""
    rows = draws.reshape(-1, draws.shape[-1])
    return np.flatnonzero(~(np.ptp(rows, axis=0) <= _ROUNDING * np.abs(rows[0])))
