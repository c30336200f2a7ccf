import os
import time
from functools import partial

import pytest

from sgcan.system import child


def test_the_work_is_done_in_another_process():
    assert child.call(os.getppid) == os.getpid()


@pytest.mark.parametrize(
    ("work", "seconds", "error", "said"),
    [
        (partial(int, "x"), 60, ValueError, "invalid literal"),
        (partial(bytearray, 10**9), 60, ChildProcessError, "over 500 MB"),
        (partial(time.sleep, 60), 1, ChildProcessError, "over 1 s"),
        (partial(os._exit, 3), 60, ChildProcessError, "status 3"),
    ],
)
def test_work_that_fails(work, seconds, error, said):
    with pytest.raises(error, match=said):
        child.call(work, seconds)
