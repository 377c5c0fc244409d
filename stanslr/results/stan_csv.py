"""Draws as CSV: a plain table, or the files that CmdStan's variational method writes."""

import itertools
import json
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from stanslr._arrays import Floats
from stanslr.results.chain_files import write_chains
from stanslr.results.files import PathLike, make_folder, plain_name, write_atomically
from stanslr.results.record import Record
from stanslr.results.variables import Layout, csv_header

METHOD_COLUMNS = ("lp__", "log_p__", "log_g__")
TIME_FORMAT = "%Y%m%d%H%M%S"

# The release of Stan whose file format this is.
_STAN_VERSION = {"major": "2", "minor": "37", "patch": "0"}
# cmdstanpy 1 reads no file without these, and knows no other algorithms than ADVI's.
_ADVI_SETTINGS = {
    "algorithm": "fullrank",
    "iter": 10000,
    "grad_samples": 1,
    "elbo_samples": 100,
    "eta": 1,
    "tol_rel_obj": 0.01,
    "eval_elbo": 100,
}
_UNIT_LENGTH_TYPES = ("unit_vector", "cholesky_factor_corr")


def write_table(record: Record, path: PathLike) -> None:
    """One header line, then one line a draw."""
    with write_atomically(path) as file:
        file.write(f"{csv_header(record.column_names)}\n".encode())
        _write_rows(file, record.sample.values)


def write_output_files(record: Record, folder: PathLike, time_format: str = TIME_FORMAT) -> Path:
    """Write a CSV and its config under a name that is not in use, and return the CSV's path."""
    stem = plain_name(f"{record.origin.name}-{time.strftime(time_format)}")
    csv_file = _claim_name(make_folder(folder), stem)
    try:
        with write_atomically(csv_file) as file:
            _write_stan_csv(record, file)
        with write_atomically(config_path(csv_file)) as file:
            file.write(json.dumps(_config(record, csv_file), indent=2).encode())
    except BaseException:
        csv_file.unlink(missing_ok=True)
        config_path(csv_file).unlink(missing_ok=True)
        raise
    if (rows := record.sample.by_chain) is not None and record.sample.divergent is not None:
        folder = csv_file.with_name(f"{csv_file.stem}_chains")
        write_chains(csv_file, folder, rows, record.sample.divergent, _config(record, csv_file))
    return csv_file


def config_path(csv_file: Path) -> Path:
    return csv_file.with_name(f"{csv_file.stem}_config.json")


def method_values(record: Record) -> Floats:
    """The values of `METHOD_COLUMNS`; CmdStan's variational method leaves `lp__` at zero too."""
    sample = record.sample
    return np.column_stack([np.zeros(len(sample.values)), record.log_p, sample.log_q])


def mean_row(record: Record) -> Floats:
    """The draws' mean, with unit vectors rescaled: `generate_quantities` checks this row too."""
    with np.errstate(all="ignore"):
        mean = record.sample.values.mean(axis=0)
    declared = record.declarations
    if on_spheres := [name for name, d in declared.items() if d.stan_type in _UNIT_LENGTH_TYPES]:
        layout = Layout(record.column_names)
        for name in set(on_spheres).intersection(layout.names):
            rows = layout.extract(name, mean)
            unit_rows = rows / np.linalg.norm(rows, axis=-1, keepdims=True)
            mean[layout.columns(name)] = unit_rows.ravel(order="F")
    return np.concatenate([np.zeros(len(METHOD_COLUMNS)), mean])


def _claim_name(folder: Path, stem: str) -> Path:
    """Reserve a name by creating its config, so that parallel fits never share one."""
    for attempt in itertools.count(1):
        csv_file = folder / (f"{stem}.csv" if attempt == 1 else f"{stem}-{attempt}.csv")
        if csv_file.exists():
            continue
        try:
            config_path(csv_file).touch(exist_ok=False)
        except FileExistsError:
            continue
        except OSError:
            pass  # the write that follows fails too, and explains why
        break
    return csv_file


def _write_stan_csv(record: Record, file: BinaryIO) -> None:
    settings = [
        *(f"stan_version_{part} = {number}" for part, number in _STAN_VERSION.items()),
        f"model = {plain_name(record.origin.name)}_model",
        "method = variational",
        "  variational",
        *(f"    {name} = {value}" for name, value in _ADVI_SETTINGS.items()),
        f"    output_samples = {len(record.sample.values)}",
        "random",
        f"  seed = {record.seed}",
        "These draws are stanslr's. ADVI's settings above are placeholders for readers of CSV.",
        f"stanslr_draws = {record.method}",
        f"stanslr_verdict = {record.assessment.verdict}",
    ]
    lines = [
        *(f"# {setting}" for setting in settings),
        csv_header((*METHOD_COLUMNS, *record.column_names)),
        "# Stepsize adaptation complete.",
        "# eta = 1",
    ]
    file.write("".join(f"{line}\n" for line in lines).encode())
    draws = map(np.concatenate, zip(method_values(record), record.sample.values, strict=True))
    _write_rows(file, itertools.chain([mean_row(record)], draws))


def _write_rows(file: BinaryIO, rows: Iterable[Floats]) -> None:
    # Every digit is kept: CmdStan rejects a simplex that was rounded.
    for row in rows:
        file.write(f"{','.join(map(repr, row.tolist()))}\n".encode())


def _config(record: Record, csv_file: Path) -> dict[str, Any]:
    variational = {"algorithm": "stanslr", "output_samples": len(record.sample.values)}
    return {
        **{f"stan_{part}_version": number for part, number in _STAN_VERSION.items()},
        "model_name": f"{plain_name(record.origin.name)}_model",
        "method": {"value": "variational", "variational": variational},
        "random": {"seed": record.seed},
        "output": {"file": csv_file.name, "sig_figs": 17},
    }
