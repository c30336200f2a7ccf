"""Copies the console's TLS files to memory, so that its process gets the very bytes that were checked."""

import contextlib
import os
from collections.abc import Iterator

from sgcan.profile.fields import Tls
from sgcan.profile.tls import server_context

Copies = dict[str, bytes]  # By key: `ca`, `cert` or `key`.
_LARGEST = 4 << 20


def read(tls: Tls | None) -> Copies:
    """Read and check the files. This blocks. Raises OSError or ValueError."""
    copies = {}
    for key in ("ca", "cert", "key"):
        if file := getattr(tls, key, None):
            with file.path.open("rb") as opened:
                copies[key] = opened.read(_LARGEST)
    if copies:
        with as_descriptors(copies) as descriptors:
            server_context(table_of(descriptors))
    return copies


@contextlib.contextmanager
def as_descriptors(copies: Copies) -> Iterator[dict[str, int]]:
    """The copies as in-memory files, since OpenSSL loads a key only from a file."""
    with contextlib.ExitStack() as stack:
        descriptors = {}
        for key, data in copies.items():
            file = stack.enter_context(open(os.memfd_create(key), "wb"))
            file.write(data)
            file.flush()
            descriptors[key] = file.fileno()
        yield descriptors


def table_of(descriptors: dict[str, int]) -> Tls:
    return Tls.model_validate({key: f"/proc/self/fd/{fd}" for key, fd in descriptors.items()})
