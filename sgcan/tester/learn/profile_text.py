"""Writes the findings as a profile, with a comment on each key that says how sure it is."""

import tomlkit

from sgcan.profile.filter import Range
from sgcan.profile.model import VERSION
from sgcan.tester.learn.conversion import BUS, LINE
from sgcan.tester.learn.findings import Findings
from sgcan.wire.can.frame import id_as_text

_HEAD = """\
# An SG_CAN_Mod, as `sgcan learn` found it. Each setting is marked:
#   found  the box showed it
#   given  it is from the command line
#   GUESS  it could not be found out; check it before you rely on it"""
_WIDE_MODBUS = (
    "# Every frame that passes this filter becomes Modbus. On a shared bus, narrow it to your unit IDs."
)
_ORDER = (
    *("baudrate", "data_bits", "parity", "stop_bits", "bitrate", "echo", "standard", "extended"),
    *("mode", "frame_type", "can_id", "send_frame_info", "send_frame_id", "id_offset", "id_length"),
    *("first_counter", "frame_gap_bytes", "frame_gap_ms"),
)
_COMMENT_AT = 26


def _toml(value: object) -> str:
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update(value)
        return table.as_string()
    return str(tomlkit.item(value).as_string())


def _setting(findings: Findings, key: str, value: object) -> str:
    if value is None:
        return f"# {key} = ?"
    if isinstance(value, Range):
        low, high = (id_as_text(edge, key == "extended") for edge in value.bounds)
        return f"{key} = {{ accept = [{low}, {high}] }}"
    if key == "can_id" and isinstance(value, int):
        return f"{key} = {id_as_text(value, findings.settings.route.frame_type == 'extended')}"
    return f"{key} = {_toml(value)}"


def _settled(findings: Findings, name: str, table: object) -> list[str]:
    """The lines for those of a table's keys that the search has settled."""
    return [
        f"{_setting(findings, key, getattr(table, key)):<{_COMMENT_AT}} # {note}"
        for key in _ORDER
        if (note := findings.notes.get(f"{name}.{key}"))
    ]


def profile_text(findings: Findings, verdict: str) -> str:
    line, bus, route = findings.settings
    is_wide = any(high > 0xFF for kind in (False, True) for _, high in findings.filter.passable(kind))
    lines = [
        _HEAD,
        f"# {verdict}",
        f"version = {VERSION}",
        "",
        f"[ports.{LINE}]",
        'type = "serial"',
        f"device = {_toml(line.device)}",
        *_settled(findings, "line", line),
        "",
        f"[ports.{BUS}]",
        'type = "can"',
        f"interface = {_toml(bus.interface)}",
        f"channel = {_toml(bus.channel)}",
        *([f"options = {_toml(bus.options)}"] if bus.options else []),
        *_settled(findings, "bus", bus),
        "",
        f"[ports.{BUS}.filter]",
        *([_WIDE_MODBUS] if is_wide and route.mode == "modbus" else []),
        *_settled(findings, "filter", findings.filter),
        "",
        "[routes.box]",
        f"between = {_toml([LINE, BUS])}",
        *_settled(findings, "route", route),
    ]
    return "\n".join([*lines, ""])
