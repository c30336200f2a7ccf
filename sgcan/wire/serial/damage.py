"""Finds the bytes that had a parity or framing error, by the marks that a driver gives them (PARMRK)."""

import itertools
import re

# A damaged byte X reads as FF 00 X, and a good FF as FF FF. A read may end in the middle of either.
_MARK = re.compile(rb"\xff(?:\x00(?P<damaged>.)|\xff|(?P<unfinished>\x00?\Z))", re.DOTALL)


class Damaged(bytes):
    """Bytes that arrived with an error. A break reads as one such 00."""


class MarkReader:
    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The input without its marks, as runs of good bytes and of `Damaged` ones."""
        data, self._unfinished = self._unfinished + data, b""
        if 0xFF not in data:
            return [data] if data else []
        pieces, at = list[bytes](), 0
        for mark in _MARK.finditer(data):
            pieces.append(data[at : mark.start()])
            if mark["unfinished"] is not None:
                self._unfinished = mark[0]
            else:
                pieces.append(Damaged(mark["damaged"]) if mark["damaged"] else b"\xff")
            at = mark.end()
        return in_runs([*pieces, data[at:]])


def in_runs(pieces: list[bytes]) -> list[bytes]:
    """Join the neighbours that are alike: both good, or both `Damaged`."""
    return [kind(b"".join(run)) for kind, run in itertools.groupby(filter(None, pieces), type)]
