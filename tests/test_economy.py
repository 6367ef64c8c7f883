"""The long-run test with an indicator, from its series to the report."""

import hashlib
import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from with_indicator import MIDDLING, World, level, margins

import prudence_nb as pn

BOOK, FILE = pn.load_example("seven_years"), pn.load_example("insolvencies")
SERIES = pd.read_csv(FILE, index_col="year")["insolvency rate"]
TABLE = pd.read_csv(BOOK)
COLUMNS = dict(observed="defaults", predicted="pd", counts="borrowers", period="year")


def run(economy=SERIES, table=TABLE, **options):
    return pn.backtest(table, "pd", **COLUMNS | options, as_of="2024-12-31", economy=economy)


def p_prudent(result):
    return result.long_run["p_prudent"][0]


def test_the_example_is_inconclusive_alone_and_prudent_with_its_indicator():
    alone, helped = run(None), run(FILE, BOOK, by="grade")
    assert (alone.conclusion, helped.conclusion) == ("inconclusive", "prudent")
    assert helped.scope.startswith("long run")
    assert all(word in helped.scope for word in ("insolvency rate", "1990", "2024"))
    assert set(helped.long_run["method"]) == {"indicator"}
    content = json.loads(helped.to_json())
    assert content["economy"]["values"] == SERIES.tolist()
    checksum = hashlib.sha256(FILE.read_bytes()).hexdigest()
    assert content["record"]["input"]["economy"]["sha256"] == checksum


def test_the_form_unit_and_direction_of_the_series_do_not_matter(tmp_path):
    frame = SERIES.reset_index()
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    frame.iloc[::-1, ::-1].to_csv(tmp_path / "b.csv", sep=";", decimal=",", index=False)
    dated = SERIES.set_axis(pd.date_range("1990-12-31", periods=35, freq="YE"))
    padded, bare = SERIES.reindex(range(1985, 2027)), SERIES.rename(None).rename_axis(None)
    forms = [frame, SERIES.to_frame(), dated, padded, bare, -np.exp(SERIES), *tmp_path.iterdir()]
    assert [p_prudent(run(form)) for form in forms] == pytest.approx([p_prudent(run())] * 8)


@pytest.mark.parametrize(
    ("economy", "options", "cause"),
    [
        (SERIES[-19:], {}, "has 19"),
        (SERIES[:0], {}, "no rows"),
        (SERIES.drop(2009), {}, "gap.*2009"),
        (SERIES.mask(SERIES.index == 2001), {}, "gap.*2001"),
        (SERIES[:-1], {}, "lacks.*2024"),
        (pd.concat([SERIES, SERIES[-1:]]), {}, "several for 2024"),
        (1.0 * (SERIES > 1.3), {}, "one value"),
        (SERIES.reset_index().assign(growth=1.0), {}, "two columns"),
        (SERIES.reset_index(drop=True), {}, "two columns"),
        (SERIES.astype(object).mask(SERIES.index == 2001, "low"), {}, "low"),
        (SERIES.mask(SERIES.index == 2001, np.inf), {}, "2001"),
        (SERIES.tolist(), {}, "economy"),
        (SERIES, {"correlation": 0.1}, "correlation"),
        (SERIES, {"period": None, "start": "year"}, "period"),
    ],
)
def test_a_series_that_does_not_fit_is_refused_with_the_cause(economy, options, cause):
    with pytest.raises(pn.InputError, match=cause):
        run(economy, **options)


def test_the_same_defaults_mean_more_if_their_years_were_the_best():
    best = run(SERIES.mask(SERIES.index < 2018, SERIES + 2))
    worst = run(SERIES.mask(SERIES.index < 2018, SERIES - 2))
    assert p_prudent(worst) < p_prudent(run()) < 0.05 < p_prudent(best)
    assert "better than" in " ".join(json.loads(best.to_json())["statement"])
    assert "worse than" in " ".join(json.loads(worst.to_json())["statement"])


def test_bad_years_do_not_explain_away_outcomes_above_the_predictions():
    worst, low = SERIES.mask(SERIES.index < 2018, SERIES - 2), TABLE.assign(pd=TABLE["pd"] / 1.8)
    assert low["defaults"].sum() > low["pd"] @ low["borrowers"]
    assert run(worst, low).conclusion in ("inconclusive", "warning")


def test_the_required_mean_just_passes_with_the_indicator():
    required = run().margin()["required_mean"][0]
    for step, conclusion in (0.999, "inconclusive"), (1.001, "prudent"):
        pds = pn.recalibrate(TABLE["pd"], step * required, TABLE["borrowers"], kind="pd")
        assert run(table=TABLE.assign(pd=pds)).conclusion == conclusion


def test_single_loans_with_equal_exposures_give_the_result_of_their_counts():
    loans = TABLE.loc[TABLE.index.repeat(TABLE["borrowers"])]
    flags = loans.groupby(level=0).cumcount() < loans["defaults"]
    loans = loans.assign(defaults=flags, w=5.0).reset_index(drop=True)
    found = run(table=loans, counts=None, weights="w").long_run
    assert found["p_prudent"].tolist() == pytest.approx([p_prudent(run())] * 2)


def test_default_rates_need_no_counts_and_one_of_zero_leaves_the_indicator_out():
    years = TABLE.groupby("year", as_index=False)[["defaults", "borrowers"]].sum()
    rates = years.assign(defaults=(years["defaults"] + 0.5) / 10_001, pd=0.035)
    found = run(table=rates, counts=None, observed_as="rate")
    assert (found.conclusion, p_prudent(found)) == ("prudent", pytest.approx(p_prudent(run())))
    longer = pd.DataFrame({"year": range(2010, 2025), "defaults": np.arange(15) / 999, "pd": 0.03})
    with_it, alone = (run(x, longer, counts=None, observed_as="rate") for x in (SERIES, None))
    assert (with_it.scope, p_prudent(with_it)) == (alone.scope, p_prudent(alone))


def test_four_years_prove_nothing_and_a_given_persistence_is_obeyed():
    assert np.isnan(p_prudent(run(table=TABLE[TABLE["year"] > 2020])))
    assert run(persistence=0.9).long_run["persistence"][0] == 0.9


def test_the_name_of_the_indicator_stays_text_in_every_report(tmp_path):
    result = run(SERIES.rename('=a"</style><b>$x_{\x07'))
    result.to_word(tmp_path / "a.docx"), result.to_excel(tmp_path / "a.xlsx")
    result.to_html(tmp_path / "a.html")
    styles, _, body = (tmp_path / "a.html").read_text(encoding="utf-8").partition("<body")
    assert "$x_{" not in styles and "$x_{" in body and "</style><b>" not in body


def test_a_plan_finds_the_series_beside_it_and_no_report_replaces_it(tmp_path):
    for path in (BOOK, FILE):
        shutil.copy(path, tmp_path)
    row = dict(name="pd", file=BOOK.name, kind="pd", as_of="2024-12-31", economy=FILE.name)
    pd.DataFrame([row | COLUMNS]).to_csv(plan := tmp_path / "plan.csv", index=False)
    assert pn.cycle(plan, tmp_path / "first")["conclusion"].tolist() == ["prudent"]
    (SERIES + 1).to_csv(copy := tmp_path / FILE.name)
    assert pn.cycle(plan, tmp_path / "next", previous=tmp_path / "first")["change"].tolist() == [
        "new data"
    ]
    for economy in (copy, pn.read_table(copy)):
        with pytest.raises(pn.InputError):
            run(economy).to_html(copy)
    assert pd.read_csv(copy).shape == (35, 2)


@pytest.mark.parametrize(
    "world", [World(), World(20, link=0.0), World(10, crises=1.0), World(5, log_sd=1.3)]
)
def test_right_predictions_are_seldom_proved_with_an_indicator(world):
    assert level(world, 400)["prudent"] <= stats.binom.ppf(0.975, 400, 0.065)


def test_a_good_indicator_cuts_the_margin_and_a_useless_one_does_not():
    good, useless = (margins(replace(MIDDLING, link=link), 30) for link in (0.9, 0.0))
    assert good["margin"] < 0.7 * good["margin_alone"]
    assert useless["margin"] > 0.7 * useless["margin_alone"]


def test_the_default_rate_of_bonds_cuts_the_margin_of_rated_firms_without_false_proofs(reference):
    bonds = pd.read_csv(reference / "altman.csv", index_col="year")["default_rate"]
    firms = pd.read_csv(reference / "sp_history.csv").query("year >= 1982")
    firms = firms.groupby("year", as_index=False)[["obligors", "defaults"]].sum()
    firms["pd"] = (firms["defaults"] / firms["obligors"]).mean()
    alone, helped = (
        [run(economy, firms[start : start + 7], counts="obligors") for start in range(13)]
        for economy in (None, bonds)
    )
    assert sum(result.conclusion == "prudent" for result in helped) <= 1
    required = [np.median([r.margin()["required_mean"][0] for r in x]) for x in (alone, helped)]
    assert required[1] - firms["pd"][0] < (required[0] - firms["pd"][0]) / 2
