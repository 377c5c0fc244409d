"""A paragraph for a methods section, filled in from a fit, and what it cites."""

import numpy as np

from stanslr.results.precision import diagnose, effective_draws
from stanslr.results.record import Record
from stanslr.results.selection import parameter_runs
from stanslr.results.variables import Layout

_SOFTWARE = (
    "The stanslr developers. stanslr: variational inference for unmodified Stan programs. "
    "Version {version}."
)
_METHOD = (
    "Salimans, T. Implementing and Automating Fixed-Form Variational Posterior Approximation "
    "through Stochastic Linear Regression."
)
_MOST_COLUMNS = 2000  # at a time


def methods_text(record: Record, layout: Layout, version: str) -> str:
    verdict = record.assessment.verdict
    sentences = [
        f"We fitted the model with stanslr {version} (seed {record.seed}), which fits a "
        "variational approximation to the posterior by stochastic linear regression (Salimans).",
        *_draws(record, layout),
        f"The software's checks rated the fit {verdict}{'.' if verdict == 'good' else ':'}",
        *(reason.message for reason in record.assessment.reasons),
    ]
    return "\n\n".join([" ".join(sentences), _SOFTWARE.format(version=version), _METHOD])


def _draws(record: Record, layout: Layout) -> list[str]:
    sample = record.sample
    opening = f"Results are based on {len(sample.values):,}"
    if record.method == "importance resampling":
        return [
            f"{opening} draws from it, corrected by importance resampling.",
            record.method_detail,
        ]
    if record.method == "variational":
        size = effective_draws(record)
        checked = (
            "It was checked against the exact posterior density; counting the Monte Carlo error "
            f"of that check, the effective sample size was {size or 0:,.0f}."
        )
        return [f"{opening} independent draws from that approximation.", *[checked] * bool(size)]
    sampler = (
        "Hamiltonian Monte Carlo on the exact posterior, reparameterized by that approximation"
    )
    if (rows := sample.by_chain) is None or sample.divergent is None:
        return [f"{opening} draws of {sampler}."]
    columns = np.concatenate([np.arange(r.start, r.stop) for r in parameter_runs(record, layout)])
    pieces = np.array_split(columns, len(columns) // _MOST_COLUMNS + 1)
    _, bulk, tail, r_hat = np.vstack([diagnose(record, sample.values[:, c]) for c in pieces]).T
    return [
        f"{opening} draws from {len(rows)} chains of {sampler}.",
        f"Over the parameters' draws, R-hat was at most {np.fmax.reduce(r_hat):.3f}, and the bulk "
        f"and tail effective sample sizes were at least {np.fmin.reduce(bulk):,.0f} and "
        f"{np.fmin.reduce(tail):,.0f}; {sample.divergent.sum() or 'none'} of the draws came with "
        "a divergent transition.",
    ]
