"""A slider over pictures in plain HTML, which still works when a saved notebook is opened again.

A widget would need the kernel that made it, and shows an error once that kernel has gone.
"""

from collections.abc import Sequence
from html import escape
from typing import Any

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


def slider_html(
    label: str, values: Sequence[Any], pictures: Sequence[str], start: int, width: int
) -> str:
    """Return a control over `values` above the one of the base64 PNG `pictures` that it selects."""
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
