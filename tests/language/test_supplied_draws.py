"""Random draws that the embedded backend lacks follow SciPy's distributions."""

from itertools import product

import numpy as np
import pytest
from scipy import special, stats

from stanslr.errors import InputError

N = 3000
LEAST_P = 1e-4
SIGMA = np.array([[2, 0.6], [0.6, 1]])
CUTS = np.array([-1, 0.2, 2])
# `one` is a parameter, so that nothing is worked out when the program loads.
SETUP = """
    matrix[2, 2] S = one * [[2, 0.6], [0.6, 1]];
    matrix[2, 2] L = cholesky_decompose(S);
    vector[2] m = one * [1, -1]';
    vector[3] cuts = one * [-1, 0.2, 2]';
    vector[3] p = one * [0.2, 0.5, 0.3]';
"""


def categories(below):
    return stats.rv_discrete(values=(np.arange(1, 5), np.diff([0, *below, 1])))


SCALAR = {
    "beta_neg_binomial_rng(3 * one, 6, 2)": stats.betanbinom(3, 6, 2),
    "beta_proportion_rng(0.3 * one, 5)": stats.beta(1.5, 3.5),
    "discrete_range_rng(-2, 3)": stats.randint(-2, 4),
    "exp_mod_normal_rng(one, 2, 0.25)": stats.exponnorm(2, 1, 2),
    "frechet_rng(3 * one, 2)": stats.invweibull(3, scale=2),
    "inv_chi_square_rng(5 * one)": stats.invgamma(2.5, scale=0.5),
    "loglogistic_rng(2 * one, 3)": stats.fisk(3, scale=2),
    "neg_binomial_rng(3 * one, 0.5)": stats.nbinom(3, 1 / 3),
    "pareto_rng(2 * one, 3)": stats.pareto(3, scale=2),
    "pareto_type_2_rng(one, 2, 3)": stats.lomax(3, 1, 2),
    "rayleigh_rng(2 * one)": stats.rayleigh(scale=2),
    "scaled_inv_chi_square_rng(5 * one, 2)": stats.invgamma(2.5, scale=10),
    "skew_double_exponential_rng(one, 2, 0.2)": stats.laplace_asymmetric(0.5, 1, 2.5),
    "skew_normal_rng(one, 2, -3)": stats.skewnorm(-3, 1, 2),
    "von_mises_rng(-one, 2)": stats.vonmises(2, 2 * np.pi - 1),
    "von_mises_rng(one, 0)": stats.uniform(1 - np.pi, 2 * np.pi),
    "yule_simon_rng(3 * one)": stats.yulesimon(3),
    "hypergeometric_rng(6, 4, 9)": stats.hypergeom(13, 4, 6),
    "ordered_logistic_rng(0.5, cuts)": categories(special.expit(CUTS - 0.5)),
    "ordered_probit_rng(0.5, cuts)": categories(special.ndtr(CUTS - 0.5)),
    "skew_normal_rng(m, {1, 2}, -3)[2]": stats.skewnorm(-3, -1, 2),
    "neg_binomial_rng(3, p')[2]": stats.nbinom(3, 1 / 3),
    "discrete_range_rng({0, -2}, 3)[2]": stats.randint(-2, 4),
    "bernoulli_logit_glm_rng(S, m, m)[1]": stats.bernoulli(special.expit(2.4)),
    "multinomial_rng(p, 9)[2]": stats.binom(9, 0.5),
    "multinomial_logit_rng(log(p), 9)[3]": stats.binom(9, 0.3),
    "dirichlet_multinomial_rng(p, 9)[2]": stats.betabinom(9, 0.5, 0.5),
    "sum(multi_normal_rng({m, 2 * m}, S)[2])": stats.norm(0, SIGMA.sum() ** 0.5),
    "multi_normal_cholesky_rng(rep_array(m', 2), L)[2, 2]": stats.norm(-1, 1),
    "sum(multi_student_t_rng(3, m', S))": stats.t(3, 0, SIGMA.sum() ** 0.5),
    "multi_student_t_cholesky_rng(3, {m, -m}, L)[2, 2]": stats.t(3, 1, 1),
    "lkj_corr_rng(4, 2 * one)[3, 4]": stats.beta(3, 3, -1, 2),
    "lkj_corr_cholesky_rng(4, 2 * one)[3, 1]": stats.beta(3, 3, -1, 2),
    "sum(wishart_rng(4, S))": stats.chi2(4, scale=SIGMA.sum()),
    "wishart_cholesky_rng(4, L)[2, 2]": stats.chi(3, scale=np.linalg.cholesky(SIGMA)[1, 1]),
    "sum(inv_wishart_rng(4, S))": stats.invgamma(1.5, scale=SIGMA.sum() / 2),
    "inv_wishart_cholesky_rng(4, L)[1, 1] ^ 2": stats.invgamma(1.5, scale=1),
}


def draw(load, expression):
    code = f"""parameters {{ real one; }}
               generated quantities {{ real y; {{ {SETUP} y = {expression}; }} }}"""
    return load(code).constrain(np.ones((N, 1)), 1, ["y"])[:, 0]


@pytest.mark.parametrize("call", SCALAR)
def test_draws_follow_their_distribution(load, call):
    y, truth = draw(load, call), SCALAR[call]
    levels = truth.cdf(y)
    if hasattr(truth, "pmf"):
        levels -= truth.pmf(y) * np.random.default_rng(0).random(N)
    assert stats.kstest(levels, "uniform").pvalue > LEAST_P


def test_hidden_states_are_drawn_jointly(load):
    seen, moves = np.array([[0, -1, 0.5], [-1, 0, 0]]), np.array([[0.9, 0.1], [0.3, 0.7]])
    call = f"hmm_latent_rng(one * {seen.tolist()}, {moves.tolist()}, [0.4, 0.6]')"
    y = draw(load, f"[4, 2, 1] * (to_vector({call}) - 1)")
    joint = np.array(
        [
            [0.4, 0.6][a] * moves[a, b] * moves[b, c] * np.exp(seen[[a, b, c], range(3)].sum())
            for a, b, c in product(range(2), repeat=3)
        ]
    )
    counts = np.bincount(y.astype(int), minlength=8)
    assert stats.chisquare(counts, N * joint / joint.sum()).pvalue > LEAST_P


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("rayleigh_rng(-1)", "rayleigh_rng: the scale must be positive"),
        ("ordered_logistic_rng(0, [1, 0]')", "cut points must increase"),
        ("pareto_rng({1, 2}, [1, 2, 3])[1]", "pareto_rng: the arguments must match in size"),
        ("multinomial_rng([0.5, 0.6]', 2)[1]", "must be a simplex"),
    ],
)
def test_an_argument_outside_its_domain_is_refused(load, call, message):
    with pytest.raises(InputError, match=message):
        load(f"transformed data {{ real y = {call}; }} generated quantities {{ real z = y; }}")
