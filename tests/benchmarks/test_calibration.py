"""The calibration benchmark can fail, and ranks what it should."""

import numpy as np
import pytest

from benchmarks.calibration import SIMULATORS, calibrate, p_values, place


@pytest.mark.parametrize(
    ("shift", "width", "alarms"),
    [(0, 1, [False, False]), (0.4, 1, [True, False]), (0, 0.7, [False, True])],
)
def test_bias_and_a_wrong_width_are_detected(shift, width, alarms):
    rng = np.random.default_rng(1)
    places = [place(rng.normal(), rng.normal(shift, width, 100), rng) for _ in range(300)]
    assert [p < 2e-4 for p in p_values(places)] == alarms


def test_a_fit_ranks_every_watched_quantity():
    places, verdicts = calibrate(SIMULATORS["centred_means"], 2, seed=1, refine=None)
    assert list(places) == ["mu", "tau", "effect[1]", "sum(effect)"]
    assert verdicts.total() == 2
    assert all(len(values) == 2 and 0 < min(values) < max(values) < 1 for values in places.values())
