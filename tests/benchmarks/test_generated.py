"""The generator's truths, against closed forms and against samplers of its Stan programs."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
import stanio
from scipy import stats

import stanslr
from benchmarks import chains
from benchmarks.generated import FAMILIES, generate, priors, tables
from benchmarks.generated.__main__ import main
from benchmarks.generated.problem import marginals_of
from benchmarks.generated.quadrature import posterior_draws
from benchmarks.generated.trial import Trial
from benchmarks.generated.truth import main_mode_share, reference_of
from benchmarks.scoring import LEVELS, TAILS, Score, dotted
from benchmarks.suites import find_cases

tempered_draws = runpy.run_path(str(Path(__file__).parent / "tempering.py"))["tempered_draws"]

# Tempering crosses between modes but is slow in a funnel, and NUTS is the reverse. The seeds give
# the former several modes, and the latter a form in which it mixes.
BY_NUTS = {"varying_intercepts": 4, "meta_analysis": 3, "local_level": 0, "ridge_regression": 3}
BY_NUTS |= {"event_counts": 0, "success_rates": 1, "robust_replicates": 3}
SEEDS = {"folded_sensor": 1, "one_factor": 3, "mixture_prior": 4, "two_components": 3}


@pytest.mark.parametrize("family", FAMILIES)
def test_the_truth_is_the_posterior_of_the_stan_program(family):
    rng = np.random.default_rng((SEEDS | BY_NUTS).get(family, 0))
    problem = FAMILIES[family](rng, 3)
    reference = reference_of(problem)
    target = stanslr.Model(problem.code, problem.data, backend="embedded")._target
    if family in BY_NUTS:
        draws = np.concatenate(chains.sample_nuts(target, seed=1, draws=1000, delta=0.95).draws)
    else:
        draws = target.constrain(tempered_draws(target.log_density, target.dim, rng, 2000, 8), 1)
    names = [dotted(name) for name in target.column_names()]
    draws = draws[:, [names.index(name) for name in reference["names"]]]
    shares = [(draws < row).mean(axis=0) for row in reference["quantiles"] + reference["tails"]]
    levels = np.array([*LEVELS, *TAILS])[:, None]
    # Four standard errors of 500 independent draws; the samplers' own errors reach about two.
    assert (np.abs(shares - levels) < 4 * np.sqrt(levels * (1 - levels) / 500)).all()


@pytest.mark.parametrize("seed", range(6))
def test_quadrature_weighs_narrow_modes_that_lie_far_apart(seed):
    rng = np.random.default_rng(seed)
    dim, weights = 1 + seed % 3, rng.dirichlet([2, 2, 2])
    centres = rng.uniform(-2, 2, (3, dim)) + 8 * np.arange(-1, 2)[:, None]
    sds = 0.3 ** rng.uniform(1, 4) * rng.uniform(1, 3, (3, 1))
    covariances = [sd**2 * (0.7 + 0.3 * np.eye(dim)) for sd in sds]
    scalars = [priors.real(f"x{k}", "normal", 0, 10) for k in range(dim)]

    def log_likelihood(*values):
        modes = map(stats.multivariate_normal, centres, covariances)
        terms = [mode.logpdf(np.column_stack(values)) for mode in modes]
        log_prior = sum(scalar.log_prior(x) for scalar, x in zip(scalars, values, strict=True))
        return np.logaddexp.reduce(terms + np.log(weights)[:, None]) - log_prior

    draws = np.column_stack(posterior_draws(log_likelihood, scalars, rng, 20_000))
    uniform = np.tensordot(weights, stats.norm.cdf(draws, centres[:, None], sds[:, None]), 1)
    assert max(stats.kstest(column, "uniform").statistic for column in uniform.T) < 0.01
    assert main_mode_share(marginals_of(x=draws)) == pytest.approx(weights.max(), abs=0.01)


def test_quadrature_refuses_a_density_that_runs_off_its_axis():
    scalar, rng = priors.real("x", "normal", 0, 1), np.random.default_rng(0)
    with pytest.raises(ValueError, match="end of the axis of x"):
        posterior_draws(lambda x: 100 * x, [scalar], rng, 100)


def test_skew_and_heavy_tails_are_one_mode_and_groups_modes_multiply():
    rng, n = np.random.default_rng(0), 20_000
    plain = marginals_of(a=rng.standard_cauchy(n), b=rng.gamma(0.3, size=n), c=rng.random((n, 50)))
    assert main_mode_share(plain) == 1
    split = marginals_of(x=rng.normal(10 * (rng.random((n, 3)) < 0.1)))
    assert main_mode_share(split) == pytest.approx(0.9, abs=0.01)
    assert main_mode_share(split, groups_choose_apart=True) == pytest.approx(0.9**3, abs=0.02)


def test_a_seed_fixes_its_problem_and_sizes_span_the_range():
    def text(seed):
        _, problem = generate(seed)
        return problem.code + stanio.dump_stan_json(problem.data)

    assert text(5) == text(5) != text(5 + len(FAMILIES))
    groups = [generate(seed)[1].data.get("J", 0) for seed in range(500)]
    assert 500 < max(groups) < 1000 and np.median(groups) < 20


def test_the_table_counts_each_kind_of_failure_and_names_its_seeds():
    def trial(seed, grade, verdict, main_mode=1.0, nuts_grade="NUTS-grade", r_hat=1.0):
        nuts = {"grade": nuts_grade, "least_ess": 900, "worst_rhat": r_hat, "divergent_share": 0}
        return Trial(seed, "f", 2, main_mode, Score(grade, 0, 0, "x", 0), verdict, nuts=nuts)

    lines = tables.summary(
        [
            trial(1, "NUTS-grade", "good"),
            trial(2, "NUTS-grade", "approximate"),
            trial(3, "misleading", "good", 0.5),
            trial(4, "misleading", "unreliable", 0.5),
            trial(5, "misleading", "good", 0.5, "misleading"),
            trial(6, "misleading", "good", 0.5, "misleading", r_hat=1.7),
        ]
    ).splitlines()
    assert lines[2].endswith("| 2 | 0 | 0 | 3,6 |")
    assert lines[3].endswith("| 3 of 6 (50%) | under 1% | 0 | 3,5,6 |")
    assert lines[4].endswith("| 1 of 2 (50%) | 90% | 99% | 2 |")


def test_the_command_fits_caches_and_writes_a_suite(tmp_path, capsys):
    seed = list(FAMILIES).index("censored_lifetimes")
    options = ["--seeds", str(seed), "--cache", str(tmp_path)]
    main([*options, "--nuts", "needed"])
    assert "| 1 of 1 (100%) | 90% |" in capsys.readouterr().out
    assert not list(tmp_path.glob("generated/*.nuts.json"))
    main(options)
    (path,) = tmp_path.glob("generated/*.nuts.json")
    assert json.loads(path.read_text())["grade"] == "NUTS-grade"
    main([*options, "--write", str(tmp_path / "out")])
    (case,) = find_cases(f"written={tmp_path / 'out'}")
    assert case.name == f"censored_lifetimes_{seed}" and case.load()._target.dim == 2
