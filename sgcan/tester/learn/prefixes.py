"""Finds what a transparent box puts before a CAN frame's data (manual, section 5.1.2)."""

from sgcan.tester.learn import probes
from sgcan.tester.learn.findings import FOUND, Findings, guess
from sgcan.tester.learn.prober import Prober
from sgcan.tester.learn.steps import Steps, Traffic

_DATA = b"prefixes"


def find_prefixes(prober: Prober, findings: Findings) -> Steps[None]:
    """The prefix's length shows what it holds: one byte of frame info, two or four of ID, or both."""
    info = with_id = False
    note = guess("no CAN frame came through to show it")
    if accepted_id := findings.accepted_id():
        frame = probes.bus_probe(findings.settings.route, *accepted_id, _DATA)
        heard = yield from prober.exchange(frame, expect=Traffic(_DATA))
        heard += yield from prober.collect()
        length, id_length = len(heard.line) - len(_DATA), 4 if frame.extended else 2
        if heard.line.endswith(_DATA) and length in (0, 1, id_length, id_length + 1):
            info, with_id, note = length % 2 == 1, length >= id_length, FOUND
        else:
            note = guess("what the box put on the line fits neither setting")
    findings.settle("route", note, send_frame_info=info, send_frame_id=with_id)
