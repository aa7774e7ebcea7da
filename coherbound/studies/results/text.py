"""Tables as CSV, Markdown and LaTeX, in which users' text stays text."""

import re
from pathlib import Path

import pandas as pd

from coherbound.errors import InputError
from coherbound.studies.results.rows import COLUMNS, NUMBERS

_LATEX = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "→": r"$\rightarrow$",
    "\n": " ",
}
# A spreadsheet would run a cell that starts like this; an apostrophe in front keeps it text.
_FORMULA = re.compile(r"^(?='*[=+\-@\t\r])")


def to_csv(table: pd.DataFrame, digits: int | None = None) -> str:
    """Return CSV with `digits` significant digits, or with all of them."""

    def as_text(cell: object) -> object:
        return _FORMULA.sub("'", cell) if isinstance(cell, str) else cell

    safe = table.map(as_text).rename(columns=as_text)
    number = None if digits is None else f"%.{digits}g"
    return safe.to_csv(index=False, float_format=number, lineterminator="\n")


def tidy(rows: pd.DataFrame) -> pd.DataFrame:
    """Give findings' rows all their columns, with the right types."""
    table = rows.reindex(columns=COLUMNS)
    for column in COLUMNS:
        if column in NUMBERS:
            table[column] = [float("nan" if cell == "" else cell) for cell in table[column]]
        else:
            kind = int if column == "elements" else str
            table[column] = [kind("" if pd.isna(cell) else cell) for cell in table[column]]
    return table


def read_tidy(path: Path) -> pd.DataFrame:
    """Read findings back exactly as `to_csv` wrote them."""
    text = pd.read_csv(path, dtype=str, keep_default_na=False)
    for column in text.columns.intersection(["elements", *NUMBERS]):
        optional = (text[column] == "") & (column != "elements")
        wrong = pd.to_numeric(text[column], errors="coerce").isna() & ~optional
        if wrong.any():
            raise InputError(
                f"Line {wrong.argmax() + 2} of {path} has no number under {column}; undo the edit, "
                "or delete the file and rerun its notebook."
            )
    return tidy(
        text.map(lambda cell: cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell)
    )


def to_markdown(table: pd.DataFrame, caption: str) -> str:
    """Return a caption and a pipe table."""

    def escape(cell: object) -> str:
        return re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", str(cell)).replace("\n", " ")

    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    lines = ["| " + " | ".join(map(escape, row)) + " |" for row in rows]
    return "\n".join([escape(caption), "", *lines, ""])


def to_latex(table: pd.DataFrame, caption: str) -> str:
    """Return a two-column-wide table environment that needs no package."""

    def escape(cell: object) -> str:
        text = str(cell).translate(str.maketrans(_LATEX))
        return re.sub(r"\bF\\_(rank|SDR|tight)\b", r"$F_\\mathrm{\1}$", text)

    head, *rows = [
        " & ".join(map(escape, row)) + r" \\"
        for row in [list(table.columns), *table.to_numpy().tolist()]
    ]
    opening = [r"\begin{table*}", r"\centering\footnotesize", rf"\caption{{{escape(caption)}}}"]
    tabular = [rf"\begin{{tabular}}{{{'c' * table.shape[1]}}}", r"\hline", head, r"\hline", *rows]
    return "\n".join([*opening, *tabular, r"\hline", r"\end{tabular}", r"\end{table*}", ""])
