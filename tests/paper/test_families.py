"""Every family against SciPy's densities, and against its own derivatives and moments."""

import numpy as np
import pytest
from scipy import special, stats

from stanslr.inputs.program import Program
from stanslr.language import read_declarations
from stanslr.paper import families
from stanslr.paper.families.base import ContinuousFamily, SmallFamily
from stanslr.paper.families.catalogue import catalogue
from stanslr.paper.families.noise import FixedNoise, Noise
from stanslr.paper.families.simplex import SIMPLEX_TRANSFORMS
from stanslr.paper.forms_support import Space, space_of
from stanslr.paper.linalg.layout import Layout
from stanslr.targets.load import load_target

SCALE = np.array([[2.0, 0.5, -0.3], [0.5, 1.0, 0.2], [-0.3, 0.2, 1.5]])
PACKED = SCALE[np.tril_indices(3)]
CHAIN = np.array([[2.0, 0.5, 0], [0.5, 1.0, 0.2], [0, 0.2, 1.5]])
LINEAR = np.array([0.3, -1.0, 0.5])
ALPHA = [0.4, 2.0, 1.0, 3.0]


def cholesky(u):
    lower = np.zeros((3, 3))
    lower[np.tril_indices(3)] = u
    return np.tril(lower, -1) + np.diag(np.exp(lower.diagonal()))


def to_matrix(u):
    return (cholesky(u) @ cholesky(u).T)[np.tril_indices(3)]


def on_matrix(distribution):
    def log_density(packed):
        lower = np.zeros((3, 3))
        lower[np.tril_indices(3)] = packed
        return distribution.logpdf(lower + np.tril(lower, -1).T)

    return log_density


def simplex_case(transform):
    def to_simplex(u):
        return np.exp(SIMPLEX_TRANSFORMS[transform](3).log_simplex(u))[:-1]

    return "dirichlet", Space(3, transform), ALPHA, to_simplex, stats.dirichlet(ALPHA).logpdf


def gaussian_case(name, layout, entries, precision):
    covariance = np.linalg.inv(precision)
    truth = stats.multivariate_normal(covariance @ LINEAR, covariance)
    return name, Space(layout=layout), [*LINEAR, *entries], np.array, truth.logpdf


def square(u):
    return np.exp(2 * u)


# Name, space, η, the map from u to the variable, and SciPy's log density of that variable.
CASES = [
    ("diagonal_gaussian", Space(), [2, 4], np.array, stats.norm(0.5, 0.5).logpdf),
    ("lognormal", Space(), [2, 4], np.exp, stats.lognorm(0.5, scale=np.exp(0.5)).logpdf),
    ("gamma", Space(), [0.3, 2], np.exp, stats.gamma(0.3, scale=0.5).logpdf),
    ("gamma_squared", Space(), [3, 2], square, stats.gamma(3, scale=0.5).logpdf),
    ("inv_gamma", Space(), [3, 2], np.exp, stats.invgamma(3, scale=2).logpdf),
    ("inv_gamma_squared", Space(), [3, 2], square, stats.invgamma(3, scale=2).logpdf),
    ("beta", Space(), [0.5, 3], special.expit, stats.beta(0.5, 3).logpdf),
    *map(simplex_case, SIMPLEX_TRANSFORMS),
    (
        "wishart",
        Space(6),
        [3, *PACKED],
        to_matrix,
        on_matrix(stats.wishart(6, np.linalg.inv(SCALE))),
    ),
    ("inv_wishart", Space(6), [3, *PACKED], to_matrix, on_matrix(stats.invwishart(6, SCALE))),
    gaussian_case("dense_gaussian", Layout.dense(3), SCALE.ravel(), SCALE),
    gaussian_case(
        "sparse_gaussian",
        Layout(np.arange(3), np.array([[1, 1], [1, 0]], bool)),
        [2, 0.5, 1, 0, *CHAIN[2]],
        CHAIN,
    ),
    ("bernoulli", Space(categories=2), [0.7], None, stats.bernoulli(special.expit(0.7)).logpmf),
    (
        "categorical",
        Space(categories=3),
        [0.7, -1],
        None,
        lambda x: special.log_softmax([0, 0.7, -1])[int(x[0])],
    ),
]
every_case = pytest.mark.parametrize("case", CASES, ids=[case[0] for case in CASES])


def derivative(function, x, step=1e-6):
    rows = [(function(x + step * e) - function(x - step * e)) / (2 * step) for e in np.eye(len(x))]
    return np.array(rows)


def build(case, n):
    return catalogue()[case[0]](case[1]), np.tile(np.array(case[2], float), (n, 1, 1))


def test_the_cases_cover_the_catalogue():
    assert {case[0] for case in CASES} == set(catalogue())


@every_case
def test_density_is_scipys_with_the_jacobian(case):
    (family, natural), (constrain, truth) = build(case, 5), case[3:]
    draws = family.draw(natural, Noise(np.random.default_rng(1)))
    for u, log_q in zip(draws[:, 0], family.log_density(natural, draws)[:, 0], strict=True):
        if constrain is None:
            expected = truth(u)
        else:
            expected = truth(constrain(u)) + np.linalg.slogdet(derivative(constrain, u))[1]
        assert log_q == pytest.approx(np.squeeze(expected), abs=1e-5)
    linear = (family.statistics(draws) * natural).sum(-1) + family.base_measure(draws)
    assert linear - family.log_normalizer(natural) == pytest.approx(
        family.log_density(natural, draws)
    )


@every_case
@pytest.mark.parametrize("noise", [Noise(np.random.default_rng(2)), FixedNoise(2)])
def test_draws_have_the_moments_that_the_normalizer_implies(case, noise):
    family, natural = build(case, 10_000)
    statistics = family.statistics(family.draw(natural, noise))[:, 0]
    eta = natural[0, 0]
    if not isinstance(family, SmallFamily):
        precision = SCALE if case[0] == "dense_gaussian" else CHAIN
        assert np.cov(statistics[:, :3].T) == pytest.approx(np.linalg.inv(precision), abs=0.05)
        assert family.variance(natural[:1])[0, 0] == pytest.approx(
            np.linalg.inv(precision).diagonal()
        )
        return
    assert family.mean(eta) == pytest.approx(derivative(family.log_normalizer, eta), abs=1e-6)
    assert family.covariance(eta) == pytest.approx(derivative(family.mean, eta), abs=1e-5)
    error = (statistics.mean(0) - family.mean(eta)) / statistics.std(0)
    assert np.abs(error).max() < 0.04


@every_case
def test_jacobian_and_properness(case):
    family, natural = build(case, 1)
    assert family.is_proper(natural).all()
    assert family.is_proper(family.weakly_informative()[None, None]).all()
    assert family.is_proper(-natural).all() == bool(case[1].categories)
    if isinstance(family, ContinuousFamily):
        u = family.centre(natural)[0, 0] + 0.3
        assert family.jacobian(u) == pytest.approx(derivative(family.statistics, u).T, abs=1e-6)


def test_a_tiny_gamma_shape_does_not_underflow():
    for noise in (Noise(np.random.default_rng(3)), FixedNoise(3)):
        logs = noise.log_gamma(np.full(20_000, 1e-3))
        assert logs.mean() == pytest.approx(special.digamma(1e-3), rel=0.03)


def test_the_transforms_are_the_backends():
    code = "parameters { array[2] simplex[4] s; cov_matrix[3] m; }"
    target = load_target(Program.from_code(code, "types"), None, backend="embedded")
    u = np.random.default_rng(4).normal(size=(1, target.dim))
    space = space_of(target, target.variables[0], read_declarations(code)["s"])
    ours = np.exp(SIMPLEX_TRANSFORMS[space.transform](3).log_simplex(u[0, :6].reshape(2, 3)))
    assert target.constrain(u, 0, ["s"]).reshape(2, 4, order="F") == pytest.approx(ours)
    matrix = target.constrain(u, 0, ["m"]).reshape(3, 3)
    assert matrix[np.tril_indices(3)] == pytest.approx(to_matrix(u[0, 6:]))


def test_a_new_file_is_a_new_family(tmp_path, monkeypatch):
    (tmp_path / "cubed.py").write_text(
        "from stanslr.paper.families.gamma import Gamma\n"
        "class Cubed(Gamma):\n    name, power, priors = 'gamma_cubed', 3.0, ()\n"
    )
    monkeypatch.setattr(families, "__path__", [*families.__path__, str(tmp_path)])
    assert catalogue.__wrapped__()["gamma_cubed"].power == 3
