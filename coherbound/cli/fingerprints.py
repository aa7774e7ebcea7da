"""Tells our own lines among the exercises from those that someone has added.

A lecturer edits the only copy of a notebook that there is, so the hashes of our lines are kept
apart from it. Those of earlier releases stay, because lecturers keep their old notebooks.
"""

import hashlib
from collections.abc import Iterable
from pathlib import Path

_FILE = Path(__file__).with_suffix(".txt")


class Fingerprints:
    """The lines that one of the notebooks is known to have had."""

    def __init__(self, notebook: str) -> None:
        self._number = notebook.partition("_")[0]
        self._known = set(_FILE.read_text(encoding="ascii").split())

    def __contains__(self, line: object) -> bool:
        return isinstance(line, str) and self._of(line) in self._known

    def record(self, lines: Iterable[str]) -> None:
        """Count `lines` as ours from now on."""
        self._known.update(map(self._of, lines))
        _FILE.write_text("\n".join(sorted(self._known)) + "\n", encoding="ascii")

    def _of(self, line: str) -> str:
        return f"{self._number}:{hashlib.sha256(line.strip().encode()).hexdigest()[:10]}"
