"""The generator of ordinary models: a twin must be the same posterior as its program."""

import numpy as np
import pytest

from benchmarks.ordinary import FAMILIES, families, generate
from benchmarks.ordinary.__main__ import main
from benchmarks.ordinary.pieces import WIDE
from benchmarks.ordinary.truth import load


def forms(name, seed):
    family = FAMILIES[name]
    pieces = (family(np.random.default_rng(seed), WIDE, form) for form in ("centred", "twin"))
    return [load(piece)._target for piece in pieces]


def values_of(target, point):
    names, row = target.column_names(), target.constrain(point[None], 0)[0]
    variables = np.array([name.partition("[")[0] for name in names])
    values = {name: row[variables == name] for name in dict.fromkeys(variables.tolist())}
    return {name: value[0] if name in names else value for name, value in values.items()}


@pytest.mark.parametrize("name", ["few_groups", "autoregression", "smooth"])
def test_a_non_centred_twin_differs_by_its_jacobian(name):
    (centred, twin), rng, gaps = forms(name, 1), np.random.default_rng(0), []
    for point in rng.normal(0, 0.4, (4, twin.dim)):
        values = values_of(twin, point)
        same = centred.unconstrain(values, np.zeros(centred.dim))
        jacobian = len(values["u"]) * np.log(values["sd_u"])
        gaps.append(twin.log_density(point[None]) - centred.log_density(same[None]) - jacobian)
    assert np.ptp(gaps) < 1e-8


def test_a_twin_without_latents_is_their_integral():
    def is_integrated(seed):
        twin = families.measurement_error(np.random.default_rng(seed), WIDE, "twin")
        return "sigma" in twin.code

    (centred, twin), gaps = forms("measurement_error", next(filter(is_integrated, range(99)))), []
    (u,) = (variable for variable in centred.variables if variable.name == "u")
    for point in np.random.default_rng(0).normal(0, 0.4, (3, twin.dim)):
        # Given the rest the latents are independent normals, which three points determine.
        points = np.tile(centred.unconstrain(values_of(twin, point), np.zeros(centred.dim)), (2, 1))
        points[1, u.coordinates] = 1
        (height, _), slopes = centred.evaluate(points)
        slope, precision = slopes[0, u.coordinates], -np.diff(slopes[:, u.coordinates], axis=0)[0]
        integral = height + (slope**2 / precision - np.log(precision)).sum() / 2
        gaps.append(integral - twin.log_density(point[None])[0])
    assert np.ptp(gaps) < 1e-8


def test_a_seed_fixes_its_study_and_the_seeds_cross_forms_with_priors():
    assert generate(7).program.code == generate(7).program.code
    codes = [generate(seed).program.code for seed in range(1, 240, len(FAMILIES))]
    assert len({("z_u" in code, "cauchy" in code) for code in codes}) == 4


def test_the_command_scores_each_fit(tmp_path, capsys):
    main(["--seeds", "0", "--fits", "2", "--cache", str(tmp_path)])
    shown = capsys.readouterr().out
    assert "| misleading and good | 0 of 2" in shown
    assert "| small_regression | 2 of 2" in shown
