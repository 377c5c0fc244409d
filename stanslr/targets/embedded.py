"""The embedded backend: the only module that imports stanli."""

import json
import re
import warnings
from contextlib import ExitStack
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.errors import FitError, InputError, StanslrWarning
from stanslr.language.outline import read_outline
from stanslr.language.supply import supplied
from stanslr.targets import messages
from stanslr.targets.abi import Instance, Library, StanError, open_library
from stanslr.targets.data import BoundData
from stanslr.targets.embedded_check import Switches, fastest_sound, switched
from stanslr.targets.program import Program
from stanslr.targets.stan import OUTPUT_BLOCKS, StanTarget

_USE_COMPILED = 'Use backend="compiled", which needs BridgeStan\'s sources and a C++ compiler.'
_UNSUPPORTED = re.compile(
    r"unsupported|not supported|not implemented|unknown function|MIR interpreter"
    r"|runtime-control|nesting exceeds|recursion too deep|an op holds|must be int data"
)
_PLAIN_WORDS = {"sized type STuple": "tuple type", "sized type SComplex": "complex type"}
_PROBE_FAILURE = re.compile(r"failed at every probe point \((.*)\), so", re.DOTALL)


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


def check_syntax(program: Program) -> None:
    _translate(program, program.code)


def load_embedded(program: Program, data: BoundData, threads: int, seed: int) -> StanTarget:
    _check_extents(program, data, seed)
    instance, switches, printed = _checked_instance(program, program.code, data.json, seed)
    notes = "".join(piece for piece in printed if piece.startswith("stanli: "))
    messages.show_printed([p for p in printed if not p.startswith("stanli: ")], "transformed data")

    def instance_before(block: str) -> Instance:
        # stanli runs every block for each draw, whichever are asked for.
        code = _code_before(program, block)
        if code == program.code:
            return instance
        return _instantiate(program, code, data.json, seed, [], switches)

    if failure := _PROBE_FAILURE.search(notes):
        # stanli would go on without the transformed parameters too.
        instance = instance_before(OUTPUT_BLOCKS[2])
        warnings.warn(
            f"The embedded backend cannot run the generated quantities of {program.label} "
            f"({messages.plain(program, failure[1])}), so they are left out. {_USE_COMPILED}",
            StanslrWarning,
            stacklevel=3,
        )
    return StanTarget(
        instance,
        program=program,
        data=data,
        backend="embedded",
        threads=threads if instance.library.thread_safe else 1,
        seed=seed,
        instance_before=instance_before,
    )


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
    code = _code_before(program, OUTPUT_BLOCKS[2])
    switches = _checked_instance(program, code, target.data_json, target.seed)[1]
    prints = read_outline(program.code).calls("print")
    try:
        with warnings.catch_warnings(), ExitStack() as quiet:
            warnings.simplefilter("ignore", RuntimeWarning)  # stanli's notes on its own speed
            with switched(switches):
                if prints:
                    quiet.enter_context(_library().printing_to(None))
                mir = _translate(program, code)
                model = stanli.Model(mir=mir, data=target.data_json, seed=target.seed)
            # stanli would draw the transformed data again from the run's seed.
            model._prepare_run = lambda *_: None
            fit = model.sample(
                chains=chains,
                seed=seed % 2**32,
                warmup=warmup,
                samples=draws,
                thin=thin,
                save_warmup=True,
                delta=delta,
                max_depth=max_depth,
                inits=inits,
                metric="dense_e" if inv_metric is not None and inv_metric.ndim == 2 else "diag_e",
                inv_metric=inv_metric,
                step_size=step_size,
                adapt_engaged=adapt,
                parallel_chains=threads,
                refresh=0,
            )
    except RuntimeError as error:
        if _UNSUPPORTED.search(str(error)):
            raise _cannot_run(program, str(error), "Install CmdStan to run NUTS on it.") from None
        raise FitError(f"NUTS failed: {messages.plain(program, str(error))}") from None
    skipped = -(-warmup // thin)
    stats = dict(zip(stanli.SAMPLER_COLUMNS, np.moveaxis(fit.sampler_stats, 2, 0), strict=True))
    return NutsRun(
        column_names=target.column_names(),
        draws=_with_generated(target, fit.draws()[:, skipped:], seed),
        log_density=stats["lp__"][:, skipped:],
        divergences=fit.divergences,
        max_depth_hits=fit.max_treedepth_hits,
        inv_metric=np.array(fit.inv_metric),
        step_size=fit.step_size,
        n_gradients=int(thin * (stats["n_leapfrog__"] + 1).sum()),
    )


def _with_generated(target: StanTarget, draws: Floats, seed: int) -> Floats:
    """Generated quantities are added afterwards: in the sampler, a failure loses the draw."""
    width = len(target.column_names())
    if width == draws.shape[2]:
        return draws
    rows = draws.reshape(draws.shape[0] * draws.shape[1], draws.shape[2])
    whole = target.constrain(target.free_points(rows), seed)
    whole[:, : rows.shape[1]] = rows
    return whole.reshape(*draws.shape[:2], width)


def _check_extents(program: Program, data: BoundData, seed: int) -> None:
    """stanli counts only the elements of data, so it would take a transposed matrix.

    Most extents were checked when the data were read. Stan itself works out the others.
    """
    outline = read_outline(program.code)
    checks = [
        f'if (({source}) != {found}) reject("{d.name} must have size ", {source}, '
        f'" in dimension {axis}, but has size {found}.");'
        for d in outline.declared("data")
        if len(d.extents) > 1 and d.base != "tuple" and data.entries[d.name].size
        for axis, (source, known, found) in enumerate(
            zip(d.extents, d.shape(data.sizes), data.entries[d.name].shape, strict=True), 1
        )
        if known is None
    ]
    if checks:
        check_syntax(program)
        after = outline.blocks["data"].start
        stop = min((b.start for b in outline.blocks.values() if b.start > after), default=None)
        code = f"{program.code[:stop]}\ntransformed data {{ {' '.join(checks)} }}"
        _instantiate(program, code, data.json, seed, [])


def _code_before(program: Program, block: str) -> str:
    """The program without `block` and those that follow it."""
    blocks = read_outline(program.code).blocks
    later = [block] if block == OUTPUT_BLOCKS[2] else [block, "model", OUTPUT_BLOCKS[2]]
    return program.code[: min((blocks[b].start for b in later if b in blocks), default=None)]


def _library() -> Library:
    import stanli

    return open_library(str(stanli._runtime_lib_path()), stanli.thread_safe())


def _translate(program: Program, code: str) -> str:
    try:
        _intermediate_form(code)  # so that errors are about the user's own text
        return _intermediate_form(supplied(code))
    except RuntimeError as error:
        raise messages.compiler_error(program, str(error)) from None


@lru_cache(maxsize=16)
def _intermediate_form(code: str) -> str:
    import stanli

    return str(stanli.stan_to_mir(code.encode("utf-8", "replace").decode()))


def _checked_instance(
    program: Program, code: str, data_json: str, seed: int
) -> tuple[Instance, Switches, list[str]]:
    """An instance that is true to the program, its switches, and what its build printed."""
    printed: dict[Switches, list[str]] = {}

    def build(switches: Switches) -> Instance:
        pieces = printed.setdefault(switches, [])
        return _instantiate(program, code, data_json, seed, pieces, switches)

    instance, switches = fastest_sound(build)
    return instance, switches, printed[switches]


def _instantiate(
    program: Program,
    code: str,
    data_json: str,
    seed: int,
    printed: list[str],
    switches: Switches = (),
) -> Instance:
    import stanli

    # The program travels inside the data. Splicing it in saves parsing the data again.
    manifest = {"build_id": stanli.build_id(), "mir": _translate(program, code)}
    entries = [f'"__stanli":{json.dumps(manifest)}', data_json.strip()[1:-1].strip()]
    library = _library()
    try:
        with switched(switches), library.printing_to(printed):
            return Instance.construct(library, f"{{{','.join(filter(None, entries))}}}", seed)
    except StanError as error:
        if _UNSUPPORTED.search(str(error)):
            raise _cannot_run(program, str(error), _USE_COMPILED) from None
        raise


def _cannot_run(program: Program, message: str, mend: str) -> FitError:
    reason = messages.plain(program, message)[:300]
    for internal, word in _PLAIN_WORDS.items():
        reason = reason.replace(internal, word)
    return FitError(
        f"{program.label} is valid Stan, but the embedded backend cannot run it ({reason}). {mend}"
    )
