"""Table I and its companion: what is computed for each entry, and how it is laid out."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from coherbound._base.display import rounded_up
from coherbound.bounds.synthesis import fidelity_bound, rank_cap
from coherbound.studies.parameters import Run
from coherbound.studies.rows import Case, Findings, scenarios_in_words, with_scenarios
from coherbound.studies.tables import by_series, to_csv, to_latex, to_markdown


def fidelity_entry(case: Case, run: Run) -> Findings:
    """Compute Eq. (29), Eq. (52) without a threshold, and the tight fidelity bound."""
    p, found = case.problem, Findings(case)
    found.add_fidelity_cap("rank", [rank_cap(p)])
    for series, relaxation in (("SDR", "paper"), ("tight", "tight")):
        bound = fidelity_bound(p.model, p.c_in, p.target, solver=run.solver, relaxation=relaxation)
        found.add_bound(series, bound)
    return found


def fidelity_table(bounds: pd.DataFrame, tight: bool = False) -> pd.DataFrame:
    """Return Table I from the study "table1_bounds", one row an entry; `tight` adds our column.

    Examples
    --------
    >>> run = cb.studies.Run.from_parameters(models="free", sizes=4, output_dir=folder)
    >>> fidelity_table(cb.studies.compute("table1_bounds", run))["F_rank"].round(9).tolist()
    [0.25, 0.75, 1.0]
    """
    wide = by_series(bounds, "fidelity").reset_index()
    wide["transformation"] = wide["input"] + "→" + wide["target"]
    wide = wide.rename(columns={"rank": "F_rank", "SDR": "F_SDR", "tight": "F_tight"})
    wide = pd.concat(group for _, group in wide.groupby("transformation", sort=False))
    columns = ["transformation", "model", "elements", "F_rank", "F_SDR"]
    if tight:
        columns.append("F_tight")
    return with_scenarios(wide)[[*columns, "scenarios"]].reset_index(drop=True)


def as_printed(table: pd.DataFrame, write: Callable[[float, str], str]) -> pd.DataFrame:
    """Lay `fidelity_table` out as the paper does, with the models side by side."""

    def joined(values: pd.Series[float]) -> str:
        cells = [write(value, ".2f") for value in values]
        return cells[0] if values.name == "F_rank" and len(set(cells)) == 1 else " / ".join(cells)

    numbers = [column for column in table.columns if column.startswith("F_")]
    rows = [
        {"Transformation": name} | {column: joined(group[column]) for column in numbers}
        for name, group in table.groupby("transformation", sort=False)
    ]
    return pd.DataFrame(rows)


def files(name: str, bounds: pd.DataFrame, version: int) -> dict[str, str]:
    """Return "table1" or "table1_tight" as CSV, Markdown and LaTeX, in record format `version`."""
    table = fidelity_table(bounds, tight=name == "table1_tight")
    if version < 4:
        table = table.drop(columns="scenarios")
        printed = as_printed(table, format)
        caption = "Fidelity-only bounds, rounded."
    else:
        printed = as_printed(table, rounded_up)
        caption = "Fidelity-only bounds, rounded up."
        names = [*bounds["input"], *bounds["target"]]
        if scenarios := scenarios_in_words(names, is_concentration=False):
            caption = f"Fidelity-only bounds, rounded up, with {scenarios}."
    models = table[["model", "elements"]].drop_duplicates().to_numpy()
    order = "; ".join(f"{model}, {elements} elements" for model, elements in models)
    caption += f" The entries are ordered as: {order}."
    if "F_tight" in table:
        caption += " The tight bound is ours, not the paper's."
    return {
        f"{name}.csv": to_csv(table),
        f"{name}.md": to_markdown(printed, caption),
        f"{name}.tex": to_latex(printed, caption),
    }
