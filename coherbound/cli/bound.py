"""`coherbound bound`: a certified answer for one model, at one frequency or at several."""

import json
import math
import sys
from argparse import Namespace
from typing import Any

import coherbound as cb
from coherbound._base.arrays import Array, States
from coherbound._base.display import format_frequency, heading
from coherbound._base.interrupts import uninterrupted
from coherbound._base.progress import counted
from coherbound.beyond.saved import PartialSweep
from coherbound.bounds.claim import Claim
from coherbound.bounds.goal import PROVEN, Goal
from coherbound.bounds.solving import RELAXATIONS, SOLVERS, blame_the_fit
from coherbound.cli.json_report import as_row, band_row, fit_row
from coherbound.cli.outputs import check_outputs, write_plot, write_result
from coherbound.cli.solve import Outcome, Request, all_verified, solve_one, solve_together
from coherbound.cli.text_report import FitDiagnostics, ReportContext, report_lines, sweep_lines
from coherbound.errors import (
    DegenerateError,
    InputError,
    brief,
    check_choice,
    check_count,
    check_number,
)
from coherbound.io.cards import KEYS
from coherbound.io.models import Source, resolve_source
from coherbound.io.termination import chosen_ports
from coherbound.model.checks import as_states


def report_bound(options: Namespace) -> None:
    """Answer the command line's question on standard output. Finished work is never lost."""
    _check_options(options)
    given = {key: value for key, value in vars(options).items() if key in KEYS}
    source = options.model
    if options.sweep or options.band is not None:
        models = cb.load_sweep(source, band=options.band, **given)
    else:
        models = [cb.load_model(source, **given)]
    states = None if options.states is None else _states(options.states, models[0].n_elements)
    if options.sweep and models[0].frequency is None:
        raise InputError(f"{options.model} names no frequencies to sweep; leave --sweep out.")
    request = Request(*_matrices(models[0], options), _goal(options), options)
    fitted = _fit_behind(source, given) if models[0].accuracy is not None else None
    if options.refits and fitted is None:
        raise InputError(f"--refits needs a file from 'coherbound fit', and {source} is none.")
    outcomes: list[Outcome] = []
    context = ReportContext(options)
    try:
        if _has_one_setting(options):
            solve_together(models, request, states, outcomes)
        else:
            _solve_each(models, request, outcomes)
        if fitted is not None:
            _diagnose_fit(*fitted, outcomes[0], request, context.fit)
    finally:
        if outcomes:  # What is finished is reported and saved, however the work has ended.
            with uninterrupted():
                context.missing = _missing(models, outcomes)
                _report(outcomes, context)


def _missing(models: list[cb.Model], outcomes: list[Outcome]) -> list[float]:
    """Return the frequencies that were asked for, but have no answer."""
    answered = {outcome.result.problem.model.frequency for outcome in outcomes}
    asked = [model.frequency for model in models if model.frequency is not None]
    return [hertz for hertz in asked if hertz not in answered]


def _has_one_setting(options: Namespace) -> bool:
    return options.band is not None or options.states is not None


def _states(text: str, size: int) -> States:
    try:
        return as_states(text.strip(), size)
    except InputError:
        raise InputError(
            f"--states needs {size} digits 0 and 1, or letters a and b, one for each element; got "
            f"{brief(text)}, which has {sum(map(str.isalnum, text))}."
        ) from None


def _solve_each(models: list[cb.Model], request: Request, outcomes: list[Outcome]) -> None:
    for model in counted(models, "sweep", "point"):
        finished = len(outcomes)
        try:
            solve_one(model, request, outcomes)
        except (cb.SolverError, DegenerateError) as error:
            del outcomes[finished:]
            if isinstance(error, DegenerateError) and model.accuracy is not None:
                cause = str(error).partition(";")[0]
                raise DegenerateError(f"{cause}: {blame_the_fit(model.accuracy)}") from error
            if len(models) == 1 or model.frequency is None:
                raise
            # A sweep often starts at DC, where nothing may be transmitted.
            print(
                f"coherbound: skipped {format_frequency(model.frequency)}: {error}", file=sys.stderr
            )
    if not outcomes:
        raise InputError("No frequency gave a bound; check the ports and the loads.")


def _diagnose_fit(
    fit: cb.Fit,
    chosen: dict[str, Any],
    outcome: Outcome,
    request: Request,
    diagnostics: FitDiagnostics,
) -> None:
    """Fill in what the measurements say of an answer on the `chosen` ports of their fit."""
    options = request.options
    diagnostics.corrections = fit.corrections
    if request.goal.is_plain_power:
        diagnostics.error = cb.bound_with_fit_error(fit, outcome.result, **chosen)
    if options.refits and outcome.result.status != "infeasible":
        diagnostics.noise = fit.estimate_noise(
            lambda model: request.bound(model.select(**chosen)).value, options.refits, options.seed
        )


def _report(outcomes: list[Outcome], context: ReportContext) -> None:
    options = context.options
    stored: object = outcomes[0].stored
    common = None
    if _has_one_setting(options):
        designs = [outcome.design for outcome in outcomes if outcome.design is not None]
        results = [outcome.result for outcome in outcomes]
        stored = common = cb.BoundsWithSetting(results, designs, context.missing, outcomes[0].joint)
    elif options.sweep:
        finished = [outcome.stored for outcome in outcomes]
        stored = PartialSweep(finished, context.missing) if context.missing else finished
    # The result is saved before it is printed, since a reader may close the pipe or press Ctrl-C
    # as soon as the answer appears. Neither step is skipped if the other fails.
    try:
        if options.save:
            write_result(stored, options.save)
    finally:
        _show(outcomes, None if common is None else common._claim, context)


def _show(outcomes: list[Outcome], common: Claim | None, context: ReportContext) -> None:
    """Print the answer, and draw it. `common` is the claim for one setting, if that was asked."""
    options = context.options
    rows = (
        [as_row(outcome, options) for outcome in outcomes] if options.json or options.plot else []
    )
    if options.json:
        rows[0] |= fit_row(context.fit)
        content: object = rows if options.sweep else rows[0]
        if common is not None:
            missing = {"missing_frequencies": len(context.missing)}
            content = band_row(common, rows, options) | missing
        lines = [json.dumps(content, indent=1)]
    elif options.sweep:
        lines = sweep_lines(outcomes, context)
    else:
        verified = all_verified([outcome.verified for outcome in outcomes])
        lines = report_lines(common or outcomes[0].claim, verified, context)
    try:
        print(*lines, sep="\n", flush=True)
    finally:
        if options.plot:
            _plot(rows, heading(outcomes[0].claim.rows()), outcomes[0].result.goal, options)


def _check_options(options: Namespace) -> None:
    """Refuse what cannot work before anything is computed."""
    check_outputs(options.save, options.plot)
    if options.plot and not (options.sweep or options.band is not None):
        raise InputError("--plot draws several frequencies; add --sweep or --band.")
    if options.sweep and _has_one_setting(options):
        raise InputError(
            "--sweep finds a new setting at each frequency. For one setting at several, leave it "
            'out, and give their range, as in --band "2.40-2.48 GHz".'
        )
    if options.band is not None and options.frequency:
        raise InputError("--band uses every frequency in its range; leave --frequency out.")
    if options.prove not in (None, math.inf):
        check_number("--prove", options.prove, 0)
    if options.refits is not None:
        check_count("--refits", options.refits)
    check_choice("relaxation", options.relaxation, RELAXATIONS)
    check_choice("solver", options.solver, SOLVERS)
    if options.sweep and options.frequency:
        raise InputError("--sweep uses every frequency; leave --frequency out.")
    _goal(options)


def _goal(options: Namespace) -> Goal:
    """Return which problem of Eq. (41) is asked, and refuse options that do not belong to it."""
    check_choice("quantity to maximise", options.maximize, PROVEN)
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
        return Goal.checked("fidelity", options.min_strength or 0, "--min-strength")
    if options.min_strength is not None:
        raise InputError("--min-strength is for maximising the fidelity; add --maximize fidelity.")
    return Goal.checked("strength", options.min_fidelity or 0, "--min-fidelity")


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


def _plot(rows: list[dict[str, Any]], title: str, goal: Goal, options: Namespace) -> None:
    import pandas as pd

    from coherbound.plots.concentration import sweep_figure

    figure = sweep_figure(pd.DataFrame(rows), title, goal, _has_one_setting(options))
    write_plot(figure, options.plot)


def _fit_behind(source: Source, given: dict[str, Any]) -> tuple[cb.Fit, dict[str, Any]] | None:
    """Return the saved fit that `source` leads to, if any, with the ports and elements chosen."""
    path, options = resolve_source(source, {k: v for k, v in given.items() if v is not None})
    try:
        stored = cb.load(path)
    except InputError:  # some other kind of file
        return None
    return (stored, chosen_ports(options)) if isinstance(stored, cb.Fit) else None
