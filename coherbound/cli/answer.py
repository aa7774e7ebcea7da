"""What `coherbound bound` prints: a row for JSON, and the same row as lines of text."""

import math
from argparse import Namespace
from typing import Any

import numpy as np

import coherbound as cb
from coherbound.errors import listed
from coherbound.files.quantities import format_frequency
from coherbound.hardware.fit_error import NEXT_STEP
from coherbound.plumbing.arrays import Array
from coherbound.plumbing.display import one_line, rough_percent


def as_row(
    model: cb.Model, result: cb.Bound | cb.Proof, design: cb.Design, options: Namespace
) -> dict[str, Any]:
    """Return the answer at one frequency, under the keys that --json prints."""
    if isinstance(result, cb.Proof):
        bound, method = result.bound, "branch and bound (beyond the paper)"
    else:
        bound = result.value
        ours = f"{options.relaxation} (beyond the paper)"
        method = "the paper's SDR" if options.relaxation == "paper" else ours
    row = {
        "model": model.label,
        "simulated": model.simulated,
        "fit_accuracy_db": model.accuracy,
        "elements": model.n_elements,
        "frequency_hz": model.frequency,
        "quantity": "useful strength"
        if options.target
        else f"power at output {options.output_port}",
        "input": f"estimated from {options.samples}" if options.samples else options.c_in,
        "target": options.target,
        "method": method,
        "status": result.status,
        "verified": result.verify() and design.verify(),
        "bound": bound,
        "bound_db": _decibels(bound),
        "bound_with_fit_error": None,
        "best_measured": None,
        "achieved": design.value,
        "achieved_db": _decibels(design.value),
        "gap": 1 - design.value / bound if bound else 0.0,
        "gap_db": _decibels(bound / design.value) if design.value else None,
        "states": design.states.astype(int).tolist(),
    } | _terminations(model)
    return row | ({"fidelity": design.fidelity} if options.target else {})


def fit_error_row(fit: cb.Fit, estimate: cb.FitErrorEstimate) -> dict[str, Any]:
    """Return the keys that an answer gains from the measurements behind its model."""
    row, states = estimate.best_row, estimate.best_states
    return {
        "bound_with_fit_error": estimate.value,
        "best_measured": estimate.best_measured,
        "best_measured_row": None if row is None else row + 1,
        "best_measured_states": None if states is None else states.astype(int).tolist(),
        "corrections": fit.corrections,
    }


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


def _levels(row: dict[str, Any]) -> list[str]:
    """Return the bound, the achieved value and the gap, each in linear units and in dB."""
    gap = f"{row['gap']:.3%}"
    if row["gap_db"] is not None:
        gap += f" ({row['gap_db']:.3f} dB)"
    return [_level(row["bound"]), _level(row["achieved"]), gap]


def _fit_error_lines(row: dict[str, Any]) -> dict[str, str]:
    """Return, for a fit, the two numbers that stand beside the model's bound."""
    if row["fit_accuracy_db"] is None:
        return {}
    if (estimate := row["bound_with_fit_error"]) is None:
        return {"+ fit error": "unknown without the measurements; name the saved fit"}
    above = rough_percent(estimate / row["bound"] - 1 if row["bound"] else 0)
    lines = {
        "+ fit error": f"{_level(estimate)}, {above} more; an estimate for the hardware",
        "measured": "no row has the other elements in the state alpha",
    }
    if row["best_measured"] is not None:
        lines["measured"] = f"{_level(row['best_measured'])} at best, in row "
        lines["measured"] += str(row["best_measured_row"])
    return lines


def _level(value: float) -> str:
    decibels = _decibels(value)
    return f"{value:.6e}" if decibels is None else f"{value:.6e} ({decibels:.3f} dB)"


def _question(row: dict[str, Any]) -> dict[str, str]:
    return {name: row[name] for name in ("input", "target") if row[name]}


def _verdict(row: dict[str, Any]) -> str:
    """Return the status and the check, with what no certificate covers set apart."""
    check = "certificate verified" if row["verified"] else "certificate NOT verified"
    if row["status"] in ("optimal", "inaccurate"):
        return f"{check}; {row['status']} by the solver's estimate"
    return f"{row['status']}, {check}"


def as_lines(row: dict[str, Any], model: cb.Model) -> list[str]:
    """Return one `as_row` as labelled lines."""
    lines = {} if model.frequency is None else {"frequency": format_frequency(model.frequency)}
    lines |= _question(row)
    bound, achieved, gap = _levels(row)
    is_fit = model.accuracy is not None
    lines["bound"] = f"{bound} for the fitted model" if is_fit else bound
    lines |= _fit_error_lines(row)
    lines["achieved"] = f"{achieved} in the fitted model" if is_fit else achieved
    lines["gap"] = gap
    if "fidelity" in row:
        lines["fidelity"] = f"{row['fidelity']:.4f}"
    lines["method"] = f"{row['method']}, {_verdict(row)}"
    lines |= model.terminations | model.provenance | row.get("corrections", {})
    if noise := row.get("noise_estimate"):
        moved = f"moves the bound by about {rough_percent(noise['relative_spread'])}"
        lines["noise"] = f"{moved} ({noise['refits']} refits; an estimate, not a certificate)"
    lines["states"] = "".join(map(str, row["states"])) + " (0 is alpha, 1 is beta)"
    if is_fit:
        lines["next"] = NEXT_STEP
    return [f"{name:<12}{one_line(text)}" for name, text in lines.items()]


def sweep_lines(rows: list[dict[str, Any]], models: list[cb.Model]) -> list[str]:
    """Return a table of the rows, and the loads at both ends of the sweep."""
    table = [["frequency", "bound", "achieved", "gap"]]
    table += [[format_frequency(row["frequency_hz"]), *_levels(row)] for row in rows]
    lines = ["{:<17}{:<28}{:<28}{}".format(*cells) for cells in table]
    shared = _question(rows[0])
    unverified = [format_frequency(row["frequency_hz"]) for row in rows if not row["verified"]]
    shared["certificate"] = (
        f"NOT verified at {listed(unverified)}" if unverified else "all verified"
    )
    if models[0].accuracy is not None:  # a fit has one frequency
        shared |= _fit_error_lines(rows[0]) | {"next": NEXT_STEP}
    lines += [f"{name:<12}{text}" for name, text in shared.items()]
    ends = [(format_frequency(m.frequency or 0), m.terminations) for m in (models[0], models[-1])]
    for name in ends[0][1]:
        first, last = (shown[name] for _, shown in ends)
        text = first if first == last else f"{first} at {ends[0][0]}, to {last} at {ends[1][0]}"
        lines.append(f"{name:<12}{text}")
    return lines
