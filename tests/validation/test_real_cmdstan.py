"""Validation and warm starts with a real CmdStan, which compiles two programs."""

import os

import numpy as np
import pytest

import stanslr
from stanslr.inputs.data import bind_data, read_data
from stanslr.inputs.program import Program
from stanslr.language.outline import read_outline
from stanslr.validation.samplers import _compile, cmdstan_is_installed

pytestmark = [
    pytest.mark.cmdstan,
    pytest.mark.skipif(not cmdstan_is_installed(), reason="CmdStan is not installed"),
]

PROGRAM = """
    data { real scale; }
    transformed data { real centre = normal_rng(0, 100); }
    parameters { array[2] vector[3] m; simplex[3] p; real<lower=0> s; }
    model {
      for (i in 1:2) for (j in 1:3) m[i, j] ~ normal(centre + i, scale * 10.0 ^ (3 * i - j - 3));
      p ~ dirichlet([30, 4, 9]);
      s ~ lognormal(0, 0.5);
    }
"""
DATA = {"scale": 2.0}


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cmdstan")
    (folder / "model.stan").write_text(PROGRAM)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("STANSLR_CACHE", os.environ.get("STANSLR_TEST_CACHE", str(folder / "cache")))
        yield stanslr.fit(folder / "model.stan", DATA, seed=5)


@pytest.fixture(scope="module")
def model(fit):
    return _compile(fit._record.target.program)


def test_auto_runs_cmdstan_on_the_same_transformed_data(fit):
    first, second = fit.validate(seed=1), fit.validate(seed=2)
    assert (first.sampler, first.passed, second.passed) == ("cmdstan", True, True)
    assert not np.array_equal(first.nuts_draws, second.nuts_draws)
    assert first.nuts_gradients > 8000
    assert "CmdStan" in str(first)


@pytest.mark.parametrize("options", [{}, {"save_warmup": True, "thin": 3}])
def test_an_existing_run_and_its_files(fit, model, tmp_path, options):
    run = model.sample(DATA, seed=5, output_dir=tmp_path, show_progress=False, **options)
    for source in (run, tmp_path):
        report = fit.validate(source)
        assert report.passed
        assert np.array_equal(report.nuts_draws[:, -1], run.stan_variable("s"))


@pytest.mark.parametrize("dense", [False, True])
def test_a_warm_start_needs_no_warm_up(fit, model, dense):
    """The scales span five orders of magnitude, so a metric in the wrong order cannot pass."""
    run = model.sample(
        DATA,
        seed=5,
        inits=fit.create_inits(),
        inv_metric=fit.inv_metric(dense=dense),
        metric="dense_e" if dense else "diag_e",
        step_size=0.5,
        iter_warmup=0,
        adapt_engaged=False,
        show_progress=False,
    )
    assert run.method_variables()["n_leapfrog__"].mean() < 20
    assert fit.validate(run).passed


def test_odd_data_are_read_as_cmdstan_reads_them(fit, tmp_path):
    code = """data { complex_matrix[2, 3] z; complex w; vector[3] y; }
        generated quantities { complex_matrix[2, 3] z_ = z; complex w_ = w; vector[3] y_ = y; }"""
    files = {
        "data.R": "z <- structure(c(1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12), .Dim = c(2, 3, 2))\n"
        "w <- c(1, 2.5)\ny <- c(NaN, Inf, -Inf)\n",
        "data.json": f'{{"z": {np.arange(12).reshape(2, 3, 2).tolist()}, "w": [1, 2.5], '
        '"y": [-NaN, Inf, -Infinity]}',
    }
    model = _compile(Program.from_code(code))
    for name, text in files.items():
        (path := tmp_path / name).write_text(text)
        run = model.sample(str(path), chains=1, iter_sampling=1, fixed_param=True)
        for variable, value in bind_data(read_outline(code), read_data(path)).entries.items():
            np.testing.assert_array_equal(value, run.stan_variable(f"{variable}_")[0])
