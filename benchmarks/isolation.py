"""Runs in processes of their own, under a cap, and the file that makes them resumable."""

import contextlib
import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

_ROOT = Path(__file__).resolve().parent.parent
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def run_isolated(
    module: str, request: dict, *, cpu_cap: int, wall_cap: float, python: str = sys.executable
) -> dict:
    """The module's answer with status "ok", or status "timeout" or "crash" and the cause."""

    def limit() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (cpu_cap, cpu_cap + 5))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

    with tempfile.TemporaryDirectory() as folder:
        answer, log = Path(folder, "answer.json"), Path(folder, "log")
        with log.open("wb") as output:
            process = subprocess.Popen(
                [python, "-m", module, json.dumps(request), answer],
                cwd=_ROOT,
                env=os.environ | _ONE_THREAD | {"TMPDIR": folder},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=output,
                process_group=0,
                preexec_fn=limit,
            )
        try:
            code = process.wait(wall_cap)
        except subprocess.TimeoutExpired:
            code = -signal.SIGXCPU
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # its own children too
            process.wait()
        if code == 0:
            return {"status": "ok", **json.loads(answer.read_text())}
        if code == -signal.SIGXCPU:
            return {"status": "timeout", "cap": cpu_cap}
        return {"status": "crash", "error": f"{log.read_text(errors='replace')[-600:]}exit {code}"}


def serve(answer: Callable[[dict], dict]) -> None:
    """The other end of `run_isolated`."""
    Path(sys.argv[2]).write_text(json.dumps(answer(json.loads(sys.argv[1]))))


def read_records(path: Path) -> list[dict]:
    """Every whole line; one cut short by a kill is run again."""
    records = []
    for line in path.read_text().splitlines() if path.exists() else ():
        with contextlib.suppress(json.JSONDecodeError):
            records.append(json.loads(line))
    return records


def append_record(path: Path, record: dict) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    cut_short = path.exists() and path.read_bytes()[-1:] not in (b"", b"\n")
    with path.open("a") as file:
        file.write("\n" * cut_short + json.dumps(record) + "\n")
