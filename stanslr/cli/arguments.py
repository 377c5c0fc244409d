"""The command line's grammar. It imports nothing heavy, so `--help` is quick."""

import argparse
import os
from collections.abc import Sequence
from typing import Any, NoReturn

from stanslr import __version__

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
    structure = command("structure", "print the blocks, parents and sparsity found in a program")
    validate = command("validate", "fit a program and compare the result with NUTS")
    example = command("example", "fit the bundled hierarchical model")
    _add_program(command("upgrade", "print a program with its old syntax rewritten"))
    for subparser in (fit, structure, validate):
        _add_program(subparser)
        subparser.add_argument(
            "--data", metavar="FILE", help="its data, as JSON, an R dump or .npz"
        )
        _add_backend(subparser)
    for subparser in (fit, validate, example):
        _add_fitting(subparser)
        _add_output(subparser)
    _add_nuts(validate)
    example.add_argument("--copy-to", metavar="DIR", help="also copy its program and data here")
    _add_backend(example)
    return parser


def _add_program(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("program", metavar="MODEL.stan", help="the Stan program")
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
        help="correct the draws: auto (the default: where q is not good), "
        "true (always), importance, mcmc, or none",
    )
    add("--structure", metavar="NAME|FILE", help="the form of q: a name, or blocks in a JSON file")
    add("--optimizer", choices=["online", "batch"])
    add("--estimator", metavar="NAME", help="the estimator for every block")
    add("--precondition", action=argparse.BooleanOptionalAction)
    add("--max-iterations", metavar="N", type=int)
    add("--max-evaluations", metavar="N", type=int, help="stop there with the best fit so far")
    add("--time-limit", metavar="SECONDS", type=float, help="likewise")


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--output", "-o", metavar="FILE.csv", help="write a header and one line a draw")
    add("--output-dir", metavar="DIR", help="write the files that CmdStan and cmdstanpy read")
    add("--save", metavar="FILE", help="save the whole fit for stanslr.load")
    add("--report", metavar="FILE.html", help="write the verdict, summary and plots as one page")
    add("--verdict", metavar="FILE.json", help="write the verdict and its reasons for a program")
    add("--progress", action="store_true", help="show progress even with --quiet or no terminal")
    add("--strict", action="store_true", help="exit with status 3 unless the verdict is good")
    add("--quiet", "-q", action="store_true", help="print only warnings and errors")


def _add_nuts(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("NUTS").add_argument
    add("--nuts", metavar="CSV", nargs="+", help="compare with these Stan CSV files, or a folder")
    add("--sampler", choices=["auto", "cmdstan", "embedded"], default="auto")
    add("--chains", metavar="N", type=int, default=4, help="default: 4")
    add("--iter-warmup", metavar="N", type=int, default=1000, help="default: 1000")
    add("--iter-sampling", metavar="N", type=int, default=1000, help="default: 1000")
    add("--adapt-delta", metavar="X", type=float, default=0.8, help="default: 0.8")
