import signal

import numpy as np
import pytest
import stanli

from stanslr.errors import InputError, StanslrWarning
from stanslr.targets.load import load_target

GAMMA = """
parameters { real<lower=0> s; real m; }
transformed parameters { real twice = 2 * s; }
model { if (m > 5) reject("m is ", m); s ~ gamma(3, 2); m ~ normal(s, 1); }
generated quantities { real r = normal_rng(m, s - 0.5); }
"""
SHAPES = """
parameters {
  array[2, 3] vector[2] a; matrix[2, 3] m; array[2] matrix[3, 2] am; array[2, 3] real r;
  array[3] row_vector[2] rv; vector[1] one; vector[0] none; matrix[1, 1] tiny; real x;
}
generated quantities { array[0, 2] real gone; }
"""


def test_density_and_derivatives_match_the_closed_form(load):
    target = load(GAMMA)
    points = np.random.default_rng(1).normal(size=(2, 50)).T  # not contiguous
    u, m = points.T
    s = np.exp(u)
    values, gradients = target.evaluate(points)
    np.testing.assert_allclose(values, 3 * u - 2 * s - (m - s) ** 2 / 2)
    np.testing.assert_allclose(gradients, np.c_[3 - 2 * s + (m - s) * s, s - m])
    np.testing.assert_array_equal(target.log_density(points), values)
    assert target.n_evaluations == 100
    exact = np.array([[-2 * s[0] + (m[0] - 2 * s[0]) * s[0], s[0]], [s[0], -1]])
    np.testing.assert_allclose(target.hessian(points[0]), exact, rtol=1e-7)
    for vector in ([1e-9, 3e-9], [2e6, -1e6], [0, 0]):
        product = target.hessian_vector_product(points[0], np.array(vector))
        np.testing.assert_allclose(product, exact @ vector, rtol=1e-6)


def test_a_rejection_or_overflow_costs_only_its_own_row(load):
    target = load(GAMMA)
    points = np.array([[0, 0], [800, 0], [np.nan, 0], [0, 6], [0, 1]])
    values, gradients = target.evaluate(points)
    np.testing.assert_array_equal(values, [-2.5, -np.inf, -np.inf, -np.inf, -2])
    np.testing.assert_array_equal(target.log_density(points), values)
    assert not gradients[1:4].any()
    assert target.last_rejection() == "m is 6"
    assert np.isnan(target.hessian(points[3])).all()


def test_a_gradient_that_is_not_finite_names_its_parameter(load):
    target = load("parameters { vector[2] x; } model { target += cbrt(x[2]); }")
    assert target.evaluate_one(np.zeros(2))[0] == -np.inf
    assert target.last_rejection() == "the gradient for x[2] is not finite"


def test_nan_in_the_data_is_named_when_points_are_rejected(load):
    code = "data { vector[2] y; } parameters { real m; } model { y ~ normal(m, 1); }"
    target = load(code, {"y": [1, np.nan]})
    target.evaluate_one(np.zeros(1))
    assert "y[2] is NaN" in target.last_rejection()


def test_points_of_the_wrong_shape_never_reach_the_library(load):
    with pytest.raises(InputError, match=r"shape \(n, 2\)"):
        load(GAMMA).evaluate(np.zeros((3, 1)))


@pytest.mark.parametrize("with_source", [True, False])
def test_each_coordinate_moves_the_column_of_its_name(load, with_source):
    target = load(SHAPES) if with_source else load_target(stanli.bridgestan_model(stan_code=SHAPES))
    moved = target.constrain(np.eye(target.dim), 1).argmax(axis=1)
    names = target.column_names()
    assert [target.coordinate_name(i) for i in range(target.dim)] == [names[i] for i in moved]


def test_shapes_and_empty_variables(load):
    target = load(SHAPES)
    shapes = {v.name: v.shape for v in target.variables}
    assert (shapes["a"], shapes["one"], shapes["tiny"], shapes["x"]) == (
        (2, 3, 2),
        (1,),
        (1, 1),
        (),
    )
    assert target.empty_variables == {"none": (0,), "gone": (0, 2)}
    assert target.column_names(["x", "none", "one"]) == ("one[1]", "x")
    with pytest.raises(InputError, match=r"no variable 'tinny'\. Try: tiny"):
        target.column_names(["tinny"])


def test_a_program_without_parameters(load):
    target = load("generated quantities { real u = uniform_rng(0, 1); }")
    points = np.empty((4000, 0))
    assert (target.dim, target.variables, target.column_names()) == (0, (), ("u",))
    assert not target.evaluate(points)[0].any()
    draws = target.constrain(points, 1)
    assert len(np.unique(draws)) == 4000
    assert draws.mean() == pytest.approx(0.5, abs=0.02)
    assert load("").constrain(points, 1).shape == (4000, 0)


def test_failed_generated_quantities_keep_the_rest_and_warn_once(load):
    target = load(GAMMA)
    points = np.tile([[0.0, 1.0], [-2.0, 1.0]], (20, 1))
    with pytest.warns(StanslrWarning, match="generated quantities.*normal_rng") as caught:
        draws = target.constrain(points, 1)
        target.constrain(points, 2)
    assert len(caught) == 1
    s = np.exp(points[:, 0])
    np.testing.assert_allclose(draws[:, :3], np.c_[s, points[:, 1], 2 * s])
    np.testing.assert_array_equal(np.isnan(draws[:, 3]), s < 0.5)


@pytest.mark.filterwarnings("error")
def test_keep_runs_no_block_that_is_not_needed(load):
    draws = load(GAMMA).constrain(np.array([[-2.0, 1.0]]), 1, ["twice", "m"])
    np.testing.assert_allclose(draws, [[1, 2 * np.exp(-2)]])


def test_generated_quantities_that_stanli_lacks_do_not_cost_transformed_parameters(load):
    code = GAMMA.replace("real r =", "complex z = to_complex(1, 2); real r =")
    with pytest.warns(StanslrWarning, match='left out.*backend="compiled"'):
        assert load(code).column_names() == ("s", "m", "twice", "r")


def test_results_do_not_depend_on_threads(load):
    code = """parameters { vector[3000] x; }
              model { x ~ student_t(3, 0, 1); if (x[1] > 1) reject(1); }
              generated quantities { real r = normal_rng(x[1], 1); }"""
    points = np.random.default_rng(2).normal(size=(37, 3000))

    def results(threads):
        target = load(code, threads=threads)
        return [*target.evaluate(points), target.log_density(points), target.constrain(points, 7)]

    for one, several in zip(results(1), results(3), strict=True):
        np.testing.assert_array_equal(one, several)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
@pytest.mark.parametrize("threads", [1, 2])
def test_an_interrupt_is_not_lost_while_a_program_prints(load, threads):
    target = load("parameters { real x; } model { for (i in 1:20) print(x); }", threads=threads)
    target.evaluate(np.zeros((2, 1)))
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.02)
            for _ in range(1000):
                target.evaluate(np.zeros((1000, 1)))
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    assert target.evaluate_one(np.zeros(1))[0] == 0


def test_print_is_shown_once(load, capfd):
    target = load(
        """transformed data { print("set up"); } parameters { real x; }
        model { for (i in 1:100) print("x = ", x); } generated quantities { print("late"); }"""
    )
    for _ in range(2):
        target.evaluate(np.ones((50, 1)))
        target.constrain(np.ones((50, 1)), 1)
    target.unconstrain({"x": 1}, np.zeros(1))
    out, err = capfd.readouterr()
    assert (out, err.count("set up"), err.count("x = 1"), err.count("late")) == ("", 1, 10, 0)


def test_a_bridgestan_model_is_adopted_as_it_is(load):
    points = np.array([[0.1, 0.2]])
    model = stanli.bridgestan_model(stan_code=GAMMA)
    adopted = load_target(model)
    np.testing.assert_array_equal(adopted.constrain(points, 3), load(GAMMA).constrain(points, 3))
    assert adopted.log_density(points)[0] == model.log_density(points[0])
    with pytest.raises(InputError, match="already holds its data"):
        load_target(model, {"N": 1})


@pytest.mark.parametrize("option", [{"backend": "fast"}, {"threads": 0}, {"threads": 1.5}])
def test_bad_options(option):
    with pytest.raises(InputError, match=next(iter(option))):
        load_target(None, **option)
