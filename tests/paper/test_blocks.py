"""Estimators, conditionals and `structure=`, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import stanslr

pytestmark = pytest.mark.filterwarnings("ignore::stanslr.StanslrWarning")
CHAIN = np.diag(np.full(8, 2.0)) - 0.8 * (np.eye(8, k=1) + np.eye(8, k=-1))
COUNTS = np.array([0, 3, 1, 0, 6, 2, 0, 1])


def program(parameters, model):
    return (
        "data { matrix[8, 8] P; array[8] int k; } "
        f"parameters {{ {parameters} }} model {{ {model} }}"
    )


@pytest.fixture
def fit(stan_file):
    def run(parameters, model, draws=4000, **options):
        path = stan_file(program(parameters, model))
        return stanslr.fit(path, {"P": CHAIN, "k": COUNTS}, seed=1, draws=draws, **options)

    return run


def poisson_expectation(mean, variance, values):
    return COUNTS * mean - np.exp(mean + variance / 2)


@pytest.mark.parametrize("optimizer", ["online", "batch"])
@pytest.mark.parametrize("family", ["diagonal_gaussian", "sparse_gaussian", "dense_gaussian"])
@pytest.mark.parametrize("estimator", [poisson_expectation, "hessian", "gradient", "covariance"])
def test_each_estimator_finds_the_best_gaussian(fit, estimator, family, optimizer):
    mean, covariance = np.zeros(8), np.eye(8)
    for _ in range(200):  # E[exp x] is known, so the optimum's equations are too
        rate = np.exp(mean + covariance.diagonal() / 2)
        precision = CHAIN + np.diag(rate)
        kept = np.diag(precision.diagonal()) if family == "diagonal_gaussian" else precision
        covariance = np.linalg.inv(kept)
        mean = mean + 0.5 * np.linalg.solve(precision, COUNTS - rate - CHAIN @ mean)
    result = fit(
        "vector[8] x;",
        "target += -0.5 * quad_form(P, x); k ~ poisson_log(x);",
        structure={"x": family},
        estimator={"x": estimator},
        optimizer=optimizer,
    )
    x, sd = result.stan_variable("x"), np.sqrt(covariance.diagonal())
    allowed = 0.07 if callable(estimator) or optimizer == "online" else 0.16
    assert result.converged
    assert (x.mean(0) - mean) / sd == pytest.approx(0, abs=allowed)
    assert x.std(0) / sd == pytest.approx(1, abs=allowed)


@pytest.mark.parametrize("precondition", [False, True])
@pytest.mark.parametrize("estimator", ["gradient", "covariance"])
def test_each_estimator_finds_the_best_gamma(fit, estimator, precondition):
    levels = (np.arange(4000) + 0.5) / 4000

    def divergence(logs):
        q = stats.gamma(np.exp(logs[0]), scale=np.exp(-logs[1]))
        return -q.entropy() - stats.weibull_min(1.7, scale=3).logpdf(q.ppf(levels)).mean()

    shape, rate = np.exp(optimize.minimize(divergence, [1.0, 0.0]).x)
    options = {"estimator": estimator, "precondition": precondition, "structure": {"x": "gamma"}}
    result = fit("real<lower=0> x;", "x ~ weibull(1.7, 3);", optimizer="online", **options)
    x = result.stan_variable("x")
    assert stats.kstest(x, stats.gamma(shape, scale=1 / rate).cdf).statistic < 0.04


# With no data the prior's form is exact, whatever the families and the depth.
HIERARCHIES = {
    "gamma and inverse gamma": (
        "real<lower=0> a; vector<lower=0>[3] b; vector<lower=0>[3] c;",
        "a ~ gamma(8, 2); b ~ inv_gamma(a + 3, 2); c ~ gamma(2, b);",
    ),
    "gaussian and lognormal": (
        "real m; real<lower=0> s; vector[4] a; vector<lower=0>[4] b;",
        "m ~ normal(1, 2); s ~ lognormal(0, 0.3); a ~ normal(m, s); b ~ lognormal(a, 0.5);",
    ),
    "beta and dirichlet": (
        "real<lower=0, upper=1> p; simplex[3] w; array[2] simplex[3] v; real<lower=0, upper=1> r;",
        "p ~ beta(4, 2); w ~ dirichlet([1 + 5 * p, 3, 4]'); v ~ dirichlet(1 + 9 * w);"
        "r ~ beta(1 + 4 * v[2, 1], 2);",
    ),
    "wisharts": (
        "real<lower=0> s; cov_matrix[2] W; cov_matrix[2] S; vector[2] x;",
        "s ~ gamma(9, 9); W ~ wishart(9, s * identity_matrix(2)); S ~ inv_wishart(8, W);"
        "x ~ multi_normal([1, 2]', S);",
    ),
    "sparse": (
        "real<lower=0> t; vector[8] x; vector[8] z;",
        "t ~ gamma(6, 2); x ~ multi_normal_prec(zeros_vector(8), t * P); z ~ normal(x, 1);",
    ),
}


@pytest.mark.parametrize("optimizer", ["online", "batch"])
@pytest.mark.parametrize("name", HIERARCHIES)
def test_every_family_works_as_a_conditional_at_depth(fit, name, optimizer):
    result = fit(*HIERARCHIES[name], draws=300, structure="prior", optimizer=optimizer)
    assert result.converged
    assert result.r_squared > 0.999


def test_a_gamma_poisson_hierarchy_matches_quadrature(fit):
    grid = np.linspace(0.01, 8, 800)
    likelihood = stats.nbinom.logpmf(COUNTS[:, None], 0.7, grid / (1 + grid)).sum(0)
    weights = special.softmax(likelihood + stats.gamma.logpdf(grid, 2, scale=0.5))
    result = fit(
        "real<lower=0> b; vector<lower=0>[8] rate;",
        "b ~ gamma(2, 2); rate ~ gamma(0.7, b); k ~ poisson(rate);",
        structure="prior",
    )
    b, mean = result.stan_variable("b"), weights @ grid
    assert "b gradient, rate analytic" in str(result.structure)
    assert b.mean() == pytest.approx(mean, rel=0.03)
    assert b.std() == pytest.approx(np.sqrt(weights @ (grid - mean) ** 2), rel=0.08)
    rates = (0.7 + COUNTS) * (weights @ (1 / (1 + grid)))
    assert result.stan_variable("rate").mean(0) == pytest.approx(rates, rel=0.06)


RIDGE = ("real a; real b;", "a ~ normal(0, 1); b ~ normal(0, 1); target += -8 * square(a + b - 1);")


@pytest.mark.parametrize(
    ("structure", "variance"),
    [
        ("mean-field", 1 / 17),
        ("prior", 1 / 17),
        ("full-rank", 17 / 33),
        ("prior+interactions", 17 / 33),
        ({"b": {"parents": "a"}}, 17 / 33),
        ({"a": {"interactions": ["b"]}}, 17 / 33),
        ({"both": {"variables": ["a", "b"]}}, 17 / 33),
    ],
)
def test_each_form_has_its_known_optimum_on_a_ridge(fit, structure, variance):
    result = fit(*RIDGE, structure=structure)
    assert result.draws().mean(0) == pytest.approx(16 / 33, abs=0.05)
    assert result.draws().var(0) == pytest.approx(variance, rel=0.1)
    assert (result.r_squared > 0.99) == (variance > 0.1)


def test_priors_choose_families(fit):
    result = fit(
        "real<lower=0> a; real<lower=0> b; real c; real<lower=-1, upper=3> d; ordered[2] e;",
        "a ~ cauchy(0, 1); b ~ inv_gamma(3, 1); c ~ student_t(5, 0, 1); e ~ normal(0, 1);",
        draws=100,
        structure="prior",
        optimizer="online",
        max_iterations=4,
    )
    families = [block.family for block in result.structure.blocks]
    assert families == ["gamma_squared", "inv_gamma", "diagonal_gaussian", "beta", "dense_gaussian"]
    assert not result.converged


def test_a_saved_fit_draws_again(fit, tmp_path):
    result = fit(*HIERARCHIES["sparse"], draws=100, structure="prior+interactions")
    result.save(tmp_path / "fit.slr")
    again = stanslr.load(tmp_path / "fit.slr").sample(20, seed=2).draws()
    assert np.array_equal(again, result.sample(20, seed=2).draws())
    q = result._record.approximation
    points, log_q = q.draw(20, np.random.default_rng(1))
    assert q.log_density(points) == pytest.approx(log_q)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"structure": "meanfield"}, "Did you mean 'mean-field'"),
        ({"structure": {"c": "gamma"}}, "Unknown parameter in structure= 'c'"),
        ({"structure": {"a": "gauss"}}, "Unknown family for 'a'"),
        ({"structure": {"a": "gamma"}}, "does not suit 'a', whose support is real"),
        ({"structure": {"a": {"parent": "b"}}}, "Did you mean 'parents'"),
        ({"structure": {"a": {"parents": "z"}}}, "Unknown parent of 'a'"),
        ({"structure": {"a": {"parents": 3}}}, "a list of names"),
        ({"structure": {"a": {"parents": "b"}, "b": {"interactions": "a"}}}, "cycle: a -> b -> a"),
        ({"structure": {"a": {"parents": "a"}}}, "cycle: a -> a"),
        ({"structure": {"a": {}, "x": {"variables": ["a", "b"]}}}, "in both 'a' and 'x'"),
        ({"estimator": "newton"}, "Unknown estimator"),
        ({"estimator": {"z": "gradient"}}, "Unknown block"),
        ({"estimator": {"a": "analytic"}}, "other blocks depend on it"),
        ({"estimator": {"a": poisson_expectation}, "structure": "full-rank"}, "one unconstrained"),
    ],
)
def test_faults_are_named(fit, options, message):
    with pytest.raises(stanslr.InputError, match=message):
        fit(*RIDGE, **options)
