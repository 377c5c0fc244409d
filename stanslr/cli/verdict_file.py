"""A fit's verdict as JSON, for the programs that call the command."""

import json
import math
from typing import TYPE_CHECKING, Any

from stanslr import __version__
from stanslr.api.fit import Fit
from stanslr.results.files import PathLike, write_atomically

if TYPE_CHECKING:
    from stanslr.validation.validate import Validation


def write_verdict(path: PathLike, fit: Fit, validation: "Validation | None" = None) -> None:
    contents: dict[str, Any] = {
        "version": __version__,
        "verdict": fit.verdict,
        "reasons": [
            {"verdict": r.verdict, "parameters": list(r.parameters), "message": r.message}
            for r in fit.reasons
        ],
        "method": fit.method,
        "method_detail": fit.method_detail,
        "draws": len(fit.draws()),
        "seed": fit.seed,
        "n_gradients": fit.n_gradients,
        "cpu_seconds": fit.cpu_seconds,
    }
    if validation is not None:
        contents["validation"] = _comparison(validation)
    with write_atomically(path) as file:
        file.write(f"{json.dumps(contents, indent=2, allow_nan=False)}\n".encode())


def _comparison(validation: "Validation") -> dict[str, Any]:
    errors = sorted((*validation.errors, *validation.derived_errors), key=lambda e: -e.severity)
    return {
        "passed": bool(validation.passed),
        "conclusive": validation.conclusive,
        "sampler": validation.sampler,
        "nuts_problems": list(validation.nuts_problems),
        "errors": [
            {
                "name": error.name,
                "shift": _finite(error.shift),
                "shift_mcse": _finite(error.shift_mcse),
                "spread": _finite(error.spread),
                "spread_mcse": _finite(error.spread_mcse),
                "passed": bool(error.passed),
            }
            for error in errors
        ],
    }


def _finite(number: float) -> float | None:
    """JSON has no infinity."""
    return float(number) if math.isfinite(number) else None
