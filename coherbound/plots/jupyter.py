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
from coherbound.plots.style import render
from coherbound.plumbing.resources import bundled

WIDGET = "application/vnd.jupyter.widget-view+json"
_DPI = 165
_SCREEN = 0.7  # pixels on screen for each one drawn, which keeps text sharp on dense displays


def show(fig: Figure) -> None:
    """Display a figure.

    Examples
    --------
    >>> show(cb.plots.figure("Nothing yet")[0])
    Figure: Nothing yet
    """
    _picture(render(fig, dpi=_DPI), describe(fig))


def show_table(table: pd.DataFrame, digits: int = 3) -> None:
    """Display a table with few significant digits, which come out the same on every machine.

    Examples
    --------
    >>> show_table(pd.DataFrame({"x": [1 / 3]}))
        x
    0.333
    """
    options: dict[str, Any] = {
        "index": False,
        "float_format": f"{{:.{digits}g}}".format,
        "na_rep": "",
    }
    html = table.to_html(classes=["tex2jax_ignore", "mathjax_ignore"], border=0, **options)
    _display({"text/plain": table.to_string(**options), "text/html": html})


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
    show_table(table[(table["section"] == section) & pd.Series(chosen)].iloc[:, 1:5])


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

    Names get a menu in place of the slider. Where no kernel runs, as in a saved notebook or on a
    web page, the first picture stands in; so the invitation to try others is part of the widget.

    Examples
    --------
    >>> explore(lambda x: cb.plots.figure(f"x = {x}")[0], "x", [1, 2, 3])
    Figure: x = 2
    """
    import ipywidgets

    first = values[len(values) // 2 if start is None else start]
    fig = draw(first)
    png = render(fig, dpi=_DPI)
    options = {
        "options": values,
        "value": first,
        "description": f"Try another {label}:",
        "style": {"description_width": "initial"},
        "layout": {"width": "36em"},
    }
    if isinstance(first, str):
        slider = ipywidgets.Dropdown(**options)
    else:
        slider = ipywidgets.SelectionSlider(continuous_update=False, **options)
    image = ipywidgets.Image(value=png, width=round(_SCREEN * _DPI * fig.get_figwidth()))

    def redraw(change: Any) -> None:
        image.value = render(draw(change.new), dpi=_DPI)

    slider.observe(redraw, "value")
    view = {"model_id": ipywidgets.VBox([slider, image]).model_id}
    _picture(png, describe(fig), extra={WIDGET: view | {"version_major": 2, "version_minor": 0}})


def _picture(
    png: bytes, words: str, scale: float = _SCREEN, extra: dict[str, Any] | None = None
) -> None:
    # A palette makes a plot smaller, which keeps the notebooks under a megabyte.
    image, small = Image.open(io.BytesIO(png)).convert("RGB"), io.BytesIO()
    image.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(small, "png")
    data = {
        "text/plain": words,
        "image/png": base64.b64encode(small.getvalue()).decode(),
    }
    _display(data | (extra or {}), {"image/png": {"width": round(scale * image.width)}})


def _display(data: dict[str, Any], metadata: dict[str, Any] | None = None) -> None:
    import IPython

    shell: Any = IPython
    if shell.get_ipython() is None:
        print(data["text/plain"])
    else:
        shell.display.display(data, metadata=metadata, raw=True)
