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
# In a notebook that Jupyter does not trust, no handler runs, and so the dead control stays hidden.
_SHOW_CONTROL = "this.closest('.coherbound-slider').firstElementChild.hidden = false"


def slider_html(
    label: str, values: Sequence[Any], pictures: Sequence[str], start: int, width: int
) -> str:
    """Return a control over `values` above the one of the base64 PNG `pictures` that it selects."""
    texts = [escape(str(value)) for value in values]
    # Without the second attribute, JupyterLab would take the arrow keys for itself.
    common = f'oninput="{_SHOW_CHOSEN}" data-lm-suppress-shortcuts="true"'
    if isinstance(values[start], str):
        options = "".join(
            f'<option value="{k}"{" selected" if k == start else ""}>{text}</option>'
            for k, text in enumerate(texts)
        )
        control = f"<select {common}>{options}</select><output hidden></output>"
    else:
        control = (
            f'<input type="range" min="0" max="{len(values) - 1}" value="{start}" {common} '
            f'style="width:20em;vertical-align:middle"> <output>{texts[start]}</output>'
        )
    images = "".join(
        f'<img src="data:image/png;base64,{picture}" width="{width}" data-value="{text}" '
        f'alt="The figure for {text}" onload="{_SHOW_CONTROL}"{"" if k == start else " hidden"}>'
        for k, (text, picture) in enumerate(zip(texts, pictures, strict=True))
    )
    return (
        '<div class="coherbound-slider tex2jax_ignore mathjax_ignore">'
        f"<p hidden><label>Try another {escape(label)}: {control}</label></p>{images}</div>"
    )
