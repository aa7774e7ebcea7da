"""Writing, reading and querying the tidy tables.

In CSV, Markdown and LaTeX, users' text stays text.
"""

from __future__ import annotations

import re
from pathlib import Path

import pandas as pd

from coherbound._base.resources import bundled
from coherbound.errors import InputError, check_choice
from coherbound.studies.rows import ACHIEVED, CASE, COLUMNS, NUMBERS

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


def stored_table(study: str) -> pd.DataFrame:
    """Return a study's tidy table from the full-size run that comes with the project.

    Its environments are simulated. The studies are those of `compute`.

    Examples
    --------
    >>> int(stored_table("fig2")["elements"].max())
    100
    """
    figures = bundled("figures")
    check_choice("stored study", study, sorted(p.stem for p in figures.glob("records/*.json")))
    return read_tidy(figures / f"{study}.csv")


def by_panel(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Split a table into the panels of its figure, to draw one of them alone.

    Examples
    --------
    >>> list(by_panel(stored_table("fig3")))[:2]
    ['rich (simulated), FC → IC', 'rich (simulated), PC → IC']
    """
    panels = table.groupby(["model", "input", "target"], sort=False)
    return {"{}, {} → {}".format(*names): rows for names, rows in panels}


def by_series(table: pd.DataFrame, column: str = "strength") -> pd.DataFrame:
    """Return one row a case and one column a series, holding the series' largest `column`.

    Examples
    --------
    >>> run = cb.studies.Run.from_parameters(models="free", sizes=4, output_dir=folder)
    >>> wide = by_series(cb.studies.compute("fig2", run))
    >>> bool((wide["ES"] <= wide["SDR"]).all())
    True
    """
    wide = table.pivot_table(column, CASE, "series", aggfunc="max", sort=False)
    return wide.rename_axis(columns=None).reindex(
        pd.MultiIndex.from_frame(table[CASE].drop_duplicates())
    )


def best_achieved(*tables: pd.DataFrame, column: str = "strength") -> pd.Series[float]:
    """Return each case's largest `column` over all configurations in `tables`."""
    rows = pd.concat(tables)
    return rows[rows["kind"] == ACHIEVED].groupby(CASE, sort=False)[column].max()


def product_bound(table: pd.DataFrame) -> pd.Series[float]:
    """Return each case's F_rank·S̄, which bounds U by Eqs. (29) and (49); NaN without those."""
    rank = by_series(table, "fidelity").reindex(columns=["rank"])["rank"]
    return rank * by_series(table).reindex(columns=["total power"])["total power"]
