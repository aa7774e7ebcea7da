"""`coherbound notebooks`: copies, handouts, web pages, and the notebooks without their lessons."""

import ast
import base64
import copy
import io
import re
import shutil
import subprocess
import tomllib
import warnings
from contextlib import redirect_stderr
from urllib.parse import unquote

import nbformat
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_output, new_raw_cell
from PIL import Image

from coherbound.cli import course, main
from coherbound.cli.course import notebook_paths, read_notebook
from coherbound.cli.editions import without_solutions
from coherbound.cli.formulas import displayed_formula, inline_formula
from coherbound.errors import CoherboundWarning, InputError
from samples import ROOT
from solutions import solutions


@pytest.fixture
def source(tmp_path, monkeypatch):
    """A lecturer's own checkout of the notebooks."""
    folder = tmp_path / "checkout/notebooks"
    folder.mkdir(parents=True)
    for name in ("data", "docs", "figures"):
        ignored = shutil.ignore_patterns("*.npz", "*.pdf", "certificates", "models", "notebooks")
        shutil.copytree(ROOT / name, folder.parent / name, ignore=ignored)
    for path in notebook_paths():
        shutil.copy(path, folder)
    monkeypatch.setattr(course, "bundled", lambda _: folder)
    return folder


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The web pages of the unedited notebooks."""
    folder = tmp_path_factory.mktemp("site")
    with redirect_stderr(io.StringIO()) as said:
        assert main(["notebooks", str(folder), "--html"]) == 0
    assert said.getvalue() == ""
    return folder


def add_cells(path, *cells):
    notebook = read_notebook(path)
    notebook.cells[1:1] = cells
    nbformat.write(notebook, path)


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
    correct = new_output("stream", text="Correct.\n")
    notebook.cells[place].update(source=code, outputs=[correct])
    added = [new_code_cell(code, outputs=[correct]) for code, _ in solutions(notebook)]
    notebook.cells[place + 1 : place + 1] = [*added, new_markdown_cell("My answer.")]
    notebook.cells.append(new_code_cell(ast.unparse(function)))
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
        new_markdown_cell("### Exercise 1b\n\nMine.", metadata={"tags": ["handout"]}),
        new_code_cell("mine = ...", metadata={"tags": ["handout"]}),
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


@pytest.mark.slow
def test_pages_link_to_pages_and_need_nothing_from_outside(cli, tmp_path, site):
    shutil.copytree(site, tmp_path, dirs_exist_ok=True)
    *pages, index = texts(tmp_path, "*.html")
    assert re.findall('<a href="(.*?).html"', index) == [path.stem for path in notebook_paths()]
    assert 'href="02_concentration_bound.html"' in pages[0] and "<span>(55)</span>" in pages[0]
    for page in pages:
        assert "<details>" in page and "# Drawing" not in page and page.count("<math") > 20
        assert not re.search(r"<script|src=.http|url\(.?http|@import|\$\$|\\mathbf", page)
    assert "remain in 01_system_model.html" in cli("notebooks", tmp_path, "--no-solutions")[2]


def test_a_formula_that_cannot_be_converted_is_named():
    with pytest.warns(CoherboundWarning, match="nosuch"):
        assert r"\nosuch&lt;b&gt;" in inline_formula(r"\nosuch<b>")


def test_without_its_lesson_a_notebook_is_short_and_has_the_same_parameters(cli, tmp_path):
    cli("notebooks", tmp_path, "--no-lessons")
    for path in notebook_paths():
        short, whole = (read_notebook(p).cells for p in (tmp_path / path.name, path))
        assert len(short) <= 6 and "**simulated**" in short[0].source
        assert {cell.source for cell in short[1:]} < {cell.source for cell in whole}
        assert sum("parameters" in cell.metadata.get("tags", []) for cell in short) == 1


ANSWER = "the_answer = 42"


def laid_out(path, summary_has_own_cell):
    """A notebook without pictures, with "What we learnt" in its own cell or in exercise 3's."""
    notebook = read_notebook(path)
    for cell in notebook.cells:
        cell.get("outputs", []).clear()
    place = place_of("## What we learnt", notebook)
    before, heading, after = notebook.cells.pop(place).source.partition("## What we learnt")
    if not before:
        place -= 1
        before = notebook.cells.pop(place).source + "\n\n"
    parts = [before, heading + after] if summary_has_own_cell else [before + heading + after]
    notebook.cells[place:place] = map(new_markdown_cell, parts)
    return notebook


def place_of(text, notebook):
    return next(place for place, cell in enumerate(notebook.cells) if text in cell.source)


def handout_of(cells, name):
    """The handout of these cells as one text, and what was said about it."""
    notebook = nbformat.NotebookNode(cells=[copy.copy(cell) for cell in cells])
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        handout = without_solutions(notebook, name)
    return str(handout.cells), " ".join(str(warning.message) for warning in said)


def added_answers():
    printed = new_output("stream", text=ANSWER)
    return [
        new_code_cell(ANSWER, outputs=[printed]),
        new_code_cell("assert solved()", outputs=[printed]),
        new_markdown_cell(ANSWER),
        new_raw_cell(ANSWER),
        new_markdown_cell(f"## My answers\n\n{ANSWER}"),
        new_markdown_cell(f"### Exercise 3\n\n{ANSWER}"),
        new_markdown_cell(f"<details><summary>Spoiler</summary>{ANSWER}</details>"),
    ]


@pytest.mark.mostly_slow
@pytest.mark.parametrize("summary_has_own_cell", [False, True])
@pytest.mark.parametrize("path", notebook_paths(), ids=lambda path: path.stem)
def test_no_added_answer_reaches_a_handout_unannounced(path, summary_has_own_cell):
    notebook = laid_out(path, summary_has_own_cell)
    cells = notebook.cells
    assert not handout_of(cells, path.name)[1], "if the exercises changed, run make fingerprints"
    first, last = place_of("## Exercises", notebook), place_of("## What we learnt", notebook) + 1

    for place in range(first + 1, last + 2):
        for answer in added_answers():
            handout, said = handout_of([*cells[:place], answer, *cells[place:]], path.name)
            assert said and (ANSWER not in handout or ANSWER in said), (place, answer)
        below_a_heading = [new_markdown_cell("## Mine"), *added_answers()[:4]]
        handout, _ = handout_of([*cells[:place], *below_a_heading, *cells[place:]], path.name)
        assert ANSWER not in handout and cells[last + 1].id in handout

    for place in range(first, last + 1):
        lines = cells[place].source.splitlines()
        for line in range(len(lines) + 1):
            edited = copy.copy(cells[place])
            edited.source = "\n".join([*lines[:line], ANSWER, *lines[line:]])
            try:
                handout, said = handout_of([*cells[:place], edited, *cells[place + 1 :]], path.name)
            except InputError as error:
                assert "is not valid Python" in str(error)
                continue
            assert ANSWER not in handout or ANSWER in said, (place, line)
            assert "It prints" not in handout and "### Exercise 3" in handout


@pytest.mark.parametrize(
    "start",
    [
        "<details open>\n<summary>Solution</summary>",
        "<details><summary><b>Solution</b></summary>",
        "<details>\n<summary>**Solution**</summary>",
        "<details>\n<summary>__solution 2__</summary>",
        '<DETAILS class="x">\n<SUMMARY style="color: red">\n SOLUTION:\n</SUMMARY>',
        "<details><summary>Show the <i>answer</i></summary>",
        "<details><summary>Solution</summary><details><summary>Why</summary>So.</details>",
    ],
)
def test_a_solution_is_found_however_it_is_written(cli, tmp_path, start):
    path = notebook_paths()[0]
    hint = "<details><summary>Hint</summary>Solutions are real.</details>"
    mine = new_markdown_cell(f"{hint}\n\n{start}\n\n{ANSWER} ![](attachment:a.png)\n\n</details>")
    mine.attachments = {"a.png": {"image/png": "the_picture"}}
    nbformat.write(nbformat.v4.new_notebook(cells=[mine]), tmp_path / "mine.ipynb")
    handout, said = handout_of([mine, *laid_out(path, True).cells], path.name)
    assert hint in handout and ANSWER not in handout and "the_picture" not in handout and not said
    assert "solutions remain in mine.ipynb" in cli("notebooks", tmp_path, "--no-solutions")[2]


def test_a_solution_without_an_end_and_a_lost_heading_are_named():
    notebook = laid_out(path := notebook_paths()[0], True)
    unclosed = new_markdown_cell("<details><summary>Solution</summary>")
    with pytest.raises(InputError, match="end cannot be found"):
        handout_of([unclosed, *notebook.cells], path.name)
    cell = notebook.cells[place_of("## Exercises", notebook)]
    cell.source = cell.source.replace("## Exercises", "## Homework")
    assert "lost its heading" in handout_of(notebook.cells, path.name)[1]


@pytest.mark.parametrize("kind", ["--no-solutions", "--no-lessons"])
def test_a_copy_has_what_it_refers_to(cli, tmp_path, kind):
    assert cli("notebooks", tmp_path, kind)[0] == 0
    pages = list(tmp_path.rglob("*.md"))
    package = (ROOT / "coherbound").rglob("*.py")
    named = set()
    for path in [*tmp_path.glob("*.ipynb"), *pages]:
        named.update(re.findall(r"`((?:docs|figures|data)/[\w-]+\.md)`", path.read_text("utf-8")))
    for path in package:
        named.update(re.findall(r'(?m)^ +f?"(?!"").*(docs/[\w-]+\.md)', path.read_text("utf-8")))
    assert {"docs/parameters.md", "docs/recipes.md"} <= named
    assert [name for name in named if not (tmp_path / name).is_file()] == []

    answers = [answer_of(read_notebook(path))[1] for path in notebook_paths()]
    for page in pages:
        text = page.read_text("utf-8")
        for target in re.findall(r'(?:\]\(|src=")(?!http)([^)#"]+)', text):
            found = (page.parent / target).resolve()
            assert found.is_file() and found.is_relative_to(tmp_path.resolve()), (page, target)
        assert not any(answer.name in text for answer in answers)
    assert (tmp_path / "data/example/ris.s24p").is_file()  # the card beside it names this file


def test_the_wheel_holds_what_a_copy_needs(cli, tmp_path):
    cli("notebooks", tmp_path)
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    wheel = settings["tool"]["hatch"]["build"]["targets"]["wheel"]
    included = {path for pattern in wheel["include"] for path in ROOT.glob(pattern[1:])}
    for path in tmp_path.glob("*/**/*.*"):
        name = path.relative_to(tmp_path)
        assert included & {ROOT / name, *(ROOT / name).parents}, name
        assert wheel["sources"][name.parts[0]] == f"coherbound/_bundled/{name.parts[0]}"


def test_the_manual_is_never_copied_over_an_edited_page_or_its_original(cli, tmp_path, source):
    cli("notebooks", out := tmp_path / "out")
    (out / "docs/solver.md").write_text("mine")
    assert cli("notebooks", out)[1].count("Kept") == 1
    assert (out / "docs/solver.md").read_text() == "mine"
    assert "Kept" not in cli("notebooks", source.parent)[1]


def test_a_handout_takes_no_file_along_that_may_hold_answers(cli, tmp_path, source):
    for name in ("answers.ipynb", "answers.pdf", "answer.png", "question.png"):
        (source / name).write_text(ANSWER)
    text = (
        "[a](answers.ipynb) [b](answers.pdf) ![](question.png) ![](lost.png) `![](code.png)`\n\n"
        "<details><summary>Solution</summary>![](answer.png)</details>"
    )
    add_cells(source / "01_system_model.ipynb", new_markdown_cell(text))
    said = cli("notebooks", out := tmp_path / "out", "--no-solutions")[2]
    assert (out / "question.png").is_file() and not list(out.glob("answer*"))
    named = re.findall(r"refers to notebooks/(\S+),", said)
    assert named == ["answers.ipynb", "answers.pdf", "lost.png"]


def dead_links(folder):
    """The links and pictures of the pages in `folder` that lead nowhere."""
    pages = {
        path: BeautifulSoup(path.read_text("utf-8"), "html.parser")
        for path in folder.resolve().rglob("*.html")
    }
    dead = []
    for path, page in pages.items():
        for element in page.select("a[href], img"):
            address = element.get("href") or element["src"]
            if address.startswith(("http", "data:")):
                continue
            name, _, section = address.partition("#")
            target = (path.parent / unquote(name)).resolve() if name else path
            if not target.is_file():
                dead.append(address)
                continue
            if section and not pages[target].find(id=[section, unquote(section)]):
                dead.append(address)
    return dead


def test_the_pages_have_what_they_refer_to(site):
    assert dead_links(site) == []
    assert '<a href="docs/parameters.html"><code>' in texts(site, "01*")[0]
    assert 'href="../01_system_model.html"' in texts(site, "docs/fitting.html")[0]


@pytest.mark.slow
def test_pages_show_a_lecturers_pictures_and_follow_links_to_sections(cli, tmp_path, source):
    Image.new("RGB", (4, 4)).save(jpeg := io.BytesIO(), "jpeg")
    (source / "my pictures").mkdir()
    for name in ("photo.png", "my pictures/lab.png"):
        Image.new("RGB", (4, 4)).save(source / name)
    shown = {"image/jpeg": base64.b64encode(jpeg.getvalue()).decode(), "text/plain": 'A "lab"'}
    add_cells(
        source / "01_system_model.ipynb",
        new_markdown_cell('<img src="photo.png">\n\n![](my%20pictures/lab.png)'),
        new_markdown_cell("![](../figures/fig2.png) [a](#Größe,-and-κ) [b](#Nowhere)"),
        new_markdown_cell("[c](02_concentration_bound.ipynb#Step-9:-relax)\n\n## Größe, and κ"),
        new_markdown_cell("\\begin{align}a &= 1 \\tag{A1}\\\\ b &= 2\\end{align}"),
        new_code_cell("photo", outputs=[new_output("display_data", shown)]),
    )
    add_cells(source / "02_concentration_bound.ipynb", new_markdown_cell("### Step 9: relax"))
    status, _, said = cli("notebooks", out := tmp_path / "out", "--html")
    assert status == 0 and said.count("warning") == 1 and "#Nowhere" in said
    assert dead_links(out) == ["#Nowhere"]
    page = BeautifulSoup(texts(out, "01*")[0], "html.parser")
    assert page.find("a", string="c")["href"] == "02_concentration_bound.html#Step-9:-relax"
    assert page.select_one('img[src^="data:image/jpeg"]')["alt"] == 'A "lab"'
    assert page.find("mtext", string="(A1)")
    assert not any("No description" in str(image) for image in page.select(".jp-OutputArea img"))


def test_a_formula_has_only_the_numbers_that_it_was_given():
    def numbers(tex):
        return re.findall(r">\((\w+)\)<", displayed_formula(tex))

    assert numbers(r"\begin{equation} a \tag{7} \end{equation}") == ["7"]
    assert numbers(r"\begin{align} a \tag{7} \\ b \\ c \tag{8a} \end{align}") == ["7", "8a"]
    assert numbers(r"\begin{align*} a \\ b \end{align*}") == []
    for name in ("equation", "align", "gather", "multline"):
        with pytest.warns(CoherboundWarning, match="gets no number"):
            assert numbers(rf"\begin{{{name}}} a \end{{{name}}}") == []


def test_small_matrices_and_brackets_with_an_exponent_keep_their_size():
    """tests/browser/test_pages.py measures what a browser makes of this."""
    assert 'scriptlevel="0"' not in inline_formula(r"\begin{smallmatrix}1\\2\end{smallmatrix}")
    assert "<msup><mrow><mo minsize" in inline_formula(r"\Big[a\Big]^2")
    small = r"\begin{smallmatrix}1\\y^2\end{smallmatrix}"
    for opening, closing in [(r"\big[", r"\big]"), (r"\bigl(", r"\bigr)")]:
        stretched = inline_formula(rf"\left{opening[-1]}{small}\right{closing[-1]}")
        assert inline_formula(opening + small + closing) == stretched


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.parametrize("target", ["html", "lint", "browser"])
def test_make_installs_the_tools_of_a_target_only_once(tmp_path, target):
    make = ["make", "-C", ROOT, target, f"VENV={tmp_path}"]
    assert b"pip install" in subprocess.check_output([*make, "--dry-run"])
    subprocess.run([*make, "--touch"], check=True)
    assert b"pip install" not in subprocess.check_output([*make, "--dry-run"])
