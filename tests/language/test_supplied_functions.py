"""Functions that the embedded backend lacks give the values of NumPy and SciPy."""

import re
from functools import reduce
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, special, stats
from scipy.spatial.distance import cdist

from stanslr.errors import FitError, InputError
from stanslr.language.supply.definitions import AS_VECTORS, PREFIX, definition, library
from stanslr.targets.embedded.build import rewritten

SETUP = """
    matrix[3, 3] A = to_matrix(x[1:9], 3, 3);
    matrix[4, 3] B = to_matrix(x, 4, 3);
    matrix[3, 3] S = tcrossprod(A) + diag_matrix([1, 1, 1]');
    matrix[3, 3] G = [softmax(x[1:3])', softmax(x[4:6])', softmax(x[7:9])'];
    vector[3] v = x[10:12];
    array[2] vector[3] P = {x[1:3], x[4:6]};
    array[3] vector[3] Q = {x[1:3], x[7:9], v};
    array[3] real r = to_array_1d(v);
    real s = exp(x[1]);
    real t = exp(x[2]);
    real u = inv_logit(x[3]);
"""
TESTS = Path(__file__).parents[1]
POINT = np.random.default_rng(3).normal(size=12)


class Values:
    def __init__(self, x):
        self.A, self.B, self.v = x[:9].reshape(3, 3).T, x.reshape(3, 4).T, x[9:]
        self.S, self.G = self.A @ self.A.T + np.eye(3), special.softmax(self.A.T, axis=1)
        self.P, self.Q = self.A.T[:2], np.array([x[:3], x[6:9], self.v])
        self.s, self.t, self.u = np.exp(x[0]), np.exp(x[1]), special.expit(x[2])

    def paths(self):
        """Every path of the hidden Markov model, with its joint probability."""
        paths = np.array(list(product(range(3), repeat=4)))
        steps = self.G[paths[:, :-1], paths[:, 1:]].prod(axis=1)
        seen = np.exp(self.B[range(4), paths].sum(axis=1))
        return paths, special.softmax(self.v)[paths[:, 0]] * steps * seen

    def state_probabilities(self):
        paths, joint = self.paths()
        return np.array([joint @ (paths == k) for k in range(3)]) / joint.sum()

    def dlm(self, noise):
        """The observations B' as one normal vector: a linear map of x0 and four innovations."""
        powers = [np.linalg.matrix_power(self.G, k) for k in range(5)]
        rows = [[self.A.T @ powers[t - j] * (j <= t) for j in range(5)] for t in range(1, 5)]
        M = np.block(rows)
        covariance = M @ np.kron(np.eye(5), self.S) @ M.T + np.kron(np.eye(4), noise)
        return stats.multivariate_normal(M[:, :3] @ self.v, covariance).logpdf(self.B.ravel())


def qr(A, mode):
    Q, R = linalg.qr(A, mode=mode)
    signs = np.ones(len(R))
    signs[: min(A.shape)] = np.sign(np.diag(R))
    return Q * signs, R * signs[:, None]


def matern(order, r):
    z = np.sqrt(order) * r
    return (1 + z + (order == 5) * z**2 / 3) * np.exp(-z)


KERNELS = {
    "exp_quad": lambda r: np.exp(-(r**2) / 2),
    "exponential": lambda r: np.exp(-r),
    "matern32": lambda r: matern(3, r),
    "matern52": lambda r: matern(5, r),
}
SPARSE = "2, 3, v, {1, 3, 2}, {1, 3, 4}"
OF_PARAMETERS = {
    "trace(A)": lambda z: np.trace(z.A),
    "trace_dot(A, G)": lambda z: np.trace(z.A @ z.G),
    "trace_quad_form(A, B')": lambda z: np.trace(z.B @ z.A @ z.B.T),
    "trace_quad_form(A, v)": lambda z: z.v @ z.A @ z.v,
    "trace_gen_quad_form(G, A, S)": lambda z: np.trace(z.G @ z.S.T @ z.A @ z.S),
    "[norm1(v), norm1(r), norm2(v'), norm2(r)]": lambda z: [
        linalg.norm(z.v, order) for order in (1, 1, 2, 2)
    ],
    "distance(v, A[1])": lambda z: linalg.norm(z.v - z.A[0]),
    "[prod(r), prod(A)]": lambda z: [z.v.prod(), z.A.prod()],
    "inc_beta(s, t, u)": lambda z: special.betainc(z.s, z.t, z.u),
    "inv_inc_beta(s, t + 1, u)": lambda z: special.betaincinv(z.s, z.t + 1, z.u),
    "to_matrix(to_array_2d(B))": lambda z: z.B,
    "sub_row(B, 4, 2, 2)": lambda z: z.B[3, 1:],
    "symmetrize_from_lower_tri(A)": lambda z: np.tril(z.A) + np.tril(z.A, -1).T,
    "chol2inv(cholesky_decompose(S))": lambda z: linalg.inv(z.S),
    "log_determinant_spd(S)": lambda z: np.log(linalg.det(z.S)),
    "[determinant(A), determinant(-A), determinant(A[1:2, 1:2])]": lambda z: [
        linalg.det(M) for M in (z.A, -z.A, z.A[:2, :2])
    ],
    "matrix_exp_multiply(A, B')": lambda z: linalg.expm(z.A) @ z.B.T,
    "scale_matrix_exp_multiply(t, A, B')": lambda z: linalg.expm(z.t * z.A) @ z.B.T,
    "matrix_power(G, 5) + matrix_power(A, 0)": lambda z: reduce(np.dot, [z.G] * 5) + np.eye(3),
    "qr_Q(B)": lambda z: qr(z.B, "full")[0],
    "qr_R(B)": lambda z: qr(z.B, "full")[1],
    "qr_thin_Q(B)": lambda z: qr(z.B, "economic")[0],
    "qr_thin_R(B')": lambda z: qr(z.B.T, "economic")[1],
    "singular_values(B')": lambda z: linalg.svdvals(z.B),
    "generalized_inverse(B')": lambda z: linalg.pinv(z.B.T),
    f"csr_to_dense_matrix({SPARSE})": lambda z: [[z.v[0], 0, z.v[1]], [0, z.v[2], 0]],
    f"csr_matrix_times_vector({SPARSE}, v)": lambda z: [z.v[:2] @ z.v[::2], z.v[2] * z.v[1]],
    "log_mix(u, s, t)": lambda z: special.logsumexp([z.s, z.t], b=[z.u, 1 - z.u]),
    "log_mix(G[1], r)": lambda z: special.logsumexp(z.v, b=z.G[0]),
    "log_mix(G[1], {A[1], A[2]})": lambda z: special.logsumexp(z.A[:2], 1, z.G[0]).sum(),
    "hmm_marginal(B', G, softmax(v))": lambda z: np.log(z.paths()[1].sum()),
    "gaussian_dlm_obs_lpdf(B' | A, G, S, S, v, S)": lambda z: z.dlm(z.S),
    "gaussian_dlm_obs_lpdf(B' | A, G, exp(v), S, v, S)": lambda z: z.dlm(np.diag(np.exp(z.v))),
    "ordered_unconstrain(ordered_constrain(v))": lambda z: z.v,
    "positive_ordered_unconstrain(positive_ordered_constrain(v))": lambda z: z.v,
    "simplex_unconstrain(simplex_constrain(v))": lambda z: z.v,
    "sum_to_zero_unconstrain(sum_to_zero_constrain(v))": lambda z: z.v,
    "unit_vector_unconstrain(unit_vector_constrain(v))": lambda z: z.v / linalg.norm(z.v),
    "gp_dot_prod_cov(P, Q, s)": lambda z: z.s**2 + z.P @ z.Q.T,
    "gp_dot_prod_cov(r, s)": lambda z: z.s**2 + np.outer(z.v, z.v),
    "gp_periodic_cov(P, Q, s, t + 1, u)": lambda z: (
        z.s**2 * np.exp(-2 * (np.sin(np.pi * cdist(z.P, z.Q) / z.u) / (z.t + 1)) ** 2)
    ),
    "gp_exp_quad_cov(r, {0.5}, s, t + 1)": lambda z: (
        z.s**2 * KERNELS["exp_quad"]((z.v - 0.5) / (z.t + 1))
    ),
    **{
        f"gp_{name}_cov(P, Q, s, {{s, 2.0, 3.0}})": lambda z, k=kernel: (
            z.s**2 * k(cdist(z.P / [z.s, 2, 3], z.Q / [z.s, 2, 3]))
        )
        for name, kernel in KERNELS.items()
    },
}
OF_DATA = {
    "hmm_hidden_state_prob(B', G, softmax(v))": Values.state_probabilities,
    "quantile(to_vector(B), 0.3)": lambda z: np.quantile(z.B, 0.3),
    "to_vector(quantile(r, {0, 0.25, 0.5, 1}))": lambda z: np.quantile(z.v, [0, 0.25, 0.5, 1]),
    "[to_int(1e8 * v[1]), to_int(-2.9), to_int(3)]": lambda z: [np.trunc(1e8 * z.v[0]), -2, 3],
    "to_matrix(to_int(to_array_2d(9 * B)))": lambda z: np.trunc(9 * z.B),
    "[int_step(s), int_step(0), int_step(-s), modulus(7, 4)]": lambda z: [1, 0, 0, 3],
    "generalized_inverse(v * A[1])": lambda z: linalg.pinv(np.outer(z.v, z.A[0])),
    "determinant([[0, 1], [1, 0]])": lambda z: -1,
    "[discrete_range_cdf(3 | 2, 6), discrete_range_lcdf(9 | 2, 6)]": lambda z: [0.4, 0],
    "discrete_range_lccdf(3 | 2, 6)": lambda z: np.log(0.6),
}


def as_vector(call, expected):
    return f"to_vector({call})" if np.ndim(expected) else f"[{call}]'"


@pytest.mark.parametrize("call", OF_PARAMETERS | OF_DATA)
def test_a_function_has_scipys_value_in_every_block(load, call):
    function = (OF_PARAMETERS | OF_DATA)[call]
    expected = function(Values(POINT))
    value, flat = as_vector(call, expected), np.ravel(expected, order="F")
    n, weights = len(flat), np.cos(np.arange(len(flat)))
    term = f"vector[12] x = p; {SETUP} target += dot_product(w, {value});"
    target = load(
        f"""
        data {{ vector[12] point; vector[{n}] w; }}
        transformed data {{ vector[{n}] a; {{ vector[12] x = point; {SETUP} a = {value}; }} }}
        parameters {{ vector[12] p; }}
        model {{ {term if call in OF_PARAMETERS else ""} }}
        generated quantities {{
          vector[{n}] b = a; vector[{n}] c; {{ vector[12] x = p; {SETUP} c = {value}; }}
        }}""",
        {"point": POINT, "w": weights},
    )
    found = target.constrain(POINT[None], 1, ["b", "c"]).reshape(2, n)
    np.testing.assert_allclose(found, [flat, flat], rtol=1e-9, atol=1e-11)
    if call in OF_PARAMETERS:

        def density(x):
            return weights @ np.ravel(function(Values(x)), order="F")

        slopes = [(density(POINT + h) - density(POINT - h)) / 2e-6 for h in 1e-6 * np.eye(12)]
        (value,), (gradient,) = target.evaluate(POINT[None])
        assert value == pytest.approx(weights @ flat, rel=1e-9)
        np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-6)


def test_a_supplied_density_stands_behind_a_tilde(load):
    code = f"""parameters {{ vector[12] x; }}
               model {{ {SETUP} B' ~ gaussian_dlm_obs(A, G, S, S, v, S); }}"""
    first, second = load(code).log_density(np.array([POINT, -POINT]))
    exact = [z.dlm(z.S) for z in (Values(POINT), Values(-POINT))]
    assert first - second == pytest.approx(exact[0] - exact[1])


def test_the_programs_own_function_of_that_name_is_kept(load):
    code = """functions { real trace(real x) { return 7 * x; } }
              parameters { real x; } model { target += trace(x); }"""
    assert load(code).log_density(np.ones((1, 1))) == 7


def test_an_error_shows_the_users_call_and_line(load):
    with pytest.raises(InputError, match=r'(?s)line 2: semantic.*function "trace"') as caught:
        load("parameters { real x; }\nmodel { target += trace(x); }")
    assert PREFIX not in str(caught.value)


@pytest.mark.parametrize(
    "term", ["ordered_unconstrain(x)[1]", "get_real(trace([[to_complex(x[1, 1], 1)]]))"]
)
def test_an_overload_that_is_not_supplied_is_refused_as_valid_stan(load, term):
    with pytest.raises(FitError, match="valid Stan"):
        load(f"parameters {{ array[2] ordered[2] x; }} model {{ target += {term}; }}")


def test_a_program_that_lacks_nothing_is_unchanged():
    code = """functions { real f(vector x) { return sum(x); } }
              parameters { vector[2] trace; } model { target += log_mix(0.5, f(trace), 0); }"""
    assert rewritten(code) == code


def test_no_supplied_function_calls_its_own_name():
    assert [name for name in library() if name in definition(name).needs] == []


def test_every_supplied_function_is_documented_and_tested():
    helpers = {helper for name in library() for helper in definition(name).needs}
    names = {name.removeprefix(PREFIX) for name in library()}
    manual = (Path(__file__).parents[2] / "docs" / "language.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"`(\w+)`", manual)) & names
    assert {PREFIX + name for name in names - listed} - helpers == {
        AS_VECTORS,
        f"{PREFIX}total",
        f"{PREFIX}integer_sum",
        f"{PREFIX}gaussian_dlm_obs_kernel_lpdf",
    }
    files = [*Path(__file__).parent.glob("test_supplied_*.py"), *TESTS.rglob("*_overloads.py")]
    tests = "".join(file.read_text() for file in files)
    assert listed - set(re.findall(r"(\w+)\(", tests + " ".join(OF_PARAMETERS))) == set()
