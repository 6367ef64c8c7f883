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
from simulated import (
    LAST_YEAR,
    economies,
    insolvencies,
    lgd_book,
    linked_economies,
    loss_rates,
    rate_in_year,
)

import prudence_nb as pn

LESSON_CASES = {  # those of lessons 8 to 10
    "worked": "PD with a margin",
    "joined": "one weak grade",
    "practice": "closed workouts",
}
Seed = int | str
WIDTH = 76  # of printed text, so that it fits a narrow window


@dataclass(frozen=True)
class Story:
    """A truth to simulate, and what a correct back-test makes of it."""

    shape: str  # of the extract: "snapshots" or "ratings" for PD, and "defaults" for LGD
    truth: str
    finding: str  # a letter of exercise 11.2
    reason: str  # and of exercise 11.3
    ratio: float  # of the true long-run mean to the predicted one
    years: int = 7

    @property
    def kind(self) -> str:
        return "lgd" if self.shape == "defaults" else "pd"


STORIES = {  # in the order of the seeds 1 to 10
    "good years": Story("snapshots", "No margin, and the years were good.", "D", "B", 1, 5),
    "LGD with a margin": Story("defaults", "True LGDs are 0.65 times the stated.", "A", "A", 0.65),
    "one weak grade": Story(
        "ratings",
        "Grade A has 6 times its stated PD, and the others 0.25.",
        "B",
        "G",
        0.25,
    ),
    "one giant": Story("defaults", "A lucky, very large loan is underestimated.", "D", "D", 0.75),
    "few defaults": Story("ratings", "True PDs are low, and half the stated.", "D", "E", 0.5, 5),
    "one year": Story("defaults", "No margin, and the year was good.", "D", "C", 1, 1),
    "an indicator": Story("ratings", "True PDs are 0.6 times the stated.", "A", "A", 0.6),
    "closed workouts": Story("defaults", "No margin; cheap workouts closed first.", "D", "H", 1),
    "PD with a margin": Story("snapshots", "True PDs are 0.35 times the stated.", "A", "A", 0.35),
    "large loans too low": Story(
        "defaults", "The largest tenth lose twice the stated, the rest 0.7 times.", "C", "F", 0.7
    ),
}
SCALE = {"A": 0.01, "B": 0.03, "C": 0.06, "D": 0.1, "E": 0.2}
LOW_SCALE = {"A": 0.0003, "B": 0.0006, "C": 0.001, "D": 0.002, "E": 0.004}
DEFAULT_WORDS = (["Insolvent", "Written off"], ["90 days overdue", "Unlikely to pay"])
OTHER_WORDS = ["Performing", "30 days overdue"]
SEGMENTS = ["Corporate", "Retail", "SME"]
BORROWERS, DEFAULTS = 400, 60  # in each year of a PD case, and of an LGD case
CORRELATION = 0.02
WORKOUT_YEARS = 3  # the longest that a workout may take
LAST_DAY = {
    "snapshots": date(LAST_YEAR + 1, 1, 1),
    "ratings": date(LAST_YEAR + 1, 3, 31),
    "defaults": date(LAST_YEAR, 12, 31),
}
GROWTH = 4  # where a case turns on the workouts, its young years are this many times as large


def _years(name: str, luck: Generator) -> Iterable[tuple[int, float]]:
    """Each year, with the state of its economy."""
    years = STORIES[name].years
    states = (linked_economies if name == "an indicator" else economies)(luck, years)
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
    truth = book["predicted"] * np.where(weak, 6, STORIES[name].ratio)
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
    still_open = (loans["realised"] > 0.95) & (luck.random(len(loans)) < 0.3)
    still_open[loans["realised"].idxmax()] = True  # so that every case has one
    return loans.assign(id=50001 + loans.index, open=still_open)


def _method(name: str) -> dict[str, Any]:
    """The settings of the course's test plan that do not depend on the columns."""
    story = STORIES[name]
    horizon = {"horizon": 12 * WORKOUT_YEARS} if story.kind == "lgd" else {}
    stated = {"correlation": "corporate"} if name == "few defaults" else {}
    fixed = {"kind": story.kind, "holm": True, "method": "saddlepoint"}
    return fixed | {"as_of": str(LAST_DAY[story.shape])} | horizon | stated


def clean_backtest(name: str, loans: pd.DataFrame, **changes: Any) -> pn.BacktestResult:
    """The back-test that the plan asks for, on the loans as they really are."""
    columns = {"observed": "realised", "predicted": "predicted", "weights": "exposure"}
    options = _method(name) | columns | {"by": "segment", "period": "year"}
    options["open_workouts"] = {"open": True} if "open" in loans else None
    options["economy"] = insolvencies() if name == "an indicator" else None
    return pn.backtest(loans, **options | changes)


def weak_segments(result: pn.BacktestResult) -> list[str]:
    """The segments in which some test finds the predictions too low."""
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
    if weak and result.verdicts["conclusion"][1] != "aggressive":  # a warning may be bad years
        return False
    if name == "an indicator" and clean_backtest(name, loans, economy=None).conclusion == "prudent":
        return False
    if story.finding != "D":
        return result.conclusion == "prudent"
    if story.reason == "H":  # no margin in sight, so that only unfinished outcomes can suggest one
        gap = loans["realised"].mean() / loans["predicted"].mean() - 1
        return result.conclusion == result.verdict == "inconclusive" and 0 < gap < 0.03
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
    if seed in LESSON_CASES:
        name, key = LESSON_CASES[str(seed)], 0
    elif isinstance(seed, int) and seed > 0:
        name, key = list(STORIES)[(seed - 1) % len(STORIES)], seed
    else:
        raise ValueError(
            f"The seed must be a whole number from 1 up, with no quotes, not {seed!r}."
        )
    luck = default_rng([8, key])
    for _ in range(200):
        loans = (_borrowers if STORIES[name].kind == "pd" else _defaults)(name, luck)
        if _is_typical(name, loans, result := clean_backtest(name, loans)):
            return Case(seed, name, loans, result)
    raise ValueError(f"The seed {seed} gives no case. Choose another.")


# The workbooks

Sheets = Mapping[str, Sequence[Sequence[Any]]]


def _snapshots(case: Case) -> list[list[Any]]:
    """Each customer's state every quarter. One who defaults leaves after the next 1 January."""
    luck, rows, words = default_rng(len(case.loans)), [], cycle(case.default_words)
    for loan in case.loans.to_dict("records"):
        first_bad, word = luck.integers(1, 5) if loan["realised"] else 5, next(words)
        for quarter in range(5 if loan["realised"] or loan["year"] == LAST_YEAR else 4):
            day = date(loan["year"] + quarter // 4, 1 + 3 * (quarter % 4), 1)
            status = word if quarter >= first_bad else OTHER_WORDS[luck.random() < 0.04]
            rows.append([loan["id"], day, loan["segment"], loan["exposure"], status])
    return [["Customer ID", "Snapshot", "Rating", "Exposure", "Status"], *sorted(rows)]


def _ratings(case: Case) -> list[list[Any]]:
    """The ratings of each 1 January. Those of the last have not had their year."""
    young = case.loans.query(f"year == {LAST_YEAR} and not realised").assign(year=LAST_YEAR + 1)
    loans = pd.concat([case.loans, young]).to_dict("records")
    rows = [[x["id"], date(x["year"], 1, 1), x["segment"], x["exposure"]] for x in loans]
    return [["Customer ID", "Rated on", "Rating", "Exposure"], *rows]


def _register(case: Case) -> Sheets:
    luck, bad = default_rng(len(case.loans)), case.loans.query("realised == 1").to_dict("records")
    rows = [[x["id"], _day_in(x["year"], luck)] for x in bad]
    return {"Register": [["Customer ID", "Default date"], *rows]}


def _day_in(year: int, luck: Generator) -> date:
    return date(year, int(luck.integers(1, 13)), int(luck.integers(2, 29)))


def _pd_sheets(case: Case) -> Sheets:
    """Grades in place of PDs, with the master scale and the ledger's totals."""
    rows = (_snapshots if case.story.shape == "snapshots" else _ratings)(case)
    totals = case.loans.assign(n=1).groupby("year")[["n", "realised", "exposure"]].sum()
    scale = dict(sorted(zip(case.loans["segment"], case.loans["predicted"], strict=True)))
    return {
        "Loans": [["Rating extract (simulated data)"], [], *rows],
        "Master scale": [["Rating", "PD"], *scale.items()],
        "Control": [
            ["Cohort", "Performing on 1 January", "Defaults", "Exposure"],
            *([f"Year {year}", *sums] for year, *sums in totals.itertuples()),
            ["All years", *totals.sum()],
        ],
    }


def facilities(case: Case) -> pd.DataFrame:
    """All defaults of an LGD extract. Of the young ones, only the cheap workouts have closed."""
    luck, old = default_rng(len(case.loans)), case.loans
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
        cells = [
            row.id,
            _day_in(row.year, luck),
            row.segment,
            row.exposure,
            round(100 * row.predicted),
        ]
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
    """Write the workbook of a case and any files that go with it, and give the workbook's path."""
    case = draw(seed)
    if case.story.shape == "ratings":
        _save(f"register_{seed}.xlsx", _register(case))
    if case.name == "an indicator":
        series = insolvencies()
        _save("insolvencies.xlsx", {"Series": [list(series), *series.itertuples(index=False)]})
    sheets = _pd_sheets(case) if case.story.kind == "pd" else _lgd_sheets(case)
    return _save(f"{case.story.shape}_{seed}.xlsx", sheets)


def request(seed: Seed) -> None:
    """Print the note that came with the workbook."""
    case = draw(seed)
    about = {
        "snapshots": "The sheet Loans has each customer's status on the first day of each quarter. "
        f"A default is a status of {' or '.join(map(repr, case.default_words))}.",
        "ratings": "The sheet Loans has the ratings of the performing customers on each 1 January. "
        f"Their defaults are in out/register_{seed}.xlsx.",
        "defaults": "The sheet Defaults has a row for each facility and collateral. EAD and loss "
        "are those of the whole facility. The loss to date is the EAD less the recoveries so far. "
        f"By our policy, a workout may take up to {WORKOUT_YEARS} years.",
    }[case.story.shape]
    if case.story.kind == "pd":
        about += " For capital, we report these customers as corporates."
    if case.name == "an indicator":
        about += " Our policy names an indicator of the economy: out/insolvencies.xlsx."
    asked = f"Please confirm that the {case.story.kind.upper()} model is prudent in the long run."
    ends = f"The data end on {LAST_DAY[case.story.shape]}, and the sheet Control is the ledger's."
    print(textwrap.fill(f"{asked} {about} {ends}", WIDTH))


def settings(seed: Seed) -> dict[str, Any]:
    """The settings that take a case's workbook to the right result."""
    case = draw(seed)
    rated = dict(sheet="Loans", predicted="Rating", scale_sheet="Master scale", id="Customer ID")
    rated |= dict(weights="Exposure", by="Rating")
    words = dict(default_values=case.default_words, other_values=OTHER_WORDS)
    events = dict(default_events=f"out/register_{seed}.xlsx", observed="Default date")
    reading: dict[str, dict[str, Any]] = {
        "snapshots": dict(
            rated, observed="Status", observed_as="state", period="Snapshot", **words
        ),
        "ratings": dict(rated, period="Rated on", **events),
        "defaults": dict(
            sheet="Defaults",
            observed="Loss to date",
            observed_as="amount",
            predicted="LGD model (%)",
            percent="LGD model (%)",
            open_workouts={"Workout": "open"},
            id="Facility ID",
            repeats="first",
            weights="EAD",
            by="Segment",
            period="Default date",
        ),
    }
    indicator = {"economy": "out/insolvencies.xlsx"} if case.name == "an indicator" else {}
    return _method(case.name) | reading[case.story.shape] | indicator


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
