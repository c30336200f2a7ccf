"""What some devices cannot take, and which failures look as if a device had such a limit."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from sgcan.signals.maps.points import most_in_a_read
from sgcan.signals.maps.tables import MAX_QUANTITY, READING, Table
from sgcan.tester.replies import DAMAGED, LOST, NO_REPLY, TransactionError
from sgcan.wire.modbus import rtu

_FEW_REGISTERS = 8  # No device is expected to refuse a read of so few for its size.
_SOON_S = 0.5
_DEVICE_FAILURE, _BUSY = 0x04, 0x06


class DeviceLimits(NamedTuple):
    """The options of these names."""

    max_registers: int | None = None
    pause_ms: int = 0
    connect_delay_ms: int = 0

    def most(self, table: Table) -> int:
        return most_in_a_read(self.max_registers or MAX_QUANTITY[Table.HOLDING], table)


NO_LIMITS = DeviceLimits()


class LimitHints:
    """Watches a master's transactions."""

    def __init__(self, is_tcp: bool) -> None:
        self._is_tcp = is_tcp
        self._replied_at: dict[int, float] = {}  # By unit.
        self._largest_read = dict.fromkeys(READING, _FEW_REGISTERS)  # By function, in registers.
        self._smallest_failed_read = dict.fromkeys(READING, math.inf)
        self._failed_soon_after_reply = self._failed_after_connecting = False

    def note(self, request: bytes, failure: TransactionError | None, began: float, now: float) -> None:
        unit, code = request[0], failure.code if failure else 0
        is_unanswered = failure is not None and (
            failure.kind in (NO_REPLY, DAMAGED, LOST) or code == rtu.NO_RESPONSE
        )
        if (function := request[1]) in READING:
            registers = math.ceil((rtu.reply_bytes(request) or 0) / 2)
            if not failure:
                self._largest_read[function] = max(self._largest_read[function], registers)
            elif is_unanswered or code in (rtu.ILLEGAL_ADDRESS, rtu.ILLEGAL_VALUE, _DEVICE_FAILURE):
                self._smallest_failed_read[function] = min(self._smallest_failed_read[function], registers)
        if not (is_unanswered or code == _BUSY):
            self._replied_at[unit] = now
        elif request[1:3] != rtu.READ_DEVICE_ID:  # Many devices ignore that.
            self._failed_soon_after_reply |= began - self._replied_at.get(unit, -math.inf) < _SOON_S
            self._failed_after_connecting |= self._is_tcp and not self._replied_at

    def __iter__(self) -> Iterator[str]:
        failed = self._smallest_failed_read.items()
        if sizes := [size for function, size in failed if self._largest_read[function] < size < math.inf]:
            yield f"if the device takes fewer than {min(sizes)} registers in a read, set --max-registers"
        if self._failed_soon_after_reply:
            yield "a request failed just after a reply; if the device needs a rest, set --pause-ms, as to 100"
        if self._failed_after_connecting:
            yield "if the device ignores a new connection at first, set --connect-delay-ms, as to 1500"
