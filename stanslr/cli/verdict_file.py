"""A fit's verdict as JSON, for the programs that call the command."""

import json
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from stanslr import __version__
from stanslr.api.fit import Fit
from stanslr.results.files import PathLike, write_atomically
from stanslr.results.precision import effective_draws

if TYPE_CHECKING:
    from stanslr.validation.validate import Validation


def write_verdict(path: PathLike, fit: Fit, worded: Callable[[str], str], **more: Any) -> None:
    sample = fit._record.sample
    chains = None
    if (rows := sample.by_chain) is not None and sample.divergent is not None:
        divergent = sample.divergent.nonzero()[0].tolist()
        chains = {"starts": rows[:, 0].tolist(), "length": rows.shape[1], "divergent": divergent}
    contents = {
        "version": __version__,
        "verdict": fit.verdict,
        "reasons": [
            {"verdict": r.verdict, "parameters": list(r.parameters), "message": worded(r.message)}
            for r in fit.reasons
        ],
        "method": fit.method,
        "method_detail": fit.method_detail,
        "methods_text": worded(fit.methods_text()),
        "draws": len(fit.draws()),
        "chains": chains,
        "effective_draws": effective_draws(fit._record),
        "seed": fit.seed,
        "n_gradients": fit.n_gradients,
        "cpu_seconds": fit.cpu_seconds,
    }
    with write_atomically(path) as file:
        file.write(f"{json.dumps(contents | more, indent=2, allow_nan=False)}\n".encode())


def comparison(validation: "Validation") -> dict[str, Any]:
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
            for error in validation._listed
        ],
    }


def _finite(number: float) -> float | None:
    """JSON has no infinity."""
    return float(number) if math.isfinite(number) else None
