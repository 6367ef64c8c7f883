"""Expected loss: the tests for amounts in its own words, and no proof from a few losses."""

import json

import docx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import prudence_nb as pn
from prudence_nb.engine.cli._command import main


def book(losses=40, times=2.0, loans=1000):
    """Provisions that add up to `times` the losses."""
    rng = np.random.default_rng(losses)
    exposure = rng.uniform(500, 1500, loans)
    lost = exposure * rng.uniform(0.2, 0.6, loans) * (np.arange(loans) < losses)
    return pd.DataFrame({"obs": lost, "pred": times * lost.sum() * exposure / exposure.sum()})


def test_the_p_values_are_those_for_amounts():
    loans = book(times=1.2)
    el, ead = (pn.backtest(loans, kind, method="saddlepoint").pvalues for kind in ("el", "ead"))
    pd.testing.assert_frame_equal(el, ead)
    t_test = stats.ttest_rel(loans["obs"], loans["pred"], alternative="less").pvalue
    assert el.set_index("test")["p_prudent"]["t"] == pytest.approx(t_test)


@pytest.mark.parametrize(
    ("times", "conclusion"), [(2, "prudent"), (1, "inconclusive"), (0.5, "aggressive")]
)
def test_a_result_speaks_of_expected_loss_and_of_horizons(times, conclusion):
    result = pn.backtest(book(times=times), "el")
    text = " ".join(str(result).split())
    assert result.conclusion == conclusion
    assert "Write-offs so far" in text and "horizon" in text and "EAD" not in text
    assert ("unbiased" in text) == ("Keep" in text)


@pytest.mark.parametrize("losses", [0, 1, 4, 5])
def test_a_proof_needs_five_losses(losses):
    loans = book(losses).assign(pred=book(5, times=6)["pred"])
    assert (pn.backtest(loans, "el", accept="units").conclusion == "prudent") == (losses == 5)


@pytest.mark.parametrize("factors", [{"obs": 1e-3}, {"pred": 1e3}, {"pred": 1e-3}])
def test_amounts_in_two_units_raise_a_doubt(factors):
    loans = book(times=1).mul({"obs": 1, "pred": 1} | factors)
    assert "units" in pn.backtest(loans, "el").doubts


def test_a_segment_with_losses_and_no_provision_is_not_inconclusive():
    loans = pd.concat([book().assign(stage=1, pred=0), book().assign(stage=2)], ignore_index=True)
    result = pn.backtest(loans, "el", by="stage")
    assert "for segment 1, but every expected loss is 0" in result.doubts["units"]


def test_the_command_writes_every_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    book().to_csv("book.csv", index=False)
    for flags in ("--report el.html --excel el.xlsx", "--report el.docx"):
        assert main(["backtest", "book.csv", "--kind", "el", "--json", *flags.split()]) == 0
        assert json.loads(capsys.readouterr().out)["conclusion"] == "prudent"
    page = (tmp_path / "el.html").read_text(encoding="utf-8")
    for report in (page, docx.Document("el.docx").element.xml):
        assert "unbiased" in report and "xpected loss" in report
