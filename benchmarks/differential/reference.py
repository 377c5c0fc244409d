"""Compiled Stan for many programs at once, through the user's own BridgeStan.

Most of a compile goes on templates that programs share, so a batch becomes one library.
Each program is still translated alone and unoptimized, exactly as it is written.
"""

import hashlib
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

from stanslr.targets.compiled import installed_sources
from stanslr.targets.hosted import Hosted
from stanslr.targets.instance import Instance
from stanslr.targets.worker import Library

_BATCH_CHARACTERS = 2_000_000  # of C++; more would take many gigabytes to compile
_UNUSED = 'throw std::logic_error("left out of this build");'
# The check needs one of the sixteen forms of the density, and one of the two forms of output.
_TRIMS = (
    (
        r"(Eigen::Matrix<int,-1,1> params_i;\s*)(return log_prob_impl<[^;]*;)",
        rf"\1if constexpr (propto__ && jacobian__ && stan::is_var<T_>::value) \2 else {_UNUSED}",
    ),
    (r"(const \{\s*)return log_prob_impl<[^;]*;", rf"\1{_UNUSED}"),
    (r"vars = std::vector<double>\(num_to_write,[^;]*;\s*write_array_impl[^;]*;", _UNUSED),
    (r"transform_inits_impl\(context, vars, pstream__\);", _UNUSED),
    (r"unconstrain_array_impl\(params_constrained, params_i,[^;]*;", _UNUSED),
)
_FACTORY = """
stan::model::model_base& new_model(stan::io::var_context& data, unsigned int seed,
                                   std::ostream* out) {
  %s
  throw std::invalid_argument("the library holds no such program");
}
"""
# Eigen gives each nested expression a type of its own, and so its own copy of Stan's templates.
_CALL = re.compile(
    r"stan::(math(?!::(?:check_|validate_|stan_print|\w+_rng))|model(?=::rvalue))"
    r"::(\w+_lp.f(?=<)|\w+(?=\())"
)
_EAGER = """
#include <stan/model/model_header.hpp>
namespace eager {
template <class T> auto plain(const T& x) { return stan::plain_type_t<T>(x); }
#define FUNCTION(from, f) \\
  template <class... A> auto f##_(const A&... a) { return plain(stan::from::f(a...)); } \\
  template <class... A> auto f##__(A... a) { return f##_(plain(a)...); }
#define DENSITY(from, f) \\
  template <bool P, class... A> auto f##_(const A&... a) { return stan::from::f<P>(a...); } \\
  template <bool P, class... A> auto f##__(A... a) { return f##_<P>(plain(a)...); }
%s
}
"""


class References:
    """A folder with a library for each batch, and for each program a note of its library."""

    def __init__(self, folder: Path) -> None:
        sources = installed_sources()
        if sources is None:
            raise SystemExit("Set BRIDGESTAN to a folder of BridgeStan's sources, with stanc.")
        self.sources, self.folder = sources, folder.resolve()
        self.folder.mkdir(parents=True, exist_ok=True)

    def compile(self, codes: Iterable[str], eager: bool = False) -> None:
        """`eager` copies each argument and result: quick to compile, and slow on large data."""
        batch: dict[str, str] = {}
        for key, code in {_key(code): code for code in codes}.items():
            if not (self.folder / key).exists() and (translated := self._translate(key, code)):
                batch[key] = translated
            if sum(map(len, batch.values())) > _BATCH_CHARACTERS * (1 + 7 * eager):
                self._build(batch, eager)
                batch = {}
        if batch:
            self._build(batch, eager)

    def open(self, code: str) -> Library | None:
        note = (self.folder / _key(code)).read_text()
        return Library(str(self.folder / note)) if note.endswith(".so") else None

    def instance(self, code: str, data_json: str, seed: int) -> Instance:
        """Raises LookupError for a program that Stan does not compile."""
        key = _key(code)
        if (library := self.open(code)) is None:
            raise LookupError((self.folder / key).read_text())
        entries = filter(None, [f'"{key}":1', data_json.strip()[1:-1].strip()])
        data = f"{{{','.join(entries)}}}"
        return Instance(Hosted(library, lambda: ({}, "bridge", data, seed)))

    def _translate(self, key: str, code: str) -> str | None:
        with tempfile.TemporaryDirectory() as scratch:
            source = Path(scratch, f"{key}.stan")
            source.write_text(code, encoding="utf-8")
            run = subprocess.run([self.sources / "bin/stanc", source], capture_output=True)
            if run.returncode:
                (self.folder / key).write_text(run.stderr.decode(errors="replace")[-800:] + "\n")
                return None
            text = source.with_suffix(".hpp").read_text().partition("using stan_model =")[0]
        for pattern, replacement in _TRIMS:
            text = re.sub(pattern, replacement, text)
        return text

    def _build(self, batch: dict[str, str], eager: bool) -> None:
        print(f"Compiling {len(batch)} programs", file=sys.stderr, flush=True)
        name = _key("".join(batch))
        choices = "\n  ".join(
            f'if (data.contains_i("{key}")) '
            f"return *new {key}_model_namespace::{key}_model(data, seed, out);"
            for key in batch
        )
        text = "".join(batch.values())
        with tempfile.TemporaryDirectory() as scratch:
            text = (_evaluated_eagerly(text) if eager else text) + _FACTORY % choices
            Path(scratch, f"{name}.hpp").write_text(text)
            built = Path(scratch, f"{name}_model.so")
            run = subprocess.run(["make", "O=0", built], cwd=self.sources, capture_output=True)
            if not run.returncode:
                shutil.move(built, self.folder / f"{name}.so")
        if not run.returncode:
            for key in batch:
                (self.folder / key).write_text(f"{name}.so")
            return
        errors = run.stderr.decode(errors="replace")
        blamed = [key for key in batch if f"{key}_model" in errors]
        if not blamed:
            raise SystemExit(f"The C++ compiler failed:\n{errors[-2000:]}")
        for key in blamed:
            (self.folder / key).write_text("stanc accepts it, but its C++ does not compile\n")
        if rest := {key: text for key, text in batch.items() if key not in blamed}:
            self._build(rest, eager)


def _evaluated_eagerly(text: str) -> str:
    called = sorted(set(_CALL.findall(text)))
    wrappers = [
        f"{'DENSITY' if re.search('_lp.f$', name) else 'FUNCTION'}({space}, {name})"
        for space, name in called
    ]
    return _EAGER % "\n".join(wrappers) + _CALL.sub(lambda m: f"eager::{m[2]}__", text)


def _key(code: str) -> str:
    return f"p{hashlib.sha256(code.encode()).hexdigest()[:20]}"
