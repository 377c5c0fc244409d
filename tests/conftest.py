"""Fixtures that every area shares."""

import os
from pathlib import Path

import pytest

# Left alone, "auto" would compile the programs that the embedded backend is meant to refuse.
# Tests of the compiled backend find the user's own setting in STANSLR_TEST_BRIDGESTAN.
os.environ.setdefault("STANSLR_TEST_BRIDGESTAN", os.environ.get("BRIDGESTAN", ""))
os.environ["BRIDGESTAN"] = str(Path(__file__).parent / "no-bridgestan")
os.environ.setdefault("MPLBACKEND", "Agg")
_CMDSTAN = os.environ.get("CMDSTAN")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Only tests marked `cmdstan` see it, or each validation would compile."""
    if not item.get_closest_marker("cmdstan"):
        os.environ["CMDSTAN"] = str(Path(__file__).parent / "no-cmdstan")
    elif _CMDSTAN:
        os.environ["CMDSTAN"] = _CMDSTAN
    else:
        os.environ.pop("CMDSTAN", None)


@pytest.fixture
def stan_file(tmp_path):
    """Writes a program into the test's own folder and returns its path."""

    def write(code, name="model"):
        path = tmp_path / f"{name}.stan"
        path.write_text(code, encoding="utf-8")
        return path

    return write
