"""CmdStan's answers. Programs of many signatures are compiled once, and all is kept in a folder."""

import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from benchmarks.differential.sweep.domains import FUNCTIONS
from benchmarks.differential.sweep.signatures import Signature, Type
from benchmarks.differential.sweep.trials import OFFSETS, arguments, call, flat

DRAWS = 400
_BATCH = 200  # more would take gigabytes to compile
_HIGHEST_RANK = 4
_QUIET = {"capture_output": True, "text": True}
# A density cannot print. So the result's shape comes as the gradient for `axes`, which is zero.
_SIZED = "sized(%s, axes)"
_SECONDS = 20  # some functions never return outside their domain


@dataclass(frozen=True)
class Answer:
    """The weighted sum of the result with its gradient, or draws of that sum, or an error."""

    error: str = ""
    shape: list[int] = field(default_factory=list)
    value: float = 0.0
    gradients: list[list[float]] = field(default_factory=list)  # flat, one an argument
    draws: list[float] = field(default_factory=list)


@dataclass(frozen=True, order=True)
class _Slot:
    """A variable that serves all the calls of a program which have this type in this place."""

    place: int
    type: Type
    is_parameter: bool

    def __str__(self) -> str:
        return f"{'dp'[self.is_parameter]}{self.place}_{self.type.depth}{self.type.leaf}"


class CmdStan:
    def __init__(self, home: Path, folder: Path) -> None:
        self.home, self.folder = home.resolve(), folder.resolve()
        self.folder.mkdir(parents=True, exist_ok=True)
        self._programs = {
            signature: (path.with_suffix(""), number, entry["slots"])
            for path in self.folder.glob("program_*.json")
            for entry in [json.loads(path.read_text())]
            for number, signature in enumerate(entry["signatures"])
        }
        self._log = self.folder / "answers.jsonl"
        lines = self._log.read_text().splitlines() if self._log.exists() else []
        self._answers = dict(map(json.loads, lines))

    def signatures(self) -> str:
        command = [self.home / "bin/stanc", "--dump-stan-math-signatures"]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    def compile(self, signatures: Sequence[Signature]) -> None:
        missing = [s for s in signatures if _call(s) not in self._programs]
        if len(missing) > _BATCH:
            self._precompile_header()
        # A signature that does not compile costs its batch a second run, so these go apart.
        doubtful = [s for s in missing if all(a.leaf == "int" for a in s.arguments)]
        others = [s for s in missing if s not in doubtful]
        for group in (others, doubtful) if len(missing) > _BATCH else (missing,):
            for start in range(0, len(group), _BATCH):
                print(f"Compiling from {group[start]}", file=sys.stderr, flush=True)
                self._build(group[start : start + _BATCH])

    def answer(self, signature: Signature, values: list[np.ndarray]) -> Answer:
        key = _digest(_call(signature) + str([(v.shape, v.tolist()) for v in values]))
        if key not in self._answers:
            self._answers[key] = asdict(self._run(signature, values))
            with self._log.open("a") as log:
                log.write(json.dumps([key, self._answers[key]]) + "\n")
        return Answer(**self._answers[key])

    def _make(self, *words: str) -> subprocess.CompletedProcess[str]:
        # conda's CmdStan is built by conda's compiler, which only an active environment names.
        compiler = next(self.home.parent.glob("*-conda-*-c++"), None)
        command = ["make", "O=0", "PRECOMPILED_HEADERS=false", *words]
        environment = ({"CXX": str(compiler)} if compiler else {}) | os.environ
        return subprocess.run(
            command, cwd=self.home, env=environment, capture_output=True, text=True
        )

    def _precompile_header(self) -> None:
        header = self.folder / "header.hpp"
        if not header.with_suffix(".hpp.gch").exists():
            header.write_text("#include <stan/model/model_header.hpp>\n")
            command = shlex.split(self._make("-s", "print-COMPILE.cpp").stdout.partition("=")[2])
            subprocess.run([*command, header, "-o", f"{header}.gch"], cwd=self.home, check=True)

    def _build(self, batch: list[Signature]) -> None:
        slots = sorted({slot for signature in batch for slot in _slots(signature) if slot})
        code, lines = _program(batch, slots)
        path = self.folder / f"program_{_digest(code)}"
        header = self.folder / "header.hpp"
        with tempfile.TemporaryDirectory() as scratch:
            source, built = Path(scratch, "sweep.stan"), Path(scratch, "built")
            source.write_text(code)
            cpp = built.with_suffix(".hpp")
            subprocess.run([self.home / "bin/stanc", f"--o={cpp}", source], check=True, **_QUIET)
            cpp.write_text(text := _trimmed(cpp.read_text()))
            included = [f"CXXFLAGS_PROGRAM=-include {header}"] * header.exists()
            run = self._make(*included, str(built))
            if not run.returncode:
                shutil.move(built, path)
        if not run.returncode:
            self._record(path, batch, slots)
            return
        blamed = {lines.get(line) for line in _blamed_lines(text, run.stderr)} - {None}
        if not blamed:
            raise SystemExit(f"The C++ compiler failed:\n{run.stderr[:5000]}")
        self._record(path.with_name(f"{path.name}_failed"), sorted(blamed), [])
        if rest := [signature for signature in batch if signature not in blamed]:
            self._build(rest)

    def _record(self, path: Path, batch: list[Signature], slots: list[_Slot]) -> None:
        entry = {
            "signatures": list(map(_call, batch)),
            "slots": [[s.place, s.type.depth, s.type.leaf, s.is_parameter] for s in slots],
        }
        path.with_suffix(".json").write_text(json.dumps(entry))
        for number, signature in enumerate(entry["signatures"]):
            self._programs[signature] = path, number, entry["slots"]

    def _run(self, signature: Signature, values: list[np.ndarray]) -> Answer:
        path, number, listed = self._programs[_call(signature)]
        if not path.exists():
            return Answer(error="no answer: its C++ does not compile")
        given = dict(zip(_slots(signature), values, strict=True))
        data: dict[str, object] = {"which": number, "sizes": []}
        point, spans = [0.0] * len(OFFSETS), {}
        for slot in (_Slot(place, Type(depth, leaf), p) for place, depth, leaf, p in listed):
            value = given.get(slot, np.zeros([0] * slot.type.rank, int))
            data["sizes"].append([*value.shape, *[0] * (_HIGHEST_RANK - value.ndim)])
            if slot.is_parameter:
                spans[slot] = slice(len(point), len(point) + value.size)
                point += flat(slot.type, value).astype(float).tolist()
            elif value.size:
                data[str(slot)] = value.tolist()
        with tempfile.TemporaryDirectory() as scratch:
            inputs, output = Path(scratch, "in.json"), Path(scratch, "out.csv")
            inputs.write_text(json.dumps(data | {"params_r": point}))
            method = ["log_prob", f"unconstrained_params={inputs}"]
            files = ["data", f"file={inputs}", "output", f"file={output}", "sig_figs=18"]
            try:
                run = subprocess.run(
                    [path, *method, *files, "random", "seed=1"], timeout=_SECONDS, **_QUIET
                )
            except subprocess.TimeoutExpired:
                return Answer(error="no answer: it does not return")
            said = run.stdout + run.stderr
            if run.returncode < 0:
                return Answer(error="no answer: CmdStan crashes")
            if run.returncode or "Exception: " in said:
                message = said.rpartition("Exception: ")[2].partition(" (in '")[0]
                return Answer(error=message.strip()[-200:])
            rows = [row.split(",") for row in output.read_text().splitlines() if row[:1] != "#"]
        value, *gradient = map(float, rows[1])
        if draws := re.findall(r"draw shape .*\n(\S+)", said):
            dims = json.loads(re.search(r"shape (\[.*\])", said)[1])
            return Answer(shape=_shape(signature.result, dims), draws=list(map(float, draws)))
        shape = _shape(signature.result, list(map(round, gradient[: len(OFFSETS)])))
        gradients = [gradient[spans.get(slot, slice(0))] for slot in _slots(signature)]
        return Answer(shape=shape, value=value, gradients=gradients)


def _shape(result: Type, dims: list[int]) -> list[int]:
    """Stan gives a vector two extents, and nothing within an empty array any."""
    dims = [*dims, *[0] * len(OFFSETS)]
    if result.leaf == "row_vector":
        del dims[result.depth]
    return dims[: result.rank]


def _slots(signature: Signature) -> list[_Slot | None]:
    varies = not signature.name.endswith("_rng")
    return [
        None if a.function else _Slot(place, a.type, varies and a.can_vary)
        for place, a in enumerate(arguments(signature))
    ]


def _call(signature: Signature) -> str:
    pairs = zip(arguments(signature), _slots(signature), strict=True)
    return call(signature.name, [argument.function or str(slot) for argument, slot in pairs])


def _program(batch: list[Signature], slots: list[_Slot]) -> tuple[str, dict[int, Signature]]:
    """The program, and the signature on each line that has one."""
    declared = [
        (slot, f"{slot.type.sized(f'sizes[{i}, {k + 1}]' for k in range(slot.type.rank))} {slot};")
        for i, slot in enumerate(slots, 1)
    ]
    functions = {a.function for signature in batch for a in arguments(signature) if a.function}
    lines = [
        "functions {",
        *(FUNCTIONS[name] for name in sorted(functions)),
        *_weighing({signature.result for signature in batch}),
        f"}} data {{ int which; array[{len(slots)}, {_HIGHEST_RANK}] int sizes;",
        *(text for slot, text in declared if not slot.is_parameter),
    ]
    parameters = " ".join(text for slot, text in declared if slot.is_parameter)
    parameters = f"parameters {{ array[{len(OFFSETS)}] real axes; {parameters} }}"
    places = {}
    for opening, suffix, statement in (
        ("} transformed data {", "_rng", f'for (n in 1:{DRAWS}) print("draw ", shown(%s));'),
        (f"}} {parameters} transformed parameters {{ real t = 0;", "_jacobian", f"t = {_SIZED};"),
        ("} model { target += t;", "", f"target += {_SIZED};"),
    ):
        lines.append(opening)
        for number, signature in enumerate(batch):
            if "".join(re.findall("_jacobian$|_rng$", signature.name)) == suffix:
                # In braces a result has a plain type, and so needs no template of its own.
                result = f"{{{_call(signature)}}}"
                lines.append(f"if (which == {number}) {statement % result}")
                places[len(lines)] = signature
    return "\n".join([*lines, "}"]), places


def _weighing(results: set[Type]) -> list[str]:
    """`weighed` for each type of result and of its parts, and two ways to give its shape too."""

    def weight(axis_from_last: int, index: str) -> str:
        return f"inv({index} + {OFFSETS[axis_from_last]})"

    lines, needed = [], set()
    for result in sorted(results):
        needed |= {Type(depth, result.leaf) for depth in range(result.depth + 1)}
        wrapped = Type(result.depth + 1, result.leaf)
        lines += [
            f'real shown({wrapped} x) {{ print("shape ", dims(x[1])); return weighed(x[1]); }}',
            f"real sized({wrapped} x, array[] real axes) {{ real s = weighed(x[1]); "
            "for (k in 1:size(dims(x[1]))) s += axes[k] * dims(x[1])[k]; return s; }",
        ]
    for kind in sorted(needed):
        body = f"for (i in 1:size(x)) s += {weight(kind.rank - 1, 'i')} * weighed(x[i]);"
        if kind.rank == 0:
            body = "s = x;"
        elif kind == Type(0, "matrix"):
            weights = f"{weight(1, 'i')} * {weight(0, 'j')}"
            body = f"for (i in 1:rows(x)) for (j in 1:cols(x)) s += {weights} * x[i, j];"
        elif kind.depth == 0:
            body = f"for (i in 1:size(x)) s += {weight(0, 'i')} * x[i];"
        lines.append(f"real weighed({kind} x) {{ real s = 0; {body} return s; }}")
    return lines


def _trimmed(cpp: str) -> str:
    """stanc's C++ without the forms of the density and of the outputs that are never called."""
    unused = 'throw std::logic_error("left out of this build");'
    is_used = "propto__ && jacobian__ && stan::is_var<T_>::value"
    cpp = re.sub(r"(?<=params_i;)\s*return log_prob_impl<[^;]*;", unused, cpp)
    cpp = re.sub(
        r"return log_prob_impl<[^;]*;", rf"if constexpr ({is_used}) \g<0> else {unused}", cpp
    )
    others = "write_array|transform_inits|unconstrain_array"
    return re.sub(rf"(?m)^    (?:{others})_impl\([^;{{]*;", unused, cpp)


def _blamed_lines(cpp: str, errors: str) -> set[int]:
    """Lines of the Stan program behind the lines of C++ that the compiler names."""
    located = re.findall(r'" \((?:in \'.*?\', line (\d+)|found before)', cpp)
    lines, found = cpp.split("\n"), set()
    for number in set(re.findall(r"built\.hpp:(\d+):[\d:]* +(?:required from|error)", errors)):
        earlier = "\n".join(lines[max(int(number) - 30, 0) : int(number)])
        for statement in re.findall(r"current_statement__ = (\d+);", earlier)[-1:]:
            found.add(int(located[int(statement)] or 0))
    return found


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]
