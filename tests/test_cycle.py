"""A year's back-tests from one plan."""

import errno
import json
import os
import re
import shutil
from datetime import date
from hashlib import sha256
from pathlib import Path
from urllib.parse import unquote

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
    for name in ("_page.as_page", "_word.as_word", "_workbook.findings_workbook"):
        content = "x" if "page" in name else b"x"
        monkeypatch.setattr(f"prudence_nb.engine.output.{name}", lambda *_, x=content: x)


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
    save(LOSSES | {"obs": LOSSES["obs"] + 0.35}, "other.csv")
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
    assert found.equals(stored)
    assert set(found["what_changed"]) == {"", "persistence was 0.3, and is not given"}


def test_a_further_input_file_lies_beside_the_plan_and_is_data(plan, save, quick, tmp_path):
    save(LOSSES | {"pred": ["A", "B"] * 20})
    scale = save({"grade": ["A", "B"], "lgd": [0.5, 0.6]}, "my scale.csv")
    path, out = plan({"scale": "my scale.csv"}), tmp_path / "out"
    assert pn.cycle(path, out)["predicted"].item() == pytest.approx(0.55)
    source = json.loads((out / "cards.json").read_text())["record"]["input"]["scale"]
    assert source["sha256"] == sha256(scale.read_bytes()).hexdigest()
    save({"grade": ["A", "B"], "lgd": [0.5, 0.7]}, "my scale.csv")
    assert pn.cycle(path, out, previous=out)["change"].item() == "restated estimates"
    save({"grade": ["A", "B", "C"], "lgd": [0.5, 0.6, 0.7]}, "my scale.csv")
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


def test_a_scanner_that_holds_every_new_file_stops_nothing(plan, quick, tmp_path, monkeypatch):
    """On Windows, a file that is held open cannot be renamed or deleted."""
    path, out = plan({}, {"name": "cars"}), tmp_path / "out"

    def held(path, *_, **__):
        raise PermissionError(errno.EACCES, "It is used by another process", str(path))

    with monkeypatch.context() as patch:
        for name in ("replace", "rename", "unlink"):
            patch.setattr(os, name, held)
        assert pn.cycle(path, out)["conclusion"].tolist() == ["prudent"] * 2
    assert len(contents(out)) == 2 * 4 + 3


@pytest.mark.parametrize("name", ["cards.docx", "cars.json", "summary.xlsx"])
def test_a_file_that_cannot_be_written_blocks_no_rerun(plan, quick, tmp_path, monkeypatch, name):
    path, out = plan({}, {"name": "cars"}), tmp_path / "out"

    def refusing(path, *arguments, real=Path.open, **options):
        if path.name == name:
            raise OSError(errno.ENOSPC, "No space left on device", str(path))
        return real(path, *arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(pn.InputError, match=name):
        patch.setattr(Path, "open", refusing)
        pn.cycle(path, out)
    assert not contents(out)
    assert pn.cycle(path, out)["conclusion"].tolist() == ["prudent"] * 2


def test_a_folder_that_cannot_be_made_is_refused_before_the_work(plan, tmp_path, monkeypatch):
    monkeypatch.setattr(_cycle, "backtest", lambda *_, **__: pytest.fail("It ran."))
    with pytest.raises(pn.InputError, match="Cannot file in"):
        pn.cycle(plan({}), tmp_path / "loans.csv" / "out")


def test_the_summary_gives_each_data_period_and_links_to_each_report(plan, save, tmp_path):
    save(LOSSES | {"year": [2019, 2020, 2021, 2022] * 10})
    dated = {"name": "Kfz Ü 1", "start": "year", "as_of": "2022-12-31", "horizon": 12}
    rows = [dated, {"period": "year", "name": "years"}, {"name": "late", "file": "none.csv"}]
    table = pn.cycle(plan(*rows), out := tmp_path / "out").set_index("name")
    periods = {"Kfz Ü 1": "2019 to 2021", "years": "2019 to 2022", "late": ""}
    assert table["data_period"].to_dict() == periods
    page, word = (out / "summary.html").read_text("utf-8"), docx.Document(str(out / "summary.docx"))
    cells = [cell for row in word.tables[0].rows for cell in row.cells]
    assert "2019 to 2021" in page and "2019 to 2021" in [cell.text for cell in cells]
    links = [link.address for cell in cells for link in cell.paragraphs[0].hyperlinks]
    links += re.findall(r'<a href="([^"#]*)"', page)
    expected = {f"{name}.{end}" for name in ("Kfz Ü 1", "years") for end in ("html", "docx")}
    assert set(map(unquote, links)) == expected <= set(contents(out))


# Restated estimates

SCALE = {"A": 0.01, "B": 0.03, "C": 0.08}
ESTIMATES = {
    "scale": {"predicted": "grade", "scale": "scale.csv"},
    "column": {"predicted": "pred"},
    "number": {"predicted": 0.04},
}
TIMES = {
    "no period": {},
    "period": {"period": "day"},
    "period and as_of": {"period": "day", "as_of": "2023-06-30"},
}


def cohorts(last=2022, seed=1):
    """Simulated ratings, 600 a year from 2017. Later years have worse grades."""
    rng, tables = np.random.default_rng(seed), []
    for year in range(2017, last + 1):
        worse = 0.06 * (year - 2017)
        grade = pd.Series(rng.choice(list(SCALE), 600, p=[0.5 - worse, 0.3, 0.2 + worse]))
        pred = grade.map(SCALE) * rng.uniform(0.8, 1.2, 600)
        days = pd.Timestamp(year, 1, 1) + pd.to_timedelta(rng.integers(0, 365, 600), "D")
        columns = {"grade": grade, "pred": pred, "obs": rng.binomial(1, pred / 2)}
        tables.append(
            pd.DataFrame(columns | {"day": days.astype(str), "w": rng.uniform(1, 3, 600)})
        )
    return pd.concat(tables, ignore_index=True)


def corrected(table):
    """Eight ratings are changed, one default is added, and three rows go."""
    table = table.copy()
    table.loc[100:800:100, ["grade", "pred"]] = "C", 0.08
    table.loc[table["obs"].idxmin(), "obs"] = 1
    return table.drop([5, 1005, 2005])


NEXT_YEAR = {
    "same rows": lambda: cohorts(),
    "sorted": lambda: cohorts().sort_values("pred"),
    "a year added": lambda: cohorts(2023),
    "corrected": lambda: corrected(cohorts()),
    "both": lambda: corrected(cohorts(2023)),
}


@pytest.fixture
def compare(plan, save, quick, tmp_path):
    """Files one table, and gives a function that sets another beside it."""

    def file(table, row, released=False):
        def write(table, row, factor):
            save(table.assign(pred=table["pred"] * factor))
            save({"grade": list(SCALE), "pd": np.multiply([*SCALE.values()], factor)}, "scale.csv")
            number = {"predicted": 0.04 * factor} if row.get("predicted") == 0.04 else {}
            return plan({"kind": "pd"} | row | number)

        pn.cycle(write(table, row, 1), old := tmp_path / "old")
        if released:
            filed = json.loads((old / "cards.json").read_text())
            del filed["history"]
            (old / "cards.json").write_text(json.dumps(filed))
        return lambda table, factor=1, **new: pn.cycle(
            write(table, row | new, factor), old, previous=old
        ).iloc[0]

    return file


@pytest.mark.parametrize("estimates", ESTIMATES)
@pytest.mark.parametrize(
    ("time", "released"), [("no period", True), *((x, y) for x in [*TIMES][1:] for y in (0, 1))]
)
def test_only_changed_estimates_are_called_restated(compare, estimates, time, released):
    again = compare(cohorts(), ESTIMATES[estimates] | TIMES[time], released)
    for name, table in NEXT_YEAR.items():
        later = {"as_of": "2024-06-30"} if "as_of" in time else {}
        found = [again(table(), factor, **later)["change"] for factor in (1, 1.1)]
        assert found[0] in ("same", "new data", "new settings"), name
        assert found[1] == "restated estimates", name


def test_a_window_that_rolls_on_and_one_grade_that_is_raised(compare):
    again = compare(cohorts(), {"period": "day", "by": "grade", "weights": "w"})
    rolled = cohorts(2023)[600:]
    assert again(rolled)["change"] == "new data"
    raised = rolled["pred"].mask(rolled["grade"] == "A", rolled["pred"] * 1.05)
    assert "segment A" in again(rolled.assign(pred=raised))["what_changed"]
    only_the_new_year = rolled["pred"].mask(rolled["day"] > "2023", rolled["pred"] * 2)
    assert again(rolled.assign(pred=only_the_new_year))["change"] == "new data"


@pytest.mark.parametrize("time", ["no period", "period"])
def test_other_loans_are_new_data(compare, time):
    again = compare(cohorts()[:1800], TIMES[time])
    found = again(cohorts()[1800:], 1.5)
    assert found["change"] == "new data" and "not found again" in found["what_changed"]


def test_in_the_same_file_any_change_of_the_estimates_is_seen(compare):
    again = compare(table := cohorts().assign(v2=lambda x: x["pred"] * 1.001), {})
    assert again(table, predicted="v2")["change"] == "restated estimates"
    assert again(table, where="grade=C")["change"] == "new settings"


@pytest.mark.parametrize(("kind", "obs"), [("pd", [9, 12, 7, 30]), ("lgd", [0.3, 0.2, 0.4, 0.3])])
@pytest.mark.parametrize("released", [False, True])
def test_yearly_figures_are_compared_too(compare, kind, obs, released):
    table = pd.DataFrame({"year": range(2020, 2024), "obs": obs, "n": [900, 500, 700, 800]})
    table["pred"] = np.multiply([2, 3, 2, 5], 0.01 if kind == "pd" else 0.15)
    again = compare(table[:3], {"kind": kind, "counts": "n", "period": "year"}, released)
    assert [again(table, x)["change"] for x in (1, 1.1)] == ["new data", "restated estimates"]


def test_the_summary_says_that_a_restated_proof_is_untested(plan, save, tmp_path):
    first = pn.cycle(plan({"predicted": 0.3}), old := tmp_path / "old")
    assert first["conclusion"].item() == "inconclusive"
    (row,) = pn.cycle(plan({"predicted": 0.5}), out := tmp_path / "new", previous=old).itertuples()
    assert row.conclusion == "prudent" and re.search("was 30.*is 50", row.what_changed)
    word = " ".join(p.text for p in docx.Document(str(out / "summary.docx")).paragraphs)
    book = pn.read_table(out / "summary.xlsx", sheet="Summary")["action"][0]
    for text in (word, book, (out / "summary.html").read_text("utf-8")):
        assert "not been tested on new data" in text


@pytest.mark.parametrize("factor", [1, 1.1])
def test_restated_estimates_are_found_beside_a_released_folder(tmp_path, factor):
    shutil.unpack_archive(Path(__file__).parent / "release/b9127ee_cycle.zip", tmp_path)
    rows = pd.read_excel(tmp_path / "plan.xlsx", dtype=str, engine="openpyxl").set_index("name")
    loans, scale = (
        pn.read_table(tmp_path / "cohorts.xlsx", sheet=sheet) for sheet in ("loans", "scale")
    )
    new_year = loans[-800:].assign(date=pd.Timestamp("2023-01-01"), grade="F")
    with pd.ExcelWriter(tmp_path / "cohorts.xlsx", engine="openpyxl") as book:
        pd.concat([loans, new_year]).to_excel(book, sheet_name="loans", index=False)
        scale.assign(pd=scale["pd"] * factor).to_excel(book, sheet_name="scale", index=False)
    rows.loc[["corporate-pd", "corporate-lgd"], "as_of"] = "2024-12-31", "2025-12-31"
    workouts, paper = (pd.read_csv(tmp_path / name) for name in ("workouts.csv", "pd.csv"))
    workouts.loc[:4, ["lgd", "loss_to_date"]] = 0.6
    workouts.assign(lgd=workouts["lgd"] * factor).to_csv(tmp_path / "workouts.csv", index=False)
    paper = pd.concat([paper, paper[:30]]).assign(pred=lambda x: x["pred"] * factor**1.5)
    paper.to_csv(tmp_path / "pd.csv", index=False)
    rows.loc["paper-lgd", "predicted"] = "pred" if factor == 1 else "0.6"
    rows.to_csv(tmp_path / "plan.csv")
    found = pn.cycle(tmp_path / "plan.csv", tmp_path / "filed", previous=tmp_path / "filed")
    expected = ["new data"] * 3 + ["same"] if factor == 1 else ["restated estimates"] * 4
    assert sorted(found["change"]) == expected and "not found" not in str([*found["what_changed"]])
