"""Opens a register map's file. A child process reads a workbook, since a small one can unpack to any size."""

import functools
import io
import os
import re
import zipfile

from sgcan.signals.maps import register_map, spreadsheet
from sgcan.signals.maps.columns import count_headings
from sgcan.signals.maps.options import MapOptions, option
from sgcan.signals.maps.register_map import MapError, RegisterMap
from sgcan.signals.maps.spreadsheet import MAX_BYTES, Sheet
from sgcan.system import child
from sgcan.wire.encodings import BadFile

_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # .xlsx and .ods are ZIP files.
# A formula that a program has written, and no spreadsheet has calculated. It would pass for an empty cell.
_NO_RESULT = re.compile(rb'<c (?![^<>]*t="str")[^<>]*><f[^<>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>')
_TOO_LARGE = f"over {MAX_BYTES // 10**6} MB"


def load(path: str | os.PathLike[str], options: MapOptions) -> RegisterMap:
    """Raises MapError."""
    try:
        with open(path, "rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise MapError(f"{path}: cannot be read ({error.strerror})") from None
    return parse(raw, str(path), options)


def parse(raw: bytes, file: str, options: MapOptions) -> RegisterMap:
    try:
        return register_map.read(_sheets(raw, options), file, options)
    except BadFile as error:
        raise MapError(error.located_in(file)) from None


def _sheets(raw: bytes, options: MapOptions) -> list[Sheet]:
    """Those that have a header."""
    headings_in = functools.partial(count_headings, options=options)
    if len(raw) > MAX_BYTES:
        raise BadFile(f"{_TOO_LARGE}, so this is not a register map; check the file's name")
    if not raw.startswith((_ZIP, _XLS)):
        if options.sheet is not None:
            raise BadFile("this is no workbook, so it takes no --sheet")
        return [*filter(None, [spreadsheet.of_csv(raw, headings_in)])]
    try:
        found = child.call(functools.partial(_workbook, raw, options.sheet), seconds=10)
    except OSError as error:
        raise BadFile(f"the workbook is damaged or far too large ({error}); save the sheet as CSV") from None
    return [*filter(None, (spreadsheet.of_cells(name, rows, headings_in) for name, rows in found.items()))]


def _workbook(raw: bytes, wanted: str | None) -> dict[str, list[list[str]]]:
    """The child's work: the cells of each sheet, or of the one that has this name or number."""
    import python_calamine as calamine

    try:
        is_ods = raw.startswith(_ZIP) and "content.xml" in _checked_members(raw)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
        found = {}
        for name in _chosen(book.sheet_names, wanted):
            sheet = book.get_sheet_by_name(name, load_merged_cells=not is_ods)  # calamine cannot, there.
            _check_size((sheet.total_height + 1) * (sheet.total_width + 1))
            cells = sheet.to_python(skip_empty_area=False, preserve_errors=True)
            rows = found[name] = [[_text(getattr(cell, "value", cell)) for cell in row] for row in cells]
            _fill_merged(rows, [] if is_ods else sheet.merged_cell_ranges)
            _check_size(sum(len(cell) + 1 for rows in found.values() for row in rows for cell in row))
    except (calamine.CalamineError, zipfile.BadZipFile, NotImplementedError):
        raise BadFile("the workbook is damaged or has a password; save the sheet as CSV") from None
    return found


def _checked_members(raw: bytes) -> list[str]:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()))
        if any(_NO_RESULT.search(archive.read(name)) for name in archive.namelist() if "worksheets/" in name):
            raise BadFile("a formula has no saved result; open the workbook in a spreadsheet, and save it")
        return archive.namelist()


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise BadFile(f"{_TOO_LARGE} when unpacked; save the sheet as CSV")


def _chosen(names: list[str], wanted: str | None) -> list[str]:
    if wanted is None:
        return names
    named = [name for name in names if " ".join(name.lower().split()) == " ".join(wanted.lower().split())]
    if found := named or [name for number, name in enumerate(names, 1) if str(number) == wanted]:
        return found[:1]
    raise BadFile(f"it has no such sheet; use {' or '.join(option('sheet', name) for name in names[:40])}")


def _text(cell: object) -> str:
    """A number gets no three decimals, since those could be taken for thousands."""
    if not isinstance(cell, float):
        return str(cell).strip()
    return str(int(cell)) if cell.is_integer() else re.sub(r"([1-9]\d*\.\d{3})$", r"\g<1>0", f"{cell:.15g}")


def _fill_merged(rows: list[list[str]], ranges: list[tuple[tuple[int, int], tuple[int, int]]]) -> None:
    """A cell that spans several rows holds for each of them."""
    for (top, left), (bottom, _) in ranges:
        for row in rows[top + 1 : bottom + 1]:
            if any(row) and left < len(row):
                row[left] = rows[top][left]
