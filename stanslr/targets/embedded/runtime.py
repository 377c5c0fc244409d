"""stanli's shared library, and the recipes by which a worker builds a model on it."""

import json
from functools import cache
from typing import Any

from stanslr.errors import FitError
from stanslr.targets.host import STANLI_ABI
from stanslr.targets.worker import Library


@cache
def library() -> Library:
    import stanli

    if (found := stanli._lib.stanli_abi_version()) != STANLI_ABI:
        raise FitError(
            f"stanli {stanli.__version__} has version {found} of its binary interface, and "
            f'stanslr needs version {STANLI_ABI}. Run: pip install "stanli>=0.24,<0.25"'
        )
    return Library(str(stanli._runtime_lib_path()))


def bridge_recipe(
    switches: dict[str, str], form: str, data_json: str, seed: int
) -> tuple[Any, ...]:
    import stanli

    # The program travels inside the data. Splicing it in saves parsing the data again.
    manifest = {"build_id": stanli.build_id(), "mir": form}
    entries = [f'"__stanli":{json.dumps(manifest)}', data_json.strip()[1:-1].strip()]
    return switches, "bridge", f"{{{','.join(filter(None, entries))}}}", seed
