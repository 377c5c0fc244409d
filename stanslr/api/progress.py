"""A line of progress that appears only once a fit has run long enough to need one."""

import sys
import threading
import time
from typing import Self

from stanslr.targets.base import Target
from stanslr.targets.stan import StanTarget

_DELAY_SECONDS = 1.0
_REFRESH_SECONDS = 0.2


class Progress:
    """Follows a fit through its stages.

    A thread draws the line, so its clock runs through stages that report nothing.
    """

    def __init__(self, shown: bool | None, target: Target) -> None:
        self._shown = sys.stderr is not None and (sys.stderr.isatty() if shown is None else shown)
        self._target, self._first = target, target.n_evaluations
        self._stage = "starting"
        self._expected: float | None = None  # the count of evaluations at which it should end
        self._start = time.monotonic()
        self._done = threading.Event()
        self._painter = threading.Thread(target=self._paint, daemon=True)

    def __enter__(self) -> Self:
        if self._shown:
            self._painter.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        if self._shown:
            self._painter.join()

    def report(self, stage: str, left: float | None) -> None:
        """`left` is the likely number of further evaluations."""
        self._stage = stage
        self._expected = None if left is None else self._target.n_evaluations + left

    def line(self) -> str:
        from tqdm import tqdm

        elapsed, count = time.monotonic() - self._start, self._target.n_evaluations
        if isinstance(self._target, StanTarget) and (step := self._target.slow_step):
            return f"{tqdm.format_interval(elapsed)} {step}"
        text = f"{tqdm.format_interval(elapsed)} {self._stage}, {count - self._first:,} evaluations"
        if count == self._first:
            return text
        each = elapsed / (count - self._first)
        text += f" at {1000 * each:.3g} ms"
        if self._expected is not None and self._expected > count:
            text += f", about {tqdm.format_interval(each * (self._expected - count))} to go"
        return text

    def _paint(self) -> None:
        if self._done.wait(_DELAY_SECONDS):
            return
        from tqdm import tqdm

        with tqdm(bar_format="stanslr {desc}", leave=False, file=sys.stderr) as bar:
            while True:
                bar.set_description_str(self.line())
                if self._done.wait(_REFRESH_SECONDS):
                    return
