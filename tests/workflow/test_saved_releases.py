"""Fits saved by earlier releases still open and still draw. saved/make.py wrote them."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

import stanslr
from stanslr.approximation import registry
from stanslr.results.archive import VERSION

SAVED = sorted((Path(__file__).parent / "saved").glob("version_*/*.stanslr"))
each_saved_fit = pytest.mark.parametrize("path", SAVED, ids=lambda p: f"{p.parent.name}/{p.stem}")


def test_every_kind_of_q_has_a_saved_fit_in_the_current_format():
    current = [path for path in SAVED if path.parent.name == f"version_{VERSION}"]
    assert {stanslr.load(path)._record.origin.kind for path in current} == set(registry._KINDS)


@each_saved_fit
def test_stored_results_are_exact(path):
    fit, expected = stanslr.load(path), json.loads(path.with_suffix(".json").read_text())
    digest = hashlib.sha256(fit.draws().astype("<f8").tobytes()).hexdigest()
    assert digest == expected.pop("draws_sha256")
    assert fit.stan_variable("u")[-1].tolist() == expected.pop("last_u")
    assert {name: getattr(fit, name) for name in expected} == expected


@each_saved_fit
def test_q_has_the_density_that_it_had_when_saved(path):
    record = stanslr.load(path)._record
    log_q = record.approximation.log_density(record.sample.whole_points)
    np.testing.assert_allclose(log_q, record.sample.log_q, atol=1e-3)


@each_saved_fit
def test_fresh_draws_follow_the_exact_posterior(path):
    n = 3000
    u = stanslr.load(path).sample(n, seed=1).stan_variable("u")
    distance = np.abs(np.sort(u, axis=0) - (np.arange(n)[:, np.newaxis] + 0.5) / n)
    assert distance.max() < 0.06  # sampling noise alone reaches 0.035
    correlation = np.atleast_2d(np.corrcoef(u.T))
    np.testing.assert_allclose(correlation, np.eye(u.shape[1]), atol=0.12)
