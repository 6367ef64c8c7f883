"""Whole back-tests as plain data: conclusions, figures, JSON keys and sheets. See offer.py."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import prudence_nb as pn

TABLES = ("verdicts", "margin", "robustness", "long_run", "grades", "other_tests")
SENTENCES = ("caveats", "note")  # their wording is no promise


def keys(value, path=""):
    """The path of every key in a JSON value."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, path)}
    if not isinstance(value, dict):
        return set()
    return {
        k for key, item in value.items() for k in [f"{path}/{key}", *keys(item, f"{path}/{key}")]
    }


def history(kind, ratio):
    """Six years of two pools, made by formula. Outcomes are about `ratio` of the predictions."""
    i = np.arange(360)
    year, pool, luck = i % 6, i // 6 % 2, (np.cos(i * 2.3) + 1) / 2
    predicted = 0.25 + 0.1 * pool
    truth = ratio * predicted * (1 + 0.15 * np.sin(2.0 * year))
    observed = truth * (0.2 + 1.6 * luck) if kind != "ccf" else truth - 0.5 + luck
    unit = 1000 if kind == "ead" else 1
    columns = {"obs": unit * observed, "pred": unit * predicted, "w": np.exp(np.sin(i * 0.9))}
    return pd.DataFrame(columns | {"year": 2015 + year, "pool": pool})


def grades(factor=1):
    """Five years of three grades, with a gap after the third year."""
    years = {"year": np.repeat([2017, 2018, 2019, 2021, 2022], 3), "grade": list("ABC") * 5}
    defaults = np.array([0, 5, 21, 1, 9, 30, 0, 4, 17, 2, 14, 41, 0, 6, 22])
    counts = {"n": [900, 700, 400] * 5, "pred": [0.002, 0.02, 0.12] * 5}
    return pd.DataFrame(years | counts | {"obs": factor * defaults})


def ratings():
    """Two ratings a year of 200 customers, each with a default date or none, and a flag."""
    i = np.arange(1600)
    customer, half = 200 * (i // 400) + i % 200, i // 200
    rated = pd.Series(pd.date_range("2020-01-01", periods=8, freq="6MS")[half])
    default = pd.to_datetime([f"{2020 + k // 200}-{7 + k % 6}-15" for k in customer])
    default = pd.Series(default).where(customer % 11 == 0)
    columns = {"customer": customer, "rated": rated, "obs": default, "flag": default.notna()}
    return pd.DataFrame(columns | {"pred": 0.1 + i % 7 / 100, "w": np.exp(np.sin(customer))})


def calls():
    """The data, the kind and the options of each run."""
    cohorts = dict(observed="status", default_values=["Default", "Written off"], predicted="grade")
    cohorts |= dict(scale_sheet="scale", weights="exposure", id="borrower", period="date")
    yield "cohorts", pn.load_example("cohorts"), "pd", cohorts
    for kind in ("pd", "lgd"):
        yield f"{kind} example", pn.load_example(kind), kind, dict(weights="raw.w")
    table = dict(counts="n", by="grade")
    yield "pooled years", grades(), "pd", table
    yield "years", grades(), "pd", table | dict(period="year", holm=True)
    yield "bad years", grades(2), "pd", dict(counts="n", period="year", persistence=0.5)
    yield "correlated year", grades()[:3], "pd", table | dict(correlation=0.04)
    yield "correlated years", grades(), "pd", table | dict(period="year", correlation="qrre")
    for kind, ratio in [("lgd", 0.6), ("ccf", 1.1), ("ead", 1.6)]:
        yield f"{kind} years", history(kind, ratio), kind, dict(weights="w", period="year")
    yield "pools", history("lgd", 0.8), "lgd", dict(by="pool", where={"year": 2016}, bounds=(0, 2))
    workouts = dict(observed="loss_to_date", predicted="lgd", weights="ead", period="default_date")
    workouts |= dict(as_of="2024-12-31", horizon=60, open_workouts={"status": "open"})
    yield "workouts", pn.load_example("workouts"), "lgd", workouts
    yield "expected loss", history("ead", 0.7), "el", dict(period="year", as_of="2021-12-31")
    dated = dict(observed_as="date", start="rated", as_of="2023-12-31", weights="w", id="customer")
    yield "default dates", ratings(), "pd", dated | dict(repeats="merge")
    flags = dict(observed="flag", period="rated", id="customer", as_of="2023-12-31", horizon=12)
    yield "snapshots", ratings(), "pd", flags | dict(repeats="first", where={"w": "0.4.."})


def sheets(result):
    """The column names on each sheet of the workbook, less headings that are sentences."""
    with tempfile.TemporaryDirectory() as folder:
        result.to_excel(path := Path(folder, "tables.xlsx"))
        book = pd.read_excel(path, sheet_name=None, nrows=0, engine="openpyxl")
    return {title: [c for c in sheet if len(c) < 30] for title, sheet in book.items()}


# The steps of CHANGELOG.md that each released call needs.
FINAL = dict(accept="unfinished")
STEPS = {"cohorts": dict(other_values=["Performing", "Repaid"], as_of="2023-12-31")}
STEPS |= {"pooled years": dict(start="year", as_of="2022-12-31"), "correlated year": FINAL}
STEPS |= {name: dict(as_of="2022-12-31") for name in ("years", "correlated years")}
STEPS |= {"lgd years": dict(as_of="2025-12-31", horizon=60), "pools": FINAL}
LONG_RUNS = ["cohorts", "years", "correlated years", "workouts", "expected loss", "snapshots"]
LONG_RUNS += ["lgd years", "ccf years", "ead years"]
STEPS |= {name: STEPS.get(name, {}) | dict(persistence=0.3) for name in LONG_RUNS}


def run(data, kind, options):
    result = pn.backtest(data, kind, method="saddlepoint", **options)
    content = json.loads(result.to_json())
    return {
        "answer": [result.conclusion, result.scope, result.verdict, result.confirmed],
        "rows": result.record["rows"],
        "keys": sorted(keys(content)),
        "sheets": sheets(result),
        "tables": {
            name: {c: [row[c] for row in rows] for c in rows[0] if c not in SENTENCES}
            for name in TABLES
            if (rows := content[name])
        },
    }


def doubts():
    """For tables that deserve a doubt: its name, and the conclusions before and after `accept`."""
    year = grades()[:3].drop(columns="year")
    total = pd.DataFrame({"grade": ["X"], "n": 2000, "pred": 0.0319, "obs": 26})
    tables = {
        "a subtotal": (pd.concat([total, year]), "pd", dict(counts="n")),
        "PDs of 1": (year.assign(pred=[0.002, 0.02, 1]), "pd", dict(counts="n")),
        "small percentages": (year.assign(pred=[0.2, 0.5, 0.9]), "pd", dict(counts="n")),
        "a borrower again": (history("lgd", 0.6).assign(id=np.arange(360) // 2), "lgd", {}),
        "blocks": (
            grades().assign(year=lambda table: table.year.drop_duplicates()),
            "pd",
            dict(counts="n", by="year"),
        ),
    }
    for name, (data, kind, options) in tables.items():
        doubted = pn.backtest(data, kind, method="normal", **options)
        accepted = pn.backtest(data, kind, method="normal", accept=[*doubted.doubts], **options)
        yield name, [[*doubted.doubts], doubted.conclusion, accepted.conclusion]


def runs():
    found = {n: run(data, kind, given | STEPS.get(n, {})) for n, data, kind, given in calls()}
    return {"runs": found, "doubts": dict(doubts())}
