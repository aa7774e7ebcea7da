"""What `coherbound bound` prints: the result's claim, and what only the command line knows."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, field

from coherbound._base.display import as_lines, format_frequency, level, rough_percent, rounded_up
from coherbound.beyond.fitting.fit_error import NEXT_STEP, FitErrorEstimate, raised_in_words
from coherbound.beyond.fitting.noise import NoiseEstimate
from coherbound.bounds.claim import GIVEN, Claim, missing_note, sweep_statement
from coherbound.cli.solve import Outcome
from coherbound.errors import listed
from coherbound.model.scenarios import SCENARIOS

_CHECKS = {
    True: "certificate verified",
    False: "certificate NOT verified",
    None: "interrupted before the certificate was checked again",
}
_WORTH_PROVING = 1e-3  # a smaller gap gets no advice


@dataclass
class FitDiagnostics:
    """What the measurements behind a fitted model add. What is not known is None."""

    corrections: dict[str, str] | None = None
    error: FitErrorEstimate | None = None
    noise: NoiseEstimate | None = None


@dataclass
class ReportContext:
    """What the command line knows beside the claim.

    Attributes
    ----------
    options : Namespace
    fit : FitDiagnostics
    missing : list of float
        The frequencies that have no bound, because they failed or the work ended early.
    """

    options: Namespace
    fit: FitDiagnostics = field(default_factory=FitDiagnostics)
    missing: list[float] = field(default_factory=list)


def report_lines(claim: Claim, verified: bool | None, context: ReportContext) -> list[str]:
    """Return the answer at one frequency, or that for a band."""
    rows = {}
    for label, text in _with_file_names(claim.rows(precise=True), context.options).items():
        rows[label] = text
        if label == claim.name_of_bound:
            rows |= _fit_error_rows(claim, verified, context.fit)
            if claim.setting is None:
                rows["achieved"] = "search interrupted"
    rows["method"] += f", {_CHECKS[verified]}"
    rows |= _advice([claim], context) | _details([claim], context)
    for label in ("states", "closest"):
        if label in rows:  # The setting is what people copy, so it comes last.
            rows[label] = f"{rows.pop(label)} (0 is alpha, 1 is beta)"
    if "holds for" in rows and claim.achieved is not None:
        rows["next"] = NEXT_STEP
    return as_lines(rows)


def sweep_lines(outcomes: Sequence[Outcome], context: ReportContext) -> list[str]:
    """Return a table with a line for each frequency, and what the frequencies share."""
    claims = [outcome.claim for outcome in outcomes]
    table, rows = sweep_statement(claims)
    rows = _with_file_names(rows, context.options)
    rows |= _fit_error_rows(claims[0], outcomes[0].verified, context.fit)  # a fit has one frequency
    unverified = [line[0] for line, a in zip(table[1:], outcomes, strict=True) if not a.verified]
    rows["certificate"] = f"NOT verified at {listed(unverified)}" if unverified else "all verified"
    rows |= _advice(claims, context) | _details(claims, context)
    if "holds for" in rows and claims[0].achieved is not None:
        rows["next"] = NEXT_STEP
    return as_lines(rows, table)


def _with_file_names(rows: dict[str, str], options: Namespace) -> dict[str, str]:
    """Call the input and the target what the user called them. A result only has their numbers."""
    source = f"estimated from {options.samples}" if options.samples else options.c_in
    for label, name in (("input", source), ("target", options.target)):
        if label not in rows:
            continue
        # On one port all scenarios are the same matrix, so the result may know it by another name.
        if not (name.upper() in SCENARIOS and rows[label].startswith(name.upper())):
            rows[label] = f"{name} ({rows[label]})"
    return rows


def _advice(claims: Sequence[Claim], context: ReportContext) -> dict[str, str]:
    """Say how to close what the claims leave open."""
    unsettled = [
        claim
        for claim in claims
        if claim.status == "open" and claim.setting is not None and len(claim.problems) == 1
    ]
    unsettled = [c for c in unsettled if c.gap is None or c.gap > _WORTH_PROVING]
    if not unsettled:
        return {}
    if any(claim.setting and claim.setting.method == GIVEN for claim in unsettled):
        return {"advice": "leave --states out to search for a better setting"}
    if context.options.prove is not None:
        return {"advice": "give --prove more seconds"}
    return {"advice": "--prove SECONDS lowers the bound by branch and bound"}


def _fit_error_rows(claim: Claim, verified: bool | None, fit: FitDiagnostics) -> dict[str, str]:
    """Return, for a fit, the two numbers that stand beside the model's bound."""
    if claim.problems[0].model.accuracy is None:
        return {}
    if not claim.goal.is_plain_power:
        return {"+ fit error": "estimated only for power and strength without a threshold"}
    if (estimate := fit.error) is None:
        if verified is None or fit.corrections is not None:
            return {"+ fit error": "not estimated before the interruption"}
        return {"+ fit error": "unknown without the measurements; name the saved fit"}
    above = f"{level(estimate.value, rounded_up)}, {rough_percent(estimate.margin)} more"
    rows = {"+ fit error": f"{above}; an estimate for the hardware"}
    if estimate.strongest_row is not None:
        rows["raised"] = raised_in_words(estimate.drift_gain, estimate.strongest_row + 1)
    rows["measured"] = _best_row(estimate.best_measured, estimate.best_row)
    if estimate.best_uncorrected != estimate.best_measured:
        rows["measured"] += ", with the drift removed"
        rows["as measured"] = _best_row(estimate.best_uncorrected, estimate.best_uncorrected_row)
    return rows


def _best_row(value: float | None, row: int | None) -> str:
    if value is None or row is None:
        return "no row has the other elements in the state alpha"
    return f"{level(value)} at best, in row {row + 1}"


def _details(claims: Sequence[Claim], context: ReportContext) -> dict[str, str]:
    """Return what was left undone, the ports, the loads at both ends, and how a fit was made."""
    rows = missing_note(context.missing)
    first = claims[0].problems[0].model
    last = claims[-1].problems[-1].model
    for label, text in first.terminations.items():
        rows[label] = text
        if (other := last.terminations[label]) != text:
            start, end = (format_frequency(model.frequency or 0) for model in (first, last))
            rows[label] = f"{text} at {start}, to {other} at {end}"
    rows |= context.fit.corrections or {}
    if (noise := context.fit.noise) is not None:
        moved = f"moves the bound by about {rough_percent(float(noise.spread))}"
        rows["noise"] = f"{moved} ({len(noise.samples)} refits; an estimate, not a certificate)"
    return rows
