"""One program fitted to many data sets, on local processes or on any executor."""

import os
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sized
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from typing import Any, Unpack, cast

import numpy as np
from tqdm import tqdm

from stanslr.api.fit import Fit
from stanslr.api.model import Backend, Model, loading_within, resolve_program
from stanslr.api.options import FitOptions, Inits, Request, check_choice, whole_number
from stanslr.api.pipeline import run_fit
from stanslr.api.scatter import available_cores, local_processes, scatter
from stanslr.errors import FitError, InputError, StanslrError, StanslrWarning
from stanslr.inputs.data import bind_data, read_data
from stanslr.inputs.program import Program
from stanslr.language.outline import read_outline
from stanslr.results.files import PathLike
from stanslr.targets.embedded import check_syntax
from stanslr.targets.load import BACKENDS

_WINDOW = 1024  # tasks handed to an executor whose size we were not told
_MOST_LISTED = 5


@dataclass(frozen=True, eq=False, repr=False)
class ManyFits:
    """What `fit_many` returns. Each data set is in `fits` or in `errors`, in the order given.

    The keys are those of the mapping of data sets, or else their positions.
    """

    fits: dict[Any, Fit]
    errors: dict[Any, StanslrError]
    seed: int  # given or chosen; each fit's own is its `seed`

    def __repr__(self) -> str:
        verdicts = Counter(fit.verdict for fit in self.fits.values())
        counts = [f"{count:,} {verdict}" for verdict, count in sorted(verdicts.items())]
        return f"<stanslr.ManyFits: {', '.join([*counts, f'{len(self.errors):,} failed'])}>"


@dataclass(frozen=True)
class _Task:
    """All that a worker needs, so that it reads no file of ours."""

    index: int
    program: Program
    data_json: str
    backend: Backend
    request: Request


def fit_many(
    model: Any,
    datasets: Iterable[Any] | Mapping[Any, Any],
    *,
    executor: Executor | None = None,
    workers: int | None = None,
    seed: int | None = None,
    draws: int = 1000,
    inits: Inits = None,
    backend: Backend = "auto",
    include_paths: Iterable[PathLike] = (),
    **options: Unpack[FitOptions],
) -> ManyFits:
    """Fit one Stan program to each data set, and warn once if any failed or is not good.

    Args:
        model: the path of a `.stan` file, a `CmdStanModel`, or a `Model`, whose data are not used.
        datasets: an iterable or a mapping of whatever `fit` takes as data. It is read as needed.
        executor: any `concurrent.futures` executor or a Dask `Client`, which is left running.
            Its workers need stanslr and no shared files. By default, local processes that end
            with the call.
        workers: the number of local processes, by default one a core; or the executor's size,
            which bounds how many data sets wait in memory.
        seed: each fit's seed follows from this and its position, whatever the scheduling.

    The other arguments are those of `fit`, and hold for every data set. Ctrl-C raises
    `KeyboardInterrupt`, whose attribute `many` holds the fits that had finished.
    """
    program = _program_of(model, include_paths)
    check_choice("backend", backend, BACKENDS)
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        executor = cast(Any, executor).get_executor()
    if not (executor is None or callable(getattr(executor, "submit", None))):
        raise InputError(f"executor must be a concurrent.futures executor, not {executor!r}.")
    if workers is not None:
        workers = whole_number("workers", workers, least=1)
    request = Request.parse(seed, draws=draws, inits=inits, **options)
    labelled, total = _labelled(datasets)
    keys: list[Hashable] = []
    results: dict[int, Fit | StanslrError] = {}

    with ExitStack() as stack:
        hidden = None if request.progress is None else not request.progress
        bar = stack.enter_context(tqdm(total=total, unit="fit", disable=hidden, leave=False))

        def tasks() -> Iterator[_Task]:
            outline = read_outline(program.code)
            try:
                for index, (key, data) in enumerate(labelled):
                    keys.append(key)
                    try:
                        data_json = bind_data(outline, read_data(data)).json
                    except StanslrError as error:
                        results[index] = error.with_traceback(None)
                        bar.update()
                        continue
                    own = replace(request, seed=_seed_of(request.seed, index), progress=False)
                    yield _Task(index, program, data_json, backend, own)
            except Exception as error:  # the caller's iterator; the fits so far are worth keeping
                results[len(keys)] = InputError(f"Reading the data sets stopped here: {error!r}")
                keys.append(len(keys))

        if executor is None:
            workers = min(workers or available_cores(), total or _WINDOW)
        submit = executor.submit if executor else stack.enter_context(local_processes(workers or 1))
        window = 2 * workers if workers else _WINDOW
        try:
            for task, result in stack.enter_context(
                closing(scatter(_fit, tasks(), submit, window))
            ):
                results[task.index] = result
                bar.update()
        except KeyboardInterrupt as interrupt:
            vars(interrupt)["many"] = so_far = _gathered(keys, results, request.seed)
            interrupt.add_note(f"Its attribute many holds the {len(so_far.fits):,} finished fits.")
            raise

    many = _gathered(keys, results, request.seed)
    _warn_of_trouble(many)
    return many


def _gathered(keys: list[Hashable], results: dict[int, Fit | StanslrError], seed: int) -> ManyFits:
    unfinished = FitError("An interrupt came before this data set had been fitted.")
    ordered = [(key, results.get(index, unfinished)) for index, key in enumerate(keys)]
    return ManyFits(
        {key: result for key, result in ordered if isinstance(result, Fit)},
        {key: result for key, result in ordered if not isinstance(result, Fit)},
        seed,
    )


def _fit(task: _Task) -> Fit | StanslrError:
    """On a worker. Each backend caches the program by its content, so it is built only once."""
    try:
        seed = task.request.seed
        # One core each, since the executor fills the machine.
        with loading_within(task.request.time_limit):
            model = Model(task.program, task.data_json, backend=task.backend, threads=1, seed=seed)
        return Fit(run_fit(model._posterior, task.request))
    except StanslrError as error:
        return error
    except Exception as error:
        return FitError(f"The fit stopped with {error!r}. Fit this data set alone to see where.")


def _program_of(model: Any, include_paths: Iterable[PathLike]) -> Program:
    if isinstance(model, Model):
        program = getattr(model._target, "program", None)
    else:
        program = resolve_program(model, include_paths)
    if not isinstance(program, Program):
        raise InputError(
            "fit_many sends a Stan program's source to its workers. Give the path of the .stan "
            f"file, not a {type(model).__name__} without one."
        )
    check_syntax(program)  # once here, not once for every data set
    return program


def _labelled(datasets: Any) -> tuple[Iterable[tuple[Any, Any]], int | None]:
    """Each data set with its key, and their number where it is known."""
    is_one = isinstance(datasets, str | os.PathLike) or hasattr(datasets, "columns")
    if isinstance(datasets, Mapping) and datasets:
        plain = (int, float, list, tuple, range, np.ndarray, np.generic)
        is_one = all(isinstance(value, plain) for value in datasets.values())
    if is_one or not isinstance(datasets, Iterable):
        raise InputError(
            "datasets must be a list, an iterator or a dict of data sets. "
            "For a single one, use stanslr.fit."
        )
    pairs = datasets.items() if isinstance(datasets, Mapping) else enumerate(datasets)
    return pairs, len(datasets) if isinstance(datasets, Sized) else None


def _seed_of(seed: int, index: int) -> int:
    return int(np.random.SeedSequence(seed, spawn_key=(index,)).generate_state(1)[0] >> 1)


def _warn_of_trouble(many: ManyFits) -> None:
    def listed(keys: list[Any]) -> str:
        more = ", ..." if len(keys) > _MOST_LISTED else ""
        return ", ".join(map(repr, keys[:_MOST_LISTED])) + more

    total, sentences = len(many.fits) + len(many.errors), []
    if doubted := [key for key, fit in many.fits.items() if fit.verdict != "good"]:
        sentences.append(
            f"{len(doubted):,} of {total:,} fits are not good ({listed(doubted)}); "
            "read their .reasons."
        )
    if failed := list(many.errors):
        sentences.append(
            f"{len(failed):,} of {total:,} data sets could not be fitted ({listed(failed)}); "
            f"see .errors. The first: {many.errors[failed[0]]}"
        )
    if sentences:
        warnings.warn(" ".join(sentences), StanslrWarning, stacklevel=3)
