"""The guide is complete, and its plain recomputation agrees with the package on every kind."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import prudence_nb as pn
from prudence_nb.engine.portfolio._meaning import DOUBTS

NBS = Path(__file__).parent.parent / "nbs"
USERS_PAGES = [
    NBS / "index.ipynb",
    *(p for f in ("guide", "examples", "course") for p in NBS.glob(f"{f}/*.ipynb")),
]


def sources(path, kind):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == kind]


def test_every_doubt_is_explained():
    text = "".join(sources(NBS / "guide/01_your_extract.ipynb", "markdown"))
    assert set(re.findall(r"(?m)^\| `([\w-]+)` \|", text)) == set(DOUBTS)


def test_no_page_for_users_sends_them_into_the_engine():
    assert not [p.name for p in USERS_PAGES if "engine/" in "".join(sources(p, "markdown"))]


def simulated(kind, n=420):
    """Seven years of loans whose predictions are a little too high, so that no p-value is 0."""
    rng, mean = np.random.default_rng(1), np.linspace(0.1, 0.5, n)
    size = rng.lognormal(0, 0.8, n)
    observed = {
        "pd": 1.0 * (rng.random(n) < mean),
        "lgd": rng.beta(mean, 1 - mean),
        "ccf": mean + rng.gumbel(-0.577, 1, n) / 3,
        "ead": size * mean * rng.gamma(2, 0.5, n),
        "el": size * (rng.random(n) < mean),
    }[kind]
    predicted = mean * (size if kind in ("ead", "el") else 1)
    predicted *= observed.mean() / predicted.mean() * 1.17
    return pd.DataFrame(
        {"obs": observed, "pred": predicted, "w": size, "year": 2010 + np.arange(n) % 7}
    )


YEARS = dict(period="year", as_of="2024-12-31")
GRADES = dict(observed="defaults", predicted="pd", counts="borrowers", **YEARS)
MEANS = pd.DataFrame(
    {"year": range(2010, 2016), "obs": [0.41, 0.38, 0.52, 0.44, 0.36, 0.47], "pred": 0.5}
)
RUNS = {
    "pd": (simulated("pd"), "pd", dict(weights="w", **YEARS)),
    "pd, one economy": (simulated("pd"), "pd", dict(correlation="other_retail")),
    "pd, correlated years": (simulated("pd"), "pd", dict(weights="w", correlation=0.02, **YEARS)),
    "pd, no default": (pd.DataFrame({"obs": [0], "pred": 0.01, "n": 200}), "pd", dict(counts="n")),
    "lgd": (simulated("lgd"), "lgd", dict(weights="w", horizon=60, **YEARS)),
    "lgd, yearly means": (
        MEANS.assign(n=[60, 55, 140, 80, 45, 90]),
        "lgd",
        dict(counts="n", horizon=60, **YEARS),
    ),
    "pd, yearly rates": (MEANS, "pd", dict(observed_as="rate", **YEARS)),
    "ccf": (simulated("ccf"), "ccf", dict(weights="w", **YEARS)),
    "ead": (simulated("ead"), "ead", YEARS),
    "el": (simulated("el"), "el", {}),
    "pd, indicator": (
        pn.load_example("seven_years"),
        "pd",
        dict(economy=pn.load_example("insolvencies"), where={"grade": "C"}, **GRADES),
    ),
}


@pytest.mark.parametrize("run", RUNS)
def test_plain_numpy_finds_the_deciding_pvalues(run):
    data, kind, options = RUNS[run]
    exec("\n".join(sources(NBS / "guide/06_recompute.ipynb", "code")[:-1]), names := {})
    result = pn.backtest(data, kind, **options, n_resamples=4000)
    table = names["side_by_side"](result, options.get("economy"))
    assert table["package"].between(0.005, 0.5).any() and table["agree"].all(), table
