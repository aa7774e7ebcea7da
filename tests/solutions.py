"""Running a notebook together with the solutions that its text holds."""

import re

import nbformat
from nbclient import NotebookClient

from coherbound.course.handouts import SOLUTION

CODE_AND_ANSWER = re.compile(r"```python\n(.*?)```\n\nIt prints:\n\n```text\n(.*?)```", re.DOTALL)


def solutions(notebook):
    """Return each solution's code and the answer that it shows."""
    texts = [text for cell in notebook.cells for text in SOLUTION.findall(cell.source)]
    return [CODE_AND_ANSWER.search(text).groups() for text in texts]


def run_with_solutions(notebook, folder, *more):
    """Execute `notebook` in place, then its solutions and `more` code; return what each printed."""
    own = len(notebook.cells)
    sources = [*(code for code, _ in solutions(notebook)), *more]
    notebook.cells += map(nbformat.v4.new_code_cell, sources)
    NotebookClient(notebook, coalesce_streams=True).execute(cwd=folder)
    extra, notebook.cells = notebook.cells[own:], notebook.cells[:own]
    return ["".join(output.get("text", "") for output in cell.outputs) for cell in extra]
