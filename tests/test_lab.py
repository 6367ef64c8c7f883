"""`prudence lab` copies without harm."""

import errno
import io
import os
import sys
from pathlib import Path

import nbformat
import pytest

from prudence_nb import InputError
from prudence_nb.engine.cli import _lab
from prudence_nb.engine.cli._command import main
from prudence_nb.engine.cli._lab import STAMP, open_lab

NBS = _lab.shipped_folder()
SHIPPED = {"index.ipynb": "tour", "paper/01.ipynb": "proof", "course/marking.py": "checks"}
LEFT_BEHIND = [
    "__init__.py",
    "conf.py",
    "reference.rst",
    "_static/site.css",
    "course/out/case.xlsx",
    "course/__pycache__/marking.pyc",
    "course/.ipynb_checkpoints/01-checkpoint.ipynb",
]


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != STAMP)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A small stand-in for the shipped notebooks, and an empty working folder beside it."""
    folder = tmp_path / ".venv" / "nbs"
    for name, text in (SHIPPED | dict.fromkeys(LEFT_BEHIND, "")).items():
        put(folder / name, text.encode())
    monkeypatch.setattr(_lab, "shipped_folder", lambda: folder)
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    return folder


def test_the_default_folder_gets_notebooks_and_side_files_only(package):
    assert open_lab(copy_only=True) == 0
    assert contents(Path("prudence-notebooks")) == SHIPPED


def test_a_second_run_adds_what_is_missing_and_changes_nothing(package):
    open_lab("mine", copy_only=True)
    mine = {"index.ipynb": "edited", "course/my case.ipynb": "made"}
    for name, text in mine.items():
        Path("mine", name).write_text(text)
    Path("mine/paper/01.ipynb").unlink()
    open_lab("mine", copy_only=True)
    assert contents(Path("mine")) == SHIPPED | mine and os.listdir() == ["mine"]


def test_each_version_gets_a_folder_of_its_own(package, monkeypatch):
    shown, expected = [], []
    monkeypatch.setattr(_lab, "start_jupyterlab", shown.append)
    for checks in ("first", "second", "third", "second"):
        put(package / "course/marking.py", checks.encode())
        open_lab("mine")
        expected.append(SHIPPED | {"course/marking.py": checks})
    folders = [Path(options[0].partition("=")[2]) for options in shown]
    assert list(map(contents, folders)) == expected and len(os.listdir()) == 3


def test_a_folder_of_other_files_takes_the_notebooks(package):
    Path("loans.csv").write_text("obs,pred")
    open_lab(".", copy_only=True)
    assert contents(Path()) == SHIPPED | {"loans.csv": "obs,pred"}


def test_the_lessons_alone_come_without_outputs(tmp_path):
    open_lab(str(tmp_path), copy_only=True, trainer=True)
    lessons = 0
    for file in _lab.shipped_files(NBS):
        if file.parent.name != "course" or not file.name[0].isdigit():
            assert (tmp_path / file).read_bytes() == (NBS / file).read_bytes()
            continue
        ours, theirs = (nbformat.read(folder / file, 4) for folder in (NBS, tmp_path))
        nbformat.validate(theirs)
        assert [cell.source for cell in theirs.cells] == [cell.source for cell in ours.cells]
        assert any(cell.get("outputs") for cell in ours.cells)
        assert not any(cell.get("outputs") for cell in theirs.cells)
        lessons += 1
    assert lessons >= 6


def test_only_a_trainer_gets_the_answer_key(package):
    put(package / _lab.TRAINER, b"key")
    open_lab("learner", copy_only=True)
    assert contents(Path("learner")) == SHIPPED
    assert main(["lab", "trainer", "--copy-only", "--trainer"]) == 0
    assert main(["lab", "learner", "--copy-only", "--trainer"]) == 0
    assert contents(Path("trainer")) == contents(Path("learner")) == SHIPPED | {_lab.TRAINER: "key"}


@pytest.mark.parametrize(
    ("words", "folder", "flags"),
    [
        ("--no-browser --port 9000", "prudence-notebooks", "--no-browser --port 9000"),
        ("mine --port=9000 --trainer", "mine", "--port=9000"),
        ("--trainer mine --ip 127.0.0.1", "mine", "--ip 127.0.0.1"),
    ],
)
def test_further_flags_go_to_jupyterlab(package, monkeypatch, words, folder, flags):
    started = []
    monkeypatch.setattr(_lab, "start_jupyterlab", started.extend)
    assert main(["lab", *words.split()]) == 0
    assert started[0].endswith(f"={Path(folder).resolve()}") and " ".join(started).endswith(flags)


@pytest.mark.parametrize("words", ["--copy-onyl", "--copy-only --port 9000"])
def test_a_flag_that_would_be_lost_is_refused(package, words):
    assert main(["lab", *words.split()]) == 2
    assert not Path("prudence-notebooks").exists()


def test_the_home_folder_spaces_and_accents_are_understood(package, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(Path.cwd()))
    open_lab("~/Prüfung 2026/course", copy_only=True)
    assert contents(Path("Prüfung 2026/course")) == SHIPPED


@pytest.mark.parametrize(
    "folder", ["loans.csv/below", "../.venv/nbs/copy", "x" * 300], ids=["file", "inside", "long"]
)
def test_an_unusable_folder_is_refused(package, folder):
    Path("loans.csv").write_text("obs,pred")
    with pytest.raises(InputError, match="another folder"):
        open_lab(folder, copy_only=True)
    assert contents(Path()) == {"loans.csv": "obs,pred"}


def test_a_full_disk_leaves_no_half_written_file(package, monkeypatch):
    class FullDisk(io.FileIO):
        def write(self, content):
            super().write(content[:2])
            raise OSError(errno.ENOSPC, "No space left on device")

    def open_file(path, mode, *rest, real=Path.open, **more):
        full = "r" not in mode and "index" in path.name
        return FullDisk(path, mode) if full else real(path, mode, *rest, **more)

    with monkeypatch.context() as patch, pytest.raises(InputError, match="No space left"):
        patch.setattr(Path, "open", open_file)
        open_lab("mine", copy_only=True)
    assert contents(Path("mine")).items() < SHIPPED.items()
    open_lab("mine", copy_only=True)
    assert contents(Path("mine")) == SHIPPED


@pytest.mark.parametrize("absent", ["jupyterlab", "ipywidgets"])
def test_a_missing_library_is_named_with_the_install_command(package, monkeypatch, absent):
    monkeypatch.setitem(sys.modules, "jupyterlab", pytest)  # `make test` does not install it
    monkeypatch.setitem(sys.modules, absent, None)
    with pytest.raises(InputError, match=f"needs {absent}. Run `pip install jupyterlab ipyw"):
        open_lab("mine")
    assert contents(Path("mine")) == SHIPPED


def test_a_clone_is_only_opened(package):
    clone = {"settings.ini": "", "nbs/conf.py": "", "nbs/index.ipynb": "its own tour"}
    for name, text in clone.items():
        put(Path(name), text.encode())
    open_lab("nbs", copy_only=True)
    assert contents(Path()) == clone
