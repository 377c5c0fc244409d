"""The levels that are found in programs whose dependence is known."""

import numpy as np
import pytest

from stanslr.language import read_declarations
from stanslr.structure.groups import Probe
from stanslr.structure.plan import plan_levels


@pytest.fixture(params=[1, 2])
def planned(target_of, request):
    """Each stage, with the names of its coordinates."""

    def plan(code, data=None):
        target, rng = target_of(code, data), np.random.default_rng(request.param)
        point, steps = rng.normal(0, 0.3, target.dim), np.full(target.dim, 0.1)
        found = plan_levels(Probe(target, point, steps, rng), read_declarations(code))
        assert sorted(found.coordinates.order) == list(range(target.dim))
        return [([target.coordinate_name(i) for i in s.coordinates], s) for s in found.stages]

    return plan


def variables(names):
    return {name.partition("[")[0] for name in names}


def test_crossed_effects_are_independent_levels_under_their_scales(planned):
    *top, (first, a), (second, b) = planned(
        """parameters { vector[30] row; vector[40] column; real<lower=0> s; real<lower=0> t; }
        model {
          s ~ exponential(1); t ~ exponential(1); row ~ normal(0, s); column ~ normal(0, t);
          for (i in 1:30) 1 ~ bernoulli_logit(row[i] + column);
        }"""
    )
    assert {name for names, _ in top for name in names} == {"s", "t"}
    assert sorted([variables(first), variables(second)], key=sorted) == [{"column"}, {"row"}]
    assert (a.kind, a.n_members, b.kind, b.n_members) == ("independent", 0) * 2


@pytest.mark.parametrize(
    ("declared", "element"),
    [
        ("array[20] vector[3] e;", "e[i, {}]"),
        ("matrix[20, 3] e;", "e[i, {}]"),
        ("matrix[3, 20] e;", "e[{}, i]"),
        ("vector[20] e1; vector[20] e2; vector[20] e3;", "e{}[i]"),
    ],
)
def test_the_effects_of_one_subject_are_paired_however_they_are_stored(planned, declared, element):
    a, b, c = (element.format(k) for k in (1, 2, 3))
    stages = planned(
        f"""parameters {{ {declared} }}
        model {{ for (i in 1:20) {{
          [{a}, {b}, {c}] ~ std_normal(); 1 ~ normal({a} * {b}, exp({c}));
        }} }}"""
    )
    assert [stage.n_members for _, stage in stages] == [0, 1, 2]
    subjects = [{n.replace("i", str(i)).replace(" ", "") for n in (a, b, c)} for i in range(1, 21)]
    groups = [set(group) for group in zip(*(names for names, _ in stages), strict=True)]
    assert sorted(map(sorted, groups)) == sorted(map(sorted, subjects))


def test_correlated_coefficients_are_one_dense_block(planned):
    stages = planned(
        """data { matrix[50, 25] X; } parameters { vector[25] b; vector[50] e; }
        model { b ~ std_normal(); e ~ std_normal(); 3 ~ poisson_log(X * b + e); }""",
        {"X": np.random.default_rng(0).normal(0, 0.3, (50, 25))},
    )
    kinds = [(variables(names), len(names), stage.kind) for names, stage in stages]
    assert kinds == [({"b"}, 25, "dense"), ({"e"}, 50, "independent")]


@pytest.mark.parametrize(
    ("terms", "members"),
    [
        ("1 ~ normal(a .* b, 1);", [0, 1]),
        ("1 ~ poisson_log(a); 2 ~ poisson_log(b);", [0, 0]),
        ("for (i in 1:40) 1 ~ bernoulli_logit(a[i] + b);", [0, 0]),
        ("1 ~ normal(a .* reverse(b), 1);", [0, 0]),
    ],
    ids=["paired", "unrelated", "crossed", "paired in another order"],
)
def test_vectors_of_one_length_are_paired_only_if_they_meet_in_place(planned, terms, members):
    stages = planned(
        f"""parameters {{ vector[40] a; vector[40] b; }}
        model {{ a ~ std_normal(); b ~ std_normal(); {terms} }}"""
    )
    assert [stage.n_members for _, stage in stages] == members


def test_coefficients_under_a_learned_scale_get_the_axes_of_their_hessian(planned):
    x = np.random.default_rng(0).normal(size=(6, 30))
    _, stage = planned(
        """data { matrix[6, 30] X; } parameters { real<lower=0> s; vector[30] b; }
        model { s ~ exponential(1); b ~ normal(0, s); 1 ~ normal(X * b, 1); }""",
        {"X": x},
    )[-1]
    axes = np.eye(31)
    stage.chart.to_program(axes)
    gram = axes[1:, 1:] @ x.T @ x @ axes[1:, 1:].T
    np.testing.assert_allclose(gram, np.diag(gram.diagonal()), atol=1e-5)
