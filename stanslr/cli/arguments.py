"""The command line's grammar. It imports nothing heavy, so `--help` is quick."""

import argparse
import os
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from stanslr import __version__
from stanslr.cli.advice import WORDINGS

_EXIT_CODES = """exit status:
  0 done   1 error   2 wrong usage   130 interrupted
  3 the verdict is not good (with --strict), or the fit differs from NUTS (validate)
  4 NUTS itself diverged or did not mix, so there is no answer (validate)"""

# The words of --refine, and the value of refine= for each.
REFINEMENTS: dict[str, str | bool] = {
    "auto": "auto",
    "importance": "importance",
    "mcmc": "mcmc",
    "true": True,
    "false": False,
    "none": False,
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}\nSee '{self.prog} --help' for usage.\n")


def with_bare_refine_spelled_out(words: Sequence[str]) -> list[str]:
    """In `fit --refine model.stan`, argparse would take the program for the flag's value."""
    return [
        "--refine=auto" if word == "--refine" and _is_path(following) else word
        for word, following in zip(words, [*words[1:], ""], strict=True)
    ]


def _is_path(word: str) -> bool:
    return word.lower() not in REFINEMENTS and (not word.isalpha() or os.path.exists(word))


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="stanslr",
        description="Fit unmodified Stan programs by variational inference.",
        epilog=_EXIT_CODES,
    )
    parser.add_argument("--version", action="version", version=f"stanslr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, epilog=_EXIT_CODES)

    fit = command("fit", "fit a program, and print a summary and a verdict")
    refine = command("refine", "finish a saved fit that was stopped, or correct its draws")
    evidence = command("evidence", "print the log marginal likelihood of a program or a saved fit")
    structure = command("structure", "print the blocks, parents and sparsity found in a program")
    validate = command("validate", "compare a program's fit, or a saved fit, with NUTS")
    example = command("example", "fit the bundled hierarchical model")
    _add_program(command("upgrade", "print a program with its old syntax rewritten"))
    density = command("density", "evaluate a saved fit's model for the R package; not for users")
    for subparser in (fit, structure, validate, evidence):
        _add_program(subparser, may_be_saved=subparser in (validate, evidence))
        subparser.add_argument(
            "--data", metavar="FILE", help="its data, as JSON, an R dump or .npz"
        )
        _add_backend(subparser)
    for subparser in (refine, density):
        subparser.add_argument("program", metavar="SAVED_FIT", help="a file written by --save")
        _add_threads(subparser)
    density.add_argument("exchange", metavar="FILE", help="holds the points, and then the answer")
    for subparser in (fit, validate, example):
        _add_fitting(subparser)
    _add_refining(refine)
    _add_evidence(evidence)
    for subparser in (fit, validate, example, refine):
        _add_output(subparser)
    for subparser in (fit, validate, example, refine, evidence):
        _add_messages(subparser)
    _add_nuts(validate)
    example.add_argument("--copy-to", metavar="DIR", help="also copy its program and data here")
    _add_backend(example)
    parser.set_defaults(advice="shell")
    return parser


def _add_program(parser: argparse.ArgumentParser, *, may_be_saved: bool = False) -> None:
    text = "the Stan program" + ", or a fit written by --save" * may_be_saved
    parser.add_argument("program", metavar="MODEL.stan", help=text)
    parser.add_argument(
        "--include-path",
        metavar="DIR",
        action="append",
        default=[],
        help="a folder for #include; may be repeated",
    )


def _add_backend(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--backend",
        choices=["auto", "compiled", "embedded"],
        default="auto",
        help="auto is compiled where BridgeStan is installed, else embedded",
    )
    _add_threads(parser)


def _add_threads(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--threads", metavar="N", type=int, help="default: every core, up to 8")


def _add_fitting(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("fitting").add_argument
    add("--seed", metavar="N", type=int, help="the same seed gives the same draws")
    add("--draws", metavar="N", type=int, default=1000, help="default: 1000")
    add("--inits", metavar="FILE|RADIUS", help="initial values, or a saved fit to start from")
    add("--keep", metavar="A,B", action="append", help="return only these variables")
    add(
        "--refine",
        nargs="?",
        const="auto",
        type=str.lower,
        choices=REFINEMENTS,
        metavar="HOW",
        help="correct the draws: auto (the default: if they are not good), "
        "true (always), importance, mcmc, or none",
    )
    add("--structure", metavar="NAME|FILE", help="the approximation's form, by name or in JSON")
    add("--optimizer", choices=["online", "batch"])
    add("--estimator", metavar="NAME", help="the estimator for every block")
    add("--precondition", action=argparse.BooleanOptionalAction)
    add("--max-iterations", metavar="N", type=int)
    _add_limits(add)


def _add_limits(add: Callable[..., object]) -> None:
    add("--max-evaluations", metavar="N", type=int, help="stop there with the best fit so far")
    add("--time-limit", metavar="SECONDS", type=float, help="likewise")


def _add_refining(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("refining").add_argument
    add("--method", choices=["auto", "importance", "mcmc"], default="auto")
    add("--seed", metavar="N", type=int, help="default: the fit's")
    add("--draws", metavar="N", type=int, help="default: as many as the fit was asked for")
    _add_limits(add)


def _add_evidence(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("evidence").add_argument
    add("--as-written", action="store_true", help="take the priors to integrate to one")
    add("--seed", metavar="N", type=int, help="the same seed gives the same estimate")
    add("--draws", metavar="N", type=int, default=4000, help="of the approximation; default: 4000")


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--output", "-o", metavar="FILE.csv", help="write a header and one line a draw")
    add("--output-dir", metavar="DIR", help="write the files that CmdStan and cmdstanpy read")
    add("--save", metavar="FILE", help="save the whole fit for stanslr.load")
    add("--report", metavar="FILE.html", help="write the verdict, summary and plots as one page")
    add("--strict", action="store_true", help="exit with status 3 unless the verdict is good")


def _add_messages(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("messages").add_argument
    add("--verdict", metavar="FILE.json", help="write the verdict and its reasons for a program")
    add("--progress", action="store_true", help="show progress even with --quiet or no terminal")
    add("--quiet", "-q", action="store_true", help="print only warnings and errors")
    add("--advice", choices=WORDINGS, default="shell", help="in whose words to give advice")


def _add_nuts(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("NUTS").add_argument
    add("--nuts", metavar="CSV", nargs="+", help="compare with these Stan CSV files, or a folder")
    add("--sampler", choices=["auto", "cmdstan", "embedded"], default="auto")
    add("--chains", metavar="N", type=int, default=4, help="default: 4")
    add("--iter-warmup", metavar="N", type=int, default=1000, help="default: 1000")
    add("--iter-sampling", metavar="N", type=int, default=1000, help="default: 1000")
    add("--adapt-delta", metavar="X", type=float, default=0.8, help="default: 0.8")
