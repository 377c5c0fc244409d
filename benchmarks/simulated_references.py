"""Write the simulated studies, with long NUTS runs as references, in posteriordb's layout.

    python -m benchmarks.simulated_references OUT
    python -m benchmarks.scoreboard OUT OUT/reference --score ... --output ...

A reference that is there already is kept unless its program or data has changed, so a stopped
run resumes.
"""

import argparse
import json
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import stanio
import stanli

from benchmarks.measure import timed
from benchmarks.simulated import STUDIES
from benchmarks.simulated.study import Study
from stanslr.validation.mixing import measure_mixing

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
TRUSTED_ESS, TRUSTED_RHAT, TRUSTED_DIVERGENT_SHARE = 800, 1.01, 0.002
_CHAINS, _WARMUP, _DEFAULT_SAMPLES = 4, 1000, 1000
_MOST_KEPT = 5000  # draws a chain; longer runs are thinned
_GRID_POINTS, _EXACT_DRAWS = 600, 200_000


class Run(NamedTuple):
    columns: list[str]  # spelled as references spell them: theta.1.2
    draws: np.ndarray
    source: str
    checks: dict[str, float]  # empty where the draws are exact


def write_text(path: Path, text: str) -> None:
    """Whole or not at all, since a scoreboard may be reading the folder."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    partial.write_text(text)
    partial.replace(path)


def reference_path(folder: Path, study: Study, program: Path) -> Path:
    return folder / "reference" / f"{study.name}-{program.stem}.json"


def data_json(study: Study) -> str:
    return stanio.dump_stan_json(study.simulate().data)


def write_inputs(folder: Path, study: Study) -> None:
    """Write a study's programs and data, and drop its references if either has changed."""
    root = folder / "posterior_database"
    files = {root / f"data/data/{study.name}.json": data_json(study)}
    for program in study.paths:
        name = f"{study.name}-{program.stem}"
        entry = {"name": name, "model_name": program.stem, "data_name": study.name}
        files[root / f"models/stan/{program.name}"] = program.read_text()
        files[root / f"posteriors/{name}.json"] = json.dumps(entry)
    if any(path.exists() and path.read_text() != text for path, text in files.items()):
        for program in study.paths:
            reference_path(folder, study, program).unlink(missing_ok=True)
    for path, text in files.items():
        write_text(path, text)
    (folder / "reference").mkdir(exist_ok=True)


def dotted(names: Sequence[str]) -> list[str]:
    return [re.sub(r"[\[,]", ".", name).rstrip("]") for name in names]


def sample(model: stanli.Model, samples: int, **options: Any) -> stanli.Fit:
    return model.sample(
        chains=_CHAINS, warmup=_WARMUP, samples=samples, parallel_chains=1, refresh=0, **options
    )


def health(fit: stanli.Fit, skip: int = 0) -> dict[str, float]:
    """Over every column that varies, after the first `skip` draws of each chain."""
    draws = fit.draws()[:, skip:]
    mixing = measure_mixing(draws[:, :, varies(draws.reshape(-1, draws.shape[-1]))])
    divergent = fit["divergent__"].reshape(_CHAINS, -1)[:, skip:]
    return {
        "least_ess": int(mixing.ess.min()),
        "worst_rhat": round(float(mixing.r_hat.max()), 3),
        "divergent_share": round(float(divergent.mean()), 5),
    }


def varies(draws: np.ndarray) -> np.ndarray:
    return np.ptp(draws, axis=0) > 1e-12 * np.abs(draws).max(axis=0)


def default_nuts(model: stanli.Model) -> dict[str, float]:
    with timed() as cost:
        fit = sample(model, _DEFAULT_SAMPLES, save_warmup=True)
    gradients = int(fit["n_leapfrog__"].sum())
    return {"cpu_seconds": round(cost["cpu"], 2), "gradients": gradients} | health(fit, _WARMUP)


def long_nuts(model: stanli.Model, study: Study, program: Path, samples: int) -> Run:
    thin = -(-samples // _MOST_KEPT)
    fit = sample(model, samples, thin=thin, delta=study.delta, seed=2)
    source = f"NUTS, {_CHAINS} x {samples}, adapt_delta {study.delta}, diag_e, on {program.stem}"
    return Run(dotted(fit.names), fit.draws().reshape(-1, len(fit.names)), source, health(fit))


def quadrature(model: stanli.Model, names: list[str], limits: tuple[float, float]) -> Run:
    """Draws from the density on a grid, for a program with two unconstrained parameters."""
    axis, step = np.linspace(*limits, _GRID_POINTS, retstep=True)
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    log_density = np.array([model.log_prob_grad(point)[0] for point in points])
    mass = np.exp(log_density - log_density.max())
    mass /= mass.sum()
    if mass[np.isin(points, limits).any(axis=1)].sum() > 1e-5:
        raise ValueError(f"The posterior reaches the edge of the grid {limits}. Widen it.")
    rng = np.random.default_rng(1)
    draws = rng.choice(points, _EXACT_DRAWS, p=mass) + step * (rng.random((_EXACT_DRAWS, 2)) - 0.5)
    return Run(names, draws, f"quadrature on {_GRID_POINTS} x {_GRID_POINTS} points", {})


def summarize(run: Run, names: list[str]) -> dict[str, Any]:
    place = {name: index for index, name in enumerate(run.columns)}
    draws = run.draws[:, [place[name] for name in names]]
    kept, checks = varies(draws), run.checks
    trusted = not checks or (
        checks["least_ess"] >= TRUSTED_ESS
        and checks["worst_rhat"] <= TRUSTED_RHAT
        and checks["divergent_share"] <= TRUSTED_DIVERGENT_SHARE
    )
    return {
        "trusted": trusted,
        "source": run.source,
        "checks": checks,
        "names": [name for name, keep in zip(names, kept, strict=True) if keep],
        "mean": draws.mean(axis=0)[kept].tolist(),
        "sd": draws.std(axis=0)[kept].tolist(),
        "quantiles": np.quantile(draws, QUANTILES, axis=0)[:, kept].tolist(),
    }


def write_references(folder: Path, study: Study, ess: int, seconds: float) -> None:
    """A program takes the first program's run where that holds all of its parameters."""
    if all(reference_path(folder, study, program).exists() for program in study.paths):
        return
    data, shared = json.loads(data_json(study)), None
    for program in study.paths:
        layout = stanli.bridgestan_model(stan_file=str(program), data=data)
        names = list(layout.param_names())
        model = stanli.Model(str(program), data)
        pilot = default_nuts(model)
        if study.exact:
            draws = study.exact(np.random.default_rng(1), data, _EXACT_DRAWS)
            run = Run(names, draws, "closed form", {})
        elif study.grid:
            run = quadrature(model, names, study.grid)
        elif shared and set(names) <= set(shared.columns):
            run = shared
        else:
            wanted = ess / max(pilot["least_ess"], 1)
            affordable = seconds / max(pilot["cpu_seconds"], 0.01)
            samples = int(_DEFAULT_SAMPLES * np.clip(min(wanted, affordable), 5, 200))
            run = long_nuts(model, study, program, samples)
        shared = shared or run
        reference = {"dimension": layout.param_unc_num(), "default_nuts": pilot}
        reference |= summarize(run, names)
        path = reference_path(folder, study, program)
        write_text(path, json.dumps(reference))
        print(path.stem, "trusted" if reference["trusted"] else "NOT TRUSTED", run.checks)


def main(argv: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("folder", type=Path)
    add("--group", choices=sorted({s.group for s in STUDIES.values()}), default="benchmark")
    add("--match", default="", help="only studies whose name matches this pattern")
    add("--ess", type=int, default=5000, help="the least effective sample size to aim at")
    add("--seconds", type=float, default=75, help="rough CPU seconds to allow a long run")
    add("--inputs-only", action="store_true", help="write programs and data, and sample nothing")
    arguments = parser.parse_args(argv)
    studies = [
        study
        for study in STUDIES.values()
        if study.group == arguments.group and re.search(arguments.match, study.name)
    ]
    if not studies:
        parser.error(f"no study in the group {arguments.group} matches {arguments.match!r}")
    for study in studies:
        write_inputs(arguments.folder, study)
    for study in () if arguments.inputs_only else studies:
        write_references(arguments.folder, study, arguments.ess, arguments.seconds)


if __name__ == "__main__":
    main(sys.argv[1:])
