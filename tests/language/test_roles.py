"""Roles and products, each expected value worked out from the model's mathematics."""

import pytest

from stanslr.language import read_declarations


def read(names, model, functions="", transformed=""):
    return read_declarations(
        f"""functions {{ {functions} }}
        data {{ int N; vector[N] x; vector[N] y; }}
        parameters {{ real {", ".join(names)}; }}
        transformed parameters {{ {transformed} }}
        model {{ {model} }}"""
    )


def assert_roles(expected, *program):
    """`expected` reads "mu:l sigma:fs", with the initials of each parameter's roles."""
    wanted = dict(item.split(":") for item in expected.split())
    found = read(wanted, *program)
    assert {n: "".join(sorted(r[0] for r in d.roles)) for n, d in found.items()} == wanted


@pytest.mark.parametrize(
    ("expected", "model"),
    [
        ("a: s:", "a ~ normal(0, 1); target += gamma_lpdf(s | 1, 1) + log(s);"),
        ("z:", "target += -0.5 * dot_self(z[2:N] - z[1:N - 1]); sum(z) ~ normal(0, 0.01);"),
        ("a:l b:l s:s", "y ~ normal(a + b * x / 10, s);"),
        ("a:l b:l", "y ~ poisson(x .* exp(a + x * b));"),
        ("a:l b:l", "y ~ binomial(N, 1 / (1 + exp(-a - x * b)));"),
        ("p:l u:l", "y ~ bernoulli(inv_logit(logit(p) + u));"),
        ("b:l k:s", "y ~ weibull(k, exp(x * b));"),
        ("mu:l s:f z:f", "y ~ normal(mu + s * z, 1);"),
        ("mu:l s:f z:f", "y ~ normal(fma(s, z, mu), 1);"),
        ("u: log_s:s", "u ~ normal(0, exp(log_s));"),
        ("u: a:s b:s", "u ~ gamma(a, exp(b));"),
        ("b: tau:fs lam:fs", "b ~ normal(0, tau * lam);"),
        ("nu:s m:ln s:s", "y ~ student_t(nu, m, s);"),
        ("v:f phi:f s:s", "for (t in 2:N) v[t] ~ normal(phi * v[t - 1], s);"),
        ("b:l", "for (t in 2:N) y[t] ~ normal(b * y[t - 1], 1);"),
        ("a:l k:n", "y ~ normal(a + exp(-k * x), 1);"),
        ("w:n", "y ~ normal(sin(w * x), 1);"),
        ("w:n", "y ~ normal(w * w, 1);"),
        ("m:l s:s", "y - m ~ normal(0, s);"),
        ("m:l", "target += -0.5 * dot_self(y - m);"),
        ("a:l b:l s:s", "target += normal_id_glm_lupdf(y | x, a, b, s);"),
        ("a:l b:l", "y ~ binomial_logit_glm(N, x, a, b);"),
        ("b:l c:l", "y ~ ordered_logistic_glm(x, b, c);"),
        ("a:l b:l p:s", "y ~ neg_binomial_2_log_glm(x, a, b, p);"),
        ("m:l s:s cut:n", "y ~ normal(m, s) T[, cut];"),
        ("m:l s:s", "target += normal_lccdf(y | m, s);"),
        ("w:n a:ln", "target += log_mix(w, normal_lpdf(y | a, 1), normal_lpdf(y | 0, 1));"),
        ("a:ln b:ns", "target += log_sum_exp(normal_lpdf(y | a, 1), normal_lpdf(y | 0, b));"),
        ("a:l", "target += log_sum_exp(-1, poisson_log_lpmf(0 | a * x[1]));"),
        ("a:l", "target += x[1] * normal_lpdf(y | a, 1);"),
        ("c:n a:l", "if (x[1] < c) y ~ normal(a, 1); else y ~ normal(0, 1);"),
        ("c:n a:l", "y ~ normal(c > 0 ? a : 0, 1);"),
        ("a:l", 'if (a > 9) { reject("a = ", a); } y ~ normal(a, 1);'),
        ("a:l b:", "y ~ normal(a * rows(b), 1);"),
        ("a: b:l", "real m = a * b; m = b; y ~ normal(m, 1);"),
        ("a:l b:l", "vector[2] m; m[1] = a; m[2] = b; y ~ normal(m, 1);"),
        ("a:l b:l", "real m; if (N > 1) m = a; else if (N) m = b; y ~ normal(m, 1);"),
        ("a:l b:l", "real m; while (N) { m = a; if (N) break; m = b; } y ~ normal(m, 1);"),
        ("a:l", "real p; real q; for (t in 1:N) { y ~ normal(q, 1); q = p; p = a; }"),
        ("a:s", "for (e in a) y ~ normal(0, e);"),
        ("a: s:", "real unused = normal_lpdf(y | a * s, s);"),
        ("a:l s:s", "tuple(real, real) t; t.1 = a; t.2 = s; y ~ normal(t.1, t.2);"),
        ("a:l s:s", "real m; real d; (m, d) = (a, s); y ~ normal(m, d);"),
        ("k:n s:s", 'profile("ode") { y ~ normal(ode_rk45(f, x, 0, x, k)[1], s); }'),
    ],
)
def test_roles_of_statements(expected, model):
    assert_roles(expected, model)


@pytest.mark.parametrize(
    ("expected", "model", "functions"),
    [
        (
            "a:l s:s",
            "y ~ normal(same(a), same(s));",
            "real same(real v); real same(real v) { return v; }",
        ),
        (
            "a:l s:s",
            "y ~ mine(a, s);",
            "real mine_lpdf(vector v, real m, real d) { return normal_lupdf(v | m, d); }",
        ),
        ("u: s:s", "prior_lp(u, s);", "void prior_lp(real v, real d) { v ~ normal(0, d); }"),
        (
            "b:l s:s",
            "target += reduce_sum(part_lupmf, y, 1, x, b, s);",
            """real part_lpmf(array[] int v, int i, int j, data vector w, real c, real d) {
                 real total = 0; total += neg_binomial_2_log_lupmf(v | w[i:j] * c, d);
                 return total; }""",
        ),
        (
            "a:l s:s",
            "y ~ normal(both(a, s).1, both(a, s).2);",
            "tuple(real, real) both(real m, real d) { return (m, exp(d)); }",
        ),
        (
            "a:ln",
            "y ~ normal(again(a, N), 1);",
            "real again(real v, int n) { if (n) return again(v, n - 1); return v; }",
        ),
    ],
)
def test_roles_through_user_functions(expected, model, functions):
    assert_roles(expected, model, functions)


def test_products_name_their_partners_only():
    found = read(["mu", "s", "z", "t", "w"], "y ~ normal(mu + s * z + w / t, 1);")
    partners = {name: declaration.multiplies for name, declaration in found.items()}
    assert partners == {"mu": (), "s": ("z",), "z": ("s",), "t": ("w",), "w": ("t",)}


def test_a_recurrence_multiplies_its_coefficient_into_the_innovations():
    found = read(
        ["mu", "phi", "z"],
        "y ~ poisson_log(mu + h);",
        transformed="vector[N] h = z; for (t in 2:N) h[t] += phi * h[t - 1];",
    )
    assert found["phi"].multiplies == ("z",)
    assert found["phi"].roles == {"factor"}
    assert found["mu"].roles == {"location"}


@pytest.mark.parametrize(("declared", "is_curve"), [("real", False), ("vector[9]", True)])
def test_only_data_that_vary_make_a_factor_a_curve(declared, is_curve):
    found = read_declarations(
        f"""data {{ {declared} c; vector[9] y; }} parameters {{ real<lower=0> r; vector[9] z; }}
        model {{ y ~ normal(sqrt(r * c) .* z, 1); }}"""
    )
    assert ("nonconcave" in found["r"].roles) == is_curve
