import pytest

from stanslr.inputs.program import Program
from stanslr.targets.load import load_target


@pytest.fixture
def load():
    def load(code, data=None):
        return load_target(Program.from_code(code), data, backend="embedded")

    return load
