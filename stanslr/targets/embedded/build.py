"""Translate a program for stanli and build it, with or without each optimization."""

import os
import re
import tempfile
import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from stanslr.inputs.program import Program
from stanslr.language.cuts import GENERATED, with_functions, without_unused_data
from stanslr.language.edits import Editor
from stanslr.language.parser import parse
from stanslr.language.supply import supplied
from stanslr.language.supply.definitions import density_name
from stanslr.language.supply.stochastic import stochastic_parameters
from stanslr.language.syntax import Node, Tree
from stanslr.targets import messages
from stanslr.targets.embedded import checked, mir
from stanslr.targets.embedded.runtime import bridge_recipe, library
from stanslr.targets.embedded.stochastic import StochasticInstance
from stanslr.targets.hosted import Hosted
from stanslr.targets.instance import Density, Instance

# No switch stops stanc from optimizing, but it leaves alone a program that has a function this big.
_BALLAST = f"void stanslr_ballast() {{ {'if (1) ' * 80}{{ {';' * 220} }} }}"
# No graph can hold this, so stanli turns to its interpreter at once, and reports its failures.
_NO_GRAPH = "{ complex stanslr_interpreted; }"
_SKIPPED = re.compile(rb"stanli compiler: skipped O1[^\n]*\n?")
_FIRST_NUMBER = 0x7A5B0000
_NUMBER = re.compile(rb"IndexSingle\x00\x01\x00\x00\x00\x01(..\x5b\x7a)", re.DOTALL)
_STANDARD_ERROR = threading.Lock()


@dataclass(frozen=True)
class Build:
    """Whether stanc optimizes, and the switches of stanli to set, each as NAME or NAME=VALUE."""

    optimized: bool
    switches: tuple[str, ...] = ()
    interpreted: bool = False  # of the outputs
    fast: bool = False  # of the density: stanli's fast mode, which reorders and pools terms

    @property
    def environment(self) -> dict[str, str]:
        settings = (f"STANLI_{switch}".partition("=") for switch in self.switches)
        return {name: value or "1" for name, _, value in settings}


@dataclass(frozen=True)
class Builder:
    """Builds parts and variants of one program on its data."""

    program: Program
    data_json: str
    seed: int
    must_inline: bool = False  # stanli cannot run its functions unless stanc optimizes
    threads: int = 1

    def translate(self, code: str, build: Build) -> str:
        code = rewritten(code, build.interpreted)
        text = code if build.optimized or self.must_inline else with_functions(code, _BALLAST)
        if build.interpreted:
            tree = parse(code)
            if block := tree.blocks.get(GENERATED):
                inside = tree.offsets[block.start + 2] + 1 + len(text) - len(code)
                text = f"{text[:inside]} {_NO_GRAPH} {text[inside:]}"
            else:
                text = f"{text}\n{GENERATED} {{ {_NO_GRAPH} }}"
        form = _translated(self.program, text.rstrip(), build.fast and build.optimized)
        refused = _unchecked_calls(self.program.code)
        return mir.with_unknown_names(form, refused) if refused else form

    def instance(self, code: str, build: Build) -> Instance:
        """Raises StanError. Data that `code` does not use are left out, and so are not checked."""
        code, unused = without_unused_data(code)
        form = self.translate(code, build)

        def recipe() -> tuple[Any, ...]:
            data = _without_entries(self.data_json, unused)
            return bridge_recipe(build.environment, form, data, self.seed)

        instance = Instance(Hosted(library(), recipe, self.threads))
        return StochasticInstance(instance, code) if stochastic_parameters(code) else instance

    def density(self, code: str, build: Build) -> Density:
        """As `instance`, for the log density alone, and with all the data."""
        form = self.translate(code, build)
        recipe = build.environment, "stanli", form, self.data_json, self.seed, build.fast
        return Density(Hosted(library(), lambda: recipe, self.threads))


def check_syntax(program: Program) -> None:
    """On the user's own text, so that errors quote it."""
    try:
        _as_written(program.code)
    except RuntimeError:
        _translated(program, program.code)


def _without_entries(data_json: str, names: Collection[str]) -> str:
    """Nested keys are numbers, and no value holds a colon. So nothing else need be parsed."""
    starts, position = [], 0
    while names and (position := data_json.find(":", position + 1)) > 0:
        start = data_json.rfind('"', 0, data_json.rfind('"', 0, position))
        if (name := data_json[start:position].strip('" ')).isidentifier():
            starts.append((name, start))
    if not starts:
        return data_json
    stops = [*(start for _, start in starts[1:]), data_json.rindex("}")]
    kept = (data_json[a:b] for (name, a), b in zip(starts, stops, strict=True) if name not in names)
    return f"{{{','.join(entry.rstrip(', ') for entry in kept)}}}"


def rewritten(code: str, interpreted: bool = False) -> str:
    return supplied(code, _argument_types, interpreted)


def _argument_types(tree: Tree, calls: Mapping[Node, Node]) -> dict[Node, tuple[str, ...]]:
    """Ask stanc. Its output has no places in the source, so each call gets a number to carry."""
    editor, numbered = Editor(tree), dict(enumerate(calls, _FIRST_NUMBER))
    for number, call in numbered.items():
        editor.wrap(calls[call], "({", f"}}[{number}])")
    found: dict[Node, tuple[str, ...]] = {}
    for called in mir.calls(_as_written(editor.code())):
        numbers = _NUMBER.findall(called.first_argument)
        node = numbered.get(int.from_bytes(numbers[-1], "little")) if numbers else None
        if node and called.overload.name.startswith(density_name(node.text)):
            found.setdefault(node, called.overload.types)
    return found


@lru_cache(maxsize=8)
def _unchecked_calls(code: str) -> frozenset[mir.Overload]:
    overloads = {call.overload for call in mir.calls(_as_written(code))}
    return frozenset(overload for overload in overloads if not checked.may_run(*overload))


def _as_written(code: str) -> str:
    return _intermediate_form(with_functions(code, _BALLAST).rstrip(), False)


def _translated(program: Program, code: str, fast: bool = False) -> str:
    try:
        return _intermediate_form(code, fast)
    except RuntimeError as error:
        raise messages.compiler_error(program, str(error)) from None


@lru_cache(maxsize=32)
def _intermediate_form(code: str, fast: bool) -> str:
    import stanli

    with _STANDARD_ERROR, _without_notice():
        return str(stanli.stan_to_mir(code.encode("utf-8", "replace").decode(), fast_math=fast))


@contextmanager
def _without_notice() -> Iterator[None]:
    """stanc says on the process's standard error that it did not optimize. The rest goes on."""
    with ExitStack() as stack:
        with suppress(OSError):  # no standard error, or nowhere to write: the notice is harmless
            held = stack.enter_context(tempfile.TemporaryFile())
            original = stack.enter_context(open(os.dup(2), "wb"))

            def restore() -> None:
                os.dup2(original.fileno(), 2)
                held.seek(0)
                original.write(_SKIPPED.sub(b"", held.read()))

            stack.callback(restore)
            os.dup2(held.fileno(), 2)
        yield
