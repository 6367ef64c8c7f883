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
import numpy as np
import pytest
from pytest import approx
from scipy.stats import beta, binom

import prudence_nb as pn

COURSE = Path(__file__).parent.parent / "nbs" / "course"
sys.path.insert(0, str(COURSE))
import cases  # noqa: E402
import drawing  # noqa: E402
import findings  # noqa: E402
import simulated  # noqa: E402

plt.switch_backend("Agg")
LESSONS = range(1, 12)
PREDICT, AFTERWARDS = "**Predict before you run.**", "<details><summary>After you have run it"


@cache
def cells_of(name):
    (path,) = COURSE.glob(f"{name:02}_*.ipynb" if isinstance(name, int) else f"{name}.ipynb")
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [(cell["cell_type"], "".join(cell["source"])) for cell in cells]


def parts_of(number):
    """A lesson's required cells, and its optional ones."""
    cells = cells_of(number)
    starts = [i for i, (_, text) in enumerate(cells) if text.startswith("## Optional")]
    end = min(starts, default=len(cells))
    return cells[:end], cells[end:]


def prose_of(cells):
    prose = " ".join(text for kind, text in cells if kind == "markdown")
    return " ".join(prose.replace("\n>", " ").split())


def exercises_of(number):
    """By name: each exercise's cell, and the code of the folded solution if one follows it."""
    cells, found = cells_of(number), {}
    for i, (kind, source) in enumerate(cells):
        if kind == "code" and (name := re.search(r'^check\("([\d.]+)"', source, re.M)):
            folded = r"<details><summary>Solution</summary>\n\n~~~python\n(.+?)\n~~~"
            solution = re.match(folded, cells[i + 1][1], re.S)
            found[name[1]] = source, solution[1] if solution else ""
    return found


EXERCISES = {name: parts for number in LESSONS for name, parts in exercises_of(number).items()}


def run(code, names):
    names["display"] = print  # as in Jupyter
    with redirect_stdout(StringIO()) as printed:
        exec(code, names)
    return " ".join(printed.getvalue().split())


def run_cells(cells, names):
    return " ".join(run(code, names) for kind, code in cells if kind == "code")


def attempt(name, code, names):
    """What the exercise's check says after `code` has set the answer."""
    call, variable = re.search(r'(?m)^check\("[\d.]+", (\w+).*', EXERCISES[name][0]).group(0, 1)
    code = re.sub("^answer =", f"{variable} =", code)
    return run(f"{code}\n{call}", names).split(f"{name}: ")[-1]


@pytest.fixture(scope="module")
def lesson(tmp_path_factory):
    """Run a lesson as "Run All" does, but for its sliders, then its solutions. Each is run once."""

    @cache
    def taken(number):
        names = {}
        printed = run_cells([cell for cell in cells_of(number) if "slider(" not in cell[1]], names)
        before = SimpleNamespace(**names)
        said, answers = {}, {}
        for name, (_, solution) in exercises_of(number).items():
            said[name], answers[name] = attempt(name, solution, names), names.get("answer")
        plt.close("all")
        prose = prose_of(cells_of(number))
        return SimpleNamespace(
            before=before, names=names, printed=printed, said=said, answers=answers, prose=prose
        )

    with chdir(tmp_path_factory.mktemp("course")):
        yield taken


def solved(number):
    """A lesson's code cells, with each solution pasted in place of its three dots."""
    solutions = dict(exercises_of(number).values())
    for kind, code in cells_of(number):
        if solutions.get(code):
            yield kind, re.sub(r"(?m)^\w+ = \.\.\.$", solutions[code], code)
        elif "slider(" not in code:
            yield kind, code


@pytest.mark.parametrize("number", LESSONS)
def test_a_lesson_has_its_parts_and_runs_unattempted(lesson, number):
    taken, exercises = lesson(number), exercises_of(number)
    assert "**Aims.**" in taken.prose and "## For the validation report" in taken.prose
    assert len(exercises) == taken.prose.count("### Exercise") >= 1
    assert taken.printed.count("not attempted yet") == len(exercises)


@pytest.mark.parametrize("number", LESSONS)
def test_a_lesson_runs_from_the_top_with_its_solutions_in_a_folder_of_its_own(number, tmp_path):
    with chdir(tmp_path):
        printed = run_cells(solved(number), {})
    plt.close("all")
    assert printed.count(": Right.") == sum(bool(x) for _, x in exercises_of(number).values())


@pytest.mark.parametrize("number", LESSONS)
def test_the_answer_to_a_prediction_is_folded_away(number):
    cells = cells_of(number)
    asked = [i for i, (_, text) in enumerate(cells) if PREDICT in text]
    assert asked or number == 11
    assert all(cells[i + 1][0] == "code" and cells[i + 2][1].startswith(AFTERWARDS) for i in asked)


def minutes(number):
    """The estimate for a lesson's required part, by the rates in the trainer's notes."""
    cells = parts_of(number)[0]
    prose, time = prose_of(cells), 30 * (number == 11)  # for writing the finding
    required = {k: v for k, v in exercises_of(number).items() if f"Exercise {k}" in prose}
    for name, (_, solution) in required.items():
        is_choice = not solution or re.search(r'answer = \[?"', solution)
        time += 30 if name in ("9.1", "11.1") else 7 if is_choice else 15
    time += len(prose.split()) / 60 + 3 * prose.count(PREDICT)
    time += 2 * (sum(kind == "code" for kind, _ in cells) - len(required))
    return 5 * round(time / 5)


def test_the_stated_times_are_the_estimates_and_each_part_fits_a_day():
    start = prose_of(cells_of(0))
    for number in LESSONS:
        assert f"In about {minutes(number)} minutes" in prose_of(cells_of(number))
        assert re.search(rf"\({number:02}_\w+\.ipynb\) \| {minutes(number)} ", start)
    for part in (range(7), [0, *range(7, 12)]):
        total = sum(map(minutes, part))
        assert f"in all | {total} |" in start and total <= 5 * 60


# The exercises


@pytest.mark.parametrize("name", EXERCISES)
def test_the_solution_passes_and_nonsense_does_not(lesson, name):
    taken = lesson(int(float(name)))
    assert taken.said[name] == "Right." or not EXERCISES[name][1]
    for wrong in (
        "12345.6",
        "'maybe'",
        "[1, [2]]",
        "float('nan')",
        "pn",
        "{'a': 1}",
        "[]",
        "[None] * 4",
    ):
        assert attempt(name, f"answer = {wrong}", dict(taken.names)).startswith("Not yet")


def bootstrap(draw, times=5000):
    return f"[{draw} for _ in range({times})]"


def changed(data, settings, **changes):
    """A back-test with some of the settings changed, as code."""
    return f"pn.backtest({data}, **dict({settings}, **{changes}))"


def practice(**changes):
    return changed("path", "cases.settings('practice')", **changes)


def joined(**changes):
    return changed("ratings", "cases.settings('joined')", **changes)


def band(text, **changes):
    return changed("loans", "columns", where={"exposure": text}, **changes)


def hauliers(years="2007..2011", **changes):
    return changed("hauliers", "columns", where={"year": years}, **changes)


CARELESS = dict.fromkeys(["period", "as_of", "horizon", "open_workouts"]) | {
    "where": {"Workout": "closed"}
}
SWAPPED = {"observed": "predicted", "predicted": "realised"}
MISTAKES = [  # each with what the hint must point to
    ("1.1", "['A', 'E']", "boats"),
    ("1.1", "['C', 'B']", "motorcycles"),
    ("1.2", "-gap.mean() / standard_error", "too high"),
    ("1.2", "gap.mean() / (gap.std() / 60)", "too low"),
    ("1.2", "gap / standard_error", "one number"),
    ("2.1", "gap.mean()", "exposure"),
    ("2.2", "loans.exposure", "lost"),
    ("2.2", "loans.exposure * loans.realised", "lost"),
    ("2.2", "1 / loans.exposure", "lost"),
    ("2.2", "loans.exposure ** -2.0 * loans.predicted", "lost"),
    ("3.1", bootstrap("luck.choice(difference.values, 120).mean()"), "centre"),
    ("3.1", bootstrap("luck.choice(cards.values, 120, replace=False).mean()"), "spread"),
    ("3.1", bootstrap("luck.choice(cards.values, 100).mean()"), "spread"),
    ("3.1", bootstrap("luck.choice(cards.values, 120)"), "5,000 means"),
    ("3.1", bootstrap("drawn.mean()", 5005), "5,000 means"),
    ("3.2", "loans.realised.var() / mean * (1 - mean)", "too low"),
    ("4.1", "14", "too high"),
    ("4.1", "12", "too low"),
    ("4.2", "[True, True, True, False]", "For 2"),
    ("5.1", "['inconclusive', 'aggressive', 'prudent', 'aggressive']", "In D"),
    ("6.1", hauliers(), "period="),
    ("6.1", hauliers(correlation=0.08), "period="),
    ("6.1", hauliers(by="year"), "period="),
    ("6.1", hauliers([2007, 2011], period="year"), "where="),
    ("6.1", hauliers("2006..2010", period="year"), "observed"),
    ("6.1", hauliers(period="year", correlation=0.001), "correlation="),
    ("7.3", band("..100000"), "where="),
    ("7.3", band("100000..", weights=None), "weights="),
    ("7.3", band("100000..", **SWAPPED, accept="units"), "observed="),
    ("7.3", band("100000..", kind="ccf"), "kind="),
    ("7.1", "alone", "economy="),
    ("7.1", changed("path", "years", correlation=0.04), "economy="),
    ("7.1", "pn.backtest(path, **years, economy=simulated.insolvencies())", "economy="),
    ("7.2", "['D', 'C', 'A']", "In 1"),
    ("7.2", "['B', 'C', 'E']", "In 3"),
    ("8.1", "['A', 'D']", "weights"),
    ("8.2", "result", "observed"),
    ("8.2", joined(as_of="2025-12-31", accept="unfinished"), "as_of="),
    ("8.2", joined(by=None), "by="),
    ("8.2", joined(holm=False), "holm="),
    ("8.3", changed("grades", "columns", totals="drop"), "'units'"),
    ("8.3", changed("grades", "columns", totals="drop", percent=False), "percent="),
    ("8.3", changed("grades", "columns", totals="keep", percent=True), "totals="),
    ("9.1", practice(id=None, repeats=None), "'repeats'"),
    ("9.1", practice(id=None, repeats=None, accept="repeats"), "repeats="),
    ("9.1", practice(repeats="merge"), "repeats="),
    ("9.1", practice(**CARELESS, accept="unfinished"), "horizon="),
    ("9.1", practice(horizon=12), "horizon="),
    ("9.1", practice(clip=(0, 0.5)), "observed"),
    ("9.1", practice(percent=False, accept="units"), "percent="),
    ("9.1", practice(start="Default date", period=None), "period="),
    ("9.1", practice(open_workouts={"Workout": "closed"}, accept="unfinished"), "open_workouts="),
    ("10.1", "dict(answer, horizon=12)", "horizon="),
    ("10.1", "dict(answer, start='Default date', period='')", "period="),
    ("10.1", "dict(answer, open_workouts='Workout=closed')", "open_workouts="),
    ("10.1", "dict(answer, file='other.xlsx')", "does not run"),
    ("10.1", "dict(answer, horizont=36)", "horizon"),
]


@pytest.mark.parametrize(("name", "mistake", "hint"), MISTAKES, ids=lambda value: value[-25:])
def test_a_likely_mistake_is_not_right(lesson, name, mistake, hint):
    said = attempt(name, f"answer = {mistake}", dict(lesson(int(float(name))).names))
    assert said.startswith("Not yet") and hint in said


def test_every_exercise_has_likely_mistakes():
    assert {name for name, *_ in MISTAKES} | {"11.1", "11.2", "11.3"} == set(EXERCISES)


@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("1.1", "('c', ' E')"),
        ("1.2", "gap.mean() / gap.std(ddof=0) * 60 ** 0.5"),
        ("2.1", "float(f'{gap @ farms.exposure / farms.exposure.sum():.2g}')"),
        ("2.2", "loans.exposure - loans.exposure * loans.realised"),
        ("6.1", hauliers(list(range(2007, 2012)), period="year")),
        ("7.3", "pn.backtest(loans[loans.exposure >= 1e5][::-1], **columns)"),
        ("7.1", changed("path", "years, economy=pn.load_example('insolvencies')", by="grade")),
        (
            "8.3",
            changed("grades", "columns", exclude={"Grade": ["Prime", "Standard"]}, percent=True),
        ),
        ("9.1", practice()),
        ("9.1", practice(start="Default date", other_values="closed", by=None, holm=False)),
    ],
    ids=lambda value: value[-25:],
)
def test_other_right_answers_pass(lesson, name, answer):
    assert attempt(name, f"answer = {answer}", dict(lesson(int(float(name))).names)) == "Right."


@pytest.mark.parametrize("name", ["1.2", "2.1", "3.2"])
def test_no_figure_that_is_asked_for_stands_outside_its_solution(lesson, name):
    taken = lesson(int(float(name)))
    shown = re.sub("<details><summary>Solution.*?</details>", "", taken.prose) + taken.printed
    assert f"{abs(taken.answers[name]):.2g}" not in shown


# What the lessons say about their own outputs


def means(name, row, pattern):
    truth = simulated.reveal(name).loc[row]
    return pattern.format(f"{truth['realised']:.1%}", f"{truth['predicted']:.1%}")


def answer_of(result):
    return result.conclusion, result.scope


def test_the_prose_of_lesson_1(lesson):
    taken = lesson(1)
    test, years = taken.before.test, taken.before.years
    assert test.difference > 0 and test.p_aggressive == approx(0.15, abs=0.02)
    assert (years > test.difference).mean() == approx(0.15, abs=0.02)
    assert "car loans - inconclusive - sample credit cards - aggressive - sample" in taken.printed
    assert answer_of(taken.before.result) == answer_of(taken.names["mine"]) == ("prudent", "sample")
    assert means("car loans", "by count", "{}, against a mean estimate of {}") in taken.prose
    boats = taken.before.boats
    assert -1.67 < taken.answers["1.2"] < 0
    assert pn.backtest(boats, "lgd", "realised", "predicted").conclusion == "inconclusive"


def test_the_prose_of_lesson_2(lesson):
    taken = lesson(2)
    seen = taken.before
    assert seen.by_count.conclusion == "prudent"
    assert seen.both.conclusion == "aggressive"
    assert means("business loans", "by count", "{}, against an estimate of {}") in taken.prose
    assert means("business loans", "by exposure", "{}, against {}") in taken.prose
    farms = pn.backtest(seen.farms, "lgd", "realised", "predicted", "exposure", method="normal")
    assert taken.answers["2.1"] < 0 and farms.conclusion == "aggressive"
    assert (
        pn.backtest(seen.loans, "lgd", "realised", "predicted", "recovered").conclusion == "prudent"
    )


def test_the_prose_of_lesson_3(lesson):
    taken = lesson(3)
    seen = taken.before
    assert 1.6 < seen.expanded.var() / seen.real.var() < 2
    assert seen.expanded.var() / seen.difference.sem() ** 2 == approx(2, abs=0.2)
    assert round(taken.answers["3.2"], 2) == 0.39
    false_basic, false, real_basic, real = map(int, re.findall(r"': (\d+)", taken.printed))
    assert 3 * false < false_basic < 70 and real < real_basic
    assert (seen.ccf.conclusion, seen.ead.conclusion) == ("prudent", "inconclusive")


def test_the_prose_of_lesson_4(lesson):
    taken = lesson(4)
    dentists = taken.before.dentists
    assert (len(dentists), dentists["default"].sum()) == (1050, 30)
    assert dentists["pd"].sum() == approx(36.5) and "p_prudent: 0.19" in taken.printed
    assert (simulated.redraw_defaults(dentists) <= -6.5).mean() == approx(0.19, abs=0.02)
    assert pn.jeffreys_test(30, 1050, 36.5 / 1050).p_aggressive > 0.05
    rates = drawing.false_alerts(0.01)
    assert rates["binomial"].max() <= 0.05 < 0.07 < rates["Jeffreys"].max()
    assert rates["Jeffreys"].mean() == approx(0.05, abs=0.003) and rates["binomial"].mean() < 0.04
    assert beta.cdf(0.04, 13.5, 187.5) <= 0.05 < beta.cdf(0.04, 12.5, 188.5)
    assert binom.sf(13, 200, 0.04) <= 0.05 < binom.sf(12, 200, 0.04)


def test_the_prose_of_lesson_5(lesson):
    seen = lesson(5).before
    assert (seen.shipping.verdict, seen.shipping.conclusion) == ("prudent", "inconclusive")
    assert seen.ships["exposure"][0] / seen.ships["exposure"].sum() == approx(0.7, abs=0.005)
    assert round(seen.shipping.summary["effective_n"][0]) == 2
    truth = simulated.reveal("shipping loans").loc["by exposure"]
    assert truth["true"] > truth["predicted"]


def test_the_prose_of_lesson_6(lesson):
    taken = lesson(6)
    seen = taken.before
    assert answer_of(seen.one_year) == ("prudent", "sample")
    waves = seen.counts["correlation 12%"]
    assert seen.developers["defaults"].item() == 53 and (waves <= 53).mean() > 0.25
    assert waves.mean() == approx(100, abs=5) and waves.median() < 90
    assert seen.firms["defaults"].max() < 100 and seen.alone.verdict == "prudent"
    assert seen.alone.conclusion == seen.unstated.conclusion == "inconclusive"
    assert seen.helped.conclusion == seen.stated.conclusion == "prudent"
    assert "1990 to 2024" in seen.helped.scope and (seen.insurers["defaults"] == 0).mean() == 0.5
    assert "The developer: prudent" in taken.printed
    assert answer_of(taken.answers["6.1"]) == ("inconclusive", "long run")


def test_the_prose_of_lesson_7(lesson):
    taken = lesson(7)
    seen, rests = taken.before, taken.before.result.robustness().iloc[0]
    assert answer_of(seen.result) == ("prudent", "sample")
    assert rests["largest_share"] == approx(0.2, abs=0.005)
    truth = simulated.reveal("builders").loc["by exposure"]
    assert rests["largest_factor"] < 10 and truth["true"] > truth["predicted"]
    assert "Small loans: prudent All loans: aggressive" in taken.printed
    assert taken.answers["7.3"].conclusion == "aggressive"
    assert (seen.alone.verdict, seen.alone.conclusion) == ("prudent", "inconclusive")
    assert taken.answers["7.1"].conclusion == "prudent"


def test_the_prose_of_lesson_8(lesson):
    taken = lesson(8)
    seen = taken.before
    assert all(name in taken.printed for name in ("default_values", "scale_sheet"))
    assert (set(seen.first_try.doubts), set(seen.second_try.doubts)) == (
        {"repeats"},
        {"status-words"},
    )
    with pytest.raises(pn.InputError, match="Written off"):
        pn.backtest(seen.path, **seen.plan | {"default_values": "Insolvent"})
    for path, result in [(seen.path, seen.result), (seen.ratings, taken.answers["8.2"])]:
        ledger = pn.read_table(path, sheet="Control", totals="keep").iloc[-1, 1:].tolist()
        assert ledger == [len(result.loans), *result.loans[["observed", "weights"]].sum()]
        assert answer_of(result) == ("prudent", "long run")
    assert seen.result.verdicts["long_run_p_prudent"].isna().sum() >= 3
    assert cases.weak_segments(taken.answers["8.2"]) == ["A"]
    grades = taken.answers["8.3"].summary.iloc[0]
    assert "Your colleague: prudent" in taken.printed
    assert taken.answers["8.3"].conclusion == "aggressive"
    assert [round(grades["n"] * grades[x]) for x in ("observed_equal", "predicted_equal")] == [
        47,
        20,
    ]


def test_the_prose_of_lesson_9(lesson):
    taken = lesson(9)
    false, right, hotels = taken.before.careless, taken.answers["9.1"], taken.before.hotels
    assert (false.conclusion, right.conclusion) == ("prudent", "inconclusive")
    table = pn.read_table(taken.before.path, sheet="Defaults").query("Workout == 'closed'")
    meaning = taken.before.meaning | {"sheet": None}
    assert pn.backtest(table.drop(columns="Default date"), **meaning).conclusion == "prudent"
    assert len(right.loans) == 420 and right.summary["mean_equal"][0] > 0
    assert f"average {hotels.groupby('year')['realised'].mean().mean():.1%}" in taken.prose
    assert f"it is {hotels['realised'].mean():.1%}" in taken.prose
    assert taken.before.history.conclusion == "warning"


def test_the_prose_of_lesson_10(lesson):
    taken = lesson(10)
    tables, names = taken.before.tables, taken.names
    assert tables["backtest"]["p_aggressive"].min() > 0.05 and not tables.doubts
    assert tables["backtest"]["n"]["(all)"] == cases.BORROWERS
    assert "agrees with the ledger" in Path("out/pd_report.html").read_text(encoding="utf-8")
    assert list(pn.cycle(names["plan"], "both")["conclusion"]) == ["inconclusive", "prudent"]


def marks(name):
    """For each picture of a slider's still, the points of each verdict."""
    drawing.still(name)
    figure = plt.gcf()
    figure.canvas.draw()
    plt.close(figure)
    return [
        {
            v: ax.transData.transform(x.get_xydata()) - ax.bbox.p0
            for v, x in zip(drawing.MARKS, ax.lines, strict=False)
        }
        for ax in figure.axes
    ]


@pytest.mark.slow
def test_the_prose_of_the_sliders():
    few, more, many = (len(picture["aggressive"]) for picture in marks("sample size"))
    assert few < 50 and 80 < more < 160 and many > 190
    even, _, uneven = (len(picture["prudent"]) for picture in marks("concentration"))
    assert even <= 10 < uneven
    pictures = marks("true bias")
    assert min(len(picture[v]) for picture, v in zip(pictures, drawing.MARKS, strict=True)) > 100
    first, _, last = (np.vstack(list(picture.values())).mean(axis=0) for picture in pictures)
    right, up = last - first  # on the screen
    assert up > 2 * right > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("car loans", {}, "inconclusive"),
        ("mortgages", {}, "prudent"),
        ("credit cards", {}, "aggressive"),
        ("business loans", {}, "prudent"),
        ("business loans", {"weights": "exposure"}, "aggressive"),
        ("shipping loans", {"weights": "exposure"}, "inconclusive"),
        ("property developers", {}, "prudent"),
        ("small firms", {"period": "year"}, "inconclusive"),
        ("small firms", {"period": "year", "economy": simulated.insolvencies()}, "prudent"),
        ("hauliers", {"period": "year"}, "inconclusive"),
        ("insurers", {"period": "year", "correlation": 0.3}, "prudent"),
    ],
)
def test_a_lessons_point_holds_with_other_luck(name, options, expected):
    found = Counter()
    for draw in range(1, 31):
        table = simulated.load(name, draw)
        columns = ("pd", "defaults", "pd") if "pd" in table else ("lgd", "realised", "predicted")
        years = {"counts": "borrowers", "start": "year", "as_of": "2024-12-31"}
        meaning = years if "pd" in table else {}
        result = pn.backtest(table, *columns, method="saddlepoint", **meaning, **options)
        found[result.conclusion] += 1
    assert found[expected] > 15


# The final case


def solve_final_case(lesson, seed):
    """The lesson's solutions, run on the workbook, must arrive at the key from the clean loans."""
    names, case = lesson(11).names | {"seed": seed, "path": cases.write(seed)}, cases.draw(seed)
    assert attempt("11.1", EXERCISES["11.1"][1].replace("(1)", f"({seed})"), names) == "Right."
    result = names["result"]
    assert list(result.verdicts["conclusion"]) == list(case.result.verdicts["conclusion"])
    alert = " ".join(result.verdicts["conclusion"]).replace("warning", "aggressive").split()
    reply = {"prudent": "AB"["aggressive" in alert], "aggressive": "C", "inconclusive": "D"}
    for name, letters in [("11.2", "ABCD"), ("11.3", "ABCDEFGH")]:
        right = [x for x in letters if attempt(name, f"answer = {x!r}", names) == "Right."]
        assert right == [reply[alert[0]] if name == "11.2" else case.story.reason]
    assert names["result"] is result  # the later exercises leave it alone
    finding = " ".join(findings.model_finding(seed).split())
    assert f"{result.loans['observed'].mean():.1%} by count" in finding
    assert f"{result.record['rows']['used']:,} " in finding
    assert ("cannot be shown" in finding) == (result.conclusion == "inconclusive")
    return case.story.kind


@pytest.mark.parametrize(
    "seed",
    [1, 4, 7, *(pytest.param(s, marks=pytest.mark.slow) for s in (2, 3, 5, 6, *range(8, 41)))],
)
def test_a_seed_has_a_right_key(lesson, seed):
    assert solve_final_case(lesson, seed) == ["lgd", "pd"][seed % 2]


@pytest.mark.parametrize(
    ("seed", "changes", "conclusions"),
    [
        (7, {"economy": None}, ("inconclusive", "prudent")),
        (8, CARELESS | {"accept": "unfinished"}, ("prudent", "inconclusive")),
    ],
)
def test_a_case_turns_on_its_setting(lesson, seed, changes, conclusions):
    result = pn.backtest(cases.write(seed), **cases.settings(seed) | changes)
    assert (result.conclusion, cases.draw(seed).result.conclusion) == conclusions


def test_a_second_case_does_not_show_its_solution(lesson):
    finished = [(k, code.replace("finished = 0", "finished = 1")) for k, code in solved(11)]
    second = [(k, code.replace("seed = 1", "seed = 9")) for k, code in finished]
    assert "The truth" in run_cells(finished, {})
    printed = run_cells(second, {})
    assert "snapshots_9" in printed and "The truth" not in printed


def test_each_kind_has_cases_that_can_be_shown_and_cases_that_cannot():
    replies = {(story.kind, story.finding) for story in cases.STORIES.values()}
    assert replies >= {(kind, reply) for kind in ("pd", "lgd") for reply in "AD"}
    assert cases.draw.__wrapped__(2).loans.equals(cases.draw(2).loans)


@pytest.mark.parametrize(
    ("seed", "changes", "hint"),
    [
        (1, {"correlation": "corporate"}, "correlation="),
        (1, {"default_values": "Unlikely to pay", "other_values": None}, "default_values"),
        (1, {"observed_as": None, "repeats": "keep"}, "observed_as="),
        (1, {"weights": None}, "weights="),
        (2, {"start": "Default date", "period": None}, "period="),
        (2, {"open_workouts": {"Workout": "closed"}, "accept": "unfinished"}, "open_workouts="),
        (2, {"by": None}, "by="),
        (2, {"holm": False}, "holm="),
        (2, {"alpha": 0.1}, "alpha="),
        (5, {"correlation": None}, "correlation="),
        (7, {"economy": None}, "economy="),
    ],
)
def test_a_likely_mistake_in_the_final_case_is_not_right(lesson, seed, changes, hint):
    names = lesson(11).names | {"seed": seed, "path": cases.write(seed)}
    code = f"answer = pn.backtest(path, **{cases.settings(seed) | changes})"
    assert hint in attempt("11.1", code, names)


def test_a_learners_workbook_is_never_replaced(tmp_path):
    with chdir(tmp_path):
        Path(cases.write(2)).write_bytes(b"edited")
        assert Path(cases.write(2)).read_bytes() == b"edited"


@pytest.mark.parametrize("seed", ["7", 0, 1.5])
def test_a_bad_seed_is_explained(seed):
    with pytest.raises(ValueError, match="whole number from 1 up"):
        cases.write(seed)


# Sliders, and what the files may hold


@pytest.mark.slow
@pytest.mark.parametrize("name", drawing.EXPERIMENTS)
def test_a_slider_redraws_its_picture(name):
    handle, image = drawing.build_slider(name).children
    first = bytes(image.value)
    handle.index = 1
    assert first.startswith(b"\x89PNG") and bytes(image.value) != first


@pytest.mark.parametrize("person", [True, False])
def test_the_slider_appears_only_for_a_person(monkeypatch, person):
    kernel = SimpleNamespace(get_parent=lambda: {"content": {"allow_stdin": person}})
    shell = SimpleNamespace(kernel=kernel)
    monkeypatch.setattr("builtins.get_ipython", lambda: shell, raising=False)
    assert (drawing.slider("sample size") is not None) == person


def test_the_course_is_saved_without_widgets_and_uses_only_public_names():
    allowed = {
        "numpy",
        "pandas",
        "matplotlib",
        "openpyxl",
        "ipywidgets",
        "scipy",
        "IPython",
        *sys.stdlib_module_names,
    }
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


def test_the_learner_needs_no_pandas_beyond_columns():
    code = [text for n in [0, *LESSONS, "template"] for kind, text in cells_of(n) if kind == "code"]
    for source in [*code, *(solution for _, solution in EXERCISES.values())]:
        assert not re.search(
            r"pandas|\.(groupby|query|i?loc|merge|map|apply|drop\w*|to_csv)\b", source
        )
