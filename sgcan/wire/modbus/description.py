"""A Modbus message in words, for the trace."""

from typing import NamedTuple

from sgcan.wire.modbus import rtu

Value = int | str  # A register, or "on" or "off".
_SHOWN = 8
_CHINESE = {
    "unit {} {}": "站号 {} {}",
    "function {}": "功能码 {}",
    "exception {}": "异常 {}",
    "{} from {}": "{} 个，起始地址 {}",
    "{} bytes": "{} 字节",
    "on": "开",
    "off": "关",
    "read coils": "读线圈",
    "read discrete inputs": "读离散输入",
    "read holding registers": "读保持寄存器",
    "read input registers": "读输入寄存器",
    "write coil": "写单个线圈",
    "write register": "写单个寄存器",
    "write coils": "写多个线圈",
    "write registers": "写多个寄存器",
    "read and write registers": "读写多个寄存器",
}


class Contents(NamedTuple):
    """The values in a message. A reply does not say its address, so only its request can."""

    address: int | None
    values: list[Value]


def _word(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 2])


def _values(function: int, data: bytes, quantity: int) -> list[Value]:
    if function in (1, 2, 15):
        bits = int.from_bytes(data, "little")
        return ["on" if bits >> at & 1 else "off" for at in range(min(quantity, 8 * len(data)))]
    return [_word(data, at) for at in range(0, len(data) - 1, 2)]


def contents(message: bytes, asked: bytes = b"") -> Contents:
    """`asked` is the request that it answers, if any is known. Otherwise length and contents decide."""
    function, address = message[1], _word(message, 2)
    if function in (5, 6) and len(message) == 6:
        coil = {0xFF00: "on", 0: "off"} if function == 5 else {}
        return Contents(address, [coil.get(_word(message, 4), _word(message, 4))])
    if function in (1, 2, 3, 4, 23) and asked and rtu.is_request(asked) and rtu.answers(asked, message):
        return Contents(_word(asked, 2), _values(function, message[3:], _word(asked, 4)))
    if not asked and rtu.is_request(message):
        if function in (15, 16):
            return Contents(address, _values(function, message[7:], _word(message, 4)))
        return Contents(_word(message, 6), _values(function, message[11:], 0))  # Only 23 has any.
    is_registers = function in (3, 4, 23) and rtu.is_reply(message)
    return Contents(None, _values(function, message[3:], 0) if is_registers else [])


def describe(message: bytes, asked: bytes = b"", chinese: bool = False) -> str:
    """It gives the first few values."""

    def say(text: Value, *parts: object) -> str:
        return (_CHINESE.get(str(text), str(text)) if chinese else str(text)).format(*parts)

    function, (address, values) = message[1] & ~rtu.EXCEPTION, contents(message, asked)
    text = say("unit {} {}", message[0], say(rtu.FUNCTION_NAMES.get(function, "function {}"), function))
    listed = f"[{', '.join(map(say, values[:_SHOWN]))}{', ...' if len(values) > _SHOWN else ''}]"
    if message[1] & rtu.EXCEPTION:
        return f"{text}: {say('exception {}', message[2:].hex().upper())}"
    if function in (5, 6) and values:
        return f"{text} {address} = {say(values[0])}"
    if (not asked and rtu.is_request(message)) or (function in (15, 16) and rtu.is_reply(message)):
        span = say("{} from {}", _word(message, 4), _word(message, 2))
        return f"{text}: {span} = {listed}" if values and function != 23 else f"{text}: {span}"
    return f"{text}: {listed if values else say('{} bytes', len(message) - 2)}"
