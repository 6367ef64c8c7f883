"""`prudence lab` never alters a folder that a release copied.

`b9127ee_lab.zip` is such a folder, of which its user has deleted most. Never edit the saved files.
"""

import zipfile
from pathlib import Path

from offer import command


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_a_released_folder_stays_whole_and_gets_a_fresh_copy_beside_it(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("b9127ee_lab.zip")) as archive:
        archive.extractall(mine := tmp_path / "work" / "mine")
    before = contents(mine)
    command("lab", tmp_path / "fresh", "--copy-only")
    for _ in range(2):
        status, said = command("lab", mine, "--copy-only")
        (beside,) = set(mine.parent.iterdir()) - {mine}
        assert status == 0 and str(beside) in said
        assert contents(mine) == before and contents(beside) == contents(tmp_path / "fresh")
