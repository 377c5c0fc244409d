"""`fit_many` on a real Dask cluster, on loopback."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import stanslr
from stanslr.api.scatter import scatter

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            local_directory=tmp_path_factory.mktemp("dask"),
            scheduler_kwargs={"allowed_failures": 0, "dashboard": False},
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_workers_need_no_files_and_translate_once(client, program, datasets, assert_right):
    def translations():
        from stanslr.targets.embedded.build import _intermediate_form

        return _intermediate_form.cache_info().misses

    def source():
        program.unlink()
        outer.unlink()
        yield from datasets

    outer = program.with_name("outer.stan")
    outer.write_text(f"#include {program.name}\n")
    many = stanslr.fit_many(outer, source(), executor=client, seed=1)
    assert list(many.fits) == list(range(6))
    assert_right(many.fits)
    assert max(client.run(translations).values()) == 3  # plain, fast, and the outputs


def test_a_worker_that_dies_changes_no_draw(client, program, datasets):
    datasets *= 3
    before = set(client.run(os.getpid).values())

    def source():
        for position, data in enumerate(datasets):
            if position == 8:  # the first four have finished, and others are running
                psutil.Process(min(before)).kill()
            yield data

    many = stanslr.fit_many(program, source(), executor=client.get_executor(), workers=2, seed=2)
    with ThreadPoolExecutor(1) as executor:
        undisturbed = stanslr.fit_many(program, datasets, executor=executor, seed=2)
    assert min(before) not in client.run(os.getpid).values()
    assert (len(many.fits), many.errors) == (18, {})
    for position, fit in many.fits.items():
        assert np.array_equal(fit.draws(), undisturbed.fits[position].draws())


def test_a_task_that_kills_every_worker_costs_only_itself(client):
    def work(task):
        return os._exit(1) if task == 2 else task * task

    results = dict(scatter(work, range(6), client.get_executor().submit, 4))
    assert "KilledWorker" in str(results.pop(2))
    assert results == {task: task * task for task in (0, 1, 3, 4, 5)}
