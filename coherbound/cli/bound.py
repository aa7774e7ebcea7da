"""`coherbound bound`: a certified answer for one model, at one frequency or at all."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import coherbound as cb
from coherbound.bounds.solving import RELAXATIONS, SOLVERS
from coherbound.cli.answer import as_lines, as_row, sweep_lines
from coherbound.cli.outputs import check_outputs, write_plot
from coherbound.errors import DegenerateError, InputError, check_choice, check_count
from coherbound.files.cards import KEYS
from coherbound.files.network import ROLES
from coherbound.files.quantities import format_frequency, parse_ports
from coherbound.plumbing.arrays import Array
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
    fit = _fit_behind(options) if options.refits else None
    results, rows, used = [], [], []
    for model in counted(models, "sweep", "point"):
        try:
            bound, design = _solve(model, c_in, target, options)
        except (cb.SolverError, DegenerateError) as error:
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
    if fit is not None:
        rows[0]["noise_estimate"] = _noise(fit, c_in, target, options)
    heading = f"{models[0].caption}: {rows[0]['quantity']}"
    try:
        if options.json:
            print(json.dumps(rows if options.sweep else rows[0], indent=1))
        else:
            lines = sweep_lines(rows, used) if options.sweep else as_lines(rows[0], used[0])
            print(heading, *lines, sep="\n")
    finally:  # a closed pipe must not cost the files, nor a full disk the answer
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
    whole = model, c_in, target
    return cb.Problem.synthesis(*whole), partial(cb.strength_bound, *whole, **how)


def _solve(
    model: cb.Model, c_in: Array, target: Array | None, options: Namespace
) -> tuple[cb.Bound | cb.Proof, cb.Design]:
    problem, relaxed = _question(model, c_in, target, options)
    if options.prove is not None:
        proof = prove(
            problem, time_limit=options.prove, seed=options.seed, progress=not options.sweep
        )
        if proof.status == "interrupted" and (options.sweep or not proof.nodes):
            raise KeyboardInterrupt
        if proof.status == "interrupted":
            return proof, proof.design
        bound = relaxed()
        return proof if proof.bound < bound.value else bound, proof.design
    bound = relaxed()
    designs = [cb.coordinate_descent(bound.problem, seed=options.seed)]
    if bound.optimizer:
        designs.append(cb.randomized_rounding(bound, seed=options.seed))
    return bound, max(designs, key=lambda design: design.value)


def _fit_behind(options: Namespace) -> cb.Fit:
    path = Path(options.model).expanduser()
    if path.suffix.lower() == ".toml":
        raise InputError("--refits needs the measurements; name the saved fit in place of a card.")
    with suppress(InputError):
        if isinstance(fit := cb.load(path), cb.Fit):
            return fit
    raise InputError(f"--refits needs a file from 'coherbound fit', and {path} is none.")


def _noise(fit: cb.Fit, c_in: Array, target: Array | None, options: Namespace) -> dict[str, Any]:
    """Estimate how far the noise moves the relaxation's bound, on the same ports and elements."""
    given = {role: getattr(options, role) for role in ROLES}
    chosen = {role: parse_ports(ports, role) for role, ports in given.items() if ports is not None}

    def bound(model: cb.Model) -> float:
        return _question(model.select(**chosen), c_in, target, options)[1]().value

    estimate = fit.estimate_noise(bound, options.refits, options.seed)
    return {"refits": options.refits, "relative_spread": float(estimate.spread), "certified": False}


def _plot(rows: list[dict[str, Any]], heading: str, name: str) -> None:
    import pandas as pd

    from coherbound.plots.concentration import sweep_figure

    write_plot(sweep_figure(pd.DataFrame(rows), heading), name)
