"""An independent NUTS run, through cmdstanpy where CmdStan is installed and else embedded.

The chains start at random and know nothing of q, so they can find what it missed.
"""

import hashlib
import os
import tempfile
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from stanslr.errors import FitError, InputError, StanslrWarning
from stanslr.inputs.program import Program
from stanslr.results.extras import quiet_cmdstanpy
from stanslr.targets.base import Target
from stanslr.targets.embedded import sample_nuts
from stanslr.targets.parallel import default_threads
from stanslr.targets.stan import StanTarget
from stanslr.targets.toolchain import cache_folder, conda_compiler
from stanslr.validation.chains import Chains
from stanslr.validation.nuts_files import read_chains

SAMPLERS = ("auto", "cmdstan", "embedded")
_USE_EMBEDDED = 'Or use sampler="embedded", which needs no CmdStan.'


@dataclass(frozen=True)
class NutsOptions:
    seed: int
    chains: int
    warmup: int
    draws: int
    delta: float


def run_nuts(target: Target, names: Sequence[str], sampler: str, options: NutsOptions) -> Chains:
    if sampler not in SAMPLERS:
        raise InputError(f"sampler must be one of {', '.join(SAMPLERS)}, not {sampler!r}.")
    if not isinstance(target, StanTarget) or target.program is None:
        raise InputError(
            "Running NUTS needs a Stan program's source. Load the model from its .stan file, "
            "or pass a finished run as nuts=."
        )
    if sampler != "embedded" and cmdstan_is_installed():
        try:
            return _run_cmdstan(target, target.program, names, options)
        except FitError as error:
            if sampler == "cmdstan":
                raise
            # Prophet, for one, points cmdstanpy at a CmdStan that cannot compile.
            said = str(error).removesuffix(_USE_EMBEDDED)
            warnings.warn(f"{said}The embedded backend runs NUTS.", StanslrWarning, stacklevel=4)
    if sampler == "cmdstan":
        raise FitError(
            "CmdStan was not found. Run `pip install cmdstanpy` and `install_cmdstan`, or set "
            f"CMDSTAN to its folder. {_USE_EMBEDDED}"
        )
    return _run_embedded(target, names, options)


def cmdstan_is_installed() -> bool:
    if not (os.environ.get("CMDSTAN") or os.path.isdir(os.path.expanduser("~/.cmdstan"))):
        return False  # the usual case, decided without the slow import
    try:
        import cmdstanpy

        cmdstanpy.cmdstan_path()
    except (ImportError, ValueError):
        return False
    return True


def _run_embedded(target: StanTarget, names: Sequence[str], options: NutsOptions) -> Chains:
    started = time.process_time()
    run = sample_nuts(
        target,
        seed=options.seed,
        chains=options.chains,
        warmup=options.warmup,
        draws=options.draws,
        delta=options.delta,
        threads=_parallel_chains(options),
    )
    place = {name: index for index, name in enumerate(run.column_names)}
    return Chains(
        "embedded",
        tuple(names),
        run.draws[:, :, [place[name] for name in names]],
        float(run.divergences.sum() / (options.chains * options.draws)),
        run.n_gradients,
        time.process_time() - started,
    )


def _run_cmdstan(
    target: StanTarget, program: Program, names: Sequence[str], options: NutsOptions
) -> Chains:
    # CmdStan's one seed also draws the transformed data, which must stay as the fit saw them.
    # Each chain number has a stream of its own, so the run's seed chooses those.
    first_chain = 1 + options.seed % 1_000_000 * options.chains
    try:
        with quiet_cmdstanpy(), tempfile.TemporaryDirectory(prefix="stanslr-") as folder:
            model = _compile(program)
            data = Path(folder, "data.json")
            data.write_text(target.data_json, encoding="utf-8")
            started = _children_seconds()
            fit = model.sample(
                data=data,
                seed=target.seed,
                chains=options.chains,
                chain_ids=list(range(first_chain, first_chain + options.chains)),
                parallel_chains=_parallel_chains(options),
                iter_warmup=options.warmup,
                iter_sampling=options.draws,
                adapt_delta=options.delta,
                save_warmup=True,  # for the count of gradients
                sig_figs=17,
                output_dir=folder,
                show_progress=False,
            )
            seconds = _children_seconds() - started
            chains = read_chains(fit, names, "cmdstan")
    except (RuntimeError, ValueError, OSError) as error:
        said = " ".join(str(error).split())[:600]
        raise FitError(f"CmdStan could not run {program.label}: {said} {_USE_EMBEDDED}") from None
    return replace(chains, cpu_seconds=seconds or chains.cpu_seconds)  # Windows counts no children


def _compile(program: Program) -> Any:
    """In the cache, under a name made from the content, so nothing lands beside the user's file."""
    import cmdstanpy
    from filelock import FileLock

    code = program.code.encode("utf-8", "replace")
    key = hashlib.sha256(code + os.fsencode(cmdstanpy.cmdstan_path())).hexdigest()[:32]
    folder = cache_folder() / "cmdstan"
    folder.mkdir(parents=True, exist_ok=True)
    source, finished = folder / f"m{key}.stan", folder / f"m{key}.built"
    with FileLock(folder / f"m{key}.lock"):
        if not (finished.exists() and source.exists()):
            source.write_bytes(code)
        # conda's CmdStan links only with conda's compiler, also where that is not activated.
        compiler = None if os.environ.get("CXX") else conda_compiler(Path(cmdstanpy.cmdstan_path()))
        model = cmdstanpy.CmdStanModel(
            stan_file=source,
            force_compile=not finished.exists(),
            cpp_options={"CXX": str(compiler)} if compiler else None,
        )
        finished.touch()
    return model


def _parallel_chains(options: NutsOptions) -> int:
    return min(options.chains, default_threads())


def _children_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system
