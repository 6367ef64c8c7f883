"""The modules match the notebooks, and the package keeps its layers and its small surface."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import prudence_nb as pn

ROOT = Path(__file__).parent.parent
NOTEBOOKS = [p for p in ROOT.glob("nbs/**/*.ipynb") if ".ipynb_checkpoints" not in p.parts]


def generated(root):
    texts = {p: p.read_text(encoding="utf-8") for p in root.glob("prudence_nb/*/*.py")}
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


def test_each_layer_imports_only_those_below_it():
    layers = ["core", "paper", "extensions", "toolkit"]
    for module, text in generated(ROOT).items():
        if module.parent.name in layers:
            above = layers[layers.index(module.parent.name) + 1 :]
            assert not set(re.findall(r"from (?:\.|prudence_nb)\.(\w+)\.", text)) & set(above), (
                module
            )


def test_importing_loads_no_plotting_or_report_library():
    code = "import sys, prudence_nb; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"matplotlib", "jinja2", "openpyxl", "tqdm", "nbdev", "fastcore", "IPython"}
    assert not heavy & set(loaded.stdout.split())


def test_the_public_names_are_documented():
    functions = "backtest basic_test binomial_test ccf_test ead_test ecb_tables jeffreys_test"
    functions += " fixed_portfolio_test lgd_test load_example pd_test power read_table recalibrate"
    assert set(pn.__all__) == {*functions.split(), "t_test", "InputError"}
    assert all(getattr(pn, name).__doc__ for name in pn.__all__)
