"""Calls that become a call of another of Stan's functions, whatever their overload."""

from stanslr.language.edits import Editor
from stanslr.language.supply.definitions import AS_VECTORS
from stanslr.language.syntax import Node


def _as_lower_tail(editor: Editor, call: Node) -> None:
    """stanli's interpreter reads only the first element of each argument of the upper tail."""
    editor.set(call.start, "student_t_lcdf")
    for negated in (call.children[0], call.children[2]):
        editor.wrap(negated, f"-{AS_VECTORS}(", ")")


def _with_predictor(editor: Editor, call: Node) -> None:
    """stanli's binomial regression overruns its memory if the coefficients are too few."""
    x, alpha, beta = call.children[-3:]
    editor.set(call.start, call.text.replace("_glm", ""))
    editor.wrap(x, "(", ") * (")
    # The arguments change places, so the intercept's text moves behind the coefficients.
    editor.wrap(beta, "", f") + ({editor.text(alpha)})")
    editor.remove(x.stop, beta.start)


RESPELLINGS = {"student_t_lccdf": _as_lower_tail, "binomial_logit_glm_lpmf": _with_predictor}
