"""The files that follow from a folder's tidy tables alone, and so can be checked against them."""

import numpy as np
import pandas as pd

from coherbound._base.display import rounded_up
from coherbound.studies import table1
from coherbound.studies.comparison import comparison, is_comparable
from coherbound.studies.fig2 import concentration_gaps
from coherbound.studies.fig3 import synthesis_ratios
from coherbound.studies.ladder import RUNGS, ladder_ratios
from coherbound.studies.rows import CASE
from coherbound.studies.tables import to_csv, to_markdown

SOURCES = {
    "table1": ("table1_bounds",),
    "table1_tight": ("table1_bounds",),
    "fig2_gaps": ("fig2", "fig2_tight"),
    "fig3_ratios": ("fig3", "fig3_tight"),
    "ladder_ratios": ("ladder",),
    "comparison": ("fig2", "table1_bounds", "fig3"),
}
"""The studies that each summary is made of."""

OPTIONAL = {"comparison": ("fits",)}
"""Those that add to it, if they are there."""

RECORD_VERSION = 4
_NEW_IN_FORMAT_3 = ["combined", "U paper/best", "F paper/best", "U product/best"]


def summary_files(
    name: str, studies: dict[str, pd.DataFrame], version: int = RECORD_VERSION
) -> dict[str, str]:
    """Return the summary's files by name; none if its studies are missing or do not match.

    `version` is the record format whose layout they have.
    """
    if not set(SOURCES[name]) <= set(studies):
        return {}
    parts = [studies[study] for study in SOURCES[name]]
    if name == "comparison":
        return _comparison(parts, studies.get("fits"), version) if is_comparable(*parts) else {}
    if name == "ladder_ratios":
        return _ratios(name, ladder_ratios(*parts), version)
    if name.startswith("table1"):
        return table1.files(name, parts[0], version)
    if not np.array_equal(parts[0][CASE].drop_duplicates(), parts[1][CASE].drop_duplicates()):
        return {}
    summarise = concentration_gaps if name == "fig2_gaps" else synthesis_ratios
    return _ratios(name, summarise(*parts), version)


def ratios_as_csv(table: pd.DataFrame) -> str:
    """Return a table of gaps or ratios to six digits, with those of the bounds rounded up."""
    table = table.copy()
    for column in table.columns:
        if column.endswith((" gap", "/best")) or column in (*RUNGS, "combined"):
            table[column] = [float(rounded_up(value, ".6g")) for value in table[column]]
    return to_csv(table, digits=6)


def _ratios(name: str, table: pd.DataFrame, version: int) -> dict[str, str]:
    if version >= 4:
        return {f"{name}.csv": ratios_as_csv(table)}
    table = table.drop(columns="scenarios")
    if version < 3:
        table = table.drop(columns=_NEW_IN_FORMAT_3, errors="ignore")
    return {f"{name}.csv": to_csv(table, digits=6)}


def _comparison(
    parts: list[pd.DataFrame], fits: pd.DataFrame | None, version: int
) -> dict[str, str]:
    table = comparison(parts[0], parts[1], parts[2], fits, format if version < 4 else rounded_up)
    caption = (
        "The paper's published numbers, from measured prototypes, beside ours for "
        f"{', '.join(parts[0]['model'].unique())}. Unless the models are the paper's own, neither "
        "agreement nor disagreement is evidence about the paper. The rules are ours."
    )
    if version < 4:
        table = table.drop(columns="scenarios")
    else:
        caption += " Our bounds, and their gaps, are rounded up."
    return {"comparison.csv": to_csv(table), "comparison.md": to_markdown(table, caption)}
