"""Fits whose q is replaced by one that is wrong in a known way."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

import stanslr
from stanslr.approximation.base import Approximation
from stanslr.results.origin import Origin
from stanslr.sampling.sample import draw_sample


@dataclass
class Normals(Approximation):
    """A mixture of diagonal Gaussians, one row of `means` each."""

    kind = "normals"

    means: list
    scale: object
    weights: tuple = (1.0,)

    def draw(self, n, rng):
        centres = np.array(self.means, float)[rng.choice(len(self.weights), n, p=self.weights)]
        points = rng.normal(centres, self.scale)
        return points, self.log_density(points)

    def log_density(self, points):
        terms = [stats.norm.logpdf(points, mean, self.scale).sum(axis=1) for mean in self.means]
        return np.logaddexp.reduce(terms + np.log(self.weights)[:, None], axis=0)

    def components(self):
        pairs = zip(self.weights, self.means, strict=True)
        return tuple((weight, Normals([mean], self.scale)) for weight, mean in pairs)

    def state(self):
        raise NotImplementedError

    @classmethod
    def restore(cls, state, target):
        raise NotImplementedError


@pytest.fixture
def with_q():
    """The same fit with a Gaussian (mixture) q on the unconstrained scale, and these reasons."""

    def swap(fit, means, scale, weights=(1.0,), reasons=()):
        record, q = fit._record, Normals(np.atleast_2d(means).tolist(), scale, weights)
        assessment = replace(record.assessment, reasons=tuple(reasons))
        changed = replace(
            record,
            origin=Origin.live("swapped", record.origin.recipe, record.target, q),
            sample=draw_sample(record.target, q, 1000, np.random.default_rng(0), record.keep),
            assessment=assessment,
            variational_assessment=assessment,
        )
        return stanslr.Fit(changed)

    return swap


@pytest.fixture
def fit_code(stan_file):
    def fit(code, data=None, **options):
        return stanslr.Model(stan_file(code), data)._fit(seed=1, **options)

    return fit


@pytest.fixture
def gaussian(fit_code):
    """Independent a ~ N(1, 2) and b ~ N(0, 1), with one generated quantity."""
    return fit_code("""
        parameters { real a; real b; }
        model { a ~ normal(1, 2); b ~ std_normal(); }
        generated quantities { real total = a + b; }
    """)
