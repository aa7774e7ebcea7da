"""A table of configurations, among titles, an index, file names and remarks."""

from pathlib import Path

import numpy as np

from coherbound.errors import InputError
from coherbound.files.delimited import read_cells
from coherbound.fitting.checks import as_measured_states, check_counts, state_of
from coherbound.plumbing.arrays import Array, States


def upright(states: Array) -> States:
    """Put the configurations along the first axis; a fit needs more of them than of elements."""
    wide = states.ndim == 2 and states.shape[0] < states.shape[1]
    check_counts(max(states.shape, default=0), min(states.shape) if states.ndim == 2 else 1)
    return as_measured_states(states.T if wide else states)


def read_states(path: Path) -> tuple[States, list[list[str]]]:
    """Return a table's states, and its columns of words, such as file names or remarks."""
    if not (rows := read_cells(path)):
        raise InputError(f"{path} holds no states; write one configuration a line.")
    lines = _below_headings(rows)
    width = max(len(rows[n]) for n in lines)
    columns = {k: [(rows[n] + [""] * width)[k] for n in lines] for k in range(width)}
    words = [cells for cells in columns.values() if any(cells) and not any(map(_is_state, cells))]
    columns = {k: cells for k, cells in columns.items() if any(map(_is_state, cells))}
    if len(columns) > 1 and _counts(columns[min(columns)]):
        del columns[min(columns)]
    _check_columns(columns, lines, path)
    table = np.array(list(columns.values())).T
    # Beside a column of names, each row is a configuration, however few there are.
    return (as_measured_states if words else upright)(table), words


def _below_headings(rows: dict[int, list[str]]) -> list[int]:
    """Return the numbers of the lines from the first configuration on."""
    usual = max(1, int(np.median([sum(map(_is_state, row)) for row in rows.values()])) - 1)

    def is_heading(row: list[str]) -> bool:
        numbers = list(filter(_is_state, row))
        return _counts(numbers) or (len(numbers) < usual and len(numbers) < len(row))

    first = next((n for n, row in rows.items() if not is_heading(row)), min(rows))
    return [n for n in rows if n >= first]


def _check_columns(columns: dict[int, list[str]], lines: list[int], path: Path) -> None:
    if not columns:
        raise InputError(f"{path} holds no states; write them as 0/1, ±1, true/false or bits.")
    for k, cells in columns.items():
        if not all(valid := list(map(_is_state, cells))):
            cell, line = cells[valid.index(False)], lines[valid.index(False)]
            found = f"holds {cell!r:.30}" if cell else "is empty"
            raise InputError(
                f"Line {line} of {path} {found} in column {k + 1}; write a state there."
            )
        if len(columns) > 1 and len(values := set(map(state_of, cells))) > 2:
            raise InputError(
                f"Column {k + 1} of {path} has {len(values)} values, and more than two states are "
                "not supported; if it is not an element, remove it."
            )


def _is_state(cell: str) -> bool:
    return state_of(cell.strip("'").removeprefix("0b")) is not None


def _counts(cells: list[str]) -> bool:
    """Whether the cells count up, as an index or a numbered header does."""
    return (
        len(cells) > 2
        and all(map(str.isdecimal, cells))
        and set(np.diff(list(map(int, cells)))) == {1}
    )
