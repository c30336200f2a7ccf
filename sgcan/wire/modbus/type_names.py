"""The names of data types, and of the orders of words and bytes, as people write them."""

from collections.abc import Iterable
from typing import NamedTuple

from sgcan.wire import words

_TYPES = {  # With the names that IEC 61131-3 and others have for them.
    "int16": "i16 s16 sint16 short int",
    "uint16": "u16 ushort word uint",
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
_type_name = words.choice(_TYPES)
read_order = words.choice(
    {
        "big": "big-endian be high high-first msb msw",
        "little": "little-endian le low low-first lsb lsw swap swapped",
        **dict.fromkeys(("ABCD", "CDAB", "BADC", "DCBA"), ""),
    }
)


class Orders(NamedTuple):
    """The order of a value's words, and of the two bytes in each."""

    low_word_first: bool = False
    low_byte_first: bool = False

    def with_option(self, option: str, text: str) -> "Orders":
        """These orders with `word_order` or `byte_order` set. A value such as CDAB sets both at once."""
        order = read_order(text)
        if order.isupper():
            return Orders(low_word_first=order[0] in "CD", low_byte_first=order[0] in "BD")
        if option == "word_order":
            return self._replace(low_word_first=order == "little")
        return self._replace(low_byte_first=order == "little")


HIGH_FIRST = Orders()


def orders_clash(word_order: str, byte_order: str) -> bool:
    """Whether the two contradict each other, as word order CDAB and byte order DCBA do."""
    words_first = HIGH_FIRST.with_option("word_order", word_order).with_option("byte_order", byte_order)
    bytes_first = HIGH_FIRST.with_option("byte_order", byte_order).with_option("word_order", word_order)
    return words_first != bytes_first


def read_type_name(text: str, offered: Iterable[str] = _TYPES) -> str:
    """Our name for a type. Raises ValueError, which lists those that are `offered`."""
    try:
        return _type_name(text)
    except ValueError:  # Suggest no similar name: that type may have another size.
        raise ValueError(f'"{text[:40]}" is not a type; use one of: {", ".join(offered)}') from None
