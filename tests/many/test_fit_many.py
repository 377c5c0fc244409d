"""`fit_many` on local processes and on threads."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import stanslr
from stanslr.api.scatter import local_processes, scatter


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


def test_draws_do_not_depend_on_the_executor(program, datasets, threads, assert_right):
    local = stanslr.fit_many(program, datasets, seed=3, workers=2)
    threaded = stanslr.fit_many(program, iter(datasets), seed=3, executor=threads)
    assert_right(local.fits)
    assert (list(local.fits), local.errors) == (list(range(6)), {})
    assert len({fit.seed for fit in local.fits.values()}) == 6
    for position, fit in local.fits.items():
        alone = stanslr.fit(program, datasets[position], seed=fit.seed)
        assert np.array_equal(fit.draws(), threaded.fits[position].draws())
        assert np.array_equal(fit.draws(), alone.draws())
    assert local.fits[2].sample(500).draws().mean() == pytest.approx(20, abs=0.1)


def test_bad_data_sets_lose_no_others(program, datasets, threads, tmp_path, assert_right):
    clean = stanslr.fit_many(program, datasets, seed=1, executor=threads)
    (tmp_path / "good.json").write_text(json.dumps({"N": 4, "y": [0] * 4}))
    datasets[0] = tmp_path / "good.json"
    datasets[1:5] = [{"N": 4}, tmp_path / "absent.json", {"N": 1, "y": [np.inf]}, 7]
    datasets[5]["unused"] = (row for row in ())  # cannot be pickled
    with pytest.warns(stanslr.StanslrWarning, match=r"4 of 6 data sets.*\(1, 2, 3, 4\)") as caught:
        many = stanslr.fit_many(program, datasets, seed=1, executor=threads)
    assert len(caught) == 1
    assert_right(many.fits)
    assert np.array_equal(many.fits[5].draws(), clean.fits[5].draws())
    assert "absent.json" in str(many.errors[2])
    assert repr(many) == "<stanslr.ManyFits: 2 good, 4 failed>"


def test_a_mapping_keeps_its_keys_and_options_reach_each_fit(program, datasets, threads):
    model = stanslr.Model(program, datasets[0])
    named = {"north": datasets[2], "east": datasets[1]}
    many = stanslr.fit_many(model, named, executor=threads, draws=50, refine="mcmc")
    assert list(many.fits) == ["north", "east"]
    assert (many.fits["east"].draws().shape, many.fits["east"].method) == ((50, 1), "mcmc")
    assert many.fits["east"].draws().mean() == pytest.approx(10, abs=0.4)


def test_a_failing_iterator_keeps_the_fits_so_far(program, datasets, threads, assert_right):
    def source():
        yield from datasets[:2]
        raise OSError("the database went away")

    with pytest.warns(stanslr.StanslrWarning, match="database went away"):
        many = stanslr.fit_many(program, source(), executor=threads)
    assert (list(many.fits), list(many.errors)) == ([0, 1], [2])
    assert_right(many.fits)


def test_no_data_sets(program):
    assert stanslr.fit_many(program, []).fits == {}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"datasets": {"N": 1, "y": [1.0]}}, "stanslr.fit"),
        ({"datasets": "data.json"}, "stanslr.fit"),
        ({"executor": 4}, "executor"),
        ({"workers": 0}, "workers"),
        ({"backend": "gpu"}, "backend"),
        ({"draws": 0}, "draws"),
        ({"model": object()}, "source"),
    ],
)
def test_a_fault_common_to_all_is_raised_at_once(program, datasets, arguments, words):
    with pytest.raises(stanslr.InputError, match=words):
        stanslr.fit_many(**{"model": program, "datasets": datasets} | arguments)


def test_a_syntax_error_is_raised_at_once(stan_file, datasets):
    with pytest.raises(stanslr.InputError, match=r"model\.stan"):
        stanslr.fit_many(stan_file("parameters { real mu }"), datasets)


def test_an_executor_that_is_shut_down_is_reported(program, datasets, threads):
    threads.shutdown()
    with pytest.warns(stanslr.StanslrWarning, match="6 of 6.*shutdown"):
        stanslr.fit_many(program, datasets, executor=threads)


def test_tasks_are_read_no_further_than_the_window(threads):
    read = []
    results = scatter(abs, (read.append(i) or i for i in range(50)), threads.submit, 3)
    ahead = [len(read) - finished for finished, _ in enumerate(results)]
    assert (len(ahead), max(ahead)) == (50, 3)


def test_a_task_that_kills_its_process_costs_only_itself():
    def work(task):
        return os._exit(1) if task == 3 else task * task

    with local_processes(2) as submit:
        results = dict(scatter(work, range(8), submit, 4))
    assert isinstance(results.pop(3), stanslr.FitError)
    assert results == {task: task * task for task in (0, 1, 2, 4, 5, 6, 7)}


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
@pytest.mark.parametrize("how", ["interrupt", "kill"])
def test_stopping_leaves_no_process(program, tmp_path, how):
    psutil = pytest.importorskip("psutil")
    script = tmp_path / "unguarded.py"
    script.write_text(f"""
import itertools, stanslr
def endless():
    for i in itertools.count():
        if i == 12:
            print("running", flush=True)
        yield {{"N": 1, "y": [0.0]}}
stanslr.fit_many({str(program)!r}, endless(), workers=2)
""")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, script],
        process_group=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # ignored under `&`
        **pipes,
    ) as process:
        try:
            assert process.stdout.readline() == "running\n"
            children = psutil.Process(process.pid).children(recursive=True)
            if how == "interrupt":
                os.killpg(process.pid, signal.SIGINT)  # as a terminal does
            else:
                process.kill()
            errors = process.communicate(timeout=60)[1]  # ends once no child holds the pipes
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    assert len(children) >= 2
    for child in psutil.wait_procs(children, timeout=1)[1]:
        assert child.status() == psutil.STATUS_ZOMBIE
    assert errors.count("KeyboardInterrupt") == (how == "interrupt")


def test_ctrl_c_keeps_the_fits_that_had_finished(program, datasets, threads, assert_right):
    def interrupted():
        yield from datasets[:5]
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        stanslr.fit_many(program, interrupted(), seed=3, executor=threads, workers=1)
    many = caught.value.many
    assert_right(many.fits)
    assert len(many.fits) >= 4
    assert sorted([*many.fits, *many.errors]) == list(range(5))


def test_the_calibration_example_runs(tmp_path):
    example = Path(__file__).parents[2] / "examples" / "calibration.py"
    command = [sys.executable, example, "--simulations", "20"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.count(" calibrated") == 3
