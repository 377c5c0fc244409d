"""Evaluates a saved fit's model on request, so that R can match moments with no compiler."""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from stanslr._arrays import Floats
from stanslr.errors import InputError
from stanslr.results.points import free_points
from stanslr.results.record import Record


def serve_density(record: Record, exchange: Path) -> None:
    """Each line of input names a request. Its points, and then its answer, are in `exchange`.

    Both are little-endian doubles, row after row. A line of output says that the answer is ready.
    """
    target = record.target

    def points() -> Floats:
        return np.fromfile(exchange, "<f8").reshape(-1, target.dim)

    requests: dict[str, Callable[[], Floats]] = {
        "points": lambda: free_points(record),
        "log_density": lambda: target.log_density(points()),
        "outputs": lambda: target.constrain(points(), record.seed, record.keep),
    }
    for request in map(str.strip, sys.stdin):
        if request not in requests:
            raise InputError(f"A request must be one of {', '.join(requests)}, not {request!r}.")
        requests[request]().astype("<f8").tofile(exchange)
        print("stanslr: ready", flush=True)
