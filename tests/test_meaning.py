"""Each awkward table is written to a file, its advice is followed, and the result is checked."""

import re
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from following import figures, follow, load, run, told
from openpyxl import load_workbook
from pytest import approx

import prudence_nb as pn
from prudence_nb.engine.portfolio._loading import load_portfolio
from prudence_nb.engine.portfolio._meaning import DOUBTS, Meaning

FLAGS = np.arange(100) % 10 == 0


@pytest.mark.parametrize(
    ("default", "other"),
    [
        (["D"], ["N"]),
        (["Charged Off", "Default"], ["Fully Paid", "Current"]),
        (["ausgefallen"], ["nicht ausgefallen"]),
        (["Non-performing"], ["Performing", "Non-default"]),
        (["défaut"], ["sain"]),
        (["D"], ["0"]),
        (["1", "D"], ["0"]),
        (["1"], ["-"]),
        (["1"], [None]),
        (["X"], [None]),
        (["F"], ["N"]),
        (["3"], ["1", "2"]),
        (["Default", "Non-performing", "Past due 90+", "notleidend"], ["Normal", "Past due 30"]),
    ],
)
def test_status_words_lead_to_default_values(save, default, other):
    status = np.resize(other, 100).astype(object)
    status[FLAGS] = np.resize(default, 10)
    path = save({"obs": status, "pred": 0.1, "w": 1})
    result, said = follow(path, know={"default_values": default, "other_values": other})
    assert figures(result) == approx([100, 0.1, 0.1]) and "na_values" not in said


def test_the_words_taken_for_no_default_are_listed_and_a_misspelt_one_is_refused(save):
    path = save({"obs": ["default ", "DEFAULT", "Written off", "None", "Paid"], "pred": 0.3})
    result = run(path, default_values="Default")
    assert figures(result) == approx([5, 0.4, 0.3])
    assert re.search("no default: 'None'.*'Paid'.*'Written off'", told(result))
    with pytest.raises(pn.InputError, match="'Writen off', but no row"):
        run(path, default_values=["Default", "Writen off"], accept="units")


def test_a_portfolio_without_any_default_word_can_be_tested(save):
    path = save({"obs": ["Paid", "Current"] * 10, "pred": 0.01})
    with pytest.raises(pn.InputError, match=r"'D', but no row"):
        run(path, default_values="D")
    result, _ = follow(path, know={"other_values": ["Paid", "Current"]}, default_values="D")
    assert figures(result) == approx([20, 0, 0.01])


def test_a_frequency_table_with_a_status(save):
    path = save({"obs": ["D", "ok", "D", "ok"], "n": [2, 98, 9, 91], "pred": [0.1, 0.1, 0.2, 0.2]})
    assert figures(run(path, counts="n", default_values="D")) == approx([200, 0.055, 0.15])


@pytest.mark.parametrize("letter", ["N", "F", "?"])
@pytest.mark.parametrize("name", ["loans.csv", "loans.xlsx"])
def test_a_letter_among_digits_is_no_flag(save, letter, name):
    path = save({"obs": [1, letter, 0, 0, letter, 0], "pred": 0.3}, name)
    result, _ = follow(path, know={"exclude": {"obs": letter}})
    assert figures(result) == approx([4, 0.25, 0.3])


TRUE_FALSE = """VERO/FALSO VERDADERO/FALSO VERDADEIRO/FALSO WAAR/ONWAAR SANT/FALSKT SAND/FALSK
SANN/USANN TOSI/EPÄTOSI PRAWDA/FAŁSZ PRAVDA/NEPRAVDA IGAZ/HAMIS ADEVĂRAT/FALS ИСТИНА/ЛОЖЬ"""


@pytest.mark.parametrize("words", TRUE_FALSE.split())
def test_excels_flags_in_other_languages(save, words):
    path = save({"obs": np.where(FLAGS, *words.split("/")), "pred": 0.1})
    assert load(path).columns["observed"].tolist() == FLAGS.tolist()


@pytest.mark.parametrize("dash", ["-", "–", "—", " - "])
def test_a_dash_in_a_column_of_counts_is_zero(save, dash):
    path = save({"obs": [dash, 3, dash], "n": [500, 100, dash], "pred": [0.001, 0.019, dash]})
    result, _ = follow(path, counts="n")
    assert figures(result) == approx([600, 0.005, 0.004]) and "dash was read as 0" in told(result)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"obs": np.where(FLAGS, "D", "0"), "pred": 0.1}, {"na_values": "D"}),
        ({"obs": np.where(FLAGS, 1, np.nan), "pred": 0.1}, {}),
        ({"obs": FLAGS, "pred": np.where(FLAGS, np.nan, 0.1)}, {}),
        ({"obs": FLAGS, "pred": 0.1, "w": np.where(FLAGS, np.nan, 5)}, {"weights": "w"}),
        ({"obs": FLAGS, "pred": 0.1, "t": np.where(FLAGS, "2023-05-01", "")}, {"period": "t"}),
        ({"obs": [None, 3, 9], "pred": 0.01, "n": [700, 200, 300]}, {"counts": "n"}),
    ],
)
def test_gaps_that_hold_one_kind_of_outcome_are_never_dropped_quietly(save, columns, options):
    with pytest.raises(pn.InputError, match="missing values") as caught:
        run(path := save(columns), **options)
    assert "drop" not in str(caught.value)
    assert "defaulted" in run(path, missing="drop", **options).doubts


def test_gaps_here_and_there_are_dropped_as_advised(save):
    rows = np.arange(100)
    columns = {"obs": np.where(rows == 1, "#N/A", FLAGS * 1), "pred": 0.1}
    result, _ = follow(
        save(columns | {"t": np.where(rows == 2, np.nan, 2020 + rows % 3)}), period="t"
    )
    assert figures(result) == approx([98, 10 / 98, 0.1])


def test_a_dash_among_loss_rates_is_not_advised_away(save):
    with pytest.raises(pn.InputError, match="Write 0") as caught:
        run(save({"obs": [0.5, "-"], "pred": 0.3}), "lgd")
    assert "na_values" not in str(caught.value)


GRADES = {"obs": FLAGS * 1, "rating": np.resize([1, 2, 3, 4], 100)}
PDS = [0.02, 0.05, 0.1, 0.23]


@pytest.mark.parametrize(
    "labels", [[1, 2, 3, 4], list("ABCD"), ["1", "2+", "2", "2-"], [10, 20, 30, 40]]
)
@pytest.mark.parametrize(("header", "factor"), [("PD", 1), ("PD (%)", 100), ("pd_mid", 100)])
def test_grades_lead_to_the_scale(save, labels, header, factor):
    scale = {"class": labels, "PD min": 0, header: factor * np.array(PDS), "text": "x"}
    loans = GRADES | {"rating": np.resize(labels, 100)}
    result, _ = follow(
        save(loans, "book.xlsx", notes={"a": ["b"]}, Masterskala=scale),
        predicted="rating",
        know={"scale_sheet": "Masterskala"},
    )
    assert figures(result) == approx([100, 0.1, 0.1])


def test_every_form_of_a_scale_gives_the_same(save):
    table = pd.DataFrame({"g": [1, 2, 3, 4], "pd": PDS})
    file, book = save(table, "scale.csv"), save({"a": [1]}, "scales.xlsx", new=table)
    for options in (
        {"scale": dict(zip([1, "2", 3.0, "04"], PDS, strict=True))},
        {"scale": {1: "2%", 2: "5%", 3: "10%", 4: "23%"}, "percent": True},
        {"scale": {1: 2, 2: 5, 3: 10, 4: 23}, "percent": "rating"},
        {"scale": table[["pd", "g"]]},
        {"scale": table.set_index("g")},
        {"scale": table.set_index("g")["pd"]},
        {"scale": book, "scale_sheet": "new"},
        {"scale": file},
    ):
        result = run(save(GRADES), predicted="rating", **options)
        assert figures(result) == approx([100, 0.1, 0.1]) and not result.doubts
        if not isinstance(scale := result.record["settings"]["scale"], str):
            again = run(save(GRADES), predicted="rating", **options | {"scale": scale})
            assert figures(again) == approx(figures(result))
    assert len(result.record["input"]["scale"]["sha256"]) == 64


@pytest.mark.parametrize(
    ("scale", "message"),
    [
        ({1: 0.1, 2: 0.2, 4: None}, "lacks, '3', '4': line 4"),
        (pd.DataFrame({"g": [1, 2, 3, 4, 4], "pd": [*PDS, 0.3]}), "several values, '4'"),
        (pd.DataFrame({"g": [1, 2, 3, 4], "old": PDS, "new": PDS}), "one of values"),
        ([0.1, 0.2], "Give a mapping"),
    ],
)
def test_a_scale_that_does_not_fit_is_refused(save, scale, message):
    with pytest.raises(pn.InputError, match=message):
        run(save(GRADES), predicted="rating", scale=scale)


def test_numbered_grades_do_not_pass_for_rates(save):
    assert "grades" in run(save(GRADES), predicted="rating", percent=True).doubts["units"]
    pools = save({"obs": [0.2, 0.4, 0.6], "pool": [1, 1, 2]})
    assert "grades" in run(pools, "lgd", predicted="pool").doubts["units"]


RNG = np.random.default_rng(0)
LGD, EAD = RNG.beta(2, 3, 200), RNG.lognormal(0, 1, 200)


@pytest.mark.parametrize("unit", [1e4, 30, 0.3])
def test_loss_amounts_lead_to_observed_as(save, unit):
    path = save({"obs": unit * EAD * LGD, "pred": 0.45, "ead": unit * EAD})
    result, said = follow(path, "lgd", {"observed_as": "amount"}, weights="ead")
    assert figures(result) == approx([200, LGD.mean(), 0.45]) and "as EAD" not in said
    assert "units" in run(path, "lgd", weights="ead", percent=False).doubts


@pytest.mark.parametrize(("unit", "rate"), [(1e4, 0.45), (3, 0.45), (1e4, 45)])
def test_amounts_against_rates_are_doubted_as_ead(save, unit, rate):
    path = save({"obs": unit * EAD * LGD, "pred": rate})
    for names in (("obs", "pred"), ("pred", "obs")):
        assert "units" in pn.backtest(path, "ead", *names).doubts


@pytest.mark.parametrize("factor", [1, 100])
def test_recovery_rates_lead_to_observed_as(save, factor):
    path = save({"Recovery rate": factor * (1 - LGD), "pred": factor * 0.45})
    assert figures(follow(path, "lgd", observed="recovery rate")[0]) == approx(
        [200, LGD.mean(), 0.45]
    )


@pytest.mark.parametrize(
    ("name", "rates"),
    [
        ("obs", [0.0033, 0.0133, 0.0467]),
        ("obs", [0.33, 1.33, 4.67]),
        ("obs", ["0.33%", "1.33%", "4.67%"]),
        ("DR (%)", [1 / 3, 4 / 3, 14 / 3]),
    ],
)
def test_default_rates_lead_to_observed_as(save, name, rates):
    path = save({name: rates, "n": [900, 300, 150], "pred": 0.01})
    assert figures(follow(path, observed=name, counts="n")[0]) == approx([1350, 14 / 1350, 0.01])


def test_rates_that_are_whole_or_fit_no_count(save):
    path = save({"default rate %": [1, 2], "n": [1000, 500], "pred": 0.01})
    assert figures(follow(path, observed="default rate %", counts="n")[0])[1] == approx(20 / 1500)
    with pytest.raises(pn.InputError, match="no whole number of defaults"):
        run(save({"obs": [0.137], "n": [10], "pred": 0.1}), counts="n", observed_as="rate")


@pytest.mark.parametrize("name", ["PD (%)", "pd_pct", "PD in Prozent", "pred"])
def test_small_percentages_are_doubted(save, name):
    path = save({"obs": [4, 21], "n": [3000, 2000], name: [0.1, 0.85]})
    result, _ = follow(path, predicted=name, counts="n")
    assert figures(result) == approx([5000, 0.005, 0.004]) and "units" in result.record["settled"]


@pytest.mark.parametrize("settling", [{"percent": False}, {"accept": "units"}])
def test_a_very_prudent_low_default_portfolio_can_say_so(save, settling):
    path = save({"obs": [0, 1], "n": [3000, 2000], "pred": [0.003, 0.01]})
    assert list(run(path, counts="n").doubts) == ["units"]
    result = run(path, counts="n", **settling)
    assert result.conclusion == "prudent" and "units" in result.record["settled"]


@pytest.mark.parametrize("one", [1, "100%"])
def test_borrowers_in_default_lead_to_exclude(save, one):
    pds = [0.01, 0.02, 1, 0.5] if one == 1 else ["1%", "2%", one, "50%"]
    path = save({"g": list("ABDX"), "obs": [20, 30, 0, 1], "n": [1000, 1000, 150, 2], "pred": pds})
    result, _ = follow(path, counts="n", exclude={"g": "X"})
    assert (
        figures(result) == approx([2000, 0.025, 0.015]) and "defaulted" in result.record["settled"]
    )


def test_pds_from_after_the_default_are_not_advised_away(save):
    path = save({"obs": FLAGS, "pred": np.where(FLAGS, 1, 0.1)})
    assert "exclude" not in run(path).doubts["defaulted"]
    assert "defaulted" in run(path, exclude={"pred": 1}).doubts


@pytest.mark.parametrize("name", ["loans.csv", "loans.xlsx"])
def test_text_chooses_numbers_dates_and_flags(save, name):
    days = [date(2023, 12, 31), date(2024, 6, 30), date(2024, 12, 31), date(2024, 12, 31)]
    columns = {"obs": [0.1, 0.2, 0.3, "open"], "pred": 0.4, "year": [2023.0, 2024, 2024, 2024]}
    path = save(
        columns | {"day": days, "closed": [True, True, True, False], "x": [None, "a"] * 2}, name
    )
    for options, expected in (
        ({"where": {"year": ["2024"], "closed": ["yes"]}}, [0.2, 0.3]),
        ({"where": {"day": ["31.12.2024", datetime(2023, 12, 31)], "closed": 1}}, [0.1, 0.3]),
        ({"where": {"day": 2024}, "exclude": {"obs": "OPEN"}}, [0.2, 0.3]),
        ({"exclude": {"x": [""], "closed": False}}, [0.2]),
    ):
        portfolio = load(path, "lgd", **options)
        assert portfolio.columns["observed"].tolist() == expected
        assert sum(portfolio.by_reason(portfolio.rows).values()) == 4 - len(expected)
    for option in ("where", "exclude"):
        with pytest.raises(pn.InputError, match=f"{option} names '2042', but no row"):
            load(path, "lgd", **{option: {"year": [2023, 2042]}})
    with pytest.raises(pn.InputError, match="no rows to test"):
        load(path, "lgd", where={"year": 2023, "closed": False})


def test_hidden_rows(save):
    book = load_workbook(path := save({"obs": LGD[:6], "pred": 0.4, "g": list("aabbbb")}, "a.xlsx"))
    for row in (2, 3):
        book.active.row_dimensions[row].hidden = True
    book.save(path)
    result, _ = follow(path, "lgd")
    assert (
        figures(result) == approx([4, LGD[2:6].mean(), 0.4])
        and result.record["rows"]["hidden"] == 2
    )
    kept = load(path, "lgd", hidden="keep")
    assert kept.rows["used"] == 6 and list(kept.settled) == ["hidden-rows"] and not kept.doubts
    assert not load(path, "lgd", where={"g": "b"}).doubts
    with pytest.warns(UserWarning, match="hides 2 rows"):
        pn.read_table(path)


@pytest.mark.parametrize("use", [{"by": "year"}, {"period": "year"}, {"where": {"year": 2024}}])
def test_labels_at_the_top_of_a_block_lead_to_fill_down(save, use):
    years = [2023, None, None, 2024, None, None]
    path = save(
        {"year": years, "obs": [1, 2, 4, 3, 5, 9], "n": 100, "pred": [0.01, 0.03, 0.08] * 2}
    )
    result, _ = follow(path, counts="n", **use)
    assert (
        result.verdicts["n"].tolist()
        == {"by": [600, 300, 300], "period": [600], "where": [300]}[next(iter(use))]
    )
    assert "blank-labels" in result.record["settled"]


@pytest.mark.parametrize("labels", [["a", "b", None], [*"abcd", None, None], ["a", None] * 3])
def test_a_few_missing_labels_are_no_blocks(save, labels):
    assert not load(save({"g": labels, "obs": 0.3, "pred": 0.4}), "lgd", by="g").doubts


def leaves():
    rng = np.random.default_rng(3)
    index = pd.MultiIndex.from_product(
        [[2022, 2023], ["Corp", "Retail"], list("ABC")], names=["year", "book", "g"]
    )
    table = index.to_frame(index=False).assign(
        n=rng.integers(200, 3000, 12), pred=[0.004, 0.015, 0.06] * 4
    )
    return table.assign(obs=rng.binomial(table["n"], table["pred"]))


def with_sums(table, *levels):
    parts = [table]
    for level in levels:
        sums = (
            table.assign(pred=table["pred"] * table["n"], all=0)
            .groupby(level)[["n", "obs", "pred"]]
            .sum()
        )
        parts.append(sums.assign(pred=(sums["pred"] / sums["n"]).round(4)).reset_index())
    return pd.concat(parts, ignore_index=True)[table.columns]


@pytest.mark.parametrize("order", ["above", "below", "last", "shuffled", "one label"])
@pytest.mark.parametrize(
    "levels",
    [["all"], ["year"], [["year", "book"], "year", "all"], ["g"], [["book", "g"]]],
    ids=str,
)
def test_subtotals_are_found_wherever_they_stand(save, levels, order):
    table = with_sums(leaves(), *levels)
    keys = (
        ["book", "g", "year"]
        if levels == [["book", "g"]]
        else ["g"] * (levels == ["g"]) + ["year", "book", "g"]
    )
    if order == "shuffled":
        table = table.sample(frac=1, random_state=0)
    elif order != "last":
        table = table.sort_values(keys, na_position="last" if order == "below" else "first")
    labels = table[["year", "book", "g"]].astype(object).fillna("Yhteensä")
    if order == "one label":
        labels = pd.DataFrame({"row": [f"r{i}" for i in range(len(table))]}, index=table.index)
    path = save(labels.join(table[["n", "obs", "pred"]]))
    assert list(load(path, counts="n").doubts) == ["subtotals"]
    dropped = load(path, counts="n", totals="drop")
    assert sorted(dropped.columns["counts"]) == sorted(leaves()["n"])
    assert dropped.rows["totals"] == len(table) - 12 and list(dropped.settled) == ["subtotals"]


@pytest.mark.parametrize("pd_of_sum", [0.025, 0.02, None])
def test_one_subtotal_of_round_numbers(save, pd_of_sum):
    counts = {"n": [1000, 2000, 1000, 4000], "obs": [5, 30, 45, 80]}
    path = save(counts | {"pred": [0.01, 0.02, 0.05, pd_of_sum]})
    assert figures(follow(path, counts="n")[0]) == approx([4000, 0.02, 0.025])


def test_basis_points_are_among_the_answers(save):
    with pytest.raises(pn.InputError, match=r"basis points.*10,000"):
        run(save({"obs": [1, 9], "n": 3000, "PD_bps": [3, 25]}), predicted="PD_bps", counts="n")


def test_the_caveat_on_where_shows_a_misspelt_label(save):
    path = save({"obs": LGD[:3], "pred": 0.4, "book": ["Corp", "Corp.", "SME"]})
    assert "'book' is 'Corp.', 'SME'" in load(path, "lgd", where={"book": "corp"}).caveats[0]


def test_a_subtotal_counts_only_beside_its_parts(save):
    path = save(with_sums(leaves(), "year").fillna("both"))
    assert "subtotals" in load(path, counts="n", exclude={"g": "A"}).doubts
    for options in ({"where": {"g": "both"}}, {"exclude": {"g": "both"}}, {"totals": "keep"}):
        assert not load(path, counts="n", **options).doubts


def test_subtotals_need_no_place_on_the_scale(save):
    table = with_sums(leaves(), "year").fillna("both").assign(pred=lambda table: table["g"])
    result, _ = follow(save(table), counts="n", scale={"A": 0.004, "B": 0.015, "C": 0.06})
    assert figures(result)[0] == leaves()["n"].sum()


@pytest.mark.parametrize("kind", ["lgd", "ead"])
def test_subtotals_in_a_list_of_loans(save, kind):
    ead = (1e4 * EAD).round(2)
    factor = ead if kind == "ead" else 1
    loans = pd.DataFrame({"obs": factor * LGD, "pred": factor * LGD[::-1], "w": ead}).round(2)
    how = "sum" if kind == "ead" else "mean"
    blocks = [loans[start : start + 50] for start in range(0, 200, 50)]
    sums = [block.agg({"obs": how, "pred": how, "w": "sum"}).to_frame().T for block in blocks]
    path = save(pd.concat([part for pair in zip(blocks, sums, strict=True) for part in pair]))
    assert figures(follow(path, kind, weights="w")[0]) == approx(
        [200, *loans[["obs", "pred"]].mean()]
    )


@pytest.mark.parametrize("label", ["Total", None])
def test_a_total_at_the_foot_is_left_out_as_advised(save, label):
    path = save({"g": [*"abcd", label], "obs": [*LGD[:4], 0.9], "pred": 0.4, "w": [1, 2, 3, 4, 10]})
    assert figures(follow(path, "lgd", weights="w")[0]) == approx([4, LGD[:4].mean(), 0.4])
    assert load(path, "lgd", weights="w", totals="drop").rows["totals"] == 1


def test_a_total_of_unrounded_amounts_is_no_loan_whatever_its_label(save):
    w = np.random.default_rng(1).lognormal(8, 1, 40)
    loans = {"g": [*"ab" * 20, "Whole book"], "obs": [0.3, 0.5] * 20 + [0.1], "pred": 0.4}
    path = save(loans | {"w": [*w, w.sum()]})
    assert figures(follow(path, "lgd", weights="w")[0]) == approx([40, 0.4, 0.4])


def test_clean_tables_raise_no_doubt():
    rng = np.random.default_rng(8)
    twice = pd.DataFrame({"n": np.arange(100, 140), "obs": 1, "pred": np.linspace(0.001, 0.02, 40)})
    assert not load(pd.concat([twice, twice]), counts="n").doubts
    for size in rng.integers(10, 300, 40):
        limits = rng.choice([1, 2, 3, 5, 10], size) * rng.choice([0.1, 1, 1000])
        rates = {"obs": rng.choice([0, 0.5, 1], size), "pred": rng.choice([0.25, 0.5, 0.75], size)}
        loans = pd.DataFrame(rates | {"w": limits, "customer": rng.choice(["retail", "SME"], size)})
        assert not load(loans, "lgd", weights="w").doubts
        assert not load(loans[["obs", "pred"]].mul(1000 * limits, axis=0), "ead").doubts
    for kind in ("pd", "lgd"):
        assert not load(pn.load_example(kind), kind, weights="raw.w").doubts


@pytest.mark.parametrize(
    ("file", "kind", "columns", "by"),
    [
        ("sba_lgd", "lgd", "realised_lgd estimated_lgd ead", "pool"),
        ("cards_pd", "pd", "default pd limit", "grade"),
        ("cards_ccf_ead", "ccf", "realised_ccf estimated_ccf undrawn", "pool"),
        ("cards_ccf_ead", "ccf", "realised_ccf estimated_ccf limit", "pool"),
        ("cards_ccf_ead", "ead", "realised_ead estimated_ead limit", "pool"),
        ("sp_grades", "pd", "defaults pd obligors", "rating"),
        ("sp_history", "pd", "defaults long_run_pd obligors", "rating"),
    ],
)
def test_real_data_raise_no_doubt(reference, file, kind, columns, by):
    yearly, path = file.startswith("sp"), reference / f"{file}.csv"
    roles = ["observed", "predicted", "counts" if yearly else "weights"]
    roles = dict(zip(roles, columns.split(), strict=True))
    meanings = [Meaning(), *(Meaning(where={by: label}) for label in set(pd.read_csv(path)[by]))]
    for meaning in [*meanings, *[Meaning(period="year")] * yearly]:
        for segments in (None, by):
            assert not load_portfolio(path, kind, roles, replace(meaning, by=segments)).doubts


MONTHS = pd.date_range("2019-01-31", periods=36, freq="ME")
SPELLINGS = [
    "%Y%m",
    "%Y-%m",
    "%b %y",
    "%m/%Y",
    "%d.%m.%Y",
    "%y%m",
    "%YM%m",
    "%B %Y",
    "%Y.%m",
    "%m%Y",
]


@pytest.mark.parametrize(
    "labels",
    [
        *(
            MONTHS.strftime(spelling)
            for spelling in [*SPELLINGS, "%d%b%Y", "cohort_%Y_%m", "%Y%m%d"]
        ),
        MONTHS,
        MONTHS.to_period("Q"),
        [f"Q{day.quarter}/{day:%y}" for day in MONTHS],
        MONTHS.year + (MONTHS.month - 1) / 12,
        (MONTHS - pd.Timestamp("1899-12-30")).days,
        (MONTHS - pd.Timestamp("1960-01-01")).days,
    ],
    ids=lambda labels: str(labels[0]),
)
def test_monthly_cohorts_are_grouped_by_year(save, labels):
    table = pd.DataFrame({"obs": LGD[:36], "pred": 0.4, "t": labels})
    dates = {"43496": "excel", "21580": "sas"}.get(str(labels[0]))
    for data in (table, save(table)):
        portfolio = load(data, "lgd", period="t", dates=dates)
        assert portfolio.periods.times[portfolio.periods.codes].tolist() == MONTHS.year.tolist()
        assert "overlap" in " ".join(portfolio.caveats)


@pytest.mark.parametrize(
    "labels",
    [
        ["janvier", "février", "mars"],
        ["Corporate", "Retail", "SME"],
        ["Y1-01", "Y1-02"],
        [*MONTHS.strftime("%b-%y"), "other"],
        [*MONTHS.strftime("%Y-%m"), "other"],
        MONTHS.as_unit("s").astype(int),
        ["2023-01-31", "9999-12-31"],
    ],
    ids=lambda labels: str(labels[0]),
)
def test_short_periods_without_a_clear_year_are_refused(save, labels):
    with pytest.raises(pn.InputError, match="olumn 't'"):
        load(save({"t": labels, "obs": 0.3, "pred": 0.4}), "lgd", period="t")


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        ([2015, 2011, 2012], [2015, 2011, 2012]),
        (["2021/22", "2019/20"], [2021, 2019]),
        (["FY22/23", "FY20/21"], [2022, 2020]),
        (["FY99", "FY01"], [99, 101]),
        (["P10", "P2"], [10, 2]),
        (range(20), range(20)),
    ],
)
def test_years_and_labels_keep_their_gaps(save, labels, times):
    periods = load(save({"t": labels, "obs": 0.3, "pred": 0.4}), "lgd", period="t").periods
    assert periods.times[periods.codes].tolist() == list(times)


def test_segments_of_dates_are_in_the_order_of_time(save):
    days = ["31.12.2022", "01.02.2023", "15.03.2023"]
    result = run(save({"obs": LGD[:6], "pred": 0.4, "day": days[::-1] * 2}), "lgd", by="day")
    assert result.verdicts["segment"].tolist()[1:] == days


@pytest.mark.parametrize(("labels", "rows"), [(300, 300), (1500, 18_000)])
def test_an_identifier_is_refused_as_by(labels, rows):
    loans = pd.DataFrame({"obs": 0.3, "pred": 0.4, "k": np.arange(rows) % labels})
    with pytest.raises(pn.InputError, match=r"'k'\] looks like an identifier"):
        run(loans, "lgd", by="k")


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("pd", {"accept": ["units", "repeat"]}, f"accept must be one of {DOUBTS[0]!r}"),
        ("pd", {"where": "year=2024"}, "must pair columns"),
        ("pd", {"exclude": {"obs": []}}, "must give a value"),
        ("pd", {"repeats": "first"}, "needs the borrower's column"),
        ("pd", {"hidden": True}, "hidden must be"),
        ("pd", {"period": ["year", "month"]}, "one column"),
        ("pd", {"observed_as": "rate"}, "needs counts"),
        ("pd", {"observed_as": "recovery"}, "is for LGD"),
        ("lgd", {"observed_as": "amount"}, "needs the weights"),
        ("pd", {"other_values": "0"}, "completes default_values"),
        ("lgd", {"default_values": "D"}, "is for a PD"),
        ("pd", {"scale_sheet": "scale"}, "workbook as the data"),
        ("pd", {"fill_down": "year"}, "no column 'year'"),
    ],
)
def test_options_that_cannot_be_meant_are_refused(kind, options, message):
    with pytest.raises(pn.InputError, match=message):
        run(pd.DataFrame({"obs": FLAGS, "pred": 0.1}), kind, **options)


def test_the_shipped_workbook_reaches_the_long_run_by_its_advice():
    options = dict(observed="status", predicted="grade", weights="exposure", period="date")
    status = pd.read_excel(path := pn.load_example("cohorts"), engine="openpyxl", header=None)
    know = {"default_values": ["Default", "Written off"], "scale_sheet": "scale"}
    know |= {"other_values": ["Performing", "Repaid"], "as_of": "2023-12-31"}
    result, _ = follow(path, know=know, **options)
    assert (result.scope, figures(result)[0]) == ("long run", 6400)
    assert figures(result)[1] == approx(status.isin(know["default_values"]).sum().sum() / 6400)


@pytest.mark.parametrize(
    ("marks", "remedy"),
    [
        (["2023-04-01", "2023-05-17", "2023-05-17", None], "observed_as='date'"),
        ([0, 30, 95, 180], "as default_values"),
        (["Aktiv", "Beendet", "Gekündigt", "Verwertung"], "as default_values"),
    ],
)
def test_no_advice_takes_one_of_several_marks_for_all_defaults(save, marks, remedy):
    with pytest.raises(pn.InputError, match=remedy) as error:
        run(save({"obs": marks, "pred": 0.05}))
    assert "default_values=" not in str(error.value)


def test_a_predicted_recovery_is_not_taken_for_an_lgd(save):
    path = save({"recovery": [0.4, 0.5, 0.6] * 30, "expected_recovery": 0.6})
    names = {"observed": "recovery", "predicted": "expected_recovery"}
    result = run(path, "lgd", observed_as="recovery", **names)
    assert result.conclusion == "check input" and "expected_recovery" in result.doubts["units"]


def test_one_gain_does_not_hide_that_losses_have_a_minus_sign(save):
    result = run(save({"obs": [0.05] + [-0.5, -0.7] * 30, "pred": 0.4}), "lgd")
    assert result.conclusion == "check input" and "below 0" in result.doubts["units"]


def test_years_that_head_their_blocks_are_not_dropped_in_silence(save):
    years = [2023, None, None, 2024, None, None]
    path = save({"year": years, "n": [900, 510, 220] * 2, "obs": [1, 9, 20] * 2, "pred": 0.01})
    result, _ = follow(path, counts="n", period="year", missing="drop")
    assert figures(result) == approx([3260, 60 / 3260, 0.01])


@pytest.mark.parametrize("wild", [900, -900])
def test_one_wild_rate_raises_no_doubt(save, wild):
    result = run(save({"obs": [wild] + [0.2, 0.4] * 30, "pred": 0.5}), "lgd", clip=(0, 1))
    assert (result.conclusion, dict(result.doubts)) == ("prudent", {})


def test_a_labelled_value_answers_to_its_code_too(tmp_path):
    loans = pd.DataFrame({"obs": [2.0] * 3 + [1.0] * 27, "pred": [1.0, 2.0, 3.0] * 10})
    labels = {"obs": {1: "gesund", 2: "Ausfall"}, "pred": {1: "A", 2: "B", 3: "C"}}
    pyreadstat.write_sav(loans, path := tmp_path / "loans.sav", variable_value_labels=labels)
    result, said = follow(path, know={"default_values": 2}, scale={1: 0.02, 2: 0.1, 3: 0.24})
    assert figures(result) == approx([30, 0.1, 0.12]) and "--default-values" in said


def test_a_value_matches_in_each_spelling_of_a_stacked_extract(save):
    dates = ["2024-12-31", "31.12.2024", "2023-12-31"] * 10
    path = save({"date": dates, "obs": ["3"] * 3 + ["3.0"] * 3 + ["1"] * 24, "pred": 0.1})
    result = run(path, where={"date": "2024-12-31"}, default_values=3)
    assert figures(result) == approx([20, 0.2, 0.1])


@pytest.mark.parametrize("unit", [1e5, 1])
@pytest.mark.parametrize(
    ("name", "how"), [("recovered", None), ("recovered", "amount"), ("x", "recovery")]
)
def test_recovered_amounts_lead_to_observed_as(save, unit, name, how):
    path = save({name: unit * EAD * (1 - LGD), "pred": 0.45, "w": unit * EAD})
    result, _ = follow(
        path, "lgd", {"observed_as": "recovered"}, observed=name, weights="w", observed_as=how
    )
    assert figures(result) == approx([200, LGD.mean(), 0.45])


def test_an_option_on_units_is_still_checked(save):
    path = save({"x": 1 - LGD, "z": EAD / 1e3, "loss": LGD, "pred": 0.45, "w": 1e3 * EAD})
    for name, how in [
        ("x", "amount"),
        ("x", "recovered"),
        ("z", "recovered"),
        ("loss", "recovery"),
    ]:
        assert "units" in run(path, "lgd", observed=name, weights="w", observed_as=how).doubts
    millions = save({"obs": EAD * (1 - LGD), "pred": 0.45})
    assert "recovered" in run(millions, "lgd", observed_as="recovery").doubts["units"]


def test_a_mean_gain_is_no_proof_and_small_gains_are_no_slip(save):
    gains = np.where(np.arange(200) < 8, -15, LGD)
    result, said = follow(save({"obs": gains, "pred": 0.6}), "lgd", clip=(0, None))
    assert figures(result)[1] == approx(gains.clip(0).mean()) and not said
    assert "a gain" in run(save({"obs": gains, "pred": 0.6}), "lgd").doubts["negatives"]
    cures = np.where(np.arange(200) < 130, -0.02 * LGD, LGD)
    assert run(save({"obs": cures, "pred": 0.3}), "lgd").conclusion == "prudent"


@pytest.mark.parametrize("digits", [3, 4])
@pytest.mark.parametrize("levels", [["year"], [["year", "book"], "year"]], ids=str)
def test_subtotals_are_found_when_the_rates_are_rounded(save, digits, levels):
    grades = leaves().assign(n=lambda t: 37 * t["n"] + 1, obs=lambda t: 37 * t["obs"] + 5)
    table = with_sums(grades, *levels).fillna("both")
    path = save(table.assign(obs=(table["obs"] / table["n"]).round(digits)))
    assert figures(follow(path, counts="n", observed_as="rate")[0])[0] == grades["n"].sum()


@pytest.mark.parametrize("name", ["Total SA", "Summa Capital Oy", "Below average", "Average"])
def test_a_borrower_may_be_called_total(save, name):
    names = [*(f"Firm {i}" for i in range(199)), name]
    loans = pd.DataFrame({"name": names, "obs": LGD, "pred": 0.45, "w": (100 * EAD).round(2)})
    assert load(save(loans), "lgd", weights="w", totals="drop").rows["used"] == 200
    loans.loc[199, ["obs", "w"]] = np.average(LGD[:199], weights=EAD[:199]), loans["w"][:199].sum()
    assert load(save(loans.round(2)), "lgd", weights="w", totals="drop").rows["used"] == 199


def test_the_name_of_a_column_in_the_scale_does_not_choose_it_in_silence(save):
    scale = pd.DataFrame({"g": [1, 2, 3, 4], "current": PDS, "pd_2019": [0.1, 0.2, 0.3, 0.4]})
    with pytest.raises(pn.InputError, match="just 'PD'"):
        run(save(GRADES), predicted="rating", scale=scale)
    result = run(save(GRADES), predicted="rating", scale=scale.rename(columns={"current": "PD"}))
    assert figures(result) == approx([100, 0.1, 0.1])


@pytest.mark.parametrize("spelling", ["FY{}/{}", "{}-{}", "GJ {} / {}"])
def test_financial_years_across_the_century(save, spelling):
    labels = [spelling.format(f"{y % 100:02}", f"{(y + 1) % 100:02}") for y in range(1997, 2004)]
    periods = load(save({"t": labels, "obs": 0.3, "pred": 0.4}), "lgd", period="t").periods
    assert periods.times[periods.codes].tolist() == list(range(1997, 2004))


def test_financial_years_are_no_months_and_may_be_unfinished(save):
    table = {"t": [f"FY{y}/{y - 1999}" for y in range(2018, 2022)], "obs": [100, 100, 100, 10]}
    path = save(table | {"pred": 0.02, "n": 5000})
    options = {"counts": "n", "period": "t", "correlation": 0.0001}
    assert "unfinished" in run(path, **options).doubts
    with pytest.raises(pn.InputError, match="first day of each"):
        run(path, **options, as_of="2022-06-30")


@pytest.mark.parametrize(
    "stamps",
    [
        [f"{2020 + i // 2}-{('12-31', '06-30')[i % 2]}T23:0{i}:00Z" for i in range(6)],
        ["2021-06-30 21:00:00+00:00", "2021-12-31 22:00:00+00:00"],
    ],
)
def test_a_nightly_job_in_utc_raises_the_question_of_its_zone(save, stamps):
    with pytest.raises(pn.InputError, match="In which zone"):
        load(save({"t": stamps, "obs": 0.3, "pred": 0.4}), "lgd", period="t")


def test_small_recoveries_in_millions_do_not_pass_for_rates(save):
    exposures = np.linspace(1.5, 2.5, 200)
    path = save({"recovery_meur": exposures * LGD, "w": exposures, "pred": 0.45})
    result, _ = follow(
        path,
        "lgd",
        {"observed_as": "recovered"},
        observed="recovery_meur",
        weights="w",
        observed_as="recovery",
    )
    assert figures(result) == approx([200, 1 - LGD.mean(), 0.45])


@pytest.mark.parametrize("form", ["frame", "csv", "parquet", "spark"])
@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "Europe/Athens", "Europe/London", "America/New_York", "Asia/Tokyo"]
)
def test_a_time_zone_moves_no_cohort_into_another_year(tmp_path, form, zone):
    days = pd.to_datetime(["2021-01-01", "2021-07-01", "2022-01-01", "2022-07-01"]).tz_localize(
        zone
    )
    table = pd.DataFrame({"t": days, "obs": LGD[:4], "pred": 0.4})
    assert load(table, "lgd", period="t").periods.names == ("2021", "2022")
    data = table = table.assign(t=days.tz_convert("UTC"))
    if form == "csv":
        table.to_csv(data := tmp_path / "a.csv", index=False)
    elif form != "frame":
        table.to_parquet(
            data := tmp_path / "a.parquet", use_deprecated_int96_timestamps=form == "spark"
        )
    if zone in ("Asia/Tokyo", "Europe/Athens"):
        with pytest.raises(pn.InputError, match="In which zone"):
            load(data, "lgd", period="t")
    else:
        assert load(data, "lgd", period="t").periods.codes.tolist() == [0, 0, 1, 1]
        assert load(data, "lgd", where={"t": 2021}).columns["observed"] == approx(LGD[:2])


@pytest.mark.parametrize("percent", [None, "pred"])
def test_spss_percentages_are_divided_once(tmp_path, percent):
    loans = pd.DataFrame({"obs": [1.0] + [0.0] * 199, "pred": [0.1, 0.8] * 100})
    pyreadstat.write_sav(loans, path := tmp_path / "a.sav", variable_format={"pred": "PCT6.2"})
    for data in (path, pn.read_table(path)):
        assert figures(run(data, percent=percent)) == approx([200, 0.005, 0.0045])


def test_advice_names_no_column_or_class_that_the_user_has_not(save):
    path = save({"obs": [2, 3, 90], "n": [900, 800, 700], "pred": 0.02, "t": [2021, 2022, 2023]})
    for options in ({}, {"period": "t"}):
        for years in (2021, 2023, [2021, 2022]):
            said = str(run(path, counts="n", where={"t": years}, **options))
            assert not re.search(r"(by|period|correlation)='", said)


def test_amounts_under_any_name_may_be_losses_or_recoveries(save):
    exposure = np.linspace(1000, 9000, 50)
    path = save({"obs": exposure * np.tile([0.2, 0.4], 25), "pred": 0.45, "w": exposure})
    with pytest.raises(pn.InputError, match=r"losses, say .*'amount'.*recoveries, .*'recovered'"):
        run(path, "lgd", weights="w")
    for how, lgd in [("amount", 0.3), ("recovered", 0.7)]:
        assert figures(run(path, "lgd", weights="w", observed_as=how)) == approx([50, lgd, 0.45])


@pytest.mark.parametrize("spell", ["{}", "Q{}", "book {}"])
def test_numbered_periods_prove_nothing_until_they_have_their_years(save, spell):
    quarters = np.arange(12)
    table = {"t": [spell.format(q + 1) for q in quarters], "year": 2020 + quarters // 4}
    path = save(table | {"n": 5000, "obs": 50 + quarters % 3, "pred": 0.02})
    assert list(run(path, counts="n", period="t").doubts) == ["periods"]
    know = {"as_of": "2023-12-31"}
    assert follow(path, know=know, counts="n", period="year")[0].long_run["periods"][0] == 3


@pytest.mark.parametrize("forgotten", ["Written off", "w toku", "7"])
@pytest.mark.parametrize("table", [False, True])
def test_a_forgotten_word_for_default_leads_to_the_whole_list(save, forgotten, table):
    words = pd.DataFrame({"obs": ["D", forgotten, "ok", "left"], "n": [50, 50, 1600, 300]})
    loans = words if table else words.loc[words.index.repeat(words["n"]), ["obs"]]
    path, options = save(loans.assign(pred=0.05)), {"counts": "n" if table else None}
    said = run(path, default_values="D", **options).doubts["status-words"]
    assert forgotten in said and "'ok'" not in said
    with pytest.raises(pn.InputError, match=forgotten):
        run(path, default_values="D", other_values=["ok", "left"], **options)
    with pytest.raises(pn.InputError, match="'D'"):
        run(path, default_values=["D", forgotten], other_values=["ok", "left", "D"], **options)
    result = run(path, default_values=["D", forgotten], other_values=["ok", "left"], **options)
    assert figures(result) == approx([2000, 0.05, 0.05]) and result.conclusion == "inconclusive"


def test_a_proof_that_survives_the_other_words_needs_no_list(save):
    path = save({"obs": ["D"] * 20 + ["Sold"] * 5 + ["ok", "OK"] * 1000, "pred": 0.03})
    assert run(path, default_values="D").conclusion == "prudent"


def test_a_one_that_means_good_leads_to_the_default_rate(save):
    rows = np.arange(2000)
    good = 1 * ((rows % 10 != 1) & (rows % 100 != 0))
    result, _ = follow(save({"obs": good, "pred": np.where(rows % 2, 0.2, 0.02)}))
    assert figures(result) == approx([2000, 0.11, 0.11])


def test_a_bad_year_with_low_pds_is_no_reversal(save):
    years = {"year": [2020, 2020, 2021, 2021], "n": 9000, "pred": [0.03, 0.04, 0.01, 0.02]}
    assert not load(save(years | {"obs": [50, 70, 400, 700]}), counts="n", period="year").doubts


@pytest.mark.parametrize("label", ["Total", "Retail Total", "Summe: Retail"])
def test_a_labelled_total_is_found_anywhere_in_a_long_table(save, label):
    loans = pd.DataFrame({"pool": "Retail", "obs": np.resize(LGD, 5000), "pred": 0.45})
    loans.loc[7, ["pool", "obs"]] = label, 0.9
    assert follow(save(loans), "lgd", repeats="keep")[0].record["rows"]["totals"] == 1


def test_a_range_refuses_notches_and_the_list_gives_the_rows(save):
    path = save({"g": ["1+", "1", "1-", "2"], "n": [10, 20, 40, 80], "obs": 1, "pred": 0.05})
    with pytest.raises(pn.InputError, match="'1-'"):
        run(path, counts="n", where={"g": "1..2"})
    assert figures(run(path, counts="n", where={"g": ["1", "1-", "2"]}))[0] == 140


@pytest.mark.parametrize("spell", ["%Y-%m", "%d.%m.%Y", "%Y%m%d"])
@pytest.mark.parametrize(
    ("wanted", "months"),
    [("2020Q2", 3), ("2020H1", 6), ("2020", 12), ("2020-05", 1), ("2020Q2..2020Q3", 6)],
)
def test_a_span_of_time_takes_all_its_months(save, spell, wanted, months):
    path = save({"t": MONTHS.strftime(spell), "obs": 0.3, "pred": 0.4})
    assert load(path, "lgd", where={"t": wanted}).rows["used"] == months
    assert load(path, "lgd", exclude={"t": wanted}).rows["used"] == 36 - months


def test_a_range_cuts_no_year_and_takes_no_amount_for_a_date(save):
    path = save({"t": [2020, 2021, 2022], "w": [12_000, 25_000, 14_000], "obs": 0.3, "pred": 0.4})
    assert load(path, "lgd", where={"w": "2000.."}).rows["used"] == 3
    with pytest.raises(pn.InputError, match="cuts through"):
        load(path, "lgd", where={"t": "..2021-06-30"})


@pytest.mark.parametrize("rows", [{"where": {"size": "1.."}}, {"exclude": {"size": "..0"}}])
def test_an_empty_cell_in_a_range_is_a_gap_that_a_proof_must_survive(save, rows):
    sizes = np.r_[0, np.full(179, 5.0), np.full(20, np.nan)]
    path = save({"size": sizes, "obs": np.where(np.isnan(sizes), 1, LGD), "pred": 0.45})
    with pytest.raises(pn.InputError, match="'size' has missing values"):
        run(path, "lgd", **rows)
    dropped = run(path, "lgd", **rows, missing="drop")
    assert list(dropped.doubts) == ["unfinished"] and dropped.record["rows"]["dropped"] == 20
    assert figures(run(path, "lgd", where={"size": ["1..", None]}))[0] == 199


@pytest.mark.parametrize("column", ["pred", "w", "t"])
def test_a_proof_must_survive_the_rows_with_any_gap(save, column):
    loans = pd.DataFrame({"obs": np.resize(LGD, 900), "pred": 0.45, "w": 1.0})
    loans["t"] = (2010 + loans.index % 9).astype(str)
    loans.loc[loans["obs"] > 0.6, ["obs", column]] = 1, np.nan
    options = dict(weights="w", period="t", as_of="2024-12-31", horizon=60, missing="drop")
    result = run(save(loans.assign(k=range(900))), "lgd", id="k", repeats="keep", **options)
    assert result.verdict == "prudent" and list(result.doubts) == ["unfinished"]


def test_no_option_empties_a_segment_in_silence(save):
    ages = pd.DataFrame({"k": np.arange(400) // 2, "age": [0, 12] * 200, "pred": [0.6, 0.3] * 200})
    path = save(ages.assign(obs=LGD.repeat(2), gap=[1, None] * 200, pool=["a", "b"] * 200))
    for options in ({"id": "k", "repeats": "first"}, {"weights": "gap", "missing": "drop"}):
        assert "'12'" in run(path, "lgd", by="age", **options).doubts["empty-segments"]
    assert "no row left" in told(run(path, "lgd", by="age", where={"pool": "a"}))
    alone = [run(path, "lgd", id="k", where={"age": age}).conclusion for age in (0, 12)]
    assert alone == ["prudent", "aggressive"]
