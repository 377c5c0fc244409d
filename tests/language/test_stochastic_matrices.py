"""Stochastic matrices on the embedded backend, against NumPy."""

import numpy as np
import pytest
from scipy import linalg, special

from stanslr.errors import FitError, InputError, StanslrWarning
from stanslr.targets.embedded import sample_nuts

CODE = """data { int K; }
    parameters {
      real before;
      row_stochastic_matrix[2, K] R;
      array[2] column_stochastic_matrix[K + 1, 2] C;
      real<lower=0> after;
    }
    transformed parameters { real corner = R[2, 1] + C[2, 3, 1]; }
    model { target += -square(before) - after + 4 * log(R[1, 2]) + 9 * log(C[2, 3, 1]); }
    generated quantities { real twice = 2 * corner; }"""


def simplexes(free):
    """Along the last axis."""
    return special.softmax(free @ linalg.helmert(free.shape[-1] + 1), axis=-1)


def exact(point):
    R = simplexes(point[1:5].reshape(2, 2).T)
    C = simplexes(point[5:17].reshape(2, 2, 3)).swapaxes(1, 2)
    corner, after = R[1, 0] + C[1, 2, 0], np.exp(point[17])
    density = -(point[0] ** 2) - after + 4 * np.log(R[0, 1]) + 9 * np.log(C[1, 2, 0])
    jacobian = np.log(R).sum() + np.log(C).sum() + point[17]
    return density + jacobian, [point[0], *R.ravel("F"), *C.ravel("F"), after, corner, 2 * corner]


def test_the_density_columns_and_coordinates_are_stans(load):
    target = load(CODE, {"K": 3})
    points = np.random.default_rng(0).normal(size=(3, 18))
    densities, rows = zip(*map(exact, points), strict=True)
    assert [(v.name, v.shape, v.size) for v in target.variables[1:3]] == [
        ("R", (2, 3), 4),
        ("C", (2, 4, 2), 12),
    ]
    assert target.parameter_names == ("before", "R", "C", "after")
    assert target.column_names()[:3] == ("before", "R[1,1]", "R[2,1]")
    np.testing.assert_allclose(np.diff(target.log_density(points)), np.diff(densities))
    np.testing.assert_allclose(target.constrain(points, 1), rows)
    np.testing.assert_allclose(target.constrain(points, 1, ["R"]), np.array(rows)[:, 1:7])
    np.testing.assert_allclose(target.free_points(np.array(rows)), points)


def test_initial_values_are_met_or_named(load):
    target, R = load(CODE, {"K": 3}), np.array([[0.2, 0.3, 0.5], [0.6, 0.1, 0.3]])
    point = target.unconstrain({"R": R}, np.ones(18))
    np.testing.assert_allclose(simplexes(point[1:5].reshape(2, 2).T), R)
    with pytest.raises(InputError, match="each row of R must be a simplex"):
        target.unconstrain({"R": 2 * R}, np.ones(18))


def test_nuts_gives_the_declared_columns(load):
    run = sample_nuts(load(CODE, {"K": 3}), seed=1, chains=1, warmup=100, draws=400)
    means = dict(zip(run.column_names, run.draws[0].mean(axis=0), strict=True))
    assert [means["R[1,2]"], means["C[2,3,1]"]] == pytest.approx([5 / 7, 10 / 13], abs=0.04)
    assert means["twice"] == pytest.approx(2 * (means["R[2,1]"] + means["C[2,3,1]"]))


def test_the_constraint_is_checked_in_the_other_blocks(load):
    code = """data { array[1] row_stochastic_matrix[1, 2] D; } parameters { real x, y; }
        transformed parameters { column_stochastic_matrix[2, 1] T = [[x], [1 - x]]; }
        generated quantities { row_stochastic_matrix[1, 2] G = [[y, 1 - y]]; }"""
    with pytest.raises(InputError, match="each row of D must be a simplex"):
        load(code, {"D": [[[0.5, 0.6]]]})
    target = load(code.replace("[[x], [1 - x]]", "[[0.5 + x], [0.5 - x]]"), {"D": [[[0.5, 0.5]]]})
    assert list(target.log_density(np.array([[0.2, 0.5], [0.7, 0.5]]))) == [0, -np.inf]
    with pytest.warns(StanslrWarning, match="each row of G must be a simplex"):
        rows = target.constrain(np.array([[0.2, 0.25], [0.2, 1.5]]), 1, ["G"])
    np.testing.assert_array_equal(rows, [[0.25, 0.75], [np.nan, np.nan]])


def test_a_bound_that_reads_one_is_refused(load):
    with pytest.raises(FitError, match="valid Stan"):
        load("parameters { row_stochastic_matrix[2, 2] P; real<lower=P[1, 1]> x; }")
