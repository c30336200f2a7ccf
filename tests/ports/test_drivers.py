"""What only a stand-in driver, or a look at our own sockets, can show."""

import contextlib
import errno
import os
import queue
import socket

import can
import pytest
import serial

import sgcan
from sgcan.ports.can.messages import to_frame
from sgcan.ports.serial.opening import _claim
from sgcan.wire.modbus import segments
from tools.rig import SERVER, client, connect, profile, records, wait_for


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
    monkeypatch.setattr(can, "Bus", lambda **_: adapter)
    text = profile(
        'lan bus mode = "frames"', lan=SERVER, bus='type = "can", interface = "kvaser", channel = 0'
    )
    with sgcan.Gateway(sgcan.parse_profile(text)) as gateway:
        node = connect(gateway.status()["ports"]["lan"]["place"])
        node.send(batch)
        assert b"".join(adapter.sent.get(timeout=20) for _ in range(37)) == batch
        for is_rx in (False, True):  # First its own frame coming back, marked as such.
            adapter.inbox.put(can.Message(arbitration_id=is_rx, is_extended_id=False, is_rx=is_rx))
        node.expect(records("001#"))


@pytest.mark.parametrize(("name", "warnings"), [("/dev/ttyUSB99", 1), ("/dev/ttyS99", 0)])
def test_a_usb_port_that_refuses_low_latency(device, name, warnings):
    said = []
    with serial.Serial(str(device().path)) as pty:  # A pty refuses too.
        _claim(pty, name, said.append)
    assert ["frame_gap_ms" in text for text in said] == [True] * warnings


def test_both_ends_of_tcp_have_no_delay_and_a_keepalive():
    with sgcan.Gateway(sgcan.parse_profile(profile(lan=SERVER))) as server:
        place = server.status()["ports"]["lan"]["place"]
        with sgcan.Gateway(sgcan.parse_profile(profile(lan=client(place)))):
            wait_for(lambda: server.status()["ports"]["lan"]["clients"])
            found = []
            for fd in os.listdir("/proc/self/fd"):
                with (
                    contextlib.suppress(OSError),
                    socket.fromfd(int(fd), socket.AF_INET, socket.SOCK_STREAM) as sock,
                ):
                    if ("127.0.0.1", int(place.split(":")[1])) in (sock.getsockname(), sock.getpeername()):
                        options = (socket.TCP_NODELAY, socket.TCP_KEEPIDLE, socket.TCP_USER_TIMEOUT)
                        found.append(tuple(sock.getsockopt(socket.IPPROTO_TCP, option) for option in options))
    assert len(found) >= 2 and set(found) == {(1, 10, 25_000)}
