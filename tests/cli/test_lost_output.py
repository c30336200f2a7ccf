"""Output that meets a full disk or a closed pipe gives one line, and never a traceback."""

import json
import os
import resource
import subprocess

import pytest

from tools.fork_server import Forked
from tools.rig import SERVER, SGCAN, VIRTUAL, Process, free_port, profile, records, wait_for

FULL = "the output cannot be written (No space left on device)\n"
CLOSED = "the output cannot be written (Broken pipe)\n"


@pytest.fixture
def pipe():
    """The path of a pipe whose reader has left."""
    reader, writer = os.pipe()
    os.close(reader)
    yield f"/proc/{os.getpid()}/fd/{writer}"
    os.close(writer)


@pytest.fixture
def into(tmp_path):
    """Runs a command with the given stdout, and returns its exit status and what it wrote to stderr."""

    def call(stdout, line, stderr=None, meanwhile=lambda: None):
        (said := tmp_path / "said").write_text("")
        process = Forked([SGCAN, *line.split()], env=dict(os.environ), stdout=stdout, stderr=stderr or said)
        try:
            wait_for(lambda: meanwhile() or process.poll() is not None)
        finally:
            process.kill()
        return process.returncode, said.read_text()

    return call


@pytest.mark.parametrize("line", ["--help", "--version", "init usr-canet200", "devices --json"])
def test_a_full_disk_is_a_failure(into, line):
    assert into("/dev/full", line) == (1, FULL)


def test_a_closed_pipe_leaves_the_exit_status_alone(into, pipe, run, tmp_path):
    run(profile(line=f'type = "serial", device = "{tmp_path}/none"'))
    assert [into(pipe, line) for line in ("udev", "status", "")] == [(0, CLOSED), (1, CLOSED), (2, CLOSED)]


def test_so_does_a_stderr_that_cannot_be_written(into, pipe):
    assert into(os.devnull, "init none", stderr=pipe)[0] == 2
    assert into(os.devnull, "--none", stderr="/dev/full")[0] == 2
    assert into("/dev/full", "udev", stderr="/dev/full")[0] == 1


def test_a_write_says_that_it_was_done_and_polling_ends(into, pipe, slave, sgcan):
    slave(target := f"tcp://127.0.0.1:{free_port()}")
    done = "the write was done, but "
    assert into("/dev/full", f"master {target} write holding 0 7") == (1, done + FULL)
    assert into(pipe, f"master {target} write holding 1 8 --json") == (0, done + CLOSED)
    assert json.loads(sgcan("master", target, "read", "holding", 0, 2, "--json").stdout)[0]["values"] == [
        7,
        8,
    ]
    assert into(pipe, f"master {target} read holding 0 -i 0.01") == (0, CLOSED)


def test_a_report_that_cannot_be_written(into, slave):
    slave(target := f"tcp://127.0.0.1:{free_port()}")
    said = "/dev/full: cannot be written (No space left on device)\n"
    assert into(os.devnull, f"master {target} test -n 4 --junit /dev/full") == (1, said)


def test_unbuffered_output_that_fits_only_in_part(tmp_path):
    with open(tmp_path / "p.toml", "w") as file:
        done = subprocess.run(
            [SGCAN, "init", "usr-canet200"],
            stdout=file,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONUNBUFFERED": "1", "PYTHONDONTWRITEBYTECODE": "1"},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)),
        )
    assert (done.returncode, done.stderr) == (1, b"the output cannot be written (File too large)\n")


@pytest.fixture
def node(run, keep):
    return keep(run(profile('node bus mode = "frames"', node=SERVER, bus=VIRTUAL)).client("node"))


def test_the_monitor_ends_with_its_output(into, pipe, node, tmp_path):
    def traffic():
        node.send(records("001#AA") * 50)

    watching, full = "watching sgcan\n", tmp_path / "full.log"
    assert into(pipe, "monitor", meanwhile=traffic) == (0, watching + CLOSED)
    full.symlink_to("/dev/full")
    said = f"{watching}cannot record to {full}: No space left on device\n"
    assert into(os.devnull, f"monitor --record {full}", meanwhile=traffic) == (1, said)


@pytest.mark.parametrize("suffix", ["asc", "blf", "db"])
def test_a_recording_that_cannot_be_finished(node, tmp_path, suffix):
    (full := tmp_path / f"full.{suffix}").symlink_to("/dev/full")
    monitor = Process([SGCAN, "monitor", "--record", full], ready="watching", forked=True)
    assert monitor.close() == 1
    _, said = monitor.log.splitlines()
    assert said.startswith(f"cannot record to {full}: ")
