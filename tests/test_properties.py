"""What must hold for any sample, checked on seeded random ones."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import prudence_nb as pn

KINDS = ("pd", "lgd", "ccf", "ead")
SIDES = ["p_prudent", "p_aggressive"]
each_kind = pytest.mark.parametrize("kind", KINDS)
some = settings(max_examples=15)

# Round values make ties, limits and degenerate samples common.
rate = st.sampled_from([0.0, 0.1, 0.5, 1.0]) | st.floats(1e-6, 0.999)
amount = st.sampled_from([0.0, 100.0]) | st.floats(0.01, 1e7)
VALUES = {
    "pd": (st.sampled_from([0.0, 1.0]), rate),
    "lgd": (rate, rate),
    "ccf": (rate | st.floats(-3, 4), rate | st.just(1.2)),
    "ead": (amount, amount),
}


@st.composite
def portfolios(draw, kind):
    row = st.tuples(*VALUES[kind], amount, st.sampled_from("ab"))
    rows = draw(st.lists(row, min_size=1, max_size=25).filter(lambda r: any(x[2] for x in r)))
    return pd.DataFrame(rows, columns=["obs", "pred", "w", "grade"])


def backtest(loans, kind, **options):
    return pn.backtest(loans, kind, weights="w", n_resamples=199, **options)


@each_kind
@pytest.mark.parametrize("method", ["auto", "saddlepoint"])
@some
@given(data=st.data())
def test_pvalues_are_probabilities_or_explained(kind, data, method):
    result = backtest(data.draw(portfolios(kind)), kind, by="grade", method=method)
    p = result.pvalues[SIDES]
    defined = p.dropna()
    assert ((defined > 0) & (defined <= 1)).all(axis=None)
    assert (defined.sum(axis=1) > 1 - 1e-3).all()  # the two tails cover everything
    assert (p["p_prudent"].isna() == p["p_aggressive"].isna()).all()
    assert len(defined) == len(p) or "undefined" in " ".join(result.caveats)
    assert str(result).startswith(f"Conclusion: {result.conclusion} (scope: sample)")


@each_kind
@some
@given(data=st.data())
def test_row_order_changes_nothing(kind, data):
    loans = data.draw(portfolios(kind))
    shuffled = loans.take(data.draw(st.permutations(range(len(loans)))))
    first, second = (backtest(x, kind) for x in (loans, shuffled))
    assert list(first.doubts) == list(second.doubts)
    for table in ("pvalues", "verdicts", "summary"):
        assert_frame_equal(getattr(first, table), getattr(second, table), check_exact=True)


@each_kind
def test_row_order_changes_no_search_either(kind):
    rng = np.random.default_rng(2)
    loans = pd.DataFrame({"pred": rng.uniform(0.3, 0.7, 60), "w": rng.lognormal(0, 0.5, 60)})
    loans["obs"] = rng.random(60) < 0.3 if kind == "pd" else rng.beta(1, 2, 60)
    loans["year"] = 2020 + np.arange(60) % 3
    first, second = (backtest(x, kind, period="year").to_json() for x in (loans, loans[::-1]))
    assert first == second


@each_kind
@some
@given(data=st.data(), scale=st.sampled_from([1e-9, 0.37, 1e12]))
def test_the_scale_of_the_weights_changes_nothing(kind, data, scale):
    loans = data.draw(portfolios(kind))
    scaled = loans.assign(w=scale * loans["w"])
    first, second = (backtest(x, kind).pvalues for x in (loans, scaled))
    assert_allclose(first[SIDES], second[SIDES], rtol=1e-4, atol=1e-9)


@each_kind
@some
@given(data=st.data())
def test_a_segment_is_tested_as_if_it_were_alone(kind, data):
    loans = data.draw(portfolios(kind))
    grade = loans.loc[loans["w"].idxmax(), "grade"]
    together = backtest(loans, kind, by="grade").pvalues.set_index("segment").loc[grade]
    alone = backtest(loans[loans["grade"] == grade], kind).pvalues.set_index("segment")
    assert_frame_equal(together.reset_index(drop=True), alone.reset_index(drop=True))


@each_kind
@some
@given(seed=st.integers(0, 10**6), method=st.sampled_from(["normal", "bootstrap", "saddlepoint"]))
def test_higher_predictions_never_look_less_prudent(kind, seed, method):
    rng = np.random.default_rng(seed)
    predicted, weights = rng.uniform(0.2, 0.6, 40), rng.lognormal(0, 1, 40)
    observed = np.arange(40) < 12 if kind == "pd" else rng.beta(1, 2, 40)
    options = {"method": method, "rng": 1}
    if kind == "pd":
        options = {"method": "normal" if method == "normal" else "exact"}
    test = getattr(pn, f"{kind}_test")
    moved = [pn.recalibrate(predicted, mean, weights, kind=kind) for mean in (0.2, 0.3, 0.4, 0.5)]
    results = [test(observed, x, weights, **options) for x in moved]
    assert (np.diff([result.p_prudent for result in results]) <= 1e-9).all()
    assert (np.diff([result.p_aggressive for result in results]) >= -1e-9).all()
    assert results[0].p_prudent > results[-1].p_prudent


@given(n=st.integers(1, 10**6), share=st.floats(0, 1), pd_=st.floats(1e-6, 0.99))
def test_one_more_default_never_looks_more_prudent(n, share, pd_):
    defaults = int(share * (n - 1))
    for test in (pn.jeffreys_test, pn.binomial_test):
        fewer, more = test(defaults, n, pd_), test(defaults + 1, n, pd_)
        assert fewer.p_prudent <= more.p_prudent and fewer.p_aggressive >= more.p_aggressive


@given(data=st.data(), unit=st.sampled_from([1e-3, 1e6]))
def test_the_currency_of_an_ead_changes_nothing(data, unit):
    loans = data.draw(portfolios("ead"))
    first, second = (
        pn.ead_test(k * loans["obs"], k * loans["pred"], loans["w"], method="normal")
        for k in (1, unit)
    )
    assert_allclose(first.p_prudent, second.p_prudent, rtol=1e-6, atol=1e-12)
