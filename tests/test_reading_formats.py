"""Parquet, SAS, Stata and SPSS, formats that are not read, and the readers' advice."""

import ast
import gzip
import io
import pickle
import re
import sqlite3
import struct
import subprocess
import sys
from contextlib import closing
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from columns import select_columns
from test_reading_workbooks import FRAME, ROWS, check_figures
from workbooks import workbook, write_parts

import prudence_nb as pn
from prudence_nb import InputError, read_table
from prudence_nb.engine.reading import _datasets, _tables

DATA_SETS = ["a.parquet", "v5.xpt", "v8.xpt", "a.dta", "a.sav", "a.zsav"]


@pytest.fixture(autouse=True)
def _in_one_process(monkeypatch):
    """Save the time that a second process takes to start. `monkeypatch.undo()` brings it back."""

    def direct(form, raw, **settings):
        read = getattr(pyreadstat, f"read_{form}")
        return read(io.BytesIO(raw), output_format="dict", **settings)

    monkeypatch.setattr(_datasets, "_pyreadstat", direct)


def write(path, frame=FRAME, **settings):
    """Write a frame in the format that the name says."""
    match path.suffix:
        case ".parquet":
            frame.to_parquet(path, **settings)
        case ".xpt":
            pyreadstat.write_xport(frame, path, file_format_version=int(path.stem[-1]), **settings)
        case ".dta":
            pyreadstat.write_dta(frame, path, **settings)
        case ".sav" | ".zsav":
            pyreadstat.write_sav(frame, path, compress=path.suffix == ".zsav", **settings)
        case _:
            workbook(path, Loans=ROWS)
    return path


def labels(path, name):
    return list(select_columns(path, {}, [name]).labels[name])


@pytest.mark.parametrize("name", DATA_SETS)
def test_whole_and_cut_short(tmp_path, name):
    check_figures(path := write(tmp_path / name))
    raw = write(path, pd.concat([FRAME] * 30, ignore_index=True)).read_bytes()
    for size in (400, len(raw) - 160, len(raw) - 161):
        path.write_bytes(raw[:size])
        with pytest.raises(InputError, match="cut short"):
            read_table(path)


@pytest.mark.parametrize("rows", range(1, 12))
def test_transport_file_keeps_rows_with_empty_text(tmp_path, rows):
    frame = pd.DataFrame({"lgd": range(rows), "remark": ["sixteen letters.", *[""] * (rows - 1)]})
    assert read_table(write(tmp_path / "v5.xpt", frame))["lgd"].tolist() == list(range(rows))


def test_importing_the_package_loads_no_reader():
    code = "import sys, prudence_nb; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"python_calamine", "pyreadstat", "xlrd", "openpyxl"} & set(loaded.stdout.split())


@pytest.mark.parametrize("name", DATA_SETS)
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


def test_rows_that_sas_has_marked_as_deleted(tmp_path):
    raw = bytearray(
        gzip.decompress((Path(__file__).parent / "data/loans.sas7bdat.gz").read_bytes())
    )
    page = len(raw) // 2
    (subheaders,) = struct.unpack_from("<H", raw, page + 36)
    sizes = raw.index(b"\xf7\xf7\xf7\xf7", page)
    (row_bytes,) = struct.unpack_from("<Q", raw, sizes + 40)
    struct.pack_into("<Q", raw, sizes + 56, 1)  # the number of deleted rows
    struct.pack_into("<QB", raw, page + 24, 0, 0x80)  # the page has marks, right after its rows
    raw[page + 40 + 24 * subheaders + 3 * row_bytes] = 0b0100_0000
    (path := tmp_path / "loans.sas7bdat").write_bytes(raw)
    assert read_table(path)["grade"].tolist() == ["01", "Prüfung"]


def test_crash_of_the_library_is_a_message(tmp_path, monkeypatch):
    monkeypatch.undo()
    check_figures(path := write(tmp_path / "a.sav"))
    monkeypatch.setattr(_datasets, "_WORKER", "import os; os._exit(1)")
    with pytest.raises(InputError, match="damaged"):
        read_table(path)


@pytest.mark.parametrize(
    ("name", "shown_as", "stored", "expected"),
    [
        ("v8.xpt", "DATE9.", 23375, "2023-12-31"),
        ("v8.xpt", "YYMMN6.", 23375, "2023-12-31"),
        ("v8.xpt", "EURDFDD10.", 2936549, "9999-12-31"),
        ("v8.xpt", "DATETIME20.", 23375 * 86400, "2023-12-31"),
        *(("v8.xpt", f"NLDATE{x}.", 23375, "2023-12-31") for x in ("M", "MD", "MN", "MDL", "YM")),
        *(
            ("v8.xpt", f"{x}.", 23375 * 86400, "2023-12-31")
            for x in ("NLDATM", "NLDATMMD", "E8601DT")
        ),
        ("v8.xpt", "DATE9.", 20231231, "20231231"),
        ("v8.xpt", "BEST12.", 0, "0"),
        ("a.dta", "%tdDD/NN/CCYY", -1, "1959-12-31"),
        ("a.dta", "%tm", 767, "2023-12-01"),
        ("a.dta", "%ty", 2023, "2023"),
        ("a.sav", "EDATE10", (date(2023, 12, 31) - date(1582, 10, 14)).days * 86400, "2023-12-31"),
    ],
)
def test_dates(tmp_path, name, shown_as, stored, expected):
    frame = pd.DataFrame({"day": [stored, np.nan], "lgd": [0.1, 0.2]})
    first, second = labels(write(tmp_path / name, frame, variable_format={"day": shown_as}), "day")
    assert first == expected
    assert pd.isna(second)


@pytest.mark.parametrize(
    ("name", "cell", "settings"),
    [
        ("a.dta", "n", {"missing_user_values": {"flag": ["n"]}}),
        ("a.sav", 9, {"missing_ranges": {"flag": [9]}}),
        ("a.sav", 9, {"missing_ranges": {"flag": [{"lo": 7, "hi": 99}]}}),
    ],
)
def test_declared_missing_values(tmp_path, name, cell, settings):
    path = write(tmp_path / name, pd.DataFrame({"flag": [0, cell, 1]}), **settings)
    columns = select_columns(path, {"x": "flag"})
    np.testing.assert_array_equal(columns.numbers["x"], [0, np.nan, 1])


@pytest.mark.parametrize("name", ["a.dta", "a.sav"])
def test_value_labels(tmp_path, name):
    frame = pd.DataFrame({"pool": [1, 2, 3], "flag": [0, 1, 0], "twins": [1, 2, 2]})
    legends = {"pool": {1: "Büro", 2: "b"}, "flag": {0: "ok", 1: "bad"}, "twins": {1: "x", 2: "x"}}
    path = write(tmp_path / name, frame, variable_value_labels=legends)
    columns = select_columns(path, {"x": "flag"}, ["pool", "twins"])
    assert columns.numbers["x"].tolist() == [0, 1, 0]
    assert "'0 = ok', '1 = bad'" in " ".join(columns.notes)
    assert list(map(list, columns.labels.values())) == [["Büro", "b", "3"], ["1", "2", "2"]]
    assert read_table(path).iloc[1].tolist() == [2, "bad", 2]


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_file_from_another_writer(tmp_path, version):
    frame = FRAME.assign(pd=np.float32(0.07), day=datetime(2023, 12, 31))
    frame.to_stata(path := tmp_path / "a.dta", version=version, convert_dates={"day": "td"})
    row = read_table(path).iloc[2]
    assert row[["grade", "pd", "day"]].tolist() == ["Prüfung", 0.07, datetime(2023, 12, 31)]


@pytest.mark.parametrize("index", [pd.RangeIndex(1, 4), pd.Index([3, 1, 7]), pd.Index([*"abc"])])
def test_parquet_index_is_a_column(tmp_path, index):
    path = write(tmp_path / "a.parquet", FRAME.set_axis(index.rename("class")))
    assert labels(path, "class") == list(map(str, index))
    assert read_table(path)["class"].tolist() == index.tolist()


def test_parquet_decimals_and_far_dates(tmp_path):
    arrow = pytest.importorskip("pyarrow")
    parquet = pytest.importorskip("pyarrow.parquet")
    columns = {
        "grade": arrow.array([Decimal(0), Decimal(10)], arrow.decimal128(38, 10)),
        "lgd": arrow.array([Decimal("0.07"), Decimal(0)], arrow.decimal128(38, 18)),
        "account": arrow.array([Decimal(10**25 + 1), None], arrow.decimal128(38, 0)),
        "end": arrow.array([datetime(9999, 12, 31), datetime(2024, 1, 1)], arrow.timestamp("us")),
    }
    path = tmp_path / "a.parquet"
    parquet.write_table(arrow.table(columns), path, use_deprecated_int96_timestamps=True)
    assert labels(path, "grade") == ["0", "10"]
    assert labels(path, "account")[0] == str(10**25 + 1)
    assert labels(path, "end") == ["9999-12-31", "2024-01-01"]
    assert select_columns(path, {"x": "lgd"}).numbers["x"].tolist() == [0.07, 0]


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (gzip.compress(b"X\n\0\0\0\3\0\4\3\1"), "R data"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), "R data"),
        (b"ARROW1\0\0\xff\xff", "binary"),
        (b"\0\1\0\0Standard ACE DB\0", "database"),
        (pickle.dumps(FRAME), "pickle"),
        (b"%PDF-1.7\n", "PDF"),
        (b'[{"lgd": 0.45}]', "JSON"),
        (b'<?xml version="1.0"?><Workbook>', "XML"),
        (b"7z\xbc\xaf\x27\x1c", "archive"),
        (b"**COMPRESSED** **COMPRESSED**", "CPORT"),
        (b"\x81\x8d\x07\0\x90\x01", "binary"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_formats_that_are_not_read_are_named(tmp_path, content, kind):
    (path := tmp_path / "loans.csv").write_bytes(content)
    with pytest.raises(InputError, match=kind):
        read_table(path)


def test_databases_and_archives_are_named(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "loans")) as database:
        database.execute("create table loans (lgd)")
    with pytest.raises(InputError, match="database"):
        read_table(path)
    for names, kind in (
        (["word/document.xml", "_rels/.rels"], "no workbook"),
        (["a.csv", "b.csv"], "'a.csv', 'b.csv'"),
    ):
        write_parts(path, dict.fromkeys(names, ""))
        with pytest.raises(InputError, match=kind):
            read_table(path)


@pytest.mark.parametrize(
    "name", ["X", "B", "A", "ORC", "FEA1", "BZh", "id", "mustard", "PAR1", "RDX2"]
)
def test_column_names_are_not_taken_for_formats(tmp_path, name):
    (path := tmp_path / "loans.csv").write_text(f"{name},lgd\n2,0.45\n3,0.1\n")
    assert read_table(path)[name].tolist() == [2, 3]


def test_workbook_that_is_open_in_excel(tmp_path, monkeypatch):
    (lock := tmp_path / "~$loans.xlsx").write_bytes(b"\x05Smith" + b" " * 159)
    with pytest.raises(InputError, match="only the lock file"):
        read_table(lock)
    check_figures(path := write(tmp_path / "loans.xlsx"))

    def barred(self):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "read_bytes", barred)
    with pytest.raises(InputError, match=r"Permission denied\. If it is open in Excel"):
        read_table(path)


@pytest.mark.parametrize(
    ("header", "observed", "predicted"),
    [
        ("pool;LGD;\n;realised;estimated", "realised", "LGD estimated"),
        (";LGD;\npool;realised;estimated", "LGD realised", "estimated"),
        ("Title\n\npool;realised;estimated\n;LGD;LGD", "realised LGD", "estimated LGD"),
        ("loan;realised;model\npool;loss;LGD", "realised loss", "model LGD"),
        ("pool;obs;pred\ntext;-;EUR", "obs", "pred"),
        ("pool;obs;pred\n----;---;----", "obs", "pred"),
        ("pool;obs;pred\n;(rate);[rate]", "obs", "pred"),
        ('pool;"Loss given\ndefault";\n;obs;pred', "obs", "pred"),
        ("pool;2024;\n;LGD;\n;obs;pred", "obs", "pred"),
    ],
)
def test_headers_of_several_rows(tmp_path, header, observed, predicted):
    (path := tmp_path / "loans.csv").write_text(f"{header}\n" + "A;0,1;0,2\nB;0,3;0,4\n" * 2)
    columns = select_columns(path, {"x": observed, "y": predicted}, ["pool"])
    assert [v.tolist() for v in columns.numbers.values()] == [[0.1, 0.3] * 2, [0.2, 0.4] * 2]
    assert columns.where(0) == f"line {len(header.splitlines()) + 1}"
    assert read_table(path).shape == (4, 3)


def test_numbered_names_outlast_a_row_above_them(tmp_path):
    (path := tmp_path / "loans.csv").write_text("Year;2024\npool;lgd;lgd\n" + "A;0,1;0,2\n" * 3)
    assert select_columns(path, {"x": "lgd [2]"}).numbers["x"].tolist() == [0.2] * 3


def test_unit_stays_in_the_name_and_a_loan_stays_out_of_it(tmp_path):
    (path := tmp_path / "loans.csv").write_text("grade;PD\n;in %\nA;0,1\nB;0,3\nC;0,5\n")
    assert select_columns(path, {"x": "pd"}).names == {"x": "PD | in %"}
    path.write_text(";in %\ngrade;PD\nA;0,1\nB;0,3\nC;0,5\n")
    assert select_columns(path, {"x": "pd"}).names == {"x": "in % | PD"}
    path.write_text("id;ead\nA;- €\nB;3 €\nC;5 €\nD;7 €\n", "utf-8")
    assert len(select_columns(path, {}, ["id"]).labels["id"]) == 4
    path.write_text("id;lgd;\nA;0,1;open\nB;0,3;5\nC;0,5;6\nD;0,5;7\n")
    assert select_columns(path, {"x": "lgd"}).numbers["x"].tolist() == [0.1, 0.3, 0.5, 0.5]


def follow_advice(path, **options):
    """Run a back-test, adding the option that each message suggests, until it runs."""
    call = {"observed": "obs", "predicted": "pred", "method": "normal"}
    for _ in range(4):
        try:
            return pn.backtest(path, "lgd", **{**call, **options}), options
        except InputError as error:
            name, value = re.search(r"(\w+)=('[^']*'|\d+) \(--", str(error)).groups()
            if "Leave it out." in str(error):
                del options[name]
            else:
                options[name] = ast.literal_eval(value)
    raise AssertionError(f"The advice goes round in circles: {options}")


LOANS = "Kraków;0.9;0.4\nŤažký;0.7;0.4\nA;0.8;0.5\n"


@pytest.mark.parametrize(
    ("content", "given", "final"),
    [
        (f"g;obs;pred\n{LOANS}".encode("cp1250"), {}, {}),
        (f"g;obs;pred\n{LOANS}Source: DWH\n\nDraft\n".encode(), {}, {"skip_footer": 2}),
        (f"g;obs;pred\n{LOANS}a\nb\nc\n".encode(), {"skip_footer": 1}, {"skip_footer": 3}),
        (f"g;obs;pred\n{LOANS}".replace(";", "~").encode(), {}, {"sep": "~"}),
        (f"g;obs;pred\n{LOANS}".encode(), {"sep": ","}, {"sep": ";"}),
        (f"g;obs;pred\n{LOANS}".encode(), {"sheet": "2024"}, {}),
        (f"a;b;c\ng;obs;pred\n{LOANS}".encode(), {"header_row": 1}, {"header_row": 2}),
        (f"1;2;3\n{LOANS}".encode(), {"observed": "2", "predicted": "3"}, None),
    ],
    ids=range(8),
)
def test_advice_leads_to_the_right_result(tmp_path, content, given, final):
    (path := tmp_path / "loans.csv").write_bytes(content)
    result, options = follow_advice(path, **given)
    assert final is None or options == final
    truth = follow_advice(pd.DataFrame({"obs": [0.9, 0.7, 0.8], "pred": [0.4, 0.4, 0.5]}))[0]
    pd.testing.assert_frame_equal(result.pvalues, truth.pvalues)


def test_advice_on_sheets_and_on_text_in_a_data_set(tmp_path):
    rows = [["obs", "pred"], [0.9, 0.4], [0.7, 0.4], [0.8, 0.5]]
    result, options = follow_advice(workbook(tmp_path / "a.xlsx", Now=rows, Before=rows[:3]))
    assert (options, result.verdicts.iloc[0]["n"]) == ({"sheet": "Now"}, 3)
    frame = pd.DataFrame(rows[1:], columns=rows[0]).assign(town="XXXXX")
    path = write(tmp_path / "v5.xpt", frame)
    path.write_bytes(path.read_bytes().replace(b"XXXXX", "Ťažký".encode("cp1250")))
    result, options = follow_advice(path, by="town", encoding="cp1250")
    assert set(result.verdicts["segment"]) == {"(all)", "Ťažký"}


def test_short_line_among_the_loans_is_not_called_a_footnote(tmp_path):
    (path := tmp_path / "loans.csv").write_text(f"g;obs;pred\n{LOANS}B;0.5\n{LOANS}", "utf-8")
    with pytest.raises(InputError, match="Line 5") as caught:
        read_table(path)
    assert "skip_footer" not in str(caught.value)
