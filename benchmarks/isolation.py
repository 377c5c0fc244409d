"""Two ways to call a function under a cap of CPU seconds.

Both return "ok" and its answer, or "timeout" or "crash" and the cause.
"""

import contextlib
import os
import pickle
import resource
import signal
import subprocess
import sys
import tempfile
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from benchmarks.case import ROOT

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_WALL_PER_CPU = 10  # ends a process that waits for ever, yet allows for a busy machine


def isolated(function: Callable[..., Any], *arguments: Any, cap: int) -> tuple[str, Any]:
    """In a new process, which survives any fault and has a peak memory of its own."""

    def limit() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (cap, cap + 5))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

    with tempfile.TemporaryDirectory() as folder:
        message, log = Path(folder, "message"), Path(folder, "log")
        message.write_bytes(pickle.dumps((function, arguments)))
        with log.open("wb") as output:
            process = subprocess.Popen(
                [sys.executable, "-m", "benchmarks.isolation", message],
                cwd=ROOT,
                env=os.environ | _ONE_THREAD | {"TMPDIR": folder},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=output,
                process_group=0,
                preexec_fn=limit,
            )
        try:
            code = process.wait(_WALL_PER_CPU * cap)
        except subprocess.TimeoutExpired:
            code = -signal.SIGXCPU
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # its own children too
            process.wait()
        if code == 0:
            return "ok", pickle.loads(message.read_bytes())
        if code == -signal.SIGXCPU:
            return "timeout", f"over {cap} s"
        return "crash", f"{log.read_text(errors='replace')[-600:]}exit {code}"


class _OutOfTime(BaseException):
    """Not an Exception, which the code under test might catch."""


def in_place(function: Callable[..., Any], *arguments: Any, cap: int) -> tuple[str, Any]:
    """In this process. The cap takes effect only when compiled code returns to Python."""

    def stop(*_: object) -> NoReturn:
        raise _OutOfTime

    previous = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, cap, 1)  # again each second: a callback may swallow it
    try:
        return "ok", function(*arguments)
    except _OutOfTime:
        return "timeout", f"over {cap} s"
    except Exception:
        return "crash", traceback.format_exc(limit=-3)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


def run_program(command: list[Any], folder: Path) -> str:
    """Another program's output. It inherits the cap, and its time-out becomes ours."""
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode == -signal.SIGXCPU:
        os.kill(os.getpid(), signal.SIGXCPU)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed: {done.stdout[-300:]}{done.stderr[-300:]}")
    return done.stdout


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    path = Path(sys.argv[1])
    function, arguments = pickle.loads(path.read_bytes())
    path.write_bytes(pickle.dumps(function(*arguments)))
