"""What a result claims: the question, the bound, what is achieved, and what that settles.

Each result builds its own `Claim`. Jupyter, the command line and `verify` only show it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from coherbound._base.display import (
    Summarised,
    decibels,
    format_frequency,
    level,
    rough_percent,
    rounded_up,
    short_of,
)
from coherbound.bounds.goal import Goal
from coherbound.bounds.question import frequencies, question_rows, reflection_note
from coherbound.bounds.spectral import rank_fidelity_bound
from coherbound.errors import listed
from coherbound.model.problem import Problem

TOLERANCE = 1e-4
"""The share by which a bound may exceed a design that is called proven."""

MACHINE_DIFFERENCE = 1e-9
"""The most by which two machines' evaluations of one number differ."""

GIVEN = "given"
"""The method of a setting that no search found."""

_STOPS = ("time limit", "node limit", "interrupted")
_SAMPLED = "this holds at these frequencies only, and says nothing of those between them"
_SWEPT = "the surface is optimised again at each frequency, so this is no frequency response"


def is_closed(bound: float, value: float, tolerance: float = TOLERANCE) -> bool:
    """Whether `bound` exceeds the achieved `value` by no more than the share `tolerance`."""
    return bound <= value * (1 + tolerance + 10 * MACHINE_DIFFERENCE)


class Limit(NamedTuple):
    """A value that no setting exceeds.

    Attributes
    ----------
    value : float
    problem : Problem
        The one that it was proven for.
    status : str
        That of the `Bound` or the `Proof`.
    method : str
    tolerance : float
        The share by which it may exceed a setting that is called proven.
    solver : str
        How a relaxation's solve ended, which no certificate covers.
    is_joint : bool
        Whether it was proven for all the claim's problems together, and not for `problem` alone.
    """

    value: float
    problem: Problem
    status: str
    method: str
    tolerance: float = TOLERANCE
    solver: str = ""
    is_joint: bool = False


class Setting(NamedTuple):
    """A configuration, with the lowest values that it achieves in any of the problems.

    Attributes
    ----------
    bits : str
    value, fidelity, strength : float
    problem : Problem
        The one in which it does worst.
    meets_threshold : bool
    method : str
    is_best : bool
        Whether every setting was tried, and none is better.
    """

    bits: str
    value: float
    fidelity: float
    strength: float
    problem: Problem
    meets_threshold: bool
    method: str
    is_best: bool = False


@dataclass(frozen=True)
class Claim:
    """A statement on one problem, or on several that share a setting, such as a band.

    `missing` holds the frequencies that were asked for too, but have no bound.
    """

    problems: Sequence[Problem]
    goal: Goal
    limit: Limit | None = None
    setting: Setting | None = None
    missing: Sequence[float] = ()

    @property
    def achieved(self) -> float | None:
        """The setting's value, or None without a setting that meets the threshold."""
        if self.setting is None or not self.setting.meets_threshold:
            return None
        return self.setting.value

    @property
    def gap(self) -> float | None:
        """1 − achieved/bound, if there are both."""
        if self.limit is None or self.achieved is None:
            return None
        return 1 - self.achieved / self.limit.value if self.limit.value else 0.0

    @property
    def status(self) -> str:
        """What is settled: "infeasible", "proven" or "open"."""
        limit, setting = self.limit, self.setting
        if limit is None:
            return "open"
        if limit.status == "infeasible":
            return "infeasible"
        if setting is None:
            return "open"
        if not setting.meets_threshold:
            return "infeasible" if setting.is_best else "open"
        return "proven" if is_closed(limit.value, setting.value, limit.tolerance) else "open"

    @property
    def short_status(self) -> str:
        """The words with which the row "status" begins, for a column of a table."""
        limit, setting = self.limit, self.setting
        if limit is None:
            return "a design alone"
        if self.status == "infeasible":
            return "infeasible"
        if setting is None:
            return "an upper bound"
        if self.status == "proven":
            if is_closed(limit.value, setting.value):
                return "proven"
            return f"proven only to within {rough_percent(limit.tolerance)}"
        if setting.is_best:
            return "the best of all settings"
        return limit.status if limit.status in _STOPS else "open"

    def rows(self, precise: bool = False) -> dict[str, str]:
        """Return the statement. Unless it is `precise`, its digits are the same on all machines."""
        rows = question_rows(self.problems, self.goal)
        if self.limit is not None:
            rows[self.name_of_bound] = self._bound(self.limit, precise)
            rows |= self._rank_note(self.limit)
        if self.setting is not None:
            rows |= self._achieved(self.setting, precise)
        rows["status"] = self._settled()
        if self.limit is not None:
            rows["method"] = self.limit.method
        if len(frequencies(self.problems)) > 1:
            rows["note"] = _SAMPLED
        rows |= missing_note(self.missing)
        rows |= reflection_note(self.problems[0], self.goal)
        rows |= fit_note(self.problems[0])
        if self.setting is not None:
            rows |= self._states(self.setting)
        return rows

    @property
    def name_of_bound(self) -> str:
        """The label of the bound's row. The lowest of several problems' bounds is a ceiling."""
        return "ceiling" if len(self.problems) > 1 and self.status != "infeasible" else "bound"

    def _bound(self, limit: Limit, precise: bool) -> str:
        if self.status == "infeasible":
            where = self._at(limit.problem) if limit.status == "infeasible" else ""
            return f"the threshold is provably out of reach{where}{self._fitted('for')}"
        text = _number(limit.value, self.goal, precise, is_bound=True)
        text += self._fitted("for")
        if not limit.is_joint:
            text += self._at(limit.problem)
        if len(self.problems) > 1:
            text += "; no setting's worst value is higher"
        return text

    def _rank_note(self, limit: Limit) -> dict[str, str]:
        """Say so if F ≤ λ₁(ρ) + … + λ_K(ρ), Eq. (29), does better than the paper's relaxation."""
        if self.status == "infeasible" or not self.goal.is_about_target(limit.problem):
            return {}
        rank = rank_fidelity_bound(limit.problem.c_in, limit.problem._target.block)
        if is_closed(limit.value, self.goal.under_line(rank, 0), 0):
            return {}
        text = (
            f"the ranks of the input and the target alone limit the fidelity to {rounded_up(rank)}"
        )
        return {"Eq. (29)": f'{text}; the relaxation "tight" includes that bound'}

    def _achieved(self, setting: Setting, precise: bool) -> dict[str, str]:
        goal = self.goal
        is_several = len(self.problems) > 1
        other = getattr(setting, goal.constrained)
        value = _number(setting.value, goal, precise) + self._fitted("in")
        at_least = "at least " if is_several else ""
        if not setting.meets_threshold:
            whose = "your setting" if setting.method == GIVEN else "the closest setting found"
            shortfall = f"a {goal.constrained} of {short_of(other, goal.threshold)}"
            miss = f"{whose} has {shortfall}{self._at(setting.problem)}, below the threshold"
            return {"achieved": f"nothing; {miss}", goal.quantity: at_least + value}
        rows = {"achieved": value}
        if is_several:
            rows["achieved"] += f"{self._at(setting.problem)}, where the setting does worst"
        if self.gap is not None:
            rows["gap"] = self._gap(precise)
        if goal.is_about_target(setting.problem):
            rows[goal.constrained] = at_least + _number(other, Goal(goal.constrained), precise)
        return rows

    def _gap(self, precise: bool) -> str:
        if self.limit is None or self.gap is None:
            return "-"
        if not precise:
            return f"{self.gap:.2%}"
        if not (self.goal.kind.is_power and self.achieved):
            return f"{self.gap:.3%}"
        return f"{self.gap:.3%} (a ratio of {decibels(self.limit.value / self.achieved):.3f} dB)"

    def _settled(self) -> str:
        """Return the short status with its explanation."""
        limit, setting = self.limit, self.setting
        if limit is None:
            return f"{self.short_status}, which does not show how good other settings are"
        if self.status == "infeasible":
            where = " throughout" if len(self.problems) > 1 else ""
            reason = "" if limit.status == "infeasible" else "; every setting was tried"
            return f"{self.short_status} (no setting meets the threshold{where}{reason})"
        text = self.short_status
        if setting is None:
            text += ", which no setting need reach"
        elif self.status != "proven":
            text += f" ({self._explain_gap(setting)})"
        elif is_closed(limit.value, setting.value):
            text += f" (no setting is better by more than {rough_percent(TOLERANCE)})"
        if limit.solver:
            text += f"; {limit.solver}"
        return text

    def _explain_gap(self, setting: Setting) -> str:
        """Say what is known when the bound does not prove `setting` optimal."""
        if setting.is_best:
            return f"every setting was tried, so the gap belongs to the {self.name_of_bound}"
        if not setting.meets_threshold:
            return "the threshold was not reached, but it is not ruled out"
        text = f"the optimum lies between the achieved value and the {self.name_of_bound}"
        if len(self.problems) > 1 and not (self.limit and self.limit.is_joint):
            each = "frequency" if frequencies(self.problems) else "case"
            text += f", which lets each {each} have its own setting"
        return text

    def _states(self, setting: Setting) -> dict[str, str]:
        rows = {}
        if self.limit is None or not self.limit.method.startswith(setting.method):
            rows["found by"] = "you" if setting.method == GIVEN else setting.method
        is_shown_as_answer = setting.meets_threshold or setting.method == GIVEN or not self.limit
        return rows | {"states" if is_shown_as_answer else "closest": setting.bits}

    def _at(self, problem: Problem) -> str:
        """Say which of several problems is meant."""
        if len(self.problems) == 1:
            return ""
        index = self.problems.index(problem)
        if hertz := frequencies(self.problems):
            return f" at {format_frequency(hertz[index])}"
        return f" in case {index + 1}"

    def _fitted(self, preposition: str) -> str:
        is_fit = self.problems[0].model.accuracy is not None
        return f" {preposition} the fitted model" if is_fit else ""


class Claiming(Summarised):
    """A result that shows its `Claim`."""

    @property
    def _claim(self) -> Claim:
        raise NotImplementedError

    def summary(self) -> dict[str, str]:
        """Return what the result claims, as the rows that Jupyter shows."""
        claim = self._claim
        return claim.rows() | _loads_row(claim.problems)


def _loads_row(problems: Sequence[Problem]) -> dict[str, str]:
    """Return a row on how one network file's loads were understood; its numbers depend on that."""
    model = problems[0].model
    if len(problems) > 1 or model.origin is None or model.accuracy is not None:
        return {}
    rows = model.terminations
    return {"loads": f"α ({rows['load α']}), β ({rows['load β']}), at {rows['references']}"}


def fit_note(problem: Problem) -> dict[str, str]:
    """Return a row that says that a fitted model is not the hardware."""
    if problem.model.accuracy is None:
        return {}
    return {"holds for": "the fitted model, not the hardware"}


def missing_note(hertz: Sequence[float]) -> dict[str, str]:
    """Return a row that names the frequencies which were asked for, but have no bound."""
    if not hertz:
        return {}
    named = listed(map(format_frequency, hertz), 4)
    return {"missing": f"this leaves out {len(hertz)} of the frequencies asked for: {named}"}


def is_sweep(claims: Sequence[Claim]) -> bool:
    """Whether the claims bound one question at several frequencies, each on its own."""
    if len(claims) < 2 or any(len(c.problems) > 1 or c.limit is None for c in claims):
        return False
    (first,), goal = claims[0].problems, claims[0].goal
    problems = [claim.problems[0] for claim in claims]
    return (
        bool(frequencies(problems))
        and all(claim.goal == goal for claim in claims)
        and all(p.model.caption == first.model.caption for p in problems)
        and all(p._has_matrices_of(first) for p in problems)
    )


def sweep_statement(claims: Sequence[Claim]) -> tuple[list[list[str]], dict[str, str]]:
    """Return a sweep's claims as a table with a header, and the rows that they have in common."""
    table = [["frequency", "bound", "achieved", "gap", "status", "states"]]
    shared = {"note": _SWEPT}
    for claim in claims:
        rows = claim.rows(precise=True)
        has_setting = claim.achieved is not None
        achieved = "threshold not reached" if claim.setting else "-"
        table.append(
            [
                rows["frequency"],
                "provably out of reach" if claim.status == "infeasible" else rows["bound"],
                rows["achieved"] if has_setting else achieved,
                claim._gap(precise=True),
                claim.short_status,
                rows["states"] if has_setting else "-",
            ]
        )
        common = "model", "maximised", "input", "target", "Eq. (29)", "reflection", "holds for"
        shared |= {label: rows[label] for label in common if label in rows}
    return table, shared


def _number(value: float, goal: Goal, precise: bool, is_bound: bool = False) -> str:
    write = rounded_up if is_bound else format
    if not precise:
        return write(value, ".4g")
    return level(value, write) if goal.kind.is_power else write(value, ".6f")
