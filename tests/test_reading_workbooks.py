"""Workbooks, in every format: what they show is what is read."""

import zipfile
from datetime import datetime

import pandas as pd
import pytest
from columns import select_columns
from workbooks import edit_part, workbook, write_parts

from prudence_nb import InputError, read_table
from prudence_nb.engine.reading._cells import as_label
from prudence_nb.engine.reading._formats import read_file
from prudence_nb.engine.reading._tables import Request

ROWS = [["grade", "lgd", "ead"], ["01", 0.45, 10], ["NA", 0, 25], ["Prüfung", 0.1234567890123, 7.5]]
FRAME = pd.DataFrame(ROWS[1:], columns=ROWS[0])
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture(params=["xlsx", "xls", "xlsb", "ods"])
def book(request, tmp_path):
    return tmp_path / f"loans.{request.param}"


@pytest.fixture
def xlsx(tmp_path):
    return tmp_path / "loans.xlsx"


def as_read(path):
    return read_file(path.read_bytes(), Request({}))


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
        ([None, None, 42.5], "skip_footer=1"),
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
        with pytest.raises(InputError, match=r"never calculated.*: row 3"):
            select_columns(path, {"x": "lgd"})
    else:
        assert select_columns(path, {"x": "lgd"}).numbers["x"].tolist() == [0.45, expected, 0]


def test_sheet_that_understates_its_size(tmp_path):
    path = workbook(tmp_path / "loans.xlsx", Loans=ROWS)
    edit_part(path, "xl/worksheets/sheet1.xml", b'ref="A1:C4"', b'ref="A1:B2"')
    check_figures(path)


@pytest.mark.parametrize(
    ("number_format", "expected", "percent"),
    [
        ('0.00;-0.00;"0%"', 0.5, False),
        ('0.00;-0.00;0"%"', 0.5, False),
        ('[=0]0"%";0.00', 0.5, False),
        ('0.00" of 100%"', 0.5, False),
        ("0.00_%", 0.5, False),
        ('[<0.01]"<1%";0%', 0.5, True),
        ('[Blue]0.0 %;[Red]-0.0 %;"-"', 0.5, True),
        ("0.00%", 0.5, True),
        ('0.0" % p.a."', 0.005, True),
        ('General"%"', 0.005, True),
        ('#,##0.0\\ \\%;"n/a"', 0.005, True),
    ],
)
def test_where_a_per_cent_sign_counts(xlsx, number_format, expected, percent):
    workbook(xlsx, Loans=[["lgd"], [(0.5, number_format)], [(0, number_format)]])
    columns = select_columns(xlsx, {"x": "lgd"})
    assert columns.numbers["x"].tolist() == [expected, 0]
    assert bool(columns.marked_percent) == percent


@pytest.mark.parametrize(("text", "expected"), [(" % p.a.", 0.005), (" of 100%", 0.5)])
def test_all_formats_agree_on_a_per_cent_sign_in_text(book, text, expected):
    workbook(book, Loans=[["pd"], [(0.5, f'0.0"{text}"')]])
    assert select_columns(book, {"x": "pd"}).numbers["x"].tolist() == [expected]


def test_per_cent_sign_shown_in_some_cells_only(book):
    workbook(book, Loans=[["pd"], [(0.5, '0.0"%"')], [0.7]])
    with pytest.raises(InputError, match="% sign in some cells only"):
        select_columns(book, {"x": "pd"})


def test_dates_and_whole_numbers_keep_their_types(book):
    days = [datetime(2023, 12, 31), datetime(9999, 12, 31)]
    table = read_table(workbook(book, A=[["day", "n"], *([(d, "yyyy-mm-dd"), 7] for d in days)]))
    assert table["day"].tolist() == days
    assert [dtype.kind for dtype in table.dtypes] == ["M", "i"]


def test_hidden_rows_are_marked(book):
    assert as_read(workbook(book, Loans=ROWS)).hidden is None
    table = as_read(workbook(book, hidden=[2, 5], Loans=[["Title"], [], *ROWS]))
    assert table.hidden.tolist() == [False, True, False]


def test_row_of_height_zero_is_hidden(xlsx):
    edit_part(workbook(xlsx, Loans=ROWS), SHEET, rb'<row r="2"', b'<row r="2" ht="0"')
    assert as_read(xlsx).hidden.tolist() == [True, False, False]


def test_hidden_sheets(book):
    workbook(book, hidden=["Old"], Old=ROWS[:3], New=ROWS)
    check_figures(book)
    assert "'Old'" in str(as_read(book).notes)
    assert as_read(book).other_sheets == ("Old",)
    workbook(book, hidden=["Old"], About=[["Draft"]], Old=ROWS)
    assert "sheet 'Old'" in select_columns(book, {"x": "lgd"}).where(0)


GRADES = [
    ["pool", "year", "grade", "obligors", "defaults", "pd"],
    ["retail", 2023, 1, 900, 2, 0.01],
    [None, None, None, 400, 7, None],
    [None, 2024, 2, 300, 9, 0.02],
]


def test_merged_labels_and_rates_hold_for_all_their_rows(book):
    workbook(book, merged=["A2:A4", "B2:B3", "C2:C3", "F2:F3"], PD=GRADES)
    columns = select_columns(book, {"p": "pd"}, ["pool", "year", "grade"])
    assert columns.numbers["p"].tolist() == [0.01, 0.01, 0.02]
    assert list(map(list, columns.labels.values())) == [
        ["retail"] * 3,
        ["2023", "2023", "2024"],
        ["1", "1", "2"],
    ]
    assert read_table(book)["year"].tolist() == [2023, 2023, 2024]


@pytest.mark.parametrize("count", [900, 2000, 0.8, "1.200,0"])
def test_merged_count_is_never_repeated(book, count):
    rows = [["grade", "obligors", "pd"], ["A", count, 0.01], ["B", None, 0.02], ["C", 5, 0.1]]
    workbook(book, merged=["B2:B3"], PD=rows)
    with pytest.raises(InputError, match=r"'obligors', row 2.*merged"):
        select_columns(book, {"n": "obligors"})
    assert read_table(book)["obligors"].isna().tolist() == [False, True, False]


def test_header_tied_by_merged_cells(book):
    rows = [["grade", "LGD", None], [None, 2023, 2024], ["A", 0.1, 0.2], ["B", 0.3, 0.4]]
    workbook(book, merged=["A1:A2", "B1:C1"], Cover=[["Draft"]], LGD=rows)
    columns = select_columns(book, {"x": "LGD 2023", "y": "2024"}, ["grade"])
    assert [values.tolist() for values in columns.numbers.values()] == [[0.1, 0.3], [0.2, 0.4]]


def test_merged_cells_do_not_draw_a_loan_into_the_header(book):
    check_figures(
        workbook(book, merged=["A1:A2", "B1:B2", "C1:C2"], Loans=[ROWS[0], [], *ROWS[1:]])
    )
    workbook(book, merged=["E1:E3"], Loans=[[*ROWS[0], None, "A box of remarks"], *ROWS[1:]])
    assert select_columns(book, {"w": "ead"}).numbers["w"].tolist() == [10, 25, 7.5]


def test_zero_is_a_result_only_in_a_column_with_other_results(xlsx):
    workbook(xlsx, Loans=[["lgd", "ead"], ["=1/4", "=9"], ["=0", "=8"]])
    edit_part(xlsx, SHEET, rb"(1/4</f>)(<v ?/>|<v></v>)", rb"\1<v>0.25</v>")
    edit_part(xlsx, SHEET, rb"<v ?/>|<v></v>", b"<v>0</v>")
    assert select_columns(xlsx, {"x": "lgd"}).numbers["x"].tolist() == [0.25, 0]
    with pytest.raises(InputError, match="never calculated"):
        select_columns(xlsx, {"x": "ead"})


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        (b' t="str"><f>""</f><v></v>', None),
        (b' t="str"><f>""</f><v/>', None),
        (b'><f t="shared" si="0"/>', "#UNCALCULATED!"),
        (b'><f t="shared" si="0"/><v>0.5</v>', 0.5),
        (b' t="b"><f>1=2</f><v>0</v>', False),
        (b' t="e" vm="1"><f>A:A</f><v>#SPILL!</v>', "#SPILL!"),
    ],
)
def test_results_of_formulas(xlsx, cell, expected):
    workbook(xlsx, Loans=[["lgd", "ead"], [0.1, 1], ["x", 2], ["n/a", 3]])
    edit_part(xlsx, SHEET, rb'<c r="A3".*?</c>', b'<c r="A3"%s</c>' % cell)
    assert as_label(as_read(xlsx).cells["lgd"][1]) == as_label(expected)


@pytest.mark.parametrize(
    "edits",
    [
        [(rb' r="\w+"', b"")],
        [(rb'<c (r="\w+") ([^>]*?)( ?/?)>', rb"<c \2 \1\3>")],
        [(rb'"', b"'")],
        [(rb"<(/?)(?=\w)", rb"<\1x:"), (rb"xmlns=", b"xmlns:x=")],
        [(rb"(<(?:c|v|f|row|/c|/row)\b)", rb"\n  \1")],
    ],
    ids=["no places", "other order", "single quotes", "prefix", "indented"],
)
def test_other_ways_to_write_the_xml(xlsx, edits):
    rows = [["pd", "lgd"], [(0.5, '0.0"%"'), "#N/A"], [(2, '0.0"%"'), "=1/4"]]
    workbook(xlsx, hidden=[3], Loans=rows)
    for edit in edits:
        edit_part(xlsx, SHEET, *edit)
    table = as_read(xlsx)
    assert table.cells.to_dict("list") == {"pd": [0.005, 0.02], "lgd": ["#N/A", "#UNCALCULATED!"]}
    assert table.hidden.tolist() == [False, True]


def test_strict_open_xml(xlsx):
    workbook(xlsx, hidden=[3], Loans=[["pd"], [(0.5, '0.0"%"')], [(2, '0.0"%"')]])
    with zipfile.ZipFile(xlsx) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for kind in (b"spreadsheetml", b"officeDocument"):
        usual, strict = b"schemas.openxmlformats.org/%s/2006" % kind, b"purl.oclc.org/ooxml/" + kind
        parts = {name: content.replace(usual, strict) for name, content in parts.items()}
    write_parts(xlsx, parts)
    assert as_read(xlsx).cells["pd"].tolist() == [0.005, 0.02]
    assert as_read(xlsx).hidden.tolist() == [False, True]


def test_sheet_is_chosen_by_its_top_and_read_whole(xlsx):
    rows = [[i / 300, i] for i in range(300)]
    workbook(xlsx, Other=[["a", "b"], *rows], Loans=[["lgd", "ead"], *rows])
    assert select_columns(xlsx, {"w": "ead"}).numbers["w"].tolist() == list(range(300))


@pytest.mark.parametrize(
    ("place", "message"),
    [
        (b"XFD1048576", "stray cells"),
        (b"A4000000000", "damaged"),
        (b"ZZZZZZ4", "damaged"),
        (b"C0", "damaged"),
    ],
)
def test_far_away_cell(xlsx, place, message):
    edit_part(workbook(xlsx, Loans=ROWS), SHEET, rb'"C4"', b'"%s"' % place)
    with pytest.raises(InputError, match=message):
        read_table(xlsx)


def test_far_away_cell_among_the_others(xlsx):
    edit_part(workbook(xlsx, Loans=ROWS), SHEET, rb'"C2"', b'"Z999999"')
    with pytest.raises(InputError, match="stray cells"):
        read_table(xlsx)


def test_far_away_cell_in_other_formats_and_sheets(tmp_path):
    ods = workbook(tmp_path / "a.ods", Loans=ROWS)
    far = b'<table:table-row><table:table-cell table:number-columns-repeated="999"/>'
    far += b'<table:table-cell office:value-type="float" office:value="1"/></table:table-row>'
    edit_part(ods, "content.xml", b"</table:table>", far + b"</table:table>")
    xlsb = workbook(tmp_path / "a.xlsb", Loans=ROWS)
    edit_part(xlsb, "xl/worksheets/sheet0.bin", b"\x05\x10\x02\0\0\0", b"\x05\x10\x02\0\0\x70")
    xlsx = workbook(tmp_path / "a.xlsx", Notes=ROWS, Loans=ROWS)
    edit_part(xlsx, SHEET, rb'"C4"', b'"XFD1048576"')
    for path in (ods, xlsb, xlsx):
        with pytest.raises(InputError, match="damaged") as caught:
            read_table(path)
    assert "--sheet" in str(caught.value)
    check_figures(xlsx, sheet="Loans")


def test_far_away_formatting_and_false_sizes_do_no_harm(xlsx):
    far = (
        b'<row r="1048576"><c r="XFD1048576" s="0"/><c r="XFC1048576" s="0"></c></row></sheetData>'
    )
    edit_part(workbook(xlsx, Loans=ROWS), SHEET, b"</sheetData>", far)
    edit_part(xlsx, SHEET, b'ref="A1:C4"', b'ref="A1:XFD1048576"')
    with zipfile.ZipFile(xlsx) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts.setdefault("xl/sharedStrings.xml", b'<sst uniqueCount="0"></sst>')
    write_parts(xlsx, parts)
    edit_part(xlsx, "xl/sharedStrings.xml", rb'uniqueCount="\d+"', b'uniqueCount="90000000000"')
    check_figures(xlsx)


def test_more_rows_than_excel_holds(xlsx):
    rows = b"<row><c><v>1</v></c></row>" * 1_100_000
    edit_part(workbook(xlsx, A=ROWS), SHEET, b"</sheetData>", rows + b"</sheetData>")
    with pytest.raises(InputError, match="row 1,100,004"):
        read_table(xlsx)


@pytest.mark.filterwarnings("error")
def test_no_library_warns(book):
    check_figures(workbook(book, Loans=ROWS))


def test_cut_short(book):
    content = workbook(book, Loans=ROWS).read_bytes()
    book.write_bytes(content[: min(700, len(content) // 2)])
    with pytest.raises(InputError, match="cut short"):
        read_table(book)


def test_empty_workbook(book):
    with pytest.raises(InputError, match="holds no table"):
        read_table(workbook(book, Empty=[]))
