"""Calls a function in a process of its own, with a cap on its memory and time.

On a thread, long work would hold up the loop, and its memory would stay with the gateway.
"""

import os
import pickle
import resource
import subprocess
import sys
from collections.abc import Callable
from typing import TypeVar, cast

T = TypeVar("T")


def command(module: str) -> tuple[list[str], dict[str, str]]:
    """The command and the environment that run one of our modules.

    With -P and our path, it imports the same modules as we do, and none from the current folder.
    """
    path = os.pathsep.join(filter(None, sys.path))
    return [sys.executable, "-P", "-m", module], os.environ | {"PYTHONPATH": path}


def call(work: Callable[[], T], seconds: int = 60, megabytes: int = 500) -> T:
    """The result of `work`, which must be fit to pickle. Raises its ValueError, or an OSError."""
    arguments, environment = command(__name__)
    try:
        done = subprocess.run(
            [*arguments, str(seconds), str(megabytes)],
            input=pickle.dumps(work),
            env=environment,
            capture_output=True,
            timeout=seconds,
        )
    except subprocess.TimeoutExpired:
        raise ChildProcessError(f"it takes over {seconds} s") from None
    if b"MemoryError" in done.stderr:
        raise ChildProcessError(f"it takes over {megabytes} MB of memory")
    if done.returncode:
        raise ChildProcessError(f"its process ended with status {done.returncode}")
    result = pickle.loads(done.stdout)
    if isinstance(result, ValueError):
        raise result
    return cast(T, result)


def _serve(seconds: int, megabytes: int) -> None:
    for kind, cap in ((resource.RLIMIT_CPU, seconds + 1), (resource.RLIMIT_AS, megabytes * 10**6)):
        soft, hard = resource.getrlimit(kind)
        resource.setrlimit(kind, (cap if soft == resource.RLIM_INFINITY else min(cap, soft), hard))
    try:
        result = pickle.load(sys.stdin.buffer)()
    except ValueError as error:
        result = error
    pickle.dump(result, sys.stdout.buffer)


if __name__ == "__main__":
    _serve(*map(int, sys.argv[1:]))
