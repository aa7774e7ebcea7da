"""`coherbound notebooks`: copies, handouts, web pages, and the notebooks without their lessons."""

import ast
import re
import shutil

import nbformat
import pytest

from coherbound.cli import course
from coherbound.cli.course import notebook_paths, read_notebook
from solutions import solutions


@pytest.fixture
def source(tmp_path, monkeypatch):
    """A lecturer's own checkout of the notebooks."""
    folder = tmp_path / "checkout"
    folder.mkdir()
    for path in notebook_paths():
        shutil.copy(path, folder)
    monkeypatch.setattr(course, "bundled", lambda _: folder)
    return folder


def texts(folder, pattern="*.ipynb"):
    return [path.read_text(encoding="utf-8") for path in sorted(folder.glob(pattern))]


def shape(node):
    """The code of `node` with all variables alike, so that renaming them hides no copy."""
    return re.sub(r"(?<!func=)Name\(id='\w+'", "Name(", ast.dump(node))


def answer_of(notebook):
    """The function that exercise 2 asks for, as its solution writes it."""
    code = next(code for code, answer in solutions(notebook) if answer.startswith("Correct."))
    return code, ast.parse(code).body[0]


def solve_everything(path):
    notebook = read_notebook(path)
    code, function = answer_of(notebook)
    place = next(k for k, c in enumerate(notebook.cells) if c.source.startswith("def my_"))
    correct = nbformat.v4.new_output("stream", text="Correct.\n")
    notebook.cells[place].update(source=code, outputs=[correct])
    added = [nbformat.v4.new_code_cell(code, outputs=[correct]) for code, _ in solutions(notebook)]
    notebook.cells[place + 1 : place + 1] = [*added, nbformat.v4.new_markdown_cell("My answer.")]
    notebook.cells.append(nbformat.v4.new_code_cell(ast.unparse(function)))
    nbformat.write(notebook, path)


def test_no_handout_holds_a_solutions_code(cli, tmp_path):
    assert cli("notebooks", tmp_path, "--no-solutions")[::2] == (0, "")
    for path in notebook_paths():
        original, handout = read_notebook(path), read_notebook(tmp_path / path.name)
        nbformat.validate(handout)
        code = [cell.source for cell in handout.cells if cell.cell_type == "code"]
        assert code == [cell.source for cell in original.cells if cell.cell_type == "code"]
        everything = "\n".join(cell.source for cell in handout.cells)
        assert "Exercise 3" in everything and "<details>" not in everything
        assert not any(solution in everything for solution, _ in solutions(original))

        check = ast.parse(next(text for text in code if text.startswith("# Check")))
        in_check = {shape(node) for node in ast.walk(check)}
        steps = [n for n in ast.walk(answer_of(original)[1]) if isinstance(n, ast.stmt)][2:]
        values = [step.value for step in steps if isinstance(step, ast.Assign | ast.Return)]
        computed = [value for value in values if len(ast.unparse(value)) > 14]
        assert computed and not in_check & set(map(shape, computed)), path.name


@pytest.mark.slow
@pytest.mark.parametrize("kind", [(), ("--html",)])
def test_handouts_are_the_same_after_the_exercises_were_solved(cli, tmp_path, source, kind):
    cli("notebooks", tmp_path / "before", "--no-solutions", *kind)
    for path in source.iterdir():
        solve_everything(path)
    status, _, said = cli("notebooks", tmp_path / "after", "--no-solutions", *kind)
    assert (status, said.count("'My answer.'")) == (0, 6)
    assert texts(tmp_path / "after", "0*") == texts(tmp_path / "before", "0*")


def test_a_lecturers_own_exercise_stays_if_it_is_tagged(cli, tmp_path, source):
    notebook = read_notebook(path := source / "01_system_model.ipynb")
    place = next(k for k, c in enumerate(notebook.cells) if c.source.startswith("def my_"))
    notebook.cells[place:place] = [
        nbformat.v4.new_markdown_cell("### Exercise 1b\n\nMine."),
        nbformat.v4.new_code_cell("mine = ...", metadata={"tags": ["handout"]}),
    ]
    nbformat.write(notebook, path)
    assert cli("notebooks", tmp_path / "out", "--no-solutions")[::2] == (0, "")
    assert all(part in texts(tmp_path / "out")[0] for part in ("Exercise 1b", "mine = ..."))


@pytest.mark.parametrize("kind", [(), ("--no-solutions",)])
def test_a_second_run_updates_our_copies_and_keeps_edited_ones(cli, tmp_path, source, kind):
    cli("notebooks", out := tmp_path / "out", *kind)
    (mine := out / "02_concentration_bound.ipynb").write_text("mine")
    for path in source.iterdir():
        path.write_text(path.read_text("utf-8").replace("**The question**", "**NEW**"), "utf-8")
    status, printed, _ = cli("notebooks", out, *kind)
    assert status == 0 and f"Kept {mine}" in printed and "02_concentration_bound.new" in printed
    assert [text == "mine" or "**NEW**" in text for text in texts(out)] == [True] * 7
    assert mine.read_text() == "mine"


def test_the_originals_are_never_a_destination_and_stray_copies_are_no_source(
    cli, tmp_path, source
):
    assert "choose another folder" in cli("notebooks", source, "--no-solutions")[2]
    shutil.copy(source / "06_pareto.ipynb", source / "06_pareto-Copy1.ipynb")
    assert "Wrote 6 files" in cli("notebooks", tmp_path / "out")[1]


def test_handouts_replace_untouched_copies_and_name_what_still_has_solutions(cli, tmp_path):
    cli("notebooks", tmp_path)
    edited = tmp_path / "03_discrete_optimizers.ipynb"
    edited.write_bytes(mine := edited.read_bytes() + b"\n")
    status, printed, said = cli("notebooks", tmp_path, "--no-solutions")
    assert (status, "Wrote" in printed, edited.read_bytes()) == (2, False, mine)
    assert f"solutions remain in {edited.name};" in said
    (tmp_path / ".ipynb_checkpoints").mkdir()
    edited.rename(checkpoint := tmp_path / ".ipynb_checkpoints" / edited.name)
    assert cli("notebooks", tmp_path, "--no-solutions")[0] == 2
    checkpoint.unlink()
    assert cli("notebooks", tmp_path, "--no-solutions")[0] == 0
    assert not any("<details>" in text for text in texts(tmp_path))


def test_pages_link_to_pages_and_need_nothing_from_outside(cli, tmp_path):
    assert cli("notebooks", tmp_path, "--html")[::2] == (0, "")
    *pages, index = texts(tmp_path, "*.html")
    assert re.findall('<a href="(.*?).html"', index) == [path.stem for path in notebook_paths()]
    assert 'href="02_concentration_bound.html"' in pages[0] and "<span>(55)</span>" in pages[0]
    for page in pages:
        assert "<details>" in page and "# Drawing" not in page and page.count("<math") > 20
        assert not re.search(r"<script|src=.http|url\(.?http|@import|\$\$|\\mathbf", page)
    assert "remain in 01_system_model.html" in cli("notebooks", tmp_path, "--no-solutions")[2]


def test_a_formula_that_cannot_be_converted_is_named(cli, tmp_path, source):
    notebook = read_notebook(path := source / "01_system_model.ipynb")
    notebook.cells[0].source += r" $\nosuch<b>$"
    nbformat.write(notebook, path)
    assert "nosuch" in cli("notebooks", tmp_path / "out", "--html")[2]
    assert r"\nosuch&lt;b&gt;" in texts(tmp_path / "out", "*.html")[0]


def test_without_its_lesson_a_notebook_is_short_and_has_the_same_parameters(cli, tmp_path):
    cli("notebooks", tmp_path, "--no-lessons")
    for path in notebook_paths():
        short, whole = (read_notebook(p).cells for p in (tmp_path / path.name, path))
        assert len(short) <= 6 and "**simulated**" in short[0].source
        assert {cell.source for cell in short[1:]} < {cell.source for cell in whole}
        assert sum("parameters" in cell.metadata.get("tags", []) for cell in short) == 1
