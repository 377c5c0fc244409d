"""Posteriors on which the first peak is the wrong one. Each has its truth by quadrature."""

import numpy as np
import pytest
from scipy import special, stats

pytestmark = pytest.mark.parametrize("seed", [1, 2])


def checks(fit):
    return [reason.check for reason in fit.reasons]


def test_two_rates_that_can_be_exchanged(fitted, probit_error, grid_cdf, seed):
    """The curve is the same with the rates exchanged, and only the priors tell them apart."""
    t = np.geomspace(0.2, 12, 14)

    def curve(up, down):
        return (np.exp(-down * t) - np.exp(-up * t)) / (up - down)

    y = np.random.default_rng(0).normal(curve(2.0, 0.25), 0.01)
    fit = fitted(
        """data { vector[14] t, y; } parameters { real<lower=0> up, down; }
        model {
          up ~ lognormal(0.5, 0.5); down ~ lognormal(-1.2, 0.5);
          y ~ normal((exp(-down * t) - exp(-up * t)) / (up - down), 0.01);
        }""",
        {"t": t, "y": y},
        seed=seed,
        inits={"up": 0.25, "down": 2.0},
    )
    up, down = np.linspace(1.5, 2.6, 200)[:, None], np.linspace(0.18, 0.33, 200)
    log_p = stats.norm.logpdf(y, curve(up[..., None], down[:, None]), 0.01).sum(axis=-1)
    log_p += stats.lognorm.logpdf(up, 0.5, 0, np.exp(0.5))
    log_p += stats.lognorm.logpdf(down, 0.5, 0, np.exp(-1.2))
    cdf = grid_cdf(up[:, 0], special.softmax(log_p).sum(axis=1))
    assert probit_error(fit.stan_variable("up"), cdf) < 0.3
    assert fit.verdict == "good"


def test_many_independent_local_modes(fitted, seed):
    """Each line's place has a decoy 18 nats lower, so one of 4,096 peaks holds the mass."""
    place = np.random.default_rng(0).choice([-1.5, 1.5], 12)
    fit = fitted(
        """data { vector[12] place; } parameters { vector[12] x; }
        model { square(place) ~ normal(square(x), 0.2); place ~ normal(x, 0.5); }""",
        {"place": place},
        seed=seed,
    )
    np.testing.assert_allclose(fit.stan_variable("x").mean(axis=0), place, atol=0.03)
    assert fit.verdict == "good"


@pytest.mark.parametrize(("dim", "waves", "verdict"), [(6, 20, "approximate"), (1, 3, "good")])
def test_the_best_of_many_peaks_counts_only_if_it_is_reached_twice(
    fitted, seed, dim, waves, verdict
):
    """The waves cross every axis. In six dimensions they make more peaks than can be visited."""
    rng = np.random.default_rng(0)
    w, phase = rng.normal(0, 4, (waves, dim)), rng.uniform(0, 6, waves)
    fit = fitted(
        """data { int D, W; matrix[W, D] w; vector[W] phase; } parameters { vector[D] x; }
        model { x ~ std_normal(); target += 2000 * sum(cos(w * x + phase)); }""",
        {"D": dim, "W": waves, "w": w, "phase": phase},
        seed=seed,
    )
    assert fit.verdict == verdict
    if dim > 1:
        assert "reached the best only once" in str(fit.reasons[0])
    else:
        x = np.linspace(-5, 5, 20001)
        log_p = 2000 * np.cos(x[:, None] * w.T + phase).sum(axis=1) - x**2 / 2
        assert fit.stan_variable("x").mean() == pytest.approx(x[log_p.argmax()], abs=0.01)


def test_one_group_with_a_second_mode(fitted, seed):
    """The seventh group's reading is as likely a blunder as its effect is an outlier."""
    y = np.random.default_rng(0).normal(0, 0.3, 15)
    y[6] = 9
    fit = fitted(
        """data { vector[15] y; } parameters { vector[15] effect; }
        model { effect ~ student_t(6, 0, 0.3); y ~ student_t(6, effect, 0.28); }""",
        {"y": y},
        seed=seed,
    )
    grid = np.linspace(-5, 14, 4000)
    mass = special.softmax(stats.t.logpdf(grid, 6, 0, 0.3) + stats.t.logpdf(9, 6, grid, 0.28))
    share = np.mean(fit.stan_variable("effect")[:, 6] > 4.5)
    assert share == pytest.approx(mass[grid > 4.5].sum(), abs=0.08)
    assert checks(fit) == ["modes"]
    assert fit.reasons[0].parameters == ("effect[7]",)


def test_a_scale_with_a_mode_near_zero_where_its_prior_is(fitted, probit_error, grid_cdf, seed):
    """Either the effects or the heavy-tailed noise can explain the spread."""
    y = np.random.default_rng(0).normal(0, 1.0, 30)
    fit = fitted(
        """data { vector[30] y; } parameters { real<lower=0> s; vector[30] z; }
        model { s ~ normal(0, 0.03); z ~ std_normal(); y ~ student_t(2, s * z, 0.3); }""",
        {"y": y},
        seed=seed,
        inits={"s": 1.0, "z": y},
    )
    s, (nodes, weights) = np.linspace(1e-4, 0.3, 600), special.roots_hermitenorm(60)
    seen = stats.t.pdf(y[:, None, None], 2, s[:, None] * nodes, 0.3) @ weights
    cdf = grid_cdf(s, special.softmax(np.log(seen).sum(axis=0) + stats.norm.logpdf(s, 0, 0.03)))
    assert probit_error(fit.stan_variable("s"), cdf) < 0.3
    assert fit.verdict == "good"


def test_a_density_that_is_gaussian_near_its_centre_and_has_a_mirror(fitted, seed):
    code = "parameters { real x; } model { x ~ normal(1, 5); 6 ~ normal(abs(x), 0.3); }"
    fit = fitted(code, seed=seed)
    truth = special.expit(12 / 25.09)
    assert np.mean(fit.stan_variable("x") > 0) == pytest.approx(truth, abs=0.04)
    assert checks(fit) == ["modes"]


def test_a_density_that_is_gaussian_near_its_centre_and_has_long_tails(fitted, seed):
    code = """parameters { real x; }
        model { target += abs(x) < 1.5 ? -x^2 / 2 : -1.125 - 0.4 * (abs(x) - 1.5); }"""
    fit, grid = fitted(code, seed=seed), np.linspace(-60, 60, 24_001)
    mass = np.exp(np.where(abs(grid) < 1.5, -(grid**2) / 2, -0.525 - 0.4 * abs(grid)))
    ends = np.quantile(fit.stan_variable("x"), [0.025, 0.975])
    beyond = np.interp(ends, grid, mass.cumsum() / mass.sum())
    np.testing.assert_allclose(special.ndtri(beyond), [-1.96, 1.96], atol=0.35)
    assert fit.verdict == "good"


def test_a_random_walk_seen_through_a_filter(fitted, probit_error, grid_cdf, seed):
    """Given its step size the readings are normal, and they pin the walk down very tightly."""
    n, rng = 50, np.random.default_rng(0)
    lags = np.subtract.outer(np.arange(n), np.arange(n))
    smoother = np.where(lags >= 0, 0.8 ** np.abs(lags), 0)
    through = smoother @ np.tri(n)
    y = through @ rng.normal(0, 0.02, n) + rng.normal(0, 0.02, n)
    fit = fitted(
        """data { vector[50] y; matrix[50, 50] F; }
        parameters { real<lower=0> step; vector[50] z; }
        model {
          step ~ normal(0, 0.5); z ~ std_normal();
          y ~ normal(F * cumulative_sum(step * z), 0.02);
        }""",
        {"y": y, "F": smoother},
        seed=seed,
    )
    values, vectors = np.linalg.eigh(through @ through.T)
    step = np.linspace(0.002, 0.08, 500)
    log_p = stats.norm.logpdf(y @ vectors, 0, np.sqrt(step[:, None] ** 2 * values + 0.02**2))
    cdf = grid_cdf(step, special.softmax(log_p.sum(axis=1) - 2 * step**2))
    assert probit_error(fit.stan_variable("step"), cdf) < 0.3
    assert fit.verdict == "good"


def test_a_differential_equation_that_is_stiff_far_from_the_answer(
    fitted, probit_error, grid_cdf, seed
):
    """Logistic growth, which has a closed form."""
    t = np.arange(1.0, 11)

    def size(rate, limit):
        return limit / (1 + (limit / 0.1 - 1) * np.exp(-rate * t))

    y = np.random.default_rng(0).lognormal(np.log(size(0.9, 20.0)), 0.1)
    fit = fitted(
        """functions {
          vector growth(real t, vector n, real rate, real limit) {
            return rate * n .* (1 - n / limit);
          }
        }
        data { array[10] real t; vector[10] y; } parameters { real<lower=0> rate, limit; }
        model {
          rate ~ lognormal(0, 2); limit ~ lognormal(2, 2);
          y ~ lognormal(log(ode_rk45(growth, [0.1]', 0, t, rate, limit)[:, 1]), 0.1);
        }""",
        {"t": t, "y": y},
        seed=seed,
    )
    rate, limit = np.linspace(0.75, 1.05, 200)[:, None], np.linspace(13, 30, 200)
    log_p = stats.norm.logpdf(np.log(y), np.log(size(rate[..., None], limit[:, None])), 0.1)
    log_p = log_p.sum(axis=-1) + stats.lognorm.logpdf(rate, 2)
    mass = special.softmax(log_p + stats.lognorm.logpdf(limit, 2, 0, np.exp(2)))
    assert probit_error(fit.stan_variable("rate"), grid_cdf(rate[:, 0], mass.sum(axis=1))) < 0.3
    assert fit.verdict == "good"
    assert fit.n_gradients < 1500


@pytest.mark.parametrize("declared", ["vector", "ordered"])
def test_a_mixture_holds_one_labelling_and_says_so_unless_it_is_ordered(fitted, declared, seed):
    y = np.random.default_rng(0).normal(np.repeat([-4, 0.5, 5], 25), 0.7)
    fit = fitted(
        f"""data {{ vector[75] y; }} parameters {{ {declared}[3] mu; simplex[3] w; }}
        model {{
          mu ~ normal(0, 5);
          for (i in 1:75) target += log_sum_exp(log(w) - square((y[i] - mu) / 0.7) / 2);
        }}""",
        {"y": y},
        seed=seed,
    )
    mu = fit.stan_variable("mu")
    np.testing.assert_allclose(np.sort(mu.mean(axis=0)), y.reshape(3, 25).mean(axis=1), atol=0.05)
    np.testing.assert_allclose(mu.std(axis=0), 0.14, rtol=0.2)
    said = ["one labelling" in reason.message for reason in fit.reasons]
    assert said == [True] * (declared == "vector")
