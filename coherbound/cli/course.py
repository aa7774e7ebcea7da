"""`coherbound notebooks`: the notebooks as copies, as handouts or as web pages."""

import logging
import re
from html import escape
from pathlib import Path
from typing import Any

import nbformat

from coherbound.errors import InputError
from coherbound.plots.jupyter import WIDGET
from coherbound.plumbing.atomic import write_atomically
from coherbound.plumbing.resources import bundled
from coherbound.studies.results.folder import Folder

SOLUTION = re.compile(r"\s*<details>\s*<summary>Solution</summary>.*?</details>", re.DOTALL)
FOLDED = "folded"
"""The tag of drawing and checking code, which JupyterLab folds and web pages leave out."""

_nbformat: Any = nbformat


def notebook_paths() -> list[Path]:
    """Return the six notebooks, in order."""
    return sorted(bundled("notebooks").glob("0[1-6]_*.ipynb"))


def read_notebook(path: Path) -> Any:
    """Return a notebook's cells and metadata."""
    return _nbformat.read(path, as_version=4)


def notebook_bytes(notebook: Any) -> bytes:
    """Return a notebook for reading without a kernel: pictures for sliders, and no timestamps."""
    for key in ("widgets", "papermill"):
        notebook.metadata.pop(key, None)
    for cell in notebook.cells:
        tags = cell.metadata.get("tags")
        cell.metadata = {"tags": tags} if tags else {}
        if tags and FOLDED in tags:
            cell.metadata["jupyter"] = {"source_hidden": True}
        for output in cell.get("outputs", []):
            output.get("data", {}).pop(WIDGET, None)
    text: str = _nbformat.writes(notebook)
    return f"{text}\n".encode()


def export(destination: str, solutions: bool, html: bool) -> None:
    """Write the notebooks to `destination`; one that someone has changed stays as it is."""
    folder, written = Path(destination).expanduser(), 0
    for path in notebook_paths():
        notebook, copy = read_notebook(path), folder / path.name
        complete = notebook_bytes(notebook)
        if not solutions:
            for cell in notebook.cells:
                cell.source = SOLUTION.sub("", cell.source)
        if html:
            Folder(folder).write(f"{path.stem}.html", _page(notebook))
        # A handout may replace a copy that nobody has touched, and nothing else is replaced.
        elif copy.exists() and (solutions or copy.read_bytes() != complete):
            print(f"Kept {copy}, which exists.")
            continue
        else:
            write_atomically(copy, notebook_bytes(notebook))
        written += 1
    left = [] if solutions else _with_solutions(folder)
    if left:
        raise InputError(
            f"{folder} is no handout yet, since solutions remain in {', '.join(left)}; "
            "move these away, or choose an empty folder."
        )
    print(f"Wrote {written} files to {folder}.")


def _with_solutions(folder: Path) -> list[str]:
    """List the notebooks and pages that hold a solution, Jupyter's checkpoints included."""
    patterns = ("*.ipynb", "*.html", ".ipynb_checkpoints/*.ipynb")
    paths = sorted(path for pattern in patterns for path in folder.glob(pattern) if path.is_file())
    marker = b"<summary>Solution</summary>"
    return [path.relative_to(folder).as_posix() for path in paths if marker in path.read_bytes()]


def _page(notebook: Any) -> str:
    import nbconvert
    from traitlets.config import Config

    exporter: Any = nbconvert.HTMLExporter
    title = notebook.cells[0].source.splitlines()[0].lstrip("# ")
    notebook.metadata["title"] = title
    for cell in notebook.cells:
        cell.source = re.sub(r"\]\((0\d_\w+)\.ipynb\)", r"](\1.html)", cell.source)
    # nbconvert would warn that the pictures have no alternative text.
    quiet = logging.Logger("nbconvert", logging.ERROR)
    folding = Config({"TagRemovePreprocessor": {"remove_input_tags": [FOLDED]}})
    page: str = exporter(log=quiet, config=folding).from_notebook_node(notebook)[0]
    outputs = [o.get("data", {}) for cell in notebook.cells for o in cell.get("outputs", [])]
    titles = (
        escape(data["text/plain"].partition("\n")[0]) for data in outputs if "image/png" in data
    )
    return re.sub('alt="No description[^"]*"', lambda _: f'alt="{next(titles)}"', page)
