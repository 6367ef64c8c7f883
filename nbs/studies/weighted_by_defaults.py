"""The study of 06_weighted_by_defaults.ipynb. Run this file to repeat it and save its counts."""

import zlib
from collections import Counter
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from prudence_nb.engine.core._errors import Floats
from prudence_nb.engine.core._progress import progress
from prudence_nb.engine.core._sample import WeightedSample
from prudence_nb.extensions._correlation import conditional_pds
from prudence_nb.extensions._long_run import History, long_run_test

SAVED = Path(__file__).with_name("weighted_by_defaults.csv")
BORROWERS, PD, TYPICAL, ALPHA = 5000, 0.02, 0.35, 0.05


@dataclass(frozen=True)
class Cycle:
    """A kind of simulated history, in which bad years have more defaults and higher outcomes."""

    kind: str
    periods: int
    correlation: float = 0.12  # of the defaults
    swing: float = 0.2  # the standard deviation of the probit or the logarithm of a period's mean
    link: float = 0.85  # its correlation with the economy
    log_sd: float = 0.0  # of the exposures; 0 for a test by count alone
    drift: float = 1.0  # the factor by which truth and prediction change over the history
    lognormal: bool = False  # an LGD swings as a CCF does, and not on the probit scale
    ratio: float = 1.0  # of the true long-run mean to the prediction
    persistence: float = 0.6  # the true one

    def mean(self, z: Floats, own: Floats) -> Floats:
        """A period's true mean, in the economy z and with a swing of its own."""
        x = self.swing * (self.link * z + np.sqrt(1 - self.link**2) * own)
        if self.kind == "lgd" and not self.lognormal:
            return ndtr(ndtri(TYPICAL) + x)
        return np.minimum(TYPICAL * np.exp(x), 0.99 if self.kind == "lgd" else np.inf)

    def default_rate(self, z: Floats) -> Floats:
        return conditional_pds(np.array(PD), self.correlation, z)

    @cached_property
    def long_run_mean(self) -> float:
        """The true mean over all defaults, by integration."""
        z, chances = np.polynomial.hermite_e.hermegauss(40)
        defaults = np.outer(chances * self.default_rate(z), chances)
        return float(np.average(self.mean(z[:, None], z), weights=defaults))


def draw(rng: Generator, cycle: Cycle) -> dict[str, Any]:
    """The defaults of one history, as the columns of a table."""
    steps = np.arange(cycle.periods)
    links = np.linalg.cholesky(cycle.persistence ** np.abs(steps[:, None] - steps))
    z, own = (links @ rng.standard_normal((cycle.periods, 2))).T
    year = np.repeat(steps, rng.binomial(BORROWERS, cycle.default_rate(z)))
    level = np.geomspace(1, cycle.drift, cycle.periods)[year]
    means, sizes = level * cycle.mean(z, own)[year], rng.lognormal(0, cycle.log_sd, len(year))
    if cycle.kind == "lgd":
        observed = rng.beta(1.5 * means, 1.5 * (1 - means))
    else:
        observed = means * rng.gamma(2, 0.5, len(year))
    unit = 1000 * sizes if cycle.kind == "ead" else 1
    predicted = unit * level * cycle.long_run_mean / cycle.ratio
    return {"year": 2000 + year, "obs": unit * observed, "pred": predicted, "w": sizes}


def means_of(table: dict[str, Any], kind: str) -> History:
    """The means and sizes of the periods. The long-run test of these kinds needs no more."""
    weights = table["w"] if kind != "ead" else np.ones(len(table["w"]))
    columns = 1, table["obs"], table["pred"]
    totals, lost, expected = (np.bincount(table["year"], weights * x) for x in columns)
    times, one = np.flatnonzero(totals).tolist(), np.ones(1, np.int64)
    means = (np.array([[lost[t]], [expected[t]]]) / totals[t] for t in times)
    books = tuple(WeightedSample("equal", o, p, 1.0 * one, one, False) for o, p in means)
    return History(kind, "equal", tuple(times), books, tuple(totals[times]))


def measure(cycle: Cycle, histories: int) -> dict[str, Any]:
    """Count the proofs of the long-run test, and those of a test of the plain average."""
    rng, found = np.random.default_rng(zlib.crc32(repr(cycle).encode())), Counter[str]()
    for _ in range(histories):
        history = means_of(draw(rng, cycle), cycle.kind)
        plain = replace(history, sizes=(1.0,) * len(history.times))  # as if all periods were equal
        if long_run_test(plain).p_prudent <= ALPHA:  # the lift only adds tests to these
            found.update(plain=1, weighted=long_run_test(history).p_prudent <= ALPHA)
    counts = {name: int(found[name]) for name in ("plain", "weighted")}
    return asdict(cycle) | {"histories": histories} | counts


POWER = Cycle("lgd", 10, ratio=1 / 1.3, persistence=0.3)  # a margin of 30%


def plan() -> dict[str, list[Cycle]]:
    """The scenarios of the study, by part."""
    usual = replace(POWER, ratio=1.0, persistence=0.6)
    kinds = [
        usual,
        replace(usual, link=1.0),
        replace(usual, link=0.7),
        replace(usual, correlation=0.2, swing=0.25),
        replace(usual, correlation=0.04, swing=0.1),
        replace(usual, log_sd=1.0),
        replace(usual, drift=0.7),
        replace(usual, kind="ccf"),
        replace(usual, kind="ccf", log_sd=1.0),
        replace(usual, kind="ead", swing=0.1, log_sd=1.0),
    ]
    return {
        "right": [replace(cycle, periods=t) for cycle in kinds for t in (5, 10, 20, 40)],
        "margin": [
            *(replace(POWER, periods=t) for t in (5, 10, 20)),
            *(replace(cycle, ratio=1 / 1.3, persistence=0.3) for cycle in kinds[1:]),
        ],
        "failing": [
            replace(cycle, periods=t)
            for cycle in (
                replace(usual, correlation=0.3, swing=0.5, link=1.0),
                replace(usual, lognormal=True),
            )
            for t in (5, 20)
        ],
    }


if __name__ == "__main__":
    work = [(part, cycle) for part, cycles in plan().items() for cycle in cycles]
    rows = [
        {"part": part} | measure(cycle, 1000 if part == "margin" else 2000)
        for part, cycle in progress(work, len(work), "Scenarios")
    ]
    pd.DataFrame(rows).to_csv(SAVED, index=False, lineterminator="\n")
