"""However one model is spelled, its normalized density is right or the evidence is refused."""

import itertools

import numpy as np
import pytest
from scipy import stats

import stanslr
from stanslr.results.evidence.constant import missing_constant

Y = np.array([1.2, 0.4, 2.1, 1.7, 0.9, 1.5])
DATA = {"y": Y, "m": 0.5, "top": 3.0}
FUNCTIONS = """functions {
  void prior_lp(real s) { s ~ normal(0.5, 2); }
  void added_lp(real s) { target += normal_lpdf(s | 0.5, 2); }
  void data_lp(vector y, real s) { y ~ normal(1, s); }
  real own_lpdf(real s) { return normal_lpdf(s | 0.5, 2); }
  real helper(real s) { return normal_lpdf(s | 0.5, 2); }
  real noise_lpdf(vector y, real s) { return normal_lpdf(y | 1, s); }
  real both_lpdf(vector y, real s) { return normal_lpdf(y | 1, s) + normal_lpdf(s | 0.5, 2); }
  real kernel_lpdf(vector y, real s) { return normal_lpdf(y | 1, s) - square(s - 0.5) / 8; }
}"""
MASS = "log_diff_exp(normal_lcdf(3 | m, 2), normal_lcdf(0 | m, 2))"
LOG_MASS = np.log(np.diff(stats.norm(0.5, 2).cdf([0, 3]))[0])

# Each is s ~ normal(0.5, 2) on (0, 3): the transformed parameters, and the model's statements.
UNDERSTOOD = [
    ("", "s ~ normal(m, 2);"),
    ("", "s ~ normal(0.5, 2) T[0, 3];"),
    ("", "s ~ normal(m, 2) T[0, ];"),
    ("", "target += normal_lupdf(s | m, 2);"),
    ("", "if (m > 0) (s) ~ normal(m, 2);"),
    ("", f"target += normal_lpdf(s | m, 2) - {MASS};"),
    ("", "s ~ normal(m, 2); target += -log(normal_cdf(3. | m, 2) - normal_cdf(0 | m, 2.0));"),
    ("real lprior = normal_lpdf(s | m, 2);", "target += lprior;"),
    ("", "target += log_mix(0.3, normal_lpdf(s | m, 2), normal_lpdf(s | 0.5, 2));"),
]
OBSCURE = [
    ("", "prior_lp(s);"),
    ("", "added_lp(s);"),
    ("", "s ~ own();"),
    ("", "target += helper(s);"),
    ("real t = s;", "t ~ normal(m, 2);"),
    ("real t = (s - m) / 2;", "target += std_normal_lpdf(t) - log(2);"),
    ("", "{ real t; t = s; t ~ normal(m, 2); }"),
    ("", "for (t in {s}) t ~ normal(m, 2);"),
    ("", "s - m ~ normal(0, 2);"),
    ("", "target += normal_lpdf(m - s | 0, 2);"),
    ("", "0.5 ~ normal(s, 2);"),
    ("", "target += -square(s - m) / 8;"),
    ("real lprior = -square(s - 0.5) / 8;", "target += lprior;"),
    ("", "s ~ normal(m, sqrt(8)); target += -square(s - m) / 16;"),
    ("", "target += 2 * normal_lpdf(s | m, sqrt(8));"),
    ("", f"s ~ normal(m, 2); target += {-LOG_MASS};"),
    ("", f"s ~ normal(m + 0, 2); target += -{MASS};"),
    ("", "if (s > 1) target += normal_lpdf(s | m, 2); else target += normal_lpdf(s | 0.5, 2);"),
]
LIKELIHOODS = [
    "y ~ normal(1, s);",
    "for (n in 1:6) target += normal_lpdf(y[n] | 1, s);",
    "data_lp(y, s);",
    "y ~ noise(s);",
    "{ vector[6] each; for (n in 1:6) each[n] = normal_lpdf(y[n] | 1, s); target += each; }",
    "for (n in 1:6) target += log_sum_exp(log(s / 3) + normal_lpdf(y[n] | 1, s),"
    " log1m(s / 3) + normal_lpdf(y[n] | 1, s));",
]


def error_of(transformed, model, declared="real<lower=0, upper=3> s;"):
    """The largest, in the normalized log density of s, against SciPy."""
    code = f"""{FUNCTIONS} data {{ vector[6] y; real m; real top; }} parameters {{ {declared} }}
    transformed parameters {{ {transformed} }} model {{ {model} }}"""
    target, s = stanslr.Model(code, DATA, threads=1)._target, np.linspace(0.4, 1.6, 8)
    points = np.array([target.unconstrain({"s": value}, np.zeros(1)) for value in s])
    found = target.log_density(points) + missing_constant(target, points, as_written=False)
    truth = stats.norm(0.5, 2).logpdf(s) - LOG_MASS + stats.norm(1, s).logpdf(Y[:, None]).sum(0)
    return np.abs(found - truth - np.log(s * (3 - s) / 3)).max()


def spellings(priors):
    """Each prior with a likelihood in turn."""
    pairs = zip(priors, itertools.cycle(LIKELIHOODS), strict=False)
    return [(transformed, prior + likelihood) for (transformed, prior), likelihood in pairs]


@pytest.mark.parametrize(("transformed", "model"), spellings(UNDERSTOOD))
def test_a_plain_spelling_is_right(transformed, model):
    assert error_of(transformed, model) < 1e-6


@pytest.mark.parametrize(
    ("transformed", "model"), [*spellings(OBSCURE), ("", "y ~ both(s);"), ("", "y ~ kernel(s);")]
)
def test_an_obscure_spelling_is_refused(transformed, model):
    with pytest.raises(stanslr.InputError, match="as_written=True"):
        error_of(transformed, model)


@pytest.mark.parametrize(
    ("declared", "transformed", "model", "reason"),
    [
        ("real<lower=0, upper=top> s;", "", "s ~ normal(m, 2);", r"from the data \(top\)"),
        ("real<lower=0, upper=max(y)> s;", "", "", r"from the data \(y\)"),
        ("real<lower=0> s;", "", 's ~ normal(m, 2); if (s > 3) reject("s");', "some values of s"),
        ("real<lower=0> s;", "real<upper=3> t = s;", "s ~ normal(m, 2);", r"parameters \(t\)"),
        ("real<lower=0> s;", "real t = s / 2;", "s ~ normal(t, 2);", "its own value"),
        ("real<lower=0, upper=1000> s;", "", "target += -square(s) / 1e5;", "part of the prior"),
    ],
)
def test_a_prior_that_may_be_cut_elsewhere_is_refused(declared, transformed, model, reason):
    with pytest.raises(stanslr.InputError, match=reason):
        error_of(transformed, model + LIKELIHOODS[0], declared)


def test_a_bound_from_the_data_serves_once_the_prior_is_truncated_there():
    model = "s ~ normal(m, 2) T[0, top];" + LIKELIHOODS[0]
    assert error_of("", model, "real<lower=0, upper=top> s;") < 1e-6


def test_a_recurrence_is_no_circle_but_a_field_of_conditionals_is():
    def constant(model):
        code = f"parameters {{ vector[4] x; }} model {{ x[1] ~ normal(0, 1); {model} }}"
        points = np.random.default_rng(0).normal(size=(8, 4))
        return missing_constant(stanslr.Model(code)._target, points, as_written=False)

    for model in ("for (t in 2:4) x[t] ~ normal(x[t - 1], 1);", "x[2:] ~ normal(x[:3], 1);"):
        assert constant(model) == pytest.approx(-2 * np.log(2 * np.pi))
    with pytest.raises(stanslr.InputError, match="its own value"):
        constant("for (t in 2:4) x[t] ~ normal(mean(x), 1);")


def test_censored_data_are_sent_to_as_written_which_is_right():
    code = """data { vector[6] y; } parameters { real mu; array[2] real<lower=2.5> late; }
    model { mu ~ normal(0, 2); y ~ normal(mu, 1); late ~ normal(mu, 1); }"""
    fit = stanslr.fit(code, {"y": Y}, seed=1)
    with pytest.raises(stanslr.InputError, match=r"censored data.*no change.*as_written=True"):
        fit.log_evidence()
    mu = np.linspace(-3, 6, 2001)
    joint = stats.norm(0, 2).pdf(mu) * stats.norm(mu).pdf(Y[:, None]).prod(0)
    truth = np.log(np.trapezoid(joint * stats.norm(mu).sf(2.5) ** 2, mu))
    value, error = fit.log_evidence(as_written=True)
    assert abs(value - truth) < 5 * error < 0.1
