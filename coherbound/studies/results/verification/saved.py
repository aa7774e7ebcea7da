"""Recheck a file that `coherbound.save` wrote."""

from pathlib import Path
from typing import Any

from coherbound.errors import InputError
from coherbound.hardware.four_state import FourStateCells
from coherbound.plumbing import storage
from coherbound.studies.results.verification.report import Report


def verify_saved(path: Path) -> Report:
    """Ask each result in the file to verify itself."""
    results = _results_in(storage.load(path))
    if not results:
        raise InputError(
            f"{path} claims nothing; name a saved bound, proof, frontier, design or fit."
        )
    report = Report()
    for number, result in enumerate(results, start=1):
        try:
            fault = None if result.verify() else "does not hold for its model"
        except InputError as error:
            fault = f"cannot be checked: {error}"
        if fault:
            report.mismatches.append(f"{path}: result {number} {fault}")
        else:
            report.checked += 1
        if isinstance(result, FourStateCells) and result.network is None:
            report.unchecked.append(
                f"result {number}: a common offset of the cells' loads, since the file does not "
                "hold their network"
            )
    return report


def _results_in(saved: Any) -> list[Any]:
    """Collect what can be verified, in order, however a user nested it among models and notes."""
    if isinstance(saved, dict):
        saved = tuple(saved.items())
    if isinstance(saved, tuple):
        return [result for part in saved for result in _results_in(part)]
    return [saved] if hasattr(saved, "verify") else []
