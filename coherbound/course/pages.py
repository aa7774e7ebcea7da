"""The notebooks as web pages that load nothing from outside, with their formulas in MathML."""

import logging
import posixpath
import re
from html import escape
from typing import Any
from urllib.parse import quote, unquote

import math_core
import nbformat
from bs4 import BeautifulSoup
from jinja2 import DictLoader, pass_context
from nbconvert.exporters.html import HTMLExporter
from nbconvert.filters.markdown_mistune import InvalidNotebook, IPythonRenderer, MarkdownWithMath
from traitlets.config import Config

from coherbound.course.references import MANUAL_PAGE, anchor_letters, is_local
from coherbound.errors import InputError, brief, warn
from coherbound.studies.notebooks import FOLDED

# nbconvert's own template, without the blocks that fetch scripts.
_TEMPLATE = """{% extends "lab/index.html.j2" %}
{% block html_head_js %}{% endblock %}
{% block html_head_js_mathjax %}{% endblock %}
{% block html_head_js_mermaidjs %}{% endblock %}
{% block html_head_css %}<link rel="icon" href="data:,"><style>
main { max-width: 70em; margin: auto; }
math { font-family: "Latin Modern Math", "STIX Two Math", "Cambria Math", "DejaVu Math TeX Gyre",
  "Noto Sans Math", math; }
msqrt msqrt { padding-top: 0.2em; }
menclose[notation="box"] { border: 1px solid; padding: 0.4em; }
.smallmatrix mtd { padding: 0.05em 0.2em; }
nav { font-family: var(--jp-content-font-family); text-decoration: underline; }
.equation { display: flex; align-items: center; gap: 1em; margin: 0.8em 0; }
.equation > :first-child { flex: 1; min-width: 0; overflow: auto hidden; padding: 0.3em 0; }
</style>{% endblock %}
{% block body_header %}{{ super() }}
<nav><a href="{{ resources.index }}">All lessons</a></nav>{% endblock %}
{% block data_png scoped %}{{ super() | described(output) }}{% endblock %}
{% block data_jpg scoped %}{{ super() | described(output) }}{% endblock %}
"""

_INDEX = """<!DOCTYPE html>
<html lang="en">
<head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>coherbound</title><link rel="icon" href="data:,"></head>
<body style="font-family: sans-serif; line-height: 1.6; max-width: 42em; margin: 3em auto">
<h1>coherbound</h1>
<p>These lessons are an independent companion to P. del Hougne's paper <i>Bounds on Shaping
Partially Coherent Microwaves with Programmable Scattering Systems</i>. All systems in them are
simulated.</p>
<ul>
{links}
</ul>
</body>
</html>
"""

_CONVERTER = math_core.LatexToMathML(fancy_error=False)
_TAG = re.compile(r"\\tag\{(.*?)\}")
_NUMBERED = re.compile(r"\\(begin|end)\{(equation|align|alignat|gather|multline)\}")
_TAG_ON_EACH_ROW = re.compile(r"\\begin\{(align|alignat|gather)\*?\}")
_SMALL_MATRIX_IN_BRACKETS = re.compile(
    r"\\bigl?([(\[|]\s*\\begin\{smallmatrix\}(?:(?!\\end).)*\\end\{smallmatrix\}\s*)\\bigr?([)\]|])",
    re.DOTALL,
)
_SMALL_TABLE = re.compile(r'(scriptlevel="1"><mtable displaystyle="false") scriptlevel="0"')
_BRACKET_WITH_SCRIPT = re.compile(r"(<m(?:sup|sub|subsup)>)(<mo [^>]*minsize[^>]*>[^<]*</mo>)")

_cells: Any = nbformat.v4


def pages(
    notebooks: dict[str, Any], has_reference: bool, referred_to: dict[str, bytes]
) -> dict[str, bytes]:
    """Return the notebooks' pages, their index and what they refer to, by the files' names."""
    documents = {f"{name}.ipynb": notebook for name, notebook in notebooks.items()}
    titles = {_page_name(name): _title(notebook) for name, notebook in documents.items()}
    if has_reference:
        titles["reference/index.html"] = "Reference of the public functions"
    links = [f'<li><a href="{file}">{escape(title)}</a></li>' for file, title in titles.items()]
    files = {"index.html": _INDEX.format(links="\n".join(links)).encode()}

    for name, content in referred_to.items():
        if name.endswith(".md"):
            text = _cells.new_markdown_cell(content.decode(), id="text")
            documents[name] = _cells.new_notebook(cells=[text])
        else:
            files[name] = content
    exporter = _exporter()
    site = {name: _page(exporter, name, document) for name, document in documents.items()}
    for name, page in site.items():
        _link_to_pages(name, site)
        files[_page_name(name)] = page.encode()
    return files


def _page_name(name: str) -> str:
    return f"{posixpath.splitext(name)[0]}.html"


def _title(notebook: Any) -> str:
    return str(notebook.cells[0].source.partition("\n")[0].lstrip("# "))


def _exporter() -> HTMLExporter:
    return _Exporter(  # type: ignore[no-untyped-call]
        # nbconvert would warn of each picture that has no alternative text.
        log=logging.Logger("nbconvert", logging.ERROR),
        config=Config({"TagRemovePreprocessor": {"remove_input_tags": [FOLDED]}}),
        extra_loaders=[DictLoader({"offline.html.j2": _TEMPLATE})],
        template_file="offline.html.j2",
        filters={"described": _described},
    )


def _page(exporter: HTMLExporter, name: str, notebook: Any) -> BeautifulSoup:
    notebook.metadata["title"] = _title(notebook)
    top = "../" * name.count("/")
    try:
        html, _ = exporter.from_notebook_node(notebook, {"index": f"{top}index.html"})
    except InvalidNotebook as error:
        raise InputError(f"{name} has lost a picture ({error}); paste it in again.") from error
    page = BeautifulSoup(html, "html.parser")
    # The text names the manual's pages in backticks, which a reader of a web page cannot open.
    for code in page.select(".jp-MarkdownOutput code"):
        if MANUAL_PAGE.fullmatch(code.text) and not code.find_parent(["a", "pre"]):
            code.wrap(page.new_tag("a", href=top + code.text))
    return page


def _described(image: str, output: Any) -> str:
    """Give the picture of an `output` the first line of its text as an alternative."""
    text = output["data"].get("text/plain", "").partition("\n")[0]
    return image.replace("<img ", f'<img alt="{escape(text)}" ', 1)


def _link_to_pages(name: str, site: dict[str, BeautifulSoup]) -> None:
    """Lead the links of the document `name` to pages, in place of notebooks and Markdown files."""
    for link in site[name].select("a[href]:not(.anchor-link)"):
        address = str(link["href"])
        path, _, section = address.partition("#")
        target = name
        if path:
            target = posixpath.normpath(posixpath.join(posixpath.dirname(name), unquote(path)))
        if address == "#" or not is_local(address) or target not in site:
            continue
        link["href"] = _page_name(path) if path else ""
        if not section:
            continue
        anchor = _anchor(site[target], section)
        if anchor is None:
            warn(f"{name} links to {address}, but {target} has no such section; correct the link.")
        link["href"] = f"{link['href']}#{anchor or section}"


def _anchor(page: BeautifulSoup, section: str) -> str | None:
    """Return the anchor in `page` that a link to `section` means.

    JupyterLab, GitHub and nbconvert each spell a heading's anchor in their own way.
    """
    marked = page.select("main [id], main a[name]")
    anchors = [str(element.get("id") or element["name"]) for element in marked]
    if unquote(section) in anchors:
        return section
    for anchor in anchors:
        if anchor_letters(anchor) == anchor_letters(section):
            return quote(anchor, safe="%:,()")
    return None


class _Exporter(HTMLExporter):
    @pass_context
    def markdown2html(self, context: Any, source: str) -> str:
        attachments = context.get("cell", {}).get("attachments", {})
        renderer = _Renderer(escape=False, attachments=attachments)
        return MarkdownWithMath(renderer=renderer).render(source)


class _Renderer(IPythonRenderer):
    def inline_math(self, body: str) -> str:
        return inline_formula(body)

    def block_math(self, body: str) -> str:
        return displayed_formula(body)

    def latex_environment(self, name: str, body: str) -> str:
        return displayed_formula(rf"\begin{{{name}}}{body}\end{{{name}}}")


def inline_formula(tex: str) -> str:
    """Return the HTML of a formula within a line of text."""
    return _mathml(tex, is_displayed=False)


def displayed_formula(tex: str) -> str:
    """Return the HTML of a formula on a line of its own, with the numbers that it is given."""
    number = ""
    if not _TAG_ON_EACH_ROW.search(tex):
        # The number has its own column, so that a wide formula scrolls and does not push it out.
        number = "".join(f"<span>({escape(tag)})</span>" for tag in _TAG.findall(tex))
        tex = _TAG.sub("", tex)
    return f'<span class="equation"><span>{_mathml(tex, is_displayed=True)}</span>{number}</span>'


def _mathml(tex: str, is_displayed: bool) -> str:
    # The converter would count from (1) in every formula.
    adapted = _NUMBERED.sub(r"\\\1{\2*}", tex)
    # A browser sets a row with a script taller than TeX does, so the brackets must grow with it.
    adapted = _SMALL_MATRIX_IN_BRACKETS.sub(r"\\left\1\\right\2", adapted)
    # The converter has no small matrix, and sets a matrix at full size in any style.
    adapted = adapted.replace(r"\begin{smallmatrix}", r"{\scriptstyle\begin{matrix}")
    adapted = adapted.replace(r"\end{smallmatrix}", r"\end{matrix}}")
    try:
        mathml = _CONVERTER.convert_with_local_state(adapted, displaystyle=is_displayed)
    except math_core.LatexError as error:
        warn(f"The formula {brief(tex)} stays TeX on its page ({error}); write it in another way.")
        return f"<code>{escape(tex)}</code>"
    mathml = _SMALL_TABLE.sub(r'\1 class="smallmatrix"', mathml)
    # Chromium gives a bracket its size only in a row, and a row needs more than the bracket.
    return _BRACKET_WITH_SCRIPT.sub(r"\1<mrow>\2<mi></mi></mrow>", mathml)
