"""A backend that sgcan knows nothing of, whose transmit queue fills. Only python-can's interface holds."""

import contextlib
import errno
import queue

import can
import pytest

import sgcan
from sgcan.ports.can.messages import to_frame
from sgcan.wire.modbus import segments
from tools.rig import SERVER, connect, profile, records


class Cramped(can.BusABC):
    """Has no descriptor, and refuses every other frame."""

    def __init__(self, refusal):
        super().__init__("cramped")
        self.refusal, self.calls, self.sent, self.inbox = refusal, 0, queue.Queue(), queue.Queue()

    def send(self, msg, timeout=None):
        self.calls += 1
        if self.calls % 2:
            raise can.CanOperationError("Transmit buffer full") from self.refusal
        self.sent.put(to_frame(msg).record())

    def _recv_internal(self, timeout):
        with contextlib.suppress(queue.Empty):
            return self.inbox.get(timeout=timeout), False
        return None, False


@pytest.mark.parametrize("cause", [None, OSError(errno.ENOBUFS, "full")])
def test_a_full_adapter_gets_37_segments_in_order(monkeypatch, cause):
    adapter, batch = Cramped(cause), segments.split(bytes(range(254)), False, 0)
    monkeypatch.setattr(can, "Bus", lambda *_, **__: adapter)
    text = profile(
        'lan bus mode = "frames"', lan=SERVER, bus='type = "can", interface = "ixxat", channel = 0'
    )
    with sgcan.Gateway(sgcan.parse_profile(text)) as gateway:
        node = connect(gateway.status()["ports"]["lan"]["place"])
        node.send(batch)
        assert b"".join(adapter.sent.get(timeout=20) for _ in range(37)) == batch
        for is_rx in (False, True):  # First its own frame coming back, marked as such.
            adapter.inbox.put(can.Message(arbitration_id=is_rx, is_extended_id=False, is_rx=is_rx))
        node.expect(records("001#"))
