"""The pictures show the tests' own numbers, for any input, and leave matplotlib as it was."""

import io
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import prudence_nb as pn
from prudence_nb.engine.judging._context import interval
from prudence_nb.engine.judging._null_shape import null_shape
from prudence_nb.engine.output._history_plots import plot_histories, plot_scale
from prudence_nb.engine.output._portfolio_plots import plot_argument

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def portfolio(kind, n=150):
    rng = np.random.default_rng(5)
    predicted = rng.uniform(0.1, 0.5, n)
    observed = rng.random(n) < predicted if kind == "pd" else rng.beta(predicted, 1 - predicted)
    scale = 1e6 if kind == "ead" else 1
    observed = observed * scale - 0.02 * (kind == "ccf")
    return pd.DataFrame({"obs": observed, "pred": predicted * scale, "w": rng.lognormal(size=n)})


def words(figure):
    return " ".join(" ".join(t.get_text().split()) for t in figure.findobj(matplotlib.text.Text))


@pytest.mark.parametrize(
    ("kind", "settings", "says", "tolerance"),
    [
        ("lgd", {}, "own 999 bootstrap", 1e-9),
        ("ead", {"decide_by": "basic", "rng": 4}, "seed 4", 1e-9),
        ("lgd", {"decide_by": "fixed"}, "own 999 bootstrap", 1e-9),
        ("ccf", {"decide_by": "fixed"}, "own 999 bootstrap", 1e-9),
        ("ead", {"decide_by": "fixed"}, "own 999 bootstrap", 1e-9),
        ("ccf", {"method": "saddlepoint"}, "seed", 0.005),
        ("lgd", {"method": "normal"}, "Normal", 0.001),
        ("lgd", {"decide_by": "t"}, "Student", 0.001),
        ("pd", {}, "Exact", 0.001),
        ("pd", {"decide_by": "fixed"}, "Exact|seed", 0.005),
        ("pd", {"decide_by": "binomial"}, "Exact", 0.001),
        ("pd", {"decide_by": "jeffreys"}, "Jeffreys|Exact", 0.001),
    ],
)
def test_the_lower_tail_that_is_drawn_is_the_p_value(kind, settings, says, tolerance):
    result = pn.backtest(portfolio(kind), kind, weights="w", **settings)
    found = result._findings.whole
    for weighting, name in found.deciders.items():
        test = found.results[name, weighting]
        x, chance, width, how = null_shape(test)
        if width:
            area = chance[x <= test.difference + 1e-5 * width].sum()
        else:
            grid = np.linspace(x[0], test.difference, 2000)
            area = np.trapezoid(np.interp(grid, x, chance), grid)
        if test.method == "bootstrap":
            area = (999 * area + 1) / 1000
        assert area == pytest.approx(test.p_prudent, abs=tolerance)
        assert any(word in how for word in says.split("|"))


def test_a_step_at_the_observed_difference_is_in_both_tails():
    grade = pd.DataFrame({"obs": [2], "pred": 0.2, "n": 12})
    lower, upper = (
        pn.backtest(grade, "pd", counts="n", decide_by="fixed").plot_null().axes[0].containers
    )
    law = stats.binom(12, 0.2)
    assert_allclose(lower.datavalues, law.pmf([0, 1, 2]))
    assert_allclose(upper.datavalues[:4], law.pmf([2, 3, 4, 5]))


def test_the_correlated_picture_agrees_with_the_integral():
    grade = pd.DataFrame({"obs": [4], "pred": 0.05, "n": 200})
    result = pn.backtest(grade, "pd", counts="n", decide_by="fixed", correlation=0.12)
    figure, p = result.plot_null(), result.verdicts["p_prudent"][0]
    assert sum(figure.axes[0].containers[0].datavalues) == pytest.approx(p, abs=1e-4)
    assert "good and bad years" in words(figure)


@pytest.mark.parametrize("defaults", [1, 19_000])
def test_a_difference_far_out_does_not_squeeze_the_null(defaults):
    grade = pd.DataFrame({"obs": [defaults], "pred": 0.5, "n": 20_000})
    figure = pn.backtest(grade, "pd", counts="n", decide_by="binomial").plot_null()
    assert np.ptp(figure.axes[0].get_xlim()) < 15 * np.sqrt(0.25 / 20_000)
    assert "far off the scale" in words(figure)


def test_the_default_weighting_is_the_one_the_verdict_turns_on():
    loans = pn.load_example("lgd")
    assert "by count" in words(pn.backtest(loans, "lgd", weights="raw.w").plot_null())
    mirrored = loans.assign(obs=1 - loans["obs"], pred=1 - loans["pred"])
    result = pn.backtest(mirrored, "lgd", weights="raw.w", decide_by="t")
    assert result.verdict == "aggressive" and "by exposure" in words(result.plot_null())


def test_marks_lie_in_a_shaded_zone_exactly_when_significant():
    result = pn.backtest(pn.load_example("lgd"), "lgd", weights="raw.w")
    lines = {line.get_label(): line.get_xdata() for line in result.plot_pvalues().axes[0].lines}
    for weighting, label in [("equal", "by count"), ("weighted", "by exposure")]:
        rows, x = result.pvalues[result.pvalues["weighting"] == weighting], np.array(lines[label])
        assert_allclose(0.5 * 10 ** -np.abs(x), rows[["p_prudent", "p_aggressive"]].min(axis=1))
        assert list(x <= -1) == list(rows["p_prudent"] <= 0.05)


def test_intervals_by_exposure_use_the_effective_sample_size():
    loans = pd.DataFrame({"obs": [1, 0, 0, 0, 1, 1], "pred": 0.3, "w": [5, 5, 5, 5, 0, 0]})
    ends = interval(pn.backtest(loans, "pd", weights="w", alpha=0.025)._findings.whole, "weighted")
    assert_allclose(np.ravel(ends), stats.binomtest(1, 4).proportion_ci(0.95))


@pytest.mark.parametrize("kind", ["pd", "lgd", "ccf", "ead"])
def test_one_row_can_be_drawn(kind):
    figure = pn.backtest(portfolio(kind, 1), kind).plot()
    assert "undefined" in words(figure) and "No weights" in words(figure)


def test_a_segment_without_weight_can_be_drawn():
    loans = portfolio("lgd", 30).assign(pool=["a", "b"] * 15, w=[0, 1] * 15)
    result = pn.backtest(loans, "lgd", weights="w", by="pool")
    assert "none has any weight" in words(result.plot_null(segment="a", weighting="weighted"))
    assert "undefined by exposure" in words(result.plot_pvalues(segment="a"))
    assert np.isfinite(result.plot_segments().axes[0].get_xlim()).all()


def test_many_segments_each_get_one_mark():
    grades = pd.DataFrame({"g": range(50), "obs": np.arange(50) % 9, "pred": 0.03, "n": 100})
    result = pn.backtest(grades, "pd", counts="n", by="g", method="normal")
    marks = [line for line in result.plot_segments().axes[0].lines if "(" in line.get_label()]
    assert_allclose(
        sorted(np.concatenate([m.get_ydata() for m in marks])), sorted(grades.obs / 100)
    )


def test_labels_stay_as_typed_on_the_users_own_axes():
    names = ["$a_$", "<b>x</b>", "=1+1", "住宅ローン", "ऋण"]
    result = pn.backtest(portfolio("lgd", 10).assign(g=names * 2), "lgd", by="g", n_resamples=19)
    figure = Figure(layout="tight")
    axes = figure.subplots(3)
    assert result.plot_segments(axes[0]) is figure
    result.plot_null(axes[1], segment="$a_$")
    result.plot_pvalues(axes[2], segment="住宅ローン")
    figure.savefig(io.BytesIO(), dpi=20, bbox_inches="tight")
    assert {label.get_text() for label in axes[0].get_yticklabels()} == {"(all)", *names}


def test_wrong_arguments_name_the_choices():
    result = pn.backtest(portfolio("lgd", 12).assign(g=[1, 2] * 6), "lgd", by="g", n_resamples=19)
    with pytest.raises(pn.InputError, match="'1' and '2'"):
        result.plot_null(segment=1)
    with pytest.raises(pn.InputError, match="one of 'equal', not 'weighted'"):
        result.plot_null(weighting="weighted")
    with pytest.raises(pn.InputError, match="four axes"):
        result.plot(Figure().subplots())
    with pytest.raises(pn.InputError, match="one matplotlib axis"):
        result.plot_segments(Figure())


def test_the_history_shows_each_periods_means_under_both_weightings():
    loans = portfolio("lgd", 90).assign(year=[2019, 2020, 2022] * 30, g=["a"] * 45 + ["b"] * 45)
    result = pn.backtest(loans, "lgd", weights="w", by="g", period="year", method="normal")
    ax = result.plot_history(segment="b").axes[0]
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    years = [rows for _, rows in loans[loans.g == "b"].groupby("year")]
    for label, column, weighted in [
        ("observed by count", "obs", 0),
        ("predicted by exposure", "pred", 1),
    ]:
        means = [np.average(rows[column], weights=rows.w**weighted) for rows in years]
        assert_allclose(lines[label], [*means[:2], np.nan, means[2]])
    assert [label.get_text() for label in ax.get_xticklabels()] == ["2019", "2020", "2022"]
    with pytest.raises(pn.InputError, match="--period"):
        pn.backtest(loans, "lgd", method="normal").plot_history()


def test_the_scale_shows_every_grade_from_no_default_to_thirty_percent():
    grades = pd.DataFrame({"g": list("CAB"), "obs": [45, 0, 9], "pred": [0.3, 0.0003, 0.01]})
    result = pn.backtest(grades.assign(n=[100, 500, 900]), "pd", counts="n", by="g")
    ax = plot_scale(result._findings).axes[0]
    ticks = dict(zip((t.get_text() for t in ax.get_yticklabels()), ax.get_yticks(), strict=True))
    marks = {line.get_label(): line.get_xydata() for line in ax.lines}
    assert_allclose(marks["default rate"], [[0, ticks["none"]], [1, 0.01]])
    assert_allclose(marks["above the range"], [[2, 0.45]])
    assert ax.get_ylim()[0] < ticks["none"] < ticks["0.03%"] < ticks["30%"] < ax.get_ylim()[1]


@pytest.mark.parametrize("kind", ["pd", "lgd", "ead"])
@pytest.mark.parametrize("factor", [1, 1.3, 1.9])
def test_the_predictions_lie_beyond_their_bars_exactly_if_prudent(kind, factor):
    loans = portfolio(kind).assign(pred=lambda loans: factor * loans.pred)
    result = pn.backtest(loans, kind, weights="w", method="saddlepoint")
    ax = plot_argument(result._findings).axes[0]
    starts, ends = np.transpose([(x.get_x(), x.get_x() + x.get_width()) for x in ax.patches])
    predicted = {line.get_label(): line.get_xdata() for line in ax.lines}["predicted"]
    assert_allclose(starts, [loans.obs.mean(), np.average(loans.obs, weights=loans.w)])
    assert (predicted > ends).all() == (result.conclusion == "prudent")
    assert np.isclose(ends, result.margin()["required_mean"], rtol=1e-3).any()


IN_A_FRESH_PROCESS = """
import sys, matplotlib, prudence_nb as pn
from prudence_nb.engine.output._page import as_page
from prudence_nb.engine.output._report import report_of
before = dict(dict.items(matplotlib.rcParams))
result = pn.backtest(pn.load_example("lgd"), "lgd")
assert result.plot_null()._repr_png_().startswith(b"\\x89PNG")
as_page(report_of(result._findings))
assert "matplotlib.pyplot" not in sys.modules
assert dict(dict.items(matplotlib.rcParams)) == before
"""


def test_drawing_needs_no_pyplot_and_changes_no_setting():
    subprocess.run([sys.executable, "-c", IN_A_FRESH_PROCESS], check=True)


def test_a_grade_without_borrowers_leaves_room_for_the_other_histories():
    table = pd.DataFrame({"year": np.repeat(range(2015, 2021), 4), "grade": list("ABCD") * 6})
    table = table.assign(n=[300, 0, 90, 70] * 6, obs=[1, 0, 2, 7] * 6, pred=0.03)
    figure = plot_histories(
        pn.backtest(table, "pd", counts="n", by="grade", period="year")._findings
    )
    figure.get_layout_engine().execute(figure)
    assert min(ax.get_position().width for ax in figure.axes) > 0.2
