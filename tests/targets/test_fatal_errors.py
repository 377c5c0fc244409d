"""An error that stops Stan must stop a fit, and one that rejects a point must not."""

import numpy as np
import pytest

from stanslr.errors import InputError, StanslrWarning
from stanslr.targets.fatal import fatal_mend

PROGRAM = """parameters { real x; vector[3] v; matrix[3, 3] m; }
    %s {
      int i = 3 + (x > 1);
      real t = 0;
      %s
      t += 1;
      %s
    }"""
FATAL = [
    ("t += v[i];", "index"),
    ("t += m[1, i];", "index"),
    ("t += sum(v[{1, i}]);", "index"),
    ("{ vector[3] w = v; w[i] = x; t += sum(w); }", "index"),
    ("for (j in 1:i) t += v[j];", "index"),
    ("t += v[2 + sort_indices_asc([x, 1])[1]];", "index"),
    ("if (x > 1) t += normal_lpdf(v | m[1, 1:2], 1);", "same size"),
    ('if (x > 1) fatal_error("x is ", x, ", too far");', "x is 2, too far"),
]
NEAR, FAR = np.full((2, 1, 13), 0.25)
FAR[0, 0] = 2


@pytest.mark.parametrize(("statement", "cause"), FATAL)
@pytest.mark.parametrize("method", ["evaluate", "log_density"])
def test_a_fatal_error_in_the_density_names_its_line_and_point(load, method, statement, cause):
    target = load(PROGRAM % ("model", statement, "target += t;"))
    assert np.isfinite(target.log_density(NEAR)).all()
    with pytest.raises(InputError, match=f"stops Stan: .*line 5: .*{cause}.*met at x = 2, v.1. ="):
        getattr(target, method)(np.vstack([NEAR, FAR, NEAR]))


@pytest.mark.parametrize(("statement", "cause"), FATAL)
def test_so_does_one_in_generated_quantities(load, statement, cause):
    target = load(PROGRAM % ("generated quantities", statement, ""))
    assert np.isfinite(target.constrain(NEAR, 1)).all()
    with pytest.raises(InputError, match=f"generated quantities block: .*line 5: .*{cause}"):
        target.constrain(np.vstack([NEAR, FAR]), 1)


def test_a_fatal_error_is_found_among_rejections(load):
    target = load(PROGRAM % ("model", 'if (x < 0) reject("low"); t += v[i];', "target += t;"))
    with pytest.raises(InputError, match="index"):
        target.evaluate(np.vstack([-FAR, FAR, -FAR]))


@pytest.mark.parametrize(
    "statement",
    [
        'if (x > 1) reject("index ", i, " is out of range; sizes must match");',
        "t += normal_lpdf(v | 0, 1.5 - x);",
        "t += 1 %/% (i - 4);",
    ],
)
def test_a_rejection_only_rejects_whatever_it_says(load, statement):
    density = load(PROGRAM % ("model", statement, "target += t;")).log_density
    assert list(np.isfinite(density(np.vstack([NEAR, FAR])))) == [True, False]
    target = load(PROGRAM % ("generated quantities", statement, ""))
    with pytest.warns(StanslrWarning, match="failed on some draws"):
        assert np.isnan(target.constrain(FAR, 1)[0, -1])


@pytest.mark.parametrize(
    ("reason", "is_fatal"),
    [
        (
            "vector[uni] indexing: accessing element out of range. index 5 out of range; "
            "expecting index to be between 1 and 4 (a.stan, line 3)",
            True,
        ),
        ("add: Rows of m1 (3) and rows of m2 (2) must match in size (a.stan, line 3)", True),
        ("Found negative dimension size in variable declaration; variable=w", True),
        ("no [1,-2e-05] here (a.stan, line 1) (a.stan, line 7)", True),
        ("no way here (a.stan, line 2)", False),
        ("normal_lpdf: Scale parameter is -1, but must be positive! (a.stan, line 3)", False),
        ("Argument z = -1 is out of range (z < -exp(-1) = -3.6787944... <= 0)", False),
    ],
)
def test_compiled_stans_messages_are_told_apart(reason, is_fatal):
    code = 'model { fatal_error("no ", [1, 2], " here"); reject("no way here"); }'
    assert (fatal_mend(code, reason) is not None) == is_fatal
