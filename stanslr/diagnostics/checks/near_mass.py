"""Mass beside q in any direction, by importance sampling from a far wider distribution."""

from collections.abc import Iterator

import numpy as np

from stanslr._arrays import Floats
from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.evidence import REFINE, Evidence, grade
from stanslr.sampling.wide import WideStudent

_FIRST_POINTS, _MORE_POINTS = 200, 1300
_CLOSE_VARIANCE = 0.02  # of log p - log q; below it the first points are enough, if they find none
_COVERED_RATIO = 3.0  # of p to q, up to which q's own weights can see the mass
_MISSED_SHARE = (0.03, 0.12)
_NOTABLE = _MISSED_SHARE[0] / 10


def check(evidence: Evidence) -> Iterator[Reason]:
    if not (proposal := WideStudent.about(evidence.sample.watched_points)):
        return
    points, missed = _missed_mass(evidence, proposal, _FIRST_POINTS)
    unchecked = evidence.solution.chains is None and evidence.log_ratios.var() > _CLOSE_VARIANCE
    if unchecked or missed.mean() > _NOTABLE:  # chains have made such jumps already
        more = _missed_mass(evidence, proposal, _MORE_POINTS)
        points, missed = np.vstack([points, more[0]]), np.append(missed, more[1])
    share = float(missed.mean() / (1 + missed.mean()))
    if verdict := grade(share, _MISSED_SHARE):
        distance = missed @ np.abs(points - proposal.centre) / np.sqrt(evidence.sample.variance)
        names = evidence.coordinate_names([int(distance.argmax())])
        message = f"About {share:.0%} of the posterior lies beside the draws, along {names[0]}."
        yield Reason(verdict, names, f"{message} {REFINE}", check="near mass")


def _missed_mass(evidence: Evidence, proposal: WideStudent, count: int) -> tuple[Floats, Floats]:
    """Points, and their importance weights where q leaves them uncovered."""
    sample, points = evidence.sample, proposal.draw(count, evidence.rng)
    log_proposal = proposal.log_density(points)
    accepted = 1 - sample.rejected_share - sample.stray_share
    level = np.median(evidence.log_ratios)
    p = np.exp(evidence.target.log_density(points) - level - log_proposal) / accepted
    q = np.full(count, np.inf)
    if (notable := p > _NOTABLE).any():
        log_q = evidence.solution.approximation.log_density(points[notable])
        q[notable] = np.exp(log_q - log_proposal[notable])
    return points, np.where(p > _COVERED_RATIO * q / accepted, p, 0).clip(max=1e300)
