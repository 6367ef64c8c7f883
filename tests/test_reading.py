"""Text files and DataFrames: each form gives the same figures, or a message with the cause."""

import csv
import gzip
import hashlib
import io
import warnings
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from columns import select_columns
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from prudence_nb import InputError, read_table
from prudence_nb.engine.reading import _tables
from prudence_nb.engine.reading._cells import parse_number

ROLES = {"observed": "lgd", "weights": "ead", "flag": "default"}
EXPECTED = {
    "observed": [0.45, -0.0007, 1.0, 0.123456789012345],
    "weights": [297500, 1234567.5, 950, 50000],
    "flag": [1, 0, 0, 1],
}
GRADES = ["01", "NA", "1", "Prüfung"]
CLEAN = {
    "grade": GRADES,
    "lgd": ["0.45", "-0.0007", "1", "0.123456789012345"],
    "ead": ["297500", "1234567.5", "950", "50000"],
    "default": ["1", "0", "0", "1"],
}
GERMAN = {
    "lgd": ["0,45", "-0,0007", "1", "0,123456789012345"],
    "ead": ["297.500", "1.234.567,50", "950", "50.000"],
}


def text(sep=",", copies=1, **columns):
    return pd.concat([pd.DataFrame(CLEAN | columns)] * copies).to_csv(
        sep=sep, index=False, lineterminator="\n"
    )


def each_line(content, change):
    return "".join(change(i, line) + "\n" for i, line in enumerate(content.splitlines()))


def zipped(**members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "extract.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def both_ways(path, numbers, labels=(), **options):
    """The columns straight from the file, and by way of its DataFrame."""
    yield select_columns(path, numbers, labels, **options)
    yield select_columns(read_table(path, **options), numbers, labels)


SPELLINGS = {
    "clean": {},
    "tab": {"sep": "\t"},
    "bar": {"sep": "|"},
    "German": {"sep": ";", **GERMAN},
    "German, quoted": GERMAN,
    "per cent": {"lgd": ["45%", "-0.07%", "100%", "12.3456789012345%"]},
    "German per cent": {
        "sep": ";",
        **GERMAN,
        "lgd": ["45,0 %", "(0,07 %)", "100\u00a0%", "12,3456789012345 %"],
    },
    "dollars": {"ead": ["$297,500", "$1,234,567.50", "$950", "US$ 50,000"]},
    "Swiss": {"ead": ["CHF 297'500", "CHF 1’234’567.50", "950", "50'000"]},
    "French": {"sep": ";", **GERMAN, "ead": ["297 500 €", "1\u202f234\u202f567,5", "950", "5e4"]},
    "Indian": {"ead": ["2,97,500", "12,34,567.5", "950", "50,000"]},
    "signs": {"lgd": ["+.45", "0.0007-", "'1", '="0.123456789012345"']},
    "full width": {"lgd": ["０．４５", "−7E-4", "1.", " 0.123456789012345 "]},
    "true": {"default": ["TRUE", "FALSE", "false", "True"]},
    "yes": {"default": ["yes", "No", "N", "Y"]},
    "SAS zero": {"default": ["1.0", "5.397605346934028e-79", "5.4e-79", "1.0"]},
    "rubbish elsewhere": {"remark": ['a, "b"', "two\nlines", "Total return swap", "#REF!"]},
}
LAYOUTS = {
    **{
        encoding: lambda content, encoding=encoding: content.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "CRLF": lambda content: content.replace("\n", "\r\n"),
    "CR": lambda content: content.replace("\n", "\r"),
    "mixed ends": lambda content: content.replace("\n", "\r\n", 2),
    "no last end": str.rstrip,
    "sep line": lambda content: "sep=;\r\n" + content,
    "titles": lambda content: "Back-test, final;;;\nYear;2024;;\n;;;\n\n" + content,
    "empty rows": lambda content: content.replace("\n", "\n;;;\n", 2) + ";;;\n \n",
    "empty lines": lambda content: content.replace("\n", "\n\n"),
    "empty columns": lambda content: each_line(content, lambda i, line: f";{line};;"),
    "trailing": lambda content: each_line(content, lambda i, line: line + ";" * (i > 0)),
    "write.csv": lambda content: each_line(content, lambda i, line: f'"{i or ""}";{line}'),
    "write.table": lambda content: each_line(
        content, lambda i, line: f'"{i}";' * (i > 0) + line
    ).replace("grade", '"grade"'),
    "names": lambda content: content.replace("grade;lgd;ead", " Grade ;LGD\u00a0; Ead"),
    "padded": lambda content: content.replace(";", " ; "),
    "gzip": lambda content: gzip.compress(content.encode()),
    "zip": lambda content: zipped(loans=content),
}


def check_figures(path, copies):
    for columns in both_ways(path, ROLES, ["grade"]):
        for role, values in EXPECTED.items():
            assert columns.numbers[role].tolist() == values * copies
        (grades,) = columns.labels.values()
        assert list(grades) == GRADES * copies


# In a long file, only a sample of the rows shows the decimal mark.
@pytest.mark.parametrize("copies", [1, 300])
@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings(save, name, copies):
    check_figures(save(text(copies=copies, **SPELLINGS[name])), copies)


@pytest.mark.parametrize("copies", [1, 300])
@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(save, name, copies):
    check_figures(save(LAYOUTS[name](text(";", copies, **GERMAN))), copies)


@pytest.mark.parametrize("decimal", ".,")
def test_all_seventeen_digits_survive(save, decimal):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"lgd": rng.random(3000), "ead": rng.lognormal(0, 20, 3000)})
    path = save(frame.to_csv(sep=";", decimal=decimal, index=False))
    pd.testing.assert_frame_equal(read_table(path), frame, check_exact=True)


@given(st.integers(-(10**15), 10**15), st.integers(0, 12), st.sampled_from(" '."))
def test_grouping_and_per_cent_round_once(digits, places, gap):
    number = Decimal(digits).scaleb(-places)
    written = f"{number:,f}".translate(str.maketrans(",.", gap + ","))
    assert parse_number(written, ",").value == float(number)
    assert parse_number(written + " %", ",").value == float(number / 100)


@pytest.mark.parametrize("cell", ["1,23,4", "1 2", "--1", "(1", "<1", "12k", "1_0", "5 € %", "e5"])
def test_not_numbers(cell):
    assert parse_number(cell, ".") is None
    assert parse_number(cell, ",") is None


def test_clean_file_has_no_notes_and_names_its_origin(save):
    columns = select_columns(path := save(text()), {"a": "LGD", "b": "lgd"}, ["lgd"])
    assert (columns.notes, columns.source, columns.path) == ((), "extract.csv", path)
    assert columns.sha256 == hashlib.sha256(path.read_bytes()).hexdigest()
    assert columns.names == {"a": "lgd", "b": "lgd"}
    assert list(columns.labels["lgd"]) == CLEAN["lgd"]
    assert read_table(path).attrs["notes"] == []


@pytest.mark.parametrize("copies", [1, 400])
@pytest.mark.parametrize(
    "grades",
    ["01 02 10", "1.1 1.10 1.2", "1.0 1.5 2.0", "1 NA 2", "1 2- 2+", "Y N Y", "NO NO NO",
     "0.0100 0.0250 0.1", "1E2 100 3", "12345678901234567 12345678901234568 1", "None null ."],
)  # fmt: skip
def test_labels_stay_as_typed(save, grades, copies):
    labels = grades.split() * copies
    path = save("grade,lgd\n" + "".join(f"{label},0.5\n" for label in labels))
    direct, by_frame = (x.labels["grade"] for x in both_ways(path, {"x": "lgd"}, ["grade"]))
    assert list(direct) == labels
    assert pd.factorize(by_frame)[0].tolist() == pd.factorize(direct)[0].tolist()


def test_one_odd_cell_deep_in_a_long_file(save):
    rows = [f"{i};{i};{i};0,5" for i in range(5000)]
    rows[3001] = "007;1.250;1,5;0,5"
    table = read_table(save("\n".join(["code;ead;loss;lgd", *rows])))
    assert table.iloc[3001].tolist() == ["007", 1250, 1.5, 0.5]


@given(st.lists(st.tuples(st.integers(0, 999), st.sampled_from([",", "", "\n", "\r"])), max_size=3))
def test_damaged_rows_are_refused_or_read_as_by_the_csv_module(tmp_path_factory, damage):
    body = "".join(f"{i},{7 * i},{i % 13}\n" for i in range(1, 300))
    for position, character in damage:
        body = body[: 2000 + position] + character + body[2001 + position :]
    (path := tmp_path_factory.mktemp("damaged") / "a.csv").write_bytes(f"a,b,c\n{body}".encode())
    rows = [row for row in csv.reader(io.StringIO(body, newline="")) if any(row)]
    if any(len(row) != 3 for row in rows):
        with pytest.raises(InputError, match=r"Line \d+"):
            select_columns(path, {"x": "b"})
    else:
        expected = [float(row[1] or "nan") for row in rows]
        assert_array_equal(select_columns(path, {"x": "b"}).numbers["x"], expected)


def test_column_that_is_empty_for_a_long_stretch(save):
    path = save("lgd,grade\n" + "0.5,\n" * 300_000 + "0.5,A\n" * 9000)
    labels = select_columns(path, {"x": "lgd"}, ["grade"]).labels["grade"]
    assert labels.value_counts(dropna=False).tolist() == [9000, 300_000]


def test_empty_cells(save):
    path = save("grade,lgd\nA,\n,NA\nB,.\nC,-999\nD,#N/A\n#N/A,-1\n")
    for columns in both_ways(path, {"x": "lgd"}, ["grade"], na_values=["#N/A", "-999"]):
        assert_array_equal(columns.numbers["x"], [np.nan] * 5 + [-1])
        assert columns.labels["grade"].codes.tolist() == [0, -1, 1, 2, 3, -1]


def test_lines_are_counted_as_in_an_editor(save):
    path = save('sep=,\nTitle\n\nlgd,ead,remark\n0.1,1,"a\nb"\n\n0.2,2,\n0,3,Total\n0.3,4,c\n')
    columns = select_columns(path, {"x": "lgd"}, totals="drop")
    assert [columns.where(i) for i in range(3)] == ["line 5", "line 8", "line 10"]
    assert "line 9" in str(columns.notes) and "1 empty row" in str(columns.notes)


HEAD = "grade;lgd;ead\n"
LONG = HEAD + "".join(f"A;0,5;{i}\n" for i in range(1, 2001))
REFUSED = [
    (HEAD + "A;1;1,234\nB;0;17\n", r"ambiguous.*line 2 \('1,234'\).*--decimal \",\""),
    (HEAD + "A;1;1.234\nB;0;17\n", "ambiguous"),
    ('lgd,ead\n1,"1,234"\n0,17\n', "ambiguous"),
    ("lgd;ead;x\n0,5;1,234;0.5\n", "ambiguous"),
    (HEAD + "A;0,5;1\nB;0.5;2\nC;0,7;2\n", r"mixes decimal.*line 3"),
    (LONG + "B;0.5;2\nB;0,5;2\n", r"mixes decimal.*line 2002"),
    (HEAD + "A;0,5;1 €\nB;0,5;2 $\n", "mixes . with other units"),
    (HEAD + "A;45%;1\nB;0,5;2\n", r"% sign in some cells only: line 3"),
    (HEAD + "A;0,5;1\nB;N;2\n", r"flags among numbers: line 3"),
    (HEAD + "A;#DIV/0!;1\nB;0,5;2\n", r"line 2 \('#DIV/0!'\).*--na-values"),
    (HEAD + "A;0,5;1\nB;01. Mai;2\n", "line 3.*into dates"),
    (HEAD + "A;0,5;1\nB;0,5;2\nTotal;0,5;3\n", r"line 4 \('Total'\).*--skip-footer 1"),
    (LONG + "Gesamt:;0,5;7\n", r"line 2002 \('Gesamt:'\)"),
    (LONG + ";0,5;2001000\n", r"line 2002, seems to be a total"),
    (HEAD + "A;0,5;1\nA total;;1\nB;0,5;2\nB;0,5;2\n", "line 3.*out with totals="),
    ("lgd;ead;ead \n0,5;1;2\n", r"duplicated.*'ead \[2\]'"),
    ("lgd_;exposure;eads\n0,5;1;2\n", "no column 'ead'. Did you mean 'eads'"),
    (LONG + "B;x;0,5;2\nB;0,5\n", "Line 2002 has 4"),
    (LONG + "B;0,5", "Line 2002 has 2"),
    ("id,lgd,ead\n1,0,45,100\n2,0,15,200\n", "Line 2 has 4"),
    ("name,lgd,ead,note\nA,1,5,\nB,C,1,5,\nD,1,5,\n", "Line 3 has 5"),
    (LONG + '"B;0,5;1\nC;0,5;2\n', "Line 2002 has a quotation mark"),
    ("0.5,1\n0.7,2\n", "No row of column names"),
    (HEAD, "no rows"),
    ("", "no table"),
    (b"lgd,ead\n1,2\n\0\0\0", "binary"),
    ('lgd,ead,note\n1,2,a\n1,2,"b\n3,4,c\n', "Line 3 has a quotation mark"),
    ("lgd,ead,note\n" + "1,2,a\n" * 500 + '1,2,"b\n3,4,c\n', "Line 502 has a quotation mark"),
    ("lgd,ead,note\n" + "1,2,a\n" * 500 + '1,2,"b\n3,4,"c"\n', "Line 502 has a quotation mark"),
    (gzip.compress(LONG.encode())[:-20], "cannot be read as gzip"),
    (zipped(a=LONG, b=LONG), "Unpack the table"),
    ("<html><table>", "web page"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=range(len(REFUSED)))
def test_refusals(save, content, message):
    path, roles = save(content), {"observed": "lgd", "weights": "ead"}
    with pytest.raises(InputError, match=message):
        select_columns(path, roles)
    with warnings.catch_warnings(action="ignore", category=UserWarning), pytest.raises(InputError):
        select_columns(read_table(path), roles)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("lgd;ead\n1;1,234\n", {"decimal": ","}, [1.234]),
        ("lgd;ead\n1;1,234\n", {"decimal": "."}, [1234]),
        ("lgd;ead\n0,5;1.234\n", {}, [1234]),
        ("lgd,ead\n1,1.234\n", {}, [1.234]),
        (HEAD + "A;1;2\n\nTotal;1;2\nSource: bank\n\n", {"skip_footer": 2}, [2]),
        (HEAD + "A;1;2\nB;1;3\nTotal;1;4\n", {"totals": "keep"}, [2, 3, 4]),
        ("lgd ead\n1 2\n", {"sep": " "}, [2]),
        ("lgd\tead\n1\t2\n", {"sep": "tab"}, [2]),
        ("a,b\n1,2\n\nlgd,ead\n3,4\n", {"header_row": 4}, [4]),
        ("ead,x\n1,Ť\n".encode("cp1250"), {"encoding": "cp1250"}, [1]),
        ("ead\n1\n\n2\n", {}, [1, 2]),
        ("n,t,ead\n1,2,3\n", {}, [3]),
        ("Author;Risk\nYear;2024\nlgd;ead\n1;2\n3;4\n", {}, [2, 4]),
    ],
)
def test_settings_and_small_tables(save, content, options, expected):
    for columns in both_ways(save(content), {"x": "ead"}, **options):
        assert columns.numbers["x"].tolist() == expected


def test_read_table_warns_of_what_it_leaves_open(save):
    with pytest.warns(UserWarning, match=r"ambiguous.*--decimal.*left as text"):
        assert read_table(save("lgd;ead\n1;1,234\n"))["ead"].tolist() == ["1,234"]
    with pytest.warns(UserWarning, match="duplicated"):
        table = read_table(save("ead,ead\n1,2\n"))
    assert select_columns(table, {"x": "ead [2]"}).numbers["x"].tolist() == [2]


def test_per_cent_mark_lapses_when_the_column_is_scaled_up(save):
    table = read_table(save("lgd,ead\n45%,1\n250%,2\n"))
    assert select_columns(table.iloc[:1], {"x": "lgd", "w": "ead"}).marked_percent == {"x"}
    assert not select_columns(table.assign(lgd=table["lgd"] * 100), {"x": "lgd"}).marked_percent


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decimal": ";"}, "decimal must be"),
        ({"sep": ";;"}, "sep must be"),
        ({"encoding": "hex"}, "no encoding"),
        ({"encoding": "ascii"}, "Line 5.*--encoding"),
        ({"dates": "iso"}, "dmy.*excel1904"),
        ({"header_row": 0}, "from 1 up"),
        ({"header_row": 99}, "empty row"),
        ({"skip_footer": -1}, "from 0 up"),
        ({"skip_footer": 4}, "no rows"),
        ({"sheet": "x"}, "does not apply to a text file"),
    ],
)
def test_bad_settings(save, options, message):
    with pytest.raises(InputError, match=message):
        read_table(save(text()), **options)


def test_only_local_files(tmp_path):
    for path, message in [
        ((tmp_path / "loans.csv").as_uri(), "not URLs"),
        (tmp_path, "not a file"),
        (tmp_path / "loans.csv", "does not exist"),
        ([1, 2], "not list"),
    ]:
        with pytest.raises(InputError, match=message):
            read_table(path)


def test_size_limits(save, monkeypatch):
    with pytest.raises(InputError, match="50,000,001 rows"):
        read_table(save(b"x\n" + b"1\n" * 50_000_001))
    monkeypatch.setattr(_tables, "MAX_BYTES", 10_000)
    for content in (LONG, gzip.compress(LONG.encode()), zipped(loans=LONG)):
        with pytest.raises(InputError, match="unpacked, and the limit is 10,000"):
            read_table(save(content))


def test_frame_is_neither_copied_nor_changed():
    frame = pd.DataFrame({" LGD": [0.5, 0.25], "flag": [5.4e-79, 1], 7: [[1], [2]]})
    before = frame.copy()
    columns = select_columns(frame, {"x": "lgd", "flag": "flag"})
    assert np.shares_memory(columns.numbers["x"], frame[" LGD"].to_numpy())
    assert columns.numbers["flag"].tolist() == [0, 1]
    pd.testing.assert_frame_equal(frame, before, check_exact=True)


@pytest.mark.parametrize(
    "dtype",
    ["float32", "Float32", "Float64", "float[pyarrow]", "double[pyarrow]", "object", "category",
     "string", "string[pyarrow]"],
)  # fmt: skip
def test_frame_types(dtype):
    if "pyarrow" in dtype:
        pytest.importorskip("pyarrow")
    cells = ["0.45", None, "2001"] if "string" in dtype else [0.45, None, 2001]
    columns = select_columns(pd.DataFrame({"x": cells}, dtype=dtype), {"x": "x"}, ["x"])
    assert_array_equal(columns.numbers["x"], [0.45, np.nan, 2001])
    assert list(columns.labels["x"].categories) == ["0.45", "2001"]
    assert columns.labels["x"].codes.tolist() == [0, -1, 1]


def test_frame_with_flags_decimals_dates_and_a_total():
    frame = pd.DataFrame(
        {
            "flag": pd.array([True, None, False], dtype="boolean"),
            "ead": [Decimal("0.1"), "2", 3],
            "day": pd.to_datetime(["2024-12-31", None, "2023-12-31"]),
        }
    )
    columns = select_columns(frame, {"flag": "flag", "ead": "ead"}, ["day"])
    assert_array_equal(columns.numbers["flag"], [1, np.nan, 0])
    assert columns.numbers["ead"].tolist() == [0.1, 2, 3]
    assert list(columns.labels["day"].categories) == ["2023-12-31", "2024-12-31"]
    with pytest.raises(InputError, match=r"index 0.*dates"):
        select_columns(frame, {"x": "day"})
    with pytest.raises(InputError, match="include a total: the row with index 'Total'"):
        select_columns(frame.set_axis(["a", "b", "Total"]), {"x": "ead"})


def test_real_file_from_a_german_excel(reference, save):
    clean = read_table(reference / "sba_lgd.csv")
    german = clean.assign(ead=[f"{ead:,} €".replace(",", ".") for ead in clean["ead"]])
    content = "Rückvergleich;;;\r\n" + german.to_csv(sep=";", decimal=",", index=False)
    table = read_table(save(content.encode("cp1252")))
    pd.testing.assert_frame_equal(table, clean, check_exact=True)


def test_remarks_are_not_taken_for_totals():
    frame = pd.DataFrame(
        {
            "lgd": [0.1, 0.2, 0.3, None, 1.0],
            "remark": [None, None, None, "mean of bids", "total loss"],
            "story": ["a", "b", "c", "d", "Sold at auction for a total of nothing"],
        }
    )
    assert len(select_columns(frame, {"x": "lgd"}, totals="drop").numbers["x"]) == 5


@pytest.mark.parametrize("quote", ["", '"'])
def test_a_huge_cell_below_the_top_rows_is_read(save, quote):
    rows = "0.5,short\n" * 500
    table = read_table(save(f"lgd,remark\n{rows}0.25,{quote}{'x' * 200_000}{quote}\n{rows}"))
    assert (len(table), table["lgd"][500], len(table["remark"][500])) == (1001, 0.25, 200_000)


@pytest.mark.parametrize("copies", [1, 2000])
@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("cp1250", "Łódź|Poznań|Wrocław"),
        ("cp1250", "Plzeň|Ústí nad Labem|České Budějovice"),
        ("cp1251", "Розница|Ипотека|Малый бизнес"),
        ("cp1252", "Crédit à la consommation|Prêt immobilier|Société"),
        ("cp1252", "Köln|Düsseldorf|Gießen"),
        ("cp1253", "Αθήνα|Θεσσαλονίκη|Πάτρα"),
    ],
)
def test_code_pages(save, encoding, labels, copies):
    labels = labels.split("|") * copies
    rows = "".join(f"L{i:08};{label};0,{i};31.12.2023\n" for i, label in enumerate(labels))
    assert read_table(save(f"id;pool;lgd;day\n{rows}".encode(encoding)))["pool"].tolist() == labels


def test_pounds_in_a_file_with_no_other_accent(save):
    assert read_table(save("id,ead\nA,£500\nB,£70\n".encode("cp1252")))["ead"].tolist() == [500, 70]
