"""The computed conditional: where it applies, and its map against exact posteriors."""

import tracemalloc

import numpy as np
import pytest
from scipy import signal, stats

from stanslr.approximation.mapped import Mapped
from stanslr.conditional.start import compute_map
from stanslr.diagnostics.checks.far_mass import check_far_mass
from stanslr.language import read_declarations
from stanslr.search.modes import Search
from stanslr.structure.groups import Probe


@pytest.fixture(params=[1, 2])
def computed(target_of, request):
    """The target, and its q before any refit or else None."""

    def compute(code, data=None):
        target, declarations = target_of(code, data), read_declarations(code)
        search = Search(target, declarations, rng := np.random.default_rng(request.param))
        with np.errstate(all="ignore"):
            peak = search.first(None)
            probe = Probe(target, peak.point, peak.scale, rng)
            found = compute_map(probe, declarations, peak, search.priors.is_transformed)
        return target, found and Mapped(found.transport)

    return compute


def log_ratios(target, q):
    points, log_q = q.draw(200, np.random.default_rng(0))
    return target.log_density(points) - log_q


SERIES = """
data {{ vector[180] y; }}
parameters {{ real<lower=0> s; {declared} }}
model {{ vector[180] h; s ~ lognormal(-1, 0.2); {built} y ~ normal(h, 0.5); }}
"""
VECTOR, NORMAL = "vector[180] z;", "z ~ std_normal();"
FORMS = {
    "walk": (VECTOR, NORMAL + "h = s * cumulative_sum(z);"),
    "centred walk": (VECTOR, "z[2:] ~ normal(z[:179], s); h = z;"),
    "second order": (
        VECTOR,
        NORMAL + "h = s * z; for (t in 3:180) h[t] += .9 * h[t - 1] - .3 * h[t - 2];",
    ),
    "soft sum": (VECTOR, NORMAL + "sum(z) ~ normal(0, 0.1); h = s * z;"),
    "hard sum": ("sum_to_zero_vector[180] z;", NORMAL + "h = s * z;"),
    "panel": (
        "array[2] vector[90] z;",
        "for (j in 1:2) { z[j] ~ std_normal(); h[90*j - 89:90*j] = s * cumulative_sum(z[j]); }",
    ),
    "centred groups": ("real m;" + VECTOR, "z ~ normal(m, s); h = z;"),
    "correlation near zero": (
        "real<lower=-1, upper=1> r;" + VECTOR,
        "r ~ normal(0, 0.1); z[1] ~ normal(0, s); z[2:] ~ normal(r * z[:179], s); h = z;",
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_normal_latents_are_computed_nearly_exactly(computed, form):
    declared, built = FORMS[form]
    y = np.random.default_rng(0).normal(0, 0.65, 180)
    target, q = computed(SERIES.format(declared=declared, built=built), {"y": y})
    # A slope that changes its sign is followed only in part.
    assert log_ratios(target, q).var() < (1.5 if form == "correlation near zero" else 0.5)
    assert target.n_evaluations < 1200


def test_crossed_effects_have_the_exact_evidence(computed):
    rng = np.random.default_rng(3)
    i, j = np.arange(150).repeat(5), rng.integers(40, size=750)
    y = rng.normal(1 + rng.normal(0, 1, 150)[i] + rng.normal(0, 0.7, 40)[j], 1)
    target, q = computed(
        """data { array[750] int i; array[750] int j; vector[750] y; }
        parameters { real m; real<lower=0> s; vector[150] a; vector[40] b; }
        model {
          target += normal_lpdf(m | 0, 3) + lognormal_lpdf(s | 0, 0.5) + std_normal_lpdf(a)
            + normal_lpdf(b | 0, 0.7) + normal_lpdf(y | m + s * a[i] + b[j], 1);
        }""",
        {"i": i + 1, "j": j + 1, "y": y},
    )
    rest, logs = 9 + 0.49 * (j[:, None] == j) + np.eye(750), np.linspace(-0.5, 0.5, 201)
    white = np.linalg.inv(np.linalg.cholesky(rest))
    values, vectors = np.linalg.eigh(white @ (i[:, None] == i) @ white.T)
    sd = np.sqrt(1 + np.exp(2 * logs)[:, None] * values)
    log_p = stats.norm.logpdf(white @ y @ vectors, 0, sd).sum(axis=1) + stats.norm.logpdf(
        logs, 0, 0.5
    )
    evidence = np.logaddexp.reduce(log_p) + np.log(0.005) + np.log(white.diagonal()).sum()
    assert log_ratios(target, q).mean() == pytest.approx(evidence, abs=0.1)


@pytest.mark.parametrize(
    ("declared", "model"),
    [
        (VECTOR, "z ~ gumbel(0, s); h = exp(2 * z);"),
        (VECTOR, NORMAL + "h = s * (z + 0.1 * sin(z * z') * z);"),
        ("vector<lower=0>[180] t;" + VECTOR, NORMAL + "t ~ cauchy(0, 1); h = s * t .* z;"),
    ],
    ids=["far from normal", "dense", "local scales"],
)
def test_other_latents_are_left_to_the_regression(computed, declared, model):
    y = np.random.default_rng(0).normal(0, 2, 180)
    assert computed(SERIES.format(declared=declared, built=model), {"y": y})[1] is None


def test_peak_memory_is_the_draws_and_a_bounded_amount_a_coordinate(fitted):
    size, draws, rng = 20_000, 100, np.random.default_rng(0)
    code = f"""data {{ array[{size}] int y; }}
    parameters {{ real m; real<lower=0> s; vector[{size}] z; }}
    model {{ s ~ std_normal(); z ~ std_normal(); y ~ binomial_logit(40, m + s * z); }}"""
    data = {"y": rng.binomial(40, 1 / (1 + np.exp(rng.normal(0, 0.8, size))))}
    tracemalloc.start()
    try:
        fit = fitted(code, data, draws=draws)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert fit.verdict == "good"
    assert peak / 8 / size < draws + 2000  # numbers a coordinate


def test_a_long_series_whose_coefficient_has_no_prior_is_proper(fitted):
    rng = np.random.default_rng(0)
    y = signal.lfilter([1], [1, -0.9], rng.normal(0, 0.5, 2000)) + rng.normal(0, 0.7, 2000)
    fit = fitted(
        """data { vector[2000] y; }
        parameters { real<lower=-1, upper=1> r; real<lower=0> s; vector[2000] h; }
        model {
          s ~ std_normal(); h[1] ~ normal(0, 2);
          h[2:] ~ normal(r * h[:1999], s); y ~ normal(h, 0.7);
        }""",
        {"y": y},
    )
    target, q = fit._record.target, fit._record.approximation
    points = q.draw(160, rng)[0]
    assert not list(check_far_mass(target, q, points, points.std(axis=0)))
    assert fit.verdict == "good"
    assert fit.stan_variable("r").mean() == pytest.approx(0.9, abs=0.03)


def test_a_walk_is_followed_as_its_scale_nears_zero(computed):
    code = SERIES.format(
        declared="real m;" + VECTOR, built=NORMAL + "h = m + s * cumulative_sum(z);"
    )
    y = np.random.default_rng(0).normal(0.15 * np.sin(np.arange(180) / 10), 0.5)
    target, q = computed(code.replace("lognormal(-1, 0.2)", "std_normal()"), {"y": y})
    assert q.transport.levels[-1].has_moving_pivots
    assert log_ratios(target, q).var() < 0.5


@pytest.mark.parametrize("bounds", ["multiplier=s", "offset=m, multiplier=s"])
def test_a_multiplier_is_not_taken_for_a_centred_effect(computed, bounds):
    code = SERIES.format(
        declared=f"real m; vector<{bounds}>[180] z;", built=FORMS["centred groups"][1]
    )
    y = np.random.default_rng(0).normal(0, 0.65, 180)
    assert log_ratios(*computed(code, {"y": y})).var() < 0.5


def scale_quantiles(y, covariances, rest, grid):
    """Of two sds with half-normal priors, where y is normal once the effects are integrated out."""
    log_p = np.empty((len(grid), len(grid)))
    for row, first in enumerate(grid):
        white = np.linalg.inv(np.linalg.cholesky(rest + first**2 * covariances[0]))
        values, vectors = np.linalg.eigh(white @ covariances[1] @ white.T)
        sd = np.sqrt(1 + np.outer(grid**2, values))
        log_p[row] = stats.norm.logpdf(white @ y @ vectors, 0, sd).sum(axis=1)
        log_p[row] += np.log(white.diagonal()).sum() - (first**2 + grid**2) / 2
    mass = np.exp(log_p - log_p.max())
    margins = (mass.sum(axis=axis).cumsum() / mass.sum() for axis in (1, 0))
    return np.array([np.interp([0.05, 0.5, 0.95], each, grid + grid[0]) for each in margins])


TWO_FACTORS = """
data { int N, A, B; array[N] int a, b; vector[N] y; }
parameters { real m; vector<lower=0>[2] s; vector[A] u; vector[B] v; }
model {
  m ~ normal(0, 3); s ~ std_normal(); u ~ std_normal(); v ~ std_normal();
  y ~ normal(m + s[1] * u[a] + s[2] * v[b], 0.5);
}"""


@pytest.mark.parametrize(
    ("a", "b", "sds", "most"),
    [
        (np.arange(300) // 6, np.arange(300) // 2, (0.3, 0.8), 12_000),
        (np.arange(160) // 20, np.arange(160) % 20, (1.2, 0.8), 7000),
    ],
    ids=["nested, with a scale that may be zero", "small and crossed"],
)
def test_two_factors_have_the_scales_of_quadrature_in_few_evaluations(fitted, a, b, sds, most):
    rng, sizes = np.random.default_rng(0), {"N": len(a), "A": a.max() + 1, "B": b.max() + 1}
    y = rng.normal(rng.normal(0, sds[0], sizes["A"])[a] + rng.normal(0, sds[1], sizes["B"])[b], 0.5)
    fit = fitted(TWO_FACTORS, sizes | {"a": a + 1, "b": b + 1, "y": y})
    shared, grid = [1.0 * (each[:, None] == each) for each in (a, b)], np.arange(0.0125, 3, 0.025)
    exact = scale_quantiles(y, shared, 9 + 0.25 * np.eye(len(y)), grid)
    errors = np.quantile(fit.stan_variable("s"), [0.05, 0.5, 0.95], axis=0).T - exact
    assert (np.abs(errors).max(axis=1) < 0.1 * (exact[:, 2] - exact[:, 0])).all()
    assert fit.verdict == "good"
    assert fit._record.approximation.transport.is_computed
    assert fit.n_gradients < most


def test_many_short_variables_are_latents_too(computed):
    names = [f"z{k}" for k in range(12)]
    declared = "".join(f"vector[10] {name};" for name in names)
    model = "".join(
        f"{n} ~ std_normal(); y[{k + 1}] ~ normal(s * {n}, 1);" for k, n in enumerate(names)
    )
    code = f"""data {{ array[12] vector[10] y; }} parameters {{ real<lower=0> s; {declared} }}
    model {{ s ~ lognormal(0, 0.3); {model} }}"""
    y = np.random.default_rng(0).normal(0, 1.5, (12, 10))
    assert log_ratios(*computed(code, {"y": y})).var() < 0.1


def test_a_field_that_only_its_sum_keeps_proper_is_computed(computed):
    target, q = computed(
        """parameters { real<lower=0> s; vector[152] x; }
        model { s ~ lognormal(0, 0.05); x[2:] ~ normal(x[:151], s); sum(x) ~ normal(0, 0.152); }"""
    )
    assert log_ratios(target, q).var() < 0.1
