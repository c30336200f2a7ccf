"""Parses data types and values, as people write them on the command line and in register maps."""

import re
import unicodedata
from decimal import Decimal

from sgcan.signals.maps.tables import MAX_QUANTITY, Table
from sgcan.wire.modbus.datatypes import DataType
from sgcan.wire.modbus.type_names import Orders, read_type_name

MAX_TEXT_REGISTERS = MAX_QUANTITY[Table.HOLDING]
_NUMBER = re.compile(
    r"[+-]?([0-9]{1,320}\.?[0-9]{0,40}|\.[0-9]{1,40})(e[+-]?[0-9]{1,3})?|nan|[+-]?inf(inity)?"
)


def data_type(text: str, orders: Orders) -> DataType:
    """From a name such as float32, or text:8 for eight registers of text. Raises ValueError."""
    text = unicodedata.normalize("NFKC", text).strip()
    if sized := re.fullmatch(r"text ?: ?([0-9]{1,9})", text, re.IGNORECASE):
        if not 1 <= int(sized[1]) <= MAX_TEXT_REGISTERS:
            raise ValueError(f"a text has 1 to {MAX_TEXT_REGISTERS} registers")
        return DataType("text", *orders, text_registers=int(sized[1]))
    if re.match(r"(text|string|str|ascii|char)\W*\d", text, re.IGNORECASE):
        raise ValueError(
            f'"{text[:40]}" could count bytes or registers; write text:8 for 8 registers, or 16 bytes'
        )
    return DataType(read_type_name(text), *orders)


def number(text: str, kind: DataType | None = None) -> Decimal:
    """From 25, -2.5e3, nan, 0x41C8 or 41C8h. For type `hex`, bare digits are hex too. Raises ValueError."""
    plain = unicodedata.normalize("NFKC", text).strip().lower().replace("\N{MINUS SIGN}", "-")
    is_hex = kind is not None and kind.name == "hex"
    marked = re.fullmatch(r"(?:0x|16#)([0-9a-f]{1,16})|([0-9a-f]{1,16}) ?h", plain)
    if marked and kind and kind.is_float:
        raise ValueError(f"{text} could be a float's bits or its value; write the value, or use type hex")
    if marked or (is_hex and re.fullmatch(r"[0-9a-f]{1,16}", plain)):
        return Decimal(int((marked[1] or marked[2]) if marked else plain, 16))
    if is_hex or not _NUMBER.fullmatch(plain):
        example = "hex digits, such as 41C8" if is_hex else "a number, such as 25 or -2.5"
        raise ValueError(f'write {example}, and not "{text[:40]}"')
    return Decimal(plain)


def registers_for_text(text: str) -> int:
    """How many registers hold a text."""
    return max((len(text.encode(errors="surrogateescape")) + 1) // 2, 1)
