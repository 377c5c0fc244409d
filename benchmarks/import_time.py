"""Time `import stanslr` and `stanslr --help` beside importing NumPy and `scipy.linalg`."""

import argparse
import statistics
import subprocess
import sys

from benchmarks.measure import timed
from benchmarks.report import as_table

_BASELINE = "import numpy, scipy.linalg"
_COMMANDS = {
    _BASELINE: ["-c", _BASELINE],
    "import stanslr": ["-c", "import stanslr"],
    "from stanslr import fit": ["-c", "from stanslr import fit"],
    "stanslr --help": ["-m", "stanslr", "--help"],
}


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7)
    runs: dict[str, list[float]] = {label: [] for label in _COMMANDS}
    for _ in range(parser.parse_args(argv).repeats):
        for label, command in _COMMANDS.items():  # in turns, so that a busy spell hits all alike
            with timed() as figures:
                subprocess.run([sys.executable, *command], check=True, stdout=subprocess.DEVNULL)
            runs[label].append(figures["cpu"])
    typical = {label: statistics.median(times) for label, times in runs.items()}
    lines = [
        (f"`{label}`", f"{cpu:.2f}", f"{cpu / typical[_BASELINE]:.2f}")
        for label, cpu in typical.items()
    ]
    print(as_table(("a new process running", "CPU s", "ratio"), lines))


if __name__ == "__main__":
    main()
