"""Conclusions, verdicts, segments, margins and the choice of method."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import prudence_nb as pn

KINDS = ("pd", "lgd", "ccf", "ead")


def simulated(kind, n, ratio=1.0, log_sd=1.0, seed=1):
    rng = np.random.default_rng(seed)
    predicted = rng.uniform(0.1, 0.6, n)
    truth = ratio * predicted
    observed = rng.random(n) < truth if kind == "pd" else rng.beta(2 * truth, 2 * (1 - truth))
    unit = 1000 if kind == "ead" else 1
    weights = rng.lognormal(0, log_sd, n)
    return pd.DataFrame({"obs": unit * observed, "pred": unit * predicted, "w": weights})


def first_screen(result):
    screen = str(result).split("\n\n---")[0]
    return " ".join(screen.split())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("ratio, verdict", [(0.6, "prudent"), (1.4, "aggressive")])
def test_a_clear_truth_is_found_and_confirmed(kind, ratio, verdict):
    result = pn.backtest(simulated(kind, 1000, ratio, 0.5), kind, weights="w", n_resamples=199)
    assert (result.conclusion, result.verdict, result.confirmed) == (verdict, verdict, True)
    keys = result.pvalues[["segment", "test", "method", "weighting"]]
    assert not keys.duplicated().any() and set(keys["segment"]) == {"(all)"}
    own = {"jeffreys", "binomial"} if kind == "pd" else {"t"}
    assert set(keys["test"]) == own | {"basic", "expanded", "fixed"}


def test_underestimated_large_loans_raise_the_alert_on_their_own():
    small, large = simulated("lgd", 900, 0.6, 0), simulated("lgd", 100, 1.5, 0).assign(w=100)
    loans = pd.concat([small, large])
    assert pn.backtest(loans, "lgd").verdict == "prudent"
    assert pn.backtest(loans, "lgd", weights="w").verdict == "aggressive"


def test_an_unconfirmed_verdict_is_no_conclusion():
    exposure = np.r_[np.full(8, 2.0), np.ones(391), 1628]
    loans = pd.DataFrame({"obs": np.arange(400) < 8, "pred": 0.05, "w": exposure})
    result = pn.backtest(loans, "pd", weights="w")
    assert (result.verdict, result.confirmed) == ("prudent", False)
    assert result.conclusion == "inconclusive" and "fails by exposure" in first_screen(result)
    opening = " ".join(str(result).split())
    effective = exposure.sum() ** 2 / (exposure**2).sum()
    for words in ("not confirmed", f"size is {effective:.1f} of 400", "80%", "not mean refuted"):
        assert words in opening and words in result.caveats[0]


def test_correlation_can_withhold_confirmation_but_leaves_the_verdict():
    grade = pd.DataFrame({"obs": [2], "pred": 0.01, "n": 1000})
    plain, correlated = (pn.backtest(grade, "pd", counts="n", correlation=x) for x in (0, 0.2))
    assert (plain.verdict, plain.confirmed) == ("prudent", True)
    assert (correlated.verdict, correlated.confirmed) == ("prudent", False)
    assert "assumes independent" in " ".join(plain.caveats)


def test_decide_by_picks_the_test():
    loans = pn.load_example("pd")
    verdicts = {
        name: pn.backtest(loans, "pd", weights="raw.w", decide_by=name).verdict
        for name in ("expanded", "basic")
    }
    assert verdicts == {"expanded": "inconclusive", "basic": "aggressive"}  # p = 0.070 and 0.024


def test_a_test_with_no_weighted_form_cannot_prove_prudence_alone():
    loans = pd.DataFrame({"obs": np.arange(1000) < 5, "pred": 0.03, "w": 1.0})
    loans.loc[:4, "w"] = 6.0  # by exposure, the default rate is as predicted
    assert pn.backtest(loans, "pd", decide_by="jeffreys").verdict == "prudent"
    result = pn.backtest(loans, "pd", weights="w", decide_by="jeffreys")
    assert result.verdict == "inconclusive" and "no weighted form" in " ".join(result.caveats)


def test_a_close_call_gives_the_seed_free_value():
    loans = simulated("lgd", 200)
    lowest = pn.backtest(loans, "lgd", method="saddlepoint").margin()["lowest_prudent_mean"][0]
    close = pn.backtest(loans.assign(pred=pn.recalibrate(loans["pred"], lowest, kind="lgd")), "lgd")
    assert any("Monte Carlo" in c and c.endswith("is 0.0500.") for c in close.caveats)
    assert "Monte Carlo" not in " ".join(pn.backtest(simulated("lgd", 200, 0.5), "lgd").caveats)


def test_a_drawn_seed_is_recorded():
    loans = simulated("lgd", 50)
    first = pn.backtest(loans, "lgd", rng=np.random.default_rng(5))
    again = pn.backtest(loans, "lgd", rng=first.record["settings"]["rng"])
    assert first.pvalues.equals(again.pvalues)
    assert not first.pvalues.equals(pn.backtest(loans, "lgd").pvalues)


def test_tiny_and_degenerate_segments_do_not_stop_the_run():
    odd = pd.DataFrame(
        {"obs": [0.3, 0, 0, 0.2, 0.9], "pred": 0.4, "w": [1, 1, 1, 0, 0], "pool": [10, 2, 2, 3, 3]}
    )
    loans = pd.concat([odd, simulated("lgd", 300, 0.6).assign(pool=1)])
    result = pn.backtest(loans, "lgd", weights="w", by="pool")
    assert result.verdicts["segment"].tolist() == ["(all)", "1", "2", "3", "10"]
    assert result.verdicts["verdict"].tolist() == 2 * ["prudent"] + 3 * ["inconclusive"]
    assert len(result.margin()) == 10


def test_holm_adjusts_the_segments_and_nothing_else():
    grades = pd.DataFrame({"obs": [40, 17, 10], "pred": 0.01, "n": 1000, "grade": list("abc")})
    options = {"counts": "n", "by": "grade", "decide_by": "binomial"}
    plain, adjusted = (pn.backtest(grades, "pd", holm=x, **options) for x in (False, True))
    raw = stats.binom.sf(grades["obs"] - 1, 1000, 0.01)
    assert_allclose(adjusted.verdicts["p_aggressive"][1:], raw * [3, 2, 1])
    assert (plain.verdicts["verdict"][2], adjusted.verdicts["verdict"][2]) == (
        "aggressive",
        "inconclusive",
    )
    assert plain.pvalues.equals(adjusted.pvalues)
    assert plain.verdicts.iloc[0].equals(adjusted.verdicts.iloc[0])


def test_holm_refuses_a_level_that_the_bootstrap_cannot_reach():
    loans = simulated("lgd", 60).assign(pool=np.arange(60) % 6)
    with pytest.raises(pn.InputError, match="at least n_resamples=119"):
        pn.backtest(loans, "lgd", by="pool", holm=True, n_resamples=99)


def test_a_grade_table_of_millions_is_not_written_out():
    grades = pd.DataFrame({"obs": [999_000, 4_001_000], "pred": [0.01, 0.04], "n": 10**8})
    table = pn.backtest(grades, "pd", counts="n").pvalues.set_index(["test", "method"]).sort_index()
    assert table.loc[("expanded", "exact"), "p_prudent"] == pytest.approx(0.5, abs=1e-3)
    assert table.loc[("fixed", "exact"), "p_prudent"] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "decide_by, method", [("expanded", "auto"), ("expanded", "normal"), ("fixed", "saddlepoint")]
)
def test_the_margin_is_the_lowest_mean_that_passes(kind, decide_by, method):
    loans = simulated(kind, 120)
    options = {"weights": "w", "decide_by": decide_by, "method": method, "n_resamples": 199}

    def p_at(mean, weighting):
        weights = loans["w"] if weighting == "weighted" else None
        moved = loans.assign(pred=pn.recalibrate(loans["pred"], mean, weights, kind=kind))
        table = pn.backtest(moved, kind, **options).pvalues
        rows = table[(table["test"] == decide_by) & (table["weighting"] == weighting)]
        return rows["p_prudent"].iloc[0]

    for row in pn.backtest(loans, kind, **options).margin().itertuples():
        lowest = row.lowest_prudent_mean
        assert row.predicted_mean + row.add_on - row.headroom == pytest.approx(lowest)
        p = p_at(lowest, row.weighting)
        assert p <= 0.05 < p_at(lowest * (1 - 1e-4), row.weighting)
        if (kind, method) != ("pd", "auto"):  # the exact PD p-value falls in steps
            assert p == pytest.approx(0.05, abs=1e-5)


def test_a_margin_that_no_mean_can_give():
    row = pn.backtest(pd.DataFrame({"obs": [1, 1], "pred": 0.3}), "pd").margin().iloc[0]
    assert np.isnan(row["add_on"]) and "no such mean" in row["note"]


def test_power_depends_on_neither_row_order_nor_scale_of_weights():
    loans = simulated("lgd", 40)
    options = {"kind": "lgd", "ratio": 0.7, "n_simulations": 20, "method": "normal"}
    first = pn.power(loans["pred"], loans["w"], **options)
    assert first.equals(pn.power(loans["pred"][::-1], 4 * loans["w"][::-1], **options))
    assert first["prudent"].max() > 0 and first["test"].tolist()[-1] == "confirmed"


def test_power_refuses_an_absurd_request():
    with pytest.raises(pn.InputError, match="limit of 1,000,000"):
        pn.power([0.1, 0.2], kind="pd", n_simulations=10**12)


def years(defaults, pd_=0.02, n=5000):
    return pd.DataFrame(
        {"year": 2010 + np.arange(len(defaults)), "obs": defaults, "pred": pd_, "n": n}
    )


@pytest.mark.parametrize(
    ("defaults", "pooled", "over_time"),
    [
        ([40, 45, 38, 50, 42, 47], "prudent", "prudent"),
        ([60, 55, 170, 70, 65], "prudent", "inconclusive"),
        ([40, 45], "prudent", "inconclusive"),  # too few periods
        ([0, 0, 30, 40, 35], "prudent", "inconclusive"),  # too many without a default
        ([200, 210, 190, 220, 205], "aggressive", "aggressive"),
        ([60, 55, 400, 70, 65], "aggressive", "warning"),
        ([200, 210], "aggressive", "warning"),
    ],
)
def test_the_long_run_has_a_vote(defaults, pooled, over_time):
    alone, result = (
        pn.backtest(years(defaults), "pd", counts="n", period=p) for p in (None, "year")
    )
    assert (alone.conclusion, alone.scope, alone.long_run) == (pooled, "sample", None)
    assert (result.conclusion, result.scope, result.verdict) == (over_time, "long run", pooled)
    assert result.confirmed and result.pvalues.equals(alone.pvalues)
    content = json.loads(result.to_json())
    assert list(content.items())[:2] == [("conclusion", over_time), ("scope", "long run")]
    assert first_screen(result).startswith(f"Conclusion: {over_time} (scope: long run)")


def test_prudence_in_a_sample_carries_its_limit_in_the_same_sentence():
    result = pn.backtest(years([40]).drop(columns="year"), "pd", counts="n")
    sentence = json.loads(result.to_json())["statement"][0]
    assert ". " not in sentence and sentence in first_screen(result)
    assert "prudent" in sentence and "conditions of" in sentence
    assert "asset correlation above" in first_screen(result)


def test_one_test_carries_the_correlation():
    table = years([20, 25])
    plain, alone = (pn.backtest(table, "pd", counts="n", correlation=x) for x in (0, "corporate"))
    both = pn.backtest(table, "pd", counts="n", correlation="corporate", period="year")
    assert (alone.scope, alone.confirmed) == ("long run", False)
    assert "one economy" in first_screen(alone)
    assert both.pvalues.equals(plain.pvalues) and both.long_run["method"][0] == "stated correlation"
    assert 0.01 < both.long_run["p_prudent"][0] < alone.verdicts["check_p_prudent"][0]


def test_a_correlation_that_the_periods_belie_is_said_once_and_early():
    table = years([5, 90, 8, 60, 4, 75, 10, 6])
    result = pn.backtest(table, "pd", counts="n", period="year", correlation=0.005)
    caveat = result._findings.whole.long_run["equal"].caveat
    assert result.conclusion == "prudent" and caveat in first_screen(result)
    assert caveat and " ".join(str(result).split()).count(caveat) == 1 and caveat in result.caveats


def test_holm_covers_the_long_run():
    parts = {"a": [60, 75, 50, 82, 66], "b": [100, 90, 120, 95, 105], "c": [99, 80, 130, 90, 101]}
    table = pd.concat([years(defaults).assign(g=name) for name, defaults in parts.items()])
    options = {
        "counts": "n",
        "by": "g",
        "period": "year",
        "as_of": "2024-12-31",
        "persistence": 0.3,
    }
    plain, adjusted = (pn.backtest(table, "pd", holm=x, **options) for x in (False, True))
    raw = plain.verdicts["long_run_p_prudent"]
    assert 0.05 / 3 < raw[1] < 0.05 and adjusted.long_run.equals(plain.long_run)
    assert_allclose(adjusted.verdicts["long_run_p_prudent"][:2], [raw[0], 3 * raw[1]])
    assert [r.verdicts["conclusion"][1] for r in (plain, adjusted)] == ["prudent", "inconclusive"]


def test_an_open_doubt_leaves_nothing_to_quote(tmp_path):
    table = pd.DataFrame({"g": list("ABD"), "obs": [2, 9, 40], "pred": [0.02, 0.05, 1]})
    table["n"] = [900, 700, 40]
    result = pn.backtest(table, "pd", counts="n", by="g")
    assert result.verdict == "prudent" and list(result.doubts) == ["defaulted"]
    assert set(result.verdicts["conclusion"]) == {"check input"}
    assert result.caveats[0] == result.doubts["defaulted"]
    assert "be prudent" not in first_screen(result) and "prudence" not in first_screen(result)
    for settle in ({"exclude": {"g": "D"}}, {"accept": "defaulted"}):
        settled = pn.backtest(table, "pd", counts="n", by="g", **settle)
        settled.to_html(tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        assert settled.conclusion == "prudent" and not settled.doubts
        assert ("1 excluded" if "exclude" in settle else "accepted a doubt") in page


def test_a_prudent_conclusion_shows_how_the_table_was_understood():
    loans = pd.DataFrame({"obs": ["D"] * 5 + ["Repaid"] * 40 + ["ok"] * 955, "pred": 0.02})
    result = pn.backtest(loans, "pd", default_values="D", other_values=["Repaid", "ok"])
    assert result.conclusion == "prudent"
    assert "'Repaid' (40)" in " ".join(str(result).split("\n\n---")[1].split())


def with_periods(kind):
    loans = simulated(kind, 360, 0.9, 0.7).assign(year=2015 + np.arange(360) % 6)
    return loans.assign(pred=loans.pred * (1 + (loans.year - 2017) / 20), w=loans.w * loans.pred)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("kind", "options"),
    [(kind, options) for kind in KINDS for options in ({}, {"period": "year"})]
    + [("pd", {"correlation": 0.05}), ("pd", {"correlation": "qrre", "period": "year"})],
)
def test_the_conclusion_turns_at_the_required_mean(kind, options, weights):
    loans, options = with_periods(kind), options | {"start": "year", "as_of": "2025-12-31"}
    options["horizon"] = 12

    def run(predictions):
        moved = loans.assign(pred=predictions)
        return pn.backtest(moved, kind, weights=weights, method="saddlepoint", **options)

    for row in run(loans.pred).margin().itertuples():
        shares = loans.w if row.weighting == "weighted" else None
        found = [
            run(pn.recalibrate(loans.pred, k * row.required_mean, shares, kind=kind)).conclusion
            for k in (0.9998, 1, 1.0002)
        ]
        assert found == ["inconclusive", "prudent", "prudent"]
        assert row.required_mean >= row.lowest_prudent_mean


@pytest.mark.parametrize("kind", KINDS)
def test_the_required_mean_passes_with_the_runs_own_bootstrap(kind):
    loans, options = simulated(kind, 80), {"weights": "w", "method": "bootstrap", "n_resamples": 99}
    required = pn.backtest(loans, kind, **options).margin()["required_mean"][0]
    moved = loans.assign(pred=pn.recalibrate(loans.pred, required, kind=kind))
    assert pn.backtest(moved, kind, **options).conclusion == "prudent"


def test_no_mean_is_required_where_the_long_run_cannot_be_shown():
    result = pn.backtest(years([40, 45]), "pd", counts="n", period="year")
    row = result.margin().iloc[0]
    assert row.headroom > 0 and np.isnan(row.required_mean) and "No required mean" in row.note
    assert "--correlation" in first_screen(result)


@pytest.mark.parametrize("defaults", [[60, 55, 170, 70, 65], [70, 70, 71, 70, 70]])
def test_the_long_run_table_has_its_own_lowest_mean(defaults):
    """In the steady history it is the pooled cross-check that sets it."""

    def long_run(pd_):
        return pn.backtest(years(defaults, pd_), "pd", counts="n", period="year").long_run.iloc[0]

    lowest = long_run(0.02).lowest_prudent_mean
    assert long_run(lowest * 1.0002).p_prudent <= 0.05 < long_run(lowest * 0.9998).p_prudent


def test_bounds_follow_their_rows_into_the_segments():
    loans = simulated("ead", 400, 0.6).assign(g=np.arange(400) % 2, limit=1000 + np.arange(400))
    result = pn.backtest(loans, "ead", by="g", bounds=(0, "limit"), method="normal")
    odd = loans[loans.g == 1]
    alone = pn.guaranteed_test(odd.obs, odd.pred, bounds=(0, odd.limit))
    assert result.robustness()["guaranteed_p"][2] == pytest.approx(alone.p_prudent)
    assert pn.backtest(loans, "ead", method="normal").robustness()["guaranteed_p"].isna().all()
    for wrong in (1, (0, 1, 2), (0, [1]), (2, 1)):
        with pytest.raises(pn.InputError, match="bound"):
            pn.backtest(loans, "ead", bounds=wrong)


def test_identical_loans_all_count_in_the_guaranteed_p():
    loans = pd.DataFrame({"obs": [0, 0.1, 0.9] * 40, "pred": 0.5, "w": [1, 2] * 60})
    figures = pn.backtest(loans, "lgd", weights="w", method="normal").robustness()
    p = max(pn.guaranteed_test(loans.obs, loans.pred, w).p_prudent for w in (None, loans.w))
    assert figures["guaranteed_p"][0] == pytest.approx(p)


def test_grades_are_ranked_by_pd_and_years_are_not_pooled_as_grades():
    table = years([9, 1, 4], [0.03, 0.001, 0.01], 400)
    grades = pn.backtest(table, "pd", counts="n", by="year").grades()
    assert grades["segment"].tolist() == ["2011", "2012", "2010"]
    assert_allclose(grades["most_prudent_pd"], pn.most_prudent_pds([1, 4, 9], [400] * 3))
    apart = pn.backtest(table, "pd", counts="n", by="year", period="year").grades()
    assert_allclose(apart["most_prudent_pd"], stats.beta.ppf(0.95, [2, 5, 10], [399, 396, 391]))
    with pytest.raises(pn.InputError, match="--by"):
        pn.backtest(table, "pd", counts="n").grades()


@pytest.mark.parametrize(("n", "switched"), [(5000, False), (5001, True)])
def test_going_seed_free_is_recorded(n, switched):
    loans = simulated("lgd", n).assign(g=np.arange(n) % 5)
    result = pn.backtest(loans, "lgd", by="g", n_resamples=19)
    assert result.record["auto_went_seed_free"] is switched


def test_a_result_with_everything_survives_pickling():
    options = {"weights": "w", "period": "year", "correlation": 0.05}
    result = pn.backtest(with_periods("pd"), "pd", **options)
    text = result.to_json()
    assert pickle.loads(pickle.dumps(result)).to_json() == text
