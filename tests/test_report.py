"""The report and the notebook's display, read as text."""

import subprocess
import sys
from collections import Counter
from html import unescape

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
        assert html.index("Conclusion: inconclusive") < unescape(html).index(unconfirmed.caveats[0])


@pytest.fixture
def searches(monkeypatch):
    """How often each of the dear computations has run."""
    counts = Counter()
    for module, name in [
        (_required_mean, "required_move"),
        (_required_mean, "lowest_long_run_mean"),
        (_tables, "normal_test"),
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
    del searches["normal_test"]
    assert searches == each_segment | {"lowest_long_run_mean": 6, "null_shape": 1, "grade_table": 1}


def test_an_output_works_out_only_what_it_shows(searches):
    table = pd.DataFrame([(g, t) for g in range(60) for t in range(2015, 2021)], columns=["g", "t"])
    table = table.assign(obs=5 + table["t"] % 3, pred=0.1, n=300)
    result = pn.backtest(table, "pd", counts="n", by="g", period="t", as_of="2024-12-31")
    str(result), result._repr_html_()
    assert searches == {"guaranteed_p": 1}
    report_html(result._findings)
    once = ["guaranteed_p", "lowest_long_run_mean", "normal_test"]
    assert searches == dict.fromkeys(once, 1)


def test_a_screen_loads_no_plotting_library():
    code = "import sys, prudence_nb as pn; loans = pn.load_example('pd').assign(g=[1, 2] * 50)"
    code += "; result = pn.backtest(loans, 'pd', by='g'); str(result), result._repr_html_()"
    subprocess.run(
        [sys.executable, "-c", f"{code}; assert 'matplotlib' not in sys.modules"], check=True
    )


def test_the_bytes_do_not_depend_on_the_users_plot_style():
    result = pn.backtest(pd.DataFrame({"obs": [0.2], "pred": [0.4]}), "ccf")
    with matplotlib.rc_context({"font.size": 30, "axes.grid": True, "svg.fonttype": "path"}):
        styled = report_html(result._findings)
    assert styled == report_html(result._findings)


def test_a_long_list_of_segments_starts_with_the_alerts():
    grades = pd.DataFrame({"g": [f"g{k:03}" for k in range(202)], "obs": [5] * 201 + [30]})
    result = pn.backtest(grades.assign(pred=0.05, n=100), "pd", counts="n", by="g", method="normal")
    for html in (result._repr_html_(), report_html(result._findings)):
        assert html.index("<th>g201</th>") < html.index("<th>g000</th>")
        assert "<th>g200</th>" not in html and "all 202" in html


def test_the_notebook_shows_the_first_screen_and_folds_the_evidence(unconfirmed):
    shown, folded = unconfirmed._repr_html_().split("<details>", 1)
    assert "400 read" in shown and "<table" not in shown and "<table" in folded
