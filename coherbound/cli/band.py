"""`coherbound bound --band` and `--states`: one setting against the bound at each frequency."""

from argparse import Namespace
from typing import Any

import coherbound as cb
from coherbound.bounds.gap import TOLERANCE, is_closed
from coherbound.bounds.goal import Goal
from coherbound.cli.answer import (
    CHECKS,
    design_row,
    labelled,
    levels,
    question_lines,
    shared_lines,
    states_line,
    written,
)
from coherbound.cli.solve import Answer, Question, prove_within
from coherbound.errors import DegenerateError
from coherbound.files.quantities import format_frequency
from coherbound.plumbing import deadline
from coherbound.plumbing.arrays import States
from coherbound.plumbing.display import short_of
from coherbound.plumbing.progress import counted
from coherbound.search.find import ENUMERATED, worst

_AT_EACH = "frequency_hz", "bound", "bound_db", "achieved", "achieved_db", "fidelity", "strength"
_SAMPLED = "this holds at these frequencies only, and says nothing of those between them"
_LOOSE = "part of the gap may belong to the ceiling, which lets each frequency have its own setting"


def answer_together(
    models: list[cb.Model], question: Question, states: States | None, answers: list[Answer]
) -> None:
    """Fill `answers` with each model's bound, and with the given `states` or the best in common."""
    bounds = []
    for model in counted(models, "band", "point"):
        try:
            bounds.append(question.bound(model))
        except (cb.SolverError, DegenerateError) as error:
            if len(models) == 1:
                raise
            where = format_frequency(model.frequency or 0)
            raise type(error)(f"At {where}: {error} Or choose a band without it.") from error
        answers.append(Answer(bounds[-1]))
    method = "given"
    if states is None:
        try:
            found = cb.find_common_design(bounds, seed=question.options.seed)[0]
        except cb.ThresholdError as error:
            found = error.closest
        states, method = found.states, found.method
    for answer, bound in zip(answers, bounds, strict=True):
        answer.design = cb.Design.for_goal(bound.problem, states, method, bound.goal)
    if question.options.prove is not None:
        _lower_the_ceiling(answers, question)
    for answer in answers:
        answer.check()


def _lower_the_ceiling(answers: list[Answer], question: Question) -> None:
    """Spend the time for proofs on the lowest bounds, since only those can move the ceiling."""
    end = deadline.now() + question.options.prove
    for number, answer in enumerate(sorted(answers, key=lambda answer: answer.bound)):
        assert answer.design is not None
        ceiling = min(other.bound for other in answers)
        reached = answer.design.value if answer.design.meets_threshold else 0.0
        # No proof can take a bound below what the setting reaches at that frequency.
        if is_closed(ceiling, reached, TOLERANCE):
            continue
        if (left := end - deadline.now()) <= 0 and number:
            return
        proof = prove_within(answer.result.problem, question, max(left, 0))
        if proof.bound < answer.bound:
            answer.result = proof
        if proof.status == "interrupted":
            raise KeyboardInterrupt


def band_row(
    rows: list[dict[str, Any]], answers: list[Answer], options: Namespace
) -> dict[str, Any]:
    """Return what --json prints: the row of the lowest bound, with the setting at its worst."""
    lowest = min(rows, key=lambda row: row["bound"])
    checks = [row["verified"] for row in rows]
    row: dict[str, Any] = lowest | {
        "verified": False if False in checks else None if None in checks else True,
        "search": None,
        "bound_status": lowest["status"],
        "bound_frequency_hz": lowest["frequency_hz"],
        "worst_frequency_hz": None,
        "frequencies": [{key: r[key] for key in _AT_EACH if key in r} for r in rows],
    }
    if len(rows) > 1:
        row["frequency_hz"] = None
    designs = [answer.design for answer in answers if answer.design is not None]
    if len(designs) < len(answers):
        return (
            row | design_row(None, row["bound"], bool(options.target)) | {"status": "interrupted"}
        )
    design = worst(designs)
    row |= design_row(design, row["bound"], bool(options.target))
    row |= {"search": design.method, "worst_frequency_hz": design.problem.model.frequency}
    if options.target:
        least = {name: min(getattr(d, name) for d in designs) for name in ("fidelity", "strength")}
        (row["closest"] or row).update(least)
    if row["status"] != "infeasible":
        is_best = design.meets_threshold and is_closed(row["bound"], design.value, TOLERANCE)
        row["status"] = "proven" if is_best else "open"
    return row


def band_lines(row: dict[str, Any], models: list[cb.Model], goal: Goal) -> list[str]:
    """Return a `band_row` as labelled lines."""
    is_band, is_given = len(models) > 1, row["search"] == "given"
    lines = {}
    if is_band:
        hertz = [model.frequency or 0 for model in models]
        ends = " to ".join(format_frequency(end(hertz)) for end in (min, max))
        lines["band"] = f"{ends}, {len(models)} frequencies with one setting (beyond the paper)"
    elif models[0].frequency is not None:
        lines["frequency"] = format_frequency(models[0].frequency)
    lines |= question_lines(row)

    def at(key: str) -> str:
        return f" at {format_frequency(row[key])}" if is_band and row[key] is not None else ""

    bound, achieved, gap = levels(row, goal)
    if is_band and row["status"] != "infeasible":
        lines["ceiling"] = f"{bound}{at('bound_frequency_hz')}; no setting's worst value is higher"
    else:
        lines["bound"] = bound + at("bound_frequency_hz")
    if miss := row.get("closest"):
        name, whose = goal.constrained, "your setting" if is_given else "the nearest miss found"
        lines["achieved"] = (
            f"nothing; {whose} has a {name} of {short_of(miss[name], goal.threshold)}"
            f"{at('worst_frequency_hz')}, below the threshold"
        )
        lines[goal.quantity] = "at least " * is_band + written(miss[goal.quantity], goal)
    elif row["achieved"] is None:
        lines["achieved"] = achieved
    else:
        lines["achieved"] = achieved + at("worst_frequency_hz") + ", its worst frequency" * is_band
        lines["gap"] = gap
        if (other := row.get(goal.constrained)) is not None:
            lines[goal.constrained] = "at least " * is_band + written(other, Goal(goal.constrained))
    lines["setting"] = _setting(row)
    lines["method"] = f"{row['method']}, {CHECKS[row['verified']]}"
    if is_band:
        lines["note"] = _SAMPLED
        if row["status"] == "open" and row["achieved"] is not None and row["search"] != ENUMERATED:
            lines["still open"] = _LOOSE
    lines |= shared_lines(row, models, goal)
    if states := (miss or row)["states"]:
        lines["states"] = states_line(states)
    return labelled(lines)


def _setting(row: dict[str, Any]) -> str:
    """Say where the setting came from, and whether a better one can exist."""
    if row["search"] is None:
        return "none; Ctrl-C came first, so only the frequencies above were bounded"
    if row["search"] == ENUMERATED:
        if row["achieved"] is None:
            return "every setting was tried, and none meets the threshold throughout"
        return "the best of all, since every setting was tried; any gap belongs to the ceiling"
    source = "yours" if row["search"] == "given" else "the best that a search found"
    return (
        f"{source}; no setting is better by more than 0.01%"
        if row["status"] == "proven"
        else source
    )
