"""Each check, on a q that is wrong in the one way that it looks for."""

from dataclasses import replace

import numpy as np
import pytest

from stanslr.approximation.mapped import Mapped
from stanslr.diagnostics.verdict import assess
from stanslr.fitting.solution import ChainDraws, Finding, Quality, Solution
from stanslr.levels.transport import Transport
from stanslr.sampling.sample import draw_sample
from stanslr.structure.description import Block, Structure
from stanslr.structure.plan import Plan, Stage

NORMAL = "parameters { real a; real b; } model { a ~ std_normal(); b ~ std_normal(); }"


@pytest.fixture(params=[1, 2])
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def doubts(target_of, rng):
    """The reasons, by check, to doubt a q of independent normals."""

    def judge(code, mean=0.0, sd=1.0, keep=None, **changes):
        target = target_of(code)
        plan = Plan((Stage(np.arange(target.dim), "independent"),), 0, 0, ())
        ends = mean + np.outer([-1, 1], np.ones(target.dim)) * sd
        q = Mapped(Transport.independent(plan, ends))
        blocks = tuple(Block(v.name, v.size, "top", "normal") for v in target.variables)
        solution = replace(Solution(q, Structure("blocks", blocks), "online", True, ()), **changes)
        sample = draw_sample(target, q, 1000, rng, keep)
        return {r.check: r for r in assess(target, solution, sample, keep, rng).reasons}

    return judge


@pytest.fixture
def chains(rng):
    """Perfect chains on a standard normal."""

    def run(dim=2, **changes):
        points = rng.standard_normal((90, 16, dim))
        return replace(ChainDraws(points, 0.0, np.zeros(dim), "their limit"), **changes)

    return run


def test_an_exact_q_raises_no_doubt(doubts, chains):
    assert not doubts(NORMAL)
    assert not doubts(NORMAL, chains=chains())


def test_convergence(doubts, chains):
    assert doubts(NORMAL, converged=False).keys() == {"convergence"}
    short = doubts(NORMAL, chains=chains(chances=np.array([0.3, 1])))["convergence"]
    assert (short.verdict, short.parameters[0]) == ("unreliable", "b")
    assert "diverged" in doubts(NORMAL, chains=chains(divergent_share=0.3))["convergence"].message


def test_modes(doubts):
    reason = doubts(NORMAL, findings=(Finding("many modes", ("b",)),))["modes"]
    assert (reason.verdict, reason.parameters, reason.lasting) == ("unreliable", ("b",), True)


def test_far_mass(doubts):
    flat = doubts("parameters { real a; real b; } model { a ~ std_normal(); }")["far mass"]
    assert (flat.parameters, flat.lasting) == (("b",), True)
    heavy = doubts(NORMAL.replace("b ~ std_normal()", "b ~ cauchy(0, 1)"))["far mass"]
    assert (heavy.parameters, heavy.lasting) == (("b",), False)


def test_near_mass_off_the_axes(doubts):
    found = doubts(
        """parameters { vector[2] x; }
        model { target += log_mix(0.6, normal_lpdf(x | 0, 1), normal_lpdf(x | 4, 1)); }"""
    )
    assert "near mass" in found


@pytest.mark.parametrize(("mean", "sd"), [([0, 0.6], 1), (0, [1, 0.6])], ids=["centre", "width"])
@pytest.mark.parametrize("keep", [None, ("a",)])
def test_reweighting_and_drift_name_the_wrong_parameter(doubts, chains, mean, sd, keep):
    assert doubts(NORMAL, mean, sd, keep)["reweighting"].parameters == ("b",)
    assert doubts(NORMAL, mean, sd, keep, chains=chains())["drift"].parameters == ("b",)


def test_drift_sees_small_errors_add_up(doubts, chains):
    code = """parameters { vector[400] x; } model { x ~ std_normal(); }
        generated quantities { real first_half = mean(x[1:200]); }"""
    reason = doubts(code, 0.04, chains=chains(400))["drift"]
    assert {"sum(x)", "first_half"} <= set(reason.parameters)
    assert reason.verdict == "unreliable"


def test_misfit_of_a_joint_shape_with_right_marginals(doubts):
    code = "parameters { real a; real b; } model { a ~ std_normal(); b ~ normal(0.8 * a, 0.6); }"
    assert doubts(code)["misfit"].parameters == ("a", "b")


def test_a_small_misfit_is_doubted_in_the_laplace_form_alone(doubts):
    """A correlation of 0.4 leaves log p - log q a variance near 0.2."""
    code = "parameters { real a; real b; } model { a ~ std_normal(); b ~ normal(0.4 * a, 0.917); }"
    assert "misfit" in doubts(code, qualities=(Quality(0.0, 0.0, 0.0, np.zeros(0)),))
    assert "misfit" not in doubts(code)


def test_rejections(doubts):
    reason = doubts(NORMAL.replace("a ~", 'if (a < 0) reject("a is negative"); a ~'))["rejections"]
    assert "a is negative" in reason.message


def test_heavy_weights(doubts):
    """A normal of sd 0.5 for one of sd 1 has weights with Pareto k 0.75."""
    laplace = {"qualities": (Quality(0.0, 0.0, 0.0, np.zeros(0)),)}
    assert "heavy weights" in doubts(NORMAL, sd=0.5, **laplace)
    assert not doubts(NORMAL, **laplace)
