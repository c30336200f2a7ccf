"""What a slave holds, and how it answers. pymodbus decodes reads and writes, and carries them out."""

from collections.abc import Coroutine, Iterable, Mapping, Sequence
from typing import Any, cast

from pymodbus.constants import ExcCodes
from pymodbus.datastore import ModbusServerContext
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import DecodePDU, ModbusPDU

from sgcan.signals.maps.tables import READING, WRITING, Table, table_of
from sgcan.tester import identity
from sgcan.tester.patterns import input_value
from sgcan.wire.modbus import rtu, shapes

Contents = Mapping[tuple[Table, int], int]  # By table and address.
SIZE = 2048
_ON_TABLES = (*READING, *WRITING, 22)  # For other functions, pymodbus answers with made-up data.
_LOOPBACK = bytes([rtu.DIAGNOSTICS, 0, 0])  # Return Query Data, the one diagnostic that needs no counter.


class Devices:
    """Several units, each with tables of its own.

    With `contents`, a unit has just those coils and registers. Otherwise each table has `size` addresses,
    and the inputs hold a pattern that a master can verify.
    """

    def __init__(self, units: Iterable[int], size: int = SIZE, contents: Contents | None = None) -> None:
        self._written: dict[int, dict[tuple[Table, int], int]] = {unit: {} for unit in units}
        self._last_write: dict[int, list[int]] = {}  # By unit: the address, and the values from there.
        self._size, self._contents = size, contents
        self._decoder = DecodePDU(is_server=True)

    def __contains__(self, unit: object) -> bool:
        return unit in self._written

    @property
    def only_unit(self) -> int | None:
        """Its unit, if it has just one."""
        return next(iter(self._written)) if len(self._written) == 1 else None

    def broadcast(self, request: bytes) -> None:
        """Have every unit carry out a request to unit 0."""
        for unit in self._written:
            self.answer(bytes([unit]) + request[1:])

    def answer(self, request: bytes) -> bytes:
        """Carry out a request, and return the reply. Both are a unit ID and a PDU.

        If there is only one unit, the request is taken to mean that one, whichever it names.
        """
        unit = request[0] if self.only_unit is None else self.only_unit
        if request[1] not in _ON_TABLES and not request[1:].startswith((_LOOPBACK, rtu.READ_DEVICE_ID)):
            return rtu.exception(request, rtu.ILLEGAL_FUNCTION)
        if shapes.has_wrong_length(request):
            return rtu.exception(request, rtu.ILLEGAL_VALUE)
        if request[1] == rtu.DIAGNOSTICS:
            return bytes(request)
        if request[1] not in _ON_TABLES:
            return identity.answer(request, unit, self._contents is not None, self._last_write.get(unit, []))
        try:
            decoded = self._decoder.decode(request[1:])
        except ModbusException:
            return rtu.exception(request, rtu.ILLEGAL_VALUE)
        if request[1] == 23:  # pymodbus writes before it looks at the addresses to read.
            trial = self.answer(bytes([request[0], Table.HOLDING]) + request[2:6])
            if trial[1] & rtu.EXCEPTION:
                return rtu.exception(request, trial[2])
        reply = _result_of(decoded.datastore_update(cast(ModbusServerContext, self), unit))
        return bytes([request[0], reply.function_code]) + reply.x_encode()

    def _value(self, unit: int, table: Table, address: int) -> int | None:
        """The value at an address, or None if the unit lacks that address."""
        if (written := self._written[unit].get((table, address))) is not None:
            return written
        if self._contents is not None:
            return self._contents.get((table, address))
        if address >= self._size:
            return None
        return input_value(table, unit, address) if table.is_read_only else 0

    # pymodbus's requests call these two, as they would on its own datastore.

    async def async_getValues(
        self, unit: int, function: int, address: int, count: int = 1
    ) -> list[int | None] | ExcCodes:
        table = table_of(function)
        found = [self._value(unit, table, at) for at in range(address, address + count)]
        return ExcCodes.ILLEGAL_ADDRESS if None in found else found

    async def async_setValues(
        self, unit: int, function: int, address: int, values: Sequence[int]
    ) -> ExcCodes | None:
        table = table_of(function)
        new = {(table, at): int(value) for at, value in enumerate(values, address)}
        if any(self._value(unit, *key) is None for key in new):
            return ExcCodes.ILLEGAL_ADDRESS
        self._written[unit] |= new
        self._last_write[unit] = [address, *new.values()]
        return None


def _result_of(update: Coroutine[Any, Any, ModbusPDU]) -> ModbusPDU:
    """Run pymodbus's coroutine without the event loop. It awaits only the datastore, and ours never waits."""
    try:
        update.send(None)
    except StopIteration as done:
        return cast(ModbusPDU, done.value)
    raise RuntimeError("pymodbus waited for something other than the datastore")
