"""stanli's shared library, through BridgeStan's interface."""

import json

from stanslr.targets.abi import Instance, Library, open_library


def library() -> Library:
    import stanli

    return open_library(str(stanli._runtime_lib_path()), stanli.thread_safe())


def construct(mir: str, data_json: str, seed: int) -> Instance:
    import stanli

    # The program travels inside the data. Splicing it in saves parsing the data again.
    manifest = {"build_id": stanli.build_id(), "mir": mir}
    entries = [f'"__stanli":{json.dumps(manifest)}', data_json.strip()[1:-1].strip()]
    return Instance.construct(library(), f"{{{','.join(filter(None, entries))}}}", seed)
