"""The simulated extracts of lessons 8 to 11, with their truths. Reading on spoils the lessons.

A case is drawn as clean loans first. Its workbook then gets the habits of a real extract, and the
right answers are computed from the clean loans, without reading the workbook.
"""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache
from itertools import count, cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator, default_rng
from openpyxl import Workbook
from simulated import LAST_YEAR, economies, lgd_book, loss_rates, rate_in_year

import prudence_nb as pn

WORKED, PRACTICE = "worked", "practice"  # the PD and the LGD extract of lessons 8 to 10
Seed = int | str
WIDTH = 76  # of printed text, so that it fits a narrow window


@dataclass(frozen=True)
class Story:
    """A truth to simulate, and what a correct back-test makes of it."""

    kind: str
    truth: str
    finding: str  # a letter of exercise 11.2
    reason: str  # and of exercise 11.3
    ratio: float  # of the true long-run mean to the predicted one
    years: int = 7


STORIES = {
    "PD with a margin": Story("pd", "Every true PD is 0.35 times the stated.", "A", "A", 0.35),
    "large loans too low": Story(
        "lgd", "The largest tenth lose twice their prediction, the rest 0.7 times.", "C", "F", 0.7
    ),
    "good years": Story("pd", "The PDs have no margin, and the years were good.", "D", "B", 1, 5),
    "LGD with a margin": Story("lgd", "Every true LGD is 0.65 times the stated.", "A", "A", 0.65),
    "one weak grade": Story(
        "pd", "Grade A's true PD is 4 times the stated, the others' 0.25 times.", "B", "G", 0.25
    ),
    "one giant": Story(
        "lgd", "A lucky loan with most of the money is underestimated.", "D", "D", 0.75
    ),
    "few defaults": Story("pd", "The true PDs are low, and half the stated.", "D", "E", 0.5, 5),
    "one year": Story("lgd", "The LGDs have no margin, and the year was good.", "D", "C", 1, 1),
    "young loans": Story(
        "pd", "The PDs have no margin, and most customers have not had their year.", "D", "H", 1, 5
    ),
    "closed workouts": Story(
        "lgd", "The LGDs have no margin, and the cheap workouts closed first.", "D", "H", 1
    ),
}
SCALE = {"A": 0.01, "B": 0.03, "C": 0.06, "D": 0.1, "E": 0.2}
LOW_SCALE = {"A": 0.0003, "B": 0.0006, "C": 0.001, "D": 0.002, "E": 0.004}
IN_DEFAULT = "X"
DEFAULT_WORDS = (["Insolvent", "Written off"], ["90 days overdue", "Unlikely to pay"])
OTHER_WORDS = ["Performing", "Repaid", "30 days overdue"]
SEGMENTS = ["Corporate", "Retail", "SME"]
BORROWERS, DEFAULTS = 400, 60  # in each year of a PD case, and of an LGD case
CORRELATION = 0.02
WORKOUT_YEARS = 3  # the longest that a workout may take
LAST_DAY = {"pd": date(LAST_YEAR + 1, 3, 31), "lgd": date(LAST_YEAR, 12, 31)}  # of the extracts
GROWTH = 4  # where a case turns on time, the years that are too young are this many times as large


def _years(name: str, luck: Generator) -> Iterable[tuple[int, float]]:
    """Each year, with the state of its economy."""
    years = STORIES[name].years
    states = economies(luck, years)
    if name in ("good years", "one year"):
        states = abs(states)
    last = LAST_YEAR - (WORKOUT_YEARS if STORIES[name].kind == "lgd" else 0)
    return zip(range(last - years + 1, last + 1), states, strict=True)


def _borrowers(name: str, luck: Generator) -> pd.DataFrame:
    """Performing borrowers on each 1 January. One who defaults is replaced in the next year."""
    scale = LOW_SCALE if name == "few defaults" else SCALE
    grade = luck.choice(list(scale), BORROWERS, p=[0.3, 0.2, 0.2, 0.15, 0.15])
    book = pd.DataFrame({"id": 10001 + np.arange(BORROWERS), "segment": grade})
    book["exposure"] = 100 * np.ceil(500 * luck.lognormal(0, 0.4, BORROWERS)).astype(int)
    book["predicted"] = book["segment"].map(scale)
    weak = (grade == "A") & (name == "one weak grade")
    truth = book["predicted"] * np.where(weak, 4, STORIES[name].ratio)
    correlation, years = 0.12 if name == "good years" else CORRELATION, []
    for year, economy in _years(name, luck):
        defaulted = luck.random(BORROWERS) < rate_in_year(truth, correlation, economy)
        years.append(book.assign(year=year, realised=defaulted.astype(int)))
        book.loc[defaulted, "id"] = book["id"].max() + 1 + np.arange(defaulted.sum())
    return pd.concat(years, ignore_index=True)


def _defaults(name: str, luck: Generator) -> pd.DataFrame:
    """Defaulted facilities that are old enough to be tested."""
    story, parts = STORIES[name], []
    large, spread = (2.0, 1.2) if name == "large loans too low" else (None, 0.5)
    size, correlation = (7 * DEFAULTS, 0.04) if story.years == 1 else (DEFAULTS, CORRELATION / 4)
    for year, economy in _years(name, luck):
        book = lgd_book(luck, luck, size, story.ratio, large, spread)
        book["realised"] = loss_rates(rate_in_year(book.pop("truth"), correlation, economy), luck)
        parts.append(book.assign(year=year, segment=luck.choice(SEGMENTS, size)))
    loans = pd.concat(parts, ignore_index=True)
    if name == "one giant":
        giant = {"exposure": 3 * loans["exposure"].sum(), "predicted": 0.12, "realised": 0.02}
        for column, value in (giant | {"segment": "Corporate"}).items():
            loans.loc[len(loans) // 2, column] = value
    return loans.assign(id=50001 + loans.index)


def _method(name: str) -> dict[str, Any]:
    """The settings of the course's test plan that do not depend on the columns."""
    kind = STORIES[name].kind
    time = {"as_of": str(LAST_DAY[kind]), "horizon": 12 * (WORKOUT_YEARS if kind == "lgd" else 1)}
    stated = {"correlation": "corporate"} if name == "few defaults" else {}
    return {"kind": kind, "holm": True, "method": "saddlepoint", **time, **stated}


def weak_segments(result: pn.BacktestResult) -> list[str]:
    """The segments in which some witness finds the predictions too low."""
    rows = result.verdicts[1:]
    return list(rows["segment"][rows["conclusion"].isin(["aggressive", "warning"])])


def _is_typical(name: str, loans: pd.DataFrame, result: pn.BacktestResult) -> bool:
    """Whether this draw shows its story, and no other."""
    story, weak = STORIES[name], weak_segments(result)
    yearly = loans.groupby("year")["realised"].sum()
    if yearly.sum() < 2 or (yearly == 0).any() != (name == "few defaults"):
        return False
    if story.finding == "C":
        return result.conclusion in ("aggressive", "warning")
    if weak != (["A"] if story.finding == "B" else []):
        return False
    if story.finding != "D":
        return result.conclusion == "prudent"
    if story.reason == "H":  # no margin in sight, so that only unfinished outcomes can suggest one
        gap = loans["realised"].mean() / loans["predicted"].mean() - 1
        return result.conclusion == result.verdict == "inconclusive" and abs(gap) < 0.03
    pooled = {"one giant": ("prudent", False), "few defaults": ("inconclusive", True)}
    expected = ("inconclusive", *pooled.get(name, ("prudent", True)))
    return (result.conclusion, result.verdict, result.confirmed) == expected


@dataclass(frozen=True)
class Case:
    """The loans as they really are, and their correct back-test."""

    seed: Seed
    name: str
    loans: pd.DataFrame
    result: pn.BacktestResult

    @property
    def story(self) -> Story:
        return STORIES[self.name]

    @property
    def default_words(self) -> list[str]:
        return DEFAULT_WORDS[isinstance(self.seed, int)]


@cache
def draw(seed: Seed) -> Case:
    """The case of this seed. Its luck is drawn again until it is typical of its story."""
    if seed in (WORKED, PRACTICE):
        name, key = {WORKED: ("PD with a margin", 0), PRACTICE: ("closed workouts", 0)}[str(seed)]
    elif isinstance(seed, int) and seed > 0:
        name, key = list(STORIES)[(seed + 1) % len(STORIES)], seed
    else:
        raise ValueError(
            f"The seed must be a whole number from 1 up, with no quotes, not {seed!r}."
        )
    luck = default_rng([8, key])
    for _ in range(200):
        loans = (_borrowers if STORIES[name].kind == "pd" else _defaults)(name, luck)
        columns = {"observed": "realised", "predicted": "predicted", "weights": "exposure"}
        result = pn.backtest(loans, **columns, by="segment", period="year", **_method(name))
        if _is_typical(name, loans, result):
            return Case(seed, name, loans, result)
    raise ValueError(f"The seed {seed} gives no case. Choose another.")


# The workbooks

Sheets = Mapping[str, Sequence[Sequence[Any]]]


def _pd_sheets(case: Case) -> Sheets:
    """Snapshots of January and July, with status words, old defaults and a young last cohort."""
    luck, rows, control = default_rng(len(case.loans)), [], []
    defaulted = cycle(case.default_words)
    other = luck.choice(OTHER_WORDS, len(case.loans), p=[0.9, 0.06, 0.04])
    for year, book in case.loans.groupby("year"):
        january, july = date(int(str(year)), 1, 1), date(int(str(year)), 7, 1)
        for row in book.itertuples():
            status = next(defaulted) if row.realised else str(other[row.Index])
            rows.append([row.id, january, row.segment, row.exposure, status])
            if status != "Repaid" and not (row.realised and luck.random() < 0.5):
                rows.append([row.id, july, row.segment, row.exposure, status])
        old = 9000 + 10 * len(control) + np.arange(6)
        rows += [[int(i), january, IN_DEFAULT, 50_000, case.default_words[0]] for i in old]
        control.append([len(book), book["realised"].sum(), book["exposure"].sum()])
    last = case.loans[case.loans["year"] == LAST_YEAR]
    young = pd.concat([last] * (GROWTH if case.story.reason == "H" else 1), ignore_index=True)
    new = (young.index >= len(last)) | (young["realised"] == 1)
    young.loc[new, "id"] = 20001 + np.arange(new.sum())
    early = luck.random(len(young)) < case.story.ratio * young["predicted"] / 4  # in three months
    for row in young.itertuples():
        status = next(defaulted) if early[row.Index] else "Performing"
        rows.append([row.id, date(LAST_YEAR + 1, 1, 1), row.segment, row.exposure, status])
    years = case.loans["year"].unique()
    scale = dict(sorted(zip(case.loans["segment"], case.loans["predicted"], strict=True)))
    return {
        "Loans": [
            ["Rating extract (simulated data)"],
            [],
            ["Customer ID", "Snapshot", "Rating", "Exposure", "Status"],
            *sorted(rows, key=lambda row: (row[1], row[0])),
        ],
        "Master scale": [["Rating", "PD"], *scale.items(), [IN_DEFAULT, 1]],
        "Control": [
            ["Cohort", "Performing on 1 January", "Defaults", "Exposure"],
            *([f"Year {year}", *totals] for year, totals in zip(years, control, strict=True)),
            ["All years", *np.sum(control, axis=0)],
        ],
    }


def facilities(case: Case) -> pd.DataFrame:
    """All defaults of an LGD extract. Of the young ones, only the cheap workouts have closed."""
    luck, old = default_rng(len(case.loans)), case.loans
    old = old.assign(open=(old["realised"] > 0.95) & (luck.random(len(old)) < 0.3))
    size = WORKOUT_YEARS * DEFAULTS * (GROWTH if case.story.reason == "H" else 1)
    usual = old[old["exposure"] < old["exposure"].max()]
    young = usual.sample(size, replace=True, random_state=luck, ignore_index=True)
    young["exposure"] += 10 * luck.integers(-200, 200, size)  # like the old ones, but no copies
    young["id"] = 60001 + np.arange(len(young))
    young["year"] = LAST_YEAR - luck.integers(WORKOUT_YEARS, size=len(young))
    age = (LAST_YEAR - young["year"] + 0.5) / WORKOUT_YEARS
    young["open"] = young["realised"] > 0.6 * age
    recovered = age * (1 - young["realised"])
    young.loc[young["open"], "realised"] = 1 - recovered
    return pd.concat([old, young], ignore_index=True)


def _lgd_sheets(case: Case) -> Sheets:
    """Loss amounts, percentages, a row for each collateral, and young and open workouts."""
    luck, loans, rows = default_rng(len(case.loans)), case.loans, []
    for row in facilities(case).itertuples():
        day = date(row.year, int(luck.integers(1, 13)), int(luck.integers(2, 29)))
        cells = [row.id, day, row.segment, row.exposure, round(100 * row.predicted)]
        cells += [round(row.exposure * row.realised, 2), "open" if row.open else "closed"]
        secured = row.realised < 0.1 and luck.random() < 0.5
        rows += [[*cells, held] for held in (["property", "guarantee"] if secured else ["none"])]
    header = ["Facility ID", "Default date", "Segment", "EAD", "LGD model (%)", "Loss to date"]
    return {
        "Defaults": [
            ["Loss extract (simulated data)"],
            [],
            [*header, "Workout", "Collateral"],
            *sorted(rows, key=lambda row: (row[1], row[0])),
        ],
        "Control": [
            [f"Defaults up to {loans['year'].max()}", "EAD", "Loss to date"],
            [len(loans), loans["exposure"].sum(), round(loans["exposure"] @ loans["realised"])],
        ],
    }


def file_name(case: Case) -> str:
    return f"{'snapshots' if case.story.kind == 'pd' else 'defaults'}_{case.seed}.xlsx"


def _save(name: str, sheets: Sheets) -> str:
    """Write a workbook into the folder `out`, unless it is there already, and give its path."""
    path, book = Path("out", name), Workbook(write_only=True)
    if not path.exists():
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for column in "ABCDEFGH":
                sheet.column_dimensions[column].width = 22
            for row in rows:
                sheet.append(list(row))
        path.parent.mkdir(exist_ok=True)
        book.save(path.with_suffix(".part"))
        path.with_suffix(".part").replace(path)
    return path.as_posix()


def write(seed: Seed) -> str:
    """Write the workbook of a case, and give its path."""
    case = draw(seed)
    sheets = _pd_sheets(case) if case.story.kind == "pd" else _lgd_sheets(case)
    return _save(file_name(case), sheets)


def request(seed: Seed) -> None:
    """Print the note that came with the workbook."""
    case = draw(seed)
    about = {
        "pd": "The sheet Loans has snapshots of the rated customers. The status is the worst in "
        "the twelve months after the snapshot, as far as the data go: they end on "
        f"{LAST_DAY['pd']}. "
        f"A default is a status of {' or '.join(map(repr, case.default_words))}. "
        f"Rating {IN_DEFAULT} is for customers who "
        "are in default already. Where a correlation is needed, our policy is Basel's for "
        "corporates.",
        "lgd": "The sheet Defaults has a row for each facility and collateral. EAD and loss are "
        "those of the whole facility. The loss to date is the EAD less the recoveries so far. The "
        f"data end on {LAST_DAY['lgd']}, and a workout may take up to {WORKOUT_YEARS} years.",
    }[case.story.kind]
    asked = f"Please confirm that the {case.story.kind.upper()} model is prudent in the long run."
    print(textwrap.fill(f"{asked} {about} The sheet Control has totals from the ledger.", WIDTH))


def settings(seed: Seed) -> dict[str, Any]:
    """The settings that take a case's workbook to the right result."""
    case = draw(seed)
    if case.story.kind == "pd":
        reading = dict(
            sheet="Loans",
            observed="Status",
            default_values=case.default_words,
            other_values=OTHER_WORDS,
            predicted="Rating",
            scale_sheet="Master scale",
            exclude={"Rating": IN_DEFAULT},
            id="Customer ID",
            weights="Exposure",
            by="Rating",
            period="Snapshot",
            repeats="merge",
        )
    else:
        reading = dict(
            sheet="Defaults",
            observed="Loss to date",
            observed_as="amount",
            predicted="LGD model (%)",
            percent="LGD model (%)",
            start="Default date",
            open_workouts={"Workout": "open"},
            id="Facility ID",
            repeats="first",
            weights="EAD",
            by="Segment",
            period="Default date",
        )
    return _method(case.name) | reading


GRADE_TABLE = [
    ["Grade", "Borrowers", "Defaults", "PD (%)"],
    ["AAA", 2100, 1, 0.03],
    ["AA", 3400, 5, 0.06],
    ["Prime", 5500, 6, 0.05],
    ["A", 4300, 17, 0.15],
    ["BBB", 2600, 24, 0.40],
    ["Standard", 6900, 41, 0.24],
]


def write_grade_table() -> str:
    """Write a small invented table of grades, as an annual report prints it, and give its path."""
    return _save("grade_table.xlsx", {"Grades": GRADE_TABLE})


def write_plan(rows: Sequence[Mapping[str, Any]]) -> tuple[str, str]:
    """Write a plan into the folder `out`. Give its path, and a new folder for its reports."""
    number = next(k for k in count(1) if not Path("out", f"plan_{k}.xlsx").exists())
    columns = list(dict.fromkeys(name for row in rows for name in row))
    cells = [[str(row.get(name, "")) for name in columns] for row in rows]
    return _save(f"plan_{number}.xlsx", {"plan": [columns, *cells]}), f"out/reports_{number}"
