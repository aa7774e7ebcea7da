"""`coherbound notebooks`: the notebooks as copies, as handouts or as web pages."""

import re
from pathlib import Path
from typing import Any

from coherbound._base.resources import bundled
from coherbound.course.handouts import without_solutions
from coherbound.course.references import gather, unused_pictures
from coherbound.course.shipped import content_digest, write_record
from coherbound.errors import InputError
from coherbound.studies.folder import Folder
from coherbound.studies.notebooks import (
    NAMES,
    notebook_bytes,
    notebook_paths,
    read_notebook,
    without_lesson,
)

_SOLUTION_LABEL = re.compile(
    r"<summary\b(?:(?!</summary).){0,200}(?:solution|answer)", re.DOTALL | re.IGNORECASE
)


def export(destination: str, solutions: bool, html: bool, lessons: bool = True) -> None:
    """Write the notebooks to `destination`; a file that someone has edited stays as it is.

    All files are prepared first, so that a refused notebook leaves `destination` untouched.
    """
    folder = Folder(Path(destination).expanduser())
    if folder.path.resolve() == bundled("notebooks").resolve():
        raise InputError(f"{folder.path} holds the original notebooks; choose another folder.")
    notebooks = {path.stem: _edition(path, solutions, lessons) for path in notebook_paths()}
    project = bundled("notebooks").parent
    referred_to = gather(notebooks, project, folder.path, solutions)
    files = {f"{name}.ipynb": notebook_bytes(notebook) for name, notebook in notebooks.items()}
    files |= referred_to
    if html:
        from coherbound.course.pages import pages

        has_reference = (folder.path / "reference/index.html").is_file()
        files = pages(notebooks, has_reference, referred_to)
    if folder.path.resolve() == project.resolve():
        # Here the originals of the manual are in the places of their copies.
        files = {name: files[name] for name in files if name not in referred_to or "/" not in name}
    for name, content in files.items():
        written = folder.place(name, content)
        if written != folder.path / name:
            print(f"Kept {folder.path / name}, which was edited; the new one is {written.name}.")
    left = []
    if not solutions:
        # An earlier copy may have brought the picture of a solution along.
        left = unused_pictures(referred_to, project, folder.path)
        left += _with_answers(folder.path, notebooks)
    if left:
        raise InputError(
            f"{folder.path} is no handout yet, since answers may remain in "
            f"{', '.join(left)}; move these away, or choose an empty folder."
        )
    own = len(notebooks) + 1 if html else len(notebooks)
    print(f"Wrote {own} files to {folder.path}, and {len(files) - own} that they refer to.")


def record_cells() -> None:
    """Count the cells as they are now as the shipped ones; `make record-cells` calls this."""
    write_record({path.name: read_notebook(path) for path in notebook_paths()})


def _edition(path: Path, solutions: bool, lessons: bool) -> Any:
    notebook = read_notebook(path)
    if not solutions:
        notebook = without_solutions(notebook, path.name)
    return notebook if lessons else without_lesson(notebook)


def _with_answers(folder: Path, handouts: dict[str, Any]) -> list[str]:
    """List the notebooks and pages that may hold answers, Jupyter's checkpoints included."""
    published = {content_digest(cell) for handout in handouts.values() for cell in handout.cells}
    patterns = ("*.ipynb", "*.html", ".ipynb_checkpoints/*.ipynb")
    paths = sorted(path for pattern in patterns for path in folder.glob(pattern) if path.is_file())
    found = [path for path in paths if _may_hold_answers(path, published)]
    return [path.relative_to(folder).as_posix() for path in found]


def _may_hold_answers(path: Path, published: set[str]) -> bool:
    """Whether a lesson has a cell that is not `published`, or another file a folded solution."""
    if path.suffix != ".ipynb" or not path.name.startswith(NAMES):
        return _SOLUTION_LABEL.search(path.read_text("utf-8", "replace")) is not None
    try:
        cells = read_notebook(path).cells
    except InputError:
        return True
    return any(content_digest(cell) not in published for cell in cells if cell.source.strip())
