"""`stanslr.variational` and the exported files, against cmdstanpy's own readers."""

import dataclasses
import gc
import inspect
import os
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import cmdstanpy
import numpy as np
import pytest

import stanslr
from stanslr.engine import driver

IS_ONE = cmdstanpy.__version__.startswith("1.")  # .ci/run runs this file with each major version
only_one = pytest.mark.skipif(not IS_ONE, reason="needs cmdstanpy 1")
read_files = cmdstanpy.from_csv if IS_ONE else cmdstanpy.from_output_files
pytestmark = pytest.mark.filterwarnings("ignore:As in cmdstanpy 1")


@pytest.fixture(scope="module")
def vb(normal):
    return stanslr.variational(normal.program, data=normal.data, seed=1)


@pytest.fixture(scope="module")
def cmdstan_model(normal):
    try:
        cmdstanpy.cmdstan_path()
    except (ValueError, RuntimeError):
        pytest.skip("CmdStan is not installed")
    return cmdstanpy.CmdStanModel(stan_file=normal.program)


def public_names(value):
    return {name for name in dir(value) if not name.startswith("_")}


def assert_same(ours, theirs):
    """cmdstanpy 1.2 reads the last digit loosely."""
    assert type(ours) is type(theirs)
    np.testing.assert_allclose(ours, theirs, rtol=1e-11 * IS_ONE, strict=True)


def test_every_argument_of_cmdstanpy_is_taken_with_its_default():
    theirs = dict(inspect.signature(cmdstanpy.CmdStanModel.variational).parameters)
    ours = inspect.signature(stanslr.variational).parameters
    del theirs["self"]
    assert {n: ours[n].default or None for n in theirs} == {
        name: parameter.default or None for name, parameter in theirs.items()
    }
    by_position = [name for name, p in theirs.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert list(ours)[1 : len(by_position) + 1] == by_position


def test_arguments_may_come_by_position(normal, vb, tmp_path):
    result = stanslr.variational(normal.program, normal.data, 1, None, tmp_path)
    np.testing.assert_array_equal(result.variational_sample, vb.variational_sample)
    assert Path(result.csv_file).parent == tmp_path


def test_meaningless_arguments_give_one_notice_and_change_nothing(normal, vb):
    with pytest.warns(stanslr.StanslrWarning) as caught:
        other = stanslr.variational(
            normal.program, normal.data, seed=1, algorithm="fullrank", eta=0, adapt_engaged=False
        )
    (notice,) = caught
    assert str(notice.message).endswith("ignored: algorithm, eta, adapt_engaged.")
    np.testing.assert_array_equal(other.variational_sample, vb.variational_sample)


def test_attributes_equal_those_that_cmdstanpy_reads_from_our_files(vb, fit, tmp_path):
    fit.save_output_files(tmp_path)
    theirs = read_files(tmp_path)
    assert type(theirs) is cmdstanpy.CmdStanVB
    ours = vars(type(vb).__bases__[0]).keys() | public_names(stanslr.VariationalFit)
    assert public_names(theirs) <= ours  # inherited from CmdStanVB, they would not work
    for name in ("column_names", "columns", "eta", *(() if IS_ONE else ("model_name",))):
        assert getattr(vb, name) == getattr(theirs, name)
    for name in ("variational_sample", "variational_params_np"):
        assert_same(getattr(vb, name), getattr(theirs, name))
    for name in ("w", "mu"):
        assert_same(getattr(vb, name), theirs.stan_variable(name, mean=False))
    for name in ("variational_sample_pd", "variational_params_pd"):
        assert list(getattr(vb, name)) == list(getattr(theirs, name))
        assert_same(getattr(vb, name), getattr(theirs, name))
    assert vb.variational_params_dict == pytest.approx(theirs.variational_params_dict, rel=1e-12)
    for choice in ({}, {"mean": False}, {"mean": True}):
        ours = vb.stan_variables(**choice)
        for name, expected in theirs.stan_variables(**{"mean": False} | choice).items():
            assert_same(ours.pop(name), expected)
        assert not ours
    assert vb.metadata.stan_vars == theirs.metadata.stan_vars
    if IS_ONE:
        assert vb.metadata.cmdstan_config["output_samples"] == 1000
    else:
        np.testing.assert_equal(vb.method_variables(), theirs.method_variables())
        assert vb.config.method_config == theirs.config.method_config


@only_one
def test_the_run_set_of_cmdstanpy_1_follows_the_file(normal, tmp_path):
    result = stanslr.variational(normal.program, normal.data, seed=1, draws=3)
    (temporary,) = result.runset.csv_files
    assert "verdict: good" in Path(result.runset.stdout_files[0]).read_text()
    result.save_csvfiles(tmp_path / "moved")
    assert [result.csv_file] == result.runset.csv_files == [*map(str, tmp_path.glob("moved/*"))]
    assert not os.path.exists(temporary)
    assert [str(result.save_output_files(tmp_path))] == result.runset.csv_files
    assert read_files(tmp_path / "moved").variational_sample.shape == (3, result.columns)
    files = stanslr.variational(normal.program, normal.data, seed=1, draws=3).runset.csv_files
    gc.collect()
    assert os.path.exists(files[0])


@only_one
def test_cmdstanpy_1_changes_no_default_but_brings_a_warning(normal, monkeypatch):
    monkeypatch.delitem(sys.modules, "cmdstanpy")
    result = stanslr.variational(normal.program, normal.data, seed=1)
    with pytest.warns(stanslr.StanslrWarning, match="mean=False") as caught:
        assert result.mu.shape == result.stan_variable("mu").shape == (1000,)
    assert {warning.filename for warning in caught} == {__file__}
    assert "cmdstanpy" not in sys.modules


def test_it_works_without_cmdstanpy(normal, vb, monkeypatch):
    monkeypatch.setitem(sys.modules, "cmdstanpy", None)
    alone = stanslr.variational(normal.program, normal.data, seed=1)
    assert type(alone) is stanslr.VariationalFit
    assert alone.variational_params_dict == vb.variational_params_dict
    assert not hasattr(alone, "absent")


def test_it_survives_pickling(vb):
    copy = pickle.loads(pickle.dumps(vb))
    assert isinstance(copy, cmdstanpy.CmdStanVB)
    np.testing.assert_array_equal(copy.variational_sample, vb.variational_sample)


def test_files_go_where_asked_and_overwrite_nothing(normal, tmp_path):
    options = {"seed": 1, "output_samples": 3, "time_fmt": "x"}
    result = stanslr.variational(normal.program, normal.data, output_dir=tmp_path, **options)
    assert result.csv_file == str(tmp_path / "normal-x.csv")
    result.save_output_files(tmp_path)
    assert result.config_file == str(tmp_path / "normal-x-2_config.json")
    assert len(read_files(result.csv_file).variational_sample) == 3
    result = stanslr.variational(normal.program, normal.data, **options)
    temporary = result.csv_file
    assert os.path.exists(temporary)
    del result
    gc.collect()
    assert os.path.exists(temporary) == IS_ONE


def test_a_strange_file_name_stays_text_in_the_csv(stan_file, tmp_path):
    program = stan_file("parameters { real x; } model { x ~ normal(0, 1); }", "=a,b\n1,2,3 é")
    csv_file = stanslr.fit(program, seed=1, draws=4).save_output_files(tmp_path / "out")
    assert read_files(csv_file).variational_sample.shape == (4, 4)


def test_the_row_of_means_meets_the_constraints(stan_file):
    program = stan_file(
        "parameters { array[2] cholesky_factor_corr[3] L; }"
        "model { for (i in 1:2) L[i] ~ lkj_corr_cholesky(8); L[2, 2, 1] ~ normal(1, 0.3); }"
    )
    with warnings.catch_warnings(action="ignore", category=stanslr.StanslrWarning):
        result = stanslr.variational(program, seed=1, require_converged=False)
    mean = result.stan_variable("L", mean=True)
    np.testing.assert_allclose(np.square(mean).sum(axis=-1), 1)
    np.testing.assert_allclose(mean, result.stan_variable("L", mean=False).mean(axis=0), atol=0.1)


def test_a_cmdstan_model_brings_its_include_paths(stan_file, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "prior.stan").write_text("x ~ normal(30, 1);")
    program = stan_file("parameters { real x; } model {\n#include prior.stan\n}")
    # Compiling would need CmdStan, so the model holds only what its constructor sets first.
    model = object.__new__(cmdstanpy.CmdStanModel)
    model._stan_file = str(program)
    options = {"include-paths": [str(tmp_path / "parts")]}
    if IS_ONE:
        model._compiler_options = cmdstanpy.compilation.CompilerOptions(stanc_options=options)
    else:
        model._stanc_options = cmdstanpy.compilation.resolve_stanc_options(options, False)
    assert np.mean(stanslr.variational(model, seed=1).x) == pytest.approx(30, abs=0.2)


def test_require_converged_and_timeout_are_honoured(normal, monkeypatch):
    with pytest.raises(TimeoutError):
        stanslr.variational(normal.program, normal.data, timeout=0)
    answer_of = driver.answer_of

    def unconverged(*arguments, **options):
        answer = answer_of(*arguments, **options)
        solution = dataclasses.replace(answer.solution, converged=False)
        return dataclasses.replace(answer, solution=solution)

    monkeypatch.setattr(driver, "answer_of", unconverged)
    with pytest.raises(RuntimeError, match="require_converged=False"):
        stanslr.variational(normal.program, normal.data, seed=1)
    with warnings.catch_warnings(action="ignore", category=stanslr.StanslrWarning):
        result = stanslr.variational(normal.program, normal.data, seed=1, require_converged=False)
    assert not result.converged


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_loo_matches_exact_leave_one_out(fit, normal):
    import arviz

    data = fit.to_arviz(posterior_predictive="y_new", dims={"w": ["k"]}, coords={"k": list("abc")})
    assert set(data["posterior"].data_vars) == {"mu", "w", "twice"}
    np.testing.assert_array_equal(
        data["posterior"]["w"].sel(k="b").values.ravel(), fit.stan_variable("w")[:, 1]
    )
    precision = 1 + (len(normal.y) - 1) / 4
    mean, variance = (normal.y.sum() - normal.y) / 4 / precision, 4 + 1 / precision
    exact = -0.5 * (np.log(2 * np.pi * variance) + (normal.y - mean) ** 2 / variance).sum()
    loo = arviz.loo(data)
    assert (loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd) == pytest.approx(
        exact, abs=0.15
    )


def test_a_missing_extra_gives_its_install_command(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r'pip install "stanslr\[arviz\]"'):
        fit.to_arviz()


@pytest.mark.cmdstan
def test_shapes_equal_those_of_real_advi(cmdstan_model, normal):
    arguments = {"data": str(normal.data), "seed": 1, "draws": 20}
    theirs = cmdstan_model.variational(**arguments, require_converged=False)
    ours = stanslr.variational(cmdstan_model, **arguments)
    assert ours.column_names == theirs.column_names
    assert IS_ONE or ours.model_name == theirs.model_name
    for name in ("variational_sample", "variational_params_np", "variational_params_pd", "w"):
        assert getattr(ours, name).shape == getattr(theirs, name).shape


@pytest.mark.cmdstan
def test_real_generate_quantities_reads_the_fit_and_its_files(cmdstan_model, normal, vb):
    for previous in (vb, [vb.csv_file] if IS_ONE else [vb.csv_file, vb.config_file]):
        made = cmdstan_model.generate_quantities(str(normal.data), previous, sig_figs=12)
        expected = vb.stan_variable("log_lik", mean=False)
        np.testing.assert_allclose(made.stan_variable("log_lik"), expected)
        np.testing.assert_allclose(made.stan_variable("mu"), vb.mu)
        assert "mu" in made.draws_pd(inc_sample=True)


@pytest.mark.cmdstan
def test_real_stansummary_reads_the_csv(cmdstan_model, fit, tmp_path):
    import pandas as pd

    tool = Path(cmdstanpy.cmdstan_path()) / "bin" / "stansummary"
    command = [tool, fit.save_output_files(tmp_path), "-s", "12", "-c", tmp_path / "table.csv"]
    subprocess.run(command, check=True, capture_output=True)
    table = pd.read_csv(tmp_path / "table.csv", comment="#", index_col=0)
    for statistic in ("Mean", "StdDev"):
        np.testing.assert_allclose(table[statistic].iloc[3:], fit.summary()[statistic], rtol=1e-8)
