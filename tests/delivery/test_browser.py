"""The report in a real browser."""

import hashlib
import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import prudence_nb as pn
from prudence_nb.engine.output._page import as_page
from prudence_nb.engine.output._report import report_of
from prudence_nb.engine.portfolio._meaning import DOUBTS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def report_html(findings):
    return as_page(report_of(findings))


NAMES = ["<b>x</b>", "=1+1", "$a_$", "{{ 7*7 }} &amp;", "住宅ローン", "W" * 150]
QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking"
QUIET += " --disable-component-update --disable-sync"
A4_TEXT_WIDTH = round((210 - 2 * 16) / 25.4 * 96)  # in pixels
A4_TEXT_HEIGHT = round((297 - 16 - 18) / 25.4 * 96)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A run with the widest tables: large amounts, weights, and awkward names."""
    rng, path = np.random.default_rng(3), tmp_path_factory.mktemp("report") / "R&D loans.csv"
    loans = pd.DataFrame({"obs": rng.gamma(2, 4e12, 90), "pred": 8e12, "w": rng.random(90)})
    loans.loc[0, "obs"] = np.nan
    loans.assign(**{"<i>g": NAMES * 15}).to_csv(path, index=False)
    settings = {"missing": "drop", "clip": (0, 2e13), "n_resamples": 99}
    return pn.backtest(path, "ead", weights="w", by="<i>g", **settings), path, loans


@pytest.fixture(scope="module")
def browser():
    path = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if path is None:
        pytest.skip("there is no Chromium on the PATH, so the page is not tested in a browser")
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET.split())


@pytest.fixture(scope="module")
def opened(browser, awkward):
    """The page in the browser, its address, and all that it asked for."""
    result, source, _ = awkward
    result.to_html(target := source.with_suffix(".html"))
    page, requests = browser.new_page(offline=True), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(target.as_uri())
    return page, target.as_uri(), requests


def test_the_page_loads_nothing_and_has_no_script(opened):
    page, _, requests = opened
    assert requests == [page.url]
    assert page.locator("script, link, img, iframe, [src], [onload]").count() == 0
    names = page.eval_on_selector_all("[id]", "all => all.map(e => e.id)")
    assert len(names) == len(set(names))


def test_the_page_states_its_limits_and_its_source(opened):
    text = opened[0].inner_text("body")
    for words in ['does not mean "fine"', "not proved by this", "not in the paper", "Tasche"]:
        assert words in text


def test_names_appear_as_typed_in_tables_and_pictures(opened):
    page = opened[0]
    assert set(page.locator("#segments tbody th").all_inner_texts()) == {"(all)", *NAMES}
    assert set(NAMES[:-1]) <= set(page.locator("svg text").all_text_contents())
    assert "By <i>g" in page.inner_text("#conclusion")


def test_the_page_ends_with_what_repeats_the_run(opened, awkward):
    (result, source, loans), text = awkward, opened[0].inner_text("#repeat")
    assert source.name in text and hashlib.sha256(source.read_bytes()).hexdigest() in text
    first = opened[0].inner_text("#conclusion")
    assert "90 read; left out: 1 with a gap; 89 tested" in first
    assert f"changed {(loans['obs'] > 2e13).sum()} of them" in first
    assert f"numpy {np.__version__}" in text and "--rng 23" in text
    assert text.strip().endswith(result.record["command"])


def test_nothing_is_wider_than_a4(opened):
    page = opened[0]
    page.emulate_media(media="print")
    page.evaluate("document.body.style.fontFamily = 'DejaVu Sans, Verdana'")  # wide fonts
    page.set_viewport_size({"width": A4_TEXT_WIDTH, "height": 1000})
    edges = "all => all.map(e => e.getBoundingClientRect()).flatMap(r => [r.left, r.right])"
    across = page.eval_on_selector_all("table, pre, svg, svg text", edges)
    assert min(across) >= 0 and max(across) <= A4_TEXT_WIDTH + 1
    size = re.search(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)", page.pdf(prefer_css_page_size=True))
    assert [float(points) / 72 * 25.4 for points in size.groups()] == pytest.approx(
        [210, 297], abs=1
    )


def fullest(doubts):
    """The most that a first page has to hold."""
    names = [f"{k} " + "Wide name " * 9 for k in range(13)]
    table = pd.DataFrame([(g, t) for g in names for t in range(2015, 2020)], columns=["g", "year"])
    rank = table.index // 5
    table = table.assign(obs=(rank * 3 + table.year % 3) * (rank > 2), pred=0.02, n=rank * 80 + 9)
    result = pn.backtest(table, "pd", counts="n", by="g", period="year")
    return replace(result._findings, doubts={name: "A long sentence. " * 25 for name in doubts})


@pytest.mark.parametrize("doubts", [(), DOUBTS])
def test_the_first_page_fits_one_page(browser, doubts):
    findings, page = fullest(doubts), browser.new_page(offline=True)
    page.set_content(report_html(findings))
    page.emulate_media(media="print")
    page.evaluate("document.body.style.fontFamily = 'DejaVu Sans, Verdana'")
    page.set_viewport_size({"width": A4_TEXT_WIDTH, "height": 1000})
    box = page.locator("#conclusion").bounding_box()
    assert box["y"] + box["height"] < A4_TEXT_HEIGHT and page.locator(
        "#conclusion svg"
    ).count() == (not doubts)
    assert page.inner_text("main").count("A long sentence.") == 25 * len(doubts)


@pytest.mark.parametrize("doubts", [(), DOUBTS])
def test_a_phone_shows_the_subject_the_conclusion_and_the_action_at_once(browser, doubts):
    table = pd.DataFrame({"year": range(2020, 2025), "obs": [110, 140, 370, 180, 150], "n": 5000})
    findings = pn.backtest(table, "pd", predicted=0.07, counts="n", period="year")._findings
    page = browser.new_page(offline=True, viewport={"width": 375, "height": 667})
    page.set_content(report_html(replace(findings, doubts=dict.fromkeys(doubts, ""))))
    tested, answer, action, *_ = (x.bounding_box() for x in page.locator("dl, #answer").all())
    assert tested["y"] < answer["y"] < action["y"] < 667 - action["height"]


def test_a_phone_shows_legible_pictures_and_says_what_scrolls(browser, opened):
    page = browser.new_page(offline=True, viewport={"width": 375, "height": 700})
    page.goto(opened[1])
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    heights = page.eval_on_selector_all(
        "svg text", "all => all.map(e => e.ownerSVGElement.getScreenCTM().a * 7.5)"
    )
    assert heights and min(heights) >= 9
    unmarked = """all => all.filter(e => e.scrollWidth > e.clientWidth + 1
        && !e.previousElementSibling?.matches('.hint')).length"""
    assert (
        page.eval_on_selector_all(".scroll", unmarked) == 0
        and page.locator(".hint").first.is_visible()
    )


def test_the_notebook_fragment_leaves_the_notebook_alone(awkward):
    fragment = awkward[0]._repr_html_()
    assert "mathjax_ignore" in fragment.strip().splitlines()[0]
    assert "$a_$" in fragment and "&lt;b&gt;x&lt;/b&gt;" in fragment
    assert not re.search("<style|<svg|<script|color:|background", fragment)
