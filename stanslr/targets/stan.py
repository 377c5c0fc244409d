"""A Stan program with its data as a target, on either backend."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from functools import cached_property, partial
from itertools import chain
from typing import Any, NoReturn

import numpy as np

from stanslr._arrays import Bools, Floats, Ints
from stanslr.errors import InputError, StanslrWarning
from stanslr.inputs.data import BoundData
from stanslr.inputs.program import Program
from stanslr.inputs.values import element_name
from stanslr.language import traits
from stanslr.language.cuts import GENERATED
from stanslr.language.outline import read_outline
from stanslr.targets import inits, messages
from stanslr.targets.base import Target, Variable
from stanslr.targets.constants import drops_one_constant
from stanslr.targets.fatal import fatal_mend
from stanslr.targets.host import StanError
from stanslr.targets.instance import Density, Instance
from stanslr.targets.names import Run, read_runs

OUTPUT_BLOCKS = ("parameters", "transformed parameters", "generated quantities")
_DIFFERENCE_STEP = 6e-6  # the cube root of the precision, for a central difference
_FEWEST_UNTAPED = 6
_LARGEST_UNTAPED = 1e9
_MOST_SHOWN = 6  # parameters, in a message
_MIXING = {"log_mix", "log_sum_exp", "hmm_marginal"}


def _is_finite(point: Floats) -> bool:
    """What a program does with any other point is no fault of its own."""
    return bool(np.isfinite(point).all())


class StanTarget(Target):
    """One instance does all the work, unless a subclass has others for parts of it."""

    slow_step: str | None = None  # what it is doing now that a user could avoid, and how

    def __init__(
        self,
        instance: Instance,
        *,
        program: Program | None,
        data: BoundData,
        backend: str,
        threads: int,
        seed: int,
    ) -> None:
        self.program, self.data_json, self.backend = program, data.json, backend
        self.threads, self.seed = threads, seed
        self._instance, self._data = instance, data
        self._density: Density = instance
        self._outline = read_outline(program.code if program else "")
        self._outputs = read_runs(instance.names(True, True))
        self._widths = [instance.width(level > 0, level > 1) for level in range(3)]
        self._free = read_runs(instance.free_names())
        self.dim = sum(run.size for run in self._free.values())
        self.variables = tuple(
            Variable(name, self._outputs[name].shape, run.start, run.size)
            for name, run in self._free.items()
        )
        self._owes_print = program is None or self._outline.calls("print")
        self._has_fixed_constants = bool(
            backend == "compiled" and program and drops_one_constant(program.tree)
        )
        if program:
            blocks = "transformed parameters", "model"
            self.has_solver = traits.calls_solver(program.tree, *blocks)
            self.has_mixture = bool(_MIXING & traits.library_calls(program.tree, *blocks))
        self._rejected: Floats | None = None
        self._n_failed = 0
        self._warned = False

    def __reduce__(self) -> NoReturn:
        raise TypeError("A loaded Stan program cannot be pickled. Send its program and data.")

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """Variables of the parameters block that have columns."""
        return tuple(name for name, run in self._outputs.items() if run.start < self._widths[0])

    @cached_property
    def empty_variables(self) -> dict[str, tuple[int, ...]]:
        """Outputs of size zero, which have no column. An extent that is not known reads zero."""
        shapes = {
            declared.name: tuple(n or 0 for n in declared.shape(self._data.sizes))
            for declared in self._outline.declared(*OUTPUT_BLOCKS)
            if declared.name not in self._outputs
        }
        return {name: shape for name, shape in shapes.items() if 0 in shape}

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        points = self._accept(points)
        values, gradients = np.empty(len(points)), np.empty(points.shape)
        failed = self._run(self._density.gradients, points, values, gradients)
        if any(failed) or not (np.isfinite(values).all() and np.isfinite(gradients).all()):
            finite = np.isfinite(values) & np.isfinite(gradients).all(axis=1)
            gradients[self._reject(points, values, finite, failed)] = 0.0
        return values, gradients

    def log_density(self, points: Floats) -> Floats:
        points = self._accept(points)
        values = np.empty(len(points))
        failed = self._values_without_tape(points, values)
        if failed is None:
            failed = self._run(self._density.values, points, values)
        finite = np.isfinite(values)
        if any(failed) or not finite.all():
            self._reject(points, values, finite, failed)
        return values

    def _values_without_tape(self, points: Floats, values: Floats) -> list[int] | None:
        """Compiled Stan drops constants only by recording derivatives, at several times the cost.

        So keep the constants, and measure their sum at one point, where it is the same at all.
        """
        if not self._has_fixed_constants or len(points) < _FEWEST_UNTAPED:
            return None
        failed = self._run(partial(self._instance.values, propto=False), points, values)
        row, dropped = int(np.argmax(np.isfinite(values) & ~np.array(failed, bool))), np.empty(1)
        if failed[row] or self._run(self._instance.values, points[row : row + 1], dropped)[0]:
            return None
        constant = float(values[row]) - float(dropped[0])
        # At a far point the density dwarfs the constants, and rounding loses them.
        if not abs(values[row]) + abs(dropped[0]) < _LARGEST_UNTAPED:
            return None
        values -= constant
        return failed

    def hessian(self, point: Floats) -> Floats:
        """The dense Hessian; NaN where the density is not finite."""
        point = self._accept(point[np.newaxis])[0]
        if self.backend == "compiled":
            self.n_evaluations += 2 * self.dim + 1
            outputs = np.empty(1), np.empty(self.dim), np.empty((self.dim, self.dim))
            return self._second_order("log_density_hessian", point, *outputs)
        rows = self._differences(point, np.eye(self.dim))
        return (rows + rows.T) / 2

    def hessian_vector_product(self, point: Floats, vector: Floats) -> Floats:
        point, vector = self._accept(np.stack([point, vector]))
        if self.backend == "compiled":
            self.n_evaluations += 2
            outputs = np.empty(1), np.empty(self.dim)
            return self._second_order("log_density_hessian_vector_product", point, vector, *outputs)
        return self._differences(point, vector[np.newaxis]).ravel()

    def last_rejection(self) -> str | None:
        if self._rejected is None:
            return None
        value, gradient = np.empty(1), np.empty(self.dim)
        reason = self._failure(self._explainer(), self._rejected, value, gradient)
        if reason is None:
            reason = f"the log density is {value[0]}"
            if math.isfinite(value[0]) and self.dim:
                name = self.coordinate_name(int(np.argmin(np.isfinite(gradient))))
                reason = f"the gradient for {name} is not finite"
        return messages.with_suspects(reason, self._data)

    def coordinate_name(self, index: int) -> str:
        run = next(run for run in self._free.values() if index < run.start + run.size)
        offset, shape = int(index) - run.start, run.shape
        if run.is_tuple or run.is_complex or len(shape) < len(self._outputs[run.name].shape):
            return f"{run.name} (free parameter {offset + 1})"
        # Both backends list these names first index fastest, but store the values last index
        # fastest, except within a matrix.
        if len(shape) > 1 and self._is_matrix(run):
            *outer, column, row = np.unravel_index(offset, (*shape[:-2], shape[-1], shape[-2]))
            return element_name(run.name, (*outer, row, column))
        return element_name(run.name, np.unravel_index(offset, shape))

    def column_names(self, keep: Sequence[str] | None = None) -> tuple[str, ...]:
        return tuple(chain.from_iterable(run.columns for run in self._kept(keep)))

    def constrain(self, points: Floats, seed: int, keep: Sequence[str] | None = None) -> Floats:
        points, runs = self._accept(points), self._kept(keep)
        if not runs:
            return np.empty((len(points), 0))
        # Run no further than the last block that is wanted.
        level = sum(runs[-1].start >= width for width in self._widths[:2])
        out = self._constrain(points, seed, level)
        if sum(run.size for run in runs) == out.shape[1]:
            return out
        return np.concatenate([out[:, run.span] for run in runs], axis=1)

    def unconstrain(self, values: Mapping[str, Any], fallback: Floats) -> Floats:
        others = {*self._outputs, *self.empty_variables}
        point = self._accept(fallback[np.newaxis])[0]
        return inits.unconstrain(self._writer(0), values, point, others)

    def free_points(self, draws: Floats) -> Floats:
        """Unconstrained points for rows that begin with the parameters' columns."""
        rows = np.ascontiguousarray(draws[:, : self._widths[0]], dtype=np.float64)
        if rows.shape[1] != self._widths[0]:
            raise InputError(f"Draws must have the {self._widths[0]} columns of the parameters.")
        points = np.empty((len(rows), self.dim))
        instance = self._writer(0)
        points[np.array(instance.unconstrain(rows, points), dtype=bool)] = np.nan
        return points

    def _accept(self, points: Floats) -> Floats:
        """The library trusts the addresses that it is given, so the shape must be right."""
        points = np.ascontiguousarray(points, dtype=np.float64)
        if points.ndim != 2 or points.shape[1] != self.dim:
            raise InputError(f"Points must have shape (n, {self.dim}), not {points.shape}.")
        return points

    def _run(self, call: Callable[..., list[int]], *arrays: Floats) -> list[int]:
        n = len(arrays[0])
        self.n_evaluations += n
        if self._owes_print and n:
            self._owes_print = False
            printed = self._density.printed_at(arrays[0][0])
            messages.show_printed(printed, "the program at its first point")
        return call(*arrays)

    def _reject(self, points: Floats, values: Floats, finite: Bools, failed: list[int]) -> Ints:
        rows = np.flatnonzero(~finite | np.array(failed, dtype=bool))
        values[rows] = -np.inf
        self._rejected = points[rows[-1]].copy()
        raised = np.flatnonzero(failed)
        self._n_failed += len(rows)
        # An error that no parameter has a part in would have left no point standing.
        if self._statements_vary or self._n_failed >= self.n_evaluations:
            for point in filter(_is_finite, points[raised]):
                if reason := self._failure(self._explainer(), point, np.empty(1), point.copy()):
                    self._stop_if_fatal(reason, point)
        return rows

    @cached_property
    def _statements_vary(self) -> bool:
        return self.program is None or traits.branches_on_draws(
            self.program.tree.without(GENERATED)
        )

    def _failure(
        self, instance: Instance, point: Floats, value: Floats, gradient: Floats
    ) -> str | None:
        """The program's message at this point, or None with `value` and `gradient` filled."""
        try:
            instance.call("log_density_gradient", True, True, point, value, gradient)
        except StanError as error:
            return messages.plain(self.program, str(error))
        return None

    def _stop_if_fatal(self, reason: str, point: Floats, block: str | None = None) -> None:
        """To take such an error for a rejection would cut off a part of the posterior."""
        if (mend := fatal_mend(self.program.code if self.program else "", reason)) is None:
            return
        shown = np.empty((1, self._widths[0]))
        failed = self._writer(0).constrain(point[np.newaxis], shown, False, None)
        values = zip(self.column_names(self.parameter_names)[:_MOST_SHOWN], shown[0], strict=False)
        where = ", ".join(f"{name} = {value:.4g}" for name, value in values if not failed)
        raise InputError(
            f"{self.program.label if self.program else 'The program'} has an error that stops "
            f"Stan{f', in its {block} block' if block else ''}: "
            f"{self._located(reason, point, block).rstrip('.')}. "
            + f"It was met at {where}{', ...' * (shown.size > _MOST_SHOWN)}. " * bool(where)
            + mend
        )

    def _located(self, reason: str, point: Floats, block: str | None) -> str:
        """The reason with its line, which compiled Stan gives already."""
        return reason

    def _second_order(self, name: str, *arrays: Floats) -> Floats:
        """The last array, which the call fills. Its log density is unreliable, and dropped."""
        try:
            self._instance.call(name, True, True, *arrays)
        except StanError:
            arrays[-1][...] = np.nan
        return arrays[-1]

    def _differences(self, point: Floats, directions: Floats) -> Floats:
        reach = (np.abs(directions) / np.maximum(np.abs(point), 1)).max(axis=1, initial=1e-300)
        steps = _DIFFERENCE_STEP / reach[:, np.newaxis]
        ahead, forward = self.evaluate(point + steps * directions)
        behind, backward = self.evaluate(point - steps * directions)
        slopes: Floats = (forward - backward) / (2 * steps)
        slopes[~np.isfinite(ahead + behind)] = np.nan
        return slopes

    def _is_matrix(self, free: Run) -> bool:
        for declared in self._outline.declared("parameters"):
            if declared.name == free.name:
                return declared.is_matrix
        # Without the source, see whether the second coordinate moves the second row.
        output = self._outputs[free.name]
        if min(free.shape[-2:]) == 1:
            return False
        points = np.full((2, self.dim), 0.5)
        points[1, free.start + 1] = 1.0
        before, after = self.constrain(points, 0, [free.name])
        moved = (before != after).reshape(output.shape, order="F").reshape(-1, *output.shape[-2:])
        return bool(moved[0, 1, 0])

    def _kept(self, keep: Sequence[str] | None) -> list[Run]:
        if keep is None:
            return list(self._outputs.values())
        names = [keep] if isinstance(keep, str) else keep
        for name in names:
            if name not in self._outputs and name not in self.empty_variables:
                close = get_close_matches(str(name), self._outputs) or list(self._outputs)[:20]
                raise InputError(f"The program has no variable {name!r}. Try: {', '.join(close)}.")
        return [run for name, run in self._outputs.items() if name in names]

    def _explainer(self) -> Instance:
        """What gives the program's message for a point that fails."""
        return self._instance

    def _writer(self, level: int, points: Floats | None = None) -> Instance:
        """What computes the first `level` + 1 blocks of outputs, at these points."""
        return self._instance

    def _constrain(self, points: Floats, seed: int, level: int) -> Floats:
        """Outputs of the first `level` + 1 blocks; NaN for those of a block that fails."""
        instance = self._writer(level, points)
        out = np.empty((len(points), self._widths[level]))
        said = instance.constrain(points, out, level > 0, seed if level == 2 else None)
        reasons = {row: messages.plain(self.program, message) for row, message in said.items()}
        if failed := list(reasons):
            out[failed] = np.nan
            if level > 0:
                earlier = self._constrain(points[failed], seed, level - 1)
                out[failed, : earlier.shape[1]] = earlier
            for row, reason in reasons.items():
                if _is_finite(points[row]):
                    self._stop_if_fatal(reason, points[row], OUTPUT_BLOCKS[level])
            self._warn_once(
                f"The {OUTPUT_BLOCKS[level]} block failed on some draws, and its variables are "
                f"NaN there; the rest of each draw is kept. {reasons[failed[0]]}"
            )
        return out

    def _warn_once(self, message: str) -> None:
        if not self._warned:
            self._warned = True
            warnings.warn(message, StanslrWarning, stacklevel=4)
