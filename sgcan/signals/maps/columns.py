"""Finds the columns of a register map by their headings."""

import difflib
import functools
import re
import unicodedata
from collections import defaultdict

from sgcan.signals.maps.notes import Notes
from sgcan.signals.maps.spreadsheet import Row, Sheet
from sgcan.wire import words

HEADER = "name,table,address,type,scale,unit,value"
_REQUIRED = ("name", "table", "address")
_HEADINGS = {
    "name": "名称 名字 变量名 参数名称",
    "table": "register-type tabelle 表 寄存器类型 数据区",
    "address": "addr adresse 地址 寄存器地址",
    "type": "data-type typ datentyp 类型 数据类型",
    "scale": "factor scale-factor multiplier faktor 倍率 比例 比例因子 系数",
    "unit": "units einheit 单位",
    "value": "wert 值 数值 初始值",
    "word_order": "字序",
    "byte_order": "字节序",
}
# Added to a "did you mean", since `Address (1-based)` or `Scale (divisor)` must not simply be renamed.
_ONLY_IF = {
    "address": " Its addresses must count from 0, and have 0x in front if they are hex",
    "scale": " It must be what the register is multiplied by",
}
_column = words.choice(_HEADINGS)
# How the Chinese headings look if a GBK file is taken for Windows-1252. To skip one could lose every scale.
_GARBLED = [
    word.encode("gbk").decode("cp1252") for word in " ".join(_HEADINGS.values()).split() if not word.isascii()
]


@functools.lru_cache(maxsize=256)  # Called for every row, and slow for a cell that is not a heading.
def column_of(heading: str) -> str | None:
    """The column that a heading names, if any."""
    try:
        return _column(re.sub(r"^[\s#]+|[\s*:]+$", "", unicodedata.normalize("NFKC", heading[:64])))
    except ValueError:
        return None


def count_headings(cells: list[str]) -> int:
    return len({*map(column_of, cells[:256])} - {None})


def _resembled_by(heading: str) -> str | None:
    """The column of which a heading may be a misspelling, or a longer form such as `Scale (x)`."""
    word = re.sub(r"\s*[(\[].*", "", unicodedata.normalize("NFKC", heading[:64]).lower())
    return column_of(word) or next(iter(difflib.get_close_matches(word, _HEADINGS, n=1, cutoff=0.78)), None)


class Columns:
    """The position of each known column in a sheet. Mistakes in the header go to `notes`."""

    def __init__(self, sheet: Sheet, notes: Notes) -> None:
        headings = sheet.header.cells
        self._indexes: dict[str, int] = {}
        for at, column in enumerate(map(column_of, headings)):
            if column in self._indexes:
                notes.mistake(column, f'it appears twice, the second time as "{headings[at]}"; rename one')
            elif column:
                self._indexes[column] = at
        missing = [column for column in _REQUIRED if column not in self._indexes]
        filled = {at for row in sheet.rows for at, cell in enumerate(row.cells) if cell and row.cells[1:]}
        for at, heading in enumerate(headings):
            if column_of(heading) or not (heading or at in filled):
                continue
            label, meant = f'"{heading[:40]}"' if heading else str(at + 1), _resembled_by(heading)
            if any(word in heading for word in _GARBLED):
                notes.mistake(label, "garbled, since the file's encoding was misjudged; save it as UTF-8")
            elif meant and meant not in self._indexes:
                notes.mistake(label, f'unknown; did you mean "{meant}"?{_ONLY_IF.get(meant, "")}')
                missing = [column for column in missing if column != meant]
            else:
                notes.warn(label, f"not used{'' if heading else ', since it has no heading'}{self._lacks}")
        for column in missing:
            notes.mistake(column, f"missing; the columns are {HEADER}")

    @property
    def _lacks(self) -> str:
        """What follows if `type` or `scale` is missing, since an unused column may have been meant as one."""
        effects = {"type": "every register is a uint16", "scale": "no value is scaled"}
        absent = [column for column in effects if column not in self._indexes]
        return "".join(f'; with no column "{column}", {effects[column]}' for column in absent)

    def cells(self, row: Row) -> defaultdict[str, str]:
        """A row's cells by column. Those that it lacks are empty."""
        return defaultdict(
            str, {name: row.cells[at] for name, at in self._indexes.items() if at < len(row.cells)}
        )

    def is_header(self, row: Row) -> bool:
        """Whether this row repeats the header, as a table copied from several pages of a manual does."""
        cells = self.cells(row)
        return all(column_of(cells[column]) == column for column in ("table", "name", "address"))
