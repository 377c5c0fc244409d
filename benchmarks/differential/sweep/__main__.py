"""Compare Stan's functions on the embedded backend with CmdStan, which CMDSTAN must name."""

import argparse
import os
import re
import sys
from collections import Counter
from pathlib import Path

from benchmarks.differential.sweep import states
from benchmarks.differential.sweep.cmdstan import CmdStan
from benchmarks.differential.sweep.examine import examine
from benchmarks.differential.sweep.signatures import chosen, read_signatures
from benchmarks.differential.sweep.table import table
from stanslr.targets.embedded import checked


def main(words: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.differential.sweep", description=__doc__)
    parser.add_argument("folder", type=Path, help="to keep CmdStan's programs and answers in")
    part = parser.add_mutually_exclusive_group()
    part.add_argument("--only", default=".*", help="a pattern for the names of the functions")
    part.add_argument("--write", action="store_true", help="make the table of what may run")
    parser.add_argument("--verbose", action="store_true", help="list every outcome but agreement")
    options = parser.parse_args(words)
    if not os.environ.get("CMDSTAN"):
        parser.error("set CMDSTAN to the folder of a CmdStan installation")

    cmdstan = CmdStan(Path(os.environ["CMDSTAN"]), options.folder)
    signatures, others = read_signatures(cmdstan.signatures())
    signatures = [s for s in signatures if re.fullmatch(options.only, s.name)]
    others = [name for name in others if re.fullmatch(options.only, name)]
    sample = chosen(signatures)
    cmdstan.compile(list(sample))
    outcomes, kinds = {}, Counter()
    for signature, thorough in sample.items():
        outcomes[signature] = found = examine(signature, cmdstan, thorough)
        kinds.update(states.explanation(signature, o) or o.kind for o in found)
        listed = [o for o in found if o.kind != states.AGREES] if options.verbose else None
        for o in listed or states.faults(signature, found)[:1]:
            print(f"{signature}; {o.shape}; {o.place}: {o.kind}. {o.detail}", flush=True)

    allowed = set(states.allowed(signatures, outcomes))
    if options.write:
        Path(checked.__file__).with_name(checked.TABLE).write_text(table(allowed), "utf-8")
    print(f"{len(sample)} signatures were run, with these outcomes:")
    print("".join(f"{count:8} {kind}\n" for kind, count in kinds.most_common()), end="")
    named = [(s.name, states.state(s, s in allowed)) for s in signatures]
    named += [(name, states.REFUSED) for name in others]
    for state, count in sorted(Counter(state for _, state in named).items()):
        functions = len({name for name, its in named if its == state})
        print(f"{state}: {count} signatures of {functions} functions")
    unearned = [
        s
        for s in signatures
        if s not in allowed and checked.may_run(s.name, list(map(str, s.arguments)))
    ]
    if unearned and not options.write:
        print(f"{len(unearned)} signatures may run and should not, such as {unearned[0]}")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
