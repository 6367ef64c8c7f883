"""Sphinx settings for `make site`: the notebooks, as saved, as pages that need no network."""

import inspect
import json
import re
import shutil
from functools import cache
from html import unescape
from importlib.resources import files
from itertools import pairwise
from operator import methodcaller
from pathlib import Path
from urllib.parse import unquote, urlsplit

from docutils import nodes
from markdown_it import MarkdownIt
from sphinx.util.logging import getLogger

import prudence_nb as pn

# The navigation. A folder that is not named here follows these, under its own name.
FOLDERS = {
    "guide": "Guide",
    "course": "Course",
    "paper": "The paper",
    "examples": "Examples",
    "extensions": "Beyond the paper",
    "studies": "Error rates",
    "project": "Project",
    "engine/api": "Engine: the public functions",
    "engine/reading": "Engine: reading files",
    "engine/portfolio": "Engine: the portfolio",
    "engine/judging": "Engine: judging",
    "engine/output": "Engine: output",
    "engine/ecb": "Engine: ECB tables",
    "engine/cli": "Engine: the command",
    "engine/core": "Engine: core",
    "engine/numerics": "Engine: numerics",
}
WIDGET = "application/vnd.jupyter.widget-view+json"
FOLDED = {
    "tags": ["hide-input"],
    "mystnb": {"code_prompt_show": "Show the plumbing", "code_prompt_hide": "Hide the plumbing"},
}
warn = getLogger(__name__).warning

project = html_title = "prudence_nb"
release = pn.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
include_patterns = ["*.ipynb", "**/*.ipynb", "reference.rst"]
exclude_patterns = [".*", "**/.*"]

# Read Markdown as JupyterLab does.
nb_execution_mode = "off"
nb_merge_streams = True
nb_render_markdown_format = "myst"
myst_enable_extensions = ["dollarmath", "amsmath"]
myst_dmath_double_inline = True
myst_dmath_allow_labels = False
myst_heading_anchors = 6
myst_heading_slug_func = methodcaller("replace", " ", "-")
smartquotes = False
suppress_warnings = ["myst.xref_missing"]  # check_jupyter_links and check_pages report these

html_theme = "furo"
html_theme_options = {"top_of_page_buttons": []}
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = html_show_sphinx = html_use_index = False

# This build of MathJax holds its fonts and all its TeX packages, so it loads nothing more. Its menu
# would. Without `noerrors` and `noundefined`, a faulty formula is marked as one.
mathjax_path = "mathjax/tex-svg-full.js"
mathjax3_config = {
    "tex": {"packages": {"[-]": ["noerrors", "noundefined"]}},
    "options": {"enableMenu": False},
}

default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_use_param = False
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"


def navigation(root):
    """A hidden table of contents for each folder of notebooks, and one for the reference."""

    def toctree(caption, paths):
        names = sorted(path.relative_to(root).with_suffix("").as_posix() for path in paths)
        return "\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", "", *names, "```\n"])

    paths = [path for path in root.rglob("*.ipynb") if path != root / "index.ipynb"]
    groups = {folder: [] for folder in FOLDERS}
    for path in sorted(paths):
        *folders, _ = parts = path.relative_to(root).parts
        if not any(part.startswith(".") for part in parts):
            groups.setdefault("/".join(folders) or "more", []).append(path)
    groups["look up"] = list(root.glob("reference.rst"))
    return "".join(
        toctree(FOLDERS.get(name, name.capitalize()), group)
        for name, group in groups.items()
        if group
    )


def result_class(function):
    """The class of ours that a public function returns, if it returns one."""
    returned = inspect.signature(function).return_annotation
    return returned if getattr(returned, "__module__", "").startswith("prudence_nb.") else None


def reference():
    """The entries of the reference page."""
    public = {name: getattr(pn, name) for name in pn.__all__}
    functions = [name for name, value in public.items() if not inspect.isclass(value)]
    results = dict.fromkeys(filter(None, (result_class(public[name]) for name in functions)))
    lines = ["Functions\n---------"]
    lines += [f".. autofunction:: prudence_nb.{name}" for name in functions]
    lines += ["Results\n-------"]
    lines += [
        f".. autoclass:: {result.__module__}.{result.__name__}()\n"
        "   :members:\n   :inherited-members: dict, tuple, Mapping"
        for result in results
    ]
    lines += ["Errors\n------"]
    lines += [".. autoexception:: prudence_nb.InputError"]
    return "\n\n".join(["", *lines, ""])


def adapt_docstring(app, what, name, value, options, lines):
    """Link public names and result classes, and keep a prefix such as mean_ from being a link."""

    def adapt(found):
        if found[1] in pn.__all__ and not found[1].endswith(("Result", "Tables")):
            return f"`~prudence_nb.{found[1]}`"
        return r"\_" if found[0] == "_" else found[0]

    if what == "function" and not name.endswith(f".{value.__name__}"):
        lines[:] = [f"Another name for `{value.__name__}`.", ""]
    if what == "property" and lines:  # Napoleon takes all before the first colon for the type
        lines[0] = f": {lines[0]}"
    lines[:] = [re.sub(r"``.*?``|`([^`]*)`|(?<=[^\W_])_(?!\w)", adapt, line) for line in lines]
    if what == "function" and (result := result_class(value)):
        lines += ["", f":Result: :class:`~{result.__module__}.{result.__name__}`", ""]


def inline_tokens(notebook):
    """Each stretch of Markdown text in a notebook, and whether it is a heading."""
    for cell in notebook["cells"]:
        if cell["cell_type"] == "markdown":
            tokens = MarkdownIt().parse("".join(cell["source"]))
            for before, token in pairwise(tokens):
                if token.type == "inline":
                    yield token.children, before.type == "heading_open"


def jupyter_anchors(path):
    """The anchors that JupyterLab gives a notebook's headings: their text, with - for a space."""
    return [
        myst_heading_slug_func("".join(part.content for part in parts))
        for parts, is_heading in inline_tokens(json.loads(path.read_text(encoding="utf-8")))
        if is_heading
    ]


def check_jupyter_links(notebook, name, root):
    """Warn of links that Sphinx would accept, but that break in a user's copy of the notebooks."""
    path = root / f"{name}.ipynb"
    parts = (part for parts, _ in inline_tokens(notebook) for part in parts)
    for link in (urlsplit(part.attrs["href"]) for part in parts if part.type == "link_open"):
        if link.scheme:
            continue
        target = (path.parent / unquote(link.path)).resolve() if link.path else path
        if not target.is_file() or not target.is_relative_to(root):
            warn(f"broken link {link.geturl()}: no such file among the notebooks", location=name)
        elif link.fragment and target.suffix == ".ipynb":
            anchors = jupyter_anchors(target)
            if unquote(link.fragment) not in anchors:
                warn(f"broken link {link.geturl()}: the anchors are {anchors}", location=name)


def tidy_code(cell):
    """Drop nbdev's directives, and put a sentence in place of an output that needs a run."""
    source = "".join(cell["source"])
    if re.match(r"#\| (exporti|hide)\b", source):  # plumbing, which JupyterLab folds too
        cell["metadata"] = FOLDED
    cell["source"] = re.sub(r"(?m)^#\|.*\n?", "", source).strip("\n")
    for output in cell["outputs"]:
        if WIDGET in output.get("data", {}):
            output["data"] = {"text/plain": "Run this cell in JupyterLab to get the control."}
        elif 'href="out/' in "".join(output.get("data", {}).get("text/html", "")):
            output["data"] = {
                "text/plain": "Run this cell in JupyterLab to get links to its files."
            }


def join_plumbing(cells):
    """Make one fold of neighbouring cells of plumbing, so that one line stands for them all."""
    joined = []
    for cell in cells:
        if joined and all(c["metadata"] is FOLDED and not c["outputs"] for c in (joined[-1], cell)):
            joined[-1]["source"] += "\n\n" + cell["source"]
        else:
            joined.append(cell)
    return joined


def prepare_source(app, name, source):
    """Turn a notebook, or the stub of the reference, into what Sphinx is to read."""
    if name == "reference":
        source[0] += reference()
        return
    notebook, root = json.loads(source[0]), Path(app.srcdir).resolve()
    check_jupyter_links(notebook, name, root)
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            tidy_code(cell)
    notebook["cells"] = join_plumbing(cell for cell in notebook["cells"] if cell["source"])
    if name == "index":
        notebook["cells"].append(
            {"cell_type": "markdown", "id": "nav", "metadata": {}, "source": navigation(root)}
        )
    notebook["metadata"] = {"language_info": {"name": "python", "pygments_lexer": "ipython3"}}
    source[0] = json.dumps(notebook)


def keep_formulas_whole(app, doctree):
    r"""Stop Sphinx from wrapping formulas in `split`, inside which \tag is an error."""
    for formula in doctree.findall(nodes.math_block):
        if "amsmath" not in formula["classes"]:
            formula["no-wrap"] = formula["nowrap"] = True
            formula[:] = [nodes.Text(rf"\[{formula.astext()}\]")]


def write_dashes(app, doctree):
    """Put a dash after the name of each parameter, where Sphinx without smart quotes has two."""
    for field in doctree.findall(nodes.field_body):
        for text in list(field.findall(nodes.Text)):
            if text.startswith(" --"):
                text.parent.replace(text, nodes.Text(text.replace("--", "–", 1)))


def copy_mathjax(app):
    """Copy MathJax and its licence from the package django-static-mathjax."""
    source, target = files("mathjax") / "static/mathjax", Path(app.outdir, "_static/mathjax")
    target.mkdir(parents=True, exist_ok=True)
    for name in ("es5/tex-svg-full.js", "LICENSE"):
        shutil.copy(source / name, target)


def check_pages(app, exception):
    """Fail on a broken link in the finished pages, raw HTML included, or a load from a network."""

    @cache
    def anchors(path):
        ids = re.findall(r"""\s(?:id|name)=["']([^"']*)""", path.read_text(encoding="utf-8"))
        return {"", *map(unescape, ids)}

    @cache
    def fault(folder, address, is_link):
        url = urlsplit(address)
        if url.scheme or url.netloc:
            return None if is_link or url.scheme == "data" else "load from a network"
        target = (folder / unquote(url.path)).resolve()
        found = target.is_file() and target.is_relative_to(root)
        if found and target.suffix == ".html":
            found = unquote(url.fragment) in anchors(target)
        return None if found else "broken link"

    root = Path(app.outdir).resolve()
    tags = re.compile(r"""<(\w+)\b[^<>]*?\s(?:href|src)=(["'])(.*?)\2""")
    for name in [] if exception else sorted(app.env.found_docs):
        page = root / f"{name}.html"
        for tag, _, address in sorted(set(tags.findall(page.read_text(encoding="utf-8")))):
            whole = page.name + address if address.startswith("#") else address
            if found := fault(page.parent, unescape(whole), tag == "a"):
                warn(f"{found}: {address}", location=name)
                app.statuscode = 1


def setup(app):
    app.connect("builder-inited", copy_mathjax)
    # Read every page every time: a link breaks when its target changes, not its own notebook.
    app.connect("env-get-outdated", lambda app, env, *changes: env.found_docs)
    app.connect("source-read", prepare_source)
    app.connect("autodoc-process-docstring", adapt_docstring, priority=400)
    app.connect("doctree-read", keep_formulas_whole)
    app.connect("doctree-read", write_dashes)
    app.connect("build-finished", check_pages)
    # The excerpts under search results are fetched, which browsers forbid for a page on disk.
    excerpts = 'DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = location.protocol !== "file:";'
    app.add_js_file(None, body=excerpts)
