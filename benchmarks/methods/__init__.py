"""The methods on the scoreboard. Each module has `run`, and `build` if it needs a compile."""

from typing import Any, NamedTuple


class Method(NamedTuple):
    label: str
    module: str
    options: dict[str, Any]
    compiles: bool = False


def _ours() -> dict[str, Method]:
    methods = {}
    for backend in ("embedded", "compiled"):
        for optimizer in (None, "online", "batch"):
            for refine in (False, True):
                parts = [backend == "compiled" and backend, optimizer, refine and "refine"]
                named = ["stanslr", *filter(None, parts)]
                methods["-".join(named)] = Method(
                    ", ".join(named).replace("refine", 'refine="auto"'),
                    "ours",
                    {"backend": backend, "optimizer": optimizer, "refine": refine},
                    compiles=backend == "compiled",
                )
    return methods


METHODS = {
    **_ours(),
    "nuts": Method("NUTS", "embedded_nuts", {"shortest": False}),
    "nuts-shortest": Method("shortest NUTS-grade NUTS", "embedded_nuts", {"shortest": True}),
    "nuts-cmdstan": Method("NUTS, CmdStan", "cmdstan", {"algorithm": "nuts"}, True),
    "nutpie": Method("nutpie", "nutpie_nuts", {}, True),
    "meanfield": Method("mean-field ADVI", "cmdstan", {"algorithm": "meanfield"}, True),
    "fullrank": Method("full-rank ADVI", "cmdstan", {"algorithm": "fullrank"}, True),
    "pathfinder": Method("Pathfinder", "cmdstan", {"algorithm": "pathfinder"}, True),
    "laplace": Method("Laplace", "cmdstan", {"algorithm": "laplace"}, True),
}
