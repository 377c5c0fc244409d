"""Ctrl-C, a kill and a full disk never destroy an earlier output."""

import os
import signal
import stat
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest

import stanslr
from stanslr.results.files import write_atomically

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

# The real command, which says when it is in the middle of a step and then stays there.
STALLED_COMMAND = """
import signal, sys, time
from stanslr.api import pipeline
from stanslr.cli import main
from stanslr.results import stan_csv

def stall(*arguments):
    print("stalled", flush=True)
    time.sleep(60)

signal.signal(signal.SIGINT, signal.default_int_handler)
module, name = sys.argv[1].split(".")
setattr(globals()[module], name, stall)
sys.exit(main(sys.argv[2:]))
"""


@pytest.mark.parametrize(
    ("step", "number", "status"),
    [
        ("pipeline.warm_start", signal.SIGINT, 130),
        ("stan_csv._write_rows", signal.SIGINT, 130),
        ("stan_csv._write_rows", signal.SIGTERM, 143),
        ("stan_csv._write_rows", getattr(signal, "SIGKILL", None), -9),
    ],
)
def test_a_signal_leaves_the_earlier_output(normal, tmp_path, step, number, status):
    output = tmp_path / "draws.csv"
    output.write_text("earlier")
    words = ["fit", normal.program, "--data", normal.data, "--threads", "2", "--output", output]
    command = [sys.executable, "-c", STALLED_COMMAND, step, *words]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"stalled\n"
        process.send_signal(number)
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == status
    assert output.read_text() == "earlier"
    if status > 0:
        assert list(tmp_path.iterdir()) == [output]


@contextmanager
def full_disk():
    """Past 2 kB a write fails in the kernel, as it does on a full disk."""
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("writer", ["save", "save_report", "save_output_files"])
def test_a_full_disk_leaves_the_earlier_output(fit, tmp_path, writer):
    write = getattr(fit, writer)
    path = tmp_path if writer == "save_output_files" else tmp_path / "output"
    write(path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(stanslr.FitError, match="earlier file there is unchanged"), full_disk():
        write(path)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_replacing_a_file_keeps_its_links_and_permissions(tmp_path):
    file, link = tmp_path / "file", tmp_path / "link"
    file.touch(0o600)
    link.symlink_to(file)
    with write_atomically(link) as output:
        output.write(b"new")
    assert link.is_symlink()
    assert (file.read_bytes(), stat.S_IMODE(file.stat().st_mode)) == (b"new", 0o600)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe, received = tmp_path / "pipe", []
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: received.append(pipe.read_bytes()), daemon=True)
    reader.start()
    with write_atomically(pipe) as output:
        output.write(b"draws")
    assert pipe.is_fifo()
    reader.join()
    assert received == [b"draws"]


def test_an_open_descriptor_is_appended_to(tmp_path):
    log = tmp_path / "log"
    log.write_text("earlier ")
    with log.open("ab") as held, write_atomically(f"/dev/fd/{held.fileno()}") as output:
        output.write(b"draws")
    assert log.read_text() == "earlier draws"
