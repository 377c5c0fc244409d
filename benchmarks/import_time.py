"""Time `import stanslr` and `stanslr --help` beside importing NumPy and `scipy.linalg`."""

import argparse
import statistics
import subprocess
import sys

from benchmarks.measure import timed
from benchmarks.report_data import table

_BASELINE = "import numpy, scipy.linalg"
_COMMANDS = {
    _BASELINE: ["-c", _BASELINE],
    "import stanslr": ["-c", "import stanslr"],
    "from stanslr import fit": ["-c", "from stanslr import fit"],
    "stanslr --help": ["-m", "stanslr", "--help"],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7)
    runs: dict[str, list[dict]] = {label: [] for label in _COMMANDS}
    for _ in range(parser.parse_args().repeats):
        for label, command in _COMMANDS.items():  # in turns, so that a busy spell hits all alike
            with timed() as figures:
                subprocess.run([sys.executable, *command], check=True, stdout=subprocess.DEVNULL)
            runs[label].append(figures)

    def typical(label: str, clock: str) -> float:
        return statistics.median(run[clock] for run in runs[label])

    rows = [
        (
            f"`{label}`",
            f"{typical(label, 'cpu'):.2f}",
            f"{typical(label, 'wall'):.2f}",
            f"{typical(label, 'cpu') / typical(_BASELINE, 'cpu'):.2f}",
        )
        for label in _COMMANDS
    ]
    print(table(("a new process running", "CPU s", "wall s", "CPU ratio"), rows))


if __name__ == "__main__":
    main()
