"""What `coherbound bound --json` prints. Its keys stay the same in every release."""

from argparse import Namespace
from typing import Any

import numpy as np

import coherbound as cb
from coherbound._base.arrays import Array
from coherbound._base.display import decibels
from coherbound.beyond.fitting.fit_error import FitErrorEstimate
from coherbound.bounds.claim import Claim
from coherbound.cli.solve import Outcome, all_verified
from coherbound.cli.text_report import FitDiagnostics
from coherbound.model.origin import ROLES

_AT_EACH = "frequency_hz", "bound", "bound_db", "achieved", "achieved_db", "fidelity", "strength"


def as_row(outcome: Outcome, options: Namespace) -> dict[str, Any]:
    """Return the answer at one frequency.

    If the design misses the threshold, it appears only under "closest", and nothing is "achieved".
    """
    result = outcome.result
    goal = result.goal
    model = result.problem.model
    if isinstance(result, cb.Proof):
        method = "branch and bound (beyond the paper)"
    elif options.relaxation == "paper":
        method = "the paper's SDR"
    else:
        method = f"{options.relaxation} (beyond the paper)"
    row = {
        "model": model.label,
        "simulated": model.simulated,
        "fit_accuracy_db": model.accuracy,
        "elements": model.n_elements,
        "frequency_hz": model.frequency,
        "quantity": goal.kind.title if options.target else f"power at output {options.output_port}",
        "min_fidelity": options.min_fidelity,
        "min_strength": options.min_strength,
        "input": f"estimated from {options.samples}" if options.samples else options.c_in,
        "target": options.target,
        "method": method,
        "status": result.status,
        "verified": outcome.verified,
        "bound": outcome.bound,
        "bound_db": decibels(outcome.bound) if goal.kind.is_power else None,
        "bound_with_fit_error": None,
        "best_measured": None,
    }
    return row | _setting(outcome.claim, options) | _ports(model) | _terminations(model)


def band_row(claim: Claim, rows: list[dict[str, Any]], options: Namespace) -> dict[str, Any]:
    """Return the row of the lowest bound, with the common setting at its worst."""
    lowest = min(rows, key=lambda row: row["bound"])
    setting = claim.setting
    row = lowest | _setting(claim, options)
    row["status"] = "interrupted" if setting is None else claim.status
    row["verified"] = all_verified([each["verified"] for each in rows])
    row["search"] = None if setting is None else setting.method
    row["bound_status"] = lowest["status"]
    row["bound_frequency_hz"] = lowest["frequency_hz"]
    if claim.limit is not None and claim.limit.is_joint:
        row["method"] = claim.limit.method
        row["bound"] = claim.limit.value
        row["bound_db"] = decibels(claim.limit.value)
        row["bound_status"] = claim.limit.status
        row["bound_frequency_hz"] = None
    row["worst_frequency_hz"] = None if setting is None else setting.problem.model.frequency
    row["frequencies"] = [{key: each[key] for key in _AT_EACH if key in each} for each in rows]
    if len(rows) > 1:
        row["frequency_hz"] = None
    return row


def _setting(claim: Claim, options: Namespace) -> dict[str, Any]:
    """Return the keys that describe the claim's setting, and the whole claim in words."""
    row: dict[str, Any] = dict.fromkeys(("achieved", "achieved_db", "gap", "gap_db", "states"))
    row["claim"] = claim.rows(precise=True)
    if options.target:
        row |= dict.fromkeys(("fidelity", "strength", "closest"))
    if (setting := claim.setting) is None or claim.limit is None:
        return row
    reached: dict[str, Any] = {"states": [int(bit) for bit in setting.bits]}
    if options.target:
        reached = {"fidelity": setting.fidelity, "strength": setting.strength} | reached
    if not setting.meets_threshold:
        return row | {"closest": reached}
    row |= reached | {"achieved": setting.value, "gap": claim.gap}
    if claim.goal.kind.is_power and setting.value:
        row["achieved_db"] = decibels(setting.value)
        row["gap_db"] = decibels(claim.limit.value / setting.value)
    return row


def fit_row(fit: FitDiagnostics) -> dict[str, Any]:
    """Return the keys that an answer gains from the measurements behind its model."""
    row: dict[str, Any] = {}
    if fit.corrections is not None:
        row["corrections"] = fit.corrections
    if fit.error is not None:
        row |= _fit_error(fit.error)
    if fit.noise is not None:
        row["noise_estimate"] = {
            "refits": len(fit.noise.samples),
            "relative_spread": float(fit.noise.spread),
            "certified": False,
        }
    return row


def _fit_error(estimate: FitErrorEstimate) -> dict[str, Any]:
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

    origin = model.origin
    loads = dict(zip(("alpha", "beta"), model.load_pair(), strict=True))
    row: dict[str, Any] = dict.fromkeys(("read", "waves", "references_ohm", "loads", "loads_ohm"))
    row["loads"] = {name: pairs(r) for name, r in loads.items()}
    if origin is not None:
        row["read"] = origin.reading
        row["waves"] = origin.waves
        row["references_ohm"] = {role: pairs(z0) for role, z0 in origin.references.items()}
        row["loads_ohm"] = {name: pairs(origin.impedance(r)) for name, r in loads.items()}
    return row
