"""Write the saved fits that every later release must open; cases.py lists them.

python tests/workflow/saved/make.py             adds those that are missing
python tests/workflow/saved/make.py NAME...     replaces these, only before they are released
python tests/workflow/saved/make.py --all       likewise, all of the present version

Beside each goes NAME.npy: q's points from fixed noise, with log q as the last column.
Only an earlier release can write the files of an earlier version.
"""

import hashlib
import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from cases import PRESENT, from_fixed_noise, opened

import stanslr
from stanslr.results.schema import VERSION


def write(path: Path, model: object, **options: object) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(model, str):
            (Path(folder) / f"{path.stem}.stan").write_text(model)
            model = Path(folder) / f"{path.stem}.stan"
        fit = stanslr.fit(model, seed=1, draws=8, backend="embedded", **options)
    fit.save(path)
    expected = {
        "draws_sha256": hashlib.sha256(fit.draws().astype("<f8").tobytes()).hexdigest(),
        "verdict": fit.verdict,
        "r_squared": fit.r_squared,
        "n_gradients": fit.n_gradients,
        "method": fit.method,
    }
    if "u[1]" in fit.column_names:
        expected["last_u"] = fit.stan_variable("u")[-1].tolist()
    path.with_suffix(".json").write_text(json.dumps(expected, indent=2) + "\n")
    print(f"{path.name}: {fit._record.origin.kind}, {fit.verdict}, {path.stat().st_size} bytes")


if __name__ == "__main__":
    folder = Path(__file__).parent / f"version_{VERSION}"
    folder.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", stanslr.StanslrWarning)  # each verdict is printed anyway
    for name, (model, options) in PRESENT.items():
        path = folder / f"{name}.stanslr"
        if {name, "--all"} & set(sys.argv) or not path.exists():
            write(path, model, **options)
            np.save(path.with_suffix(".npy"), from_fixed_noise(opened(path)))
