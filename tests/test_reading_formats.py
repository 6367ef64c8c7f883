"""Workbooks, Parquet and SAS files."""

import gzip
import re
import sys
import zipfile
from datetime import datetime
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from prudence_nb import InputError, read_table
from prudence_nb.reading import _tables
from prudence_nb.reading._columns import select_columns

HEADER = ["grade", "lgd", "ead"]
FRAME = pd.DataFrame(
    {"grade": ["01", "NA", "Prüfung"], "lgd": [0.45, 0.0, 0.1234567890123], "ead": [10.0, 25, 7.5]}
)
ROWS = [HEADER, *FRAME.to_numpy().tolist()]


def write_xlsx(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for i, row in enumerate(rows, 1):
            for j, (value, number_format) in enumerate(row, 1):
                sheet.cell(i, j, value).number_format = number_format
    book.save(path)


def write_xls(path, sheets):
    pytest.importorskip("xlrd")
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for i, row in enumerate(rows):
            for j, (value, number_format) in enumerate(row):
                if value == "#DIV/0!":
                    sheet.row(i).set_cell_error(j, value)
                else:
                    sheet.write(i, j, value, xlwt.easyxf(num_format_str=number_format))
    book.save(path)


def workbook(path, **sheets):
    """Write sheets whose cells are values, or pairs of a value and its number format."""
    paired = {
        name: [[c if isinstance(c, tuple) else (c, "General") for c in row] for row in rows]
        for name, rows in sheets.items()
    }
    (write_xls if path.suffix == ".xls" else write_xlsx)(path, paired)
    return path


def edit_part(path, part, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[part], changes = re.subn(pattern, replacement, parts[part])
    assert changes
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


@pytest.fixture(params=["loans.xlsx", "loans.xls"])
def book(request, tmp_path):
    return tmp_path / request.param


def check_figures(path, **options):
    table = read_table(path, **options)
    assert table.to_dict("list") == FRAME.to_dict("list")
    for data, settings in ((path, options), (table, {})):
        columns = select_columns(data, {"x": "LGD", "w": "ead"}, ["grade"], **settings)
        assert columns.numbers["x"].tolist() == FRAME["lgd"].tolist()
        assert list(columns.labels["grade"]) == FRAME["grade"].tolist()


def test_untidy_sheet(book):
    loans = [[None, "Back-test"], [], *([None, *row] for row in ROWS)]
    loans.insert(4, [])
    check_figures(workbook(book, About=[["Draft"], ["Year", 2024]], Loans=loans, Spare=[]))
    columns = select_columns(book, {"x": "lgd"})
    assert columns.where(1) == "row 6 of sheet 'Loans'"
    assert "Sheet 'Loans' was read." in columns.notes


def test_choice_of_sheet(book):
    workbook(book, **{"2023": ROWS[:2], "2024": ROWS})
    with pytest.raises(InputError, match=r"Several sheets fit: '2023', '2024'.*--sheet"):
        read_table(book)
    with pytest.raises(InputError, match="no sheet named 1"):
        read_table(book, sheet=1)
    with pytest.raises(InputError, match="No sheet has all of the columns 'ccf'"):
        select_columns(book, {"x": "ccf"})
    check_figures(book, sheet=2024)


def test_number_formats_and_numbers_as_text(book):
    rows = [
        ["grade", "year", "lgd", "pd", "ead", "default"],
        [(1, "00"), 2001, (0.45, "0%"), (0.07, '0.00"%"'), 1.234, True],
        ["NA", 2002.0, "250,0 %", (0.5, "0.0\\%"), "1.234,5", False],
    ]
    roles = {name: name for name in rows[0][2:]}
    for data in (workbook(book, Loans=rows), read_table(book)):
        columns = select_columns(data, roles, ["grade", "year"])
        numbers = [values.tolist() for values in columns.numbers.values()]
        assert numbers == [[0.45, 2.5], [0.0007, 0.005], [1.234, 1234.5], [1, 0]]
        assert columns.marked_percent == {"lgd", "pd"}
        assert list(map(list, columns.labels.values())) == [["01", "NA"], ["2001", "2002"]]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["A", "#DIV/0!", 1], r"errors: row 5 of sheet 'Loans' \('#DIV/0!'\)"),
        (["A", (datetime(2024, 5, 1), "d-mmm"), 1], "2024-05-01.*into dates"),
        (["A", False, 1], "flags among numbers"),
        (["A", "45%", 1], "% sign in some cells only"),
        (["Total", 0.3, 42.5], "--skip-footer 1"),
        ([None, None, 42.5], "sum of the rows above"),
    ],
)
def test_cells_that_are_refused(book, row, message):
    with pytest.raises(InputError, match=message):
        select_columns(workbook(book, Loans=[*ROWS, row]), {"x": "lgd", "w": "ead"})
    check_figures(book, skip_footer=1)


@pytest.mark.parametrize(
    ("result", "recalculate", "expected"),
    [(b"", True, None), (b"0", True, None), (b"0", False, 0), (b"0.25", True, 0.25)],
)
def test_formulas(tmp_path, result, recalculate, expected):
    path = workbook(tmp_path / "loans.xlsx", Loans=[*ROWS[:2], ["A", "=1/4", 4], ROWS[2]])
    edit_part(path, "xl/worksheets/sheet1.xml", rb"<v ?/>|<v></v>", b"<v>%s</v>" % result)
    if not recalculate:
        edit_part(path, "xl/workbook.xml", rb'fullCalcOnLoad="1"', b"")
    if expected is None:
        with pytest.raises(InputError, match="never calculated: row 3"):
            select_columns(path, {"x": "lgd"})
    else:
        assert select_columns(path, {"x": "lgd"}).numbers["x"].tolist() == [0.45, expected, 0]


def test_sheet_that_understates_its_size(tmp_path):
    path = workbook(tmp_path / "loans.xlsx", Loans=ROWS)
    edit_part(path, "xl/worksheets/sheet1.xml", b'ref="A1:C4"', b'ref="A1:B2"')
    check_figures(path)


def write(path, frame=FRAME):
    """Write a frame in the format that the name says."""
    if path.suffix == ".parquet":
        pytest.importorskip("pyarrow")
        frame.to_parquet(path)
    elif path.suffix == ".xpt":
        version = int(path.stem[-1])
        pytest.importorskip("pyreadstat").write_xport(frame, path, file_format_version=version)
    else:
        workbook(path, Loans=ROWS)
    return path


@pytest.mark.parametrize("name", ["a.parquet", "v5.xpt", "v8.xpt", "a.xlsx", "a.xls"])
def test_whole_and_cut_short(tmp_path, name):
    check_figures(path := write(tmp_path / name))
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(InputError, match="cut short"):
        read_table(path)


@pytest.mark.parametrize("rows", range(1, 12))
def test_transport_file_keeps_rows_with_empty_text(tmp_path, rows):
    frame = pd.DataFrame({"lgd": range(rows), "remark": ["sixteen letters.", *[""] * (rows - 1)]})
    assert read_table(write(tmp_path / "v5.xpt", frame))["lgd"].tolist() == list(range(rows))


@pytest.mark.parametrize(
    ("name", "module"),
    [("a.parquet", "pyarrow.parquet"), ("a.xls", "xlrd"), ("v8.xpt", "pyreadstat")],
)
def test_missing_library_is_named(tmp_path, monkeypatch, name, module):
    path = write(tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"pip install {module.partition('.')[0]}'"):
        read_table(path)


@pytest.mark.parametrize("name", ["a.parquet", "v5.xpt"])
def test_row_limit(tmp_path, monkeypatch, name):
    monkeypatch.setattr(_tables, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="3 rows, and the limit is 2"):
        read_table(write(tmp_path / name))


def test_limit_on_the_unpacked_workbook(tmp_path, monkeypatch):
    path = write(tmp_path / "a.xlsx")
    monkeypatch.setattr(_tables, "MAX_BYTES", path.stat().st_size)
    with pytest.raises(InputError, match="unpacked"):
        read_table(path)


def test_sas_data_set(tmp_path):
    """The file holds FRAME, written with the C library ReadStat, which pyreadstat wraps."""
    path = Path(__file__).parent / "data" / "loans.sas7bdat.gz"
    check_figures(path)
    (cut := tmp_path / "loans.sas7bdat").write_bytes(gzip.decompress(path.read_bytes())[:-500])
    with pytest.raises(InputError, match="cut short"):
        read_table(cut)
