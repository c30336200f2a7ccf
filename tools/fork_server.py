"""Starts `sgcan` commands quickly, for the tests.

Most of a command's start is spent importing. So a server imports all of sgcan once, and forks for each
command. The command is still a process of its own, with its own signals, descriptors and exit status.
It cannot show what happens before or while sgcan is imported; test that with the installed command.
"""

import atexit
import contextlib
import functools
import gc
import importlib
import json
import os
import pkgutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

_one_at_a_time = threading.Lock()
_ENVIRONMENT = dict(os.environ)  # The server must not inherit what its first test has set.


class Forked:
    """A running command, with the methods of `subprocess.Popen` that tests use. Its streams are paths."""

    def __init__(self, command, *, env, stdout, stderr, stdin=os.devnull):
        self.args, self.returncode = command, None
        streams = [str(path) for path in (stdin, stdout, stderr)]
        self.pid = _ask({"command": command, "env": env, "cwd": os.getcwd(), "streams": streams})

    def poll(self):
        if self.returncode is None:
            self.returncode = _ask({"poll": self.pid})
        return self.returncode

    def wait(self, timeout=None):
        began = time.monotonic()
        while self.poll() is None:
            if timeout is not None and time.monotonic() - began > timeout:
                raise subprocess.TimeoutExpired(self.args, timeout)
            time.sleep(0.005)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def run(command, text=""):
    """Like `subprocess.run`, with `text` as the input and the output captured."""
    with tempfile.TemporaryDirectory() as folder:
        streams = {name: Path(folder, name) for name in ("stdin", "stdout", "stderr")}
        for name, path in streams.items():
            path.write_text(text if name == "stdin" else "", "utf-8")
        process = Forked(command, env=dict(os.environ), **streams)
        try:
            status = process.wait()
        finally:
            process.kill()
        output = [streams[name].read_text("utf-8") for name in ("stdout", "stderr")]
    return subprocess.CompletedProcess(command, status, *output)


@functools.cache
def _server():
    command = [sys.executable, "-P", __file__]
    server = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=_ENVIRONMENT)
    atexit.register(server.communicate)  # It ends when its input does.
    return server


def _ask(request):
    with _one_at_a_time:
        _server().stdin.write(json.dumps(request).encode() + b"\n")
        _server().stdin.flush()
        return json.loads(_server().stdout.readline())


def _serve():
    import sgcan

    modules = [module.name for module in pkgutil.walk_packages(sgcan.__path__, "sgcan.")]
    for name in [*modules, "uvloop"]:
        # Importing a CAN backend looks for its vendor's library, and logs. That is left to the command.
        if not name.startswith(("sgcan.__main__", "sgcan.ports.can.adapters.")):
            with contextlib.suppress(ImportError):
                importlib.import_module(name)
    importlib.import_module("chardet").detect(b"text")  # It loads its tables at the first call.
    importlib.import_module("sgcan.system.child").call = lambda work, **_: work()  # It would load them again.
    gc.freeze()  # Or each child's collector would touch, and so copy, all of this memory.

    statuses = {}
    for line in sys.stdin:
        request = json.loads(line)
        if pid := request.get("poll"):
            if pid not in statuses and (ended := os.waitpid(pid, os.WNOHANG))[0]:
                statuses[pid] = os.waitstatus_to_exitcode(ended[1])
            answer = statuses.get(pid)
        elif answer := os.fork():
            statuses.pop(answer, None)  # The kernel reuses process IDs.
        else:
            _become(**request)
        print(json.dumps(answer), flush=True)


def _become(command, env, cwd, streams):
    from sgcan.cli.main import main

    for number, path in enumerate(streams):
        opened = os.open(path, os.O_WRONLY | os.O_APPEND if number else os.O_RDONLY)
        os.dup2(opened, number)
        os.close(opened)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    time.tzset()
    sys.argv = command
    status = 1  # After a traceback.

    @atexit.register
    def leave():
        """Python has waited for the threads by now. Freeing every module would cost as much as the start."""
        sys.stdout.flush()
        os._exit(status)

    try:
        status = main()
    except SystemExit as stop:
        status = stop.code or 0
    sys.exit(status)


if __name__ == "__main__":
    _serve()
