"""Mass beside q in any direction, by importance sampling from a far wider distribution."""

from collections.abc import Iterator

import numpy as np

from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.evidence import REFINE, Evidence, grade

_MOST_COORDINATES = 6  # in more, so few points would seldom land anywhere that matters
_POINTS = 200
_WIDENED, _DEGREES = 2.5, 4  # of the multivariate t that proposes them
_COVERED_RATIO = 3.0  # of p to q, up to which q's own weights can see the mass
_MISSED_SHARE = (0.03, 0.12)


def check(evidence: Evidence) -> Iterator[Reason]:
    from scipy.special import gammaln

    target, sample, rng = evidence.target, evidence.sample, evidence.rng
    dim, points = target.dim, sample.watched_points
    if dim > _MOST_COORDINATES or not ((sample.variance > 0) & (sample.variance < 1e36)).all():
        return
    centre, sd = np.median(points, axis=0), np.sqrt(sample.variance)
    correlation = np.atleast_2d(np.corrcoef(points.T)) + 1e-10 * np.eye(dim)
    root = _WIDENED * sd[:, None] * np.linalg.cholesky(correlation)
    t = rng.standard_normal((_POINTS, dim)) / np.sqrt(rng.chisquare(_DEGREES, (_POINTS, 1)))
    half = (_DEGREES + dim) / 2
    log_proposal = gammaln(half) - gammaln(_DEGREES / 2) - dim / 2 * np.log(np.pi * _DEGREES)
    log_proposal -= half * np.log1p(np.square(t).sum(axis=1)) + np.log(root.diagonal()).sum()
    wide = centre + np.sqrt(_DEGREES) * t @ root.T

    accepted = 1 - sample.rejected_share - sample.stray_share
    level = np.median(evidence.log_ratios)
    p = np.exp(target.log_density(wide) - level - log_proposal) / accepted
    if not (notable := p > _MISSED_SHARE[0] / 10).any():
        return
    q = np.exp(evidence.solution.approximation.log_density(wide[notable]) - log_proposal[notable])
    missed = np.where(p[notable] > _COVERED_RATIO * q / accepted, p[notable], 0).clip(max=1e300)
    share = float(missed.sum() / (_POINTS + missed.sum()))
    if verdict := grade(share, _MISSED_SHARE):
        distance = missed @ np.abs(wide[notable] - centre) / sd
        names = evidence.coordinate_names([int(distance.argmax())])
        message = f"About {share:.0%} of the posterior lies beside the draws, along {names[0]}."
        yield Reason(verdict, names, f"{message} {REFINE}", check="near mass")
