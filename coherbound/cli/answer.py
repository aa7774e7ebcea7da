"""What `coherbound bound` prints: a row for JSON, and the same row as lines of text."""

import math
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

import coherbound as cb
from coherbound.bounds.goal import Goal
from coherbound.cli.solve import Answer
from coherbound.errors import listed
from coherbound.files.quantities import format_frequency
from coherbound.hardware.fit_error import NEXT_STEP, raised_in_words
from coherbound.model.origin import ROLES
from coherbound.plumbing.arrays import Array
from coherbound.plumbing.display import one_line, rough_percent, rounded_up, short_of

SWEEP_NOTE = "the surface is optimised again at each frequency, so this is no frequency response"
CHECKS = {
    True: "certificate verified",
    False: "certificate NOT verified",
    None: "interrupted before the certificate was checked again",
}
_IN_FULL = {"strength": "useful strength"}
_WORTH_PROVING = 1e-3  # a smaller gap gets no advice


def as_row(answer: Answer, options: Namespace) -> dict[str, Any]:
    """Return the answer at one frequency, under the keys that --json prints.

    If the design misses the threshold, it appears only under "closest", and nothing is "achieved".
    """
    result, goal, model = answer.result, answer.result.goal, answer.result.problem.model
    bound = answer.bound
    if isinstance(result, cb.Proof):
        method = "branch and bound (beyond the paper)"
    else:
        ours = f"{options.relaxation} (beyond the paper)"
        method = "the paper's SDR" if options.relaxation == "paper" else ours
    quantity = _IN_FULL.get(goal.quantity, goal.quantity)
    row = {
        "model": model.label,
        "simulated": model.simulated,
        "fit_accuracy_db": model.accuracy,
        "elements": model.n_elements,
        "frequency_hz": model.frequency,
        "quantity": quantity if options.target else f"power at output {options.output_port}",
        "min_fidelity": options.min_fidelity,
        "min_strength": options.min_strength,
        "input": f"estimated from {options.samples}" if options.samples else options.c_in,
        "target": options.target,
        "method": method,
        "status": result.status,
        "verified": answer.verified,
        "bound": bound,
        "bound_db": _decibels(bound) if goal.kind.is_power else None,
        "bound_with_fit_error": None,
        "best_measured": None,
    }
    found = design_row(answer.design, bound, has_target=bool(options.target))
    return row | found | _ports(model) | _terminations(model)


def design_row(design: cb.Design | None, bound: float, has_target: bool) -> dict[str, Any]:
    """Return the keys that describe `design` against `bound`."""
    row: dict[str, Any] = dict.fromkeys(("achieved", "achieved_db", "gap", "gap_db", "states"))
    if has_target:
        row |= dict.fromkeys(("fidelity", "strength", "closest"))
    if design is None:
        return row
    found: dict[str, Any] = {"states": design.states.astype(int).tolist()}
    if has_target:
        found = {"fidelity": design.fidelity, "strength": design.strength} | found
    if not design.meets_threshold:
        return row | {"closest": found}
    row |= found | {"achieved": design.value, "gap": 1 - design.value / bound if bound else 0.0}
    if design.goal.kind.is_power and design.value:
        row |= {"achieved_db": _decibels(design.value), "gap_db": _decibels(bound / design.value)}
    return row


def fit_error_row(estimate: cb.FitErrorEstimate) -> dict[str, Any]:
    """Return the keys that an answer gains from the measurements behind its model."""

    def from_one(row: int | None) -> int | None:
        return None if row is None else row + 1

    states = estimate.best_states
    return {
        "bound_with_fit_error": estimate.value,
        "best_measured": estimate.best_measured,
        "best_measured_row": from_one(estimate.best_row),
        "best_measured_states": None if states is None else states.astype(int).tolist(),
        "best_uncorrected": estimate.best_uncorrected,
        "best_uncorrected_row": from_one(estimate.best_uncorrected_row),
        "drift_gain": estimate.drift_gain,
        "strongest_row": from_one(estimate.strongest_row),
    }


def _ports(model: cb.Model) -> dict[str, Any]:
    """Return the file's ports in each role, counted from 1, and what became of the others."""
    if model.ports is None:
        return {"ports": None, "other_ports": None}
    used = {role: (getattr(model.ports, role) + 1).tolist() for role in ROLES}
    return {"ports": used, "other_ports": model.ports.rows()["other ports"]}


def _terminations(model: cb.Model) -> dict[str, Any]:
    """Return the references and the loads as [real, imaginary] pairs; an open's ohms are null."""

    def pairs(values: Array) -> list[list[float] | None]:
        return [
            [z.real, z.imag] if np.isfinite(z) else None for z in values.astype(complex).tolist()
        ]

    origin, loads = model.origin, dict(zip(("alpha", "beta"), model.load_pair(), strict=True))
    row: dict[str, Any] = dict.fromkeys(("read", "waves", "references_ohm", "loads", "loads_ohm"))
    row["loads"] = {name: pairs(r) for name, r in loads.items()}
    if origin is not None:
        row["read"], row["waves"] = origin.reading, origin.waves
        row["references_ohm"] = {role: pairs(z0) for role, z0 in origin.references.items()}
        row["loads_ohm"] = {name: pairs(origin.impedance(r)) for name, r in loads.items()}
    return row


def _decibels(ratio: float) -> float | None:
    return 10 * math.log10(ratio) if ratio > 0 else None


def _is_unsearched(row: dict[str, Any]) -> bool:
    """Whether Ctrl-C came before the search for a design had ended."""
    return row["achieved"] is None and not row.get("closest")


def written(value: float, goal: Goal, write: Callable[[float, str], str] = format) -> str:
    """Return a value of the goal's quantity, a power in linear units and in dB."""
    return _level(value, write) if goal.kind.is_power else write(value, ".6f")


def levels(row: dict[str, Any], goal: Goal) -> list[str]:
    """Return the bound, the achieved value and the gap."""
    bound = written(row["bound"], goal, rounded_up)
    if row["status"] == "infeasible":
        return ["provably out of reach", "nothing", "-"]
    if row["achieved"] is None:
        return [
            bound,
            "search interrupted" if _is_unsearched(row) else "threshold not reached",
            "-",
        ]
    gap = f"{row['gap']:.3%}"
    if row["gap_db"] is not None:
        gap += f" (a ratio of {row['gap_db']:.3f} dB)"
    return [bound, written(row["achieved"], goal), gap]


def _fit_error_lines(row: dict[str, Any], goal: Goal) -> dict[str, str]:
    """Return, for a fit, the two numbers that stand beside the model's bound."""
    if row["fit_accuracy_db"] is None:
        return {}
    if not goal.is_plain_power:
        return {"+ fit error": "estimated only for power and strength without a threshold"}
    if (estimate := row["bound_with_fit_error"]) is None:
        if row["verified"] is None or "corrections" in row:
            return {"+ fit error": "not estimated before the interruption"}
        return {"+ fit error": "unknown without the measurements; name the saved fit"}
    above = rough_percent(estimate / row["bound"] - 1 if row["bound"] else 0)
    level = _level(estimate, rounded_up)
    lines = {"+ fit error": f"{level}, {above} more; an estimate for the hardware"}
    if row["strongest_row"] is not None:
        lines["raised"] = raised_in_words(row["drift_gain"], row["strongest_row"])
    if row["best_measured"] is None:
        return lines | {"measured": "no row has the other elements in the state alpha"}
    lines["measured"] = f"{_level(row['best_measured'])} at best, in row {row['best_measured_row']}"
    if row["best_uncorrected"] != row["best_measured"]:
        lines["measured"] += ", with the drift removed"
        best = _level(row["best_uncorrected"])
        lines["as measured"] = f"{best} at best, in row {row['best_uncorrected_row']}"
    return lines


def _level(value: float, write: Callable[[float, str], str] = format) -> str:
    linear, decibels = write(value, ".6e"), _decibels(value)
    return linear if decibels is None else f"{linear} ({write(decibels, '.3f')} dB)"


def states_line(states: list[int]) -> str:
    """Return a row's states as digits, with their meaning."""
    return "".join(map(str, states)) + " (0 is alpha, 1 is beta)"


def question_lines(row: dict[str, Any]) -> dict[str, str]:
    """Return the input and, if there is one, the target."""
    return {name: row[name] for name in ("input", "target") if row[name]}


def _verdict(row: dict[str, Any]) -> str:
    """Return the status and the check, with what no certificate covers set apart."""
    check = CHECKS[row["verified"]]
    if row["status"] in ("optimal", "inaccurate"):
        is_converged = row["status"] == "optimal"
        return f"{check}; the {'relaxation converged' if is_converged else 'solver stopped early'}"
    return f"{row['status']}, {check}"


def _advice(rows: list[dict[str, Any]]) -> dict[str, str]:
    """Say how to close what the answers leave open."""
    unsettled = [row for row in rows if row["status"] not in ("proven", "infeasible")]
    unsettled = [row for row in unsettled if not _is_unsearched(row)]
    if any(row["gap"] is None for row in unsettled):
        doubt = "the threshold was not reached, but it is not ruled out"
    elif any(row["gap"] > _WORTH_PROVING for row in unsettled):
        doubt = "the optimum lies between the achieved value and the bound"
    else:
        return {}
    if any(row["status"] in ("time limit", "interrupted") for row in unsettled):
        return {"still open": f"{doubt}; give --prove more seconds"}
    return {"still open": f"{doubt}; --prove SECONDS narrows that down"}


def _design_lines(row: dict[str, Any], goal: Goal) -> dict[str, str]:
    """Return the design's other quantity or, without a design, how close the search came."""
    name = goal.constrained
    if closest := row.get("closest"):
        reached = short_of(closest[name], goal.threshold)
        return {"closest": f"the nearest miss found has a {name} of {reached}"}
    return {} if row.get(name) is None else {name: written(row[name], Goal(name))}


def as_lines(row: dict[str, Any], model: cb.Model, goal: Goal) -> list[str]:
    """Return one `as_row` as labelled lines."""
    lines = {} if model.frequency is None else {"frequency": format_frequency(model.frequency)}
    lines |= question_lines(row)
    bound, achieved, gap = levels(row, goal)
    is_fit, has_design = model.accuracy is not None, row["achieved"] is not None
    lines["bound"] = f"{bound} for the fitted model" if is_fit else bound
    lines |= _fit_error_lines(row, goal)
    lines["achieved"] = f"{achieved} in the fitted model" if is_fit else achieved
    if has_design:
        lines["gap"] = gap
    lines |= _design_lines(row, goal)
    lines["method"] = f"{row['method']}, {_verdict(row)}"
    lines |= _advice([row])
    lines |= model.terminations | _fit_lines(row, model)
    if has_design:
        lines["states"] = states_line(row["states"])
    if is_fit and has_design:
        lines["next"] = NEXT_STEP
    return labelled(lines)


def _fit_lines(row: dict[str, Any], model: cb.Model) -> dict[str, str]:
    """Return how good a fit is, and what was done to its measurements."""
    lines: dict[str, str] = model.provenance | row.get("corrections", {})
    if noise := row.get("noise_estimate"):
        moved = f"moves the bound by about {rough_percent(noise['relative_spread'])}"
        lines["noise"] = f"{moved} ({noise['refits']} refits; an estimate, not a certificate)"
    return lines


def labelled(lines: dict[str, str]) -> list[str]:
    """Put each text on one line, after its label."""
    return [f"{name:<12}{one_line(text)}" for name, text in lines.items()]


def sweep_lines(rows: list[dict[str, Any]], models: list[cb.Model], goal: Goal) -> list[str]:
    """Return a table of the rows, and the loads at both ends of the sweep."""
    table = [["frequency", "bound", "achieved", "gap", "states"]]
    for row in rows:
        states = "".join(map(str, row["states"] or "-"))
        table.append([format_frequency(row["frequency_hz"]), *levels(row, goal), states])
    lines = ["{:<17}{:<28}{:<28}{:<33}{}".format(*cells) for cells in table]
    shared = {"note": SWEEP_NOTE} | question_lines(rows[0])
    unverified = [format_frequency(row["frequency_hz"]) for row in rows if not row["verified"]]
    shared["certificate"] = (
        f"NOT verified at {listed(unverified)}" if unverified else "all verified"
    )
    shared |= _advice(rows)
    return lines + labelled(shared | shared_lines(rows[0], models, goal))


def shared_lines(row: dict[str, Any], models: list[cb.Model], goal: Goal) -> dict[str, str]:
    """Return what is known of a fit's error, and the loads at both ends of the frequencies."""
    lines = {}
    if models[0].accuracy is not None:  # a fit has one frequency
        lines = _fit_error_lines(row, goal) | _fit_lines(row, models[0]) | {"next": NEXT_STEP}
    ends = [(format_frequency(m.frequency or 0), m.terminations) for m in (models[0], models[-1])]
    for name in ends[0][1]:
        first, last = (shown[name] for _, shown in ends)
        both = f"{first} at {ends[0][0]}, to {last} at {ends[1][0]}"
        lines[name] = first if first == last else both
    return lines
