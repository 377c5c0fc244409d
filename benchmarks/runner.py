"""Run each method on each case, and record a row as soon as it is known."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.case import Case, is_dear
from benchmarks.isolation import in_place, isolated
from benchmarks.measure import Job, peak_megabytes
from benchmarks.methods import METHODS, PEER_SAMPLERS
from benchmarks.references import Reference, find_reference, is_usable, make_reference
from benchmarks.rows import Row, append_rows, read_rows
from benchmarks.scoring import FAILED, NUTS_GRADE, score


@dataclass(frozen=True)
class Plan:
    """The command's options; `python -m benchmarks --help` describes them."""

    methods: Sequence[str]
    seeds: Sequence[int]
    rows: Path
    references: Sequence[Path]
    cache: Path
    quick: bool
    redo: bool
    unscored: bool
    cap: int
    reference_cap: int
    nuts_limit: float


def run_cases(cases: Sequence[Case], plan: Plan) -> None:
    earlier = read_rows(plan.rows)
    for case in cases:
        rows = {row.key: row for row in earlier if (row.suite, row.case) == (case.suite, case.name)}
        # The methods take turns, so that a drift in the machine's speed touches all alike.
        pending = [
            (name, seed)
            for seed in plan.seeds
            for name in plan.methods
            if seed == plan.seeds[0] or (METHODS[name].ours and not case.truth)
            if plan.redo or not _is_done(name, seed, rows.values())
        ]
        if plan.methods and not pending:
            continue
        reference = None if case.truth else _reference(case, plan)
        is_wanted = is_usable(reference) or case.truth or is_dear(case.suite)
        if not (is_wanted or plan.unscored):
            print(f"{case.name}: left out, with no usable reference", flush=True)
            continue
        for name, seed in pending:
            method = METHODS[name]
            # Where NUTS made no usable reference, another run of a sampler would tell nothing.
            if method.applies(case, list(rows.values())) and (
                is_wanted or name not in PEER_SAMPLERS
            ):
                row = _run(name, Job(case, seed, reference, plan.cache, plan.nuts_limit), plan)
                rows[row.key] = row


def _is_done(name: str, seed: int, rows: Iterable[Row]) -> bool:
    """A peer's one run serves for any seed."""
    return any(row.method == name and (row.seed == seed or not METHODS[name].ours) for row in rows)


def _reference(case: Case, plan: Plan) -> Reference | None:
    status, answer = in_place(find_reference, case, plan.references, plan.cache, cap=plan.cap)
    if status != "ok":  # one unreadable case should not end a long run
        print(f"{case.name}: {answer}", flush=True)
        return None
    found: Reference | None = answer
    failed_at = 0 if found is None else found.get("cap", float("inf"))
    if plan.reference_cap <= failed_at:
        return found
    print(f"{case.name}: making a reference with NUTS", flush=True)
    made = make_reference(case, plan.cache, plan.reference_cap)
    print(f"{case.name}: {made.get('checks') or made.get('error')}", flush=True)
    return made


def _run(method: str, job: Job, plan: Plan) -> Row:
    call = in_place if plan.quick else isolated
    status, answer = call(_measure, method, job, not plan.quick, cap=plan.cap)
    figures = answer if status == "ok" else {"status": status, "remark": answer}
    if status != "ok" and is_usable(job.reference):
        figures["grade"] = FAILED
    remark = figures.pop("remark", "")
    row = Row(job.case.suite, job.case.name, method, job.seed, **figures)
    append_rows(plan.rows, [row])
    print(_line(row, remark), flush=True)
    return row


def _measure(method: str, job: Job, own_process: bool) -> dict[str, Any]:
    outcome = METHODS[method].run(job)
    figures = outcome.figures
    if own_process and METHODS[method].ours:
        figures["megabytes"] = peak_megabytes()
    if outcome.draws is not None and job.reference and is_usable(job.reference):
        figures |= score(
            outcome.draws, outcome.columns, job.reference, outcome.independent
        )._asdict()
    return figures


def _line(row: Row, remark: str) -> str:
    parts = [f"{row.case:<44} {row.method:<8} seed {row.seed}"]
    if row.cpu is not None:
        parts.append(f"{row.cpu:8.2f} s {row.evaluations or '':>8}")
    if row.shift is not None:
        parts.append(f"{row.grade:<10} {row.shift:.2f}/{row.spread:.2f} {row.worst}")
    if (row.tail or 0) > 1:
        parts.append(f"a 95% limit is off, by {row.tail:.1f} times what is allowed")
    if row.furthest_truth is not None:
        parts.append(f"furthest truth {row.furthest_truth:.1f} sd")
    parts += [row.verdict, "" if row.status == "ok" else row.status]
    if (row.grade, row.verdict) != (NUTS_GRADE, "good"):
        parts.append(remark if row.status == "crash" else remark[:300])
    return "  ".join(filter(None, parts))
