"""Numbers and text in registers. Modbus itself defines only the 16-bit word, high byte first."""

import math
import struct
from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

# Each type's code in `struct`. `hex` is a register that is shown in hex, and `bit` a coil or discrete input.
# An `int8` has a register to itself, and is read right whether or not its sign fills the high byte.
_CODES = {
    "int8": "h",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
    "hex": "H",
    "bit": "H",
}

_STRUCTS = {name: struct.Struct(f">{code}") for name, code in _CODES.items()}
_DIGITS = [f".{count}g" for count in range(1, 10)]
_LEAST_NORMAL_FLOAT32 = 2.0**-126
_BEYOND_FLOAT32 = 2.0**128 - 2.0**103  # From here on, a number is rounded to infinity.

Value = int | float | str


@dataclass(frozen=True)
class DataType:
    """How one value lies in registers. A text has two bytes in each of its `text_registers`."""

    name: str = "uint16"
    low_word_first: bool = False
    low_byte_first: bool = False
    text_registers: int = 0

    @property
    def registers(self) -> int:
        return self.text_registers if self.name == "text" else _STRUCTS[self.name].size // 2

    @property
    def is_float(self) -> bool:
        return self.name.startswith("float")

    @property
    def limits(self) -> tuple[int, int]:
        """The least and the greatest value of a type that holds whole numbers."""
        bits = {"bit": 1, "int8": 8}.get(self.name, 16 * self.registers)
        return (
            (-(1 << bits - 1), (1 << bits - 1) - 1) if self.name.startswith("int") else (0, (1 << bits) - 1)
        )

    def holds(self, number: float | Fraction) -> bool:
        """Whether a number, once rounded to this type, is finite and within it."""
        beyond = _BEYOND_FLOAT32 if self.name == "float32" else math.inf
        is_finite = -beyond < number < beyond
        return is_finite and (self.is_float or self.limits[0] <= round(number) <= self.limits[1])

    def _reordered(self, words: Sequence[int]) -> list[int]:
        """Convert between the device's order and big-endian. Text has no word order; a bit has neither."""
        swaps_bytes = self.low_byte_first and self.name != "bit"
        result = [(word & 0xFF) << 8 | word >> 8 for word in words] if swaps_bytes else list(words)
        return result[::-1] if self.low_word_first and self.name != "text" else result

    def packer(self) -> Callable[[float], bytes]:
        """A function that turns a number into the bytes of its registers. It raises as `struct.pack` does."""
        pack = struct.Struct(f"{'<' if self.low_word_first else '>'}{_CODES[self.name]}").pack

        def pack_and_swap(number: float) -> bytes:
            words = array("H", pack(number))
            words.byteswap()
            return words.tobytes()

        return pack if self.low_word_first == self.low_byte_first else pack_and_swap

    def decode(self, registers: Sequence[int]) -> Value:
        """The value in these registers. Text is UTF-8, and ends at the first NUL."""
        data = struct.pack(f">{len(registers)}H", *self._reordered(registers))
        if self.name == "text":
            return data.partition(b"\0")[0].decode(errors="backslashreplace")
        value: int | float = _STRUCTS[self.name].unpack(data)[0]
        if self.name == "int8" and 0x80 <= value <= 0xFF:
            return value - 0x100
        return _shortest(value, data) if self.name == "float32" else value

    def encode(self, value: Value) -> list[int]:
        """The registers for a value. Raises ValueError if it does not fit."""
        if isinstance(value, str):
            data = value.encode(errors="surrogateescape").ljust(2 * self.registers, b"\0")
            if len(data) > 2 * self.registers:
                raise ValueError(f"{len(data)} bytes of text do not fit in {self.registers} registers")
        elif not self.is_float and not self.limits[0] <= value <= self.limits[1]:
            raise ValueError(f"{self.name} holds {self.limits[0]} to {self.limits[1]}, and not {value}")
        else:
            try:
                data = _STRUCTS[self.name].pack(value)
            except OverflowError:
                raise ValueError(f"{value} is too large for {self.name}") from None
        return self._reordered(struct.unpack(f">{self.registers}H", data))


def _shortest(value: float, data: bytes) -> float:
    """The number with the fewest digits that is the same float32: 0.1, and not 0.10000000149."""
    pack = _STRUCTS["float32"].pack
    for spec in _DIGITS[5:] if abs(value) >= _LEAST_NORMAL_FLOAT32 else _DIGITS:  # Six give any fewer too.
        short = float(format(value, spec))
        try:
            if pack(short) == data:
                return short
        except OverflowError:  # Rounded up, beyond the largest.
            continue
    return value
