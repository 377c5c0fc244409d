"""Random well-typed Stan expressions over the variables in scope.

A template names its holes: R real, P positive, U in (0, 1), C condition, I integer, V vector,
W row vector, A array of reals, M matrix, X index, J array of indices. The letters after one are
its sizes: n and m those wanted, k one drawn for the template, and N and K the program's own.
"""

import random
import re
from dataclasses import dataclass, field

_HOLE = re.compile(r"\{([A-Z])([a-zA-Z]*)\}|\{([nmk])\}")
_TEMPLATES = {
    "R": """
        ({R} + {R}); ({R} - {R}); ({R} * {R}); ({R} / {P}); (-{R}); ({I} * 0.25); ({R} + {I});
        tanh({R}); sin({R}); log({P}); sqrt({P}); log1p_exp({R}); inv_logit({R}); square({R});
        pow({P}, 1.5); ({P} ^ {U}); abs({R}); fmax({R}, {R}); fmin({R}, 0.35); fma({R}, {R}, {R});
        log_sum_exp({R}, {R}); log_mix({U}, {R}, {R}); log1m({U}); lgamma({P}); logit({U});
        ({C} ? {R} : {R}); ({C} ? {R} : 0); ({C} * {R}); {Vk}[{Xk}]; {Vk}[{Xk}]; {Ak}[{Xk}];
        {MNK}[{XN}, {XK}]; {MNK}[{XN}][{XK}]; sum({Vk}); mean({Vk}); max({Vk}); min({Ak});
        dot_product({Vk}, {Vk}); dot_self({Vk}); ({Wk} * {Vk}); log_sum_exp({Vk}); sum({MNK});
        sum({Vk}[{Xk}:]); sum({Vk}[:{Xk}]); sum({Vk}[{Xk}:{Xk}]); sum(head({Vk}, {Xk}));
        normal_lpdf({Vk} | {R}, {P}); normal_lpdf({R} | {Vk}, {P}); normal_lpdf({R} | {R}, {P});
        normal_lcdf({R} | {R}, {P}); poisson_log_lpmf(count[{XN}] | {R});
        bernoulli_logit_lpmf(flag | {R}); student_t_lpdf({R} | 4, {Vk}, {P})""",
    "P": "(0.5 + square({R})); exp(tanh({R})); (0.2 + inv_logit({R})); 1.5; 2",
    "U": "(0.1 + 0.8 * inv_logit({R})); 0.3",
    "C": """
        ({R} > 0.137); ({R} < -0.211); ({R} <= 0.419); ({I} == {I}); ({I} > {I}); ({I} != 2);
        ({C} && {C}); ({C} || {C}); (!{C}); (flag[{XN}] == 1); (y[{XN}] > 0)""",
    "I": """
        {Xk}; count[{XN}]; ({I} + {I}); ({I} - {I}); ({I} %/% 2); ({I} % 3); min({I}, {I});
        abs({I}); ({C} ? {I} : {I}); num_elements({Vk}); sum(flag[:{XN}]); {C}""",
    "V": """
        ({Vn} + {Vn}); ({Vn} - {R}); ({R} - {Vn}); ({R} * {Vn}); ({Vn} / {P}); ({Vn} .* {Vn});
        ({Vn} ./ exp(tanh({Vn}))); (-{Vn}); tanh({Vn}); inv_logit({Vn}); log1p_exp({Vn});
        square({Vn}); ({Mnk} * {Vk}); {Vk}[{Jnk}]; {Vk}[{Jnk}]; rep_vector({R}, {n});
        cumulative_sum({Vn}); softmax({Vn}); log_softmax({Vn}); reverse({Vn}); sort_asc({Vn});
        {Mnk}[:, {Xk}]; col({Mnk}, {Xk}); (({Wn})'); to_vector({An}); ({C} ? {Vn} : {Vn});
        append_row({R}, {Vn}[2:]); append_row(tail({Vn}, {n} - 1), {R}); fmax({Vn}, {R});
        segment(append_row({Vk}, {Vn}), {Xk}, {n}); rows_dot_product({Mnk}, {Mnk})""",
    "W": "(({Vn})'); {Mkn}[{Xk}]; row({Mkn}, {Xk}); ({Wk} * {Mkn}); ({Wn} + {R}); ({Wn} .* {Wn})",
    "A": "to_array_1d({Vn}); rep_array({R}, {n}); {Ak}[{Jnk}]; tanh({An})",
    "M": """
        ({Mnm} + {Mnm}); ({R} * {Mnm}); ({Mnm} .* {Mnm}); (({Mmn})'); ({Vn} * {Wm}); tanh({Mnm});
        rep_matrix({Vn}, {m}); rep_matrix({Wm}, {n}); diag_pre_multiply({Vn}, {Mnm});
        diag_post_multiply({Mnm}, {Vm}); {Mkm}[{Jnk}]; {Mnk}[:, {Jmk}]; ({Mnk} * {Mkm});
        to_matrix(to_vector({Mmn}), {n}, {m})""",
}
_CHOICES = {kind: [t.strip() for t in text.split(";")] for kind, text in _TEMPLATES.items()}


@dataclass(frozen=True)
class Name:
    """A variable, or a call with holes. Kind L is an array of vectors."""

    text: str
    kind: str
    sizes: str = ""
    writable: bool = False


@dataclass
class Scope:
    rng: random.Random
    names: list[Name] = field(default_factory=list)

    def fill(self, template: str, depth: int, sizes: str = "") -> str:
        bound = dict(zip("nm", sizes, strict=False), k=self.rng.choice("NK"), N="N", K="K")

        def hole(match: re.Match[str]) -> str:
            if match[3]:
                return bound[match[3]]
            return self.make(match[1], "".join(bound[s] for s in match[2]), depth)

        return _HOLE.sub(hole, template)

    def make(self, kind: str, sizes: str, depth: int) -> str:
        if kind == "X":
            return self._index(sizes)
        if kind == "J":
            return f"into{sizes}"
        fitting = [n for n in self.names if (n.kind, n.sizes) == (kind, sizes)]
        calls = [n.text for n in fitting if "{" in n.text]
        if depth > 0 and calls and self.rng.random() < 0.25:
            return self.fill(self.rng.choice(calls), depth - 1)
        if kind in "PUC" or (depth > 0 and self.rng.random() < 0.7):
            choices = _CHOICES[kind]
            if depth <= 0 and kind == "C":
                choices = [t for t in choices if "{C}" not in t]
            return self.fill(self.rng.choice(choices), depth - 1, sizes)
        return self._leaf(kind, sizes, [n.text for n in fitting if "{" not in n.text])

    def _leaf(self, kind: str, sizes: str, texts: list[str]) -> str:
        for name in self.names:
            if "{" in name.text:
                continue
            if kind == "R" and name.kind in "VAML":
                texts.append(f"{name.text}[{', '.join(map(self._index, name.sizes))}]")
            elif kind == "V" and name.kind == "L" and name.sizes[1] == sizes:
                texts.append(f"{name.text}[{self._index(name.sizes[0])}]")
            elif kind == "I" and name.kind == "X":
                texts.append(name.text)
        if kind in "RI" and (not texts or self.rng.random() < 0.1):
            return self.rng.choice(["0", "1", "3"] if kind == "I" else ["0.0", "1.0", "0.7"])
        if texts:
            return self.rng.choice(texts)
        wrap = {"V": "rep_vector({R}, {n})", "W": "(({Vn})')", "A": "to_array_1d({Vn})"}
        return self.fill(wrap.get(kind, "({Vn} * {Wm})"), 0, sizes)

    def _index(self, size: str) -> str:
        loops = [name for name in self.names if name.kind == "X"]
        own = [name.text for name in loops if name.sizes == size]
        if own and self.rng.random() < 0.75:
            return self.rng.choice(own)
        options = ["1", "2", size]
        for name in loops:
            options += [f"into{name.sizes}{size}[{name.text}]"] * 3
        for text in own:
            options += [f"({size} + 1 - {text})", f"max({text} - 1, 1)", f"({text} % {size} + 1)"]
        return self.rng.choice(options)
