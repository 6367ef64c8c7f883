"""A program written against a release keeps working, and so do the lessons that users copied.

Never edit the saved files to make these tests pass.
"""

import json
import math
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from offer import command, loans, offer
from pytest import approx

import prudence_nb as pn

HERE = Path(__file__).parent
THEN = json.loads((HERE / "5895acb.json").read_text(encoding="utf-8"))


def check_arguments(name, then, now):
    """Every call that was valid still is, and means the same."""
    positional = [a for a in then if a[1] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional, name
    assert not [a for a in then if a not in now], name
    assert not [a for a in now if a not in then and a[2] == "required"], name


def check_surface(now):
    assert set(THEN["names"]) <= set(now["names"])
    for name, then in THEN["arguments"].items():
        check_arguments(name, then, now["arguments"][name])
    for result, members in THEN["members"].items():
        for name, then in members.items():
            assert (now["members"][result][name] is None) == (then is None), name
            check_arguments(name, then or [], now["members"][result][name] or [])
    for part in ("flags", "keys"):
        for name, then in THEN[part].items():
            assert not set(then) - set(now[part][name]), name


def check_pvalues(now):
    for name, (*then, error, method, difference, n) in THEN["pvalues"].items():
        *p, _, new_method, new_difference, new_n = now["pvalues"][name]
        assert (new_method, new_n) == (method, n), name
        assert new_difference == approx(difference, rel=1e-9), name
        # Four standard errors of the gap between two bootstraps; else rounding. The integral over
        # the economy with unequal weights was itself computed to a relative 0.001.
        rounding = 2e-3 if name == "pd weighted fixed correlated" else 1e-6
        allowed = {"abs": 4 * math.sqrt(2) * error} if error else {"rel": rounding}
        assert p == approx(then, nan_ok=True, **allowed), name


def check_tables(now):
    for name, (columns, figures) in THEN["tables"].items():
        new_columns, new_figures = now["tables"][name]
        assert new_columns[: len(columns)] == columns, name  # new columns come last
        for column, then in figures.items():
            exact = isinstance(then[0], str | bool)
            same = then if exact else approx(then, rel=1e-6, abs=1e-12, nan_ok=True)
            assert new_figures[column] == same, (name, column)


def test_names_arguments_tables_keys_and_pvalues_are_as_released():
    now = offer()
    check_surface(now)
    check_pvalues(now)
    check_tables(now)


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


RUN_ALL = """
import json, pathlib, sys
import matplotlib
matplotlib.use("Agg")
for path in sorted(pathlib.Path().glob("0*.ipynb")):
    names = {}
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    matplotlib.pyplot.close("all")
    print("ran", path.name, file=sys.stderr)
"""


def test_the_lessons_that_users_copied_still_run(tmp_path):
    zipfile.ZipFile(HERE / "5895acb_lessons.zip").extractall(tmp_path)
    done = subprocess.run(
        [sys.executable, "-X", "utf8", "-c", RUN_ALL], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    assert done.stderr.count(b"ran 0") == 6
