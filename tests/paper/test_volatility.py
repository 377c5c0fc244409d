"""The paper's volatility model, on a short simulated series."""

import json

import numpy as np
import pytest

import stanslr

pytestmark = pytest.mark.filterwarnings("ignore::stanslr.StanslrWarning")


def test_the_two_optimizers_agree(example):
    pytest.importorskip("matplotlib")
    study = example("volatility_study")
    model = stanslr.Model(study["MODELS"] / "volatility.stan", study["simulate"](200))
    online, batch = (
        model.fit(seed=1, draws=2000, structure=study["THIRD"], optimizer=optimizer)
        for optimizer in ("online", "batch")
    )
    assert (online.optimizer, batch.optimizer) == ("online", "batch")
    assert online.converged and batch.converged
    a, b = (np.quantile(fit.draws(), [0.1, 0.5, 0.9], axis=0) for fit in (online, batch))
    assert np.abs((a - b) / online.draws().std(0)).max() < 0.3
    assert online.elbo == pytest.approx(batch.elbo, abs=0.15)


def test_the_study_shows_the_second_specification_narrowing_mu(example, tmp_path, capsys):
    pytest.importorskip("matplotlib")
    study = example("volatility_study")
    path = tmp_path / "returns.json"
    path.write_text(json.dumps({"T": 60, "y": study["simulate"](60)["y"].tolist()}))
    options = ["--output", str(tmp_path), "--optimizer", "batch", "--nuts-iterations", "100"]
    study["main"]([str(path), *options])
    rows = [line for line in capsys.readouterr().out.splitlines() if "specification" in line]
    first, second, third = (float(row.split("(")[1].split(")")[0]) for row in rows)
    assert second < 0.75 * min(first, third)  # the ratio is 0.69, with an sd of 0.01 over seeds
    assert {figure.stem for figure in tmp_path.glob("*.png")} == {"mu", "phi", "sigma2"}
