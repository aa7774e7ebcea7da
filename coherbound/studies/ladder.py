"""The paper's, the tight and the tightest bound and the proof, side by side (ours)."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd

from coherbound.bounds.concentration import concentration_bound
from coherbound.bounds.formulations import Reciprocal
from coherbound.bounds.goal import Goal
from coherbound.bounds.result import Bound
from coherbound.bounds.solving import RELAXATIONS, Settings, relax, smallest
from coherbound.bounds.synthesis import fidelity_bound, rank_cap, strength_bound, total_power_bound
from coherbound.bounds.transmission import scaled_brightness_bound
from coherbound.search.find import find_design
from coherbound.search.scalarization import scalarized_designs
from coherbound.studies import fig2, fig3
from coherbound.studies.parameters import Run
from coherbound.studies.rows import (
    CASE,
    FIDELITY,
    PROOF,
    STRENGTH,
    Case,
    Findings,
    is_port,
    with_scenarios,
)
from coherbound.studies.tables import best_achieved, product_bound

RUNGS = ("paper", "tight", "tightest", "proven")
_TOLERANCE = 1e-4  # finer than any gap that is quoted, in two thirds of the iterations


def questions(run: Run) -> list[Case]:
    """List the points of Fig. 2 and the panels of Fig. 3, at each model's largest size."""
    largest = [case for case in fig2.points(run) if run.is_largest(case.problem.model)]
    return largest + fig3.panels(run)


def climb(case: Case, run: Run) -> Findings:
    """Bound U and F alone by each relaxation, search for both, and prove U where that can be."""
    p, found = case.problem, Findings(case)
    whole = p.model, p.c_in, p.target
    options: dict[str, Any] = {"solver": run.solver, "tolerance": _TOLERANCE}
    # Every relaxation uses Eq. (40), so that the paper's all-pairs constraints are not counted as
    # our gain.
    strength = partial(strength_bound, *whole, repetition="all-pairs", **options)
    goals: dict[float, partial[Bound]]  # by the weight of F
    if is_port(case.target):
        goals = {0: partial(concentration_bound, p.model, p.c_in, run.output_port - 1, **options)}
        found.add_bound("paper", strength())
    else:
        goals = {0: strength, 1: partial(fidelity_bound, *whole, repetition="all-pairs", **options)}
        found.add_bound("paper", scaled_brightness_bound(*whole, run.solver))
        found.add_fidelity_cap("paper", [rank_cap(p)])
        _add_parts(found, run)
    for weight, solve in goals.items():
        for relaxation in RELAXATIONS:
            bound = solve(relaxation=relaxation)
            found.add_bound(relaxation, bound)
            found.add_design("find_design", find_design(bound, seed=run.seed), weight)
    scale = max(row["strength"] for row in found.rows if row["series"] == "tight")
    for method in ("CD", "GA"):
        for design in scalarized_designs(p, scale, method, weights=5, seed=run.seed):
            found.add_design(method, design)
    if p.has_coherent_end:
        fig2.add_timed_proof(found, run)
    return found


def _add_parts(found: Findings, run: Run) -> None:
    """Add those bounds of the paper that limit U too, though the paper does not use them so."""
    p = found.case.problem
    found.add_fidelity_cap("rank", [rank_cap(p)])
    found.add_bound("total power", total_power_bound(p.model, p.c_in, "all-pairs", run.solver))
    if Reciprocal().applies(p):
        solved = relax(p, Reciprocal(), Goal(), Settings(run.solver, _TOLERANCE))
        found.add_bound("reciprocal", smallest("strength", p, Goal(), [solved]))


def ladder_ratios(ladder: pd.DataFrame) -> pd.DataFrame:
    """Return each bound of the study "ladder" over the best design, one row a case and quantity.

    "paper" is the lowest of the paper's bounds, with Eqs. (29), (33) and (40). "combined" also
    has two that follow from them at once: U ≤ F_rank·S̄, from Eqs. (29) and (49), and Eq. (23) with
    a coherent target as the port.

    Examples
    --------
    >>> options = {"models": "free", "sizes": 4, "inputs": "PC", "transformations": "PC->IC"}
    >>> run = cb.studies.Run.from_parameters(output_dir=folder, **options)
    >>> ladder_ratios(cb.studies.compute("ladder", run))["question"].tolist()
    ['PC → port 1, U', 'PC → IC, U', 'PC → IC, F']
    """
    parts = []
    for symbol, column, kinds in (
        ("U", "strength", [STRENGTH, PROOF]),
        ("F", "fidelity", [FIDELITY]),
    ):
        rows = ladder[ladder["kind"].isin(kinds)]
        lowest = rows.pivot_table(column, CASE, "series", aggfunc="min", sort=False)
        best = best_achieved(ladder, column=column).reindex(lowest.index)
        bounds = lowest.reindex(columns=RUNGS)
        bounds["combined"] = bounds["paper"]
        if symbol == "U":
            others = lowest.reindex(columns=["paper", "reciprocal"])
            bounds["combined"] = others.assign(product=product_bound(ladder)).min(axis=1)
        ratios = bounds.div(best, axis=0).assign(best=best).reset_index()
        proofs = rows[rows["kind"] == PROOF][[*CASE, "status", "nodes", "seconds"]]
        question = ratios["input"] + " → " + ratios["target"] + f", {symbol}"
        parts.append(ratios.assign(question=question).merge(proofs, "left", CASE))
    columns = ["model", "elements", "question", "best", *RUNGS, "status", "nodes", "seconds"]
    table = with_scenarios(pd.concat(parts, ignore_index=True))
    return table[[*columns, "combined", "scenarios"]].rename_axis(columns=None)
