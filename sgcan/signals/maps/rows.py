"""Reads what a row says of its value: the scale, the unit, the limits, and who may write it."""

import contextlib
import dataclasses
import functools
import math
import re
from collections.abc import Iterator
from decimal import Decimal

from sgcan.signals.maps import typed_values
from sgcan.signals.maps.columns import Columns
from sgcan.signals.maps.decimal_marks import DecimalMarks
from sgcan.signals.maps.notes import LIMITS, BadCell, Notes
from sgcan.signals.maps.options import MapOptions
from sgcan.signals.maps.places import Cells
from sgcan.signals.maps.points import Point
from sgcan.signals.maps.spellings import access_named, is_nothing, mentions_a_scale
from sgcan.wire import words
from sgcan.wire.modbus.datatypes import Value

_NUMBER = r"[+-]? ?\d+(?:\.\d+)?"
_RANGE = re.compile(
    rf"({_NUMBER}) ?(?:to|~|\.\.+|-|\N{{EN DASH}}|至) ?({_NUMBER})|\[({_NUMBER}) ?, ?({_NUMBER})\]"
)
_SCALED_UNIT = re.compile(
    r"(-?(?:0|[1-9]\d*)(?:[.,]\d+)?)\s*((?:[^\W\d_]|[%°℃℉‰?\ufffd])(?:(?! \d)[^=:;~])*)?"
)
_ONE = Decimal(1)
_Limits = tuple[Decimal | None, Decimal | None]
_YES = ("yes", "y", "x", "true", "1", "ja", "是")
_NO_FORMULA = ("0", "x", "false", "no", "否")


class RowReader:
    """Fills in a point that has only its name, place and type."""

    def __init__(self, columns: Columns, options: MapOptions, marks: DecimalMarks, notes: Notes) -> None:
        self._columns, self._limits, self._marks, self._notes = columns, options.limits, marks, notes
        self._line = 0
        self._number = functools.cache(self._read_number)  # Scales and limits repeat from row to row.

    def read(self, point: Point, cells: Cells, line: int) -> Point:
        """Raises BadCell."""
        self._line = line
        if not is_nothing(cells["formula"]) and words.normalized(cells["formula"]) not in _NO_FORMULA:
            remedy = f"to do without, add {self._columns.by_role['formula'].choice('ignore')}"
            raise BadCell("formula", f'"{cells["formula"][:40]}" cannot be applied; {remedy}')
        point = self._scaled(point, cells)
        if point.is_scaled and point.type.name in ("bit", "hex", "text"):
            raise BadCell("scale", f"type {point.type.name} has no scale; leave it empty")
        codes: tuple[str, ...] = ()
        access = value = None
        if not is_nothing(cells["invalid"]):
            with self._column("invalid"):
                codes = tuple(self._code(point, code) for code in re.findall(r"[^\s;|]+", cells["invalid"]))
        if not is_nothing(cells["access"]):
            with self._column("access", is_optional=True):
                if not (access := access_named(cells["access"])):
                    raise ValueError(f'write r, rw or w, and not "{cells["access"][:40]}"')
        if cells["value"]:
            with self._column("value", is_optional=True):
                value = self._value(point, cells["value"])
        limits = self._limits_of(point, cells)
        is_locked = limits is None or words.normalized(cells["read_only"]) in _YES
        access = "r" if is_locked or (access and point.table.is_read_only) else access or ""
        low, high = limits or (None, None)
        unread = point.unit if point.is_scaled else f"{point.name} {point.unit}"
        if not self._columns.is_ours and mentions_a_scale(unread):
            self._notes.warnings.add(line, "", "its name or unit has a scale or offset, which is NOT applied")
        return dataclasses.replace(point, invalid=codes, access=access, value=value, min=low, max=high)

    @contextlib.contextmanager
    def _column(self, column: str, is_optional: bool = False) -> Iterator[None]:
        """A vendor's row can do without an optional cell that cannot be read."""
        try:
            yield
        except ValueError as error:
            if self._columns.is_ours or not is_optional:
                raise BadCell(column, str(error)) from None
            self._notes.warnings.add(self._line, column, f"not used: {error}")

    def _read_number(self, cell: str) -> Decimal | None:
        number = None if is_nothing(cell) else typed_values.number(self._marks.plain(cell))
        if number is not None and not (number.is_finite() and (not number or 1e-30 <= abs(number) < 1e40)):
            raise ValueError(f"{cell[:40]} is out of range")
        return number

    def _scaled(self, point: Point, cells: Cells) -> Point:
        given: dict[str, Decimal] = {}
        for column in filter(cells.get, ("scale", "divisor", "offset", "exponent", "decimals")):
            with self._column(column):
                number = self._number(re.sub(r"^([xX×*] ?|FIX)(?=\d)", "", cells[column]))
                if number == 0 and column in ("scale", "divisor"):
                    if self._columns.is_ours:
                        raise ValueError(f"0 is not a {column}; write another number, or leave it empty")
                    self._notes.facts["zero"] = f"a {column} of 0 is taken for none"
                if number and column in ("exponent", "decimals") and number not in range(-20, 21):
                    raise ValueError(f"write a whole number from -20 to 20, and not {number}")
                given |= {column: number} if number else {}
        scale = given.get("scale", _ONE).scaleb(int(given.get("exponent", 0) - given.get("decimals", 0)))
        divisor, offset = given.get("divisor", _ONE), given.get("offset", Decimal(0))
        with self._column("unit"):
            unit, factor = self._unit(point, cells["unit"])
            if factor != 1 and (step := scale / divisor) not in (1, factor):
                raise ValueError(f"its scale of {factor} and the row's of {step} may or may not both apply")
        scale *= factor if scale == divisor else 1
        return dataclasses.replace(point, scale=scale, divisor=divisor, offset=offset, unit=unit)

    def _unit(self, point: Point, unit: str) -> tuple[str, Decimal]:
        """The unit, and the scale that a vendor has put into it, as in 10mV. Raises ValueError."""
        if self._columns.is_ours:
            if unit.isdecimal() and unit != "1":
                doubt = f"{unit[:40]} is a number; has a decimal comma split the scale?"
                self._notes.warnings.add(self._line, "unit", doubt)
            return unit, _ONE
        unit = "" if is_nothing(unit) or "=" in unit or point.type.name == "text" else " ".join(unit.split())
        reordered = re.sub(r"(.+?) ?\([x×*]?(0[.,]\d+)\)$", r"\2\1", unit[:80])  # From kWh (x0.01).
        match = _SCALED_UNIT.fullmatch(re.sub(r"^[x×*] ?(?=0[.,])", "", reordered))
        if not match and re.match(r"0\d|\d+[.,]\d", unit):
            raise ValueError(f'"{unit[:40]}" seems to hold a scale, but is not written like 0.1V')
        if not match or not (factor := self._number(match[1])) or (factor > 1 and not match[2]):
            return unit, _ONE
        if factor != 1:
            self._notes.facts.setdefault("unit", f'a unit such as "{unit}" gives the scale')
        return match[2] or "", factor

    def _code(self, point: Point, cell: str) -> str:
        """A raw value as `Point.invalid` has it. In hex it is the bits, whatever the type."""
        kind = point.type
        if kind.name == "text":
            raise ValueError("a text has no raw value")
        number = typed_values.number(self._marks.plain(cell.rstrip(",")))
        if re.search(r"0x|h$|#", cell.lower()) and not point.bits:
            unsigned = dataclasses.replace(kind, name=f"uint{16 * kind.registers}")
            number = Decimal(str(kind.decode(unsigned.encode(int(number)))))
        unscaled = Point("", point.table, 0, kind, bits=point.bits)
        return repr(unscaled.raw(unscaled.encode(number)))

    def _limits_of(self, point: Point, cells: Cells) -> _Limits | None:
        """The min and the max, in the row's unit. None if they are in doubt."""
        low, high = self._written_limits(point, cells) if point.type.name != "text" else (None, None)
        is_ours = self._columns.is_ours
        if low is high is None or (low == high == 0 and not is_ours):  # Vendors write that for "none".
            return None, None
        if self._limits == "raw":
            low, high = (None if each is None else Decimal(repr(point.scaled(each))) for each in (low, high))
            low, high = (high, low) if point.step < 0 else (low, high)
        is_known = self._limits or self._columns.certain & {"min", "max", "range"} or not point.is_scaled
        if not (is_ours or _can_fail(point, low, high, may_be_raw=not is_known)):
            return None, None
        if is_known:
            return low, high
        self._notes.facts[LIMITS] = (
            "the limits of scaled rows could be raw or in the row's unit, so those rows get none, and "
            "become read-only; add --limits raw or --limits scaled"
        )
        return None

    def _written_limits(self, point: Point, cells: Cells) -> _Limits:
        text = words.normalized(cells["range"]).removesuffix(point.unit.lower()).strip()
        if match := _RANGE.fullmatch(text):
            low, high = sorted(Decimal(each.replace(" ", "")) for each in match.groups() if each)
            return low, high
        if not is_nothing(text):
            self._notes.warnings.add(self._line, "range", f'not used: "{text[:40]}" is not like 0 to 100')
        with self._column("min and max", is_optional=True):
            least, most = self._number(cells["min"]), self._number(cells["max"])
            if least is not None and most is not None and least > most:
                raise ValueError(f"{least} is above {most}")
            return least, most
        return None, None

    def _value(self, point: Point, cell: str) -> Value | None:
        """As the device would give it back, so that the two can be compared. Raises ValueError."""
        if point.type.name == "text":
            return point.type.decode(point.encode(cell))
        if is_nothing(cell):
            return None
        if point.is_flag:
            try:
                return int(words.flag(re.sub(r"(?<=[01])[.,]0+$", "", cell)))
            except ValueError:
                raise ValueError(f'write 0 or 1, and not "{cell[:40]}"') from None
        wanted = typed_values.number(self._marks.plain(cell), point.type)
        try:
            held = point.number(point.encode(wanted))
        except ValueError as error:
            raise ValueError(f"at scale {point.step}, {error}" if point.step != 1 else str(error)) from None
        if not point.type.is_float and not math.isclose(held, wanted):
            self._notes.warnings.add(self._line, "value", f"{cell} is rounded to {held}")
        return held


def _can_fail(point: Point, low: Decimal | None, high: Decimal | None, may_be_raw: bool) -> bool:
    """Many sheets give the type's whole range as limits, and to check those would prove nothing."""
    if point.type.is_float:
        return True
    ends = (0, (1 << len(point.bits)) - 1) if point.bits else point.type.limits
    least, most = sorted(map(point.scaled, ends))
    is_raw_range = may_be_raw and low is not None and high is not None and low <= ends[0] < ends[1] <= high
    is_narrower = (low is not None and float(low) > least) or (high is not None and float(high) < most)
    return is_narrower and not is_raw_range
