"""A Modbus master. Each call is one transaction, with no retry to hide a fault."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from sgcan.system.errors import OpenError
from sgcan.tester.line_target import Target
from sgcan.wire.modbus import rtu

TABLES = {"coils": 1, "discrete": 2, "holding": 3, "input": 4}
MAX_QUANTITY = {1: 2000, 2: 2000, 3: 125, 4: 125, 5: 1, 6: 1, 15: 1968, 16: 123, 23: 121}
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "device busy",
    10: "gateway path unavailable",
    11: "gateway got no reply",
}


class TransactionError(Exception):
    """A transaction went wrong. `kind` groups failures in a report."""

    def __init__(self, kind: str, detail: str = "", code: int = 0) -> None:
        super().__init__(f"{kind}: {detail}" if detail else kind)
        self.kind, self.code = kind, code


class Master:
    """Reads and writes through pymodbus. A call that gets no right reply raises TransactionError."""

    def __init__(self, target: Target, timeout: float = 1.0, longest: int = 256) -> None:
        self._client: ModbusTcpClient | ModbusSerialClient
        if network := target.network:
            (host, port), framer = network
            self._client = ModbusTcpClient(host, port=port, framer=framer, timeout=timeout, retries=0)
        else:
            # The `longest` request and reply need this long on the wire.
            self._client = ModbusSerialClient(
                timeout=timeout + 2 * longest * 11 / target.baudrate, retries=0, **target.line
            )
        if not self._client.connect():
            raise OpenError(f"cannot open {target.name}; is it there, permitted, and not in use?")
        self.latencies: list[float] = []

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _call(self, method: Callable[..., ModbusPDU], unit: int, *args: Any, **kwargs: Any) -> Any:
        began = time.perf_counter()
        try:
            reply = method(*args, device_id=unit, no_response_expected=unit == 0, **kwargs)
        except (ModbusException, OSError) as error:
            self.close()  # So that a late reply cannot pass for the next one.
            lost = isinstance(error, OSError) or "onnection" in type(error).__name__
            raise TransactionError("connection lost" if lost else "no reply") from None
        if unit == 0:
            return None
        if reply.isError():
            code = reply.exception_code
            raise TransactionError(f"exception {code:02X}", _EXCEPTIONS.get(code, ""), code)
        self.latencies.append(time.perf_counter() - began)
        return reply

    def read(self, unit: int, function: int, address: int, count: int) -> list[int]:
        client = self._client
        methods = (
            client.read_coils,
            client.read_discrete_inputs,
            client.read_holding_registers,
            client.read_input_registers,
        )
        reply = self._call(methods[function - 1], unit, address, count=count)
        found = [int(bit) for bit in reply.bits] if function < 3 else list(reply.registers)
        expected = math.ceil(count / 8) * 8 if function < 3 else count  # Bits come in whole bytes.
        if len(found) != expected:
            raise TransactionError("mismatch", f"asked for {count} values and got {len(found)}")
        return found[:count]

    def write(self, unit: int, function: int, address: int, data: Sequence[int]) -> None:
        client = self._client
        bits = [bool(value) for value in data]
        method, value = {
            5: (client.write_coil, bits[0]),
            6: (client.write_register, data[0]),
            15: (client.write_coils, bits),
            16: (client.write_registers, list(data)),
        }[function]
        reply = self._call(method, unit, address, value)  # type: ignore[arg-type]
        if reply and (reply.address != address or (function > 6 and reply.count != len(data))):
            raise TransactionError("mismatch", "the reply confirms another address or count")

    def exchange(self, unit: int, address: int, data: Sequence[int], count: int) -> list[int]:
        """Function 23: write `data`, then read `count` registers from the same address."""
        reply = self._call(
            self._client.readwrite_registers,
            unit,
            read_address=address,
            read_count=count,
            write_address=address,
            values=list(data),
        )
        return list(reply.registers)

    def is_there(self, unit: int, address: int) -> bool:
        """Whether a unit answers. Its own exception reply counts, and a gateway's 0A or 0B does not."""
        try:
            self.read(unit, function=3, address=address, count=1)
        except TransactionError as failure:
            return failure.code != 0 and failure.code not in (rtu.PATH_UNAVAILABLE, rtu.NO_RESPONSE)
        return True
