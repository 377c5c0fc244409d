"""Gaussian sites: the prior's own form for a non-centred effect, such as a horseshoe's.

The likelihood sees a standard normal z only through β = s·z. With a site exp(bβ - hβ²/2),

    z | s ~ normal(s·b / (1 + h·s²), 1 / √(1 + h·s²))

which is the prior where s is small, and follows the ridge where it is large. Here s is a product of
powers of the global and local scales, and where there are local ones a slab may cap it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from stanslr._arrays import Bools, Floats

_STEPS, _FIRST_STEPS = 2, 7  # of Gauss-Newton
_MOST_POINTS = 160
_EXPONENT_SD = 1.0  # a priori; a scale has 1 or ½, and a noise scale -1
_SITE_SD = 0.5  # of h about its common value, relative to that
_OWN_EVIDENCE = 4.0  # squared standard errors, past which an h follows its own estimate
_LEAST_SIGNAL = 1e-7  # of h·s², where there are no data
_CAP_ABOVE = 3.0  # in log s, where the slab is first supposed to lie


class Signal(NamedTuple):
    """What the sites computed at some points, kept for the pull-back."""

    logs: Floats  # of the conditional sd, and of the factor on b
    shrinkage: Floats  # h·s² / (1 + h·s²)
    uncapped: Floats | None  # ∂ log s / ∂ its value without the slab


@dataclass(frozen=True)
class Sites:
    """Its numbers are in the program's units, so they outlast a change of standardisation."""

    log_root: Floats  # log √h, (coordinates, 1)
    exponents: Floats  # (uncapped or cap; 1, then each global)
    local_exponents: Floats  # (local scales, 1, 1)
    is_scale: Bools  # by global; the others have no exponent
    global_units: Floats  # (centre or width, globals, 1)
    local_units: Floats  # (centre or width, local scales, coordinates, 1)

    @classmethod
    def first(cls, size: int, is_scale: Bools, n_locals: int) -> Self:
        n_globals = len(is_scale)
        units = np.zeros((2, n_globals, 1)), np.zeros((2, n_locals, size, 1))
        exponents = np.zeros((1 + bool(n_locals), 1 + n_globals)), np.ones((n_locals, 1, 1))
        return cls(np.full((size, 1), -np.inf), *exponents, is_scale, *units)

    @property
    def is_fitted(self) -> bool:
        return bool(np.isfinite(self.log_root[0, 0]))

    def at(self, globals_: Floats, members: Floats) -> Signal:
        """From standardised values, of which the local scales are the first members."""
        log_scale, uncapped = self._log_scale(*self._raw(globals_, members))
        t = log_scale + self.log_root
        logs = np.empty((2, *t.shape))
        np.multiply(_softplus(2 * t), -0.5, out=logs[0])
        np.add(t, 2 * logs[0], out=logs[1])
        return Signal(logs, np.exp(t + logs[1]), uncapped)

    def pull_back(self, at: Signal, by_logs: Floats) -> tuple[Floats, Floats]:
        """From the gradient in the logs to those in the globals and in the local scales."""
        by_t = by_logs[1] - at.shrinkage * (by_logs[0] + 2 * by_logs[1])
        direct = by_t if at.uncapped is None else by_t * at.uncapped
        sums = [direct.sum(axis=0), (by_t - direct).sum(axis=0)][: len(self.exponents)]
        by_globals = self.exponents[:, 1:].T @ np.array(sums) * self.global_units[1]
        return by_globals, direct * self.local_exponents * self.local_units[1]

    def refitted(
        self, globals_: Floats, members: Floats, shared: Floats, z: Floats, slope: Floats
    ) -> "Sites":
        """(slope + z) / s is b - h·s·z plus noise, where b is linear in the `shared` features.

        The size of slope + z tells s even where s is too small to shape z.
        """
        some = slice(None, None, -(-z.shape[1] // _MOST_POINTS))
        pool, local = self._raw(globals_[:, some], members[..., some])
        basis = np.linalg.qr(shared[:, some].T)[0]
        z, pull, sites = z[:, some], slope[:, some] + z[:, some], self
        if not self.is_fitted and len(local):
            uncapped = (self.local_exponents * local).sum(axis=0)
            exponents = self.exponents.copy()
            exponents[1, 0] = np.median(uncapped) + _CAP_ABOVE + uncapped.std()
            sites = replace(self, exponents=exponents)
        for steps_left in reversed(range(1 + (_STEPS if self.is_fitted else _FIRST_STEPS))):
            log_scale, share = sites._log_scale(pool, local)
            response, effect = pull * np.exp(-log_scale), z * np.exp(log_scale)
            h, residual = _precisions(*(v - v @ basis @ basis.T for v in (response, effect)))
            least = _LEAST_SIGNAL / np.exp(2 * log_scale.mean(axis=1, keepdims=True))
            sites = replace(sites, log_root=np.log(np.maximum(h, least)) / 2)
            if steps_left:
                sites = sites._stepped(pool, local, share, h * effect - response, residual, basis)
        return sites if np.isfinite(sites.log_root.sum() + sites.exponents.sum()) else self

    def _stepped(
        self,
        pool: Floats,
        local: Floats,
        share: Floats | None,
        rate: Floats,
        residual: Floats,
        basis: Floats,
    ) -> "Sites":
        """`rate` is the residual's derivative in log s."""
        centre = pool[1:].mean(axis=1, keepdims=True)
        pool = np.vstack([pool[:1], np.where(self.is_scale[:, None], pool[1:], centre)])
        centred, direct = pool[1:, None] - centre[:, None], np.ones_like(rate) if share is None else share
        columns = [direct * centred, direct * local]
        if share is not None:
            columns += [(1 - share)[None], (1 - share) * centred]
        slopes = np.concatenate(columns)
        noise = np.square(residual).mean(axis=1, keepdims=True)
        noise = np.sqrt(noise + 1e-8 * np.square(rate).mean(axis=1, keepdims=True) + 1e-200)
        rate, residual = rate / noise, residual / noise
        # Each h takes up its coordinate's mean change.
        weights = np.square(rate - rate @ basis @ basis.T) + 1
        weights /= weights.sum(axis=1, keepdims=True)
        slopes -= np.einsum("kcp,cp->kc", slopes, weights)[:, :, None]
        design = rate * slopes
        design, slopes = (v.reshape(len(v), -1) for v in (design - design @ basis @ basis.T, slopes))
        now = np.concatenate([self.exponents[0, 1:], self.local_exponents.ravel(), *self.exponents[1:]])
        prior = np.full(len(now), _EXPONENT_SD**-2)
        prior[len(centre) + len(local) : len(centre) + len(local) + 1] = 1e-6
        information = design @ design.T + slopes @ slopes.T + np.diag(prior)
        step = -np.linalg.solve(information, design @ residual.ravel() + slopes.sum(axis=1) + prior * now)
        step /= max(np.abs(step).max(), 1)
        by_globals, by_locals, by_cap = np.split(step, np.cumsum([len(centre), len(local)]))
        steps = np.array([np.append(0, by_globals), by_cap][: len(self.exponents)])
        steps[:, 0] -= steps[:, 1:] @ centre[:, 0]
        local_exponents = self.local_exponents + by_locals[:, None, None]
        return replace(self, exponents=self.exponents + steps, local_exponents=local_exponents)

    def _raw(self, globals_: Floats, members: Floats) -> tuple[Floats, Floats]:
        pool = np.ones((1 + len(globals_), globals_.shape[1]))
        pool[1:] = self.global_units[0] + self.global_units[1] * globals_
        return pool, self.local_units[0] + self.local_units[1] * members[: len(self.local_exponents)]

    def _log_scale(self, pool: Floats, local: Floats) -> tuple[Floats, Floats | None]:
        common = self.exponents @ pool
        if not len(local):
            return common, None
        uncapped = common[0] + (self.local_exponents * local).sum(axis=0)
        lowered = _softplus(2 * (uncapped - common[1]))
        return uncapped - lowered / 2, np.exp(-lowered)


def _precisions(response: Floats, effect: Floats) -> tuple[Floats, Floats]:
    """Each h, shrunk toward a common one as far as it is uncertain, and the residuals."""
    size = np.square(effect).sum(axis=1, keepdims=True) + 1e-200
    own = -(response * effect).sum(axis=1, keepdims=True) / size
    variance = np.square(response + own * effect).mean(axis=1, keepdims=True) / size + 1e-200
    common = abs(float(np.median(own)))
    for _ in range(3):
        common = abs(float(np.average(own, weights=1 / (variance + (_SITE_SD * common) ** 2))))
    pooled = variance / (variance + (_SITE_SD * common) ** 2)
    h = own + (common - own) * np.minimum(pooled, _OWN_EVIDENCE * variance / (own - common) ** 2)
    return h, response + h * effect


def _softplus(x: Floats) -> Floats:
    return np.asarray(np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))))
