"""Draws from about q, with the density at each: the evidence on q while no chain has been run."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from stanslr._arrays import Bools, Floats, Ints

_STRAY_BELOW = 15.0  # nats under the usual level of log p - log q, beyond its own spread


@dataclass(frozen=True)
class Weighted:
    """The proposal reaches further than q, so that it sees the mass which q lacks."""

    points: Floats
    log_p: Floats
    gradients: Floats
    log_q: Floats
    log_proposal: Floats
    steepness: Floats  # the squared gradient of log p - log q in q's noise, or zero if unknown

    @classmethod
    def joined(cls, parts: Sequence["Weighted"]) -> "Weighted":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.log_p)

    @cached_property
    def is_finite(self) -> Bools:
        return np.asarray(np.isfinite(self.log_p) & np.isfinite(self.log_q))

    @cached_property
    def log_ratios(self) -> Floats:
        return np.where(self.is_finite, self.log_p - self.log_q, -np.inf)

    @cached_property
    def is_accepted(self) -> Bools:
        """Neither rejected by the program, nor a stray where the posterior has no mass."""
        finite = self.log_ratios[self.is_finite]
        return self.log_ratios > (stray_floor(finite) if len(finite) else np.inf)

    @cached_property
    def _shares_of_q(self) -> Floats:
        shares = np.nan_to_num(np.exp(self.log_q - self.log_proposal), nan=1.0)
        return np.asarray(shares / shares.sum())

    @property
    def rejected_share(self) -> float:
        return float(self._shares_of_q @ ~self.is_finite)

    @property
    def stray_share(self) -> float:
        return float(self._shares_of_q @ (self.is_finite & ~self.is_accepted))

    def steep_share(self, steepness: float) -> float:
        """Of q's draws, those where it is so far off that weights could not tell what it lacks."""
        return float(self._shares_of_q @ (self.is_finite & ~(self.steepness <= steepness)))

    @cached_property
    def q_weights(self) -> Floats:
        """These make the points stand for the draws that q returns."""
        shares = self._shares_of_q * self.is_accepted
        return np.asarray(shares / (shares.sum() + 1e-300))

    @cached_property
    def p_weights(self) -> Floats:
        """And these for the posterior."""
        return self.tempered(1.0)

    def tempered(self, power: float) -> Floats:
        """Weights for q^(1 - power)·p^power."""
        logs = np.where(self.is_accepted, power * self.log_ratios + np.log(self.q_weights), -np.inf)
        return np.asarray(np.nan_to_num(np.exp(logs - np.logaddexp.reduce(logs))))

    @cached_property
    def _accepted_ratios(self) -> Floats:
        return np.where(self.is_accepted, self.log_ratios, 0)

    @property
    def elbo(self) -> float:
        """Replacing draws divides q's density by the share that is accepted."""
        accepted = self._shares_of_q @ self.is_accepted
        return float(self.q_weights @ self._accepted_ratios + np.log(accepted))

    @cached_property
    def misfit(self) -> float:
        """Var[log p - log q] under q. The lowest few are on a steep wall, and move no quantile."""
        if self.is_accepted.sum() < 2:
            return np.inf
        ratios = self._accepted_ratios
        order = np.argsort(ratios)
        ratios = ratios.clip(
            min=ratios[order[np.searchsorted(self.q_weights[order].cumsum(), 0.02)]]
        )
        return float(self.q_weights @ np.square(ratios - self.q_weights @ ratios))

    @property
    def log_evidence(self) -> float:
        logs = np.where(self.is_finite, self.log_p - self.log_proposal, -np.inf)
        return float(np.logaddexp.reduce(logs) - np.log(len(self)))


def stray_floor(log_ratios: Floats) -> float:
    low, middle, high = np.quantile(log_ratios, [0.25, 0.5, 0.75])
    return float(middle - _STRAY_BELOW - 10 * (high - low) - 1e-9 * abs(middle))


def systematic_choice(weights: Floats, n: int, rng: np.random.Generator) -> Ints:
    """Each index n·weight times, rounded up or down: unbiased, with the fewest repeats."""
    total = np.cumsum(weights)
    return np.searchsorted(total / total[-1], (np.arange(n) + rng.random()) / n, side="right")
