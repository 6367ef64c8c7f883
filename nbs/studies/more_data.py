"""How often a proof comes after as many more loans or years as the action names."""

import math
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import prudence_nb as pn
from prudence_nb.engine.api._result import findings_in
from prudence_nb.engine.judging._advice import KEEP, WAIT, advice_for, more_needed
from prudence_nb.engine.judging._segment import Segment

SAVED = Path(__file__).with_suffix(".csv")
MOST_LOANS = 50_000  # more in one table would make the study slow
SWING, BORROWERS, WORKOUTS = 0.2, 10_000, 200  # the economy's effect on the probit; loans a year


class Loans(NamedTuple):
    """One period of loans, whose truth is `ratio` times the prediction."""

    kind: str
    n: int
    prediction: float
    ratio: float
    log_sd: float = 0.0  # of the exposures


class Years(NamedTuple):
    """A history, whose long-run truth is `ratio` times the prediction."""

    kind: str
    n: int
    prediction: float
    ratio: float
    persistence: float
    stated: bool = False  # whether the asset correlation is given
    indicator: float = 0.0  # the correlation of the economy with an indicator, if one is given


def judged(table: pd.DataFrame, kind: str, **options: Any) -> Segment:
    options |= {"weights": "w"} if "w" in table else {}
    return findings_in(pn.backtest(table, kind, method="saddlepoint", **options)).whole


def wait_of(segment: Segment) -> int:
    """The loans or years that the action names, or 0 if it names none."""
    more = more_needed(segment) if advice_for(segment) == WAIT else math.nan
    return int(more) if more <= MOST_LOANS else 0


def follow_loans(case: Loans, rng: np.random.Generator) -> tuple[int, bool]:
    """New loans are drawn from the old ones, so today's margin is true under both weightings."""
    truth = np.full(case.n, case.ratio * case.prediction)
    rates = rng.beta(1.5 * truth, 1.5 * (1 - truth))
    table = pd.DataFrame({"obs": rng.random(case.n) < truth if case.kind == "pd" else rates})
    table["pred"] = case.prediction
    if case.log_sd:
        table["w"] = rng.lognormal(0, case.log_sd, case.n)
    if not (more := wait_of(judged(table, case.kind))):
        return 0, False
    longer = pd.concat([table, table.sample(more, replace=True, random_state=rng)])
    return more, advice_for(judged(longer, case.kind)) == KEEP


def economy(start: float, years: int, persistence: float, rng: np.random.Generator) -> np.ndarray:
    """The states that follow `start`."""
    states = [start]
    for news in rng.normal(size=years):
        states.append(persistence * states[-1] + math.sqrt(1 - persistence**2) * news)
    return np.array(states[1:])


def outcomes(kind: str, mean: float, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each year's defaults, or its mean LGD, around this long-run mean."""
    rates = ndtr(ndtri(mean) * math.sqrt(1 + SWING**2) + SWING * states)
    if kind == "pd":
        return rng.binomial(BORROWERS, rates)
    return rng.beta(1.5 * rates, 1.5 * (1 - rates), (WORKOUTS, len(rates))).mean(axis=0)


def follow_years(case: Years, rng: np.random.Generator) -> tuple[int, bool]:
    """The cycle goes on from where it stands, around the average that was observed."""

    def test(obs: np.ndarray) -> Segment:
        table = pd.DataFrame({"year": 1970 + np.arange(len(obs)), "obs": obs})
        table = table.assign(pred=case.prediction, n=BORROWERS if case.kind == "pd" else WORKOUTS)
        stated = {"correlation": SWING**2 / (1 + SWING**2)} if case.stated else {}
        return judged(table, case.kind, counts="n", period="year", **stated)

    states = economy(rng.normal(), case.n, case.persistence, rng)
    today = test(past := outcomes(case.kind, case.ratio * case.prediction, states, rng))
    if not (more := wait_of(today)):
        return 0, False
    states = economy(states[-1] - states.mean(), more, case.persistence, rng)
    future = outcomes(case.kind, today.long_run["equal"].long_run_observed, states, rng)
    return more, advice_for(test(np.append(past, future))) == KEEP


def follow_indicator(case: Years, rng: np.random.Generator) -> tuple[int, bool]:
    """The series is known for 30 more years. The truth goes on at the level that it implies."""
    years, r = 1950 + np.arange(70), case.indicator
    series = economy(rng.normal(), len(years), case.persistence, rng)
    series = (series - series.mean()) / series.std()
    own = economy(rng.normal(), len(years), case.persistence, rng)
    start, end = 40 - case.n, 40

    def test(obs: np.ndarray) -> Segment:
        table = pd.DataFrame({"year": years[start : start + len(obs)], "obs": obs, "n": BORROWERS})
        options = {"counts": "n", "period": "year", "economy": pd.Series(series, years, name="z")}
        return judged(table.assign(pred=case.prediction), "pd", **options)

    states = r * series + math.sqrt(1 - r**2) * own
    today = test(past := outcomes("pd", case.ratio * case.prediction, states[start:end], rng))
    if not (more := wait_of(today)):
        return 0, False
    steps = today.long_run["equal"].steps
    level = ndtr((ndtri(case.prediction) + steps.estimate) / math.sqrt(1 + SWING**2))
    future = outcomes("pd", level, states[end : end + more], rng)
    return more, advice_for(test(np.append(past, future))) == KEEP


def follow(case: Loans | Years, rng: np.random.Generator) -> tuple[int, bool]:
    if isinstance(case, Loans):
        return follow_loans(case, rng)
    return (follow_indicator if case.indicator else follow_years)(case, rng)


CASES: list[Loans | Years] = [
    Loans("pd", 3000, 0.02, 0.8),
    Loans("pd", 500, 0.01, 0.6),
    Loans("pd", 1000, 0.05, 0.7, log_sd=1.0),
    Loans("lgd", 100, 0.4, 0.9),
    Loans("lgd", 150, 0.4, 0.85, log_sd=1.0),
    *(Years("pd", years, 0.02, 0.6, phi) for years in (5, 10) for phi in (0.3, 0.6)),
    Years("pd", 3, 0.02, 0.6, 0.6, stated=True),
    Years("pd", 7, 0.02, 0.8, 0.5, indicator=0.9),
    *(Years("lgd", 7, 0.4, 0.82, phi) for phi in (0.3, 0.6)),
]


def measure(case: Loans | Years, waits: int) -> dict[str, Any]:
    """Follow the advice in so many tables that were told a number, and count the proofs."""
    rng, found = np.random.default_rng(zlib.crc32(repr(case).encode())), []
    while len(found) < waits:
        more, proved = follow(case, rng)
        found += [(more, proved)] if more else []
    more, proved = np.transpose(found)
    figures = {"waits": waits, "median wait": round(np.median(more)), "proved": proved.sum()}
    return {"unit": type(case).__name__.lower()} | case._asdict() | figures


if __name__ == "__main__":
    pd.DataFrame([measure(case, 300) for case in CASES]).to_csv(
        SAVED, index=False, lineterminator="\n"
    )
