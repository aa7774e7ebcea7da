"""A notebook without its solutions, for students, and without its lesson, for studies."""

import ast
import re
from typing import Any

import nbformat

from coherbound.errors import InputError, listed, warn

SOLUTION = re.compile(r"\s*<details>\s*<summary>Solution</summary>.*?</details>", re.DOTALL)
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

_cells: Any = nbformat.v4


def without_lesson(notebook: Any) -> Any:
    """Keep only the parameters and the cells of the user's own run, not yet executed."""
    title = notebook.cells[0].source.splitlines()[0]
    heading = _cells.new_markdown_cell(_STUDY_TEXT.format(title=title), id="heading")
    kept = [cell for cell in notebook.cells if _tags(cell) & {"parameters", OWN_RUN}]
    for cell in kept:
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
    notebook.cells = [heading, *kept]
    return notebook


def without_solutions(notebook: Any, name: str) -> Any:
    """Remove the solutions, and any answers that someone has written into the notebook `name`.

    The empty exercise is derived from its solution, so it does not matter what became of the cell
    that held it.
    """
    exercises = _empty_exercises(notebook)
    cells, left_out, is_among_exercises = [], [], False
    for cell in notebook.cells:
        text = SOLUTION.sub("", cell.source).strip()
        is_answer = _is_answer(cell, is_among_exercises, exercises)
        if cell.cell_type == "markdown" and (headings := re.findall("(?m)^## (.*)", text)):
            is_among_exercises = headings[-1].startswith("Exercises")
        if is_answer:
            if text and not any(text.startswith(f"def {function}(") for function in exercises):
                left_out.append(repr(text.splitlines()[0][:40]))
        elif text:
            cell.source = text
            cells.append(cell)
    for function, (check, source) in exercises.items():
        if not any(f"def {function}(" in cell.source for cell in cells):
            place = _place_after(check, cells, name)
            cells.insert(place, _cells.new_code_cell(source, id=function))
    if left_out:
        warn(
            f"The handout of {name} leaves out these cells, which may hold answers: "
            f'{listed(left_out)}. To keep such a cell, give it the tag "{HANDOUT}".'
        )
    notebook.cells = cells
    return notebook


def _tags(cell: Any) -> set[str]:
    return set(cell.metadata.get("tags", []))


def _is_answer(cell: Any, is_among_exercises: bool, exercises: dict[str, Any]) -> bool:
    """Whether `cell` is a place for an answer, as opposed to a question, a check or the lesson."""
    if HANDOUT in _tags(cell):
        return False
    if cell.cell_type == "code":
        if any(re.search(rf"\b{function}\b", cell.source) for function in exercises):
            return True
        return is_among_exercises and not cell.source.startswith("# Check for exercise")
    is_ours = SOLUTION.search(cell.source) or re.search("(?m)^(## |### Exercise)", cell.source)
    return is_among_exercises and not is_ours


def _empty_exercises(notebook: Any) -> dict[str, tuple[str, str]]:
    """Return, for each function that a solution defines, its check's name and its empty cell."""
    exercises = {}
    solutions = [text for cell in notebook.cells for text in SOLUTION.findall(cell.source)]
    for code in re.findall(r"```python\n(.*?)```", "".join(solutions), re.DOTALL):
        call = re.search(r"(?m)^(check_\w+)\((\w+)\)$", code)
        for node in ast.parse(code).body if call else ():
            if call and isinstance(node, ast.FunctionDef) and node.name == call[2]:
                docstring = node.body[0]
                head = "\n".join(code.splitlines()[node.lineno - 1 : docstring.end_lineno])
                exercises[node.name] = call[1], f"{head}\n    return None\n\n\n{call[0]}"
    return exercises


def _place_after(check: str, cells: list[Any], name: str) -> int:
    for index, cell in enumerate(cells):
        if f"def {check}(" in cell.source:
            return index + 1
    raise InputError(f"{name} has lost the folded cell that defines {check}; restore that cell.")
