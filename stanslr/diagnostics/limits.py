"""Every threshold of the verdict. A pair gives where a fit turns approximate, then unreliable."""

import numpy as np

from stanslr.diagnostics.assessment import Verdict

# The errors of a quantity: its centre in sd, its log width, and the probit of the share of mass
# beyond either end of its 95% interval. The accuracy rule allows 0.25 and 0.20, and part of that
# must be left for the noise of the draws that are returned.
ERRORS = np.array([[0.2], [0.16], [0.28]])
MISLEADING = 2.4  # times those
STANDARD_ERRORS = 2.0  # that must fit between an error and its limit, for weights to clear q
GRADIENT_BOUND = 0.07  # sd, below which a bound from gradients clears one of many like quantities
# Var[log p - log q]. Past the first, a few weights decide and their standard errors are too small.
MISFIT = (1.0, 3.0)
LEAST_EFFECTIVE_SHARE = 0.3  # likewise
# Where log p - log q is this steep in q's noise, a point's weight misses most of the mass about it.
STEEP, STEEP_SHARE = 8.0, 0.03  # the squared gradient, and the share of q that may lie there
COVERED_RATIO, MISSED_SHARE = 5.0, (0.03, 0.12)  # of the mass, where p exceeds q by that ratio
# Against chains: the rate of false alarms, and the share of ERRORS that always passes. Where the
# chains' own draws stand ready, a false alarm costs little.
DRIFT, STRICT_DRIFT = (0.03, 1.0), (0.3, 0.7)
RISK = (0.15, 0.99)  # the expected number of coordinates that the chains' noise has spoiled in q
# A tail's mass is weighed beyond this share of the draws, and may exceed it by the first of these.
TAIL_EDGE, TAIL_SHARE = 0.005, (0.012, 0.12)
# A walk can overstate a tail, and chains that were put in it know better. Past the first of these
# they are put there again, and past the second they are doubted.
TAIL_SHARE_FOR_CHAINS = (0.025, 0.05)
REJECTED_SHARE = (0.8, 0.95)  # replacing such draws truncates q as the posterior is truncated
STRAY_SHARE = (0.02, 0.08)
MINOR_MODES = 0.01  # of the mass, which moves no end of a 95% interval by much

# For the chains' own draws. These are Stan's usual demands, with R-hat eased for short chains.
R_HAT = (1.02, 1.1)
LEAST_ESS = (400, 50)
TYPICAL_ESS = 700  # the worst of thousands of parameters is then within the accuracy rule
FAILED_SHARE = (0.005, 0.05)  # of trajectories; about as much of the mass may lie where they fail

MOST_NAMED = 5


def grade(value: float, limits: tuple[float, float]) -> Verdict | None:
    return None if value <= limits[0] else "approximate" if value <= limits[1] else "unreliable"
