"""The `stanslr` command. Whatever goes wrong becomes a short message and an exit status."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from stanslr.cli.advice import WORDINGS
from stanslr.cli.arguments import build_parser, with_bare_refine_spelled_out
from stanslr.errors import StanslrError


def main(argv: Sequence[str] | None = None) -> int:
    parser = build_parser()
    words = sys.argv[1:] if argv is None else argv
    if not words:
        parser.print_help(sys.stderr)
        return 2
    arguments = parser.parse_args(with_bare_refine_spelled_out(words))
    worded = WORDINGS[arguments.advice]
    try:
        with _terminal_manners(worded):
            from stanslr.cli.commands import COMMANDS

            status = COMMANDS[arguments.command](arguments)
            sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        print("stanslr: interrupted", file=sys.stderr)
        return 128 + signal.SIGINT
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if os.environ.get("STANSLR_TRACEBACK"):
            raise
        print(f"stanslr: error: {worded(_explain(error))}", file=sys.stderr)
        return 1


def _explain(error: Exception) -> str:
    if isinstance(error, StanslrError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Ask for fewer --draws, or choose variables with --keep."
    return (
        f"{type(error).__name__}: {error}\n"
        "This is a fault in stanslr. Set STANSLR_TRACEBACK=1 to see where, and please report it."
    )


@contextmanager
def _terminal_manners(worded: Callable[[str], str]) -> Iterator[None]:
    """One-line warnings, and a `kill` that unwinds, so no partial file or process is left."""

    def show(message: Warning | str, *_: object, **__: object) -> None:
        print(f"stanslr: warning: {worded(str(message))}", file=sys.stderr)

    def stop(number: int, _: object) -> NoReturn:
        raise SystemExit(128 + number)

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every console has Greek letters
    may_handle = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGTERM, stop) if may_handle else None
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield
    finally:
        if previous is not None:
            signal.signal(signal.SIGTERM, previous)
