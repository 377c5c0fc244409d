"""Several modes, which the search can find and no draw or chain can rule out."""

from collections.abc import Iterator

from stanslr.diagnostics.assessment import Reason, Verdict
from stanslr.diagnostics.checks.evidence import Evidence


def check(evidence: Evidence) -> Iterator[Reason]:
    for finding in evidence.solution.findings:
        verdict: Verdict = "unreliable"
        seen = "More modes were found than the draws cover."
        if finding.kind == "modes":
            verdict = "approximate"
            seen = f"The draws cover modes of weight {finding.detail}, and there may be others."
        apart = ", ".join(finding.parameters)
        message = (
            f"The posterior has several modes, which differ most in {apart}."
            f" {seen} If they are relabellings or sign changes, add an ordering or a bound."
        )
        yield Reason(verdict, finding.parameters, message, lasting=True, check="modes")
