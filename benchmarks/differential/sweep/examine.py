"""One signature on the embedded backend, as a user gets it, against CmdStan's answers."""

import math
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from unittest import mock

import numpy as np
from scipy import stats

from benchmarks.differential.sweep.cmdstan import DRAWS, Answer, CmdStan
from benchmarks.differential.sweep.places import Place, offset, places, program
from benchmarks.differential.sweep.signatures import Signature
from benchmarks.differential.sweep.trials import Trial, arguments, flat, is_plain, trials
from stanslr.errors import StanslrError
from stanslr.inputs.program import Program
from stanslr.targets.base import OutOfTimeError, until
from stanslr.targets.embedded import build
from stanslr.targets.fatal import fatal_mend
from stanslr.targets.load import load_target
from stanslr.targets.stan import StanTarget
from stanslr.targets.worker import CrashError

_SECONDS = 60  # for one program
_STOPPED = CrashError, OutOfTimeError
_RELATIVE, _ABSOLUTE = 1e-7, 1e-9
_LEVEL = 1e-6  # of the test that two samples have one distribution

AGREES, BOTH_FAIL, REFUSED = "agrees", "both fail", "refused"
LENIENT = "runs where Stan stops"
DIFFERS = "differs"


@dataclass(frozen=True)
class Outcome:
    shape: str  # of the trial, or "edge"
    place: str
    kind: str
    detail: str = ""
    error: float = 0.0  # the largest, relative to the size of the truth


def examine(signature: Signature, cmdstan: CmdStan, thorough: bool = True) -> list[Outcome]:
    """A crash or an endless loop is an outcome too."""
    work = []
    for trial in trials(signature):
        if not thorough and trial.shape != "ordinary":
            break
        trial = trial if thorough else Trial(trial.shape, trial.points[:1])
        answers = [cmdstan.answer(signature, values) for values in trial.points]
        if not answers[0].error.startswith("no answer"):
            work += [(trial, answers, place) for place in _places(signature, trial, thorough)]

    found: list[Outcome] = []
    # The table of what may run is made from these outcomes.
    with mock.patch.object(build, "_unchecked_calls", lambda _: frozenset()):
        for trial, answers, place in work:
            try:
                with until(time.monotonic() + _SECONDS):
                    found += _outcomes(signature, trial, answers, place)
            except _STOPPED as error:
                found.append(Outcome(trial.shape, str(place), DIFFERS, str(error), 1))
    return found


def _places(signature: Signature, trial: Trial, thorough: bool) -> list[Place]:
    """Which arguments are parameters is varied only for ordinary sizes of plain types."""
    listed = list(places(signature))
    first = list({(place.block, place.spelling): place for place in reversed(listed)}.values())
    if trial.shape == "ordinary" and signature.name.endswith("_rng"):
        return listed
    if trial.shape != "ordinary" or not thorough:
        return [p for p in first if p.block != "transformed data" and p.spelling != "tilde"]
    return listed if is_plain(signature) else first


def _outcomes(
    signature: Signature, trial: Trial, answers: list[Answer], place: Place
) -> Iterator[Outcome]:
    first = trial.points[0]
    shape = answers[0].shape if not answers[0].error else _likely_shape(signature, first)
    data = {f"x{i}": value for i, value in enumerate(first)}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*left out")
            code = program(signature, place, first, shape)
            target = load_target(Program.from_code(code), data, backend="embedded")
    except _STOPPED:
        raise
    except (StanslrError, UserWarning) as error:
        kind = BOTH_FAIL if answers[0].error else REFUSED
        yield Outcome(trial.shape, str(place), kind, str(error))
        return
    for values, answer in zip(trial.points, answers, strict=True):
        moved = [i for i, value in enumerate(values) if value is not first[i]]
        if not set(moved) <= set(place.varying) or answer.error.startswith("no answer"):
            continue
        if not answer.error and answer.shape != shape:  # the values set the size of the result
            continue
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                kind, detail, error = _compare(signature, target, place, values, answer)
        except _STOPPED:
            raise
        except StanslrError as raised:
            kind, detail, error = BOTH_FAIL if answer.error else REFUSED, str(raised), 0.0
        at = "".join(f"x{i} ends in {values[i].flat[-1]}: " for i in moved)
        yield Outcome("edge" if moved else trial.shape, str(place), kind, at + detail, error)


def _likely_shape(signature: Signature, values: list[np.ndarray]) -> list[int]:
    """Of a result that Stan does not give."""
    rank = signature.result.rank
    return next((list(value.shape) for value in values if value.ndim == rank), [1] * rank)


def _compare(
    signature: Signature, target: StanTarget, place: Place, values: list[np.ndarray], answer: Answer
) -> tuple[str, str, float]:
    types, sizes = signature.arguments, [value.shape for value in values]
    point = np.concatenate([[0.0], *(flat(types[i], values[i]) for i in place.varying)])
    point[1:] -= offset(signature)
    truth, is_output = np.array([answer.value]), place.block == "generated quantities"
    if is_output:
        points = np.tile(point, (DRAWS if answer.draws else 1, 1))
        found = target.constrain(points, 1)[:, -1]
    else:
        value, gradient = target.evaluate_one(point)
        found = np.array([value, *_along_support(signature, place, sizes, gradient[1:])])
        if not answer.error:
            slopes = np.array([g for i in place.varying for g in answer.gradients[i]])
            truth = np.append(truth, _along_support(signature, place, sizes, slopes))
    if answer.error:
        if not np.isfinite(found[0]):
            return BOTH_FAIL, "", 0.0
        return LENIENT if fatal_mend("", answer.error) else DIFFERS, f"Stan: {answer.error}", 1.0
    if answer.draws:
        one, two = (np.array([float(f"{x:.5e}") for x in xs]) for xs in (found, answer.draws))
        chance = stats.ks_2samp(one, two, method="asymp").pvalue
        return (AGREES, "", 0.0) if chance > _LEVEL else (DIFFERS, f"the draws, p {chance:.1g}", 1)
    if not is_output and not np.isfinite(np.hstack([answer.value, *answer.gradients])).all():
        if not np.isfinite(found[0]):
            return BOTH_FAIL, "", 0.0
        truth, found = truth[:1], found[:1]  # Stan has no gradient to compare
    if place.spelling == "tilde" and np.isfinite([found[0], truth[0]]).all():
        found[0] = truth[0]  # it drops constants
    if np.allclose(found, truth, _RELATIVE, _ABSOLUTE, equal_nan=True):
        return AGREES, "", 0.0
    with np.errstate(invalid="ignore"):
        error = np.nan_to_num(np.abs(found - truth).max() / np.abs(truth).max(), nan=1, posinf=1)
    worst = int(np.argmin(np.isclose(found, truth, _RELATIVE, _ABSOLUTE)))
    detail = f"{'gradient' if worst else 'value'} {found[worst]:.9g} for {truth[worst]:.9g}"
    if not is_output and not np.isfinite(found[0]):
        detail += f" ({target.last_rejection()})"
    return DIFFERS, detail, float(error)


def _along_support(
    signature: Signature, place: Place, sizes: list[tuple[int, ...]], gradient: np.ndarray
) -> np.ndarray:
    """An argument that must be symmetric, or have a fixed sum, can move only in some directions."""
    listed, parts, start = arguments(signature), [np.empty(0)], 0
    for i in place.varying:
        part = gradient[start : (start := start + math.prod(sizes[i]))]
        kind, leaf = listed[i].kind, listed[i].type.leaf
        if part.size and kind in ("covariance", "correlation") and leaf == "matrix":
            square = part.reshape(sizes[i])
            part = square + square.swapaxes(-1, -2)
        elif part.size and kind == "zero_sum" and leaf == "vector":
            part = np.diff(part.reshape(sizes[i]))
        parts.append(part.ravel())
    return np.concatenate(parts)
