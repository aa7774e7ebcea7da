"""Finding numbers in the tidy tables: the stored ones, a panel, a series."""

from __future__ import annotations

import pandas as pd

from coherbound.errors import check_choice
from coherbound.plumbing.resources import bundled
from coherbound.studies.results.rows import ACHIEVED, CASE
from coherbound.studies.results.text import read_tidy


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
