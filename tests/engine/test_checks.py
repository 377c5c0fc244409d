"""Each check, on a q that is wrong in the one way that it looks for."""

from types import SimpleNamespace

import numpy as np
import pytest

from stanslr.approximation.mapped import Mapped
from stanslr.diagnostics.checks.accuracy import check_precision
from stanslr.diagnostics.checks.far_mass import check_far_mass, check_widths
from stanslr.diagnostics.checks.mixing import check_mixing
from stanslr.diagnostics.checks.modes import several_modes
from stanslr.diagnostics.checks.rejections import check_rejections
from stanslr.diagnostics.verdict import Judge, assess
from stanslr.engine.build import explore
from stanslr.levels.start import first_transport
from stanslr.sampling.health import Health
from stanslr.sampling.mixing import measure_mixing
from stanslr.search.tails import Tail
from stanslr.structure.plan import Plan, Stage

NORMAL = "parameters { real a; real b; } model { a ~ std_normal(); b ~ std_normal(); }"

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # a fit silences NumPy itself


@pytest.fixture(params=[1, 2])
def rng(request):
    return np.random.default_rng(request.param)


def normals(dim, mean=0.0, sd=1.0):
    plan = Plan((Stage(np.arange(dim), "independent"),), np.ones(0, bool), 0, 0)
    return Mapped(first_transport(plan, np.zeros(dim) + mean, np.ones(dim) * sd, np.empty((0, 0))))


def explored(target, q, rng, count=1000):
    return explore(SimpleNamespace(target=target, rng=rng), q, count)


@pytest.fixture
def doubts(target_of, rng):
    """The reasons, by check, that its own draws give to doubt a q of independent normals."""

    def judge(code, mean=0.0, sd=1.0, keep=None):
        target = target_of(code)
        weighted = explored(target, normals(target.dim, mean, sd), rng)
        reasons = Judge(target, keep, rng).by_weights(weighted).reasons
        return {reason.check: reason for reason in reasons}

    return judge


@pytest.fixture
def drifts(target_of, rng):
    """The same from perfect chains, on a standard normal."""

    def judge(code, mean=0.0, sd=1.0, keep=None):
        target = target_of(code)
        q, chains = normals(target.dim, mean, sd), rng.standard_normal((90, 16, target.dim))
        return {
            reason.check: reason
            for reason in Judge(target, keep, rng).by_chains(q, chains, is_strict=False)
        }

    return judge


def test_an_exact_or_very_close_q_raises_no_doubt(doubts, drifts):
    for mean, sd in ((0, 1), (0.05, 1.04)):
        assert not doubts(NORMAL, mean, sd)
        assert not drifts(NORMAL, mean, sd)


def test_convergence(target_of):
    target = target_of(NORMAL)
    assert not list(check_precision(target, np.zeros(2)))
    (short,) = check_precision(target, np.array([0.3, 1]))
    assert (short.verdict, short.parameters[0]) == ("unreliable", "b")


def test_mixing(rng):
    def messages(draws, divergent_share=0.0):
        health = Health(("a", "b"), measure_mixing(draws), 4000, divergent_share)
        return [reason.message for reason in check_mixing(health)]

    draws = rng.standard_normal((4, 1000, 2))
    assert not messages(draws)
    assert "diverged" in messages(draws, 0.02)[0]
    assert "effective draws of" in messages(draws[:, :60])[-1]
    draws[0, :, 1] += 2
    assert "disagree on b " in messages(draws)[0]


def test_modes(target_of):
    reason = several_modes(target_of(NORMAL), np.array([0.1, 9]), None)
    assert (reason.verdict, reason.parameters, reason.lasting) == ("unreliable", ("b",), True)


def test_far_mass_is_that_of_an_improper_posterior_and_not_of_a_heavy_tail(target_of, rng):
    seen = normals(2), rng.standard_normal((200, 2)), np.ones(2)
    (flat,) = check_far_mass(target_of(NORMAL.replace("b ~ std_normal();", "")), *seen)
    assert (flat.parameters, flat.lasting) == (("b",), True)
    heavy = target_of(NORMAL.replace("b ~ std_normal()", "b ~ cauchy(0, 1)"))
    assert not list(check_far_mass(heavy, *seen))
    flat = target_of(NORMAL.replace("b ~ std_normal();", ""))
    assert not list(check_far_mass(flat, *seen, is_proper=np.array([False, True])))


@pytest.mark.parametrize(("overflowed", "named"), [(3, []), (150, [("b",)])])
def test_a_few_draws_that_overflow_do_not_make_a_posterior_improper(
    target_of, rng, overflowed, named
):
    points = rng.standard_normal((200, 2))
    points[:overflowed, 1] = np.nan
    reasons = check_widths(target_of(NORMAL), points, np.ones(2), np.zeros(2, bool))
    assert [reason.parameters for reason in reasons] == named


def test_a_tail_heavier_than_that_of_q(doubts):
    assert doubts(NORMAL.replace("b ~ std_normal()", "b ~ cauchy(0, 1)"))


def test_near_mass_off_the_axes(doubts):
    assert doubts(
        """parameters { vector[2] x; }
        model { target += log_mix(0.6, normal_lpdf(x | 0, 1), normal_lpdf(x | 4, 1)); }"""
    )


@pytest.mark.parametrize(("mean", "sd"), [([0, 0.6], 1), (0, [1, 0.7])], ids=["centre", "width"])
@pytest.mark.parametrize("keep", [None, ("a",)])
def test_reweighting_and_drift_name_the_wrong_parameter(doubts, drifts, mean, sd, keep):
    assert doubts(NORMAL, mean, sd, keep)["reweighting"].parameters == ("b",)
    assert drifts(NORMAL, mean, sd, keep)["drift"].parameters == ("b",)


def test_drift_sees_small_errors_add_up(drifts):
    reason = drifts("parameters { vector[400] x; } model { x ~ std_normal(); }", 0.04)["drift"]
    assert (reason.verdict, reason.parameters[0]) == ("unreliable", "sum(x)")


def test_an_error_that_only_a_generated_quantity_shows(doubts, drifts):
    code = """parameters { vector[400] x; } model { x ~ std_normal(); }
        generated quantities { real contrast = mean(x[1:200]) - mean(x[201:]); }"""
    mean = np.repeat([0.03, -0.03], 200)
    assert "contrast" in drifts(code, mean)["drift"].parameters
    assert "contrast" in doubts(code, mean)["reweighting"].parameters


def test_misfit_of_a_joint_shape_with_right_marginals(doubts):
    code = "parameters { real a; real b; } model { a ~ std_normal(); b ~ normal(0.8 * a, 0.6); }"
    assert doubts(code)["misfit"].parameters == ("a", "b")


def test_a_small_misfit_with_right_marginals_is_not_doubted(doubts):
    """A correlation of 0.4 leaves log p - log q a variance near 0.2."""
    code = "parameters { real a; real b; } model { a ~ std_normal(); b ~ normal(0.4 * a, 0.917); }"
    assert not doubts(code)


def test_rejections(target_of, rng):
    target = target_of(NORMAL.replace("a ~", 'if (a < 1.2) reject("a is too low"); a ~'))
    (reason,) = check_rejections(target, explored(target, normals(2), rng))
    assert "a is too low" in reason.message
    assert not list(check_rejections(target, explored(target, normals(2, 2.0), rng)))


def test_heavy_weights(target_of, doubts, rng):
    """A normal of sd 0.5 for one of sd 1 has weights with Pareto k 0.75."""
    assert doubts(NORMAL, sd=0.5)
    assert assess(explored(target_of(NORMAL), normals(2, sd=0.5), rng, 10_000), ()).pareto_k > 0.4
    assert assess(explored(target_of(NORMAL), normals(2), rng), ()).pareto_k == 0


MANY_SKEWED = """
parameters { real a; vector[3000] x; }
transformed parameters { real total = sum(x); }
model {
  a ~ std_normal();
  target += -dot_self(x) / 2 + 0.006 * sum(x^3 .* exp(-x^2 / 50) - 2.6 * x);
}
"""


@pytest.mark.parametrize(
    ("shift", "stretch", "is_off"), [(0, 1, False), (0.3, 1, True), (0, 1.25, True)]
)
def test_gradients_clear_many_latents_but_not_one_that_is_off(
    target_of, rng, shift, stretch, is_off
):
    """Each is slightly skewed, which leaves the weights too noisy to clear them all."""
    target, is_chosen = target_of(MANY_SKEWED), np.arange(3001) == 1
    q = normals(3001, shift * is_chosen, stretch**is_chosen)
    weighted, judge = explored(target, q, rng, 250), Judge(target, None, rng)

    def doubted(mapped):
        reasons = judge.by_weights(weighted, mapped).reasons
        return {name for reason in reasons for name in reason.parameters if name.startswith("x[")}

    assert doubted(None) - {"x[1]"}
    assert doubted(q) == ({"x[1]"} if is_off else set())


@pytest.mark.parametrize(("tilt", "is_low"), [(0, False), (-0.5, False), (-3, True)])
def test_a_walk_that_is_far_too_steep_understates_its_tail(rng, tilt, is_low):
    values = np.linspace(0, 3.6, 4)
    logs = -0.92 - values**2 / 2 + tilt * values
    assert (
        Tail(0, 1, values, logs, values[:, None]).understates(rng.standard_normal(1000)) == is_low
    )
