"""A complex matrix from delimited text, as MATLAB, NumPy, pandas and spreadsheets write it."""

import csv
import re
from pathlib import Path

import numpy as np

from coherbound.errors import InputError
from coherbound.files.quantities import parse_complex
from coherbound.files.text import read_text
from coherbound.plumbing.arrays import Array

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
    rows = _without_labels(_without_titles(split_cells(read_lines(path), path), path))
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
    return np.array(matrix, complex)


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


def _without_titles(rows: _Rows, path: Path) -> _Rows:
    """Drop the lines above the numbers, and the empty columns to their left."""
    numbered = [n for n, row in rows.items() if any(_number(cell) is not None for cell in row)]
    if not numbered:
        raise InputError(f"{path} holds no numbers; write one row of the matrix a line.")
    width = len(rows[numbered[-1]])
    # A title may hold a number, but it starts with a word and is not as long as a row.
    start = next(n for n in numbered if len(rows[n]) == width or _number(rows[n][0]) is not None)
    rows = {n: row for n, row in rows.items() if n >= start}
    while all(len(row) > 1 and not row[0] for row in rows.values()):
        rows = {n: row[1:] for n, row in rows.items()}
    return rows


def _without_labels(rows: _Rows) -> _Rows:
    """Drop a header that numbers the columns, and a column that names or numbers the rows."""
    start, (head, *rest) = min(rows), rows.values()
    counting = [[str(i + base) for i in range(len(head))] for base in (0, 1)]
    if rest and not head[0] and head[1:] in (labels[:-1] for labels in counting):
        return {n: row[1:] for n, row in rows.items() if n != start}  # pandas' header and index
    if head in counting and len(rest) == len(head) > 1:
        return {n: row for n, row in rows.items() if n != start}
    if all(len(row) > 1 and _number(row[0]) is None for row in rows.values()):
        return {n: row[1:] for n, row in rows.items()}
    return rows
