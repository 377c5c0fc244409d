"""Stan's NUTS, as stanli runs it, on the build of a program that has passed the checks."""

import os
import pickle
import sys
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.errors import FitError, InputError
from stanslr.language.cuts import GENERATED, without_blocks
from stanslr.language.supply.stochastic import stochastic_parameters
from stanslr.targets import messages
from stanslr.targets.embedded.build import Builder
from stanslr.targets.embedded.check import PLAIN, SLACK, matches
from stanslr.targets.embedded.runtime import library
from stanslr.targets.embedded.stochastic import StochasticInstance
from stanslr.targets.embedded.target import EmbeddedTarget, checked_density, review_near_zero
from stanslr.targets.host import StanError
from stanslr.targets.hosted import Hosted
from stanslr.targets.stan import StanTarget

_DRAWS_REVIEWED = 8


@dataclass(frozen=True)
class NutsRun:
    """Draws after warm-up, and the sampler's record of them."""

    column_names: tuple[str, ...]
    draws: Floats  # chains by draws by columns, constrained
    log_density: Floats  # chains by draws
    divergences: Ints  # a chain
    max_depth_hits: Ints  # a chain
    inv_metric: Floats  # a chain, as adapted
    step_size: Floats  # a chain
    n_gradients: int  # warm-up included


def sample_nuts(
    target: StanTarget,
    *,
    seed: int,
    chains: int = 4,
    warmup: int = 1000,
    draws: int = 1000,
    inits: Floats | None = None,
    inv_metric: Floats | None = None,
    step_size: float | None = None,
    adapt: bool = True,
    delta: float = 0.8,
    max_depth: int = 10,
    thin: int = 1,
    threads: int = 1,
) -> NutsRun:
    """Stan's NUTS on the target's program and data, whichever backend loaded them.

    `inits` are unconstrained, one row a chain. `inv_metric` is a vector or a dense matrix.
    """
    import stanli

    program = target.program
    if program is None:
        raise InputError("NUTS needs the program's source. Load the model from its .stan file.")
    if isinstance(target, EmbeddedTarget):
        density, builder = target.density, target.builder
    else:
        builder = Builder(program, target.data_json, target.seed)
        try:
            density, builder = checked_density(builder, mend="Install CmdStan to run NUTS on it.")
        except StanError as error:
            raise FitError(f"NUTS failed: {messages.plain(program, str(error))}") from None
        review_near_zero(density, program)

    options = {
        "chains": chains,
        "seed": seed % 2**32,
        "warmup": warmup,
        "samples": draws,
        "thin": thin,
        "save_warmup": True,
        "delta": delta,
        "max_depth": max_depth,
        "inits": inits,
        "metric": "dense_e" if inv_metric is not None and inv_metric.ndim == 2 else "diag_e",
        "inv_metric": inv_metric,
        "step_size": step_size,
        "adapt_engaged": adapt,
        "parallel_chains": threads,
        "refresh": 0,
    }

    def run() -> Any:
        build = density.build
        form = builder.translate(without_blocks(program.code, GENERATED), build)
        model = {
            "mir": form,
            "data": target.data_json,
            "seed": target.seed,
            "fast_math": build.fast,
        }
        paths = [os.path.abspath(path) for path in sys.path]
        sampler = Hosted(library(), lambda: (build.environment, "nuts", paths, model))
        return pickle.loads(sampler.call("sample", pickle.dumps(options)).result)

    columns: Ints | slice = slice(None)
    if stochastic_parameters(program.code):
        instance = cast(
            StochasticInstance,
            builder.instance(without_blocks(program.code, "model", GENERATED), PLAIN),
        )
        columns = instance.columns(transformed=True, generated=False)
    try:
        fit = run()
        # The chains may have gone where no check has been.
        while (reached := _some_points(target, fit.draws()[..., columns])).size and density.review(
            reached, SLACK
        ):
            fit = run()
    except RuntimeError as error:
        raise FitError(f"NUTS failed: {messages.plain(program, str(error))}") from None
    skipped = -(-warmup // thin)
    stats = dict(zip(stanli.SAMPLER_COLUMNS, np.moveaxis(fit.sampler_stats, 2, 0), strict=True))
    return NutsRun(
        column_names=target.column_names(),
        draws=_with_outputs(target, fit.draws()[:, skipped:, columns], seed),
        log_density=stats["lp__"][:, skipped:],
        divergences=fit.divergences,
        max_depth_hits=fit.max_treedepth_hits,
        inv_metric=np.array(fit.inv_metric),
        step_size=fit.step_size,
        n_gradients=int(thin * (stats["n_leapfrog__"] + 1).sum()),
    )


def _some_points(target: StanTarget, draws: Floats) -> Floats:
    """Unconstrained, from the later half of the chains."""
    rows = np.concatenate(draws[:, draws.shape[1] // 2 :])
    points = target.free_points(rows[:: max(len(rows) // _DRAWS_REVIEWED, 1)])
    finite: Floats = points[np.isfinite(points).all(axis=1)]
    return finite


def _with_outputs(target: StanTarget, draws: Floats, seed: int) -> Floats:
    """The sampler's own outputs are unchecked, and a failure among them would lose the draw."""
    width, kept = len(target.column_names()), len(target.column_names(target.parameter_names))
    if width == kept:
        return draws
    rows = np.concatenate(draws)
    points = target.free_points(rows)
    whole = target.constrain(points, seed)
    # A draw that has been rounded onto a bound has no point, and only the sampler knows the rest.
    sound = np.isfinite(points).all(axis=1)
    if matches(rows[sound], whole[sound, : rows.shape[1]], SLACK).all():
        kept = rows.shape[1]
    whole[:, :kept] = rows[:, :kept]
    return whole.reshape(*draws.shape[:2], width)
