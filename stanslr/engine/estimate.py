"""What is known of one mode at any moment, which is always enough for an answer."""

from dataclasses import dataclass

from stanslr._arrays import Floats
from stanslr.conditional.profile import Profiles
from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.mixing import check_mixing
from stanslr.engine.tails import Tails
from stanslr.levels.transport import Transport
from stanslr.sampling.chains import Draws
from stanslr.sampling.sampler import Sampler
from stanslr.sampling.weighted import Weighted

_ROUGH_MISFIT = 1.0  # a coordinate; the axes of a worse q say nothing of the tails


@dataclass(frozen=True, eq=False)
class Estimate:
    """The best q so far, and the evidence on it."""

    transport: Transport
    scale: Floats  # conditional standard deviations at the mode
    weighted: Weighted | None = None  # q's own draws
    reasons: tuple[Reason, ...] | None = None  # against q; None until it has been judged
    effective_draws: float | None = None  # what the evidence that cleared q is worth
    warming: Draws | None = None  # the warm-up's latest draws, which only show where chains go
    sampler: Sampler | None = None  # the frozen chains, with every draw that they have made
    profiles: Profiles | None = None  # that came with a first map which was computed

    @property
    def is_cleared(self) -> bool:
        return self.reasons == ()

    @property
    def is_roughly_right(self) -> bool:
        return bool(self.weighted and self.weighted.misfit < _ROUGH_MISFIT * len(self.scale))

    @property
    def has_answer(self) -> bool:
        """Whether q is cleared, or else its chains have mixed."""
        sampler = self.sampler if self.sampler and self.sampler.count else None
        return self.is_cleared or bool(sampler and not any(check_mixing(sampler.health)))

    @property
    def visited(self) -> Draws | None:
        return self.sampler.draws if self.sampler and self.sampler.count else self.warming

    def with_map(self, transport: Transport) -> "Estimate":
        """The evidence on the last q says nothing of this one."""
        return Estimate(transport, self.scale, warming=self.warming, sampler=self.sampler)


@dataclass(eq=False)
class Mode:
    """A limit can stop a stage at any evaluation, so each leaves its best here as it goes."""

    best: Estimate
    tails: Tails

    def keep(self, estimate: Estimate) -> Estimate:
        self.best = estimate
        return estimate
