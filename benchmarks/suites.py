"""The cases of each suite: our own, or those in a folder that the user names."""

import json
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks import quadrature
from benchmarks.case import Case
from benchmarks.simulated import STUDIES

# A study and its number of groups, steps, subjects or areas.
_SCALE = {
    "binomial_groups": (10_000, 100_000),
    "crossed_effects": (1_000, 10_000),
    "area_counts": (2_000, 20_000),
    "poisson_glmm": (10_000, 100_000, 1_000_000),
    "state_space": (10_000, 100_000, 1_000_000),
}
_BOOKS = "ARM", "BPA"  # example-models' other folders are left unseen, to stay a fair test
_DATA_BLOCK = re.compile(r"^\s*data\s*\{", re.MULTILINE)
_MOST_KEPT = 100_000  # 1000 draws of a million latents alone would take 8 GB


def find_cases(request: str) -> list[Case]:
    """From `SUITE` or `SUITE=FOLDER`."""
    suite, _, place = request.partition("=")
    if not place:
        if suite not in _OWN:
            raise ValueError(
                f"The suite {suite} needs its programs: write {suite}=FOLDER. "
                f"Only these need no folder: {', '.join(_OWN)}."
            )
        return list(_OWN[suite]())
    folder = Path(place).expanduser().resolve()
    cases = [*_posteriordb(suite, folder), *_examples(suite, folder), *_pairs(suite, folder)]
    if not cases:
        raise ValueError(
            f"{folder} is not a checkout of posteriordb or example-models, "
            "and holds no NAME.stan beside a NAME.json."
        )
    return cases


def _posteriordb(suite: str, checkout: Path) -> Iterator[Case]:
    root = checkout / "posterior_database"
    for path in sorted(root.glob("posteriors/*.json")):
        entry = json.loads(path.read_text())
        data = root / f"data/data/{entry['data_name']}.json.zip"
        if data.exists():
            program = root / f"models/stan/{entry['model_name']}.stan"
            yield Case(suite, path.stem, program, partial(_read_data, data))


def _examples(suite: str, checkout: Path) -> Iterator[Case]:
    for book in _BOOKS:
        for program in sorted(checkout.glob(f"{book}/Ch.*/*.stan")):
            if (data := program.with_suffix(".data.json")).exists():
                chapter = program.parent.name.removeprefix("Ch.").zfill(2)
                name = f"{book}-{chapter}-{program.stem.replace('.', '_')}"
                yield Case(suite, name, program, partial(_read_data, data))


def _pairs(suite: str, folder: Path) -> Iterator[Case]:
    """A program with no data block needs no NAME.json."""
    for program in sorted(folder.glob("*.stan")):
        if (data := program.with_suffix(".json")).exists():
            yield Case(suite, program.stem, program, partial(_read_data, data), beside=(folder,))
        elif not _DATA_BLOCK.search(program.read_text(errors="replace")):
            yield Case(suite, program.stem, program, dict, beside=(folder,))


def _read_data(path: Path) -> dict[str, Any]:
    if path.suffix != ".zip":
        return dict(json.loads(path.read_text()))
    with zipfile.ZipFile(path) as archive:
        return dict(json.loads(archive.read(path.stem)))


def _simulated(suite: str) -> Iterator[Case]:
    for study in STUDIES.values():
        for program in study.paths if study.suite == suite else ():
            yield Case(
                suite,
                program.stem,
                program,
                study.data,
                exact=study.exact_draws if study.exact else None,
                easier_program=None if program == study.paths[0] else study.paths[0],
                delta=study.delta,
            )


def _scale() -> Iterator[Case]:
    for name, sizes in _SCALE.items():
        study = STUDIES[name]
        for size in sizes:
            yield Case(
                "scale",
                f"{name}_{size}",
                study.paths[0],
                partial(study.data, size),
                truth=partial(study.truth, size),
                keep_only_truth=size > _MOST_KEPT,
            )


_OWN: dict[str, Callable[[], Iterator[Case]]] = {
    "simulated": partial(_simulated, "simulated"),
    "slow": partial(_simulated, "slow"),
    "costly": partial(_simulated, "costly"),
    "scale": _scale,
    "quadrature": quadrature.cases,
}
