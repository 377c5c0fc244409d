"""Write the saved fits that every later release must open; cases.py lists them.

python tests/workflow/saved/make.py             adds those that are missing
python tests/workflow/saved/make.py NAME...     replaces these, only before they are released

Beside each goes NAME.npy: q's points from fixed noise, with log q as the last column. Those with a
`patch` need release 8fffa4c on the path. Those of `OLD_STAN` need BRIDGESTAN to name the
sources of that Stan.
"""

import hashlib
import json
import sys
import tempfile
import warnings
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np
from cases import CASES, OLD_STAN, from_fixed_noise, opened

import stanslr
from stanslr.results.schema import VERSION


def write(path: Path, model: object, patch: str | None = None, **options: object) -> None:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as patches:
        if isinstance(model, str):
            (Path(folder) / f"{path.stem}.stan").write_text(model)
            model = Path(folder) / f"{path.stem}.stan"
        if patch == "map":
            patches.enter_context(mock.patch("stanslr.engine.default.propose_tops", lambda *_: []))
        elif patch:
            raise SystemExit(f"Only an earlier release can make {path.name}. Restore it from git.")
        backend = "compiled" if path.stem in OLD_STAN else "embedded"
        fit = stanslr.fit(model, seed=1, draws=8, backend=backend, **options)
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
    for name, (model, options) in CASES.items():
        path = folder / f"{name}.stanslr"
        if name in sys.argv or not path.exists():
            write(path, model, **options)
        if name in sys.argv or not path.with_suffix(".npy").exists():
            np.save(path.with_suffix(".npy"), from_fixed_noise(opened(path)))
