"""Small, fresh runs of the studies of time, repeats and the wait. `make study` has all."""

import more_data
import pytest
import repeats
import unfinished
from scipy.stats import binom
from unfinished import CutOff, Extract

FALSE_PROOFS, FALSE_DOUBTS = 0.065, 0.01  # the bars


def most_allowed(tables, rate):
    """A true rate that just meets its bar gives more than this once in a thousand runs."""
    return binom.isf(0.001, tables, rate)


@pytest.mark.parametrize("period", [False, True])
@pytest.mark.parametrize("spelling", unfinished.SPELLINGS)
def test_right_predictions_in_a_cut_off_extract_are_seldom_prudent(spelling, period):
    cut_offs = [CutOff(outcomes, period, spelling) for outcomes in unfinished.OUTCOMES]
    proofs = sum(unfinished.measure_cut_off(cut_off, 8)["prudent"] for cut_off in cut_offs)
    assert proofs <= most_allowed(8 * len(cut_offs), FALSE_PROOFS)


@pytest.mark.parametrize(
    "extract", [Extract("lgd", "no dates, open ones missing"), Extract("pd", "no dates, flags")]
)
def test_the_same_extracts_pass_for_prudent_without_their_dates(extract):
    assert unfinished.measure(extract, 24)["prudent"] > most_allowed(24, FALSE_PROOFS)


@pytest.mark.parametrize(
    "extract", [Extract("lgd", "old enough", 1.0), Extract("pd", "default dates")]
)
def test_right_predictions_are_seldom_prudent_on_the_rows_that_are_old_enough(extract):
    assert unfinished.measure(extract, 30)["prudent"] <= most_allowed(30, FALSE_PROOFS)


def test_a_real_margin_is_proved_on_the_rows_that_are_old_enough():
    found = unfinished.measure(Extract("lgd", "old enough", ratio=1 / 1.2), 30)
    assert found["prudent"] >= binom.ppf(0.001, 30, 0.85)


def test_clean_tables_whose_meaning_is_stated_are_seldom_doubted():
    doubted = [unfinished.false_doubts(shape, 10)["doubted"] for shape in unfinished.SHAPES]
    assert sum(doubted) <= most_allowed(10 * len(doubted), FALSE_DOUBTS)


@pytest.mark.parametrize("unit", [more_data.Loans, more_data.Years])
def test_the_named_wait_brings_a_proof_about_half_of_the_time(unit):
    cases = [case for case in more_data.CASES if isinstance(case, unit)]
    proofs, waits = sum(more_data.measure(case, 15)["proved"] for case in cases), 15 * len(cases)
    assert binom.ppf(0.001, waits, 0.45) <= proofs <= most_allowed(waits, 0.62)


@pytest.mark.parametrize("kind", ["pd", "lgd"])
def test_repeats_are_doubted_and_clean_tables_are_not(kind):
    assert repeats.doubted(kind, "clean", 15) == 0
    assert repeats.doubted(kind, "listed six times", 5) == 5
