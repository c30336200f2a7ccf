"""The `[sources.NAME]` tables."""

import functools
from typing import Annotated, Literal

from sgcan.profile import register_layout
from sgcan.profile.dbc_file import Dbc
from sgcan.profile.entries import LONGEST_STALE_MS, STALE_MS, ReadEntry
from sgcan.profile.fields import Flag, Integer, Name, Number, Table, doc
from sgcan.profile.filter import Filter
from sgcan.signals.source import Wanted

J1939Address = Annotated[
    Integer | None,
    doc("[Claim this address](j1939.md#an-address), to ask for PGNs", "J1939 本机地址", ge=0, le=253),
]


class SourceSettings(Table):
    """Keys of every source."""

    protocol: str
    port: Annotated[Name, doc("The port that the device is on", "端口")]
    enabled: Annotated[Flag, doc("`false` switches off the source and its routes", "启用")] = True
    stale_ms: Annotated[
        Number | None,
        doc(
            "An older value is no value. If unset, three times `period_ms`, or else 2000",
            "数据过期时间",
            ge=1,
            le=LONGEST_STALE_MS,
        ),
    ] = None

    @property
    def period(self) -> float | None:
        """The seconds from one value to the next, if that is known."""
        return None

    @property
    def stale(self) -> float:
        """`stale_ms` or its default, in seconds."""
        return 3 * self.period if self.period and not self.stale_ms else (self.stale_ms or STALE_MS) / 1000

    @functools.cached_property
    def signals(self) -> dict[str, Wanted]:
        """All of them, by name."""
        return {}

    def wanted_by(self, entry: ReadEntry, stale: float) -> Wanted:
        """What a checked entry that has `signal` or `can_id` reads."""
        raise NotImplementedError


class CanSourceSettings(SourceSettings):
    """The signals of a DBC file, each named `Message.Signal`."""

    protocol: Literal["can"]
    dbc: Dbc | None = None
    j1939_address: J1939Address = None
    filter: Annotated[Filter | None, doc("A [filter](#filter) for its input", "过滤设置")] = None

    def wanted_by(self, entry: ReadEntry, stale: float) -> Wanted:
        return register_layout.wanted(entry, self.dbc, stale)
