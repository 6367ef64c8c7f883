"""The study of 03_long_run_error_rates.ipynb. Run this file to repeat it and save its counts."""

import zlib
from dataclasses import asdict, astuple, dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from prudence_nb.engine.core._errors import Floats
from prudence_nb.engine.core._progress import progress
from prudence_nb.engine.core._sample import Sample
from prudence_nb.engine.judging._rules import Rules
from prudence_nb.engine.judging._segment import judge
from prudence_nb.engine.numerics._pvalues import Method
from prudence_nb.extensions._correlation import conditional_pds
from prudence_nb.extensions._long_run import (
    PERSISTENCES,
    History,
    learnt_persistence,
    long_run_test,
    news,
    obstacle,
)

SAVED = Path(__file__).with_name("long_run_error_rates.csv")
LEARNT = -1.0  # in place of a given persistence


@dataclass(frozen=True)
class LongRunScenario:
    """A kind of simulated history."""

    model: str
    periods: int
    n: int  # loans in a period
    prediction: float
    swing: float
    log_sd: float = 0.0
    uneven: bool = False
    stated: float = 0.0  # the correlation that the test is given
    persistence: float = 0.6  # the true one
    ratio: float = 1.0  # of the true long-run mean to the prediction
    given: float = LEARNT  # the persistence that the test is given

    @property
    def kind(self) -> str:
        return "pd" if self.model == "crises" else self.model.lower()


class Simulation:
    """Histories of one scenario. `outcomes` has the axes history, period and row of loans."""

    def __init__(self, scenario: LongRunScenario, histories: int) -> None:
        self.scenario = s = scenario
        rng = np.random.default_rng(zlib.crc32(np.array(astuple(s)[1:-1], "<f8").tobytes()))
        steps = np.arange(s.periods)
        self.times = (steps + s.uneven * (steps // 2)).tolist()
        logs, counts = s.log_sd * ndtri((np.arange(s.n) + 0.5) / s.n), np.ones(s.n, np.int64)
        growth = np.ones((s.periods, 1))
        if s.kind == "pd":  # loans of nearly the same size share a row
            logs, counts = np.unique(np.rint(4 * logs) / 4, return_counts=True)
            growth = np.geomspace(1, 1 + 3 * s.uneven, s.periods)[:, None]
        self.counts = np.rint(counts * growth).astype(np.int64)
        self.sizes, self.weighted = np.exp(logs), s.log_sd > 0 and s.kind != "ead"
        self.predicted = (
            s.prediction / np.sqrt(growth) * (self.sizes if s.kind == "ead" else np.ones(len(logs)))
        )
        links = s.persistence ** np.abs(np.subtract.outer(self.times, self.times))
        z = rng.standard_normal((histories, s.periods)) @ np.linalg.cholesky(links).T
        self.outcomes = self.draw(rng, s.ratio * self.predicted, z[:, :, None])

    def draw(self, rng: np.random.Generator, mean: Floats, z: Floats) -> Floats:
        """Each row's outcome, or its number of defaults."""
        model, swing = self.scenario.model, self.scenario.swing
        if model == "crises":
            pds = mean * np.where(z > ndtri(0.9), swing, 1) / (0.9 + 0.1 * swing)
            return rng.binomial(self.counts, pds).astype(np.float64)
        if model == "PD":
            return rng.binomial(self.counts, conditional_pds(mean, swing, z)).astype(np.float64)
        if model == "LGD":
            means = conditional_pds(mean, swing**2 / (1 + swing**2), z)
            return rng.beta(1.5 * means, 1.5 * (1 - means))
        cycle = np.exp(swing * z - swing**2 / 2)
        luck = rng.gamma(4, 0.25, (len(z), *mean.shape))
        return mean * cycle * luck if model == "EAD" else (mean + 0.3) * cycle - 0.3 + luck - 1

    def sample(self, history: int, periods: slice) -> Sample:
        """Some periods of one history, pooled."""
        outcomes, counts = self.outcomes[history, periods], self.counts[periods]
        if self.scenario.kind == "pd":  # a row of defaults, and one of survivors
            counts = np.array([outcomes, counts - outcomes], np.int64)
            outcomes = np.array([1.0, 0.0])[:, None, None]
        columns = outcomes, self.predicted[periods], self.sizes
        y, p, w = (np.broadcast_to(column, counts.shape)[counts > 0] for column in columns)
        return Sample(self.scenario.kind, y, p, w if self.weighted else None, counts[counts > 0])

    def history(self, history: int, weighting: str) -> History:
        samples = {t: self.sample(history, slice(i, i + 1)) for i, t in enumerate(self.times)}
        return History.of(samples, weighting)

    def differences(self, weighting: str) -> Floats:
        """Mean outcome less mean prediction, by history and period."""
        sizes = self.sizes if weighting == "weighted" else 1.0
        errors = (self.outcomes - self.counts * self.predicted) * sizes
        return np.asarray(errors.sum(axis=2) / (self.counts * sizes).sum(axis=1))


ALPHA = 0.05


def candidates(differences: Floats, times: list[int], trials: Floats) -> list[set[int]]:
    """The histories in which Student's t finds prudence at any of these trials; and alerts."""
    scores = []
    for r in trials:
        ones, new = news(np.ones(len(times)), times, r), news(differences, times, r)
        m = new @ ones / (k := ones @ ones)
        q = np.sum((new - m[:, None] * ones) ** 2, axis=1) + 1e-200
        scores.append(m * np.sqrt(k * (len(times) - 1) / q))
    critical = stdtrit(len(times) - 1, ALPHA)
    return [set(np.flatnonzero(np.min(s * np.array(scores), 0) <= critical)) for s in (1, -1)]


def long_run_verdicts(simulation: Simulation, weighting: str) -> list[set[int]]:
    """The histories in which the long-run test alone finds prudence, and those with an alert."""
    differences, s = simulation.differences(weighting), simulation.scenario
    given = None if s.given == LEARNT else s.given

    def finds(history: History, side: int) -> bool:
        found = long_run_test(history, correlation=s.stated, persistence=given)
        return (found.p_prudent, found.p_aggressive)[side] <= ALPHA

    def search(side: int) -> set[int]:
        """With a stated correlation, a higher loss or persistence makes a proof harder."""
        losses, found = (1 - 2 * side) * differences.sum(axis=1), set()
        order = np.argsort(losses)[: len(losses) if s.ratio < 1 else len(losses) // 5]
        known: dict[bool, list[tuple[float, float]]] = {True: [], False: []}
        for h in np.random.default_rng(0).permutation(order):
            history, loss = simulation.history(h, weighting), losses[h]
            r = learnt_persistence(history, s.stated) if given is None else given
            if any(loss >= x and r >= y for x, y in known[False]):
                continue
            if not (passed := any(loss <= x and r <= y for x, y in known[True])):
                known[passed := finds(history, side)].append((loss, r))
            found |= {int(h)} if passed else set()
        if s.ratio == 1 and order[-1] in found:
            raise RuntimeError(
                "More than a fifth of the histories pass, so the search stopped early."
            )
        return found

    if s.stated:
        return [search(0), search(1) if s.ratio == 1 else set()]
    sides = candidates(differences, simulation.times, np.append(PERSISTENCES, given or 0.5))
    return [
        {int(h) for h in each if finds(simulation.history(h, weighting), side)}
        for side, each in enumerate(sides)
    ]


JUDGED = 50  # histories in which the pooled tests run whatever the long-run test finds


def measure(scenario: LongRunScenario, histories: int, judged: int = JUDGED) -> dict[str, object]:
    """Count the findings of the long-run test, and the conclusions of all tests."""
    simulation = Simulation(scenario, histories)
    weightings = ["equal", "weighted"] if simulation.weighted else ["equal"]
    proofs, alerts = zip(*(long_run_verdicts(simulation, w) for w in weightings), strict=True)
    alerted = set.union(*alerts)
    proved = set.intersection(*proofs) - alerted
    rules = Rules(scenario.kind, ALPHA, method=Method("saddlepoint"))
    counts = dict.fromkeys(["prudent", "aggressive", "warning", "pooled", "undefined"], 0)
    for h in proved | alerted | set(range(judged)):
        pooled = judge(simulation.sample(h, slice(None)), rules, details=False)
        verdicts = set(pooled.verdicts.values())
        aggressive = h in alerted and verdicts == {"aggressive"}
        counts["prudent"] += h in proved and verdicts == {"prudent"}
        counts["aggressive"] += aggressive
        if h < judged:
            counts["warning"] += (h in alerted or "aggressive" in verdicts) and not aggressive
            counts["pooled"] += verdicts == {"prudent"}
            counts["undefined"] += bool(obstacle(simulation.history(h, "equal"), scenario.stated))
    alone = {"proofs": len(proofs[-1]), "alerts": len(alerts[-1])}
    return asdict(scenario) | {"histories": histories, "judged": judged} | alone | counts


POWER = LongRunScenario("PD", 10, 10_000, 0.04, 0.04, persistence=0.3, ratio=0.5)
PERIODS = (5, 10, 20, 40)
USUAL = [("PD", 10_000, 0.02, 0.04), ("LGD", 100, 0.3, 0.25)]
Row = tuple[Any, ...]  # fields of a scenario, without its number of periods


def plan() -> dict[str, list[LongRunScenario]]:
    """The scenarios of the study, by part."""
    pds: list[Row] = [
        ("PD", 10_000, *pair) for pair in product((0.002, 0.01, 0.05), (0, 0.04, 0.12, 0.24))
    ]
    pds += [
        ("PD", 1_000, 0.002, 0.04),
        ("PD", 1_000, 0.01, 0.24),
        ("PD", 10_000, 0.02, 0.12, 0, True),
    ]
    pds += [("PD", 10_000, p, rho, 1.3) for p, rho in [(0.002, 0.12), (0.01, 0), (0.05, 0.24)]]
    pds += [("PD", 5_000, 0.02, 0.12, 2, True)]
    others: list[Row] = [
        ("LGD", 100, 0.1, 0.5, 1.3, True),
        ("LGD", 30, 0.7, 0.25),
    ]
    others += [("CCF", 100, 0.1, 0.5), ("CCF", 100, 0.5, 0.25, 1.3, True), ("CCF", 100, 0.9, 0.25)]
    others += [("EAD", 100, 1, 0.1, 1.3), ("EAD", 100, 1, 0.5, 1.3, True)]
    stated: list[Row] = [(1_000, 0.002, 0.24), (10_000, 0.05, 0.04), (2_000, 0.01, 0.12, 1.3, True)]
    core = [(m, n, p, s, log_sd) for m, n, p, s in USUAL for log_sd in (0, 1.3)]
    right, told = replace(POWER, prediction=0.02, ratio=1.0), replace(POWER, stated=0.04)
    return {
        "scatter": [LongRunScenario(m, t, *rest) for m, *rest in pds + others for t in PERIODS],
        "cycles": [
            LongRunScenario(m, t, *rest, persistence=r)
            for (m, *rest), r, t in product(core, (0, 0.3, 0.6), PERIODS)
        ],
        "stated": [
            replace(LongRunScenario("PD", t, *rest), stated=rest[2])
            for rest in stated
            for t in (1, 3, *PERIODS)
        ],
        "given": [
            replace(s, given=given)
            for given in (0.3, 0.5, LEARNT)
            for s in (*(replace(right, persistence=r) for r in (0.3, 0.6, 0.8)), POWER)
        ],
        "failing": [
            *(replace(right, periods=t, persistence=0.8) for t in (5, 40)),
            replace(right, stated=0.04, persistence=0.8),
            replace(right, swing=0.12, stated=0.04),
            replace(right, periods=7, model="crises", swing=5),
            LongRunScenario("CCF", 10, 100, 0.5, 1),
        ],
        "power": [
            *(replace(POWER, periods=t) for t in (5, 7, 10, 20)),
            *(replace(told, periods=t) for t in (3, 5, 7, 10, 20)),
            replace(POWER, swing=0.12),
            replace(POWER, log_sd=1.3),
            replace(POWER, prediction=0.025, ratio=0.8),
            LongRunScenario("LGD", 10, 100, 0.3, 0.25, persistence=0.3, ratio=0.7),
            LongRunScenario("CCF", 10, 100, 0.5, 0.25, persistence=0.3, ratio=0.6),
            LongRunScenario("EAD", 10, 100, 1, 0.1, 1.3, persistence=0.3, ratio=0.85),
        ],
    }


def study(parts: dict[str, list[LongRunScenario]]) -> pd.DataFrame:
    """Measure each scenario on 2,000 histories."""
    work = [(part, scenario) for part, scenarios in parts.items() for scenario in scenarios]
    return pd.DataFrame(
        {"part": part} | measure(scenario, 2_000)
        for part, scenario in progress(work, len(work), "Scenarios")
    )


if __name__ == "__main__":
    study(plan()).to_csv(SAVED, index=False, lineterminator="\n")
