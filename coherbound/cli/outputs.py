"""The files that a command writes beside its answer."""

from pathlib import Path
from typing import TYPE_CHECKING

from coherbound._base.atomic import check_writable, write_atomically
from coherbound._base.storage import save
from coherbound.errors import InputError, check_choice, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_outputs(save: str | None, plot: str | None) -> None:
    """Refuse names that cannot work, before anything is computed."""
    if plot:
        check_choice("kind of plot", Path(plot).suffix.lower(), (".png", ".pdf", ".svg"))
    paths = [Path(name).expanduser() for name in (plot, save) if name]
    for path in paths:
        check_writable(path)
        if path.exists():
            raise InputError(f"{path} exists; choose another name or remove it.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("--save and --plot name the same file; give each its own.")


def write_plot(fig: "Figure", name: str) -> None:
    """Write `fig` in the format that its name asks for."""
    from coherbound.plots.style import render

    write_atomically(_free_path(name), render(fig, Path(name).suffix.lower()[1:]))


def write_result(result: object, name: str) -> Path:
    """Store `result` under `name`, and return where it went."""
    path = _free_path(name)
    save(result, path)
    return path


def _free_path(name: str) -> Path:
    """Return the path `name` or, if a file has appeared there during the work, one beside it."""
    path = wanted = Path(name).expanduser()
    while path.exists():
        path = path.with_name(f"{path.name.removesuffix(wanted.suffix)}.new{wanted.suffix}")
    if path != wanted:
        warn(f"{wanted} has appeared in the meantime, so it stays; the new file is {path.name}.")
    return path
