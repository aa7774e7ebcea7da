"""The one remedy for a layout that no reader takes: say what is there, and point to Python."""

import json
from collections.abc import Iterable
from pathlib import Path

from coherbound.errors import InputError, listed
from coherbound.files.text import check_file, read_text
from coherbound.files.variables import read_variables
from coherbound.fitting.checks import RECIPE

FOREIGN = (".json", ".jsonl", ".npy", ".pkl", ".pickle", ".pt", ".parquet", ".xls", ".xlsx", ".ods")
"""What laboratories also keep campaigns in, each in a layout of their own."""


def other_layout(cause: str, path: Path, contents: Iterable[str]) -> InputError:
    """Return the error that gives the `cause`, the `contents` of the file, and the recipe."""
    return InputError(
        f"{cause}. {path.name} holds {listed(contents, 40) or 'nothing'}. For any other layout, "
        f"{RECIPE}."
    )


def foreign_file(path: Path) -> InputError:
    """Return the error for a file that ends in one of `FOREIGN`."""
    check_file(path)
    suffix = path.suffix.lower()
    contents = ["data that were not opened"]
    if suffix == ".npy":
        contents = list(read_variables(path, text=True).contents().values())
    elif suffix in (".json", ".jsonl"):
        text = read_text(path).strip()
        try:
            records = text.split("\n") if suffix == ".jsonl" else [text]
            values = [json.loads(record) for record in records if record.strip()]
            contents = [_described(values if suffix == ".jsonl" else values[0])]
        except (ValueError, IndexError, RecursionError):
            contents = ["text that is not valid JSON"]
    return other_layout(
        f"Measurements are read from .mat, .npz and .h5 files and from tables, not from {suffix}",
        path,
        contents,
    )


def _described(value: object) -> str:
    """Describe a JSON value by its keys and lengths; a list's first item stands for all."""
    if isinstance(value, dict):
        return "{" + listed(f"{key}: {_described(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list) and value:
        return f"{len(value)} × {_described(value[0])}"
    return {str: "text", list: "an empty list", type(None): "null"}.get(type(value), "number")
