"""The checks of the course's exercises. Reading on spoils them.

Each exercise has a function that yields a hint for every fault in an answer, the most useful first.
An answer with no fault is right.
"""

import json
import math
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import chdir
from numbers import Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cases
import numpy as np
import pandas as pd
from simulated import load

import prudence_nb as pn

Hints = Iterator[str]
WRONG_SIGN = "The sign is the wrong way round. Take realised minus predicted."
GIVE_RESULT = "Give the whole result of pn.backtest, with no .conclusion after it."
NOT_ACQUITTED = "Not convicted is not acquitted. The absence of an alert shows nothing."


def check(exercise: str, answer: Any, *seed: int) -> None:
    """Say whether an answer is right, and give a hint if not. The final case needs its seed."""
    mark: Callable[..., Hints] | None = globals().get(f"_mark_{exercise}".replace(".", "_"))
    if mark is None:
        raise ValueError(f"There is no exercise {exercise!r}. Restore the cell's last line.")
    if answer is ... or answer is None:
        said = "not attempted yet."
    elif hint := next(mark(answer, *seed), ""):
        said = f"Not yet. {hint}"
    else:
        said = f"Right. {_bootstrap_beside_package(answer) if exercise == '3.1' else ''}"
    print(textwrap.fill(f"Exercise {exercise}: {said}", cases.WIDTH))


# Kinds of answer


def _number(answer: Any, right: float, mistakes: Sequence[tuple[float, str]], hint: str) -> Hints:
    """A number may be 1% off, or rounded to two significant digits."""
    if not isinstance(answer, Real):
        yield "Give one number, without quotes."
        return

    def near(value: float) -> bool:
        return math.isclose(answer, value, rel_tol=0.01) or answer == float(f"{value:.2g}")

    if not near(right):
        yield from (text for value, text in mistakes if near(value))
        yield "Give a plain number, such as 0.05 for 5%." if near(100 * right) else hint


def _choices(answer: Any, parts: Sequence[tuple[str, Mapping[str, str]]], allowed: str) -> Hints:
    """One word for each part. A part is its right word, and hints by wrong word or "" for any."""
    items = answer if isinstance(answer, list | tuple) else [answer]
    words = [str(item).strip(" .").lower() for item in items]
    if len(words) != len(parts) or not set(words) <= set(allowed.lower().split(", ")):
        wanted = f"a list of {len(parts)} items in square brackets, each" if parts[1:] else "just"
        yield f"Give {wanted} one of these, in quotes: {allowed}."
    for word, (right, hints) in zip(words, parts, strict=False):
        if word != right.lower():
            yield hints.get(word.upper() if len(word) == 1 else word) or hints[""]


def _column(answer: Any) -> "np.ndarray[Any, Any]":
    """The answer as finite numbers, or none if it is something else."""
    try:
        values = np.asarray(answer, dtype=float)
    except (TypeError, ValueError):
        return np.empty(0)
    return values if values.ndim == 1 and np.isfinite(values).all() else np.empty(0)


def _is_result(answer: Any) -> bool:
    return isinstance(answer, pn.BacktestResult)


def _lgd(loans: pd.DataFrame) -> pn.BacktestResult:
    return pn.backtest(loans, "lgd", "realised", "predicted", "exposure", method="saddlepoint")


# Part 1: the method


def _mark_1_1(answer: Any) -> Hints:
    both = {
        "A": NOT_ACQUITTED,
        "F": "A p-value is not the chance that a model is prudent.",
        "D": "Both portfolios lost less than predicted, so neither can be shown too low.",
    }
    boats = {"": "The boats lost less than predicted, but that could be luck. Back-test them."}
    motorcycles = {
        "B": "Look at the scope for the motorcycles. One sample does not show the long run.",
        "": "The motorcycle loans show more than that. Print their conclusion.",
    }
    yield from _choices(
        answer, [("C", both | boats), ("E", both | motorcycles)], "A, B, C, D, E, F"
    )


def _mark_1_2(answer: Any) -> Hints:
    loans = load("boat loans")
    gap, root = loans["realised"] - loans["predicted"], len(loans) ** 0.5
    right = gap.mean() / gap.std() * root
    mistakes = [
        (-right, WRONG_SIGN),
        (gap.mean(), "That is the mean difference. Divide it by its standard error."),
        (gap.std() / root, "That is the standard error. Divide the mean difference by it."),
        (right / root, "You divided by the standard deviation. The standard error is smaller."),
        (right * root, "The standard error has the root of the number of loans, ** 0.5."),
        (right / root**2, "Python divided twice. Put brackets round the standard error."),
        (gap.mean() / gap.var() * root, "Use the standard deviation, not the variance."),
    ]
    yield from _number(answer, right, mistakes, "Name the differences first, and go step by step.")


def _mark_2_1(answer: Any) -> Hints:
    loans = load("farm loans")
    gap, exposure = loans["realised"] - loans["predicted"], loans["exposure"]
    right = gap @ exposure / exposure.sum()
    mistakes = [
        (gap.mean(), "That is the mean by count. The weights are missing."),
        (-right, WRONG_SIGN),
        (gap @ exposure, "That is an amount of money. Divide by the total exposure."),
        ((gap * exposure).mean(), "Divide by the total exposure, not the number of loans."),
        (right / len(gap), "Weights add up to 1 already, so end with .sum(), not .mean()."),
        (np.average(loans["realised"], weights=exposure), "Subtract the predictions first."),
    ]
    yield from _number(answer, right, mistakes, "Multiply by the exposures, add up, and divide.")


def _mark_2_2(answer: Any) -> Hints:
    loans, weights = load("business loans"), _column(answer)
    if len(weights) != len(loans):
        yield "Give a column with a number for each row of loans, and do not divide by 0."
    elif weights.min() < 0 or weights.max() == 0:
        yield "A weight cannot be negative, and some must be above 0."
    elif np.ptp(weights) == 0:
        yield "That is the test by count again. Make the weights depend on the outcome."
    elif np.ptp(weights / loans["exposure"]) < 1e-9 * weights.mean() / loans["exposure"].mean():
        yield "Those are the honest weights. Give more weight to the loans that lost little."
    elif (lean := np.corrcoef(weights / loans["exposure"], loans["realised"])[0, 1]) > 0.3:
        yield "That gives the unlucky loans more weight. Which loans would a flatterer favour?"
    elif _lgd(loans.assign(exposure=weights)).conclusion != "prudent":
        yield "That is not concluded prudent. Give more weight to the loans that lost little."
    elif lean > -0.15:
        yield "That hides the large loans, but does not use the outcome. Bring in realised."


def _equipment() -> tuple["pd.Series[float]", float]:
    """The differences of the equipment loans, and the spread of their bootstrap means."""
    loans = load("equipment loans")
    gap = loans["realised"] - loans["predicted"]
    return gap, gap.std(ddof=0) / len(gap) ** 0.5


def _mark_3_1(answer: Any) -> Hints:
    (gap, error), means = _equipment(), _column(answer)
    if len(means) == 1:
        yield "There is one mean. Start the list before the loop, and indent the line with append."
    elif not len(means):
        yield "Give a list of means. Append the mean of each draw, not the cards or a p-value."
    elif len(means) < 5000:
        yield f"The list has {len(means):,} means. Repeat the draw 5,000 times."
    elif len(means) == 5000 + 5:
        yield "The list still holds the five means of the dice. Start a new one before the loop."
    elif means.std() < error / 1000:
        yield "All the means are the same. Draw anew inside the loop, and put each card back."
    elif means.std() > 50 * error:
        yield "Those look like sums. Take the mean of each draw."
    elif not 0.95 < means.std() / error < 1.05:  # five standard errors of that ratio
        yield (
            "The spread is wrong. The cards are the differences, and each draw needs as many as "
            f"there are loans: {len(gap)}."
        )
    elif abs(means.mean() - gap.mean()) < error / 5:
        yield "Your means centre on our sample, not on 0. Subtract the mean from every card."
    elif abs(means.mean()) > error / 5:
        yield "Your means do not centre on 0. The cards are the differences less their mean."


def _bootstrap_beside_package(answer: Any) -> str:
    loans, means = load("equipment loans"), _column(answer)
    low = int((means <= _equipment()[0].mean()).sum())
    test = pn.basic_test(loans["realised"], loans["predicted"], method="saddlepoint")
    return (
        f"Your means are as low as our sample's in {low} of {len(means):,} draws, so p_prudent is "
        f"{low / len(means):.4f}. With endless draws, pn.basic_test gives {test.p_prudent:.4f}."
    )


def _mark_3_2(answer: Any) -> Hints:
    realised = load("equipment loans")["realised"]
    mean, variance = realised.mean(), realised.var(ddof=0)
    right = variance / (mean * (1 - mean))
    mistakes = [
        (variance, "That is the variance. Divide it by the largest that the mean allows."),
        (right / variance**0.5, "Use the variance, not the standard deviation."),
        (variance / mean * (1 - mean), "Put brackets round mean * (1 - mean)."),
    ]
    yield from _number(
        answer,
        right,
        mistakes,
        "Divide the variance of the realised LGDs by mean * (1 - mean), and do not round.",
    )


def _mark_4_1(answer: Any) -> Hints:
    def fewest(test: Callable[..., Any], alpha: float = 0.05) -> int:
        return next(d for d in range(200) if test(d, 200, 0.04).p_aggressive <= alpha)

    right = fewest(pn.jeffreys_test)
    mistakes = [
        (
            fewest(pn.binomial_test),
            "The binomial test needs that many. The Jeffreys test does not.",
        ),
        (right - 1, "That p_aggressive is still above 0.05."),
    ]
    yield from _number(answer, right, mistakes, "Find the first p_aggressive of 0.05 or less.")


def _mark_4_2(answer: Any) -> Hints:
    parts = [
        ("true", {"": "For 1, compare the widths of the real and the expanded distribution."}),
        ("false", {"": "For 2, think of a few very large loans, or of very few defaults."}),
        (
            "true",
            {"": "For 3, ask what the estimate of v can know of losses that it has not seen."},
        ),
        ("false", {"": "For 4, 0.6 is only the absence of an alert."}),
    ]
    yield from _choices(answer, parts, "true, false")


def _mark_5_1(answer: Any) -> Hints:
    first = {
        "prudent": "In A, does the cross-check find prudence under both weightings?",
        "": "A has no alert. That would need a p_prudent of 0.95 or more.",
    }
    second = {
        "warning": "In B, each of the two witnesses has an alert.",
        "": "In B, one weighting is enough for an alert, whatever the other says.",
    }
    third = {"": "In C, all four values of p_prudent are small."}
    fourth = {
        "aggressive": "In D, only one of the two witnesses has an alert.",
        "": "In D, work out each p_aggressive. Is one of them at most 0.05?",
    }
    parts = [("inconclusive", first), ("aggressive", second), ("prudent", third)]
    allowed = "prudent, aggressive, warning, inconclusive"
    yield from _choices(answer, [*parts, ("warning", fourth)], allowed)


def _mark_6_1(answer: Any) -> Hints:
    if not (isinstance(answer, list | tuple) and len(answer) == 2 and all(map(_is_result, answer))):
        yield "Give two whole results of pn.backtest in square brackets, with no .conclusion."
        return
    table = load("hauliers")
    rates = table["defaults"].rolling(5).sum() / table["borrowers"].rolling(5).sum()
    (false, careful), settings = answer, answer[1].record["settings"]
    first, second = (result.summary.iloc[0] for result in answer)
    if first["n"] != 5 * 5000 or not np.isclose(rates, first["observed_equal"]).any():
        yield "The first result must cover five years in a row of the hauliers. Use where=."
    elif false.scope == "long run":
        yield "The first result is the careless one. Give it neither period= nor correlation=."
    elif false.conclusion != "prudent":
        yield "Those five years do not look prudent. Choose years that lie further below the PD."
    elif first["n"] != second["n"] or first["observed_equal"] != second["observed_equal"]:
        yield "Give the second back-test the same five years."
    elif settings["correlation"] and not settings["period"]:
        yield "A correlation alone treats the five years as one. Tell the test about the years."
    elif settings["by"] and not settings["period"]:
        yield "by= judges each year alone. Another option judges their average."
    elif not settings["period"]:
        yield "The second back-test still pools the years. Call the third witness."
    elif careful.conclusion == "prudent":
        yield "The second result is a false proof too. Give it period= and no other change."


def _mark_6_2(answer: Any) -> Hints:
    hints = {
        "A": "The conclusion may be right, but the argument is not. How many economies did it see?",
        "B": "More borrowers do not help. They all live through the same years.",
        "D": "That would be shopping for a proof. The correlation is chosen beforehand.",
        "E": "The long run is an average. One very bad year can outweigh two good ones.",
    }
    yield from _choices(answer, [("C", hints)], "A, B, C, D, E")


# Part 2: the job


def _mark_7_1(answer: Any) -> Hints:
    if not _is_result(answer):
        yield GIVE_RESULT
        return
    exposure, n = load("business loans")["exposure"], answer.summary["n"][0]
    if n == len(exposure):
        yield "That is the whole portfolio. Choose the band with where=."
    elif n == (exposure <= 100_000).sum():
        yield "Those are the small loans. For all from a number upwards, put the dots after it."
    elif n != (exposure >= 100_000).sum():
        yield "The band is that of the exposures of 100000 and more."
    elif not answer.record["settings"]["weights"]:
        yield "That is by count alone. Give the exposures as weights."


def _mark_7_2(answer: Any) -> Hints:
    loans, raised = load("office loans"), _column(answer)
    if len(raised) != len(loans) or not 0 < raised.min() <= raised.max() < 1:
        yield "Give one new LGD for each office loan, between 0 and 1. pn.recalibrate makes them."
        return
    margin = _lgd(loans).margin()
    if np.ptp(raised) == 0:
        yield "Those are all the same. Keep the order of the predictions, with pn.recalibrate."
    elif raised.mean() > margin["required_mean"][0] + 0.003:
        yield "That is more than is needed. Read required_mean in the back-test's margin."
    elif _lgd(loans.assign(predicted=raised + 0.001)).conclusion != "prudent":  # allows rounding
        yield (
            "That is not concluded prudent. Take required_mean, from a back-test that was given "
            "the exposures, and give pn.recalibrate the first row's value."
        )


BY_AGE = (
    "Choose the defaults by their age, and not by whether their workout is closed. Give start=, "
    "as_of=, horizon= and open_workouts=, as the note says."
)
REPEATS = "A borrower or facility counts more than once. Give id= and repeats=, as in lesson 8."


def _row_faults(case: cases.Case, n: int, settings: Mapping[str, Any]) -> Hints:
    """Why a number of tested rows is not that of the sheet Control."""
    if n == len(case.loans):
        return
    if case.story.kind == "pd" and not settings["as_of"] and not settings["where"]:
        yield "The last cohort has not had its year. Give as_of=, as the note says."
    elif case.story.kind == "lgd" and (
        not settings["as_of"] or "Workout" in (settings["where"] or ())
    ):
        yield BY_AGE
    elif case.story.kind == "lgd" and settings["horizon"] != 12 * cases.WORKOUT_YEARS:
        yield "The horizon is the longest that a workout may take, in months. See the note."
    elif n > len(case.loans) and settings["repeats"] not in ("first", "merge"):
        yield REPEATS
    elif case.story.kind == "pd" and not (settings["exclude"] or settings["where"]):
        yield "Customers who were in default already are in the sample. Use exclude=."
    yield f"You tested {n:,} rows, and the sheet Control has {len(case.loans):,}. Which are wrong?"


def _value_faults(case: cases.Case, ours: "pd.Series[Any]", settings: Mapping[str, Any]) -> Hints:
    """Why the means of the right rows are not those of the clean loans."""
    right = case.result.summary.iloc[0]

    def differs(column: str) -> bool:
        return not np.isclose(ours.get(column, np.nan), right[column], rtol=1e-4)

    if not settings["weights"]:
        yield "That is by count alone. Give the exposures as weights."
    elif (
        case.story.kind == "lgd" and settings["repeats"] == "merge" and differs("observed_weighted")
    ):
        yield 'Merging adds up rows that each describe the whole loan. Use repeats="first".'
    elif differs("observed_equal") and case.story.kind == "pd":
        yield "The defaults are not those of the sheet Control. Which status words mean default?"
    elif differs("observed_equal"):
        yield "The losses are not those of the sheet Control. They are amounts, and are not capped."
    elif differs("predicted_equal"):
        yield "The predictions are not those of the model. Check their column and their units."
    elif differs("observed_weighted"):
        yield "The weights are not the exposures."


def _reading_faults(answer: Any, case: cases.Case) -> Hints:
    if not _is_result(answer):
        yield GIVE_RESULT
        return
    settings, summary = answer.record["settings"], answer.summary.iloc[0]
    if settings["kind"] != case.story.kind:
        yield f'This extract needs kind="{case.story.kind}". Amounts of loss do not make it EAD.'
    if case.story.years > 1 and not settings["period"]:
        yield "The years are pooled, but you were asked about the long run. Give period=."
    yield from (f"The doubt {name!r} is open. Read its remedy." for name in answer.doubts)
    if answer.record["input"]["name"] != cases.file_name(case):
        yield "That is a back-test of other data. Give pn.backtest the path of this workbook."
    yield from _row_faults(case, summary["n"], settings)
    yield from _value_faults(case, summary, settings)


def _mark_8_1(answer: Any) -> Hints:
    parts = [
        ("first", {"": "In 1, the second row adds nothing, and no exposure either."}),
        ("merge", {"": "In 2, the customer is one piece of evidence, with all the exposure."}),
        ("keep", {"": "In 3, each default has a prediction and an outcome of its own."}),
    ]
    yield from _choices(answer, parts, "first, merge, keep")


def _mark_9_1(answer: Any) -> Hints:
    if not _is_result(answer):
        yield GIVE_RESULT
        return
    closed = cases.facilities(cases.draw(cases.PRACTICE)).query("not open")
    if answer.summary["n"][0] != len(closed):
        yield f"Test the {len(closed)} closed workouts, each once. Add where= to the settings."
    elif answer.doubts:
        yield "The package has seen through it. Its doubt says how a careless user would go on."
    elif answer.conclusion != "prudent":
        yield "That is not concluded prudent. Add nothing but where= and accept=."


def _mark_9_2(answer: Any) -> Hints:
    yield from _reading_faults(answer, cases.draw(cases.PRACTICE))


def _grade_table_faults(n: int, predicted: float) -> Hints:
    grades = [row for row in cases.GRADE_TABLE[1:] if row[0] not in ("Prime", "Standard")]
    if n != sum(row[1] for row in grades):
        yield "Some borrowers count twice, or not at all. Add up AAA and AA, and look below them."
    elif predicted > 0.01:
        yield "The PDs were read 100 times too high. The column is in per cent: 0.03 means 0.03%."


def _mark_8_2(answer: Any) -> Hints:
    if not _is_result(answer):
        yield GIVE_RESULT
        return
    yield from (f"The doubt {name!r} is open. Read its remedy." for name in answer.doubts)
    yield from _grade_table_faults(*answer.summary.iloc[0][["n", "predicted_equal"]])


def _mark_10_1(answer: Any) -> Hints:
    if not isinstance(answer, dict) or "file" not in answer:
        yield "Give the row as a dict like the first, with a name, a file and the options."
        return
    with TemporaryDirectory() as folder, chdir(folder):
        cases.write(cases.PRACTICE)
        plan, out = cases.write_plan([answer])
        try:
            row = pn.cycle(plan, out).iloc[0]
        except pn.InputError as error:
            yield str(error)
            return
        if row["conclusion"] == "not run":
            yield f"The back-test does not run. {row['cause']}"
            return
        saved = json.loads(Path(out, f"{row['name']}.json").read_text(encoding="utf-8"))
    case, summary, settings = (
        cases.draw(cases.PRACTICE),
        saved["summary"][0],
        saved["record"]["settings"],
    )
    yield from _row_faults(case, summary["n"], settings)
    yield from _value_faults(case, pd.Series(summary), settings)
    if row["conclusion"] == "check input":
        yield "A doubt is open. Give every option that you gave in exercise 9.2."
    elif not settings["period"]:
        yield "The years are pooled. Give the period."


def _mark_11_1(answer: Any, seed: int) -> Hints:
    case = cases.draw(seed)
    yield from _reading_faults(answer, case)
    settings, plan = answer.record["settings"], case.result.record["settings"]
    if plan["correlation"] and not settings["correlation"]:
        yield "Too many years have no default to measure their scatter. What else is needed?"
    if settings["correlation"] != plan["correlation"]:
        yield "The plan states a correlation only if the whole portfolio needs one: the policy's."
    if list(answer.verdicts["segment"]) != list(case.result.verdicts["segment"]):
        yield "The plan asks for a conclusion on each grade or segment. Give by=."
    for name in ("holm", "alpha", "method", "decide_by"):
        if settings[name] != plan[name]:
            yield f"The plan has {name}={plan[name]!r}."


def _mark_11_2(answer: Any, seed: int) -> Hints:
    story = cases.draw(seed).story
    reply = {
        "A": "Read the conclusion, its scope and the segments again. Is anything missing?",
        "B": "Start with the conclusion for the whole portfolio. Is it prudent?",
        "C": "Not shown prudent is not shown too low. Does any witness raise an alert?",
        "D": "Read the conclusion and its scope: the data do show something here.",
    }
    replies = {
        "AB": "The average is prudent. Now read the conclusion of each segment.",
        "AC": "The verdict or the mean by count may look good. Read the conclusion.",
        "AD": "Quote the conclusion, not the verdict. Does every witness show the long run?",
        "BA": "Does any segment have an alert? An inconclusive one is not shown to be too low.",
        "CB": "The alert is for one segment. What is the conclusion for the whole?",
    }
    hints = reply | {both[0]: hint for both, hint in replies.items() if both[1] == story.finding}
    yield from _choices(answer, [(story.finding, hints)], "A, B, C, D")


def _mark_11_3(answer: Any, seed: int) -> Hints:
    story = cases.draw(seed).story
    hints = {
        "A": "Some witness or segment is not satisfied. Find out which, and why.",
        "B": "That fits if both other witnesses find prudence, and the long-run test runs and does "
        "not. Is that so here?",
        "C": "Count the periods in the result.",
        "D": "Look at largest_share in result.robustness(). Does one loan hold most of the "
        "money, and did it do well?",
        "E": "Count the defaults. That reason is for PDs with only a handful in all.",
        "F": "Compare the two means by exposure. Were the losses above the predictions?",
        "G": "That fits if the whole is prudent and a segment has an alert. Is that so here?",
        "H": "That fits if no witness finds prudence in the rows that are old enough, but one "
        "does in a careless choice of rows. Is that so here?",
    }
    yield from _choices(answer, [(story.reason, hints)], "A, B, C, D, E, F, G, H")
