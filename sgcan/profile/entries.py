"""The entries of a `registers` route: the tables in its lists `read` and `write`."""

import functools
from collections.abc import Sequence
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, PlainSerializer, PlainValidator, WithJsonSchema

from sgcan.profile import values
from sgcan.profile.fields import CanId, Flag, FrameTypeName, Integer, Number, Table, TextLine, doc
from sgcan.profile.ports import HOUR_MS
from sgcan.wire.can.frame import MAX_STANDARD_ID
from sgcan.wire.modbus import type_names
from sgcan.wire.modbus.datatypes import DataType
from sgcan.wire.modbus.rtu import ADDRESSES

MAX_ENTRIES = 4096
STALE_MS, LONGEST_STALE_MS = 2000, 24 * HOUR_MS
_NumberType = Literal["uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64", "hex"]


def _type_name(value: object) -> str:
    name = type_names.read_type_name(str(value), offered=get_args(_NumberType))
    if name not in get_args(_NumberType):
        raise ValueError(f"a register here holds a number, not a {name}; write uint16, or use `can_id`")
    return name


def _scale(scale: float) -> float:
    if abs(scale) < 1e-30:
        raise ValueError("write the value of one step of the register, such as 0.1")
    return scale


def _list_of_tables(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) > MAX_ENTRIES:
        raise ValueError(
            f"write a list of at most {MAX_ENTRIES} tables, as [{{ address = 0, can_id = 0x181 }}]"
        )
    return value


def _raw_values(value: object) -> tuple[float, ...]:
    found: Sequence[Any] = value if isinstance(value, list | tuple) else [value]
    if len(found) > 256:
        raise ValueError("write at most 256 raw values")
    return tuple(each if type(each) in (int, float) else values.integer(each) for each in found)


RawValues = Annotated[
    tuple[int | float, ...],
    PlainValidator(_raw_values),
    PlainSerializer(list),
    WithJsonSchema({"type": "array"}),
]
ListOfTables = BeforeValidator(_list_of_tables)
RegisterAddress = Annotated[
    Integer, doc("Its first register, counted from 0 as on the wire", "寄存器地址", ge=0, le=ADDRESSES - 1)
]
TypeName = Annotated[_NumberType, BeforeValidator(_type_name)]
Order = Annotated[
    Literal["big", "little", "ABCD", "CDAB", "BADC", "DCBA"], BeforeValidator(type_names.read_order)
]
EntryFrameType = Annotated[
    FrameTypeName | None, doc("Of `can_id`. If unset, IDs up to 0x7FF are standard", "帧类型")
]


def is_extended(can_id: int, frame_type: str | None) -> bool:
    return frame_type == "extended" or can_id > MAX_STANDARD_ID


@functools.cache
def _data_type(name: str, word_order: str | None, byte_order: str | None) -> DataType:
    orders = type_names.HIGH_FIRST
    for option, order in (("word_order", word_order), ("byte_order", byte_order)):
        if order:
            orders = orders.with_option(option, order)
    return DataType(name, *orders)


class Entry(Table):
    """Consecutive registers."""

    address: RegisterAddress

    @property
    def registers(self) -> int:
        raise NotImplementedError

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + self.registers)


class ReadEntry(Entry):
    """Registers that masters read. An entry has one of `signal`, `can_id` and `age_of`."""

    signal: Annotated[
        TextLine | None,
        doc(
            "A signal of the source. On CAN: `Message.Signal`, or one of [`Faults`](j1939.md#faults)", "信号"
        ),
    ] = None
    can_id: Annotated[CanId | None, doc("Or the data of this frame, first byte high", "CAN_ID")] = None
    age_of: Annotated[
        Integer | None,
        doc(
            "Or the [age](register-entries.md#an-age-as-a-flag) in ms of the entry at this address",
            "数据时效 (条目地址)",
            ge=0,
            le=ADDRESSES - 1,
        ),
    ] = None
    type: Annotated[TypeName, doc("The data type of a signal or an age", "数据类型")] = "uint16"
    scale: Annotated[
        Number, AfterValidator(_scale), doc("The register is the physical value divided by this", "倍率")
    ] = 1
    word_order: Annotated[Order | None, doc("`little` puts the low word first", "字序")] = None
    byte_order: Annotated[Order | None, doc("`little` swaps the bytes of each register", "字节序")] = None
    stale_ms: Annotated[
        Number | None, doc("Overrides the route's", "数据过期时间", ge=1, le=LONGEST_STALE_MS)
    ] = None
    invalid: Annotated[
        RawValues, doc("More raw values that mean [no value](register-entries.md#codes)", "无效的原始值")
    ] = ()
    length: Annotated[
        Integer,
        doc("With `can_id`: how many bytes are mapped. Over 8 only for a PGN", "数据长度", ge=1, le=250),
    ] = 8
    frame_type: EntryFrameType = None
    j1939: Annotated[
        Flag | None, doc("The message is [J1939](j1939.md). If unset, the DBC file decides", "J1939")
    ] = None
    nmea2000: Annotated[
        Flag | None, doc("It is [NMEA 2000](j1939.md#nmea-2000). If unset, the DBC file decides", "NMEA 2000")
    ] = None
    source: Annotated[
        Integer | None, doc("For a PGN: only from this source address", "源地址", ge=0, le=255)
    ] = None
    destination: Annotated[
        Integer | None, doc("For a PGN: only to this address", "目标地址", ge=0, le=255)
    ] = None
    j1939_codes: Annotated[
        Flag,
        doc(
            '`false` reads a PGN\'s "not available" and "error" as values, as a counter needs',
            "识别 J1939 无效值",
        ),
    ] = True
    request_ms: Annotated[
        Number | None,
        doc("[Ask for its PGN](j1939.md#an-address) this often", "请求周期", ge=10, le=LONGEST_STALE_MS),
    ] = None

    @property
    def data_type(self) -> DataType:
        return _data_type(self.type, self.word_order, self.byte_order)

    @property
    def registers(self) -> int:
        return self.data_type.registers if self.can_id is None else (self.length + 1) // 2


class WriteEntry(Entry):
    """Registers that masters write, all in one request, to send a frame."""

    can_id: Annotated[CanId, doc("The ID of the frame", "CAN_ID")]
    length: Annotated[
        Integer, doc("Its data bytes, two per register, first byte high", "数据长度", ge=1, le=8)
    ] = 8
    frame_type: EntryFrameType = None
    period_ms: Annotated[Number | None, doc("The frame's repeat time", "发送周期", ge=1, le=HOUR_MS)] = None
    hold_ms: Annotated[
        Number | None,
        doc("Stop repeating it when no master has written it for this long", "保持时间", ge=1, le=HOUR_MS),
    ] = None

    @property
    def registers(self) -> int:
        return (self.length + 1) // 2
