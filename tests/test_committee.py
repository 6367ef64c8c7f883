"""The first page, the Word document, and figures that say one thing in all outputs."""

import io
import re
import zipfile
from datetime import date
from decimal import Decimal
from html import unescape

import docx
import numpy as np
import pandas as pd
import pytest
from following import run
from openpyxl import load_workbook

import prudence_nb as pn
from prudence_nb.engine.cli._command import main
from prudence_nb.engine.output._document import Chart, Grid
from prudence_nb.engine.output._first_page import DOUBTS_IN_WORDS
from prudence_nb.engine.output._report import report_of
from prudence_nb.engine.portfolio._meaning import DOUBTS


def years(defaults, pred=0.02, **options):
    table = pd.DataFrame({"year": 2015 + np.arange(len(defaults)), "obs": defaults, "n": 5000})
    time = {"period": "year", "start": "year", "as_of": "2025-12-31"}
    return run(table.assign(pred=pred), counts="n", **time | options)


def words(blocks):
    """All the text of some blocks."""
    found = []
    for block in blocks:
        if isinstance(block, Grid):
            found += [*block.header, *(cell for row in block.rows for cell in row)]
        elif isinstance(block, Chart):
            found.append(block.caption)
        elif hasattr(block, "topics"):
            found += [x for name, said in block.topics.items() for x in (name, *said)]
        else:
            found += getattr(block, "sentences", None) or [getattr(block, "headline", block[0])]
    return found


def section(result, name="conclusion"):
    sections = {s.name: s.blocks for s in report_of(result._findings).sections}
    return " ".join(words(sections[name]))


RESULTS = {
    "prudent": lambda: years([40, 50, 45, 55, 42, 48]),
    "one period": lambda: years([40], period=None),
    "two periods": lambda: years([40, 50]),
    "no defaults": lambda: years([0, 0, 1, 0], pred=0.001),
    "correlated": lambda: years([30, 35, 40], correlation="mortgage", as_of="2020-12-31"),
    "watch": lambda: years([60, 70, 300, 80, 65]),
    "aggressive": lambda: years([200, 210, 190, 205]),
    "doubted": lambda: years([40, 50, 45], pred=0.9),
    "accepted": lambda: years([40, 50, 45], pred=0.9, accept="units"),
    "one loan": lambda: run(pd.DataFrame({"obs": [0.2], "pred": [0.4]}), "ccf"),
    "amounts": lambda: run(pd.DataFrame({"obs": np.arange(900, 960), "pred": 2000}), "ead"),
}
PRIVATE = (
    r"--|\w=|\(\)|_|paper|persistence|witness|verdict|fixed-portfolio|alpha|guaranteed|weighting"
)


@pytest.mark.parametrize("name", RESULTS)
def test_the_first_page_has_an_action_and_no_private_term(name):
    page = section(RESULTS[name]())
    assert "Tested" in page and "Action" in page and not re.search(PRIVATE, page), page
    assert ("accepted a doubt" in page) == (name == "accepted")


def test_every_doubt_has_a_banks_words():
    assert set(DOUBTS_IN_WORDS) == set(DOUBTS)


def test_the_first_page_says_what_was_tested():
    options = {"where": {"year": "2016..2019"}, "as_of": "2019-06-30", "title": "Cards, v3"}
    result = years([40, 50, 45, 55, 42, 48], **options)
    report, page = report_of(result._findings), section(result)
    assert report.title == "Cards, v3" and f"{date.today():%B %Y}" in report.subtitle
    for said in (
        "15,000 loans, with 150 defaults",
        "2016 to 2018",
        "30 June 2019",
        "from 2016 to 2019",
    ):
        assert said in page
    assert "simulated" not in report.subtitle and str(date.today()) not in result.to_json()
    assert "simulated" in report_of(run(pn.load_example("pd"))._findings).subtitle


@pytest.mark.parametrize("pred", [0.02, 0.0095, 0.0173])
def test_the_action_adds_up_and_leads_to_a_proof(pred):
    defaults = [60, 55, 170, 70, 65]
    found = re.search(
        r"at least ([\d.]+) points \(from ([\d.]+)% to ([\d.]+)%", section(years(defaults, pred))
    )
    gap, now, required = map(Decimal, found.groups())
    assert now + gap == required and years(defaults, float(required) / 100).conclusion == "prudent"


@pytest.mark.parametrize("defaults", [21_850, 21_880])
def test_the_stated_rise_is_enough(defaults):
    table = pd.DataFrame({"obs": [defaults], "n": 100_000, "pred": 0.21951})
    gap = float(re.search(r"at least ([\d.]+) points", section(run(table, counts="n")))[1])
    assert run(table.assign(pred=0.21951 + gap / 100), counts="n").conclusion == "prudent"


def test_what_a_proof_does_not_cover_leads_the_action():
    cut = years([75, 70, 78, 72] * 2, [0.03] * 7 + [0.014], accept="recalibrated", persistence=0.3)
    assert "Action Review today's estimates" in section(cut) and "No rise" not in section(cut)
    names = [f"Residential mortgages {x} fixed rate" for x in ("new", "old", "let")]
    table = pd.DataFrame({"g": names, "obs": [200, 200, 520], "n": 20_000, "pred": 0.02})
    page = section(run(table, counts="n", by="g"))
    assert (
        "But in 1 of 3 segments" in page
        and f"Action Review the estimates for segment {names[2]}" in page
    )


def test_an_alert_quotes_every_witness_on_the_alert():
    result = years([60, 70, 300, 80, 65])
    row = result.verdicts.loc[0, ["p_aggressive", "check_p_aggressive", "long_run_p_aggressive"]]
    for text in (section(result), " ".join(str(result).split()).partition("Evidence")[0]):
        quoted = [float(p) for p in re.findall(r"\(p [=<] ([\d.]+)\)", text)]
        assert quoted == pytest.approx(row.clip(0.001).tolist(), rel=0.05)
        assert "bad periods can explain" in text and "Watch" in text and "calibration" not in text
    assert "Review the calibration" in section(years([115, 140, 160, 110, 145]))


def test_right_pds_of_s_and_p_are_only_to_be_watched(reference):
    options = {"counts": "obligors", "period": "year", "by": "rating"}
    result = pn.backtest(reference / "sp_history.csv", "pd", "defaults", "long_run_pd", **options)
    assert result.conclusion == "warning" and "review the calibration" not in str(result).lower()


def test_the_workbook_leads_with_the_margin_of_the_conclusion(tmp_path):
    (result := years([60, 55, 170, 70, 65])).to_excel(tmp_path / "a.xlsx")
    book, (margin,) = load_workbook(tmp_path / "a.xlsx"), result.margin().to_dict("records")
    assert margin["add_on"] == 0 < margin["required_rise"] == margin["required_mean"] - 0.02
    gap = re.search(r"at least ([\d.]+) points", section(result))[1]
    assert f"must rise by {gap} pp" in str([cell.value for cell in book["Conclusion"]["B"]])
    comments = {
        c.value: c.comment.text for s in ("Margin", "Segments") for c in book[s][1] if c.comment
    }
    assert (
        "paper's rule alone" in comments["add_on"] and "paper's rule alone" in comments["verdict"]
    )


def test_a_close_call_is_named_only_if_the_conclusion_turns_on_it():
    obs = np.linspace(0.1, 0.7, 100)
    table = pd.DataFrame({"obs": obs, "pred": 0.4, "w": np.where(obs > 0.4, 2, 1)})
    table["pred"] = pn.backtest(table, "lgd").margin()["required_mean"][0]  # just on the line
    assert "close call" in str(pn.backtest(table, "lgd").caveats)
    weighted = pn.backtest(table, "lgd", weights="w")
    assert weighted._findings.whole.seed_free and "close call" not in str(weighted.caveats)


def test_grades_are_in_order_of_pd_and_say_why_two_tables_differ(tmp_path):
    grade = np.repeat(["AAA", "AA", "B"], 1000)
    pds = pd.Series(grade).map({"AAA": 0.01, "AA": 0.03, "B": 0.1})
    obs = np.arange(3000) % 1000 < 1000 * pds
    table = pd.DataFrame(
        {"g": grade, "obs": obs, "pred": pds, "w": np.where(obs & (grade == "AA"), 5, 1)}
    )
    (result := run(table, by="g", weights="w")).to_excel(tmp_path / "a.xlsx")
    blocks = [b for s in report_of(result._findings).sections[:4] for b in s.blocks]
    orders = [[row[0] for row in b.rows] for b in blocks if isinstance(b, Grid)]
    orders += [[c.value for c in load_workbook(tmp_path / "a.xlsx")["Segments"]["A"]][1:]]
    orders += [re.findall(r"^(A+|B) +[a-z]", str(result), re.M)]
    assert all(order[-3:] == ["AAA", "AA", "B"] for order in orders) and len(orders) == 5
    assert "AA: an alert, but within the range: the alert is by exposure" in section(
        result, "grades"
    )


def test_a_report_explains_no_column_that_is_absent():
    table = pd.DataFrame({"g": [1, 2], "obs": [30, 70], "n": 5000, "pred": [0.02, 0.04]})
    result = run(table, counts="n", by="g")
    text = " ".join(section(result, name) for name in ("grades", "robustness", "tables")).lower()
    assert not re.search("most prudent|largest loans|w-adjusted", text)
    assert "Most prudent PD" in section(
        run(table.assign(obs=[3, 70]), counts="n", by="g"), "grades"
    )


# Word

AWKWARD = "<b>{{ 7*7 }}</b> & =1+1 住宅"


@pytest.fixture(scope="module")
def graded():
    table = pd.DataFrame({"g": [AWKWARD, "B\x07"] * 4, "year": np.repeat(range(2020, 2024), 2)})
    table = table.assign(obs=[9, 60, 12, 45, 7, 52, 11, 70], n=2000, pred=[0.01, 0.02] * 4)
    return run(table, counts="n", by="g", period="year", as_of="2024-12-31", title=AWKWARD)


def word_text(path):
    body = docx.Document(str(path)).element.body
    return ["".join(p.xpath(".//w:t/text()")) for p in body.xpath(".//w:p")]


def test_the_page_and_the_document_say_the_same(graded, tmp_path):
    finding = f"First {AWKWARD}.\r\n\r\nSecond\x00."
    graded.to_html(page := tmp_path / "a.html", finding)
    graded.to_word(path := tmp_path / "a.docx", finding)
    body = re.sub(
        r'(?s)<svg.*?</svg>|<p class="hint">.*?</p>',
        "",
        page.read_text("utf-8").partition("<body>")[2],
    )
    assert unescape(re.sub(r"<[^>]*>", " ", body)).split() == " ".join(word_text(path)).split()
    assert {AWKWARD, f"First {AWKWARD}.", r"Second\x00."} <= set(word_text(path))
    word = docx.Document(str(path))
    assert len(word.inline_shapes) == page.read_text("utf-8").count("<svg") == 3
    assert "Segments" in [p.text for p in word.paragraphs if p.style.name == "Heading 1"]


def house_style(path, kind=b"document"):
    """A template with three sections, a picture, and hardly any styles."""
    house = docx.Document()
    house.sections[0].header.paragraphs[0].text = "Our bank"
    house.add_paragraph("Secret text")
    house.add_picture(io.BytesIO(RESULTS["prudent"]().plot_history()._repr_png_()))
    house.add_section().page_width = docx.shared.Mm(250)
    house.add_section().orientation = docx.enum.section.WD_ORIENT.LANDSCAPE
    house.sections[-1].page_width = docx.shared.Mm(400)
    del house.styles["Normal"].element.attrib[docx.oxml.ns.qn("w:default")]  # as by LibreOffice
    for name in ("Heading 1", "Title", "Caption", "List Bullet"):
        house.styles[name].delete()
    house.save(content := io.BytesIO())
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"document.main", kind + b".main"))
    return path


@pytest.mark.parametrize(
    ("name", "kind"), [("house.docx", b"document"), ("house.dotx", b"template")]
)
def test_a_template_gives_its_form_and_none_of_its_content(tmp_path, name, kind):
    template, result = house_style(tmp_path / name, kind), RESULTS["prudent"]()
    result.to_word(path := tmp_path / "a.docx", template=template)
    (page,) = docx.Document(str(path)).sections
    assert page.header.paragraphs[0].text == "Our bank" and page.page_width.mm == pytest.approx(
        250, abs=0.1
    )
    pictures = [name for name in zipfile.ZipFile(path).namelist() if "media" in name]
    assert "Secret text" not in word_text(path) and len(pictures) == 1
    with pytest.raises(pn.InputError, match=r"input file|End .* with .docx"):
        result.to_word(template, template=template)


def test_what_cannot_be_a_template_or_a_word_report_is_refused(graded, save, tmp_path):
    (text := tmp_path / "text.docx").write_text("no document")
    for template in (text, save({"a": [1]}, "a.xlsx"), tmp_path / "none.docx", tmp_path):
        with pytest.raises(pn.InputError, match="The template"):
            graded.to_word(tmp_path / "a.docx", template=template)
    with pytest.raises(pn.InputError, match="to_word"):
        graded.to_html(tmp_path / "a.docx")
    assert not (tmp_path / "a.docx").exists()


def test_the_command_writes_word_with_a_finding_from_a_file(save, tmp_path, capsys):
    (finding := tmp_path / "finding.txt").write_bytes("Geprüft.\r\nNo action.".encode("cp1252"))
    words = ["backtest", str(save({"obs": [0.1, 0.5, 0.3], "pred": 0.4})), "--kind", "lgd"]
    report = ["--report", str(path := tmp_path / "a.DOCX"), "--title", "Cars"]
    assert main([*words, *report, "--finding", str(finding)]) == 0
    assert {"Cars", "Geprüft.", "No action."} <= set(word_text(path))
    assert main([*words, "--finding", "x"]) == main([*words, "--template", str(path)]) == 2
