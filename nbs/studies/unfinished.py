"""The study of 05_unfinished.ipynb. Run this file to repeat it and save its counts."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

import prudence_nb as pn
from prudence_nb.engine.core._errors import Floats, Ints
from prudence_nb.engine.core._progress import progress
from prudence_nb.extensions._correlation import conditional_pds
from prudence_nb.extensions._long_run import PERSISTENCE

SAVED = Path(__file__).with_name("unfinished.csv")
CUT_OFF = SAVED.with_name("cut_off.csv")
DOUBTED = SAVED.with_name("false_doubts.csv")
END, DAY = np.datetime64("2024-12-31"), np.timedelta64(1, "D")
CONCLUSIONS = ("prudent", "inconclusive", "warning", "aggressive", "check input")


@dataclass(frozen=True)
class Extract:
    """A kind of simulated extract, and the way in which it is tested."""

    kind: str
    way: str  # a key of LGD_WAYS or PD_WAYS
    log_sd: float = 0.0  # of the exposures; 0 for a test by count alone
    correlation: float = 0.0  # within a year; if there is any, the test is given the periods
    ratio: float = 1.0  # of the truth to the prediction


def true_means(rng: Generator, means: Floats, ages: Ints, correlation: float) -> Floats:
    """Each row's mean in the economy of its calendar year."""
    years = pd.DatetimeIndex(END - DAY * ages).year.to_numpy()
    steps = np.arange(np.ptp(years) + 1)
    links = np.linalg.cholesky(PERSISTENCE ** np.abs(steps[:, None] - steps))
    economy = (links @ rng.standard_normal(len(steps)))[years - years.min()]
    return conditional_pds(means, correlation, economy) if correlation else means


def workouts(rng: Generator, extract: Extract, n: int = 1500) -> pd.DataFrame:
    """Twelve years of defaults. Workouts take up to five years, and the costly ones longest."""
    ages, predicted = rng.integers(12 * 365, size=n), rng.choice([0.25, 0.4, 0.55], n)
    means = true_means(rng, extract.ratio * predicted, ages, extract.correlation)
    final = rng.beta(1.5 * means, 1.5 * (1 - means))
    done = np.minimum(ages / (5 * 365 * (0.25 + 0.75 * final) * rng.uniform(0.75, 1, n)), 1)
    columns = {
        "date": END - DAY * ages,
        "pred": predicted,
        "w": rng.lognormal(0, extract.log_sd, n),
    }
    losses = {"obs": 1 - (1 - final) * done, "written_off": final * (done == 1), "final": final}
    return pd.DataFrame(columns | losses | {"status": np.where(done < 1, "open", "closed")})


def loans(rng: Generator, extract: Extract, n: int = 6000) -> pd.DataFrame:
    """Six years of a growing book, of which nearly a third is younger than a year."""
    ages = (6 * 365 * (1 - np.sqrt(rng.random(n)))).astype(int)
    predicted = rng.choice([0.02, 0.05, 0.11], n)
    final = rng.random(n) < true_means(rng, extract.ratio * predicted, ages, extract.correlation)
    day = END - DAY * ages + DAY * rng.integers(365, size=n)
    known = final & (day <= END)
    columns = {
        "date": END - DAY * ages,
        "pred": predicted,
        "w": rng.lognormal(0, extract.log_sd, n),
    }
    return pd.DataFrame(columns | {"obs": known, "default": pd.Series(day).where(known)})


def bare(table: pd.DataFrame) -> pd.DataFrame:
    """A table without the columns that show it to be unfinished."""
    return table.drop(columns=["status", "default"], errors="ignore")


def closed(table: pd.DataFrame) -> pd.DataFrame:
    return bare(table[table["status"] == "closed"])


def emptied(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(obs=table["obs"].where(table["status"] == "closed"))


def zeroed(table: pd.DataFrame) -> pd.DataFrame:
    return bare(table.assign(obs=table["written_off"]))


def undated(table: pd.DataFrame) -> pd.DataFrame:
    return table[["obs", "pred"]]


AGED = {"start": "date", "as_of": str(END)}
WORDS = {"open_workouts": {"status": "open"}, "other_values": "closed"}
FIVE_YEARS = AGED | WORDS | {"horizon": 60}
TWO_YEARS = FIVE_YEARS | {"horizon": 24}
DATED = AGED | {"observed": "default", "observed_as": "date"}
LATE = {"as_of": "2025-06-30"}
Change = Callable[[pd.DataFrame], pd.DataFrame]
# What is done to the table before it is tested, and the options of the test.
LGD_WAYS: dict[str, tuple[Change, dict[str, Any]]] = {
    "old enough": (pd.DataFrame, FIVE_YEARS),
    "no dates, open ones missing": (lambda table: undated(closed(table)), {}),
    "no as_of, open ones at their loss to date": (bare, {}),
    "no as_of, short horizon, open ones missing": (closed, {"horizon": 24}),
    "short horizon": (pd.DataFrame, TWO_YEARS),
    "short horizon, open ones empty": (emptied, TWO_YEARS),
    "short horizon, open ones at 0": (pd.DataFrame, TWO_YEARS | {"observed": "written_off"}),
    "short horizon, open ones missing": (closed, AGED | {"horizon": 24}),
}
PD_WAYS: dict[str, tuple[Change, dict[str, Any]]] = {
    "default dates": (pd.DataFrame, DATED),
    "no dates, flags": (undated, {}),
    "as_of half a year late, flags": (bare, AGED | LATE),
    "as_of half a year late, default dates": (pd.DataFrame, DATED | LATE),
}
SWINGS = {"lgd": 0.02, "pd": 0.04}  # the correlations of extracts that are tested with periods


def seeded(scenario: object) -> Generator:
    return np.random.default_rng(zlib.crc32(repr(scenario).encode()))


def draw(rng: Generator, extract: Extract) -> pd.DataFrame:
    return (loans if extract.kind == "pd" else workouts)(rng, extract)


def tally(conclusions: list[str]) -> dict[str, int]:
    return {"tables": len(conclusions)} | {name: conclusions.count(name) for name in CONCLUSIONS}


def measure(extract: Extract, tables: int) -> dict[str, Any]:
    """Count the conclusions of whole back-tests."""
    rng, (prepare, options) = seeded(extract), (LGD_WAYS | PD_WAYS)[extract.way]
    options = options | {"weights": "w" if extract.log_sd else None, "method": "saddlepoint"}
    options |= {"period": "date" if extract.correlation else None, "persistence": PERSISTENCE}
    drawn = (prepare(draw(rng, extract)) for _ in range(tables))
    found = [pn.backtest(table, extract.kind, **options).conclusion for table in drawn]
    return asdict(extract) | tally(found)


def plan() -> dict[str, list[Extract]]:
    """The scenarios of `measure`, by part."""
    right = [
        Extract(kind, way, log_sd, correlation)
        for kind, way in [("lgd", "old enough"), ("pd", "default dates")]
        for correlation in (0.0, SWINGS[kind])
        for log_sd in (0.0, 1.0)
    ]
    ways = [*(Extract("lgd", way) for way in LGD_WAYS), *(Extract("pd", way) for way in PD_WAYS)]
    return {
        "right": right,
        "margin": [replace(extract, ratio=1 / 1.2) for extract in right],
        "failing": [extract for extract in ways if extract not in right],
    }


DAYS: dict[str, Callable[[pd.Series], pd.Series]] = {
    "2024-12-31": lambda days: days.dt.strftime("%Y-%m-%d"),
    "31.12.2024": lambda days: days.dt.strftime("%d.%m.%Y"),
    "20241231": lambda days: 10_000 * days.dt.year + 100 * days.dt.month + days.dt.day,
    "45657 (Excel)": lambda days: (days - pd.Timestamp("1899-12-30")).dt.days,
}
SPELLINGS = DAYS | {"year alone": lambda days: days.dt.year}
OUTCOMES: dict[str, tuple[str, Change]] = {
    "PD, flags": ("pd", bare),
    "LGD, open ones missing": ("lgd", closed),
    "LGD, open ones at 0": ("lgd", zeroed),
}


class CutOff(NamedTuple):
    """Extracts with right predictions, of which the test is not told when they end."""

    outcomes: str  # a key of OUTCOMES
    period: bool  # whether the dates are named as the period; the years then differ
    spelling: str  # a key of SPELLINGS


CUT_OFFS = [CutOff(*row) for row in product(OUTCOMES, (False, True), SPELLINGS)]


def measure_cut_off(cut_off: CutOff, tables: int) -> dict[str, Any]:
    """Count the conclusions for extracts whose columns are called x1, x2 and x3."""
    rng, (kind, prepare), found = seeded(cut_off), OUTCOMES[cut_off.outcomes], []
    extract = Extract(kind, "", correlation=SWINGS[kind] if cut_off.period else 0.0)
    options: dict[str, Any] = {"period": "x3" if cut_off.period else None, "method": "saddlepoint"}
    options["dates"] = "excel" if cut_off.period else None  # a named column must have one reading
    for _ in range(tables):
        table = prepare(draw(rng, extract))
        dates = SPELLINGS[cut_off.spelling](table["date"])
        table = pd.DataFrame({"x1": table["obs"], "x2": table["pred"], "x3": dates})
        found.append(
            pn.backtest(table, kind, "x1", "x2", persistence=PERSISTENCE, **options).conclusion
        )
    return cut_off._asdict() | tally(found)


def spare_columns(rng: Generator, starts: pd.Series) -> pd.DataFrame:
    """Columns that say nothing of the outcomes, though some could pass for dates or borrowers."""
    n, spell = len(starts), DAYS[rng.choice(list(DAYS))]
    columns = {
        "product code": rng.integers(2001, 2025, n),
        "company_code": 100 * rng.integers(10, 22, n),
        "branch_id": rng.integers(rng.choice([12, 40, 150]), size=n),
        "postcode": rng.integers(20_000, 20_000 + rng.choice([200, 5000]), n),
        "birthday": spell(starts - rng.integers(18 * 365, 70 * 365, n).astype("m8[D]")),
        "maturity": spell(starts + rng.integers(365, 20 * 365, n).astype("m8[D]")),
    }
    return pd.DataFrame(columns)


def finished_loans(rng: Generator, kind: str, months: int) -> pd.DataFrame:
    """Up to twelve years of rows that have had so many months. No prediction is too low."""
    n, first = int(rng.choice([300, 1000, 3000])), 366 * months // 12
    ages, pool = first + rng.integers(365 * rng.integers(1, 13), size=n), rng.integers(3, size=n)
    flags = kind in ("pd", "el")
    predicted = np.array([0.02, 0.05, 0.11] if flags else [0.25, 0.4, 0.55])[pool]
    correlation = rng.choice([0, 0.04, 0.12, 0.24] if flags else [0, 0.01, 0.04])
    means = true_means(rng, rng.uniform(0.3, 1) * predicted, ages, correlation)
    observed = 1 * (rng.random(n) < means) if flags else rng.beta(1.5 * means, 1.5 * (1 - means))
    exposures = rng.lognormal(9, 1, n).round(2)
    if kind == "el":
        observed, predicted = observed * rng.beta(0.6, 0.9, n), 0.4 * predicted
    if kind in ("el", "ead"):
        observed, predicted = (observed * exposures).round(2), (predicted * exposures).round(2)
    columns = {"customer": rng.permutation(n) + 1000, "date": END - DAY * ages, "pool": pool}
    return pd.DataFrame(columns | {"w": exposures, "obs": observed, "pred": predicted})


# The kind of each shape of finished table, and the months that its outcomes cover.
SHAPES = {
    "PD, flags": ("pd", 12),
    "PD, status words": ("pd", 12),
    "PD, default dates": ("pd", 12),
    "PD, counts": ("pd", 12),
    "LGD": ("lgd", 60),
    "CCF": ("ccf", 0),
    "EAD": ("ead", 0),
    "expected loss": ("el", 12),
}


def clean_table(rng: Generator, shape: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A finished table, and the options that state all of its meaning."""
    (kind, months), spell = SHAPES[shape], DAYS[rng.choice(list(DAYS))]
    table = finished_loans(rng, kind, months)
    n, chosen = len(table), {"period": "date", "weights": "w", "by": "pool"}
    options: dict[str, Any] = {name: x for name, x in chosen.items() if rng.random() < 0.6}
    options |= AGED | {"kind": kind, "horizon": months, "id": "customer", "dates": "excel"}
    if shape == "PD, status words":
        bad, good = ["default", "written off"], ["current", "repaid", "in arrears"]
        table["obs"] = np.where(table["obs"], rng.choice(bad, n), rng.choice(good, n))
        options |= {"default_values": bad, "other_values": good}
    if shape == "PD, default dates":
        days = table["date"] + rng.integers(1, 365, n).astype("m8[D]")
        table["default"] = spell(days.where(table.pop("obs") == 1))
        options |= DATED
    if shape == "PD, counts":
        cohorts = table.assign(date=table["date"].dt.to_period("Y").dt.start_time)
        groups = cohorts.groupby(["date", "pool", "pred"], as_index=False)
        table = groups.agg(obs=("obs", "sum"), n=("obs", "size"))
        options |= {"counts": "n", "id": None, "weights": None}
        return table.assign(date=table["date"].dt.year, company_code=2000), options
    if shape == "LGD":
        table["status"] = rng.choice(ended := ["cured", "sold", "written off"], n)
        options |= WORDS | {"other_values": ended}
    return table.join(spare_columns(rng, table["date"])).assign(date=spell(table["date"])), options


def without_as_of(options: dict[str, Any]) -> dict[str, Any]:
    """The same options, less those on time. An LGD's words are among them."""
    words = list(WORDS) if options["kind"] == "lgd" else []
    return {name: x for name, x in options.items() if name not in [*AGED, "horizon", *words]}


def false_doubts(shape: str, tables: int) -> dict[str, Any]:
    """Count the clean tables that are doubted, and the proofs that need `as_of` to stand."""
    rng, doubts, found = seeded(shape), Counter[str](), Counter[str]()
    for _ in range(tables):
        table, options = clean_table(rng, shape)
        result = pn.backtest(table, method="saddlepoint", **options)
        doubts.update(list(result.doubts))
        found["doubted"] += bool(result.doubts)
        if result.conclusion == "prudent" and "observed_as" not in options:  # which needs as_of
            untold = pn.backtest(table, method="saddlepoint", **without_as_of(options))
            found.update({"proofs": 1, "asked": int("unfinished" in untold.doubts)})
    counts = {name: found[name] for name in ("doubted", "proofs", "asked")}
    named = ", ".join(f"{name} {count}" for name, count in sorted(doubts.items()))
    return {"shape": shape, "tables": tables} | counts | {"doubts": named}


TABLES = {"right": 2000, "margin": 500, "failing": 200, "cut off": 300, "clean": 250}


def tables_for(part: str, extract: Extract) -> int:
    """Weighted LGDs are slow to test, so the largest part has half as many of them."""
    slow = part == "right" and extract.kind == "lgd" and extract.log_sd
    return TABLES[part] // (2 if slow else 1)


def save(path: Path, rows: Iterable[dict[str, Any]], total: int) -> None:
    table = pd.DataFrame(list(progress(rows, total, "Scenarios")))
    table.to_csv(path, index=False, lineterminator="\n")


if __name__ == "__main__":
    work = [(part, extract) for part, extracts in plan().items() for extract in extracts]
    rows = ({"part": part} | measure(x, tables_for(part, x)) for part, x in work)
    save(SAVED, rows, len(work))
    save(CUT_OFF, (measure_cut_off(x, TABLES["cut off"]) for x in CUT_OFFS), len(CUT_OFFS))
    save(DOUBTED, (false_doubts(shape, TABLES["clean"]) for shape in SHAPES), len(SHAPES))
