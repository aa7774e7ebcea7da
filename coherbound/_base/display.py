"""Short two-column tables, the way models and results show themselves."""

import decimal
import math
from collections.abc import Callable, Sequence
from html import escape
from typing import ClassVar

import numpy as np


def rough_percent(share: float) -> str:
    """Return `share` in per cent, to two digits and never with an exponent."""
    return np.format_float_positional(100 * share, 2, fractional=False, trim="-") + "%"


def rounded_up(bound: float, spec: str = ".4g") -> str:
    """Format an upper bound by `spec`, rounding up, so that the number shown is a bound too.

    Examples
    --------
    >>> rounded_up(0.00122525), rounded_up(0.25), rounded_up(0.93121, ".2f")
    ('0.001226', '0.25', '0.94')
    """
    if not math.isfinite(bound):
        return format(bound, spec)
    # The last digits are noise, which must not turn a closed form such as 0.25 into 0.2501.
    digits = decimal.Decimal(f"{bound:.14g}")
    with decimal.localcontext(rounding=decimal.ROUND_CEILING):
        return format(float(format(digits, spec)) + 0.0, spec)


def short_of(reached: float, threshold: float) -> str:
    """Write `reached` with enough digits that it is seen to be below `threshold`."""
    texts = (f"{reached:.{digits}g}" for digits in range(4, 18))
    return next((text for text in texts if float(text) < threshold), repr(reached))


def decibels(ratio: float) -> float | None:
    """Return a ratio of powers in dB, or None if it is 0."""
    return 10 * math.log10(ratio) if ratio > 0 else None


def level(power: float, write: Callable[[float, str], str] = format) -> str:
    """Return a power in linear units and in dB; a bound is written by `rounded_up`."""
    linear = write(power, ".6e")
    if (in_decibels := decibels(power)) is None:
        return linear
    return f"{linear} ({write(in_decibels, '.3f')} dB)"


def format_frequency(hertz: float) -> str:
    """Return `hertz` in the largest unit that keeps it above 1."""
    for unit, size in (("THz", 1e12), ("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)):
        if hertz >= size:
            return f"{hertz / size:.9g} {unit}"
    return f"{hertz:.9g} Hz"


def one_line(text: str) -> str:
    """Spell out line breaks and other control characters, so that a name cannot pose as a row."""
    return "".join(sign if sign.isprintable() else repr(sign)[1:-1] for sign in text)


def heading(rows: dict[str, str]) -> str:
    """Return the line that opens a claim in a terminal."""
    return one_line(f"{rows['model']}: {rows['maximised']}")


def as_lines(rows: dict[str, str], table: Sequence[Sequence[str]] = ()) -> list[str]:
    """Lay a claim out for a terminal: its heading, any `table`, and its other rows."""
    lines = [heading(rows)]
    widths = [max(map(len, column)) + 2 for column in zip(*table, strict=True)]
    lines += ["".join(map(str.ljust, cells, widths)).rstrip() for cells in table]
    for label, text in rows.items():
        if label not in ("model", "maximised"):
            lines.append(f"{label:11} {one_line(text)}")
    return lines


class Summarised:
    """Shows `summary()` under a title, as aligned text in a terminal and as a table in Jupyter."""

    _title: ClassVar[str]

    def summary(self) -> dict[str, str]:
        """Return the table's rows, label to text."""
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = self.summary()
        width = max(map(len, rows))
        lines = [f"  {label:{width}}  {one_line(text)}" for label, text in rows.items()]
        return "\n".join([type(self).__name__, *lines])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align:left">{escape(label)}</th>'
            f'<td style="text-align:left;overflow-wrap:anywhere">{escape(text)}</td></tr>'
            for label, text in self.summary().items()
        )
        # The classes keep MathJax off names that contain dollar signs.
        return f'<table class="tex2jax_ignore mathjax_ignore">{caption(self._title)}{rows}</table>'


def caption(title: str) -> str:
    """Return a table's title in HTML."""
    style = "caption-side:top;text-align:left;font-weight:bold;color:inherit"
    return f'<caption style="{style}">{escape(title)}</caption>'
