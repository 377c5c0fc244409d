import runpy
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def example():
    """The names that a script in examples/ defines."""
    folder = Path(__file__).parents[2] / "examples"
    return lambda name: runpy.run_path(str(folder / f"{name}.py"))
