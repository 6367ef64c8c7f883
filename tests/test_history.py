"""The long run of LGD, CCF and EAD is weighted by defaults, and the opening says what it hides."""

import numpy as np
import pandas as pd
import pytest
import weighted_by_defaults as study
from pytest import approx

import prudence_nb as pn
from prudence_nb.engine.judging._advice import REVIEW, advice_for

YEARS = {"period": "year", "as_of": "2024-12-31"}
GRADES, WORKOUTS = YEARS | {"counts": "n"}, YEARS | {"horizon": 24}


def opening(result):
    return " ".join(str(result).partition("\n\n---")[0].split())


@pytest.mark.parametrize("kind", ["lgd", "ccf", "ead"])
def test_the_means_are_over_all_defaults_and_the_released_columns_stay_plain(kind):
    table = pd.DataFrame(study.draw(np.random.default_rng(1), study.Cycle(kind, 8, log_sd=1.0)))
    result = pn.backtest(table, kind, weights="w", period="year", method="normal")
    pooled = [table["obs"].mean(), np.average(table["obs"], weights=table["w"])]
    assert result.long_run["long_run_observed"].tolist() == approx(pooled)
    assert result.long_run["observed_mean"][0] == approx(table.groupby("year")["obs"].mean().mean())
    assert kind == "ead" or f"By count, {pooled[0]:.1%} observed" in opening(result)
    plain = f"{result.long_run['observed_mean'][0]:.1%} observed"
    assert (plain in opening(result).partition("plain average")[2]) == (kind == "ccf")


def test_the_pd_stays_a_plain_average():
    table = pd.DataFrame(
        {"year": [2020, 2021, 2022], "n": [1000, 1000, 8000], "obs": [10, 10, 320]}
    )
    result = pn.backtest(table.assign(pred=0.03), "pd", **GRADES)
    assert result.long_run["long_run_observed"][0] == approx(0.02)


def test_the_required_mean_allows_for_the_lift():
    table = pd.DataFrame(study.draw(np.random.default_rng(1), study.Cycle("lgd", 10)))

    def run(mean):
        return pn.backtest(table.assign(pred=mean), "lgd", **WORKOUTS, method="saddlepoint")

    required = run(0.35).margin()["required_mean"][0]
    assert run(1.002 * required).conclusion == "prudent" != run(0.998 * required).conclusion


def test_a_small_part_of_the_study():
    right = study.measure(study.Cycle("lgd", 40), 200)
    assert right["weighted"] <= 21 < right["plain"]  # 22 of 200 has a chance of 1% at 6.5%
    assert study.measure(study.POWER, 100)["weighted"] >= 29  # and 28 of 100 one of 1% at 40%


def test_a_downturn_is_named_beside_a_proof():
    means = np.repeat([0.45, 0.48, *[0.2, 0.24] * 6], 100)
    table = pd.DataFrame({"year": np.repeat(range(2009, 2023), 100), "pred": 0.36})
    table["obs"] = means + np.tile([-0.2, 0.2], 700)
    result = pn.backtest(table, "lgd", **WORKOUTS, persistence=0.3)
    assert result.conclusion == "prudent"
    assert "exceeded the predictions in 2009 and 2010." in opening(result)
    assert "latest period, 2022: 24.0% observed against 36.0%" in opening(result)


@pytest.mark.parametrize(
    ("defaults", "said", "unsaid"),
    [
        ([50, 52, 48], ["inconclusive", "latest five years", "--correlation"], "blocks"),
        ([90, 120, 99, 101], ["latest five years"], "seven"),
        ([45, 52, 8, 55, 50], ["2021, blocks a proof", "Is it complete?"], "five years"),
        ([45, 52, 0, 55, 50], ["had no default"], "five years"),
    ],
)
def test_a_short_or_odd_history_says_what_it_is_worth(defaults, said, unsaid):
    table = pd.DataFrame({"year": 2019 + np.arange(len(defaults)), "obs": defaults, "n": 5000})
    text = opening(pn.backtest(table.assign(pred=0.02), "pd", **GRADES))
    assert all(words in text for words in said) and unsaid not in text


def test_a_segment_with_a_short_or_odd_history_is_named():
    old = pd.DataFrame(
        {"year": range(2015, 2023), "pool": "old", "obs": [45, 52, 5, 55] + [50] * 4}
    )
    new = pd.DataFrame({"year": range(2020, 2023), "pool": "new", "obs": [50, 52, 48]})
    table = pd.concat([old, new]).assign(n=5000, pred=0.02)
    text = " ".join(str(pn.backtest(table, "pd", **GRADES, by="pool")).split())
    assert "new: It takes at least 5 periods" in text
    assert "2017, blocks a proof" in text


@pytest.mark.parametrize("first", [200, 2000])
def test_a_thin_period_is_named(first):
    table = pd.DataFrame({"year": [2020, 2021, 2022], "n": [first, 2500, 2500], "pred": 0.04})
    table["obs"] = [first // 10, 130, 125]
    result = pn.backtest(table, "pd", **GRADES)
    assert ("2020 has only 200 loans" in opening(result)) == (first == 200)


@pytest.mark.parametrize("kind", ["lgd", "ccf"])
@pytest.mark.parametrize("years", [6, 7])
def test_fewer_than_seven_years_of_lgd_or_ccf_are_pointed_out(kind, years):
    table = pd.DataFrame(study.draw(np.random.default_rng(1), study.Cycle(kind, years)))
    said = opening(pn.backtest(table, kind, **WORKOUTS, method="normal"))
    assert ("seven outside retail" in said) == (years == 6)


def test_adjusting_for_many_segments_excuses_no_grade_that_is_far_too_low():
    defaults = {"weak": [40, 90, 150, 60, 35, 130, 45]} | {f"g{k}": [20] * 7 for k in range(20)}
    table = pd.DataFrame(defaults).assign(year=range(2015, 2022)).melt("year", None, "grade", "obs")
    result = pn.backtest(
        table.assign(n=2000), "pd", predicted=0.01, counts="n", by="grade", period="year", holm=True
    )
    weak = result.verdicts.set_index("segment").loc["weak"]
    assert result.long_run.set_index("segment").loc["weak", "p_aggressive"] < 0.2
    assert weak["conclusion"] == "warning" and weak["long_run_p_aggressive"] > 0.2
    assert advice_for(result._findings.segments["weak"]) == REVIEW


def test_prudence_in_the_tested_years_is_claimed_only_if_nothing_is_left_untold():
    years = pd.DataFrame({"year": range(2020, 2025), "obs": [60, 55, 170, 70, 65], "n": 5000})
    for as_of in (None, "2024-12-31"):
        result = pn.backtest(years, "pd", predicted=0.02, counts="n", period="year", as_of=as_of)
        assert result.conclusion == "inconclusive"
        assert ("show prudence in these years" in " ".join(str(result).split())) == bool(as_of)
