"""Real data, against a separate transcription of the paper and other packages."""

import functools
import json
import math
import warnings

import pandas as pd
import pytest

import prudence_nb as pn
from prudence_nb.engine.cli._command import main

REFERENCE_RESAMPLES, OUR_RESAMPLES = 200_000, 20_000
SIDES = ("p_prudent", "p_aggressive")
SBA = ("sba_lgd.csv", "lgd", "realised_lgd", "estimated_lgd")
CARDS = "cards_ccf_ead.csv"


def test_expected_pvalues(reference):
    @functools.cache
    def pvalues(file, *columns):
        resamples = OUR_RESAMPLES if file == "sba_lgd.csv" else 99
        table = pn.backtest(reference / file, *columns, n_resamples=resamples).pvalues
        return table.set_index(["test", "method", "weighting"]).sort_index()

    expected = pd.read_csv(reference / "expected_pvalues.csv")
    assert len(expected) == 31
    for row in expected.itertuples():
        table = pvalues(row.file, row.kind, row.observed, row.predicted, row.weights)
        ours = table.loc[row.test, row.method, row.weighting]
        for side in SIDES:
            p, tolerance = getattr(row, side), 0
            if row.method == "bootstrap":
                error = math.sqrt(p * (1 - p) * (1 / REFERENCE_RESAMPLES + 1 / OUR_RESAMPLES))
                tolerance = 3.5 * error + 1 / OUR_RESAMPLES
            assert ours[side] == pytest.approx(p, rel=1e-6, abs=tolerance), row


def test_published_pvalues(reference):
    published = pd.read_csv(reference / "published_pvalues.csv")
    assert len(published) == 11
    for row in published.itertuples():
        result = getattr(pn, f"{row.test}_test")(row.defaults, row.n, row.pd)
        assert abs(result.p_aggressive - row.p_aggressive) <= row.abs_tolerance, row


def test_the_command_explains_the_warning_on_the_sba_loans(reference, capsys):
    flags = "--kind lgd --observed realised_lgd --predicted estimated_lgd --weights ead"
    assert main(["backtest", str(reference / "sba_lgd.csv"), *flags.split()]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert text.startswith("Conclusion: warning") and 'verdict "inconclusive"' in text
    assert "2.5 points higher by count" in text and "9.2 points lower by exposure" in text


@pytest.mark.parametrize(
    "columns, options, segments",
    [
        ((*SBA, "ead", "pool"), {}, 4),
        (("cards_pd.csv", "pd", "default", "pd", "limit", "grade"), {}, None),
        ((CARDS, "ccf", "realised_ccf", "estimated_ccf", "undrawn", "pool"), {}, None),
        ((CARDS, "ead", "realised_ead", "estimated_ead", "limit", "pool"), {}, None),
        (("sp_grades.csv", "pd", "defaults", "pd", None, ["rating", "year"], "obligors"), {}, 50),
        (
            ("sp_grades.csv", "pd", "defaults", "pd", None, "rating", "obligors"),
            {"correlation": 0.12, "holm": True},
            5,
        ),
    ],
)
def test_every_file_runs_by_segment_without_warnings(reference, columns, options, segments):
    file, *arguments = columns
    with warnings.catch_warnings(action="error"):
        result = pn.backtest(reference / file, *arguments, n_resamples=199, **options)
        content = json.loads(result.to_json())
    whole, *parts = content["verdicts"]
    assert whole["n"] == sum(part["n"] for part in parts)
    assert len(parts) == (segments or pd.read_csv(reference / file)[arguments[4]].nunique())
    assert all(0 < row["check_p_prudent"] <= 1 for row in content["verdicts"])


def test_a_grade_table_equals_its_rows_written_out(reference):
    grades = pd.read_csv(reference / "sp_grades.csv")
    rows = grades.loc[grades.index.repeat(grades["obligors"])]
    rows = rows.assign(flag=rows.groupby(level=0).cumcount() < rows["defaults"])
    compact = pn.backtest(grades, "pd", "defaults", "pd", by="rating", counts="obligors")
    written_out = pn.backtest(rows, "pd", "flag", "pd", by="rating")
    for table in ("pvalues", "verdicts", "summary"):
        pd.testing.assert_frame_equal(getattr(compact, table), getattr(written_out, table))


def sp_history(reference, factor=1):
    table = pd.read_csv(reference / "sp_history.csv").assign(pd=lambda t: factor * t.long_run_pd)
    years = {"period": "year", "as_of": f"{table.year.max()}-12-31"}
    return pn.backtest(table, "pd", "defaults", "pd", counts="obligors", by="rating", **years)


def test_no_rating_is_prudent_at_its_own_average(reference):
    assert not {"prudent", "check input"} & set(sp_history(reference).verdicts["conclusion"])


def test_doubled_pds_are_prudent_where_there_are_defaults_enough(reference):
    result = sp_history(reference, 2)
    found = result.verdicts.set_index("segment")["conclusion"]
    assert found[["B", "CCC", "A", "BBB"]].tolist() == 2 * ["prudent"] + 2 * ["inconclusive"]
    screen = " ".join(" ".join(str(result).splitlines()[:25]).split())
    assert "A and BBB: " in screen and "no default" in screen and "--correlation" in screen
