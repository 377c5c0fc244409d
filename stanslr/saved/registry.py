"""Every kind of q that a saved fit can hold."""

from stanslr.approximation.base import Approximation, State
from stanslr.approximation.empty import Empty
from stanslr.approximation.mapped import Mapped
from stanslr.approximation.mirrored import Mirrored
from stanslr.approximation.mixture import Mixture
from stanslr.errors import InputError
from stanslr.paper.blocks import BlockApproximation
from stanslr.saved.laplace.hierarchical import Hierarchical
from stanslr.targets.base import Target


class _LaplaceModes(Mixture):
    kind = "mixture"
    part_type = Hierarchical


_KINDS: dict[str, type[Approximation]] = {
    cls.kind: cls
    for cls in (BlockApproximation, Hierarchical, Mapped, Mixture, Mirrored, Empty, _LaplaceModes)
}


def restore(kind: str, state: State, target: Target) -> Approximation:
    if kind not in _KINDS:
        raise InputError(f"This fit holds an unknown kind of q, {kind!r}. Upgrade stanslr.")
    return _KINDS[kind].restore(state, target)
