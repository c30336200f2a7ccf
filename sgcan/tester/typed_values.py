"""The names of data types, and values of those types, as people write them."""

import re
import unicodedata
from decimal import Decimal

from sgcan.profile import values
from sgcan.tester.tables import MAX_QUANTITY, Table
from sgcan.wire.modbus.datatypes import DataType

_type_name = values.choice(
    {
        "int16": "i16 s16 sint16 short",
        "uint16": "u16 ushort word",
        "int32": "i32 s32 sint32 dint",
        "uint32": "u32 udint dword",
        "int64": "i64 s64 sint64 lint",
        "uint64": "u64 ulint lword",
        "float32": "f32 float real single",
        "float64": "f64 double lreal",
        "hex": "",
        "text": "string str ascii",
        "bit": "bool boolean",
    }
)
_order = values.choice(
    {
        "big": "big-endian be high high-first msb msw",
        "little": "little-endian le low low-first lsb lsw swap swapped",
    }
)
MAX_TEXT_REGISTERS = MAX_QUANTITY[Table.HOLDING]
_NUMBER = re.compile(
    r"[+-]?([0-9]{1,320}\.?[0-9]{0,40}|\.[0-9]{1,40})(e[+-]?[0-9]{1,3})?|nan|[+-]?inf(inity)?"
)


def is_low_first(order: str) -> bool:
    """From a word or byte order, such as `big` or `low-first`. Raises ValueError."""
    return _order(order) == "little"


def data_type(text: str, low_word_first: bool = False, low_byte_first: bool = False) -> DataType:
    """From a name such as float32, or text:8 for eight registers of text. Raises ValueError."""
    text = unicodedata.normalize("NFKC", text).strip()
    sized = re.fullmatch(r"(?:text|string|str|ascii) ?[:(\[]? ?([0-9]{1,9})[)\]]?", text, re.IGNORECASE)
    if sized and not 1 <= int(sized[1]) <= MAX_TEXT_REGISTERS:
        raise ValueError(f"a text has 1 to {MAX_TEXT_REGISTERS} registers")
    name = "text" if sized else _type_name(text)
    return DataType(name, low_word_first, low_byte_first, text_registers=int(sized[1]) if sized else 0)


def number(text: str, is_hex: bool = False) -> Decimal:
    """From 25, -2.5e3, nan, 0x41C8 or 41C8h. With `is_hex`, bare digits are hex too. Raises ValueError."""
    plain = unicodedata.normalize("NFKC", text).strip().lower().replace("\N{MINUS SIGN}", "-")
    marked = re.fullmatch(r"(?:0x|16#)([0-9a-f]{1,16})|([0-9a-f]{1,16}) ?h", plain)
    if marked or (is_hex and re.fullmatch(r"[0-9a-f]{1,16}", plain)):
        return Decimal(int((marked[1] or marked[2]) if marked else plain, 16))
    if is_hex or not _NUMBER.fullmatch(plain):
        example = "hex digits, such as 41C8" if is_hex else "a number, such as 25, -2.5 or 0x1F"
        raise ValueError(f'write {example}, and not "{text[:40]}"')
    return Decimal(plain)


def registers_for_text(text: str) -> int:
    """How many registers hold a text."""
    return max((len(text.encode(errors="surrogateescape")) + 1) // 2, 1)
