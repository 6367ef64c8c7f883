"""An upgrade keeps the edits in the notebooks that users copied from a release.

`6515759_lab.zip` is a folder that this release copied, with its manifest. Its user then made the
edits below, ran lesson 1, and deleted most of the manual. Never edit the saved files.
"""

import zipfile
from pathlib import Path

from offer import command

HERE = Path(__file__).parent
EDITED = [
    "course/02_loans_and_money.ipynb",
    "course/template.ipynb",
    "extensions/05_error_rates.ipynb",
    "core/00_errors.ipynb",
    "paper/07_verdict.ipynb",
]
MADE = ["backtest/my notes.txt", "course/my case.ipynb"]


def unpacked(name, folder):
    with zipfile.ZipFile(HERE / name) as archive:
        archive.extractall(folder)
    return folder


def contents(folder):
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def test_an_upgrade_keeps_every_edit_and_leaves_nothing_stale(tmp_path):
    folder = unpacked("6515759_lab.zip", tmp_path / "mine")
    before = contents(folder)
    status, said = command("lab", folder, "--copy-only")
    command("lab", tmp_path / "fresh", "--copy-only")
    after, fresh = contents(folder), contents(tmp_path / "fresh")

    assert status == 0 and all(name in said for name in EDITED)
    assert all(after[name] == before[name] for name in EDITED + MADE)
    assert before["course/01_what_a_test_shows.ipynb"] in after.values()  # with the user's outputs
    assert after["extensions/error_rates.csv"] == before["extensions/error_rates.csv"]
    stale = {name for name in set(before) & set(after) - set(fresh) if name.endswith(".ipynb")}
    assert stale <= {*EDITED, *MADE}
    # The edited lesson keeps its side files, so the new ones come under another name.
    assert all(name in EDITED or name.replace(".py", "_2.py") in after for name in fresh)
    assert after["course/cases.py"] == before["course/cases.py"]
    assert after["index.ipynb"] == fresh["index.ipynb"]
