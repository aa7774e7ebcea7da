"""The record of the cells that the notebooks were shipped with.

A lecturer edits the only copy of a notebook that there is, so the record is kept apart from it,
and only `make record-cells` writes it.
"""

import ast
import hashlib
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from coherbound._base.atomic import write_atomically
from coherbound.errors import InputError

RECORD = Path(__file__).with_suffix(".json")

_EXERCISE = re.compile(r"def (my_\w+)\(")


@dataclass(frozen=True)
class ShippedCell:
    """A cell's id and two digests. An exercise also has its function's name and its empty code."""

    id: str
    content: str
    outputs: str
    function: str = ""
    empty_exercise: str = ""


def shipped_cells() -> dict[str, list[ShippedCell]]:
    """Return the recorded cells of each notebook, in order, by the name of its file."""
    record = json.loads(RECORD.read_bytes())
    return {name: [ShippedCell(*row) for row in rows] for name, rows in record.items()}


def describe(cell: Any, name: str) -> list[str]:
    """Return the fields of the `ShippedCell` for a `cell` of the notebook `name`."""
    row = [cell.id, content_digest(cell), outputs_digest(cell)]
    exercise = _EXERCISE.match(cell.source)
    if cell.cell_type != "code" or exercise is None:
        return row
    function: Any = ast.parse(cell.source).body[0]
    if [ast.unparse(statement) for statement in function.body[1:]] != ["return None"]:
        raise InputError(
            f"In {name}, {exercise[1]} is not empty; leave only its docstring and `return None`."
        )
    return [*row, exercise[1], cell.source]


def write_record(notebooks: dict[str, Any]) -> None:
    """Record `notebooks`, by the names of their files, with one line for each cell."""
    parts = []
    for name, notebook in notebooks.items():
        rows = ",\n".join(f"  {json.dumps(describe(cell, name))}" for cell in notebook.cells)
        parts.append(f" {json.dumps(name)}: [\n{rows}\n ]")
    write_atomically(RECORD, ("{\n" + ",\n".join(parts) + "\n}\n").encode())


def content_digest(cell: Any) -> str:
    """Return the digest of a cell's kind, its whole text and the pictures in that text."""
    return _digest([cell.cell_type, cell.source.strip(), shown_attachments(cell, cell.source)])


def outputs_digest(cell: Any) -> str:
    """Return the digest of a cell's outputs, whatever its place in the order of execution."""
    return _digest([{**output, "execution_count": None} for output in cell.get("outputs", [])])


def shown_attachments(cell: Any, text: str) -> dict[str, Any]:
    """Return the pictures that were pasted into `cell` and that `text` shows."""
    return {
        name: picture
        for name, picture in cell.get("attachments", {}).items()
        if re.search(rf"attachment:{re.escape(name)}(?![\w.-])", unquote(text))
    }


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]
