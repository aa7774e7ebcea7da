"""A complex matrix from delimited text, as MATLAB, NumPy, pandas and spreadsheets write it."""

import csv
import re
from pathlib import Path

import numpy as np

from coherbound._base.arrays import Array
from coherbound.errors import InputError
from coherbound.io.quantities import parse_complex
from coherbound.io.text import read_text

# "#DIV/0!" and "#N/A" are a spreadsheet's errors, and "!0x1F" is a surface's command.
_COMMENT = re.compile(r"\s*(?![#!]0[xX][\da-fA-F]+\b)(#(?![A-Z/0]+[!?]|N/A)|[%!]|sep=.$)")

_Rows = dict[int, list[str]]  # by line number


def read_lines(path: Path) -> dict[int, str]:
    """Return each line that is not empty or a comment, by its number."""
    lines = enumerate(read_text(path).split("\n"), start=1)
    return {n: line for n, line in lines if not _COMMENT.match(line) and re.search(r"\w", line)}


def split_cells(lines: dict[int, str], path: Path, trimmed: bool = True) -> _Rows:
    """Return the cells of each line, without the empty ones at its end if `trimmed`."""
    try:
        rows = _split(lines)
    except csv.Error as error:
        raise InputError(f"Cannot read {path} as a table ({error}); save it as CSV.") from error
    for row in rows.values():
        while trimmed and row and not row[-1]:
            row.pop()
    return rows


def read_delimited(path: Path) -> Array:
    """Return the table's numbers, without titles, a header row, row labels or comments."""
    heading, rows = _without_titles(split_cells(read_lines(path), path), path)
    rows = _without_labels(rows)
    cells = [cell for row in rows.values() for cell in row]
    if any("," in cell for cell in cells) and any("." in cell for cell in cells):
        raise InputError(
            f"{path} has both points and commas inside its numbers; use one decimal sign and no "
            "thousands separator."
        )
    if bracketed := [cell for cell in cells if re.fullmatch(r"\([\d.,]+\)", cell)]:
        raise InputError(
            f"{path} holds {bracketed[0]}, which could be a negative number or a pair; write a "
            "minus sign, and complex numbers as 0.5-0.2i."
        )
    first, matrix = next(iter(rows)), []
    for n, row in rows.items():
        if len(row) != len(rows[first]):
            raise InputError(
                f"Line {n} of {path} has {len(row)} entries and line {first} has "
                f"{len(rows[first])}; fill the rows, and put semicolons between decimal commas."
            )
        values = [_number(cell) for cell in row]
        if None in values:
            raise InputError(
                f"Line {n} of {path} holds {row[values.index(None)]!r:.30} where a number belongs; "
                "write numbers as 0.5-0.2i or 0.5-0.2j."
            )
        matrix.append(values)
    return _without_numbering(np.array(matrix, complex), heading, path)


def _number(cell: str) -> complex | None:
    return parse_complex(cell.replace(",", "."))


def _split(lines: dict[int, str]) -> _Rows:
    """Split at the delimiter that the numeric lines use."""
    bare = [re.sub(r'"[^"]*"', "0", line).strip().rstrip(";") for line in lines.values()]
    # Titles and headers may be punctuated differently, so they count only if nothing else does.
    numeric = [line for line in bare if not re.search(r"[^\W\deij]", line, re.IGNORECASE)]
    # The space before a time of day separates no numbers.
    sample = re.sub(r" +\d\d?:\d\d[\d:]*( \d{4}\b)?", "", "\n".join(numeric or bare[-1:]))
    delimiter = next((sign for sign in "\t;|" if sign in sample), None)
    # Between numbers that spaces separate, a comma with a digit on each side is a decimal comma.
    spaced = re.search(r"[\dij)] +([(\d.]|[-+]\d)", sample) and ", " not in sample
    # No number has two decimal commas in a row, so such a line is a list.
    spaced = spaced and not re.search(r",[-+]?\d*,", sample)
    if delimiter is None and "," in sample and not (spaced and "." not in sample):
        delimiter = ","
    rows = {}
    for n, line in lines.items():
        line = re.sub(r"[\[\]]", " ", line)
        if delimiter:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            # MATLAB and NumPy print "1 + 2i" and "1. +2.j".
            cells = re.sub(
                r"\s+([-+])\s+|\s+([-+])(?=[\d.e+-]+j)(?![\d.]+(?:e[-+]?\d+)?[-+])", r"\1\2", line
            ).split()
            cells = [cell.strip('"') for cell in cells]
        rows[n] = [cell.strip().rstrip(";") for cell in cells]
    return rows


def _without_titles(rows: _Rows, path: Path) -> tuple[list[str], _Rows]:
    """Return the last line above the numbers, and their rows without empty columns on the left."""
    numbered = [n for n, row in rows.items() if any(_number(cell) is not None for cell in row)]
    if not numbered:
        raise InputError(f"{path} holds no numbers; write one row of the matrix a line.")
    width = len(rows[numbered[-1]])
    # A title may hold a number, but it starts with a word and is not as long as a row.
    start = next(n for n in numbered if len(rows[n]) == width or _number(rows[n][0]) is not None)
    heading = rows.get(max((n for n in rows if n < start), default=0), [])
    rows = {n: row for n, row in rows.items() if n >= start}
    while all(len(row) > 1 and not row[0] for row in rows.values()):
        heading = heading[1:]
        rows = {n: row[1:] for n, row in rows.items()}
    return heading, rows


def _without_labels(rows: _Rows) -> _Rows:
    """Drop a column that names the rows, or an index together with the numbered header above it."""
    head, *body = rows.values()
    if body and all(len(row) > 1 for row in body):
        index = np.array([_number(row[0]) for row in body], complex)  # NaN for a word
        labels = np.array([_number(cell) for cell in head], complex)
        # The corner above an index is empty, holds the index's name, or is left out.
        has_corner = not head[0] or (np.isnan(labels[0]) and _rises(index))
        lacks_corner = len(head) == len(body[0]) - 1 and _rises(labels) and _rises(index)
        if lacks_corner or (has_corner and len(head) == len(body[0]) and _rises(labels[1:])):
            return {n: rows[n][1:] for n in list(rows)[1:]}
    if all(len(row) > 1 and _number(row[0]) is None for row in rows.values()):
        return {n: row[1:] for n, row in rows.items()}
    return rows


def _without_numbering(table: Array, heading: list[str], path: Path) -> Array:
    """Drop a first row that numbers the columns, and a first column that numbers the rows."""
    if _is_hermitian(table):
        return table
    has_names = len(heading) == table.shape[1] and all(heading[1:])
    if has_names and not heading[0]:  # as pandas writes its index, whatever that holds
        return table[:, 1:]
    is_header = _is_numbering(table)
    if is_header:
        table = table[1:]
    elif is_header is None and not has_names:
        raise InputError(
            f"The first row of numbers in {path} could be a header or data; delete it if it is a "
            "header, and otherwise put a line of names above it, one for each column."
        )
    if _is_hermitian(table):
        return table
    is_index = _is_numbering(table.T)
    if is_index is None:
        raise InputError(
            f"The first column of {path} could number the rows or be data; delete it if it numbers "
            "them, and otherwise save the table as a .npy or .mat file."
        )
    return table[:, 1:] if is_index else table


def _is_numbering(table: Array) -> bool | None:
    """Whether the first row only numbers the columns; None if it could as well be data."""
    first, rest = table[0], table[1:]
    if not rest.size or not _rises(first):
        return False
    others_are_whole = (rest == rest.real.round()).all(axis=1).any()
    if len(first) == 1:
        return None if first[0] in (0, 1) else False
    if (np.diff(first) != 1).any():
        return False if others_are_whole else None
    if _is_hermitian(rest) or not others_are_whole:
        return True
    return None


def _rises(values: Array) -> bool:
    """Whether `values` are whole numbers from 0 or more upwards, as labels are."""
    is_whole = np.isfinite(values).all() and (values == np.abs(values).round()).all()
    return bool(is_whole and (np.diff(values.real) > 0).all())


def _is_hermitian(table: Array) -> bool:
    """Whether `table` is a whole coherency matrix, as far as rounded entries can show."""
    if table.shape[0] != table.shape[1] or not np.isfinite(table).all():
        return False
    return bool(np.abs(table - table.conj().T).max() <= 0.01 * np.abs(table).max())
