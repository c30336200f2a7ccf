"""The columns of a register map, and the words that their headings and the `table` cells may use."""

import difflib
import re
import unicodedata

from sgcan.profile import values
from sgcan.tester.tables import Table

REQUIRED = ("name", "table", "address")
_HEADINGS = {
    "name": "名称 名字 变量名",
    "table": "表 寄存器类型 数据区",
    "address": "addr 地址 寄存器地址",
    "type": "datatype 类型 数据类型",
    "scale": "factor multiplier 倍率 比例 系数",
    "unit": "units 单位",
    "value": "值 数值 初始值",
    "word_order": "字序",
    "byte_order": "字节序",
}
_column = values.choice(_HEADINGS)
_table = values.choice(
    {
        "coils": "coil 0x 线圈",
        "discrete": "discrete-input discrete-inputs di 1x 离散输入",
        "holding": "holding-register holding-registers hr 4x 保持寄存器",
        "input": "input-register input-registers ir 3x 输入寄存器",
    }
)


def column_of(heading: str) -> str | None:
    """The column that a heading names, if any."""
    try:
        return _column(re.sub(r"^[\s#]+|[\s*:]+$", "", unicodedata.normalize("NFKC", heading[:64])))
    except ValueError:
        return None


def resembled_by(heading: str) -> str | None:
    """The column of which a heading may be a misspelling, or a longer form such as `Scale (x)`."""
    word = re.sub(r"\s*[(\[].*", "", heading[:64].lower())
    return next(iter(difflib.get_close_matches(word, list(_HEADINGS), n=1, cutoff=0.78)), None)


def table_named(cell: str) -> Table:
    """Raises ValueError."""
    return Table[_table(cell).upper()]
