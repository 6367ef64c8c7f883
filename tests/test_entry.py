"""One entry in the list of tests is all that a new test needs: a toy test proves it."""

import json
import math
import pickle
from dataclasses import asdict
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import prudence_nb as pn
from prudence_nb.engine.cli._command import main
from prudence_nb.engine.core._result import Formula, Tails
from prudence_nb.engine.judging import _rules
from prudence_nb.paper._basic import mean_difference

SCATTER = 0.3
LOANS = pd.DataFrame({"obs": np.linspace(0.1, 0.6, 36), "pred": 0.45})
TOY_NULL = stats.laplace(scale=SCATTER / 6)


def laplace_tails(scale, x):
    return Tails(stats.laplace.cdf(x / scale), stats.laplace.sf(x / scale), "exact")


def toy_tails(book, method):
    """A null that no other test has: Laplace's, with a known scale."""
    scale = SCATTER / math.sqrt(book.n)
    null = Formula(partial(laplace_tails, scale), scale * math.sqrt(2), "Laplace's law.")
    return null.tails(mean_difference(book))


@pytest.fixture
def toy(monkeypatch):
    entry = _rules.Entry("toy", "toy test", "Toy row", toy_tails, kinds=("lgd",))
    _rules.TESTS.append(entry)
    yield pn.backtest(LOANS, "lgd", decide_by="toy", alpha=0.1)
    _rules.TESTS.remove(entry)


def test_it_decides_and_gives_the_margin(toy):
    assert toy.pvalues.set_index("test").loc["toy", "p_prudent"] == approx(math.exp(-2) / 2)
    assert (toy.verdict, toy.verdicts["decided_by"][0]) == ("prudent", "toy")
    margin = toy.margin().iloc[0]
    assert (margin["test"], margin["lowest_prudent_mean"]) == (
        "toy",
        approx(0.35 - TOY_NULL.ppf(0.1)),
    )
    assert "toy" not in set(pn.backtest(LOANS, "ead").pvalues["test"])


def test_its_own_null_is_drawn(toy):
    ax = toy.plot_null().axes[0]
    corners = np.concatenate([area.get_paths()[0].vertices for area in ax.collections])
    x, density = corners[corners[:, 1] > 0].T
    assert density == approx(TOY_NULL.pdf(x), rel=0.03)
    assert "Toy row" in [label.get_text() for label in toy.plot_pvalues().axes[0].get_yticklabels()]


def test_it_has_its_power(toy):
    shares = pn.power(LOANS.pred, kind="lgd", ratio=0.5, v=0, n_simulations=3).set_index("test")
    assert TOY_NULL.cdf(-0.225) < 0.05 and shares.loc["toy", "prudent"] == 1


def test_every_output_names_it(toy, tmp_path, capsys):
    toy.to_html(tmp_path / "toy.html")
    toy.to_excel(tmp_path / "toy.xlsx")
    sheets = openpyxl.load_workbook(tmp_path / "toy.xlsx")
    cells = " ".join(str(cell) for sheet in sheets for row in sheet.values for cell in row)
    for text in (" ".join(str(toy).split()), (tmp_path / "toy.html").read_text(encoding="utf-8")):
        assert "toy test" in text and "Toy row" in text
    assert "toy test" in cells
    LOANS.to_csv(path := tmp_path / "loans.csv", index=False)
    assert main(["backtest", str(path), "--kind", "lgd", "--decide-by", "toy", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["verdicts"][0]["decided_by"] == "toy"


@pytest.mark.parametrize("kind", ["pd", "lgd"])
def test_results_stay_plain_data_though_they_carry_their_null(kind):
    loans = pn.load_example(kind)
    result = pn.backtest(loans, kind, weights="raw.w", correlation=0.1 * (kind == "pd"))
    assert pickle.loads(pickle.dumps(result)).pvalues.equals(result.pvalues)
    single = pn.basic_test(loans.obs, loans.pred, rng=1)
    assert type(single) is pn.TestResult and json.dumps(asdict(single))


@pytest.mark.parametrize(
    ("segments", "method", "used"),
    [(5, "auto", "bootstrap"), (6, "auto", "saddlepoint"), (6, "bootstrap", "bootstrap")],
)
def test_under_auto_the_segments_take_their_portfolios_method(segments, method, used):
    n = 1_000 * segments
    loans = pd.DataFrame({"obs": np.linspace(0, 1, n), "pred": 0.5, "g": np.arange(n) % segments})
    table = pn.backtest(loans, "lgd", by="g", method=method, n_resamples=19).pvalues
    assert set(table.query("segment != '(all)' and test == 'basic'")["method"]) == {used, "normal"}
