"""The study of 08_expected_loss.ipynb. Run this file to repeat it and save its counts."""

import zlib
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import prudence_nb as pn
from prudence_nb.engine.core._progress import progress
from prudence_nb.extensions._correlation import conditional_pds
from prudence_nb.extensions._long_run import PERSISTENCE

SAVED = Path(__file__).with_name("expected_loss.csv")
PORTFOLIOS = 1000  # of each kind, so that a rate near 5% has a standard error of 0.7 points
LGD = 0.4
FINISHED: dict[str, Any] = {"start": "year", "as_of": "2024-12-31"}  # long after the last year


@dataclass(frozen=True)
class Book:
    """A kind of simulated loan book."""

    loans: int  # in each period
    log_sd: float = 1.0  # of the exposures
    periods: int = 1
    correlation: float = 0.0  # of the defaults
    pd: float = 0.02  # the mean of the predicted PDs
    ratio: float = 1.0  # of the true PDs to the predicted ones


def draw(rng: Generator, book: Book) -> pd.DataFrame:
    """The expected and the realised loss of each loan, in each period."""
    steps, shape = np.arange(book.periods), (book.periods, book.loans)
    links = np.linalg.cholesky(PERSISTENCE ** np.abs(steps[:, None] - steps))
    economy = links @ rng.standard_normal((book.periods, 1))
    exposure = 1000 * rng.lognormal(0, book.log_sd, shape)
    pds = book.pd * rng.choice([0.25, 0.75, 2.0], shape)
    defaulted = rng.random(shape) < conditional_pds(book.ratio * pds, book.correlation, economy)
    lost = defaulted * rng.beta(1.5 * LGD, 1.5 * (1 - LGD), shape)
    columns = {"obs": (exposure * lost).ravel(), "pred": (exposure * pds * LGD).ravel()}
    return pd.DataFrame(columns | {"year": np.repeat(2000 + steps, book.loans)})


def measure(book: Book, portfolios: int = PORTFOLIOS) -> dict[str, Any]:
    """Count the conclusions, the proofs of the paper's test alone, and the doubts on units."""
    rng, found = np.random.default_rng(zlib.crc32(repr(book).encode())), Counter[str]()
    for _ in range(portfolios):
        period = "year" if book.periods > 1 else None
        table = draw(rng, book)
        result = pn.backtest(
            table, "el", period=period, persistence=PERSISTENCE, accept="units", rng=rng, **FINISHED
        )
        found.update({result.conclusion: 1, "paper": result.verdict == "prudent"})
        found["doubted"] += "units" in result.record["settled"]
    names = ("prudent", "aggressive", "warning", "check input", "paper", "doubted")
    return asdict(book) | {"portfolios": portfolios} | {name: int(found[name]) for name in names}


def plan() -> dict[str, list[Book]]:
    """The scenarios of the study, by part."""
    years = [Book(n, 1.0, t, 0.12) for n in (50, 500) for t in (5, 10)]
    return {
        "one period": [Book(n, s) for n in (100, 200, 500, 3000) for s in (0.0, 1.0, 2.0)],
        "several periods": [*years, Book(100, 0.0, 10, 0.2), Book(150, 2.0, 10, 0.04)],
        "margin": [
            replace(book, ratio=0.5)
            for book in (Book(500), Book(3000), Book(10_000), Book(1000, 1.0, 10, 0.04))
        ],
    }


if __name__ == "__main__":
    parts, books = zip(*((part, b) for part, books in plan().items() for b in books), strict=True)
    with ProcessPoolExecutor() as pool:
        rows = list(progress(pool.map(measure, books), len(books), "Scenarios"))
    pd.DataFrame(rows).assign(part=parts).to_csv(SAVED, index=False, lineterminator="\n")
