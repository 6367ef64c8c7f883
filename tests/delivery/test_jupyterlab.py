"""`prudence lab` starts a JupyterLab that leaves the network alone, and shows no old result."""

import json
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from http.client import HTTPConnection
from types import SimpleNamespace

import docx
import pytest

QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking"
QUIET += " --disable-component-update --disable-sync"
PATIENCE = 120_000  # milliseconds, for a busy machine


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


@contextmanager
def jupyterlab(folder, *flags):
    """`prudence lab` on a free port of this computer, with settings of its own."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port, token = free.getsockname()[1], secrets.token_hex()
    server = {"ip": "127.0.0.1", "port": port, "port_retries": 0, "allow_root": True}
    settings = {"ServerApp": server | {"open_browser": False}, "LabApp": {"open_browser": False}}
    rival = {"argv": ["another-python"], "display_name": "Another", "language": "python"}
    put(folder / "jupyter_server_config.json", json.dumps(settings).encode())
    put(folder / "kernels/python3/kernel.json", json.dumps(rival).encode())
    environment = os.environ | {"JUPYTER_TOKEN": token, "JUPYTER_PREFER_ENV_PATH": "0"}
    environment |= dict.fromkeys(["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR"], str(folder))

    def ask(path, method="GET"):
        connection = HTTPConnection("127.0.0.1", port, timeout=60)
        connection.request(method, path, headers={"Authorization": f"token {token}"})
        return connection.getresponse()

    command = [sys.executable, "-m", "prudence_nb", "lab", "my [1] copy", *flags]
    with subprocess.Popen(command, cwd=folder, env=environment, stdin=subprocess.DEVNULL) as lab:
        try:
            while lab.poll() is None:
                try:
                    ask("/")
                    break
                except ConnectionError:
                    time.sleep(0.2)
            assert lab.returncode is None
            yield SimpleNamespace(ask=ask, port=port, token=token, copy=folder / "my [1] copy")
            ask("/api/shutdown", "POST")
            assert lab.wait(60) == 0
        finally:
            lab.kill()


@pytest.mark.parametrize("flags", [[], ["--notebook-dir", "."], ["--notebook-dir=."]])
def test_jupyterlab_opens_in_this_python_with_no_news_or_extensions(tmp_path, flags):
    with jupyterlab(tmp_path, *flags) as lab:
        assert lab.ask("/").getheader("Location").startswith("/lab/tree/index.ipynb") == (not flags)
        index = "my%20%5B1%5D%20copy/index.ipynb" if flags else "index.ipynb"
        assert json.load(lab.ask(f"/api/contents/{index}"))["type"] == "notebook"
        kernel = json.load(lab.ask("/api/kernelspecs"))["kernelspecs"]["python3"]["spec"]
        assert "ipykernel_launcher" in kernel["argv"]
        page = lab.ask("/lab").read().decode()
        shown = json.loads(re.search(r'(?s)id="jupyter-config-data".*?>(.*?)</script', page)[1])
        assert shown["news"]["disabled"] and not shown["extensionManager"]["can_install"]
        assert "@jupyterlab/apputils-extension:announcements" in shown["disabledExtensions"]


class Notebook:
    """A notebook that is open in the browser, and what a reader does with it."""

    def __init__(self, page, lab, path):
        self.page, self.folder = page, (lab.copy / path).parent
        page.goto(f"http://127.0.0.1:{lab.port}/lab/tree/{path}?token={lab.token}")
        page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus == 'idle'"
        )
        page.evaluate("() => { window.panel = jupyterapp.shell.currentWidget }")

    def cells(self):
        return self.page.evaluate("panel.model.toJSON().cells")

    def change(self, old, new):
        """Type over some text in a code cell, and give the cell's place."""
        cells = enumerate(self.cells())
        ((place, cell),) = [(k, c) for k, c in cells if "outputs" in c and old in c["source"]]
        typed = [place, cell["source"].replace(old, new)]
        self.page.evaluate("([k, text]) => panel.model.sharedModel.cells[k].setSource(text)", typed)
        return place

    def command(self, name):
        """Do what a menu item does, and wait for the kernel to answer all that it was sent."""
        self.page.evaluate(
            """async name => {
                jupyterapp.shell.activateById(panel.id);
                await jupyterapp.commands.execute(`notebook:${name}`).catch(() => {});
                await panel.sessionContext.session.kernel.requestKernelInfo();
            }""",
            name,
        )

    def run_by_hand(self, first):
        for place, cell in list(enumerate(self.cells()))[first:]:
            if "outputs" in cell:
                self.page.evaluate("k => { panel.content.activeCellIndex = k }", place)
                self.command("run-cell")

    def outputs(self, first):
        return [output for cell in self.cells()[first:] for output in cell.get("outputs", [])]

    def click(self, text):
        self.page.get_by_role("tab", name=".ipynb").click()
        self.page.evaluate("panel.content.scrollToItem(panel.content.widgets.length - 1)")
        self.page.get_by_role("link", name=text, exact=True).click()


@pytest.fixture
def open_notebook(tmp_path):
    found = filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    if (chromium := next(found, None)) is None:
        pytest.skip("there is no Chromium on the PATH, so no notebook is tested in a browser")
    api = pytest.importorskip("playwright.sync_api")
    with jupyterlab(tmp_path, "--expose-app-in-browser") as lab, api.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=QUIET.split())
        page = browser.new_page(viewport={"width": 1300, "height": 1400})
        page.set_default_timeout(PATIENCE)
        yield lambda path: Notebook(page, lab, path)


def check_only_the_error_shows(notebook, place, error):
    """Whether "Run All" goes on after an error is a race, so the reader also goes on by hand."""
    notebook.command("run-all-cells")
    notebook.run_by_hand(place + 1)
    assert [output.get("ename") for output in notebook.outputs(place)] == [error]


def test_after_an_error_the_template_shows_and_writes_nothing(open_notebook):
    template = open_notebook("course/template.ipynb")
    template.command("run-all-cells")
    written = set(template.folder.glob("out/*"))
    assert len(written) == 3
    template.change('"example"', '"next_portfolio"')
    place = template.change('pn.load_example("cohorts")', '"missing.csv"')
    check_only_the_error_shows(template, place, "InputError")
    template.change('"missing.csv"', '"missing.csv')
    check_only_the_error_shows(template, place, "SyntaxError")
    assert set(template.folder.glob("out/*")) == written


def test_after_an_error_an_example_shows_no_earlier_verdict(open_notebook):
    example = open_notebook("examples/02_lgd_example.ipynb")
    place = example.change("= 1.0  # on every", "= 2.0  # on every")
    example.command("run-all-cells")
    assert "verdict: prudent" in json.dumps(example.outputs(place)).lower()
    example.change("= 2.0  # on every", "= np.nan  # on every")
    check_only_the_error_shows(example, place, "InputError")
    example.change("= np.nan  # on every", "= 90%  # on every")
    check_only_the_error_shows(example, place, "SyntaxError")


def test_the_templates_links_give_the_report_just_written(open_notebook):
    """The first report's tab stays open while the second is written."""
    template = open_notebook("course/template.ipynb")
    template.change('"example"', '"R&D loans"')
    page, last = template.page, "Corporate loans, PD"
    for title in ("The first title", "The second title"):
        template.change(last, last := title)
        template.command("run-all-cells")
        template.click("the report")
        shown = page.frame_locator(".jp-HTMLViewer:visible iframe")
        assert title in shown.locator("body", has_text="title").inner_text()
    with page.expect_download() as download:
        template.click("Word")
    assert last in docx.Document(download.value.path()).element.xml
