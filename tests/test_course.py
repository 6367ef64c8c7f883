"""The course: its solutions pass, its checks catch mistakes, and its prose is true."""

import ast
import json
import re
import sys
from collections import Counter
from contextlib import chdir, redirect_stdout
from functools import cache
from io import StringIO
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import prudence_nb as pn

COURSE = Path(__file__).parent.parent / "nbs" / "course"
sys.path.insert(0, str(COURSE))
import checks  # noqa: E402
import pictures  # noqa: E402
import portfolios  # noqa: E402

plt.switch_backend("Agg")
LESSONS = range(1, 7)


@cache
def cells_of(number):
    (path,) = COURSE.glob(f"{number:02}_*.ipynb")
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [(cell["cell_type"], "".join(cell["source"])) for cell in cells]


def exercises_of(number):
    """By name: each exercise's cell, and the code of the folded solution that follows it."""
    cells, found = cells_of(number), {}
    for i, (kind, source) in enumerate(cells):
        if kind == "code" and (name := re.search(r'^check\("([\d.]+)"', source, re.M)):
            folded = (
                r"<details><summary>Solution</summary>\n\n~~~python\n(.+?)\n~~~\n\n.+\n\n</details>"
            )
            found[name[1]] = source, re.match(folded, cells[i + 1][1], re.S)[1]
    return found


EXERCISES = {name: parts for number in LESSONS for name, parts in exercises_of(number).items()}


def run(code, names):
    with redirect_stdout(StringIO()) as printed:
        exec(code, names)
    return " ".join(printed.getvalue().split())


def attempt(name, code, names):
    """What the check says when `code` takes the place of the exercise's three dots."""
    cell = re.sub(r"^\w+ = \.\.\.$", lambda _: code, EXERCISES[name][0], flags=re.M)
    return run(cell, names).split(f"Exercise {name}: ")[-1]


@pytest.fixture(scope="module")
def lesson(tmp_path_factory):
    """Run a lesson as "Run All" does, then with its solutions. Each is run only once."""

    @cache
    def taken(number):
        names = {}
        printed = " ".join(run(code, names) for kind, code in cells_of(number) if kind == "code")
        legends = [ax.get_legend() for n in plt.get_fignums() for ax in plt.figure(n).axes]
        labels = [text.get_text() for legend in legends if legend for text in legend.texts]
        plt.close("all")
        before, own = SimpleNamespace(**names), exercises_of(number)
        said = {name: attempt(name, solution, names) for name, (_, solution) in own.items()}
        prose = " ".join(text for kind, text in cells_of(number) if kind == "markdown")
        prose = " ".join(prose.replace("\n> ", " ").split())
        return SimpleNamespace(
            before=before, names=names, printed=printed, labels=labels, said=said, prose=prose
        )

    with chdir(tmp_path_factory.mktemp("course")):
        yield taken


@pytest.mark.parametrize("number", LESSONS)
def test_a_lesson_has_its_parts_and_runs_unattempted(lesson, number):
    taken, exercises = lesson(number), exercises_of(number)
    for part in ("**Aims.**", "Predict before you run", "Break an", "## For the validation report"):
        assert part in taken.prose
    assert len(exercises) == taken.prose.count("### Exercise") >= 3
    assert taken.printed.count("not attempted yet") == len(exercises)


@pytest.mark.parametrize("name", EXERCISES)
def test_the_solution_passes_and_nonsense_does_not(lesson, name):
    taken = lesson(int(name[0]))
    assert taken.said[name] == "Right."
    for wrong in ("12345.6", "'maybe'", "[1, [2]]", "float('nan')", "pn", "{'a': 1}", "[None] * 4"):
        assert attempt(name, f"answer = clean = {wrong}", dict(taken.names)).startswith("Not yet")


BOAT_PAIR = "boats.realised, boats.predicted"
CCF_PAIR = "overdrafts.realised_ccf, overdrafts.predicted_ccf"
EAD_PAIR = "overdrafts.realised_ead, overdrafts.predicted_ead"
STUDENTS = "students.realised, students.predicted"
FREE = "method='saddlepoint'"
MISTAKES = [
    ("1.1", "(boats.predicted - boats.realised).mean()", "sign"),
    ("1.1", "boats.realised.mean()", "Subtract the predictions"),
    ("1.1", "(boats.realised - boats.predicted).sum()", "the sum"),
    ("1.1", "100 * (boats.realised - boats.predicted).mean()", "fraction"),
    ("1.1", "boats.realised - boats.predicted", "one number"),
    ("1.2", f"pn.t_test({BOAT_PAIR}).p_aggressive", "other direction"),
    ("1.2", "pn.t_test(boats.predicted, boats.realised).p_prudent", "Swapping"),
    ("1.2", f"2 * pn.t_test({BOAT_PAIR}).p_prudent", "two-sided"),
    ("1.2", f"pn.t_test({BOAT_PAIR})", "whole result"),
    ("1.3", "['prudent', 'prudent', 'aggressive', 'prudent']", "not acquitted"),
    ("1.3", "['prudent', 'aggressive', 'aggressive', 'aggressive']", "no alert"),
    ("1.3", "['aggressive', 'inconclusive', 'prudent', 'inconclusive']", "small p-value"),
    ("1.3", "'prudent'", "list of 4"),
    ("1.4", "pn.backtest(boats, 'lgd', 'realised', 'predicted').verdict", "on the copies"),
    ("2.1", "gap.mean()", "weights are missing"),
    ("2.1", "-(gap @ farms.exposure) / farms.exposure.sum()", "sign"),
    ("2.1", "(gap * farms.exposure).sum()", "amount of money"),
    ("2.1", "(gap * farms.exposure).mean()", "not the number of loans"),
    ("2.2", "['prudent', 'prudent', 'prudent', 'inconclusive']", "count alone"),
    ("2.2", "['inconclusive', 'inconclusive', 'prudent', 'inconclusive']", "enough for an alert"),
    ("2.2", "['prudent', 'aggressive', 'prudent', 'inconclusive']", "Look at A"),
    ("2.3", "'large'", "band is prudent"),
    ("2.3", "bands.verdicts.query('verdict == \"aggressive\"').segment", "whole portfolio"),
    ("2.4", "'prudent'", "proper weights"),
    ("3.1", "rates.var()", "Divide by"),
    ("3.1", "rates.std() / (rates.mean() * (1 - rates.mean()))", "standard deviation"),
    ("3.2", f"pn.ccf_test({CCF_PAIR}, {FREE}).p_prudent", "weights are missing"),
    ("3.2", f"pn.ccf_test({CCF_PAIR}, overdrafts.drawn, {FREE}).p_prudent", "Use the limit"),
    ("3.2", f"pn.basic_test({CCF_PAIR}, overdrafts.limit, {FREE}).p_prudent", "basic test"),
    ("3.3", f"pn.t_test({EAD_PAIR}).p_prudent", "t-test"),
    ("3.3", f"pn.ead_test({EAD_PAIR}, overdrafts.limit, {FREE}).p_prudent", "weighted by limit"),
    ("3.4", f"pn.lgd_test({STUDENTS}, {FREE}).p_prudent", "Add v=0.01"),
    ("3.5", "'expanded'", "no answer"),
    ("4.1", "pn.jeffreys_test(34, 600, 0.06).p_prudent", "other direction"),
    ("4.1", "pn.binomial_test(34, 600, 0.06).p_aggressive", "binomial"),
    ("4.2", "2994", "Round up"),
    ("4.2", "3 / 0.001", "rule of thumb"),
    ("4.2", "1000", "one default"),
    ("4.3", "['G4', 'G12', 'G14']", "holm=True"),
    ("4.3", "['(all)', 'G14']", "whole portfolio"),
    ("4.4", "0.03", "still holds"),
    ("4.4", "4", "fraction"),
    ("5.1", "len(hotels)", "number of rows"),
    ("5.1", "(shares**2).sum()", "Take 1 over"),
    ("5.1", "1 / (hotels.exposure**2).sum()", "by their sum"),
    ("5.2", "debts.realised.clip(upper=1).mean() - debts.realised.mean()", "uncapped mean minus"),
    ("5.2", "debts.realised.clip(upper=1).mean()", "Subtract it"),
    ("5.2", "(debts.realised > 1).mean()", "share of loans"),
    ("5.2", "debts.realised.mean() - debts.query('realised <= 1').realised.mean()", "dropped"),
    ("5.3", f"min(pn.lgd_test({STUDENTS}, rng=s).p_prudent for s in range(20))", "best of"),
    ("5.4", "table.prudent[0]", "t-test"),
    ("5.4", "table.inconclusive[2]", "failing"),
    ("5.5", "boat.margin().add_on.min()", "one weighting"),
    ("5.5", "boat.margin().lowest_prudent_mean.max()", "new mean"),
    ("6.1", "len(my_rows)", "appear twice"),
    ("6.1", "my_rows.dropna().Facility.nunique()", "open workouts"),
    ("6.1", "my_rows.Facility.nunique() + 1", "total"),
    ("6.2", "['SME', 'Retail', 'Corporate']", "repeats"),
    ("6.3", "clean.drop(columns='EAD')", "five columns"),
    ("6.3", "clean.astype({'LGD realised': object}).fillna('open')", "holds text"),
    ("6.3", "my_rows", "appear twice"),
    ("6.3", "clean.dropna()[1:]", "every closed case"),
    ("6.3", "clean.fillna(0)", "Leave it empty"),
    ("6.3", "my_rows.drop_duplicates()", "two spellings"),
    ("6.3", "my_tidy", "other units"),
    ("6.3", "clean.assign(**{'LGD realised': clean['LGD realised'] / 100})", "no longer"),
    ("6.4", "[mine.verdict, not mine.confirmed]", "result.confirmed"),
    ("6.4", "mine.verdict", "list of 2"),
    ("6.5", "['(all)', *alerts.segment]", "whole portfolio"),
    ("6.6", "clean['LGD realised'].fillna(1).mean()", "new mean"),
    ("6.6", "clean['LGD realised'].fillna(0).mean() - clean['LGD realised'].mean()", "no loss"),
]


@pytest.mark.parametrize(("name", "mistake", "hint"), MISTAKES)
def test_a_typical_mistake_gets_its_own_hint(lesson, name, mistake, hint):
    said = attempt(name, f"answer = clean = {mistake}", dict(lesson(int(name[0])).names))
    assert said.startswith("Not yet") and hint in said


def test_every_exercise_has_a_typical_mistake():
    assert {name for name, *_ in MISTAKES} == set(EXERCISES)


@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("1.1", "-0.054"),
        ("1.4", "' Prudent'"),
        ("3.1", "rates.var() / (rates.mean() * (1 - rates.mean()))"),
        ("3.5", "fallback.verdicts.decided_by"),
        ("4.3", "'g14'"),
        (
            "6.3",
            "clean.assign(**{'LGD model': clean['LGD model'] / 100}).dropna()[::-1]",
        ),
    ],
)
def test_other_right_answers_pass(lesson, name, answer):
    names = dict(lesson(int(name[0])).names)
    assert attempt(name, f"answer = clean = {answer}", names) == "Right."


# What the lessons say about their own outputs


def lgd(loans, **options):
    return pn.backtest(loans, "lgd", "realised", "predicted", method="saddlepoint", **options)


def verdict_counts(taken):
    """The counts in the legends of a slider's three still pictures."""
    pairs = [label.split(": ") for label in taken.labels]
    return {
        v: [int(pair[1]) for pair in pairs if pair[0] == v and pair[1:]] for v in pictures.MARKS
    }


def means_sentence(name, row, pattern):
    means = portfolios.reveal(name).loc[row]
    return pattern.format(f"{means['realised']:.1%}", f"{means['predicted']:.1%}")


def test_the_prose_of_lesson_1(lesson):
    taken = lesson(1)
    seen, test = taken.before, taken.before.test
    assert test.difference > 0 and f"too low (p = {test.p_aggressive:.2f})" in taken.prose
    assert f"prudent (p = {test.p_prudent:.2f})" in taken.prose
    assert (seen.years > test.difference).mean() == approx(test.p_aggressive, abs=0.03)
    assert "30 loans - inconclusive mortgages - 400 loans - prudent" in taken.printed
    assert seen.result.verdict == "aggressive"
    assert (
        means_sentence("car loans", "by count", "{}, against a mean estimate of {}") in taken.prose
    )
    few, more, many = verdict_counts(taken)["aggressive"]
    assert few < 50 and 80 < more < 160 and many > 190
    assert checks.key_of("1.1").right < 0 and checks.key_of("1.2").right > 0.05
    assert checks.key_of("1.4").right == "prudent" and len(seen.copies) == 1440


def test_the_prose_of_lesson_2(lesson):
    taken = lesson(2)
    seen, counts = taken.before, verdict_counts(taken)
    assert seen.weights[seen.loans["band"] == "large"].sum() == approx(2 / 3, abs=0.05)
    assert seen.by_count.verdict == "prudent" and seen.weighted.p_aggressive <= 0.05
    assert seen.result.verdicts["verdict"].tolist() == ["aggressive", "aggressive", "prudent"]
    for row, pattern in [
        ("by count", "{}, against an estimate of {}"),
        ("by exposure", "{} against {}"),
    ]:
        assert means_sentence("business loans", row, pattern) in taken.prose
    assert min(counts["prudent"][0], counts["inconclusive"][1], counts["aggressive"][2]) > 100
    assert checks.key_of("2.1").right < 0 and taken.names["bands"].verdict == "aggressive"
    assert checks.key_of("2.4").right == "aggressive"


def test_the_prose_of_lesson_3(lesson):
    taken = lesson(3)
    seen, shares = taken.before, taken.before.shares
    t, expanded = pn.t_test(seen.realised, seen.predicted), seen.test.p_prudent
    assert seen.basic.p_prudent == approx(t.p_prudent, abs=0.002) and expanded > 3 * t.p_prudent
    assert seen.both_sources.var() / seen.which_loans.var() == approx(2, abs=0.25)
    assert (seen.both_sources <= t.difference).mean() == approx(expanded, abs=0.006)
    assert f"level (p = {expanded:.2f})" in taken.prose
    assert (
        means_sentence("equipment loans", "by count", "{}, against an estimate of {}")
        in taken.prose
    )
    assert shares[1.0]["t"] == approx(0.05, abs=0.02) and shares[1.0]["expanded"] < 0.025
    assert shares[0.85]["expanded"] < shares[0.85]["t"]
    ccf, ead = (r.pvalues.query(seen.wanted)["p_prudent"].item() for r in (seen.ccf, seen.ead))
    assert ead > 100 * ccf
    v, by_limit, amounts, given = (checks.key_of(f"3.{i}").right for i in range(1, 5))
    assert v == approx(0.4, abs=0.06) and max(by_limit, given) <= 0.05 < amounts
    rates = taken.names["rates"], seen.overdrafts["predicted_ccf"]
    assert pn.ccf_test(*rates, method="saddlepoint").p_prudent <= 0.05
    assert checks.key_of("3.5").right == "fixed"


def test_the_prose_of_lesson_4(lesson):
    seen = lesson(4).before
    grades, table = seen.grades.set_index("grade"), seen.result.verdicts.set_index("segment")
    assert grades.loc["G5", ["defaults", "borrowers", "expected"]].tolist() == [63, 1200, 30]
    assert grades.index[grades["defaults"] == 0].tolist() == ["G1", "G2"]
    assert grades["borrowers"].sum() == 4860
    assert seen.jeffreys.p_aggressive < seen.binomial.p_aggressive < seen.exact.p_aggressive < 0.01
    for result in (seen.result, seen.adjusted):
        assert result.verdicts.query("verdict != 'inconclusive'")["segment"].tolist() == ["G5"]
    assert table.loc["(all)", "check_p_aggressive"] <= 0.05 and not seen.result.confirmed
    assert table.loc["G7", "check_p_prudent"] <= 0.05
    assert table.loc["G5", "check_p_aggressive"] == approx(seen.binomial.p_aggressive)
    assert table.loc["G1", ["p_prudent", "decided_by"]].tolist() == [approx(0.9997**60), "fixed"]
    assert seen.tiny.p_aggressive <= 0.05 and "prior" in " ".join(seen.tiny.caveats)
    assert seen.independent.verdict == seen.correlated.verdict == "prudent"
    assert seen.independent.confirmed and not seen.correlated.confirmed
    assert "not confirmed" in seen.correlated.caveats[0]
    waves = seen.counts["correlation 12%"]
    assert waves.mean() == approx(100, abs=5) and waves.median() < 90
    assert (waves <= seen.book["default"].sum()).mean() > 0.15
    assert checks.key_of("4.1").right > 0.3 and checks.key_of("4.4").right <= 0.05


def test_the_prose_of_lesson_5(lesson):
    taken = lesson(5)
    seen, counts = taken.before, verdict_counts(taken)
    assert seen.weights.max() == approx(0.7, abs=0.005) and seen.ships["realised"][0] < 0.05
    assert round(seen.shipping.summary["effective_n"][0]) == 2
    assert (seen.shipping.verdict, seen.shipping.confirmed) == ("prudent", False)
    assert "effective sample size" in seen.shipping.caveats[0]
    truth = portfolios.reveal("shipping loans").loc["by exposure"]
    assert truth["true"] > truth["predicted"]
    for errors in (counts["prudent"], counts["aggressive"]):
        assert errors[0] <= 10 < errors[1] < errors[2]
    assert (seen.capped.verdict, seen.capped.confirmed) == ("prudent", True)
    assert seen.uncapped.verdict == "inconclusive" and "capped" in " ".join(seen.capped.caveats)
    assert min(seen.pvalues) <= 0.05 < seen.seed_free
    assert seen.shopped.verdict == "prudent" and "close call" in seen.shopped.caveats[0]
    truth = portfolios.reveal("leases").loc["by count"]
    assert truth["true"] < truth["predicted"]
    assert seen.power.set_index("test")["prudent"]["expanded"] < 0.2
    assert seen.margin["weighting"][seen.margin["add_on"].idxmax()] == "weighted"
    assert (seen.office.verdict, seen.again.verdict) == ("inconclusive", "prudent")
    size, removed, close, power, add_on = (checks.key_of(f"5.{i}").right for i in range(1, 6))
    assert size < 50 and round(removed, 2) == 0.07 and 0.05 < close < 0.06
    assert power < 0.8 and add_on > 0


def test_the_prose_of_lesson_6(lesson):
    taken = lesson(6)
    seen = taken.before
    errors = re.split(r"With \{.*?\}:", taken.printed)[1:]
    remedies = ["totals=", "na_values=", "missing=", "percent="]
    assert all(remedy in error for remedy, error in zip(remedies, errors, strict=True))
    assert seen.rows["Segment"].nunique() == 6 and seen.rows["LGD model"][0] == 38
    totals = seen.tidy.groupby("Segment")["EAD"].agg(["count", "sum"]).reset_index()
    assert totals.to_numpy().tolist() == seen.ledger.to_numpy().tolist()
    assert (seen.tidy["LGD realised"] == 1).mean() < 0.01
    assert seen.tidy["EAD"].max() < 0.03 * seen.tidy["EAD"].sum()
    assert seen.worked.confirmed
    assert seen.worked.verdicts["verdict"].tolist() == [
        "prudent",
        "prudent",
        "aggressive",
        "prudent",
    ]
    ratios = seen.truth.groupby("segment")[["truth", "predicted"]].sum().eval("truth / predicted")
    assert ratios.tolist() == approx([0.6, 1.35, 0.6])
    assert "Recalibrate Retail" in taken.printed and "more than the headroom" in taken.printed
    assert all(Path("out", f"case_0_report.{end}").stat().st_size for end in ("html", "xlsx"))


# The final case


def solve_final_case(lesson, seed):
    """The lesson's own solutions, run on the spreadsheet, must arrive at the trainer's key."""
    names = lesson(6).names | {"seed": seed, "my_path": portfolios.write_case(seed)}
    for name, (_, solution) in exercises_of(6).items():
        without_page = re.sub(r".*to_html.*\n", "", solution)
        assert attempt(name, without_page, names) == "Right.", (seed, name)
    key, result = checks.answer_key(seed).iloc[0], names["mine"]
    assert (key["6.4 verdict"], key["6.4 confirmed"]) == (result.verdict, result.confirmed)
    assert key["6.3 closed cases"] == result.record["rows"]["used"]
    assert key["6.2 in thousands"] == names["factor"].idxmax()
    assert key["6.5 too low"] == (", ".join(names["alerts"]["segment"]) or "none")
    finding = " ".join(checks.model_finding(seed).split())
    assert f"{result.summary['observed_weighted'][0]:.1%} by exposure" in finding
    assert ("Keep the estimates" in finding) == (
        result.verdict == "prudent" and result.confirmed and names["alerts"].empty
    )
    return key


def test_seeds_give_different_cases_each_with_a_right_key(lesson):
    keys = pd.DataFrame([solve_final_case(lesson, seed) for seed in range(1, 6)])
    assert set(keys["truth"]) == set(portfolios.STORIES) and keys["6.4 verdict"].nunique() == 3
    assert not portfolios.final_case(1).loans.equals(portfolios.final_case(6).loans)
    assert portfolios.final_case.__wrapped__(1).loans.equals(portfolios.final_case(1).loans)


@pytest.mark.slow
def test_many_seeds_have_a_right_key_and_the_usual_result(lesson):
    keys = pd.DataFrame([solve_final_case(lesson, seed) for seed in range(1, 101)])
    verdict, confirmed = keys["6.4 verdict"], keys["6.4 confirmed"]
    usual = {
        "a real margin": (verdict == "prudent") & confirmed,
        "no margin": verdict == "inconclusive",
        "one weak segment": keys["6.5 too low"].isin(portfolios.SEGMENTS),
        "large loans too low": verdict == "aggressive",
        "one giant": (verdict == "prudent") & ~confirmed,
    }
    assert all(found[keys["truth"] == story].mean() >= 0.8 for story, found in usual.items())
    assert not keys.duplicated().any()


def test_a_learners_spreadsheet_is_never_replaced(tmp_path):
    path = Path(portfolios.write_case(7, tmp_path))
    assert openpyxl.load_workbook(path).sheetnames == ["Defaults", "Ledger"]
    path.write_bytes(b"edited")
    assert Path(portfolios.write_case(7, tmp_path)).read_bytes() == b"edited"


@pytest.mark.parametrize("seed", ["7", -1, 1.5])
def test_a_bad_seed_is_explained(tmp_path, seed):
    with pytest.raises(ValueError, match="whole number from 0 up"):
        portfolios.write_case(seed, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("car loans", {}, "inconclusive"),
        ("mortgages", {}, "prudent"),
        ("credit cards", {}, "aggressive"),
        ("business loans", {}, "prudent"),
        ("business loans", {"weights": "exposure"}, "aggressive"),
        ("farm loans", {"weights": "exposure"}, "aggressive"),
        ("shipping loans", {"weights": "exposure"}, ("prudent", False)),
        ("small debts", {}, "inconclusive"),
        ("small debts", {"clip": (None, 1)}, ("prudent", True)),
        ("office loans", {"weights": "exposure"}, "inconclusive"),
        ("corporate grades", {"counts": "borrowers", "by": "grade", "holm": True}, "G5"),
        ("retail grades", {"counts": "borrowers", "by": "grade", "holm": True}, "G14"),
        ("property developers", {}, ("prudent", True)),
        ("property developers", {"correlation": 0.12}, ("prudent", False)),
    ],
)
def test_a_lessons_point_holds_in_most_years(name, options, expected):
    found = Counter()
    for year in range(1, 41):
        table = portfolios.load(name, year)
        if "pd" in table:
            result = pn.backtest(
                table, "pd", table.filter(like="default").columns[0], "pd", **options
            )
        else:
            result = lgd(table, **options)
        alerts = " ".join(result.verdicts[1:].query("verdict == 'aggressive'")["segment"])
        found.update([result.verdict, (result.verdict, result.confirmed), alerts])
    assert found[expected] > 20


# Sliders, and what the files may hold


@pytest.mark.parametrize("name", pictures.EXPERIMENTS)
def test_a_slider_redraws_its_picture(name):
    handle, image = pictures.build_slider(name).children
    first = bytes(image.value)
    handle.index = 1
    assert first.startswith(b"\x89PNG") and bytes(image.value) != first


@pytest.mark.parametrize("person", [True, False])
def test_the_slider_appears_only_for_a_person(monkeypatch, person):
    kernel = SimpleNamespace(get_parent=lambda: {"content": {"allow_stdin": person}})
    shell = SimpleNamespace(kernel=kernel)
    monkeypatch.setattr("builtins.get_ipython", lambda: shell, raising=False)
    assert (pictures.slider("sample size") is not None) == person


def test_the_course_is_saved_without_widgets_and_uses_only_public_names():
    allowed = {"numpy", "pandas", "matplotlib", "openpyxl", "ipywidgets", *sys.stdlib_module_names}
    allowed |= {path.stem for path in COURSE.glob("*.py")}
    sources = [path.read_text(encoding="utf-8") for path in COURSE.glob("*.py")]
    for path in COURSE.glob("*.ipynb"):
        text = path.read_text(encoding="utf-8")
        assert "jupyter.widget" not in text and "#| export" not in text
        assert all((COURSE / link).exists() for link in re.findall(r"\]\((\S+?\.ipynb)\)", text))
        sources += ["".join(c["source"]) for c in json.loads(text)["cells"] if "outputs" in c]
    for source in [*sources, *(solution for _, solution in EXERCISES.values())]:
        assert set(re.findall(r"\bpn\.(\w+)", source)) <= set(pn.__all__)
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = getattr(node, "module", node.names[0].name)
                assert module == "prudence_nb" or module.split(".")[0] in allowed
            assert not (isinstance(node, ast.Attribute) and node.attr.startswith("_"))
