"""A folder of CmdStan's output holds more than draws."""

import numpy as np
import pytest

import stanslr


def write(path, names, rows):
    header = ",".join(["lp__", "n_leapfrog__", "divergent__", *names])
    table = np.hstack([np.zeros((len(rows), 3)), rows])
    np.savetxt(path, table, delimiter=",", header=f"# id = 1\n{header}", comments="")


def test_only_the_draws_in_a_folder_are_chains(tmp_path):
    fit = stanslr.fit("parameters { real<lower=0> s; } model { s ~ lognormal(0, 1); }", seed=1)
    logs = np.random.default_rng(1).normal(size=(2, 500, 1))
    for chain, free in enumerate(logs):
        write(tmp_path / f"run_{chain}.csv", ["s"], np.exp(free))
        write(tmp_path / f"other_{chain}.csv", ["s", "p_s", "g_s"], free.repeat(3, axis=1))
    by_pattern = list(tmp_path.glob("*_?.csv"))
    (tmp_path / "profile.csv").write_text("name,thread_id,total_time\nall,1,0.5\n")
    fit.save_output_files(tmp_path)
    for source in (tmp_path, sorted(by_pattern)):
        report = fit.validate(source)
        assert report.passed
        np.testing.assert_allclose(report.nuts_draws, np.exp(logs).reshape(-1, 1))
    with pytest.raises(stanslr.InputError, match="only CmdStan's diagnostic files"):
        fit.validate(tmp_path / "other_0.csv")
    (tmp_path / "run_2.csv").write_text("# id = 3\n")
    with pytest.raises(stanslr.InputError, match=r"run_2\.csv"):
        fit.validate(tmp_path)
