"""The sweep of Stan's functions: its bookkeeping, and a seeded sample against real CmdStan."""

import os
import random
from pathlib import Path

import pytest

from benchmarks.differential.sweep import states
from benchmarks.differential.sweep.cmdstan import CmdStan
from benchmarks.differential.sweep.examine import AGREES, DIFFERS, REFUSED, Outcome, examine
from benchmarks.differential.sweep.signatures import chosen, read_signatures
from benchmarks.differential.sweep.table import table
from stanslr.language import supply
from stanslr.targets.embedded import checked

TYPES = ("real", "vector", "row_vector", "array[] real")
LISTING = "\n".join(
    [
        *(f"wide({a}, {b}) => real" for a in TYPES for b in TYPES),
        *(f"narrow({a}) => real" for a in TYPES),
        "narrow(complex) => real",
    ]
)
SAMPLE_SIZE = 30
ONCE_WRONG = ("gp_exp_quad_cov(array[] vector, real, array[] real)", "prod(vector)")


def may_run(signature):
    return checked.may_run(signature.name, list(map(str, signature.arguments)))


@pytest.mark.parametrize("kind", [AGREES, REFUSED, DIFFERS])
def test_the_table_allows_only_what_its_sample_vouches_for(monkeypatch, kind):
    signatures = [s for s in read_signatures(LISTING)[0] if s.name in ("wide", "narrow")]
    sample = chosen(signatures)
    odd = [s for s in sample if str(s) in ("wide(real, real)", "narrow(vector)")]
    outcomes = {s: [Outcome("ordinary", "model", kind if s in odd else AGREES)] for s in sample}
    lines = table(states.allowed(signatures, outcomes)).splitlines()
    monkeypatch.setattr(checked, "_table", lambda: dict(line.split(": ") for line in lines))
    expected = {AGREES: set(signatures), REFUSED: set(signatures) - set(odd)}
    assert (len(sample), len(odd)) == (8, 2)
    assert set(filter(may_run, signatures)) == expected.get(kind, set(sample) - set(odd))
    assert not checked.may_run("narrow", ["complex"])


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    if not os.environ.get("CMDSTAN"):
        pytest.skip("set CMDSTAN to the folder of a CmdStan installation")
    cmdstan = CmdStan(Path(os.environ["CMDSTAN"]), tmp_path_factory.mktemp("sweep"))
    runnable = list(filter(may_run, chosen(read_signatures(cmdstan.signatures())[0])))
    # Some functions of integers alone do not compile in Stan, and would cost a second compile.
    sample = random.Random(0).sample(
        [s for s in runnable if any(a.leaf != "int" for a in s.arguments)], SAMPLE_SIZE
    )
    sample = sorted({*sample, *(s for s in runnable if str(s) in ONCE_WRONG)})
    cmdstan.compile(sample)
    return cmdstan, sample


@pytest.mark.cmdstan
def test_a_sample_of_what_may_run_agrees_with_cmdstan(compiled):
    cmdstan, sample = compiled
    outcomes = {signature: examine(signature, cmdstan) for signature in sample}
    assert {str(s): found for s in sample if (found := states.faults(s, outcomes[s]))} == {}
    assert states.allowed(sample, outcomes) == sample


@pytest.mark.cmdstan
def test_the_sweep_finds_a_fault_once_its_mend_is_taken_away(compiled, monkeypatch):
    cmdstan, sample = compiled
    monkeypatch.setattr(supply.functions, "is_supplied", lambda *_: False)
    supply.supplied.cache_clear()
    (kernel,) = (s for s in sample if str(s) == ONCE_WRONG[0])
    assert states.faults(kernel, examine(kernel, cmdstan, thorough=False))
