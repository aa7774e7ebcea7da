"""`coherbound bound`: a certified answer for one model, at one frequency or at all."""

import json
import math
import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import coherbound as cb
from coherbound.bounds.goal import STRENGTH_ALONE, Goal
from coherbound.bounds.solving import RELAXATIONS, SOLVERS, blame_the_fit
from coherbound.cli.answer import as_lines, as_row, fit_error_row, question_in_words, sweep_lines
from coherbound.cli.outputs import check_outputs, write_plot
from coherbound.errors import DegenerateError, InputError, check_choice, check_count, check_number
from coherbound.files.cards import KEYS
from coherbound.files.models import fit_behind
from coherbound.files.quantities import format_frequency
from coherbound.plumbing.arrays import Array
from coherbound.plumbing.display import one_line
from coherbound.plumbing.progress import counted
from coherbound.proofs.branching import prove


def report_bound(options: Namespace) -> None:
    """Answer the command line's question on standard output."""
    _check_options(options)
    given = {key: value for key, value in vars(options).items() if key in KEYS}
    source = options.model
    models = cb.load_sweep(source, **given) if options.sweep else [cb.load_model(source, **given)]
    if options.sweep and models[0].frequency is None:
        raise InputError(f"{options.model} names no frequencies to sweep; leave --sweep out.")
    c_in, target = _matrices(models[0], options)
    fitted = fit_behind(source, given) if models[0].accuracy is not None else None
    if options.refits and fitted is None:
        raise InputError(f"--refits needs a file from 'coherbound fit', and {source} is none.")
    results, rows, used = [], [], []
    for model in counted(models, "sweep", "point"):
        try:
            bound, design = _solve(model, c_in, target, options)
        except (cb.SolverError, DegenerateError) as error:
            if isinstance(error, DegenerateError) and model.accuracy is not None:
                cause = str(error).partition(";")[0]
                raise DegenerateError(f"{cause}: {blame_the_fit(model.accuracy)}") from error
            if len(models) == 1 or model.frequency is None:
                raise
            # A sweep often starts at DC, where nothing may be transmitted.
            print(
                f"coherbound: skipped {format_frequency(model.frequency)}: {error}", file=sys.stderr
            )
            continue
        results.append(bound)
        used.append(model)
        rows.append(as_row(model, bound, design, options))
    if not rows:
        raise InputError("No frequency gave a bound; check the ports and the loads.")
    if fitted is not None:
        fit, chosen = fitted
        rows[0]["corrections"] = fit.corrections
        if results[0].goal == STRENGTH_ALONE:
            rows[0] |= fit_error_row(cb.bound_with_fit_error(fit, results[0], **chosen))
        if options.refits and rows[0]["bound"]:
            rows[0]["noise_estimate"] = _noise(fit, chosen, c_in, target, options)
    heading = one_line(f"{models[0].caption}: {question_in_words(rows[0])}")
    try:
        if options.json:
            print(json.dumps(rows if options.sweep else rows[0], indent=1))
        else:
            lines = sweep_lines(rows, used) if options.sweep else as_lines(rows[0], used[0])
            print(heading, *lines, sep="\n")
    finally:
        # The files are written even if the pipe has closed, and only after the answer is printed.
        if options.save:
            cb.save(results if options.sweep else results[0], options.save)
        if options.plot:
            _plot(rows, heading, options.plot)


def _check_options(options: Namespace) -> None:
    """Refuse what cannot work before anything is computed."""
    check_outputs(options.save, options.plot)
    if options.plot and not options.sweep:
        raise InputError("--plot draws a sweep; add --sweep.")
    if options.refits is not None:
        check_count("--refits", options.refits)
    check_choice("relaxation", options.relaxation, RELAXATIONS)
    check_choice("solver", options.solver, SOLVERS)
    if options.sweep and options.frequency:
        raise InputError("--sweep uses every frequency; leave --frequency out.")
    _goal(options)


def _goal(options: Namespace) -> Goal:
    """Return which problem of Eq. (41) is asked, and refuse options that do not belong to it."""
    check_choice("quantity to maximise", options.maximize, ("strength", "fidelity"))
    has_threshold = options.min_fidelity is not None or options.min_strength is not None
    if not options.target and (has_threshold or options.maximize == "fidelity"):
        raise InputError(
            "--maximize fidelity, --min-fidelity and --min-strength compare the output with a "
            "target; add one, such as --target IC."
        )
    if options.maximize == "fidelity":
        if options.min_fidelity is not None:
            raise InputError(
                "--min-fidelity is for maximising the strength; with --maximize fidelity, use "
                "--min-strength."
            )
        return Goal("fidelity", check_number("--min-strength", options.min_strength or 0, 0))
    if options.min_strength is not None:
        raise InputError("--min-strength is for maximising the fidelity; add --maximize fidelity.")
    return Goal("strength", check_number("--min-fidelity", options.min_fidelity or 0, 0, 1))


def _matrices(model: cb.Model, options: Namespace) -> tuple[Array, Array | None]:
    family = "synthesis" if options.target else "concentration"
    source = (
        cb.estimate_coherency(cb.load_matrix(options.samples)) if options.samples else options.c_in
    )
    c_in = cb.load_coherency(source, model.n_inputs, family)
    if options.target:
        return c_in, cb.load_coherency(options.target, model.n_outputs, family)
    if not 1 <= options.output_port <= model.n_outputs:
        raise InputError(f"--output-port counts the outputs from 1; choose 1 to {model.n_outputs}.")
    return c_in, None


def _question(
    model: cb.Model, c_in: Array, target: Array | None, options: Namespace
) -> tuple[cb.Problem, Callable[[], cb.Bound]]:
    """Return the problem, and the call that bounds it."""
    how = {"solver": options.solver, "relaxation": options.relaxation}
    if target is None:
        given = model, c_in, options.output_port - 1
        return cb.Problem.concentration(*given), partial(cb.concentration_bound, *given, **how)
    goal, whole = _goal(options), (model, c_in, target)
    bound = cb.fidelity_bound if goal.quantity == "fidelity" else cb.strength_bound
    return cb.Problem.synthesis(*whole), partial(bound, *whole, goal.threshold, **how)


def _solve(
    model: cb.Model, c_in: Array, target: Array | None, options: Namespace
) -> tuple[cb.Bound | cb.Proof, cb.Design]:
    """Return the lowest bound, and the best design or, if none meets the threshold, the closest."""
    problem, relaxed = _question(model, c_in, target, options)
    if options.prove is None:
        bound = relaxed()
        try:
            return bound, cb.find_design(bound, seed=options.seed)
        except cb.ThresholdError as error:
            if error.is_proven and bound.status != "infeasible":
                # Every configuration was tried, and a proof keeps that in a form that is checked.
                return prove(problem, bound.goal, seed=options.seed), error.closest
            return bound, error.closest
    limits = {"time_limit": options.prove, "seed": options.seed}
    proof = prove(problem, _goal(options), **limits, progress=not options.sweep)
    if proof.status == "interrupted" and (options.sweep or proof.bound == math.inf):
        raise KeyboardInterrupt
    design = proof.design or proof.closest
    assert design is not None
    if proof.status in ("proven", "infeasible", "interrupted"):
        return proof, design
    bound = relaxed()
    return proof if proof.bound <= bound.value else bound, design


def _noise(
    fit: cb.Fit, chosen: dict[str, Any], c_in: Array, target: Array | None, options: Namespace
) -> dict[str, Any]:
    """Estimate how far the noise moves the relaxation's bound, on the `chosen` ports."""

    def bound(model: cb.Model) -> float:
        return _question(model.select(**chosen), c_in, target, options)[1]().value

    estimate = fit.estimate_noise(bound, options.refits, options.seed)
    return {"refits": options.refits, "relative_spread": float(estimate.spread), "certified": False}


def _plot(rows: list[dict[str, Any]], heading: str, name: str) -> None:
    import pandas as pd

    from coherbound.plots.concentration import sweep_figure

    write_plot(sweep_figure(pd.DataFrame(rows), heading), name)
