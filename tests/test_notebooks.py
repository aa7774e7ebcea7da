"""The course's form. nbval runs the notebooks themselves and compares their outputs."""

import re
from itertools import pairwise

import nbformat
import papermill
import pytest
from nbclient import NotebookClient

from coherbound.cli.course import SOLUTION, notebook_paths, read_notebook
from samples import ROOT

each_notebook = pytest.mark.parametrize("path", notebook_paths(), ids=lambda path: path.stem)


def test_there_are_exactly_six():
    assert len(list(ROOT.glob("notebooks/*.ipynb"))) == len(notebook_paths()) == 6


@each_notebook
def test_form(path):
    cells = read_notebook(path).cells
    code = [cell for cell in cells if cell.cell_type == "code"]
    assert path.stat().st_size < 1_000_000
    assert all(
        word in cells[0].source for word in ("question", "Know first", "Runs in", "simulated")
    )
    assert {"preset", "models", "sizes", "seed", "solver", "output_dir"} <= set(
        papermill.inspect_notebook(str(path))
    )
    assert sum(cell.source.count("plots.explore(") for cell in code) == 1
    assert max(cell.source.count("\n") for cell in code) < 20
    assert code[-1].source.startswith("assert")
    assert (path.parent / re.search(r"\]\((.*?\.ipynb)\)", cells[-1].source)[1]).exists()


@each_notebook
def test_nbval_has_numbers_to_compare(path):
    """It skips cells without a count, and ignores a misspelt tag."""
    code = [cell for cell in read_notebook(path).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    for cell in code:
        tags = set(cell.metadata.get("tags", [])) - {"parameters"}
        assert not tags or (tags == {"nbval-ignore-output"} and "show_comparison" in cell.source)
        assert all(output.get("name") != "stderr" for output in cell.outputs)


@each_notebook
def test_each_figure_is_explained(path):
    cells = read_notebook(path).cells
    for cell, after in pairwise(cells):
        if any("image/png" in output.get("data", {}) for output in cell.get("outputs", [])):
            assert after.source.startswith("**What to see.**")


@each_notebook
def test_solutions_run(path, tmp_path):
    notebook = read_notebook(path)
    solutions = [found for cell in notebook.cells for found in SOLUTION.findall(cell.source)]
    assert len(solutions) >= 3
    # The studies at one small size, since the solutions use only the worked examples.
    parameters = next(
        cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", [])
    )
    parameters.source += '\nmodels, sizes = "free", 2'
    for solution in solutions:
        (code,) = re.findall(r"```python\n(.*?)```", solution, re.DOTALL)
        assert "assert " in code
        notebook.cells.append(nbformat.v4.new_code_cell(code))
    NotebookClient(notebook).execute(cwd=tmp_path)
