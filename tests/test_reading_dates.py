"""Dates as people and programs write them: the right day, or a question."""

from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

import prudence_nb as pn
from prudence_nb.engine.reading._columns import open_extract
from prudence_nb.engine.reading._days import possible_days, to_days
from prudence_nb.engine.reading._tables import Request

pytestmark = pytest.mark.filterwarnings("error")


def extract_of(cells, dates=None):
    return open_extract(pd.DataFrame({"day": cells}), Request({"dates": dates}))


def spans(cells, dates=None):
    first, last = to_days(extract_of(cells, dates), "day")[0]
    return [
        a if a == b else f"{a} {b}" for a, b in zip(map(str, first), map(str, last), strict=True)
    ]


SPELLINGS = {
    "2023-12-31": "31.12.2023|31. 12. 2023|31/12/2023|12/31/23|12-31-2023|31-12-2023"
    "|2023/12/31|31 déc. 2023|2023. 12. 31."
    "|2023.12.31|20231231|31122023|12312023|20231231235959|31DEC2023|31DEC23|31DEC2023:23:59:59.5"
    "|31-Dec-23|Dec 31, 2023|December 31st, 2023|Sunday, December 31, 2023|31. Dezember 2023"
    "|31 de diciembre de 2023|2023-Dec-31|2023-12-31T23:59:59+01:00|12/31/2023 1:05 PM",
    "2023-03-01": "1er mars 2023|1. März 2023|01-MRZ-23|1 mrt 2023|1.3.2023|2023-3-1",
    "2023-12-01 2023-12-31": "2023-12|2023/12|202312|12/2023|12.2023|12/23|2023M12|Dec-23|DEC2023"
    "|Dez 2023|dic-23|2023 Dec|2312|122023",
    "2023-10-01 2023-12-31": "2023Q4|2023-Q4|Q4 2023|Q4/23|4Q23|T4 2023|4. Quartal 2023",
    "2023-07-01 2023-12-31": "2023H2|H2 2023",
    "2023-01-01 2023-12-31": "2023|2023.0|2023,00|FY2023|FY 2023|cohort 2023",
    "NaT": "9999-12-31|31.12.9999|31DEC9999|99991231|-|00.00.0000",
    "1999-12-31": "31/12/99",
}


@pytest.mark.parametrize("expected", SPELLINGS)
def test_spellings(expected):
    for text in SPELLINGS[expected].split("|"):
        assert spans([text, None]) == [expected, "NaT"], text


@pytest.mark.parametrize(
    "cells",
    [
        pd.Series(pd.to_datetime(["2023-12-31 23:30", None])),
        pd.Series(pd.to_datetime(["2023-12-31 23:30", None])).dt.tz_localize("America/New_York"),
        pd.Series([date(2023, 12, 31), None]),
        pd.Series([date(2023, 12, 31), None], dtype="date32[pyarrow]"),
        pd.Series([datetime(2023, 12, 31, 8), None], dtype=object),
        pd.Series([20231231, np.nan]),
        pd.Series(["31.12.2023", ""], dtype="category"),
        pd.Series(pd.PeriodIndex(["2023-12-31", None], freq="D")),
    ],
)
def test_types(cells):
    assert spans(cells) == ["2023-12-31", "NaT"]


NO_DATES = (
    "A|1|12|1.1|1-2|10-15|1000|123456|29.02.2023|2023-13|2023-00|Q5 2023|May|AAA 12|1900-01-01"
)


@pytest.mark.parametrize("text", NO_DATES.split("|"))
def test_not_dates(text):
    with pytest.raises(pn.InputError):
        spans([text])
    with pytest.raises(pn.InputError, match=f"index 1 \\('{text}'"):
        spans(["2023-12-31", text])


@pytest.mark.parametrize(
    ("texts", "first"),
    [
        (["01/02/2023", "13/02/2023"], "2023-02-01"),
        (["01/02/2023", "01/13/2023"], "2023-01-02"),
        (["01/01/2023", "01/01/2024"], "2023-01-01"),
        (["01.02.2023", "01.03.2023"], "2023-02-01"),
    ],
)
def test_the_column_decides_the_order(texts, first):
    assert spans(texts)[0] == first


@pytest.mark.parametrize(
    ("cell", "readings"),
    [
        ("01/03/2022", {"dmy": "2022-03-01", "mdy": "2022-01-03"}),
        ("13/01/01", {"dmy": "2001-01-13", "ymd": "2013-01-01"}),
        ("13.01.01", {"dmy": "2001-01-13", "ymd": "2013-01-01"}),
        ("01-02-03", {"dmy": "2003-02-01", "mdy": "2003-01-02", "ymd": "2001-02-03"}),
        (1032022, {"dmy": "2022-03-01", "mdy": "2022-01-03"}),
        (45291, {"excel": "2023-12-31", "excel1904": "2028-01-01"}),
        (19827, {"sas": "2014-04-14", "r": "2024-04-14"}),
        (20231, {"sas": "2015-05-23", "r": "2025-05-23", "ymd": "2023-01-01 2023-03-31"}),
    ],
)
def test_two_readings_are_refused_until_dates_chooses(cell, readings):
    with pytest.raises(pn.InputError) as caught:
        spans([cell])
    for dates, expected in readings.items():
        assert f"--dates {dates}" in str(caught.value)
        assert spans([cell], dates) == [expected]


def test_dates_is_obeyed():
    assert spans(["13-Jan-01"], "ymd") == ["2013-01-01"]
    assert spans(["01.02.2023"], "mdy") == ["2023-01-02"]
    assert spans(["2023-01-02"], "dmy") == spans(["2023-01-02"], "sas") == ["2023-01-02"]
    for cells, dates in ((["01/13/2023"], "dmy"), (["13/01/2023", "01/13/2023"], None)):
        with pytest.raises(pn.InputError, match="--dates"):
            spans(cells, dates)


GRADES = pd.DataFrame({"pred": 0.05, "n": 1000, "obs": [50, 40, 45, 5]})
DAYS = pd.date_range("2013-01-01", periods=4, freq="YS")
AGED = {"counts": "n", "start": "day", "as_of": "2016-03-31", "method": "normal"}


def check_ages(result):
    assert result.summary["n"][0] == 3000
    assert "2013-01-01 to 2016-01-01" in " ".join(str(result).split())


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
def test_a_workbook_says_how_it_counts_its_days(tmp_path, epoch):
    book = openpyxl.Workbook()
    book.epoch, table = epoch, GRADES.assign(day=(DAYS - epoch).days)
    for row in [list(table), *table.to_numpy().tolist()]:
        book.active.append(row)
    book.save(path := tmp_path / "loans.xlsx")
    for data in (path, pn.read_table(path)):
        check_ages(pn.backtest(data, "pd", **AGED))


def test_a_table_remembers_dates(tmp_path):
    GRADES.assign(day=DAYS.strftime("%y/%m/%d")).to_csv(path := tmp_path / "a.csv", index=False)
    check_ages(pn.backtest(pn.read_table(path, dates="ymd"), "pd", **AGED))


def test_periods_and_filters_ask_only_if_the_reading_matters():
    table = GRADES.assign(day=DAYS.strftime("01/03/%Y"))
    result = pn.backtest(table, "pd", counts="n", period="day", exclude={"day": 2016})
    assert result.long_run["periods"][0] == 3
    with pytest.raises(pn.InputError, match="--dates"):
        pn.backtest(table, "pd", counts="n", exclude={"day": "2016Q1"})
    with pytest.raises(pn.InputError, match="--dates"):
        pn.backtest(table.assign(day=DAYS.strftime("%y/%m/%d")), "pd", counts="n", period="day")


def test_an_amount_is_no_period():
    table = pd.DataFrame({"obs": 0.3, "pred": 0.4, "ead": 2000.5 + np.arange(5000)})
    with pytest.raises(pn.InputError, match=r"'ead'.*period"):
        pn.backtest(table, "lgd", period="ead")


def possible(cells, dates=None):
    return [
        days.astype(str).tolist()
        for days in possible_days(extract_of(cells, dates), "day").values()
    ]


def test_in_a_spare_column_every_reading_counts():
    assert possible(["01/02/2023", "n.k."]) == [["2023-02-01", "NaT"], ["2023-01-02", "NaT"]]
    assert possible(["01/02/2023"], "mdy") == [["2023-01-02"]]
    assert possible([19827] * 2) == [["2014-04-14"] * 2, ["2024-04-14"] * 2]
    assert possible([19827] * 2, "r") == [["2024-04-14"] * 2]
    assert possible([40_000, 45_000, 45_000]) == possible(["A", "B"]) == possible([None]) == []


@pytest.mark.parametrize("row", [0, 1, 9_999])
def test_a_single_date_in_a_spare_column_is_found_in_any_row(row):
    cells = pd.Series("2023-12-31", [row]).reindex(range(10_000))
    assert possible(cells)[0][row] == "2023-12-31"
