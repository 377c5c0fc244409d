"""The programs, data and references to run on."""

import json
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.families import family, position

VOLATILITY = "pound_dollar-stochastic_volatility"
MODELS = Path(__file__).resolve().parent.parent / "stan_models"
LARGE = 200  # parameters; every referenced posterior of this size is hierarchical


@dataclass(frozen=True)
class Posterior:
    name: str
    program: str
    data: str  # a JSON file, zipped or not
    reference: str | None

    def read_data(self) -> dict:
        if not self.data.endswith(".zip"):
            return json.loads(Path(self.data).read_text())
        with zipfile.ZipFile(self.data) as archive:
            return json.loads(archive.read(Path(self.data).stem))

    def read_reference(self) -> dict:
        return json.loads(Path(self.reference).read_text()) if self.reference else {}


def find_posteriors(
    checkout: Path, references: Path, volatility_data: Path | None = None
) -> list[Posterior]:
    """Every posterior of a folder laid out as posteriordb is."""
    nested = checkout / "posterior_database"
    root = (nested if nested.is_dir() else checkout).resolve()
    entries = sorted(root.glob("posteriors/*.json"))
    if not entries:
        raise SystemExit(f"{checkout} has no posteriors/*.json. Give a posteriordb checkout.")
    if not references.is_dir():
        raise SystemExit(f"{references} is not a folder. Give the folder of NUTS summaries.")

    def posterior(name: str, program: Path, data: Path) -> Posterior:
        reference = references.resolve() / f"{name}.json"
        return Posterior(
            name, str(program), str(data), str(reference) if reference.exists() else None
        )

    found = []
    if volatility_data:
        found.append(posterior(VOLATILITY, MODELS / "volatility.stan", volatility_data.resolve()))
    for path in entries:
        entry = json.loads(path.read_text())
        plain = root / "data" / "data" / f"{entry['data_name']}.json"
        data = plain if plain.exists() else plain.with_suffix(".json.zip")
        found.append(posterior(path.stem, root / f"models/stan/{entry['model_name']}.stan", data))
    return found


def seeded_subset(posteriors: Sequence[Posterior], size: int) -> list[Posterior]:
    """A fixed choice for methods that pay for a compile: one a family, half of them large.

    Large and small alternate, so a smaller subset is the start of a larger one.
    """
    large, small, seen = [], [], set()
    for posterior in sorted(posteriors, key=lambda p: (p.name != VOLATILITY, position(p.name))):
        reference = posterior.read_reference()
        if not reference.get("trusted"):
            continue
        is_large = reference["dimension"] >= LARGE
        if (family(posterior.name), is_large) not in seen:
            seen.add((family(posterior.name), is_large))
            (large if is_large else small).append(posterior)
    turns = [(i, p) for group in (large, small) for i, p in enumerate(group)]
    return [p for _, p in sorted(turns, key=lambda turn: turn[0])][:size]
