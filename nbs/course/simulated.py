"""The simulated portfolios of the course, with their truths. Reading on spoils the lessons.

No loan here is real. A portfolio's loans and predictions are fixed by its name. Their outcomes are
drawn anew for each `draw`, and the lessons use draw 0.
"""

from collections.abc import Callable
from functools import cache, partial
from zlib import crc32

import numpy as np
import pandas as pd
from numpy.random import Generator, default_rng
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

import prudence_nb as pn

Floats = NDArray[np.float64]
SCATTER = 0.4  # the variance of a loan's loss rate, as a share of the largest possible
PERSISTENCE = 0.5  # the correlation of one year's economy with the next
LINK = 0.9  # the correlation of a portfolio's economy with the country's
SERIES_YEARS = 35  # of the country's insolvency rate
LAST_YEAR = 2024
ALPHA = 0.05


def loss_rates(mean: ArrayLike, luck: Generator, v: float = SCATTER) -> Floats:
    """One beta-distributed rate for each true mean."""
    centre = np.asarray(mean, dtype=float)
    return luck.beta(centre * (1 / v - 1), (1 - centre) * (1 / v - 1)).round(4)


def lgd_book(
    fixed: Generator,
    luck: Generator,
    n: int,
    ratio: float = 1.0,
    ratio_large: float | None = None,
    spread: float = 0.5,
) -> pd.DataFrame:
    """Defaulted loans whose true LGD is `ratio` times the prediction.

    `ratio_large` replaces it for the largest tenth. `spread` is the log-sd of the exposures.
    """
    predicted = fixed.uniform(0.25, 0.45, n).round(2)
    exposure = np.ceil(200 * fixed.lognormal(0, spread, n)) * 100
    large = exposure > np.quantile(exposure, 0.9)
    truth = predicted * np.where(large, ratio if ratio_large is None else ratio_large, ratio)
    columns = {"exposure": exposure.astype(int), "predicted": predicted}
    return pd.DataFrame(columns | {"realised": loss_rates(truth, luck), "truth": truth})


def _two_sizes(fixed: Generator, luck: Generator, small: float, large: float) -> pd.DataFrame:
    """Nine small loans to each large one, which is some twenty times their size."""
    many, few = lgd_book(fixed, luck, 900, small), lgd_book(fixed, luck, 100, large)
    parts = [many.assign(band="small"), few.assign(band="large", exposure=20 * few["exposure"])]
    return pd.concat(parts).sample(frac=1, random_state=fixed).reset_index(drop=True)


def _credit_lines(fixed: Generator, luck: Generator, n: int, ratio: float) -> pd.DataFrame:
    """Defaulted lines, with a CCF and the EAD that follows from it."""
    lines = lgd_book(fixed, luck, n, ratio).rename(columns={"exposure": "limit"})
    lines.insert(1, "drawn", (lines["limit"] * fixed.uniform(0.1, 0.7, n)).round().astype(int))
    for name in ("predicted", "realised"):
        ead = lines["drawn"] + lines[name] * (lines["limit"] - lines["drawn"])
        lines[f"{name}_ead"] = ead.round().astype(int)
    lines["undrawn"] = lines["limit"] - lines["drawn"]
    return lines.rename(columns={"predicted": "predicted_ccf", "realised": "realised_ccf"})


def economies(luck: Generator, years: int) -> Floats:
    """The state of the economy in successive years: standard normal, and high is good."""
    states = luck.standard_normal(years)
    for t in range(1, years):
        states[t] = PERSISTENCE * states[t - 1] + (1 - PERSISTENCE**2) ** 0.5 * states[t]
    return states


def _country() -> Floats:
    """The country's economy, with its latest seven years made ordinary on average."""
    states = economies(default_rng(crc32(b"country")), SERIES_YEARS)
    states[-7:] -= states[-7:].mean()
    return (states - states.mean()) / states.std()


def insolvencies() -> pd.DataFrame:
    """The yearly insolvency rate, in per cent, of the made-up country."""
    years = LAST_YEAR - np.arange(SERIES_YEARS)[::-1]
    return pd.DataFrame({"year": years, "insolvency rate": np.exp(-_country() / 4).round(2)})


def linked_economies(luck: Generator, years: int) -> Floats:
    """The latest states of an economy that follows the country's."""
    return LINK * _country()[-years:] + (1 - LINK**2) ** 0.5 * economies(luck, years)


def rate_in_year(long_run: ArrayLike, correlation: float, economy: ArrayLike) -> Floats:
    """The true rate in a given state of the economy. Over all states it averages `long_run`."""
    threshold = ndtri(long_run) - correlation**0.5 * np.asarray(economy)
    return ndtr(threshold / (1 - correlation) ** 0.5)


def _history(
    fixed: Generator,
    luck: Generator,
    years: int,
    ratio: float,
    correlation: float,
    borrowers: int = 5000,
    stated: float = 0.02,
    economy: Callable[[Generator, int], Floats] = economies,
) -> pd.DataFrame:
    """One row a year, at a true long-run PD of `ratio` times the stated one."""
    states = economy(luck, years)
    defaults = luck.binomial(borrowers, rate_in_year(ratio * stated, correlation, states))
    columns = {"year": LAST_YEAR - np.arange(years)[::-1], "borrowers": borrowers, "pd": stated}
    return pd.DataFrame(columns | {"defaults": defaults, "truth": ratio * stated})


def _builders(fixed: Generator, luck: Generator) -> pd.DataFrame:
    """Ten borrowers hold a fifth of the money, with ten times their PD. This year all survive."""
    exposure = 100 * np.ceil(500 * fixed.lognormal(0, 0.5, 3000)).astype(int)
    exposure[:10] = round(exposure[10:].sum() / 40, -4)
    large = np.arange(3000) < 10
    truth = np.where(large, 0.1, 0.024)
    columns = {"exposure": exposure, "pd": np.where(large, 0.01, 0.04), "truth": truth}
    return pd.DataFrame(columns | {"default": ((luck.random(3000) < truth) & ~large).astype(int)})


def _shipping(fixed: Generator, luck: Generator) -> pd.DataFrame:
    """One loan holds 70% of the money, and is lost in full one time in five."""
    loans = lgd_book(fixed, luck, 600, ratio=0.8)
    giant = round(loans["exposure"][1:].sum() * 7 / 3, -5)
    loans.loc[0] = [int(giant), 0.12, 1.0 if luck.random() < 0.2 else 0.02, 0.2 + 0.8 * 0.02]
    return loans.astype({"exposure": int})


def _dentists(fixed: Generator, luck: Generator) -> pd.DataFrame:
    """Borrowers in three grades, whose true PDs are 60% of the stated."""
    stated = np.repeat([0.01, 0.03, 0.1], [450, 400, 200])
    defaulted = (luck.random(len(stated)) < 0.6 * stated).astype(int)
    return pd.DataFrame({"pd": stated, "default": defaulted, "truth": 0.6 * stated})


def _hotels(fixed: Generator, luck: Generator) -> pd.DataFrame:
    """Nine ordinary years, and a bad one with more defaults and higher losses."""
    year = np.repeat(np.arange(2010, 2020), [50] * 3 + [450] + [50] * 6)
    truth = np.where(year == 2013, 0.55, 0.3)
    columns = {"year": year, "predicted": 0.38, "realised": loss_rates(truth, luck)}
    return pd.DataFrame(columns | {"truth": truth})


_RECIPES: dict[str, Callable[[Generator, Generator], pd.DataFrame]] = {
    "car loans": partial(lgd_book, n=30, ratio=1.1),
    "mortgages": partial(lgd_book, n=400, ratio=0.75),
    "credit cards": partial(lgd_book, n=400, ratio=1.3),
    "boat loans": partial(lgd_book, n=60, ratio=0.75),
    "business loans": partial(_two_sizes, small=0.7, large=1.6),
    "farm loans": partial(_two_sizes, small=1.3, large=0.6),
    "equipment loans": partial(lgd_book, n=120, ratio=0.85),
    "motorcycle loans": partial(lgd_book, n=500, ratio=0.75),
    "overdrafts": partial(_credit_lines, n=200, ratio=0.75),
    "shipping loans": _shipping,
    "property developers": partial(  # in a year as good as about one in three
        _history, years=1, ratio=1, correlation=0.12, economy=lambda *_: np.array([0.4])
    ),
    "small firms": partial(
        _history, years=7, ratio=0.55, correlation=0.04, economy=linked_economies
    ),
    "hauliers": partial(_history, years=20, ratio=1, correlation=0.08),
    "insurers": partial(
        _history, years=30, borrowers=500, stated=0.01, ratio=0.1, correlation=0.12
    ),
    "builders": _builders,
    "dentists": _dentists,
    "hotel loans": _hotels,
}


@cache
def _with_truth(name: str, draw: int) -> pd.DataFrame:
    if name not in _RECIPES:
        raise ValueError(f"There is no portfolio {name!r}. Choose from: {', '.join(_RECIPES)}.")
    key = crc32(name.encode())
    return _RECIPES[name](default_rng([key, 0]), default_rng([key, 1, draw]))


def load(name: str, draw: int = 0) -> pd.DataFrame:
    """A portfolio as a validator would get it. Another `draw` has the same loans and new luck."""
    return _with_truth(name, draw).drop(columns="truth")


def reveal(name: str) -> pd.DataFrame:
    """What no validator ever sees: the true means, beside the predicted and the realised ones."""
    table = _with_truth(name, 0).rename(columns=lambda column: column.removesuffix("_ccf"))
    table = table.rename(columns={"pd": "predicted", "default": "realised", "truth": "true"})
    if "defaults" in table:
        table["realised"] = table["defaults"] / table["borrowers"]
    shown = ["predicted", "true", "realised"]
    means = {"by count": table[shown].mean()}
    for weight in table.columns.intersection(["exposure", "limit"]):
        means[f"by {weight}"] = table[weight] @ table[shown] / table[weight].sum()
    return pd.DataFrame(means).T.round(3)


def replay(loans: pd.DataFrame, years: int = 5000) -> "pd.Series[float]":
    """The mean of realised − predicted LGD in many years in which every prediction is right."""
    predicted = np.tile(loans["predicted"].to_numpy(), (years, 1))
    return pd.Series((loss_rates(predicted, default_rng(0)) - predicted).mean(axis=1))


def redraw(loans: pd.DataFrame, times: int = 5000) -> "pd.Series[float]":
    """The null distribution of the expanded LGD test by count, drawn step by step."""
    luck, realised = default_rng(0), loans["realised"].to_numpy()
    v = realised.var() / (realised.mean() * (1 - realised.mean()))
    moved = pn.recalibrate(loans["predicted"], realised.mean(), kind="lgd")
    picked = luck.integers(len(loans), size=(times, len(loans)))
    return pd.Series((realised[picked] - loss_rates(moved[picked], luck, v)).mean(axis=1))


def proofs(loans: pd.DataFrame, ratio: float, years: int = 1000) -> dict[str, int]:
    """In how many years each test finds prudence, if true LGDs are `ratio` times the predicted."""
    predicted, found = loans["predicted"].to_numpy(), {"basic": 0, "expanded": 0}
    for realised in loss_rates(np.tile(ratio * predicted, (years, 1)), default_rng(0)):
        for name, test in zip(found, (pn.basic_test, pn.lgd_test), strict=True):
            found[name] += bool(test(realised, predicted, method="normal").p_prudent <= ALPHA)
    return found


def redraw_defaults(borrowers: pd.DataFrame, times: int = 5000) -> "pd.Series[int]":
    """The null distribution of the paper's PD test by count, as a sum of steps."""
    luck, flags = default_rng(0), borrowers["default"].to_numpy()
    moved = pn.recalibrate(borrowers["pd"], flags.mean(), kind="pd")
    picked = luck.integers(len(flags), size=(times, len(flags)))
    return pd.Series((flags[picked] - (luck.random(picked.shape) < moved[picked])).sum(axis=1))


def default_counts(
    borrowers: int, long_run_pd: float, correlation: float, years: int = 5000
) -> "pd.Series[int]":
    """The number of defaults in each of many years in which the long-run PD is right."""
    luck = default_rng(0)
    pds = rate_in_year(long_run_pd, correlation, luck.standard_normal(years))
    return pd.Series(luck.binomial(borrowers, pds))
