"""Saving and loading, with files that are whole, damaged and made by hand."""

import io
import json
import random
import zipfile
from dataclasses import astuple, fields

import numpy as np
import pytest

import stanslr
from stanslr.results.schema import FIELDS
from stanslr.targets import load as loading


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.stanslr"
    fit.sample(5, seed=1).save(path)
    return path


def rewrite(source, path, entries, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(path, "w", compression) as new:
        for name in old.namelist():
            new.writestr(name, entries.get(name) or old.read(name))
    return path


def manifest_of(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("fit.json"), parse_constant=pytest.fail)


def test_a_loaded_fit_needs_none_of_its_files(stan_file, tmp_path, doubtful):
    included = stan_file("x ~ normal(m, 1);", "part")
    program = stan_file("data { real m; } parameters { real x; } model {\n#include part.stan\n}")
    with pytest.warns(stanslr.StanslrWarning):
        fit = stanslr.fit(program, {"m": 50}, seed=1)
    fit.save(tmp_path / "fit")
    program.unlink(), included.unlink()
    loaded = stanslr.load(tmp_path / "fit")
    np.testing.assert_array_equal(loaded.draws(), fit.draws())
    for name in ("reasons", "structure", "r_squared", "pareto_k", "elbo", "seed"):
        np.testing.assert_equal(getattr(loaded, name), getattr(fit, name))
    np.testing.assert_equal(*([astuple(step) for step in f.trace] for f in (loaded, fit)))
    np.testing.assert_allclose(loaded.sample(20).draws(), fit.sample(20).draws())
    assert loaded.sample(500).draws().mean() == pytest.approx(50, abs=0.2)


def test_loading_reading_and_saving_again_run_no_program(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(loading, "load_target", lambda *a, **k: pytest.fail("the program ran"))
    loaded = stanslr.load(saved)
    assert "mu" in str(loaded)
    assert len(loaded.summary()) == len(loaded.column_names)
    loaded.save_output_files(tmp_path)
    loaded.save(tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == saved.read_bytes()
    with pytest.raises(pytest.fail.Exception):
        loaded.sample(1)


def test_a_fit_without_source_draws_again_when_given_its_model(tmp_path, model):
    class Shifted:
        parameters = {"x": {}}  # noqa: RUF012

        def log_density(self, values):
            return -0.5 * (values["x"] - 9) ** 2

    path, shifted = tmp_path / "fit", stanslr.Model(Shifted())
    shifted.fit(seed=1, draws=10).save(path)
    with pytest.raises(stanslr.InputError, match="model="):
        stanslr.load(path).sample(1)
    with pytest.raises(stanslr.InputError, match="another model"):
        stanslr.load(path, model=model)
    assert stanslr.load(path, model=shifted).sample(400).draws().mean() == pytest.approx(9, abs=0.3)


def test_a_model_with_other_data_is_refused(saved, normal):
    other = stanslr.Model(normal.program, {"N": 16, "y": normal.y + 1})
    with pytest.raises(stanslr.InputError, match="other data"):
        stanslr.load(saved, model=other)


def test_a_newer_format_asks_for_an_upgrade(saved, tmp_path):
    newer = json.dumps({"format": "stanslr-fit", "version": 99})
    with pytest.raises(stanslr.InputError, match=r"newer stanslr.*--upgrade"):
        stanslr.load(rewrite(saved, tmp_path / "fit", {"fit.json": newer}))


def test_missing_foreign_and_compressed_files_are_refused(saved, normal, tmp_path):
    with pytest.raises(stanslr.InputError, match="Cannot read"):
        stanslr.load(tmp_path / "absent")
    with pytest.raises(stanslr.InputError, match="not a fit saved by stanslr"):
        stanslr.load(normal.data)
    with pytest.raises(stanslr.InputError, match="compressed"):
        stanslr.load(rewrite(saved, tmp_path / "fit", {}, zipfile.ZIP_DEFLATED))


def test_pickled_and_oversized_arrays_are_refused_unread(saved, tmp_path):
    pickled, huge = io.BytesIO(), io.BytesIO()
    np.save(pickled, np.array([{}], dtype=object))
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**7)}
    np.lib.format.write_array_header_1_0(huge, header)
    for array in (pickled, huge):
        with pytest.raises(stanslr.InputError, match="not a plain array"):
            stanslr.load(rewrite(saved, tmp_path / "fit", {"arrays/0.npy": array.getvalue()}))


def test_damaged_bytes_are_found_or_harmless(saved, tmp_path):
    whole, original, rng = saved.read_bytes(), stanslr.load(saved), random.Random(1)
    path, refused = tmp_path / "fit", 0
    for trial in range(200):
        damaged, place = bytearray(whole), rng.randrange(len(whole))
        damaged[place] ^= 1 << rng.randrange(8)
        path.write_bytes(damaged if trial % 4 else whole[:place])
        try:
            loaded = stanslr.load(path)
        except stanslr.InputError:
            refused += 1
        else:
            np.testing.assert_array_equal(loaded.draws(), original.draws())
            assert str(loaded) == str(original)
    assert refused > 140


def test_a_mangled_manifest_is_refused_or_usable(saved, tmp_path):
    junk = [None, -1, "x\ny", [], {}, [[1]], {"$array": 0}, {"$array": 999}, {"$float": "nan"}]
    rng, refused = random.Random(2), 0
    for _ in range(200):
        holder = manifest = manifest_of(saved)
        key = rng.choice(["fit"] * 8 + list(manifest))
        while isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.85:
            holder = holder[key]
            key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        holder[key] = rng.choice(junk)
        try:
            loaded = stanslr.load(
                rewrite(saved, tmp_path / "f", {"fit.json": json.dumps(manifest)})
            )
        except stanslr.InputError:
            refused += 1
        else:
            assert loaded.stan_variable("w").shape == (5, 3)
            assert "verdict" in str(loaded)
    assert refused > 100


def test_an_unknown_check_and_extra_fields_are_not_damage(saved, tmp_path):
    manifest = manifest_of(saved)
    reason = {"verdict": "approximate", "parameters": [], "message": "m", "check": "new", "age": 1}
    manifest["fit"]["assessment"]["reasons"] = [reason]
    for holder in (manifest, manifest["program"], manifest["fit"], manifest["fit"]["sample"]):
        holder["added_later"] = {"a": [1]}
    loaded = stanslr.load(rewrite(saved, tmp_path / "fit", {"fit.json": json.dumps(manifest)}))
    assert (loaded.verdict, loaded.reasons[0].check) == ("approximate", "new")
    np.testing.assert_array_equal(loaded.sample(9).draws(), stanslr.load(saved).sample(9).draws())


def test_the_schema_leaves_out_no_field_of_its_classes():
    for kind, listed in FIELDS.items():
        assert {field.name for field in fields(kind)} - {"origin"} == set(listed), kind
