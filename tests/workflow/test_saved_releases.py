"""Fits saved by earlier releases still open and still draw. saved/make.py wrote them."""

import hashlib
import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import stanslr
from stanslr.approximation import registry
from stanslr.results.archive import VERSION

pytestmark = pytest.mark.filterwarnings("ignore::stanslr.StanslrWarning")  # verdicts

FOLDER = Path(__file__).parent / "saved"
CASES = runpy.run_path(str(FOLDER / "cases.py"))["CASES"]
SAVED = sorted(FOLDER.glob("version_*/*.stanslr"))


def each_of(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.stem}")


each_saved_fit = each_of(SAVED)


def opened(path):
    model = CASES[path.stem][0]
    return stanslr.load(path, model=None if isinstance(model, str) else stanslr.Model(model))


def test_every_kind_of_q_has_a_saved_fit_in_the_current_format():
    current = [path for path in SAVED if path.parent.name == f"version_{VERSION}"]
    assert {stanslr.load(path)._record.origin.kind for path in current} == set(registry._KINDS)


@each_saved_fit
def test_stored_results_are_exact(path):
    fit, expected = stanslr.load(path), json.loads(path.with_suffix(".json").read_text())
    digest = hashlib.sha256(fit.draws().astype("<f8").tobytes()).hexdigest()
    assert digest == expected.pop("draws_sha256")
    if "last_u" in expected:
        assert fit.stan_variable("u")[-1].tolist() == expected.pop("last_u")
    assert {name: getattr(fit, name) for name in expected} == expected


@each_saved_fit
def test_q_has_the_density_that_it_had_when_saved(path):
    record = opened(path)._record
    log_q = record.approximation.log_density(record.sample.whole_points)
    np.testing.assert_allclose(log_q, record.sample.log_q, atol=1e-3)


@each_of([path for path in SAVED if path.stem != "discrete"])
def test_fresh_draws_follow_the_exact_posterior(path):
    n = 3000
    saved = opened(path)
    fresh = saved.sample(n, seed=1)
    assert fresh.method == saved.method
    u = fresh.stan_variable("u")
    distance = np.abs(np.sort(u, axis=0) - (np.arange(n)[:, np.newaxis] + 0.5) / n)
    assert distance.max() < 0.06  # sampling noise alone reaches 0.035
    correlation = np.atleast_2d(np.corrcoef(u.T))
    np.testing.assert_allclose(correlation, np.eye(u.shape[1]), atol=0.12)


@each_of([path for path in SAVED if path.stem == "discrete"])
def test_fresh_discrete_draws_follow_the_exact_posterior(path):
    draws = opened(path).sample(3000, seed=1).stan_variables()
    faces = np.bincount(draws["die"].astype(int)) / 3000
    np.testing.assert_allclose(faces, [0.2, 0.7, 0.1], atol=0.03)
    assert draws["coin"].mean() == pytest.approx(3 / 8, abs=0.03)
    assert draws["p"][draws["coin"] == 1].mean() == pytest.approx(4 / 9, abs=0.03)


@each_of([path for path in SAVED if path.stem in ("band_and_border", "prior_blocks", "two_modes")])
def test_a_saved_fit_can_be_refined_and_saved_again(path, tmp_path):
    opened(path).refine(method="importance", draws=2000).save(tmp_path / "again")
    u = stanslr.load(tmp_path / "again").sample(2000, seed=2).stan_variable("u")
    np.testing.assert_allclose(u.mean(axis=0), 0.5, atol=0.03)
