"""Verdicts, segments, margins and the choice of method."""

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


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("ratio, verdict", [(0.6, "prudent"), (1.4, "aggressive")])
def test_a_clear_truth_is_found_and_confirmed(kind, ratio, verdict):
    result = pn.backtest(simulated(kind, 1000, ratio, 0.5), kind, weights="w", n_resamples=199)
    assert (result.verdict, result.confirmed) == (verdict, True)
    keys = result.pvalues[["segment", "test", "method", "weighting"]]
    assert not keys.duplicated().any() and set(keys["segment"]) == {"(all)"}
    own = {"jeffreys", "binomial"} if kind == "pd" else {"t"}
    assert set(keys["test"]) == own | {"basic", "expanded", "fixed"}


def test_underestimated_large_loans_raise_the_alert_on_their_own():
    small, large = simulated("lgd", 900, 0.6, 0), simulated("lgd", 100, 1.5, 0).assign(w=100)
    loans = pd.concat([small, large])
    assert pn.backtest(loans, "lgd").verdict == "prudent"
    assert pn.backtest(loans, "lgd", weights="w").verdict == "aggressive"


def test_an_unconfirmed_verdict_says_so_first():
    exposure = np.r_[np.full(8, 2.0), np.ones(391), 1628]
    loans = pd.DataFrame({"obs": np.arange(400) < 8, "pred": 0.05, "w": exposure})
    result = pn.backtest(loans, "pd", weights="w")
    assert (result.verdict, result.confirmed) == ("prudent", False)
    opening = " ".join(str(result).split("\n\n")[0].split())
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


def test_auto_chooses_the_method_by_segment():
    loans = simulated("lgd", 10_001).assign(grade=np.arange(10_001) < 5000)
    table = pn.backtest(loans, "lgd", by="grade", n_resamples=19).pvalues
    main = table[(table["test"] == "expanded") & (table["method"] != "normal")]
    assert main["method"].tolist() == ["saddlepoint", "saddlepoint", "bootstrap"]
    assert (main["mc_error"] > 0).tolist() == [False, False, True]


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
