"""Ordinary models with too little data, by the kind of trouble. Each truth is by quadrature."""

import numpy as np
import pytest
from scipy import special, stats

from stanslr.diagnostics.checks.accuracy import REFINE

SEEDS = pytest.mark.parametrize("seed", [1, 2])
PLATEAU = """parameters { real a; real b; }
    model { a ~ normal(0, 10); b ~ normal(a / 2, 1); 0.8 ~ normal(inv_logit(a), 0.058); }"""
CONFLICT = """data { int N; vector[N] x, y; real width; }
    parameters { real a; real b; real<lower=0> precision; }
    model {
      a ~ normal(0, width); b ~ normal(0, 5); precision ~ gamma(0.5, 0.01);
      y ~ normal(a + b * x, inv_sqrt(precision));
    }"""


def checks(fit):
    return {reason.check for reason in fit.reasons}


@SEEDS
def test_a_plateau_beyond_a_narrow_peak_keeps_its_mass(fitted, seed):
    grid = np.linspace(-5, 50, 20000)
    log_p = stats.norm.logpdf(grid, 0, 10) + stats.norm.logpdf(0.8, special.expit(grid), 0.058)
    far = special.softmax(log_p)[grid > 5].sum()
    fit = fitted(PLATEAU, seed=seed)
    assert 0.02 < far < 0.04
    assert np.mean(fit.stan_variable("a") > 5) == pytest.approx(far, rel=0.6)
    assert fit.verdict == "good"


def test_a_q_that_lacks_a_plateau_is_doubted_and_the_advice_mends_it(fitted):
    fit = fitted(PLATEAU.replace("0.058", "0.06"), max_iterations=1)
    assert np.mean(fit.stan_variable("a") > 5) < 0.005
    assert any("fit.refine()" in reason.message for reason in fit.reasons)
    refined = fit.refine()
    assert np.mean(refined.stan_variable("a") > 5) > 0.005
    assert refined.verdict == "good"


@SEEDS
def test_the_neck_of_a_centred_hierarchy_is_entered(fitted, grid_cdf, seed):
    rng = np.random.default_rng(3)
    se = rng.uniform(0.2, 0.5, 9)
    y = rng.normal(0, np.hypot(se, 0.25))
    fit = fitted(
        """data { vector[9] y, se; } parameters { real<lower=0> tau; vector[9] u; }
        model { tau ~ cauchy(0, 5); u ~ normal(0, tau); y ~ normal(u, se); }""",
        {"y": y, "se": se},
        seed=seed,
    )
    grid = np.linspace(0, 3, 6000)
    log_p = stats.norm.logpdf(y, 0, np.hypot(se, grid[:, None])).sum(axis=1)
    cdf = grid_cdf(grid, np.exp(log_p) / (25 + grid**2))
    assert 0.012 < cdf(np.quantile(fit.stan_variable("tau"), 0.025)) < 0.05
    assert fit.verdict == "good"


def test_the_neck_of_a_residual_scale_that_latents_can_explain_away(fitted, probit_error, grid_cdf):
    rng = np.random.default_rng(2)
    x = rng.standard_normal(15)
    w, y = rng.normal(x, 0.6), rng.normal(x, 0.4)
    fit = fitted(
        """data { vector[15] w, y; } parameters { real<lower=0> s; real<lower=0> t; vector[15] x; }
        model { s ~ exponential(1); t ~ lognormal(0, 0.001); x ~ normal(0, t);
          w ~ normal(x, 0.6); y ~ normal(x, s); }""",
        {"w": w, "y": y},
    )
    grid, share = np.linspace(0, 3, 6000), 1 / 1.36
    sd = np.sqrt(0.36 * share + grid[:, None] ** 2)
    cdf = grid_cdf(grid, np.exp(stats.norm.logpdf(y, share * w, sd).sum(axis=1) - grid))
    assert cdf(0.1) > 0.05
    assert probit_error(fit.stan_variable("s"), cdf) < 0.3
    assert fit.verdict == "good"


def far_data(outlier=None):
    rng = np.random.default_rng(0)
    x = np.linspace(-1, 1, 24)
    y = rng.normal(11 + x, 0.2)
    y[0] += outlier or 0
    return {"N": 24, "x": x, "y": y, "width": 1}


@SEEDS
def test_data_far_out_in_the_prior_are_not_taken_for_noise(fitted, seed):
    """The peak near the prior, where the precision is 0.01, holds under e⁻²⁰ of the mass."""
    fit = fitted(CONFLICT, far_data(), seed=seed)
    assert fit.stan_variable("a").mean() == pytest.approx(10.96, abs=0.1)
    assert fit.verdict == "good"


def test_a_warm_refit_finds_the_peak_that_new_data_have_raised(fitted):
    earlier = fitted(CONFLICT, far_data(outlier=25))
    assert earlier.stan_variable("a").mean() < 4
    fit = fitted(CONFLICT, far_data(), inits=earlier)
    assert fit.stan_variable("a").mean() == pytest.approx(10.96, abs=0.1)
    assert fit.verdict == "good"


@pytest.mark.parametrize("seen", [-150, 4000])
def test_heavy_tailed_data_any_distance_from_a_heavy_tailed_prior(fitted, seen):
    """Far apart, each peak's mass is the other density's tail, which goes as its scale⁴."""
    model = f"v ~ student_t(4, 0, 1); {seen} ~ student_t(4, v, 1.3);"
    fit = fitted(f"parameters {{ real v; }} model {{ {model} }}")
    assert np.mean(fit.draws() / seen > 0.5) == pytest.approx(1 / (1 + 1.3**4), abs=0.04)
    assert checks(fit) == {"modes"}


@pytest.mark.parametrize("seed", range(4))
def test_a_hierarchy_in_raw_units_with_vague_priors_is_found(fitted, seed):
    rng, hour = np.random.default_rng(0), np.linspace(0, 60, 6)
    lines = rng.normal([700, -4], [30, 0.6], (20, 2))
    fit = fitted(
        """data { vector[6] hour; array[20] vector[6] y; }
        parameters { vector[20] a, b; real mu_a, mu_b; real<lower=0> v_a, v_b, v; }
        model {
          [mu_a, mu_b] ~ normal(0, 1000); [v_a, v_b, v] ~ inv_gamma(0.01, 0.01);
          a ~ normal(mu_a, sqrt(v_a)); b ~ normal(mu_b, sqrt(v_b));
          for (j in 1:20) y[j] ~ normal(a[j] + b[j] * hour, sqrt(v));
        }""",
        {"hour": hour, "y": rng.normal(lines[:, :1] + lines[:, 1:] * hour, 8)},
        seed=seed,
    )
    assert fit.stan_variable("mu_a").mean() == pytest.approx(lines[:, 0].mean(), abs=5)
    assert fit.verdict == "good"
    assert fit.n_gradients < 20_000


def test_a_wide_coefficient_of_a_log_scale_is_not_called_improper(fitted, probit_error, grid_cdf):
    x = np.linspace(-0.01, 0.01, 12)
    y = np.random.default_rng(0).standard_normal(12)
    fit = fitted(
        "data { vector[12] x, y; } parameters { real b; } model { y ~ normal(0, exp(b * x)); }",
        {"x": x, "y": y},
        refine="mcmc",
    )
    grid = np.linspace(-400, 400, 4000)
    log_p = stats.norm.logpdf(y, 0, np.exp(grid[:, None] * x)).sum(axis=1)
    assert fit.draws().std() > 20
    assert probit_error(fit.draws()[:, 0], grid_cdf(grid, np.exp(log_p))) < 0.25
    assert fit.verdict == "good"


@pytest.mark.filterwarnings("ignore::stanslr.StanslrWarning")
@pytest.mark.parametrize(
    ("code", "options"),
    [
        (PLATEAU, {"max_evaluations": 300}),
        (PLATEAU, {"max_iterations": 1}),
        (PLATEAU.replace("0.058", "0.3"), {"structure": "mean-field"}),
        ("parameters { real a, b; } model { a + b ~ std_normal(); }", {"refine": None}),
    ],
    ids=["stopped", "cut short", "mean field", "improper"],
)
def test_advice_to_refine_is_given_only_where_it_does_something(fitted, code, options):
    fit = fitted(code, **options)
    assert fit.verdict != "good"
    is_advised = any("fit.refine()" in reason.message for reason in fit.reasons)
    assert is_advised == ("far mass" not in checks(fit))
    if is_advised:
        refined = fit.refine()
        assert refined.verdict == "good"
        assert not any(REFINE in reason.message for reason in refined.reasons)


def test_advice_to_raise_the_limit_or_add_a_prior_gives_a_good_fit(fitted):
    assert "max_evaluations" in str(fitted(PLATEAU, max_evaluations=4000).reasons)
    flat = "parameters { real a, b; } model { a + b ~ std_normal(); }"
    assert "Add a proper prior" in str(fitted(flat).reasons[0])
    assert fitted(flat.replace("a + b", "a ~ normal(0, 10); a + b")).verdict == "good"
