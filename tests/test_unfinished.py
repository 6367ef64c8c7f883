"""Rows are chosen by their age, and no proof rests on outcomes that are not finished."""

import ast
import json
import re
import shlex
from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
import unfinished as study
from following import follow, told
from pytest import approx

import prudence_nb as pn
from prudence_nb.engine.cli._command import main

END = pd.Timestamp("2024-12-31")
AGED = {"start": "date", "as_of": "2024-12-31"}
WORKOUTS = AGED | {"horizon": 60, "open_workouts": {"status": "open"}}


def run(data, kind="pd", **options):
    return pn.backtest(data, kind, **{"method": "normal"} | options)


def figures(result):
    return result.summary.loc[0, ["n", "observed_equal"]].tolist()


def advised(message, option):
    """The value that a message proposes for an option."""
    return ast.literal_eval(re.search(rf"\b{option}=(.*?) \(--", message)[1])


@pytest.fixture
def csv(tmp_path):
    def save(table):
        table.to_csv(path := tmp_path / "extract.csv", index=False)
        return path

    return save


def loans(ratio=1.0):
    return study.loans(np.random.default_rng(1), study.Extract("pd", "", ratio=ratio), 3000)


def workouts(ratio=1.0):
    return study.workouts(np.random.default_rng(1), study.Extract("lgd", "", 1.0, ratio=ratio))


def old_enough(table, months):
    return table[table["date"] + pd.DateOffset(months=months) <= END + pd.Timedelta(days=1)]


# The rule


SPELLINGS = {
    "dates": lambda days: days,
    "German": lambda days: days.dt.strftime("%d.%m.%Y"),
    "American": lambda days: days.dt.strftime("%m/%d/%y"),
    "SAS": lambda days: days.dt.strftime("%d%b%Y:13:45:00"),
    "digits": lambda days: days.dt.strftime("%Y%m%d").fillna("00000000"),
    "floats": lambda days: days.dt.strftime("%Y%m%d").astype(float),
    "never": lambda days: days.dt.strftime("%Y-%m-%d").fillna("9999-12-31"),
    "NULL": lambda days: days.dt.strftime("%Y-%m-%d").fillna("NULL"),
    "Excel": lambda days: (days - pd.Timestamp("1899-12-30")).dt.days,
    "Stata": lambda days: (days - pd.Timestamp("1960-01-01")).dt.days,
}


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_default_dates_in_any_spelling_lead_from_the_message_to_the_truth(csv, spell):
    table = loans()
    path = csv(table[["pred"]].assign(date=spell(table["date"]), obs=spell(table["default"])))
    with pytest.raises(pn.InputError, match="holds dates") as error:
        run(path)
    assert "drop" not in str(error.value)
    dates = {SPELLINGS["Excel"]: "excel", SPELLINGS["Stata"]: "sas"}.get(spell)
    result = run(path, observed_as=advised(str(error.value), "observed_as"), dates=dates, **AGED)
    truth = old_enough(table, 12)
    assert figures(result) == approx([len(truth), truth["obs"].mean()]) and not result.doubts
    assert result.record["rows"]["too_young"] == len(table) - len(truth)


@pytest.mark.parametrize(
    "as_of",
    ["31.12.2024", date(2024, 12, 31), datetime(2024, 12, 31, 18), END, END.to_datetime64()],
)
def test_as_of_may_be_any_kind_of_day_and_the_command_repeats_the_run(
    csv, as_of, capsys, monkeypatch
):
    path = csv(workouts())
    result = run(path, "lgd", **WORKOUTS | {"as_of": as_of}, where={"w": "0.5.."})
    monkeypatch.chdir(path.parent)
    assert main([*shlex.split(result.record["command"])[1:], "--json"]) == 0
    truth = old_enough(workouts(), 60).query("w >= 0.5")
    assert (
        json.loads(capsys.readouterr().out)["summary"][0]["n"] == figures(result)[0] == len(truth)
    )


def test_the_ages_add_up_in_every_output(tmp_path):
    table = workouts()
    result = run(table, "lgd", **WORKOUTS | {"horizon": 24}, period="date", by="pred")
    tested, ages = old_enough(table, 24), pd.DataFrame(json.loads(result.to_json())["ages"])
    by_year = tested.groupby(tested["date"].dt.year.astype(str))
    ages = ages.set_index("period")
    assert (ages["n"] + ages["too_young"]).tolist() == table.groupby(
        table["date"].dt.year
    ).size().tolist()
    for year, rows in by_year:
        closed = rows[rows["status"] == "closed"]
        expected = [len(rows) - len(closed), rows["obs"].mean(), closed["obs"].mean()]
        shown = ages.loc[year, ["open", "observed_mean", "closed_mean"]].astype(float).tolist()
        assert shown == approx(expected, nan_ok=True)
    assert f"Still open: {ages['open'].sum()} of these {len(tested):,}" in " ".join(
        str(result).split()
    )
    result.to_html(tmp_path / "r.html"), result.to_excel(tmp_path / "r.xlsx")
    assert "Without the open ones" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert openpyxl.load_workbook(tmp_path / "r.xlsx")["Ages"].max_row == len(ages) + 1


def test_a_young_row_needs_no_outcome_and_an_old_one_needs_a_start():
    table = pd.DataFrame({"date": ["2022", "2023", "2024"], "n": 500, "obs": [9, 11, None]})
    result = run(table.assign(pred=0.02), counts="n", **AGED | {"as_of": "2024-12-30"})
    assert figures(result) == approx([1000, 0.02]) and "first day" in " ".join(result.caveats)
    assert json.loads(result.to_json())["ages"][-1]["too_young"] == 500
    with pytest.raises(pn.InputError, match="'date' has missing values"):
        run(table.assign(pred=0.02, obs=9, date=["2022", None, "2023"]), counts="n", **AGED)


def test_a_default_that_only_a_young_snapshot_shows_is_not_lost():
    days = np.tile(["2024-01-01", "2024-07-01"], 100)
    table = pd.DataFrame({"id": np.arange(200) // 2, "date": days, "obs": 0, "pred": 0.1})
    table.loc[1:20:2, "obs"] = 1
    for how in ("first", "merge"):
        assert "repeats" in run(table, id="id", repeats=how, horizon=12, **AGED).doubts


def test_a_default_before_the_start_is_a_doubt_whose_remedy_takes_just_those_rows():
    days = ["2022-05-13"] * 3 + ["2023-06-14"] * 5 + [None] * 92
    table, dated = (
        pd.DataFrame({"date": "2023-01-01", "obs": days, "pred": 0.2}),
        AGED | {"observed_as": "date"},
    )
    dated["accept"] = "unfinished"  # all five defaults are on one day
    exclude = advised(run(table, **dated).doubts["defaulted"], "exclude")
    result = run(table, exclude=exclude, **dated)
    assert figures(result) == approx([97, 5 / 97]) and result.conclusion == "prudent"
    assert pn.ecb_tables(table, "pd", **dated)["backtest"].loc["(all)", "n"] == 97


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        ("pd", AGED | {"as_of": "2024-02-30"}, "as_of must be a day"),
        ("pd", AGED | {"as_of": "01/02/2024"}, "as_of must be a day"),
        ("pd", AGED | {"as_of": 2024}, "as_of must be a day"),
        ("pd", AGED | {"as_of": date.today() + timedelta(2)}, "in the future"),
        ("pd", AGED | {"as_of": "2019-06-30"}, "No row has had its 12 months"),
        ("pd", {"as_of": "2024-12-31"}, "also give start"),
        ("pd", {"start": "date", "observed_as": "date"}, "also give as_of"),
        ("pd", AGED | {"start": "pred"}, "no date"),
        ("pd", AGED | {"horizon": 365}, "whole number of months"),
        ("pd", AGED | {"horizon": 0.5}, "whole number of months"),
        ("pd", WORKOUTS, "is for LGD"),
        ("lgd", AGED, "also give horizon"),
        ("lgd", {"open_workouts": {"status": "open"}}, "start.*as_of.*horizon"),
        ("lgd", WORKOUTS | {"open_workouts": {"status": "opne"}}, "no row has that"),
        ("lgd", WORKOUTS | {"observed_as": "date"}, "is for PD"),
        ("lgd", {"where": {"date": "2023..2020"}}, "no row has that"),
        ("lgd", {"where": {"date": "soon.."}}, "needs numbers or dates"),
    ],
)
def test_options_that_cannot_be_meant_are_refused(kind, options, words):
    with pytest.raises(pn.InputError, match=words):
        run(loans() if kind == "pd" else workouts(), kind, **options)


@pytest.mark.parametrize(
    ("cell", "words"),
    [("2023-02-30", "no date"), ("1900-01-01", "na_values")],
)
def test_an_impossible_default_date_is_refused_with_its_line(csv, cell, words):
    table = pd.DataFrame({"date": "2023-01-01", "obs": ["2023-05-05", cell, None], "pred": 0.2})
    with pytest.raises(pn.InputError, match=f"(?s)(?=.*line 3).*{words}"):
        run(csv(table), observed_as="date", **AGED)


def test_a_date_that_stands_for_no_default_leads_to_na_values(csv):
    path = csv(loans().fillna({"default": pd.Timestamp("1970-01-01")}))
    options = AGED | {"observed": "default", "observed_as": "date"}
    with pytest.raises(pn.InputError) as error:
        run(path, **options)
    result = run(path, na_values=advised(str(error.value), "na_values"), **options)
    assert figures(result)[1] == approx(old_enough(loans(), 12)["obs"].mean())


def test_those_who_stay_in_a_panel_after_their_default_can_be_left_out(csv):
    defaults = ["2021-06-13"] * 10 + ["2022-12-14"] * 10 + [None] * 80
    table = pd.DataFrame(
        {"date": np.repeat(["2021-01-01", "2022-01-01"], 100), "obs": defaults * 2}
    )
    path, options = csv(table.assign(pred=0.1)), AGED | {"observed_as": "date"}
    result = run(
        path, exclude=advised(run(path, **options).doubts["defaulted"], "exclude"), **options
    )
    assert figures(result) == approx([190, 20 / 190]) and not result.doubts


def test_a_range_passes_over_the_label_of_a_total(csv):
    table = pd.DataFrame(
        {"year": [2021, 2022, 2023, "Total"], "n": [90, 80, 70, 240], "obs": [1, 2, 3, 6]}
    )
    result = run(
        csv(table.assign(pred=0.02)), counts="n", exclude={"year": "..2021"}, totals="drop"
    )
    assert figures(result) == approx([150, 5 / 150])


# Noticing it unasked


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_spare_dates_under_any_names_raise_the_doubt_and_change_no_number(csv, spell):
    table = loans()
    path = csv(table[["obs", "pred"]].assign(x1=spell(table["date"])))
    result, silent = run(path), run(table[["obs", "pred"]])
    assert "'x1'" in result.doubts["unfinished"] and silent.conclusion == "prudent"
    assert result.pvalues.equals(silent.pvalues)


@pytest.mark.parametrize(
    ("column", "labels", "options"),
    [
        ("status", ("open", "closed"), {"where": {"status": "closed"}}),
        ("Zustand", ("offen", "abgeschlossen"), {"exclude": {"Zustand": "offen"}}),
        ("status", ("O", "C"), {"where": {"status": "C"}}),
        ("v7", (1, 0), {"where": {"v7": 0}}),
        ("v7", ("w toku", "zakończony"), {"where": {"v7": "zakończony"}}),
        ("end_date", (None, "2024-11-30"), {"exclude": {"end_date": None}}),
    ],
)
def test_a_filter_for_closed_workouts_is_doubted_unless_it_takes_only_young_rows(
    csv, column, labels, options
):
    table, truth = workouts(), old_enough(workouts(), 60)
    table[column] = table.pop("status").map(dict(zip(("open", "closed"), labels, strict=True)))
    path = csv(table)
    for time in ({}, AGED | {"horizon": 24}):
        assert "unfinished" in run(path, "lgd", **options, **time).doubts
    result = run(path, "lgd", **options | AGED, horizon=60)
    assert figures(result) == approx([len(truth), truth["final"].mean()]) and not result.doubts
    assert not pn.ecb_tables(path, "lgd", **options).doubts


def test_the_advice_on_workouts_leads_to_the_final_losses(csv):
    path, truth = csv(workouts()), old_enough(workouts(), 60)
    result, _ = follow(path, "lgd", WORKOUTS)
    assert figures(result) == approx([len(truth), truth["final"].mean()])


def test_other_filters_raise_no_doubt():
    table = old_enough(workouts(0.7), 60).assign(
        product=lambda t: np.where(t["w"] > 1, "closed-end", "open-end")
    )
    for options in ({"where": {"product": "closed-end"}}, {"exclude": {"date": "2015..2016"}}):
        assert run(table, "lgd", **options, **AGED, horizon=60).conclusion == "prudent"


@pytest.mark.parametrize(
    ("column", "labels"),
    [
        ("collateral", ["Secured", "Unsecured"]),
        ("year_end", ["2019-12-31", "2018-12-31"]),
        ("open_date", ["2009-05-17", "2010-05-17"]),
        ("marital_status", ["M", "S"]),
        ("workout_unit", ["North", "South"]),
        ("disclosure_class", ["A", "B"]),
    ],
)
def test_columns_that_only_sound_like_workouts_raise_no_doubt(column, labels):
    table = old_enough(workouts(0.7), 60)
    table = table.assign(**{column: np.resize(labels, len(table))})
    assert run(table, "lgd", where={column: labels[0]}, **AGED, horizon=60).conclusion == "prudent"


def test_segments_by_status_and_unnamed_write_offs_are_doubted():
    assert "out of by" in run(workouts(), "lgd", by="status", **WORKOUTS).doubts["unfinished"]
    unnamed = run(workouts(), "lgd", observed="written_off", horizon=24, **AGED)
    assert "open_workouts" in unnamed.doubts["unfinished"]


def test_spare_columns_of_other_dates_do_no_harm():
    table = old_enough(loans(0.5), 12)
    paid = (table["default"] - pd.Timedelta(days=90)).fillna(END)
    table = table.assign(last_payment=paid, arrow=table["date"].astype("date32[pyarrow]"))
    assert run(table, **AGED).conclusion == "prudent"


def test_years_as_starts_lead_to_the_days(csv):
    path, truth = csv(loans().assign(year=lambda t: t["date"].dt.year)), old_enough(loans(), 12)
    result, _ = follow(path, know={"start": "date"}, start="year", as_of="2024-12-31")
    assert figures(result) == approx([len(truth), truth["obs"].mean()])


# Proofs that must survive


@pytest.mark.parametrize(
    ("start", "default", "horizon"),
    [("%Y", "%F", 12), ("%Y%m", "%Y%m", 12), ("%F", "%Y-%m", 12), ("%F", "%F", 1)],
)
def test_vague_dates_or_a_short_horizon_prove_no_right_pd(start, default, horizon):
    rated = pd.Series(pd.Timestamp("2020-12-15"), range(36_500 * 2))
    defaulted = (rated + pd.to_timedelta(rated.index % 365, "D")).where(rated.index < 7300)
    table = pd.DataFrame({"date": rated.dt.strftime(start), "obs": defaulted.dt.strftime(default)})
    result = run(
        table.assign(pred=0.1), observed_as="date", horizon=horizon, accept="units", **AGED
    )
    sign = "--start" if horizon == 12 else "--horizon"
    assert result.verdict == "prudent" and sign in result.doubts["unfinished"]


def test_a_filter_that_takes_defaults_by_their_date_proves_nothing():
    result = run(old_enough(loans(), 12), exclude={"default": [2021, 2022, 2023]}, **AGED)
    assert "put back" in result.doubts["unfinished"]


def test_lower_predictions_in_rows_that_are_too_young_are_seen():
    table = workouts(0.7)
    assert run(table, "lgd", **WORKOUTS).conclusion == "prudent"
    table.loc[table["date"] > "2022", "pred"] *= 0.5
    assert "newest rows" in run(table, "lgd", **WORKOUTS).doubts["recalibrated"]


@pytest.mark.parametrize(
    ("unknown", "options"),
    [
        (None, {"missing": "drop"}),
        (None, {"exclude": {"obs": None}}),
        (None, {"exclude": {"why": "sold"}}),
        ("U", {"exclude": {"obs": "U"}}),
        ("Sold", {"exclude": {"obs": "Sold"}, "default_values": "1"}),
    ],
)
def test_a_proof_must_survive_the_borrowers_who_left(csv, unknown, options):
    def conclusion(left):
        flags = ["1"] * 20 + ["0"] * 1980 + [unknown] * left
        table = pd.DataFrame({"obs": flags, "pred": 0.02, "why": ["held"] * 2000 + ["sold"] * left})
        return run(csv(table), **options)

    assert conclusion(2).conclusion == "prudent"  # 22 defaults where 40 are expected
    assert "unfinished" in conclusion(15).doubts


@pytest.mark.parametrize("kind", ["lgd", "ccf", "ead"])
def test_a_proof_of_a_segment_must_survive_its_empty_outcomes(kind):
    table = pd.DataFrame({"obs": np.tile([0.05, 0.1, 0.15, 0.9], 200), "pred": 0.45, "pool": "A"})
    table.loc[600:, "pool"], table.loc[740:, "obs"] = "B", np.nan
    result = run(table, kind, by="pool", missing="drop")
    assert "for segment B fails" in result.doubts["unfinished"]
    accepted = run(table, kind, by="pool", missing="drop", accept="unfinished")
    assert (
        accepted.conclusion == "prudent" and "segment B" in accepted.record["settled"]["unfinished"]
    )


def test_write_offs_to_date_prove_nothing():
    options = WORKOUTS | {"horizon": 24, "observed": "written_off"}
    assert "write-offs" in run(workouts(), "lgd", **options).doubts["unfinished"]


@pytest.mark.parametrize("how", [None, "amount", "recovery"])
def test_an_open_workout_with_no_outcome_is_a_total_loss_in_any_unit(how):
    table = study.emptied(workouts())
    truth = old_enough(table, 24)["obs"].fillna(1)
    table["obs"] = {
        None: table["obs"],
        "amount": table["obs"] * table["w"],
        "recovery": 1 - table["obs"],
    }[how]
    result = run(table, "lgd", weights="w", observed_as=how, **WORKOUTS | {"horizon": 24})
    assert figures(result) == approx([len(truth), truth.mean()])


def test_the_remedies_for_negatives_and_old_predictions_lead_to_the_truth(csv):
    path = csv(pd.DataFrame({"obs": np.tile([-0.6, 0.3, 1.5], 200), "pred": 0.45}))
    clip = advised(run(path, "ccf", clip=(None, 1)).doubts["negatives"], "clip")
    assert figures(run(path, "ccf", clip=clip)) == approx([600, 1.3 / 3])

    days = [f"01.01.{year}" for year in range(2015, 2025)]
    table = pd.DataFrame({"day": days, "n": 20_000, "obs": [240, 250] * 5, "pool": "A"})
    path, options = (
        csv(table.assign(pred=[0.024] * 8 + [0.01] * 2)),
        {"counts": "n", "period": "day", "persistence": 0.3},
    )
    where = advised(run(path, where={"pool": "A"}, **options).doubts["recalibrated"], "where")
    result = run(path, where=where, **options)
    assert "pool" in where and figures(result) == approx([40_000, 0.01225])
    assert result.conclusion == "warning"


# Real data


def test_bondoras_own_pds_are_too_low(reference, capsys):
    flags = "--kind pd --observed default_date --observed-as date --predicted pd --start loan_date"
    flags += " --as-of 2019-02-09 --id borrower --json --repeats"
    for repeats in ("merge", "keep"):
        assert main(["backtest", str(reference / "bondora.csv"), *flags.split(), repeats]) == 0
        found = json.loads(capsys.readouterr().out)
        assert found["conclusion"] == "aggressive"
    means = [found["summary"][0][key] for key in ("n", "observed_equal", "predicted_equal")]
    assert means == approx([587, 0.373, 0.299], abs=5e-4)


@pytest.mark.parametrize("words", [["resolved"], ["Cured", "Written off"]])
def test_a_file_from_which_the_open_workouts_were_removed_is_doubted(csv, words):
    closed = workouts().query("status == 'closed'")
    path = csv(closed.assign(status=np.resize(words, len(closed))))
    assert "unfinished" in run(path, "lgd").doubts
    assert not run(path, "lgd", **AGED, horizon=60).doubts


@pytest.mark.parametrize(("kind", "years"), [("pd", 1), ("lgd", 4), ("el", 1)])
def test_a_horizon_in_years_is_doubted(kind, years):
    table = pd.DataFrame({"obs": np.resize([0, 0, 0, 0.9], 80), "pred": 0.6, "date": "2015-06-30"})
    table["obs"] = table["obs"].round() if kind == "pd" else table["obs"]
    months = advised(run(table, kind, **AGED, horizon=years).doubts["unfinished"], "horizon")
    assert months == 12 * years and not run(table, kind, **AGED, horizon=months).doubts


@pytest.mark.parametrize(("typed", "band"), [(">=3", "3.."), ("< 3", "..3")])
def test_a_comparison_is_answered_with_its_range(typed, band):
    table = pd.DataFrame({"obs": [0.1, 0.2, 0.3], "pred": 0.5, "size": [1, 3, 5]})
    with pytest.raises(pn.InputError, match=re.escape(repr(band))):
        run(table, "lgd", where={"size": typed})


@pytest.mark.parametrize("stray", ["2042-03-01", "unknown", None])
def test_a_stray_cell_hides_no_young_rows(csv, stray):
    table = loans()[["obs", "pred", "date"]].astype({"date": str})
    table.loc[:2, "date"] = stray
    assert "unfinished" in run(csv(table)).doubts


def test_the_question_on_time_leads_to_the_finished_rows(csv):
    for kind, table, months in [("pd", loans(), 12), ("lgd", study.closed(workouts()), 60)]:
        path, truth = csv(table[["obs", "pred", "date"]]), old_enough(table, months)
        result, said = follow(path, kind, AGED | {"horizon": months})
        assert figures(result) == approx([len(truth), truth["obs"].mean()]) and said


def test_a_proof_that_needs_no_young_rows_needs_no_as_of():
    assert run(loans(0.3)).conclusion == "prudent"


def test_a_forgotten_word_for_open_leads_to_the_whole_list(csv):
    table = study.workouts(np.random.default_rng(1), study.Extract("lgd", ""))
    late = (table["status"] == "open") & (table["date"] < "2023-06-30")
    table.loc[late, ["status", "obs"]] = "in court", 0
    path, options = csv(table), WORKOUTS | {"horizon": 24}
    assert "in court" in run(path, "lgd", **options).doubts["status-words"]
    with pytest.raises(pn.InputError, match="in court"):
        run(path, "lgd", **options, other_values="closed")
    options["open_workouts"] = {"status": ["open", "in court"]}
    result = run(path, "lgd", **options, other_values="closed")
    assert "write-offs" in result.doubts["unfinished"]


def test_default_dates_show_an_as_of_that_is_too_late():
    options = AGED | {"observed": "default", "observed_as": "date"}
    assert "as_of" in run(loans(), **options | {"as_of": "2025-09-30"}).doubts["unfinished"]


def test_a_new_model_or_a_growing_product_is_no_status():
    table = workouts(0.7).drop(columns="status").assign(obs=lambda t: t["final"])
    youth = table["date"].rank(pct=True)
    growing = np.random.default_rng(1).random(len(table)) < youth**3
    for x in (growing, youth > 0.8):
        assert not run(table.assign(x=x), "lgd", where={"x": False}, **AGED, horizon=24).doubts


def test_the_ecb_tables_say_how_many_rows_were_too_young():
    closed = workouts().query("status == 'closed'")
    note = pn.ecb_tables(closed, "lgd", horizon=60, **AGED).notes[0]
    assert f"{len(closed) - len(old_enough(closed, 60))} rows" in note and "not the ECB's" in note


def test_a_default_date_in_the_first_row_is_no_label_to_fill_down():
    days = [None] * 100
    days[::10] = [f"2023-{month:02}-14" for month in range(2, 12)]
    table = pd.DataFrame({"date": "2023-03-01", "obs": days, "pred": 0.1})
    result = run(table, observed_as="date", exclude={"obs": "..date"}, **AGED)
    assert figures(result) == approx([99, 9 / 99]) and not result.doubts


@pytest.mark.parametrize(
    ("column", "unclear", "clear"),
    [("w", "100.000..", "100000.."), ("w", "100,000..", "100000.."), ("pred", "5%..", "5..")],
)
def test_the_end_of_a_range_has_one_meaning(tmp_path, column, unclear, clear):
    path = tmp_path / "loans.csv"
    path.write_text("obs;pred;w\n" + "0;2,5;82.734,03\n1;6,5;332.751,45\n0;7,5;100.000,00\n" * 5)
    with pytest.raises(pn.InputError, match="the end"):
        run(path, percent="pred", where={column: unclear})
    assert figures(run(path, percent="pred", where={column: clear})) == approx([10, 0.5])


def test_the_result_gives_the_cut_off_and_questions_an_as_of_before_the_last_start():
    table = pd.DataFrame({"date": pd.date_range("2023-06-01", "2024-06-30"), "obs": 0, "pred": 0.1})
    right, stale = (run(table, start="date", as_of=day) for day in ("2024-06-30", "2024-06-10"))
    assert "started on 2023-07-01" in told(right) and "after as_of" not in told(right)
    assert "19 rows started after as_of, the latest on 2024-06-30" in told(stale)


def test_expected_losses_must_be_finished_too():
    table = loans().assign(obs=lambda t: 400 * t["obs"], pred=lambda t: 400 * t["pred"])
    assert "unfinished" in run(table, "el").doubts
    result, truth = run(table, "el", **AGED), old_enough(table, 12)
    assert figures(result) == approx([len(truth), truth["obs"].mean()]) and not result.doubts


@pytest.mark.parametrize(("as_of", "last"), [("2024-12-31", "2020"), ("2024-12-29", "2019")])
def test_a_year_of_default_is_old_enough_only_when_its_last_day_is(as_of, last):
    table = pd.DataFrame({"year": range(2010, 2025), "obs": np.linspace(0.2, 0.3, 15), "n": 80})
    options = {"counts": "n", "period": "year", "as_of": as_of, "horizon": 48}
    result = pn.backtest(table, "lgd", predicted=0.4, **options)
    assert result.loans["period"].max() == last and "after as_of" not in str(result.caveats)
