"""Showing figures, tables and sliders in a notebook, in forms that nbval can compare."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from coherbound.plots.description import describe
from coherbound.plots.slider import slider_html
from coherbound.plots.style import render
from coherbound.plumbing import kernel
from coherbound.plumbing.display import caption, rounded_up
from coherbound.plumbing.resources import bundled

_DPI = 165
_SCREEN = 0.7  # pixels on screen for each one drawn, which keeps text sharp on dense displays
_SCENARIOS = {"VI-B": 56, "VI-C": 58}  # the equation that defines FC and PC in each section


def show(fig: Figure) -> None:
    """Display a figure.

    Examples
    --------
    >>> show(cb.plots.figure("Nothing yet")[0])
    Figure: Nothing yet
    """
    _picture(render(fig, dpi=_DPI), describe(fig))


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


def show_committed(name: str) -> None:
    """Display a full-size figure that comes with the project, such as "fig2".

    Examples
    --------
    >>> show_committed("fig2")
    Figure: full-size fig2.png (simulated environments)
    """
    if path := _committed(f"{name}.png"):
        _picture(path.read_bytes(), f"Figure: full-size {path.name} (simulated environments)", 0.58)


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
    if (path := _committed("comparison.csv")) is None:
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


def _committed(name: str) -> Path | None:
    path = bundled("figures") / name
    if path.is_file():
        return path
    _display({"text/plain": f"figures/{name} is missing; `make figures` makes it."})
    return None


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
    fig, extra = draw(values[first]), {}
    if kernel.is_interactive():
        pictures = [_compressed(render(draw(value), dpi=_DPI))[0] for value in values]
        width = round(_SCREEN * _DPI * fig.get_figwidth())
        extra["text/html"] = slider_html(label, values, pictures, first, width)
    _picture(render(fig, dpi=_DPI), describe(fig), extra=extra)


def _picture(
    png: bytes, words: str, scale: float = _SCREEN, extra: dict[str, Any] | None = None
) -> None:
    picture, width = _compressed(png)
    data = {"text/plain": words, "image/png": picture}
    _display(data | (extra or {}), {"image/png": {"width": round(scale * width)}})


def _compressed(png: bytes) -> tuple[str, int]:
    """Return the picture in base64, and its width in pixels."""
    # A palette makes a plot smaller, which keeps the notebooks under a megabyte.
    image, small = Image.open(io.BytesIO(png)).convert("RGB"), io.BytesIO()
    image.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(small, "png")
    return base64.b64encode(small.getvalue()).decode(), image.width


def _display(data: dict[str, Any], metadata: dict[str, Any] | None = None) -> None:
    import IPython

    shell: Any = IPython
    if shell.get_ipython() is None:
        print(data["text/plain"])
    else:
        shell.display.display(data, metadata=metadata, raw=True)
