"""What `verify` found."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass
class Report:
    """The counts of what holds, and a line on each thing that does not or was not checked.

    Attributes
    ----------
    checked : int
        The number of rows and summary files that hold.
    mismatches, unchecked : list of str
    unverified : int
        The number of rows that could not be checked. Pictures and run times do not count.
    notes : list of str
        What the results that hold claim, and which files of a folder are out of date.

    Examples
    --------
    >>> print(Report(checked=3))
    3 checked, 0 mismatches
    """

    checked: int = 0
    mismatches: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    unverified: int = 0
    notes: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether something was checked, nothing was wrong, and no row went unchecked."""
        return self.checked > 0 and not self.mismatches and not self.unverified

    def __str__(self) -> str:
        lines = [f"MISMATCH {text}" for text in self.mismatches[:30]]
        lines += [f"not checked: {text}" for text in self.unchecked]
        lines += self.notes
        missed = f", {self.unverified} NOT VERIFIED" if self.unverified else ""
        counts = f"{self.checked} checked, {len(self.mismatches)} mismatches{missed}"
        return "\n".join([*lines, counts])
