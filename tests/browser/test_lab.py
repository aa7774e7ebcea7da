"""Use each notebook in real JupyterLab as a reader would: `make browser`.

Screenshots of every page go to build/screenshots.
"""

import os
import re
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from coherbound.cli import main
from coherbound.cli.verify import verify
from coherbound.studies.notebooks import notebook_paths, read_notebook
from lessons import with_choices
from samples import ROOT
from solutions import solutions

SHOTS = ROOT / "build/screenshots"
MINUTE = 60_000
expect.set_options(timeout=3 * MINUTE)


@pytest.fixture(scope="module", params=["checkout", "copy"])
def lab(request, tmp_path_factory):
    """Serve a scratch checkout with `make lab`, or a folder from `coherbound notebooks`."""
    home = tmp_path_factory.mktemp("lab")
    env = os.environ | {"COHERBOUND_PROGRESS": ""}
    if request.param == "checkout":
        for name in ("coherbound", "data", "docs", "figures", "notebooks"):
            ignored = shutil.ignore_patterns(".*", "certificates", "coherbound-results")
            shutil.copytree(ROOT / name, home / name, ignore=ignored)
        for name in ("Makefile", "pyproject.toml", "constraints.txt"):
            shutil.copy2(ROOT / name, home)
        env["PYTHONPATH"], notebooks = str(home), home / "notebooks"
    else:
        main(["notebooks", str(notebooks := home)])
    # JupyterLab renders only the visible cells unless told otherwise.
    for plugin, text in {
        "notebook-extension/tracker": '{"windowingMode": "none", "scrollPastEnd": false}',
        "apputils-extension/notification": '{"fetchNews": "false"}',
    }.items():
        settings = home / f".settings/@jupyterlab/{plugin}.jupyterlab-settings"
        settings.parent.mkdir(parents=True)
        settings.write_text(text)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token = secrets.token_hex()
    options = [
        *("--no-browser", "--ip=127.0.0.1", f"--port={port}", f"--IdentityProvider.token={token}"),
        *("--LabApp.expose_app_in_browser=True", "--LabApp.news_url=None"),
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    own = {"JUPYTERLAB_SETTINGS_DIR": ".settings", "JUPYTERLAB_WORKSPACES_DIR": ".workspaces"}
    env |= {name: str(home / folder) for name, folder in own.items()}
    if request.param == "checkout":
        installed = f"VENV={sys.prefix}", f"--old-file={sys.prefix}/.ready"
        start = ["make", "lab", *installed, f"ARGS={' '.join(options)}"]
    else:
        start = [sys.executable, "-m", "jupyterlab", *options]
        start += ["--allow-root"] * (os.geteuid() == 0)
    server = subprocess.Popen(start, cwd=home, env=env, start_new_session=True)
    try:
        for _ in range(600):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        tree = notebooks.relative_to(home).as_posix().removeprefix(".")
        url = f"http://127.0.0.1:{port}/lab/workspaces/{{}}/tree/{tree}/{{}}?token={token}"
        yield SimpleNamespace(kind=request.param, notebooks=notebooks, url=url)
    finally:
        os.killpg(server.pid, signal.SIGTERM)
        server.wait()


def command(page, name):
    page.evaluate("name => window.jupyterapp.commands.execute(name).then(() => null)", name)


def on_panel(page, code, argument=None):
    """Run JavaScript in which `panel` is the open notebook."""
    function = f"async arg => {{ const panel = window.jupyterapp.shell.currentWidget; {code} }}"
    return page.evaluate(function, argument)


def open_notebook(lab, page, name):
    page.goto(lab.url.replace("tree//", "tree/").format(secrets.token_hex(4), name))
    cells = read_notebook(lab.notebooks / name).cells
    expect(page.locator(".jp-Notebook .jp-Cell")).to_have_count(len(cells))
    expect(page.locator("#jp-main-statusbar")).to_contain_text("Idle")
    command(page, "application:toggle-left-area")
    return cells


def run_cells(page, first, source=None, count=1, wait=True):
    """Run `count` cells from the index `first`, whose text becomes `source`, and return them."""
    select = """const book = panel.content; book.deselectAll(); book.activeCellIndex = arg[0];
    if (arg[1]) book.activeCell.model.sharedModel.setSource(arg[1]);
    book.extendContiguousSelectionTo(arg[0] + arg[2] - 1);"""
    on_panel(page, select, [first, source, count])
    run = "window.jupyterapp.commands.execute('notebook:run-cell').catch(() => null)"
    on_panel(page, f"await {run}" if wait else run)
    cells = page.locator(".jp-Notebook .jp-Cell")
    return cells.and_(page.locator(f":nth-child(n+{first + 1}):nth-child(-n+{first + count})"))


def shown(cells):
    cells.page.wait_for_timeout(300)
    return "\n".join(cells.locator(".jp-OutputArea").all_inner_texts()).strip()


def move_slider(page):
    picture = page.locator(".coherbound-slider img:visible")
    before = picture.screenshot()
    if (menu := page.locator(".coherbound-slider select")).count():
        menu.select_option(index=(int(menu.input_value()) + 1) % 12)
    else:
        page.locator(".coherbound-slider input").press("ArrowRight")
    assert picture.screenshot() != before


def own_run(cells):
    """Return the index of the parameters, and the number of cells from there to the run's end."""
    tags = [cell.metadata.get("tags", []) for cell in cells]
    first = next(k for k, names in enumerate(tags) if "parameters" in names)
    return first, 1 + sum("own-run" in names for names in tags[first:])


def take_screenshots(page, name):
    SHOTS.mkdir(parents=True, exist_ok=True)
    scroller = page.locator(".jp-WindowedPanel-outer")
    total, visible = scroller.evaluate("box => [box.scrollHeight, box.clientHeight]")
    for number, top in enumerate(range(0, total - 60, visible - 60), start=1):
        scroller.evaluate("(box, top) => box.scrollTo(0, top)", top)
        page.wait_for_timeout(200)
        scroller.screenshot(path=SHOTS / f"{name}-{number}.png")


@pytest.mark.parametrize("path", notebook_paths(), ids=lambda path: path.stem)
def test_run_all_and_what_a_reader_does_next(lab, page, path):
    cells = open_notebook(lab, page, path.name)
    command(page, "notebook:clear-all-cell-outputs")
    command(page, "notebook:run-all-cells")
    last = sum(cell.cell_type == "code" for cell in cells)
    expect(page.locator(".jp-CodeCell .jp-InputPrompt").last).to_have_text(f"[{last}]:")
    move_slider(page)
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    expect(page.locator("[data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(0)
    expect(page.locator("mjx-merror")).to_have_count(0)
    assert page.locator("mjx-container").count() > 5
    assert "$" not in "".join(page.locator(".jp-MarkdownOutput").all_inner_texts())
    heights = page.locator(".jp-OutputArea").evaluate_all("all => all.map(one => one.offsetHeight)")
    assert max(heights) < 900

    # The exercise, first without a return and then solved.
    place = next(k for k, cell in enumerate(cells) if cell.source.startswith("def my_"))
    forgetful = cells[place].source.replace("return None", "np.zeros(1)")
    assert "End it with `return`" in shown(run_cells(page, place, forgetful))
    solution = solutions(read_notebook(path))[1][0]
    assert shown(run_cells(page, place, solution)).startswith("Correct.")

    # The reader's own model, after two slips.
    first, count = own_run(cells)
    for line, message in [
        ('model = ["data/example/ris.toml"]', "Did you mean 'models'?"),
        ('models = ["mine.toml"]', f"Cannot open mine.toml in {lab.notebooks}"),
    ]:
        text = shown(run_cells(page, first, f"{cells[first].source}\n{line}", 2))
        assert message in text.splitlines()[-1] and "Cell In[" in text
    own = cells[first].source + '\nmodels = ["data/example/ris.toml"]\nsizes = [8, 50]'
    results = run_cells(page, first, own, count)
    assert "has only 16" in shown(results) and "Error" not in shown(results)
    expect(results.locator("table.dataframe")).to_contain_text("ris (simulated)")
    if path.name >= "04":
        assert str(lab.notebooks / "coherbound-results/quick") in shown(results)
    take_screenshots(page, f"{lab.kind}-{path.name[:2]}")

    # The next day: the saved notebook is opened again, and its kernel has gone.
    on_panel(page, "await panel.context.save(); await panel.sessionContext.shutdown()")
    open_notebook(lab, page, path.name)
    move_slider(page)
    saved = (lab.notebooks / path.name).read_text("utf-8")
    assert "widget" not in saved
    shutil.copy(path, lab.notebooks)
    on_panel(page, "await panel.sessionContext.shutdown()")


def test_a_notebook_that_was_run_halfway_opens_with_one_picture_for_its_slider(lab, page):
    path = notebook_paths()[0]
    cells = open_notebook(lab, page, path.name)
    slider = next(k for k, cell in enumerate(cells) if "plots.explore(" in cell.source)
    run_cells(page, 0, count=slider + 1)
    move_slider(page)
    control = page.locator(".coherbound-slider input")
    expect(control).to_be_focused()
    control.press("Control+s")
    expect(page.locator(".lm-TabBar-tab.jp-mod-dirty")).to_have_count(0, timeout=10_000)
    assert "coherbound-slider" in (lab.notebooks / path.name).read_text("utf-8")
    on_panel(page, "await panel.sessionContext.shutdown()")

    open_notebook(lab, page, path.name)
    expect(page.locator(".coherbound-slider img:visible")).to_have_count(1)
    expect(control).to_be_hidden()
    expect(page.get_by_text("Run this cell again").first).to_be_visible()
    take_screenshots(page, f"{lab.kind}-halfway")
    run_cells(page, 0, count=slider + 1)
    move_slider(page)
    expect(page.locator(".coherbound-slider").get_by_text("Run this cell again")).to_be_hidden()
    shutil.copy(path, lab.notebooks)
    on_panel(page, "await panel.sessionContext.shutdown()")


@pytest.mark.parametrize(
    ("number", "changes"),
    [
        (2, {"elements": 6, "guessed_nu": 0.3}),
        (3, {"cavity_seed": 3, "members": 50}),
        (4, {"direct": [0, 0.5, 1, 0.9], "phases": [0.8, 0.8j, -0.8], "need": 0.003}),
        (5, {"target": "np.diag([1, 0])", "uneven": "np.diag([0.5, 0.5])"}),
        (6, {"plan_F": 0.95, "eased_F": 0.86, "slope": 0.7, "demand": 1, "most_in_beta": 4}),
        (6, {"target": "np.ones((2, 2))", "plan_F": 0.7, "F_min": [0.7, 0.5]}),
    ],
)
def test_run_all_goes_to_the_end_after_a_change(lab, page, number, changes):
    if lab.kind != "copy":
        pytest.skip("the lessons are the same in a checkout")
    cells = open_notebook(lab, page, notebook_paths()[number - 1].name)
    for index, cell in enumerate(cells):
        if (source := with_choices(cell.source, changes)) != cell.source:
            edit = "panel.content.widgets[arg[0]].model.sharedModel.setSource(arg[1])"
            on_panel(page, edit, [index, source])
    command(page, "notebook:clear-all-cell-outputs")
    command(page, "notebook:run-all-cells")
    last = sum(cell.cell_type == "code" for cell in cells)
    expect(page.locator(".jp-CodeCell .jp-InputPrompt").last).to_have_text(f"[{last}]:")
    expect(page.locator("[data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(0)
    assert "no longer holds" in shown(page.locator(".jp-CodeCell"))
    take_screenshots(page, f"changed-{number}")
    on_panel(page, "await panel.sessionContext.shutdown()")


@pytest.mark.parametrize("workers", [1, 2])
def test_stop_ends_the_run_and_keeps_what_is_finished(lab, page, workers):
    cells = open_notebook(lab, page, "04_concentration_results.ipynb")
    run_cells(page, 1)
    first, count = own_run(cells)
    long = f'models = "blocked"\nsizes = [70, 80, 90, 100]\noutput_dir = "stop{workers}"'
    source = f"{cells[first].source}\n{long}\nworkers = {workers}"
    results = run_cells(page, first, source, count, wait=False)
    expect(results.filter(has_text=re.compile(r"fig2_tight: .* [1-9]\d*/12"))).to_have_count(1)
    command(page, "kernelmenu:interrupt")
    expect(results.filter(has_text="Stopped: The finished cases of fig2_tight")).to_have_count(1)
    expect(page.locator("#jp-main-statusbar")).to_contain_text("Idle")
    folder = lab.notebooks / f"stop{workers}"
    assert (folder / "fig2.csv").exists() and not (folder / "fig2_tight.csv").exists()
    assert verify(folder / "interrupted").ok
    assert "points" not in shown(run_cells(page, first + count - 1))
    on_panel(page, "await panel.sessionContext.shutdown()")


def test_stop_during_the_lessons_proof_denies_no_claim(lab, page):
    cells = open_notebook(lab, page, "04_concentration_results.ipynb")
    # A proof for a cavity of this size takes far longer than the test waits.
    setting = 'rich, c_in, more = cb.simulate_cavity(100), cb.concentration_scenario("PC"), 100'
    run_cells(page, 1, f"{cells[1].source}\n{setting}", 2)
    place = next(k for k, cell in enumerate(cells) if cell.source.startswith("proofs = "))
    proof = run_cells(page, place, wait=False)
    expect(page.locator("#jp-main-statusbar")).to_contain_text("Busy")
    page.wait_for_timeout(4000)
    command(page, "kernelmenu:interrupt")
    expect(proof).to_contain_text("the proof was interrupted")
    verdict = shown(run_cells(page, place + 2))
    assert "The proofs were not finished" in verdict and "no longer holds" not in verdict
    on_panel(page, "await panel.sessionContext.shutdown()")


def test_make_lab_opens_notebook_1_beside_the_data_and_the_manual(lab, page):
    if lab.kind != "checkout":
        pytest.skip("only a checkout has a Makefile")
    address, _, query = lab.url.partition("/lab/")
    token = query.partition("?")[2]
    listing = page.request.get(f"{address}/api/contents?{token}").json()
    assert {"data", "docs", "notebooks"} <= {entry["name"] for entry in listing["content"]}
    page.goto(f"{address}/?{token}")
    expect(page.locator(".jp-Notebook h1")).to_contain_text("1. The system model")


def test_tab_completes_the_names_of_the_package_before_they_are_loaded(lab, page):
    open_notebook(lab, page, notebook_paths()[0].name)
    cell = run_cells(page, 1, "import coherbound as cb")
    on_panel(page, "panel.content.activeCell.model.sharedModel.setSource('')")
    editor = cell.locator(".cm-content")
    editor.click()
    editor.press_sequentially("cb.")
    offered = page.locator(".jp-Completer:visible")
    # JupyterLab waits only a second for the kernel, which a busy machine's first answer can miss.
    for _ in range(3):
        if not offered.count():
            editor.press("Tab")
            page.wait_for_timeout(5000)
    assert offered.count()
    # The list draws only its first entries until it is narrowed.
    editor.press_sequentially("conc")
    offered.get_by_text("concentration_bound", exact=True).click()
    expect(editor).to_have_text("cb.concentration_bound")
    on_panel(page, "await panel.sessionContext.shutdown()")
