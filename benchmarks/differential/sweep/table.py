"""Write the overloads that may run in the form that `stanslr.targets.embedded.checked` reads."""

from collections.abc import Iterable

from benchmarks.differential.sweep.signatures import Signature
from stanslr.targets.embedded.checked import ANY_ARGUMENTS, abbreviated

_Pattern = tuple[frozenset[str], ...]


def table(signatures: Iterable[Signature]) -> str:
    patterns: dict[str, set[_Pattern]] = {}
    for signature in signatures:
        types = [abbreviated(str(kind)) for kind in signature.arguments]
        if "function" in types:  # the rest are that function's, or controls
            types = [ANY_ARGUMENTS]
        patterns.setdefault(signature.name, set()).add(tuple(frozenset([t]) for t in types))
    names: dict[str, list[str]] = {}
    for name in sorted(patterns):
        texts = (",".join("|".join(sorted(place)) for place in p) for p in _merged(patterns[name]))
        names.setdefault(" ".join(sorted(f"({text})" for text in texts)), []).append(name)
    return "".join(f"{' '.join(group)}: {text}\n" for text, group in names.items())


def _merged(patterns: set[_Pattern]) -> set[_Pattern]:
    """Two patterns that differ in one place become one."""
    for place in range(max(map(len, patterns))):
        unions: dict[tuple[_Pattern, _Pattern], frozenset[str]] = {}
        for pattern in (p for p in patterns if len(p) > place):
            key = pattern[:place], pattern[place + 1 :]
            unions[key] = unions.get(key, frozenset()) | pattern[place]
        patterns = {p for p in patterns if len(p) <= place}
        patterns |= {(*before, union, *after) for (before, after), union in unions.items()}
    return patterns
