"""A fit's chains as the files that CmdStan's sampler writes, one a chain."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from stanslr._arrays import Bools, Ints
from stanslr.results.files import make_folder, write_atomically

_LEADING = 3  # columns of the variational file: lp__, log_p__ and log_g__
_NO_DEPTH = 99  # readers demand a limit on NUTS's tree depth, which these chains do not have


def write_chains(
    source: Path, folder: Path, rows: Ints, divergent: Bools, config: dict[str, Any]
) -> None:
    """`source` is the fit's variational CSV, whose text is reused: writing numbers is slow."""
    make_folder(folder)
    with source.open("rb") as file:
        lines = (line.split(b",", _LEADING) for line in file if not line.startswith(b"#"))
        header, _means, done = next(lines), next(lines), 0
        for number, wanted in enumerate(rows.tolist(), 1):
            path = folder / f"chain_{number}.csv"
            with write_atomically(path) as chain:
                chain.write(_comments(_settings(config, number, len(wanted))))
                chain.write(b"lp__,divergent__," + header[_LEADING])
                chain.write(_comments(_ADAPTATION))
                for row in wanted:
                    while done <= row:
                        fields, done = next(lines), done + 1
                    chain.write(b"%b,%d,%b" % (fields[1], divergent[row], fields[_LEADING]))
                chain.write(_comments(_TIMES))
            sampler = {"algorithm": "hmc", "num_samples": len(wanted), "num_warmup": 0}
            own = config | {
                "id": number,
                "method": {"value": "sample", "sample": sampler | {"max_depth": _NO_DEPTH}},
                "output": config["output"] | {"file": path.name},
            }
            with write_atomically(folder / f"{path.stem}_config.json") as output:
                output.write(json.dumps(own, indent=2).encode())


# Readers demand these too.
_ADAPTATION = ("Adaptation terminated", "Step size = 1", "No free parameters for unit metric")
_TIMES = (
    *("", " Elapsed Time: 0 seconds (Warm-up)", "               0 seconds (Sampling)"),
    *("               0 seconds (Total)", ""),
)


def _settings(config: dict[str, Any], number: int, length: int) -> list[str]:
    parts = ("major", "minor", "patch")
    return [
        *(f"stan_version_{part} = {config[f'stan_{part}_version']}" for part in parts),
        f"model = {config['model_name']}",
        "method = sample",
        f"  num_samples = {length}",
        "  num_warmup = 0",
        "  save_warmup = 0",
        "  thin = 1",
        "  algorithm = hmc",
        f"  max_depth = {_NO_DEPTH}",
        "  metric = unit_e",
        f"id = {number}",
        f"seed = {config['random']['seed']}",
        "These draws are stanslr's. The tuning and times are placeholders for readers of CSV.",
    ]


def _comments(lines: Sequence[str]) -> bytes:
    return "".join(f"# {line}\n" for line in lines).encode()
