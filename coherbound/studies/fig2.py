"""Fig. 2 and its companions: what is computed at each point, and the gaps."""

from __future__ import annotations

import time

import pandas as pd

from coherbound._base.cache import cached
from coherbound.beyond.proofs.branching import prove
from coherbound.beyond.proofs.proof import Proof
from coherbound.bounds.concentration import concentration_bound, scaled_concentration_bound
from coherbound.model.problem import Problem
from coherbound.search.coordinate import coordinate_descent, polish
from coherbound.search.exhaustive import exhaustive_search
from coherbound.search.genetic import genetic_search
from coherbound.search.rounding import (
    dominant_eigenvector_sdr,
    project_sdr,
    randomized_rounding,
    rank_penalized_sdr,
)
from coherbound.studies.parameters import Run
from coherbound.studies.rows import (
    RANDOM,
    SCALED,
    Case,
    Findings,
    random_mean,
    with_scenarios,
)
from coherbound.studies.tables import best_achieved, by_series

ENUMERATE_UP_TO = 20


def points(run: Run) -> list[Case]:
    """List the models, inputs and sizes of Fig. 2."""
    return [
        Case(
            Problem.concentration(run.model(index, size), c_in, run.output_port - 1),
            name,
            f"port {run.output_port}",
        )
        for index, model in enumerate(run.models)
        for name, c_in in run.input_matrices(model).items()
        for size in run.sizes_for(model)
    ]


def paper_point(case: Case, run: Run) -> Findings:
    """Compute Eqs. (23) and (24) and every optimizer of Sec. V."""
    problem, found = case.problem, Findings(case)
    arguments = problem.model, problem.c_in, run.output_port - 1, run.solver
    bound = concentration_bound(*arguments)
    found.add_bound("SDR", bound)
    found.add_bound("scaled SCB", scaled_concentration_bound(*arguments), SCALED)
    designs = [exhaustive_search(problem)] if problem.model.n_elements <= ENUMERATE_UP_TO else []
    designs += [search(problem, seed=run.seed) for search in (coordinate_descent, genetic_search)]
    rounded = [f(bound) for f in (project_sdr, dominant_eigenvector_sdr, rank_penalized_sdr)]
    for design in (*designs, *rounded, *(polish(d, seed=run.seed) for d in rounded)):
        found.add_design(design.method, design)
    if run.is_largest(problem.model):
        found.add("random", RANDOM, strength=random_mean(problem))
    return found


def tight_point(case: Case, run: Run) -> Findings:
    """Compute the real lifting, its rounding, and branch and bound within the node budget."""
    problem, found, output = case.problem, Findings(case), run.output_port - 1
    bound = concentration_bound(problem.model, problem.c_in, output, run.solver, "tight")
    found.add_bound("tight", bound)
    found.add_design("rounding", randomized_rounding(bound, seed=run.seed))
    found.add_proof(cached(prove_for_study)(problem, None, run.max_nodes, run.seed))
    return found


def timed_point(case: Case, run: Run) -> Findings:
    """Run branch and bound alone, and time it."""
    found = Findings(case)
    add_timed_proof(found, run)
    return found


def add_timed_proof(found: Findings, run: Run) -> None:
    """Prove within `run.proof_seconds` or, without those, `run.max_nodes`, and never cached."""
    seconds, nodes = (run.proof_seconds, None) if run.proof_seconds else (None, run.max_nodes)
    start = time.perf_counter()
    proof = prove_for_study(found.case.problem, seconds, nodes, run.seed)
    found.add_proof(proof, round(time.perf_counter() - start, 2))


def prove_for_study(problem: Problem, seconds: float | None, nodes: int | None, seed: int) -> Proof:
    """Run branch and bound, and pass Ctrl-C on."""
    proof = prove(problem, time_limit=seconds, max_nodes=nodes, seed=seed)
    if proof.status == "interrupted":
        raise KeyboardInterrupt  # Ctrl-C is meant for the whole study
    return proof


def concentration_gaps(fig2: pd.DataFrame, tight: pd.DataFrame) -> pd.DataFrame:
    """Return 1 − best/bound for the paper's, the tight and the proven bound, at each point.

    `best` is the best configuration in either study, so the gaps differ only by their bounds.

    Examples
    --------
    >>> run = cb.studies.Run.from_parameters(models="free", sizes=4, output_dir=folder)
    >>> gaps = concentration_gaps(*(cb.studies.compute(s, run) for s in ("fig2", "fig2_tight")))
    >>> bool((gaps["tight gap"] <= gaps["paper gap"]).all())
    True
    """
    best, ours = best_achieved(fig2, tight), by_series(tight)
    bounds = {"paper": by_series(fig2)["SDR"], "tight": ours["tight"], "proven": ours["proven"]}
    gaps = {f"{name} gap": 1 - best / bound for name, bound in bounds.items()}
    gain = {"gain over Sec. V": best / best_achieved(fig2) - 1}
    return with_scenarios(pd.DataFrame({"best": best} | gaps | gain).reset_index())
