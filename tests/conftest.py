import contextlib
import datetime
import itertools
import os
import subprocess
import threading

import pytest
import trustme
from hypothesis import HealthCheck, settings

from sgcan.system import child
from tools import fork_server, rig

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _own_runtime_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SGCAN_RUNTIME_DIR", str(tmp_path / "run"))


@pytest.fixture
def keep():
    """Closes what it is given when the test ends."""
    with contextlib.ExitStack() as stack:
        yield lambda thing: stack.enter_context(contextlib.closing(thing))


@pytest.fixture
def run(tmp_path):
    """Starts `sgcan run`. Every gateway must exit cleanly, having logged no traceback.

    It comes from the fork server, unless it has a `prefix`, a `program` or `forked=False`.
    """
    gateways = []

    def start(text, *options, **more):
        more.setdefault("forked", not more.keys() & {"prefix", "program"})
        gateways.append(rig.Gateway(tmp_path / f"gateway{len(gateways)}.toml", text, *options, **more))
        return gateways[-1]

    yield start
    endings = [(gateway.close(), gateway.log) for gateway in gateways]
    for status, log in endings:
        print(log[-5000:])
        assert status == 0
        assert "Traceback" not in log


@pytest.fixture
def device(tmp_path, keep):
    numbers = itertools.count()
    return lambda plugged=True: keep(rig.Device(tmp_path / f"tty{next(numbers)}", plugged))


@pytest.fixture
def sgcan():
    """Runs a command to its end: from the fork server, or with `env` or `forked=False` the installed one."""

    def call(*arguments, status=0, stdin="", env=None, forked=True):
        command = [rig.SGCAN, *map(str, arguments)]
        if forked and not env:  # Python reads some variables only as it starts.
            done = fork_server.run(command, stdin)
        else:
            done = subprocess.run(
                command, input=stdin, capture_output=True, encoding="utf-8", env=os.environ | (env or {})
            )
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return call


@pytest.fixture
def slave(keep):
    return lambda target, *options: keep(rig.Process([rig.SGCAN, "slave", target, *options], forked=True))


@pytest.fixture
def every():
    """Calls `work` with a rising number every so many seconds, until the test ends."""
    ended, threads = threading.Event(), []

    def start(seconds, work):
        def run():
            for number in itertools.takewhile(lambda _: not ended.wait(seconds), itertools.count()):
                with contextlib.suppress(AssertionError, OSError):  # A stand-in that is closed just now.
                    work(number)

        threads.append(threading.Thread(target=run, daemon=True))
        threads[-1].start()

    yield start
    ended.set()
    for thread in threads:
        thread.join(rig.PATIENCE)


@pytest.fixture
def certificates(tmp_path):
    """PEM files beside the profiles: ca, and with their keys inside server, client, expired, untrusted."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    past = {"not_before": datetime.datetime(2020, 1, 1), "not_after": datetime.datetime(2021, 1, 1)}
    for name, issued in {
        "server": authority.issue_cert("127.0.0.1", "site.test"),
        "client": authority.issue_cert("client.test"),
        "expired": authority.issue_cert("127.0.0.1", **past),
        "untrusted": trustme.CA().issue_cert("127.0.0.1"),
    }.items():
        issued.private_key_and_cert_chain_pem.write_to_path(tmp_path / f"{name}.pem")
    return tmp_path


@pytest.fixture
def no_child(monkeypatch):
    """Parses files in this process, for tests that load many. Each child process takes 0.2 s to start."""
    monkeypatch.setattr(child, "call", lambda work, **_: work())
