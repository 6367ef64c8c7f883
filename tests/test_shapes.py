"""Snapshots, default events and yearly figures give the rows that plain pandas gives."""

import json

import cohorts as study
import numpy as np
import pandas as pd
import pytest
from following import figures, follow, run, told
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from pytest import approx

import prudence_nb as pn
from prudence_nb.engine.cli._command import main

STATES = {"id": "id", "period": "day", "observed_as": "state"}
YEAR = pd.DateOffset(months=12)


def same_rows(result, expected):
    def tidy(rows):
        rows = rows[list(expected)].astype({"period": int, "observed": float})
        return rows.round(9).sort_values(list(expected)).reset_index(drop=True)

    assert_frame_equal(tidy(result.loans), tidy(expected), check_dtype=False)
    rows, exposure = result.record["rows"], result.record["exposure"]
    assert 2 * rows["read"] == sum(rows.values())
    assert 2 * exposure["read"] == approx(sum(exposure.values()))
    assert (rows["used"], exposure["used"]) == approx((len(expected), expected["weights"].sum()))
    assert f"{expected['observed'].sum():,.0f} default" in " ".join(str(result).split())


def snapshots(rng, step=1, end="2024-12-31", n=40):
    """Borrowers who join, leave, default, are cured and change pools, with up to two facilities."""
    days = pd.date_range(end=end, periods=36 // step + 2, freq=f"{step}ME")
    table = pd.MultiIndex.from_product([range(n), days], names=["id", "day"]).to_frame(index=False)
    life = np.sort(rng.choice(days, (n, 2)) + np.array([-300, 300], "m8[D]"))[table["id"]]
    table = table[table["day"].between(life[:, 0], life[:, 1])]
    table = table.assign(pool=rng.choice(["a", "b"], len(table), p=[0.8, 0.2]))
    table = pd.concat([table, table[table["id"] % 3 == 0]], ignore_index=True)
    bad = rng.random(len(table)) < 0.02 * step
    pds = np.where(bad, 1, rng.uniform(0.1, 0.4, len(table)))
    table = table.assign(obs=1 * bad, pred=pds, w=rng.lognormal(5, 1, len(table)))
    return table.sample(frac=1, random_state=rng)


def plain_cohorts(table, last):
    for day in (last - pd.offsets.MonthEnd(months) for months in (12, 24, 36, 48)):
        now, end = table[table["day"] == day], day + pd.offsets.MonthEnd(12)
        sound = now[~now["id"].isin(now["id"][now["obs"] == 1]) & (now["pool"] == "a")]
        later = table[(table["day"] > day) & (table["day"] <= end) & (table["obs"] == 1)]
        for borrower, rows in sound.groupby("id"):
            mean = np.average(rows["pred"], weights=rows["w"])
            yield borrower in set(later["id"]), mean, rows["w"].sum(), day.year


@given(
    st.integers(0, 10**6),
    st.sampled_from([1, 3, 12]),
    st.sampled_from(["2024-12-31", "2024-02-29", "2025-02-28", "2023-06-30"]),
    st.booleans(),
)
def test_cohorts_are_those_of_plain_pandas(seed, step, end, cut):
    table = snapshots(np.random.default_rng(seed), step, end)
    last = np.sort(table["day"].unique())[-1 - cut]
    options = {"as_of": last + pd.Timedelta(days=5) if cut else None, "where": {"pool": "a"}}
    result = run(table, weights="w", **STATES, **options)
    columns = ["observed", "predicted", "weights", "period"]
    same_rows(result, pd.DataFrame(plain_cohorts(table, pd.Timestamp(last)), columns=columns))


@given(st.integers(0, 10**6), st.sampled_from(["{}", "{:06}", " {}.0"]), st.sampled_from([12, 24]))
def test_events_are_joined_as_by_plain_pandas(seed, spell, horizon):
    rng = np.random.default_rng(seed)
    days = pd.to_datetime(["2019-01-31", "2020-02-29", "2021-02-28", "2022-12-31", "2024-01-01"])
    ratings = pd.MultiIndex.from_product([range(30), days], names=["id", "day"]).to_frame(
        index=False
    )
    n = len(ratings)
    ratings = ratings.assign(pred=0.3, w=rng.lognormal(5, 1, n), pool=rng.choice(list("abc"), n))
    on = rng.choice(days, 40) + rng.choice([-1, 0, 1, 200, 365, 366, 367], 40).astype("m8[D]")
    events = pd.DataFrame({"id": rng.integers(33, size=40), "on": on})
    options = dict(id="id", period="day", as_of="2024-06-30", horizon=horizon, weights="w")
    options |= dict(default_events=events.assign(id=events["id"].map(spell.format)), by="pool")
    result = run(ratings, observed="on", exclude={"pool": "c"}, **options)

    ratings["end"] = ratings["day"] + pd.DateOffset(months=horizon)
    pairs = ratings.reset_index().merge(events, on="id").query("day <= on <= end")
    rows = ratings.assign(
        observed=ratings.index.isin(pairs["index"]), period=days.year.to_list() * 30
    )
    rows = rows.query("end <= '2024-07-01' and pool != 'c'")
    rows = rows.rename(columns={"pred": "predicted", "w": "weights", "pool": "segment"})
    same_rows(result, rows[["observed", "predicted", "weights", "period", "segment"]])
    assert result.loans.index.tolist() == rows.index.tolist()
    assert f"{(events['id'] >= 30).sum()} belong to no rating" in told(result)


@pytest.fixture(scope="module")
def growing():
    return study.book(np.random.default_rng(1), 0.33, 1)


def test_the_defaults_of_snapshots_reconcile():
    rows = ["a 2022 0", "a 2023 1", "b 2022 0", "c 2022 0", "c 2023 0", "d 2023 1", "e 2022 1"]
    table = pd.DataFrame(map(str.split, rows), columns=["id", "day", "obs"]).assign(pred=0.3)
    said = told(run(table, **STATES))
    assert "hold 3 borrowers" in said and "1 defaulted, and 1 left" in said and "Another 2" in said


def test_the_question_on_merging_leads_to_the_cohorts(save, growing):
    path, truth = save(growing), run(growing, **STATES)
    for options in ({"repeats": "merge"}, {"repeats": "merge", "horizon": 12}, {}):
        result, said = follow(path, know={"observed_as": "state"}, id="id", period="day", **options)
        assert figures(result) == approx(figures(truth)) and said


def test_states_may_be_words_with_grades_and_months(save, growing):
    table = growing.assign(
        day=growing["day"].dt.strftime("%Y%m"), id=growing["id"].map("{:05}".format)
    )
    table["id"] = table["id"].where(
        table["day"] < "202103", table["id"].str.lstrip("0").replace("", "0")
    )
    table["obs"] = np.where(table["obs"], np.resize(["Default", "Written off"], len(table)), "ok")
    table["pred"] = table["pred"].map({0.03: "A", 0.1: "B", 0.2: "C", 1: "D"})
    options = STATES | {"scale": {"A": 0.03, "B": 0.1, "C": 0.2}}
    result = run(save(table), default_values=["Default", "Written off"], **options)
    assert figures(result) == approx(figures(run(growing, **STATES))) and not result.doubts
    with pytest.raises(pn.InputError, match="Written off"):
        run(table, default_values="Default", other_values="ok", **options)


def test_a_forgotten_state_carries_no_proof(growing):
    words = np.where(growing["obs"], np.where(growing["id"] % 2, "D", "gone"), "ok")
    table = growing.assign(obs=words, pred=growing.groupby("id")["pred"].transform("min")).query(
        "pred < 1"
    )
    result = run(table, id="id", start="day", observed_as="state", default_values="D")
    assert "'gone'" in result.doubts["status-words"]


@pytest.mark.parametrize("month", ["2020-06-30", "2020-12-31"])
def test_a_missing_snapshot_is_a_doubt(growing, month):
    assert month[:7] in run(growing[growing["day"] != month], **STATES).doubts["snapshots"]


def test_an_empty_state_is_an_unknown_outcome(growing):
    table = growing.assign(
        obs=growing["obs"].mask((growing["obs"] == 1) & (growing["id"] % 2 == 0))
    )
    table["pred"] = table.groupby("id")["pred"].transform("min").clip(upper=0.2)
    options = {"id": "id", "start": "day", "observed_as": "state"}
    with pytest.raises(pn.InputError, match="missing values"):
        run(table, **options)
    assert "unfinished" in run(table, **options, missing="drop").doubts


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda t: t.assign(day=t["day"].mask(t.index == 5)), "no date"),
        (lambda t: t.assign(id=t["id"].mask(t.index == 5)), "'id' is empty"),
        (lambda t: t.assign(obs=t["obs"].mask(t.index == 5000, 2)), "other than 0 or 1"),
        (lambda t: t.assign(day=t["day"] - pd.to_timedelta(t["id"] % 2, "D")), "several days"),
        (lambda t: t[t["day"] > "2022-06"], "No snapshot lies 12 months"),
    ],
)
def test_snapshots_that_cannot_be_followed_are_refused(growing, spoil, words):
    with pytest.raises(pn.InputError, match=words):
        run(spoil(growing), **STATES)


@pytest.mark.parametrize("growth", [0.33, -0.33])
def test_a_small_part_of_the_study(growth):
    found = study.measure(growth, 1, "count", 30)
    assert found["prudent"] <= 5 and not found["check input"]  # 6 of 30 has a chance of 1% at 6.5%


def rated(years=range(2018, 2023), n=1000):
    """Ratings with a right PD of 5%, and their default events."""
    ratings = pd.DataFrame({"id": [f"C{i}" for i in range(n)] * len(years), "pred": 0.05})
    ratings["day"] = np.repeat([f"{year}-01-01" for year in years], n)
    bad = ratings[(ratings.index + ratings.index // n) % 20 == 0]
    on = pd.to_datetime(bad["day"]) + pd.to_timedelta(1 + bad.index * 7 % 363, "D")
    return ratings, pd.DataFrame({"id": bad["id"], "on": on})


JOIN = {"observed": "on", "id": "id", "start": "day", "as_of": "2022-12-31", "repeats": "keep"}


@pytest.mark.parametrize("name", ["events.csv", "events.xlsx"])
def test_the_events_are_an_input_like_any_other(save, name, tmp_path, monkeypatch):
    ratings, events = rated()
    path, file = save(ratings), save(events.assign(id=events["id"].str.lower()), name)
    result = run(path, default_events=file, **JOIN)
    assert figures(result) == approx([5000, 0.05, 0.05]) and not result.doubts
    assert len(result.record["input"]["default_events"]["sha256"]) == 64
    with pytest.raises(pn.InputError):
        result.to_excel(file)
    row = {"name": "a", "file": path.name, "kind": "pd", "default_events": name, "method": "normal"}
    plan = save([row | JOIN], "plan.csv")
    monkeypatch.chdir(tmp_path.parent)
    assert pn.cycle(plan, tmp_path / "one")["conclusion"][0] == result.conclusion
    save(events[1:], name)
    assert pn.cycle(plan, tmp_path / "two", previous=tmp_path / "one")["change"][0] == "new data"
    monkeypatch.chdir(tmp_path)
    assert main(result.record["command"].split()[1:]) == 0
    assert main([*result.record["command"].split()[1:], "--excel", name]) == 2


@pytest.mark.parametrize("cell", ["#N/A", "#REF!", "NaN", "NULL", ""])
def test_a_default_whose_borrower_is_lost_is_refused(cell):
    ratings, events = rated()
    events.loc[events.index[0], "id"] = cell
    with pytest.raises(pn.InputError, match="default events"):
        run(ratings, default_events=events, **JOIN)


def test_a_join_that_fails_proves_nothing():
    ratings, events = rated()
    other = events["id"].str.replace("C", "K")
    with pytest.raises(pn.InputError, match="250 belong to no rating"):
        run(ratings, default_events=events.assign(id=other), **JOIN)
    most = events.assign(id=other.where(events.index > 1000, events["id"]))
    late, early = events[events["on"] > "2020"], events[events["on"] < "2021"]
    for table, doubt in [(most, "events"), (late, "events"), (early, "unfinished")]:
        assert doubt in run(ratings, default_events=table, **JOIN).doubts
    assert "events" in run(ratings, default_events=events.assign(on="2001-05-17"), **JOIN).doubts
    with pytest.raises(pn.InputError, match="default events cannot be used"):
        run(ratings, default_events=events.assign(on=events["on"].mask(events.index == 0)), **JOIN)


def yearly():
    """Twelve years, of which the two bad ones have most of the defaults."""
    bad = np.isin(np.arange(12), [3, 9])
    columns = {"year": range(2005, 2017), "n": np.where(bad, 100, 10), "pred": 0.5}
    return pd.DataFrame(columns | {"obs": np.where(bad, 0.65, 0.3) + np.arange(12) % 3 / 100})


@pytest.mark.parametrize("kind", ["lgd", "ccf"])
def test_yearly_means_lead_to_their_counts(save, kind):
    time = {"period": "year", "as_of": "2024-12-31", "horizon": 60}
    result, _ = follow(save(table := yearly()), kind, {"counts": "n"}, **time)
    assert result.long_run["long_run_observed"][0] == approx(table["obs"] @ table["n"] / 300)
    assert result.conclusion == "inconclusive" and result.loans["counts"].sum() == 300
    ages = pd.DataFrame(json.loads(result.to_json())["ages"])
    assert ages["observed_mean"].tolist() == approx(table["obs"].tolist())


@pytest.mark.parametrize(
    ("kind", "options"), [("lgd", {"counts": "n", "horizon": 60}), ("pd", {"observed_as": "rate"})]
)
def test_means_have_the_long_run_test_alone_and_one_number_as_prediction(tmp_path, kind, options):
    table = yearly().drop(columns="pred").assign(obs=lambda t: t["obs"] / 4)

    def test(predicted):
        return run(table, kind, predicted=predicted, period="year", as_of="2024-12-31", **options)

    required = test(0.1).margin()["required_mean"][0]
    found = [test(x).conclusion for x in (0.02, 0.999 * required, 1.001 * required)]
    assert found == ["aggressive", "inconclusive", "prudent"]
    result = test(1.001 * required)
    filed = json.loads(result.to_json())
    assert result.pvalues["p_prudent"].isna().all() and not filed["other_tests"]
    assert result.robustness()["guaranteed_p"].isna().all()
    assert filed["record"]["settings"]["predicted"] == 1.001 * required
    result.to_html(tmp_path / "r.html"), result.to_word(tmp_path / "r.docx")
    result.to_excel(tmp_path / "r.xlsx")
    for text in (str(result), (tmp_path / "r.html").read_text("utf-8")):
        assert "only the long-run test applies" in " ".join(text.split())


def test_rates_of_several_grades_need_their_counts():
    table = pd.DataFrame({"year": np.repeat(range(2010, 2016), 2), "pred": [0.01, 0.2] * 6})
    table = table.assign(obs=[0.02, 0.1] * 6, n=[10_000, 100] * 6)
    options = {"observed_as": "rate", "period": "year", "as_of": "2024-12-31"}
    result, said = follow(table, know={"counts": "n"}, **options)
    assert figures(result)[1] == approx(210 / 10_100) and said


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("lgd", {"counts": "n"}),
        ("ead", {"counts": "n", "period": "year"}),
        ("lgd", {"counts": "n", "period": "year", "weights": "n"}),
        ("pd", {"observed_as": "rate"}),
        ("pd", {"observed_as": "rate", "period": "year", "correlation": 0.1}),
        ("pd", {"observed_as": "state", "period": "year"}),
        ("pd", {"default_events": "events.csv", "period": "year"}),
    ],
)
def test_shapes_that_lack_an_option_are_refused(kind, options):
    with pytest.raises(pn.InputError, match=r"counts|weights|\bid\b"):
        run(yearly(), kind, **options)
