"""Statements that the embedded backend refuses or runs wrongly as written."""

import numpy as np
import pytest

from stanslr.errors import InputError

# stanc counts statements by their depth, and inlines nothing in a program that has this.
LARGE = "real large(int n) {" + "if (n) " * 90 + "{" + "print(n);" * 300 + "} return 0; }"
POINTS = np.array([[0.5, 2.0], [-0.25, 3.0]])
ADD = "real add_lp(real x) { target += x; return 2 * x; }"
POSITIVE = 'void check(real x) { if (x < 0) reject("negative"); } void check(vector x) { }'

# functions, transformed parameters, model, and the log density
CASES = {
    "void function": ("void f_lp(real x) { target += 3 * x; }", "", "f_lp(a);", lambda a, b: 3 * a),
    "early return": (
        "void f_lp(real x, real y) { if (x > 0) { target += x; return; } target += y; }",
        "",
        "f_lp(a, b);",
        lambda a, b: a if a > 0 else b,
    ),
    "recursion": (
        "void f_lp(int n, real x); "
        "void f_lp(int n, real x) { if (n > 0) { target += x; f_lp(n - 1, x); } }",
        "",
        "f_lp(3, a);",
        lambda a, b: 3 * a,
    ),
    "void function in a branch": (
        "void f_lp(real x) { target += x; }",
        "if (a > 0) f_lp(b); else f_lp(a);",
        "if (a < 0) f_lp(b);",
        lambda a, b: b if a > 0 else a + b,
    ),
    "_lp value in a branch": (
        ADD,
        "real y = 0; if (a > 0) y = add_lp(b);",
        "real z = 0; if (a > 0) z = add_lp(a); target += y + z;",
        lambda a, b: 3 * (a + b) * (a > 0),
    ),
    "a check in the model": (POSITIVE, "", "check(a);", lambda a, b: 0 if a > 0 else -np.inf),
    "a check in a transform": (POSITIVE, "check(a);", "", lambda a, b: 0 if a > 0 else -np.inf),
    "return from a while loop": (
        "real f(real x) { int i = 0; while (i < 4) { i += 1; if (i == 2) return i * x; } "
        "return 7 * x; }",
        "",
        "target += f(a);",
        lambda a, b: 2 * a,
    ),
    "an integer bound": (
        "real f_lpdf(real y, real m) { return y * m; } real f_lcdf(real y, real m) { return 0; } "
        "real f_lccdf(real y, real m) { return y * m / 7; }",
        "",
        "a ~ f(b) T[-5, ];",
        lambda a, b: a * b + 5 * b / 7,
    ),
    "locals of one name": (
        "",
        "",
        "{ real e = a * b; target += e; } "
        "if (a > 0) { real e = a; target += e; } else { real e = 1; target += e; } "
        "for (e in 1:2) target += e * b;",
        lambda a, b: a * b + (a if a > 0 else 1) + 3 * b,
    ),
    "jacobian": ("", "jacobian += a * b;", "", lambda a, b: a * b),
    "jacobian of containers": (
        "",
        "jacobian += [a, b]; jacobian += {[a, a]', [b, 1]'};",
        "",
        lambda a, b: 3 * a + 2 * b + 1,
    ),
    "jacobian past the range of exp": ("", "jacobian += 1e4 * a;", "", lambda a, b: 1e4 * a),
    "jacobian in branches": (
        "",
        "jacobian += a; if (a > 0) jacobian += b; else jacobian += 1;",
        "",
        lambda a, b: a + (b if a > 0 else 1),
    ),
    "jacobian in a function": (
        "real f_jacobian(real x) { jacobian += square(x); return lower_bound_jacobian(x, 0); }",
        "real y = f_jacobian(a);",
        "target += -y;",
        lambda a, b: a**2 + a - np.exp(a),
    ),
}


@pytest.mark.parametrize("size", ["small", "large"])
@pytest.mark.parametrize("case", CASES)
def test_the_density_and_gradient_are_stans(load, case, size):
    functions, transform, model, density = CASES[case]
    target = load(
        f"""functions {{ {functions} {LARGE * (size == "large")} }}
            parameters {{ real a; real b; }}
            transformed parameters {{ {transform} }}
            model {{ {model} }}"""
    )
    for point, value, gradient in zip(POINTS, *target.evaluate(POINTS), strict=True):
        assert value == pytest.approx(density(*point))
        if np.isfinite(value):
            rises = [density(*point + h) - density(*point - h) for h in 1e-6 * np.eye(2)]
            np.testing.assert_allclose(gradient, np.array(rises) / 2e-6, rtol=1e-6, atol=1e-8)


def test_a_drawn_argument_is_drawn_once(load):
    target = load(
        """functions { real total(vector x) { real first = x[1]; return first + x[2]; } }
           parameters { real a; }
           generated quantities { real y = total(dirichlet_rng([1, a]')); }"""
    )
    np.testing.assert_allclose(target.constrain(np.ones((20, 1)), 1, ["y"]), 1)


def test_a_rejection_sampler_returns_from_its_loop(load):
    target = load(
        """functions {
             real above_rng(real m) {
               while (1) { real x = normal_rng(m, 1); if (x > 2) return x; }
               return 0;
             }
           }
           parameters { real a; }
           generated quantities { real y = above_rng(a); }"""
    )
    assert target.constrain(np.ones((20, 1)), 1, ["y"]).min() > 2


def test_a_renamed_local_is_not_an_output_or_part_of_a_message(load):
    code = """parameters { real a; }
              model { { vector[2] e = [a, 1]'; target += e; } }
              generated quantities { { real e = 1; } real e = 2 * a; }"""
    assert load(code).column_names() == ("a", "e")
    with pytest.raises(InputError, match=r"mismatch for e\b"):
        load(code.replace("[a, 1]", "[a, 1, 2]"))
