"""Answers that are slow to compute, kept on disk as JSON."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.case import ROOT

CACHE = Path(os.environ.get("STANSLR_BENCHMARK_CACHE") or ROOT / "build/benchmarks")


def remembered(path: Path, compute: Callable[[], Any]) -> Any:
    if not path.exists():
        write_json(path, compute())
    return json.loads(path.read_text())


def write_json(path: Path, value: Any) -> None:
    """A run that is killed, or another beside it, never sees half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}.partial")
    partial.write_text(json.dumps(value))
    partial.replace(path)
