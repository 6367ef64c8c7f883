"""The recorded command, and the flags that messages suggest, survive being pasted into a shell."""

import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import prudence_nb as pn
from prudence_nb.engine.cli._command import main
from prudence_nb.engine.core._errors import advice

NAMES = ["EAD in $", "EAD ($)", "loss!", "it's", "PD (%)", "a & b", "x|y", "<1y>", "^up", "a;b"]
NAMES += ["a,b", "(net)", "@home", "#1", "~", "*", "[a]", "{a}", "-x", "--kind", "-1.5e3", "Łódź"]
NAMES += ["007", "1kb", "a=b", "a\\b", ""]
ACTED_ON = [
    "$env:PATH",
    "$(date)",
    "!PATH!",
    '12" pipe',
    "a`b",
    "%PATH%",
    "back\\",
    "“typo”",
    "a\nb",
]


def pasted(shell, words):
    """The arguments that a program gets when `words` are typed after its name."""
    Path("echo.py").write_text("import json, sys; print(json.dumps(sys.argv[1:]))")
    line = f'"{sys.executable}" echo.py {words}'
    if not shutil.which(shell):
        pytest.skip(f"there is no {shell} here")
    if shell == "cmd":
        command = f'cmd /s /c "{line}"'
    else:
        Path("typed.ps1").write_text(f"& {line}", encoding="utf-8-sig")
        script = ["-NoProfile", "-ExecutionPolicy", "Bypass", "-File", "typed.ps1"]
        command = [shell, *(["-c", line] if shell == "sh" else script)]
    quiet = os.environ | {"POWERSHELL_TELEMETRY_OPTOUT": "1", "POWERSHELL_UPDATECHECK": "Off"}
    return json.loads(subprocess.run(command, env=quiet, capture_output=True, check=True).stdout)


@pytest.fixture(params=["sh", "cmd", "powershell", "pwsh"])
def shell(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return request.param


def advised_flags(**options):
    return "--" + advice(**options).partition(" (--")[2].removesuffix(")")


def test_advice_prints_names_as_they_are_and_they_reach_the_command(shell):
    flags = advised_flags(by=NAMES)
    assert all(name in flags for name in NAMES)
    assert [word.removeprefix("--by=") for word in pasted(shell, flags) if word != "--by"] == NAMES


def test_a_name_that_a_shell_would_act_on_stays_out_of_the_flags(shell):
    assert repr(ACTED_ON) in advice(by=ACTED_ON)
    assert set(pasted(shell, advised_flags(by=ACTED_ON))) == {"--by", "..."}


def test_the_recorded_command_repeats_the_run(shell, capsys):
    loans, file = pn.load_example("lgd"), "-loans $ & more.csv"
    loans.columns = names = ["loss 'net'", "-LGD (%)", "EAD in $"]
    loans["a b"], loans["PD (%)"] = ["<=5", "x;y", "-1", "ok"] * 25, ["A", "B"] * 50
    loans.to_csv(file, index=False)
    rows = {"where": {"a b": ["<=5", "x;y", "-1"]}, "by": "PD (%)", "clip": (-0.5, 1.125)}
    result = pn.backtest(file, "lgd", *names, method="normal", **rows)
    words = pasted(shell, result.record["command"].removeprefix("prudence "))
    assert main([*words, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == json.loads(result.to_json())
    assert result.record["rows"]["used"] == 75


@pytest.mark.parametrize("name", ["$(date)", "a=b", "{U+0024}"])
def test_a_run_that_no_shell_can_repeat_is_recorded_as_a_call(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    pn.load_example("lgd").assign(**{name: [1, 2] * 50}).to_csv("loans.csv", index=False)
    result = pn.backtest("loans.csv", "lgd", where={name: 1}, clip=(0, None), method="normal")
    assert eval(result.record["command"]).to_json() == result.to_json()


@pytest.fixture
def file(tmp_path):
    pn.load_example("lgd").to_csv(tmp_path / "loans.csv", index=False)
    return str(tmp_path / "loans.csv")


def test_a_closed_pipe_gets_no_traceback(file):
    command = [sys.executable, "-m", "prudence_nb", "backtest", file, "--kind", "lgd"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_a_workbook_that_is_open_gets_a_message_and_is_kept(file, tmp_path, monkeypatch, capsys):
    def refuse(source, target):
        raise PermissionError(errno.EACCES, "Access is denied")

    (target := tmp_path / "open.xlsx").write_bytes(b"mine")
    if os.name != "nt":  # only Windows locks a file that is open
        monkeypatch.setattr(os, "replace", refuse)
    with target.open("rb"):
        assert main(["backtest", file, "--kind", "lgd", "--excel", str(target)]) == 2
    assert "close it" in capsys.readouterr().err and target.read_bytes() == b"mine"
    assert sorted(os.listdir(tmp_path)) == ["loans.csv", "open.xlsx"]
