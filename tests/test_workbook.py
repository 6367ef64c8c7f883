"""The workbook holds the result's own numbers, and users' text as typed."""

import io
import math
import re
import zipfile
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import load_workbook
from pandas.testing import assert_frame_equal
from scipy import stats

import prudence_nb as pn
from prudence_nb.engine.judging._steps import step_table
from prudence_nb.engine.output import _sheets, _workbook
from prudence_nb.engine.output._sheets import StyledTable, cell_text, number_format, workbook

AWKWARD = [
    *("=1+1", "+1", "-1", "@SUM(A1)", "<b>x</b>", "01", "1e5", "#N/A", "TRUE", "'a", "$a_$"),
    *(
        "_x000D_",
        "_x005F_x000D_",
        "_x0041\x01",
        "a\x00b",
        "a\rb",
        "a\nb",
        "a\uffffb",
        "a&b",
        "ü€😀",
    ),
]


def decoded(stored):
    """Undo the escapes of ECMA-376 (ST_Xstring), in one pass from the left."""
    return re.sub("_x([0-9A-Fa-f]{4})_", lambda found: chr(int(found[1], 16)), stored)


def first_column(content, sheet):
    """The texts of column A, from the XML itself, which must hold no formula and no error."""
    root = ElementTree.fromstring(
        zipfile.ZipFile(io.BytesIO(content)).read(f"xl/worksheets/sheet{sheet}.xml")
    )
    assert not root.findall(".//{*}f") and not root.findall(".//{*}c[@t='e']")
    cells = [row[0] for row in root.findall(".//{*}row")][1:]
    assert {cell.get("t") for cell in cells} == {"inlineStr"}
    return [decoded("".join(cell.itertext())) for cell in cells]


def saved(result, folder):
    result.to_excel(folder / "out.xlsx")
    return folder / "out.xlsx"


@pytest.fixture(scope="module")
def result():
    loans = pn.load_example("lgd").assign(pool=["single"] + ["A", "B", "C"] * 33)
    return pn.backtest(loans, "lgd", weights="raw.w", by="pool", method="normal")


def test_tables_read_back_as_the_results_own(result, tmp_path):
    sheets = pd.read_excel(saved(result, tmp_path), sheet_name=None, engine="openpyxl")
    assert list(sheets)[:4] == ["Conclusion", "Verdict", "Margin", "Segments"]
    assert result.pvalues["p_prudent"].isna().any()
    verdicts = result.verdicts.drop(columns="caveats")
    verdicts["confirmed"] = verdicts["confirmed"].map({True: "yes", False: "no"})
    tables = {"P-values": result.pvalues, "Summary": result.summary, "Margin": result.margin()}
    for name, table in (tables | {"Segments": verdicts}).items():
        assert_frame_equal(
            sheets[name][table.columns], table, check_dtype=False, rtol=1e-15, atol=0
        )


def test_the_first_sheets_have_the_conclusion_and_every_caveat(result, tmp_path):
    book = load_workbook(saved(result, tmp_path))
    texts = [cell.value for cell in book.active["B"]]
    assert texts[0].endswith(f"Conclusion: {result.conclusion} (scope: sample)")
    assert set(result.caveats) <= {cell.value for cell in book["Verdict"]["B"]}
    assert dict(book["Record"].values)["command"] == result.record["command"]
    assert book["P-values"].freeze_panes == "E2"
    for cell in book.active["B"]:
        assert book.active.row_dimensions[cell.row].height >= 15 * math.ceil(len(cell.value) / 100)


def test_grades_and_the_long_run_are_real_numbers_with_a_picture(tmp_path):
    table = pd.DataFrame({"year": [*range(2019, 2024)] * 2, "g": list("BBBBBAAAAA"), "n": 1000})
    table = table.assign(obs=[20, 31, 24, 27, 23, 0, 1, 0, 0, 0], pred=[0.2] * 5 + [0.001] * 5)
    result = pn.backtest(table, "pd", counts="n", by="g", period="year", as_of="2024-12-31")
    sheets = pd.read_excel(path := saved(result, tmp_path), sheet_name=None, engine="openpyxl")
    for name, ours in {"Grades": result.grades(), "Long run": result.long_run}.items():
        assert_frame_equal(sheets[name], ours, check_dtype=False, rtol=1e-15)
    proved = result.robustness()[result.verdicts["conclusion"] == "prudent"].reset_index(drop=True)
    assert_frame_equal(sheets["Robustness"], proved, check_dtype=False, rtol=1e-15)
    assert 0 < len(proved) < 3
    history = sheets["History"].query("segment == 'B'")
    assert history["observed_mean"].tolist() == pytest.approx(
        rates := [0.02, 0.031, 0.024, 0.027, 0.023]
    )
    others = sheets["Other tests"].set_index(["test", "segment"])["pvalue"]
    chi_square = pn.hosmer_lemeshow_test([125, 1], [5000, 5000], [0.2, 0.001])
    assert others["hosmer_lemeshow", "(all)"] == pytest.approx(chi_square.pvalue)
    assert others["normal", "B"] == pytest.approx(pn.normal_test(rates, 0.2).p_aggressive)
    assert len(load_workbook(path)["Grades"]._images) == 1


@pytest.mark.parametrize("kind", ["pd", "lgd", "ead"])
def test_an_auditor_gets_from_the_history_to_the_long_run_test(kind, tmp_path):
    rng, year = np.random.default_rng(4), np.repeat([2011, 2012, 2013, 2015, 2016, 2017, 2018], 300)
    truth = 0.3 + 0.05 * np.sin(year)
    obs = rng.random(2100) < truth if kind == "pd" else rng.beta(2 * truth, 2 * (1 - truth))
    table = pd.DataFrame({"year": year, "obs": obs, "pred": 0.36, "w": rng.lognormal(0, 0.5, 2100)})
    result = pn.backtest(table, kind, weights="w", period="year", method="normal")
    sheets = pd.read_excel(saved(result, tmp_path), sheet_name=None, engine="openpyxl")
    for final in result.long_run.itertuples():
        history, steps = (
            sheets[name].query(f"weighting == {final.weighting!r}")
            for name in ("History", "Long-run steps")
        )
        plain = stats.ttest_rel(history.observed_mean, history.predicted_mean, alternative="less")
        assert steps.p_prudent.iloc[[0, -1]].tolist() == pytest.approx(
            [plain.pvalue, final.p_prudent]
        )
        step, t, x = steps.iloc[2], history.period.to_numpy(int), history.transformed.to_numpy()
        inverse = np.linalg.inv(step.persistence ** abs(t[:, None] - t))
        mean = inverse.sum(axis=0) @ x / inverse.sum()
        error = math.sqrt((x - mean) @ inverse @ (x - mean) / 6 / inverse.sum())
        assert [step.estimate, step.standard_error] == pytest.approx([mean, error])
        assert stats.t.cdf((mean - step.boundary) / error, 6) == pytest.approx(
            step.p_prudent, abs=0.02
        )


def test_both_long_run_pvalues_stand_in_a_step_that_gives_them():
    years = pd.DataFrame({"obs": [0.71, 0.48, 0.44, 0.46, 0.41, 0.47, 0.69], "pred": 0.5})
    years = years.assign(year=range(2010, 2017), n=[310, 120, 90, 80, 70, 75, 280])
    result = pn.backtest(years, "ccf", counts="n", period="year", as_of="2024-12-31")
    steps = step_table(result._findings)[1:-1]
    for side in ("p_prudent", "p_aggressive"):
        assert steps[side].max() == result.long_run[side][0]
    same = steps.duplicated(["estimate", "standard_error", "boundary", "lift"])
    assert not same.any() and steps["lift"].max() > 0


def test_the_tested_rows_are_filed_if_they_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(_sheets, "MOST_STYLED", 8)
    table = pd.DataFrame({"obs": np.linspace(0, 1, 30), "pred": 0.6, "g": ["=1+1", "01", "x"] * 10})
    result = pn.backtest(table, "lgd", by="g", exclude={"g": "x"}, method="normal")
    heading, *rows = load_workbook(saved(result, tmp_path))["Tested rows"]
    filed = pd.DataFrame([[cell.value for cell in row] for row in rows])
    kept = table[table.g != "x"]
    assert filed[0].tolist() == list(kept.index + 1) and filed[3].tolist() == kept.g.tolist()
    assert filed[1].tolist() == pytest.approx(kept.obs.tolist()) and len(heading) == 4
    assert {row[3].data_type for row in rows} == {"s"}
    monkeypatch.setattr(_workbook, "SHEET_ROWS", 20)
    assert "Tested rows" not in load_workbook(saved(result, tmp_path))


def test_amounts_are_not_shown_as_percentages(tmp_path):
    amounts = pd.DataFrame({"obs": [4e3, 5e3, 9e3, 1e3], "pred": 6e3, "w": [1, 2, 3, 4]})
    result = pn.backtest(amounts, "ead", weights="w", method="normal")
    page = load_workbook(saved(result, tmp_path))["Summary"]
    formats = {name.value: cell.number_format for name, cell in page.columns}
    assert (formats["observed_equal"], formats["weight_1"]) == ("#,##0.00", "0.00%")


def test_awkward_text_stays_as_typed():
    texts = [*AWKWARD, " padded ", "a\ud800"]
    content = workbook(
        {"Text": StyledTable(pd.DataFrame({"label": pd.Series(texts, dtype=object)}))}
    )
    assert first_column(content, 1) == texts


def test_awkward_grades_reach_both_workbooks(tmp_path):
    names = ["=1+1", "<b>x</b>", "01", "_x000D_", "a\x01b"]
    grades = pd.DataFrame({"grade": names, "obs": 3, "pred": 0.05, "n": 100})
    for run, sheet in ((pn.backtest, 4), (pn.ecb_tables, 2)):
        path = saved(run(grades, "pd", by="grade", counts="n"), tmp_path)
        assert sorted(first_column(path.read_bytes(), sheet)) == sorted(["(all)", *names])


@given(st.lists(st.sampled_from(["_", "x", "000D", "_x005F", "_x0041", "\r", "\x00", "\ufffe"])))
def test_escapes_can_always_be_undone(pieces):
    assert decoded(cell_text("".join(pieces))) == "".join(pieces)


@pytest.mark.parametrize("letter", ["a", "😀", "\x01"])
def test_overlong_text_says_that_it_was_cut(letter):
    stored = cell_text(letter * 40_000)
    assert len(stored.encode("utf-16-le")) <= 2 * 32_767 and stored.endswith("too long for a cell]")


@pytest.mark.parametrize("alpha", [0.05, 0.01, 0.001])
def test_a_shown_p_value_stays_on_its_side_of_alpha(alpha):
    for p in alpha * (1 + np.array([-1e-3, -1e-9, 0, 1e-9, 1e-6, 1e-3])):
        decimals = len(number_format(p, "p", alpha)) - len("0.")
        assert (round(p, decimals) <= alpha) == (p <= alpha)


def test_never_over_the_input(tmp_path):
    path = tmp_path / "loans.xlsx"
    pd.DataFrame({"obs": [0.1, 0.5, 0.7], "pred": 0.4}).to_excel(path, index=False)
    before = path.read_bytes()
    for result in (pn.backtest(path, "lgd", method="normal"), pn.ecb_tables(path, "lgd")):
        with pytest.raises(pn.InputError, match="it is the input file"):
            result.to_excel(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]
