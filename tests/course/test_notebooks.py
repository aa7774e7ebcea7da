"""The course's form. nbval runs the notebooks themselves and compares their outputs."""

import ast
import builtins
import re
from itertools import pairwise

import papermill
import pytest

import coherbound as cb
from coherbound.cli.verify import verify
from coherbound.course.handouts import SOLUTION
from coherbound.studies.notebooks import FOLDED, OWN_RUN, notebook_paths, read_notebook
from samples import random_model
from solutions import CODE_AND_ANSWER, run_with_solutions, solutions

each_notebook = pytest.mark.parametrize("path", notebook_paths(), ids=lambda path: path.stem)

# Each solution, made to use the notebook's own system whatever it is given.
IGNORING_ARGUMENTS = {
    "01": "check_power(lambda model, b, c: my_power(toy, b, c))",
    "02": "check_floor(lambda model, c: my_floor(toy, c))",
    "03": "check_flips(lambda theta, deltas: my_flip_powers(terminated, deltas))",
    "04": "check_verdict(lambda model, need: my_verdict(rich.select(elements=range(70)), need))",
    "05": "check_strength(lambda model, c, wanted: my_strength_bound(box, c, wanted))",
    "06": "check_share(lambda model, c: my_share_bound(box, c))",
}


def tags(cell):
    return set(cell.metadata.get("tags", []))


def has_picture(cell):
    return any("image/png" in output.get("data", {}) for output in cell.get("outputs", []))


def prose(path):
    return "\n".join(c.source for c in read_notebook(path).cells if c.cell_type == "markdown")


@each_notebook
def test_form(path):
    cells = read_notebook(path).cells
    code = [cell for cell in cells if cell.cell_type == "code"]
    assert path.stat().st_size < 1_000_000
    assert [has_picture(cell) for cell in cells[:4]] == [False, False, False, True]
    assert not any("parameters" in tags(cell) for cell in cells[:5])
    assert all(word in cells[4].source for word in ("question", "Know first", "simulated"))
    assert {"preset", "models", "sizes", "seed", "solver", "output_dir"} <= set(
        papermill.inspect_notebook(str(path))
    )
    assert sum(map(has_picture, cells)) >= 5
    assert sum(cell.source.count("plots.explore(") for cell in code) == 1
    assert max(cell.source.count("\n") for cell in code if FOLDED not in tags(cell)) < 22
    assert any(cell.source.startswith("with plots.claim(") for cell in code)
    assert "claim of the text" not in str([cell.outputs for cell in code])
    assert "## Further reading" in cells[-1].source
    for target in re.findall(r"\]\((?!http)(.*?\.ipynb)\)", prose(path)):
        assert (path.parent / target).exists()


@each_notebook
def test_every_equation_that_is_named_is_displayed(path):
    text = prose(path)
    named = re.findall(r"Eqs?\. ((?:\(\d+\)(?:, | and |–)?)+)", text)
    numbers = {number for group in named for number in re.findall(r"\d+", group)}
    assert numbers <= set(re.findall(r"\\tag\{(\d+)\}", text))


@each_notebook
def test_the_text_holds_on_a_static_page(path):
    assert not re.search("slider|menu", prose(path))


@each_notebook
def test_the_functions_that_a_reader_sees_are_documented(path):
    for cell in read_notebook(path).cells:
        if cell.cell_type == "code" and FOLDED not in tags(cell):
            for node in ast.walk(ast.parse(cell.source)):
                assert not isinstance(node, ast.FunctionDef) or ast.get_docstring(node), node.name


def required_code(path):
    """Yield the code, solutions included, that stands under no heading "Optional"."""
    is_required = True
    for cell in read_notebook(path).cells:
        if cell.cell_type == "code":
            yield cell.source if is_required else ""
            continue
        for part in re.split("^(?=## )", cell.source, flags=re.MULTILINE):
            if part.startswith("## "):
                is_required = not part.startswith("## Optional")
                assert "beyond the paper" not in part.splitlines()[0].lower() or not is_required
            for solution in SOLUTION.findall(part) if is_required else ():
                yield CODE_AND_ANSWER.search(solution)[1]


@each_notebook
def test_nothing_required_needs_an_optional_section(path):
    known = set(dir(builtins))
    for source in required_code(path):
        nodes = list(ast.walk(ast.parse(source)))
        names = [node for node in nodes if isinstance(node, ast.Name)]
        known |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
        known |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        known |= {node.arg for node in nodes if isinstance(node, ast.arg)}
        known |= {node.asname or node.name for node in nodes if isinstance(node, ast.alias)}
        assert {node.id for node in names} <= known


@each_notebook
def test_nbval_has_numbers_to_compare(path):
    """It skips cells without a count, and ignores a misspelt tag."""
    code = [cell for cell in read_notebook(path).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    for cell in code:
        other = tags(cell) - {"parameters", FOLDED, OWN_RUN}
        assert not other or (other == {"nbval-ignore-output"} and "show_comparison" in cell.source)
        assert all(output.get("name") != "stderr" for output in cell.outputs)
        if has_picture(cell) and "plots.sketch" not in cell.source:
            assert re.search(r"\n.*\d to -?\d", cell.outputs[-1].data["text/plain"])


@each_notebook
def test_each_figure_is_explained(path):
    for cell, after in pairwise(read_notebook(path).cells):
        if has_picture(cell):
            assert after.source.startswith("**What to see.**")


@pytest.mark.mostly_slow
@each_notebook
def test_solutions_print_what_they_show(path, tmp_path):
    """The parameters name the smallest possible hardware, which no solution may depend on."""
    notebook = read_notebook(path)
    cb.save(random_model(0, 1, 1, 1), tmp_path / "one.npz")
    next(c for c in notebook.cells if "parameters" in tags(c)).source += '\nmodels = "one.npz"'
    shown = [answer for _, answer in solutions(notebook)]
    assert len(shown) >= 3
    assert all(shown)
    assert any(answer.startswith("Correct.") for answer in shown)
    *answers, verdict = run_with_solutions(notebook, tmp_path, IGNORING_ARGUMENTS[path.name[:2]])
    assert answers == shown
    assert re.match(
        r"Not yet\. (It is right for the notebook's system, but|.* never uses)", verdict
    )
    printed = [out.get("text", "") for cell in notebook.cells for out in cell.get("outputs", [])]
    assert any(text.startswith("Not started") for text in printed)
    assert not any(tmp_path.glob("*/quick")) or verify(*tmp_path.glob("*/quick")).ok
