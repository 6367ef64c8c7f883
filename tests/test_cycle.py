"""A year's back-tests from one plan."""

import errno
import json
import os
import shutil
import stat
from datetime import date
from hashlib import sha256
from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pytest

import prudence_nb as pn
from prudence_nb.engine.api import _cycle
from prudence_nb.engine.cli._command import main

LOSSES = {"obs": np.linspace(0, 0.6, 40), "pred": 0.5, "low": 0.1, "n": np.arange(40) + 1}
LOSSES["w"] = 100 + np.arange(40) * 37 % 11
LOSSES["Credit pool"] = ["big cars", "cards"] * 20
ROW = {"name": "cards", "file": "loans.csv", "kind": "lgd", "method": "normal"}


@pytest.fixture
def plan(save, monkeypatch, tmp_path):
    """Writes a plan beside its data, and works from another folder."""
    save(LOSSES)
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    return lambda *rows, name="plan.xlsx": save([ROW | row for row in rows], name)


@pytest.fixture
def quick(monkeypatch):
    """The reports are slow, and are tested elsewhere."""
    for name in ("to_html", "to_word", "to_excel"):
        monkeypatch.setattr(pn.BacktestResult, name, lambda self, path, *_: path.write_text("x"))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_plan_files_each_report_and_a_summary_with_the_worst_first(plan, tmp_path, capsys):
    rows = [{"title": "Cards <v3>", "finding": "We agree."}, {"name": "cars", "predicted": "low"}]
    path, out = plan(*rows, {"name": "late", "file": "none.csv"}), tmp_path / "a" / "2026"
    assert main(["cycle", str(path), "--out", str(out)]) == 1
    assert "late: " in capsys.readouterr().err
    files = {
        f"{name}.{end}"
        for name in ("cards", "cars", "summary")
        for end in ("html", "docx", "xlsx", "json")
    }
    assert set(contents(out)) == files - {"summary.json"}
    expected = [["late", "not run"], ["cars", "aggressive"], ["cards", "prudent"]]
    assert (
        pn.read_table(out / "summary.xlsx", sheet="Summary").iloc[:, :2].to_numpy().tolist()
        == expected
    )
    (table, *_) = docx.Document(str(out / "summary.docx")).tables
    assert [row.cells[0].text for row in table.rows[1:]] == ["late", "cars", "Cards <v3>"]
    page = (out / "summary.html").read_text("utf-8")
    assert "does not exist" in page and "Cards &lt;v3&gt;" in page
    assert "We agree." in (out / "cards.html").read_text("utf-8")
    alone = pn.backtest(tmp_path / "loans.csv", "lgd", method="normal", title="Cards <v3>")
    assert (out / "cards.json").read_text() == alone.to_json()


@pytest.mark.parametrize("cell", ["LGD model (%)", '"LGD model (%)"'])
def test_percent_may_name_a_column_as_predicted_does(plan, save, quick, tmp_path, cell):
    save({"obs": LOSSES["obs"], "LGD model (%)": 50})
    summary = pn.cycle(plan({"predicted": "LGD model (%)", "percent": cell}), tmp_path / "out")
    assert summary["predicted"].item() == pytest.approx(0.5)


@pytest.mark.parametrize("name", ["plan.xlsx", "plan.csv"])
def test_a_cell_holds_what_one_would_type(plan, quick, tmp_path, name):
    row = {
        "weights": "n",
        "by": '"Credit pool"',
        "where": '"Credit pool=big cars" n=1..30',
        "holm": True,
    }
    row |= {
        "clip": "-1e-5 none",
        "alpha": "0,01",
        "percent": "no",
        "Seed": 7,
        "--skip-footer": 2,
        "note": "x",
    }
    pn.cycle(plan(row, name=name), tmp_path / "out")
    settings = json.loads((tmp_path / "out/cards.json").read_text())["record"]["settings"]
    expected = {
        "weights": "n",
        "by": ["Credit pool"],
        "holm": True,
        "clip": [-1e-5, None],
        "alpha": 0.01,
    }
    expected |= {"where": {"Credit pool": ["big cars"], "n": ["1..30"]}, "percent": False, "rng": 7}
    assert {name: settings[name] for name in expected} == expected


@pytest.mark.parametrize(
    ("row", "message"),
    [
        *(
            ({"name": name}, "cannot be that of a file")
            for name in ("../x", "/tmp/x", "a\\b", "C:x", "", "Summary", "NUL", "x.")
        ),
        ({"name": "CARDS"}, "used 2 times"),
        ({"name": "x", "wieghts": "n"}, "Did you mean 'weights'"),
        ({"name": "x", "report": "../x.html"}, "no option"),
        ({"name": "x", "kind": "lgb"}, "row 3.*'lgb'"),
        ({"name": "x", "clip": "0 100,000"}, "row 3.*100000"),
        ({"name": "x", "clip": "0 100.000"}, "row 3.*100000"),
        ({"name": "x", "clip": "0 100 000"}, "row 3.*two values"),
        ({"name": "x", "holm": "perhaps"}, "yes or no"),
        ({"name": "x", "header_row": 0}, "header_row"),
        ({"name": "x", "alpha": 5}, "alpha must be"),
        ({"name": "x", "as_of": "2024-12-31"}, "also give start"),
        ({"name": "x", "where": '"year'}, "quotation mark"),
        ({"name": "x", "finding": "f.docx"}, "plain text"),
        ({"name": "x", "file": None}, "names no file"),
        ({"name": "x", "template": "loans.csv"}, "The template"),
    ],
)
def test_the_whole_plan_is_checked_before_anything_runs(plan, tmp_path, row, message):
    with pytest.raises(pn.InputError, match=message):
        pn.cycle(plan({}, row), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_previous_run_shows_what_has_changed(plan, save, quick, tmp_path):
    save(LOSSES, "other.csv")
    same = [{"name": "same"}, {"name": "data", "file": "other.csv"}, {"name": "figures"}]
    pn.cycle(plan(*same, {"name": "settings"}, {"name": "gone"}), old := tmp_path / "2025")
    filed = json.loads((old / "figures.json").read_text())
    filed["summary"][0]["observed_equal"] *= 1.001
    (old / "figures.json").write_text(json.dumps(filed))
    save(LOSSES | {"pred": 0.2}, "other.csv")
    path = plan(*same, {"name": "settings", "alpha": 0.01}, {"name": "fresh"})
    table = pn.cycle(path, tmp_path / "2026", previous=old).set_index("name")
    changes = {"same": "same", "data": "new data", "figures": "different figures", "fresh": "new"}
    assert table["change"].to_dict() == changes | {"settings": "new settings", "gone": "missing"}
    assert table.loc["data", ["previous_conclusion", "conclusion"]].tolist() == [
        "prudent",
        "aggressive",
    ]
    assert table.loc["settings", "what_changed"] == "alpha was 0.05, and is 0.01"
    before = contents(old)
    assert main(["cycle", str(path), "--out", str(old), "--previous", str(old)]) == 1
    assert contents(old) == before
    with pytest.raises(pn.InputError, match="no results in"):
        pn.cycle(path, tmp_path / "2027", previous=tmp_path / "none")


@pytest.mark.parametrize("cap", ["100000", "1e5", "100,000.0", "100.000,00", '"100 000"'])
def test_a_cap_with_one_reading_is_taken_at_its_size(plan, save, quick, tmp_path, cap):
    save({"obs": np.linspace(900, 1500, 40), "pred": 800})
    (row,) = pn.cycle(plan({"kind": "ead", "clip": f"0 {cap}"}), tmp_path / "out").itertuples()
    assert (row.conclusion, row.observed) == ("aggressive", pytest.approx(1200))


@pytest.mark.parametrize("name", ["plan.xlsx", "plan.csv"])
def test_remarks_are_passed_over_and_24_0_is_a_horizon(plan, quick, tmp_path, name):
    row = {"horizon": "24.0", "Remarks (validator)": "#REF!", "comment": 'a "quote'}
    alone = dict.fromkeys(ROW) | {"comment": "Cars follow next year."}
    assert len(pn.cycle(plan(row, alone, name=name), tmp_path / "out")) == 1
    assert (
        json.loads((tmp_path / "out/cards.json").read_text())["record"]["settings"]["horizon"] == 24
    )


def test_a_plan_may_write_a_character_by_its_number(plan, save, quick, tmp_path):
    save(LOSSES | {"a=b": ['12"', "x"] * 20})
    summary = pn.cycle(plan({"where": "a{U+003D}b=12{U+0022}"}), tmp_path / "out")
    assert summary["observed"].item() == pytest.approx(LOSSES["obs"][::2].mean())


def test_another_spelling_is_no_new_setting(plan, save, quick, tmp_path):
    file = save(LOSSES | {"day": ["2020-01-31", "2021-01-31"] * 20})
    options = dict(start="day", horizon=12, accept=("units", "repeats"), fill_down="Credit pool")
    options |= dict(as_of=date(2023, 12, 31), where={"day": "..2022-12-31", "low": 0.1})
    filed = json.loads(pn.backtest(file, "lgd", method="normal", **options).to_json())
    row = dict(start="day", horizon="12,0", accept="repeats units", fill_down='"Credit pool"')
    path = plan(row | dict(as_of="31.12.2023", where="low=0.1 day=..31.12.2022"))
    (old := tmp_path / "old").mkdir()
    for as_typed in ({}, options | {"as_of": "31 Dec 2023"}):
        filed["record"]["settings"] |= as_typed
        (old / "cards.json").write_text(json.dumps(filed))
        assert pn.cycle(path, old, previous=old)["change"].item() == "same"


def test_a_released_folder_has_no_new_settings_under_another_spelling(tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "release/b9127ee_cycle.zip", tmp_path)
    rows = pd.read_excel(tmp_path / "plan.xlsx", dtype=str, engine="openpyxl")
    other = {"2023-12-31": "31.12.2023", "2024-12-31": "31/12/2024", "60": "60.0"}
    other['Default "Written off"'] = "“Written off” Default"
    rows.replace(other).to_csv(tmp_path / "plan.csv", index=False)
    filed = tmp_path / "filed"
    found, stored = (
        pn.cycle(tmp_path / p, filed, previous=filed) for p in ("plan.csv", "plan.xlsx")
    )
    assert found.equals(stored) and set(found["change"]) <= {"same", "different figures"}


def test_a_further_input_file_lies_beside_the_plan_and_is_data(plan, save, quick, tmp_path):
    save(LOSSES | {"pred": ["A", "B"] * 20})
    scale = save({"grade": ["A", "B"], "lgd": [0.5, 0.6]}, "my scale.csv")
    path, out = plan({"scale": "my scale.csv"}), tmp_path / "out"
    assert pn.cycle(path, out)["predicted"].item() == pytest.approx(0.55)
    source = json.loads((out / "cards.json").read_text())["record"]["input"]["scale"]
    assert source["sha256"] == sha256(scale.read_bytes()).hexdigest()
    save({"grade": ["A", "B"], "lgd": [0.5, 0.7]}, "my scale.csv")
    assert pn.cycle(path, out, previous=out)["change"].item() == "new data"


def test_the_check_of_a_filed_run_fails_on_any_change(plan, save, quick, tmp_path, capsys):
    path, out = plan({"where": "n=1..30", "alpha": 0.2, "weights": "w"}), str(tmp_path / "out")
    (row,) = pn.cycle(path, out).to_dict("records")
    assert (
        row["restricted"] == "Only where n is from 1 to 30. Tested at a significance level of 20%."
    )
    assert row["observed_by_exposure"] == pytest.approx(
        np.average(LOSSES["obs"][:30], weights=LOSSES["w"][:30])
    )
    words = ["cycle", str(path), "--out", out, "--previous", out]
    assert main(words) == 0
    save(LOSSES | {"pred": 0.1})
    assert main(words) == 1 and "Last time prudent" in capsys.readouterr().out


def test_nothing_filed_is_replaced_or_lost(plan, quick, tmp_path, monkeypatch):
    (out := tmp_path / "out").mkdir()
    (out / "minutes.txt").write_text("keep")
    path, calls = plan({}, {"name": "cars"}), iter([pn.backtest])

    def interrupted(*arguments, **options):
        if (function := next(calls, None)) is None:
            raise KeyboardInterrupt
        return function(*arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(_cycle, "backtest", interrupted)
        pn.cycle(path, out)
    assert contents(out) == {"minutes.txt": b"keep"}
    assert pn.cycle(path, out)["conclusion"].tolist() == ["prudent"] * 2
    filed = contents(out)
    with pytest.raises(pn.InputError, match="nothing that is filed is replaced"):
        pn.cycle(plan({"name": "other"}), out)
    assert contents(out) == filed


@pytest.mark.parametrize("locked", ["cards.docx", "cars.json", "summary.xlsx"])
def test_one_locked_file_loses_nothing_and_blocks_no_rerun(
    plan, quick, tmp_path, monkeypatch, locked
):
    path, out = plan({}, {"name": "cars"}), tmp_path / "out"

    def copy(source, target, real=shutil.copyfile):
        if source.name == locked:
            raise PermissionError(errno.EACCES, "It is used by another process", str(source))
        return real(source, target)

    with monkeypatch.context() as patch, pytest.raises(pn.InputError, match=locked) as caught:
        patch.setattr(shutil, "copyfile", copy)
        pn.cycle(path, out)
    (kept,) = out.iterdir()
    assert str(kept) in str(caught.value) and len(contents(kept)) == 2 * 4 + 3
    assert pn.cycle(path, out)["conclusion"].tolist() == ["prudent"] * 2
    assert set(os.listdir(out)) == {kept.name, *contents(kept)}


def test_reports_are_never_in_a_folder_for_their_owner_alone(plan, quick, tmp_path, monkeypatch):
    """On Windows a file keeps the rights of the folder that it was made in."""
    modes = []

    def to_html(self, path, finding):
        modes.append(stat.S_IMODE(path.parent.stat().st_mode))

    monkeypatch.setattr(pn.BacktestResult, "to_html", to_html)
    pn.cycle(plan({}), out := tmp_path / "out")
    assert modes == [stat.S_IMODE(out.stat().st_mode)]
