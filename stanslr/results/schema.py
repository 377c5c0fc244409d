"""The fields of a saved fit, by name and type. Changing a class here does not change the file.

A reader passes over any field that is not listed, and gives a missing one its class's default. So a
field that an older reader may ignore can be added freely. Any other change needs a new `VERSION`,
and so does a new part of q, since a q that is read in part is another distribution.
"""

from typing import Any

import numpy as np

from stanslr._solution import Step
from stanslr.diagnostics.assessment import Assessment, Reason, Verdict
from stanslr.results.origin import Recipe
from stanslr.results.record import Cost, Method, Record
from stanslr.sampling.sample import Sample
from stanslr.structure.description import Block, Structure

FORMAT = "stanslr-fit"
# Version 2 adds mixtures of maps, Gaussian sites, products of globals, the spectral chart, and
# draws whose log p is left for later. Version 3 adds computed levels, the shear and mirror images.
VERSION = 3

_NAMES = tuple[str, ...]

FIELDS: dict[type, dict[str, Any]] = {
    Record: {
        "sample": Sample,
        "column_names": _NAMES,
        "keep": _NAMES | None,
        "assessment": Assessment,
        "structure": Structure,
        "optimizer": str,
        "converged": bool,
        "trace": tuple[Step, ...],
        "seed": int,
        "cost": Cost,
        "variational_assessment": Assessment,
        "empty_variables": dict[str, tuple[int, ...]],
        "method": Method,
        "method_detail": str,
        "requested_draws": int | None,
        "checked_draws": float | None,
    },
    Sample: {
        "values": np.ndarray,
        "log_p": np.ndarray,
        "log_q": np.ndarray,
        "watched": np.ndarray,
        "watched_points": np.ndarray,
        "whole_points": np.ndarray,
        "variance": np.ndarray,
        "rejected_share": float,
        "stray_share": float,
        "seed": int | None,
        "chain": np.ndarray | None,
        "divergent": np.ndarray | None,
    },
    Assessment: {
        "r_squared": float,
        "pareto_k": float,
        "elbo": float,
        "reasons": tuple[Reason, ...],
    },
    Reason: {
        "verdict": Verdict,
        "parameters": _NAMES,
        "message": str,
        "lasting": bool,
        "check": str | None,  # any name, since checks come and go
    },
    Structure: {"form": str, "blocks": tuple[Block, ...], "sparsity": str, "notes": _NAMES},
    Block: {
        "name": str,
        "size": int,
        "level": str,
        "family": str,
        "parents": _NAMES,
        "prior": str | None,
        "transform": str,
    },
    Step: {
        "iteration": int,
        "phase": str,
        "n_draws": int,
        "step_length": float,
        "mean_square_step": float,
        "residual_variance": float,
    },
    Cost: {"n_gradients": int, "cpu_seconds": float, "wall_seconds": float},
    Recipe: {"code": str, "data_json": str, "backend": str, "seed": int},
}
