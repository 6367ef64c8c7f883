"""The study of 10_economy.ipynb. Run this file to repeat it and save its counts."""

import zlib
from collections import Counter
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri

from prudence_nb.engine.core._errors import Floats
from prudence_nb.engine.core._progress import progress
from prudence_nb.engine.core._result import Undefined
from prudence_nb.engine.core._sample import Sample
from prudence_nb.engine.judging._required_mean import required_move
from prudence_nb.engine.judging._rules import Rules
from prudence_nb.engine.judging._segment import add_long_run, judge
from prudence_nb.extensions._economy import Economy
from prudence_nb.extensions._long_run import History, long_run_test

SAVED = Path(__file__).with_name("with_indicator.csv")
ALPHA, YEARS, LEARNT = 0.05, 35, -1.0
NODES, CHANCES = np.polynomial.hermite_e.hermegauss(24)


@dataclass(frozen=True)
class World:
    """A kind of simulated book, with an indicator whose last years are the tested ones."""

    periods: int = 7
    link: float = 0.9  # the correlation of the indicator with the book's economy
    persistence: float = 0.6  # of the indicator
    errors: float = 0.6  # the persistence of the rest of the book's economy
    pd: float = 0.02
    correlation: float = 0.04  # of the defaults
    n: int = 10_000
    log_sd: float = 0.0  # of the exposures; 0 for a test by count
    crises: float = 0.0  # beyond one standard deviation, the economy hits so much harder again
    growth: float = 1.0  # the book grows by this factor, and its PD falls by the root of it
    follows: float = 0.0  # the share of the indicator's effect that the predictions know
    trend: bool = False  # the indicator given is one that only ever rises
    tried: int = 1  # the best of so many indicators counts
    beyond: bool = False  # the truth is the average of all time, and not of the indicator's years
    given: float = LEARNT  # the persistence that the test is given


def runs(rng: Generator, years: int, persistence: float) -> Floats:
    """Standard normal values, each of which has this correlation with the next."""
    shocks = rng.standard_normal(years)
    shocks[1:] *= np.sqrt(1 - persistence**2)
    return np.asarray(lfilter([1], [1, -persistence], shocks))


def default_rate(world: World, pds: Any, indicator: Floats, rest: Floats) -> Floats:
    """The true default rate of a year, by the one-factor model."""
    factor = world.link * indicator + np.sqrt(1 - world.link**2) * rest
    factor = factor + world.crises * np.maximum(factor - 1, 0)
    return ndtr((ndtri(pds) + world.correlation**0.5 * factor) / np.sqrt(1 - world.correlation))


class Drawn(NamedTuple):
    periods: dict[int, Sample]
    economies: list[Economy]


def draw(rng: Generator, world: World) -> Drawn:
    """One history, whose predictions are exactly right on average over the indicator's years."""
    years, tested = max(YEARS, world.periods + 10), slice(-world.periods, None)
    indicator, growth = (
        runs(rng, years, world.persistence),
        np.geomspace(1, world.growth, world.periods),
    )
    pds, ever = world.pd / np.sqrt(growth), ndtri((np.arange(1000) + 0.5) / 1000)
    over = (ever if world.beyond else indicator)[:, None]
    truth = (
        default_rate(world, pds[:, None, None], over, NODES).mean(axis=1) @ CHANCES / CHANCES.sum()
    )
    known = default_rate(world, world.pd, world.follows * indicator, np.zeros(1))
    predicted = truth * known[tested] / known.mean()
    rates = default_rate(world, pds, indicator[tested], runs(rng, world.periods, world.errors))
    logs = (
        world.log_sd * ndtri((np.arange(world.n) + 0.5) / world.n)
        if world.log_sd
        else np.zeros(world.n)
    )
    logs, counts = np.unique(np.rint(2 * logs) / 2, return_counts=True)  # like sizes share a row
    outcomes, sizes, periods = np.repeat([0.0, 1.0], len(logs)), np.tile(np.exp(logs), 2), {}
    for time, rate, p, factor in zip(range(years)[tested], rates, predicted, growth, strict=True):
        defaults = rng.binomial(loans := np.rint(counts * factor).astype(np.int64), rate)
        kept = (rows := np.append(loans - defaults, defaults)) > 0
        weights = sizes[kept] if world.log_sd else None
        periods[time] = Sample("pd", outcomes[kept], np.full(kept.sum(), p), weights, rows[kept])
    series = [indicator, *(runs(rng, years, world.persistence) for _ in range(world.tried - 1))]
    series = [np.arange(years)] if world.trend else series
    return Drawn(periods, [Economy("indicator", range(years), tuple(x)) for x in series])


def _rules(world: World, economy: Economy | None) -> Rules:
    return Rules(
        "pd", ALPHA, persistence=None if world.given == LEARNT else world.given, economy=economy
    )


def _pooled(periods: dict[int, Sample]) -> Sample:
    def joined(name: str) -> Any:
        columns = [getattr(sample, name) for sample in periods.values()]
        return None if columns[0] is None else np.concatenate(columns)

    return Sample("pd", *map(joined, ["observed", "predicted", "exposures", "counts"]))


def _generator(world: World) -> Generator:
    """The same histories, whatever persistence the test is given."""
    return np.random.default_rng(zlib.crc32(repr(replace(world, given=LEARNT)).encode()))


def level(world: World, histories: int) -> dict[str, int]:
    """Count what the long-run test alone finds, and the same if the pooled tests must agree."""
    rng, found = _generator(world), Counter[str]()
    for _ in range(histories):
        periods, economies = draw(rng, world)
        history = History.of(periods, "weighted" if world.log_sd else "equal")
        tests = [long_run_test(history, **_rules(world, e).for_long_run) for e in economies]
        proof, alert = any(t.p_prudent <= ALPHA for t in tests), tests[0].p_aggressive <= ALPHA
        if proof or alert:
            verdicts = set(judge(_pooled(periods), Rules("pd"), details=False).verdicts.values())
            found.update(proofs=proof, prudent=proof and verdicts == {"prudent"})
            found.update(aggressive=alert and verdicts == {"aggressive"})
    return {name: int(found[name]) for name in ("proofs", "prudent", "aggressive")}


def margins(world: World, histories: int) -> dict[str, float]:
    """The median of the required mean over the truth, less 1; with and without the indicator."""
    rng, found = _generator(world), []
    for _ in range(histories):
        periods, economies = draw(rng, world)
        for economy in (None, economies[0]):
            segment = judge(_pooled(periods), _rules(world, economy))
            add_long_run(segment, periods)
            try:
                found.append(
                    required_move(segment)["equal"] / segment.long_run["equal"].predicted_mean
                )
            except Undefined:
                found.append(np.inf)
    alone, helped = np.median(np.reshape(found, (-1, 2)), axis=0) - 1
    return {"margin_alone": round(alone, 4), "margin": round(helped, 4)}


USUAL = World()
MIDDLING = World(persistence=0.5, errors=0.5)


def plan() -> dict[str, list[World]]:
    """The scenarios of the study, by part."""
    kinds = [World(link=0.9), World(link=0.0), World(crises=1.0), World(log_sd=1.3)]
    others = [
        World(link=0.7),
        World(link=0.0, log_sd=1.3),
        World(link=0.0, trend=True),
        World(correlation=0.2),
        World(n=1000, pd=0.005),
        World(growth=4.0),
        World(follows=0.5),
    ]
    return {
        "right": [
            *(replace(w, periods=t) for w, t in product(kinds, (5, 7, 10, 20, 40))),
            *(replace(w, periods=t) for w, t in product(others, (7, 20))),
            *(replace(w, persistence=r, errors=r) for w, r in product(kinds, (0.0, 0.3))),
        ],
        "errors": [
            World(periods=t, link=link, errors=errors, given=given)
            for t, link, errors in [(20, 0.0, 0.6), (7, 0.7, 0.8), (20, 0.7, 0.8)]
            for given in (0.5, LEARNT)
        ],
        "failing": [World(crises=4.0), World(link=0.0, tried=5), World(beyond=True)],
        "margin": [
            *(replace(MIDDLING, periods=t) for t in (5, 7, 10)),
            *(replace(MIDDLING, link=link) for link in (0.7, 0.0)),
            replace(MIDDLING, crises=1.0),
            replace(MIDDLING, given=0.5),
            USUAL,
            replace(USUAL, errors=0.3),
            World(persistence=0.3, errors=0.3),
        ],
    }


def measure(part: str, world: World) -> dict[str, Any]:
    count, histories = (margins, 400) if part == "margin" else (level, 2000)
    return {"part": part, **asdict(world), "histories": histories, **count(world, histories)}


if __name__ == "__main__":
    work = [(part, world) for part, worlds in plan().items() for world in worlds]
    rows = [measure(*each) for each in progress(work, len(work), "Scenarios")]
    pd.DataFrame(rows).to_csv(SAVED, index=False, lineterminator="\n")
