"""Borrowers who are listed again are noticed, and no column that nobody named moves a figure."""

import json

import numpy as np
import pandas as pd
import pytest
import repeats as study
import time_machine
from following import figures, follow, load, run
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import prudence_nb as pn

FLAGS = np.arange(100) % 10 == 0


def snapshots(name="customer_id", days=("2023-01-31", "2023-07-31")):
    book = pd.DataFrame({name: [f"C{i}" for i in range(100)], "obs": FLAGS * 1, "pred": 0.1})
    return pd.concat([book.assign(snapshot=day) for day in days], ignore_index=True)


@pytest.mark.parametrize("name", ["customer_id", "Kundennummer", "ID", "Loan No.", "id_cliente"])
def test_repeats_lead_to_one_row_for_each_borrower(save, name):
    result, _ = follow(save(snapshots(name)))
    assert figures(result) == approx([100, 0.1, 0.1]) and result.record["rows"]["repeats"] == 100


def test_repeats_can_be_kept_and_are_refused_once_named(save):
    path = save(snapshots())
    for options in (
        {"repeats": "keep"},
        {"accept": "repeats"},
        {"id": "customer_id", "repeats": "keep"},
    ):
        portfolio = load(path, **options)
        assert portfolio.rows["used"] == 200 and list(portfolio.settled) == ["repeats"]
    with pytest.raises(pn.InputError, match="200 rows are 100"):
        load(path, id="customer_id")


def test_a_panel_is_no_repeat(save):
    path = save(snapshots(days=["2022-12-31", "2023-12-31"]))
    for options in ({"period": "snapshot"}, {"by": "snapshot"}, {"where": {"snapshot": 2023}}):
        assert not load(path, **options).doubts
    assert load(path, period="snapshot", id="customer_id", repeats="first").rows["used"] == 200
    assert "period" in load(path).doubts["repeats"]


def test_rows_without_an_identifier_are_different_borrowers(save):
    path = save(snapshots(days=["2023"]).assign(customer_id=[None, "NA"] * 30 + list(range(40))))
    assert load(path, id="customer_id").rows["used"] == 100


def test_facilities_are_merged_by_exposure():
    loans = pd.DataFrame(
        {"k": list("bab"), "obs": [0.2, 0.5, 0.6], "pred": [0.1, 0.3, 0.5], "w": [3, 2, 1]}
    )
    for kind, expected in (
        ("lgd", [[0.3, 0.2, 4], [0.5, 0.3, 2]]),
        ("ead", [[0.8, 0.6, 4], [0.5, 0.3, 2]]),
    ):
        columns = load(loans, kind, weights="w", id="k", repeats="merge").columns
        assert np.column_stack(list(columns.values())) == approx(np.array(expected))


def test_repeats_are_found_in_a_long_table():
    numbers = np.r_[np.arange(196_000), np.arange(4_000)]
    assert (
        "repeats" in load(pd.DataFrame({"obs": 0.3, "pred": 0.4, "loan_id": numbers}), "lgd").doubts
    )


def test_all_faults_are_named_in_one_run(save):
    loans = snapshots().assign(obs=np.where(np.tile(FLAGS, 2), "D", "N"), w=[None, *range(1, 200)])
    path = save(loans.rename(columns={"pred": "PD %"}).assign(**{"PD %": 0.9}))
    with pytest.raises(pn.InputError, match="2 things") as caught:
        run(path, predicted="PD %", weights="w")
    assert all(word in str(caught.value) for word in ("--default-values", "--missing"))


@pytest.mark.parametrize("name", ["acct", "Facility", "contract", "GP_NR", "issuer", "ISIN"])
def test_an_identifier_needs_no_word_for_number(save, name):
    loans = {name: np.repeat(range(100), 3), "obs": np.repeat([1] * 4 + [0] * 96, 3), "pred": 0.05}
    assert figures(follow(save(loans))[0]) == approx([100, 0.04, 0.05])


@pytest.mark.parametrize("period", ["date", "year"])
def test_monthly_tables_of_counts_prove_nothing_under_a_stated_correlation(save, period):
    dates = pd.date_range("2020-01-31", periods=36, freq="ME")
    path = save({"date": dates, "year": dates.year, "n": 200, "obs": 1, "pred": 0.01})
    options = {"counts": "n", "period": period, "correlation": 0.04}
    assert list(run(path, **options).doubts) == ["repeats"]
    yearly = run(path, where={"date": ["2020-12", "2021-12", "2022-12"]}, **options)
    assert (yearly.conclusion, figures(yearly)[0]) == ("inconclusive", 600)


@pytest.mark.parametrize(
    "ids",
    [
        [bytes([200, i // 2]) for i in range(40)],
        pd.array([i // 2 for i in range(40)], "int64[pyarrow]"),
    ],
)
def test_an_identifier_may_be_of_any_type(ids):
    loans = pd.DataFrame({"loan_id": ids, "obs": [1, 1] + [0] * 38, "pred": 0.1})
    assert figures(follow(loans)[0]) == approx([20, 0.05, 0.1])


def test_the_advice_on_repeats_names_the_borrower_before_the_loan(save):
    rows = np.arange(600)
    loans = {"loan_id": rows // 2, "customer_id": rows // 6, "obs": (rows < 24) * 1, "pred": 0.05}
    assert figures(follow(save(loans))[0]) == approx([100, 0.04, 0.05])


# Columns that nobody named

TEMPTING = [
    "term_months",
    "remaining_months",
    "month",
    "year",
    "period",
    "snapshot",
    "quarter",
    "cohort",
    "Stichtag",
    "Laufzeit_Monate",
    "date_code",
    "customer_id",
    "id",
    "loan_no",
    "company_code",
    "facility",
    "status",
    "workout",
    "total",
    "weights",
    "ead",
    "pd",
    "lgd",
    "n",
]
SPARE = {
    "terms": lambda rng, n: rng.choice([12, 60, 240], n),
    "months": lambda rng, n: rng.integers(1, 13, n),
    "years": lambda rng, n: rng.integers(2015, 2023, n),
    "day numbers": lambda rng, n: rng.integers(40_000, 45_000, n),
    "amounts": lambda rng, n: rng.lognormal(8, 1, n).round(2),
    "codes": lambda rng, n: rng.choice(["open", "closed", "A", "B", None], n),
    "dates": lambda rng, n: np.datetime64("2020-01-01") + rng.integers(900, size=n).astype("m8[D]"),
}


@given(
    st.dictionaries(
        st.sampled_from(TEMPTING), st.sampled_from(list(SPARE)), min_size=1, max_size=5
    ),
    st.sampled_from(["pd", "lgd"]),
    st.sampled_from(["keep", "first", "merge"]),
    st.sampled_from([{}, {"start": "t"}, {"period": "t"}]),
    st.integers(0, 99),
)
def test_spare_columns_never_change_the_figures(spare, kind, how, time, seed):
    rng, n = np.random.default_rng(seed), 120
    table = pd.DataFrame({"k": rng.integers(60, size=n), "w": rng.lognormal(8, 1, n)})
    table["t"] = rng.choice(["2021-03-31", "2021-09-30", "2022-03-31"], n)
    table["obs"], table["pred"] = 1 * (rng.random(n) < 0.2), rng.uniform(0.1, 0.3, n)
    extra = {name: SPARE[x](rng, n) for name, x in spare.items()}
    plain, wider = (
        load(t, kind, weights="w", id="k", repeats=how, **time)
        for t in (table, table.assign(**extra))
    )
    assert (plain.rows, plain.exposure) == (wider.rows, wider.exposure)
    for role in ("observed", "predicted", "weights"):
        assert plain.columns[role].tolist() == wider.columns[role].tolist()


def facilities(**spare):
    """A large and a small facility for each of 100 customers. Only large ones default."""
    table = pd.DataFrame({"k": np.arange(200) // 2, "w": [900, 100] * 100, "pred": 0.1})
    return table.assign(
        obs=np.repeat(FLAGS, 2) * np.tile([1, 0], 100), **{n: x * 100 for n, x in spare.items()}
    )


@pytest.mark.parametrize("name", ["term_months", "month", "Restlaufzeit", "snapshot"])
def test_merged_facilities_keep_their_exposure(save, name):
    result = run(save(facilities(**{name: [240, 12]})), weights="w", id="k", repeats="merge")
    assert result.record["exposure"] == {"read": 100_000, "used": 100_000, "repeats": 0}
    assert figures(result) == approx([100, 0.1, 0.1]) and not result.doubts


@pytest.mark.parametrize("how", ["first", "merge"])
@pytest.mark.parametrize("spell", ["%Y-%m-%d", "%Y%m", "%d.%m.%Y"])
@pytest.mark.parametrize("step", [1, -1])
def test_an_order_that_is_not_known_leads_to_start(save, how, spell, step):
    days = pd.to_datetime(["2021-10-31", "2021-03-31"])
    x = days.strftime(spell)
    table = facilities(x=list(x), pred=[0.5, 0.1]).assign(obs=np.repeat(FLAGS, 2), year=2021)
    know = {"start": "x", "horizon": 12}
    time = {"start": "year", "as_of": "2023-12-31"}
    result, said = follow(save(table[::step]), know=know, id="k", repeats=how, **time)
    assert figures(result) == approx([100, 0.1, 0.1]) and "--start" in said


def test_the_exposure_reconciles(save):
    table = {
        "obs": [0.1, 0.2, None, 0.4, 0.5],
        "pred": 0.4,
        "w": [1, 2, 4, 8, 16],
        "g": list("aaabc"),
    }
    options = {"weights": "w", "where": {"g": ["a", "b"]}, "exclude": {"g": "b"}, "missing": "drop"}
    expected = {"read": 31, "used": 3, "where": 16, "exclude": 8, "dropped": 4}
    assert (
        json.loads(run(save(table), "lgd", **options).to_json())["record"]["exposure"] == expected
    )
    worded = run(save(table | {"w": [1, 2, 4, 8, "unknown"]}), "lgd", **options)
    assert worded.record["exposure"]["read"] is None and "no total" in str(worded)


# Repeats, by what the rows show


@pytest.mark.parametrize("form", ["frame", "csv", "parquet", "xlsx"])
@pytest.mark.parametrize("defaults", [0, 7])
def test_copies_are_found_under_any_name(save, tmp_path, form, defaults):
    loans = pd.DataFrame({"x7": range(100), "obs": 1 * (np.arange(100) < defaults), "pred": 0.05})
    data = table = pd.concat([loans] * 3).sample(frac=1, random_state=1)
    if form == "parquet":
        table.assign(tags=[[1]] * 300).to_parquet(data := tmp_path / "a.parquet", index=False)
    elif form != "frame":
        data = save(table, f"loans.{form}")
    assert figures(follow(data, know={"id": "x7"})[0]) == approx([100, defaults / 100, 0.05])


def test_copies_without_an_identifier_lead_to_one(save):
    loans = study.borrowers(np.random.default_rng(2), "lgd")
    twice = study.again(loans, 2)
    assert "repeats" in run(save(study.only_figures(twice)), "lgd").doubts
    result, _ = follow(save(twice), "lgd", id="k")
    assert figures(result) == approx([len(loans), *loans[["obs", "pred"]].mean()])
    assert not run(study.only_figures(twice), "lgd", repeats="keep").doubts


def test_long_identifiers_stay_apart_beside_an_empty_one(tmp_path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    ids = [None, *range(10**17, 10**17 + 99)]
    table = arrow.table({"k": ids, "obs": FLAGS, "pred": [0.1] * 100})
    parquet.write_table(table, path := tmp_path / "a.parquet")
    assert pn.read_table(path)["k"].tolist()[1:] == ids[1:]
    for data in (path, pn.read_table(path)):
        assert figures(run(data, id="k", repeats="merge"))[0] == 100
    with pytest.raises(pn.InputError, match="lost their last digits"):
        run(table.to_pandas(), id="k", repeats="merge")


# Snapshots


def quarters(flag):
    """Four snapshots of 400 customers. Ten default in each quarter, starting after the first."""
    customer, quarter = np.divmod(np.arange(1600), 4)
    default = 1 + customer // 10  # the first quarter's end at which the customer is in default
    flags = {"ahead": default <= quarter + 4, "state": default <= quarter}[flag]
    days = np.array(["2021-01-01", "2021-04-01", "2021-07-01", "2021-10-01"])[quarter]
    table = pd.DataFrame({"k": customer, "t": days, "obs": 1 * flags, "pred": 0.1 + 0.1 * quarter})
    dates = pd.Timestamp("2020-11-15") + pd.to_timedelta(91 * default, "D")
    table["on"] = pd.Series(dates).where(default <= 12)
    return table[default > quarter - (flag == "state")].sample(frac=1, random_state=0)


@pytest.mark.parametrize("time", [{"period": "t"}, {"start": "t"}])
@pytest.mark.parametrize("how", ["first", "merge"])
def test_the_question_on_the_flag_leads_to_the_truth(save, time, how):
    result, said = follow(save(quarters("ahead").drop(columns="on")), id="k", repeats=how, **time)
    assert figures(result) == approx([400, 0.1, 0.1]) and "--horizon 12" in said


@pytest.mark.parametrize("how", ["first", "merge"])
@pytest.mark.parametrize("horizon", [None, 12])
def test_a_horizon_does_not_hide_the_defaults_of_a_state(save, how, horizon):
    path, options = save(quarters("state").drop(columns="on")), {"id": "k", "start": "t"}
    assert "state" in run(path, **options, repeats=how, horizon=horizon).doubts["repeats"]


@pytest.mark.parametrize("how", ["first", "merge"])
def test_default_dates_are_compared_with_the_earliest_snapshot(save, how):
    time = {"observed": "on", "observed_as": "date", "start": "t", "as_of": "2023-12-31"}
    result, said = follow(save(quarters("ahead").drop(columns="obs")), id="k", repeats=how, **time)
    assert figures(result) == approx([400, 0.1, 0.1]) and not said


def test_the_order_of_rows_with_one_date_decides_nothing():
    table = facilities(pred=[0.02, 0.18]).assign(obs=np.repeat(FLAGS, 2), t="2021-12-31")
    options = {"id": "k", "start": "t", "repeats": "first"}
    assert figures(run(table, **options)) == figures(run(table[::-1], **options))
    assert figures(follow(table, **options)[0]) == approx([100, 0.1, 0.1])


def test_a_dummy_is_no_borrower_and_a_code_is_no_year():
    table = facilities(product=[2020, 2040])
    assert figures(run(table, id="k", repeats="merge", by="product"))[0] == 100
    unknown = table.assign(k=table["k"].clip(upper=70))
    assert "'70' has 60 rows" in run(unknown, id="k", repeats="merge").doubts["repeats"]
    emptied = unknown.assign(k=unknown["k"].mask(unknown["k"] == 70))
    assert figures(follow(emptied, id="k", repeats="merge")[0])[0] == 130


def test_columns_that_restate_the_outcome_name_no_borrower():
    rng = np.random.default_rng(4)
    ccf, limit = rng.uniform(0, 1.4, 1500).clip(max=1), 100 * rng.integers(10, 300, 1500)
    table = pd.DataFrame({"obs": ccf, "pred": 0.6, "ead": np.rint(limit * (1 + ccf) / 2)})
    assert not load(table, "ccf").doubts
    assert not load(table[ccf < 1].assign(band=pd.cut(ccf[ccf < 1], 50).astype(str)), "ccf").doubts


def test_renumbered_copies_are_found_by_their_predictions():
    pds = np.tile(np.linspace(0.01, 0.03, 200), 6)
    assert "repeats" in load(pd.DataFrame({"row": range(1200), "obs": 0, "pred": pds})).doubts


def test_facilities_within_snapshots_are_merged(save):
    table = quarters("ahead").drop(columns="on")
    both = pd.concat([table.assign(w=1, obs=0), table.assign(w=3)])
    for options in ({}, {"repeats": "first", "horizon": 12}):
        result, _ = follow(save(both), id="k", period="t", weights="w", **options)
        assert (
            figures(result) == approx([400, 0.1, 0.1]) and result.record["exposure"]["used"] == 1600
        )


@pytest.mark.parametrize("name", ["last rating date", "x"])
def test_a_date_for_each_grade_makes_no_cohorts(save, name):
    table = pd.DataFrame({"year": np.repeat([2020, 2021, 2022], 4), "grade": [1, 2, 3, 4] * 3})
    table[name] = [f"{year}-{11 + i % 2}-{1 + i:02}" for i, year in enumerate(table["year"])]
    table = table.assign(n=np.arange(12) * 17 + 500, obs=9, pred=np.linspace(0.01, 0.02, 12))
    assert not run(save(table), counts="n", period="year", correlation=0.05).doubts


@pytest.mark.parametrize(
    "time",
    [
        {"start": "t", "as_of": "2024-12-31"},
        {"period": "t", "correlation": 0.001, "as_of": "2024-12-31"},
    ],
)
def test_facilities_that_a_named_date_sets_aside_carry_no_proof(save, time):
    """Each customer's second facility is younger, and is large for those who default."""
    bad = np.repeat(np.arange(2000) % 25 == 0, 2)
    later = np.arange(4000) // 2 % 200 + np.tile([0, 90], 2000)
    days = np.datetime64("2022-01-01") + later.astype("m8[D]")
    table = pd.DataFrame({"k": np.arange(4000) // 2, "t": days, "obs": 1 * bad, "pred": 0.08})
    table["w"] = np.where(bad, np.tile([100, 900], 2000), 100)
    options = {"weights": "w", "id": "k", "repeats": "merge", "horizon": 12, **time}
    assert "earliest date" in run(save(table), **options).doubts["repeats"]
    result = run(save(table.assign(t=table.groupby("k")["t"].transform("min"))), **options)
    assert result.conclusion == "aggressive"
    assert result.summary["observed_weighted"][0] == approx(80_000 / 464_000)
    alike = run(save(table.assign(w=100)), **options)
    assert alike.conclusion == "prudent" and alike.record["exposure"]["repeats"] == 200_000


@pytest.mark.parametrize("spell", [int, "L{}".format])
def test_a_part_that_was_added_again_proves_nothing(spell):
    loans = pd.DataFrame({"k": map(spell, range(300)), "obs": 0, "pred": 0.0095})
    assert run(loans).conclusion == "inconclusive"
    assert "repeats" in run(pd.concat([loans, loans[:150]])).doubts


def test_a_row_number_hides_no_copies(save):
    days = np.datetime64("2020-01-01") + np.arange(100).astype("m8[D]")
    loans = pd.DataFrame({"day": days, "obs": 1 * (np.arange(100) < 3), "pred": 0.05})
    copies = pd.concat([loans] * 6, ignore_index=True)
    assert "copies" in run(save(copies.reset_index(names="line"))).doubts["repeats"]
    assert not run(save(loans.reset_index(names="line"))).doubts


def test_a_maturity_decides_nothing(save):
    table = facilities(pred=[0.3, 0.2]).assign(t="2021-12-31")
    options = {"weights": "w", "id": "k", "repeats": "merge", "start": "t", "as_of": "2023-12-31"}
    plain = run(table, **options)
    dated = run(table.assign(maturity=["2024-06-30", "2025-06-30"] * 100), **options)
    assert plain.conclusion == dated.conclusion == "prudent" and plain.summary.equals(dated.summary)


def odd_table(rng, kind):
    """Loans of five years, which may be listed several times, with or without their number."""
    n, times = rng.choice([60, 300]), rng.choice([1, 1, 3])
    table = pd.DataFrame({"k": range(n), "pred": rng.choice([0.1, 0.2, 0.4], n)})
    truth = rng.choice([0, 0.4, 0.7]) * table["pred"] + 0.001
    table["obs"] = 1 * (rng.random(n) < truth) if kind == "pd" else rng.beta(truth, 1 - truth)
    table["w"] = rng.lognormal(8, 0.5, n).round(2) if rng.random() < 0.5 else 1000
    table["t"] = np.datetime64("2015-01-01") + rng.integers(1826, size=n).astype("m8[D]")
    table = pd.concat([table] * times, ignore_index=True).assign(line=range(n * times))
    return table.drop(columns=[name for name in ("k", "t", "line") if rng.random() < 0.4])


@given(st.sampled_from(["pd", "lgd"]), st.integers(0, 10**6))
def test_the_order_of_the_rows_changes_no_conclusion(kind, seed):
    table = odd_table(rng := np.random.default_rng(seed), kind)
    options = {"weights": "w"}
    if "k" in table and rng.random() < 0.5:
        options |= {"id": "k", "repeats": rng.choice(["first", "merge"]).item()}
    orders = table, table.sort_values(["obs", "w"]), table.sample(frac=1, random_state=rng)
    results = [run(rows, kind, **options) for rows in orders]
    assert len({(result.conclusion, *result.doubts) for result in results}) == 1


@given(st.sampled_from(["pd", "lgd"]), st.integers(0, 10**6), st.sampled_from([2021, 2060]))
def test_the_day_of_the_run_changes_nothing(kind, seed, year):
    table = odd_table(np.random.default_rng(seed), kind).assign(maturity="30.06.2030")
    options = {"start": "t", "as_of": "2020-12-31", "horizon": 12} if "t" in table else {}
    with time_machine.travel(f"{year}-06-30"):
        then = run(table, kind, **options)
    now = run(table, kind, **options)
    assert then.conclusion == now.conclusion and then.pvalues.equals(now.pvalues)


@pytest.mark.parametrize("order", [["k"], ["line"], ["obs", "pred"]])
@pytest.mark.parametrize("n", [200, 20_000])
def test_triplicated_loans_are_doubted_in_any_order(order, n):
    loans = pd.DataFrame({"k": range(n), "obs": 1 * (np.arange(n) % 100 == 0), "pred": 0.02})
    table = pd.concat([loans] * 3).assign(line=range(3 * n)).sort_values(order)
    assert "repeats" in run(table).doubts
