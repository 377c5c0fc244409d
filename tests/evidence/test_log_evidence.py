"""`Fit.log_evidence` against closed forms and quadrature."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats

import stanslr
from stanslr.diagnostics.assessment import Reason
from stanslr.results.evidence.constant import missing_constant
from stanslr.results.evidence.estimators import bridge_estimate, importance_estimate

Y = np.array([1.2, 0.4, 2.1, 1.7, 0.9, 1.5, 0.2, 2.6])
DATA = {"N": len(Y), "y": Y}
HEAD = "data { int N; vector[N] y; }"


def fitted(code, data=None):
    return stanslr.fit(code, data, seed=1, refine="auto")


def assert_close(estimate, truth):
    assert estimate.standard_error < 0.05
    assert abs(estimate.value - truth) < 4 * estimate.standard_error + 0.005


def log_integral(log_density, lower, upper):
    return np.log(integrate.quad(lambda x: np.exp(log_density(x)), lower, upper, epsabs=0)[0])


@pytest.fixture(scope="module")
def normal_mean():
    return fitted(
        HEAD + "parameters { real mu; } model { mu ~ normal(0, 3); y ~ normal(mu, 2); }", DATA
    )


def test_normal_mean_has_its_closed_form(normal_mean, tmp_path):
    truth = stats.multivariate_normal(cov=4 * np.eye(len(Y)) + 9).logpdf(Y)
    value, error = normal_mean.log_evidence()
    assert value == pytest.approx(truth, abs=4 * error + 1e-3)
    normal_mean.save(tmp_path / "fit")
    assert stanslr.load(tmp_path / "fit").log_evidence() == pytest.approx((value, error))


def test_counts_keep_their_constants_inside_functions():
    code = """
    functions {
      real count_lpmf(int k, real r) { return poisson_lupmf(k | r); }
      void more_lp(int k, real r) { k ~ poisson(r); }
    }
    data { array[4] int k; }
    parameters { real<lower=0> rate; }
    model {
      rate ~ gamma(3, 2);
      k[1:2] ~ poisson(rate);
      k[3] ~ count(rate);
      more_lp(k[4], rate);
    }"""
    k = np.array([4, 7, 2, 9])
    truth = 3 * np.log(2) - special.gammaln(3) - special.gammaln(k + 1).sum()
    truth += special.gammaln(3 + k.sum()) - (3 + k.sum()) * np.log(2 + len(k))
    assert_close(fitted(code, {"k": k}).log_evidence(), truth)


def test_truncated_data_and_a_bounded_prior_match_quadrature():
    code = """parameters { real<lower=-1, upper=2> mu; }
    model { mu ~ cauchy(0, 2); y ~ normal(mu, 1) T[0, 3]; }"""
    prior = stats.cauchy(0, 2)

    def joint(mu):
        data = stats.truncnorm(-mu, 3 - mu, mu).logpdf(Y).sum()
        return data + prior.logpdf(mu) - np.log(prior.cdf(2) - prior.cdf(-1))

    assert_close(fitted(HEAD + code, DATA).log_evidence(), log_integral(joint, -1, 2))


@pytest.mark.parametrize("refine", ["auto", "mcmc"])
def test_hierarchy_matches_quadrature(refine):
    code = """parameters { real mu; real<lower=0> tau; vector[N] z; }
    model { mu ~ normal(0, 3); tau ~ normal(0, 2); z ~ std_normal();
            y ~ normal(mu + tau * z, 0.5); }"""

    def joint(tau):
        marginal = stats.multivariate_normal(cov=(0.25 + tau**2) * np.eye(len(Y)) + 9)
        return marginal.logpdf(Y) + stats.halfnorm(0, 2).logpdf(tau)

    fit = stanslr.fit(HEAD + code, DATA, seed=1, refine=refine)
    assert_close(fit.log_evidence(), log_integral(joint, 0, 20))


def test_the_error_is_honest_over_seeds():
    code = """data { array[30] int k; } parameters { real<lower=0> s; vector[30] z; }
    model { s ~ normal(0, 2); z ~ std_normal(); k ~ poisson_log(s * z); }"""
    k = np.tile([0, 0, 1, 0, 2, 7, 1, 0, 3, 1], 3)
    z, weights = special.roots_hermitenorm(200)

    def joint(s):
        each = stats.poisson.pmf(k[:, None], np.exp(s * z)) @ weights / weights.sum()
        return np.log(each).sum() + stats.halfnorm(0, 2).logpdf(s)

    truth, model = log_integral(joint, 0, 4), stanslr.Model(code, {"k": k})
    fits = (model.fit(seed=seed, refine="auto") for seed in range(4))
    scores = [(value - truth) / error for value, error in (fit.log_evidence() for fit in fits)]
    assert 0.05 < np.sqrt(np.mean(np.square(scores))) < 2.5


PRIORS = {
    "bounds": """parameters { real<lower=0> s; array[2] vector<lower=0>[2] a; real<upper=1> b;
        vector<lower=-1, upper=3>[2] flat; real<lower=1, upper=2> cut; vector[0] none;
        real<offset=2, multiplier=3> m; }
      model { s ~ lognormal(0, 0.3); for (j in 1:2) a[j] ~ normal(0, s * j);
        b ~ normal(0.5, 1) T[, 1]; cut ~ normal(0, 2) T[0, ]; m ~ normal(2, 3); }""",
    "by hand": """parameters { vector<lower=0>[2] a; real<lower=0> b; real c; }
      transformed parameters { real lprior = 0;
        lprior += student_t_lpdf(a | 9, 1, 2) - 2 * student_t_lccdf(0 | 9, 1, 2); }
      model { target += lprior + student_t_lupdf(b | 9, 1, 2);
        target += log_mix(0.3, normal_lpdf(c | 0, 1), normal_lpdf(c | 0.5, 1.5)); }""",
    "vectors": """parameters { simplex[3] p; array[2] simplex[4] flat; ordered[3] o;
        positive_ordered[2] r; }
      model { p ~ dirichlet([4, 5, 6]'); for (k in 1:3) o[k] ~ normal(1, 2); r ~ normal(3, 2); }""",
    "matrices": """parameters { cholesky_factor_corr[3] L; cholesky_factor_corr[3] M;
        corr_matrix[3] flat; cov_matrix[2] S; }
      model { L ~ lkj_corr_cholesky(4); M ~ lkj_corr_cholesky(1);
        S ~ wishart(9, identity_matrix(2)); }""",
}


@pytest.mark.parametrize("name", PRIORS)
def test_a_prior_alone_integrates_to_one(name):
    assert_close(fitted(PRIORS[name]).log_evidence(), 0.0)


def constant_of(code):
    target = stanslr.Model(HEAD + code, DATA)._target
    points = np.random.default_rng(0).normal(size=(16, target.dim))
    return missing_constant(target, points, as_written=False)


@pytest.mark.parametrize(("bounds", "width"), [("lower=-50, upper=200", 150), ("upper=150", 200)])
def test_a_uniform_prior_is_scaled_to_the_part_within_its_bounds(bounds, width):
    code = f"parameters {{ real<{bounds}> x; }} model {{ x ~ uniform(-100, 100); }}"
    target = stanslr.Model(code)._target
    points = np.array([target.unconstrain({"x": x}, np.zeros(1)) for x in (-20.0, 30.0)])
    assert missing_constant(target, points, as_written=False) == pytest.approx(-np.log(width))


def test_a_direction_is_uniform_on_its_sphere():
    assert constant_of("parameters { unit_vector[3] u; }") == pytest.approx(
        -1.5 * np.log(2 * np.pi)
    )


@pytest.mark.parametrize(
    ("declared", "model", "reason"),
    [
        ("real mu;", "y ~ normal(mu, 1);", "mu has no prior.*improper"),
        ("real<lower=0> s;", "target += -log(s); y ~ normal(0, s);", "s has no prior.*improper"),
        ("vector[3] x;", "x[2:3] ~ normal(x[1:2], 1);", "Some of x has no prior"),
        ("real x;", "if (N > 99) x ~ normal(0, 1);", "Some of x has no prior"),
        ("vector[2] x;", "x[1] ~ normal(0, 1); x[1] ~ normal(0, 2);", "Some of x has"),
        ("real x;", "x ~ normal(0, 1); x ~ normal(0, 2);", "x has more than one prior"),
        ("vector[3] x;", "x ~ normal(0, 1); sum(x) ~ normal(0, 0.1);", r"Line 1 \(sum\(x\) ~"),
        ("real m; real<lower=0> x;", "m ~ normal(0, 1); x ~ normal(m, 1);", "that x lies within"),
        ("real<lower=0> s;", "s ~ normal(0, 1); target += log(2);", "adds a constant"),
        ("ordered[2] o;", "o ~ normal([0, 1], 1);", "o are ordered"),
        ("real a; real b;", "a ~ normal(b, 1); b ~ normal(a, 1);", "its own value"),
        ("real mu;", "mu ~ normal(y, 1);", "mu has more than one"),
        ("simplex[3] p;", "p ~ normal(0, 1);", "normal over p"),
        (
            "real<lower=0, upper=positive_infinity()> s;",
            "y ~ normal(0, s);",
            "improper|could not be scaled",
        ),
        (
            "real x;",
            "x ~ normal(0, 1); if (x > 0) y ~ normal(x, 1); else y ~ normal(x, 2);",
            "differ from one draw to another",
        ),
    ],
)
def test_a_prior_of_unknown_integral_is_refused(declared, model, reason):
    with pytest.raises(stanslr.InputError, match=reason):
        constant_of(f"parameters {{ {declared} }} model {{ {model} }}")


def test_a_prior_that_the_program_defines_is_refused():
    code = """functions { real walk_lpdf(vector x) { return -dot_self(x[2:3] - x[1:2]); } }
    parameters { vector[3] x; } model { x ~ walk(); }"""
    with pytest.raises(stanslr.InputError, match="own walk"):
        missing_constant(stanslr.Model(code)._target, np.zeros((2, 3)), as_written=False)


def test_as_written_takes_a_prior_with_its_own_jacobian():
    fit = fitted(
        "parameters { real<lower=0> s; } model { log(s) ~ normal(0, 2); target += -log(s); }"
    )
    with pytest.raises(stanslr.InputError, match="as_written=True"):
        fit.log_evidence()
    assert_close(fit.log_evidence(as_written=True), 0.0)


def test_a_doubted_fit_is_refused_with_its_reason(normal_mean):
    record = normal_mean._record
    reasons = (Reason("approximate", ("mu",), "mu may be too narrow."),)
    assessment = dataclasses.replace(record.assessment, reasons=reasons)
    with pytest.raises(stanslr.FitError, match="mu may be too narrow"):
        stanslr.Fit(dataclasses.replace(record, assessment=assessment)).log_evidence()


def test_the_manuals_example_prefers_the_prior_that_covers_the_data():
    page = (Path(__file__).parents[2] / "docs" / "comparison.md").read_text(encoding="utf-8")
    namespace = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], namespace)
    assert namespace["wide"].value > namespace["narrow"].value + 1


def log_ratios(rng, n, dim, width, drawn_from):
    """Of a standard normal p and a normal q, both of integral one."""
    x = rng.normal(0, drawn_from, (n, dim))
    return (x**2).sum(axis=1) * (1 / width**2 - 1) / 2 + dim * np.log(width)


@pytest.mark.parametrize(("dim", "width"), [(1, 0.3), (20, 0.7), (20, 1.5)])
def test_the_bridges_error_is_honest_where_q_is_rough(dim, width):
    rng, scores = np.random.default_rng(0), []
    for _ in range(200):
        at_posterior = np.repeat(log_ratios(rng, 400, dim, width, 1.0), 3).reshape(8, -1)
        value, error = bridge_estimate(log_ratios(rng, 1000, dim, width, width), at_posterior)
        scores.append(value / error)
    assert abs(np.mean(scores)) < 0.25
    assert 0.8 < np.std(scores) < 1.15


def test_the_weights_error_is_honest_where_q_is_close():
    rng = np.random.default_rng(0)
    estimates = [importance_estimate(log_ratios(rng, 1000, 10, 0.97, 0.97)) for _ in range(200)]
    scores = [value / error for value, error in estimates]
    assert abs(np.mean(scores)) < 0.25
    assert 0.8 < np.std(scores) < 1.15


def test_no_estimate_comes_of_heavy_weights_or_of_no_overlap():
    rng = np.random.default_rng(0)
    at_q = log_ratios(rng, 4000, 100, 0.4, 0.4)
    assert importance_estimate(at_q) is None
    assert bridge_estimate(at_q, log_ratios(rng, 400, 100, 0.4, 1.0).reshape(8, -1)) is None
