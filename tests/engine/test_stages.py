"""What one stage may hand to the next: refits that are better, and draws from a frozen sampler."""

from dataclasses import replace

import pytest
from scipy import stats

from stanslr.engine import build, proposal
from stanslr.sampling.chains import Chains
from stanslr.sampling.sampler import FixedTuning

SKEWED = """parameters { real<lower=0> s; vector[8] x; }
    model { s ~ gamma(3, 3); x ~ gumbel(0, s); }"""


def spoil(monkeypatch, module, after):
    """Every refit from this one on proposes a map that is far off."""
    propose = proposal.propose

    def spoiled(context, estimate, batch):
        transport = propose(context, estimate, batch)
        is_due = len(context.trace) >= after
        return replace(transport, centre=transport.centre + 3) if is_due else transport

    monkeypatch.setattr(module, "propose", spoiled)


def test_a_stopped_fit_returns_its_best_q_and_not_its_last(fitted, monkeypatch):
    first = fitted(SKEWED, max_iterations=1)
    spoil(monkeypatch, build, after=2)
    second = fitted(SKEWED, max_iterations=2)
    assert len(second.trace) == 2
    assert second.elbo == pytest.approx(first.elbo, abs=0.1)


def test_a_refit_to_chains_that_is_worse_on_held_draws_is_dropped(fitted, monkeypatch):
    spoil(monkeypatch, proposal, after=0)
    code = "parameters { vector[3] x; } model { x ~ gumbel(0, 1); }"
    fit = fitted(code, refine="mcmc")
    assert "chains" in {step.phase for step in fit.trace}
    assert fit.elbo == pytest.approx(fitted(code).elbo, abs=0.5)
    assert fit.verdict == "good"


def test_every_draw_that_is_returned_came_from_one_frozen_map_and_step(fitted, monkeypatch):
    made, advance = {}, Chains.advance

    def watched(chains, iterations, tuning, rng):
        draws = advance(chains, iterations, tuning, rng)
        made.update(dict.fromkeys(draws.log_p.ravel().tolist(), (chains, tuning)))
        return draws

    monkeypatch.setattr(Chains, "advance", watched)
    fit = fitted(SKEWED, refine="mcmc")
    ((_, tuning),) = {made[log_p] for log_p in fit._record.sample.log_p.tolist()}
    assert isinstance(tuning, FixedTuning)
    assert len(set(made.values())) > 2
    assert stats.kstest(fit.stan_variable("s"), stats.gamma(3, scale=1 / 3).cdf).statistic < 0.08


@pytest.mark.parametrize("refine", [None, "auto"])
def test_a_fit_is_not_good_while_trajectories_fail(fitted, monkeypatch, refine):
    advance = Chains.advance

    def failing(*arguments):
        draws = advance(*arguments)
        draws.failures[:, 0] = 1
        return draws

    monkeypatch.setattr(Chains, "advance", failing)
    monkeypatch.setattr(build, "check_own_tails", lambda *_: None)  # so q is left unjudged
    fit = fitted(SKEWED, refine=refine, max_evaluations=15_000)
    assert any("diverged" in reason.message for reason in fit.reasons)
