"""The template takes a validator from a file of any shape to a report."""

import json
import re
from pathlib import Path
from urllib.parse import unquote

import docx
import pandas as pd
import pytest

import prudence_nb as pn

NOTEBOOK = Path(__file__).parent.parent / "nbs/course/template.ipynb"
CELLS = json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]
STEPS, PLAN = ("".join(cell["source"]) for cell in CELLS if cell["cell_type"] == "code")
SHAPES = dict(re.findall(r"(?m)^\| (.+) \| `(.+)` \|$", "".join(CELLS[2]["source"])))
GRADES = "grade,n,obs,pred\nA,1000,3,0.01\nB,500,9,0.04\n"
OF_GRADES = "file='grades.csv', kind='pd', counts='n', title='Our PDs'"


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    (tmp_path / "index.ipynb").touch()
    (tmp_path / "course").mkdir()
    monkeypatch.chdir(tmp_path / "course")


def run(plan):
    """Run a cell of settings. Give the result, and the text of the linked page and document."""
    names, shown = {}, []
    exec(STEPS, names)
    names["display"] = lambda *things: shown.extend(things)
    exec(plan, names)
    page, word, book = (Path(unquote(x)) for x in re.findall(r'href="(.+?)"', shown[-1].data))
    assert book.is_file()
    return shown[0], page.read_text(encoding="utf-8"), docx.Document(word).element.xml


def reports(expected=(1500, 12), finding=None):
    totals = "expected_loans={}, expected_defaults={}".format(*expected)
    return run(f"validate(name='mine', {OF_GRADES}, {totals}, finding={finding!r})")[1:]


def test_the_template_needs_no_file_of_the_course():
    imported = set(re.findall(r"(?m)^(?:from|import) (\w+)", STEPS + PLAN))
    assert not imported & {path.stem for path in NOTEBOOK.parent.glob("*.py")}


def test_as_shipped_it_reconciles_and_leaves_out_the_blank_finding():
    for report in run(PLAN)[1:]:
        assert "Defaults: 226 tested, against 226" in report and "[figure]" not in report


def extracts():
    """By a word of each shape: its kind, its file, and the rows and mean outcome to be tested."""
    years, sizes = [2019, 2020, 2021, 2022], {"borrowers": 100, "defaults": [2, 3, 1, 2]}
    rated = pd.DataFrame(
        [(f"{year}-{k}", f"{year}-12-31", k < 5) for year in years for k in range(50)],
        columns=["borrower", "date", "bad"],
    )
    bad = rated.pop("bad")
    words = bad.map({True: "Default", False: "Performing"})
    a_year_on = (rated["date"].str[:4].astype(int) + 1).astype(str) + "-12-31"
    everyone = rated.assign(status="Performing")
    gone = rated.assign(date=a_year_on, status="Default")[bad]
    stayed = [
        rated[~bad].assign(borrower=[f"S{k}" for k in range(45)] * 4, status="Performing"),
        pd.DataFrame({"borrower": [f"S{k}" for k in range(45)], "date": "2023-12-31"}),
    ]
    snapshots = pd.concat([everyone[bad], gone, *stayed]).fillna({"status": "Performing"})
    workouts = pd.DataFrame(
        {
            "loan": range(60),
            "default_date": [f"{year}-06-30" for year in range(2014, 2024) for _ in range(6)],
            "status": ["open", *["closed"] * 5] * 10,
            "loss": [0.9, 0.1, 0.2, 0.1, 0.3, 0.2] * 10,
        }
    )
    mean_losses = {"year": range(2014, 2018), "defaults": [10, 30] * 2, "loss": [0.1, 0.3] * 2}
    events = gone.rename(columns={"date": "default_date"})[["borrower", "default_date"]]
    flagged = rated.assign(outcome=bad.astype(int))
    half_yearly = pd.concat([flagged, flagged.assign(date=rated["date"].str[:4] + "-06-30")])
    return events, {
        "a loan": ("pd", {"loan": range(200), "outcome": bad.astype(int)}, 200, 0.1),
        "cohort": ("pd", rated.assign(status=words), 200, 0.1),
        "that same day": ("pd", snapshots, 200, 0.1),
        "next twelve months": ("pd", half_yearly, 200, 0.1),
        "day of default": ("pd", rated.merge(events, how="left"), 200, 0.1),
        "second file": ("pd", rated, 200, 0.1),
        "numbers of borrowers": ("pd", {"year": years, **sizes}, 400, 0.02),
        "rate alone": ("pd", {"year": years, "rate": [0.02, 0.03, 0.01, 0.02]}, 4, 0.02),
        "mean LGD": ("lgd", mean_losses, 80, 0.25),
        "workout": ("lgd", workouts, 30, 0.3),
    }


EVENTS, EXTRACTS = extracts()


@pytest.mark.parametrize("word", EXTRACTS)
def test_each_shapes_settings_can_be_pasted_into_the_plan(word):
    """Both files were uploaded beside the index."""
    (shape,) = [shape for shape in SHAPES if word in shape]
    kind, table, n, mean = EXTRACTS[word]
    pd.DataFrame(table).assign(estimate=0.12).to_csv("../extract.csv", index=False)
    EVENTS.to_csv("../defaults.csv", index=False)
    plan = re.sub(r"(?s)(# The shape.*?\n).*?    #\n", rf"\1{SHAPES[shape]}\n", PLAN, count=1)
    unneeded = "scale_sheet|weights|by|holm|expected_defaults" + "|as_of" * (word == "a loan")
    plan = re.sub(rf"(?m)^    ({unneeded})=.*\n", "", plan).replace("6400", str(n))
    plan = plan.replace('pn.load_example("cohorts")', '"extract.csv"')
    result, page, _ = run(plan.replace('="grade"', '="estimate"').replace('="pd"', f'="{kind}"'))
    assert result.summary["n"][0] == n and not result.doubts
    assert result.summary["observed_equal"][0] == pytest.approx(mean)
    assert (f"Loans: {n} tested, against {n}" in page) == (word != "rate alone")


@pytest.mark.parametrize("folder", [".", ".."])
def test_an_uploaded_file_gets_a_report_with_title_and_finding(folder):
    Path(folder, "grades.csv").write_text(GRADES)
    for report in reports(finding="Keep the scale."):
        assert "Our PDs" in report and "Keep the scale." in report
        assert "Loans: 1,500 tested, against 1,500" in report and "NOT RECONCILED" not in report


def test_an_open_doubt_is_shown_in_the_notebook_and_in_the_report():
    file = str(pn.load_example("workouts"))
    columns = "observed='loss_to_date', predicted='lgd', where={'status': 'closed'}"
    result, *written = run(f"validate(name='mine', file={file!r}, kind='lgd', {columns})")
    assert result.conclusion == "check input"
    for shown in (result._repr_html_(), *written):
        assert "check input" in shown and "open_workouts" in shown.replace("-", "_")


def test_an_uploaded_word_template_gives_the_document_its_header():
    Path("grades.csv").write_text(GRADES)
    house = docx.Document()
    house.sections[0].header.paragraphs[0].text = "Our bank"
    house.save("../house.docx")
    run(f"validate(name='mine', {OF_GRADES}, template='house.docx')")
    (written,) = Path("out").glob("*.docx")
    assert docx.Document(written).sections[0].header.paragraphs[0].text == "Our bank"


def test_two_files_of_one_name_are_refused():
    for folder in (".", ".."):
        Path(folder, "grades.csv").write_text(GRADES)
    with pytest.raises(pn.InputError, match="both here and beside the index"):
        reports()


@pytest.mark.parametrize("expected", [(1500, 13), (1400, 12), (None, 13)])
def test_a_failed_reconciliation_is_in_the_title_and_on_the_first_page(expected):
    Path("grades.csv").write_text(GRADES)
    for report in reports(expected):
        assert "NOT RECONCILED: Our PDs" in report and "do not rely on the conclusion" in report


def test_the_report_says_what_was_not_reconciled():
    Path("grades.csv").write_text(GRADES)
    for report in reports((None, None)):
        assert "Defaults: 12 tested, not reconciled." in report


def test_a_finding_with_one_blank_left_stays_out_of_the_report():
    Path("grades.csv").write_text(GRADES)
    for report in reports(finding="Keep the scale. Action. [Who should do what.]"):
        assert "Keep the scale." not in report
