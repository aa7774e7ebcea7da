"""The notebooks as web pages that load nothing from outside, with their formulas as MathML."""

import logging
import re
from html import escape
from typing import Any

import math_core
from jinja2 import DictLoader, pass_context
from nbconvert.exporters.html import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from traitlets.config import Config

from coherbound.cli.editions import FOLDED
from coherbound.errors import brief, warn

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
nav { font-family: var(--jp-content-font-family); text-decoration: underline; }
.equation { display: flex; align-items: center; gap: 1em; margin: 0.8em 0; }
.equation > :first-child { flex: 1; min-width: 0; overflow: auto hidden; padding: 0.3em 0; }
</style>{% endblock %}
{% block body_header %}{{ super() }}<nav><a href="index.html">All lessons</a></nav>{% endblock %}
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

_TAG = re.compile(r"\\tag\{(.*?)\}")
_CONVERTER = math_core.LatexToMathML(fancy_error=False)


def pages(notebooks: dict[str, Any], has_reference: bool) -> dict[str, bytes]:
    """Return a page for each notebook and an index of them, by the files' names."""
    files = {f"{name}.html": _page(notebook) for name, notebook in notebooks.items()}
    titles = {f"{name}.html": _title(notebook) for name, notebook in notebooks.items()}
    if has_reference:
        titles["reference/index.html"] = "Reference of the public functions"
    links = [f'<li><a href="{file}">{escape(title)}</a></li>' for file, title in titles.items()]
    files["index.html"] = _INDEX.format(links="\n".join(links))
    return {name: page.encode() for name, page in files.items()}


def _title(notebook: Any) -> str:
    return str(notebook.cells[0].source.splitlines()[0].lstrip("# "))


def _page(notebook: Any) -> str:
    notebook.metadata["title"] = _title(notebook)
    for cell in notebook.cells:
        cell.source = re.sub(r"\]\((0\d_\w+)\.ipynb\)", r"](\1.html)", cell.source)
    exporter = _Exporter(  # type: ignore[no-untyped-call]
        # nbconvert would warn that the pictures have no alternative text.
        log=logging.Logger("nbconvert", logging.ERROR),
        config=Config({"TagRemovePreprocessor": {"remove_input_tags": [FOLDED]}}),
        extra_loaders=[DictLoader({"offline.html.j2": _TEMPLATE})],
        template_file="offline.html.j2",
    )
    page = exporter.from_notebook_node(notebook)[0]
    outputs = [o.get("data", {}) for cell in notebook.cells for o in cell.get("outputs", [])]
    titles = (
        escape(data["text/plain"].partition("\n")[0]) for data in outputs if "image/png" in data
    )
    return re.sub('alt="No description[^"]*"', lambda _: f'alt="{next(titles)}"', page)


class _Exporter(HTMLExporter):
    @pass_context
    def markdown2html(self, context: Any, source: str) -> str:
        attachments = context.get("cell", {}).get("attachments", {})
        renderer = _Renderer(escape=False, attachments=attachments)
        return MarkdownWithMath(renderer=renderer).render(source)


class _Renderer(IPythonRenderer):
    def inline_math(self, body: str) -> str:
        return _mathml(body, is_displayed=False)

    def block_math(self, body: str) -> str:
        # The number has its own column, so that a wide formula scrolls and does not push it out.
        number = "".join(f"<span>({escape(tag)})</span>" for tag in _TAG.findall(body))
        formula = _mathml(_TAG.sub("", body), is_displayed=True)
        return f'<span class="equation"><span>{formula}</span>{number}</span>'

    def latex_environment(self, name: str, body: str) -> str:
        return self.block_math(rf"\begin{{{name}}}{body}\end{{{name}}}")


def _mathml(tex: str, is_displayed: bool) -> str:
    # The converter has no environment for a small matrix.
    tex = tex.replace(r"\begin{smallmatrix}", r"{\scriptstyle\begin{matrix}")
    tex = tex.replace(r"\end{smallmatrix}", r"\end{matrix}}")
    try:
        return _CONVERTER.convert_with_local_state(tex, displaystyle=is_displayed)
    except math_core.LatexError as error:
        warn(f"The formula {brief(tex)} stays TeX on its page ({error}); write it in another way.")
        return f"<code>{escape(tex)}</code>"
