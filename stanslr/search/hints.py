"""A start far from zero, from the priors, the numbers at hand and what the rejections say.

The program stops at its first failed check, so a rejection that is new counts as progress.
"""

import itertools
import json
import re
from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np

from stanslr._arrays import Floats
from stanslr.errors import InputError
from stanslr.inputs.program import Program
from stanslr.language import read_declarations
from stanslr.language.declared import Declaration
from stanslr.targets.base import Variable
from stanslr.targets.rejections import Rejection
from stanslr.targets.stan import StanTarget

_MOST_TRIES = 3000
_MOST_LANDMARKS = 40  # from the source, and as many from the data
_MOST_SHIFTS, _LONGEST_SHIFT = 50, 1e8
_SMALL = 10  # a larger variable is shifted only as a whole
_FAR = 25.0  # on the unconstrained scale, where a bounded value has all but reached its bound
_PLAIN_TYPES = ("real", "vector", "row_vector", "matrix")
_HAS_LOCATION = re.compile(r".*normal|cauchy|logistic|.*double_exponential|gumbel|student_t")


def follow_hints(
    target: StanTarget, program: Program, start: Floats, fixed: Collection[str]
) -> Floats | None:
    """A point that the program accepts, with the `fixed` variables as they are in `start`."""
    rejection = _rejection(target, start)
    if rejection is None:
        return start
    search = _Search(target, program, fixed)
    seen, pending = {rejection.check}, search.moves(start, rejection)
    for _ in range(_MOST_TRIES):
        if (point := next(pending, None)) is None:
            break
        if (rejection := _rejection(target, point)) is None:
            return point
        if rejection.check not in seen:
            seen.add(rejection.check)
            pending = itertools.chain(search.moves(point, rejection), pending)
    return None


def _rejection(target: StanTarget, point: Floats) -> Rejection | None:
    if np.isfinite(target.evaluate_one(point)[0]):
        return None
    return Rejection.read(target.last_rejection() or "")


class _Search:
    def __init__(self, target: StanTarget, program: Program, fixed: Collection[str]) -> None:
        self.target, self.declared = target, read_declarations(program.code)
        self.free = [v for v in target.variables if v.size and v.name not in fixed]
        alone = [v.start + i for v in self.free if 1 < v.size <= _SMALL for i in range(v.size)]
        self.runs = [*(slice(i, i + 1) for i in alone), *(v.coordinates for v in self.free)]
        self.arrays = list(_data_arrays(target.data_json))
        literals = [float(n.text) for n in program.tree.nodes if _is_real(n.kind, n.text)]
        summaries = [x for a in self.arrays for x in (a.min(), a.mean(), a.max())]
        self.numbers = [*_largest(literals), *_largest(summaries)]

    def moves(self, point: Floats, rejection: Rejection) -> Iterator[Floats]:
        """Points to try next, the best informed first."""
        if rejection.miss is not None:
            by_secant = self._solved(point, self.runs, rejection.miss)
            yield from itertools.islice(by_secant, _MOST_TRIES // 6)
        at_priors = point
        for variable in self.free:
            if (centre := _prior_centre(self.declared.get(variable.name))) is not None:
                at_priors = self._with(at_priors, variable, centre)
                yield at_priors
        for variable in self.free:
            alike = [a for a in self.arrays if a.ndim and a.shape == variable.shape][:6]
            for first, second in itertools.combinations_with_replacement(alike, 2):
                yield self._with(point, variable, (first + second) / 2)
        for value in _landmarks([*rejection.numbers, *self.numbers]):
            for variable in self.free:
                if (moved := self._with(point, variable, value)) is not point:
                    yield moved

    def _solved(self, point: Floats, runs: list[slice], miss: float) -> Iterator[Floats]:
        """Shift each run of coordinates in turn, until the quantity in the message is allowed."""
        for index, run in enumerate(runs):
            for step, (moved, now) in enumerate(self._shifts(point, run, miss)):
                yield moved
                if step == 1 and now is not None and now != miss:
                    # This check may be passed, and a later one fail in the very same words.
                    yield from self._solved(moved, runs[index + 1 :], now)

    def _shifts(
        self, point: Floats, run: slice, miss: float
    ) -> Iterator[tuple[Floats, float | None]]:
        """Points and their misses: by the secant rule, and by halving once it has overshot."""
        short, shift, beyond = 0.0, 0.5, None
        for _ in range(_MOST_SHIFTS):
            moved = point.copy()
            moved[run] += shift
            rejection = _rejection(self.target, moved)
            now = rejection.miss if rejection else None
            yield moved, now
            if now is None or abs(shift) > _LONGEST_SHIFT:
                return
            if now * miss < 0:
                beyond, step = shift, 0.0
            else:
                # Messages hold six digits, so where nothing has changed, look much further.
                step = 1000 * shift if now == miss else now * (shift - short) / (miss - now)
                short, miss = shift, now
            shift = shift + step if beyond is None else (short + beyond) / 2

    def _with(self, point: Floats, variable: Variable, value: Floats | float) -> Floats:
        """The point with this value; itself where the declaration forbids that."""
        declared = self.declared.get(variable.name)
        if declared is None or declared.stan_type not in _PLAIN_TYPES:
            return point
        values = np.broadcast_to(value, variable.shape)
        if declared.lower is not None or declared.upper is not None:
            ends = np.stack([point, point])
            ends[:, variable.coordinates] = [[-_FAR], [_FAR]]
            reach = self.target.constrain(ends, 0, [variable.name])
            if not (np.prod(np.sign(reach - values.ravel("F")), axis=0) < 0).all():
                return point
        with suppress(InputError):
            return self.target.unconstrain({variable.name: values}, point)
        return point


def _prior_centre(declared: Declaration | None) -> float | None:
    for prior in declared.priors if declared else ():
        name, arguments = prior.distribution, prior.arguments[prior.distribution == "student_t" :]
        first, second, *_ = (*arguments, None, None)
        if first is not None and _HAS_LOCATION.fullmatch(name):
            return float(np.exp(min(first, 700))) if name == "lognormal" else first
        if first and second and name in ("gamma", "inv_gamma"):
            return first / second if name == "gamma" else second / first
    return None


def _data_arrays(data_json: str) -> Iterator[Floats]:
    for value in json.loads(data_json).values():
        with suppress(TypeError, ValueError):  # tuples
            array = np.asarray(value, float)
            if array.size and np.isfinite(array).all():
                yield array


def _is_real(kind: str, text: str) -> bool:
    return kind == "number" and not text.endswith("i") and len(text) < 300


def _largest(numbers: list[float]) -> list[float]:
    """Those near zero have been covered by the random starts."""
    return sorted(set(numbers), key=abs)[-_MOST_LANDMARKS:]


def _landmarks(numbers: list[float]) -> list[float]:
    """Each number with either sign, and a point in every gap, since a number is often an edge."""
    edges = np.unique([x for n in numbers if abs(n) < 1e300 for x in (n, -n, 0.0)])
    gaps = (edges[1:] + edges[:-1]) / 2
    beyond = 1.1 * edges[[0, -1]] if len(edges) else edges
    found = np.concatenate([gaps, beyond, edges])
    return [*found[found > 0].tolist(), *found[found < 0].tolist()]
