"""A saved fit whose model is no longer as it was: it is converted or refused, never misread."""

import inspect
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import stanslr
from stanslr.results.converted import ConvertedTarget, Simplexes, find_simplexes
from stanslr.targets.stan import StanTarget

pytestmark = pytest.mark.filterwarnings("ignore::stanslr.StanslrWarning")  # verdicts

SAVED = Path(__file__).parent / "saved" / "version_1"
ALPHA = np.array([12, 2, 23, 4])  # of the simplex in saved/cases.py
MIXED = """
parameters { real a; array[2, 2] simplex[4] p; simplex[1] one; sum_to_zero_vector[3] z; }
model {
  a ~ normal(p[2, 1, 3], 1); z ~ std_normal();
  for (i in 1:2) for (j in 1:2) p[i, j] ~ dirichlet([i, j, 3, 0.5]');
}
"""


def edited(source, path, old, new, entry="program.stan"):
    """The saved fit with other text in one entry, as if that now meant something else."""
    with zipfile.ZipFile(source) as before, zipfile.ZipFile(path, "w") as after:
        assert old.encode() in before.read(entry)
        for name in before.namelist():
            content = before.read(name)
            changed = content.replace(old.encode(), new.encode())
            after.writestr(name, changed if name == entry else content)
    return stanslr.load(path)


@pytest.mark.parametrize("name", ["stan_2_35_dirichlet", "stan_2_35_simplex"])
def test_a_simplex_of_stan_2_35_keeps_its_posterior_through_every_step(name, tmp_path):
    fit = stanslr.load(SAVED / f"{name}.stanslr").sample(2000, seed=1)
    fit.save(tmp_path / "again")
    again = pickle.loads(pickle.dumps(stanslr.load(tmp_path / "again").sample(5)))
    for result in (fit, again.sample(2000), fit.refine(method="importance")):
        p = result.stan_variable("p")
        np.testing.assert_allclose(p.mean(axis=0), ALPHA / ALPHA.sum(), atol=0.008)
        np.testing.assert_allclose(p.var(axis=0), stats.dirichlet(ALPHA).var(), rtol=0.2)


def test_starting_values_of_a_simplex_that_was_not_kept_are_the_stored_draws():
    kept, dropped = (
        stanslr.load(SAVED / f"stan_2_35_simplex{end}.stanslr") for end in ("", "_not_kept")
    )
    starts = [start["p"] for start in dropped.create_inits(chains=8)]
    np.testing.assert_allclose(np.sort(starts, axis=0), np.sort(kept.stan_variable("p"), axis=0))


def test_conversion_either_way_gives_the_density_and_gradient_of_the_other_stan(stan_file):
    target = stanslr.Model(stan_file(MIXED))._target
    (found,) = find_simplexes(target)
    old = ConvertedTarget(target, [found])
    new = ConvertedTarget(old, [Simplexes(found.variable, found.other, found.own)])
    points = np.random.default_rng(1).normal(0, 2, (6, target.dim))
    for ours, theirs in zip(new.evaluate(points), target.evaluate(points), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
    steps = 1e-5 * np.eye(target.dim)
    slopes = (old.log_density(points[0] + steps) - old.log_density(points[0] - steps)) / 2e-5
    np.testing.assert_allclose(old.evaluate(points)[1][0], slopes, atol=1e-6)
    np.testing.assert_allclose(old.free_points(old.constrain(points, 1)), points, atol=1e-9)
    np.testing.assert_allclose(old.unconstrain({"a": 7}, points[0]), [7, *points[0, 1:]])


def test_the_conversion_covers_every_method_that_takes_a_point():
    about_points = {"point", "points", "fallback", "draws"}
    needed = {
        name
        for name, method in vars(StanTarget).items()
        if inspect.isfunction(method) and about_points & set(inspect.signature(method).parameters)
    }
    assert {name for name in needed if name[0] != "_"} <= set(vars(ConvertedTarget))


@pytest.mark.parametrize(
    ("name", "old", "new", "sign"),
    [
        ("mean_field", "real<lower=0> s", "real<lower=0.5> s", "a draw of s was"),
        ("mean_field", "lognormal(0.5, 0.4)", "lognormal(0.6, 0.4)", "log density"),
        ("mean_field", "real<lower=0> s;", "real<lower=0> s; real t;", "3 dimensions"),
        ("simplex_not_kept", "real x;", "real<multiplier=2> x;", "log density"),
        ("stan_2_35_simplex_not_kept", "[12, 2,", "[12, 3,", "log density"),
        ("stan_2_35_mcmc", "[12, 2,", "[12, 3,", "log density"),
    ],
)
def test_any_other_change_is_refused_and_the_stored_draws_remain(name, old, new, sign, tmp_path):
    fit = edited(SAVED / f"{name}.stanslr", tmp_path / "fit", old, new)
    for ask in (fit.sample, fit.refine, fit.create_inits, fit.inv_metric):
        with pytest.raises(stanslr.InputError, match=f"{sign}.*Fit again"):
            ask()
    assert len(fit.draws_pd()) == 8


def test_a_constant_is_no_change_unless_one_draw_cannot_tell(tmp_path):
    change = ("model {", "model { target += 3;")
    fit = edited(SAVED / "simplex_not_kept.stanslr", tmp_path / "fit", *change)
    assert fit.sample(1000).draws().mean() == pytest.approx(0.5, abs=0.03)
    stanslr.load(SAVED / "stan_2_35_simplex_not_kept.stanslr").sample(1).save(tmp_path / "one")
    assert stanslr.load(tmp_path / "one").sample(1000).draws().mean() == pytest.approx(
        0.5, abs=0.03
    )
    with pytest.raises(stanslr.InputError, match="log density"):
        edited(tmp_path / "one", tmp_path / "fit", *change).sample()


def test_a_unit_vector_drawn_by_nuts_is_not_taken_for_a_change(stan_file, tmp_path):
    program = stan_file("parameters { unit_vector[6] v; } model { target += 0.1 * v[1]; }")
    stanslr.fit(program, seed=1, draws=20, refine="mcmc").save(tmp_path / "fit")
    start = stanslr.load(tmp_path / "fit").create_inits(chains=1)
    assert np.linalg.norm(start["v"]) == pytest.approx(1)


def test_new_draws_keep_their_names_where_a_backend_gives_other_outputs(tmp_path):
    source, block = SAVED / "mean_field.stanslr", "generated quantities {"
    more = edited(source, tmp_path / "more", block, f"{block} real extra = 99;").sample(500)
    assert more.column_names == stanslr.load(source).column_names
    assert more.stan_variable("u").mean() == pytest.approx(0.5, abs=0.04)
    with pytest.warns(stanslr.StanslrWarning, match="cannot compute u"):
        fewer = edited(source, tmp_path / "fewer", "vector[3] u", "vector[3] w").sample(500)
    assert list(fewer.draws_pd()) == ["x[1]", "x[2]", "s"]
