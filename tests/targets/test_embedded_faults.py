"""Programs that stanli 0.24 runs wrongly as it comes, with their right values."""

import numpy as np
import pytest
from scipy import stats

from stanslr.errors import StanslrWarning
from stanslr.targets.embedded import sample_nuts
from stanslr.targets.embedded.build import Build

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("block", ["transformed parameters", "generated quantities"])
def test_outputs_of_a_loop_over_a_vector_density_sum_over_the_vector(load, block):
    y = np.arange(9) / 2
    target = load(
        f"""data {{ vector[9] y; }} parameters {{ vector[9] m; }}
        {block} {{ vector[9] fit; for (j in 1:9) fit[j] = cauchy_lpdf(y | m[j], 2); }}""",
        {"y": y},
    )
    m = np.random.default_rng(0).normal(size=(30, 9))
    right = stats.cauchy.logpdf(y, m[:, :, None], 2).sum(axis=2)
    np.testing.assert_allclose(target.constrain(m, 1, ["fit"]), right)


def test_nuts_gives_such_transformed_parameters_right(load):
    target = load(
        """transformed data { vector[9] y = linspaced_vector(9, 0, 4); } parameters { vector[9] m; }
        transformed parameters { vector[9] f; for (j in 1:9) f[j] = normal_lpdf(y | m[j], 2); }
        model { m ~ std_normal(); }"""
    )
    m, f = np.hsplit(sample_nuts(target, seed=1, chains=1, warmup=20, draws=20).draws[0], 2)
    np.testing.assert_allclose(f, stats.norm.logpdf(np.arange(9) / 2, m[:, :, None], 2).sum(axis=2))


@pytest.mark.parametrize(("income", "scale"), [(4e5, 1), (1e9, 1), (0, 1e5)])
def test_raw_units_hide_no_fused_loop(load, income, scale):
    target = load(
        f"""parameters {{ real level; vector[7] centre, z; }}
        model {{
          rep_vector({income}, 500) ~ normal(level, 1);
          for (j in 1:7) z[j] ~ normal(centre, {scale});
        }}"""
    )
    point = scale * np.random.default_rng(0).normal(size=15)
    slope = target.evaluate(point[None])[1][0]
    np.testing.assert_allclose(slope[8:], (point[1:8].sum() - 7 * point[8:]) / scale**2)


FAR_FAULT = """parameters { vector[7] centre, z; }
    model {
      real weight = inv_logit(5 * (centre[1] - 50));
      vector[7] a = weight * z, b = weight * centre;
      centre ~ normal(100, 0.01);
      target += -dot_self(z - 100) / 2e4;
      for (j in 1:7) a[j] ~ normal(b, 1);
    }"""


def test_a_fault_that_no_point_near_zero_shows_is_caught_in_use(load):
    target = load(FAR_FAULT)
    points = np.random.default_rng(0).normal(100, 1, size=(20, 14))
    with pytest.warns(StanslrWarning, match="changed the log density.*now off"):
        slopes = target.evaluate(points)[1]
    centre, z = np.hsplit(points, 2)
    right = centre.sum(axis=1, keepdims=True) - 7 * z - (z - 100) / 1e4
    np.testing.assert_allclose(slopes[:, 7:], right)
    assert target.n_evaluations == 20


def test_nuts_runs_again_if_its_own_draws_show_a_fault(load):
    start = np.full((1, 14), 100.0)
    run = sample_nuts(load(FAR_FAULT), seed=1, chains=1, warmup=200, draws=200, inits=start)
    assert run.draws[0, :, 7:].std() == pytest.approx(7**-0.5, rel=0.1)


@pytest.mark.parametrize("where", ["block", "function"])
@pytest.mark.parametrize("floor", [0.0, -2.5])
def test_a_rejection_loop_repeats_until_it_accepts(load, where, floor):
    loop = f"real r = -9; while (r <= {floor}) r = normal_rng(m, 1);"
    function = f"functions {{ real above_rng(real m) {{ {loop} return r; }} }}"
    body = loop if where == "block" else "real r = above_rng(m);"
    target = load(f"{function} parameters {{ real m; }} generated quantities {{ {body} }}")
    r = target.constrain(np.zeros((2000, 1)), 1)[:, 1]
    assert r.min() > floor
    assert stats.kstest(r, stats.truncnorm(floor, np.inf).cdf).pvalue > 1e-3


def test_a_rejection_in_the_model_does_not_cost_the_outputs(load):
    code = """parameters { real x; } model { if (x > 3) reject("far"); }
              generated quantities { real r = 0; while (r <= 0) r = normal_rng(x, 1e-9) + 9; }"""
    np.testing.assert_allclose(load(code).constrain(np.array([[4.0]]), 1), [[4, 13]])


REGRESSION = """data { int N; vector[N] x, y; } parameters { real a, b; real<lower=0> s; }
    model { %s for (n in 1:N) y[n] ~ normal(a + b * x[n], s); }
    generated quantities {
      vector[N] log_lik, y_rep;
      for (n in 1:N) {
        log_lik[n] = normal_lpdf(y[n] | a + b * x[n], s);
        y_rep[n] = normal_rng(a + b * x[n], s);
      }
    }"""


@pytest.mark.parametrize("support", ["", "a ~ uniform(1e5, 1e6);"])
def test_a_sound_program_keeps_every_optimization_and_is_silent(load, capfd, support):
    rng = np.random.default_rng(0)
    x = rng.normal(2000, 10, 500)
    y = 3e5 + 40 * x + rng.normal(size=500)
    target = load(REGRESSION % support, {"N": 500, "x": x, "y": y})
    points = np.tile([*np.polyfit(x, y, 1)[::-1], 0.0], (40, 1))  # where the gradient cancels
    first = target.evaluate(points)
    for _ in range(20):
        np.testing.assert_array_equal(target.evaluate(points)[1], first[1])
    target.constrain(points, 1)
    assert target.density.build == Build(optimized=True, fast=True)
    assert {writer.build for writer in target._writers.values()} == {Build(optimized=True)}
    assert capfd.readouterr() == ("", "")


Y, MEANS = np.array([0.4, 1.3, 0.9]), np.array([0.2, -0.5, 1.0])
COUNTS = np.array([2, 5, 3])


def truncated(family, y, lower, upper):
    density = family.logpmf if y.dtype == int else family.logpdf
    return np.sum(density(y) - np.log(family.cdf(upper) - family.cdf(lower)))


@pytest.mark.parametrize(
    ("statement", "right"),
    [
        ("v ~ normal(m, 1) T[0, ];", lambda m: truncated(stats.norm(m), Y, 0, np.inf)),
        ("v' ~ normal(m, 1) T[, 2];", lambda m: truncated(stats.norm(m), Y, -np.inf, 2)),
        ("v ~ cauchy(m, 1) T[0, 2];", lambda m: truncated(stats.cauchy(m), Y, 0, 2)),
        ("v ~ normal(m + c, 1) T[0, ];", lambda m: truncated(stats.norm(m + MEANS), Y, 0, np.inf)),
        ("v ~ normal(m + c, 1) T[0, 2];", lambda m: truncated(stats.norm(m + MEANS), Y, 0, 2)),
        ("v ~ std_normal() T[m - 2, 3];", lambda m: truncated(stats.norm(), Y, m - 2, 3)),
        ("k ~ poisson(exp(m)) T[2, ];", lambda m: truncated(stats.poisson(np.e**m), COUNTS, 1, 99)),
        (
            "k ~ binomial({6, 7, 8}, inv_logit(m)) T[2, 5];",
            lambda m: truncated(stats.binom([6, 7, 8], stats.logistic.cdf(m)), COUNTS, 1, 5),
        ),
        (
            "int n = 0; while (n < 3) { n += 1; v[n] ~ logistic(m, 1) T[0, 2]; }",
            lambda m: truncated(stats.logistic(m), Y, 0, 2),
        ),
    ],
)
def test_truncation_is_normalized(load, statement, right):
    code = f"""data {{ vector[3] c; array[3] int k; }} parameters {{ real m; vector[3] v; }}
               model {{ {statement} }}"""
    means = [-0.7, 0.1, 1.2]
    values = load(code, {"c": MEANS, "k": COUNTS}).log_density(np.array([[m, *Y] for m in means]))
    np.testing.assert_allclose(np.diff(values), np.diff([right(m) for m in means]))


def test_truncation_rejects_a_variate_beyond_either_end(load):
    target = load("parameters { vector[2] v; } model { v ~ std_normal() T[-1, 2]; }")
    values = target.log_density(np.array([[0, -1.1], [2.1, 0], [-1, 2]]))
    assert list(np.isfinite(values)) == [False, False, True]


def test_a_function_drops_the_same_constants_as_in_stan(load):
    code = """functions {
          void prior_lp(real x) { if (x > 0) x ~ normal(0, 2); else x ~ cauchy(0, 1); }
        }
        parameters { real x; } model { prior_lp(x); }"""
    with pytest.warns(StanslrWarning, match="line 2: .*drops constants"):
        target = load(code)
    np.testing.assert_allclose(target.log_density(np.array([[2.0], [-1]])), [-0.5, -np.log(2)])


def test_constants_that_it_cannot_drop_as_stan_does_get_a_warning(load):
    code = """functions { void part_lp(real w) { w ~ normal(0, 1); } } parameters { real x; }
        model { for (j in 1:3) if (j != 2 || x > 0) part_lp(0.5); }"""
    with pytest.warns(StanslrWarning, match="line 2: .*drops constants.*target \\+="):
        assert np.isfinite(load(code).evaluate(np.array([[1.0], [-1.0]]))[0]).all()
    load(code.replace("x > 0", "j > 0"))


def test_the_interpreter_is_given_the_functions_that_only_a_graph_has(load):
    target = load(
        """parameters { vector[2] v; }
        transformed parameters { real mixed = log_mix(0.5, v[1], v[1]); }
        generated quantities {
          real r = 0;
          while (r <= 0) r = normal_rng(1, 1e-12);
        }"""
    )
    np.testing.assert_allclose(target.constrain(np.array([[1.0, 2.0]]), 1), [[1, 2, 1, 1]])


def test_a_branch_on_an_argument_that_is_always_data_gets_no_warning(load):
    code = """functions { void prior_lp(real x, real s) { if (s > 0) x ~ normal(0, s); } }
        data { real d; } parameters { real x; } model { prior_lp(x, d); }"""
    load(code, {"d": 1})
    with pytest.warns(StanslrWarning, match="drops constants"):
        load(code.replace("(x, d)", "(x, d + x)"), {"d": 1})
