"""What the CAN ports that trade python-can's messages share."""

import can

from sgcan.contract.drops import Drop, Reason
from sgcan.ports.can import Bus
from sgcan.ports.threads import Inbox, post
from sgcan.ports.trace import Tracer
from sgcan.profile.ports import CanPort
from sgcan.wire.messages import to_frame


class LibraryBus(Bus):
    def __init__(self, name: str, settings: CanPort, tracer: Tracer) -> None:
        super().__init__(name, settings, tracer)
        self.inbox = Inbox(self.from_wire, self.drop)

    def hear(self, message: can.Message) -> None:
        """From any thread."""
        if frame := to_frame(message):
            self.inbox.put(frame.record())
        elif message.is_error_frame:
            # Only SocketCAN's error frames have a layout that is known.
            post(self._loop, self._error_frame, 0, b"")
        else:
            reason = Reason.FD_FRAME if message.is_fd else Reason.BAD_FRAME
            post(self._loop, self.drop, Drop(reason, 1, bytes(message.data)))
