"""The long-run test, from the periods' scatter and from a stated correlation."""

import math
import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from several_periods import POWER, LongRunScenario, Simulation, measure

import prudence_nb as pn
from prudence_nb.engine.core._sample import arrange, make_sample
from prudence_nb.extensions._correlation import correlated_tails
from prudence_nb.extensions._long_run import (
    History,
    check_persistence,
    long_run_test,
    lowest_long_run_mean,
)


def grade(defaults, n, pds, times=None):
    rows = np.column_stack(np.broadcast_arrays(defaults, pds, n)).astype(float)[:, :, None]
    samples = [arrange("pd", d, p, counts=c) for d, p, c in rows]
    return History.of(dict(zip(times or range(len(rows)), samples, strict=True)), "equal")


def loans(kind, observed, predicted, weights=None):
    """A history from arrays with one row for each period."""
    weighting, weights = ("equal", [None] * 99) if weights is None else ("weighted", weights)
    rows = zip(observed, predicted, weights, strict=False)
    return History.of({t: make_sample(*row, kind=kind) for t, row in enumerate(rows)}, weighting)


def p_values(found):
    return found.p_prudent, found.p_aggressive


def test_the_scatter_test_agrees_with_matrix_formulas_and_adaptive_integration():
    times, n = np.array([2010, 2011, 2014, 2015, 2017]), np.array([900, 1500, 2000, 2500, 4000])
    defaults, pds = np.array([11, 25, 14, 31, 22]), np.array([0.03, 0.03, 0.02, 0.02, 0.015])
    x = stats.norm.ppf((defaults + 0.5) / (n + 1)) - stats.norm.ppf(pds)
    inverse = np.linalg.inv(0.4 ** np.abs(times[:, None] - times))
    k, b = inverse.sum(), stats.norm.ppf(pds.mean())
    m = inverse.sum(axis=0) @ x / k
    q = (x - m) @ inverse @ (x - m)
    expected = stats.chi2(4).expect(
        lambda c: stats.norm.cdf((m - b * (math.sqrt(1 + q / c) - 1)) * math.sqrt(k * c / q))
    )
    found = long_run_test(grade(defaults, n, pds, list(times)), persistence=0.4)
    assert found.p_prudent == pytest.approx(expected, rel=1e-5)
    assert found.observed_mean == pytest.approx(np.mean(defaults / n))
    assert found.predicted_mean == pytest.approx(0.023)
    assert pickle.loads(pickle.dumps(found)) == found


def test_a_stated_correlation_agrees_with_enumeration_of_two_unequal_periods():
    z, chances = np.polynomial.hermite_e.hermegauss(60)
    second = 0.5**2 * z[:, None] + math.sqrt(1 - 0.5**4) * z  # two years later

    def counts(n, p, z):
        given = stats.norm.cdf((stats.norm.ppf(p) + 0.2**0.5 * z) / 0.8**0.5)
        return stats.binom.pmf(np.arange(n + 1), n, given[..., None])

    joint = np.einsum(
        "i,j,ia,ijb->ab", chances, chances, counts(40, 0.1, z), counts(60, 0.05, second)
    )
    joint /= chances.sum() ** 2
    loss = 3 * np.arange(41)[:, None] + 2 * np.arange(61)  # in 120ths
    for a, b in [(0, 0), (0, 1), (1, 1), (2, 3), (5, 4)]:
        history = grade([a, b], [40, 60], [0.1, 0.05], [2020, 2022])
        found = long_run_test(history, correlation=0.2, persistence=0.5)
        expected = joint[loss <= loss[a, b]].sum(), joint[loss >= loss[a, b]].sum()
        assert p_values(found) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("correlation", [1e-4, 0.12, 0.9, "other_retail"])
@pytest.mark.parametrize("n", [300, 1_000_000])
def test_one_period_is_the_one_factor_test(n, correlation):
    history = grade([0.02 * n], n, 0.0205)
    expected = correlated_tails(history.books[0], correlation)[:2]
    found = long_run_test(history, correlation=correlation)
    assert p_values(found) == pytest.approx(expected, abs=0.004)


def test_no_default_at_all_has_the_same_chance_by_count_and_by_exposure():
    zeros, pds = np.zeros((2, 200)), np.full((2, 200), 0.02)
    weights = np.random.default_rng(0).pareto(1, (2, 200))
    by_count, by_exposure = (
        long_run_test(loans("pd", zeros, pds, w), correlation=1e-9) for w in (None, weights)
    )
    assert p_values(by_count) == pytest.approx((0.98**400, 1), rel=1e-3)
    assert p_values(by_exposure) == pytest.approx((0.98**400, 1), rel=0.02)


def test_survivors_at_a_pd_of_one_are_no_evidence():
    observed, pds = np.tile(np.arange(100) < 2, (3, 1)), np.full((3, 100), 0.02)
    plain = long_run_test(loans("pd", observed, pds), correlation=0.1)
    padded = loans("pd", np.c_[observed, np.zeros((3, 20))], np.c_[pds, np.ones((3, 20))])
    assert p_values(long_run_test(padded, correlation=0.1)) == pytest.approx(p_values(plain))


def test_each_obstacle_leaves_prudence_undefined_and_a_correlation_overcomes_it():
    for defaults, reason in [
        ([1, 2, 1, 2], "at least 5 periods"),
        ([0, 0, *[2] * 17], "had no default"),
    ]:
        history = grade(defaults, 1000, 0.05)
        found = long_run_test(history)
        assert reason in found.remedy and math.isnan(found.p_prudent)
        assert "(--correlation)" in found.remedy
        assert np.isnan(lowest_long_run_mean(history, 0.05)).all()
        assert long_run_test(history, correlation="corporate").p_prudent < 0.05
    assert long_run_test(grade([0, 0, *[2] * 18], 1000, 0.05)).p_prudent < 0.05
    assert "correlation" not in long_run_test(loans("lgd", [[0.1]], [[0.5]])).remedy


def test_an_alert_is_possible_although_some_periods_have_no_default():
    assert long_run_test(grade([0, 0, *[9, 12] * 5], 1000, 0.001)).p_aggressive < 0.05


def test_a_period_without_weight_is_a_gap():
    observed, predicted = np.array([[0.1], [0.9], [0.2], [0.15]]), np.full((4, 1), 0.4)
    found = long_run_test(loans("lgd", observed, predicted, [[1], [1], [1], [1]]))
    samples = {
        t: arrange("lgd", observed[t], predicted[t], np.array([t != 1.0]) * 1.0) for t in range(4)
    }
    gapped = long_run_test(History.of(samples, "weighted"))
    assert (found.times, gapped.times, gapped.observed) == (
        (0, 1, 2, 3),
        (0, 2, 3),
        (0.1, 0.2, 0.15),
    )
    assert "No period has a loan" in long_run_test(History.of({1: samples[1]}, "weighted")).remedy


def test_periods_that_agree_by_chance_prove_no_more_than_the_cross_check():
    check = pn.fixed_portfolio_test(np.arange(500) < 10, np.full(500, 0.03), kind="pd")
    found = long_run_test(grade([2] * 5, 100, 0.03), pooled=check)
    assert found.p_prudent == pytest.approx(stats.binom.cdf(10, 500, 0.03))
    undefined = long_run_test(grade([2] * 5, 100, 0.03), pooled=replace(check, p_prudent=math.nan))
    assert math.isnan(undefined.p_prudent)
    assert undefined.remedy


@pytest.mark.parametrize(
    ("kind", "means", "prediction", "side"),
    [
        ("ccf", [-0.1, 0.05, -0.02, 0.1, 0.0, -0.05], 0.5, 0),
        ("ccf", [1.2, 1.1, 0.95, 1.3, 1.15, 1.2], 0.6, 1),
        ("ccf", [1.02, 1.1, 0.95, 1.0, 1.05, 1.0], 1.5, 0),
        ("lgd", [0.0, 0.05, 0.1, 0.02, 0.04, 0.03], 0.45, 0),
        ("lgd", [0.3, 0.35, 0.4, 0.3, 0.33, 0.31], 0.0, 1),
        ("ead", [700, 650, 720, 690, 740, 680], 1000, 0),
    ],
)
def test_means_beyond_zero_and_one_can_be_decided(kind, means, prediction, side):
    history = loans(kind, np.array(means)[:, None], np.full((6, 1), prediction))
    tails = p_values(long_run_test(history))
    assert tails[side] < 0.05 < 0.5 < tails[1 - side]


def test_the_currency_of_an_ead_does_not_matter():
    observed, predicted = np.array([[0.7], [0.0], [0.9], [0.6], [0.8]]), np.full((5, 1), 0.95)
    small, large = (long_run_test(loans("ead", f * observed, f * predicted)) for f in (1, 1e9))
    assert p_values(small) == pytest.approx(p_values(large))


def test_an_understated_correlation_is_pointed_out_and_a_right_one_seldom():
    def share(swing):
        simulation = Simulation(LongRunScenario("PD", 10, 2_000, 0.02, swing), 40)
        histories = (simulation.history(h, "equal") for h in range(40))
        return np.mean([bool(long_run_test(h, correlation=0.02).caveat) for h in histories])

    assert share(0.02) <= 0.05
    assert share(0.2) >= 0.8


@pytest.mark.parametrize(
    ("kind", "correlation"), [("pd", 0), ("pd", "corporate"), ("lgd", 0), ("ead", 0)]
)
def test_recalibrating_all_rows_to_the_target_just_passes(kind, correlation):
    rng = np.random.default_rng(3)
    predicted = rng.uniform(0.05, 0.2, (5, 200)) * np.linspace(1, 2, 5)[:, None]
    weights = rng.lognormal(0, 1, (5, 200)) * np.linspace(1, 5, 5)[:, None]
    observed = rng.random((5, 200)) < predicted if kind == "pd" else rng.beta(1, 4, (5, 200))
    history = loans(kind, observed, predicted, weights)
    lowest = lowest_long_run_mean(history, 0.05, correlation=correlation)

    def at(target):
        moved = pn.recalibrate(predicted.ravel(), target, weights.ravel(), kind=kind)
        history = loans(kind, observed, moved.reshape(5, 200), weights)
        return long_run_test(history, correlation=correlation)

    assert at(lowest.target).p_prudent <= 0.05 < at(0.999 * lowest.target).p_prudent
    assert at(lowest.target).predicted_mean == pytest.approx(lowest.mean)
    higher = lowest_long_run_mean(history, 0.05, correlation=correlation, at_least=0.9)
    assert higher.target == pytest.approx(0.9, rel=1e-4)


@pytest.mark.parametrize("persistence", [-0.1, 1, math.nan, "0.3", True])
def test_a_persistence_is_a_correlation_below_one(persistence):
    with pytest.raises(pn.InputError, match="persistence"):
        check_persistence(persistence)


@pytest.mark.parametrize(
    "scenario",
    [
        LongRunScenario("PD", 5, 10_000, 0.002, 0.12),
        *(LongRunScenario("PD", 20, 10_000, 0.02, 0.04, persistence=r) for r in (0, 0.3, 0.6)),
        LongRunScenario("PD", 40, 10_000, 0.02, 0.04, 1.3),
        LongRunScenario("PD", 10, 10_000, 0.02, 0.04, stated=0.04),
        LongRunScenario("LGD", 20, 50, 0.3, 0.25, 1.3),
        LongRunScenario("PD", 10, 10_000, 0.05, 0.24, 1.3, uneven=True),
        LongRunScenario("PD", 2, 2_000, 0.01, 0.12, 1.3, stated=0.12),
        LongRunScenario("LGD", 5, 50, 0.3, 0.25),
        LongRunScenario("CCF", 5, 50, 0.5, 0.4),
        LongRunScenario("EAD", 5, 50, 1, 0.5, 1.3),
    ],
    ids=lambda s: f"{s.model}-{s.periods}",
)
def test_correct_predictions_are_seldom_proved_prudent(scenario):
    found = measure(scenario, 400, judged=0)
    assert found["prudent"] <= found["proofs"] <= stats.binom.ppf(0.975, 400, 0.065)


def test_too_low_a_persistence_gives_false_proofs_in_long_cycles():
    scenario = LongRunScenario("PD", 20, 10_000, 0.02, 0.04, given=0.3)
    assert measure(scenario, 400, judged=0)["prudent"] > stats.binom.ppf(0.975, 400, 0.065)


def test_few_windows_of_the_long_cycle_in_cards_are_prudent_without_a_margin(reference):
    rates = pd.read_csv(reference / "us_card_chargeoffs.csv")["rate"].to_numpy()
    windows = [rates[start : start + t] for t in (5, 10) for start in range(len(rates) + 1 - t)]
    histories = [grade(np.rint(20_000 * window), 20_000, rates.mean()) for window in windows]
    learnt, at_three_tenths = (
        sum(long_run_test(history, persistence=r).p_prudent <= 0.05 for history in histories)
        for r in (None, 0.3)
    )
    assert (len(windows), at_three_tenths) == (69, 15)
    assert learnt <= 7


@pytest.mark.parametrize("kind", ["pd", "lgd", "ccf", "ead", "el"])
def test_the_persistence_is_learnt_for_every_kind_and_a_given_one_is_obeyed(kind):
    def used(swing, persistence=None):
        means = 0.3 + 0.1 * swing
        history = loans(kind, np.arange(100) < 100 * means[:, None], np.full((20, 100), 0.5))
        found = long_run_test(history, persistence=persistence)
        assert found == long_run_test(history, persistence=found.steps.persistence)
        return found.steps.persistence

    wave, zigzag = np.sin(np.arange(20) / 3), (-1.0) ** np.arange(20)
    assert [used(wave), used(zigzag), used(wave, 0), used(zigzag, 0.9)] == [0.8, 0.5, 0, 0.9]


def test_a_short_history_proves_nothing_and_keeps_its_alerts():
    assert math.isnan(long_run_test(grade([16, 19, 17, 18], 1800, 0.2), persistence=0).p_prudent)
    bad = grade([60, 75, 68], 1800, 0.02)
    assert (
        long_run_test(bad).p_aggressive == long_run_test(bad, persistence=0.3).p_aggressive < 0.05
    )


def test_the_steps_lead_to_the_p_value():
    history = loans("lgd", np.array([[0.5], [0.62], [0.55], [0.7], [0.58]]), np.full((5, 1), 0.45))
    steps = (found := long_run_test(history)).steps
    inverse = np.linalg.inv(steps.persistence ** np.abs(np.arange(5)[:, None] - np.arange(5)))
    assert steps.estimate == pytest.approx(inverse.sum(axis=0) @ steps.x / inverse.sum())
    t = (steps.estimate - steps.boundary) / steps.standard_error
    assert (steps.scale, found.p_aggressive) == ("plain", pytest.approx(stats.t.sf(t, 4)))


def test_a_pd_twice_the_truth_is_mostly_proved_prudent():
    assert measure(POWER, 200, judged=0)["prudent"] >= stats.binom.ppf(0.025, 200, 0.55)


@pytest.mark.parametrize("correlation", [0, "corporate"])
def test_few_five_year_windows_of_s_and_p_are_prudent_without_a_margin(reference, correlation):
    table = pd.read_csv(reference / "sp_history.csv").set_index("rating")
    found = []
    for rating, start in product(["BBB", "BB", "B", "CCC"], range(16)):
        rows = table.loc[rating].iloc[start : start + 5]
        history = grade(rows.defaults, rows.obligors, rows.long_run_pd)
        found.append(long_run_test(history, correlation=correlation).p_prudent <= 0.05)
    assert sum(found) <= 4


def test_s_and_p_is_prudent_only_with_a_margin(reference):
    table = pd.read_csv(reference / "sp_history.csv")

    def run(factor, **options):
        columns = {"observed": "defaults", "predicted": "long_run_pd", "counts": "obligors"}
        data = table.assign(long_run_pd=factor * table.long_run_pd)
        years = {"period": "year", "as_of": f"{table.year.max()}-12-31"}
        return pn.backtest(data, "pd", **columns, by="rating", **years, **options)

    def prudent(result):
        return set(result.verdicts.query("conclusion == 'prudent'").segment)

    assert not prudent(run(1))
    assert not prudent(run(1, correlation="corporate"))
    doubled = run(2)
    assert {"B", "CCC"} <= prudent(doubled) <= {"(all)", "BB", "B", "CCC"}
    assert "(--correlation)" in str(doubled)
    assert run(2, correlation="corporate").long_run.p_prudent.notna().all()


@pytest.mark.parametrize("stated", [0, 0.04])
def test_the_study_counts_the_conclusions_that_the_back_test_reaches(stated):
    scenario = LongRunScenario("PD", 5, 5_000, 0.02, 0.04, stated=stated, ratio=0.9)
    simulation, conclusions = Simulation(scenario, 25), []
    for defaults in simulation.outcomes[:, :, 0]:
        table = {"year": np.arange(2001, 2006), "d": defaults, "n": [5_000] * 5, "pd": [0.02] * 5}
        options = {"counts": "n", "period": "year", "as_of": "2005-12-31", "correlation": stated}
        result = pn.backtest(pd.DataFrame(table), "pd", observed="d", predicted="pd", **options)
        conclusions.append(result.conclusion)
    counted = measure(scenario, 25, judged=25)
    for conclusion in ("prudent", "aggressive", "warning"):
        assert counted[conclusion] == conclusions.count(conclusion)
