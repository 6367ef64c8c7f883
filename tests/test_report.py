"""The report and the notebook's display, read as text."""

from collections import Counter

import matplotlib
import numpy as np
import pandas as pd
import pytest

import prudence_nb as pn
from prudence_nb.engine.judging import _null_shape, _required_mean, _robustness, _tables
from prudence_nb.engine.output._page import as_page
from prudence_nb.engine.output._report import report_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def report_html(findings):
    return as_page(report_of(findings))


@pytest.fixture(scope="module")
def unconfirmed():
    book = {"obs": [1] * 8 + [0] * 392, "pred": 0.05, "ead": [2] * 8 + [1] * 391 + [1628]}
    return pn.backtest(pd.DataFrame(book), "pd", weights="ead")


def test_an_unconfirmed_verdict_does_not_look_like_a_pass(unconfirmed):
    assert (unconfirmed.verdict, unconfirmed.confirmed) == ("prudent", False)
    page = report_html(unconfirmed._findings)
    assert 'class="inconclusive">\n<p class="label">Conclusion: inconclusive' in page
    for html in (page, unconfirmed._repr_html_()):
        assert html.index("Conclusion: inconclusive") < html.index(unconfirmed.caveats[0])


@pytest.fixture
def searches(monkeypatch):
    """How often each of the dear computations has run."""
    counts = Counter()
    for module, name in [
        (_required_mean, "required_move"),
        (_required_mean, "lowest_long_run_mean"),
        (_robustness, "largest_loans"),
        (_robustness, "guaranteed_p"),
        (_null_shape, "null_shape"),
        (_tables, "grade_table"),
    ]:
        function = getattr(module, name)

        def counting(*arguments, name=name, function=function, **named):
            counts[name] += not named.get("at_least")  # a search above a floor is another one
            return function(*arguments, **named)

        monkeypatch.setattr(module, name, counting)
    return counts


def test_all_outputs_together_search_for_each_figure_once(searches, tmp_path):
    i = np.arange(1200)
    loans = pd.DataFrame({"obs": i % 25 == 0, "pred": 0.2, "w": 1 + i % 7, "year": 2015 + i // 200})
    result = pn.backtest(loans.assign(g=i % 2), "pd", weights="w", period="year", by="g")
    assert set(result.verdicts["conclusion"]) == {"prudent"}
    for _ in range(2):
        str(result), result.to_json(), result.robustness(), result.margin(), result.plot_null()
    result.to_html(tmp_path / "report.html"), result.to_excel(tmp_path / "tables.xlsx")
    each_segment = dict.fromkeys(["required_move", "largest_loans", "guaranteed_p"], 3)
    assert searches == each_segment | {"lowest_long_run_mean": 6, "null_shape": 1, "grade_table": 1}


def test_the_report_searches_only_what_it_shows(searches):
    grades = pd.DataFrame({"g": range(26), "obs": 2, "pred": 0.05, "n": 300})
    result = pn.backtest(grades, "pd", counts="n", by="g")
    page = report_html(result._findings)
    assert searches["required_move"] == 1 and "margin of every" in page
    for words in ("Hosmer-Lemeshow test is two-sided", "Spiegelhalter", "Most prudent PD"):
        assert words in page
    assert "Normal test" not in page


def test_the_bytes_do_not_depend_on_the_users_plot_style():
    result = pn.backtest(pd.DataFrame({"obs": [0.2], "pred": [0.4]}), "ccf")
    with matplotlib.rc_context({"font.size": 30, "axes.grid": True, "svg.fonttype": "path"}):
        styled = report_html(result._findings)
    assert styled == report_html(result._findings)


def test_the_notebook_keeps_alerts_when_it_cuts_the_segments():
    grades = pd.DataFrame({"g": [f"g{k:02}" for k in range(52)], "obs": [5] * 51 + [30]})
    result = pn.backtest(grades.assign(pred=0.05, n=100), "pd", counts="n", by="g", method="normal")
    fragment = result._repr_html_()
    assert (
        fragment.index("<th>g51</th>") < fragment.index("<th>g00</th>")
        and "<th>g50</th>" not in fragment
    )
    assert "the other 22" in fragment and len(fragment) < 15_000
    page = report_html(result._findings)
    assert page.count("<th>g50</th>") == 1 and "tables for each segment" in page


def test_the_notebook_shows_the_first_screen_and_folds_the_evidence(unconfirmed):
    shown, folded = unconfirmed._repr_html_().split("<details>", 1)
    assert "400 read" in shown and "<table" not in shown and "<table" in folded
