"""The stand-in samples and the comparison with the paper's two examples."""

import json
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

import prudence_nb as pn
from prudence_nb.examples import _comparison
from prudence_nb.examples._comparison import compare_pvalues, comparison_text


def code_of(notebook, folder="examples"):
    path = files("prudence_nb.nbs") / folder / f"{notebook}.ipynb"
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")


@pytest.fixture
def few_resamples(monkeypatch):
    monkeypatch.setattr(_comparison, "OUR_RESAMPLES", 20_000)


@pytest.fixture(scope="module")
def text():
    return comparison_text()


@pytest.mark.parametrize("kind", ["lgd", "pd"])
def test_a_stand_in_has_the_authors_layout_and_meets_the_papers_assumptions(kind):
    data = pn.load_example(kind)
    assert list(data.columns) == ["obs", "pred", "raw.w"]
    assert len(data) == 100
    assert data["obs"].between(0, 1).all()
    assert data["pred"].between(0, 1, inclusive="neither").all()
    assert (data["raw.w"] > 0).all()


def test_the_pd_stand_in_has_ten_defaults_and_the_lgd_exposures():
    data = pn.load_example("pd")
    assert data["obs"].value_counts().to_dict() == {0: 90, 1: 10}
    assert data["raw.w"].equals(pn.load_example("lgd")["raw.w"])


def test_changing_a_loaded_table_does_not_change_the_next():
    first = pn.load_example("lgd")
    first["obs"] = -1.0
    assert (pn.load_example("lgd")["obs"] >= 0).all()


@pytest.mark.parametrize("kind", ["ead", "LGD", "lgd.csv", None])
def test_an_unknown_example_lists_the_choices(kind):
    with pytest.raises(pn.InputError, match="'lgd', 'pd'"):
        pn.load_example(kind)


def test_the_fit_is_shipped_with_its_switch_off():
    assert "\nREPLACE_SHIPPED_FILES = False\n" in code_of("04_stand_in_data")


def test_the_text_is_narrow_ascii_and_first_says_what_the_data_are(text):
    lines = text.splitlines()
    assert text.isascii()
    assert max(map(len, lines)) <= 100
    assert "fitted stand-ins, not the author's data" in lines[0]


def test_the_text_shows_every_printed_figure_in_agreement(text):
    rows = [line.split() for line in text.splitlines() if line.endswith((" yes", " NO"))]
    assert {row[-1] for row in rows} == {"yes"}
    marks = pd.Series([row[-5] for row in rows]).value_counts().to_dict()
    assert marks == {"fitted": 32 + 6, "follows": 26, "free": 16}
    assert text.endswith("80 of 80 printed figures agree with ours.")


def test_the_text_reports_disagreement(monkeypatch, few_resamples):
    load = pn.load_example
    monkeypatch.setattr(pn, "load_example", lambda k: load(k).assign(pred=0.9 * load(k)["pred"]))
    lines = comparison_text().splitlines()
    wrong = sum(line.endswith(" NO") for line in lines)
    assert wrong > 40
    assert lines[-1].startswith(f"{80 - wrong} of 80")


def test_an_undefined_test_never_agrees(few_resamples):
    table = compare_pvalues("pd", pn.load_example("pd").assign(obs=0))
    exact = table.xs("Expanded variance", level="test")
    assert np.isnan(exact["ours"]).all()
    assert not exact["agrees"].any()


def test_the_published_numbers_notebook_checks_the_readers_file(tmp_path):
    """Exposures given to the wrong borrowers leave only the equal-weight figures in agreement."""
    own = pn.load_example("pd")
    own["raw.w"] = own["raw.w"].to_numpy()[::-1]
    own.to_csv(path := tmp_path / "PD.csv")
    code = code_of("08_published_numbers", "paper").replace("R, rng = 20_000", "R, rng = 5_000")
    names = {}
    exec(code.replace('"pd": None}', f'"pd": {str(path)!r}}}'), names)
    pvalues, figures = (names[f"{x}_figures"](names["mine"]) for x in ("pvalue", "summary"))
    agreeing = pvalues["agrees"].xs("pd").groupby(level=1).mean().to_dict()
    assert agreeing == {"equal": 1, "weighted": 0}
    assert figures.loc["lgd", "agrees"].all()
    assert not figures.loc[("pd", "mean_weighted"), "agrees"]
