"""The six notebooks as files: listing, reading and storing them, and omitting their lessons."""

from pathlib import Path
from typing import Any

import nbformat

from coherbound._base.resources import bundled
from coherbound.errors import InputError

# They are listed, so that a copy that someone has made beside them is not taken for a seventh.
NAMES = (
    "01_system_model",
    "02_concentration_bound",
    "03_discrete_optimizers",
    "04_concentration_results",
    "05_coherency_synthesis",
    "06_pareto",
)

FOLDED = "folded"
"""The tag of drawing and checking code, which JupyterLab folds and web pages leave out."""
OWN_RUN = "own-run"
"""The tag of the cells that, with the parameters, compute the user's own case."""

_STUDY_TEXT = """{title}: your own run

This is the part of the notebook that its parameters govern, without the lesson. Put the path of \
your model card into `models`, and run all cells. `docs/parameters.md` explains each parameter. \
The bundled environments are **simulated**."""

_nbformat: Any = nbformat


def notebook_paths() -> list[Path]:
    """Return the six notebooks, in order."""
    return [bundled("notebooks") / f"{name}.ipynb" for name in NAMES]


def read_notebook(path: Path) -> Any:
    """Return a notebook's cells and metadata in format 4.5, where each cell has its own id."""
    try:
        notebook = _nbformat.convert(_nbformat.reader.reads(path.read_text("utf-8-sig")), 4)
        notebook.nbformat_minor = 5
        ids = set()
        for number, cell in enumerate(notebook.cells, 1):
            if "id" not in cell or cell.id in ids:
                cell.id = f"unnamed-{number}"
            ids.add(cell.id)
        _nbformat.validate(notebook, relax_add_props=True)
    # nbformat takes a file apart before it validates it, so damage raises errors of many kinds.
    except Exception as error:
        cause = str(error).partition("\n")[0][:120] or "it does not follow the format"
        raise InputError(
            f"{path} is missing or damaged ({cause}); restore it from git or from a backup."
        ) from error
    if not notebook.cells:
        raise InputError(f"{path} has no cells; restore it from git or from a backup.")
    return notebook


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


def without_lesson(notebook: Any) -> Any:
    """Keep only the parameters and the cells of the user's own run, not yet executed."""
    title = notebook.cells[0].source.partition("\n")[0]
    heading = _nbformat.v4.new_markdown_cell(_STUDY_TEXT.format(title=title), id="heading")
    own_tags = {"parameters", OWN_RUN}
    kept = [cell for cell in notebook.cells if own_tags & set(cell.metadata.get("tags", []))]
    for cell in kept:
        if cell.cell_type == "code":
            cell.outputs = []
            cell.execution_count = None
    notebook.cells = [heading, *kept]
    return notebook
