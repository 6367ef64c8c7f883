"""The command: flags, exit status, files and consoles."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import prudence_nb as pn
from prudence_nb.engine.cli._command import main


@pytest.fixture(autouse=True)
def loans(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pn.load_example("lgd").assign(pool=["Łódź", "東京"] * 50)
    table.to_csv("loans.csv", index=False)
    return table


@pytest.fixture
def prudence(capsys):
    def run(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_recorded_command_repeats_the_run(prudence, loans):
    odd = loans.rename(columns={"obs": "realised LGD", "raw.w": "EAD in $"})
    odd.assign(pred=100 * loans["pred"], year=2020).to_csv("my loans.csv", sep=";", index=False)
    result = pn.backtest(
        "my loans.csv",
        "lgd",
        "realised lgd",
        weights="EAD in $",
        by=["pool", "year"],
        alpha=0.1,
        decide_by="basic",
        n_resamples=199,
        rng=np.random.default_rng(1),
        missing="drop",
        clip=(-0.5, None),
        percent="pred",
        holm=True,
        sep=";",
    )
    status, out, _ = prudence(result.record["command"].removeprefix("prudence") + " --json")
    again, first = strict(out), strict(result.to_json())
    assert status == 0 and again["record"]["command"] == result.record["command"]
    assert again | {"record": None} == first | {"record": None}


def test_json_stays_clean_beside_the_files(prudence):
    status, out, err = prudence(
        "backtest loans.csv --kind lgd --json --report r.html --excel r.xlsx"
    )
    assert status == 0 and strict(out)["format"] == 1 and "Wrote r.html" in err
    assert "inconclusive" in Path("r.html").read_text(encoding="utf-8").lower()
    assert len(pd.ExcelFile("r.xlsx", engine="openpyxl").sheet_names) > 1


@pytest.mark.parametrize(
    "defaults, failing",
    [
        (80, ["aggressive", "inconclusive", "unconfirmed"]),
        (50, ["inconclusive", "unconfirmed"]),
        (25, ["inconclusive", "unconfirmed"]),
        (0, []),
    ],
)
def test_fail_on(prudence, defaults, failing):
    pd.DataFrame({"obs": [defaults], "pred": 0.05, "n": 1000}).to_csv("grade.csv", index=False)
    line = "backtest grade.csv --kind pd --counts n --correlation 0.1 --accept units"
    assert prudence(line)[0] == 0
    for level in ("aggressive", "inconclusive", "unconfirmed"):
        assert prudence(f"{line} --fail-on {level}")[0] == (level in failing)


def test_every_gate_stops_doubted_input(prudence):
    pd.DataFrame({"obs": [2], "PD (%)": 0.01, "n": 1000}).to_csv("grade.csv", index=False)
    line = "backtest grade.csv --kind pd --counts n --predicted 'PD (%)' --fail-on aggressive"
    assert prudence(line)[0] == 1 and prudence(f"{line} --no-percent")[0] == 0


@pytest.mark.parametrize("level", ["inconclusive", "unconfirmed"])
def test_no_job_passes_a_model_on_doubted_input_or_on_two_good_years(prudence, level):
    grades = pd.DataFrame({"obs": 2, "PD (%)": 0.01, "pd": 0.01, "n": 1000, "year": [2023, 2024]})
    grades.to_csv("grades.csv", index=False)
    line = f"backtest grades.csv --kind pd --counts n --fail-on {level} --predicted"
    assert prudence(f"{line} pd")[0] == 0
    assert prudence(f"{line} 'PD (%)'")[0] == prudence(f"{line} pd --period year")[0] == 1


def test_a_master_scale_on_the_command_line(prudence):
    pd.DataFrame({"obs": [0, 0, 1, 0], "pred": ["A", "A", "B+", "B+"]}).to_csv("g.csv", index=False)
    for scale in ({"A": 1.5, "B+": 12}, pd.DataFrame({"grade": ["A", "B+"], "pd": [1.5, 12]})):
        result = pn.backtest("g.csv", "pd", scale=scale, percent=True)
        again = strict(prudence(result.record["command"].removeprefix("prudence ") + " --json")[1])
        assert again["summary"][0]["predicted_equal"] == pytest.approx(0.0675)
    Path("scale.csv").write_text("grade,pd\nA,0.015\nB+,0.12\n")
    status, _, err = prudence("backtest g.csv --kind pd --scale scale.csv --report scale.csv")
    assert status == 2 and "input file" in err
    assert "joined by =" in prudence("backtest g.csv --kind pd --where 2024")[2]


@pytest.mark.parametrize(
    "line, message",
    [
        ("backtest nowhere.csv --kind lgd", "nowhere.csv"),
        ("backtest . --kind lgd", "prudence:"),
        ("backtest loans.csv", "--kind"),
        ("backtest loans.csv --kind pd", "default flag"),
        ("backtest loans.csv --kind lgd --observed obz", "'obs'"),
        ("backtest loans.csv --kind lgd --alpha nan", "alpha"),
        ("backtest loans.csv --kind lgd --clip 0 high", "'high'"),
        ("backtest loans.csv --kind lgd --clip 0 100,000", "100000"),
        ("backtest loans.csv --kind lgd --clip 0 100.000", "100000"),
        ("backtest loans.csv --kind lgd --horizon 24.5", "horizon"),
        ("backtest loans.csv --kind lgd --repeats last", "'merge'"),
        ("backtest --kind lgd --by pool", "file"),
        ("backtest loans.csv --kind lgd --percent --no-percent", "not both"),
        ("backtest loans.csv --kind lgd --n-resamples 1000000000000", "limit"),
        ("backtest loans.csv --kind lgd --report loans.csv", "input file"),
        ("backtest loans.csv --kind lgd --report a.html --excel ./loans.csv", "input file"),
        ("backtest loans.csv --kind lgd --report a --excel a", "different file names"),
        ("backtest loans.csv --kind lgd --report no/a.html", "folder does not exist"),
        (f"backtest loans.csv --kind lgd --report {'a' * 300}.html", "Cannot write"),
        ("ecb loans.csv --kind lgd --excel loans.csv", "input file"),
    ],
)
def test_bad_input_gets_status_2_and_writes_nothing(prudence, line, message):
    before = Path("loans.csv").read_bytes()
    status, out, err = prudence(line)
    assert (status, out) == (2, "") and message in err and "Traceback" not in err
    assert os.listdir() == ["loans.csv"] and Path("loans.csv").read_bytes() == before


def test_every_keyword_has_its_flag(prudence):
    from inspect import signature

    from prudence_nb.engine.reading._tables import ReadOptions

    for command, function in [("backtest", pn.backtest), ("ecb", pn.ecb_tables)]:
        keywords = {*signature(function).parameters, *ReadOptions.__annotations__}
        text = prudence(f"{command} --help")[1]
        flags = [f"--{name.replace('_', '-')}" for name in keywords - {"data", "options"}]
        assert [flag for flag in flags if flag not in text] == [] and "examples:" in text


@pytest.mark.parametrize("flag", ["--by pool", "--na-values ?", "--clip -0,5 120%"])
@pytest.mark.parametrize("command", ["backtest --json", "ecb"])
def test_the_file_may_follow_the_flags(prudence, command, flag):
    first = prudence(f"{command} loans.csv --kind lgd {flag}")
    assert prudence(f"{command} --kind lgd {flag} loans.csv")[:2] == first[:2]
    assert first[0] == (2 if command == "ecb" and "clip" in flag else 0)


def test_none_leaves_any_option_out(loans):
    from inspect import signature

    from prudence_nb.engine.reading._tables import ReadOptions

    for function in (pn.backtest, pn.ecb_tables):
        names = {*signature(function).parameters, *ReadOptions.__annotations__}
        found = function("loans.csv", "lgd", **dict.fromkeys(names - {"data", "kind", "options"}))
        usual = function("loans.csv", "lgd")
        assert (str(found), found.record) == (str(usual), usual.record)


def test_ecb(prudence):
    status, out, _ = prudence("ecb loans.csv --kind lgd --excel ecb.xlsx")
    assert status == 0 and "[30%, 40%)" in out and Path("ecb.xlsx").exists()


def test_examples(prudence):
    status, out, _ = prudence("examples")
    assert status == 0 and "0.7564" in out and "0.07048" in out


def test_a_console_that_is_not_utf8():
    command = [
        sys.executable,
        "-m",
        "prudence_nb",
        "backtest",
        "loans.csv",
        "--kind=lgd",
        "--by=pool",
    ]
    environment = os.environ | {"PYTHONIOENCODING": "cp850"}
    done = subprocess.run(command, env=environment, capture_output=True, check=True)
    assert "\\u0141ód\\u017a" in done.stdout.decode("cp850") and done.stderr == b""


def test_a_german_excel_export_gives_the_clean_files_figures(prudence, reference):
    clean = pd.read_csv(reference / "sba_lgd.csv", dtype=str)
    german = clean.assign(
        realised_lgd=[f"{100 * float(x):.4f} %".replace(".", ",") for x in clean["realised_lgd"]],
        estimated_lgd=clean["estimated_lgd"].str.replace(".", ","),
        ead=[f"{float(x):_.2f} €".replace(".", ",").replace("_", ".") for x in clean["ead"]],
    )
    body = german.to_csv(sep=";", index=False, lineterminator="\r\n")
    Path("de.csv").write_bytes(f"Rückvergleich LGD;;;\r\n;;;\r\n{body}".encode("cp1252"))
    flags = "--kind lgd --observed realised_lgd --predicted estimated_lgd --weights ead --json"
    files = ["de.csv", shlex.quote(str(reference / "sba_lgd.csv"))]
    first, second = (strict(prudence(f"backtest {file} {flags}")[1]) for file in files)
    assert first | {"record": None} == second | {"record": None}
    assert np.isfinite(first["margin"][0]["add_on"])
