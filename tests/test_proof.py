"""The guaranteed test, and the figures that say what a proof rests on."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known_truth import MODELS
from numpy.testing import assert_allclose
from scipy import stats

import prudence_nb as pn
from prudence_nb.engine.core._sample import make_sample
from prudence_nb.engine.judging._robustness import Robustness, largest_loans, robustness
from prudence_nb.engine.judging._rules import Rules
from prudence_nb.engine.judging._segment import judge
from prudence_nb.engine.output._grounds import weakest_point_sentence
from prudence_nb.extensions._guaranteed import guaranteed_p


def five(low, high):
    return st.lists(st.floats(low, high), min_size=5, max_size=5).map(np.array)


@given(five(0.01, 10), five(0, 1), five(-0.3, 0.3), five(1, 3))
def test_the_guarantee_holds_at_every_level_for_hostile_means(w, means, errors, upper):
    truth = means * upper
    predicted = truth + errors - w @ errors / w.sum()  # right on average, and may leave the bounds
    flags = np.array(list(itertools.product([0, 1], repeat=5)))
    chances = np.where(flags, means, 1 - means).prod(axis=1)
    results = [pn.guaranteed_test(y * upper, predicted, w, bounds=(0, upper)) for y in flags]
    for p in np.array([(r.p_prudent, r.p_aggressive) for r in results]).T:
        assert not ((p <= p[:, None]) @ chances > p + 1e-9).any()


def test_the_guaranteed_test_has_power():
    rng = np.random.default_rng(0)
    predicted = rng.uniform(0.1, 0.7, (400, 300))
    observed = rng.beta(1.5 * 0.85 * predicted, 1.5 * (1 - 0.85 * predicted))  # v = 0.4
    found = [pn.guaranteed_test(y, p).p_prudent for y, p in zip(observed, predicted, strict=True)]
    assert np.mean(np.array(found) <= 0.05) >= 0.8


@pytest.mark.parametrize(
    ("outcome", "lost", "kept"),
    [(1.01, "p_prudent", "p_aggressive"), (-0.01, "p_aggressive", "p_prudent")],
)
def test_an_outcome_beyond_a_bound_leaves_that_direction_undefined(outcome, lost, kept):
    result = pn.guaranteed_test([0.1] * 99 + [outcome], [0.5] * 100)
    assert math.isnan(getattr(result, lost)) and getattr(result, kept) > 0
    assert f"row 100 ({outcome})" in result.caveats[0]


def test_the_guaranteed_test_ignores_units_and_rows_without_weight():
    y, p, w = np.random.default_rng(1).uniform([0, 0.4, 1], [0.6, 0.6, 5], (80, 3)).T
    plain = pn.guaranteed_test(y, p, w)
    scaled = pn.guaranteed_test(1e6 * y - 5, 1e6 * p - 5, 1e-9 * w, bounds=(-5, 1e6 - 5))
    padded = pn.guaranteed_test([*y, 7], [*p, 0], [*w, 0])
    assert plain.p_prudent < 0.05 and padded.n == 80
    assert_allclose([scaled.p_prudent, padded.p_prudent], plain.p_prudent)


@pytest.mark.parametrize(
    "bounds",
    [
        1,
        None,
        "01",
        (0, 1, 2),
        (1, 0),
        (0, "limit"),
        (0, math.nan),
        (0, [1, 1]),
        (math.inf, None),
        (0, [[1], [1, 2]]),
        (0, pd.Series([1, 1, 1], index=[2, 1, 0])),
    ],
)
def test_unusable_bounds_are_refused(bounds):
    with pytest.raises(pn.InputError):
        pn.guaranteed_test(pd.Series([0.1, 0.2, 0.3]), [0.5] * 3, bounds=bounds)


def test_a_segment_needs_the_guarantee_under_both_weightings():
    y, p, w = np.repeat([0.1, 0.9], [99, 1]), np.full(100, 0.5), np.repeat([1.0, 60], [99, 1])
    columns = {"observed": y, "predicted": p}
    assert guaranteed_p(columns, "lgd") == pn.guaranteed_test(y, p).p_prudent < 0.05
    weighted = guaranteed_p(columns | {"weights": w}, "lgd")
    assert weighted == pn.guaranteed_test(y, p, w).p_prudent > 0.05
    assert math.isnan(guaranteed_p(columns, "ead"))
    assert math.isnan(guaranteed_p(columns | {"weights": 0 * w}, "lgd"))


@pytest.mark.parametrize("model", ["PD", "LGD, beta"])
def test_the_factor_seldom_overstates_a_hidden_shortfall(model):
    kind, limits, outcomes = MODELS[model]
    rng, runs, overstated = np.random.default_rng(2), 50, 0
    for _ in range(runs):
        w, p = np.sort(1 + rng.pareto(1.2, 1200)), rng.uniform(*limits, 1200)
        truth = np.append(0.8 * p[:-5], np.minimum(3 * p[-5:], 0.95))
        book = make_sample(outcomes(rng, truth), p, w, kind=kind).under("weighted")
        true_factor = (w @ p - w[:-10] @ truth[:-10]) / (w[-10:] @ p[-10:])
        overstated += largest_loans(book, Rules(kind))[0] > true_factor
    assert overstated <= stats.binom.ppf(0.99, runs, 0.05)


def test_the_factor_does_not_depend_on_the_outcomes_of_the_largest_loans():
    rng = np.random.default_rng(3)
    w, p, y = np.sort(rng.lognormal(0, 1, 200)), np.full(200, 0.5), rng.beta(1, 2, 200)
    found = [
        robustness(judge(make_sample([*y[:-10], *[end] * 10], p, w, kind="lgd"), Rules("lgd")))
        for end in (0, 1)
    ]
    assert_allclose(found[0].largest_factor, found[1].largest_factor)
    assert_allclose(found[0].largest_share, w[-10:].sum() / w.sum())


def test_a_default_among_tied_largest_loans_is_not_set_aside():
    w, p = np.repeat([1, 3], [485, 15]), np.full(500, 0.05)
    none, some = (
        robustness(judge(make_sample(np.arange(500) >= 500 - d, p, w, kind="pd"), Rules("pd")))
        for d in (0, 5)
    )
    assert some.largest_factor < none.largest_factor - 1
    assert_allclose(some.largest_share, 30 / 530)


@pytest.mark.parametrize(
    ("kind", "observed", "predicted", "weights"),
    [
        ("pd", [0], [0.5], [1]),
        ("pd", [0, 0, 0], [0, 0, 0], [1, 2, 3]),
        ("pd", [0, 1, 0], [1, 1, 1], [1, 2, 3]),
        ("pd", [0] * 40, [0.3] * 36 + [0] * 4, range(1, 41)),
        ("lgd", [0.1, 0.2], [0.5, 0.5], [0, 1]),
        ("ccf", np.linspace(0, 1, 40), [1.2] * 40, range(1, 41)),
        ("ead", [1, 2, 3], [0, 0, 0], None),
        ("ead", [1, 2, 3], [2, 3, 4], [3, 2, 1]),
    ],
)
def test_a_degenerate_sample_has_no_factor(kind, observed, predicted, weights):
    figures = robustness(judge(make_sample(observed, predicted, weights, kind=kind), Rules(kind)))
    assert math.isnan(figures.largest_factor)
    assert "nan" not in weakest_point_sentence(figures, Rules(kind), False)


@pytest.mark.parametrize(
    ("factor", "shown"), [(1.0009, "1.0009"), (1.49, "1.4"), (1.0999, "1.09"), (1.7, "1.7")]
)
def test_the_sentence_never_rounds_a_factor_up(factor, shown):
    sentence = weakest_point_sentence(Robustness(math.nan, 0.2, factor, 1, 10), Rules("lgd"), False)
    assert f"more than {shown} times" in sentence


def test_merging_a_large_portfolio_keeps_its_break_even_correlation(monkeypatch):
    rng = np.random.default_rng(1)
    pds, exposures = rng.uniform(0.001, 0.08, 120_000), rng.lognormal(0, 1, 120_000)
    sample = make_sample(rng.random(120_000) < 0.7 * pds, pds, exposures, kind="pd")
    merged = robustness(judge(sample, Rules("pd"))).break_even_correlation
    monkeypatch.setattr("prudence_nb.engine.judging._robustness.MERGE_ROWS", math.inf)
    whole = robustness(judge(sample, Rules("pd"))).break_even_correlation
    assert whole > 0.001 and merged == pytest.approx(whole, rel=0.005)
