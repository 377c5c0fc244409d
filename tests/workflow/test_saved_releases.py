"""Fits saved by earlier releases still open and still draw. saved/make.py wrote them."""

import hashlib
import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import stanslr

pytestmark = pytest.mark.filterwarnings("ignore::stanslr.StanslrWarning")  # verdicts

FOLDER = Path(__file__).parent / "saved"
CASES, PARTS = (runpy.run_path(str(FOLDER / name)) for name in ("cases.py", "parts.py"))
opened, saved_q = CASES["opened"], PARTS["saved_q"]
SAVED = sorted(FOLDER.glob("version_*/*.stanslr"))


def each_of(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.stem}")


each_saved_fit = each_of(SAVED)


def distance_from_uniform(u):
    return np.abs(np.sort(u, axis=0) - (np.arange(len(u))[:, np.newaxis] + 0.5) / len(u)).max()


def test_every_kind_of_q_has_a_saved_fit_with_its_own_draws_and_one_with_chains():
    saved = {(saved_q(path)["kind"], stanslr.load(path).method) for path in SAVED}
    kinds = ("blocks", "hierarchical", "mixture", "mapped", "mapped modes", "mirrored")
    assert saved >= {(kind, method) for kind in kinds for method in ("variational", "mcmc")}


def test_every_part_of_a_mapped_q_is_used_by_a_saved_fit():
    states = [q["state"] for q in map(saved_q, SAVED) if q["kind"] == "mapped"]
    uses = [item for s in states for parts in PARTS["mapped_parts"](s) for item in parts.items()]
    assert {part for part, is_used in uses if is_used} == {part for part, _ in uses}


@each_saved_fit
def test_fixed_noise_gives_the_points_and_log_q_that_the_release_gave(path):
    fit, expected = opened(path), np.load(path.with_suffix(".npy"))
    # Some hierarchical q solve for their latents, as far as Newton's method is asked to.
    tolerance = 1e-4 if saved_q(path)["kind"] in ("hierarchical", "mixture") else 1e-8
    np.testing.assert_allclose(CASES["from_fixed_noise"](fit), expected, atol=tolerance)
    log_q = fit._record.approximation.log_density(expected[:, :-1])
    np.testing.assert_allclose(log_q, expected[:, -1], atol=10 * tolerance)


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
    assert distance_from_uniform(u) < 0.06  # sampling noise alone reaches 0.035
    correlation = np.atleast_2d(np.corrcoef(u.T))
    np.testing.assert_allclose(correlation, np.eye(u.shape[1]), atol=0.12)


@each_of([path for path in SAVED if path.stem == "discrete"])
def test_fresh_discrete_draws_follow_the_exact_posterior(path):
    draws = opened(path).sample(3000, seed=1).stan_variables()
    faces = np.bincount(draws["die"].astype(int)) / 3000
    np.testing.assert_allclose(faces, [0.2, 0.7, 0.1], atol=0.03)
    assert draws["coin"].mean() == pytest.approx(3 / 8, abs=0.03)
    assert draws["p"][draws["coin"] == 1].mean() == pytest.approx(4 / 9, abs=0.03)


def named(*names):
    return each_of([next(path for path in SAVED if path.stem == name) for name in names])


@named("band_and_border", "prior_blocks", "two_modes", "mapped_low_rank")
def test_a_saved_fit_can_be_refined_and_saved_again(path, tmp_path):
    opened(path).refine(method="importance", draws=2000).save(tmp_path / "again")
    u = stanslr.load(tmp_path / "again").sample(2000, seed=2).stan_variable("u")
    np.testing.assert_allclose(u.mean(axis=0), 0.5, atol=0.03)


@named(
    *("skewed_latents", "dirichlet", "two_modes_with_latents"),
    *("mapped_slopes", "mapped_soft_sum", "mapped_field", "mapped_second_order"),
)
def test_chains_from_a_saved_q_follow_the_exact_posterior(path):
    refined = opened(path).refine(method="mcmc", draws=2000, seed=1)
    assert refined.method == "mcmc"
    # With 800 effective draws, noise alone passes this distance once in 1,000 columns.
    assert distance_from_uniform(refined.stan_variable("u")) < 0.07


@named(
    *("products", "spectral", "global_sites", "centred_sites", "local_sites"),
    *("mirrored", "computed_groups", "computed_soft_sum", "computed_series"),
)
def test_chains_from_each_part_of_the_later_formats_follow_the_exact_posterior(path):
    refined = opened(path).refine(method="mcmc", draws=2000, seed=1)
    assert (refined.method, refined.verdict) == ("mcmc", "good")
    assert distance_from_uniform(refined.stan_variable("u")) < 0.07
