"""Which of an analyser's files goes with which row of the table."""

import re
from pathlib import Path
from typing import Any

from coherbound._base.arrays import States, as_bits
from coherbound.beyond.fitting.checks import other_layout
from coherbound.beyond.fitting.readers.exports import CITI, CSV
from coherbound.beyond.fitting.readers.states import Table
from coherbound.errors import InputError, listed
from coherbound.io import touchstone

# A folder that holds several formats is read in the first of these.
_FORMATS = (touchstone.SUFFIX, CITI, CSV)


def table_in(folder: Path) -> Path:
    """Return the folder's one .csv file."""
    tables = [path for path in _files_in(folder) if CSV.fullmatch(path.suffix)]
    if len(tables) != 1:
        raise InputError(f"{folder} holds {len(tables)} .csv files; name the table of states.")
    return tables[0]


def pair(table: Table, path: Path, folder: Path) -> tuple[list[Path], list[str]]:
    """Return a file of `folder` for each row of the table at `path`, and lines that show them."""
    finder, named_by = _Finder(path, folder), None
    for k, names in table.words.items():
        if any(_format(Path(name)) is not None or finder.find(name) for name in names):
            named_by = k
            break
    if named_by is None:
        files, how = _in_natural_order(table, path, folder), "in the order of their names' numbers"
    else:
        files, how = _as_named(table.words[named_by], table.states, finder), "by the table's names"

    count, elements = table.states.shape
    lines = [f"{count} configurations of {elements} elements, paired {how}:"]
    # The rows around 10 are where an alphabetical order would go wrong.
    for row in sorted({0, 1, 8, 9, 10, count - 1} & set(range(count))):
        digits = as_bits(table.states[row, :24])
        file = files[row].relative_to(folder) if folder in files[row].parents else files[row]
        lines.append(f"  row {row + 1:<6} {digits}{'…' if elements > 24 else ''}  {file}")
    if skipped := [k for k in table.words if k != named_by]:
        lines.append(f"columns of words that were passed over: {listed(skipped)}")
    return files, lines


def _in_natural_order(table: Table, path: Path, folder: Path) -> list[Path]:
    files = [f for f in _files_in(folder) if _format(f) is not None and not f.samefile(path)]
    if not files:
        cause = (
            f"{folder} holds no Touchstone, CITI or analyser's CSV files; name the folder that "
            "does, or give each row its file's path in a column"
        )
        count, elements = table.states.shape
        raise other_layout(cause, path, [f"{count} configurations of {elements} elements"])
    first = min(_format(file) or 0 for file in files)
    files = [file for file in files if _format(file) == first]
    if len(files) != len(table.states):
        kind = ("Touchstone", "CITI", "CSV")[first]
        raise InputError(
            f"The counts differ: {path} has {len(table.states)} configurations, and {folder} has "
            f"{len(files)} {kind} files; add a column of file names, or remove the extra ones."
        )
    return sorted(files, key=_natural)


def _as_named(names: list[str], states: States, finder: "_Finder") -> list[Path]:
    files, first_rows = [], dict[Path, int]()
    for row, name in enumerate(names):
        if (file := finder.find(name)) is None:
            raise InputError(
                f"{finder.table} names {name or 'no file in row ' + str(row + 1)}, which is not in "
                f"{finder.folder}; check both."
            )
        first = first_rows.setdefault(file, row)
        if names[first] != name or (states[first] != states[row]).any():
            raise InputError(
                f"Rows {first + 1} and {row + 1} of {finder.table} ({names[first]}, {name}) "
                f"both lead to {file}; give each configuration a file of its own."
            )
        files.append(file)
    return files


class _Finder:
    """Follows a table's names, in any letter case, with either slash, with or without a suffix."""

    def __init__(self, table: Path, folder: Path) -> None:
        self.table, self.folder = table, folder
        self._listings: dict[Path, dict[str, Path]] = {}

    def find(self, name: str) -> Path | None:
        """Return the file; a path from another machine counts from where it fits the folder."""
        parts = [part for part in re.split(r"[\\/]", name) if part not in ("", ".")]
        tails = (self._follow(self.folder, parts[start:]) for start in range(len(parts)))
        inside = next(filter(None, tails), None)
        if len(parts) < 2:
            return inside
        as_written = self._follow(Path(Path(name).anchor or self.table.parent), parts)
        if as_written is None or self.folder == self.table.parent:
            return as_written or inside
        if inside is not None and not inside.samefile(as_written):
            raise InputError(
                f"{self.table} names {name}, which could be {as_written} or {inside}; leave the "
                "folder out, or take the folders out of the names."
            )
        return inside or as_written

    def _follow(self, place: Path, parts: list[str]) -> Path | None:
        for part in parts:
            listing = self._listing(place)
            if (found := listing.get(part) or listing.get(part.lower())) is None:
                return None
            place = found
        return place if _format(place) is not None and place.is_file() else None

    def _listing(self, folder: Path) -> dict[str, Path]:
        if folder not in self._listings:
            try:
                entries = sorted(folder.iterdir())
            except OSError:
                entries = []
            sweeps = [entry for entry in entries if _format(entry) is not None]
            # Later keys override earlier ones, so an exact name beats another letter case, and the
            # preferred format beats the others.
            sweeps.sort(key=lambda entry: -(_format(entry) or 0))
            listing = {"..": folder / ".."}
            listing |= {entry.stem.lower(): entry for entry in sweeps}
            listing |= {entry.name.lower(): entry for entry in entries}
            self._listings[folder] = listing | {entry.name: entry for entry in entries}
        return self._listings[folder]


def _format(path: Path) -> int | None:
    """Return the position in `_FORMATS` that the file's name has."""
    return next((k for k, form in enumerate(_FORMATS) if form.fullmatch(path.suffix)), None)


def _files_in(folder: Path) -> list[Path]:
    files = (path for path in sorted(folder.iterdir()) if path.is_file())
    return [path for path in files if not path.name.startswith((".", "~$"))]


def _natural(path: Path) -> list[Any]:
    """Sort "run9" before "run10"."""
    return [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", path.stem.lower())]
