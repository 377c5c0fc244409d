"""Which optional parts of a mapped q a saved file uses, read from the file and not by stanslr."""

import json
import zipfile
from pathlib import Path

import numpy as np


def saved_q(path: Path) -> dict:
    """The file's `kind` and `state`, with its arrays put in place."""
    with zipfile.ZipFile(path) as archive:

        def with_arrays(node: dict) -> object:
            if len(node) == 1 and "$array" in node:
                with archive.open(f"arrays/{node['$array']}.npy") as entry:
                    return np.lib.format.read_array(entry)
            return node

        return json.loads(archive.read("fit.json"), object_hook=with_arrays)["approximation"]


def _of_computed(level: dict) -> dict[str, bool]:
    root = level["root"]
    return {
        "dense core": root["core"].size > 0,
        "sparse root": len(root["upper"]["entries"]) > root["upper"]["n_columns"],
        "term of low rank": root["axes"].size > 0,
        "moving pivots": len(level["on_shared"])
        == 4 * (len(root["core"]) + root["upper"]["n_columns"]),
        "innovations": bool(level["innovations"]),
    }


def _of_regressed(level: dict) -> dict[str, bool]:
    size, parents, coupling = level["stop"] - level["start"], level["parents"], level["coupling"]
    _, log_scale, log_factor, offset = level["on_shared"].reshape(4, size, -1)
    on_members, is_sparse = level["on_members"], bool(coupling) and "entries" in coupling
    stretches = (coupling["sums"] * coupling["moves"]).sum(axis=0) if is_sparse else 0
    sites = level.get("sites") or {}
    has_sites = bool(sites) and np.isfinite(sites["log_root"]).all()
    return {
        "products": bool(parents.get("products")),
        "sites": has_sites and not sites["local_exponents"].size and sites["centred"] is None,
        "sites of centred effects": has_sites and sites["centred"] is not None,
        "sites with local scales": has_sites and sites["local_exponents"].size > 0,
        "globals": log_scale[:, 1 : 1 + parents["n_globals"]].any(),
        "bends of globals": log_scale[:, 1 + parents["n_globals"] :].any(),
        "globals that act only linearly": parents["n_globals"] > parents["n_curved"] > 0,
        "more globals than a level reads": level["start"] > 28 == parents["n_globals"],
        "non-centred factor": log_factor[:, 1:].any() and offset.any(),
        "members": on_members[:2, 0].any(),
        "bends of members": on_members[:, 1].any(),
        "factor on members": on_members[2].any() and offset.any(),
        "several members": parents["n_members"] > 1,
        "interactions": level["interactions"].any(),
        "interactions of several members": parents["n_members"] > 1 and level["interactions"].any(),
        "dense coupling": bool(coupling) and not is_sparse,
        "sparse coupling": is_sparse and len(coupling["entries"]) > size,
        "sum correction": np.abs(stretches).max() > 0.5,
    }


def mapped_parts(state: dict) -> list[dict[str, bool]]:
    """For each level, and then for the whole map, whether it uses each part."""
    charts, low_rank = state["coordinates"]["charts"], state["low_rank"]
    used = [(_of_computed if "root" in v else _of_regressed)(v) for v in state["levels"]]
    used.append(
        {
            "reordered coordinates": (np.diff(state["coordinates"]["order"]) < 0).any(),
            "sum-to-zero chart": any("stop" in chart for chart in charts),
            "autoregression chart": any("phi" in chart for chart in charts),
            "second-order chart": any(len(chart.get("phi", ())) > 1 for chart in charts),
            "shear": any("slopes" in chart for chart in charts),
            "spectral chart": any("mirror" in chart for chart in charts),
            "low rank": low_rank["directions"].size > 0 and low_rank["shift"].any(),
            "no low rank": low_rank["directions"].size == 0,
            "skewed shape": np.ptp(state["shape"]["log_slopes"], axis=1).max() > 0.3,
        }
    )
    return used
