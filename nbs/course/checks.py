"""The checks of the course's exercises, and the final case's answer key. Reading on spoils them.

Each exercise has a function that computes its `Key`: the right answer, and the answers that the
typical mistakes lead to.
"""

import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from portfolios import extract, final_case, load

import prudence_nb as pn

ALPHA = 0.05
OTHER_SIDE = "That is the other direction. p_prudent shows prudence; p_aggressive raises the alert."
WRONG_SIGN = "The sign is the wrong way round. Take realised minus predicted."
NO_WEIGHTS = "That is the result by count. The weights are missing."
SEED_FREE = 'Check the columns and their order, and use method="saddlepoint".'


@dataclass(frozen=True)
class Key:
    """The right answer, a hint for any other, and hints for the typical mistakes."""

    right: Any
    hint: str
    mistakes: Sequence[tuple[Any, str]] = ()
    read: Callable[[Any], Any] = lambda answer: answer  # turns an answer into what is compared


def _same(answer: Any, expected: Any) -> bool:
    """Words may differ in case. A decimal may be 1% off, or rounded to two significant digits."""
    if isinstance(answer, np.generic | np.ndarray | pd.Series | pd.Index):
        answer = answer.tolist()
    if isinstance(answer, list) and len(answer) == 1 and not isinstance(expected, list | set):
        answer = answer[0]  # a column with one row
    if isinstance(expected, list | set):
        items = [answer] if isinstance(answer, str) else answer
        if not isinstance(items, list | tuple | set):
            return False
        if isinstance(expected, set):
            return {str(x).strip().lower() for x in items} == {x.lower() for x in expected}
        return len(items) == len(expected) and all(map(_same, items, expected))
    if isinstance(expected, str | bool):
        return str(answer).strip().lower() == str(expected).lower()
    if not isinstance(answer, Real):
        return False
    if isinstance(expected, float):
        return math.isclose(answer, expected, rel_tol=0.01) or answer == float(f"{expected:.2g}")
    return bool(answer == expected)


def _feedback(answer: Any, key: Key) -> str:
    answer = key.read(answer)
    if _same(answer, key.right):
        return "Right."
    hints = [hint for mistake, hint in key.mistakes if _same(answer, mistake)]
    if isinstance(key.right, float) and _same(answer, 100 * key.right):
        hints.append("Give a fraction, such as 0.05 for 5%.")
    if hasattr(answer, "caveats"):
        hints.append("That is a whole result. Pick one part with a dot, as in result.verdict.")
    if isinstance(key.right, Real) and not isinstance(answer, Real):
        hints.append("Give one number, without quotes.")
    if isinstance(key.right, list) and np.shape(np.array(answer, object)) != (len(key.right),):
        hints.append(f"Give a list of {len(key.right)} items, in square brackets.")
    return f"Not yet. {[*hints, key.hint][0]}"


def check(exercise: str, answer: Any, seed: int | None = None) -> None:
    """Say whether an answer is right, and give a hint if not. The final case needs its `seed`."""
    if answer is ... or answer is None:
        said = "not attempted yet."
    else:
        said = _feedback(answer, key_of(exercise, seed))
    print(textwrap.fill(f"Exercise {exercise}: {said}", 96))


@cache
def key_of(exercise: str, seed: int | None = None) -> Key:
    """The key of an exercise such as "1.2". It is computed when first needed."""
    make: Callable[..., Key] | None = globals().get(f"_key_{exercise}".replace(".", "_"))
    if make is None:
        raise ValueError(f"There is no exercise {exercise!r}. Restore the cell's last line.")
    return make(seed) if str(exercise).startswith("6") else make()


def verdict(p_prudent: ArrayLike, p_aggressive: ArrayLike) -> str:
    """The paper's rule, given the p-values under one weighting or both."""
    if np.min(p_aggressive) <= ALPHA:
        return "aggressive"
    return "prudent" if np.max(p_prudent) <= ALPHA else "inconclusive"


def question(exercise: str) -> pd.DataFrame:
    """The invented p-values that exercises 1.3 and 2.2 ask about."""
    by_weighting = {
        "1.3": {"": [0.03, 0.93, 0.99, 0.20]},
        "2.2": {" by count": [0.01, 0.01, 0.02, 0.60], " by exposure": [0.30, 0.98, 0.04, 0.90]},
    }[exercise]
    columns: dict[str, list[float]] = {}
    for name, p in by_weighting.items():
        columns |= {f"p_prudent{name}": p, f"p_aggressive{name}": [round(1 - x, 2) for x in p]}
    return pd.DataFrame(columns, index=list("ABCD"))


def _verdicts(table: pd.DataFrame) -> list[str]:
    rows = (row for _, row in table.iterrows())
    return [verdict(row.filter(like="prudent"), row.filter(like="aggressive")) for row in rows]


def _backtest(loans: pd.DataFrame, **options: Any) -> Any:
    return pn.backtest(loans, "lgd", "realised", "predicted", method="saddlepoint", **options)


def _flagged(result: Any, word: str = "aggressive") -> set[str]:
    segments = result.verdicts[1:]
    return set(segments.loc[segments["verdict"] == word, "segment"])


# Lesson 1


def _key_1_1() -> Key:
    loans = load("boat loans")
    difference = loans["realised"] - loans["predicted"]
    mistakes = [
        (-difference.mean(), WRONG_SIGN),
        (loans["realised"].mean(), "That is the mean realised LGD. Subtract the predictions."),
        (difference.sum(), "That is the sum. Use .mean()."),
    ]
    return Key(difference.mean(), "Subtract the two columns, then use .mean().", mistakes)


def _key_1_2() -> Key:
    loans = load("boat loans")
    test = pn.t_test(loans["realised"], loans["predicted"])
    mistakes = [
        (test.p_aggressive, f"{OTHER_SIDE} Swapping the two columns has the same effect."),
        (2 * test.p_prudent, "That is a two-sided p-value. Our question has one side."),
    ]
    return Key(test.p_prudent, "Call pn.t_test with the realised column first.", mistakes)


def _key_1_3() -> Key:
    table = question("1.3")
    right, ours = _verdicts(table), table["p_prudent"]
    acquitted = [word.replace("inconclusive", "prudent") for word in right]
    convicted = [word.replace("inconclusive", "aggressive") for word in right]
    mistakes = [
        (acquitted, "Not convicted is not acquitted. Prudence needs a small p_prudent."),
        (convicted, "A missing proof of prudence is no alert. That needs a small p_aggressive."),
        ([verdict(1 - p, p) for p in ours], "It is the small p-value that shows something."),
    ]
    return Key(
        right, "Look for a p-value of at most 0.05. With none, it is inconclusive.", mistakes
    )


def _key_1_4() -> Key:
    loans = load("boat loans")
    once, copied = _backtest(loans), _backtest(pd.concat([loans] * 24, ignore_index=True))
    mistakes = [(once.verdict, "That is the verdict that the loans deserve. Run it on the copies.")]
    return Key(copied.verdict, "Run pn.backtest on the copies and take .verdict.", mistakes)


# Lesson 2


def _key_2_1() -> Key:
    loans = load("farm loans")
    difference, exposure = loans["realised"] - loans["predicted"], loans["exposure"]
    right = difference @ exposure / exposure.sum()
    mistakes = [
        (difference.mean(), NO_WEIGHTS),
        (-right, WRONG_SIGN),
        (difference @ exposure, "That is an amount of money. Divide by the total exposure."),
        ((difference * exposure).mean(), "Divide by the total exposure, not the number of loans."),
    ]
    return Key(right, "Multiply by the exposures, add up, and divide by their sum.", mistakes)


def _key_2_2() -> Key:
    table = question("2.2")
    right = _verdicts(table)
    by_count, by_exposure = (_verdicts(table.filter(like=way)) for way in ("count", "exposure"))
    agreed = [a if a == b else "inconclusive" for a, b in zip(by_count, by_exposure, strict=True)]
    mistakes = [
        (by_count, "You looked at the count alone. Prudence needs both weightings."),
        (agreed, "One weighting is enough for an alert, whatever the other says."),
        (["prudent", *right[1:]], "Look at A again. Prudence needs both weightings."),
    ]
    return Key(
        right, "First look for any small p_aggressive, then for two small p_prudent.", mistakes
    )


def _key_2_3() -> Key:
    result = _backtest(load("farm loans"), weights="exposure", by="band")
    mistakes = [
        (_flagged(result, "prudent"), "That band is prudent. This is not the portfolio above."),
        ({"(all)", *_flagged(result)}, '"(all)" is the whole portfolio, not a band.'),
    ]
    return Key(_flagged(result), 'Use by="band" and read result.verdicts.', mistakes)


def _key_2_4() -> Key:
    loans = load("mortgages")
    loans["loss"] = loans["exposure"] * loans["realised"]
    fair, unfair = (_backtest(loans, weights=column).verdict for column in ("exposure", "loss"))
    mistakes = [(fair, 'That is the verdict with proper weights. Use weights="loss".')]
    return Key(unfair, "Run pn.backtest with the new weights and take .verdict.", mistakes)


# Lesson 3


def _key_3_1() -> Key:
    realised = load("overdrafts")["realised_ccf"].to_numpy()
    ceiling = realised.mean() * (1 - realised.mean())
    mistakes = [
        (realised.var(), "That is the variance. Divide by mean × (1 − mean)."),
        (realised.std() / ceiling, "Use the variance, not the standard deviation."),
    ]
    return Key(realised.var() / ceiling, "Use the realised CCFs alone.", mistakes)


def _key_3_2() -> Key:
    lines = load("overdrafts")
    pair, limit = (lines["realised_ccf"], lines["predicted_ccf"]), lines["limit"]
    test = pn.ccf_test(*pair, limit, method="saddlepoint")
    plain, drawn = (pn.ccf_test(*pair, w, method="saddlepoint") for w in (None, lines["drawn"]))
    basic = pn.basic_test(*pair, limit, method="saddlepoint")
    mistakes = [
        (test.p_aggressive, OTHER_SIDE),
        (plain.p_prudent, NO_WEIGHTS),
        (drawn.p_prudent, "You weighted by the drawn amount. Use the limit."),
        (basic.p_prudent, "That is the basic test. The expanded one is pn.ccf_test."),
    ]
    return Key(test.p_prudent, SEED_FREE, mistakes)


def _key_3_3() -> Key:
    lines = load("overdrafts")
    pair = lines["realised_ead"], lines["predicted_ead"]
    test = pn.ead_test(*pair, method="saddlepoint")
    weighted = pn.ead_test(*pair, lines["limit"], method="saddlepoint")
    mistakes = [
        (test.p_aggressive, OTHER_SIDE),
        (weighted.p_prudent, "That is weighted by limit. The question asks for the count."),
        (pn.t_test(*pair).p_prudent, "That is the t-test. The expanded one is pn.ead_test."),
    ]
    return Key(test.p_prudent, SEED_FREE, mistakes)


def _key_3_4() -> Key:
    loans = load("student loans")
    pair = loans["realised"], loans["predicted"]
    given, estimated = (pn.lgd_test(*pair, v=v, method="saddlepoint") for v in (0.01, None))
    mistakes = [
        (given.p_aggressive, OTHER_SIDE),
        (estimated.p_prudent, "That is with v estimated from the data. Add v=0.01."),
    ]
    return Key(given.p_prudent, SEED_FREE, mistakes)


def _key_3_5() -> Key:
    lines = load("overdrafts").rename(columns=lambda column: column.removesuffix("_ccf"))
    usual = _backtest(lines).verdicts["decided_by"][0]
    lines.loc[0, "predicted"] = 1.1
    mistakes = [(usual, "That test has no answer here. Read the caveats.")]
    right = _backtest(lines).verdicts["decided_by"][0]
    return Key(right, "Copy the word in the column decided_by of result.verdicts.", mistakes)


# Lesson 4


def _key_4_1() -> Key:
    grade = load("corporate grades").set_index("grade").loc["G6", ["defaults", "borrowers", "pd"]]
    test = pn.jeffreys_test(*grade)
    mistakes = [
        (test.p_prudent, OTHER_SIDE),
        (pn.binomial_test(*grade).p_aggressive, "That is the binomial test. Use Jeffreys."),
    ]
    return Key(test.p_aggressive, "Give G6's defaults, borrowers and PD, in that order.", mistakes)


def _key_4_2() -> Key:
    stated = 0.001
    right = math.ceil(math.log(ALPHA) / math.log(1 - stated))
    mistakes = [
        (right - 1, "One short: the chance is still just above 5%. Round up."),
        (round(3 / stated), "3 / PD is a good rule of thumb. The exact number is a little lower."),
        (round(1 / stated), "That many expect one default, and see none in over a third of years."),
    ]
    return Key(right, "Find the smallest whole n with 0.999 ** n at most 0.05.", mistakes)


def _key_4_3() -> Key:
    table = load("retail grades")
    options: dict[str, Any] = {"counts": "borrowers", "by": "grade", "decide_by": "jeffreys"}
    holm, each = (
        pn.backtest(table, "pd", "defaults", "pd", holm=h, **options) for h in (True, False)
    )
    mistakes = [
        (_flagged(each), "Those are flagged when each grade is tested alone. Add holm=True."),
        ({"(all)", *_flagged(holm)}, '"(all)" is the whole portfolio, not a grade.'),
    ]
    return Key(_flagged(holm), "List the grades whose verdict is aggressive.", mistakes)


def _key_4_4() -> Key:
    book = load("property developers")
    for percent in range(100):
        test = pn.fixed_portfolio_test(
            book["default"], book["pd"], kind="pd", correlation=percent / 100
        )
        if test.p_prudent > ALPHA:
            break
    mistakes = [((percent - 1) / 100, "There the proof still holds. Go one step further.")]
    return Key(percent / 100, "Try 0.01, 0.02 and so on, until p_prudent exceeds 0.05.", mistakes)


# Lesson 5


def _key_5_1() -> Key:
    exposure = load("hotel loans")["exposure"].to_numpy(float)
    weights = exposure / exposure.sum()
    mistakes = [
        (len(weights), "That is the number of rows. Unequal loans are worth fewer."),
        (weights @ weights, "That is the sum of the squared weights. Take 1 over it."),
        (1 / (exposure @ exposure), "Divide the exposures by their sum first."),
    ]
    return Key(1 / (weights @ weights), "Square the weights, add up, take 1 over it.", mistakes)


def _key_5_2() -> Key:
    realised = load("small debts")["realised"]
    removed = realised.mean() - realised.clip(upper=1).mean()
    mistakes = [
        (-removed, "Take the uncapped mean minus the capped one."),
        (realised.clip(upper=1).mean(), "That is the capped mean. Subtract it from the uncapped."),
        ((realised > 1).mean(), "That is the share of loans above the cap, not their excess loss."),
        (realised.mean() - realised[realised <= 1].mean(), "You dropped those loans. Cap them."),
    ]
    return Key(removed, "Compare the column's mean with that of .clip(upper=1).", mistakes)


def _key_5_3() -> Key:
    loans = load("student loans")
    pair = loans["realised"], loans["predicted"]
    test = pn.lgd_test(*pair, method="saddlepoint")
    shopped = min(pn.lgd_test(*pair, rng=seed).p_prudent for seed in range(20))
    mistakes = [
        (shopped, "That is the best of the twenty seeds. Use a method that needs none."),
        (test.p_aggressive, OTHER_SIDE),
    ]
    return Key(test.p_prudent, SEED_FREE, mistakes)


def _key_5_4() -> Key:
    loans = load("office loans")
    table = pn.power(
        loans["predicted"],
        loans["exposure"],
        kind="lgd",
        ratio=0.7,
        method="normal",
        n_simulations=100,
    )
    prudent = table.set_index("test")["prudent"]
    mistakes = [
        (prudent["t"], "That is the row of the t-test. Read the row of the expanded test."),
        (1 - prudent["expanded"], "That is the chance of failing. Read the column prudent."),
    ]
    hint = "Repeat the lesson's call, exposures included, with only the ratio changed."
    return Key(prudent["expanded"], hint, mistakes)


def _key_5_5() -> Key:
    margin = _backtest(load("boat loans"), weights="exposure").margin()
    mistakes = [
        (margin["add_on"].min(), "That is enough for one weighting only. Prudence needs both."),
        (margin["lowest_prudent_mean"].max(), "That is the new mean. Read the column add_on."),
    ]
    hint = 'Use weights="exposure" and method="saddlepoint", then result.margin().'
    return Key(margin["add_on"].max(), hint, mistakes)


# Lesson 6


@cache
def _final_result(seed: int) -> Any:
    return _backtest(final_case(seed).closed, weights="exposure", by="segment", holm=True)


def _key_6_1(seed: int) -> Key:
    case = final_case(seed)
    mistakes = [
        (len(extract(case)), "That is the number of rows. Some facilities appear twice."),
        (len(case.closed), "That leaves out the open workouts, which are facilities too."),
        (len(case.loans) + 1, "One too many. Is the total still among the rows?"),
    ]
    return Key(len(case.loans), 'Count the different values of "Facility".', mistakes)


def _key_6_2(seed: int) -> Key:
    case = final_case(seed)
    faulty = {case.in_thousands} if case.in_thousands else set()
    mistakes = [(set(case.loans["segment"]), "Remove the repeats and mend the labels first.")]
    return Key(faulty, "Compare each segment's total EAD with the sheet Ledger.", mistakes)


_FAULTS = {
    "columns": "Give the table itself, with its five columns under their original names.",
    "text": 'A column of numbers still holds text. Read the file with na_values="open".',
    "repeats": "Some facilities still appear twice.",
    "rows": "The facilities are not those of the file. Drop the total, and keep every closed case.",
    "filled": "An open workout has been given a loss. Leave it empty: it is not known.",
    "labels": "A segment still has two spellings, or a facility is in the wrong one.",
    "units": "The EAD does not agree with the ledger. Is one segment in other units?",
    "rates": "The LGDs are no longer those of the file.",
}


def _first_fault(table: Any, seed: int) -> str:
    """The first fault left in a learner's table. Percentages and open workouts may stay."""
    numbers = ["EAD", "LGD model", "LGD realised"]
    if not isinstance(table, pd.DataFrame) or {"Facility", "Segment", *numbers} - set(table):
        return "columns"
    if not all(pd.api.types.is_numeric_dtype(table[name]) for name in numbers):
        return "text"
    if table["Facility"].duplicated().any():
        return "repeats"
    case, theirs = final_case(seed), table.set_index("Facility")
    ours = case.loans.set_index("facility")
    if not set(case.closed["facility"]) <= set(theirs.index) <= set(ours.index):
        return "rows"
    ours = ours.loc[theirs.index]
    in_order = {
        "filled": theirs["LGD realised"][ours["realised"].isna()].isna().all(),
        "labels": theirs["Segment"].nunique() == ours["segment"].nunique()
        and all(map(_same, theirs["Segment"], ours["segment"])),
        "units": np.allclose(theirs["EAD"], ours["exposure"]),
        "rates": np.allclose(theirs["LGD realised"], ours["realised"], equal_nan=True)
        and any(np.allclose(theirs["LGD model"], k * ours["predicted"]) for k in (1, 100)),
    }
    return next((fault for fault, fine in in_order.items() if not fine), "none")


def _key_6_3(seed: int) -> Key:
    return Key("none", "", list(_FAULTS.items()), read=lambda table: _first_fault(table, seed))


def _key_6_4(seed: int) -> Key:
    result, by_count = _final_result(seed), _backtest(final_case(seed).closed)
    mistakes = [
        ([by_count.verdict, by_count.confirmed], NO_WEIGHTS),
        ([result.verdict, not result.confirmed], "The verdict is right. Look at result.confirmed."),
    ]
    hint = "Test your clean table with the settings of the plan."
    return Key([result.verdict, bool(result.confirmed)], hint, mistakes)


def _key_6_5(seed: int) -> Key:
    result = _final_result(seed)
    mistakes = [
        ({"(all)", *_flagged(result)}, '"(all)" is the whole portfolio, not a segment.'),
        (_flagged(result) | _flagged(result, "inconclusive"), "Inconclusive is not an alert."),
    ]
    return Key(_flagged(result), "Read result.verdicts, from a run with holm=True.", mistakes)


def _key_6_6(seed: int) -> Key:
    realised = final_case(seed).loans["realised"]
    worst, best = realised.fillna(1).mean(), realised.fillna(0).mean()
    mistakes = [
        (best - realised.mean(), "You gave the open workouts no loss. A total loss is 1."),
        (worst, "That is the new mean. Subtract the mean of the closed cases."),
    ]
    return Key(worst - realised.mean(), "Use .fillna(1) on the table without repeats.", mistakes)


def model_finding(seed: int) -> str:
    """A finding for the final case of this seed, in the four parts that lesson 6 teaches."""
    case, result = final_case(seed), _final_result(seed)
    means, weak = result.summary.iloc[0], ", ".join(sorted(_flagged(result)))
    outcome, action = {
        "prudent": ("shown to be prudent", "Keep the estimates, and test again next year."),
        "aggressive": ("shown to be too low", "Recalibrate, and test the result on new defaults."),
        "inconclusive": (
            "shown neither to be prudent nor to be too low",
            "Do not call the estimates prudent. Add a margin or gather more defaults.",
        ),
    }[result.verdict]
    if result.verdict == "prudent" and not result.confirmed:
        action = "Do not rely on this as proof. Review the largest exposures one by one."
    elif weak and result.verdict != "aggressive":
        action = f"Recalibrate {weak}, and test it and the whole portfolio again on new defaults."
    elif result.verdict == "aggressive" and not result.confirmed:
        action = "Review the largest losses, and recalibrate unless they explain the alert."
    segments = f"the estimates for {weak} are" if weak else "no segment's estimates are"
    rise, stress = key_of("6.6", seed).right, ""
    if result.verdict == "prudent" and rise > result.margin()["headroom"][0]:
        stress = ", which is more than the headroom"
    units = f", multiplied the EAD of {case.in_thousands} by 1,000" if case.in_thousands else ""
    parts = [
        f"Data. We tested {len(case.closed)} closed defaults. We removed {len(case.repeated)} "
        f"repeated rows{units} and mended {len(case.misspelt)} segment labels. The table then "
        "agrees with the ledger.",
        f"Result. The mean realised LGD is {means['observed_equal']:.1%} by count and "
        f"{means['observed_weighted']:.1%} by exposure, against predictions of "
        f"{means['predicted_equal']:.1%} and {means['predicted_weighted']:.1%}. By the "
        f"expanded-variance test at the 5% level, the estimates as a whole are {outcome}. The "
        f"cross-check {'confirms' if result.confirmed else 'does not confirm'} this. With Holm's "
        f"adjustment, {segments} shown to be too low.",
        f"Limits. {len(case.loans) - len(case.closed)} open workouts are not tested. If all ended "
        f"in a total loss, the mean by count would rise by {100 * rise:.1f} points{stress}. By "
        f"exposure, the effective sample size is {means['effective_n']:.0f}.",
        f"Action. {action}",
    ]
    return "\n\n".join(textwrap.fill(part, 96) for part in parts)


def answer_key(*seeds: int) -> pd.DataFrame:
    """For the trainer: the truth and the right answers of each seed's final case."""
    rows = [
        {
            "truth": final_case(seed).story,
            "6.1 facilities": key_of("6.1", seed).right,
            "6.2 in thousands": ", ".join(key_of("6.2", seed).right) or "none",
            "6.3 closed cases": len(final_case(seed).closed),
            "6.4 verdict": key_of("6.4", seed).right[0],
            "6.4 confirmed": key_of("6.4", seed).right[1],
            "6.5 too low": ", ".join(sorted(key_of("6.5", seed).right)) or "none",
            "6.6 rise": round(key_of("6.6", seed).right, 4),
        }
        for seed in seeds
    ]
    return pd.DataFrame(rows, index=pd.Index(seeds, name="seed"))
