"""Fig. 3 and its companion: what is computed for each panel, and the bounds over the designs."""

from __future__ import annotations

from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from coherbound.bounds.formulations import OneSided
from coherbound.bounds.goal import Goal
from coherbound.bounds.result import Bound
from coherbound.bounds.solving import TOLERANCE, Settings, Solved, Sweep, smallest
from coherbound.bounds.synthesis import (
    UNITY,
    rank_cap,
    strength_bound,
    total_power_bound,
)
from coherbound.bounds.transmission import scaled_brightness_bound, transmission_bound
from coherbound.io.matrices import load_coherency
from coherbound.model.problem import Problem
from coherbound.search.pareto import pareto_bound
from coherbound.search.rounding import project_sdr
from coherbound.search.scalarization import scalarized_designs
from coherbound.studies.parameters import Run
from coherbound.studies.rows import Case, Findings, matrix_labels, with_scenarios
from coherbound.studies.tables import best_achieved, by_series, product_bound

# Shares of the way from the strongest point's fidelity to the largest. A frontier leaves the first
# flat and meets the second vertically, so they crowd toward the end.
_THRESHOLDS = (0.3, 0.55, 0.75, 0.9, 0.98)
_SWEEP_TOLERANCE = 1e-5  # finer than a figure shows, in fewer iterations than the default
_WEIGHTS = {"quick": 5, "paper": 25}


def panels(run: Run) -> list[Case]:
    """List the models and transformations of Fig. 3, each at the largest size."""
    labels = matrix_labels(name for pair in run.transformations for name in pair)
    # Two spellings of one transformation share their labels, and make one panel.
    named = {(labels[source], labels[goal]): (source, goal) for source, goal in run.transformations}
    cases = []
    for index, model in enumerate(run.models):
        for names, (source, goal) in named.items():
            c_in = load_coherency(source, model.n_inputs, "synthesis")
            target = load_coherency(goal, model.n_outputs, "synthesis")
            cases.append(Case(Problem.synthesis(run.model(index), c_in, target), *names))
    return cases


def paper_panel(case: Case, run: Run) -> Findings:
    """Compute both sweeps, the simple bounds, their intersection and the designs of Sec. V."""
    p, found = case.problem, Findings(case)
    arguments = p.model, p.c_in, p.target
    by_fidelity, by_strength = _sweeps(p, run.solver)
    for series, sweep in (("fidelity sweep", by_fidelity), ("strength sweep", by_strength)):
        for bound in sweep:
            found.add_bound(series, bound)
            if bound.optimizer:
                found.add_design(f"P-SDR, {series}", project_sdr(bound), bound.threshold)
    found.add_fidelity_cap("rank", [rank_cap(p)])
    found.add_bound("scaled brightness", scaled_brightness_bound(*arguments, run.solver))
    found.add_bound("transmission", transmission_bound(p.model, run.solver))
    found.add_bound("total power", total_power_bound(p.model, p.c_in, solver=run.solver))
    if p.modes.shape[1] > 1:
        spot = strength_bound(*arguments, 0, "all-pairs", run.solver, tolerance=_SWEEP_TOLERANCE)
        found.add_bound("all pairs", spot)
    known = by_fidelity + by_strength
    frontier = pareto_bound(*arguments, solver=run.solver, known=known, search=False)
    found.add_frontier("frontier", frontier)
    count, scale = _WEIGHTS[run.preset], by_fidelity[0].value
    for method in ("CD", "GA"):
        designs = scalarized_designs(p, scale, method, weights=count, seed=run.seed)
        for weight, design in zip(np.linspace(0, 1, count), designs, strict=True):
            found.add_design(method, design, weight)
    return found


def tight_panel(case: Case, run: Run) -> Findings:
    """Compute the tight frontier, inside the one of Fig. 3, and the designs rounded from it."""
    p, found = case.problem, Findings(case)
    # The sweeps are in the cache, and with them the tight frontier starts from exactly the one that
    # Fig. 3 shows.
    known = [bound for sweep in _sweeps(p, run.solver) for bound in sweep]
    frontier = pareto_bound(
        p.model, p.c_in, p.target, "single", run.solver, "tight", known=known, seed=run.seed
    )
    found.add_frontier("tight frontier", frontier)
    for design in frontier.designs:
        found.add_design(design.method, design)
    return found


def _sweeps(problem: Problem, solver: str) -> tuple[list[Bound], list[Bound]]:
    """Solve Eqs. (48) and (52), first without a threshold and then where the frontier bends."""
    sweep = Sweep(problem, OneSided())

    def bound(quantity: str, threshold: float = 0.0) -> Bound:
        goal = Goal(quantity, float(threshold))
        settings = Settings(solver, _SWEEP_TOLERANCE if threshold else TOLERANCE)
        return smallest(quantity, problem, goal, [Solved(UNITY), sweep.relax(goal, settings)])

    strength_at, fidelity_at = partial(bound, "strength"), partial(bound, "fidelity")
    strongest, most_faithful = strength_at(), fidelity_at()
    start = strongest.optimizer.strength / strongest.optimizer.power if strongest.optimizer else 0
    fidelities = np.interp(
        _THRESHOLDS, (0, 1), (min(start, most_faithful.value), most_faithful.value)
    )
    # The thresholds stay just below the limit, since a program with a threshold at the limit has no
    # interior.
    by_fidelity = [
        strongest,
        *map(strength_at, np.minimum(fidelities, 0.9999 * most_faithful.value)),
    ]
    # The second sweep falls between the points of the first, on the same curve.
    strengths = [(a.value + b.value) / 2 for a, b in pairwise(by_fidelity)]
    by_strength = [
        *map(fidelity_at, np.minimum(strengths, 0.9999 * strongest.value)),
        most_faithful,
    ]
    return by_fidelity, by_strength


def synthesis_ratios(fig3: pd.DataFrame, tight: pd.DataFrame) -> pd.DataFrame:
    """Return each panel's bounds on U alone and on F alone, over the best design's.

    "SDR" is Eq. (48) or (52) alone. "paper" adds Eqs. (29) and (33), as "tight" does, and "product"
    is F_rank·S̄. All have the single reference of Eq. (39), like Fig. 3.

    Examples
    --------
    >>> options = {"models": "free", "sizes": 4, "transformations": "FC->IC"}
    >>> run = cb.studies.Run.from_parameters(output_dir=folder, **options)
    >>> ratios = synthesis_ratios(*(cb.studies.compute(s, run) for s in ("fig3", "fig3_tight")))
    >>> ratios["F tight/best"].round(6).tolist()
    [1.0]
    """
    columns = {}
    for symbol, column, sweep in (("U", "strength", "fidelity"), ("F", "fidelity", "strength")):
        best = best_achieved(fig3, tight, column=column)
        columns[f"{symbol} best"] = best
        columns[f"{symbol} SDR/best"] = by_series(fig3, column)[f"{sweep} sweep"] / best
        columns[f"{symbol} tight/best"] = by_series(tight, column)["tight frontier"] / best
    for symbol, column in (("U", "strength"), ("F", "fidelity")):
        paper = by_series(fig3, column)["frontier"]
        columns[f"{symbol} paper/best"] = paper / columns[f"{symbol} best"]
    columns["U product/best"] = product_bound(fig3) / columns["U best"]
    return with_scenarios(pd.DataFrame(columns).reset_index())
