"""Validation against embedded NUTS and against files, and warm starts."""

import numpy as np
import pytest

import stanslr

SHAPES = """
    parameters { array[2] vector[3] m; simplex[3] p; real<lower=0> s; }
    model {
      for (i in 1:2) for (j in 1:3) m[i, j] ~ normal(10 * i + j, 0.01 * j);
      p ~ dirichlet([3, 4, 5]);
      s ~ lognormal(0, 0.5);
    }
    generated quantities { real twice = 2 * s; }
"""


def write_chains(folder, tables, *, divergent=0, warmup=0):
    """As CmdStan writes them, with warm-up rows far from the rest."""
    rng, paths = np.random.default_rng(0), []
    for number, table in enumerate(tables):
        rows = np.vstack([np.full((warmup, 2), 1e3), table])
        flags = rng.random(len(rows)) < divergent
        body = [f"-1,7,{flag:d},{b},{a}" for flag, (a, b) in zip(flags, rows, strict=True)]
        head = ["#     num_warmup = 100", f"#     save_warmup = {str(warmup > 0).lower()}"]
        lines = [*head, "lp__,n_leapfrog__,divergent__,b,a", *body, "#   0.25 seconds (Total)"]
        paths.append(folder / f"chain {number}.csv")
        paths[-1].write_text("\n".join(lines) + "\n")
    return paths


@pytest.fixture
def exact_chains():
    return np.random.default_rng(1).normal([1, 0], [2, 1], size=(4, 500, 2))


def test_a_right_fit_passes_and_the_report_says_how(gaussian):
    report = gaussian.validate(sampler="embedded")
    assert report.passed
    assert report.column_names == ("a", "b")
    assert report.nuts_draws.shape == (4000, 2)
    assert report.nuts_gradients > 8000
    for words in ("Passed", "embedded backend", f"{gaussian.n_gradients:,} gradients", "±"):
        assert words in str(report)


@pytest.mark.parametrize(
    ("means", "scales", "shift", "spread"),
    [([1, 0.5], [2, 1], 0.5, 0), ([1, 0], [2, 0.7], 0, np.log(0.7))],
)
def test_a_wrong_fit_fails_on_the_right_parameter(gaussian, with_q, means, scales, shift, spread):
    report = with_q(gaussian, means, scales).validate(sampler="embedded")
    a, b = report.errors
    assert (report.passed, report.conclusive, a.passed) == (False, True, True)
    assert (b.shift, b.spread) == pytest.approx((shift, spread), abs=0.12)
    assert report.worst(1) == ("b",)
    # The error in b also moves `total`, by just under its limit.
    assert str(report).startswith(("Failed: 1 of 2", "Failed: 2 of 2"))


def test_a_fit_fails_if_only_the_end_of_its_95_percent_interval_is_wrong(gaussian, tmp_path):
    chains = np.random.default_rng(1).normal([1, 0], [2, 1], size=(4, 2000, 2))
    chains[:, :, 1] += 4 * np.maximum(chains[:, :, 1] - 1.645, 0)
    report = gaussian.validate(write_chains(tmp_path, chains))
    a, b = report.errors
    assert (report.conclusive, a.passed, b.passed) == (True, True, False)
    assert max(abs(b.shift), abs(b.spread)) < 0.1 and b.tail < -0.7
    assert "at 97.5%  differs" in str(report)


def test_nuts_that_diverges_takes_the_blame(fit_code):
    funnel = (
        "parameters { real v; vector[5] x; } model { v ~ normal(0, 3); x ~ normal(0, exp(v)); }"
    )
    report = fit_code(funnel).validate(sampler="embedded", iter_sampling=300, iter_warmup=200)
    assert (report.passed, report.conclusive) == (False, False)
    assert str(report).startswith("Inconclusive")


def test_nuts_sees_the_same_transformed_data(fit_code):
    code = """
        transformed data { real centre = normal_rng(0, 100); }
        parameters { real x; }
        model { x ~ normal(centre, 1); }
    """
    assert fit_code(code).validate(sampler="embedded", seed=99).passed


def test_without_cmdstan_auto_is_embedded(gaussian, monkeypatch, tmp_path):
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    assert gaussian.validate(iter_sampling=200).sampler == "embedded"
    with pytest.raises(stanslr.FitError, match="install_cmdstan"):
        gaussian.validate(sampler="cmdstan")


def test_files_as_a_list_or_a_folder(gaussian, exact_chains, tmp_path):
    paths = write_chains(tmp_path, exact_chains, warmup=100)
    for source in (paths, tmp_path, str(tmp_path)):
        report = gaussian.validate(source)
        assert (report.passed, report.sampler) == (True, "given")
        assert np.array_equal(report.nuts_draws, exact_chains.reshape(-1, 2))
        assert (report.nuts_gradients, report.nuts_cpu_seconds) == (4 * 600 * 8, 1.0)


@pytest.mark.parametrize(
    ("offset", "divergent", "words"), [(3, 0, "disagree on b"), (0, 0.02, "diverged")]
)
def test_unhealthy_files_do_not_blame_the_fit(
    gaussian, exact_chains, tmp_path, offset, divergent, words
):
    exact_chains[0, :, 1] += offset
    report = gaussian.validate(write_chains(tmp_path, exact_chains, divergent=divergent))
    assert not report.conclusive
    assert words in str(report)
    assert "Failed" not in str(report)


def test_nuts_in_one_mode_cannot_judge_a_mixture(gaussian, with_q, exact_chains, tmp_path):
    fit = with_q(gaussian, [[1, 0], [1, 20]], [2, 1], weights=(0.5, 0.5))
    assert "several modes" in fit.validate(write_chains(tmp_path, exact_chains)).nuts_problems[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text.replace(",b,a", ",b,c"), "no column for a"),
        (lambda text: text.replace("divergent__", "log_p__"), "not the output of NUTS"),
        (lambda text: "", "not the output of NUTS"),
        (lambda text: text[: text.index("-1,7")], "only 0 draws"),
        (lambda text: text[: text.rindex("-1,7") + 4], "cut short"),
        (lambda text: text + "-1,7,0,nan,1\n", "not finite"),
    ],
)
def test_bad_files_are_named(gaussian, exact_chains, tmp_path, change, words):
    paths = write_chains(tmp_path, exact_chains)
    paths[2].write_text(change(paths[2].read_text()))
    with pytest.raises(stanslr.InputError, match=f"chain 2.csv.*{words}"):
        gaussian.validate(paths)


def test_mangled_files_give_a_report_or_an_input_error(gaussian, exact_chains, tmp_path):
    (path,) = write_chains(tmp_path, exact_chains[:1, :40], warmup=100)
    whole, rng, outcomes = path.read_bytes(), np.random.default_rng(5), set()
    for _ in range(200):
        place = rng.integers(rng.choice([100, len(whole)]))
        noise = rng.bytes(rng.integers(4))
        path.write_bytes(whole[:place] + noise + whole[place + rng.integers(9) :])
        try:
            outcomes.add(type(gaussian.validate(path)))
        except stanslr.InputError:
            outcomes.add(None)
    assert outcomes == {stanslr.Validation, None}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"nuts": "absent.csv"}, "cannot be read"),
        ({"nuts": np.zeros((9, 2))}, "CmdStanMCMC"),
        ({"nuts": []}, "no CSV files"),
        ({"chains": 0}, "chains"),
        ({"adapt_delta": 1}, "adapt_delta"),
        ({"sampler": "nuts"}, "sampler"),
    ],
)
def test_bad_arguments(gaussian, options, words):
    with pytest.raises(stanslr.InputError, match=words):
        gaussian.validate(**options)


def test_too_few_draws_cannot_pass(gaussian):
    with pytest.raises(stanslr.InputError, match="too few"):
        gaussian.sample(20).validate()


def test_the_plot_overlays_both(gaussian, exact_chains, tmp_path):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    report = gaussian.validate(write_chains(tmp_path, exact_chains))
    figure = report.plot()
    assert [panel.get_title() for panel in figure.axes] == list(report.worst())
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["stanslr", "NUTS"]
    pyplot.close(figure)


@pytest.mark.parametrize("keep", [None, "twice"])
def test_inits_hold_every_parameter_in_its_shape(fit_code, keep):
    fit = fit_code(SHAPES, keep=keep)
    inits = fit.create_inits()
    assert len({float(chain["s"]) for chain in inits}) == 4
    for chain in (*inits, fit.create_inits(chains=1)):
        assert set(chain) == {"m", "p", "s"}
        assert chain["m"].round().tolist() == [[11, 12, 13], [21, 22, 23]]
        assert chain["p"].sum() == pytest.approx(1)


def test_the_metric_is_the_unconstrained_covariance(fit_code):
    fit = fit_code("""
        parameters { real<lower=0> s; real x; }
        model { s ~ lognormal(0, 0.5); x ~ normal(4 * log(s), 1); }
    """)
    assert fit.inv_metric() == pytest.approx([0.25, 5], rel=0.15)
    assert fit.inv_metric(dense=True) == pytest.approx(np.array([[0.25, 1], [1, 5]]), rel=0.15)
