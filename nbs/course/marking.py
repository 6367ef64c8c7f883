"""The checks of the course's exercises. Reading on spoils them.

There is one rule: work out the right answer, and compare. Each exercise yields what differs, the
most basic difference first. An answer that differs in nothing is right.
"""

import json
import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import chdir
from numbers import Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cases
import numpy as np
import pandas as pd
from simulated import ALPHA, load

import prudence_nb as pn

Hints = Iterator[str]


def check(exercise: str, answer: Any, *seed: int) -> None:
    """Say whether an answer is right, and give a hint if not. The final case needs its seed."""
    mark: Callable[..., Hints] | None = globals().get(f"_mark_{exercise}".replace(".", "_"))
    if mark is None:
        raise ValueError(f"There is no exercise {exercise!r}. Restore the cell's last line.")
    if answer is ... or answer is None:
        said = "not attempted yet."
    else:
        said = f"Not yet. {hint}" if (hint := next(mark(answer, *seed), "")) else "Right."
    print(textwrap.fill(f"Exercise {exercise}: {said}", cases.WIDTH))


# Numbers and choices


def _number(answer: Any, right: float, hint: str) -> Hints:
    """A number may be 1% off, or rounded to two significant digits."""
    if not isinstance(answer, Real):
        yield "Give one number, without quotes."
    elif not (math.isclose(answer, right, rel_tol=0.01) or answer == float(f"{right:.2g}")):
        yield f"That is too {'low' if answer < right else 'high'}. {hint}"


def _choices(answer: Any, parts: Sequence[tuple[str, str]], allowed: str) -> Hints:
    """One word for each part. A part is its right word, and the hint for any other."""
    items = answer if isinstance(answer, list | tuple) else [answer]
    words = [str(item).strip(" .").lower() for item in items]
    if len(words) != len(parts) or not set(words) <= set(allowed.lower().split(", ")):
        wanted = f"a list of {len(parts)} items in square brackets, each" if parts[1:] else "just"
        yield f"Give {wanted} one of these, in quotes: {allowed}."
    for word, (right, hint) in zip(words, parts, strict=False):
        if word != right.lower():
            yield hint


def _column(answer: Any) -> "np.ndarray[Any, Any]":
    """The answer as finite numbers, or none if it is something else."""
    try:
        values = np.asarray(answer, dtype=float)
    except (TypeError, ValueError):
        return np.empty(0)
    return values if values.ndim == 1 and np.isfinite(values).all() else np.empty(0)


# Back-tests

SET_BY = {  # each column of `result.loans` and each figure, with the options that bear on it
    "rows": "where=, as_of=, horizon=, observed_as=, id=, repeats= and totals=",
    "observed": "observed=, observed_as= and default_values=",
    "predicted": "predicted= and percent=",
    "weights": "weights= and repeats=",
    "counts": "counts=",
    "period": "period=",
    "segment": "by=",
    "kind": "kind=",
    "level": "alpha=",
    "scope": "period=, correlation= and economy=",
    "number of open workouts": "open_workouts=",
    "p-values": 'correlation=, economy=, holm= and method="saddlepoint"',
}


def _figures(result: pn.BacktestResult, segments: int) -> dict[str, Any]:
    settings, ages = result.record["settings"], json.loads(result.to_json())["ages"]
    return {
        "kind": settings["kind"],
        "level": settings["alpha"],
        "scope": result.scope,
        "number of open workouts": sum(year["open"] for year in ages or []),
        "p-values": result.verdicts.filter(like="p_prudent")[:segments].to_numpy().ravel(),
    }


def _same(ours: Any, right: Any) -> bool:
    """Whether values agree, but for the rounding of a workbook's amounts."""
    ours, right = np.asarray(ours), np.asarray(right)
    if ours.shape == right.shape and right.dtype.kind == "f":
        return np.allclose(ours, right, rtol=1e-4, atol=1e-5, equal_nan=True)
    return np.array_equal(ours, right)


def _backtest(answer: Any, right: pn.BacktestResult) -> Hints:
    """Compare the tested rows, and then the figures. Segments that nobody asked for do no harm."""
    if not isinstance(answer, pn.BacktestResult):
        yield "Give the whole result of pn.backtest, with no .conclusion after it."
        return
    yield from (f"The doubt {name!r} is open. {said}" for name, said in answer.doubts.items())
    if len(answer.loans) != len(right.loans):
        counted = f"You tested {len(answer.loans):,} rows, and not {len(right.loans):,}."
        yield f"{counted} Look at {SET_BY['rows']}."
    for name, column in right.loans.items():
        if not _same(np.sort(answer.loans.get(name, [])), np.sort(column)):
            fault = "has the wrong values" if name in answer.loans else "is missing"
            yield f"In your result's .loans, the column {name} {fault}. Look at {SET_BY[name]}."
    ours = _figures(answer, len(right.verdicts))
    for name, figure in _figures(right, len(right.verdicts)).items():
        if not _same(ours[name], figure):
            yield f"The rows are right, but not the {name}. Look at {SET_BY[name]}."


def _yearly(table: Any, **options: Any) -> pn.BacktestResult:
    years = {"counts": "borrowers", "period": "year", "as_of": "2024-12-31"}
    return pn.backtest(table, "pd", "defaults", "pd", method="saddlepoint", **years, **options)


# Part 1: the method


def _gap(name: str) -> "pd.Series[float]":
    return load(name)["realised"] - load(name)["predicted"]


def _mark_1_1(answer: Any) -> Hints:
    parts = [
        ("C", "Print the conclusion for the boats. Not convicted is not acquitted."),
        ("E", "Print the conclusion for the motorcycles, and its scope."),
    ]
    yield from _choices(answer, parts, "A, B, C, D, E, F")


def _mark_1_2(answer: Any) -> Hints:
    gap = _gap("boat loans")
    hint = "Take realised minus predicted, and give the standard error a line of its own."
    yield from _number(answer, gap.mean() / gap.std() * len(gap) ** 0.5, hint)


def _mark_2_1(answer: Any) -> Hints:
    right = np.average(_gap("farm loans"), weights=load("farm loans")["exposure"])
    hint = "Multiply each difference by its exposure, add up, and divide by the total exposure."
    yield from _number(answer, right, hint)


def _mark_2_2(answer: Any) -> Hints:
    loans = load("business loans")
    if not _same(_column(answer), loans["exposure"] * (1 - loans["realised"])):
        yield "Give a column of money: each loan's exposure, times the share that was not lost."


def _mark_3_1(answer: Any) -> Hints:
    gap, means = _gap("equipment loans"), _column(answer)
    error = gap.std(ddof=0) / len(gap) ** 0.5
    if len(means) != 5000:
        yield "Give a list of 5,000 means. Start it empty, and append one mean in each round."
    elif abs(means.mean()) > error / 10 or abs(means.std() / error - 1) > 0.05:  # beyond chance
        yield (
            f"Your means centre on {means.mean():.3f} with a spread of {means.std():.3f}, and the "
            f"right ones on 0 with {error:.3f}. The cards are the differences less their mean. "
            "Draw as many as there are loans."
        )


def _mark_3_2(answer: Any) -> Hints:
    rates = load("equipment loans")["realised"]
    right = rates.var(ddof=0) / (rates.mean() * (1 - rates.mean()))
    yield from _number(answer, right, "Put brackets round mean * (1 - mean), and do not round.")


def _mark_4_1(answer: Any) -> Hints:
    right = next(d for d in range(200) if pn.jeffreys_test(d, 200, 0.04).p_aggressive <= ALPHA)
    yield from _number(answer, right, "Find the first p_aggressive of 0.05 or less.")


def _mark_4_2(answer: Any) -> Hints:
    parts = [
        ("true", "For 1, compare the widths of the real and the expanded distribution."),
        ("false", "For 2, think of a few very large loans, or of very few defaults."),
        ("true", "For 3, ask what the estimate of v can know of losses that it has not seen."),
        ("false", "For 4, 0.6 is only the absence of an alert."),
    ]
    yield from _choices(answer, parts, "true, false")


def _mark_5_1(answer: Any) -> Hints:
    parts = [
        ("inconclusive", "In A, is every p_prudent small? Is any of them 0.95 or more?"),
        ("aggressive", "In B, one weighting is enough for an alert. How many tests have one?"),
        ("prudent", "In C, all four values of p_prudent are small."),
        ("warning", "In D, work out each p_aggressive. How many tests have an alert?"),
    ]
    yield from _choices(answer, parts, "prudent, aggressive, warning, inconclusive")


def _mark_6_1(answer: Any) -> Hints:
    yield from _backtest(answer, _yearly(load("hauliers"), where={"year": "2007..2011"}))


# Part 2: the job


def _mark_7_1(answer: Any) -> Hints:
    economy = pn.load_example("insolvencies")
    yield from _backtest(answer, _yearly(pn.load_example("seven_years"), economy=economy))


def _mark_7_2(answer: Any) -> Hints:
    parts = [
        ("B", "In 1, the outcomes lie below the prediction. What does required_mean measure?"),
        ("C", "In 2, there is no alert. But can any margin be seen?"),
        ("A", "In 3, the proof is about the PD as it is."),
    ]
    yield from _choices(answer, parts, "A, B, C, D, E")


def _mark_7_3(answer: Any) -> Hints:
    large = load("business loans").query("exposure >= 100_000")
    right = pn.backtest(large, "lgd", "realised", "predicted", "exposure", method="saddlepoint")
    yield from _backtest(answer, right)


def _mark_8_1(answer: Any) -> Hints:
    parts = [
        ("B", "The weights must be known on the day of the rating, and give every card a vote."),
        ("D", "The class is the one under which the cards are reported for capital."),
    ]
    yield from _choices(answer, parts, "A, B, C, D, E, F")


def _mark_8_2(answer: Any) -> Hints:
    yield from _backtest(answer, cases.draw("joined").result)


def _mark_8_3(answer: Any) -> Hints:
    header, *rows = (row for row in cases.GRADE_TABLE if row[0] not in ("Prime", "Standard"))
    columns = {"observed": "Defaults", "predicted": "PD (%)", "counts": "Borrowers"}
    table = pd.DataFrame(rows, columns=header)
    yield from _backtest(answer, pn.backtest(table, "pd", **columns, percent=True))


def _mark_9_1(answer: Any) -> Hints:
    case = cases.draw("practice")
    yield from _backtest(answer, cases.clean_backtest(case.name, case.loans, by=None))


def _mark_10_1(answer: Any) -> Hints:
    if not isinstance(answer, dict) or not {"name", "file"} <= set(answer):
        yield "Give the row as a dict like the first, with a name, a file and the options."
        return
    with TemporaryDirectory() as folder, chdir(folder):
        cases.write("practice")
        plan, out = cases.write_plan([answer])
        try:
            row = pn.cycle(plan, out).iloc[0]
            if row["conclusion"] == "not run":
                raise pn.InputError(row["cause"])
            filed = json.loads(Path(out, f"{row['name']}.json").read_text(encoding="utf-8"))
            result = pn.backtest(Path("out", answer["file"]), **filed["record"]["settings"])
            hints = list(_mark_9_1(result))
        except pn.InputError as error:
            hints = [f"The plan does not run. {error}"]
    yield from hints


def _mark_11_1(answer: Any, seed: int) -> Hints:
    yield from _backtest(answer, cases.draw(seed).result)


def _mark_11_2(answer: Any, seed: int) -> Hints:
    hint = "Read the conclusion for the whole portfolio, and then that of each segment."
    yield from _choices(answer, [(cases.draw(seed).story.finding, hint)], "A, B, C, D")


def _mark_11_3(answer: Any, seed: int) -> Hints:
    hint = (
        "Which test is not satisfied? Look at the periods, the number of defaults, both means, the "
        "segments and result.robustness(). For an LGD, also try the closed workouts alone."
    )
    yield from _choices(answer, [(cases.draw(seed).story.reason, hint)], "A, B, C, D, E, F, G, H")
