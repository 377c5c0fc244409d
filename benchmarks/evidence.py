"""Whether the evidence's stated errors are right, on models whose evidence is known."""

import argparse
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import stats
from threadpoolctl import threadpool_limits

import stanslr
from benchmarks.arguments import seeds
from benchmarks.report import as_table
from benchmarks.tables import number, share

_LARGE = 105  # dimensions, of every fourth model of each kind


class Known(NamedTuple):
    code: str
    data: dict[str, Any]
    log_evidence: float


def regression(rng: Generator, dim: int) -> Known:
    """With the conjugate prior, the data follow a multivariate t."""
    x = rng.normal(size=(dim + 8, dim - 1))
    y = rng.normal(x @ rng.normal(size=dim - 1))
    code = """data { int N, K; matrix[N, K] x; vector[N] y; }
    parameters { real<lower=0> v; vector[K] b; }
    model { v ~ inv_gamma(3, 2); b ~ normal(0, sqrt(v)); y ~ normal(x * b, sqrt(v)); }"""
    marginal = stats.multivariate_t(None, (np.eye(len(y)) + x @ x.T) * 2 / 3, df=6)
    return Known(code, {"N": len(y), "K": dim - 1, "x": x, "y": y}, float(marginal.logpdf(y)))


def counts(rng: Generator, dim: int) -> Known:
    y = rng.poisson(rng.gamma(1.5, 2, dim))
    code = """data { int J; array[J] int y; } parameters { vector<lower=0>[J] rate; }
    model { rate ~ gamma(1.5, 0.5); y ~ poisson(rate); }"""
    return Known(code, {"J": dim, "y": y}, float(stats.nbinom.logpmf(y, 1.5, 1 / 3).sum()))


def centred(rng: Generator, dim: int) -> Known:
    return _hierarchy(rng, dim, "a ~ normal(0, tau); y ~ normal(a, 1);")


def non_centred(rng: Generator, dim: int) -> Known:
    return _hierarchy(rng, dim, "a ~ std_normal(); y ~ normal(tau * a, 1);")


def _hierarchy(rng: Generator, dim: int, statements: str) -> Known:
    y, tau = rng.normal(0, np.hypot(1, rng.normal(0, 2)), dim - 1), np.arange(0.001, 16, 0.002)
    code = f"""data {{ int J; vector[J] y; }} parameters {{ real<lower=0> tau; vector[J] a; }}
    model {{ tau ~ normal(0, 2); {statements} }}"""
    logs = stats.norm.logpdf(y[:, None], 0, np.hypot(1, tau)).sum(axis=0)
    logs += stats.halfnorm.logpdf(tau, 0, 2) + np.log(0.002)
    return Known(code, {"J": dim - 1, "y": y}, float(np.logaddexp.reduce(logs)))


_KINDS = regression, counts, centred, non_centred


def error_of(seed: int) -> tuple[int, float]:
    """The dimension, and the error in stated standard errors, which is NaN if it was refused."""
    rng, (turn, kind) = np.random.default_rng(seed), divmod(seed, len(_KINDS))
    dim = int(rng.integers(2, 16)) if turn % 4 else _LARGE
    known = _KINDS[kind](rng, dim)
    try:
        found = stanslr.fit(known.code, known.data, seed=seed, progress=False).log_evidence()
    except stanslr.StanslrError:
        return dim, np.nan
    return dim, abs(found.value - known.log_evidence) / found.standard_error


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.evidence", description=__doc__)
    parser.add_argument("--seeds", type=seeds, default="1-160", help="one model each")
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        dims, errors = np.transpose([error_of(seed) for seed in parser.parse_args(argv).seeds])
    lines = []
    for label, own in (("2 to 15", errors[dims < _LARGE]), (_LARGE, errors[dims == _LARGE])):
        given = own[np.isfinite(own)]
        within = share(int((given <= 2).sum()), len(given))
        lines.append((label, len(own) - len(given), within, number(given.max(initial=0))))
    print(as_table(("dimensions", "refused", "within two errors", "the largest, in errors"), lines))


if __name__ == "__main__":
    main()
