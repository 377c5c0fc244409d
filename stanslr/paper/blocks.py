"""The paper's q(x) = ∏ q(xᵢ | parents), with an exponential family for each block."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from stanslr._arrays import Bools, Floats, Ints
from stanslr.approximation.base import Approximation, State
from stanslr.paper.blocks_conditional import Conditional
from stanslr.paper.families.noise import Noise
from stanslr.paper.forms import BlockForm
from stanslr.paper.forms_support import Space
from stanslr.paper.linalg.layout import Layout
from stanslr.targets.base import Target
from stanslr.targets.custom import PythonTarget

_BATCH_NUMBERS = 2_000_000


@dataclass
class Draws:
    """Points of q, and the conditionals that they came from."""

    points: Floats
    naturals: list[Floats]
    kept: list[Floats]
    log_q: Floats  # draws by blocks

    def take(self, rows: Ints | Bools) -> "Draws":
        naturals, kept = [n[rows] for n in self.naturals], [k[rows] for k in self.kept]
        return Draws(self.points[rows], naturals, kept, self.log_q[rows])


class BlockModel:
    """The blocks, parents first, as a function of one flat η."""

    def __init__(
        self, target: Target, forms: Sequence[BlockForm], anchor: Floats, scale: Floats
    ) -> None:
        self.target, self.forms, self.anchor, self.scale = target, list(forms), anchor, scale
        prior = target.without_batches() if isinstance(target, PythonTarget) else target
        by_name: dict[str, Conditional] = {}
        for form in forms:
            by_name[form.name] = Conditional(form, prior, anchor, scale, by_name)
        self.blocks = list(by_name.values())
        self._ends = np.cumsum([math.prod(block.eta_shape) for block in self.blocks])

    @property
    def is_hierarchical(self) -> bool:
        return any(form.conditions_on for form in self.forms)

    def children(self, index: int) -> list[int]:
        name = self.forms[index].name
        return [i for i, form in enumerate(self.forms) if name in form.conditions_on]

    def split(self, eta: Floats) -> list[Floats]:
        """Views of each block's η."""
        parts = zip(np.split(eta, self._ends[:-1]), self.blocks, strict=True)
        return [part.reshape(block.eta_shape) for part, block in parts]

    def zeros(self) -> Floats:
        return np.zeros(self._ends[-1])

    def draw(self, eta: Floats, noises: Sequence[Noise], n: int) -> Draws:
        """n draws, with a source of noise for each block."""
        draws = Draws(np.tile(self.anchor, (n, 1)), [], [], np.empty((n, len(self.blocks))))
        for index, (block, own) in enumerate(zip(self.blocks, self.split(eta), strict=True)):
            natural, kept = block.natural(own, draws.points)
            draws.naturals.append(natural)
            draws.kept.append(kept)
            self._draw_block(index, draws, noises[index])
        return draws

    def redraw(self, eta: Floats, draws: Draws, index: int, noise: Noise) -> None:
        """Draw one block and its descendants again, in place, with all else held."""
        stale = set(self.children(index))
        self._draw_block(index, draws, noise)
        for later, own in enumerate(self.split(eta)):
            if later in stale:
                natural, kept = self.blocks[later].natural(own, draws.points)
                draws.naturals[later], draws.kept[later] = natural, kept
                self._draw_block(later, draws, noise)
                stale.update(self.children(later))

    def _draw_block(self, index: int, draws: Draws, noise: Noise) -> None:
        block, natural = self.blocks[index], draws.naturals[index]
        block.place(draws.points, block.family.draw(natural, noise))
        draws.log_q[:, index] = block.log_density(natural, draws.points)


class BlockApproximation(Approximation):
    """A block model at its fitted η."""

    kind = "blocks"

    def __init__(self, model: BlockModel, eta: Floats) -> None:
        self.model, self.eta = model, eta
        self._batch = max(_BATCH_NUMBERS // len(eta), 1)

    @np.errstate(all="ignore")
    def draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        points, log_q = np.empty((n, self.model.target.dim)), np.empty(n)
        noises = [Noise(rng)] * len(self.model.blocks)
        for first in range(0, n, self._batch):
            rows = slice(first, min(first + self._batch, n))
            draws = self.model.draw(self.eta, noises, rows.stop - first)
            points[rows], log_q[rows] = draws.points, draws.log_q.sum(axis=1)
        return points, np.where(np.isfinite(log_q), log_q, np.nan)

    @np.errstate(all="ignore")
    def log_density(self, points: Floats) -> Floats:
        log_q = np.zeros(len(points))
        for first in range(0, len(points), self._batch):
            rows = slice(first, first + self._batch)
            for block, own in zip(self.model.blocks, self.model.split(self.eta), strict=True):
                log_q[rows] += block.log_density(block.natural(own, points[rows])[0], points[rows])
        return log_q

    def state(self) -> State:
        model = self.model
        forms = [
            {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(form).items()}
            for form in model.forms
        ]
        return {"forms": forms, "anchor": model.anchor, "scale": model.scale, "eta": self.eta}

    @classmethod
    def restore(cls, state: State, target: Target) -> Self:
        forms = [_restore_form(form) for form in state["forms"]]
        return cls(BlockModel(target, forms, state["anchor"], state["scale"]), state["eta"])


def _restore_form(saved: dict[str, Any]) -> BlockForm:
    layout = saved["space"]["layout"]
    space = Space(**{**saved["space"], "layout": layout and Layout(**layout)})
    fields: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in saved.items()}
    return BlockForm(**{**fields, "space": space})
