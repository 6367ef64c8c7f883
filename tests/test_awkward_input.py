"""Wrong input gets a clear error; legitimate but degenerate input gets NaN and a reason."""

import math
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import prudence_nb as pn

OBSERVED = np.array([0.1, 0.0, 0.8, 0.4, 1.0, 0.3, 0.2, 0.6])
PREDICTED = np.array([0.3, 0.2, 0.6, 0.5, 0.7, 0.4, 0.5, 0.5])
WEIGHTS = np.arange(1.0, 9.0)
FLAGS = np.array([0, 0, 1, 0, 1, 0, 0, 0])


def loans(**changes):
    return pd.DataFrame({"obs": OBSERVED, "pred": PREDICTED, "w": WEIGHTS} | changes)


def third(values, value):
    """A copy with another value in row 3."""
    return np.r_[values[:2], value, values[3:]]


def undefined(result):
    table = result.pvalues
    return set(table.loc[table["p_prudent"].isna(), "test"])


def said(result):
    return " ".join(result.caveats)


@pytest.mark.parametrize("kind", ["pd", "lgd", "ccf"])
@pytest.mark.parametrize("outcome", [0, 1])
def test_all_or_nothing_leaves_basic_and_expanded_undefined(kind, outcome):
    result = pn.backtest(loans(obs=outcome), kind, weights="w")
    rows = result.pvalues[result.pvalues["test"].isin(["basic", "expanded"])]
    assert rows["p_prudent"].isna().all() and undefined(result) == {"basic", "expanded"}
    assert "fixed-portfolio test decides" in said(result)


@pytest.mark.parametrize("kind, predicted", [("pd", 0.0003), ("pd", 0.1), ("lgd", 0.1)])
def test_six_loans_without_loss_prove_nothing(kind, predicted):
    result = pn.backtest(pd.DataFrame({"obs": [0] * 6, "pred": predicted}), kind)
    assert result.verdict == "inconclusive"


@pytest.mark.parametrize(
    "observed, predicted",
    [
        ([0.2], [0.5]),
        (PREDICTED - 0.1, PREDICTED),
        (np.float32(PREDICTED - 0.1), np.float32(PREDICTED)),
        (PREDICTED, PREDICTED),
        (1e9 * PREDICTED / 7 - 0.1, 1e9 * PREDICTED / 7),
    ],
)
def test_identical_differences_never_give_p_zero(observed, predicted):
    for test in (pn.t_test, pn.basic_test):
        result = test(observed, predicted)
        assert math.isnan(result.p_prudent) and "undefined" in said(result)


def test_small_differences_between_large_amounts_are_real():
    result = pn.t_test(1e9 + OBSERVED, 1e9 + PREDICTED)
    expected = stats.ttest_rel(OBSERVED, PREDICTED, alternative="less").pvalue
    assert result.p_prudent == pytest.approx(expected, rel=1e-5)


def test_realised_rates_outside_the_unit_interval_are_used_as_given():
    observed = np.r_[-0.4, -0.2, 1.9, OBSERVED[3:]]
    result = pn.backtest(loans(obs=observed), "ccf")
    assert result.summary["observed_equal"][0] == pytest.approx(observed.mean())
    assert "below 0 in 2 rows" in said(result) and "above 1 in 1 row" in said(result)
    capped_v = pn.ccf_test(observed, PREDICTED, v=1, method="normal").p_prudent
    assert pn.ccf_test(observed, PREDICTED, method="normal").p_prudent == capped_v

    floored = pn.backtest(loans(obs=observed), "ccf", clip=(0, None))
    assert floored.summary["observed_equal"][0] == pytest.approx(observed.clip(0).mean())
    assert floored.record["rows"]["clipped"] == 2 and "floored at 0 in 2 rows" in said(floored)


@pytest.mark.parametrize("shift", [-0.7, 0.7])
def test_a_mean_outside_the_unit_interval_leaves_the_expanded_test_undefined(shift):
    table = pd.concat([loans(obs=OBSERVED + shift)] * 2)  # the cross-check needs ten loans
    assert undefined(pn.backtest(table, "ccf", weights="w")) == {"expanded"}


@pytest.mark.parametrize("observed, v", [(np.full(8, 0.3), 0), (FLAGS, 1)])
def test_v_at_its_limits(observed, v):
    estimated, given = (pn.lgd_test(observed, PREDICTED, v=x, rng=1) for x in (None, v))
    assert estimated == given and 0 < estimated.p_prudent < 1


def test_predictions_of_zero_and_one_stay_in_place():
    predicted = np.r_[PREDICTED[:2], 0, PREDICTED[3], 1, PREDICTED[5:]]
    moved = pn.recalibrate(predicted, 0.3, kind="pd")
    assert (moved[2], moved[4]) == (0, 1) and moved.mean() == pytest.approx(0.3)
    result = pn.pd_test(FLAGS, predicted)
    assert 0 < result.p_prudent < 1
    assert "exactly 0 or 1 in 2 rows" in said(result) and "default at PD 0" in said(result)


def test_a_predicted_rate_above_one_stops_only_the_unit_interval_tests():
    result = pn.backtest(loans(pred=third(PREDICTED, 1.2)), "ccf")
    assert "expanded" in undefined(result) and not undefined(result) & {"t", "basic"}
    assert "outside [0, 1]" in said(result)


@pytest.mark.parametrize("columns", [["obs"], ["pred"], ["obs", "pred"]])
def test_percentages_are_refused_until_the_option_converts_them(columns):
    table = loans(**{name: 100 * loans()[name] for name in columns})
    for options in ({}, {"clip": (0, 1)}):
        with pytest.raises(pn.InputError, match=f"'{columns[0]}' looks like percent.*percent="):
            pn.backtest(table, "lgd", **options)
    converted = pn.backtest(table, "lgd", percent=columns)
    pd.testing.assert_frame_equal(converted.pvalues, pn.backtest(loans(), "lgd").pvalues)
    assert "divided by 100" in said(converted)


def test_percent_signs_are_not_divided_twice():
    table = loans(pred=[f"{100 * p:.0f}%" for p in PREDICTED])
    result = pn.backtest(table, "lgd", percent="pred")
    assert result.summary["predicted_equal"][0] == pytest.approx(PREDICTED.mean())


def test_rates_that_really_are_large_can_be_tested():
    result = pn.backtest(pd.concat([loans(obs=10 * OBSERVED)] * 2), "ccf", percent=False)
    assert result.verdict == "aggressive"


def test_small_pds_in_percent_cannot_be_refused_but_are_called_out():
    table = pd.DataFrame({"obs": np.arange(2000) < 9, "pred": 0.5})
    assert "not percentages" in said(pn.backtest(table, "pd"))


@pytest.mark.parametrize(
    "kind, changes, message",
    [
        ("pd", {"obs": FLAGS, "pred": third(PREDICTED, -0.1)}, r"'pred'.*outside.*\(-0.1\)"),
        ("pd", {"obs": FLAGS, "pred": third(PREDICTED, 3.0)}, r"'pred'.*percent.*\(3\)"),
        ("pd", {"obs": third(FLAGS, 2)}, r"'obs'.*flag.*\('2'\).*counts"),
        ("ead", {"obs": third(OBSERVED, -5)}, r"'obs' is negative.*\(-5\)"),
        ("ead", {"pred": third(PREDICTED, -5)}, r"'pred' is negative"),
        ("lgd", {"w": third(WEIGHTS, -1)}, r"'w' is negative"),
        ("lgd", {"w": 0}, r"'w' is zero in every row"),
        ("lgd", {"obs": third(OBSERVED, np.inf)}, r"'obs' is infinite"),
        ("lgd", {"w": third(WEIGHTS, np.nan)}, r"'w' has missing values.*drop"),
    ],
)
def test_wrong_values_are_named(kind, changes, message):
    with pytest.raises(pn.InputError, match=message):
        pn.backtest(loans(**changes), kind, weights="w")


@pytest.mark.parametrize(
    "observed, predicted, message",
    [
        ([], [], "no rows"),
        ([0.1], [0.1, 0.2], "differ in length"),
        ([0.1, None], [0.1, 0.2], "missing values: row 2"),
        (np.ma.masked_greater([0.1, 9], 1), [0.1, 0.2], "missing values: row 2"),
        ([0.1, 0.2], 0.3, "single column"),
        ([[0.1, 0.2]], [[0.1, 0.2]], "single column"),
        ([0.1, [0.2]], [0.1, 0.2], "single column"),
        ([0.1, 1j], [0.1, 0.2], "not numeric"),
        (pd.to_datetime(["2020", "2021"]), [0.1, 0.2], "not numeric"),
        (pd.Series([0.1, 0.2]), pd.Series([0.1, 0.2], index=[1, 0]), "different indexes"),
        (None, [0.1], "needed"),
    ],
)
def test_wrong_arrays_are_refused(observed, predicted, message):
    with pytest.raises(pn.InputError, match=message):
        pn.t_test(observed, predicted)


def test_decimals_from_a_database_are_numbers():
    assert pn.t_test([Decimal(str(x)) for x in OBSERVED], PREDICTED) == pn.t_test(
        OBSERVED, PREDICTED
    )


@pytest.mark.parametrize(
    "options, message",
    [
        ({"kind": "ecl"}, "kind must be one of"),
        ({"alpha": 5}, "alpha must be"),
        ({"alpha": 0}, "alpha must be"),
        ({"alpha": 0.0001}, "cannot be reached"),
        ({"n_resamples": 10**12}, "limit of 100,000,000"),
        ({"n_resamples": 99.5}, "whole number"),
        ({"rng": -1}, "rng must be"),
        ({"method": "magic"}, "method must be one of"),
        ({"decide_by": "jeffreys"}, "decide_by"),
        ({"missing": "ignore"}, "missing must be one of"),
        ({"clip": 0}, "pair"),
        ({"clip": (1, 0)}, "at least the floor"),
        ({"percent": "w"}, "not a column of rates"),
        ({"correlation": 0.1}, "correlation"),
        ({"counts": "w"}, "counts is for"),
        ({"predicted": "obs"}, "both 'obs'"),
        ({"wieghts": "w"}, "wieghts"),
    ],
)
def test_wrong_settings_are_refused(options, message):
    with pytest.raises(pn.InputError, match=message):
        pn.backtest(loans(), **{"kind": "lgd"} | options)


def test_no_rows():
    with pytest.raises(pn.InputError, match=r"no rows|empty"):
        pn.backtest(loans()[:0], "lgd")


def test_dropped_rows_are_counted_and_errors_still_name_the_right_line(tmp_path):
    table = loans(obs=third(OBSERVED, np.nan), grade=["a", None] * 4)
    result = pn.backtest(table, "lgd", by="grade", missing="drop")
    assert result.record["rows"] == {"read": 8, "used": 7, "dropped": 1, "clipped": 0}
    assert result.verdicts[["segment", "n"]].to_numpy().tolist()[1:] == [["a", 3], ["(missing)", 4]]

    table.assign(w=np.r_[WEIGHTS[:7], -1]).to_csv(tmp_path / "loans.csv", index=False)
    with pytest.raises(pn.InputError, match="line 9 "):
        pn.backtest(tmp_path / "loans.csv", "lgd", weights="w", missing="drop")


def test_a_zero_weight_counts_only_under_equal_weights():
    table = loans(w=third(WEIGHTS, 0))
    result, without_row = (
        pn.backtest(x, "lgd", weights="w").pvalues for x in (table, table.drop(2))
    )
    equal = result["weighting"] == "equal"
    pd.testing.assert_frame_equal(result[~equal], without_row[~equal])
    unweighted = pn.backtest(table, "lgd")
    pd.testing.assert_frame_equal(result[equal].reset_index(drop=True), unweighted.pvalues)
    assert pn.t_test(OBSERVED, PREDICTED, table["w"]).n == 7
    assert "equal weights alone" in said(unweighted)


def test_the_callers_data_are_left_alone():
    table = loans(obs=OBSERVED - 0.2, pred=100 * PREDICTED)
    before = table.copy(deep=True)
    pn.backtest(table, "lgd", weights="w", clip=(0, 1), percent="pred").margin()
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize("percent", [True, "obs", ["obs", "pred"]])
def test_fractions_are_not_divided_by_mistake(percent):
    with pytest.raises(pn.InputError, match="'obs' has no value above 2"):
        pn.backtest(loans(pred=100 * PREDICTED), "lgd", percent=percent)


def test_a_survivor_at_pd_one_proves_nothing_about_the_others():
    table = pd.DataFrame({"obs": [0] * 201 + [1] * 4, "pred": [0.001] * 200 + [1] * 5, "w": 1})
    result = pn.backtest(table, "pd", weights="w")
    assert result.verdict == "inconclusive" and "survivor at PD 1" in said(result)
    assert result.verdicts["check_p_prudent"][0] == pytest.approx(0.999**200)


def test_a_prudent_verdict_on_flipped_signs_opens_with_a_warning():
    result = pn.backtest(pd.concat([loans(obs=-OBSERVED)] * 5), "lgd")
    opening = " ".join(str(result).split("Caveats")[0].split())
    assert result.verdict == "prudent" and "right sign" in opening and "(confirmed)" not in opening
