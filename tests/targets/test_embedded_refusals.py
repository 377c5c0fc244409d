import re

import numpy as np
import pytest

from stanslr.errors import FitError, StanslrWarning

# No rewriting can supply this, for want of complex numbers.
LACKING = "get_real(fft([x, 1]')[1])"


def generated(load, body, functions=""):
    code = f"""functions {{ {functions} }} parameters {{ real x; }} model {{ x ~ std_normal(); }}
        generated quantities {{ {body} }}"""
    with pytest.warns(StanslrWarning, match='left out.*backend="compiled"') as caught:
        target = load(code.replace("LACKING", LACKING))
    values = target.constrain(np.array([[0.5]]), 1)[0]
    return dict(zip(target.column_names()[1:], values[1:], strict=True)), str(caught[0].message)


def test_one_call_costs_only_the_variables_that_depend_on_it(load):
    kept, warning = generated(
        load,
        """real before = 2 * x;
        vector[2] bad, good;
        for (n in 1:2) {
          real shared = n * x;
          bad[n] = shared + LACKING;
          good[n] = shared;
        }
        real<lower=0> total = sum(bad), other = 3;
        int steps = 0;
        for (n in 1:3) { if (total > n) break; steps += 1; }
        real chosen = 1;
        if (x < 0) chosen = 2; else if (bad[1] > 0) chosen = 3;
        real after = sum(good);""",
    )
    assert kept == {"before": 1, "good[1]": 0.5, "good[2]": 1, "other": 3, "after": 1.5}
    assert "left out: bad, total, steps, chosen." in warning
    assert "line 6: " in warning
    assert "get_real" in warning


def test_each_of_several_causes_is_named_and_locals_of_one_name_stay_apart(load):
    kept, warning = generated(
        load,
        """real a; real b;
        { real t = wrapped(x); a = t; }
        { real t = x; b = t; }
        tuple(real, real) pair = (x, x);
        complex z = x;
        real last = 0;
        while (last < 1) last += x;""",
        functions="real wrapped(real x) { return LACKING; }",
    )
    assert kept == {"b": 0.5, "last": 1}
    assert "left out: a, pair, z." in warning
    for cause in ("line 1: [^`]*get_real", "line 5: [^`]*tuple", "line 6: [^`]*complex"):
        assert re.search(cause, warning)


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        (f"target += {LACKING};", "line 5: .*get_real"),
        ("target += wrapped(x);", "line 1: .*get_real"),
        ("tuple(real, real) t = (x, x); target += t.1;", "line 5: unsupported tuple type"),
        ("int n = 0; while (n < x) { n += 1; target += sum(v[:n]); }", "line 5: .*`int n = 0; wh"),
    ],
)
def test_a_refusal_names_the_construct_and_its_line(load, statement, cause):
    code = f"""functions {{ real wrapped(real x) {{ return {LACKING}; }} }}
        parameters {{ real x; vector[9] v; }}
        model {{
          for (i in 1:2) {{ x ~ normal(i, 1);
            {statement}
            v ~ std_normal(); }}
        }}"""
    with pytest.raises(FitError, match=f'valid Stan.*{cause}.*backend="compiled"'):
        load(code)


def test_a_long_block_loses_no_more_than_a_short_one(load):
    lines = [f"real v{i} = {'LACKING' if i == 70 else i};" for i in range(100)]
    kept, _ = generated(load, "\n".join(lines))
    assert kept == {f"v{i}": i for i in range(100) if i != 70}
