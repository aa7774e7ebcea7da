"""Showing figures, tables and sliders in a notebook, in forms that nbval can compare."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterator, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from PIL import Image

from coherbound._base import kernel
from coherbound._base.arrays import Array
from coherbound._base.display import caption, rounded_up
from coherbound._base.resources import bundled
from coherbound.plots.style import render

_DPI = 165
_SCREEN = 0.7  # pixels on screen for each one drawn, which keeps text sharp on dense displays
_SCENARIOS = {"VI-B": 56, "VI-C": 58}  # the equation that defines FC and PC in each section
# This keeps numbers such as 0.125 off a rounding tie, which the last bit would decide.
_OFF_TIE = 1 + 1e-3 / np.pi

_SHOW_CHOSEN = (
    "const box = this.closest('.coherbound-slider');"
    "box.querySelectorAll('img').forEach((picture, k) => {"
    " picture.hidden = k != this.value;"
    " if (!picture.hidden) box.querySelector('output').value = picture.dataset.value; })"
)
# In a notebook that Jupyter does not trust, such as one that was run only halfway, no handler runs.
# The dead control then stays hidden, and a note stands in its place.
_SHOW_CONTROL = (
    "const [control, note] = this.closest('.coherbound-slider').children;"
    "control.hidden = false; note.hidden = true"
)
_HIDDEN = ' hidden="hidden"'  # Jupyter would remove a bare `hidden` from such a notebook
# JupyterLab would take these keys for moving between cells. Others, such as Ctrl+S, stay its own.
_KEEP_KEYS = "if (/^(Arrow|Page|Home|End)/.test(event.key)) event.stopPropagation()"


def show(fig: Figure) -> None:
    """Display a figure.

    Examples
    --------
    >>> show(cb.plots.figure("Nothing yet")[0])
    Figure: Nothing yet
    """
    _show_figure(fig)


def show_table(
    table: pd.DataFrame, digits: int = 3, bounds: Sequence[str] = (), title: str = ""
) -> None:
    """Display a table with few significant digits, which come out the same on every machine.

    The columns that are named in `bounds` hold upper bounds, and are rounded up.

    Examples
    --------
    >>> show_table(pd.DataFrame({"x": [1 / 3]}))
        x
    0.333
    """
    table = table.copy()
    for column in bounds:
        table[column] = [float(rounded_up(value, f".{digits}g")) for value in table[column]]
    options: dict[str, Any] = {
        "index": False,
        "float_format": f"{{:.{digits}g}}".format,
        "na_rep": "",
    }
    html = table.to_html(classes=["tex2jax_ignore", "mathjax_ignore"], border=0, **options)
    text = table.to_string(**options)
    if title:
        html = html.replace("<thead>", f"{caption(title)}<thead>", 1)
        text = f"{title}\n{text}"
    _display({"text/plain": text, "text/html": html})


def show_comparison(section: str, containing: str = "", without: str | None = None) -> None:
    """Display a section's published numbers beside those of the project's full-size run.

    `containing` and `without` choose among the statements by a part of their text.

    Examples
    --------
    >>> show_comparison("VI-C", containing="U_MB:")  # doctest: +NORMALIZE_WHITESPACE
    The paper's Sec. VI-C, beside our simulated systems, with FC and PC of Eq. (58)
    statement paper (measured) ours (simulated) verdict
    U_MB: ... agrees
    """
    path = bundled("figures") / "comparison.csv"
    if not path.is_file():
        _display({"text/plain": "figures/comparison.csv is missing; `make figures` makes it."})
        return
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    # Otherwise the text would wrap in its narrow column.
    table["verdict"] = table["verdict"].str.replace(" ", "\u00a0")
    chosen = [
        containing in text and not (without and without in text) for text in table["statement"]
    ]
    rows = table[(table["section"] == section) & pd.Series(chosen)]
    title = f"The paper's Sec. {section}, beside our simulated systems"
    if section in _SCENARIOS:
        title += f", with FC and PC of Eq. ({_SCENARIOS[section]})"
    show_table(rows.iloc[:, 1:5], title=title)


def explore(
    draw: Callable[[Any], Figure], label: str, values: Sequence[Any], start: int | None = None
) -> None:
    """Display `draw(value)` under a slider over `values`, starting at the index `start`.

    Names get a menu in place of the slider. All pictures are drawn at once, so that the slider
    needs no kernel afterwards; keep `values` to a few dozen. A batch run draws only the first.

    Examples
    --------
    >>> explore(lambda x: cb.plots.figure(f"x = {x}")[0], "x", [1, 2, 3])
    Figure: x = 2
    """
    first = len(values) // 2 if start is None else range(len(values))[start]
    fig = draw(values[first])
    slider = None
    if kernel.is_interactive():
        pictures = [_compressed(draw(value))[0] for value in values]
        width = round(_SCREEN * _DPI * fig.get_figwidth())
        slider = slider_html(label, values, pictures, first, width)
    _show_figure(fig, slider)


def slider_html(
    label: str, values: Sequence[Any], pictures: Sequence[str], start: int, width: int
) -> str:
    """Return a control over `values` above the one of the base64 PNG `pictures` that it selects.

    It is plain HTML, which still works when a saved notebook is opened again. A widget would need
    the kernel that made it, and shows an error once that kernel has gone.
    """
    texts = [escape(str(value)) for value in values]
    common = f'oninput="{_SHOW_CHOSEN}" onkeydown="{_KEEP_KEYS}"'
    if isinstance(values[start], str):
        options = "".join(
            f'<option value="{k}"{" selected" if k == start else ""}>{text}</option>'
            for k, text in enumerate(texts)
        )
        control = f"<select {common}>{options}</select><output{_HIDDEN}></output>"
    else:
        control = (
            f'<input type="range" min="0" max="{len(values) - 1}" value="{start}" {common} '
            f'style="width:20em;vertical-align:middle"> <output>{texts[start]}</output>'
        )
    images = "".join(
        f'<img src="data:image/png;base64,{picture}" width="{width}" data-value="{text}" '
        f'alt="The figure for {text}" onload="{_SHOW_CONTROL}"{"" if k == start else _HIDDEN}>'
        for k, (text, picture) in enumerate(zip(texts, pictures, strict=True))
    )
    return (
        '<div class="coherbound-slider tex2jax_ignore mathjax_ignore">'
        f"<p{_HIDDEN}><label>Try another {escape(label)}: {control}</label></p>"
        f"<p><i>Run this cell again to try another {escape(label)}.</i></p>{images}</div>"
    )


def describe(fig: Figure) -> str:
    """Return the title and, in one line for each panel, the range of each thing drawn.

    This is the picture's alternative text, which nbval compares. Two digits are the same on every
    machine, and still change if a curve is a tenth off.

    Examples
    --------
    >>> fig, ax = cb.plots.figure("Squares")
    >>> _ = ax.plot([1, 2], [1, 4], label="square")
    >>> print(describe(fig))
    Figure: Squares
    square (1 to 2, 1 to 4)
    """
    lines = [f"Figure: {fig.get_suptitle()}"]
    for ax in fig.axes:
        drawn = [
            f"{'' if name.startswith('_') else name} ({', '.join(map(_span, values))})".lstrip()
            for name, values in _contents(ax)
            if values.size
        ]
        if drawn and ax.axison and ax.get_label() != "<colorbar>":
            lines.append("; ".join(drawn))
    return "\n".join(lines)


def _contents(ax: Axes) -> Iterator[tuple[str, Array]]:
    """Yield each artist's label and its numbers, one row a coordinate."""
    for line in ax.lines:
        yield str(line.get_label()), np.asarray(line.get_xydata()).T
    for bars in ax.containers:
        yield str(bars.get_label()), np.array([getattr(bars, "datavalues", [])])
    for patch in ax.patches:
        if isinstance(patch, Polygon):
            yield str(patch.get_label()), patch.get_xy().T
    for image in ax.images:
        yield "image", np.array([image.get_array()])
    for area in ax.collections:
        if paths := area.get_paths():
            yield str(area.get_label()), np.vstack([path.vertices for path in paths]).T


def _span(values: Array) -> str:
    finite = values[np.isfinite(values)] * _OFF_TIE
    if not finite.any():
        return "0"
    digits = 1 - int(np.floor(np.log10(np.abs(finite).max())))
    low, high = (f"{round(float(end), digits) + 0:g}" for end in (finite.min(), finite.max()))
    return low if low == high else f"{low} to {high}"


def _show_figure(fig: Figure, html: str | None = None) -> None:
    picture, width = _compressed(fig)
    data = {"text/plain": describe(fig), "image/png": picture}
    if html is not None:
        data["text/html"] = html
    _display(data, {"image/png": {"width": round(_SCREEN * width)}})


def _compressed(fig: Figure) -> tuple[str, int]:
    """Return the figure as a PNG in base64, and its width in pixels."""
    image = Image.open(io.BytesIO(render(fig, dpi=_DPI))).convert("RGB")
    small = io.BytesIO()
    # A palette makes a plot smaller, which keeps the notebooks under a megabyte.
    image.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(small, "png")
    return base64.b64encode(small.getvalue()).decode(), image.width


def _display(data: dict[str, Any], metadata: dict[str, Any] | None = None) -> None:
    import IPython

    shell: Any = IPython
    if shell.get_ipython() is None:
        print(data["text/plain"])
    else:
        shell.display.display(data, metadata=metadata, raw=True)
