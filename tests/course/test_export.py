"""`coherbound notebooks`: copies, handouts, web pages, and the notebooks without their lessons."""

import ast
import base64
import io
import json
import re
import shutil
import subprocess
import tomllib
from contextlib import redirect_stderr
from urllib.parse import unquote

import nbformat
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_output, new_raw_cell
from PIL import Image

from coherbound.cli import main
from coherbound.course import export, shipped
from coherbound.course.handouts import without_solutions
from coherbound.course.pages import displayed_formula, inline_formula
from coherbound.errors import CoherboundWarning, InputError
from coherbound.studies.notebooks import notebook_paths, read_notebook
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
    monkeypatch.setattr(export, "bundled", lambda _: folder)
    monkeypatch.setattr("coherbound.studies.notebooks.bundled", lambda _: folder)
    monkeypatch.setattr(shipped, "RECORD", folder.parent / "shipped.json")
    export.record_cells()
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


def tagged(cell):
    cell.metadata["tags"] = [*cell.metadata.get("tags", []), "handout"]
    return cell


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


def test_the_record_of_the_shipped_cells_is_current(tmp_path, monkeypatch):
    stored = shipped.shipped_cells()
    monkeypatch.setattr(shipped, "RECORD", tmp_path / "shipped.json")
    export.record_cells()
    assert stored == shipped.shipped_cells(), "after changing a notebook, run make record-cells"
    assert [sum(bool(cell.function) for cell in cells) for cells in stored.values()] == [1] * 6


def test_no_handout_holds_a_solutions_code(cli, tmp_path, source):
    assert cli("notebooks", tmp_path, "--no-solutions")[::2] == (0, "")
    for path in notebook_paths():
        original, handout = read_notebook(path), read_notebook(tmp_path / path.name)
        nbformat.validate(handout)
        code = [cell.source for cell in handout.cells if cell.cell_type == "code"]
        assert code == [cell.source for cell in original.cells if cell.cell_type == "code"]
        shown = [
            [
                cell.outputs
                for cell in notebook.cells
                if cell.get("outputs") and "my_" not in cell.source
            ]
            for notebook in (original, handout)
        ]
        assert shown[0] == shown[1]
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
    export.record_cells()  # as a new release would
    status, printed, said = cli("notebooks", out, *kind)
    assert (status, mine.name in said) == ((2, True) if kind else (0, False))
    assert f"Kept {mine}" in printed and "02_concentration_bound.new" in printed
    assert [text == "mine" or "**NEW**" in text for text in texts(out)] == [True] * 7
    assert mine.read_text() == "mine"


def test_the_originals_are_never_a_destination_and_stray_copies_are_no_source(
    cli, tmp_path, source
):
    assert "choose another folder" in cli("notebooks", source, "--no-solutions")[2]
    shutil.copy(source / "06_pareto.ipynb", source / "06_pareto-Copy1.ipynb")
    assert "Wrote 6 files" in cli("notebooks", tmp_path / "out")[1]


def test_handouts_replace_untouched_copies_and_name_what_still_has_solutions(cli, tmp_path, source):
    cli("notebooks", tmp_path)
    edited = tmp_path / "03_discrete_optimizers.ipynb"
    edited.write_bytes(mine := edited.read_bytes() + b"\n")
    status, printed, said = cli("notebooks", tmp_path, "--no-solutions")
    assert (status, "Wrote" in printed, edited.read_bytes()) == (2, False, mine)
    assert f"answers may remain in {edited.name};" in said
    (tmp_path / ".ipynb_checkpoints").mkdir()
    edited.rename(checkpoint := tmp_path / ".ipynb_checkpoints" / edited.name)
    assert cli("notebooks", tmp_path, "--no-solutions")[0] == 2
    checkpoint.unlink()
    assert cli("notebooks", tmp_path, "--no-solutions")[0] == 0
    assert not any("<details>" in text for text in texts(tmp_path))


@pytest.mark.slow
def test_pages_link_to_pages_and_need_nothing_from_outside(cli, tmp_path, site, source):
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


FIRST = "01_system_model.ipynb"
PRINTED = new_output("stream", text=ANSWER)
PICTURE = {"image/png": base64.b64encode(ANSWER.encode()).decode()}


def place_of(text, notebook):
    return next(place for place, cell in enumerate(notebook.cells) if text in cell.source)


def cell_with(text, notebook):
    return notebook.cells[place_of(text, notebook)]


def save(notebook, path, minor=5):
    """Write `notebook` without nbformat's repairs; format 4.4 has no ids."""
    content = json.loads(json.dumps(notebook)) | {"nbformat_minor": minor}
    if minor < 5:
        for cell in content["cells"]:
            del cell["id"]
    path.write_text(json.dumps(content))


@pytest.fixture
def lesson(source):
    """Notebook 1 of a lecturer's checkout."""
    return read_notebook(source / FIRST)


@pytest.fixture
def publish(cli, source, tmp_path_factory):
    """Save notebook 1 and make handouts; return the status, its handout, and what was said."""

    def run(notebook, *flags, minor=5):
        save(notebook, source / FIRST, minor)
        out = tmp_path_factory.mktemp("handouts")
        status, _, said = cli("notebooks", out, "--no-solutions", *flags)
        if status != 0:
            assert list(out.iterdir()) == []
            return status, None, said
        for path in out.rglob("*.*"):
            for secret in (ANSWER, PICTURE["image/png"], "It prints:"):
                assert secret.encode() not in path.read_bytes(), path
        (handout,) = texts(out, "01_*")
        if "--html" not in flags:
            nbformat.validate(json.loads(handout))
        return status, handout, said

    return run


def added_answers():
    return [
        new_code_cell(ANSWER, outputs=[PRINTED]),
        new_code_cell("assert solved()", outputs=[PRINTED]),
        new_code_cell(f"# Check for exercise 3.\n{ANSWER}"),
        new_raw_cell(ANSWER),
        new_markdown_cell(f"## My answers\n\n{ANSWER}"),
        new_markdown_cell(f"### Exercise 3, solution\n\n{ANSWER}"),
        new_markdown_cell(f"<details><summary>My solution</summary>{ANSWER}</details>"),
        new_markdown_cell("![](attachment:a.png)", attachments={"a.png": PICTURE}),
    ]


@pytest.mark.parametrize("minor", [5, 4])
def test_a_new_cell_is_left_out_and_named_wherever_it_stands(lesson, publish, minor):
    _, clean, _ = publish(lesson)
    assert publish(lesson, minor=minor) == (0, clean, "")
    ours, lesson.cells = lesson.cells, added_answers()
    for cell in ours:
        lesson.cells += [cell, *added_answers()]
    status, handout, said = publish(lesson, minor=minor)
    assert (status, handout) == (0, clean)
    named = [int(number) for number in re.findall(r"cell (\d+) \(", said)]
    assert named == [number for number, cell in enumerate(lesson.cells, 1) if cell not in ours]


@pytest.mark.parametrize("minor", [5, 4])
def test_any_changed_cell_is_refused_unless_it_is_the_exercise(lesson, minor):
    for number, cell in enumerate(lesson.cells, 1):
        edited = nbformat.from_dict(lesson)
        edited.cells[number - 1].source += f"\n{ANSWER}"
        if minor == 4:
            for place, other in enumerate(edited.cells):
                other.id = f"unnamed-{place}"
        if cell.source.startswith("def my_"):
            assert ANSWER not in str(without_solutions(edited, FIRST))
            continue
        with pytest.raises(InputError, match=rf"written: cell {number} \([^\n]*\)\. Undo"):
            without_solutions(edited, FIRST)


@pytest.mark.parametrize("flags", [(), ("--html",), ("--no-lessons",)])
def test_a_line_in_a_question_stops_the_command_before_it_writes(lesson, publish, flags):
    question = cell_with("### Exercise 1", lesson)
    question.source = question.source.replace("### Exercise 1", f"### Exercise 1\n\n{ANSWER}")
    status, _, said = publish(lesson, *flags)
    assert status == 2 and FIRST in said and 'the tag "handout"' in said


@pytest.mark.parametrize("minor", [5, 4])
def test_a_tagged_cell_is_published_without_solutions_and_outputs(lesson, publish, minor):
    place = place_of("### Exercise 3", lesson)
    tagged(lesson.cells[place]).source += "\n\nHand this in by Friday."
    lesson.cells[place + 1 : place + 1] = [
        new_markdown_cell(ANSWER),
        tagged(new_code_cell("mine = ...", outputs=[PRINTED], execution_count=3)),
    ]
    status, handout, said = publish(lesson, minor=minor)
    assert status == 0 and "by Friday" in handout and "mine = ..." in handout
    assert re.findall(r"cell (\d+) \(", said) == [str(place + 2)]


@pytest.mark.parametrize("minor", [5, 4])
@pytest.mark.parametrize("is_tagged", [False, True])
def test_a_solved_exercise_is_emptied(lesson, publish, is_tagged, minor):
    _, clean, _ = publish(lesson)
    exercise = cell_with("def my_power", lesson)
    exercise.source = f'{ANSWER}\n\ndef my_power(a, b, c):\n    """{ANSWER}"""\n    {ANSWER}'
    exercise.outputs = [PRINTED]
    if is_tagged:
        tagged(exercise)
    status, handout, said = publish(lesson, minor=minor)
    assert (status, handout, "despite its tag" in said) == (0, clean, is_tagged)


def test_a_solved_exercise_is_neither_published_elsewhere_nor_recorded(lesson, publish):
    code, _ = answer_of(lesson)
    cell_with("def my_power", lesson).source = code
    lesson.cells.append(tagged(new_markdown_cell(f"```python\n{code}```")))
    status, _, said = publish(lesson)
    assert status == 2 and "defines my_power" in said
    before = shipped.RECORD.read_bytes()
    with pytest.raises(InputError, match="my_power is not empty"):
        export.record_cells()
    assert shipped.RECORD.read_bytes() == before


@pytest.mark.parametrize("flags", [(), pytest.param(("--html",), marks=pytest.mark.slow)])
def test_no_answer_hides_in_outputs_attachments_or_metadata(lesson, publish, flags):
    lesson.metadata["notes"] = ANSWER
    for place, cell in enumerate(lesson.cells):
        cell.id = f"the_answer-{place}"
        cell.metadata["note"] = ANSWER
        cell.metadata["tags"] = [*cell.metadata.get("tags", []), ANSWER]
        if cell.cell_type == "markdown":
            cell.attachments = {"deleted.png": PICTURE}
    number, rerun = next((k, c) for k, c in enumerate(lesson.cells, 1) if c.get("outputs"))
    rerun.outputs.append(PRINTED)
    lesson.cells.append(new_code_cell("", outputs=[PRINTED]))
    status, handout, said = publish(lesson, *flags)
    assert status == 0 and "the_answer" not in handout and "image/png" in handout
    assert f"no outputs in the cells {number}," in said


def test_a_moved_cell_stays_and_a_pasted_copy_is_new(lesson, publish):
    _, clean, _ = publish(lesson)
    place = place_of("### Exercise 3", lesson)
    question = lesson.cells[place]
    shipped_cells = list(lesson.cells)
    lesson.cells[place:place] = [
        new_markdown_cell(question.source),
        new_markdown_cell(f"{question.source}\n{ANSWER}", id=question.id),
    ]
    lesson.cells.append(read_notebook(notebook_paths()[1]).cells[0])
    status, handout, said = publish(lesson)
    assert (status, handout, len(re.findall(r"cell \d+ \(", said))) == (0, clean, 3)

    lesson.cells = shipped_cells
    lesson.cells.append(new_markdown_cell(lesson.cells.pop(place).source))
    status, handout, _ = publish(lesson)
    assert status == 0 and "### Exercise 3" in nbformat.reads(handout, 4).cells[-1].source


@pytest.mark.parametrize(
    "start",
    [
        "<details>",
        "<details open>\n<summary>My solution</summary>",
        "<details><summary>Lösung</summary>",
        "<details><summary>Hint and answer</summary>",
        '<DETAILS class="x">\n<SUMMARY style="color: red">\n SOLUTION:\n</SUMMARY>',
        "<details><summary>Spoiler</summary><details><summary>Hint</summary>So.</details>",
    ],
)
def test_every_fold_but_a_hint_counts_as_a_solution(lesson, publish, start):
    hint = "<details><summary>Hint</summary>![](attachment:a.png.png)</details>"
    text = f"{hint}\n\n{start}\n\n{ANSWER} ![](attachment:a.png)\n\n</details>"
    pictures = {"a.png": PICTURE, "a.png.png": {"image/png": "the_hint"}}
    lesson.cells.append(tagged(new_markdown_cell(text, attachments=pictures)))
    status, handout, said = publish(lesson)
    assert (status, said) == (0, "") and hint in handout and "the_hint" in handout


@pytest.mark.parametrize("text", [f"<details>{ANSWER}", f"{ANSWER}</details>"])
def test_half_a_fold_is_refused(lesson, publish, text):
    lesson.cells.append(tagged(new_markdown_cell(text)))
    assert "start or end cannot be found" in publish(lesson)[2]


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"\xff\xfe{",
        b'{"cells": [\n<<<<<<< HEAD',
        b"[]",
        b"{}",
        b'{"nbformat": 9, "cells": []}',
        b'{"nbformat": 4.0, "nbformat_minor": 5.0, "metadata": {}, "cells": []}',
        b'{"nbformat": 4, "nbformat_minor": 5, "metadata": {}}',
        b'{"nbformat": 4, "nbformat_minor": 5, "metadata": {}, "cells": []}',
        b'{"nbformat": 4, "nbformat_minor": 5, "metadata": {}, "cells": [3]}',
        b'{"nbformat": 4, "nbformat_minor": 5, "metadata": {}, "cells": [{"metadata": {}}]}',
        None,
    ],
)
def test_a_damaged_notebook_is_named(cli, tmp_path, source, content):
    (source / FIRST).unlink()
    if content is not None:
        (source / FIRST).write_bytes(content)
    for flags in [(), ("--no-solutions",)]:
        status, _, said = cli("notebooks", tmp_path / "out", *flags)
        assert status == 2 and FIRST in said and "restore it" in said
    assert not (tmp_path / "out").exists()


def test_answers_that_are_already_in_the_folder_are_named(cli, tmp_path, source):
    Image.new("RGB", (4, 4)).save(source / "answer.png")
    add_cells(source / FIRST, tagged(new_markdown_cell("<details>![](answer.png)</details>")))
    cli("notebooks", out := tmp_path / "out")
    assert "remain in answer.png;" in cli("notebooks", out, "--no-solutions")[2]
    (out / "answer.png").unlink()

    # Opening a handout in JupyterLab makes a checkpoint, which is harmless.
    (out / ".ipynb_checkpoints").mkdir()
    shutil.copy(out / FIRST, out / ".ipynb_checkpoints/01_system_model-checkpoint.ipynb")
    assert cli("notebooks", out, "--no-solutions")[0] == 0

    add_cells(out / FIRST, new_code_cell(ANSWER))
    fold = new_markdown_cell("<details><summary>My\nsolution</summary>42</details>")
    nbformat.write(nbformat.v4.new_notebook(cells=[fold]), out / "mine.ipynb")
    status, _, said = cli("notebooks", out, "--no-solutions")
    assert status == 2 and f"remain in {FIRST}, mine.ipynb;" in said


def test_links_to_sections_are_spelt_as_jupyterlab_needs_them(cli, tmp_path, source):
    """tests/browser/test_pages.py follows such links in JupyterLab."""
    page = "```\n# what verify covers\n```\n\n## What `verify` covers\n\n## Eq. (23), one's own\n\n"
    (source.parent / "docs/mine.md").write_text(page + "[a](#what-verify-covers) [b](#none)")
    links = "[c](../docs/mine.md#eq-23-ones-own) [d](06_pareto.ipynb#what-we-learnt)"
    add_cells(source / FIRST, new_markdown_cell(links))
    assert cli("notebooks", out := tmp_path / "out")[::2] == (0, "")
    assert (out / "docs/mine.md").read_text() == page + "[a](#What-verify-covers) [b](#none)"
    expected = "[c](docs/mine.md#Eq.-(23),-one's-own) [d](06_pareto.ipynb#What-we-learnt)"
    assert read_notebook(out / FIRST).cells[1].source == expected


@pytest.mark.parametrize("kind", ["--no-solutions", "--no-lessons"])
def test_a_copy_has_what_it_refers_to(cli, tmp_path, source, kind):
    tmp_path /= "out"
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
    add_cells(source / FIRST, tagged(new_markdown_cell(text)))
    out = tmp_path / "out"
    for name in ("answers.ipynb", "answers.pdf"):
        status, _, said = cli("notebooks", out, "--no-solutions")
        assert status == 2 and f"copy it to {out / name} yourself" in said
        assert not (out / name).exists() and not (out / FIRST).exists()
        out.mkdir(exist_ok=True)
        (out / name).write_text("for students")
    status, _, said = cli("notebooks", out, "--no-solutions")
    assert (status, re.findall(r"refers to notebooks/(\S+),", said)) == (0, ["lost.png"])
    assert (out / "question.png").is_file() and not (out / "answer.png").exists()
    assert texts(out, "answers.*") == ["for students"] * 2


def test_a_link_leads_to_the_file_that_a_lecturer_has_copied(cli, tmp_path, source):
    (source.parent / "slides.pdf").write_text("slides")
    add_cells(source / FIRST, new_markdown_cell("[a](../slides.pdf)"))
    (out := tmp_path / "out").mkdir()
    shutil.copy(source.parent / "slides.pdf", out)
    assert cli("notebooks", out)[::2] == (0, "")
    assert read_notebook(out / FIRST).cells[1].source == "[a](slides.pdf)"
    add_cells(source / FIRST, new_markdown_cell("![](../../photo.png)"))
    status, _, said = cli("notebooks", out)
    assert status == 2 and "outside the project" in said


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
