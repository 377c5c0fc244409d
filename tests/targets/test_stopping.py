"""Deadlines, Ctrl-C and runaway programs, with real signals and real processes."""

import math
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from unittest.mock import Mock

import numpy as np
import psutil
import pytest

import stanslr
from stanslr.api.model import loading_within
from stanslr.api.resources import working_on
from stanslr.targets import hosted, memory, parallel
from stanslr.targets.base import OutOfTimeError, off_the_clock, seconds_left, until
from stanslr.targets.custom import PythonTarget
from stanslr.targets.embedded.runtime import library

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals or fork")

# Halving a positive number ends, unless it is so large that it has overflowed.
HALVINGS = """functions {
  real halvings(real x) { real left = exp(x); real n = 0; while (left > 1) { left /= 2; n += 1; }
                          return n; } }
  parameters { real x; }"""
IN_DENSITY = HALVINGS + "model { x ~ normal(0 * halvings(x), 1); }"
IN_OUTPUTS = HALVINGS + "model { x ~ normal(0, 1); } generated quantities { real n = halvings(x); }"
IN_DATA = "transformed data { real x = 2; while (x > 1) x = 1 + 1 / x; } parameters { real y; }"
NORMAL = "parameters { real x; } model { x ~ normal(0, 1); }"
FINE, ENDLESS = np.array([[0.5], [3.0]]), np.array([[0.5], [800.0], [1.0]])

# Says which worker is about to hang, and after Ctrl-C shows that the target still works. A file
# that appears interrupts it as a notebook does on Windows, with no signal.
HANGING = """
import _thread, os, signal, sys, threading, time, numpy as np, stanslr
from stanslr.targets import hosted
from stanslr.targets.embedded.runtime import library
signal.signal(signal.SIGINT, signal.default_int_handler)
stanslr.Model("parameters { real x; }", backend="embedded")

def notebook():
    while not os.path.exists(sys.argv[3]):
        time.sleep(0.02)
    _thread.interrupt_main()

threading.Thread(target=notebook, daemon=True).start()
try:
    if sys.argv[2] == "load":
        print(hosted.team(library())[0].pid, flush=True)
    target = stanslr.Model(sys.argv[1], backend="embedded")._target
    print(hosted.team(library())[0].pid, flush=True)
    target.evaluate(np.array([[800.0]]))
except KeyboardInterrupt:
    if sys.argv[2] != "load":
        print(target.constrain(np.array([[3.0]]), 1)[0, 0], target.evaluate_one(np.ones(1))[0])
    sys.exit(130)
"""


def workers():
    return [member.pid for member in hosted.team(library())]


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_for(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    raise AssertionError("it never happened")


STOPS = {
    "terminal": lambda process, _: process.send_signal(signal.SIGINT),
    "notebook": lambda _, file: file.touch(),
    "kill": lambda process, _: process.kill(),
}


@pytest.mark.parametrize(
    ("step", "stop", "said"),
    [
        pytest.param("evaluate", "terminal", "3.0 -0.5", marks=posix),
        ("evaluate", "notebook", "3.0 -0.5"),
        ("load", "notebook", ""),
        ("evaluate", "kill", ""),
    ],
)
def test_a_signal_ends_an_endless_loop_and_leaves_no_process(step, stop, said, tmp_path):
    code, file = IN_DATA if step == "load" else IN_DENSITY, tmp_path / "stop"
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", HANGING, code, step, file]
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            worker = int(process.stdout.readline())
            time.sleep(1)
            STOPS[stop](process, file)
            out, err = process.communicate(timeout=120)
        finally:
            process.kill()
    assert (out.strip(), err, process.returncode == 130) == (said, "", stop != "kill")
    wait_for(lambda: has_ended(worker))


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("code", "ask"),
    [
        (IN_DENSITY, lambda target, x: target.evaluate(x)[1]),
        (IN_DENSITY, lambda target, x: target.log_density(x)),
        (IN_OUTPUTS, lambda target, x: target.constrain(x, 1)),
    ],
    ids=["evaluate", "log_density", "constrain"],
)
def test_a_deadline_ends_an_endless_evaluation_and_the_target_goes_on(load, code, ask, threads):
    target = load(code, threads=threads)
    with working_on(target):
        expected, stuck = ask(target, FINE), workers()[0]
        with pytest.raises(OutOfTimeError), target.until(time.monotonic() + 0.5):
            ask(target, ENDLESS[1:])
        assert has_ended(stuck)
        np.testing.assert_array_equal(ask(target, FINE), expected)


def test_a_cheap_model_heeds_a_deadline_and_keeps_its_worker(load):
    target, before = load(NORMAL, threads=1), workers()
    for ask in (target.evaluate, target.log_density, lambda x: target.constrain(x, 1)):
        ask(FINE)
        with pytest.raises(OutOfTimeError), target.until(time.monotonic()):
            ask(FINE)
    assert workers() == before


def test_the_answer_to_an_interrupted_call_is_not_taken_for_the_next(load, monkeypatch):
    target = load(NORMAL)
    target.evaluate(FINE)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(hosted.Worker, "answer", Mock(side_effect=KeyboardInterrupt))
        target.evaluate(FINE)
    assert target.evaluate(2 * FINE)[0].tolist() == [-0.5, -18]


def test_deadlines_nest_and_compiling_puts_them_off():
    with until(time.monotonic() + 1000):
        with until(None), until(time.monotonic() + 5000):
            assert seconds_left() < 1001
        with until(time.monotonic() + 500), off_the_clock():
            before = seconds_left()
            time.sleep(0.05)
            during = seconds_left()
        assert seconds_left() - 500 > (before + during) / 2
    assert seconds_left() == math.inf


def test_a_python_model_is_stopped_between_evaluations():
    seen = []

    class Slow:
        parameters = {"x": {}}  # noqa: RUF012

        def log_density(self, values):
            seen.append(values["x"])
            time.sleep(0.5 * (values["x"] > 100))
            return -values["x"]

    target = PythonTarget(Slow())
    with pytest.raises(OutOfTimeError), target.until(time.monotonic() + 0.3):
        target.log_density(ENDLESS)
    assert 1.0 not in seen
    with target.until(time.monotonic() + 1000):
        assert target.log_density(FINE).tolist() == [-0.5, -3]


def test_the_checks_of_a_model_that_never_returns_obey_the_time_limit():
    model = stanslr.Model(IN_DENSITY.replace("halvings(x), 1", "halvings(900 + x), 1"))
    with pytest.raises(stanslr.FitError, match="stopped by time_limit"):
        model.fit(seed=1, time_limit=0.3)


@pytest.mark.parametrize("code", [IN_DATA, IN_OUTPUTS.replace("= halvings(", "= halvings(900 + ")])
def test_loading_obeys_the_time_limit(code):
    with pytest.raises(stanslr.FitError, match="still loading"), loading_within(0.3):
        stanslr.Model(code)


@pytest.mark.parametrize("code", [IN_DATA, IN_DENSITY.replace("normal(0 *", "normal(900 + 0 *")])
def test_the_timeout_of_variational_holds_while_loading_and_while_fitting(code):
    with pytest.raises(TimeoutError, match=r"timeout of 0\.5 seconds"):
        stanslr.variational(code, seed=1, timeout=0.5, backend="embedded")


def test_a_loop_that_eats_memory_is_stopped_with_its_cause(load, monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 5e7)
    code = "transformed data { real x = 1; while (x > 0) x += grow(x); } parameters { real y; }"
    doubling = """functions {
      real depth(vector v) { return v[1] < 0 ? 0 : depth(append_row(v, rep_vector(1, 9000))); }
      real grow(real x) { return depth([x]'); } }"""
    with pytest.raises(stanslr.FitError, match=r"GB of memory.*does not end"):
        load(doubling + code)


def test_a_worker_that_is_killed_gives_an_error_and_is_replaced(load):
    target = load(IN_DENSITY, threads=1)
    threading.Timer(0.5, psutil.Process(workers()[0]).kill).start()
    with pytest.raises(stanslr.FitError, match="crashed" if os.name == "nt" else "want of memory"):
        target.evaluate(ENDLESS)
    assert target.log_density(FINE).tolist() == [-0.125, -4.5]
    psutil.Process(idle := workers()[0]).kill()
    wait_for(lambda: idle not in workers())
    assert target.log_density(FINE).tolist() == [-0.125, -4.5]


@posix
def test_a_crash_is_an_error(load):
    target = load(IN_DENSITY, threads=1)
    threading.Timer(0.5, os.kill, (workers()[0], signal.SIGTERM)).start()
    with pytest.raises(stanslr.FitError, match=r"crashed.*recursion"):
        target.evaluate(ENDLESS)


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_of_the_caller_leaves_its_worker_alone(load):
    def work():
        sys.exit(target.log_density(FINE).tolist() != [-0.125, -4.5] or workers() == before)

    target, before = load(NORMAL, threads=1), workers()
    (fork := multiprocessing.get_context("fork").Process(target=work)).start()
    fork.join()
    assert (fork.exitcode, workers()) == (0, before)
    assert target.log_density(FINE).tolist() == [-0.125, -4.5]


def test_a_threads_worker_ends_with_it(load):
    target, found = load(NORMAL), []
    thread = threading.Thread(target=lambda: found.extend([*target.log_density(FINE), *workers()]))
    thread.start()
    thread.join()
    assert found[:2] == [-0.125, -4.5]
    wait_for(lambda: has_ended(found[2]))


@pytest.fixture
def always_sharing(monkeypatch):
    """Batches this cheap would otherwise stay on one core."""
    monkeypatch.setattr(hosted, "_SHARE_SECONDS", 1e-12)
    monkeypatch.setattr(hosted, "_START_SECONDS", -1e6)
    with hosted.releasing_workers():
        pass  # those of earlier tests


def test_shared_batches_give_the_same_numbers_and_their_time_is_counted(load, always_sharing):
    code = """parameters { vector[300] x; }
        model { x ~ student_t(3, 0, 1); 1 ~ normal(0, x[1] + 3); }
        generated quantities { real r = normal_rng(x[1], x[2] + 2); }"""
    rng = np.random.default_rng(2)
    batches = [rng.normal(size=(n, 300)) for n in (0, 1, 2, 37, 900)]
    batches[3][[5, 30], :2] = [[-4, 0], [0, -4]]

    def results(threads):
        target = load(code, threads=threads)
        with working_on(target) as cost, pytest.warns(stanslr.StanslrWarning, match="normal_rng"):
            own = time.process_time()
            found = [
                part
                for x in batches
                for part in (*target.evaluate(x), target.log_density(x), target.constrain(x, 7))
            ]
            used, own = workers(), time.process_time() - own
            assert cost().cpu_seconds > own
        assert [has_ended(pid) for pid in used] == [False] + [True] * (threads - 1)
        return found

    for one, several in zip(results(1), results(3), strict=True):
        np.testing.assert_array_equal(one, several)


def test_two_cores_give_the_same_fit_and_refinement(always_sharing):
    code = "parameters { vector[2] x; } model { x ~ gumbel(0, 1); }"
    one, two = (stanslr.Model(code, threads=n)._fit(seed=1, refine="mcmc") for n in (1, 2))
    np.testing.assert_array_equal(one.draws(), two.draws())
    assert one.n_gradients == two.n_gradients


def test_no_worker_joins_without_the_memory_for_it(load, always_sharing, monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 1000)
    target = load(NORMAL, threads=2)
    with working_on(target):
        target.evaluate(np.zeros((50, 1)))
        assert len(workers()) == 1


def test_the_default_leaves_cores_to_a_pool_that_has_asked_for_them(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2}, raising=False)
    monkeypatch.setattr(parallel.Path, "read_text", lambda _: "max 100000")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert parallel.default_threads() == 3
    monkeypatch.setattr(parallel.Path, "read_text", lambda _: "250000 100000")
    assert parallel.default_threads() == 2
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert parallel.default_threads() == 1
