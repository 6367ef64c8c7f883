"""The pictures and sliders of the course, kept here so that the lessons need no drawing code."""

import builtins
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from io import BytesIO
from typing import NamedTuple

import ipywidgets as widgets  # type: ignore[import-untyped]
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import simulated
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from numpy.random import default_rng
from numpy.typing import ArrayLike
from scipy.stats import binom

import prudence_nb as pn

BLUE, GREY, RED = "#0b5394", "#b0b0b0", "#c0392b"
MARKS = {"prudent": ("v", BLUE), "inconclusive": (".", GREY), "aggressive": ("x", RED)}
DIFFERENCE = "mean of realised − predicted"
YEARS = 200
ALPHA = simulated.ALPHA


def _axes(xlabel: str, ylabel: str) -> Axes:
    _, ax = plt.subplots(figsize=(7, 3), layout="constrained")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _legend(ax: Axes) -> None:
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)


def each_loan(loans: pd.DataFrame) -> None:
    """Each loan's predicted and realised LGD."""
    ax, place = _axes("loan", "LGD"), np.arange(len(loans))
    ax.vlines(place, loans["predicted"], loans["realised"], color=GREY)
    ax.plot(place, loans["predicted"], "_", color="black", markersize=9, label="predicted")
    ax.plot(place, loans["realised"], "o", color=BLUE, markersize=4, label="realised")
    _legend(ax)


def both_tails(years: "pd.Series[float]", observed: float) -> None:
    """A simulated null distribution, cut at the observed value into the two p-values."""
    ax, low = _axes(DIFFERENCE, "simulated years"), years <= observed
    edges = (observed + years.std() / 5 * np.arange(-60, 61)).tolist()
    ax.hist(years[low], edges, color=GREY, label=f"as low or lower: {low.mean():.0%}")
    ax.hist(years[~low], edges, color=BLUE, label=f"higher: {1 - low.mean():.0%}")
    ax.axvline(observed, color="black", label="our sample")
    ax.set_xlim(min(years.min(), 1.1 * observed), max(years.max(), 1.1 * observed))
    _legend(ax)


def compare(samples: Mapping[str, ArrayLike], observed: float, xlabel: str = DIFFERENCE) -> None:
    """Two simulated null distributions, and the observed value."""
    ax, values = _axes(xlabel, "simulations"), [np.asarray(x) for x in samples.values()]
    low, high = np.quantile(np.concatenate(values), [0.0005, 0.999])
    edges = np.linspace(low, high, 60)
    if values[0].dtype.kind == "i":  # counts need bins of a whole width
        edges = np.arange(0, edges[-1], np.ceil(edges[-1] / 60)) - 0.5
    (first, second), bins = samples, edges.tolist()
    ax.hist(values[0], bins, color=GREY, label=first)
    ax.hist(values[1], bins, histtype="step", color=BLUE, linewidth=2, label=second)
    ax.axvline(observed, color="black", linestyle="--", label="our sample")
    _legend(ax)


def by_size(loans: pd.DataFrame) -> None:
    """The mean difference in each tenth of the loans, as wide as its share of loans or money."""
    tenths = loans.groupby(pd.qcut(loans["exposure"].rank(method="first"), 10, labels=False))
    difference = tenths["realised"].mean() - tenths["predicted"].mean()
    shares = {"loans": tenths.size(), "exposure": tenths["exposure"].sum()}
    _, axes = plt.subplots(1, 2, figsize=(7, 3), sharey=True, layout="constrained")
    for ax, (name, size) in zip(axes, shares.items(), strict=True):
        width, colours = size / size.sum(), np.where(difference > 0, RED, GREY)
        ax.bar(width.cumsum() - width, difference, width, align="edge", color=colours, ec="white")
        ax.axhline(0, color="black", linewidth=0.8)
        ax.set_xlabel(f"share of {name}, smallest loans first")
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    axes[0].set_ylabel(DIFFERENCE)


def scatter_at(mean: float, dispersions: Sequence[float]) -> None:
    """The outcomes that one loan might have, at each value of v."""
    _, axes = plt.subplots(1, len(dispersions), figsize=(7, 2.4), sharey=True, layout="constrained")
    for ax, v in zip(axes, dispersions, strict=True):
        rates = simulated.loss_rates(np.full(5000, mean), default_rng(0), v)
        ax.hist(rates, 20, range=(0, 1), color=BLUE)
        ax.set(title=f"v = {v:g}", xlabel="realised LGD")
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    axes[0].set_ylabel("of 5,000 outcomes")


def steps(sums: "pd.Series[int]", observed: float) -> None:
    """The simulated sums of the PD test's steps, cut at the observed shortfall of defaults."""
    ax, counts = _axes("defaults: real − simulated", "simulations"), sums.value_counts()
    low = counts.index <= observed
    label = f"as low as our sample: {(sums <= observed).mean():.1%}"
    ax.bar(counts.index[low], counts[low], color=BLUE, label=label)
    ax.bar(counts.index[~low], counts[~low], color=GREY)
    ax.axvline(observed, color="black", linestyle="--", label="our sample: real − predicted")
    _legend(ax)


def false_alerts(right_pd: float) -> pd.DataFrame:
    """For each size of a grade, the exact chance that a test finds a right PD too low."""
    tests, rates = {"binomial": pn.binomial_test, "Jeffreys": pn.jeffreys_test}, {}
    for name, test in tests.items():
        fewest, chances = 0, {}
        for n in range(100, 1001, 10):
            while test(fewest, n, right_pd).p_aggressive > ALPHA:
                fewest += 1
            chances[n] = binom.sf(fewest - 1, n, right_pd)
        rates[name] = chances
    return pd.DataFrame(rates)


def alerts_by_size(right_pd: float) -> None:
    """How often the binomial and the Jeffreys test convict a right PD."""
    ax, rates = _axes("borrowers in the grade", "false alerts"), false_alerts(right_pd)
    for name, colour, width in [("binomial", GREY, 3), ("Jeffreys", BLUE, 1.5)]:
        label = f"{name}: {rates[name].mean():.1%} on average"
        ax.plot(rates[name], color=colour, linewidth=width, label=label)
    ax.axhline(ALPHA, color="black", linestyle="--", label="alpha")
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    _legend(ax)


def by_year_of_default(defaults: pd.DataFrame) -> None:
    """Each year's mean loss to date in an LGD extract, with and without its open workouts."""
    loans = defaults.drop_duplicates("Facility ID")
    rates, years = (
        loans["Loss to date"] / loans["EAD"],
        pd.to_datetime(loans["Default date"]).dt.year,
    )
    ax, closed = _axes("year of default", "mean LGD"), loans["Workout"] == "closed"
    ax.plot(rates.groupby(years).mean(), "^--", color=RED, label="all, at their loss to date")
    ax.plot(rates[closed].groupby(years).mean(), "o-", color=BLUE, label="closed workouts only")
    ax.axhline(loans["LGD model (%)"].mean() / 100, color="black", label="predicted")
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    _legend(ax)


# The sliders. Each shows the same loans in 200 simulated years, one mark for each year.


def _years(
    n: int, ratio: float = 1.0, ratio_large: float | None = None, spread: float = 0.5
) -> tuple[simulated.Floats, simulated.Floats, simulated.Floats]:
    """The outcomes with one row for each year, the predictions, and weights that add up to 1."""
    luck = default_rng(0)
    loans = simulated.lgd_book(luck, luck, n, ratio, ratio_large, spread)
    realised = simulated.loss_rates(np.tile(loans["truth"], (YEARS, 1)), luck)
    weights = loans["exposure"] / loans["exposure"].sum()
    return realised, loans["predicted"].to_numpy(), weights.to_numpy()


def verdict(p_prudent: ArrayLike, p_aggressive: ArrayLike) -> str:
    """The verdict of the paper's test, given the p-values under one weighting or both."""
    if np.min(p_aggressive) <= ALPHA:
        return "aggressive"
    return "prudent" if np.max(p_prudent) <= ALPHA else "inconclusive"


def _draw_years(ax: Axes, x: ArrayLike, y: ArrayLike, verdicts: Sequence[str]) -> None:
    for name, (marker, colour) in MARKS.items():
        chosen = np.asarray(verdicts) == name
        points = np.asarray(x)[chosen], np.asarray(y)[chosen]
        ax.plot(*points, marker, color=colour, markersize=4, label=f"{name}: {chosen.sum()}")
    ax.axhline(0, color="black", linewidth=0.8)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.25), frameon=False)


def _sample_size(ax: Axes, n: float) -> None:
    realised, predicted, _ = _years(int(n), ratio=1.1)
    tests = [pn.t_test(year, predicted) for year in realised]
    verdicts = [verdict(test.p_prudent, test.p_aggressive) for test in tests]
    _draw_years(ax, range(YEARS), [test.difference for test in tests], verdicts)
    ax.set(title=f"{n:,} loans", xlabel="simulated year", ylabel=DIFFERENCE, ylim=(-0.3, 0.35))


def _true_bias(ax: Axes, ratio: float) -> None:
    realised, predicted, weights = _years(400, ratio=0.8, ratio_large=ratio, spread=1.0)
    pairs = [
        [pn.lgd_test(y, predicted, w, method="normal") for w in (None, weights)] for y in realised
    ]
    verdicts = [verdict([t.p_prudent for t in ts], [t.p_aggressive for t in ts]) for ts in pairs]
    _draw_years(ax, (realised - predicted).mean(axis=1), (realised - predicted) @ weights, verdicts)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set(title=f"large loans: truth × {ratio:.1f}", xlim=(-0.2, 0.2), ylim=(-0.2, 0.2))
    ax.set_aspect("equal")  # so that the cloud is seen to move the way it does
    ax.set(xlabel="difference by count", ylabel="difference by exposure")


def _concentration(ax: Axes, spread: float) -> None:
    realised, predicted, weights = _years(200, spread=spread)
    tests = [pn.lgd_test(year, predicted, weights, method="normal") for year in realised]
    verdicts = [verdict(test.p_prudent, test.p_aggressive) for test in tests]
    _draw_years(ax, range(YEARS), [test.difference for test in tests], verdicts)
    ax.set(title=f"largest loan: {weights.max():.1%}", xlabel="simulated year", ylim=(-0.4, 0.5))
    ax.set_ylabel("difference by exposure")


class Experiment(NamedTuple):
    """What a slider draws, its settings, and the three that the still picture shows."""

    draw: Callable[[Axes, float], None]
    settings: Sequence[float]
    stills: Sequence[float]


EXPERIMENTS = {
    "sample size": Experiment(
        _sample_size, (10, 30, 100, 200, 300, 500, 1000, 2000), (30, 300, 2000)
    ),
    "true bias": Experiment(_true_bias, (0.6, 0.8, 1.0, 1.2, 1.4, 1.6, 1.8), (0.8, 1.2, 1.8)),
    "concentration": Experiment(_concentration, (0.0, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0), (0, 1.5, 3)),
}


def still(name: str) -> None:
    """Three settings of a slider side by side, for readers who cannot move it."""
    _, axes = plt.subplots(1, 3, figsize=(8, 3.8), sharey=True, layout="constrained")
    for ax, setting in zip(axes, EXPERIMENTS[name].stills, strict=True):
        EXPERIMENTS[name].draw(ax, setting)
        ax.label_outer()


@cache
def _frame(name: str, setting: float) -> bytes:
    figure, png = Figure(figsize=(7, 4.5), layout="constrained"), BytesIO()
    EXPERIMENTS[name].draw(figure.subplots(), setting)
    figure.savefig(png, format="png", bbox_inches="tight")
    return png.getvalue()


def build_slider(name: str) -> widgets.VBox:
    """A slider above a picture that follows it."""
    options, style = EXPERIMENTS[name].settings, {"description_width": "initial"}
    handle = widgets.SelectionSlider(
        options=options, description=name, style=style, continuous_update=False
    )
    handle.layout.width = "500px"
    image = widgets.Image(value=_frame(name, handle.value))
    handle.observe(lambda change: setattr(image, "value", _frame(name, change.new)), "value")
    return widgets.VBox([handle, image], layout={"align_items": "flex-start"})


def _person_present() -> bool:
    """Whether a person runs this cell. Programs that run a whole notebook accept no input."""
    kernel = getattr(getattr(builtins, "get_ipython", lambda: None)(), "kernel", None)
    return kernel is not None and bool(kernel.get_parent()["content"].get("allow_stdin"))


def slider(name: str) -> widgets.VBox | None:
    """The slider. A saved one would be dead, so an unattended run leaves a sentence instead."""
    if _person_present():
        return build_slider(name)
    print("Run this cell in JupyterLab to get the slider.")
    return None
