import pytest

from stanslr.targets.load import load_target
from stanslr.targets.program import Program


@pytest.fixture
def load():
    def load(code, data=None):
        return load_target(Program.from_code(code), data, backend="embedded")

    return load
