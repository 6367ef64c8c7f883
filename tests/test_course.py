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
    """By name: each exercise's cell, and the code of the folded solution that follows it."""
    cells, found = cells_of(number), {}
    for i, (kind, source) in enumerate(cells):
        if kind == "code" and (name := re.search(r'^check\("([\d.]+)"', source, re.M)):
            folded = r"<details><summary>Solution</summary>\n\n~~~python\n(.+?)\n~~~"
            found[name[1]] = source, re.match(folded, cells[i + 1][1], re.S)[1]
    return found


EXERCISES = {name: parts for number in LESSONS for name, parts in exercises_of(number).items()}


def run(code, names):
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
    """Run a lesson's required part as "Run All" does, then its solutions. Each is run only once."""

    @cache
    def taken(number):
        names = {}
        printed = run_cells(parts_of(number)[0], names)
        own = exercises_of(number)
        optional = parts_of(number)[1]
        if "### Exercise" in prose_of(optional):  # it is the first optional section
            end = next(i for i, (_, text) in enumerate(optional) if "<summary>Solution" in text)
            printed += run_cells(optional[:end], names)
        before = SimpleNamespace(**names)
        said, answers = {}, {}
        for name, (_, solution) in own.items():
            said[name], answers[name] = attempt(name, solution, names), names.get("answer")
        plt.close("all")
        prose = prose_of(cells_of(number))
        return SimpleNamespace(
            before=before, names=names, printed=printed, said=said, answers=answers, prose=prose
        )

    with chdir(tmp_path_factory.mktemp("course")):
        yield taken


@pytest.mark.parametrize("number", LESSONS)
def test_a_lesson_has_its_parts_and_runs_unattempted(lesson, number):
    taken, exercises = lesson(number), exercises_of(number)
    assert "**Aims.**" in taken.prose and "## For the validation report" in taken.prose
    assert len(exercises) == taken.prose.count("### Exercise") >= 1
    assert taken.printed.count("not attempted yet") == len(exercises)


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
        is_choice = re.search(r'answer = \[?"|story', solution)
        time += 30 if name in ("9.2", "11.1") else 7 if is_choice else 15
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
        assert f"in all | {total} |" in start and total <= 5.5 * 60


# The exercises


@pytest.mark.parametrize("name", EXERCISES)
def test_the_solution_passes_and_nonsense_does_not(lesson, name):
    taken = lesson(int(float(name)))
    assert taken.said[name].startswith("Right.")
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


def hauliers(first="where=good", second="where=good, period='year'"):
    return (
        f"[pn.backtest(hauliers, **columns, {first}), pn.backtest(hauliers, **columns, {second})]"
    )


BY_AGE = dict.fromkeys(["start", "as_of", "horizon", "open_workouts"])
CLOSED = {"where": {"Workout": "closed"}}


def practice(**changes):
    """The solution for the LGD extract of lesson 9, with some settings changed."""
    return f"pn.backtest(path, **{cases.settings(cases.PRACTICE) | changes})"


def band(text, options="**columns"):
    return f"pn.backtest(loans, {options}, where={{'exposure': {text!r}}})"


MISTAKES = [
    ("1.2", "-gap.mean() / standard_error", "sign"),
    ("1.2", "gap.mean()", "Divide it by its standard error"),
    ("1.2", "standard_error", "That is the standard error"),
    ("1.2", "gap.mean() / gap.std()", "by the standard deviation"),
    ("1.2", "gap.mean() / (gap.std() / 60)", "root"),
    ("1.2", "gap.mean() / gap.std() / 60 ** 0.5", "brackets"),
    ("1.2", "gap.mean() / (gap.var() / 60 ** 0.5)", "not the variance"),
    ("1.2", "gap / standard_error", "one number"),
    ("1.1", "['A', 'E']", "not acquitted"),
    ("1.1", "['C', 'B']", "scope"),
    ("1.1", "['C', 'F']", "not the chance"),
    ("1.1", "['D', 'E']", "lost less"),
    ("1.1", "['E', 'E']", "could be luck"),
    ("1.1", "['C', 'C']", "show more"),
    ("1.1", "'C'", "list of 2"),
    ("2.1", "gap.mean()", "weights are missing"),
    ("2.1", "-(gap @ farms.exposure) / farms.exposure.sum()", "sign"),
    ("2.1", "(gap * farms.exposure).sum()", "amount of money"),
    ("2.1", "(gap * farms.exposure).mean()", "not the number of loans"),
    ("2.1", "(gap * farms.exposure / farms.exposure.sum()).mean()", "add up to 1"),
    ("2.1", "farms.realised @ farms.exposure / farms.exposure.sum()", "Subtract"),
    ("2.1", "100 * gap @ farms.exposure / farms.exposure.sum()", "0.05 for 5%"),
    ("2.2", "loans.exposure", "lost little"),
    ("2.2", "loans.exposure * loans.realised", "unlucky"),
    ("2.2", "loans.realised", "unlucky"),
    ("2.2", "loans.exposure / loans.exposure", "by count again"),
    ("2.2", "1 / loans.exposure", "does not use the outcome"),
    ("2.2", "loans.exposure * (loans.realised - 1)", "negative"),
    ("2.2", "loans.exposure / loans.realised", "divide by 0"),
    ("2.2", "'exposure'", "a column"),
    ("3.1", bootstrap("luck.choice(cards.values + difference.mean(), 120).mean()"), "Subtract"),
    ("3.1", bootstrap("luck.choice(loans.realised.values, 120).mean()"), "less their mean"),
    ("3.1", bootstrap("luck.choice(cards.values, 120, replace=False).mean()"), "put each card"),
    ("3.1", bootstrap("luck.choice(cards.values, 3).mean()"), "as many as"),
    ("3.1", bootstrap("luck.choice(cards.values, 100).mean()"), "as many as"),
    ("3.1", bootstrap("drawn.mean()", 5005), "five means of the dice"),
    ("3.1", bootstrap("luck.choice(cards.values, 120).sum()"), "sums"),
    ("3.1", bootstrap("luck.choice(cards.values, 120)"), "not the cards"),
    ("3.1", bootstrap("drawn.mean()", 1), "indent"),
    ("3.1", bootstrap("drawn.mean()", 5), "5,000 times"),
    ("3.2", "loans.realised.var()", "That is the variance"),
    ("3.2", "loans.realised.std() / (mean * (1 - mean))", "not the standard deviation"),
    ("3.2", "loans.realised.var() / mean * (1 - mean)", "brackets"),
    ("4.1", "14", "binomial test needs"),
    ("4.1", "12", "still above"),
    ("4.2", "['false', 'false', 'true', 'false']", "For 1"),
    ("4.2", "[True, True, True, False]", "For 2"),
    ("4.2", "['true', 'false', 'false', 'false']", "For 3"),
    ("4.2", "['true', 'false', 'true', 'true']", "For 4"),
    ("7.1", "pn.backtest(loans, **columns)", "whole portfolio"),
    ("7.1", band("..100000"), "small loans"),
    ("7.1", band("20000.."), "100000 and more"),
    ("7.1", band("100000..", "'lgd', 'realised', 'predicted'"), "by count alone"),
    ("8.1", "['merge', 'merge', 'keep']", "In 1"),
    ("8.1", "['first', 'first', 'keep']", "In 2"),
    ("8.1", "['first', 'merge', 'first']", "In 3"),
    ("9.1", "pn.backtest(path, **meaning)", "Add where="),
    ("9.1", f"pn.backtest(path, **meaning, **{CLOSED})", "seen through"),
    ("10.1", "dict(answer, horizon=12)", "in months"),
    ("10.1", "dict(answer, period='')", "pooled"),
    ("10.1", "dict(answer, file='other.xlsx')", "does not run"),
    ("10.1", "dict(answer, horizont=36)", "horizon"),
    ("10.1", "dict(answer, percent='')", "looks like percentages"),
    ("5.1", "['prudent', 'aggressive', 'prudent', 'warning']", "both weightings"),
    ("5.1", "['warning', 'aggressive', 'prudent', 'warning']", "no alert"),
    ("5.1", "['inconclusive', 'warning', 'prudent', 'warning']", "each of the two"),
    ("5.1", "['inconclusive', 'inconclusive', 'prudent', 'warning']", "enough for an alert"),
    ("5.1", "['inconclusive', 'aggressive', 'inconclusive', 'warning']", "all four"),
    ("5.1", "['inconclusive', 'aggressive', 'prudent', 'aggressive']", "only one"),
    ("5.1", "['inconclusive', 'aggressive', 'prudent', 'inconclusive']", "each p_aggressive"),
    ("6.1", "[pooled.conclusion, careful.conclusion]", "whole results"),
    ("6.1", "[careful, pooled]", "careless"),
    ("6.1", "[pooled, pooled]", "still pools"),
    ("6.1", hauliers(first="where={'year': [2007, 2011]}"), "five years in a row"),
    ("6.1", hauliers(first="where={'year': [2006, 2009, 2013, 2014, 2023]}"), "in a row"),
    ("6.1", hauliers(first="where={'year': range(2017, 2022)}"), "do not look prudent"),
    ("6.1", hauliers(second="period='year'"), "same five years"),
    ("6.1", hauliers(second="where=good, correlation=0.08"), "as one"),
    ("6.1", hauliers(second="where=good, by='year'"), "each year alone"),
    ("6.1", hauliers(second="where=good, period='year', correlation=0.001"), "false proof too"),
    ("6.2", "'A'", "How many economies"),
    ("6.2", "'B'", "More borrowers"),
    ("6.2", "'D'", "shopping"),
    ("6.2", "'E'", "average"),
    ("7.2", "target", "one new LGD for each"),
    ("7.2", "[target] * 60", "order"),
    ("7.2", "offices.predicted", "not concluded prudent"),
    ("7.2", "offices.predicted + 0.2", "more than is needed"),
    (
        "7.2",
        "pn.recalibrate(offices.predicted, office.margin().lowest_prudent_mean[0], kind='lgd')",
        "Take required_mean",
    ),
    ("9.2", practice(id=None, repeats="raise"), "'repeats' is open"),
    ("9.2", practice(id=None, repeats="raise", accept="repeats"), "more than once"),
    ("9.2", practice(repeats="merge"), "Merging"),
    ("9.2", practice(**BY_AGE, **CLOSED), "'unfinished' is open"),
    ("9.2", practice(**BY_AGE, **CLOSED, accept="unfinished"), "by their age"),
    ("9.2", practice(horizon=12), "in months"),
    ("9.2", practice(where={"Collateral": "none"}), "sheet Control has 420"),
    ("9.2", practice(clip=(0, 0.5)), "not capped"),
    ("9.2", practice(percent=False), "units"),
    ("9.2", practice(period=None), "pooled"),
    ("8.2", "pn.backtest(grades, **columns, totals='drop')", "'units' is open"),
    ("8.2", "pn.backtest(grades, **columns, totals='drop', percent=False)", "100 times"),
    ("8.2", "pn.backtest(grades, **columns, totals='keep', percent='PD (%)')", "count twice"),
    ("8.2", "'aggressive'", "whole result"),
]


@pytest.mark.parametrize(("name", "mistake", "hint"), MISTAKES, ids=lambda value: value[:25])
def test_a_likely_mistake_gets_a_hint_that_fits(lesson, name, mistake, hint):
    said = attempt(name, f"answer = {mistake}", dict(lesson(int(float(name))).names))
    assert said.startswith("Not yet") and hint in said


def test_every_exercise_has_likely_mistakes():
    assert {name for name, *_ in MISTAKES} | {"11.1", "11.2", "11.3"} == set(EXERCISES)


@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("1.2", "gap.mean() / gap.std(ddof=0) * 60 ** 0.5"),
        ("1.1", "('c', ' E')"),
        ("2.1", "float(f'{gap @ farms.exposure / farms.exposure.sum():.2g}')"),
        ("2.2", "1 - loans.realised"),
        ("6.1", hauliers(second="where=good, period='year', correlation='corporate'")),
        ("6.2", "['c']"),
        ("7.2", "pn.recalibrate(offices.predicted, round(target, 3), kind='lgd')"),
        (
            "7.2",
            "pn.recalibrate(offices.predicted, office.margin().required_mean[1], offices.exposure, "
            "kind='lgd')",
        ),
        ("9.2", practice(by=None, holm=False)),
        (
            "8.2",
            "pn.backtest(grades, **columns, exclude={'Grade': ['Prime','Standard']}, percent=True)",
        ),
    ],
    ids=lambda value: value[:25],
)
def test_other_right_answers_pass(lesson, name, answer):
    assert attempt(name, f"answer = {answer}", dict(lesson(int(float(name))).names)) == "Right."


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


def test_the_prose_of_lesson_3(lesson):
    taken = lesson(3)
    seen = taken.before
    assert 1.6 < seen.expanded.var() / seen.real.var() < 2
    assert seen.expanded.var() / seen.difference.sem() ** 2 == approx(2, abs=0.2)
    assert round(taken.answers["3.2"], 2) == 0.39
    false_basic, false, real_basic, real = map(int, re.findall(r"': (\d+)", taken.printed))
    assert 3 * false < false_basic < 70 and real < real_basic
    for figures in ("t-test: 0.7564 expanded: 0.6846", "t-test: 0.0014 expanded: 0.0151 inconcl"):
        assert figures in taken.printed  # as the paper prints them
    mine, ours = map(float, re.findall(r"0\.\d+", taken.said["3.1"]))
    assert mine == approx(ours, abs=4 * (ours / 5000) ** 0.5)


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
    assert "Jeffreys: 0.2332" in taken.printed and "0.0253 expanded: 0.0705" in taken.printed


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
    assert answer_of(seen.one_year) == answer_of(taken.names["pooled"]) == ("prudent", "sample")
    assert answer_of(seen.long_run) == answer_of(seen.stated) == ("prudent", "long run")
    assert seen.alone.conclusion == taken.names["careful"].conclusion == "inconclusive"
    waves = seen.counts["correlation 12%"]
    assert seen.developers["defaults"].item() == 53 and (waves <= 53).mean() > 0.25
    assert waves.mean() == approx(100, abs=5) and waves.median() < 90
    assert means("small firms", "by count", "{}, against a PD of {}") in taken.prose
    assert seen.firms["defaults"].max() < 75 and (seen.insurers["defaults"] == 0).mean() > 0.5


def test_the_prose_of_lesson_7(lesson):
    taken = lesson(7)
    seen, rests = taken.before, taken.before.result.robustness().iloc[0]
    assert answer_of(seen.result) == ("prudent", "sample")
    assert rests["largest_share"] == approx(0.2, abs=0.005)
    assert f"correlation of {rests['break_even_correlation']:.1%}" in taken.prose
    assert f"more than {int(10 * rests['largest_factor']) / 10} times" in taken.prose
    truth = simulated.reveal("builders").loc["by exposure"]
    assert rests["largest_factor"] < 10 and truth["true"] > truth["predicted"]
    assert "Small loans: prudent All loans: aggressive" in taken.printed
    assert taken.answers["7.1"].conclusion == "aggressive"
    assert means("restaurants", "by count", "averaged {}") in taken.prose
    assert seen.margin["lowest_prudent_mean"][0] < 0.05 < seen.margin["required_mean"][0]
    assert pn.backtest(seen.restaurants, **seen.years).conclusion == "prudent"
    assert taken.names["office"].conclusion == "inconclusive"


def test_the_prose_of_lesson_8(lesson):
    taken = lesson(8)
    seen = taken.before
    assert all(name in taken.printed for name in ("default_values", "other_values", "scale_sheet"))
    assert set(seen.first_try.doubts) == {"defaulted"}
    assert answer_of(seen.result) == ("prudent", "long run")
    assert set(seen.result.verdicts["conclusion"][1:]) == {"inconclusive"}
    control = pn.read_table(seen.path, sheet="Control", totals="keep").iloc[-1]
    assert control["Performing on 1 January"] == seen.result.record["rows"]["used"] == 2800
    assert control["Defaults"] == seen.result.grades()["defaults"].sum()
    assert (seen.careless.verdict, set(seen.careless.doubts)) == ("prudent", {"status-words"})
    with pytest.raises(pn.InputError, match="Written off"):
        pn.backtest(seen.path, **seen.plan | {"default_values": "Insolvent"})
    assert seen.careless.grades()["defaults"].sum() / control["Defaults"] == approx(0.5, abs=0.1)
    assert seen.second_try.conclusion == "prudent"
    assert seen.result.record["rows"]["too_young"] == 768
    assert seen.second_try.record["rows"]["used"] == 2800 + 400
    grades = seen.result.grades()
    assert len(grades) == 5 and (grades["defaults"] < grades["expected_low"]).sum() == 4
    assert "Your colleague: prudent" in taken.printed
    grades = taken.answers["8.2"].summary.iloc[0]
    assert taken.answers["8.2"].conclusion == "aggressive"
    assert [round(grades["n"] * grades[f"{x}_equal"]) for x in ("observed", "predicted")] == [
        47,
        20,
    ]


def test_the_prose_of_lesson_9(lesson):
    taken = lesson(9)
    false, right, hotels = taken.answers["9.1"], taken.answers["9.2"], taken.before.hotels
    assert (false.conclusion, right.conclusion) == ("prudent", "inconclusive")
    table = pn.read_table(taken.before.path, sheet="Defaults").query("Workout == 'closed'")
    meaning = {name: value for name, value in taken.before.meaning.items() if name != "sheet"}
    assert pn.backtest(table.drop(columns="Default date"), **meaning).conclusion == "prudent"
    both = ["observed_equal", "predicted_equal"]
    assert (
        "{:.0%} against a prediction of {:.0%}".format(*false.summary[both].iloc[0]) in taken.prose
    )
    assert (
        "{:.1%}, against a prediction of {:.1%}".format(*right.summary[both].iloc[0]) in taken.prose
    )
    assert "Still open: 4 of these 420" in " ".join(str(right).split())
    assert f"average {hotels.groupby('year')['realised'].mean().mean():.1%}" in taken.prose
    assert f"it is {hotels['realised'].mean():.1%}" in taken.prose


def test_the_prose_of_lesson_10(lesson):
    taken = lesson(10)
    table = taken.before.tables["backtest"]
    assert table["p_aggressive"].min() > 0.1 and table["n"]["(all)"] == cases.BORROWERS
    assert "We left out the July snapshots" in Path("out/pd_report.html").read_text(
        encoding="utf-8"
    )
    both = pn.cycle(*cases.write_plan([taken.before.pd_row, taken.answers["10.1"]]))
    assert list(both["conclusion"]) == ["inconclusive", "prudent"]


@pytest.mark.slow
def test_the_prose_of_the_optional_sections(lesson):
    seen, counts = {}, {}
    for number in (1, 2, 3, 5, 7):
        names = dict(lesson(number).names)
        run_cells(parts_of(number)[1], names)
        legends = [ax.get_legend() for n in plt.get_fignums() for ax in plt.figure(n).axes]
        labels = " ".join(text.get_text() for legend in legends for text in legend.texts)
        counts[number] = {
            v: list(map(int, re.findall(rf"{v}: (\d+)", labels))) for v in drawing.MARKS
        }
        seen[number] = SimpleNamespace(**names)
        plt.close("all")
    few, more, many = counts[1]["aggressive"]
    assert few < 50 and 80 < more < 160 and many > 190
    assert min(counts[2][v][i] for i, v in enumerate(drawing.MARKS)) > 100
    assert counts[5]["prudent"][0] <= 10 < counts[5]["prudent"][2]
    assert (seen[3].ccf.conclusion, seen[3].ead.conclusion) == ("prudent", "inconclusive")
    assert min(seen[7].pvalues) <= 0.05 < max(seen[7].pvalues)
    assert seen[7].power.set_index("test")["prudent"]["confirmed"] == approx(0.1, abs=0.04)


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
        ("small firms", {"period": "year"}, "prudent"),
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
    assert attempt("11.1", EXERCISES["11.1"][1], names) == "Right."
    result = names["result"]
    assert list(result.verdicts["conclusion"]) == list(case.result.verdicts["conclusion"])
    alert = " ".join(result.verdicts["conclusion"]).replace("warning", "aggressive").split()
    reply = {"prudent": "AB"["aggressive" in alert], "aggressive": "C", "inconclusive": "D"}
    for name, letters in [("11.2", "ABCD"), ("11.3", "ABCDEFGH")]:
        right = [x for x in letters if attempt(name, f"answer = {x!r}", names) == "Right."]
        assert right == [reply[alert[0]] if name == "11.2" else case.story.reason]
    assert names["result"] is result  # the later exercises leave it alone
    finding = " ".join(findings.model_finding(seed).split())
    assert all(figure in str(result) for figure in re.findall(r"[\d.]+%", finding))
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
    ("seed", "careless"),
    [(7, {"as_of": None}), (8, BY_AGE | CLOSED | {"period": None, "accept": "unfinished"})],
)
def test_a_case_that_turns_on_time_gives_a_false_proof_to_the_careless(lesson, seed, careless):
    result = pn.backtest(cases.write(seed), **cases.settings(seed) | careless)
    assert (result.verdict, cases.draw(seed).result.verdict) == ("prudent", "inconclusive")


def test_each_kind_has_cases_that_can_be_shown_and_cases_that_cannot():
    replies = {(story.kind, story.finding) for story in cases.STORIES.values()}
    assert replies >= {(kind, reply) for kind in ("pd", "lgd") for reply in "AD"}
    assert cases.draw.__wrapped__(2).loans.equals(cases.draw(2).loans)


@pytest.mark.parametrize(
    ("seed", "changes", "hint"),
    [
        (
            1,
            {"period": None, "start": "Snapshot", "correlation": 0.12, "weights": None},
            "Give period=",
        ),
        (1, {"correlation": "corporate"}, "only if the whole portfolio needs one"),
        (1, {"default_values": "Unlikely to pay", "other_values": None}, "Which status words"),
        (1, {"exclude": None, "accept": "defaulted"}, "in default already"),
        (2, {"period": None}, "pooled"),
        (7, {"as_of": None}, "has not had its year"),
        (1, {"weights": None}, "by count alone"),
        (2, {"by": None}, "Give by="),
        (2, {"holm": False}, "holm=True"),
        (5, {"correlation": 0.0}, "no default"),
    ],
)
def test_a_likely_mistake_in_the_final_case_gets_a_hint_that_fits(lesson, seed, changes, hint):
    names = lesson(11).names | {"seed": seed, "path": cases.write(seed)}
    code = f"answer = pn.backtest(path, **{cases.settings(seed) | changes})"
    assert hint in attempt("11.1", code, names)


@pytest.mark.parametrize(
    ("seed", "name", "letter", "hint"),
    [
        (1, "11.2", "A", "not the verdict"),
        (1, "11.2", "C", "Not shown prudent is not shown too low"),
        (2, "11.2", "B", "Does any segment have an alert"),
        (3, "11.2", "A", "each segment"),
        (3, "11.2", "C", "for the whole"),
        (6, "11.3", "B", "Is that so here"),
        (1, "11.3", "C", "Count the periods"),
    ],
)
def test_a_wrong_reply_gets_a_hint_that_fits(lesson, seed, name, letter, hint):
    assert hint in attempt(name, f"answer = {letter!r}", lesson(11).names | {"seed": seed})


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
