"""A fit that a limit or Ctrl-C stops is kept, says so, and can be finished."""

import json
import select
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import stanslr
from stanslr.api import drawing, pipeline
from stanslr.cli import main
from stanslr.targets.base import OutOfTimeError

pytestmark = pytest.mark.filterwarnings("ignore::stanslr.StanslrWarning")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

GROUPS = """
parameters { real<lower=0> s; vector[20] x; }
model { s ~ lognormal(0, 0.3); x ~ gumbel(0, s); }
"""
# No q follows it and its gradient is dear, so its chains run for far longer than any test waits.
WINDING = """
parameters { real a; real b; vector[30] x; }
model {
  a ~ normal(0, 30); b ~ normal(5 * sin(3 * a), 0.05); x ~ normal(b, 1);
  target += 1e-9 * sum(sin(a * linspaced_vector(10000, 0, 1)));
}
"""
# The climb stays near zero, and one of q's own draws soon falls where the loop never ends.
HANGING = """
parameters { real a; }
model {
  real spin = 1;
  while (a > 7 && a < 30 && spin > 0) spin += 1e-9;
  a ~ normal(0, 5); target += 1e-9 * spin;
}
"""
ENDLESS = ["--max-evaluations", "1000000000", "--draws", "200", "--seed", "1"]


@pytest.fixture(scope="module")
def groups():
    return stanslr.Model(GROUPS)


@pytest.fixture(scope="module")
def whole(groups):
    return groups.fit(seed=1)


def assert_right_and_good(fit):
    """The accuracy rule's 0.25 sd is a distance of 0.1."""
    s, x = fit.stan_variable("s"), fit.stan_variable("x")
    assert (fit.verdict, fit.converged, len(s)) == ("good", True, 1000)
    assert stats.kstest(s, stats.lognorm(0.3).cdf).statistic < 0.1
    assert stats.kstest(x[:, 0] / s, "gumbel_r").statistic < 0.1


def assert_stopped(fit, by):
    assert fit.verdict != "good"
    assert not fit.converged
    assert any(f"stopped by {by}" in reason.message for reason in fit.reasons)
    assert np.isfinite(fit.draws()).all()


@pytest.mark.parametrize("share", [0.0, 0.3, 0.6, 0.9])
def test_max_evaluations_is_kept_to_and_refine_finishes_the_fit(groups, whole, share, tmp_path):
    limit = max(int(share * whole.n_gradients), 50)
    stopped = groups.fit(seed=1, max_evaluations=limit)
    assert_stopped(stopped, "max_evaluations")
    assert stopped.n_gradients <= limit
    stopped.save(tmp_path / "fit")
    loaded = stanslr.load(tmp_path / "fit")
    assert loaded.reasons == stopped.reasons
    for finished in (stopped.refine(), loaded.refine()):
        assert_right_and_good(finished)
        assert finished.n_gradients > stopped.n_gradients


def test_refine_does_not_search_again_once_the_search_has_ended(groups, whole, monkeypatch):
    stopped = groups.fit(seed=1, max_evaluations=int(0.9 * whole.n_gradients))
    monkeypatch.delattr("stanslr.search.modes.Search.first")
    assert_right_and_good(stopped.refine())


def test_limits_that_are_not_reached_change_nothing(groups, whole):
    limited = groups.fit(seed=1, max_evaluations=100_000, time_limit=3600)
    np.testing.assert_array_equal(limited.draws(), whole.draws())


def test_a_stopped_fit_is_saved_without_a_density_at_every_draw(groups, whole, tmp_path):
    stopped = groups.fit(seed=1, max_evaluations=whole.n_gradients // 2)
    before = groups._target.n_evaluations
    stopped.save(tmp_path / "fit")
    assert groups._target.n_evaluations == before
    np.testing.assert_allclose(stanslr.load(tmp_path / "fit")._record.log_p, stopped._record.log_p)


def test_a_refinement_that_is_stopped_says_so_and_can_go_on(whole):
    stopped = whole.refine(method="mcmc", max_evaluations=900)
    assert stopped.n_gradients - whole.n_gradients <= 900
    assert any("max_evaluations" in reason.message for reason in stopped.reasons)
    assert_right_and_good(stopped.refine())


def test_a_limit_that_leaves_the_papers_form_no_answer_is_an_error(groups):
    with pytest.raises(stanslr.FitError, match="max_iterations"):
        groups.fit(seed=1, structure="prior", max_evaluations=60)


def test_time_limit_stops_a_fit_inside_an_evaluation_that_never_ends():
    fit = stanslr.fit(HANGING, seed=1, time_limit=1, draws=100, inits=0)
    assert_stopped(fit, "time_limit")
    # How many draws there was time for depends on the machine, so look at q itself.
    points, _ = fit._record.approximation.draw(500, np.random.default_rng(0))
    assert (points.mean(), points.std()) == pytest.approx((0, 5), abs=2)


@pytest.mark.parametrize(("possible", "verdict"), [(40, "unreliable"), (300, "approximate")])
def test_a_deadline_keeps_the_finished_draws_and_refine_makes_the_rest(
    groups, monkeypatch, tmp_path, possible, verdict
):
    constrain, made = groups._target.constrain, []

    def until_the_deadline(points, *arguments):
        if sum(made) + len(points) > possible:
            raise OutOfTimeError
        made.append(len(points))
        return constrain(points, *arguments)

    def drawn_slowly(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(groups._target, "constrain", until_the_deadline)
            return drawing.drawn(*arguments)

    monkeypatch.setattr(pipeline, "drawn", drawn_slowly)
    short = groups.fit(seed=1, time_limit=3600)
    assert possible / 2 <= len(short.draws()) == sum(made)
    assert short.verdict == verdict
    short.save(tmp_path / "fit")
    assert_right_and_good(stanslr.load(tmp_path / "fit").refine())
    assert short.sample(500).verdict == "good"


def test_time_limit_stops_a_python_target():
    def log_density(values):
        if abs(values["x"]) > 3:
            time.sleep(0.3)
        return -(values["x"] ** 2) / 50

    model = SimpleNamespace(parameters={"x": {}}, log_density=log_density)
    assert_stopped(stanslr.fit(model, seed=1, time_limit=0.5, inits=0), "time_limit")


@pytest.mark.parametrize(("flag", "value"), [("max_evaluations", "400"), ("time_limit", "1")])
def test_the_flags_stop_the_fit_and_its_files_are_written(stan_file, tmp_path, capsys, flag, value):
    words = ["fit", str(stan_file(WINDING)), *ENDLESS, "--" + flag.replace("_", "-"), value]
    assert main([*words, "--strict", "--save", str(tmp_path / "fit")]) == 3
    assert f"stopped by {flag}" in capsys.readouterr().out
    assert_stopped(stanslr.load(tmp_path / "fit"), flag)


def interrupted(code, *words, when):
    """Runs Python, and presses Ctrl-C once its progress line shows `when`."""
    # A process that a shell has put in the background ignores the signal.
    heed = "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    command, shown = [sys.executable, "-c", heed + code, *map(str, words)], b""
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        try:
            while not when(shown):
                assert select.select([process.stderr], [], [], 100)[0], shown
                shown += (more := process.stderr.read1())
                assert more, shown
            process.send_signal(signal.SIGINT)
            shown += process.communicate(timeout=100)[1]
        finally:
            process.kill()
    return process.returncode, shown.decode()


@posix
def test_the_first_ctrl_c_writes_the_files_and_exits_with_130(stan_file, tmp_path):
    files = {flag: tmp_path / flag[2:] for flag in ("--output", "--save", "--verdict")}
    words = ["fit", stan_file(WINDING), *ENDLESS, "--progress", *sum(files.items(), ())]
    code = "from stanslr.cli import main; sys.exit(main(sys.argv[1:]))"
    status, shown = interrupted(
        code, *words, when=lambda text: b"chains" in text or b"sampl" in text
    )
    assert status == 130
    assert "Traceback" not in shown
    assert " evaluations at " in shown
    assert "stopped by an interrupt" in shown
    fit = stanslr.load(files["--save"])
    assert_stopped(fit, "an interrupt")
    written = np.loadtxt(files["--output"], delimiter=",", skiprows=1)
    np.testing.assert_array_equal(written, fit.draws())
    assert json.loads(files["--verdict"].read_text())["verdict"] == fit.verdict
    assert fit.refine(max_evaluations=1000).n_gradients > fit.n_gradients


@posix
def test_a_keyboard_interrupt_carries_the_fit_even_out_of_an_endless_evaluation(tmp_path):
    code = """
import stanslr
try:
    stanslr.fit(sys.argv[1], seed=1, inits=0, progress=True)
except KeyboardInterrupt as interrupt:
    interrupt.fit.save(sys.argv[2])
    sys.exit(7)
"""

    def is_stuck(text):
        counts = [
            line.split(b" evaluations")[0].split()[-1]
            for line in text.split(b"\r")
            if b" at " in line
        ]
        return len(counts) > 2 and len(set(counts[-3:])) == 1

    status, shown = interrupted(code, HANGING, tmp_path / "fit", when=is_stuck)
    assert status == 7, shown
    assert_stopped(stanslr.load(tmp_path / "fit"), "an interrupt")
