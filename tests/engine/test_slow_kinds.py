"""Default fits of small instances of the models on which NUTS is slow, against quadrature."""

import numpy as np
import pytest
from scipy import special, stats

from stanslr.diagnostics.comparison import shift_and_spread

EXACT_DRAWS = 8000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_right(fit, exact):
    """The accuracy rule itself, with no room for the noise in either set of draws."""
    for name, draws in exact.items():
        ours = fit.stan_variable(name)
        shift, spread = shift_and_spread(ours.reshape(len(ours), -1), draws.reshape(len(draws), -1))
        assert np.abs(shift).max() < 0.25, name
        assert np.abs(spread).max() < 0.2, name
    assert fit.verdict == "good"
    assert fit.n_gradients <= 50_000


def choose(log_p, rng):
    """An index along the last axis, for each of the others."""
    total = np.exp(log_p - log_p.max(axis=-1, keepdims=True)).cumsum(axis=-1)
    return (total < rng.random((*total.shape[:-1], 1)) * total[..., -1:]).sum(axis=-1)


def grid_draws(log_p, rng):
    """Indices along each axis."""
    cells = rng.choice(log_p.size, EXACT_DRAWS, p=special.softmax(log_p).ravel())
    return np.unravel_index(cells, log_p.shape)


def test_crossed_effects(fitted, rng):
    """In a full table, the row means and the column means are independent given the scales."""
    n, m = 120, 80
    y = rng.normal(rng.normal(0, 0.3, (n, 1)) + rng.normal(0, 0.5, m), 2)
    fit = fitted(
        """data { int N, M; matrix[N, M] y; }
        transformed data {
          vector[N] by_row = y * rep_vector(1, M);
          vector[M] by_column = y' * rep_vector(1, N);
        }
        parameters { real<lower=0> s, t; vector[N] u; vector[M] v; }
        transformed parameters { vector[N] a = s * u; vector[M] b = t * v; }
        model {
          s ~ std_normal(); t ~ std_normal(); u ~ std_normal(); v ~ std_normal();
          target += (dot_product(a, by_row) + dot_product(b, by_column) - sum(a) * sum(b)) / 4;
          target += -(M * dot_self(a) + N * dot_self(b)) / 8;
        }""",
        {"N": n, "M": m, "y": y},
    )
    grid = np.linspace(0.1, 0.9, 801)
    s, t = grid[:, None], grid
    rows, columns = y.mean(axis=1) - y.mean(), y.mean(axis=0) - y.mean()
    log_p = -(s**2 + t**2) / 2
    for squares, count, variance in (
        (m * rows @ rows, n - 1, 4 + m * s**2),
        (n * columns @ columns, m - 1, 4 + n * t**2),
        (n * m * y.mean() ** 2, 1, 4 + m * s**2 + n * t**2),
    ):
        log_p = log_p - (count * np.log(variance) + squares / variance) / 2
    s, t = (grid[index][:, None] for index in grid_draws(log_p, rng))
    kept, share = m * s**2 / (4 + m * s**2), m * s**2 / (4 + m * s**2 + n * t**2)
    noise = rng.standard_normal((EXACT_DRAWS, n))
    level = noise.mean(axis=1, keepdims=True)
    a = kept * rows + s * np.sqrt(1 - kept) * (noise - level)
    a += share * y.mean() + s * np.sqrt(1 - share) * level
    assert_right(fit, {"s": s, "t": t, "a": a})


@pytest.mark.parametrize(
    ("declared", "constraint"),
    [("sum_to_zero_vector", ""), ("vector", "sum(f) ~ normal(0, 0.01);")],
)
def test_a_map_with_a_sum_constraint(fitted, rng, declared, constraint):
    """The eigenvectors of the graph's Laplacian make the field's coordinates independent."""
    cells = np.arange(196).reshape(14, 14)
    edges = np.hstack([[c[:-1].ravel(), c[1:].ravel()] for c in (cells, cells.T)])
    differences = np.eye(196)[edges[0]] - np.eye(196)[edges[1]]
    values, vectors = (part[..., 1:] for part in np.linalg.eigh(differences.T @ differences))
    y = rng.normal(1 + vectors @ rng.normal(0, values**-0.5), 0.7)
    fit = fitted(
        f"""data {{ array[2, 364] int edge; vector[196] y; }}
        parameters {{ real mu; real<lower=0> s; {declared}[196] f; }}
        model {{
          s ~ std_normal(); target += -dot_self(f[edge[1]] - f[edge[2]]) / 2; {constraint}
          y ~ normal(mu + s * f, 0.7);
        }}""",
        {"edge": edges + 1, "y": y},
    )
    grid, along = np.linspace(0.3, 2, 1000), y @ vectors
    log_p = stats.norm.logpdf(along, 0, np.sqrt(0.49 + grid[:, None] ** 2 / values)).sum(axis=1)
    s = grid[grid_draws(log_p - grid**2 / 2, rng)][:, None]
    precision = values + s**2 / 0.49
    f = rng.normal(s * along / 0.49 / precision, precision**-0.5) @ vectors.T
    assert_right(fit, {"s": s, "f": f, "mu": rng.normal(y.mean(), 0.05, EXACT_DRAWS)})


def test_items_whose_loadings_multiply_abilities(fitted, rng):
    """Given the loadings the answers are normal, so importance sampling needs five dimensions."""
    y = rng.normal(rng.standard_normal((150, 1)) * [0.6, 0.9, 1.2, 1.5, 0.8], 1)
    fit = fitted(
        """data { matrix[150, 5] y; }
        parameters { vector<lower=0>[5] loading; vector[150] ability; }
        model {
          loading ~ lognormal(0, 0.5); ability ~ std_normal();
          for (k in 1:5) y[:, k] ~ normal(loading[k] * ability, 1);
        }""",
        {"y": y},
    )
    values, vectors = np.linalg.eigh(y.T @ y / 150)
    centre = np.log(np.abs(vectors[:, -1]) * np.sqrt(values[-1] - 1))
    proposal = stats.multivariate_t(centre, np.diag(0.015 * np.exp(-2 * centre)), df=6)
    logs = proposal.rvs(60_000, rng).clip(-5, 5)
    loading = np.exp(logs)
    precision = 1 + np.square(loading).sum(axis=1)
    log_p = ((loading @ (y.T @ y)) * loading).sum(axis=1) / (2 * precision) - 75 * np.log(precision)
    chosen = grid_draws(log_p - 2 * np.square(logs).sum(axis=1) - proposal.logpdf(logs), rng)
    loading, precision = loading[chosen], precision[chosen][:, None]
    ability = rng.normal(loading @ y.T / precision, precision**-0.5)
    assert_right(fit, {"loading": loading, "ability": ability})


def test_a_mean_and_a_scale_for_each_subject(fitted, rng):
    """Each mean is integrated out in closed form, and each log scale on a grid."""
    y = rng.normal(rng.normal(0, 1, (40, 1)), np.exp(rng.normal(0, 0.6, (40, 1))), (40, 6))
    fit = fitted(
        """data { array[40] vector[6] y; }
        parameters { real<lower=0> s, t; vector[40] u, v; }
        transformed parameters { vector[40] level = s * u; vector[40] log_sd = t * v; }
        model {
          s ~ std_normal(); t ~ std_normal(); u ~ std_normal(); v ~ std_normal();
          for (i in 1:40) y[i] ~ normal(level[i], exp(log_sd[i]));
        }""",
        {"y": y},
    )
    s, t, h = np.linspace(0.4, 2, 161), np.linspace(0.2, 1.3, 161), np.linspace(-3, 3, 241)
    means, variance = y.mean(axis=1), np.exp(2 * h)
    given = stats.norm.logpdf(means[:, None], 0, np.sqrt(s[:, None, None] ** 2 + variance / 6))
    given += -5 * h - 3 * y.var(axis=1)[:, None] / variance  # by s, subject and log scale
    prior = stats.norm.logpdf(h, 0, t[:, None])
    log_p = np.log(np.exp(given) @ np.exp(prior).T).sum(axis=1) - (s[:, None] ** 2 + t**2) / 2
    i, j = grid_draws(log_p, rng)
    log_sd = h[np.column_stack([choose(given[i, k] + prior[j], rng) for k in range(0, 40, 4)])]
    ours = fit.stan_variable("log_sd")[:, ::4]
    assert (np.abs(shift_and_spread(ours, log_sd)).max(axis=1) < [0.25, 0.2]).all()
    assert_right(fit, {"s": s[i], "t": t[j]})


def test_many_local_scales(fitted, rng):
    """Exponential local variances make each effect Laplace, which one grid integrates out."""
    y = rng.normal(rng.laplace(0, 1.5, 40), 1)
    fit = fitted(
        """data { vector[40] y; }
        parameters { real<lower=0> tau; vector<lower=0>[40] local; vector[40] z; }
        transformed parameters { vector[40] b = tau * sqrt(local) .* z; }
        model { tau ~ normal(0, 2); local ~ exponential(0.5); z ~ std_normal(); y ~ normal(b, 1); }
        """,
        {"y": y},
    )
    tau, b = np.linspace(0.3, 4, 371), np.linspace(-14, 14, 1401)
    prior, seen = stats.laplace.pdf(b, 0, tau[:, None]), stats.norm.pdf(y[:, None], b)
    of_tau = special.softmax(np.log(prior @ seen.T).sum(axis=1) - tau**2 / 8)
    of_b = seen * ((of_tau[:, None] / (prior @ seen.T)).T @ prior)
    effects = np.column_stack([rng.choice(b, EXACT_DRAWS, p=row / row.sum()) for row in of_b])
    assert_right(fit, {"tau": rng.choice(tau, EXACT_DRAWS, p=of_tau), "b": effects})
