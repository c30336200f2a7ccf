"""Workbooks, as three other libraries write them."""

import zipfile

import openpyxl
import pytest
import xlwt
from odf import opendocument, table, text

from sgcan.profile.map_file import load
from sgcan.signals.maps.options import MapOptions
from sgcan.signals.maps.register_map import MapError

HEADER = ["Name", "Function", "Address", "Type", "Divisor"]
METER = [["A note"], [], HEADER, ["电压", 3, 16, "U16", 1.125], ["Power", 4, "0x20", "S32", 1000]]


def xlsx(path, sheets, merged=()):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    book.save(path)
    return path


def xls(path, sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for line, row in enumerate(rows):
            for at, cell in enumerate(row):
                sheet.write(line, at, cell)
    book.save(path)
    return path


def ods(path, sheets):
    book = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := table.Table(name=name))
        for row in rows:
            sheet.addElement(line := table.TableRow())
            for cell in row:
                kind = (
                    {"valuetype": "string"}
                    if isinstance(cell, str)
                    else {"valuetype": "float", "value": cell}
                )
                line.addElement(element := table.TableCell(**kind))
                element.addElement(text.P(text=str(cell)))
    book.save(str(path))
    return path


def rows_of(path, **options):
    return [(each.name, each.place, float(each.divisor)) for each in load(path, MapOptions(**options)).points]


def refusal(path, **options):
    with pytest.raises(MapError) as caught:
        load(path, MapOptions(**options))
    return str(caught.value)


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_the_one_sheet_with_a_map_is_read(tmp_path, write):
    path = write(tmp_path / "m", {"Versions": [["Name", "Description"], ["1", "First"]], "List": METER})
    assert rows_of(path) == [("电压", "holding 16", 1.125), ("Power", "input 32", 1000)]


def test_of_several_sheets_each_is_offered_with_its_own_doubts(tmp_path, no_child):
    path = xlsx(tmp_path / "m.xlsx", {"A list": METER, "B": [["Name", "Address"], ["a", 1]]})
    assert refusal(path).splitlines()[1:] == [
        "--sheet 'A list'",
        "--sheet B",
        "  no column gives the table: --table holding or --table input or --table coils or --table discrete",
    ]
    assert rows_of(path, sheet="a list") == rows_of(path, sheet="2")
    assert "no such sheet; use --sheet Sheet or --sheet 'A list'" in refusal(path, sheet="C")


def test_a_merged_cell_holds_for_all_its_rows_and_an_error_is_not_empty(tmp_path, no_child):
    rows = [HEADER, ["a", 3, 0, "U16", 10], ["b", None, 1, "U16"], ["c", None, 2, "U16", "#DIV/0!"]]
    points, notes, _ = load(xlsx(tmp_path / "m.xlsx", {"S": rows}, ["B2:B4", "E2:E3"]), MapOptions())
    assert [(point.place, point.divisor) for point in points] == [("holding 0", 10), ("holding 1", 10)]
    assert "m.xlsx[S]:4: left out: column divisor" in notes.left_out()[0]


def test_a_formula_with_no_result_is_not_taken_for_an_empty_cell(tmp_path, no_child):
    assert "no saved result" in refusal(
        xlsx(tmp_path / "m.xlsx", {"S": [HEADER, ["a", 3, 0, "U16", "=5*2"]]})
    )


def test_a_workbook_that_is_large_only_when_unpacked(tmp_path):
    with zipfile.ZipFile(
        xlsx(path := tmp_path / "m.xlsx", {"S": METER}), "a", zipfile.ZIP_DEFLATED
    ) as archive:
        archive.writestr("xl/padding.xml", bytes(8_000_000))
    assert "over 8 MB when unpacked" in refusal(path)


def test_a_workbook_with_a_cell_in_each_corner(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "m.xlsx")
    assert "save the sheet as CSV" in refusal(tmp_path / "m.xlsx")


@pytest.mark.parametrize("write", [xlsx, xls])
def test_a_workbook_that_is_cut_short(tmp_path, write):
    path = write(tmp_path / "m", {"S": METER})
    path.write_bytes(path.read_bytes()[:1500])
    assert "damaged" in refusal(path)


def test_a_missing_file_and_a_sheet_in_a_csv_file(tmp_path):
    assert "cannot be read" in refusal(tmp_path / "m.csv")
    (tmp_path / "m.csv").write_text("name,table,address\na,holding,0")
    assert "takes no --sheet" in refusal(tmp_path / "m.csv", sheet="1")
