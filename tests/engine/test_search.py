"""The climb and the scan, on densities whose peaks are known."""

import numpy as np
import pytest
from scipy.signal import find_peaks
from scipy.special import expit

from stanslr.language import read_declarations
from stanslr.search.climb import Peak, Surface, climb
from stanslr.search.exchanges import are_relabelled
from stanslr.search.modes import Search
from stanslr.search.priors import Priors
from stanslr.search.scan import scan

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # a fit silences NumPy itself


@pytest.fixture(params=range(5))
def rng(request):
    return np.random.default_rng(request.param)


def plain_surface(target, rng):
    return Surface(target, {}, np.zeros(target.dim, bool), rng)


def test_a_climb_reaches_the_mode_of_a_gaussian_in_any_units(target_of, rng):
    dim = int(rng.integers(1, 25))
    units, root = 10 ** rng.uniform(-3, 3, dim), rng.normal(size=(dim, dim))
    precision = (root @ root.T / dim + 0.2 * np.eye(dim)) / np.outer(units, units)
    mean = rng.normal(0, 20, dim) * units
    target = target_of(
        """data { int K; vector[K] m; matrix[K, K] P; } parameters { vector[K] x; }
        model { target += -dot_product(x - m, P * (x - m)) / 2; }""",
        {"K": dim, "m": mean, "P": precision},
    )
    path = [peak for peak, _ in climb(plain_surface(target, rng), np.zeros(dim), np.full(dim, 0.1))]
    heights, error = [peak.height for peak in path], path[-1].point - mean
    assert heights == sorted(heights)
    assert error @ precision @ error < 0.2
    assert np.median(np.abs(np.log(path[-1].scale * precision.diagonal() ** 0.5))) < np.log(3)
    assert target.n_evaluations < 400


def test_a_climb_moves_a_log_by_bounded_steps(target_of, rng, monkeypatch):
    """The first gradient is in the millions, and a step along it would overflow."""
    code = "parameters { real<lower=0> rate; } model { 3000000 ~ poisson(rate); }"
    target, seen = target_of(code), []
    evaluate = target.evaluate_one
    monkeypatch.setattr(target, "evaluate_one", lambda x: seen.append(x[0]) or evaluate(x))
    surface = Surface(target, {}, np.ones(1, bool), rng)
    *_, (peak, _) = climb(surface, rng.uniform(-2, 2, 1), np.full(1, 0.1))
    assert peak.point[0] == pytest.approx(np.log(3e6), abs=1e-3)
    assert np.diff(np.maximum.accumulate(seen)).max() <= 1 + 1e-9


def test_a_climb_from_where_the_program_rejects_yields_nothing(target_of, rng):
    target = target_of(
        'parameters { real a; } model { if (a < 0) reject("no"); a ~ normal(3, 1); }'
    )
    assert not list(climb(plain_surface(target, rng), np.full(1, -1.0), np.full(1, 0.1)))


def test_the_gradient_of_the_smoothed_density_is_that_of_its_height(target_of, rng):
    target = target_of(
        """parameters { real v; vector[6] x; }
        model { v ~ std_normal(); x ~ normal(0, exp(v)); 2 ~ poisson_log(x); }"""
    )
    latents = {target.variables[1]: [np.arange(1, 7)]}
    surface = Surface(target, latents, np.zeros(7, bool), rng)
    point, scale = rng.normal(0, 0.5, 7), rng.uniform(0.2, 1, 7)

    def height(move):
        return surface.at(point + move[:7], scale * np.exp(move[7] * surface.is_latent))[0]

    expected = [(height(move) - height(-move)) / 2e-6 for move in 1e-6 * np.eye(8)]
    np.testing.assert_allclose(surface.at(point, scale)[1], expected, rtol=1e-5, atol=1e-6)


def test_the_peak_of_a_centred_hierarchy_is_its_mass_and_not_its_joint_mode(target_of, rng):
    code = """data { vector[100] y; } parameters { real<lower=0> tau; vector[100] a; }
        model { tau ~ normal(0, 3); a ~ normal(0, tau); y ~ normal(a, 1); }"""
    y = rng.normal(0, np.sqrt(2), 100)
    peak = Search(target_of(code, {"y": y}), read_declarations(code), rng).first(None)
    assert peak.point[0] == pytest.approx(np.log(np.mean(y**2) - 1) / 2, abs=0.6)


def test_the_search_of_a_log_concave_density_is_little_more_than_one_climb(target_of, rng):
    code = """data { matrix[80, 6] X; array[80] int y; } parameters { vector[6] b; }
        model { b ~ normal(0, 2); y ~ bernoulli_logit(X * b); }"""
    target = target_of(code, {"X": rng.normal(size=(80, 6)), "y": rng.integers(2, size=80)})
    search = Search(target, read_declarations(code), rng)
    search.first(None)
    assert len(search.others().peaks) == 1
    assert target.n_evaluations < 100


GROUPS = """data { int K; vector[K] w; vector[K] far; } parameters { vector[K] x; }
model {
  for (k in 1:K)
    target += log_mix(w[k], normal_lpdf(x[k] | far[k], 0.25), normal_lpdf(x[k] | 0, 0.25));
}"""


def scanned(target_of, weights, far):
    count = len(far)
    target = target_of(GROUPS, {"K": count, "w": weights, "far": far})
    priors, peak = Priors.of(target, read_declarations(GROUPS)), np.zeros(count)
    line = np.arange(count)
    return scan(target, Peak(peak, np.full(count, 0.25), 0), line, priors, 16), target


@pytest.mark.parametrize("count", [6, 400])
def test_one_scan_moves_every_group_to_its_heavier_peak(target_of, rng, count):
    is_elsewhere = np.arange(count) % 3 == 0
    far = rng.uniform(2.5, 4, count) * rng.choice([-1, 1], count)
    (starts, _), target = scanned(target_of, np.where(is_elsewhere, 1 - 1e-4, 1e-4), far)
    np.testing.assert_allclose(starts, [far * is_elsewhere], atol=0.1)
    assert target.n_evaluations < 100


def test_a_scan_passes_on_the_one_group_that_is_split(target_of, rng):
    is_split = np.arange(50) == rng.integers(50)
    (starts, _), _ = scanned(target_of, np.where(is_split, 0.3, 1e-6), np.full(50, 3.0))
    np.testing.assert_allclose(starts, [3.0 * is_split], atol=0.1)


def test_a_scan_of_groups_with_one_peak_each_finds_nothing(target_of, rng):
    assert scanned(target_of, rng.uniform(0.1, 0.9, 30), rng.uniform(-0.2, 0.2, 30))[0] == ([], [])


def test_a_scan_goes_on_past_an_end_that_still_rises(target_of):
    (starts, _), _ = scanned(target_of, np.array([1 - 1e-4, 1e-6]), np.array([15.0, 3.0]))
    np.testing.assert_allclose(starts[0], [15, 0], atol=0.1)


def test_a_scan_names_more_split_groups_than_it_climbs(target_of):
    (starts, splits), _ = scanned(target_of, np.linspace(0.4, 0.1, 8), np.full(8, 3.0))
    assert len(starts) == 3
    np.testing.assert_allclose(splits, 3 * np.eye(8), atol=0.1)


def test_a_solver_is_never_started_where_the_priors_call_it_absurd(target_of, rng):
    code = """
    functions { vector decay(real t, vector y, real rate) { return -rate * y; } }
    parameters { real log_rate; real log_start; }
    model {
      log_rate ~ normal(-3, 0.2);
      log_start ~ normal(4, 0.2);
      40 ~ normal(ode_rk45(decay, [exp(log_start)]', 0, {5.0}, exp(log_rate))[1, 1], 3);
    }"""
    target = target_of(code)
    search = Search(target, read_declarations(code), rng)
    search.first(None, ())
    starts = np.array(list(search._starts()))
    assert target.has_solver
    assert np.abs(starts - [-3, 4]).max() <= 0.5 + 1e-9
    assert np.ptp(starts, axis=0).min() > 0.5


def test_many_data_do_not_draw_the_starts_together(target_of, rng):
    """The density is steep at the centre, and the heavier mode's basin begins at 1."""
    code = """parameters { real a; } model {
      target += log_mix(0.01, normal_lpdf(a | 0, 0.001), normal_lpdf(a | 2, 0.001));
    }"""
    search = Search(target_of(code), read_declarations(code), rng)
    search.first(None, ())
    starts = np.array(list(search._starts()))[:, 0]
    assert np.abs(starts[np.arange(len(starts)) % 8 < 2]).max() > 1  # those that are Stan's own
    assert search.others().peaks[0].point[0] == pytest.approx(2, abs=0.01)


def test_a_scalar_that_moves_among_many_latents_is_no_relabelling(target_of, rng):
    target = target_of(
        """parameters { real a; real b; vector[4000] z; }
        model { [a, b] ~ std_normal(); z ~ std_normal(); }"""
    )
    point = np.concatenate([[-1.0, 0.5], rng.standard_normal(4000)])
    moved, exchanged = point.copy(), point.copy()
    moved[0], exchanged[:2] = 1.0, point[1::-1]
    assert not are_relabelled(target, point, moved)
    assert are_relabelled(target, point, exchanged)


def test_a_few_starts_leave_no_wide_gap_in_any_coordinate(target_of, rng):
    code = "parameters { vector[8] a; } model { 1 ~ normal(sin(a), 1); }"
    search = Search(target_of(code), read_declarations(code), rng)
    search.first(None)
    starts = np.array(list(search._starts()))[[0, 1, 6, 7, 8, 9]]  # the first of Stan's own
    strata = np.sort(np.floor((starts + 2) * 1.5), axis=0)
    np.testing.assert_array_equal(strata.T, np.tile(np.arange(6), (8, 1)))


def modes_of(target_of, code, data, rng):
    target = target_of(code, data)
    search = Search(target, read_declarations(code), rng)
    search.first(None)
    return np.array([peak.point for peak in search.others().peaks]), target


SCALE = """data {{ vector[40] y; real unit; real centre; }}
parameters {{ real<lower=0> tau; vector[40] z; }}
model {{ tau ~ lognormal({centre}, 0.4); {effects} }}"""
NON_CENTRED = "z ~ std_normal(); y ~ normal(tau * z, unit);"


@pytest.mark.parametrize("effects", [NON_CENTRED, "z ~ normal(0, tau); y ~ normal(z, unit);"])
@pytest.mark.parametrize("is_literal", [True, False])
def test_a_scale_has_one_mode_at_its_firm_prior_and_one_at_the_data(
    target_of, rng, effects, is_literal
):
    unit, y = 10 ** rng.uniform(-2, 2), rng.normal(size=40)
    y *= np.sqrt(5 / np.mean(y**2))
    grid = np.linspace(-6, 2, 801)
    variance = 1 + np.exp(2 * grid)
    exact = -20 * (5 / variance + np.log(variance)) - ((grid + 3.4) / 0.4) ** 2 / 2
    tops, _ = find_peaks(exact, prominence=5)
    assert len(tops) == 2
    assert np.ptp(exact[tops]) < 3
    centre = np.log(unit) - 3.4
    code = SCALE.format(centre=centre if is_literal else "centre", effects=effects)
    peaks, _ = modes_of(target_of, code, {"y": y * unit, "unit": unit, "centre": centre}, rng)
    np.testing.assert_allclose(np.sort(peaks[:, 0]) - np.log(unit), grid[tops], atol=0.3)


def test_a_scale_that_the_data_pull_down_is_not_moved(target_of, rng):
    code = SCALE.format(centre=3, effects=NON_CENTRED)
    peaks, target = modes_of(
        target_of, code, {"y": rng.normal(0, 2, 40), "unit": 1, "centre": 0}, rng
    )
    assert len(peaks) == 1
    assert target.n_evaluations < 250


def test_narrow_modes_of_a_long_vector_with_no_scale_are_not_smoothed_away(target_of, rng):
    code = """parameters { vector[20] b; } model {
      target += log_mix(0.5, normal_lpdf(b[1] | -0.6, 0.05), normal_lpdf(b[1] | 0.4, 0.05));
      b[2:] ~ std_normal();
      rep_vector(0, 20) ~ normal(b, 1);
    }"""
    peaks, _ = modes_of(target_of, code, {}, rng)
    np.testing.assert_allclose(np.sort(peaks[:, 0]), [-0.6, 0.4], atol=0.02)


def test_starts_go_on_while_new_basins_turn_up_in_a_large_model(target_of, rng):
    code = """data { vector[16] time; array[60] vector[16] y; }
    parameters { real<lower=0.1, upper=5> frequency; vector[60] a; vector[60] b; }
    model {
      vector[16] angle = 2 * pi() * frequency * time;
      append_row(a, b) ~ normal(0, 2);
      for (j in 1:60) y[j] ~ normal(a[j] * cos(angle) + b[j] * sin(angle), 0.4);
    }"""
    time, frequency = rng.uniform(0, 3, 16), rng.uniform(1, 4)
    y = rng.normal(2 * np.cos(2 * np.pi * frequency * time + rng.uniform(0, 7, (60, 1))), 0.4)
    peaks, _ = modes_of(target_of, code, {"time": time, "y": y}, rng)
    assert 0.1 + 4.9 * expit(peaks[0, 0]) == pytest.approx(frequency, abs=0.02)


def test_a_mixture_prior_shows_its_other_mode_among_correlated_coefficients(target_of, rng):
    """The weights make the two modes equal."""
    code = """data { matrix[85, 80] X; real weight; vector[2] centre; }
    parameters { vector[80] b; } model {
      target += log_mix(
        weight, normal_lpdf(b[1] | centre[1], 0.04), normal_lpdf(b[1] | centre[2], 0.1));
      b[2:] ~ std_normal();
      rep_vector(0, 85) ~ normal(X * b, 1);
    }"""
    x, centre = rng.normal(size=(85, 80)), np.array([-1.3, 0.3])
    variance = np.linalg.inv(x.T @ x + np.diag(np.arange(80) > 0))[0, 0]
    totals = variance + np.array([0.04, 0.1]) ** 2
    weight = expit(np.diff(-(centre**2) / totals - np.log(totals))[0] / 2)
    peaks, _ = modes_of(target_of, code, {"X": x, "weight": weight, "centre": centre}, rng)
    np.testing.assert_allclose(np.sort(peaks[:, 0]), centre * variance / totals, atol=0.03)


@pytest.mark.parametrize("kind", ["ordered", "vector"])
def test_a_mixture_of_fixed_weights_is_found_in_raw_units(target_of, rng, kind):
    code = f"""data {{ vector[90] y; }}
    parameters {{ {kind}[2] mu; vector<lower=0>[2] sigma; }}
    model {{
      mu[1] ~ student_t(3, 700, 150);
      mu[2] ~ student_t(3, 700, 150);
      sigma ~ student_t(3, 0, 150);
      for (n in 1:90)
        target += log_mix(
          0.33, normal_lpdf(y[n] | mu[1], sigma[1]), normal_lpdf(y[n] | mu[2], sigma[2]));
    }}"""
    y = rng.normal(np.repeat([500, 800, 800], 30), 50)
    peaks, target = modes_of(target_of, code, {"y": y}, rng)
    np.testing.assert_allclose(target.constrain(peaks[:1], 0, ["mu"])[0], [500, 800], atol=40)


def test_the_starts_reach_the_size_that_a_vague_prior_allows(target_of, rng):
    code = """parameters { real<lower=0> period; }
        model { period ~ normal(0, 5000); 1 ~ normal(sin(1 / period), 1); }"""
    search = Search(target_of(code), read_declarations(code), rng)
    search.first(None)
    assert search.priors.centre[0] == 0
    like_the_prior = np.array(list(search._starts())).reshape(-1, 8)[:, 2:4]
    assert 1000 < np.exp(like_the_prior.max()) < 25_000


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_component_that_collapses_onto_tied_data_is_no_mode(target_of, seed):
    code = """data { vector[200] y; }
    parameters { ordered[2] mu; vector<lower=0>[2] sigma; real<lower=0, upper=1> w; }
    model {
      mu ~ student_t(3, 70, 12); sigma ~ student_t(3, 0, 12);
      for (n in 1:200)
        target += log_mix(
          w, normal_lpdf(y[n] | mu[1], sigma[1]), normal_lpdf(y[n] | mu[2], sigma[2]));
    }"""
    y = 2 * np.round(np.random.default_rng(0).normal(np.repeat([55, 80], [70, 130]), 6) / 2)
    peaks, target = modes_of(target_of, code, {"y": y}, np.random.default_rng(seed))
    np.testing.assert_allclose(target.constrain(peaks[:1], 0, ["sigma"])[0], [6, 6], atol=1.5)
