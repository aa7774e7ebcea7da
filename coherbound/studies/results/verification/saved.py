"""Recheck a file that `coherbound.save` wrote."""

from pathlib import Path
from typing import Any

from coherbound.errors import InputError, listed
from coherbound.hardware.four_state import FourStateCells
from coherbound.plumbing import storage
from coherbound.plumbing.display import rough_percent
from coherbound.proofs.proof import Proof
from coherbound.search.design import Design
from coherbound.studies.results.verification.report import Report


def verify_saved(path: Path) -> Report:
    """Ask each result in the file to verify itself."""
    results = _results_in(storage.load(path))
    if not results:
        raise InputError(
            f"{path} claims nothing; name a saved bound, proof, frontier, design or fit."
        )
    report = Report()
    claims: dict[str, list[int]] = {}
    for number, result in enumerate(results, start=1):
        try:
            fault = None if result.verify() else "does not hold for its model"
        except InputError as error:
            fault = f"cannot be checked: {error}"
        if fault:
            report.mismatches.append(f"{path}: result {number} {fault}")
        else:
            report.checked += 1
            if claim := _claim(result):
                claims.setdefault(claim, []).append(number)
        if isinstance(result, FourStateCells) and result.network is None:
            report.unchecked.append(
                f"result {number}: a common offset of the cells' loads, since the file does not "
                "hold their network"
            )
    report.notes += [f"result {listed(numbers)}: {claim}" for claim, numbers in claims.items()]
    return report


def _claim(result: Any) -> str | None:
    """Return what it means that `result` holds, where a reader might expect more."""
    if isinstance(result, Design) and not result.meets_threshold:
        return "its values hold, but the design misses its threshold"
    if not isinstance(result, Proof) or result.status == "infeasible":
        return None
    if result.status == "proven":
        return f"proven to within a tolerance of {rough_percent(result.tolerance)}"
    return (
        f"the bound holds, but the proof is unfinished, with a gap of {rough_percent(result.gap)}"
    )


def _results_in(saved: Any) -> list[Any]:
    """Collect what can be verified, in order, however a user nested it among models and notes."""
    if isinstance(saved, dict):
        saved = tuple(saved.items())
    if isinstance(saved, tuple):
        return [result for part in saved for result in _results_in(part)]
    return [saved] if hasattr(saved, "verify") else []
