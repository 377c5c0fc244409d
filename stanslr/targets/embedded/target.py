"""A target on the embedded backend, whose fast builds are checked while they are in use."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from stanslr._arrays import Floats
from stanslr.errors import FitError, StanslrWarning
from stanslr.inputs.data import BoundData
from stanslr.inputs.program import Program
from stanslr.language import traits
from stanslr.language.cuts import GENERATED, first_failing, without_blocks
from stanslr.language.outline import read_outline
from stanslr.language.parser import parse
from stanslr.targets import messages
from stanslr.targets.embedded import check, outputs
from stanslr.targets.embedded.build import Builder
from stanslr.targets.embedded.refusals import (
    CANNOT_RUN,
    UNSUPPORTED,
    USE_COMPILED,
    describe,
    refusal,
)
from stanslr.targets.host import StanError
from stanslr.targets.instance import Density, Instance
from stanslr.targets.stan import StanTarget

_Result = TypeVar("_Result")

_RADII = (2.0, 0.3, 2.0, 1.0, 2.0, 3.0, 1.0, 2.0, 0.3, 0.1, 1e-3, 2.0, 2.0)
# Points of the first review, for straight code and for code that branches.
_POINTS = {False: 2, True: 8}
_GROWTH = 4  # a review is due each time that the use so far has grown by this factor
_FIRST_DUE = 16
# Coordinates. With more, the fast mode can search for minutes for terms to pool, and gain nothing.
_LARGEST_FAST = 2000
_SLOW_OUTPUTS = "outputs are interpreted; keep fewer, or use the compiled backend"


def checked_density(
    builder: Builder, mend: str = USE_COMPILED
) -> tuple[check.Checked[Density], Builder]:
    """The log density, not yet reviewed, and the builder that could make it."""
    code = without_blocks(builder.program.code, GENERATED)
    try:
        plain = builder.density(code, check.PLAIN)
    except StanError as error:
        if not UNSUPPORTED.search(str(error)):
            raise
        try:
            inlining = replace(builder, must_inline=True)
            plain, builder = inlining.density(code, check.PLAIN), inlining
        except StanError:
            raise refusal(builder, code, str(error), mend) from None
    tree = builder.program.tree.without(GENERATED)
    measure = check.slopes if traits.functions_drop_constants(tree) else check.densities
    is_fast = plain.dim <= _LARGEST_FAST
    make, builds = partial(builder.density, code), check.fastest_first(tree, fast_mode=is_fast)
    density = check.Checked(plain, check.PLAIN, make, builds, measure)
    density.prepare()
    return density, builder


def review_near_zero(density: check.Checked[Density], program: Program) -> None:
    plain = density.plain
    wanted = _POINTS[traits.branches_on_draws(program.tree.without(GENERATED))]
    rng, points, found = np.random.default_rng(0), [], 0
    # The rejected points stay: a build that pools terms must not lose their checks.
    for radius in _RADII:
        points.append(rng.uniform(-radius, radius, (1, plain.dim)))
        found += bool(np.isfinite(check.densities(plain, points[-1])).all())
        if found == wanted:
            break
    if found:
        density.review(np.concatenate(points))


class EmbeddedTarget(StanTarget):
    """Reviews come after fixed counts of points, so a seed still gives one result."""

    def __init__(self, builder: Builder, data: BoundData, threads: int) -> None:
        program = builder.program
        self._unreviewed, builder = checked_density(builder)
        self.builder, printed = builder, self._unreviewed.plain.model.printed
        own = [piece for piece in printed if not piece.startswith(b"stanli: ")]
        messages.show_printed(own, "transformed data")
        if branch := traits.branch_with_unsure_constants(program.tree.without(GENERATED)):
            warnings.warn(
                f"{program.locate(program.tree.line(branch))}: this branch on parameters "
                "is in or around a function that drops constants, by ~ or _lupdf. The embedded "
                "backend may keep some that Stan drops, which changes the posterior. There, "
                "write target += with _lpdf or _lpmf.",
                StanslrWarning,
                stacklevel=4,
            )
        # stanli runs every block for each draw, whichever are asked for, and the model as well.
        self._code = without_blocks(program.code, "model")
        self._writers: dict[str, check.Checked[Instance]] = {}
        self._bare: Instance | None = None
        self._explaining: Instance | None = None
        if _writes(self._code):
            self._code, writer, notice = outputs.runnable(builder, self._code)
            self._writers[self._code], described = writer, writer.plain
            if notice:
                warnings.warn(notice, StanslrWarning, stacklevel=4)
        else:
            described = self._writer_of_parameters()
        super().__init__(
            described,
            program=program,
            data=data,
            backend="embedded",
            threads=threads,
            seed=builder.seed,
        )
        self._outline = read_outline(self._code)
        # What runs for each level of output, or None where the parameters are all there is.
        has_transformed = parse(self._code).statements(outputs.TRANSFORMED)
        self._codes = (
            None,
            without_blocks(self._code, GENERATED) if has_transformed else None,
            self._code if _writes(self._code) else None,
        )
        self._used: dict[check.Checked[Any], int] = {}
        self._due: dict[check.Checked[Any], int] = {}

    @cached_property
    def density(self) -> check.Checked[Density]:
        """The first review waits for the first use, so that it falls under the fit's limits."""
        density = self._unreviewed
        review_near_zero(density, self.builder.program)
        self._due[density] = _FIRST_DUE if density.is_reviewed else 0
        return density

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        return self._reviewed(super().evaluate, points, lambda result: result[0])

    def log_density(self, points: Floats) -> Floats:
        return self._reviewed(super().log_density, points, lambda values: values)

    def _reviewed(
        self, call: Callable[[Floats], _Result], points: Floats, values: Callable[[_Result], Floats]
    ) -> _Result:
        self._density = self.density.instance
        result = call(points)
        if not self._moved(points, values(result)):
            return result
        self._density = self.density.instance
        self.n_evaluations -= len(points)
        return call(points)

    def _explainer(self) -> Instance:
        if self._explaining is None:
            code = without_blocks(self.builder.program.code, GENERATED)
            self._explaining = self.builder.instance(code, check.PLAIN)
        return self._explaining

    def _stop_if_fatal(self, reason: str, point: Floats, block: str | None = None) -> None:
        super()._stop_if_fatal(reason, point, block)
        if block is None and CANNOT_RUN.search(reason):
            raise FitError(
                f"{self.builder.program.label} is valid Stan, but at some points the embedded "
                f"backend cannot run it. {self._located(reason, point, None)} {USE_COMPILED}"
            )

    def _located(self, reason: str, point: Floats, block: str | None) -> str:
        """stanli gives no line. Shorter programs show which statement fails."""
        program = self.builder.program
        code = self._code if block == GENERATED else without_blocks(program.code, GENERATED)

        def fails(shorter: str) -> bool:
            try:
                build = self._writers[code].build if block == GENERATED else check.PLAIN
                instance = self.builder.instance(shorter, build)
            except StanError:
                return False
            if block != GENERATED:
                return self._failure(instance, point, np.empty(1), point.copy()) == reason
            row = np.empty((1, instance.width(True, True)))
            return bool(instance.constrain(point[np.newaxis], row, True, 0))

        blocks = [GENERATED] if block == GENERATED else [outputs.TRANSFORMED, "model"]
        return describe(program, code, first_failing(code, blocks, fails), reason)

    def _writer_of_parameters(self) -> Instance:
        if self._bare is None:
            bare = without_blocks(self._code, outputs.TRANSFORMED, GENERATED)
            self._bare = self.builder.instance(bare, check.PLAIN)
        return self._bare

    def _moved(self, points: Floats, values: Floats) -> bool:
        """Random points near zero show neither every branch, nor a term that is small there."""
        if not self._is_due(self.density, len(values)) or not np.isfinite(values).any():
            return False
        best = int(np.argmax(values))
        return self._review(self.density, self._accept(points)[best : best + 1], "log density")

    def _writer(self, level: int, points: Floats | None = None) -> Instance:
        code = self._codes[level]
        if points is None or code is None:
            return self._writer_of_parameters()
        if code not in self._writers:
            self._writers[code] = outputs.checked_outputs(self.builder, code)
        writer = self._writers[code]
        if self._is_due(writer, len(points)) and len(points):
            count = _POINTS[traits.branches_on_draws(parse(code))] // (1 + writer.is_reviewed)
            self._review(writer, points[:: -(-len(points) // count)], "outputs")
        self.slow_step = _SLOW_OUTPUTS if outputs.is_interpreted(writer) else None
        return writer.instance

    def _constrain(self, points: Floats, seed: int, level: int) -> Floats:
        try:
            return super()._constrain(points, seed, level)
        finally:
            self.slow_step = None

    def _is_due(self, checked: check.Checked[Any], count: int) -> bool:
        self._used[checked] = used = self._used.get(checked, 0) + count
        return used >= self._due.get(checked, 0)

    def _review(self, checked: check.Checked[Any], points: Floats, subject: str) -> bool:
        was_trusted = checked.is_reviewed
        self._due[checked] = _GROWTH * self._used[checked]
        changed = checked.review(points, check.SLACK if was_trusted else 1.0)
        if changed and was_trusted:
            warnings.warn(
                f"An optimization of the embedded backend changed the {subject} of "
                f"{self.builder.program.label} at some points, and is now off. Results so far may "
                'be wrong: fit this same Model again, or use backend="compiled".',
                StanslrWarning,
                stacklevel=5,
            )
        return changed


def _writes(code: str) -> bool:
    """Whether the program has outputs besides its parameters."""
    return any(map(parse(code).statements, (outputs.TRANSFORMED, GENERATED)))
