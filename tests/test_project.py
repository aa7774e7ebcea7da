"""What holds the project together: dependencies, layers, examples and the README."""

import ast
import inspect
import json
import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import matplotlib
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import coherbound as cb
from coherbound import plots, studies
from samples import ROOT, python_blocks

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]

# A module imports only from its own layer and from earlier ones; see docs/architecture.md.
HELPER = ["errors", "_base", "model", "sdp", "bounds", "search", "paper"]
LAYERS = [*HELPER, "io", "beyond", "studies", "plots", "course", "cli"]


def test_conda_and_pip_ask_for_the_same():
    *conda, pip, rest = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    *from_pip, _ = rest["pip"]
    wanted = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["test"]
    assert {*conda, *from_pip, pip} == {*wanted, "python" + PROJECT["requires-python"], "pip"}
    assert [Requirement(line).name for line in from_pip] == [
        "cvxpy",
        "math-core",
        "scikit-rf",
        "scs",
    ]


def test_the_floors_leave_out_the_versions_known_to_fail():
    ranges = {r.name: r.specifier for r in map(Requirement, PROJECT["dependencies"])}
    assert "2.1.0" not in ranges["scikit-rf"]  # it keeps only the first of several references
    assert "7.16.0" not in ranges["nbconvert"]  # it fails with current mistune


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_checkout_with_autocrlf_keeps_the_scripts_line_ends(tmp_path):
    for name in (".gitattributes", ".ci/run", "Makefile"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    for command in ("init -q", "add .", "checkout-index --all --prefix=out/"):
        subprocess.run(
            ["git", "-c", "core.autocrlf=true", *command.split()], cwd=tmp_path, check=True
        )
    assert not any(
        b"\r" in (tmp_path / "out" / name).read_bytes() for name in (".ci/run", "Makefile")
    )


def test_every_requirement_is_pinned_within_its_range():
    lines = (ROOT / "constraints.txt").read_text().splitlines()[1:]
    pins = {canonicalize_name(name): pin for name, pin in (line.split("==") for line in lines)}
    for group in (PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()):
        for requirement in map(Requirement, group):
            assert pins[canonicalize_name(requirement.name)] in requirement.specifier


def imported_layers(path):
    """Yield the layer of everything that a module imports from the package."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, *parts = (prefix + alias.name).split(".")
                if package == "coherbound":
                    yield parts[0] if parts else "cli"  # the package as a whole offers every layer


def test_imports_run_one_way():
    for path in (ROOT / "coherbound").rglob("*.py"):
        name = path.relative_to(ROOT / "coherbound").as_posix()
        if name in ("__init__.py", "__main__.py"):
            continue
        # The notebooks take the checks of their exercises from `plots`.
        own = "course" if name == "plots/__init__.py" else name.split("/")[0].removesuffix(".py")
        for other in imported_layers(path):
            assert LAYERS.index(other) <= LAYERS.index(own), f"{name} imports {other}"


def test_a_bound_and_a_design_load_only_the_helper():
    code = """
import sys, coherbound as cb
cb.find_design(cb.concentration_bound(cb.simulate_cavity(20), cb.concentration_scenario("PC")))
print(*sys.modules)
"""
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {name.split(".")[1] for name in modules if name.startswith("coherbound.")} <= {*HELPER}
    assert not {"cvxpy", "h5py", "matplotlib", "pandas", "skrf"} & {*modules}


@pytest.mark.parametrize("module", [cb, studies, plots])
def test_everything_public_has_an_example(module):
    for name in module.__all__:
        public = getattr(module, name)
        if callable(public) and not (inspect.isclass(public) and issubclass(public, Exception)):
            assert ">>>" in public.__doc__, name


def test_the_examples_need_only_the_one_import():
    code = """
import sys, coherbound as cb
assert "pandas" not in sys.modules and not hasattr(cb, "plot")
print(cb.studies.Run.__name__, cb.plots.figure.__name__)
"""
    assert subprocess.check_output([sys.executable, "-c", code]).split() == [b"Run", b"figure"]


def test_the_readme_command_bounds_the_example_card(cli, monkeypatch):
    monkeypatch.chdir(ROOT)
    words = re.search(r"`coherbound (bound .*?)`", (ROOT / "README.md").read_text("utf-8"))[
        1
    ].split()
    status, out, err = cli(*words, "--json")
    answer, model = json.loads(out), cb.load_model(words[1])
    best = cb.exhaustive_search(cb.Problem.concentration(model, cb.concentration_scenario("PC")))
    assert (status, err, answer["simulated"], answer["verified"]) == (0, "", True, True)
    assert answer["achieved"] <= best.value <= answer["bound"]
    assert abs(model.bordered() - cb.simulate_cavity(16).bordered()).max() < 1e-6


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("*/README.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", page.read_text("utf-8")):
            text = (page.parent / target if target else page).read_text("utf-8").lower()
            headings = [re.sub(r"[^\w -]", "", h) for h in re.findall(r"(?m)^#+ (.*)", text)]
            assert anchor in [h.replace(" ", "-") for h in headings], f"{page.name}: {anchor}"


def test_each_public_function_documents_its_parameters_and_its_result():
    for name in cb.__all__:
        if inspect.isfunction(public := getattr(cb, name)):
            text, signature = inspect.getdoc(public), inspect.signature(public)
            section = text.partition("Parameters\n----------\n")[2].partition("\n\nReturns\n")[0]
            entries = re.findall(r"(?m)^(\S.*?)(?: : .*)?\n    \S", section)
            named = [word.lstrip("*") for entry in entries for word in entry.split(", ")]
            assert named == list(signature.parameters) and "\nReturns\n" in text, name
            assert "_typing" not in str(signature), name


PAGES = ["README.md", *(f"docs/{name}.md" for name in ("your-own-model", "recipes", "solver"))]


@pytest.mark.parametrize("page", ["README.md", "docs/your-own-model.md"])
def test_the_manual_shows_the_real_output_of_its_commands(page, cli, monkeypatch):
    monkeypatch.chdir(ROOT)
    text = (ROOT / page).read_text("utf-8")
    examples = re.findall(r"\$ coherbound (.*?)\n(.*?)```", text, re.DOTALL)
    assert examples
    for command, shown in examples:
        status, out, _ = cli(*shlex.split(command))
        assert status == 0 and re.fullmatch(re.escape(shown).replace("…\\\n", "(.*\n)+"), out)


@pytest.mark.parametrize("page", PAGES)
def test_the_manuals_examples_print_what_they_say(page, example_folder, capsys):
    """Each print is followed by a comment with its output, on the same line or on the next."""
    blocks, names = python_blocks(page), {}
    for code in blocks:
        exec(code, names)
        said = re.findall(r"(?m)^print\(.*\)(?:  |\n)# (.*)$", code)
        assert capsys.readouterr().out.splitlines() == said
    assert "print(" in "".join(blocks)


def test_the_recipe_for_a_panel_writes_it(example_folder):
    matplotlib.use("agg")  # or pyplot would open a window
    exec(python_blocks("docs/parameters.md")[0], {})
    assert (example_folder / "panel.pdf").read_bytes().startswith(b"%PDF")


def test_the_recipe_for_a_latex_table_rounds_its_bounds_up(example_folder):
    exec(python_blocks("docs/parameters.md")[1], names := {})
    rows = re.findall(r"\(simulated\) & (\S+) & (\S+) ", (example_folder / "table.tex").read_text())
    assert len(rows) == 4
    for (bound, _), exact in zip(rows, names["table"]["SDR"], strict=True):
        assert exact <= float(bound) < 1.01 * exact
