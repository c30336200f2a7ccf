"""The keys `delimiter` and `poll`: a few bytes, written as text with escapes, as numbers, or in hex."""

import re
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer, WithJsonSchema

from sgcan.profile import values
from sgcan.system.text import ESCAPES, escaped

_HOW = r"""such as "\r\n", or '\x03' for ETX, or { hex = "FF 0D" }"""
_PIECE = re.compile(r"\\x[0-9a-fA-F]{2}|\\.|.", re.DOTALL)
_BYTES_BY_ESCAPE = {escape: byte for byte, escape in ESCAPES.items()}
# Names and numbers that people write for control characters. As a delimiter they would match literally.
_NAME_OR_HEX = re.compile(
    rb"0x..|[01][0-9a-f]([01][0-9a-f])?|cr|lf|crlf|<cr>|<lf>|etx|eot|none|\^[a-z]|/r/n|/[rn]", re.I
)


def _byte(piece: str) -> int:
    if len(piece) == 4:
        return int(piece[2:], 16)
    if piece in _BYTES_BY_ESCAPE:
        return _BYTES_BY_ESCAPE[piece]
    if len(piece) == 2:
        raise ValueError(f"{piece} is not an escape; use \\r, \\n, \\t, \\\\, or \\x with two hex digits")
    if not piece.isascii():
        in_utf8 = escaped(piece.encode(errors="replace"))
        raise ValueError(f"above 7F, encodings differ; write the bytes, as '{in_utf8}' for UTF-8")
    return ord(piece)


def unescaped(text: str, in_utf8: bool = False) -> bytes:
    """We read escapes in text ourselves: TOML has none for a byte, and none at all in single quotes."""
    pieces = _PIECE.findall(text)
    return b"".join(p.encode() if in_utf8 and len(p) == 1 else bytes([_byte(p)]) for p in pieces)


def _read(value: object, longest: int) -> bytes:
    found = b""
    if isinstance(value, str):
        found = unescaped(value)
    elif isinstance(value, dict) and list(value) == ["hex"]:
        found = values.hex_bytes(value["hex"])
    else:
        numbers: Sequence[Any] = value if isinstance(value, list | tuple | bytes) else [value]
        if all(type(number) is int and 0 <= number <= 0xFF for number in numbers):
            found = bytes(numbers)
    if not 1 <= len(found) <= longest:
        raise ValueError(f"write 1 to {longest} bytes, {_HOW}")
    return found


def _written(delimiter: bytes) -> str:
    return "".join(chr(byte) if byte in b"\r\n\t" else escaped(bytes([byte])) for byte in delimiter)


def as_toml(delimiter: bytes) -> str:
    """The delimiter as a TOML string, with its quotes."""
    text = escaped(delimiter)
    if "\\x" in text or "\\\\" in text or '"' in text:
        return "'" + text.replace("'", "\\x27") + "'"
    return f'"{text}"'


def looks_mistaken(delimiter: bytes) -> bool:
    """Whether its letters spell a control character's name or number, such as CRLF or 0x03."""
    return bool(_NAME_OR_HEX.fullmatch(delimiter))


def literally(delimiter: bytes) -> str:
    """The warning for one that `looks_mistaken`."""
    remedy = r"""for control characters write "\r\n" or '\x03'"""
    return f"`delimiter` is literally the characters {delimiter.decode('latin-1')}; {remedy}"


_Bytes = Annotated[bytes, PlainSerializer(_written), WithJsonSchema({"type": "string", "format": "bytes"})]
Delimiter = Annotated[_Bytes, BeforeValidator(lambda value: _read(value, longest=4))]
Request = Annotated[_Bytes, BeforeValidator(lambda value: _read(value, longest=256))]
