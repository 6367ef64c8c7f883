"""The modules match the notebooks, and the package keeps its layers and its small surface."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parent.parent
NOTEBOOKS = [p for p in ROOT.glob("nbs/**/*.ipynb") if ".ipynb_checkpoints" not in p.parts]


def generated(root):
    texts = {p: p.read_text(encoding="utf-8") for p in root.glob("prudence_nb/*/**/*.py")}
    return {p.relative_to(root): text for p, text in texts.items() if p.name != "__init__.py"}


def test_the_modules_are_what_the_notebooks_export(tmp_path):
    for name in ("nbs", "prudence_nb"):
        shutil.copytree(ROOT / name, tmp_path / name)
    for name in ("pyproject.toml", "settings.ini"):
        shutil.copy(ROOT / name, tmp_path)
    for module in generated(tmp_path):
        (tmp_path / module).unlink()
    export = shutil.which("nbdev-export", path=Path(sys.executable).parent)
    environment = {key: value for key, value in os.environ.items() if key != "IN_TEST"}
    subprocess.run([export], cwd=tmp_path, env=environment, check=True)
    committed, fresh = generated(ROOT), generated(tmp_path)
    stale = [name for name in committed | fresh if committed.get(name) != fresh.get(name)]
    assert committed and not stale, "run `make export`"


def test_saved_outputs_hold_no_errors_or_warnings():
    assert NOTEBOOKS
    for path in NOTEBOOKS:
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        outputs = [output for cell in cells for output in cell.get("outputs", [])]
        assert not [
            o for o in outputs if o["output_type"] == "error" or o.get("name") == "stderr"
        ], path


# What each folder may import, besides its own lower numbers. A name with a dot is one module.
MAY_IMPORT = {"core": set(), "numerics": {"core"}, "reading": {"core"}, "course": set()}
MAY_IMPORT["paper"] = {"core", "numerics"}
MAY_IMPORT["extensions"] = {"paper", *MAY_IMPORT["paper"]}
MAY_IMPORT["portfolio"] = {"reading", "core", "extensions._unfinished", "extensions._cohorts"}
MAY_IMPORT["portfolio"].add("extensions._economy")
MAY_IMPORT["judging"] = {"portfolio._portfolio", "extensions", *MAY_IMPORT["extensions"]}
MAY_IMPORT["output"] = {"judging", "core"}
MAY_IMPORT["ecb"] = {"portfolio._portfolio", "output._files", "output._sheets"}
MAY_IMPORT["ecb"] |= MAY_IMPORT["extensions"]
MAY_IMPORT["api"] = {"reading", "portfolio", "judging", "output", "ecb", *MAY_IMPORT["judging"]}
MAY_IMPORT["guide"] = {"api._options"}
MAY_IMPORT["examples"] = {"api", *MAY_IMPORT["api"]}
MAY_IMPORT |= {
    name: {"examples", *MAY_IMPORT["examples"]} for name in ("cli", "studies", "project")
}
PRIVATE_IMPORT = re.compile(
    r"^ *(?:from|import) prudence_nb\.(?:engine\.)?(\w+)(?:\.| import )(_\w+)", re.M
)


def test_no_saved_output_names_the_folder_of_the_checkout():
    inside = (ROOT / "nbs").as_posix()
    assert not [path for path in NOTEBOOKS if inside in path.read_text(encoding="utf-8")]


def code_of(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]


CODE = {path: code_of(path) for path in NOTEBOOKS if path.parent.name != "nbs"}
MODULES = {
    path: module
    for path, code in CODE.items()
    for module in re.findall(r"#\| default_exp (\S+)", "\n".join(code))
}
HOMES = {module.removeprefix("engine."): path for path, module in MODULES.items()}


def broken_rules(path, code):
    """The imports in a notebook's code that the layout forbids.

    Examples and checks may use the public interface anywhere. Exported code may not.
    """
    folder = path.parent.name
    for cell in code:
        for other, module in PRIVATE_IMPORT.findall(cell):
            lower = other == folder and HOMES[f"{other}.{module}"].name < path.name
            if not (lower or {other, f"{other}.{module}"} & MAY_IMPORT[folder]):
                yield f"{folder}/{path.name} imports {other}.{module}"
        public = re.search(r"^ *(import prudence_nb as|from prudence_nb import)", cell, re.M)
        if public and "#| export" in cell and folder not in ("examples", "cli"):
            yield f"{folder}/{path.name} exports code that imports the whole package"
        if folder == "output" and "#| export" in cell and "scipy" in cell:
            yield f"{folder}/{path.name} does statistics"


def test_a_notebook_imports_only_from_lower_numbers_and_lower_folders():
    assert not [rule for path, code in CODE.items() for rule in broken_rules(path, code)]
    for home, wrong in [
        ("core._errors", "from prudence_nb.engine.core._sample import x"),
        ("core._errors", "from prudence_nb.paper import _pd"),
        ("judging._tables", "from prudence_nb.engine.portfolio._job import x"),
        ("output._text", "#| export\nfrom scipy import special"),
    ]:
        assert list(broken_rules(HOMES[home], [wrong]))


def test_a_module_is_named_after_its_notebooks_folder():
    for path, module in MODULES.items():
        assert module.split(".")[:-1] == list(path.parent.relative_to(ROOT / "nbs").parts)
    assert not {"studies", "course", "project"} & {path.parent.name for path in MODULES}


def test_no_two_modules_offer_different_things_under_one_name():
    names = Counter(
        name
        for text in generated(ROOT).values()
        for name in set(re.findall(r"^(?:def|class) ([^\W_]\w*)", text, re.M))
    )
    assert not [name for name, modules in names.items() if modules > 1]


def test_importing_loads_no_plotting_or_report_library():
    code = "import sys, prudence_nb; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"matplotlib", "jinja2", "openpyxl", "tqdm", "nbdev", "fastcore", "IPython"}
    assert not heavy & set(loaded.stdout.split())
