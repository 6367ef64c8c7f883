"""The study of 09_cohorts.ipynb. Run this file to repeat it and save its counts."""

import zlib
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import prudence_nb as pn

SAVED = Path(__file__).with_name("cohorts.csv")
PDS = np.array([0.03, 0.1, 0.2])
LEAVING = (
    0.15  # of the borrowers a year; they leave just before a year end, after a whole year at risk
)
SHRINKING = 0.45  # the same in a book that shrinks, which still gets some new borrowers
CURED = 0.2  # of the defaults a month


def book(rng: Generator, growth: float, step: int, years: int = 4) -> pd.DataFrame:
    """Snapshots every `step` months, of a book with right PDs that grows by `growth` a year."""
    size, leaving = (600, LEAVING) if growth > 0 else (2500, SHRINKING)
    joining = size * (growth + leaving) / 12 * (1 + growth) ** (np.arange(12 * years) // 12)
    first = np.repeat(np.arange(12 * years + 1), np.rint([size, *joining]).astype(int))
    last = 12 * (first // 12 + rng.geometric(leaving, len(first)))
    pds, exposures = rng.choice(PDS, len(first)), rng.lognormal(0, 0.7, len(first))
    bad, rows = np.zeros(len(first), bool), []
    for month in range(0, 12 * years + 1, step):
        falls = (rng.random(len(first)) > (1 - pds) ** (step / 12)) & (first < month)
        bad = np.where(bad, rng.random(len(first)) > CURED, falls)
        (there,) = np.nonzero((first <= month) & (month < last + bad))
        rows.append(np.array([there, np.full(len(there), month), bad[there]]))
    borrower, month, state = np.hstack(rows)
    days = pd.date_range("2018-12-31", periods=12 * years + 1, freq="ME")[month]
    columns = {"id": borrower, "day": days, "obs": state, "w": exposures[borrower]}
    return pd.DataFrame(columns | {"pred": np.where(state, 1, pds[borrower])})


def measure(growth: float, step: int, weights: str, books: int) -> dict[str, Any]:
    """Count the books in which the right PDs are concluded prudent, and the doubts."""
    settings = {"growth": growth, "step": step, "weights": weights}
    rng, found = np.random.default_rng(zlib.crc32(repr(settings).encode())), []
    options: dict[str, Any] = {
        "weights": "w" if weights == "exposure" else None,
        "method": "normal",
    }
    for _ in range(books):
        table = book(rng, growth, step)
        result = pn.backtest(table, "pd", id="id", start="day", observed_as="state", **options)
        found.append(result.conclusion)
    counts = {name: found.count(name) for name in ("prudent", "check input")}
    return settings | {"books": books} | counts


def plan() -> list[tuple[float, int, str]]:
    """The growth, the months between snapshots and the weights of each scenario."""
    return list(product([0.33, -0.33], [1, 3, 12], ["count", "exposure"]))


if __name__ == "__main__":
    rows = [measure(*scenario, 1000 if "count" in scenario else 300) for scenario in plan()]
    pd.DataFrame(rows).to_csv(SAVED, index=False, lineterminator="\n")
