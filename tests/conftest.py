"""Fixtures that every area shares."""

import os
from pathlib import Path

import pytest

# Left alone, "auto" would compile every program of the suite on a machine with BridgeStan.
# Tests of the compiled backend find the user's own setting in STANSLR_TEST_BRIDGESTAN.
os.environ.setdefault("STANSLR_TEST_BRIDGESTAN", os.environ.get("BRIDGESTAN", ""))
os.environ["BRIDGESTAN"] = str(Path(__file__).parent / "no-bridgestan")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture
def stan_file(tmp_path):
    """Writes a program into the test's own folder and returns its path."""

    def write(code, name="model"):
        path = tmp_path / f"{name}.stan"
        path.write_text(code, encoding="utf-8")
        return path

    return write


@pytest.fixture
def only_maps(monkeypatch):
    """Sends default fits straight to the map, as when a model has too many hyperparameters."""
    monkeypatch.setattr("stanslr.engine.default.propose_tops", lambda *_: [])
