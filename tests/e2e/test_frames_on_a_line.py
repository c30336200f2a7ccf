"""Mode `frames` finds its records on a real terminal, whenever their bytes happen to be read."""

import pytest

from tools.rig import SERVER, VIRTUAL, profile, records, serial, wait_for

A, LAST = records("123#0102"), records("7FF#EE")


@pytest.mark.parametrize(
    ("before", "damaged"),
    [(3, A[:6] + A[7:]), (3, A[:6] + b"\x5a" + A[6:]), (0, A[7:])],
    ids=["a byte lost", "a byte added", "a start in the middle"],
)
def test_only_the_damaged_record_is_lost(run, device, before, damaged):
    line = device()
    routes = ['line bus mode = "frames"', 'lan bus mode = "frames"']
    gateway = run(profile(routes, line=serial(line), bus=VIRTUAL, lan=SERVER))
    gateway.wait_up("line")
    node = gateway.client("lan")
    line.send(A * before + damaged + A * 100 + LAST)
    assert node.frames(before + 101) == ["123#0102"] * (before + 100) + ["7FF#EE"]
    wait_for(lambda: gateway.drops() == {"bad-record": len(damaged)})
