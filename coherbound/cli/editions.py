"""A notebook without its solutions, for students, and without its lesson, for studies."""

import ast
import re
from collections.abc import Container
from itertools import groupby
from typing import Any
from urllib.parse import unquote

import nbformat

from coherbound.cli.fingerprints import Fingerprints
from coherbound.errors import InputError, listed, warn

_MARKUP = r"(?:<(?!/summary)[^<>]*>|&\w+;|[^\w<]|_)*"
_SUMMARY = (
    rf"<summary\b[^>]*>{_MARKUP}(?:(?:show|see|the|a|model|sample|worked)\s{_MARKUP})*"
    r"(?:solution|answer)s?(?![a-z])"
)
_TEXT = r"(?:(?!</?details\b).)"
_INNER_FOLD = rf"<details\b{_TEXT}*</details\s*>"

SOLUTION_SUMMARY = re.compile(_SUMMARY, re.IGNORECASE)
"""The label of a solution, such as "Solution", "**solution 2**" or "<b>Show the answer</b>"."""
SOLUTION = re.compile(
    rf"\s*<details\b{_TEXT}*?{_SUMMARY}(?:{_TEXT}|{_INNER_FOLD})*</details\s*>",
    re.DOTALL | re.IGNORECASE,
)
"""A whole `<details>` block with such a label."""
FOLDED = "folded"
"""The tag of drawing and checking code, which JupyterLab folds and web pages leave out."""
OWN_RUN = "own-run"
"""The tag of the cells that, with the parameters, compute the user's own case."""
HANDOUT = "handout"
"""The tag with which a lecturer keeps a cell of their own among the exercises."""

_STUDY_TEXT = """{title}: your own run

This is the part of the notebook that its parameters govern, without the lesson. Put the path of \
your model card into `models`, and run all cells. `docs/parameters.md` explains each parameter. \
The bundled environments are **simulated**."""

_QUESTION = re.compile(r"(?m)^(## Exercises|### Exercise|## What we learnt)")

_cells: Any = nbformat.v4


def without_lesson(notebook: Any) -> Any:
    """Keep only the parameters and the cells of the user's own run, not yet executed."""
    title = notebook.cells[0].source.splitlines()[0]
    heading = _cells.new_markdown_cell(_STUDY_TEXT.format(title=title), id="heading")
    kept = [cell for cell in notebook.cells if _tags(cell) & {"parameters", OWN_RUN}]
    for cell in kept:
        _clear_outputs(cell)
    notebook.cells = [heading, *kept]
    return notebook


def without_solutions(notebook: Any, name: str) -> Any:
    """Remove the solutions, and any answers that someone has written into the notebook `name`.

    Among the exercises, an added cell is left out, and a line that was added to a question or a
    check stays. A warning names both. The empty exercise is derived from its solution, so it does
    not matter what became of the cell that held it.
    """
    ours = Fingerprints(name)
    exercises = _empty_exercises(notebook, name)
    among_exercises = _among_exercises(notebook, ours)
    if not among_exercises:
        warn(
            f'{name} has lost its heading "## Exercises", so its handout may hold answers that '
            "were added there; restore that heading."
        )
    cells, left_out, added = [], [], []
    for index, cell in enumerate(notebook.cells):
        is_question = _is_question_or_check(cell, ours)
        _remove_solutions(cell, name)
        if not cell.source:
            continue
        if HANDOUT in _tags(cell):
            cells.append(cell)
        elif _uses_any(cell, exercises) or (index in among_exercises and not is_question):
            if not any(cell.source.startswith(f"def {function}(") for function in exercises):
                left_out.append(_start_of(cell.source))
        else:
            cells.append(cell)
            if index in among_exercises:
                added += _added_passages(cell.source, ours)
                _clear_outputs(cell)
    for function, (check, source) in exercises.items():
        if not any(f"def {function}(" in cell.source for cell in cells):
            place = _place_after(check, cells, name)
            cells.insert(place, _cells.new_code_cell(source, id=function))
            added += _added_passages(source, ours)
    _announce(name, left_out, added)
    notebook.cells = cells
    return notebook


def record_exercises(notebook: Any, name: str) -> None:
    """Count the present exercises of the notebook `name` as ours, and so as free of answers."""
    headings = [heading for cell in notebook.cells for heading in _headings(cell)]
    lines = list(headings)
    for index in _among_exercises(notebook, headings):
        lines += _lines(SOLUTION.sub("", notebook.cells[index].source))
    Fingerprints(name).record(lines)


def _tags(cell: Any) -> set[str]:
    return set(cell.metadata.get("tags", []))


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines() if line.strip()]


def _start_of(text: str) -> str:
    return repr(_lines(text)[0][:40])


def _headings(cell: Any) -> list[str]:
    return re.findall("(?m)^## .*", cell.source) if cell.cell_type == "markdown" else []


def _clear_outputs(cell: Any) -> None:
    if cell.cell_type == "code":
        cell.outputs, cell.execution_count = [], None


def _among_exercises(notebook: Any, ours: Container[str]) -> set[int]:
    """Return the places of the cells from "Exercises" to the end of "What we learnt".

    Only a heading of ours ends that part, since an answer may bring a heading of its own.
    """
    places, is_inside = set(), False
    for index, cell in enumerate(notebook.cells):
        headings = _headings(cell)
        if any(heading.startswith("## Exercises") for heading in headings):
            is_inside = True
        elif not _QUESTION.search(cell.source) and any(heading in ours for heading in headings):
            is_inside = False
        if is_inside:
            places.add(index)
    return places


def _is_question_or_check(cell: Any, ours: Container[str]) -> bool:
    """Whether a handout needs `cell` even if someone has edited it."""
    if cell.cell_type == "markdown" and _QUESTION.search(cell.source):
        return True
    if cell.cell_type == "markdown" and SOLUTION.search(cell.source):
        return True
    if cell.cell_type == "code" and re.search("(?m)^# Check for exercise", cell.source):
        return True
    lines = _lines(cell.source)
    return sum(line in ours for line in lines) >= len(lines) / 2


def _uses_any(cell: Any, functions: Container[str]) -> bool:
    words = re.findall(r"\w+", cell.source) if cell.cell_type == "code" else []
    return any(word in functions for word in words)


def _remove_solutions(cell: Any, name: str) -> None:
    """Remove the solutions from `cell`, with the pictures that were pasted into them."""
    before = cell.source
    cell.source = SOLUTION.sub("", before).strip()
    if SOLUTION_SUMMARY.search(cell.source):
        raise InputError(
            f"In {name}, the cell that starts with {_start_of(before)} has a solution whose end "
            "cannot be found; put it between <details> and </details> in that one cell."
        )
    for picture in list(cell.get("attachments", {})):
        if f"attachment:{picture}" not in unquote(cell.source):
            del cell.attachments[picture]


def _added_passages(text: str, ours: Container[str]) -> list[str]:
    """Return the start of each run of lines that are not ours."""
    runs = groupby(_lines(text), key=lambda line: line in ours)
    return [_start_of(next(lines)) for is_ours, lines in runs if not is_ours]


def _announce(name: str, left_out: list[str], added: list[str]) -> None:
    if left_out:
        warn(
            f"The handout of {name} leaves out these cells, which may hold answers: "
            f'{listed(left_out)}. To keep such a cell, give it the tag "{HANDOUT}".'
        )
    if added:
        warn(
            f"The handout of {name} keeps these passages, which were added or changed among the "
            f"exercises: {', '.join(added)}. If one gives an answer away, move it into a solution; "
            f'if none does, give their cells the tag "{HANDOUT}".'
        )


def _empty_exercises(notebook: Any, name: str) -> dict[str, tuple[str, str]]:
    """Return, for each function that a solution defines, its check's name and its empty cell."""
    exercises = {}
    solutions = [text for cell in notebook.cells for text in SOLUTION.findall(cell.source)]
    for code in re.findall(r"```python\n(.*?)```", "".join(solutions), re.DOTALL):
        call = re.search(r"(?m)^(check_\w+)\((\w+)\)$", code)
        if not call:
            continue
        try:
            statements = ast.parse(code).body
        except SyntaxError as error:
            raise InputError(
                f"In {name}, the solution that defines {call[2]} is not valid Python ({error.msg} "
                f"in its line {error.lineno}); mend it, since the empty exercise is made from it."
            ) from error
        for node in statements:
            if isinstance(node, ast.FunctionDef) and node.name == call[2]:
                empty = f"{_head(node, code)}\n    return None\n\n\n{call[0]}"
                exercises[node.name] = call[1], empty
    return exercises


def _head(function: ast.FunctionDef, code: str) -> str:
    """Return the signature and the docstring of a `function` in `code`."""
    if ast.get_docstring(function) is None:
        return f"def {function.name}({ast.unparse(function.args)}):"
    return "\n".join(code.splitlines()[function.lineno - 1 : function.body[0].end_lineno])


def _place_after(check: str, cells: list[Any], name: str) -> int:
    for index, cell in enumerate(cells):
        if f"def {check}(" in cell.source:
            return index + 1
    raise InputError(f"{name} has lost the folded cell that defines {check}; restore that cell.")
