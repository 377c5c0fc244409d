"""The part of the differential check that needs no compiler."""

import json
import random
from contextlib import suppress

import numpy as np
import pytest
from scipy import stats

from benchmarks.differential.compare import compare
from benchmarks.differential.programs import generate
from stanslr.errors import FitError
from stanslr.inputs.data import BoundData
from stanslr.inputs.program import Program
from stanslr.targets.embedded.build import Build, Builder
from stanslr.targets.embedded.check import INTERPRETED
from stanslr.targets.stan import StanTarget

K = 8
Y = np.linspace(-1, 2, K)
GROUP = np.array([2, 0, 0, 5, 7, 2, 1, 1])
# Stan beside NumPy, where the last axis of u is its elements, and k counts from zero.
OPERANDS = {
    "a": lambda a, u, k: a,
    "u": lambda a, u, k: u,
    "y": lambda a, u, k: Y,
    "u[k]": lambda a, u, k: u[:, [k]],
    "y[k]": lambda a, u, k: Y[k],
    "u[group]": lambda a, u, k: u[:, GROUP],
    "u[group[k]]": lambda a, u, k: u[:, [GROUP[k]]],
    "(a * y + u[k])": lambda a, u, k: a * Y + u[:, [k]],
    "sum(u[:k])": lambda a, u, k: u[:, : k + 1].sum(axis=1, keepdims=True),
    "(a > 0.2 ? u[k] : a)": lambda a, u, k: np.where(a > 0.2, u[:, [k]], a),
    "bent(u[k])": lambda a, u, k: np.where(u[:, [k]] < 0, 2 * u[:, [k]], u[:, [k]] ** 2),
}
FAMILIES = {"normal": stats.norm, "cauchy": stats.cauchy, "logistic": stats.logistic}
TRUNCATIONS = {"": (-np.inf, np.inf), "T[-1, ]": (-1, np.inf), "T[-2, 1]": (-2, 1)}


def stanli_alone(code, data, build):
    program = Program.from_code(code)
    instance = Builder(program, json.dumps(data), 1).instance(code, build)
    options = {"data": BoundData("{}"), "backend": "embedded", "threads": 1, "seed": 1}
    return StanTarget(instance, program=program, **options)


@pytest.mark.parametrize("seed", range(40))
def test_loops_agree_with_numpy(load, seed):
    rng = random.Random(seed)
    variate, centre = rng.choice(["u[k]", "u[k]", "u", "u[group]"]), rng.choice(list(OPERANDS))
    name, truncation = rng.choice(list(FAMILIES)), rng.choice(["", "", *TRUNCATIONS])
    target = load(
        f"""functions {{ real bent(real x) {{ if (x < 0) return 2 * x; return x ^ 2; }} }}
        data {{ vector[{K}] y; array[{K}] int group; }}
        parameters {{ real a; vector[{K}] u; }}
        model {{ for (k in 1:{K}) tanh({variate}) ~ {name}({centre}, 3) {truncation}; }}
        generated quantities {{
          vector[{K}] lp;
          for (k in 1:{K}) lp[k] = {name}_lpdf(tanh({variate}) | {centre}, 3);
        }}""",
        {"y": Y, "group": GROUP + 1},
    )

    def terms(points, lower=-np.inf, upper=np.inf):
        a, u, family = points[:, :1], points[:, 1:], FAMILIES[name]
        each = []
        for k in range(K):
            x, m = np.tanh(OPERANDS[variate](a, u, k)), OPERANDS[centre](a, u, k)
            mass = family.cdf(upper, m, 3) - family.cdf(lower, m, 3)
            each.append((family.logpdf(x, m, 3) - np.log(mass)).sum(axis=1))
        return np.column_stack(each)

    points, steps = np.random.default_rng(seed).normal(size=(2, 12, K + 1))
    shifted = np.concatenate([points, points + 1e-6 * steps, points - 1e-6 * steps])
    right, ahead, behind = terms(shifted, *TRUNCATIONS[truncation]).sum(axis=1).reshape(3, -1)
    values, gradients = target.evaluate(points)
    np.testing.assert_allclose(np.diff(values), np.diff(right), atol=1e-8)
    # Stan only approximates the gradient of the normal's tail.
    np.testing.assert_allclose((gradients * steps).sum(axis=1), (ahead - behind) / 2e-6, 1e-4, 1e-3)
    np.testing.assert_allclose(target.constrain(points, 1, ["lp"]), terms(points))


@pytest.mark.filterwarnings("ignore::stanslr.errors.StanslrWarning")
def test_generated_programs_agree_with_the_unoptimized_interpreter(load):
    kinds = {}
    for seed in range(40):
        code, data = generate(seed)
        if data["N"] <= 6:  # the interpreter is slow
            with suppress(FitError):
                target, reference = load(code, data), stanli_alone(code, data, INTERPRETED)
                if reference.column_names() == target.column_names():
                    kinds[seed] = compare(target, reference).kind
    assert len(kinds) > 15
    assert {seed: kind for seed, kind in kinds.items() if not kind.startswith("same")} == {}


@pytest.mark.parametrize(
    ("block", "fault"),
    [
        ("model { for (k in 1:8) u[k] ~ normal(w, 1); }", "the log density"),
        (
            "generated quantities { vector[8] z; for (k in 1:8) z[k] = normal_lpdf(u | w[k], 1); }",
            "the output z",
        ),
        (
            """generated quantities { real z = 0; int n = 0;
            while (z <= 0 && n < 9) { z = normal_rng(u[1], 1); n += 1; } }""",
            "the distribution of",
        ),
    ],
)
def test_the_comparison_finds_what_stanli_alone_gets_wrong(block, fault):
    code = f"parameters {{ vector[8] u, w; }} {block}"
    finding = compare(stanli_alone(code, {}, Build(True)), stanli_alone(code, {}, INTERPRETED))
    assert (finding.kind, finding.detail[: len(fault)]) == ("different", fault)
