"""A Modbus slave for several units. Its inputs hold a pattern, so that a master can verify them."""

import math
from collections.abc import Iterable

from pymodbus.server import ModbusBaseServer, ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from sgcan.system.errors import OpenError
from sgcan.tester.line_target import Target


def input_register(unit: int, address: int) -> int:
    return (unit * 1000 + address) & 0xFFFF


def discrete_input(unit: int, address: int) -> bool:
    return (unit + address) % 3 == 0


def _device(unit: int, size: int) -> SimDevice:
    bits = math.ceil(size / 16) * 16
    return SimDevice(
        unit,
        simdata=(
            [SimData(0, values=[False] * bits, datatype=DataType.BITS)],
            [SimData(0, values=[discrete_input(unit, n) for n in range(bits)], datatype=DataType.BITS)],
            [SimData(0, values=[0] * size, datatype=DataType.REGISTERS)],
            [SimData(0, values=[input_register(unit, n) for n in range(size)], datatype=DataType.REGISTERS)],
        ),
    )


async def serve(target: Target, units: Iterable[int], size: int = 2048) -> ModbusBaseServer:
    """Start a slave, and return once it listens. Like a slave on a line, it is silent for other units."""
    devices = [_device(unit, size) for unit in units]
    server: ModbusBaseServer
    if network := target.network:
        address, framer = network
        server = ModbusTcpServer(
            devices, framer=framer, address=address, ignore_missing_devices=True, broadcast_enable=True
        )
    else:
        server = ModbusSerialServer(
            devices, ignore_missing_devices=True, broadcast_enable=True, **target.line
        )
    try:
        await server.serve_forever(background=True)
    except RuntimeError:
        raise OpenError(f"cannot open {target.name}; is it there, permitted, and not in use?") from None
    return server
