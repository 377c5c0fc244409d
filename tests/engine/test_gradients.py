"""The check of gradients against differences finds wrong ones, and only those."""

from types import SimpleNamespace

import numpy as np
import pytest

import stanslr
from stanslr.diagnostics.checks.gradients import check_gradients
from stanslr.targets.custom import PythonTarget

DECAY = """functions { vector slope(real t, vector y, real k) { return -exp(k) * y .* y; } }
    parameters { vector[3] x; }
    model { x ~ std_normal();
      1.0 / 3 ~ normal(%s(slope, [1]', 0, {2.0}, 1e-3, 1e-3, 9999, 0.02 * x[1])[1, 1], 0.01); }"""


def reasons(target, seed, scale=1.0):
    rng = np.random.default_rng(seed)
    return list(check_gradients(target, scale * rng.normal(size=(200, target.dim)), rng))


def normal(error, scale):
    """Whose gradient in x[38] is off by so many posterior standard deviations."""
    bias = np.eye(50)[37] * error / scale
    return PythonTarget(
        SimpleNamespace(
            parameters={"x": {"shape": 50}},
            log_density=lambda v: -np.square(v["x"] / scale).sum() / 2,
            gradient=lambda v: {"x": bias - v["x"] / scale**2},
        )
    )


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_a_wrong_gradient_is_found_and_named_at_any_scale(scale):
    for seed in range(10):
        (reason,) = reasons(normal(2.0, scale), seed, scale)
        assert (reason.parameters, reason.verdict, reason.lasting) == (
            ("x[38]",),
            "unreliable",
            True,
        )


@pytest.mark.parametrize(
    ("tail", "blamed"), [("gamma_q(a, 31)", [("b",)]), ("1 - gamma_p(a, 31)", [])]
)
def test_stans_own_gradient_of_the_upper_gamma_tail_is_found_wrong(tail, blamed):
    target = stanslr.Model(f"""parameters {{ real mu, b; }} model {{
        real a = 30 + b / 10; mu ~ std_normal(); b ~ normal(-17.5, 1);
        target += 1000 * log({tail}); }}""")._target
    assert [reason.parameters for reason in reasons(target, 1)] == blamed


def test_an_error_that_moves_nothing_costs_a_dozen_evaluations():
    target = normal(0.02, 1.0)
    assert (reasons(target, 1), target.n_evaluations) == ([], 12)


@pytest.mark.parametrize(
    "statement",
    [
        "x ~ double_exponential(0, 0.01);",
        "for (i in 1:3) linspaced_vector(3000, -3, 3) ~ double_exponential(x[i], 1);",
        'x ~ std_normal(); if (sin(300 * x[1]) > 0.5) reject("wall");',
        "x ~ std_normal(); target += sin(300 * x[1]) > 0 ? 1 : 0;",
        "x ~ std_normal(); target += 1e13 * (1 + 1e-30 * x[1]);",
        "target += sum(sin(200 * x));",
        DECAY % "ode_rk45_tol",
        DECAY % "ode_bdf_tol",
    ],
    ids=["kink", "kinks", "walls", "jumps", "rounding", "ripples", "rk45", "bdf"],
)
def test_a_right_gradient_raises_no_alarm(statement):
    code = f"parameters {{ vector[3] x; }} model {{ {statement} }}"
    target = stanslr.Model(statement if "model" in statement else code)._target
    assert [reason for seed in range(100) for reason in reasons(target, seed)] == []


def test_too_few_points_or_no_parameters_are_not_judged():
    rng, wrong = np.random.default_rng(0), normal(2.0, 1.0)
    assert not list(check_gradients(wrong, np.ones((2, 50)), rng))
    assert not list(check_gradients(wrong, np.ones((20, 50)), rng))
    assert not reasons(stanslr.Model("model { }")._target, 0)
