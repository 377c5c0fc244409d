"""Deadlines, Ctrl-C and runaway programs, with real signals and real processes."""

import math
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest

import stanslr
from stanslr.api.resources import working_on
from stanslr.targets import open_ended, parallel, stoppable, watch
from stanslr.targets.base import OutOfTimeError, off_the_clock, seconds_left, until
from stanslr.targets.custom import PythonTarget

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and /proc")

# Halving a positive number ends, unless it is so large that it has overflowed.
HALVINGS = """functions {
  real halvings(real x) { real left = exp(x); real n = 0; while (left > 1) { left /= 2; n += 1; }
                          return n; } }
  parameters { real x; }"""
IN_DENSITY = HALVINGS + "model { x ~ normal(0 * halvings(x), 1); }"
IN_OUTPUTS = HALVINGS + "model { x ~ normal(0, 1); } generated quantities { real n = halvings(x); }"
IN_DATA = "transformed data { real x = 2; while (x > 1) x = 1 + 1 / x; } parameters { real y; }"
FINE, ENDLESS = np.array([[0.5], [3.0]]), np.array([[0.5], [800.0], [1.0]])

# Says when it is about to hang, and after Ctrl-C shows that the target still works.
HANGING = """
import signal, sys, threading, numpy as np, stanslr
signal.signal(signal.SIGINT, signal.default_int_handler)
stanslr.Model("parameters { real x; }", backend="embedded")
try:
    if sys.argv[2] == "load":
        print("hanging", flush=True)
    target = stanslr.Model(sys.argv[1], backend="embedded")._target
    print("hanging", flush=True)
    target.evaluate(np.array([[800.0]]))
except KeyboardInterrupt:
    if sys.argv[2] != "load":
        print(target.constrain(np.array([[3.0]]), 1)[0, 0], target.evaluate_one(np.ones(1))[0])
    sys.exit(130)
"""


def children():
    return set(psutil.Process().children())


def busy_worker(process):
    """Waits for a child that has spent a while in its loop."""
    while process.poll() is None:
        for child in psutil.Process(process.pid).children():
            with suppress(psutil.NoSuchProcess):
                if sum(child.cpu_times()[:2]) > 0.2:
                    return child
        time.sleep(0.02)
    raise AssertionError("it never hung")


@pytest.mark.parametrize(
    ("code", "step", "number", "status", "said"),
    [
        (IN_DENSITY, "evaluate", signal.SIGINT, 130, b"3.0 -0.5\n"),
        (IN_DATA, "load", signal.SIGINT, 130, b""),
        (IN_DENSITY, "evaluate", signal.SIGKILL, -9, b""),
    ],
    ids=["evaluating", "loading", "killed"],
)
def test_a_signal_ends_an_endless_loop_and_leaves_no_process(code, step, number, status, said):
    command = [sys.executable, "-c", HANGING, code, step]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"hanging\n"
            worker = busy_worker(process)
            process.send_signal(number)
            assert process.communicate(timeout=60) == (said, b"")  # the worker holds stderr too
        finally:
            process.kill()
    assert process.returncode == status
    with suppress(psutil.NoSuchProcess):
        while worker.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.01)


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
    before, target = children(), load(code, threads=threads)
    with working_on(target):
        expected = ask(target, FINE)
        with pytest.raises(OutOfTimeError), target.until(time.monotonic() + 0.1):
            ask(target, ENDLESS)
        np.testing.assert_array_equal(ask(target, FINE), expected)
    assert children() <= before


def test_a_first_evaluation_that_is_long_is_left_behind(load):
    """Nothing in the program says that it is slow, and nothing has been measured yet."""
    model = load("parameters { real x; } model { x ~ normal(0, 1); }")._density._model
    gate, calls = threading.Event(), []

    class Slow:
        library, dim = model.library, model.dim

        def values(self, points, values):
            calls.append(gate.wait())
            return model.values(points, values)

    slow, values = stoppable.stoppable(Slow(), "", 1), np.empty(2)
    for _ in range(2):
        with pytest.raises(OutOfTimeError), until(time.monotonic() + 0.1):
            slow.values(FINE, values)
    gate.set()
    assert (slow.values(FINE, values), values.tolist()) == ([0, 0], [-0.125, -4.5])
    assert len(calls) <= 3  # the second try waited for the first, and did not run beside it


def test_a_cheap_model_heeds_a_deadline_and_needs_no_process(load, monkeypatch):
    monkeypatch.delattr(os, "fork")
    target = load("parameters { real x; } model { x ~ normal(0, 1); }", threads=2)
    for ask in (target.evaluate, target.log_density, lambda x: target.constrain(x, 1)):
        ask(FINE)
        with pytest.raises(OutOfTimeError), target.until(time.monotonic()):
            ask(FINE)


def test_deadlines_nest_and_compiling_puts_them_off():
    with until(time.monotonic() + 1000):
        with until(None), until(time.monotonic() + 5000):
            assert seconds_left() <= 1000
        with until(time.monotonic() + 500), off_the_clock():
            before = seconds_left()
            time.sleep(0.05)
            during = seconds_left()
        assert seconds_left() - 500 > (before + during) / 2
    assert seconds_left() == math.inf


def test_a_python_model_is_stopped_inside_its_loop():
    class Looping:
        parameters = {"x": {}}  # noqa: RUF012

        def log_density(self, values):
            while values["x"] > 100:
                pass
            return -values["x"]

    target = PythonTarget(Looping())
    with pytest.raises(OutOfTimeError), target.until(time.monotonic() + 0.1):
        target.log_density(ENDLESS)
    with target.until(time.monotonic() + 1000):
        assert target.log_density(FINE).tolist() == [-0.5, -3]


@pytest.mark.parametrize("code", [IN_DATA, IN_DENSITY.replace("normal(0 *", "normal(900 + 0 *")])
def test_the_timeout_of_variational_holds_while_loading_and_while_fitting(code):
    with pytest.raises(TimeoutError, match=r"timeout of 0\.5 seconds"):
        stanslr.variational(code, seed=1, timeout=0.5, backend="embedded")


def test_a_loop_that_eats_memory_is_stopped_with_its_cause(load, monkeypatch):
    monkeypatch.setattr(watch, "free_bytes", lambda: 5e7)
    code = "transformed data { real x = 1; while (x > 0) x += grow(x); } parameters { real y; }"
    doubling = """functions {
      real depth(vector v) { return v[1] < 0 ? 0 : depth(append_row(v, rep_vector(1, 9000))); }
      real grow(real x) { return depth([x]'); } }"""
    with pytest.raises(stanslr.FitError, match=r"GB of memory.*does not end"):
        load(doubling + code)


@pytest.mark.parametrize(
    ("number", "cause"), [(signal.SIGKILL, "want of memory"), (signal.SIGSEGV, "recursion")]
)
def test_a_worker_that_dies_gives_an_error_and_is_replaced(load, number, cause):
    target = load(IN_DENSITY, threads=1)
    with working_on(target):
        target.evaluate(FINE)
        (worker,) = target._density._forks._copies
        threading.Timer(0.05, os.kill, (worker.process, number)).start()
        with pytest.raises(stanslr.FitError, match=cause):
            target.evaluate(ENDLESS)
        assert target.log_density(FINE).tolist() == [-0.125, -4.5]


@pytest.mark.parametrize("loop", ["", "int i = 0; while (i < 2) i += 1;"])
def test_shared_batches_give_the_same_numbers_and_their_time_is_counted(load, monkeypatch, loop):
    for name in ("_SHARE_SECONDS", "_FORK_SECONDS", "_NUMBER_SECONDS"):
        monkeypatch.setattr(stoppable, name, 1e-12)
    code = f"""parameters {{ vector[300] x; }}
        model {{ {loop} x ~ student_t(3, 0, 1); 1 ~ normal(0, x[1] + 3); }}
        generated quantities {{ {loop} real r = normal_rng(x[1], x[2] + 2); }}"""
    rng = np.random.default_rng(2)
    batches = [rng.normal(size=(n, 300)) for n in (0, 1, 2, 37, 900)]  # the last needs more room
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
            workers, own = len(target._density._forks._copies), time.process_time() - own
            assert cost().cpu_seconds > own
        return found, workers

    (one, fewest), (several, most) = results(1), results(3)
    assert (fewest, most) == ((1, 3) if loop else (0, 2))
    for a, b in zip(one, several, strict=True):
        np.testing.assert_array_equal(a, b)


def test_the_default_leaves_cores_to_a_pool_that_has_asked_for_them(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2})
    monkeypatch.setattr(parallel.Path, "read_text", lambda _: "max 100000")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert parallel.default_threads() == 3
    monkeypatch.setattr(parallel.Path, "read_text", lambda _: "250000 100000")
    assert parallel.default_threads() == 2
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert parallel.default_threads() == 1


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        ("for (i in 1:N) a += normal_rng(x, 1) + plain(x);", False),
        ("a = student_t_lccdf(0 | 3, 0, 2.5) + normal_lcdf(x | 0, 1);", False),
        ("a = gamma_lcdf(x | 2, 1);", True),
        ("x ~ student_t(3, 0, 1) T[0, ];", True),
        ("a = looping(x);", True),
        ("a = ping(x);", True),
        ("a = elsewhere(x);", True),
        ("for (i in 1:1000000000) if (x > i) break;", True),
        ("int n = poisson_rng(x); for (i in 1:n) a += 1;", True),
        ("a = sum(ode_rk45(f, [x]', 0, {1})[1]);", True),
    ],
)
def test_work_that_can_grow_is_recognised(statement, expected):
    code = f"""functions {{
        real plain(real x) {{ return x; }}
        real looping(real x) {{ while (x > 0) {{ }} return x; }}
        real elsewhere(real x);
        real ping(real x) {{ return pong(x); }}
        real pong(real x) {{ return ping(x); }} }}
      data {{ int N; }} transformed data {{ real once = looping(-1); }}
      model {{ real x; real a; {statement} }}"""
    assert open_ended.is_open_ended(code, "model") is expected
