"""Sheets of our own making, each with a habit that public ones have."""

import contextlib
import re
import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.cli.main import main
from sgcan.profile.map_file import parse
from sgcan.signals.maps import vocabulary
from sgcan.signals.maps.options import MapOptions
from sgcan.signals.maps.register_map import MapError
from sgcan.signals.maps.spellings import TypeName, table_named, type_named
from sgcan.signals.maps.tables import Table


@pytest.fixture
def convert(tmp_path, capsys):
    """Runs `sgcan map`, and gives its lines and what it said. Its output must convert to itself."""

    def run(text, options="", status=0):
        (path := tmp_path / "s.csv").write_text("\n".join(map(str.strip, text.strip().splitlines())), "utf-8")
        found = main(["map", str(path), *shlex.split(options)])
        out, said = capsys.readouterr()
        assert found == status, said
        if not status:
            path.write_text(out, "utf-8")
            assert (main(["map", str(path)]), capsys.readouterr().out) == (0, out)
        return out.splitlines(), said.replace(f"{tmp_path}/", "")

    return run


def choices(said):
    return [re.split(r" or (?=--)", line.rpartition(": ")[2]) for line in said.splitlines()[1:]]


def test_one_message_has_every_option_that_is_needed(convert):
    sheet = """Use unit 100
        Signal Name,No,Type,Read/Write,Unit,Gain
        Voltage,40500,I16,RO,V,10
        Limit,40501,U32,RW,W,1"""
    assert choices(convert(sheet, status=2)[1]) == [
        ["--columns address=No", "--columns address=Gain"],
        ["--columns scale=Gain", "--columns divisor=Gain", "--columns ignore=Gain"],
        ["--table holding", "--table input", "--table coils", "--table discrete"],
        ["--base 0", "--base 40001"],
    ]
    rows, said = convert(sheet, "--columns address=No --columns divisor=Gain --table 3 --base 0")
    assert rows == [
        "name,table,address,type,scale,unit,divisor,access,base",
        "Voltage,holding,40500,int16,1,V,10,r,0",
        "Limit,holding,40501,uint32,1,W,,rw,0",
    ]
    assert 'divisor from "Gain"' in said and "2 rows converted, 0 left out" in said
    assert (
        convert(sheet, "--columns address=No,scale=Gain --base 40001")[0][1]
        == "Voltage,holding,499,int16,10,V,r"
    )


@pytest.mark.parametrize("is_ours", [False, True])
@pytest.mark.parametrize(
    ("heading", "cell", "roles"),
    [
        ("Scalefactor", "10", "scale divisor"),
        ("Factor", "0.1", "scale divisor"),
        ("系数", "10", "scale divisor"),
        ("Scale (divisor)", "10", "scale divisor"),
        ("Multiplier", "10", "scale divisor"),
        ("Scale factor", "A_SF", "scale divisor"),
        ("SF", "-1", "scale divisor exponent"),
        ("", "0.1", "scale divisor"),
        ("scael", "2", "scale"),
        ("Decimal places", "1", "decimals scale"),
        ("Remarks", "Actual = value/10", "scale divisor"),
        ("说明2", "放大10倍", "scale divisor"),
        ("Format", "FIX2", "decimals"),
        ("Bias", "-40", "offset"),
        ("Signed", "yes", "type"),
        ("Kind", "s16", "type"),
        ("Word swap", "yes", "byte_order"),
    ],
)
def test_a_column_that_may_change_a_value_is_never_passed_over(convert, is_ours, heading, cell, roles):
    sheet = f"name,{'table' if is_ours else 'fc'},address,{heading}\na,3,0,{cell}"
    label = heading or "4"
    wanted = [f"--columns {shlex.quote(f'{role}={label}')}" for role in (*roles.split(), "ignore")]
    assert choices(convert(sheet, status=2)[1])[0] == wanted
    assert convert(sheet, wanted[-1])[0][1] == "a,holding,0,uint16,1,"


@pytest.mark.parametrize(
    ("sheet", "options"),
    [
        ("Name,FC,Address,Scale\na,3,0,10", "scale=Scale|divisor=Scale"),
        ("Name,FC,Address,Offset\na,3,0,10", "offset=Offset|ignore=Offset"),
        ("Name,FC,Register,Address\na,3,3000,2999", "address=Register|address=Address"),
        ("Name,FC,Address\na,3,0010\nb,3,001A", "hex_address=Address|address=Address"),
        ("Name,FC,Address\na,3,0008\nb,3,0010", "hex_address=Address|address=Address"),
        ("Name,FC,Address (1-based)\na,3,1", "--base 0|--base 1"),
        ("Name,Register type,Address\na,4,1", "--table input|table=Register type"),
        ("name,table,address\na,holding,40001", "--base 0|--base 40001"),
        ("Name,FC,Address,Size of variable\na,3,1,4", "type=Size of variable|--types 4=TYPE"),
    ],
)
def test_other_doubts(convert, sheet, options):
    said = convert(sheet, status=2)[1]
    assert all(option in said for option in options.split("|"))


@pytest.mark.parametrize(
    ("sheet", "options", "rows"),
    [
        (
            'function,addr,type,unit,name,usertype,decimals\n4,"  0x00A",Float,V,a,float,1',
            "",
            "a,input,10,float32,1,V",
        ),
        (
            "Title\tRegister type\tRegister\tDivision factor\tSize of variable\tMin value\tMax value\n"
            "a\tMODBUS_HOLDING_REGISTER\t1\t10\ts16\t50\t800\n-\tMODBUS_INPUT_REGISTER\t1\t1\ts8\t0\t0",
            "--limits raw",
            "a,holding,1,int16,1,,10,5,80 input_1,input,1,int8,1,,,,",
        ),
        (
            "_address;name;type;len;factor;offset\n40001;a;string;5;0;0\n30007;b;floatsw;2;0,1;0",
            "--columns scale=factor --base 40001",
            "a,holding,0,text:5,,,ABCD b,input,6,float32,0.1,,CDAB",
        ),
        (
            "测点名称,从机地址,寄存器地址,功能码,数据类型,乘系数,加系数\n温度,2,0x0002,03/06,16位有符号整数,10,-40",
            "",
            "温度,holding,2,int16,10,,-40,2",
        ),
        (
            "variable name;data type;register;documented name;length;unit\n;SHORT;0;a;2byte;10mA\n"
            ";8BIT;1;b;;1/min\n;8BIT;1.b8;c;;0=Off\n;ASCII;0150-0159;d;;ASCII",
            "--table holding",
            "a,holding,0,int16,10,mA, b,holding,1,uint16,1,1/min,0_to_7 c,holding,1,uint16,1,,8_to_15 "
            "d,holding,150,text:10,,,",
        ),
        (
            "Name,Address,Type\na,0,string[6]\nb,6,String[8]\nc,10,char(4)\nd,14,STRING[2]",
            "--table input",
            "a,input,0,text:6,, b,input,6,text:4,, c,input,10,text:4,, d,input,14,text:2,,",
        ),
        (
            "Name,Address,Type,Length\na,0,U16,2\nb,1,string,8\nc,20,INT,4",
            "--table input",
            "a,input,0,uint16,1, b,input,1,text:4,, c,input,20,int32,1,",
        ),
        (
            "Name,Address (hex),Type,Scale,Bit\na,0010,U16,0.1,0\nb,0011,bool,1,3",
            "--table input",
            "a,input,16,uint16,0.1,, b,input,17,uint16,1,,3",
        ),
        (
            "Name,Address,Range,Access\na,0,1~20,R/W\nb,1,0 to 65535,R/W\nInput registers\nc,0,see below,R/W",
            "--table holding",
            "a,holding,0,uint16,1,,rw,1,20 b,holding,1,uint16,1,,rw,, c,input,0,uint16,1,,r,,",
        ),
        ("Name,FC,Address,Bit,Slave\na,3.0,7.0,2.0,1.0", "", "a,holding,7,uint16,1,,2,1"),
        (
            "Name,Address,Unit,Read only\nData (FC04)\na,0,kWh (x0.01),\n"
            "Settings (function 03/06)\nb,0,x0.1 V,yes",
            "",
            "a,input,0,uint16,0.01,kWh, b,holding,0,uint16,0.1,V,r",
        ),
        ("Name,FC,Address,SF\na,3,0,-2", "--columns exponent=SF", "a,holding,0,uint16,0.01,"),
        (
            "Name,FC,Address,Type\na,3,0,\nb,3,1,7",
            "--types empty=int16,7=u32 --columns type=4",
            "a,holding,0,int16,1, b,holding,1,uint32,1,",
        ),
        ("Nimi,Osoite\na,1", "--columns name=Nimi,address=Osoite --table 4 --base 1", "a,input,0,uint16,1,"),
        (
            "FC,Name,Address\n3,=1+1,0\n3,# of starts,1",
            "",
            "'=1+1,holding,0,uint16,1, '#_of_starts,holding,1,uint16,1,",
        ),
    ],
    ids=range(15),
)
def test_a_vendors_habits(convert, sheet, options, rows):
    assert [row.replace(" ", "_") for row in convert(sheet, options)[0][1:]] == rows.split()


@pytest.mark.parametrize(
    ("rows", "why"),
    [
        ("b,3,9,in16", "--types in16=TYPE"),
        ("b,3,9,", "--types empty=uint16"),
        ("b,3,9,UINT", "--types UINT=uint16 or --types UINT=uint32"),
        ("b,3,9,U16,2", "does not fit its length of 2"),
        ("b,3,9,char[8]", "could count bytes or registers"),
        ("b,3,9,u8\nc,3,9,u8", "does not say in which bits (also line 4)"),
        ("b,3,9,U16,,01.c", "seems to hold a scale"),
        ("b,3,9,U16,,0.1V,100", "may or may not both apply"),
        ("b,3,9,U16,,,#REF!", "column divisor: write a number"),
        ("b,3,9,U16,,,,x*2", "--columns ignore=Formula"),
        ("b,3,9.4,U16", "column address"),
        ("b,,9,U16", "add --table"),
        ("RESERVED,3,9-12,U16", "it is reserved"),
        ("a,3,1,U32", "continues the row on line 2"),
        ("Address,FC,Name,Type\n7,3,9,U16", "below a header with other columns"),
    ],
)
def test_a_row_in_doubt_is_left_out_and_named(convert, rows, why):
    found, said = convert(f"Name,FC,Address,Type,Quantity,Unit,Divisor,Formula\na,3,0,U32,2\n{rows}")
    assert found[1:] == ["a,holding,0,uint32,1,"] and re.search(
        rf"s.csv:[34]: left out: .*{re.escape(why)}", said
    )


@pytest.mark.parametrize("cells", ["a,V/10", "a,V x 10", "a,1/10 °C", "a,0.1℃ offset -40", "Voltage x10,V"])
def test_a_scale_that_stays_in_a_name_or_unit_is_named(convert, cells):
    assert "s.csv:2: its name or unit has a scale" in convert(f"FC,Address,Name,Unit\n3,0,{cells}")[1]


def test_remarks_are_no_doubt_beside_a_column_for_the_scale(convert):
    assert len(choices(convert("Name,FC,Address,Gain,Remarks\na,3,0,10,value x10", status=2)[1])) == 1


def test_a_title_whose_function_has_no_table_leaves_the_table_as_it_is(convert):
    rows, said = convert("Name,Address\nSpecial function 20\na,0", "--table input")
    assert rows[1] == "a,input,0,uint16,1," and 'it has only "Special function 20"' in said


def test_a_register_is_not_taken_for_a_bit_by_its_number(convert):
    assert "add --table" in convert("Name,Address,Type\na,102501,U16", "--base 40001", status=2)[1]


def test_a_vendors_limits_are_not_used_if_they_may_be_raw(convert):
    sheet = "Name,FC,Address,Divisor,Min,Max\na,3,0,10,50,800"
    rows, said = convert(sheet)
    assert rows[1] == "a,holding,0,uint16,1,,10,r" and "--limits raw or --limits scaled" in said
    assert convert(sheet, "--limits scaled")[0][1].endswith(",50,800")


def test_a_map_of_ours_is_printed_as_it_is(convert):
    ours = [
        "name,table,address,type,scale,unit,divisor,offset,bit,word_order,access,min,max,value,invalid",
        "a,holding,0,int32,2,10mV,3,-40,,CDAB,rw,-1.5,10,-2.0,-2147483648 -1",
        "b,holding,2,uint16,1,,,,15,ABCD,w,,,1,",
        "c,input,0,text:2,,,,,,BADC,,,,'007,",
        "d,input,2,hex,,,,,,ABCD,,,,0x1E05,",
    ]
    assert convert("\n".join(ours))[0] == ours


@pytest.mark.parametrize(
    ("names", "found"),
    [
        ("U16|UINT 16|uint16_t|INT16U|16-bit unsigned|16位无符号整数|WORD|USHORT", TypeName("uint16")),
        ("s32|I32|DINT|signed 32 bit integer|32位有符号整型|long", TypeName("int32")),
        ("Float|REAL|32-bit float|IEEE754 float|浮点数|single", TypeName("float32")),
        ("uint16be|UINT16_BE", TypeName("uint16", "ABCD")),
        ("doublele|float64 DCBA", TypeName("float64", "DCBA")),
        ("in16|unit32|float16|16 bit|int24|u16/u32|", None),
    ],
)
def test_type_names(names, found):
    assert {type_named(name) for name in names.split("|")} == {found}


@pytest.mark.parametrize(
    ("names", "table"),
    [
        ("3|03|FC3|0x03|03H|3/6/16|0x03, 0x10|4x|Holding Register (4x)", Table.HOLDING),
        ("4|3x|MODBUS_INPUT_REGISTER|输入寄存器", Table.INPUT),
        ("0x|1|05/15|0F", Table.COILS),
        ("0|3/4|7|register", None),
    ],
)
def test_table_names(names, table):
    assert {table_named(name) for name in names.split("|")} == {table}


HEADINGS = st.sampled_from([word for words in vocabulary.HEADINGS.values() for word in words.split()[:2]])
CELLS = st.sampled_from(
    re.split(
        r"\|", "3|0|1|-1|.1|1e999|nan|65535|1-3|2.b15|0 to 9|0xFFFFFFFF|u8|s8|int|float|text|bit|rw|10mV|"
    )
)


@given(
    st.lists(HEADINGS, max_size=6),
    st.lists(st.lists(CELLS, min_size=8, max_size=8), max_size=4),
    st.sampled_from([None, "raw"]),
)
def test_any_sheet_is_read_or_refused(headings, rows, limits):
    header = ["name", "address", "type", *headings]
    text = "\n".join(";".join(row[: len(header)]) for row in (header, *(["a", *row] for row in rows)))
    with contextlib.suppress(MapError):
        points = parse(text.encode(), "s.csv", MapOptions(table=Table.HOLDING, base=0, limits=limits)).points
        assert points and all(0 <= point.address < point.end <= 65536 for point in points)
