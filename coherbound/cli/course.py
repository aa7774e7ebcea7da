"""`coherbound notebooks`: the notebooks as copies, as handouts or as web pages."""

import logging
import re
from html import escape
from pathlib import Path
from typing import Any

import nbformat

from coherbound.atomic import write_atomically
from coherbound.plots.jupyter import WIDGET
from coherbound.resources import bundled
from coherbound.studies.folder import Folder

SOLUTION = re.compile(r"\s*<details>\s*<summary>Solution</summary>.*?</details>", re.DOTALL)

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
        cell.metadata = {"tags": cell.metadata["tags"]} if cell.metadata.get("tags") else {}
        for output in cell.get("outputs", []):
            output.get("data", {}).pop(WIDGET, None)
    text: str = _nbformat.writes(notebook)
    return f"{text}\n".encode()


def export(destination: str, solutions: bool, html: bool) -> None:
    """Write the notebooks to `destination`; a notebook that is there already stays as it is."""
    folder, written = Path(destination), 0
    for path in notebook_paths():
        notebook = read_notebook(path)
        if not solutions:
            for cell in notebook.cells:
                cell.source = SOLUTION.sub("", cell.source)
        if html:
            Folder(folder).write(f"{path.stem}.html", _page(notebook))
        elif (folder / path.name).exists():
            print(f"Kept {folder / path.name}, which exists.")
            continue
        else:
            write_atomically(folder / path.name, notebook_bytes(notebook))
        written += 1
    print(f"Wrote {written} files to {folder}.")


def _page(notebook: Any) -> str:
    import nbconvert

    exporter: Any = nbconvert.HTMLExporter
    title = notebook.cells[0].source.splitlines()[0].lstrip("# ")
    notebook.metadata["title"] = title
    for cell in notebook.cells:
        cell.source = re.sub(r"\]\((0\d_\w+)\.ipynb\)", r"](\1.html)", cell.source)
    quiet = logging.Logger("nbconvert", logging.ERROR)  # it would miss the alternative texts
    page: str = exporter(log=quiet).from_notebook_node(notebook)[0]
    outputs = [o.get("data", {}) for cell in notebook.cells for o in cell.get("outputs", [])]
    titles = (escape(data["text/plain"]) for data in outputs if "image/png" in data)
    return re.sub('alt="No description[^"]*"', lambda _: f'alt="{next(titles)}"', page)
