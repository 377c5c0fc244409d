"""A check of the embedded backend's loop optimizations against the program as written.

stanli 0.24 can fuse `for (k in 1:K) a[k] ~ normal(mu, 1)` into one statement although `mu` is a
vector. The density then fails everywhere, or is silently wrong if `mu` has K elements.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from stanslr._arrays import Floats
from stanslr.targets.abi import Instance

Switches = tuple[str, ...]

_ALL_OFF: Switches = ("STANLI_NO_PARTITION", "STANLI_NO_REROLL", "STANLI_NO_COLLAPSE")
_FASTEST_FIRST: tuple[Switches, ...] = ((), _ALL_OFF[:1], _ALL_OFF[1:2], _ALL_OFF[:2])
_RADII = (0.3, 0.3, 1e-3, *(2.0,) * 10)
_POINTS_COMPARED = 2
_ENVIRONMENT = threading.RLock()


@contextmanager
def switched(switches: Switches) -> Iterator[None]:
    """stanli reads its switches from the environment while it builds a model."""
    with _ENVIRONMENT:
        added = [name for name in switches if name not in os.environ]
        os.environ.update(dict.fromkeys(added, "1"))
        try:
            yield
        finally:
            for name in added:
                del os.environ[name]


def fastest_sound(build: Callable[[Switches], Instance]) -> tuple[Instance, Switches]:
    """The most optimized build that has the plain one's log density and gradient."""
    plain, rng = build(_ALL_OFF), np.random.default_rng(0)
    known: list[tuple[Floats, Floats]] = []
    for radius in _RADII:
        point = rng.uniform(-radius, radius, (1, plain.dim))
        if np.isfinite(truth := _evaluated(plain, point)).all():
            known.append((point, truth))
        if len(known) == _POINTS_COMPARED:
            break
    for switches in _FASTEST_FIRST if known else ():
        instance = build(switches)
        if all(_agree(_evaluated(instance, point), truth) for point, truth in known):
            return instance, switches
    return plain, _ALL_OFF


def _evaluated(instance: Instance, point: Floats) -> Floats:
    """The log density followed by the gradient; NaN where the program refuses."""
    value, gradient = np.empty(1), np.empty(point.shape)
    with instance.library.printing_to(None):
        (failed,) = instance.gradients(point, value, gradient)
    return np.append(np.nan if failed else value, gradient)


def _agree(found: Floats, truth: Floats) -> bool:
    rounding = 1e-9 * (1 + np.abs(truth).max())
    return bool((np.abs(found - truth) <= rounding + 1e-7 * np.abs(truth)).all())
