"""Call each of Stan's functions in each block, and compare two operating systems.

`record` runs on one of them, and needs CMDSTAN for the list of functions. `replay` runs on the
other, and exits with 1 if a program crashes there or gives other numbers.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.differential.sweep.domains import FUNCTIONS
from benchmarks.differential.sweep.places import offset
from benchmarks.differential.sweep.signatures import Signature, chosen, read_signatures
from benchmarks.differential.sweep.trials import arguments, call, flat, trials
from stanslr.errors import StanslrError, StanslrWarning
from stanslr.inputs.program import Program
from stanslr.language.syntax import BLOCKS
from stanslr.targets.embedded import checked
from stanslr.targets.load import load_target
from stanslr.targets.worker import CrashError

PLACES = ("transformed data", "transformed parameters", "model", "generated quantities")
_BATCH = 64  # calls in a program, since starting stanc is slow on Windows
_NOT_FINITE = ("negative_infinity", "not_a_number", "positive_infinity")
_RELATIVE, _ABSOLUTE = 1e-6, 1e-8


def case_of(signatures: Sequence[Signature], place: str, varying: bool) -> dict[str, Any]:
    """A program with a variable for each call. With `varying`, its reals are parameters."""
    blocks: dict[str, list[str]] = {name: [] for name in BLOCKS}
    data, point = {}, [0.0]
    blocks["parameters"].append("real spare;")
    for k, signature in enumerate(signatures):
        texts, values = [], next(trials(signature)).points[0]
        for i, (argument, value) in enumerate(zip(arguments(signature), values, strict=True)):
            texts.append(name := argument.function or f"x{k}_{i}")
            declared = f"{argument.type.sized(value.shape)} {name};" * (not argument.function)
            if argument.function:
                blocks["functions"].append(FUNCTIONS[argument.function])
            elif argument.can_vary and varying:
                shift = offset(signature)
                moved = re.sub("real|vector", rf"\g<0><offset={shift}>", declared)
                blocks["parameters"].append(moved if shift else declared)
                point += (flat(argument.type, value) - shift).tolist()
            else:
                blocks["data"].append(declared)
                data[name] = value.tolist()
        result = call(signature.name, texts) + "[1]" * signature.result.depth
        total = result if signature.result.leaf in ("int", "real") else f"sum({result})"
        blocks[place].append(f"real t{k} = {total};")
        if place in ("transformed parameters", "model"):
            blocks["model"].append(f"target += t{k};")
        elif place == "transformed data":
            blocks["generated quantities"].append(f"real u{k} = t{k};")
    code = "\n".join(f"{b} {{ {' '.join(dict.fromkeys(s))} }}" for b, s in blocks.items() if s)
    names = sorted({signature.name for signature in signatures})
    return {"place": place, "names": names, "code": code, "data": data, "point": point}


def numbers(case: dict[str, Any]) -> np.ndarray:
    """The density, its gradient and the outputs."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", StanslrWarning)
        target = load_target(Program.from_code(case["code"]), case["data"], backend="embedded")
        point = np.array(case["point"])
        return np.hstack([*target.evaluate_one(point), target.constrain(point[np.newaxis], 1)[0]])


def recorded(
    signatures: Sequence[Signature], place: str, varying: bool
) -> Iterator[dict[str, Any]]:
    """Batches that run here, with their numbers. A call that is refused is left out."""
    case = case_of(signatures, place, varying)
    try:
        found = numbers(case)
    except CrashError:
        raise
    except (StanslrError, StanslrWarning):
        found = np.array([np.nan])
    if np.isfinite(found).all():
        yield case | {"numbers": found.tolist(), "calls": len(signatures)}
    elif half := len(signatures) // 2:
        yield from recorded(signatures[:half], place, varying)
        yield from recorded(signatures[half:], place, varying)
    elif varying:
        yield from recorded(signatures, place, False)
    else:
        print(f"Left out of {place}: {signatures[0]}", flush=True)


def record(file: Path, places: Sequence[str]) -> None:
    command = [Path(os.environ["CMDSTAN"], "bin/stanc"), "--dump-stan-math-signatures"]
    listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    sample = chosen(read_signatures(listing)[0])
    runnable = [s for s in sample if checked.may_run(s.name, list(map(str, s.arguments)))]
    runnable = [s for s in runnable if s.name not in _NOT_FINITE]
    # Of each function, the overload with the fewest integers and containers, if it has a result.
    runnable.sort(key=lambda s: sum((a.leaf == "int") + a.rank / 9 for a in s.arguments))
    runnable = sorted(
        {s.name: s for s in runnable[::-1] if s.name != "dims" or s.arguments[0].rank}.values()
    )
    cases = []
    for place in places:
        allowed = [s for s in runnable if _may_be_in(place, s.name)]
        for start in range(0, len(allowed), _BATCH):
            cases += recorded(allowed[start : start + _BATCH], place, place != PLACES[0])
    file.write_text(json.dumps(cases), encoding="utf-8")


def replay(file: Path) -> bool:
    cases, faults = json.loads(file.read_text(encoding="utf-8")), 0
    for case in cases:
        try:
            np.testing.assert_allclose(numbers(case), case["numbers"], _RELATIVE, _ABSOLUTE)
        except (AssertionError, StanslrError, StanslrWarning) as error:
            print(f"In {case['place']}, one of {', '.join(case['names'])}: {error}", flush=True)
            faults += 1
    functions = len({name for case in cases for name in case["names"]})
    calls = sum(case["calls"] for case in cases)
    print(f"{calls} calls of {functions} functions in {len(cases)} programs: {faults} differ")
    return bool(cases) and not faults


def _may_be_in(place: str, name: str) -> bool:
    if name.endswith("_rng"):
        return place in ("transformed data", "generated quantities")
    return place == "transformed parameters" or not name.endswith("_jacobian")


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.differential.systems", None, __doc__)
    parser.add_argument("step", choices=("record", "replay"))
    parser.add_argument("file", type=Path)
    parser.add_argument("--blocks", nargs="+", choices=PLACES, default=PLACES, help="to record")
    options = parser.parse_args()
    if options.step == "replay":
        return 0 if replay(options.file) else 1
    if not os.environ.get("CMDSTAN"):
        parser.error("set CMDSTAN to the folder of a CmdStan installation")
    record(options.file, options.blocks)
    return 0


if __name__ == "__main__":
    sys.exit(main())
