"""The Python interface, on a posterior known in closed form."""

import pickle
import subprocess
import sys
import time
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import stanslr
from stanslr.api import pipeline, progress
from stanslr.diagnostics.verdict import Judge, Judgement
from stanslr.results.summary import format_row, summarize


def assert_is_posterior(draws, normal):
    assert draws.mean() == pytest.approx(normal.mean, abs=0.15 * normal.sd)
    assert draws.std() == pytest.approx(normal.sd, rel=0.12)


def test_draws_follow_the_posterior_and_hold_every_block(fit, normal):
    variables = fit.stan_variables()
    assert list(variables) == ["mu", "w", "twice", "y_new", "log_lik"]
    assert_is_posterior(variables["mu"], normal)
    np.testing.assert_array_equal(variables["twice"], 2 * variables["mu"])
    assert variables["y_new"].std() == pytest.approx(np.hypot(2, normal.sd), rel=0.1)
    assert fit.column_names[:3] == ("mu", "w[1]", "w[2]")
    assert fit.draws().shape == (1000, len(fit.column_names))
    assert (fit.verdict, fit.method, fit.converged) == ("good", "variational", True)
    assert fit.r_squared > 0.99
    assert fit.n_gradients > 0


def test_the_seed_decides_the_draws(fit, model, normal):
    again = stanslr.fit(normal.program, data={"N": 16, "y": normal.y}, seed=1, threads=2)
    np.testing.assert_array_equal(again.draws(), fit.draws())
    assert again.n_gradients == fit.n_gradients == model.fit(seed=1).n_gradients
    assert not np.isin(model.fit(seed=2).stan_variable("mu"), fit.stan_variable("mu")).any()


@pytest.mark.filterwarnings("ignore::stanslr.StanslrWarning")
def test_a_chosen_seed_repeats_the_fit_and_its_transformed_data(stan_file):
    program = stan_file(
        "transformed data { real m = normal_rng(0, 100); } parameters { real x; }"
        "model { x ~ normal(m, 1); } generated quantities { real centre = m; }"
    )
    first, other = stanslr.fit(program), stanslr.fit(program)
    np.testing.assert_array_equal(stanslr.fit(program, seed=first.seed).draws(), first.draws())
    centre = first.stan_variable("centre")[0]
    assert other.stan_variable("centre")[0] != centre
    assert pickle.loads(pickle.dumps(first)).sample(1).stan_variable("centre") == centre


def test_fits_of_one_model_in_threads_do_not_disturb_each_other(fit, model):
    with ThreadPoolExecutor(3) as pool:
        for other in pool.map(lambda _: model.fit(seed=1), range(3)):
            np.testing.assert_array_equal(other.draws(), fit.draws())
            assert other.n_gradients == fit.n_gradients


def test_sample_gives_fresh_draws_without_optimizing(fit, normal, monkeypatch):
    monkeypatch.delattr(pipeline, "Driver")
    first, second = fit.sample(2000), fit.sample(2000)
    assert_is_posterior(first.stan_variable("mu"), normal)
    fits = (fit, first, second, first.sample(2000))
    every = np.concatenate([each.stan_variable("mu") for each in fits])
    assert len(np.unique(every)) == 7000
    np.testing.assert_array_equal(fit.sample(5, seed=3).draws(), fit.sample(5, seed=3).draws())


def test_few_draws_do_not_weaken_the_verdict(fit, model):
    one = model.fit(seed=1, draws=1)
    assert one.stan_variable("w").shape == (1, 3)
    assert one.verdict == "good"
    assert one.r_squared == pytest.approx(fit.r_squared, abs=0.01)
    assert "mu" in str(one)


def test_keep_chooses_variables_and_leaves_their_draws_alone(model, normal):
    """Kept outputs are judged too, so the draws are the same only where they raise no doubt."""
    kept = model.fit(seed=1, keep=["twice", "mu"])
    assert kept.column_names == kept.sample(2).column_names == ("mu", "twice")
    assert_is_posterior(kept.stan_variable("mu"), normal)
    exact = stanslr.Model("parameters { real a; real b; } model { [a, b] ~ std_normal(); }")
    np.testing.assert_array_equal(*(exact.fit(seed=1, keep=k).draws()[:, -1] for k in ("b", None)))


def test_summary_and_data_frame_match_the_draws(fit):
    frame, table = fit.draws_pd(), fit.summary()
    assert tuple(frame.columns) == tuple(table.index) == fit.column_names
    np.testing.assert_allclose(table["Mean"], frame.mean())
    np.testing.assert_allclose(table["StdDev"], frame.std())
    np.testing.assert_allclose(table["95%"], frame.quantile(0.95))
    assert list(fit.summary(["w[2]", "mu"]).index) == ["w[2]", "mu"]
    np.testing.assert_array_equal(fit.draws_pd("w"), fit.stan_variable("w"))


@pytest.mark.parametrize(
    ("mean", "sd"), [(3e8, 1e6), (2e-7, 1e-9), (1e9, 0.5), (0, 1), (1e20, 1e9)]
)
def test_printed_figures_resolve_the_spread_in_any_units(mean, sd):
    row = np.array([mean + sd / 3, sd, mean - 1.6 * sd, mean, mean + 1.6 * sd])
    np.testing.assert_allclose(np.array(format_row(row), float), row, rtol=0, atol=0.06 * sd)


def test_the_draws_are_never_copied_whole_and_cannot_be_changed(fit):
    assert np.shares_memory(fit.draws(), fit.stan_variable("w"))
    with pytest.raises(ValueError, match="read-only"):
        fit.stan_variable("mu")[0] = 0
    wide = np.zeros((500, 24_000))
    tracemalloc.start()
    summarize(fit._record, wide)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < wide.nbytes / 2


def test_a_pickled_fit_draws_again(fit):
    copy = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(copy.draws(), fit.draws())
    np.testing.assert_allclose(copy.sample(9, seed=4).draws(), fit.sample(9, seed=4).draws())


def test_a_doubtful_verdict_warns_once_at_the_callers_line(model, normal, doubtful):
    for run in (model.fit, lambda seed: stanslr.fit(normal.program, normal.data, seed=seed)):
        with pytest.warns(stanslr.StanslrWarning, match="(?s)approximate.*too narrow") as caught:
            result = run(seed=1)
        assert [warning.filename for warning in caught] == [__file__]
        assert (result.verdict, result.reasons) == ("approximate", (doubtful,))


def test_auto_refinement_leaves_a_good_fit_variational(fit, model):
    np.testing.assert_array_equal(model.fit(seed=1, refine="auto").draws(), fit.draws())


def test_by_default_chains_stand_in_for_a_doubted_q(fit, model, normal, doubtful, monkeypatch):
    monkeypatch.setattr(Judge, "by_weights", lambda *_: Judgement([doubtful]))
    monkeypatch.setattr(Judge, "by_chains", lambda *_, **__: [doubtful])
    with pytest.warns(stanslr.StanslrWarning, match="too narrow"):
        assert model.fit(seed=1, refine=None).method == "variational"
    with warnings.catch_warnings(action="error", category=stanslr.StanslrWarning):
        refined = model.fit(seed=1)
        fresh = refined.sample(1500)
    assert fresh.method == refined.method != "variational"
    assert refined.method_detail in str(refined)
    assert refined.n_gradients > fit.n_gradients
    assert fresh.draws().shape[0] == 1500
    assert not np.isin(fresh.stan_variable("mu"), refined.stan_variable("mu")).any()
    assert_is_posterior(refined.stan_variable("mu"), normal)
    assert_is_posterior(fresh.stan_variable("mu"), normal)


def test_options_reach_the_engine(model, monkeypatch):
    seen = []

    def spy(target, declarations, settings, budget, rng):
        seen.append((settings, [library["num_threads"] for library in threadpool_info()]))
        raise stanslr.FitError("seen")

    monkeypatch.setattr(pipeline, "Driver", spy)
    options = {
        "structure": "mean-field",
        "optimizer": "batch",
        "estimator": "gradient",
        "precondition": False,
        "max_iterations": 7,
        "inits": {"mu": 1.0},
    }
    with threadpool_limits(2):
        before = threadpool_info()
        with pytest.raises(stanslr.FitError, match="seen"):
            model.fit(**options)
        assert threadpool_info() == before
    settings, threads = seen[0]
    assert {name: getattr(settings, name) for name in options} == options
    assert all(n == 1 for n, lib in zip(threads, before, strict=True) if lib["user_api"] == "blas")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws must be a whole number"),
        ({"draws": 2.5}, "draws must be a whole number"),
        ({"draws": True}, "draws must be a whole number"),
        ({"draws": 10**13}, "GB of memory.*keep"),
        ({"seed": -1}, "seed must be"),
        ({"max_evaluations": 3}, "max_evaluations must be a whole number, 50 or more"),
        ({"time_limit": 0}, "time_limit must be a positive"),
        ({"time_limit": float("nan")}, "time_limit must be a positive"),
        ({"time_limit": "5"}, "time_limit must be a positive"),
        ({"refine": "yes"}, "refine must be one of"),
        ({"optimizer": "adam"}, "optimizer must be one of"),
        ({"keep": ["muu"]}, "muu"),
        ({"keep": []}, "keep must name"),
        ({"inits": -1}, "radius"),
        ({"inits": [{}, {}]}, "one start"),
        ({"structure": 3}, "structure must be"),
    ],
)
def test_bad_options_are_refused_before_any_work(model, options, message, monkeypatch):
    monkeypatch.delattr(pipeline, "Driver")
    with pytest.raises(stanslr.InputError, match=message):
        model.fit(**options)


def test_mistaken_names_get_a_suggestion(model, fit):
    with pytest.raises(TypeError, match="Did you mean 'max_iterations'"):
        model.fit(max_iteration=3)
    with pytest.raises(ValueError, match="Did you mean 'log_lik'"):
        fit.stan_variable("loglik")
    with pytest.raises(ValueError, match=r"path of a \.stan file"):
        stanslr.fit({"N": 1})


def test_the_progress_line_shows_only_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    target = SimpleNamespace(n_evaluations=7)
    with progress.Progress(None, target) as hidden:
        assert not hidden._painter.is_alive()
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    shown = ""
    with progress.Progress(None, target) as bar:
        bar.report("searching", None)
        while "searching, 0 evaluations" not in shown and bar._painter.is_alive():
            time.sleep(0.01)
            shown += capsys.readouterr().err
    assert "searching, 0 evaluations" in shown
    assert not bar._painter.is_alive()


def test_the_progress_line_gives_the_stage_the_count_the_cost_and_the_time_left(monkeypatch):
    clock, target = SimpleNamespace(monotonic=lambda: 100.0), SimpleNamespace(n_evaluations=7)
    monkeypatch.setattr(progress, "time", clock)
    bar = progress.Progress(False, target)
    clock.monotonic, target.n_evaluations = lambda: 130.0, 1207
    bar.report("sampling", 3000)
    assert bar.line() == "00:30 sampling, 1,200 evaluations at 25 ms, about 01:15 to go"
    target.n_evaluations += 3800
    assert bar.line() == "00:30 sampling, 5,000 evaluations at 6 ms"


def test_imports_wait_until_they_are_needed(normal):
    code = f"""
import sys, stanslr, stanslr.cli
assert "numpy" not in sys.modules
stanslr.cli.main(["fit", {str(normal.program)!r}, "--data", {str(normal.data)!r}, "--seed", "1"])
heavy = {{"pandas", "matplotlib", "arviz", "cmdstanpy", "scipy.stats"}} & set(sys.modules)
assert not heavy, heavy
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "verdict: good" in result.stdout


def test_every_public_name_exists_and_is_documented(request):
    reference = (request.config.rootpath / "docs" / "reference.md").read_text(encoding="utf-8")
    members = [n for cls in (stanslr.Fit, stanslr.Model) for n in vars(cls) if n[0] != "_"]
    assert all(getattr(stanslr, name).__doc__ for name in stanslr.__all__)
    assert [name for name in (*stanslr.__all__, *members) if f"`{name}" not in reference] == []
