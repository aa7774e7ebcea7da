"""A notebook without its solutions, for students."""

import re
from itertools import groupby, takewhile
from typing import Any

import nbformat

from coherbound.course.shipped import (
    ShippedCell,
    content_digest,
    outputs_digest,
    shipped_cells,
    shown_attachments,
)
from coherbound.errors import InputError, warn
from coherbound.studies.notebooks import FOLDED, OWN_RUN

_HINT = r"[^>]*>\s*<summary>\s*Hint(?: \d+)?\s*</summary>"
_TEXT = r"(?:(?!</?details\b).)"
_INNER_FOLD = rf"<details\b{_TEXT}*</details\s*>"

SOLUTION = re.compile(
    rf"\s*<details\b(?!{_HINT})(?:{_TEXT}|{_INNER_FOLD})*</details\s*>", re.DOTALL | re.IGNORECASE
)
"""A whole `<details>` block. Each counts as a solution, unless its label is just "Hint"."""
HANDOUT = "handout"
"""The tag with which a lecturer publishes a cell that they have added or changed."""

_PUBLISHED_TAGS = (FOLDED, OWN_RUN, HANDOUT, "parameters", "raises-exception")
_PUBLISHED_METADATA = ("kernelspec", "language_info")

_cells: Any = nbformat.v4


def without_solutions(notebook: Any, name: str) -> Any:
    """Return the handout of the notebook whose file is called `name`.

    It has the shipped cells and those with the tag "handout", without their solutions, and with
    empty exercises. It is built anew, so that nothing else in the file can carry an answer.

    Raises
    ------
    InputError
        If a shipped cell was changed and has no such tag.
    """
    record = shipped_cells()
    functions = [cell.function for cells in record.values() for cell in cells if cell.function]
    # An empty cell is as good as deleted.
    numbered = {number: c for number, c in enumerate(notebook.cells, 1) if c.source.strip()}
    origins = _origins(numbered, record[name])
    replacements = _replacements(numbered, origins, record[name])

    cells = []
    changed = []
    left_out = []
    rerun = []
    for number, cell in numbered.items():
        origin = origins.get(number)
        label = f"cell {number} ({cell.source.strip().splitlines()[0][:40]!r})"
        if origin and origin.function:
            cells.append(_cells.new_code_cell(origin.empty_exercise, id=origin.id))
            if HANDOUT in _tags(cell) and content_digest(cell) != origin.content:
                warn(f"In the handout of {name}, {label} is the empty exercise, despite its tag.")
        elif HANDOUT in _tags(cell):
            own = _without_folds(cell, f"handout-{len(cells) + 1}", f"In {name}, {label}")
            if solved := [function for function in functions if _defines(own, function)]:
                raise InputError(
                    f"In {name}, {label} defines {solved[0]}, which an exercise asks for; move "
                    f'that code into a <details> block, or remove the tag "{HANDOUT}".'
                )
            cells.append(own)
        elif origin and content_digest(cell) == origin.content:
            cells.append(_without_folds(cell, origin.id, f"In {name}, {label}"))
            # Unchanged code can still show an answer: it may have been edited, run and restored.
            if outputs_digest(cell) != origin.outputs:
                rerun.append(number)
            elif cell.cell_type == "code":
                cells[-1].update(outputs=cell.outputs, execution_count=cell.execution_count)
        elif origin or number in replacements:
            changed.append(label)
        else:
            left_out.append(label)

    _report(name, changed, left_out, rerun)
    metadata = {
        key: notebook.metadata[key] for key in _PUBLISHED_METADATA if key in notebook.metadata
    }
    return _cells.new_notebook(cells=[cell for cell in cells if cell.source], metadata=metadata)


def _tags(cell: Any) -> set[str]:
    return set(cell.metadata.get("tags", []))


def _defines(cell: Any, function: str) -> bool:
    return re.search(rf"\bdef\s+{function}\b|\b{function}\s*=(?!=)", cell.source) is not None


def _origins(numbered: dict[int, Any], shipped: list[ShippedCell]) -> dict[int, ShippedCell]:
    """Return the shipped cell that each cell once was, if any; a further copy counts as new.

    The id alone is not enough, since a pasted cell gets a new one and format 4.4 has none.
    """
    matches = []
    for number, cell in numbered.items():
        content = content_digest(cell)
        for place, origin in enumerate(shipped):
            is_exercise = cell.cell_type == "code" and origin.function != ""
            is_exercise = is_exercise and _defines(cell, origin.function)
            evidence = (content == origin.content, cell.id == origin.id, is_exercise)
            if any(evidence):
                matches.append((evidence, number, place))

    origins: dict[int, ShippedCell] = {}
    for _, number, place in sorted(matches, key=lambda match: match[0], reverse=True):
        if number not in origins and shipped[place] not in origins.values():
            origins[number] = shipped[place]
    return origins


def _replacements(
    numbered: dict[int, Any], origins: dict[int, ShippedCell], shipped: list[ShippedCell]
) -> set[int]:
    """Return the unknown cells that stand where a shipped cell is missing.

    They count as changed, because an edited cell that has lost its id looks just like that.
    """
    replacements = set()
    next_place = 0
    for is_known, group in groupby(numbered, key=lambda number: number in origins):
        run = list(group)
        if is_known:
            next_place = shipped.index(origins[run[-1]]) + 1
            continue
        missing = list(takewhile(lambda cell: cell not in origins.values(), shipped[next_place:]))
        tagged = [number for number in run if HANDOUT in _tags(numbered[number])]
        if len(missing) > len(tagged):
            replacements.update(run)
    return replacements


def _without_folds(cell: Any, cell_id: str, where: str) -> Any:
    """Return a new cell with the text of `cell` outside its solutions, and without outputs."""
    text = SOLUTION.sub("", cell.source).strip()
    starts = len(re.findall(r"<details\b", text, re.IGNORECASE))
    ends = len(re.findall(r"</details\b", text, re.IGNORECASE))
    hints = len(re.findall(rf"<details\b{_HINT}", text, re.IGNORECASE))
    if not starts == ends == hints:
        raise InputError(
            f"{where} has a fold whose start or end cannot be found; put each solution between "
            "<details> and </details> in one cell, with at most one level of folds inside."
        )
    tags = [tag for tag in cell.metadata.get("tags", []) if tag in _PUBLISHED_TAGS]
    create = getattr(_cells, f"new_{cell.cell_type}_cell")
    published = create(text, id=cell_id, metadata={"tags": tags})
    if attachments := shown_attachments(cell, text):
        published.attachments = attachments
    return published


def _report(name: str, changed: list[str], left_out: list[str], rerun: list[int]) -> None:
    if changed:
        raise InputError(
            f"In {name}, these cells were changed and may hold answers, so nothing was written: "
            f'{", ".join(changed)}. Undo each change, or give the cell the tag "{HANDOUT}" to '
            "publish it as it is."
        )
    if left_out:
        warn(
            f"The handout of {name} leaves out these new cells, which may hold answers: "
            f'{", ".join(left_out)}. To publish such a cell, give it the tag "{HANDOUT}".'
        )
    if rerun:
        warn(
            f"The handout of {name} has no outputs in the cells {', '.join(map(str, rerun))}, "
            "since theirs are not the shipped ones and may show answers. The manual's page on "
            "teaching says how to publish new outputs."
        )
