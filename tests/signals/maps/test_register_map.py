import contextlib
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.profile.map_file import parse
from sgcan.signals.maps.options import MapOptions
from sgcan.signals.maps.points import contents_of
from sgcan.signals.maps.register_map import MapError
from sgcan.signals.maps.tables import Table
from sgcan.wire.modbus.type_names import Orders
from tests.wire.test_encodings import TAKEN_FOR_WINDOWS_1252

HEADER = "name,table,address,type,scale,unit,value\n"
METER = HEADER + ("Voltage,holding,16,uint16,0.1,V,230.5\nHeat,input,2,float32,,°C,25\nRelay,coils,3,,,,1\n")
GERMAN = METER.replace(",", ";").replace(".", ",")
CONTENTS = {(Table.HOLDING, 16): 2305, (Table.INPUT, 2): 0x41C8, (Table.INPUT, 3): 0, (Table.COILS, 3): 1}


def read(text, **options):
    """As --map does, this refuses a map with any mistake."""
    points, notes, _ = parse(text.encode() if isinstance(text, str) else text, "m.csv", MapOptions(**options))
    if notes.mistakes:
        raise MapError("\n".join(notes.mistakes.texts()))
    facts = [text for subject, text in notes.facts.items() if subject in ("unused", "padded")]
    warnings = facts + notes.warnings.texts() + notes.left_out()
    return SimpleNamespace(points=points, contents=contents_of(points), warnings=warnings)


def mistakes(text):
    with pytest.raises(MapError) as caught:
        read(text)
    return str(caught.value)


@pytest.mark.parametrize(
    "saved",
    [
        METER,
        METER.encode("utf-8-sig"),
        METER.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        METER.encode("utf-16-be"),
        pytest.param(METER.encode("gbk"), marks=TAKEN_FOR_WINDOWS_1252),
        METER.replace("\n", "\r"),
        GERMAN.encode("cp1252"),
        "sep=;\n" + GERMAN,
        METER.replace("0.1", '"0,1"').replace("230.5", '"230,5"'),
        METER.replace(HEADER, HEADER.upper())
        .replace("holding", "Holding Register")
        .replace("float", "FLOAT"),
        METER.replace("16,uint", "0x10,uint").replace("2,float", "0002H,float"),
        METER.replace("16,uint", "16.0,uint").replace("0.1", "1.00E-01").replace(",1\n", ",TRUE\n"),
        'Meter "3, rev. B\n,,,\n\n' + METER.replace("\nHeat", "\n,,,,,,\n\n \nHeat") + ",,,,,,\n",
        "Name, address and type of each register\n" + METER,
        "".join(f",{line},,\n" for line in METER.splitlines()),
        METER.replace(",", " , ").replace("\nRelay", f"\n# a comment, this\n{HEADER}Relay"),
        METER.replace(",,°C", ",-,°C").replace("16,uint", "１６,uint"),
        "\n".join(",".join(line.split(",")[::-1]) for line in METER.splitlines()),
    ],
    ids=range(18),
)
def test_as_spreadsheets_save_it(saved):
    found = read(saved)
    assert (found.contents, found.warnings) == (CONTENTS, [])
    assert [(point.name, point.unit) for point in found.points] == [
        ("Voltage", "V"),
        ("Heat", "°C"),
        ("Relay", ""),
    ]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("gbk", "电压"),
        ("gbk", "A相"),
        pytest.param("gbk", "電壓值", marks=TAKEN_FOR_WINDOWS_1252),
        ("cp1252", "Größe"),
        ("cp1252", "m³ à"),
    ],
)
def test_a_name_keeps_its_letters(encoding, name):
    assert read(f"{HEADER}{name},holding,0\n".encode(encoding)).points[0].name == name


@pytest.mark.parametrize(
    ("heading", "cell"), [("倍率", "0.1"), ("乘系数", "0.1"), ("类型", "int16"), ("字序", "low-first")]
)
def test_a_lone_chinese_heading_in_gbk_is_read_or_refused_but_never_skipped(heading, cell):
    text = f"name,table,address,{heading}\n" + "".join(f"Voltage {n},holding,{n},{cell}\n" for n in range(20))
    wanted = read(text)
    try:
        assert [*map(vars, read(text.encode("gbk")).points)] == [*map(vars, wanted.points)]
    except MapError as error:
        assert "save it as UTF-8" in str(error)


def test_chinese_headings():
    found = read(
        "电表\n名称,寄存器类型,地址,数据类型,倍率,单位,数值\n电压,保持寄存器,16,uint16,0.1,伏,230.5\n".encode(
            "gbk"
        )
    )
    assert found.contents == {(Table.HOLDING, 16): 2305}


@pytest.mark.parametrize(
    ("separator", "scale", "value", "register"),
    [
        (",", "", "1.250", 1),
        (",", "0.5", '"1,250"', 2500),
        (";", "0,001", "1,250", 1250),
        (";", "0,5", "1.250", 2500),
        (";", "0,5", "1.250,5", 2501),
        (";", "0,5", "1\xa0250,5", 2501),
        (";", "0.001", "1.250", 1250),
    ],
)
def test_the_files_other_numbers_tell_its_decimal_mark(separator, scale, value, register):
    text = HEADER.replace(",", separator) + separator.join(["a", "holding", "0", "uint16", scale, "", value])
    assert read(text).contents == {(Table.HOLDING, 0): register}


@pytest.mark.parametrize(
    ("row", "said"),
    [
        (",holding,0", "column name: it is empty"),
        ("a,holdng,0", 'column table: "holdng" names no table; did you mean "holding"?'),
        ("a,holding", "column address: it is empty"),
        ("a,holding,r1", "column address: write 0 to 65535"),
        ("a,holding,1.5", "column address: write 0 to 65535"),
        ("a,holding,nan", "column address: write 0 to 65535"),
        ("a,holding,1.000", "column address: write 0 to 65535, in digits alone"),
        ("a,holding,0,string(8)", 'column type: "string(8)" could count bytes or registers'),
        ("a,holding,0,float32,,,0x41C80000", "column value: 0x41C80000 could be a float's bits"),
        ("a;holding;0", "column 1: the whole row is in one cell"),
        ("a,holding,1A", "column address: write a hex address as 0x1A"),
        ("a,holding,70000", "column address: 70000 would be address 70000"),
        ("a,holding,65535,int32", "column address: its 2 registers go beyond"),
        ("a,holding,0,int24", "column type: "),
        ("a,coils,0,float32", "column type: the table coils holds single bits"),
        ("a,holding,0,text", "column type: give the text's length"),
        ("a,holding,0,uint16,0", "column scale: 0 is not a scale"),
        ("a,holding,0,hex,2", "column scale: type hex has no scale"),
        ("a,holding,0,uint16,0.1,V,6553.6", "column value: at scale 0.1, uint16 holds 0 to 65535"),
        ("a,holding,0,uint16,,V,230 V", "column value: write a number"),
        ("a,holding,0,uint16,,V,inf", "column value: only a float"),
        ("a,holding,0,float64,,V,1e999", "column value: 1E+999 is too large"),
        ("a,holding,0,text:1,,,ABC", "column value: 3 bytes of text do not fit"),
        ("a,coils,0,,,,2", "column value: write 0 or 1"),
        ('a,holding,0,uint16,,,"1,250"', "column value: 1,250 could be a fraction or thousands"),
        ("a,holding,0,uint16,1,V,230,5", "column 8: more cells than the header has"),
        ("a,holding,9,uint16,,,2", "column value: it overlaps an earlier row"),
        ('"a,holding,0', 'a quote (") is not closed'),
    ],
)
def test_a_bad_row_is_named_by_line_and_column(row, said):
    assert mistakes(f"Title\n{HEADER}good,holding,9,,,,1\n\n{row}\n").startswith(f"m.csv:5: {said}")


def test_every_bad_row_is_named_and_lines_count_inside_cells():
    said = mistakes(f'{HEADER}"two\nlines",holding,0,foo\nb,nowhere,0\nc,nowhere,1\n').splitlines()
    assert [line.split(": ")[:2] for line in said] == [
        ["m.csv:2", "column type"],
        ["m.csv:4", "column table"],
    ]
    assert said[1].endswith("(also line 5)")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "no row names the columns"),
        (HEADER, "no rows"),
        ("name,address\na,0", "no column gives the table: --table holding"),
        ("name,table,address,scael\na,holding,0,2", "--columns scale=scael"),
        ("name,table,address,Address\na,holding,0,2", "--columns address=3 or --columns address=4"),
        ("name,table,Address (1-based)\na,holding,1", "may not count from 0"),
        (b"PK\x03\x04...", "save the sheet as CSV"),
        (bytes(range(256)), "not a text file"),
        pytest.param("name,table,address" + ",x" * 10**6, "more than 256 columns", id="wide"),
        pytest.param(b"a" * 8_000_001, "over 8 MB", id="large"),
    ],
)
def test_a_file_that_is_no_map(text, said):
    assert said in mistakes(text)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("name,table,address,remark\na,holding,0,5", 'not used: "remark"'),
        (f"{HEADER}#old,holding,1\n#1 pump,holding,1", "m.csv:2: left out: it is a comment"),
        (f"{HEADER}a,holding,0008\nb,holding,0010", "for hex, write 0x0010"),
        (f"{HEADER}a,holding,0,uint16,1,5", "has a decimal comma split the scale?"),
        (f'{HEADER}"a,holding,0\nb",holding,1', "it seems to hold other rows"),
        ("name,table,address,type,byte order\na,holding,0,uint32,Little Endian", "(BADC)"),
        (f"{HEADER}Alarms\na,holding,0", 'm.csv:2: left out: it has only "Alarms"'),
        (f"{HEADER}a,holding,0,,0.1,,230.54", "m.csv:2: column value: 230.54 is rounded to 230.5"),
        (f"{HEADER}a,holding,0,int32\nb,holding,1", "m.csv:3: column address: it overlaps the row on line 2"),
    ],
)
def test_what_may_be_a_mistake_is_a_warning(text, said):
    (warning,) = read(text).warnings
    assert said in warning


def test_a_rows_order_goes_before_the_commands():
    text = "name,table,address,type,value,word order\na,input,0,float32,25,\nb,input,2,float32,25,big\n"
    found = read(text, orders=Orders(low_word_first=True))
    assert list(found.contents.values()) == [0, 0x41C8, 0x41C8, 0]


@pytest.mark.parametrize("order", ["ABCD", "cdab", "BADC", "DCBA"])
def test_an_order_in_letters(order):
    found = read(f"name,table,address,type,value,byte_order\na,input,0,UDINT,0x0A0B0C0D,{order}\n")
    assert "".join(f"{register:04X}" for register in found.contents.values())[1::2] == order.upper()


@pytest.mark.parametrize(
    ("columns", "cells", "registers", "value"),
    [
        ("type,divisor", "uint16,10", [523], 52.3),
        ("type,scale,divisor,offset", "int16,2,60,-40", [90], -37),
        ("type,bit", "uint16,15", [0x8000], 1),
        ("type,bit,word_order", "int32,16,CDAB", [0, 1], 1),
        ("bit,scale", "8 to 11,0.5", [0xF3FF], 1.5),
        ("type", "int8", [0x00FB], -5),
        ("type", "int8", [0xFFFB], -5),
        ("type,invalid", "int32,0x80000000", [0x8000, 0], None),
        ("type,invalid,word_order", "int32,0x80000000,CDAB", [0, 0x8000], None),
        ("type,invalid,divisor", "int16,-1; 32767,10", [0x7FFF], None),
        ("type,invalid,divisor", "int16,-1,10", [0xFFF6], -1),
        ("type,invalid", "float32,nan", [0xFFFF, 0xFFFF], None),
    ],
)
def test_what_a_row_makes_of_its_registers(columns, cells, registers, value):
    (point,) = read(f"name,table,address,{columns}\na,holding,0,{cells}").points
    assert point.decode(registers) == value


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("divisor", "0"),
        ("bit", "16"),
        ("access", "maybe"),
        ("min", "low"),
        ("invalid", "65536"),
        ("base", "1"),
    ],
)
def test_a_bad_cell_in_an_optional_column(column, cell):
    assert mistakes(f"name,table,address,{column}\na,holding,0,{cell}").startswith(
        f"m.csv:2: column {column}"
    )


def test_bits_share_a_register_and_a_row_with_no_value_starts_at_a_limit():
    found = read("name,table,address,bit,value,min\na,holding,0,0,1,\nb,holding,0,3,on,\nc,holding,1,,,5")
    assert (list(found.contents.values()), found.warnings) == ([9, 5], [])


def test_text_and_hex():
    found = read(f"{HEADER}a,holding,0,text,,,007\nb,holding,2,Text:2,,,\nc,holding,4,hex,,,1E05\n")
    assert list(found.contents.values()) == [0x3030, 0x3700, 0, 0, 0x1E05]


def test_rows_that_share_a_name_stay_apart():
    found = read(f"{HEADER}Spare,holding,0\nSpare,input,0\n")
    assert [point.name for point in found.points] == ["Spare (holding 0)", "Spare (input 0)"]


CELLS = st.sampled_from(
    ["holding", "coils", "0", "1,000", "1e999", "-nan", "nan", "text", "hex", "float32", '"', ""]
)


@given(st.lists(st.lists(CELLS | st.text(max_size=6), max_size=8), max_size=4), st.binary(max_size=8))
def test_any_file_is_read_or_refused(rows, tail):
    text = HEADER.replace(",", ";") + "\n".join(";".join(["a", *row]) for row in rows)
    with contextlib.suppress(MapError):
        assert all(0 <= register <= 0xFFFF for register in read(text.encode() + tail).contents.values())
