"""A program written against a release keeps working, and gets the same figures.

Never edit the saved files to make these tests pass.
"""

import json
import math
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from offer import command, loans, offer
from pytest import approx

import prudence_nb as pn

HERE = Path(__file__).parent
RELEASES = ["5895acb", "6515759", "b9127ee"]


def saved(release):
    return json.loads((HERE / f"{release}.json").read_text(encoding="utf-8"))


# The one default that CHANGELOG.md changes.
STATED, LEARNT = (["persistence", "KEYWORD_ONLY", default] for default in ("0.3", "None"))


def check_arguments(name, then, now):
    """Every call that was valid still is, and means the same."""
    then = [LEARNT if a == STATED else a for a in then]
    positional = [a for a in then if a[1] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional, name
    assert not [a for a in then if a not in now], name
    assert not [a for a in now if a not in then and a[2] == "required"], name


def check_surface(released, now):
    assert set(released["names"]) <= set(now["names"])
    for name, then in released["arguments"].items():
        check_arguments(name, then, now["arguments"][name])
    for result, members in released["members"].items():
        for name, then in members.items():
            assert (now["members"][result][name] is None) == (then is None), name
            check_arguments(name, then or [], now["members"][result][name] or [])
    for part in ("flags", "keys"):
        for name, then in released[part].items():
            assert not set(then) - set(now[part][name]), name


def check_pvalues(released, now):
    for name, (*then, error, method, difference, n) in released["pvalues"].items():
        *p, _, new_method, new_difference, new_n = now["pvalues"][name]
        assert (new_method, new_n) == (method, n), name
        assert new_difference == approx(difference, rel=1e-9), name
        # Four standard errors of the gap between two bootstraps; else rounding. The integral over
        # the economy with unequal weights was itself computed to a relative 0.001.
        rounding = 2e-3 if name == "pd weighted fixed correlated" else 1e-6
        allowed = {"abs": 4 * math.sqrt(2) * error} if error else {"rel": rounding}
        assert p == approx(then, nan_ok=True, **allowed), name


def check_tables(released, now):
    for name, (columns, figures) in released["tables"].items():
        new_columns, new_figures = now["tables"][name]
        assert new_columns[: len(columns)] == columns, name  # new columns come last
        for column, then in figures.items():
            exact = isinstance(then[0], str | bool)
            same = then if exact else approx(then, rel=1e-6, abs=1e-12, nan_ok=True)
            assert new_figures[column] == same, (name, column)


# How close a figure must come, where the release itself computed it less well than to 1e-6.
SEARCHED = dict.fromkeys(["lowest_prudent_mean", "required_mean", "add_on", "headroom"], 1e-4)
SEARCHED |= dict.fromkeys(["break_even_correlation", "largest_factor"], 2e-3)
# Over several correlated periods it averaged 8,192 histories, to within 0.003 in a probability.
AVERAGED = {"expected_low": {"abs": 1}, "expected_high": {"abs": 1}}
AVERAGED |= {"most_prudent_pd": {"rel": 0.01}}


def without_its_proof(run):
    """A released run of four periods, which prove nothing. All its other figures stay."""
    tables = {name: table for name, table in run["tables"].items() if name != "robustness"}
    tables["verdicts"] |= {"conclusion": ["inconclusive"], "long_run_p_prudent": [None]}
    tables["margin"] |= {"required_mean": [None], "required_rise": [None]}
    tables["long_run"] |= {"p_prudent": [None], "lowest_prudent_mean": [None]}
    return run | {
        "answer": ["inconclusive", *run["answer"][1:]],
        "keys": [key for key in run["keys"] if not key.startswith("/robustness/")],
        "sheets": {title: sheet for title, sheet in run["sheets"].items() if title != "Robustness"},
        "tables": tables,
    }


def check_runs(released, now):
    for name, then in released["runs"].items():
        run, then = now["runs"][name], without_its_proof(then) if name == "snapshots" else then
        assert run["answer"] == then["answer"], name
        assert then["rows"].items() <= run["rows"].items(), name
        assert not set(then["keys"]) - set(run["keys"]), name
        for title, columns in then["sheets"].items():
            assert run["sheets"][title][: len(columns)] == columns, (name, title)
        for table, columns in then["tables"].items():
            for column, values in columns.items():
                allowed = {"rel": SEARCHED.get(column, 1e-6), "abs": 1e-12}
                if name == "correlated years":
                    allowed = AVERAGED.get(column, allowed)
                same = [approx(x, **allowed) if type(x) in (int, float) else x for x in values]
                assert run["tables"][table][column] == same, (name, table, column)
    assert released["doubts"].items() <= now["doubts"].items()


def test_names_arguments_tables_keys_and_figures_are_as_released():
    now = offer()
    for released in map(saved, RELEASES):
        check_surface(released, now)
        check_pvalues(released, now)
        check_tables(released, now)
    for release in RELEASES[1:]:
        check_runs(saved(release), now)


def test_a_released_plan_repeats_the_folder_that_it_filed(tmp_path):
    with zipfile.ZipFile(HERE / "b9127ee_cycle.zip") as archive:
        archive.extractall(tmp_path)
    as_stored = pn.cycle(tmp_path / "plan.xlsx", tmp_path / "filed", previous=tmp_path / "filed")
    assert len(as_stored) == 4 and not as_stored["cause"].any()
    assert (as_stored.set_index("name")["change"][["paper-pd", "paper-lgd"]] == "same").all()

    plan = pd.read_excel(tmp_path / "plan.xlsx", engine="openpyxl", dtype=str)
    plan["other_values"] = plan["name"].map({"corporate-pd": "Performing Repaid"})
    plan["persistence"] = "0.3"
    plan.to_csv(tmp_path / "plan.csv", index=False)
    found = pn.cycle(tmp_path / "plan.csv", tmp_path / "new", previous=tmp_path / "filed")
    assert found["conclusion"].tolist() == found["previous_conclusion"].tolist()
    for name in found["name"]:
        then, now = (
            json.loads((tmp_path / x / f"{name}.json").read_bytes()) for x in ("filed", "new")
        )
        for old, new in zip(then["verdicts"], now["verdicts"], strict=True):
            figures = {key: x for key, x in old.items() if isinstance(x, float)}
            assert {key: new[key] for key in figures} == approx(figures, rel=1e-6)


def test_the_options_for_reading_are_as_released(tmp_path):
    path = tmp_path / "loans.csv"
    path.write_text("title\nobs;pred\n0,1;0,4\n0,3;0,5\n?;0,2\n0,2;0,6\nend\n", encoding="cp1252")
    options = dict(sep=";", decimal=",", encoding="cp1252", header_row=2, skip_footer=1, sheet=None)
    options |= dict(na_values="?", totals="keep")
    assert len(pn.read_table(path, **options)) == 4
    for function in (pn.backtest, pn.ecb_tables):
        assert function(path, "lgd", missing="drop", **options).record["rows"]["used"] == 3
    assert issubclass(pn.InputError, ValueError)


@pytest.mark.parametrize(
    ("factor", "statuses"), [(0.6, [0, 0, 0, 0]), (1, [0, 0, 1, 1]), (1.5, [0, 1, 1, 1])]
)
def test_the_exit_statuses_are_as_released(tmp_path, factor, statuses):
    data, path = loans("lgd", 80), tmp_path / "loans.csv"
    data.assign(obs=(factor * data.obs + 0.05).clip(0, 1)).to_csv(path, index=False)
    gates = [[], *(["--fail-on", word] for word in ("aggressive", "inconclusive", "unconfirmed"))]
    assert [command("backtest", path, "--kind", "lgd", *gate)[0] for gate in gates] == statuses
    assert command("backtest", path, "--kind", "lgd", "--observed", "none")[0] == 2
    assert command("ecb", path, "--kind", "lgd")[0] == 0
    assert json.loads(command("backtest", path, "--kind", "lgd", "--json")[1])["format"] == 1


def test_the_examples_are_as_released():
    sums = [pn.load_example(kind).sum().to_dict() for kind in ("lgd", "pd")]
    assert pd.DataFrame(sums).to_numpy().ravel() == approx(
        [47.023513089, 44.913513087, 100000000.02, 10.0, 8.087000001, 100000000.02], rel=1e-9
    )
