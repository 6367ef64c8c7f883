"""The first page, the action, and figures that say one thing in all outputs."""

import json
import re
from datetime import date
from html import unescape

import docx
import numpy as np
import pandas as pd
import pytest
from following import run
from openpyxl import load_workbook

import prudence_nb as pn
from prudence_nb.engine.judging._advice import KEEP, REVIEW, REVIEW_MARGIN, WAIT, WATCH, advice_for
from prudence_nb.engine.output._document import Chart, Grid, sentences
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


def action(result):
    first = report_of(result._findings).sections[0].blocks
    return " ".join(said for topic, said in sentences(first) if topic == "Action")


def figures(text):
    return [float(x.replace(",", "")) for x in re.findall(r"(?<![\w.])\d[\d,]*(?:\.\d+)?", text)]


def advised(result):
    return {name: advice_for(segment) for name, segment in result._findings.segments.items()}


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
PRIVATE = r"--|\w=|\(\)|_|persistence|verdict|fixed-portfolio|alpha|guaranteed|weighting"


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


@pytest.mark.parametrize("name", RESULTS)
def test_every_output_has_the_sentences_of_the_first_page(name, tmp_path):
    result = RESULTS[name]()
    result.to_html(tmp_path / "a.html"), result.to_excel(tmp_path / "a.xlsx")
    result.to_word(tmp_path / "a.docx")
    outputs = [
        str(result),
        unescape(result._repr_html_()),
        unescape((tmp_path / "a.html").read_text("utf-8")),
        " ".join(word_text(tmp_path / "a.docx")),
        " ".join(cell.value for cell in load_workbook(tmp_path / "a.xlsx").active["B"]),
        " ".join(json.loads(result.to_json())["statement"]),
    ]
    first = [said for _, said in sentences(report_of(result._findings).sections[0].blocks)]
    assert len(first) > 4
    for output in outputs:
        assert not [said for said in first if said not in " ".join(output.split())]


@pytest.mark.parametrize("name", RESULTS)
def test_no_annex_speaks_python_or_has_a_column_of_ones(name):
    for part in report_of(RESULTS[name]()._findings).sections[:-1]:  # the last has the command
        assert not re.search(r"\w=|\(\)|p_prudent|p_aggressive", " ".join(words(part.blocks)))
        for table in (block for block in part.blocks if isinstance(block, Grid)):
            assert all(set(column) - {"1.0", "1.000"} for column in zip(*table.rows, strict=True))


@pytest.mark.parametrize(
    ("defaults", "pred", "advice", "quoted"),
    [
        ([40, 50, 45, 55, 42, 48], 0.02, KEEP, []),
        ([180, 210, 330, 150, 195], 0.042, REVIEW_MARGIN, []),
        ([60, 70, 300, 80, 65], 0.02, WATCH, []),
        ([200, 210, 190, 205, 195], 0.025, REVIEW, [1.5]),
    ],
)
def test_the_action_quotes_no_figure_but_the_observed_shortfall(defaults, pred, advice, quoted):
    result = years(defaults, pred)
    assert advised(result)["(all)"] == advice and figures(action(result)) == quoted


def test_a_wide_margin_that_is_not_proved_is_kept_and_told_its_wait():
    defaults = [110, 140, 370, 180, 150]
    result = years(defaults, 0.07)
    assert result.conclusion == "inconclusive" and result.margin()["required_rise"][0] > 0
    (wait,) = figures(action(result))
    assert advised(result)["(all)"] == WAIT and 1 <= wait <= 30


def test_what_would_decide_today_comes_first():
    assert "economy" in action(years([60, 55, 170, 70, 65])).split(".")[0]
    assert "correlation" in action(years([40, 50])).split(".")[0]
    old = pd.DataFrame({"year": 2015, "obs": np.tile([0.1, 0.2, 0.4, 0.5, np.nan], 60)})
    time = dict(start="year", as_of="2024-12-31", horizon=60, open_workouts={"obs": None})
    assert figures(action(run(old.assign(pred=0.3), "lgd", **time)).split(".")[0]) == [60]
    gaps = run(old.assign(pred=0.3).drop(columns="year"), "lgd", missing="drop")
    assert figures(action(gaps).split(".")[0]) == [60]


def test_a_margin_that_the_indicator_puts_down_to_good_years_is_none():
    series = pd.Series(np.sin(np.arange(40) / 2.2), range(1985, 2025), name="stress")
    good = series.loc[2006:2012]
    table = pd.DataFrame({"year": good.index, "n": 50_000, "pred": 0.02})
    table["obs"] = (1100 * np.exp(0.6 * good.to_numpy()) + [9, -9, 0, 5, -5, 3, -3]).round()
    alone, told = (run(table, counts="n", period="year", economy=x) for x in (None, series))
    assert (advised(alone)["(all)"], advised(told)["(all)"]) == (WAIT, REVIEW_MARGIN)


def test_what_a_proof_does_not_cover_leads_the_action():
    cut = years([75, 70, 78, 72] * 2, [0.03] * 7 + [0.014], accept="recalibrated", persistence=0.3)
    assert cut.conclusion == "prudent" and "keep" not in action(cut).lower()
    names = [f"Residential mortgages {x} fixed rate" for x in ("new", "old", "let")]
    table = pd.DataFrame({"g": names, "obs": [200, 200, 520], "n": 20_000, "pred": 0.02})
    result = run(table, counts="n", by="g")
    assert result.conclusion == "prudent" and names[2] in action(result).split(".")[0]
    assert "1 of 3 segments" in section(result)


def test_an_alert_quotes_every_test_on_the_alert():
    result = years([60, 70, 300, 80, 65])
    row = result.verdicts.loc[0, ["p_aggressive", "check_p_aggressive", "long_run_p_aggressive"]]
    quoted = [float(p) for p in re.findall(r"\(p [=<] ([\d.]+)\)", section(result))]
    assert quoted == pytest.approx(row.clip(0.001).tolist(), rel=0.05)


def test_right_pds_of_s_and_p_are_not_sent_to_be_recalibrated(reference):
    options = {"counts": "obligors", "period": "year", "by": "rating"}
    result = pn.backtest(reference / "sp_history.csv", "pd", "defaults", "long_run_pd", **options)
    assert set(advised(result).values()) == {WATCH, REVIEW_MARGIN} and not figures(action(result))


def test_the_cards_ccf_is_told_both_gaps_and_their_ead_is_kept(reference):
    cards = pd.read_csv(reference / "cards_ccf_ead.csv")
    columns = "realised_ccf", "estimated_ccf"
    ccf = pn.backtest(cards, "ccf", *columns, weights="undrawn", clip=(0, None))
    gap = 100 * (cards["realised_ccf"].clip(0) - cards["estimated_ccf"])
    gaps = [gap.mean(), -np.average(gap, weights=cards["undrawn"])]
    assert figures(action(ccf)) == pytest.approx(gaps, abs=0.1) and "EAD" in action(ccf)
    assert advised(pn.backtest(cards, "ead", "realised_ead", "estimated_ead"))["(all)"] == KEEP


@pytest.mark.parametrize("kind", ["pd", "lgd"])
def test_a_table_of_means_is_not_described_as_single_loans(kind):
    table = pd.DataFrame({"year": range(2001, 2021), "obs": 0.3 + 0.02 * np.sin(range(20))})
    options = {"observed_as": "rate"} if kind == "pd" else {"counts": "n"}
    result = run(table.assign(pred=0.4, n=7), kind, period="year", accept="units", **options)
    report = report_of(result._findings)
    text = " ".join(word for part in report.sections for word in words(part.blocks))
    assert ("20 default rates" if kind == "pd" else "140 defaulted loans") in text
    assert "20 loans" not in text and "is undefined" not in text
    assert not {"tables", "other-tests", "robustness"} & {part.name for part in report.sections}


def test_a_close_call_is_named_only_if_the_conclusion_turns_on_it():
    obs = np.linspace(0.1, 0.7, 100)
    table = pd.DataFrame({"obs": obs, "pred": 0.4, "w": np.where(obs > 0.4, 2, 1)})
    table["pred"] = pn.backtest(table, "lgd").margin()["required_mean"][0]  # just on the line
    assert "close call" in str(pn.backtest(table, "lgd").caveats)
    weighted = pn.backtest(table, "lgd", weights="w")
    assert weighted._findings.whole.seed_free and "close call" not in str(weighted.caveats)


def test_grades_are_in_order_of_pd_everywhere(tmp_path):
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
    assert all(order[-3:] == ["AAA", "AA", "B"] for order in orders) and len(orders) == 6


def test_a_report_explains_no_column_that_is_absent():
    table = pd.DataFrame({"g": [1, 2], "obs": [30, 70], "n": 5000, "pred": [0.02, 0.04]})
    result = run(table, counts="n", by="g")
    text = " ".join(section(result, name) for name in ("grades", "robustness", "tables")).lower()
    assert not re.search("most prudent|largest loans|w-adjusted", text)
    assert "Most prudent PD" in section(
        run(table.assign(obs=[3, 70]), counts="n", by="g"), "grades"
    )


def word_text(path):
    body = docx.Document(str(path)).element.body
    return ["".join(p.xpath(".//w:t/text()")) for p in body.xpath(".//w:p")]


def test_keep_never_covers_a_segment_that_has_no_margin():
    table = pd.DataFrame(
        {"g": ["A", "B"], "n": [1000, 5000], "obs": [11, 50], "pred": [0.01, 0.04]}
    )
    result = pn.backtest(table, "pd", counts="n", by="g")
    assert advised(result) == {"(all)": KEEP, "A": REVIEW_MARGIN, "B": KEEP}
    assert re.search("segment A.*other predictions", action(result))


def test_the_annex_gives_the_settings_of_a_dataframe_in_words():
    table = pn.load_example("lgd").assign(pool="cars")
    result = pn.backtest(table, "lgd", where={"pool": "cars"}, clip=(0, None))
    text = " ".join(words(report_of(result._findings).sections[-1].blocks))
    assert "cars" in text and not re.search(r"[][{}']|None|DataFrame|pn\.", text)
