"""The simulated portfolios of the course, with their truths. Reading on spoils the lessons.

No loan here is real. A portfolio's loans and predictions are fixed by its name. Their outcomes are
drawn anew for each `year`, and the lessons use year 0 unless they say otherwise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from statistics import NormalDist
from zlib import crc32

import numpy as np
import pandas as pd
from numpy.random import Generator, default_rng
from numpy.typing import ArrayLike, NDArray
from openpyxl import Workbook

import prudence_nb as pn

Floats = NDArray[np.float64]
SCATTER = 0.4  # the variance of a loan's loss rate, as a share of the largest possible


def loss_rates(mean: ArrayLike, luck: Generator, v: float = SCATTER) -> Floats:
    """One beta-distributed rate for each true mean. With `v` = 0 it is the mean itself."""
    centre = np.asarray(mean, dtype=float)
    return luck.beta(centre * (1 / v - 1), (1 - centre) * (1 / v - 1)).round(4) if v else centre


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
    return lines.rename(columns={"predicted": "predicted_ccf", "realised": "realised_ccf"})


def _grades(
    fixed: Generator, luck: Generator, borrowers: ArrayLike, pds: ArrayLike, wrong: dict[int, float]
) -> pd.DataFrame:
    """A table of grades. `wrong` gives the true PD of some grades as a multiple of the stated."""
    table = pd.DataFrame({"borrowers": np.asarray(borrowers), "pd": np.asarray(pds)})
    table.insert(0, "grade", [f"G{i + 1}" for i in table.index])
    table["truth"] = table["pd"] * [wrong.get(i + 1, 1.0) for i in table.index]
    return table.assign(defaults=luck.binomial(table["borrowers"], table["truth"]))


def pd_in_year(long_run_pd: float, correlation: float, economy: float) -> float:
    """The PD in one state of the economy (a standard normal; high is good), by one factor."""
    normal = NormalDist()
    threshold = normal.inv_cdf(long_run_pd) - correlation**0.5 * economy
    return normal.cdf(threshold / (1 - correlation) ** 0.5)


def _good_year(fixed: Generator, luck: Generator) -> pd.DataFrame:
    """Right PDs and a correlation of 12%, in a year as good as about one in three."""
    flags = luck.random(5000) < pd_in_year(0.02, 0.12, economy=0.4)
    return pd.DataFrame({"pd": 0.02, "default": flags.astype(int), "truth": 0.02})


def _shipping(fixed: Generator, luck: Generator) -> pd.DataFrame:
    """One loan holds 70% of the money, and is lost in full one time in five."""
    loans = lgd_book(fixed, luck, 600, ratio=0.8)
    giant = round(loans["exposure"][1:].sum() * 7 / 3, -5)
    loans.loc[0] = [int(giant), 0.12, 1.0 if luck.random() < 0.2 else 0.02, 0.2 + 0.8 * 0.02]
    return loans.astype({"exposure": int})


def _small_debts(fixed: Generator, luck: Generator) -> pd.DataFrame:
    """Right predictions for debts whose collection can cost more than was owed."""
    predicted = fixed.uniform(0.55, 0.75, 1000).round(2)
    realised = luck.gamma(2.0, predicted / 2.0).round(4)
    return pd.DataFrame({"predicted": predicted, "realised": realised, "truth": predicted})


def _close_call(fixed: Generator, luck: Generator, p_prudent: float) -> pd.DataFrame:
    """Predictions moved on purpose to where the seed-free p-value is `p_prudent`."""
    loans = lgd_book(fixed, luck, 80).drop(columns="exposure")
    result = pn.backtest(
        loans, "lgd", "realised", "predicted", alpha=p_prudent, method="saddlepoint"
    )
    target = result.margin()["lowest_prudent_mean"].iloc[0]
    return loans.assign(predicted=pn.recalibrate(loans["predicted"], target, kind="lgd"))


_RECIPES: dict[str, Callable[[Generator, Generator], pd.DataFrame]] = {
    "car loans": partial(lgd_book, n=30, ratio=1.1),
    "mortgages": partial(lgd_book, n=400, ratio=0.75),
    "credit cards": partial(lgd_book, n=400, ratio=1.3),
    "boat loans": partial(lgd_book, n=60, ratio=0.75),
    "business loans": partial(_two_sizes, small=0.7, large=1.6),
    "farm loans": partial(_two_sizes, small=1.3, large=0.6),
    "equipment loans": partial(lgd_book, n=120, ratio=0.85),
    "credit lines": partial(_credit_lines, n=300, ratio=0.7),
    "overdrafts": partial(_credit_lines, n=120, ratio=0.85),
    "corporate grades": partial(
        _grades,
        borrowers=[60, 400, 900, 1500, 1200, 600, 200],
        pds=[0.0003, 0.002, 0.005, 0.012, 0.025, 0.06, 0.15],
        wrong={5: 2.0},
    ),
    "retail grades": partial(
        _grades, borrowers=[3000] * 20, pds=np.geomspace(0.005, 0.2, 20).round(4), wrong={14: 1.5}
    ),
    "property developers": _good_year,
    "shipping loans": _shipping,
    "small debts": _small_debts,
    "leases": partial(_close_call, p_prudent=0.055),
    "student loans": partial(_close_call, p_prudent=0.058),
    "hotel loans": partial(lgd_book, n=200, spread=2.0),
    "office loans": partial(lgd_book, n=60, ratio=0.9),
}


@cache
def _with_truth(name: str, year: int) -> pd.DataFrame:
    if name not in _RECIPES:
        raise ValueError(f"There is no portfolio {name!r}. Choose from: {', '.join(_RECIPES)}.")
    key = crc32(name.encode())
    return _RECIPES[name](default_rng([key, 0]), default_rng([key, 1, year]))


def load(name: str, year: int = 0) -> pd.DataFrame:
    """A portfolio as a validator would get it. Another `year` has the same loans and new luck."""
    return _with_truth(name, year).drop(columns="truth")


def reveal(name: str) -> pd.DataFrame:
    """What no validator ever sees: the true means, beside the predicted and the realised ones."""
    table = _with_truth(name, 0).rename(columns=lambda column: column.removesuffix("_ccf"))
    table = table.rename(columns={"pd": "predicted", "default": "realised", "truth": "true"})
    shown = ["predicted", "true", "realised"]
    if "grade" in table:
        table["realised"] = table["defaults"] / table["borrowers"]
        return table.set_index("grade")[shown].round(4)
    means = {"by count": table[shown].mean()}
    for weight in table.columns.intersection(["exposure", "limit"]):
        means[f"by {weight}"] = table[weight] @ table[shown] / table[weight].sum()
    return pd.DataFrame(means).T.round(3)


def replay(loans: pd.DataFrame, years: int = 5000) -> "pd.Series[float]":
    """The mean of realised − predicted LGD in many years in which every prediction is right."""
    predicted = np.tile(loans["predicted"].to_numpy(), (years, 1))
    return pd.Series((loss_rates(predicted, default_rng(0)) - predicted).mean(axis=1))


def redraw(loans: pd.DataFrame, v: float, times: int = 5000) -> "pd.Series[float]":
    """The null distribution of the expanded LGD test by count, drawn step by step."""
    luck, realised = default_rng(0), loans["realised"].to_numpy()
    moved = pn.recalibrate(loans["predicted"], realised.mean(), kind="lgd")
    picked = luck.integers(len(loans), size=(times, len(loans)))
    return pd.Series((realised[picked] - loss_rates(moved[picked], luck, v)).mean(axis=1))


def default_counts(
    borrowers: int, long_run_pd: float, correlation: float, years: int = 5000
) -> "pd.Series[int]":
    """The number of defaults in each of many years in which the long-run PD is right."""
    luck = default_rng(0)
    pds = [pd_in_year(long_run_pd, correlation, z) for z in luck.standard_normal(years)]
    return pd.Series(luck.binomial(borrowers, pds))


# The final case

SEGMENTS = ("Corporate", "Retail", "SME")
STORIES = ("a real margin", "no margin", "one weak segment", "large loans too low", "one giant")


@dataclass(frozen=True)
class Case:
    """A final case: the loans as they really are, and the faults planted in their extract."""

    seed: int
    story: str
    loans: pd.DataFrame  # one row a default; `realised` is empty while the workout is open
    repeated: list[int]  # the rows that the extract holds twice
    misspelt: list[int]  # the rows whose segment is in lower case
    in_thousands: str | None  # the segment whose exposures are in thousands

    @property
    def closed(self) -> pd.DataFrame:
        """The clean table that a back-test should be run on."""
        return self.loans.dropna().drop(columns="truth")


@cache
def final_case(seed: int) -> Case:
    """The case of this seed. Seed 0 is the worked example, which has one fault fewer."""
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(
            f"The seed must be a whole number from 0 up, without quotes, not {seed!r}."
        )
    luck = default_rng([6, seed])
    story = STORIES[(seed + 2) % len(STORIES)]
    weak, parts = luck.choice(SEGMENTS), []
    for segment, size in zip(SEGMENTS, (6, 1, 2), strict=True):
        ratio, large = {
            "a real margin": (0.7, 0.7),
            "no margin": (1.0, 1.0),
            "one weak segment": (1.35, 1.35) if segment == weak else (0.6, 0.6),
            "large loans too low": (0.8, 2.0),
            "one giant": (0.75, 0.75),
        }[story]
        spread = 1.2 if story == "large loans too low" else 0.6
        part = lgd_book(luck, luck, int(luck.integers(150, 200)), ratio, large, spread)
        parts.append(part.assign(segment=segment, exposure=part["exposure"] * size))
    loans = pd.concat(parts).sample(frac=1, random_state=luck).reset_index(drop=True)
    loans.insert(0, "facility", [f"F{10001 + i}" for i in loans.index])
    if story == "one giant":
        giant = {"exposure": 3 * loans["exposure"].sum(), "segment": "Corporate"}
        for column, value in (giant | {"predicted": 0.12, "realised": 0.02, "truth": 0.22}).items():
            loans.loc[0, column] = value
    picks = iter(np.split(luck.permutation(loans.index[1:]), luck.integers(5, 13, 3).cumsum()))
    loans.loc[next(picks), "realised"] = np.nan
    repeated, misspelt = next(picks).tolist(), next(picks).tolist()
    in_thousands = str(luck.choice(SEGMENTS)) if seed else None
    return Case(seed, story, loans, repeated, misspelt, in_thousands)


def extract(case: Case) -> pd.DataFrame:
    """The rows of the spreadsheet, faults and all."""
    rows = case.loans[["facility", "segment", "exposure", "predicted", "realised"]].copy()
    rows["exposure"] /= np.where(rows["segment"] == case.in_thousands, 1000, 1)
    rows["predicted"] = (100 * rows["predicted"]).round()
    rows.loc[case.misspelt, "segment"] = rows.loc[case.misspelt, "segment"].str.lower()
    return pd.concat([rows, rows.loc[case.repeated]]).sort_index()


def write_case(seed: int, folder: str | Path = "out") -> str:
    """Write the untidy spreadsheet of this seed, unless it is there already, and give its path."""
    case, path = final_case(seed), Path(folder) / f"case_{seed}.xlsx"
    if path.exists():
        return path.as_posix()
    rows, book = extract(case), Workbook()
    book.remove(book.worksheets[0])
    sheet = book.create_sheet("Defaults")
    sheet.append([f"LGD back-test extract, case {seed} (simulated data)"])
    sheet.append([])
    sheet.append(["Facility", "Segment", "EAD", "LGD model", "LGD realised"])
    for *cells, realised in rows.itertuples(index=False):
        sheet.append([*cells, "open" if np.isnan(realised) else realised])
    sheet.append(["Total", None, rows["exposure"].sum()])
    ledger = book.create_sheet("Ledger")
    ledger.append(["Segment", "Facilities", "EAD"])
    for segment, exposures in case.loans.groupby("segment")["exposure"]:
        ledger.append([segment, len(exposures), exposures.sum()])
    for column in "ABCDE":
        sheet.column_dimensions[column].width = ledger.column_dimensions[column].width = 14
    path.parent.mkdir(parents=True, exist_ok=True)
    book.save(path)
    return path.as_posix()
