"""The commands. Each returns its exit status."""

import os
import sys
import zipfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import stanslr
from stanslr.api.fit import Fit
from stanslr.api.model import Model, loading_within
from stanslr.api.options import Request
from stanslr.api.pipeline import run_fit
from stanslr.api.resources import working_on
from stanslr.cli.advice import WORDINGS
from stanslr.cli.arguments import REFINEMENTS
from stanslr.cli.density import serve_density
from stanslr.cli.verdict_file import comparison, write_verdict
from stanslr.errors import InputError
from stanslr.inputs.data import read_data
from stanslr.inputs.program import read_program
from stanslr.language import upgrade
from stanslr.results import stan_csv
from stanslr.results.extras import require
from stanslr.results.files import check_writable, make_folder, write_atomically
from stanslr.results.summary import warn_unless_good
from stanslr.targets.embedded import check_syntax

if TYPE_CHECKING:
    from stanslr.validation.validate import Validation

NOT_GOOD, NUTS_FAILED = 3, 4
_EXAMPLE = "hierarchical_normal"


def fit_command(arguments: Namespace) -> int:
    fit = _fit(arguments)
    _write_report(arguments, fit)
    _show(arguments, fit, fit)
    return _strict_status(arguments, fit)


def refine_command(arguments: Namespace) -> int:
    _check_outputs(arguments)
    earlier, limits = _saved(arguments), (arguments.max_evaluations, arguments.time_limit)
    with _keeping_the_unfinished(arguments):
        fit = earlier._refine(
            arguments.method, arguments.draws, arguments.seed, *limits, _progress(arguments)
        )
    _write_files(arguments, fit)
    _write_report(arguments, fit)
    _show(arguments, fit, fit)
    return _strict_status(arguments, fit)


def evidence_command(arguments: Namespace) -> int:
    _check_outputs(arguments)
    if _is_saved_fit(arguments.program):
        fit = _saved(arguments)
    else:
        request = Request.parse(arguments.seed, progress=_progress(arguments))
        fit = Fit(run_fit(_load(arguments, request.seed)._posterior, request))
    evidence = fit.log_evidence(
        draws=arguments.draws, seed=arguments.seed, as_written=arguments.as_written
    )
    _write_verdict(arguments, fit, log_evidence=evidence._asdict())
    if not arguments.quiet:
        print(f"log evidence {evidence.value:.4f}, standard error {evidence.standard_error:.2g}")
    return 0


def density_command(arguments: Namespace) -> int:
    record = _saved(arguments)._record
    with working_on(record.target):
        serve_density(record, Path(arguments.exchange))
    return 0


def structure_command(arguments: Namespace) -> int:
    print(_load(arguments).structure)
    return 0


def upgrade_command(arguments: Namespace) -> int:
    program = read_program(arguments.program, arguments.include_path)
    upgraded = upgrade(program.source, mark="_")
    check_syntax(program)
    sys.stdout.write(upgraded.code)
    for old, new in upgraded.renamed.items():
        note = f"{old} is now {new}. Use the new name in data, initial values and results."
        print(f"stanslr: {note}", file=sys.stderr)
    return 0


def validate_command(arguments: Namespace) -> int:
    for path in arguments.nuts or ():
        if not os.path.exists(path):
            raise InputError(f"--nuts {path}: there is no such file or folder.")
    if _is_saved_fit(arguments.program):
        _check_outputs(arguments)
        _write_files(arguments, fit := _saved(arguments))
    else:
        fit = _fit(arguments)
    nuts = arguments.nuts[0] if len(arguments.nuts or ()) == 1 else arguments.nuts
    validation = fit.validate(
        nuts,
        seed=arguments.seed,
        sampler=arguments.sampler,
        chains=arguments.chains,
        iter_warmup=arguments.iter_warmup,
        iter_sampling=arguments.iter_sampling,
        adapt_delta=arguments.adapt_delta,
    )
    _write_verdict(arguments, fit, validation=comparison(validation))
    _write_report(arguments, fit, validation)
    _show(arguments, fit, validation)
    if not validation.conclusive:
        return NUTS_FAILED
    return _strict_status(arguments, fit) if validation.passed else NOT_GOOD


def example_command(arguments: Namespace) -> int:
    package = Path(stanslr.__file__).parent
    # A wheel carries the example inside the package; a checkout has it beside the package.
    folder = (
        package / "example" if (package / "example").is_dir() else package.parent / "stan_models"
    )
    files = [folder / f"{_EXAMPLE}{suffix}" for suffix in (".stan", ".json")]
    if arguments.copy_to:
        files = [_copy(file, make_folder(arguments.copy_to)) for file in files]
    arguments.program, arguments.data, arguments.include_path = *files, []
    return fit_command(arguments)


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "fit": fit_command,
    "refine": refine_command,
    "evidence": evidence_command,
    "density": density_command,
    "structure": structure_command,
    "upgrade": upgrade_command,
    "validate": validate_command,
    "example": example_command,
}


def _load(arguments: Namespace, seed: int = 1) -> Model:
    return Model(
        arguments.program,
        arguments.data,
        backend=arguments.backend,
        threads=arguments.threads,
        include_paths=arguments.include_path,
        seed=seed,
    )


def _saved(arguments: Namespace) -> Fit:
    """With its model loaded on as many threads as were asked for."""
    if getattr(arguments, "data", None):
        raise InputError(f"{arguments.program} is a saved fit, which holds its data. Drop --data.")
    fit = stanslr.load(arguments.program)
    fit._record.origin.threads = arguments.threads
    return fit


def _progress(arguments: Namespace) -> bool | None:
    return arguments.progress or (False if arguments.quiet else None)


def _fit(arguments: Namespace) -> Fit:
    """Fit, and write the draws at once, so that a later failure cannot lose them."""
    _check_outputs(arguments)
    keep = arguments.keep and ",".join(arguments.keep).replace(",", " ").split()
    request = Request.parse(
        arguments.seed,
        draws=arguments.draws,
        inits=_inits(arguments.inits),
        keep=keep,
        structure=_name_or_contents(arguments.structure),
        optimizer=arguments.optimizer,
        estimator=arguments.estimator,
        precondition=arguments.precondition,
        max_iterations=arguments.max_iterations,
        max_evaluations=arguments.max_evaluations,
        time_limit=arguments.time_limit,
        progress=_progress(arguments),
        **({"refine": REFINEMENTS[arguments.refine]} if arguments.refine else {}),
    )
    with loading_within(request.time_limit):
        model = _load(arguments, request.seed)
    with _keeping_the_unfinished(arguments):
        fit = Fit(run_fit(model._posterior, request))
    _write_files(arguments, fit)
    return fit


@contextmanager
def _keeping_the_unfinished(arguments: Namespace) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interrupt:
        if unfinished := getattr(interrupt, "fit", None):  # a second Ctrl-C stops this too
            _write_files(arguments, unfinished)
            _write_report(arguments, unfinished)
            warn_unless_good(unfinished._record)
        raise


def _write_files(arguments: Namespace, fit: Fit) -> None:
    if arguments.output:
        stan_csv.write_table(fit._record, arguments.output)
    if arguments.output_dir:
        fit.save_output_files(arguments.output_dir)
    if arguments.save:
        fit.save(arguments.save)
    _write_verdict(arguments, fit)


def _write_verdict(arguments: Namespace, fit: Fit, **more: object) -> None:
    if arguments.verdict:
        write_verdict(arguments.verdict, fit, WORDINGS[arguments.advice], **more)


def _check_outputs(arguments: Namespace) -> None:
    """Find now what would otherwise fail, or destroy an input, after a long fit."""
    given = vars(arguments)  # not every command has every flag
    inputs = [given.get(name) for name in ("program", "data", "inits", "structure")]
    inputs += given.get("nuts") or []
    taken = {os.path.realpath(os.path.expanduser(path)) for path in inputs if path}
    for path in filter(None, map(given.get, ("output", "save", "report", "verdict"))):
        resolved = os.path.realpath(check_writable(path))
        if resolved in taken:
            raise InputError(f"{path} is also an input or another output. Choose another name.")
        taken.add(resolved)
    if given.get("output_dir"):
        check_writable(make_folder(arguments.output_dir) / "draws.csv")
    if given.get("report"):
        require("matplotlib")


def _write_report(arguments: Namespace, fit: Fit, validation: "Validation | None" = None) -> None:
    if arguments.report:
        fit.save_report(arguments.report, validation=validation)


def _show(arguments: Namespace, fit: Fit, result: object) -> None:
    """Print the result. A doubtful verdict also goes to stderr unless it is on the screen."""
    piped = arguments.output and os.path.realpath(arguments.output) == os.path.realpath(
        "/dev/stdout"
    )
    printed = not arguments.quiet and not piped
    if printed:
        print(WORDINGS[arguments.advice](str(result)), flush=True)
    if not (printed and result is fit and sys.stdout.isatty()):
        warn_unless_good(fit._record)


def _strict_status(arguments: Namespace, fit: Fit) -> int:
    return NOT_GOOD if arguments.strict and fit.verdict != "good" else 0


def _inits(text: str | None) -> Any:
    return stanslr.load(text) if text and _is_saved_fit(text) else _number_or_path(text)


def _is_saved_fit(text: str) -> bool:
    """A saved fit is a zip, as a `.npz` file is, so it is told by its manifest."""
    if not (os.path.isfile(path := os.path.expanduser(text)) and zipfile.is_zipfile(path)):
        return False
    with zipfile.ZipFile(path) as archive:
        return "fit.json" in archive.namelist()


def _number_or_path(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _name_or_contents(text: str | None) -> str | dict[str, Any] | None:
    if text is not None and (text.lower().endswith(".json") or text.startswith("{")):
        return read_data(text, "structure")
    return text


def _copy(file: Path, folder: Path) -> Path:
    copy, contents = folder / file.name, file.read_bytes()
    if copy.exists() and copy.read_bytes() != contents:
        raise InputError(f"{copy} already exists and differs. Choose another folder.")
    with write_atomically(copy) as output:
        output.write(contents)
    return copy
