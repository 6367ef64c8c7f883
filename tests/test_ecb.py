"""The ECB tables against SciPy, hand counts and the reference data."""

import pickle
import shlex
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import prudence_nb as pn
from prudence_nb.engine.cli._command import main

EDGES = [5, *range(10, 101, 10)]


def frame(obs, pred, **more):
    return pd.DataFrame({"obs": obs, "pred": pred, **more})


def said(tables, words):
    return any(words in note for note in tables.notes)


def spellings(percent):
    """One rate, as it might have been typed, computed or stored."""
    single, rest = np.float32(percent / 100), (100 - percent) / 100
    sums = [sum([0.01] * percent), sum([0.05] * (percent // 5)), 1 - rest, percent * 0.01]
    singles = [single, np.float32(1) - np.float32(rest), np.float32(percent) * np.float32(0.01)]
    return np.array([percent / 100, *sums, *singles], dtype=float)


def check_t_row(row, obs, pred):
    paired = stats.ttest_rel(obs, pred, alternative="greater")
    expected = [len(obs), pred.mean(), obs.mean(), paired[0], np.var(obs - pred, ddof=1), paired[1]]
    columns = ["n", "estimated", "realised", "t", "s2", "p_aggressive"]
    assert_allclose(row[columns], expected, rtol=1e-9)


@pytest.fixture
def loans():
    rng = np.random.default_rng(1)
    pool = rng.integers(4, size=400)
    obs, pred = rng.normal(0.5, 0.4, 400), np.array([0.6, 0.15, 0.45, 0.3])[pool]
    return frame(obs, pred, pool=[f"P{k}" for k in pool], amount=rng.uniform(1, 9, 400))


@pytest.mark.parametrize(("position", "percent"), list(enumerate(EDGES, 1)))
def test_an_edge_opens_its_segment(position, percent):
    values = np.append(spellings(percent), percent / 100 - 1e-7)
    tables = pn.ecb_tables(frame(values, values), "lgd")
    expected = np.zeros((12, 12), dtype=int)
    expected[position, position], expected[position - 1, position - 1] = len(values) - 1, 1
    assert (tables["contingency"].to_numpy() == expected).all()
    assert tables["backtest"]["n"].tolist()[1:] == expected.sum(axis=1).tolist()


@pytest.mark.parametrize("percent", EDGES)
def test_a_grades_estimate_closes_its_class(percent):
    obs = np.append(spellings(percent), percent / 100 + 2e-7)
    for estimate in spellings(percent)[[0, 1, 3, 5]]:
        tables = pn.ecb_tables(frame(obs, estimate, g="A"), "lgd", by="g")
        assert tables["contingency"].to_numpy().tolist() == [[len(obs) - 1, 1]]


def test_thirty_per_cent_in_every_form(tmp_path):
    (tmp_path / "a.csv").write_text("obs;pred\n70,0 %;30%\n70%;30,0 %\n")
    forms = [
        (tmp_path / "a.csv", None),
        (frame([70, 70], 30), True),
        (frame([0.7, 0.7], 0.3).astype("float32"), None),
        (frame([Decimal("0.7")] * 2, Decimal("0.3")), None),
    ]
    for data, percent in forms:
        counts = pn.ecb_tables(data, "lgd", percent=percent)["contingency"]
        assert counts.loc["[30%, 40%)", "[70%, 80%)"] == 2


@pytest.mark.parametrize("kind", ["lgd", "ccf"])
def test_grades_against_scipy_and_pandas(loans, kind):
    tables = pn.ecb_tables(loans, kind, by="pool")
    assert list(tables["backtest"].index) == ["(all)", "P1", "P3", "P2", "P0"]
    for name, part in [("(all)", loans), *loans.groupby("pool")]:
        check_t_row(tables["backtest"].loc[name], part["obs"], part["pred"])
    classes = pd.cut(loans["obs"], [-np.inf, 0.15, 0.3, 0.45, 0.6, np.inf])
    expected = pd.crosstab(loans["pool"], classes).loc[["P1", "P3", "P2", "P0"]]
    assert (tables["contingency"].to_numpy() == expected.to_numpy()).all()


def test_empty_single_and_constant_segments():
    tables = pn.ecb_tables(frame([-0.1, 0.5, 0.6, 0.7], [-0.02, 0.3, 0.31, 0.32]), "lgd")
    table = tables["backtest"]
    assert table["n"].tolist() == [4, 1, 0, 0, 0, 3, 0, 0, 0, 0, 0, 0, 0]
    assert table.loc["[0%, 5%)", ["t", "s2", "p_aggressive"]].isna().all()
    assert table.loc["[0%, 5%)", "realised"] == -0.1 and tables["contingency"].iloc[0, 0] == 1
    assert said(tables, "negative realised LGD") and said(tables, "negative estimated LGD")
    constant = pn.ecb_tables(frame([0.3, 0.4, 0.8], [0.1, 0.2, 0.6]), "lgd")
    row = constant["backtest"].loc["(all)"]
    assert row["s2"] == 0 and row[["t", "p_aggressive"]].isna().all()
    assert said(constant, "undefined")


@pytest.mark.parametrize(
    ("grades", "forced", "shape"),
    [(20, False, (21, 21)), (21, False, (12, 12)), (3, True, (12, 12))],
)
def test_twenty_grades_is_the_limit(grades, forced, shape):
    data = frame(0.5, np.linspace(0.1, 0.9, grades + 1), g=[*map(str, range(grades)), None])
    tables = pn.ecb_tables(data, "lgd", by="g", segments=forced)
    assert tables["contingency"].shape == shape
    assert tables["contingency"].sum().sum() == grades + 1
    assert max(map(len, str(tables).splitlines())) <= 100


def test_tied_and_varying_grades_are_noted():
    data = frame([0.1, 0.3, 0.35, 0.5], [0.1 + 0.2, 0.3, 0.3, 0.5], g=list("ABCC"))
    tables = pn.ecb_tables(data, "lgd", by="g")
    assert tables["contingency"].to_numpy().tolist() == [[1, 0, 0, 0], [1, 0, 0, 0], [0, 0, 1, 1]]
    assert said(tables, "B: The grade before") and said(tables, "vary within C")


def test_estimate_without_downturn():
    data = frame([20, 50], [40, 60], plain=[30, 40])
    table = pn.ecb_tables(data, "lgd", without_downturn="plain", percent=True)["backtest"]
    assert_allclose(table["without_downturn"].dropna(), [0.35])
    with pytest.raises(pn.InputError, match="'plain' looks like percentages"):
        pn.ecb_tables(data, "lgd", without_downturn="plain", percent=["obs", "pred"])
    swapped = pn.ecb_tables(data, "lgd", "obs", "plain", without_downturn="pred", percent=True)
    assert said(swapped, "swapped")


def test_pd_rows_and_counts_agree_with_the_beta_distribution():
    grades = frame(
        [0, 3, 2, 0], [0.0003, 0.02, 0.04, 0.5], n=[6, 100, 50, 0], g=list("ABBC"), e=7.0
    )
    tables = pn.ecb_tables(grades, "pd", by="g", counts="n", exposure="e")
    table = tables["backtest"]
    n, d, mean = np.array([156, 6, 150]), np.array([5, 0, 5]), [4.0018 / 156, 0.0003, 4 / 150]
    expected = [mean, n, d, stats.beta.cdf(mean, d + 0.5, n - d + 0.5), [28, 7, 14]]
    assert_allclose(table[:3].T, expected, rtol=1e-10)
    assert table.loc["C", "n"] == 0 and np.isnan(table.loc["C", "p_aggressive"])
    assert said(tables, "A: With no defaults")
    each = grades.loc[grades.index.repeat(grades["n"])]
    each = each.assign(obs=(each.groupby(level=0).cumcount() < each["obs"]).to_numpy())
    by_row = pn.ecb_tables(each, "pd", by="g")["backtest"]
    assert_frame_equal(by_row.drop(columns="exposure"), table[:3].drop(columns="exposure"))


def test_floor_outliers_and_gaps_by_hand():
    data = frame(
        [np.inf, np.nan, -0.5, 0, 0.4, 1.2, 0.9, np.nan],
        0.3,
        out=[1, 1, 0, 0, 0, 0, np.nan, 0],
        undrawn=[0, 0, 1, 2, 3, 4, 5, 6],
        g=list("XXAAAAAA"),
    )
    options = dict(by="g", floor=0, outliers="out", undrawn="undrawn")
    tables = pn.ecb_tables(data, "ccf", missing="drop", **options)
    assert_allclose(tables["treatment"].loc["(all)"], [0, 1, 1 / 4, 2 / 4, 2, 2 / 8])
    assert tables.record["rows"] == dict(read=8, outliers=2, dropped=2, used=4, clipped=0)
    assert tables["backtest"]["n"].to_dict() == {"(all)": 4, "A": 4, "X": 0}
    check_t_row(tables["backtest"].loc["A"], np.array([0, 0, 0.4, 1.2]), np.full(4, 0.3))
    quantiles = [0, 0, 0, 0, 0.2, 0.6, 0.96, 1.08, 1.2]
    assert_allclose(tables["distribution"].loc["(all)"], [*quantiles, 0.6])


@pytest.mark.parametrize("length", [3, 4, 5])
def test_a_rate_that_sas_cut_short_falls_where_it_was_meant(length):
    rates = np.array(EDGES) / 100
    cut = (rates.view(np.int64) & -(256 ** (8 - length))).view(float)
    assert (cut < rates).sum() == 9  # all but 50% and 100%
    for data in (frame(cut, rates), frame(rates, cut), frame(cut.round(10), cut.round(10))):
        assert np.diag(pn.ecb_tables(data, "lgd")["contingency"]).tolist() == [0] + [1] * 11
        by_grade = pn.ecb_tables(data.assign(g=EDGES), "lgd", by="g")["contingency"]
        assert np.diag(by_grade).tolist() == [1] * 11


def test_borrowers_already_in_default_are_left_out():
    grades = frame([9, 30, 0], [0.004, 0.02, 1], n=[1500, 900, 40], g=["1", "2", "D"])
    tables = pn.ecb_tables(grades, "pd", by="g", counts="n")
    whole = tables["backtest"].loc["(all)"]
    assert (whole["n"], whole["defaults"]) == (2400, 39) and not tables.doubts
    assert_allclose(whole["p_aggressive"], stats.beta.cdf(24 / 2400, 39.5, 2361.5))
    assert said(tables, "already in default") and tables.record["rows"]["defaulted"] == 1


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_a_gap_in_a_side_column_affects_its_own_figure_alone(missing):
    data = frame([0.2, 0.9, 0.8, 0.1], [0.3, 0.4, 0.5, 0.3], side=[0.1, np.nan, np.nan, 0.3])
    lgd = pn.ecb_tables(data, "lgd", without_downturn="side", missing=missing)
    ccf = pn.ecb_tables(data, "ccf", undrawn="side", missing=missing)
    for tables in (lgd, ccf):
        check_t_row(tables["backtest"].loc["(all)"], data.obs, data.pred)
        assert said(tables, "'side' is empty in 2 rows")
    assert_allclose(lgd["backtest"].loc["(all)", "without_downturn"], 0.2)
    assert_allclose(ccf["distribution"].loc["(all)", "weighted_mean"], 0.05 / 0.4)
    flags = pn.ecb_tables(data.assign(obs=[0, 1, 1, 0]), "pd", exposure="side", missing=missing)
    assert_allclose(flags["backtest"].loc["(all)", ["n", "defaults", "exposure"]], [4, 2, 0.4])


def test_the_template_by_hand(tmp_path):
    data = frame([0.1, 0.5, 0.3, 1.2], [0.3, 0.3, 0.3, 0.75], nd=0.25, g=["A", "A", "A", None])
    tables = pn.ecb_tables(data, "lgd", without_downturn="nd")
    table = tables["template"]
    assert list(table.index) == ["(all)", *tables["contingency"].index]
    assert_allclose(
        table.iloc[0, :16], [4, 0.25, 0.4125, 0.525, 0, 0, 1, 0, 1, 0, 1, 0, 0, 0, 0, 1]
    )
    assert_allclose(table.loc["[30%, 40%)"].iloc[-3:], [0.04, 0, 0.5], atol=1e-12)
    assert table.loc["[70%, 80%)"].isna().tolist() == [False, True, *[False] * 14, *[True] * 3]
    tables.to_excel(tmp_path / "ecb.xlsx")
    empty = list(openpyxl.load_workbook(tmp_path / "ecb.xlsx")["Template"].values)[2]
    assert empty == ("[0%, 5%)", 0, *[None] * 18)
    by_grade = pn.ecb_tables(data, "lgd", by="g")
    assert by_grade["template"]["n"].to_dict() == {"(all)": 4, "A": 3}
    assert by_grade["template"].shape[1] == 4 + 2 + 3 and said(by_grade, "no row for a missing")


def test_the_table_can_be_explained_and_its_doubts_lead():
    losses = frame([10, 90, 40, 7], [0.3] * 4, ead=[100, 100, 50, 70], year=[1, 1, 1, 2])
    tables = pn.ecb_tables(losses, "lgd", observed_as="amount", exposure="ead", where={"year": 1})
    check_t_row(tables["backtest"].loc["(all)"], np.array([0.1, 0.9, 0.8]), np.full(3, 0.3))
    with pytest.raises(pn.InputError, match="--exposure"):
        pn.ecb_tables(losses, "lgd", observed_as="amount")
    grades = pd.DataFrame({"obs": [4, 9], "PD (%)": [0.2, 0.7], "n": [1000, 900]})
    doubted = pn.ecb_tables(grades, "pd", predicted="PD (%)", counts="n")
    assert list(doubted.doubts) == ["units"] and str(doubted).startswith("Check input")


def test_errors_name_the_line_below_an_outlier(tmp_path):
    (tmp_path / "a.csv").write_text("obs,pred,out\n9,0.3,1\n0.2,0.3,0\n,0.3,0\n0.1,0.3,0\n")
    with pytest.raises(pn.InputError, match="line 4"):
        pn.ecb_tables(tmp_path / "a.csv", "ccf", outliers="out")


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("el", {}, "kind must be one of"),
        ("ead", {"by": "flag"}, "no place in the ECB's EAD"),
        ("lgd", {"floor": 0}, "it is for CCF"),
        ("pd", {"segments": True}, "it is for LGD and CCF"),
        ("lgd", {"segments": "no"}, "True or False"),
        ("lgd", {"by": ["flag", "ones"]}, "one column"),
        ("lgd", {"observed": "pred"}, "both 'pred'"),
        ("lgd", {"weights": "ones"}, "no option 'weights'"),
        ("ccf", {"floor": 5}, "a fraction"),
        ("ccf", {"floor": np.nan}, "a fraction"),
        ("ccf", {"outliers": "signed"}, "other than 0 or 1"),
        ("ccf", {"outliers": "ones"}, "no rows to test"),
        ("ccf", {"undrawn": "signed"}, "'signed' is negative"),
        ("pd", {"exposure": "signed"}, "'signed' is negative"),
    ],
)
def test_wrong_input_is_refused(kind, options, message):
    data = frame([0, 1], 0.3, flag=[0, 1], ones=1, signed=[5, -5])
    with pytest.raises(pn.InputError, match=message):
        pn.ecb_tables(data, kind, **options)


def test_every_form_of_the_result(loans, tmp_path):
    loans["pool"] = loans["pool"].replace({"P0": "<b>x</b>", "P1": "a\x1bb"})
    tables = pn.ecb_tables(loans, "ccf", by="pool", undrawn="amount", floor=0)
    assert "not the templates themselves" in tables.notes[0]
    assert "<b>x" not in tables._repr_html_() and "\x1b" not in str(tables)
    assert str(pickle.loads(pickle.dumps(tables))) == str(tables)
    assert "<b>x</b>" in str(tables) and max(map(len, str(tables).splitlines())) <= 100
    tables.to_excel(tmp_path / "ecb.xlsx")
    sheets = pd.read_excel(tmp_path / "ecb.xlsx", sheet_name=None, engine="openpyxl")
    assert sheets["Notes"].iloc[0, 0] == tables.notes[0]
    for name, table in tables.items():
        assert_allclose(sheets[name.capitalize()].iloc[:, 1:], table, rtol=1e-15)


def test_the_recorded_command_repeats_the_run(loans, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    loans.assign(out=loans["obs"] > 1.3).to_csv("my lines.csv", index=False)
    options = dict(by="pool", undrawn="amount", floor=-0.1, outliers="out", segments=True)
    tables = pn.ecb_tables("my lines.csv", "ccf", percent=False, **options)
    assert main(shlex.split(tables.record["command"])[1:]) == 0
    assert capsys.readouterr().out.strip() == str(tables)


def test_reference_lgd_ccf_and_ead(reference):
    for file, kind in (("sba_lgd.csv", "lgd"), ("cards_ccf_ead.csv", "ccf")):
        data, names = pd.read_csv(reference / file), (f"realised_{kind}", f"estimated_{kind}")
        table = pn.ecb_tables(reference / file, kind, *names, by="pool")["backtest"]
        for name, part in [("(all)", data), *data.groupby("pool")]:
            check_t_row(table.loc[name], part[names[0]], part[names[1]])
    floored = pn.ecb_tables(data, "ccf", *names, floor=0)
    assert floored["treatment"].loc["(all)", "floored"] == 1354
    drawn, estimated = data["realised_ead"], data["estimated_ead"]
    row = pn.ecb_tables(data, "ead", "realised_ead", "estimated_ead")["backtest"].loc["(all)"]
    t, p = stats.ttest_rel(drawn, estimated, alternative="greater")
    assert_allclose(row, [3135, estimated.sum(), drawn.sum(), t, (drawn - estimated).var(), p])


def test_reference_pd(reference):
    path = reference / "cards_pd.csv"
    table = pn.ecb_tables(path, "pd", "default", "pd", by="grade", exposure="limit")["backtest"]
    for name, part in [("(all)", data := pd.read_csv(path)), *data.groupby("grade")]:
        n, d, mean = len(part), part["default"].sum(), part["pd"].mean()
        p = stats.beta.cdf(mean, d + 0.5, n - d + 0.5)
        assert_allclose(table.loc[name], [mean, n, d, p, part["limit"].sum()])
    for case in pd.read_csv(reference / "published_pvalues.csv").query("test == 'jeffreys'").iloc:
        grade = frame([case["defaults"]], case["pd"], n=case["n"])
        p = pn.ecb_tables(grade, "pd", counts="n")["backtest"].loc["(all)", "p_aggressive"]
        assert p == pytest.approx(case["p_aggressive"], abs=case["abs_tolerance"])
