"""The cache is tested on a Makefile that only copies; the rest needs real BridgeStan."""

import os
import shutil
import signal
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from stanslr.errors import FitError, InputError, StanslrWarning
from stanslr.inputs.program import Program, read_program
from stanslr.targets import cmdstan_bridge, compiled, embedded, toolchain
from stanslr.targets.base import OutOfTimeError
from stanslr.targets.constants import drops_one_constant
from stanslr.targets.embedded.refusals import USE_COMPILED
from stanslr.targets.host import LibraryError
from stanslr.targets.hosted import team
from stanslr.targets.load import load_target

REAL = os.environ.get("STANSLR_TEST_BRIDGESTAN") or os.environ.get("BRIDGESTAN", "")
BUILD = (
    "import sys; from stanslr.inputs import program; from stanslr.targets import compiled;"
    "print(compiled.build(program.Program.from_code('model { }'), make_args=sys.argv[1:]))"
)
TOO_OLD = (
    "Syntax error in 'm.stan', line 1, column 13 to column 31, parsing error:\nUnknown type.\n"
)
WEIGHTED = "functions { real weighted_lpdf(real y, real w) { return w * normal_lupdf(y | w, 2); } }"
SHARED = """
data { int N; vector[N] y; matrix[N, 2] X; array[N] int k; vector[2] edge; matrix[0, 3] none; }
parameters {
  real<lower=0> s; vector[2] b; array[2] simplex[3] p; array[2] matrix[2, 3] m;
  cholesky_factor_corr[3] L; ordered[2] c; sum_to_zero_vector[3] z; real<lower=s> above;
}
transformed parameters { vector[N] mu = X * b; }
model {
  if (s > 50) reject("s is ", s);
  print("noise");
  y ~ normal(mu, s); k ~ ordered_logistic(mu, c); L ~ lkj_corr_cholesky(2); z ~ normal(0, s);
  above ~ exponential(1);
  for (i in 1:2) { p[i] ~ dirichlet([1, 2, i]'); to_vector(m[i]) ~ student_t(3, i, s); }
}
generated quantities { real r = normal_rng(0, s - 0.01); vector[2] e = edge; }
"""
SHARED_DATA = {"N": 3, "y": [1, 2, 4], "X": np.eye(3, 2), "k": [1, 2, 3], "edge": [np.inf, -np.inf]}
EXOTIC = """
data { tuple(real, array[2] int) d; complex w; }
parameters { array[2] tuple(real<lower=0>, matrix[2, 2]) t; complex_vector[2] z; real x; }
generated quantities { real read = d.1 + 10 * d.2[2] + 100 * get_imag(w); }
"""


@pytest.fixture
def fake(tmp_path, monkeypatch):
    if not shutil.which("make") or sys.platform == "win32":
        pytest.skip("needs make and a POSIX shell")
    sources = tmp_path / "sources"
    for name in ("bin/stanc", "stan/lib/stan_math/stan/math.hpp"):
        (sources / name).parent.mkdir(parents=True)
        (sources / name).touch()
    (sources / "Makefile").write_text(
        "WAIT ?= 0\n%_model.so: %.stan\n\techo $$$$ >> builds; exec sleep $(WAIT)\n\tcp $< $@\n"
    )
    monkeypatch.setenv("BRIDGESTAN", str(sources))
    monkeypatch.setenv("STANSLR_CACHE", str(tmp_path / "my caché"))
    return sources


def test_the_cache_follows_content_includes_flags_and_toolchain(fake, tmp_path, monkeypatch):
    main, part = tmp_path / "1 modèle.stan", tmp_path / "part.stan"
    main.write_text("#include part.stan")
    part.write_text("model { }")
    first = compiled.build(read_program(main))
    assert compiled.build(read_program(shutil.copy(main, tmp_path / "copy.stan"))) == first
    assert len((fake / "builds").read_text().split()) == 1
    part.write_text("data { }")
    program = read_program(main)
    paths = [first, compiled.build(program)]
    assert "data { }" in paths[1].read_text()
    paths += [compiled.build(program, ["--O1"]), compiled.build(program, make_args=["O=1"])]
    paths.append(compiled.build(program, thread_safe=True))
    monkeypatch.setenv("CXXFLAGS", "-g")
    paths.append(compiled.build(program))
    (fake / "bin/stanc").write_text("newer")
    paths.append(compiled.build(program))
    assert len(set(paths)) == 7


def test_processes_that_race_share_one_build(fake):
    command = [sys.executable, "-c", BUILD, "WAIT=0.5"]
    racers = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(3)]
    (path,) = {os.fsdecode(racer.communicate(timeout=120)[0].strip()) for racer in racers}
    assert Path(path).read_text() == "model { }"
    assert len((fake / "builds").read_text().split()) == 1


def test_ctrl_c_stops_the_compiler_and_leaves_no_library(fake):
    restore = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
    command, log = [sys.executable, "-c", restore + BUILD, "WAIT=600"], fake / "builds"
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (log.exists() and log.read_text()):
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        process.wait(timeout=60)
    with pytest.raises(ProcessLookupError):
        os.kill(int(log.read_text()), 0)
    assert {path.name for path in compiled.cache_folder().iterdir()} <= {"build.lock"}


def test_a_failed_build_or_a_damaged_library_says_what_to_do(fake):
    program = Program.from_code("model { }")
    with pytest.raises(FitError, match=r'(?s)failed:.*backend="embedded"'):
        load_target(program, backend="compiled", make_args=["WAIT=never"])
    with pytest.raises(FitError, match=r"Delete .*\.so to compile it again"):
        load_target(program, backend="compiled")


@pytest.fixture
def refusing(monkeypatch):
    monkeypatch.setenv("CXX", sys.executable)
    refusal = FitError(f"Cannot run it. {USE_COMPILED}")
    monkeypatch.setattr(embedded, "load_embedded", Mock(side_effect=refusal))


def test_auto_compiles_nothing_that_the_embedded_backend_runs(fake, monkeypatch):
    monkeypatch.setenv("CXX", sys.executable)
    assert compiled.can_compile()
    assert load_target(Program.from_code("model { }")).backend == "embedded"
    with pytest.raises(InputError, match="n is -1"):
        load_target(Program.from_code("data { int<lower=0> n; }"), {"n": -1})
    assert not (fake / "builds").exists()


@pytest.fixture
def failing(fake, monkeypatch):
    """Makes every build print a message and fail."""
    monkeypatch.setenv("CXX", sys.executable)
    (fake / "Makefile").write_text("%_model.so: %.stan\n\t@echo x >> builds; cat said; false\n")
    return (fake / "said").write_text


@pytest.mark.parametrize(
    ("said", "notice"),
    [
        (TOO_OLD, r"too old for model \(Unknown type\)\. Using.*newer one"),
        ("--- Compiling ---\ng++: fatal error: Killed\n", r"failed \(g\+\+: fatal error: Killed\)"),
    ],
)
def test_auto_falls_back_with_a_notice_and_tries_only_once(fake, failing, said, notice):
    failing(said)
    program = Program.from_code("parameters { sum_to_zero_vector[3] z; }")
    for _ in range(2):
        with pytest.warns(StanslrWarning, match=notice):
            target = load_target(program, make_args=["O=1"])
        assert (target.backend, target.dim) == ("embedded", 2)
    assert (fake / "builds").read_text() == "x\n"
    with pytest.raises((InputError, FitError), match=r"Unknown type|Killed"):
        load_target(program, backend="compiled")


def test_falling_back_hides_no_fault(failing, refusing):
    failing(TOO_OLD)
    with pytest.raises(FitError, match=r"(?s)Cannot run it.*too old"):
        load_target(Program.from_code("model { }"))
    failing("header.hpp:1: error: no f\n")
    with pytest.raises(FitError, match="no f"):
        load_target(Program.from_code("functions { real f(real x); }"), stanc_args=["--allow"])


@pytest.fixture
def only_cmdstan(fake, tmp_path, monkeypatch):
    """A CmdStan, and BridgeStan's archive, which has no Stan, at a local address."""
    cmdstan = tmp_path / "home/.cmdstan/cmdstan-2.100.0"
    for folder in (cmdstan, cmdstan.with_name("cmdstan-2.39.0")):
        shutil.copytree(fake, folder)
    (cmdstan / "make").mkdir()
    (cmdstan / "make/local").write_text("TBB_LIB=/conda/lib\nMINE=kept\n")
    (fake / "Makefile").write_text(
        "-include make/local\n%_model.so: %.stan\n\techo $(STAN) $(MINE) $(TBB_LIB) > $@\n"
    )
    with tarfile.open(tmp_path / "archive.tar.gz", "w:gz") as archive:
        archive.add(fake, "bridgestan-0")
    monkeypatch.setattr(cmdstan_bridge, "_ARCHIVE", (tmp_path / "archive.tar.gz").as_uri())
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("BRIDGESTAN")
    monkeypatch.delenv("CMDSTAN")
    return cmdstan


def test_a_cmdstan_needs_only_bridgestans_own_sources(only_cmdstan, refusing):
    program, before = Program.from_code("model { }"), sorted(only_cmdstan.rglob("*"))
    advice = 'Cannot run it. To compile it, pass backend="compiled" once.*cmdstan-2.100.0'
    with pytest.raises(FitError, match=advice):
        load_target(program)
    assert not compiled.cache_folder().exists()  # "auto" downloads nothing
    assert compiled.build(program).read_text().split() == [f"{only_cmdstan}/stan/", "kept"]
    assert {path.name for path in toolchain.find_bridgestan().iterdir()} == {"Makefile", "src"}
    assert sorted(only_cmdstan.rglob("*")) == before
    with pytest.raises(FitError, match="cannot be loaded"):  # so now it was compiled
        load_target(program)


def test_a_failed_download_leaves_nothing_and_says_what_to_do(only_cmdstan, refusing, tmp_path):
    (tmp_path / "archive.tar.gz").write_text("<html>Sign in</html>")
    with pytest.raises(FitError, match=r"could not be downloaded(?s:.*)set BRIDGESTAN"):
        compiled.build(Program.from_code("model { }"))
    assert not [*compiled.cache_folder().iterdir()]


def test_a_program_that_stanli_cannot_read_is_not_blamed_on_its_data():
    with pytest.raises(FitError, match=r"is valid Stan.*To compile it"):
        load_target(Program.from_code("parameters { array[2] tuple(real, real) x; }"))


def test_a_refusal_names_what_is_missing(fake, refusing, monkeypatch):
    program = Program.from_code("model { }")
    monkeypatch.setenv("HOME", str(fake))
    shutil.rmtree(fake / "stan")
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(FitError, match=r"install make and a C\+\+ compiler.*then install CmdStan"):
        load_target(program)
    (fake / "Makefile").unlink()
    with pytest.raises(FitError, match="unset BRIDGESTAN"):
        load_target(program, backend="compiled")


def test_another_libstdcxx_is_not_taken_for_a_damaged_library(fake, monkeypatch):
    error = LibraryError(
        "libstdc++.so.6: version `CXXABI_1.3.15' not found (required by libtbb.so)"
    )
    monkeypatch.setattr(compiled, "Hosted", Mock(side_effect=error))
    with pytest.raises(FitError, match="LD_PRELOAD") as raised:
        load_target(Program.from_code("model { }"), backend="compiled")
    assert "Delete" not in str(raised.value)


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        ("y ~ normal(a, 2); target += a - (normal_lupdf(y | a, 1) + normal_lpdf(y | a, 1));", True),
        ("y ~ weighted(a);", False),
        ("target += log_sum_exp(normal_lupdf(y | a, 1), a);", False),
        ("real part = normal_lupdf(y | a, 1); target += a * part;", False),
        ("y ~ normal(a, 2); target += a * target();", False),
        ("if (a) y ~ normal(a, 2);", False),
        ("(3 + (a > 0)) ~ poisson(exp(a));", False),
        ("(3 * int_step(a)) ~ poisson(exp(a));", False),
    ],
)
def test_dropped_terms_are_one_constant_only_if_they_are_always_just_added(statement, expected):
    code = f"{WEIGHTED} data {{ real y; }} parameters {{ real a; }} model {{ {statement} }}"
    assert drops_one_constant(Program.from_code(code).tree) is expected


def test_only_a_true_compile_says_that_it_has_begun(fake, capsys):
    for expected in (1, 0):
        compiled.build(Program.from_code("model { }"))
        assert capsys.readouterr().err.count("Compiling") == expected


@pytest.mark.parametrize("elsewhere", [True, False])
def test_a_temporary_folder_that_make_cannot_name_is_avoided(fake, monkeypatch, elsewhere):
    sources, awkward = fake.rename(fake.with_name("my sources")), fake.with_name("A Name (100%)")
    awkward.mkdir()
    monkeypatch.setenv("BRIDGESTAN", str(sources))
    monkeypatch.setattr(tempfile, "tempdir", str(awkward))
    if not elsewhere:
        monkeypatch.setattr(os, "access", lambda path, *_, **__: str(path) != "/tmp")
    assert compiled.build(Program.from_code("model { }")).read_text() == "model { }"
    assert not [*awkward.iterdir(), *sources.glob("stanslr-*")]


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return os.environ.get("STANSLR_TEST_CACHE") or str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def real(cache, monkeypatch):
    monkeypatch.setenv("BRIDGESTAN", REAL)
    monkeypatch.setenv("STANSLR_CACHE", cache)
    if not (REAL and Path(REAL, "Makefile").is_file()):
        pytest.skip("BRIDGESTAN names no sources")

    def real(code, data=None, backend="compiled", **options):
        return load_target(Program.from_code(code), data, backend=backend, **options)

    return real


@pytest.mark.cmdstan
def test_the_backends_agree(real, load, capfd):
    ours, theirs = real(SHARED, SHARED_DATA, threads=2), load(SHARED, SHARED_DATA)
    assert (ours.backend, ours.variables) == ("compiled", theirs.variables)
    assert ours.column_names() == theirs.column_names()
    points = np.random.default_rng(1).normal(size=(40, ours.dim))
    for ask in (
        lambda t: t.evaluate(points)[0],
        lambda t: t.evaluate(points)[1],
        lambda t: t.log_density(points),
        lambda t: t.constrain(points, 1, [*t.parameter_names, "mu", "e"]),
        lambda t: t.free_points(t.constrain(points, 1)),
        lambda t: t.unconstrain({"s": 30, "m": np.arange(12).reshape(2, 2, 3)}, points[0]),
    ):
        np.testing.assert_allclose(ask(ours), ask(theirs), rtol=1e-9, atol=1e-9)
    hessian = theirs.hessian(points[0])
    np.testing.assert_allclose(ours.hessian(points[0]), hessian, atol=1e-5)
    product = ours.hessian_vector_product(points[0], points[1])
    np.testing.assert_allclose(product, hessian @ points[1], atol=1e-4)
    out, err = capfd.readouterr()
    assert (out, err.count("noise")) == ("", 2)


@pytest.mark.cmdstan
@pytest.mark.parametrize("statement", ["y ~ normal(a, 2);", "y[1] ~ weighted(a);"])
def test_values_drop_the_constants_that_gradients_drop(real, statement):
    code = f"{WEIGHTED} data {{ vector[3] y; }} parameters {{ real a; }} model {{ {statement} "
    target = real(code + "3 ~ poisson(a + 2); }", {"y": [1, 2, 4]})
    for points in (np.linspace(-3, 3, 20), np.linspace(-9, -3, 20), np.geomspace(1e9, 1, 20)):
        expected = target.evaluate(points[:, None])[0]
        np.testing.assert_allclose(target.log_density(points[:, None]), expected, rtol=1e-9)


@pytest.mark.cmdstan
def test_compiled_failures_name_the_users_line(real):
    target = real(SHARED, SHARED_DATA)
    points = np.zeros((2, target.dim))
    points[:, 0] = 5, -6
    assert target.evaluate(points)[0][0] == -np.inf
    assert target.last_rejection() == "s is 148.413 (model, line 9)"
    with pytest.warns(StanslrWarning, match="normal_rng.*line 15"):
        draws = target.constrain(points, 1)
    assert np.isnan(draws).sum(axis=1).tolist() == [0, 3]
    with pytest.raises(InputError, match="model, line 2: syntax error"):
        real("model {\n real x y; }", None)


@pytest.mark.cmdstan
def test_one_core_and_several_agree_exactly(real):
    one, several = (real(SHARED, SHARED_DATA, threads=n) for n in (1, 3))
    points = np.random.default_rng(4).normal(size=(200, one.dim))
    for a, b in zip(one.evaluate(points), several.evaluate(points), strict=True):
        np.testing.assert_array_equal(a, b)
    np.testing.assert_array_equal(one.log_density(points), several.log_density(points))


@pytest.mark.cmdstan
def test_libraries_with_and_without_threads_never_share_a_process(real):
    """BridgeStan's manual warns that they would crash."""
    plain = real(SHARED, SHARED_DATA, threads=1)
    threaded = real(SHARED, SHARED_DATA, threads=1, make_args=["STAN_THREADS=true"])
    points = np.random.default_rng(2).normal(size=(20, plain.dim))
    for _ in range(2):
        np.testing.assert_allclose(plain.evaluate(points)[1], threaded.evaluate(points)[1])
    assert len({team(t._instance.model.library)[0].pid for t in (plain, threaded)}) == 2


@pytest.mark.cmdstan
def test_a_real_bridgestan_model_is_adopted(real):
    import bridgestan

    major, minor = bridgestan.__version__.split(".")[:2]
    if (
        f"MAJOR {major}\n#define BRIDGESTAN_MINOR {minor}\n"
        not in Path(REAL, "src/version.hpp").read_text()
    ):
        pytest.skip("the bridgestan package loads only libraries of its own version")
    target = real(SHARED, SHARED_DATA)
    library = compiled.build(target.program, thread_safe=True)
    adopted = load_target(bridgestan.StanModel(library, target.data_json, warn=False), threads=2)
    points = np.random.default_rng(2).normal(size=(20, target.dim))
    assert (adopted.backend, adopted.threads) == ("compiled", 2)
    np.testing.assert_array_equal(adopted.constrain(points, 1), target.constrain(points, 1))
    names = [[t.coordinate_name(i) for i in range(t.dim)] for t in (adopted, target)]
    assert names[0] == names[1]


@pytest.mark.cmdstan
def test_tuples_and_complex_numbers(real):
    target = real(EXOTIC, {"d": (1, [5, 2]), "w": 4 + 3j}, backend="auto")
    assert target.backend == "compiled"
    given = {"t": [(1, [[2, 3], [4, 5]]), (6, [[7, 8], [9, 10]])], "z": [11 + 12j, 13 + 14j]}
    point = target.unconstrain(given, np.zeros(target.dim))
    row = dict(zip(target.column_names(), target.constrain(point[np.newaxis], 1)[0], strict=True))
    expected = {"t[1].2[1,2]": 3, "t[2].1": 6, "t[2].2[2,1]": 9, "z[1,imag]": 12, "z[2,real]": 13}
    assert {name: row[name] for name in expected} == pytest.approx(expected)
    assert (row["x"], row["read"]) == (0, 321)
    assert [(v.name, v.shape, v.size) for v in target.variables[:2]] == [
        ("t", (2,), 10),
        ("z", (2,), 4),
    ]


@pytest.mark.cmdstan
def test_a_stiff_solver_links_and_an_endless_loop_is_stopped(real):
    target = real(
        """functions { vector decay(real t, vector y, real k) { return -k * y; } }
        parameters { real k; }
        model { while (k > 5) target += 0;
                target += log(ode_bdf(decay, [1]', 0, {2}, k)[1, 1]); }"""
    )
    with pytest.raises(OutOfTimeError), target.until(time.monotonic() + 0.2):
        target.evaluate(np.array([[6.0]]))
    value, gradient = target.evaluate_one(np.array([0.5]))
    assert (value, *gradient) == pytest.approx((-1, -2), rel=1e-6)
