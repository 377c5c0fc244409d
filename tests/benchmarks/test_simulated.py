"""Our own programs and their simulators."""

import json

import numpy as np
import pytest
import stanio
import stanli

from benchmarks.simulated import STUDIES
from benchmarks.simulated.study import MODELS
from stanslr.language import read_declarations


def load(path, data):
    return stanli.bridgestan_model(stan_file=str(path), data=stanio.dump_stan_json(data))


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_programs_run_on_their_data_and_are_read(study):
    data, truth = study.simulate()
    assert stanio.dump_stan_json(data) == stanio.dump_stan_json(study.simulate().data)
    assert stanio.dump_stan_json(data) != stanio.dump_stan_json(study.simulate(seed=2).data)
    for path in study.paths:
        model = load(path, data)
        value, gradient = model.log_density_gradient(np.full(model.param_unc_num(), 0.1))
        assert np.isfinite([value, *gradient]).all()
        names = dict.fromkeys(name.split(".")[0] for name in model.param_names())
        assert list(read_declarations(path.read_text())) == list(names)
    outputs = load(study.paths[0], data).param_names(include_tp=True)
    variables = stanio.parse_header(",".join(outputs))
    assert {n: variables[n].dimensions for n in truth} == {n: np.shape(v) for n, v in truth.items()}


def test_every_program_has_data():
    used = {path for study in STUDIES.values() for path in study.paths}
    for folder in ("benchmark", "slow", "costly"):
        assert set((MODELS / folder).glob("*.stan")) == {p for p in used if p.parent.name == folder}


@pytest.mark.parametrize("name", ["volatility", "random_walk", "autoregression", "hierarchy"])
def test_forms_of_one_model_have_one_posterior(name):
    """By the change of variables, with its Jacobian from finite differences."""
    study = STUDIES[name]
    data = study.simulate(size=6).data
    first, *others = (load(path, data) for path in study.paths)
    size = first.param_unc_num()

    def convert(point, other):
        values = first.param_constrain(point, include_tp=True)
        named = dict(zip(first.param_names(include_tp=True), values, strict=True))
        if "deviation.1" in other.param_names():
            named |= {f"deviation.{t}": named[f"v.{t}"] - named["mu"] for t in range(1, 7)}
        if "Intercept" in other.param_names():
            return point  # the same coordinates under other names
        return other.param_unconstrain(np.array([named[n] for n in other.param_names()]))

    for other in others:
        gaps = []
        for point in np.random.default_rng(1).normal(0, 0.5, (4, size)):
            steps = 1e-5 * np.eye(size)
            jacobian = [
                (convert(point + h, other) - convert(point - h, other)) / 2e-5 for h in steps
            ]
            pulled_back = other.log_density(convert(point, other)) + np.linalg.slogdet(jacobian)[1]
            gaps.append(first.log_density(point) - pulled_back)
        assert np.ptp(gaps) < 1e-6


def test_the_bundled_example_runs_on_its_data():
    data = json.loads((MODELS / "hierarchical_normal.json").read_text())
    assert load(MODELS / "hierarchical_normal.stan", data).param_unc_num() == 3 + data["J"]


@pytest.mark.parametrize("name", [name for name, study in STUDIES.items() if study.exact])
def test_exact_draws_have_the_programs_density(name):
    """Under the right density, g = d log p / dx has mean 0, and (x - c) * g has mean -1."""
    study = STUDIES[name]
    data = study.simulate(size=12).data
    model = load(study.paths[0], data)
    draws = study.exact(np.random.default_rng(1), data, 10_000)
    points = np.array([model.param_unconstrain(draw) for draw in np.ascontiguousarray(draws)])
    gradients = np.array([model.log_density_gradient(point)[1] for point in points])
    terms = np.hstack([gradients, (points - points.mean(axis=0)) * gradients + 1])
    assert np.abs(terms.mean(axis=0) / terms.std(axis=0)).max() * len(terms) ** 0.5 < 4
