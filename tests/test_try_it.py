"""Each invited change runs to the notebook's end, and shows a result that was not there before."""

import ast
import json
import re
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

plt.switch_backend("Agg")
pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
NBS = Path(__file__).parent.parent / "nbs"
INVITING = [NBS / "index.ipynb", *NBS.glob("paper/*.ipynb"), *NBS.glob("examples/*.ipynb")]
INVITING.append(NBS / "extensions/14_economy.ipynb")

# By notebook: each change that its text invites, and a pattern of what the reader then sees.
CHANGES = {
    "index": {
        'data, kind, alpha = pn.load_example("pd"), "pd", 0.1': "Conclusion: aggressive",
        'data, observed, predicted, weights = "own.csv", "lost", "model", None': "20.0% observed",
    },
    "paper/01_basic": {
        "my_copies = 5": r"\(2.8\) 0.0127",
        "my_observed[0], my_exposure = 0.4, None": "= 0.0750",
    },
    "paper/02_lgd": {
        "my_observed[3] = 0.5": "dispersion: 0.176",
        "my_observed[3], my_v = 0.5, 0.5": r"\(2.18\) -0.25 0.0159",
        "my_observed, my_predicted, my_exposure = [0, 1.3], [0.5, 0.9], [1, 3]": r"8\) 0.175",
    },
    "paper/03_pd": {
        "my_copies = 10": "-0.15 0.0555",
        "my_flags, my_exposure = [1, 0, 0, 0], None": "down: 0.2250",
    },
    "paper/04_jeffreys": {
        "my_defaults, my_borrowers = 16, 200": "rate: 8.00%",
        "my_defaults, my_borrowers, my_pd = 0, 300, 0.01": r"\(3.9\) 0.0490",
    },
    "paper/05_weighting": {"my_exposure[0] = 4000": "size: 1.3"},
    "paper/06_ead": {
        "my_observed = [80, 160, 240, 320]": "-60.0 0.0668",
        "my_observed, my_v = [80, 160, 240, 320], 5": "-60.0 0.0003",
    },
    "paper/07_verdict": {"my_p_weighted = 0.96": "verdict is aggressive"},
    "paper/08_published_numbers": {"FACTOR = 0.99": r"2\d of 80", "FACTOR = 3": r"\b1?\d of 80"},
    "paper/09_tests": {"my_add_on = 0.1": "Conclusion: prudent"},
    "examples/01_comparison": {"my_add_on = 0.01": "0.011100"},
    "examples/02_lgd_example": {"my_factor = 1.25": "Verdict: prudent. Conclusion: prudent"},
    "examples/03_pd_example": {
        "my_factor = 0.9": "Verdict: aggressive. Conclusion: warning",
        "my_factor = 0.8": "Conclusion: aggressive",
    },
    "examples/04_stand_in_data": {
        "my_seed = 4": r"holds: True With the seed 4, the mean realised LGD is \d"
    },
    "examples/05_cohorts": {"my_true_share, my_correlation = 1.0, 0.12": "Conclusion: warning"},
    "examples/06_workouts": {"my_horizon = 12": "in 11 periods", "my_factor = 1.3": "n: prudent"},
    "examples/07_plan": {
        'my_value = "0.05"': "inconclusive same",
        'my_name, my_column, my_value = "corporate-lgd", "horizon", "12"': "lgd .* new settings",
    },
    "examples/09_events": {'my_as_of = "2022-12-31"': "'used': 1500"},
    "extensions/13_cohorts": {"JOINERS = 0.0": r"\(C.1\) +2.00%"},
    "examples/10_indicator": {"my_shift = 10": "10 years: inconclusive"},
    "extensions/14_economy": {
        "my_earlier = 2": "indicator: inconclusive",
        "my_defaults = [190, 130, 105, 160, 150, 215, 120]": "indicator: inconclusive",
    },
    "examples/08_provisions": {
        "my_stage_1, my_stage_2 = 1.0, 0.67": "3686 warning",
        "my_loans = 300": "1800 inconclusive",
    },
}


def cells_of(path):
    return json.loads(path.read_text(encoding="utf-8"))["cells"]


def is_try_it(cell):
    return "parameters" in cell["metadata"].get("tags", [])


def run(cells, names):
    """What the cells print and show, with single spaces."""
    with redirect_stdout(StringIO()) as shown:
        for cell in cells:
            tree = ast.parse("".join(cell["source"]))
            last = tree.body.pop() if tree.body and isinstance(tree.body[-1], ast.Expr) else None
            exec(compile(tree, "cell", "exec"), names)
            if last:
                print(eval(ast.unparse(last), names))
            plt.close("all")
    return " ".join(shown.getvalue().split())


def saved_text(cells):
    outputs = (output for cell in cells for output in cell["outputs"])
    texts = (o.get("text") or o.get("data", {}).get("text/plain", "") for o in outputs)
    return " ".join(" ".join(map("".join, texts)).split())


@pytest.mark.parametrize("path", INVITING, ids=lambda path: path.stem)
def test_a_notebook_has_one_marked_cell_of_inputs_and_a_change_to_test(path):
    (cell,) = filter(is_try_it, cells_of(path))
    assert cell["source"][0] == "# Try it\n"
    assert CHANGES[path.relative_to(NBS).with_suffix("").as_posix()]


def names_in(cell, use):
    nodes = ast.walk(ast.parse("".join(cell["source"])))
    return {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, use)}


WITH_INPUTS = [path for path in NBS.rglob("[!.]*.ipynb") if any(map(is_try_it, cells_of(path)))]


@pytest.mark.parametrize("path", WITH_INPUTS, ids=lambda path: path.stem)
def test_no_later_cell_reads_the_names_of_a_cell_of_inputs(path):
    """After an error in that cell, it would show a result for the inputs of an earlier run."""
    given = set()
    for cell in (cell for cell in cells_of(path) if cell["cell_type"] == "code"):
        assert not given & names_in(cell, ast.Load) - names_in(cell, ast.Store)
        if is_try_it(cell):
            given |= names_in(cell, ast.Store)


SLOW = {"examples/04_stand_in_data": pytest.mark.slow}  # it fits both stand-ins anew


@pytest.mark.parametrize("name", [pytest.param(n, marks=SLOW.get(n, ())) for n in CHANGES])
def test_an_invited_change_shows_a_new_result(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own.csv").write_text("lost,model,ead\n" + "0.1,0.5,250\n0.3,0.6,120\n0.2,0.4,100\n" * 9)
    code = [cell for cell in cells_of(NBS / f"{name}.ipynb") if cell["cell_type"] == "code"]
    place, names = list(map(is_try_it, code)).index(True), {"__name__": "__main__"}
    run(code[:place], names)
    inputs, _, steps = "".join(code[place]["source"]).partition("\n\n")
    for change, pattern in CHANGES[name].items():
        shown = run([{"source": f"{inputs}\n{change}\n{steps}"}, *code[place + 1 :]], names)
        assert re.search(pattern, shown), change
        assert not re.search(pattern, saved_text(code[place:])), change
