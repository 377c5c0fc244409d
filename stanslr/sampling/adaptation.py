"""The step of chains that are warming up. It follows their moves, so their draws are not exact."""

import math

from stanslr.sampling.chains import QUARTER_TURN
from stanslr.sampling.hmc import Transition
from stanslr.sampling.sampler import FixedTuning

_AIM = 0.72  # of a trajectory's acceptance, in which a halved step counts half
_RATE = 0.3
_SHORTEST_STEP = 1e-4


class StepAdaptation:
    """Robbins and Monro's recursion in the log of the step, for one map."""

    most_work = 3.0  # one chain in a neck would hold up the rest, and the next map may mend it

    def __init__(self, step: float, most_steps: int) -> None:
        self.step, self.most_steps = step, most_steps
        self._logs = [math.log(step)]

    def observe(self, moved: Transition) -> None:
        excess = moved.acceptance * (1 + moved.unhalved_share) / 2 - _AIM
        step = self.step * math.exp(excess * _RATE / (1 + len(self._logs) / 8) ** 0.6)
        self.step = min(max(step, _SHORTEST_STEP), 1.2 * QUARTER_TURN)
        self._logs.append(math.log(self.step))

    def frozen(self) -> FixedTuning:
        """The later half is averaged, since the last moves are those of the slowest chains."""
        later = self._logs[len(self._logs) // 2 :]
        return FixedTuning(math.exp(sum(later) / len(later)), self.most_steps)
