"""The saved fit: an uncompressed zip of JSON, text and plain arrays. It holds no pickle."""

import dataclasses
import functools
import json
import math
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from stanslr.errors import InputError, StanslrError
from stanslr.results.encoding import NUMERIC_KINDS, build, build_fields, decode, encode
from stanslr.results.files import PathLike, plain_name, write_atomically
from stanslr.results.memory import check_memory
from stanslr.results.origin import Origin, Recipe
from stanslr.results.record import Record
from stanslr.results.schema import FORMAT, VERSION
from stanslr.results.variables import Layout
from stanslr.targets.base import Target

_MANIFEST, _PROGRAM, _DATA = "fit.json", "program.stan", "data.json"
_COLUMN_NAME = re.compile(r"[^\W\d]\w*(\[[\w,]+\]|\.\w+)*")


def save_record(record: Record, path: PathLike) -> None:
    origin, recipe = record.origin, record.origin.recipe
    if not record.is_stopped:  # whoever stopped a fit will not wait for a density at each draw
        record = dataclasses.replace(
            record, sample=dataclasses.replace(record.sample, log_p=record.log_p)
        )
    arrays: list[NDArray[Any]] = []
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "name": origin.name,
        "program": recipe and {"backend": recipe.backend, "seed": recipe.seed},
        "fit": record,
        "approximation": {"kind": origin.kind, "state": origin.state},
    }
    texts = {_MANIFEST: json.dumps(encode(manifest, arrays), allow_nan=False)}
    if recipe:
        texts |= {_PROGRAM: recipe.code, _DATA: recipe.data_json}
    with write_atomically(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, text in texts.items():
            archive.writestr(zipfile.ZipInfo(name), text)
        for index, array in enumerate(arrays):
            with archive.open(zipfile.ZipInfo(_array_name(index)), "w", force_zip64=True) as entry:
                npy.write_array(entry, array, version=(1, 0), allow_pickle=False)


def load_record(path: PathLike, target: Target | None = None) -> Record:
    """Read a saved fit. Its program is not loaded until the fit is asked to draw."""
    try:
        file = Path(path).expanduser().open("rb")
    except OSError as error:
        raise InputError(f"Cannot read the saved fit {path}: {error.strerror}.") from error
    try:
        with file, zipfile.ZipFile(file) as archive:
            _check_sizes(archive, Path(file.name).stat().st_size)
            return _read_record(archive, target, path)
    except (StanslrError, MemoryError):
        raise
    except Exception as error:  # zipfile, json and numpy each fail in their own ways
        raise InputError(
            f"{path} is damaged or is not a fit saved by stanslr ({error}). "
            "Restore it from a copy, or fit again."
        ) from error


def _array_name(index: int) -> str:
    return f"arrays/{index:d}.npy"


def _check_sizes(archive: zipfile.ZipFile, file_size: int) -> None:
    """Make sure that reading takes no more memory than the file takes disk."""
    entries = archive.infolist()
    if any(entry.compress_type != zipfile.ZIP_STORED for entry in entries):
        raise ValueError("it has compressed entries")
    if sum(entry.file_size for entry in entries) > file_size:
        raise ValueError("its entries are larger than the file")
    check_memory(file_size, "This saved fit", "Open it on a machine with more memory.")


def _read_record(archive: zipfile.ZipFile, target: Target | None, path: PathLike) -> Record:
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["format"] != FORMAT or build(int, manifest["version"]) < 1:
        raise ValueError("it has another format")
    if manifest["version"] > VERSION:
        raise InputError(
            f"{path} was saved by a newer stanslr (format version {manifest['version']}; this "
            f"release reads up to {VERSION}). Upgrade with: pip install --upgrade stanslr"
        )
    manifest = decode(manifest, functools.cache(functools.partial(_read_array, archive)))
    recipe = None
    if manifest["program"] is not None:
        texts = {"code": archive.read(_PROGRAM).decode(), "data_json": archive.read(_DATA).decode()}
        recipe = build(Recipe, manifest["program"] | texts)
    kind, state = (manifest["approximation"][key] for key in ("kind", "state"))
    name = plain_name(manifest["name"])
    origin = Origin(name, recipe, build(str, kind), build(dict[str, Any], state), target)
    record = Record(origin, **build_fields(Record, build(dict[str, Any], manifest["fit"])))
    _check_consistent(record)
    if target is not None and target.column_names(record.keep) != record.column_names:
        raise InputError(f"{path} is a fit of another model: the names of the variables differ.")
    return record


def _read_array(archive: zipfile.ZipFile, index: int) -> NDArray[Any]:
    info = archive.getinfo(_array_name(index))
    with archive.open(info) as entry:
        npy.read_magic(entry)
        shape, _, dtype = npy.read_array_header_1_0(entry)
        promised = entry.tell() + math.prod(shape) * dtype.itemsize
        if dtype.kind not in NUMERIC_KINDS or promised != info.file_size:
            raise ValueError(f"{info.filename} is not a plain array of the stated size")
    with archive.open(info) as entry:
        return np.asarray(npy.read_array(entry, allow_pickle=False))


def _check_consistent(record: Record) -> None:
    sample, names = record.sample, record.column_names
    n_draws = len(sample.values)
    shapes = (sample.values.shape, sample.log_p.shape, sample.log_q.shape)
    if not n_draws or shapes != ((n_draws, len(names)), (n_draws,), (n_draws,)):
        raise ValueError("its draws and their names differ in size")
    if sample.chain is not None or sample.divergent is not None:
        chain, divergent = np.asarray(sample.chain), np.asarray(sample.divergent)
        if not chain.shape == divergent.shape == (n_draws,) or (np.diff(chain) < 0).any():
            raise ValueError("its chains do not match its draws")
    if not all(n is None or n > 0 for n in (record.requested_draws, record.checked_draws)):
        raise ValueError("a count of its draws is not positive")
    if not all(map(_COLUMN_NAME.fullmatch, names)):
        raise ValueError("a column's name is not a Stan name")
    Layout(names)
