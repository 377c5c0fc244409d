"""Seeded programs with data: loops, indexing, broadcasting, branches, functions, truncation."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

from benchmarks.differential.expressions import Name, Scope

_TYPES = {
    "R": "real",
    "I": "int",
    "V": "vector[{0}]",
    "W": "row_vector[{0}]",
    "A": "array[{0}] real",
    "M": "matrix[{0}, {1}]",
    "L": "array[{0}] vector[{1}]",
}
_INTEGERS = {"count": "N", "flag": "N", **{f"into{a}{b}": a for a in "NK" for b in "NK"}}
_DATA = [Name("y", "V", "N"), Name("x", "M", "NK"), Name("w", "V", "K"), Name("c", "R")]
# A function sees no data, so each takes these.
_SHARED = "int N, int K, vector y, " + ", ".join(f"array[] int {name}" for name in _INTEGERS)
_PASSED = "N, K, y, " + ", ".join(_INTEGERS)
_PARAMETERS = [
    ("real", "R", ""),
    ("real<lower=0>", "R", ""),
    ("real<lower=-1, upper=2>", "R", ""),
    ("real<offset=a, multiplier=2>", "R", ""),
    ("real<upper=a>", "R", ""),
    ("vector<lower=0>[N]", "V", "N"),
    ("vector<lower=w>[K]", "V", "K"),
    ("simplex[K]", "V", "K"),
    ("ordered[K]", "V", "K"),
    ("sum_to_zero_vector[N]", "V", "N"),
    ("row_vector[K]", "W", "K"),
    ("array[N] real<upper=1>", "A", "N"),
    ("matrix[N, K]", "M", "NK"),
    ("cholesky_factor_corr[K]", "M", "KK"),
    ("array[N] vector[K]", "L", "NK"),
    ("array[K] simplex[N]", "L", "KN"),
]
# ? is a real or a container, whichever is drawn.
_DENSITIES = [
    "?|normal|?, {P}",
    "?|normal|?, {P}",
    "?|normal|?, exp(tanh(?))",
    "?|student_t|3, ?, {P}",
    "?|cauchy|?, {P}",
    "?|logistic|?, {P}",
    "exp(tanh(?))|gamma|{P}, exp(tanh(?))",
    "exp(tanh(?))|lognormal|?, {P}",
    "inv_logit(tanh(?))|beta|{P}, {P}",
    "count[{XN}]|poisson_log|?",
    "count[{XN}]|neg_binomial_2_log|?, {P}",
    "count[{XN}]|binomial_logit|9, ?",
    "flag[{XN}]|bernoulli_logit|?",
    "flag[{XN}]|bernoulli|inv_logit(tanh(?))",
    "flag|bernoulli_logit|{VN}",
    "count|poisson|exp(tanh({VN}))",
    "y|normal|{VN}, {P}",
    "y[{XN}]|normal|?, {P}",
    "{XK}|categorical_logit|{VK}",
    "y|normal_id_glm|x, {R}, {VK}, {P}",
]
_TRUNCATED = [
    "tanh({R}) ~ normal({R}, {P}) T[-1.5, 2];",
    "{P} ~ normal({R}, {P}) T[0, ];",
    "y[{XN}] ~ logistic({R}, {P}) T[, 5 + {P}];",
    "tanh({Vk}) ~ normal({R}, {P}) T[-1 - {P}, ];",
    "tanh({Vk}) ~ cauchy({Vk}, {P}) T[-2, 2];",
    "count[{XN}] ~ poisson({P}) T[0, 12];",
    "count[{XN}] + 1 ~ poisson({P}) T[1, ];",
]
_DRAWS = {
    "R": ["normal_rng({R}, {P})", "gamma_rng({P}, {P})", "uniform_rng(-1, {P})"],
    "I": ["poisson_rng(tanh({R}) + 2)", "bernoulli_rng({U})", "categorical_logit_rng({Vk})"],
    "V": ["to_vector(normal_rng({Vn}, {P}))", "dirichlet_rng(exp(tanh({Vn})))"],
    "A": ["normal_rng({R}, exp(tanh({Vn})))", "student_t_rng(5, {Vn}, {P})"],
}
_PARTS = {
    "V": ["[{Xn}]|{R}"] * 4 + ["[2:]|{Vn}[:{n} - 1]", "[{Jnn}]|{Vn}", "[1:2]|[{R}, {R}]'"],
    "W": ["[{Xn}]|{R}"],
    "A": ["[{Xn}]|{R}"],
    "M": ["[{Xn}, {Xm}]|{R}", "[{Xn}, {Xm}]|{R}", "[{Xn}]|{Wm}", "[:, {Xm}]|{Vn}"],
    "L": ["[{Xn}, {Xm}]|{R}", "[{Xn}]|{Vm}", "[{Xn}][2:]|{Vm}[2:]"],
}


def generate(seed: int, variant: int = 0) -> tuple[str, dict]:
    """A program and its data. Variants differ in their data, which decide what is optimized."""
    rng = random.Random(f"{seed} {variant}")
    n = rng.choice([2, 3, 6, 6, 12, 12, 40])
    k = n if n <= 6 and rng.random() < 0.5 else rng.choice([2, 3, 5])
    sizes = {"N": n, "K": k}

    def reals(size: int) -> list[float]:
        return [round(rng.uniform(-2, 2), rng.choice([0, 3, 3])) for _ in range(size)]

    data = {**sizes, "y": reals(n), "x": [reals(k) for _ in range(n)], "w": reals(k), "c": 0.6}
    for name, size in _INTEGERS.items():
        low, high = {"count": (0, 6), "flag": (0, 1)}.get(name) or (1, sizes[name[-1]])
        data[name] = [rng.randint(low, high) for _ in range(sizes[size])]
    return _Writer(random.Random(seed)).program(), data


class _Writer:
    def __init__(self, rng: random.Random) -> None:
        self.rng, self.scope = rng, Scope(rng)
        self.lines: list[str] = []
        self.depth = self.made = 0
        self.adds = self.draws = False  # whether statements may add to the target, or draw

    def program(self) -> str:
        rng, names = self.rng, self.scope.names
        with self.nested("functions"):
            calls = [self.function(kind) for kind in rng.sample("RRVSD", rng.choice([0, 0, 1, 2]))]
        names += [*_DATA, *calls]
        with self.nested("data"):
            self.say("int N; int K; vector[N] y; matrix[N, K] x; vector[K] w; real c;")
            self.say(" ".join(f"array[{size}] int {name};" for name, size in _INTEGERS.items()))
        self.block("transformed data", rng.choice([0, 0, 1]))
        with self.nested("parameters"):
            self.say("real a; vector[N] u; vector[K] b;")
            for i, (declared, kind, sizes) in enumerate(rng.sample(_PARAMETERS, rng.randint(0, 2))):
                self.say(f"{declared} p{i};")
                calls.append(Name(f"p{i}", kind, sizes))
        names += [Name("a", "R"), Name("u", "V", "N"), Name("b", "V", "K")] * 2
        names += [name for name in calls if name not in names]
        self.block("transformed parameters", rng.choice([0, 1, 2]))
        with self.nested("model"):
            self.adds = True
            self.say("a ~ normal(0, 2); u ~ std_normal(); b ~ normal(a, 1);")
            self.statements(rng.randint(1, 3), 2)
            self.density()
        self.adds, self.draws = False, rng.random() < 0.5
        self.block("generated quantities", rng.randint(1, 3))
        return "\n".join(self.lines) + "\n"

    def say(self, template: str, sizes: str = "") -> None:
        depth = self.rng.choice([0, 0, 1, 1, 2])
        self.lines.append("  " * self.depth + self.scope.fill(template, depth, sizes))

    @contextmanager
    def nested(self, heading: str, *inner: Name) -> Iterator[None]:
        self.say(f"{heading} {{")
        outer = len(self.scope.names)
        self.scope.names += inner
        self.depth += 1
        yield
        self.depth -= 1
        del self.scope.names[outer:]
        self.say("}")

    def fresh(self, stem: str) -> str:
        self.made += 1
        return f"{stem}{self.made}"

    def block(self, heading: str, variables: int) -> None:
        kinds = "RVVVAML" if heading == "transformed parameters" else "RRIVVVWAML"
        with self.nested(heading):
            made = []
            for _ in range(variables):
                made.append(self.declare(self.rng.choice(kinds)))
                self.statements(self.rng.choice([0, 1, 1, 2]), 2)
        self.scope.names += [Name(name.text, name.kind, name.sizes) for name in made] * 2

    def function(self, kind: str) -> Name:
        """R and V return a value, S adds to the target, and D is a density."""
        size = self.rng.choice("NK")
        text = self.fresh("f") + {"S": "_lp", "D": "_lpdf"}.get(kind, "")
        result = {"V": "vector", "S": "void"}.get(kind, "real")
        arguments = Name("r", "R"), Name("v", "V", size), Name("y", "V", "N")
        self.adds = kind == "S"
        value = {"V": f"return {{V{size}}};", "S": "return;"}.get(kind, "return {R};")
        with self.nested(f"{result} {text}(real r, vector v, {_SHARED})", *arguments):
            if kind != "S":
                self.declare("V" if kind == "V" else "R")
            if self.rng.random() < 0.3:
                self.say(f"if ({{C}}) {value}")
            self.statements(self.rng.randint(1, 2), 1)
            if kind != "S":
                self.say(value)
        self.adds = False
        if kind == "D":
            return Name(f"{{R}} ~ {text[:-5]}({{V{size}}}, {_PASSED})", "S")
        return Name(f"{text}({{R}}, {{V{size}}}, {_PASSED})", kind, size * (kind == "V"))

    def declare(self, kind: str) -> Name:
        rng = self.rng
        sizes = "".join(rng.choice("NK") for _ in range((kind not in "RI") + (kind in "ML")))
        name = Name(self.fresh("t"), kind, sizes, writable=True)
        start = f"{_TYPES[kind].format(*sizes)} {name.text}"
        if sizes and (kind == "L" or rng.random() < 0.6):
            self.say(f"{start};")
            index = self.fresh("i")
            element = {"M": "{Wm}", "L": "{Vm}"}.get(kind) or self.value("R")
            with self.nested(f"for ({index} in 1:{sizes[0]})", Name(index, "X", sizes[0])):
                self.say(f"{name.text}[{index}] = {element};", sizes)
        else:
            literal = kind in "RI" and rng.random() < 0.5
            self.say(f"{start} = {0 if literal else self.value(kind)};", sizes)
        self.scope.names.append(name)
        return name

    def value(self, kind: str) -> str:
        if self.draws and kind in _DRAWS and self.rng.random() < 0.4:
            return self.rng.choice(_DRAWS[kind])
        return {"R": "{R}", "I": "{I}", "M": "{Mnm}"}.get(kind, f"{{{kind}n}}")

    def statements(self, count: int, nesting: int) -> None:
        for _ in range(count):
            roll = self.rng.random()
            if nesting and roll < 0.4:
                self.loop(nesting - 1)
            elif nesting and roll < 0.55:
                with self.nested("if ({C})"):
                    self.statements(1, nesting - 1)
                if self.rng.random() < 0.6:
                    with self.nested("else"):
                        self.statements(1, nesting - 1)
            elif nesting and roll < 0.62:
                self.repeat(nesting - 1)
            elif 0.62 <= roll < 0.72 and (self.adds or self.depth > 1):
                self.scope.names += [self.declare(self.rng.choice("RRIV"))] * 3
                self.statements(1, nesting)
            elif self.adds and self.rng.random() < 0.7:
                self.density()
            else:
                self.assign()

    def loop(self, nesting: int) -> None:
        rng, index, size = self.rng, self.fresh("i"), self.rng.choice("NK")
        if rng.random() < 0.1:
            over = f"{{{rng.choice('VA')}{size}}}", Name(index, "R")
        else:
            spans = [f"1:{size}"] * 5 + [f"2:{size}", f"1:{{X{size}}}", f"intoK{size}"]
            over = rng.choice(spans), Name(index, "X", size)
        with self.nested(f"for ({index} in {over[0]})", over[1]):
            if rng.random() < 0.12:
                self.say(f"if ({{C}}) {rng.choice(['continue', 'break'])};")
            self.statements(rng.choice([1, 1, 2]), nesting)

    def repeat(self, nesting: int) -> None:
        tries, level = self.fresh("n"), self.fresh("s")
        with self.nested(""):
            self.say(f"int {tries} = 0; real {level} = {self.rng.choice(['0', '{R}'])};")
            test = self.rng.choice(["", f"{level} < 0.413 && ", f"{level} < 0.413 && "])
            with self.nested(f"while ({test}{tries} < K)", Name(level, "R")):
                self.say(f"{tries} += 1; {level} {self.rng.choice(['=', '+='])} {self.value('R')};")
                self.scope.names.append(Name(tries, "X", "K"))
                self.statements(1, nesting)

    def assign(self) -> None:
        targets = [name for name in self.scope.names if name.writable]
        if not targets:
            return self.density() if self.adds else None
        name = self.rng.choice(targets)
        part, value = "", self.value(name.kind)
        if name.kind == "L" or (name.sizes and self.rng.random() < 0.75):
            part, value = self.rng.choice(_PARTS[name.kind]).split("|")
            value = self.value("R") if value == "{R}" else value
        operator = "=" if name.kind == "A" and not part else self.rng.choice(["=", "=", "+=", "-="])
        if name.kind == "I":
            value = f"{value} % 7"
        elif operator != "=" and self.rng.random() < 0.2:
            operator, value = self.rng.choice(["*=", "/="]), "(1 + {U})"
        elif self.depth > 2 and self.rng.random() < 0.7:
            value = f"tanh({value})"  # or a recurrence would overflow
        return self.say(f"{name.text}{part} {operator} {value};", name.sizes)

    def density(self) -> None:
        rng, roll = self.rng, self.rng.random()
        own = [name.text for name in self.scope.names if name.kind == "S"]
        if own and roll < 0.4:
            return self.say(f"{rng.choice(own)};")
        if roll > 0.98:
            return self.say('if (tanh({R}) > 0.9) reject("outside");')
        if roll > 0.87:
            return self.say(rng.choice(_TRUNCATED))
        if roll > 0.73:
            return self.say(rng.choice(["target += {R};", "target += {R};", "target += {Vk};"]))
        template = rng.choice(_DENSITIES)
        while "?" in template:
            template = template.replace("?", rng.choice(["{R}", "{R}", "{R}", "{Vk}", "{Vk}"]), 1)
        variate, family, arguments = template.split("|")
        if family.endswith("glm") and Name("x", "M", "NK") not in self.scope.names:
            return self.density()
        if rng.random() < 0.6:
            return self.say(f"{variate} ~ {family}({arguments});")
        suffix = "lpmf" if variate.startswith(("count", "flag", "{XK")) else "lpdf"
        return self.say(f"target += {family}_{suffix}({variate} | {arguments});")
