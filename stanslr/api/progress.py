"""A progress bar that appears only once a fit has run long enough to need one."""

import sys
import threading
import time
from typing import Self

from stanslr.inference.problem import Step

STAGES = ("analysing", "optimizing", "drawing", "checking", "refining")
_COUNTED = ("optimizing", "refining")
_DELAY_SECONDS = 1.0
_REFRESH_SECONDS = 0.2


class Progress:
    """Follows a fit through its stages, and ends it at a deadline if there is one.

    A thread draws the bar, so its clock runs through stages that report no steps.
    """

    def __init__(self, shown: bool | None, refining: bool, timeout: float | None = None) -> None:
        self._shown = sys.stderr is not None and (sys.stderr.isatty() if shown is None else shown)
        self._n_stages = len(STAGES) - (not refining)
        self._stage = 0
        self._iterations = 0
        self._timeout = timeout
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

    def enter(self, stage: str) -> None:
        self._stage = STAGES.index(stage)
        if self._timeout is not None and time.monotonic() - self._start > self._timeout:
            raise TimeoutError(f"The fit took more than its timeout of {self._timeout} seconds.")

    def observe(self, step: Step) -> None:
        refining = STAGES[self._stage] == "refining"
        self._iterations = step.iteration if refining else self._iterations + 1
        self.enter("refining" if refining else "optimizing")

    def _paint(self) -> None:
        if self._done.wait(_DELAY_SECONDS):
            return
        from tqdm import tqdm

        layout = "stanslr |{bar:20}| {desc}"
        with tqdm(total=self._n_stages, bar_format=layout, leave=False, file=sys.stderr) as bar:
            while True:
                stage, elapsed = STAGES[self._stage], time.monotonic() - self._start
                count = f", iteration {self._iterations}" if stage in _COUNTED else ""
                bar.n = self._stage
                bar.set_description_str(f"{tqdm.format_interval(elapsed)} {stage}{count}")
                if self._done.wait(_REFRESH_SECONDS):
                    return
