"""The `[routes.NAME]` tables of the modes that use signals."""

import functools
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import PlainSerializer, PlainValidator, ValidationInfo, WithJsonSchema, model_validator

from sgcan.profile import dbc_file
from sgcan.profile.entries import LONGEST_STALE_MS, STALE_MS, ListOfTables, ReadEntry, WriteEntry
from sgcan.profile.fields import FrameTypeName, Integer, Number, doc, folder_of
from sgcan.profile.routes import MasterProtocol, ModbusBaseSettings
from sgcan.profile.sources import CanSourceSettings, J1939Address, SourceSettings
from sgcan.signals.source import Wanted


class _DbcInUse(NamedTuple):
    """The value of `dbc` as written, with the signals that the route's entries name."""

    name: object
    signals: tuple[str, ...]


def _dbc(value: _DbcInUse, info: ValidationInfo) -> dbc_file.Dbc:
    if not isinstance(value.name, str) or not value.name.strip() or not value.name.isprintable():
        raise ValueError("write a file's name, in quotes")
    return dbc_file.load(value.name.strip(), folder_of(info), value.signals)


DbcFile = Annotated[
    dbc_file.Dbc, PlainValidator(_dbc), PlainSerializer(str), WithJsonSchema({"type": "string"})
]


class RegistersSettings(ModbusBaseSettings):
    """Masters on the first port access the CAN devices on the second as [registers](registers.md)."""

    masters_first = True

    mode: Literal["registers"]
    unit: Annotated[Integer, doc("The unit that sgcan answers as", "站号", ge=1, le=255)] = 1
    master_protocol: MasterProtocol = "auto"
    frame_type: Annotated[FrameTypeName, doc("Only for masters on a CAN port", "帧类型")] = "standard"
    dbc: Annotated[
        DbcFile | None, doc("The [DBC file](register-entries.md#dbc-files) of its signals", "DBC 文件")
    ] = None
    stale_ms: Annotated[
        Number, doc("Reading an older value gives exception `0B`", "数据过期时间", ge=1, le=LONGEST_STALE_MS)
    ] = STALE_MS
    j1939_address: J1939Address = None
    read: Annotated[
        tuple[ReadEntry, ...], ListOfTables, doc("A list of [read](#read) entries", "读取条目")
    ] = ()
    write: Annotated[
        tuple[WriteEntry, ...], ListOfTables, doc("A list of [write](#write) entries", "写入条目")
    ] = ()

    @model_validator(mode="before")
    @classmethod
    def _note_signals_in_use(cls, table: dict[str, Any]) -> dict[str, Any]:
        """Only their messages are kept of the DBC file. The entries are still unchecked here."""
        if table.get("dbc") is None:
            return table
        entries = table["read"] if isinstance(table.get("read"), list | tuple) else ()
        names = (
            str(each["signal"]).strip() for each in entries if isinstance(each, dict) and "signal" in each
        )
        return table | {"dbc": _DbcInUse(table["dbc"], tuple(names))}

    @functools.cached_property
    def source(self) -> SourceSettings:
        """A route straight on a CAN port has a source of its own."""
        keys = {key: getattr(self, key) for key in ("dbc", "stale_ms", "j1939_address", "filter")}
        return CanSourceSettings.model_construct(protocol="can", port=self.between[1], **keys)

    def stale_of(self, entry: ReadEntry) -> float:
        """An entry's `stale_ms`, or else the route's or the source's, in seconds."""
        own = entry.stale_ms or (self.stale_ms if "stale_ms" in self.model_fields_set else None)
        return own / 1000 if own else self.source.stale

    @functools.cached_property
    def wanted(self) -> dict[ReadEntry, Wanted]:
        """What the entries that have `signal` or `can_id` read. Only for a route that is checked."""
        entries = (entry for entry in self.read if entry.age_of is None)
        return {entry: self.source.wanted_by(entry, self.stale_of(entry)) for entry in entries}

    @property
    def modbus_ports(self) -> tuple[str, ...]:
        return self.between[:1]

    @property
    def served_units(self) -> frozenset[int]:
        return frozenset((self.unit,))
