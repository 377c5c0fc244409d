"""A model whose posterior is known, and fits of it that the tests share."""

import dataclasses
import json
from types import SimpleNamespace

import numpy as np
import pytest

import stanslr
from stanslr.diagnostics.assessment import Reason
from stanslr.engine import answer

NORMAL = """
data { int N; vector[N] y; }
parameters { real mu; simplex[3] w; }
transformed parameters { real twice = 2 * mu; }
model { mu ~ normal(0, 1); y ~ normal(mu, 2); w ~ dirichlet([20, 30, 50]'); }
generated quantities {
  real y_new = normal_rng(mu, 2);
  vector[N] log_lik;
  for (n in 1:N) log_lik[n] = normal_lpdf(y[n] | mu, 2);
}
"""


@pytest.fixture(scope="session")
def normal(tmp_path_factory):
    """The program's and data's paths, and the closed-form posterior of mu."""
    folder = tmp_path_factory.mktemp("normal")
    y = np.random.default_rng(0).normal(3, 2, 16)
    (folder / "normal.stan").write_text(NORMAL)
    (folder / "normal.json").write_text(json.dumps({"N": len(y), "y": y.tolist()}))
    precision = 1 + len(y) / 4
    return SimpleNamespace(
        program=folder / "normal.stan",
        data=folder / "normal.json",
        y=y,
        mean=y.sum() / 4 / precision,
        sd=precision**-0.5,
    )


@pytest.fixture(scope="session")
def model(normal):
    return stanslr.Model(normal.program, normal.data)


@pytest.fixture(scope="session")
def fit(model):
    return model.fit(seed=1)


@pytest.fixture
def doubtful(monkeypatch):
    """Makes the verdict of the next fits "approximate", whatever the checks find."""
    assess = answer.assess
    reason = Reason("approximate", ("mu",), "mu may be too narrow <b>here</b>. Refine the fit.")
    monkeypatch.setattr(
        answer, "assess", lambda *a: dataclasses.replace(assess(*a), reasons=(reason,))
    )
    return reason
