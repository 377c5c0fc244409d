"""From the outcomes of the signatures that were run, the state of every signature."""

import re
from collections.abc import Iterable, Mapping

from benchmarks.differential.sweep.examine import AGREES, DIFFERS, LENIENT, Outcome
from benchmarks.differential.sweep.signatures import Signature
from stanslr.language.supply.functions import is_supplied
from stanslr.targets.embedded.checked import abbreviated

REWRITTEN, REFUSED = "rewritten", "refused"
# stanli runs these outside their domains, which only the plainer signatures are tried for.
_ONLY_REWRITTEN = re.compile("offset_multiplier_(un)?constrain|lower_upper_bound_constrain")

# Differences that are understood: the functions or signatures, the outcomes by their shape and
# detail, the largest relative error, and the reason.
EXPLAINED = (
    (r"\w+", r"^(empty \w|unequal): Stan: ", 1, LENIENT),
    ("lower_bound_unconstrain", "^unequal", 1, "Stan reads past the end of the bound"),
    (r"(integrate_)?ode\w*|dae\w*", "", 1e-5, "agrees within the solver's tolerance"),
    ("(std_)?normal_lccdf", "", 1e-4, "agrees within the normal tail's approximation"),
    ("hypergeometric_rng", "the draws", 1, "Stan's draws do not follow its own mass function"),
    (r"loglogistic_rng\(.*int\)", "the draws", 1, "Stan divides by an integer shape as an integer"),
    ("binomial_logit_glm_lpmf", "^empty N: .* for 0$", 1, "Stan gives zero without predictors"),
    ("gamma_q", "(?s)is not converging", 1, "Stan has no gradient at zero"),
    ("inc_beta", "^edge: x[01] ends in 0.0: value nan", 1, "rejects a shape of zero"),
    ("offset_multiplier_jacobian", "^empty N: value -inf", 1, "rejects every point when empty"),
)


def explanation(signature: Signature, outcome: Outcome) -> str | None:
    for names, text, largest, reason in EXPLAINED if outcome.kind == DIFFERS else ():
        is_named = any(re.fullmatch(names, name) for name in (signature.name, str(signature)))
        is_alike = re.search(text, f"{outcome.shape}: {outcome.detail}")
        if is_named and is_alike and outcome.error <= largest:
            return reason
    return None


def faults(signature: Signature, outcomes: Iterable[Outcome]) -> list[Outcome]:
    return [o for o in outcomes if o.kind == DIFFERS and not explanation(signature, o)]


def allowed(
    signatures: Iterable[Signature], outcomes: Mapping[Signature, list[Outcome]]
) -> list[Signature]:
    """A signature that was not run follows its group's sample, unless any of that differs."""
    own, vouching, spoiled = {}, set(), set()
    for signature, found in outcomes.items():
        ran = any(o.shape == "ordinary" and o.kind in (AGREES, DIFFERS) for o in found)
        if faults(signature, found):
            spoiled.add(signature.group)
        elif ran:
            vouching.add(signature.group)
        if found:  # else CmdStan had no answer
            own[_form(signature)] = ran and not faults(signature, found)
    sound = vouching - spoiled
    return [
        s
        for s in signatures
        if own.get(_form(s), s.group in sound)
        if not _ONLY_REWRITTEN.fullmatch(s.name) or state(s, True) == REWRITTEN
    ]


def state(signature: Signature, may_run: bool) -> str:
    if not may_run:
        return REFUSED
    return REWRITTEN if is_supplied(signature.name, list(map(str, signature.arguments))) else AGREES


def _form(signature: Signature) -> tuple[str, ...]:
    return signature.name, *(abbreviated(str(kind)) for kind in signature.arguments)
