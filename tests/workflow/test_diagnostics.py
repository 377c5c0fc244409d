"""Chains stay chains in every export, and no figure is given that the draws cannot support."""

import dataclasses
import json

import matplotlib.pyplot as plt
import numpy as np
import pytest

import stanslr
from stanslr.cli import main
from stanslr.cli.advice import for_r, for_shell
from stanslr.results.plots import plot_marginals
from stanslr.sampling.sample import collect_chains
from stanslr.targets.base import OutOfTimeError

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:from_csv")


@pytest.fixture(scope="module")
def chained(fit):
    """With three draws marked as divergent."""
    record = fit.refine(method="mcmc")._record
    sample = dataclasses.replace(record.sample, divergent=np.isin(range(1000), [3, 500, 999]))
    return stanslr.Fit(dataclasses.replace(record, sample=sample))


def test_a_saved_fits_chains_give_arviz_the_figures_of_the_summary(chained, tmp_path):
    import arviz

    chained.save(tmp_path / "fit")
    loaded = stanslr.load(tmp_path / "fit")
    data, ours = loaded.to_arviz(), loaded.summary(["mu", "w"])
    assert data["posterior"].sizes["chain"] >= 8
    np.testing.assert_array_equal(data["posterior"]["mu"].values.ravel(), chained.draws()[:, 0])
    assert np.flatnonzero(data["sample_stats"]["diverging"]).tolist() == [3, 500, 999]
    theirs = arviz.summary(data, ["mu", "w"], round_to="none")
    np.testing.assert_allclose(ours["R_hat"], theirs["r_hat"], atol=0.002)
    for name, other in {
        "MCSE": "mcse_mean",
        "ESS_bulk": "ess_bulk",
        "ESS_tail": "ess_tail",
    }.items():
        np.testing.assert_allclose(ours[name], theirs[other], rtol=0.2)
    assert "R_hat" in str(chained)
    assert "R-squared" not in str(chained)
    assert "3 of the draws came with a divergent" in chained.methods_text()


def test_the_output_files_hold_the_chains_as_cmdstanpy_reads_them(chained, tmp_path):
    import cmdstanpy

    path = chained.save_output_files(tmp_path)
    run = cmdstanpy.from_csv(path.with_name(f"{path.stem}_chains"))
    by_id = np.argsort(run.chain_ids)
    draws = run.draws()[:, by_id].transpose(1, 0, 2).reshape(1000, -1)
    np.testing.assert_array_equal(draws[:, 2:], chained.draws())
    assert np.flatnonzero(draws[:, 1]).tolist() == [3, 500, 999]


def test_a_deadline_leaves_the_beginning_of_every_chain(fit, monkeypatch):
    target, q = fit._record.target, fit._record.approximation
    points, chain = np.zeros((400, target.dim)), np.arange(400) // 100
    points[:, 0] = np.arange(400)
    constrain, made = target.constrain, []

    def until_the_deadline(points, *arguments):
        if sum(made) >= 64:
            raise OutOfTimeError
        made.append(len(points))
        return constrain(points, *arguments)

    monkeypatch.setattr(target, "constrain", until_the_deadline)
    marks, rng = points[:, 0] % 7 == 0, np.random.default_rng(0)
    sample = collect_chains(target, q, points, -points[:, 0], chain, marks, rng, None)
    expected = 100 * np.arange(4)[:, None] + np.arange(16)
    for found in (sample.values[:, 0], -sample.log_p, sample.watched_points[:, 0]):
        np.testing.assert_array_equal(found[sample.by_chain], expected)
    np.testing.assert_array_equal(sample.divergent, expected.ravel() % 7 == 0)
    np.testing.assert_array_equal(sample.whole_points, sample.watched_points[:16])


def test_more_draws_of_q_do_not_outgrow_the_check_that_cleared_it(model, normal):
    fit = model.fit(seed=1, refine=None)
    few, many = (each.summary("mu").iloc[0] for each in (fit, fit.sample(20_000)))
    assert np.isnan(few["R_hat"])
    assert few["ESS_bulk"] < many["ESS_bulk"] < fit._record.checked_draws
    assert abs(many["Mean"] - normal.mean) < 4 * many["MCSE"]
    assert f"{few['ESS_bulk']:,.0f}" in fit.methods_text()
    with pytest.warns(stanslr.StanslrWarning):
        stopped = model.fit(seed=1, max_evaluations=60)
    assert stopped.summary()[["MCSE", "ESS_bulk", "ESS_tail", "R_hat"]].isna().all(axis=None)


def test_the_summary_takes_any_quantiles(fit):
    table = fit.summary("mu", quantiles=(0.025, 0.975))
    np.testing.assert_allclose(
        table.loc["mu", ["2.5%", "97.5%"]], np.percentile(fit.stan_variable("mu"), [2.5, 97.5])
    )
    assert list(fit.summary())[:5] == ["Mean", "StdDev", "5%", "50%", "95%"]
    with pytest.raises(stanslr.InputError, match="between 0 and 1"):
        fit.summary(quantiles=(5, 95))


def test_the_picture_of_convergence_traces_the_returned_chains(chained):
    panel = chained.plot_convergence().axes[0]
    draws = chained.draws_pd()[panel.get_title().partition(":")[0]].to_numpy()
    *traces, marks = (line.get_ydata() for line in panel.lines)
    np.testing.assert_array_equal(np.concatenate(traces), draws)
    np.testing.assert_array_equal(marks, draws[[3, 500, 999]])
    plt.close("all")


def test_heavy_tails_do_not_crush_a_histogram():
    cauchy = np.random.default_rng(0).standard_cauchy(4000)
    draws = np.column_stack([cauchy, np.abs(cauchy), np.abs(cauchy).round()])
    for panel in plot_marginals("abc", {"": draws}, pyplot=False).axes:
        shares = panel.patches[0].get_data()[0]
        assert shares.max() < 0.4
        assert shares.sum() > 0.9


def test_the_command_finishes_a_saved_fit_and_gives_its_evidence(normal, tmp_path, capsys):
    stopped, done, verdict = (str(tmp_path / name) for name in ("stopped", "done", "verdict"))
    given = [str(normal.program), "--data", str(normal.data), "--seed", "1"]
    assert (
        main(["fit", *given, "--max-evaluations", "60", "--draws", "300", "--save", stopped]) == 0
    )
    assert "Call 'stanslr refine SAVED_FIT'" in capsys.readouterr().out
    assert main(["evidence", stopped]) == 1
    assert main(["refine", stopped, "--strict", "--save", done, "--threads", "1"]) == 0
    assert len(stanslr.load(done).draws()) == 300
    covariance = 4 * np.eye(len(normal.y)) + 1
    square = normal.y @ np.linalg.solve(covariance, normal.y)
    truth = -(square + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
    for source in ([done], given):
        assert main(["evidence", *source, "--verdict", verdict]) == 0
        found = json.loads((tmp_path / "verdict").read_text())["log_evidence"]
        assert found["value"] == pytest.approx(truth, abs=0.03)
        assert f"log evidence {found['value']:.4f}" in capsys.readouterr().out


def test_advice_is_reworded_and_the_users_program_is_not():
    text = "Call fit.refine(draws=9), or pass as_written=True. Line 3: int draws=3;"
    quoted = ". Line 3: int draws=3;"
    assert for_r(text) == "Call refine_stanslr(fit, draws = 9), or pass as_written = TRUE" + quoted
    assert for_shell(text) == (
        "Call 'stanslr refine SAVED_FIT --draws 9', or pass --as-written" + quoted
    )
