"""What the trials show, in all and by family."""

from collections.abc import Sequence
from statistics import median

from benchmarks.chains import warns
from benchmarks.generated.trial import ONE_MODE, Trial
from benchmarks.report import as_table
from benchmarks.scoring import FAILED, NUTS_GRADE, SHORT
from benchmarks.tables import number, share

_LISTED = 60


def summary(trials: Sequence[Trial]) -> str:
    """The first three rows are the requirements."""
    single = [t for t in trials if t.main_mode >= ONE_MODE]
    good = [t for t in trials if t.verdict == "good"]
    misled = [t for t in trials if t.misleading_and_good]
    unwary = [t for t in misled if t.nuts_warns_or_is_right]
    missed = [t for t in single if not t.right_and_good]
    with_nuts = [t for t in trials if t.nuts]
    nuts_right = [t for t in trials if _nuts_is_right_and_silent(t)]

    def line(name: str, bad: Sequence[Trial], among: Sequence[Trial]) -> tuple[str, ...]:
        return name, share(len(bad), len(among)), "", "", listed_seeds(bad)

    lines = [
        (
            "misleading and good, where NUTS warns or is right",
            len(unwary),
            0,
            0,
            listed_seeds(unwary),
        ),
        (
            *("misleading and good, in all", share(len(misled), len(trials))),
            *("under 1%", 0, listed_seeds(misled)),
        ),
        (
            "right and good, where one mode holds 99% of the mass",
            *(share(len(single) - len(missed), len(single)), "90%", "99%", listed_seeds(missed)),
        ),
        line("short, of the good", [t for t in good if t.score.grade == SHORT], good),
        line("a 95% limit off, of the good", [t for t in good if (t.score.tail or 0) > 1], good),
        line("an error or no answer", [t for t in trials if t.score.grade == FAILED], trials),
    ]
    if len(with_nuts) == len(trials):
        lost = [t for t in nuts_right if t.score.grade != NUTS_GRADE]
        lines.append(line("not right, where NUTS is right and does not warn", lost, nuts_right))
    return as_table(("", "result", "required", "goal", "failing seeds"), lines)


def by_family(trials: Sequence[Trial]) -> str:
    lines = []
    for family in sorted({t.family for t in trials}):
        own = [t for t in trials if t.family == family]
        single = [t for t in own if t.main_mode >= ONE_MODE]
        ran = [t for t in own if t.nuts]
        lines.append(
            (
                *(f"`{family}`", len(own), sum(t.misleading_and_good for t in own)),
                share(sum(t.right_and_good for t in single), len(single)),
                number(median(t.evaluations for t in own)),
                number(sum(t.cpu for t in own)),
                share(sum(map(_nuts_is_right_and_silent, ran)), len(ran)),
            )
        )
    header = (
        *("family", "problems", "misleading and good", "right and good, of one mode"),
        *("median evaluations", "CPU s", "NUTS right, with no warning"),
    )
    return as_table(header, lines)


def as_line(trial: Trial) -> str:
    grade, shift, spread, worst, tail = trial.score
    parts = [
        f"{trial.seed:>5} {trial.family:<18} d={trial.dimension:<4} mode {trial.main_mode:.2f}",
        f"{trial.cpu:6.2f} s {trial.evaluations:>7}",
        f"{grade:<10} {shift:.2f}/{spread:.2f} tail {tail or 0:.1f} {worst}",
        trial.verdict,
    ]
    if trial.nuts:
        parts.append(f"(NUTS {trial.nuts.get('grade', 'ran')}{', warns' * warns(trial.nuts)})")
    if not trial.right_and_good:
        parts.append(trial.remark if grade == FAILED else trial.remark[:200])
    return "  ".join(filter(None, parts))


def _nuts_is_right_and_silent(trial: Trial) -> bool:
    return bool(trial.nuts and trial.nuts["grade"] == NUTS_GRADE and not warns(trial.nuts))


def listed_seeds(trials: Sequence[Trial]) -> str:
    return ",".join(str(t.seed) for t in trials[:_LISTED]) + ",..." * (len(trials) > _LISTED)
