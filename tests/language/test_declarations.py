"""Types, bounds and priors."""

import pytest

from stanslr.language import read_declarations
from stanslr.language.declared import Prior


def priors_of_u(model, functions="", transformed=""):
    return read_declarations(
        f"""functions {{ {functions} }} parameters {{ real m; real s; vector[3] u; }}
        transformed parameters {{ {transformed} }} model {{ {model} }}"""
    )["u"].priors


def test_types_and_bounds():
    found = read_declarations(
        """\ufeff// parameters { real hidden; }
        transformed data { print("} /* "); }
        parameters {
          real<lower=-1, upper=1> a, b;  /* real hidden; */
          array[2, max(1, 2)] vector<upper=(1 - a) * 2>[3] c;
          vector<offset=a, multiplier=exp(b)>[2] d;
          tuple(real<lower=a>, array[2] simplex[3]) e;
          cholesky_factor_cov[3, 2] f;
        }"""
    )
    assert [
        (d.name, d.stan_type, d.array_rank, d.lower, d.upper, d.bound_parents)
        for d in found.values()
    ] == [
        ("a", "real", 0, "-1", "1", ()),
        ("b", "real", 0, "-1", "1", ()),
        ("c", "vector", 2, None, "(1 - a) * 2", ("a",)),
        ("d", "vector", 0, None, None, ("a", "b")),
        ("e", "tuple", 0, None, None, ("a",)),
        ("f", "cholesky_factor_cov", 0, None, None, ()),
    ]
    assert found["a"].roles == {"location", "nonlinear"}
    assert found["b"].roles == {"scale"}


@pytest.mark.parametrize(
    "program",
    [
        ("u ~ normal(m, s);",),
        ("u' ~ normal(m, s) T[0, ];",),
        ("for (j in 1:3) target += normal_lupdf(u[j] | m, sqrt(s));",),
        ("to_vector(u[2:]) ~ normal(m + u[:2], s);",),
        ("u[2:] - u[:2] ~ normal(m, s);",),
        (
            "target += lprior;",
            "",
            "real lprior = 0; lprior += normal_lpdf(u | m, s) - 3 * normal_lccdf(0 | m, s);",
        ),
        (
            "u ~ mine(m, s);",
            "real mine_lpdf(vector v, real a, real b) { return normal_lpdf(v | a, b); }",
        ),
        ("tie_lp(u, m, s);", "void tie_lp(vector v, real a, real b) { v ~ normal(a, b); }"),
    ],
)
def test_every_spelling_of_a_prior_reads_alike(program):
    assert priors_of_u(*program) == (Prior("normal", ("m", "s"), ("s",), (None, None)),)


def test_literal_arguments_in_order_of_statement():
    assert priors_of_u("u[1] ~ student_t(3, -1_0., .5e1); u[2] ~ gamma(2 * 3, 1E-3);") == (
        Prior("student_t", (), (), (3, -10, 5)),
        Prior("gamma", (), (), (None, 0.001)),
    )


def test_an_argument_that_a_loop_changes_is_not_a_literal():
    (prior,) = priors_of_u("real w = 1; for (j in 1:3) { u[j] ~ normal(0, w); w *= 2; }")
    assert prior.arguments == (0, None)


def test_a_density_of_a_transformed_value_is_not_the_parameters_own():
    assert priors_of_u("log(u) ~ normal(0, 1); square(u) ~ gamma(1, 1);") == ()


def test_a_users_density_keeps_its_name():
    body = "real walk_lpdf(vector v, real d) { return -dot_self(v[2:] - v[:2]) / d; }"
    assert priors_of_u("u ~ walk(s);", body) == (Prior("walk", ("s",), (), (None,)),)


def test_components_of_a_mixture_are_not_the_prior():
    model = "target += log_mix(0.5, normal_lpdf(u | 0, s), normal_lpdf(u | 0, 1));"
    assert {prior.distribution for prior in priors_of_u(model)} == {"mixture"}
