"""What the README prints and claims is what the code and the saved studies give."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from one_period import MAIN

from prudence_nb.engine.cli._command import main

ROOT = Path(__file__).parent.parent
README = (ROOT / "README.md").read_text(encoding="utf-8")
PROSE = " ".join(README.split())


def block(language, start=""):
    return re.search(rf"```{language}\n({start}.*?)```", README, re.S)[1]


def test_the_first_example_prints_what_is_shown(capsys):
    exec(block("python"), {})
    assert capsys.readouterr().out.startswith(block("text").removesuffix("...\n"))


def test_the_second_example_reaches_a_long_run_report(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    _, *words, _ = shlex.split(block("sh", "prudence backtest"))
    assert main([*words, str(tmp_path / "report.html")]) == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Conclusion: prudent" in page and "1990 to 2024" in page


def test_it_is_short_and_shows_a_result_on_its_first_screen():
    assert len(README.split()) <= 750 and "Conclusion: " in "".join(README.splitlines()[:30])


def test_the_links_lead_somewhere():
    links = re.findall(r"\]\(([^)]+)\)", README)
    assert links and not [link for link in links if not (ROOT / link).exists()]


def test_the_error_rates_of_one_period():
    study = pd.read_csv(ROOT / "nbs/studies/error_rates.csv").query("ratio == 1")
    rates = study[["prudent", "aggressive"]].div(study.portfolios, axis=0)
    ordinary, fixed = study.model.isin(MAIN), study.test == "fixed"
    paper = rates.prudent[ordinary & (study.test == "expanded") & (study.form == "weighted")].max()
    usual, rare = (rates[fixed & rows].max().max() for rows in (ordinary, ~ordinary))
    assert f"in up to {paper:.0%} of portfolios" in PROSE
    assert f"at most {usual:.1%}; with rare, huge CCFs, in up to {rare:.0%}" in PROSE


def test_the_error_rates_of_the_long_run():
    study = pd.read_csv(ROOT / "nbs/studies/long_run_error_rates.csv")
    study["share"] = study.prudent / study.histories
    level = study.query("part in ('scatter', 'cycles', 'stated')").share.max()
    ten = "periods == 10 and prediction == 0.04 and swing == 0.04 and part == 'power'"
    (power,) = study.query(f"{ten} and stated == 0 and log_sd == 0").share
    assert (
        f"prudent at most {level:.1%} of the time" in PROSE and f"in {power:.0%} of hist" in PROSE
    )
    slow = study.query("part in ('given', 'failing') and persistence == 0.8 and given < 0")
    assert f"of 0.8, in up to {slow.share.max():.0%}" in PROSE


def test_the_figures_with_an_indicator():
    study = pd.read_csv(ROOT / "nbs/studies/with_indicator.csv")
    right = study.query("part == 'right'")
    seven = "part == 'margin' and periods == 7 and link == 0.9 and errors == 0.5 and crises == 0"
    row = study.query(f"{seven} and given < 0").squeeze()
    assert f"from {row.margin_alone:.0%} to {row.margin:.0%}" in PROSE
    assert f"false proofs reach {(right.prudent / right.histories).max():.1%}" in PROSE


def test_the_error_rates_with_open_workouts():
    study = pd.read_csv(ROOT / "nbs/studies/unfinished.csv").query("ratio == 1")
    worst = (study.prudent / study.tables).groupby(study.way).max()
    assert f"prudent in {worst['no dates, open ones missing']:.0%} of extracts" in PROSE
    assert f"does so in at most {worst['old enough']:.1%}" in PROSE


def test_the_speed():
    row = pd.read_csv(ROOT / "nbs/project/benchmark.csv", skiprows=1).iloc[0]
    seconds, ratio = re.search(r"\[([\d.]+) seconds\].*?, ([\d.]+) times as long", PROSE).groups()
    assert row.work.startswith("5,000 borrowers in 10 grades") and float(ratio) == row.ratio
    assert float(seconds) == pytest.approx(float(row["ours / theirs"].split()[0]), abs=0.05)
