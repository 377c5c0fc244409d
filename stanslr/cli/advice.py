"""Messages give advice in Python's words. This puts it in those of the shell, or of R."""

import re
from collections.abc import Callable

_CALL = re.compile(r"\bfit\.(refine|validate)\(([^()]*)\)")
_KEYWORDS = (
    "as_written|draws|init|inits|keep|max_evaluations|max_iterations|method|refine|sampler|"
    "threads|time_limit|backend"
)
# A message may also quote the user's program, which must stay as it is.
_LEADING = (
    "pass ",
    "Pass ",
    "with ",
    "With ",
    "without ",
    "than ",
    "use ",
    "Use ",
    "_FIT ",
    "fit, ",
)
_AFTER_ADVICE = f"(?:{'|'.join(f'(?<={words})' for words in _LEADING)})"
_KEYWORD = re.compile(rf'{_AFTER_ADVICE}({_KEYWORDS})=("[\w ]*"|\w*)')
_INITS = re.compile(r"\b([Gg]ive|[Pp]ass|in|out) inits\b")
_R_VALUES = {"True": "TRUE", "False": "FALSE", "None": "FALSE"}
_ONLY_FLAGS_IN_R = ("keep", "max_iterations", "sampler", "backend")


def for_shell(text: str) -> str:
    text = _CALL.sub(lambda m: f"'stanslr {m[1]} SAVED_FIT{' ' * bool(m[2])}{m[2]}'", text)
    return _INITS.sub(r"\1 --inits", _KEYWORD.sub(lambda m: " ".join(_flag(*m.groups())), text))


def for_r(text: str) -> str:
    def keyword(match: re.Match[str]) -> str:
        name, value = match.groups()
        if name in _ONLY_FLAGS_IN_R:
            return f'flags = "{"=".join(_flag(name, value))}"'
        return f"{'init' if name == 'inits' else name} = {_R_VALUES.get(value, value)}".rstrip()

    text = _CALL.sub(lambda m: f"{m[1]}_stanslr(fit{', ' * bool(m[2])}{m[2]})", text)
    return _INITS.sub(r"\1 init", _KEYWORD.sub(keyword, text))


def _flag(name: str, value: str) -> list[str]:
    words = [f"--{name.replace('_', '-')}", value.strip('"').lower()]
    return words if value and name != "as_written" else words[:1]


WORDINGS: dict[str, Callable[[str], str]] = {"shell": for_shell, "r": for_r}
