"""`coherbound notebooks`: the notebooks as copies, as handouts or as web pages."""

from pathlib import Path
from typing import Any

import nbformat

from coherbound.cli.editions import (
    FOLDED,
    SOLUTION_SUMMARY,
    record_exercises,
    without_lesson,
    without_solutions,
)
from coherbound.cli.references import gather
from coherbound.errors import InputError
from coherbound.plumbing.resources import bundled
from coherbound.studies.results.folder import Folder

# They are listed, so that a copy that someone has made beside them is not taken for a seventh.
_NAMES = (
    "01_system_model",
    "02_concentration_bound",
    "03_discrete_optimizers",
    "04_concentration_results",
    "05_coherency_synthesis",
    "06_pareto",
)

_nbformat: Any = nbformat


def notebook_paths() -> list[Path]:
    """Return the six notebooks, in order."""
    return [bundled("notebooks") / f"{name}.ipynb" for name in _NAMES]


def read_notebook(path: Path) -> Any:
    """Return a notebook's cells and metadata."""
    return _nbformat.read(path, as_version=4)


def notebook_bytes(notebook: Any) -> bytes:
    """Return a notebook as we store it, with one picture for each slider and no timestamps."""
    for key in ("widgets", "papermill"):
        notebook.metadata.pop(key, None)
    for cell in notebook.cells:
        tags = cell.metadata.get("tags")
        cell.metadata = {"tags": tags} if tags else {}
        if tags and FOLDED in tags:
            cell.metadata["jupyter"] = {"source_hidden": True}
        for output in cell.get("outputs", []):
            if "image/png" in output.get("data", {}):
                output.data.pop("text/html", None)
    text: str = _nbformat.writes(notebook)
    return f"{text}\n".encode()


def export(destination: str, solutions: bool, html: bool, lessons: bool = True) -> None:
    """Write the notebooks to `destination`; a file that someone has edited stays as it is."""
    folder = Folder(Path(destination).expanduser())
    if folder.path.resolve() == bundled("notebooks").resolve():
        raise InputError(f"{folder.path} holds the original notebooks; choose another folder.")
    notebooks = {path.stem: _edition(path, solutions, lessons) for path in notebook_paths()}
    project = bundled("notebooks").parent
    referred_to = gather(notebooks, project, folder.path, solutions)
    files = {f"{name}.ipynb": notebook_bytes(notebook) for name, notebook in notebooks.items()}
    files |= referred_to
    if html:
        from coherbound.cli.pages import pages

        has_reference = (folder.path / "reference/index.html").is_file()
        files = pages(notebooks, has_reference, referred_to)
    if folder.path.resolve() == project.resolve():
        # Here the originals of the manual are in the places of their copies.
        files = {name: files[name] for name in files if name not in referred_to or "/" not in name}
    for name, content in files.items():
        written = folder.place(name, content)
        if written != folder.path / name:
            print(f"Kept {folder.path / name}, which was edited; the new one is {written.name}.")
    left = [] if solutions else _with_solutions(folder.path)
    if left:
        raise InputError(
            f"{folder.path} is no handout yet, since solutions remain in {', '.join(left)}; "
            "move these away, or choose an empty folder."
        )
    own = len(notebooks) + 1 if html else len(notebooks)
    print(f"Wrote {own} files to {folder.path}, and {len(files) - own} that they refer to.")


def record_fingerprints() -> None:
    """Count the exercises as they are now as our own; `make fingerprints` calls this."""
    for path in notebook_paths():
        record_exercises(read_notebook(path), path.name)


def _edition(path: Path, solutions: bool, lessons: bool) -> Any:
    notebook = read_notebook(path)
    if not lessons:
        return without_lesson(notebook)
    return notebook if solutions else without_solutions(notebook, path.name)


def _with_solutions(folder: Path) -> list[str]:
    """List the notebooks and pages that hold a solution, Jupyter's checkpoints included."""
    patterns = ("*.ipynb", "*.html", ".ipynb_checkpoints/*.ipynb")
    paths = sorted(path for pattern in patterns for path in folder.glob(pattern) if path.is_file())
    return [path.relative_to(folder).as_posix() for path in paths if _holds_solution(path)]


def _holds_solution(path: Path) -> bool:
    # A notebook's file spells its line breaks out, and a label may run over several lines.
    text = path.read_text(encoding="utf-8", errors="replace").replace(r"\n", " ")
    return SOLUTION_SUMMARY.search(text) is not None
