"""A table of configurations, among titles, an index, file names and comments."""

import re
from collections import Counter
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coherbound._base.arrays import Array, States
from coherbound.beyond.fitting.checks import check_counts, other_layout
from coherbound.beyond.fitting.states import (
    SPELLINGS,
    as_measured_states,
    hex_reading,
    in_digits,
    is_hex,
    more_states,
    state_of,
)
from coherbound.errors import InputError, listed
from coherbound.io.delimited import read_lines, split_cells

_HEAD_LINES, _HEAD_CHARACTERS = 50, 10**5  # enough to see where the configurations begin

_Columns = dict[int, list[str]]  # by position, counted from 1


class Table(NamedTuple):
    """A table's content.

    Attributes
    ----------
    states : (M, N_S) array of bool
    words : dict
        The columns of words, such as file names or comments, by position from 1.
    notes : list of str
        What the user should check of how it was read.
    """

    states: States
    words: _Columns
    notes: list[str]


def one_configuration_a_row(states: Array) -> States:
    """Put the configurations along the first axis; a fit needs more of them than of elements."""
    wide = states.ndim == 2 and states.shape[0] < states.shape[1]
    check_counts(max(states.shape, default=0), min(states.shape) if states.ndim == 2 else 1)
    return as_measured_states(states.T if wide else states)


def read_states(path: Path) -> Table:
    """Read a table with one configuration a line, or one a column."""
    if not (text := read_lines(path)):
        raise InputError(f"{path} holds no states; write one configuration a line.")
    _check_size(text, path)
    rows = _with_digits(split_cells(text, path, trimmed=False))
    lines = _below_headings(rows)
    width = max(len(rows[n]) for n in lines)
    padded = [rows[n] + [""] * (width - len(rows[n])) for n in lines]
    columns = {k: list(cells) for k, cells in enumerate(zip(*padded, strict=True), start=1)}
    above = [row for n, row in rows.items() if n < lines[0]]
    headings = dict(enumerate(above[-1], start=1)) if above else {}

    elements = {k: cells for k, cells in columns.items() if any(map(_is_state, cells))}
    words = {k: c for k, c in columns.items() if k not in elements and not all(map(_is_blank, c))}
    empty = sorted({*columns, *(k for k in headings if headings[k])} - {*elements, *words})
    if len(elements) > 1 and _counts(elements[min(elements)]):
        del elements[min(elements)]
    if not elements or any(_is_measured(cells) for cells in elements.values()):
        raise _not_states(columns, headings, bool(elements), path)
    _check_cells(elements, lines, path)
    notes = _order_note([headings.get(k, "") for k in elements])
    notes += _empty_columns(empty, headings, list(elements), path)

    table = np.array(list(elements.values())).T
    # Beside a column of names, each row is a configuration, however few there are.
    states = as_measured_states(table) if words else one_configuration_a_row(table)
    return Table(states, words, hex_reading(table, states) + notes)


def _check_size(text: dict[int, str], path: Path) -> None:
    """Refuse a table past the limits from its first lines and its last, before all is parsed."""
    numbers = list(text)
    (last,) = split_cells({numbers[-1]: text[numbers[-1]]}, path).values()
    width = sum(state_of(cell) in (-1, 0, 1) for cell in last)
    head = {n: text[n][: _HEAD_CHARACTERS // _HEAD_LINES] for n in numbers[:_HEAD_LINES]}
    count = len(text) - len(head) + len(_below_headings(split_cells(head, path)))
    check_counts(max(count, width), min(count, width))


def _with_digits(rows: dict[int, list[str]]) -> dict[int, list[str]]:
    """Read a and b as states, unless the table has others; they may then be labels."""
    last = rows[max(rows)]
    if any(map(_is_state, last[1:])) or (_is_state(last[0]) and not _is_index(rows)):
        return rows
    return {n: list(map(in_digits, row)) for n, row in rows.items()}


def _is_index(rows: dict[int, list[str]]) -> bool:
    return _counts([row[0] for row in rows.values() if _is_state(row[0])])


def _below_headings(rows: dict[int, list[str]]) -> list[int]:
    """Return the numbers of the lines from the first configuration on."""
    usual = max(1, int(np.median([sum(map(_is_state, row)) for row in rows.values()])) - 1)

    def is_heading(row: list[str]) -> bool:
        numbers = list(filter(_is_state, row))
        has_words = any(cell and not _is_state(cell) for cell in row)
        return _counts(numbers) or (len(numbers) < usual and has_words)

    first = next((n for n, row in rows.items() if not is_heading(row)), min(rows))
    # A line that names a file, as the first configuration does, is a damaged one and no heading.
    suffixes = {_suffix(cell) for cell in rows[first] if not _is_state(cell)} - {""}
    for n in reversed([n for n in rows if n < first]):
        if len(rows[n]) != len(rows[first]) or not suffixes & set(map(_suffix, rows[n])):
            break
        first = n
    return [n for n in rows if n >= first]


def _suffix(cell: str) -> str:
    found = re.search(r"\.[a-z]\w*$", cell.lower())
    return found[0] if found else ""


def _order_note(names: list[str]) -> list[str]:
    """Elements are numbered by their columns, so say if the headings number them otherwise."""
    numbers = [re.findall(r"\d+", name) for name in names]
    if any(len(found) != 1 for found in numbers) or len({re.sub(r"\d", "", n) for n in names}) > 1:
        return []
    if (np.diff([float(found[0]) for found in numbers]) >= 0).all():
        return []
    return [f"the elements are numbered from left to right, in the order {listed(names, 6)}"]


def _not_states(columns: _Columns, headings: dict[int, str], mixed: bool, path: Path) -> InputError:
    """Return the error for a table without states, or with them `mixed` with measured values."""
    cause = f"{path} holds no states; write them as {SPELLINGS}"
    if mixed:
        cause = (
            f"{path} has columns of measured numbers, and a table may hold only states and words; "
            "remove them if each row has a file of its own"
        )
    examples = [f"{headings.get(k) or k} ({cells[0]!r:.20})" for k, cells in columns.items()]
    count = len(next(iter(columns.values())))
    return other_layout(cause, path, [f"{count} rows with the columns {listed(examples)}"])


def _check_cells(elements: _Columns, lines: list[int], path: Path) -> None:
    """Name the first cell that is no state, or else what there is too much of."""
    for k, cells in elements.items():
        valid = list(map(_is_state, cells))
        if not all(valid):
            cell, line = cells[valid.index(False)], lines[valid.index(False)]
            found = f"holds {cell!r:.30}" if cell else "is empty"
            raise InputError(
                f"Line {line} of {path} {found} in column {k}; write a state there, as {SPELLINGS}."
            )
    if len(elements) == 1:  # strings of bits
        return
    counts = {k: Counter(map(state_of, cells)) for k, cells in elements.items()}
    if not (odd := [k for k in counts if len(counts[k]) > 2]):
        return
    k = odd[0]
    values = sorted(float(v or 0) for v in set().union(*counts.values()))
    usual = [value for value, _ in sum(counts.values(), Counter()).most_common(2)]
    strays = [row for row, cell in enumerate(elements[k]) if state_of(cell) not in usual]
    raise InputError(
        f"Line {lines[strays[0]]} of {path} holds {elements[k][strays[0]]!r:.30} in column {k}; "
        "correct it, or if that column is not an element, remove it. As it is, the table holds "
        f"{more_states(values)}."
    )


def _empty_columns(
    empty: list[int], headings: dict[int, str], elements: list[int], path: Path
) -> list[str]:
    """Return a note on the `empty` columns; refuse one that is headed like an element."""

    def stem(k: int) -> str:
        return re.sub(r"\d+", "0", headings.get(k, ""))

    for k in empty:
        if stem(k) and stem(k) in map(stem, elements):
            raise InputError(
                f"Column {k} of {path}, {headings[k]!r:.30}, is empty, although it is headed like "
                "an element; fill in its states, or remove its heading."
            )
    return [f"empty columns that were passed over: {listed(empty)}"] if empty else []


@lru_cache(maxsize=1024)
def _is_state(cell: str) -> bool:
    return is_hex(cell) or state_of(cell.strip("'").removeprefix("0b")) is not None


def _is_blank(cell: str) -> bool:
    return cell.lower() in ("", "nan", "na", "#n/a")


def _is_measured(cells: list[str]) -> bool:
    """Whether a column holds many different fractions, as a power or a real part does."""
    return len({value for value in map(state_of, set(cells)) if value and value % 1}) > 8


def _counts(cells: list[str]) -> bool:
    """Whether the cells count up, as an index or a numbered header does."""
    return (
        len(cells) > 2
        and all(map(str.isdecimal, cells))
        and set(np.diff(list(map(int, cells)))) == {1}
    )
