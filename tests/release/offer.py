"""What the installed package offers to a program, as plain data.

`python tests/release/offer.py OUT.json` saves it. Run that once on each release, and never again:
`test_release.py` holds every later version to each saved file.
"""

import inspect
import io
import json
import re
import sys
from contextlib import redirect_stderr, redirect_stdout
from runpy import run_module

import numpy as np
import pandas as pd
from runs import keys, runs

import prudence_nb as pn

RESAMPLES = 20_000
MAIN = run_module("prudence_nb")["main"]


def loans(kind, n=40):
    """A small portfolio made by formula, so that no random generator can change it."""
    i = np.arange(n)
    wave, other = (np.sin(i * 1.7) + 1) / 2, (np.cos(i * 2.3) + 1) / 2
    predicted = 0.2 + 0.5 * wave
    observed = {
        "pd": (other < 0.6 * predicted).astype(float),
        "lgd": np.clip(predicted - 0.45 + 0.8 * other, 0, 1),
        "ccf": predicted - 0.9 + 1.7 * other,
        "ead": 100 * predicted * (0.3 + 1.3 * other),
    }[kind]
    scale, exposures = 100 if kind == "ead" else 1, np.exp(2 * np.sin(i * 0.9))
    return pd.DataFrame({"obs": observed, "pred": scale * predicted, "w": exposures, "g": i % 2})


def single_tests():
    """Every public test, under every weighting and method."""
    drawn = {"n_resamples": RESAMPLES, "rng": 1}
    for kind in ("pd", "lgd", "ccf", "ead"):
        data = loans(kind)
        for weighting in ("equal", "weighted", "adjusted"):
            columns = data.obs, data.pred, None if weighting == "equal" else data.w
            name, how = f"{kind} {weighting}", {"weight_adjusted": weighting == "adjusted"}
            yield f"{name} t", pn.t_test(*columns, **how)
            for method in ("bootstrap", "normal", "saddlepoint"):
                given = drawn | {"method": method}
                yield f"{name} basic {method}", pn.basic_test(*columns, **how, **given)
                if kind != "pd":
                    test = getattr(pn, f"{kind}_test")
                    yield f"{name} expanded {method}", test(*columns, **how, **given)
                if weighting != "adjusted":
                    fixed = pn.fixed_portfolio_test(*columns, kind=kind, **given)
                    yield f"{name} fixed {method}", fixed
            if kind == "pd" and weighting != "adjusted":
                for method in ("exact", "normal"):
                    yield f"{name} expanded {method}", pn.pd_test(*columns, method=method)
                fixed = pn.fixed_portfolio_test(*columns, kind=kind, correlation=0.12)
                yield f"{name} fixed correlated", fixed
    for grade in [(0, 200, 0.01), (3, 100, 0.02), (40, 1000, 0.03)]:
        yield f"{grade} jeffreys", pn.jeffreys_test(*grade)
        for method in ("exact", "wald", "score"):
            yield f"{grade} binomial {method}", pn.binomial_test(*grade, method=method)


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in parameters
        if p.kind is not p.VAR_KEYWORD
    ]


def members(result):
    """Each public attribute of a result, with its arguments if it is a method."""
    own = [name for name in dir(result) if name[0] != "_" and not hasattr(dict, name)]
    return {n: arguments(m) if callable(m := getattr(result, n)) else None for n in own}


def command(*words):
    """The exit status of the command, and what it printed."""
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()):
        try:
            status = MAIN(list(map(str, words)))
        except SystemExit as stop:
            status = stop.code
    return status, printed.getvalue()


def flags(name):
    return sorted(set(re.findall(r"(?:^  |, )(--[a-z-]+)", command(name, "--help")[1], re.M)))


def offer():
    results = dict(single_tests())
    found = {
        "arguments": {
            n: arguments(f) for n in pn.__all__ if inspect.isfunction(f := getattr(pn, n))
        },
        "names": list(pn.__all__),
        "members": {"test": members(results["lgd equal t"])},
        "flags": {name: flags(name) for name in ("backtest", "cycle", "ecb", "examples", "lab")},
        "pvalues": {
            name: [r.p_prudent, r.p_aggressive, r.mc_error, r.method, r.difference, r.n]
            for name, r in results.items()
        },
        "tables": {},
        "keys": {},
    }
    for kind in ("pd", "lgd", "ccf", "ead"):
        data = loans(kind)
        result = pn.backtest(data, kind, weights="w", by="g", method="saddlepoint")
        ecb = pn.ecb_tables(data, kind, by=None if kind == "ead" else "g")
        tables = {name: getattr(result, name) for name in ("pvalues", "verdicts", "summary")}
        tables["margin"] = result.margin()
        tables |= {f"ecb {name}": table.reset_index() for name, table in ecb.items()}
        tables["recalibrate"] = pd.DataFrame({"x": pn.recalibrate(data.pred[:5], 0.3, kind=kind)})
        for name, table in tables.items():
            figures = table.drop(columns=["caveats", "note"], errors="ignore")
            found["tables"][f"{kind} {name}"] = [list(table.columns), figures.to_dict("list")]
        found["keys"][kind] = sorted(keys(json.loads(result.to_json())))
        found["keys"][f"ecb {kind}"] = sorted(keys(ecb.record))
        found["members"] |= {"backtest": members(result), "ecb": members(ecb)}
    found["members"]["scale test"] = members(pn.spiegelhalter_test([1, 0], [0.2, 0.2]))
    power = pn.power(data.pred / 100, kind="lgd", n_simulations=2, method="normal")
    found["tables"]["power"] = [list(power.columns), {"test": list(power.test)}]
    return found | runs()


if __name__ == "__main__":
    with open(sys.argv[1], "w", encoding="utf-8", newline="\n") as file:
        parts = []
        for part, entries in offer().items():
            text = json.dumps(entries)
            if isinstance(entries, dict):  # one entry a line
                lines = (f"{json.dumps(key)}: {json.dumps(x)}" for key, x in entries.items())
                text = "{\n" + ",\n".join(lines) + "\n}"
            parts.append(f'"{part}": {text}')
        file.write("{\n" + ",\n".join(parts) + "\n}\n")
