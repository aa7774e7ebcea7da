"""Short two-column tables, the way models and results show themselves."""

from html import escape

import numpy as np


def rough_percent(share: float) -> str:
    """Return `share` in per cent, to two digits and never with an exponent."""
    return np.format_float_positional(100 * share, 2, fractional=False, trim="-") + "%"


def one_line(text: str) -> str:
    """Spell out line breaks and other control characters, so that a name cannot pose as a row."""
    return "".join(sign if sign.isprintable() else repr(sign)[1:-1] for sign in text)


class Summarised:
    """Shows `summary()` as aligned text in a terminal and as a table in Jupyter."""

    def summary(self) -> dict[str, str]:
        """Return the table's rows, label to text."""
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = self.summary()
        width = max(map(len, rows))
        lines = [f"  {label:<{width}}  {one_line(text)}" for label, text in rows.items()]
        return "\n".join([type(self).__name__, *lines])

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align:left">{1}</{0}>'.format
        rows = "".join(
            f"<tr>{cell('th', escape(label))}{cell('td', escape(text))}</tr>"
            for label, text in self.summary().items()
        )
        # The classes keep MathJax off names that contain dollar signs.
        return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'
