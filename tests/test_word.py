"""The report in Word, with templates as banks have them."""

import io
import re
import shutil
import subprocess
import zipfile
from html import unescape

import docx
import numpy as np
import pandas as pd
import pytest
from docx.enum.section import WD_ORIENT
from docx.opc.packuri import PackURI
from docx.opc.part import Part
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Mm, Pt
from following import run
from PIL import Image

import prudence_nb as pn
from prudence_nb.engine.cli._command import main


def picture(colour="navy"):
    Image.new("RGB", (240, 60), colour).save(content := io.BytesIO(), "png")
    return io.BytesIO(content.getvalue())


def small():
    return run(pd.DataFrame({"obs": [30], "n": 5000, "pred": 0.02}), counts="n")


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
    assert len(word.inline_shapes) == page.read_text("utf-8").count("<svg") == 4
    assert "Segments" in [p.text for p in word.paragraphs if p.style.name == "Heading 1"]


def house_style(path, kind=b"document"):
    """A template with three sections, a picture, and hardly any styles."""
    house = docx.Document()
    house.sections[0].header.paragraphs[0].text = "Our bank"
    house.add_paragraph("Secret text")
    house.add_picture(picture())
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
    template, result = house_style(tmp_path / name, kind), small()
    result.to_word(path := tmp_path / "a.docx", template=template)
    (page,) = docx.Document(str(path)).sections
    assert page.header.paragraphs[0].text == "Our bank" and page.page_width.mm == pytest.approx(
        250, abs=0.1
    )
    pictures = [name for name in zipfile.ZipFile(path).namelist() if "media" in name]
    assert "Secret text" not in word_text(path)
    assert len(pictures) == len(docx.Document(str(path)).inline_shapes)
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


def xml(text):
    return parse_xml(re.sub(r"(?=[ />])", f" {nsdecls('w')}", text, count=1))


RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
PROPERTY = (
    '<property fmtid="{{D5CDD505-2E9C-101B-9397-08002B2CF9AE}}" pid="{}" name="{}">{}</property>'
)
CUSTOM = (
    '<Properties xmlns="http://schemas.openxmlformats.org/officeDocument/2006/custom-properties" '
    'xmlns:vt="http://schemas.openxmlformats.org/officeDocument/2006/docPropsVTypes">'
    + PROPERTY.format(2, "_MarkAsFinal", "<vt:bool>true</vt:bool>")
    + PROPERTY.format(3, "Label", "<vt:lpwstr>Internal</vt:lpwstr>")
    + "</Properties>"
)


def attach(owner, relation, name, kind, content):
    kind = f"application/vnd.openxmlformats-officedocument.{kind}+xml"
    owner.relate_to(Part(PackURI(name), kind, content.encode()), f"{RELATIONS}/{relation}")


def furnish(section, name, numbered=True):
    """Give a section a header with a logo, and a footer."""
    section.header.is_linked_to_previous = section.footer.is_linked_to_previous = False
    line = section.header.paragraphs[0]
    line.add_run().add_picture(picture(), Mm(25))
    line.add_run(f" {name} header")
    line = section.footer.paragraphs[0]
    line.text = f"{name} footer "
    if numbered:
        line._p.append(xml('<w:fldSimple w:instr="PAGE"><w:r><w:t>1</w:t></w:r></w:fldSimple>'))


def bank_template(path, names=("Cover", "Contents", "Body", "Annex", "Wide")):
    """Last year's report, final and protected. What must not carry over is called secret."""
    house = docx.Document()
    house.styles["Heading 1"].font.size, house.styles["Normal"].font.name = Pt(17), "Georgia"
    for number, name in enumerate(names):
        section = house.add_section() if number else house.sections[0]
        furnish(section, name if name == "Body" else f"Secret {name}", name != "Cover")
        section.left_margin = Mm(21 if name == "Body" else 40)
        for counting in section._sectPr.xpath("w:pgNumType"):
            section._sectPr.remove(counting)
        style = "lowerRoman" if name == "Contents" else "decimal"
        counting = xml(f'<w:pgNumType w:fmt="{style}" w:start="{number + 1}"/>')
        section._sectPr.xpath("w:pgMar")[0].addnext(counting)
        if name == "Wide":
            section.orientation = WD_ORIENT.LANDSCAPE
            section.page_width, section.page_height = section.page_height, section.page_width
        house.add_heading(f"Secret {name}", 0 if name == "Cover" else 1)
        house.add_comment(house.add_paragraph("Secret text").runs, "Secret remark", "Secret")
    about = house.core_properties
    about.subject = about.last_modified_by = about.content_status = about.keywords = "Secret"
    for setting in ("writeProtection", "trackRevisions", "documentProtection"):
        house.settings.element.insert(0, xml(f"<w:{setting}/>"))
    house.part._settings_part.relate_to("Secret.dotm", f"{RELATIONS}/attachedTemplate", True)
    note = f'<w:footnotes {nsdecls("w")}><w:footnote w:id="2"><w:p><w:r><w:t>Secret</w:t></w:r>'
    note += "</w:p></w:footnote></w:footnotes>"
    attach(house.part, "footnotes", "/word/footnotes.xml", "wordprocessingml.footnotes", note)
    attach(
        house.part.package, "custom-properties", "/docProps/custom.xml", "custom-properties", CUSTOM
    )
    house.save(str(path))
    return path


def parts(path):
    with zipfile.ZipFile(path) as archive:
        return {x: archive.read(x).decode("utf-8", "replace") for x in archive.namelist()}


def check_report(path):
    """It has the body's form, and nothing else of the template."""
    word, content = docx.Document(str(path)), parts(path)
    (page,), everything = word.sections, " ".join(content.values())
    assert "Body header" in page.header.paragraphs[0].text and "PAGE" in page.footer._element.xml
    assert page.left_margin.mm == pytest.approx(21, abs=0.1) and page.page_width < page.page_height
    assert not page.different_first_page_header_footer and "w:start" not in page._sectPr.xml
    assert not re.findall("Secret|Protection|trackRev|MarkAsFinal", everything)
    assert not [name for name in content if "thumbnail" in name]
    ids = re.findall(r'<wp:docPr[^>]* id="(\d+)"', everything)
    assert len(set(ids)) == len(ids) > len(word.inline_shapes) > 0
    names, ids = [x.name.lower() for x in word.styles], [x.style_id for x in word.styles]
    assert names.count("heading 1") == names.count("heading 2") == 1 and len(set(ids)) == len(ids)
    headings = {p.style.font.size for p in word.paragraphs if p.style.name == "Heading 1"}
    assert headings == {Pt(17)}


@pytest.mark.parametrize(
    "names",
    [
        ("Cover", "Contents", "Body", "Annex", "Wide"),
        ("Cover", "Body"),
        ("Body", "Annex"),
        ("Body",),
    ],
)
def test_the_body_of_a_template_gives_the_form(tmp_path, names):
    template = bank_template(tmp_path / "bank.docx", names)
    small().to_word(path := tmp_path / "a.docx", template=template)
    check_report(path)
    assert "Internal" in parts(path)["docProps/custom.xml"]
    small().to_word(next_year := tmp_path / "b.docx", template=path)
    check_report(next_year)


@pytest.mark.parametrize("is_cover", [False, True])
def test_a_first_page_of_its_own_stays_if_it_is_a_letterhead(tmp_path, is_cover):
    house = docx.Document()
    furnish(page := house.sections[0], "Body")
    page.different_first_page_header_footer = True
    page.first_page_header.paragraphs[0].text = "First header"
    if is_cover:
        house.add_page_break()
    house.save(template := str(tmp_path / "bank.docx"))
    small().to_word(path := tmp_path / "a.docx", template=template)
    (page,) = docx.Document(str(path)).sections
    found = page.different_first_page_header_footer, "First header" in str(parts(path))
    assert found == (not is_cover, not is_cover)


def test_a_style_is_found_under_a_capital_letter(tmp_path):
    house = docx.Document(str(template := bank_template(tmp_path / "bank.docx")))
    for name in ("Heading 1", "Heading 2", "Caption"):
        house.styles[name].element.name_val = name
    house.save(str(template))
    small().to_word(path := tmp_path / "a.docx", template=template)
    check_report(path)


@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
@pytest.mark.skipif(not shutil.which("pdftotext"), reason="Poppler is not installed")
def test_libreoffice_writes_the_template_and_prints_the_report(tmp_path):
    def convert(path, kind):
        profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
        words = ["soffice", profile, "--headless", "--convert-to", kind, "--outdir", tmp_path, path]
        subprocess.run(words, check=True, capture_output=True, timeout=120)
        return path.with_suffix(f".{kind}")

    template = convert(bank_template(tmp_path / "bank.docx"), "dotx")
    small().to_word(path := tmp_path / "a.docx", template=template)
    check_report(path)
    printed = subprocess.check_output(
        ["pdftotext", "-layout", convert(path, "pdf"), "-"], text=True
    )
    pages = printed.split("\f")[:-1]
    assert len(pages) > 1
    for number, page in enumerate(pages, 1):
        assert "Body header" in page and re.search(rf"Body footer {number}\s*$", page)


def test_a_finding_keeps_its_sentences_paragraphs_and_lists(tmp_path):
    typed = (
        "The PDs of the\r\nRetail book, e.g.\r\ncards, hold up in \r\n2024 too.\r\n\r\n"
        "Actions:\n- watch the\n  grade B\n2. test again\nb) report\n\nsigned"
    )
    small().to_word(path := tmp_path / "a.docx", typed)
    text = word_text(path)
    assert text[text.index("Finding") + 1 :][:6] == [
        "The PDs of the Retail book, e.g. cards, hold up in 2024 too.",
        *("Actions:", "- watch the grade B", "2. test again", "b) report", "signed"),
    ]
