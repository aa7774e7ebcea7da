"""Open the web pages and the copied manual with the network blocked: `make browser`."""

import subprocess
import sys

import pytest
from playwright.sync_api import expect
from test_lab import lab, open_notebook  # noqa: F401 (lab is a fixture)

from coherbound.cli import main
from coherbound.studies.notebooks import notebook_paths
from samples import ROOT

SHOTS = ROOT / "build/screenshots"


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    folder = tmp_path_factory.mktemp("html")
    script = ROOT / "docs/write_reference.py"
    subprocess.run([sys.executable, script, folder / "reference"], check=True)
    assert main(["notebooks", str(folder), "--html"]) == 0
    return (folder / "index.html").as_uri()


@pytest.mark.parametrize("number", range(6))
def test_a_lesson_shows_its_formulas_whole(index, page, number):
    page.goto(index)
    page.get_by_role("link").nth(number).click()
    page.wait_for_url(f"**/{notebook_paths()[number].stem}.html")
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    assert page.locator("math").count() > 20
    assert "$" not in "".join(page.locator(".jp-MarkdownOutput").all_inner_texts())
    clipped = "all => all.filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.textContent)"
    assert not page.locator(".equation, .equation > *").evaluate_all(clipped)
    SHOTS.mkdir(parents=True, exist_ok=True)
    for shot, top in enumerate(range(0, page.evaluate("document.body.scrollHeight"), 1850), 1):
        page.evaluate("top => window.scrollTo(0, top)", top)
        page.screenshot(path=SHOTS / f"page-{number + 1}-{shot}.png")
    page.get_by_role("link", name="All lessons").click()
    page.wait_for_url(index)


def test_brackets_match_each_other_and_their_small_matrices(index, page):
    heights = "all => all.map(e => e.getBoundingClientRect().height)"
    before = "all => all.map(e => e.parentNode.previousSibling.getBoundingClientRect().height)"
    matrices = 0
    for path in notebook_paths():
        page.goto(index.replace("index", path.stem))
        page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
        for formula in page.locator("math:has(msup mo[minsize])").all():
            opening = formula.locator("mo[minsize]:text-is('[')").evaluate_all(heights)
            closing = formula.locator("mo[minsize]:text-is(']')").evaluate_all(heights)
            assert closing == pytest.approx(opening, abs=1)
        small = page.locator(".smallmatrix")
        for matrix, bracket in zip(
            small.evaluate_all(heights), small.evaluate_all(before), strict=True
        ):
            assert matrix < 1.15 * bracket
            matrices += 1
    assert matrices >= 3


def test_a_lesson_leads_to_the_manual_and_back(index, page):
    page.goto(index.replace("index", "01_system_model"))
    page.get_by_role("link", name="docs/fitting.md").first.click()
    page.wait_for_url("**/docs/fitting.html")
    page.get_by_role("link", name="All lessons").click()
    page.wait_for_url(index)


@pytest.mark.parametrize("lab", ["copy"], indirect=True)
@pytest.mark.parametrize(
    ("start", "anchor", "heading"),
    [
        ("recipes", "#A-program-of-your-own", "A program of your own"),
        ("fitting", "#Three-or-four-states", "Three or four states"),
        ("recipes", "#Questions-of-one", "Questions of one's own"),
    ],
)
def test_a_link_scrolls_to_its_section_in_jupyterlab(lab, page, start, anchor, heading):  # noqa: F811
    page.set_viewport_size({"width": 1100, "height": 600})
    open_notebook(lab, page, notebook_paths()[0].name)
    preview = "window.jupyterapp.commands.execute('markdownviewer:open', {path})"
    page.evaluate(f"path => {preview}.then(() => null)", f"docs/{start}.md")
    link = page.locator(f'.jp-MarkdownViewer p a[href*="{anchor}"]').first
    link.scroll_into_view_if_needed(timeout=30_000)
    section = page.get_by_role("heading", name=heading)
    expect(section).not_to_be_in_viewport()
    link.click()
    expect(section).to_be_in_viewport(timeout=30_000)


def test_the_reference_has_short_types(index, page):
    page.goto(index)
    page.get_by_role("link", name="Reference").click()
    expect(page.locator("#concentration_bound .signature")).to_contain_text("c_in: ArrayLike,")
    assert "_SupportsArray" not in page.content()
