"""Where files are: those that come with the project, and those that a user names."""

import codecs
import os
from pathlib import Path

from coherbound.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]


def bundled(folder: str) -> Path:
    """Return the path of the project's folder "data", "notebooks" or "figures"."""
    installed = _PACKAGE / "_bundled"
    return (installed if installed.is_dir() else _PACKAGE.parent) / folder


def locate(path: str | os.PathLike[str]) -> Path:
    """Return the file that a user's `path` means. The working directory comes first.

    The manual's paths start from the project's root, but a notebook's kernel starts in notebooks/.
    So the root is searched too from there, and from anywhere for the examples in data/example.
    """
    path = Path(path).expanduser()
    places = [path, *(folder / path for folder in _searched(path)[1:])]
    # Unlike Path.exists, this does not raise for a name that is too long.
    return next(filter(os.path.exists, places), path)


def where_searched(path: Path) -> str:
    """Return, for a message, the folders in which a relative `path` was looked for."""
    folders = _searched(path)
    return f" in {' or '.join(map(str, folders))}" if folders else ""


def cannot_open(path: str | os.PathLike[str], error: OSError) -> InputError:
    """Return the error for a file that is missing or cannot be read."""
    where = where_searched(Path(path).expanduser())
    return InputError(f"Cannot open {path}{where} ({error.strerror}); check the path.")


def _searched(path: Path) -> list[Path]:
    if path.is_absolute():
        return []
    here = Path.cwd()
    root = bundled("data").parent
    if here != root and (here == bundled("notebooks") or path.is_relative_to("data/example")):
        return [here, root]
    return [here]


def refuse_placeholder(path: Path) -> None:
    """Refuse what a clone or a download leaves in place of the data, whatever the format."""
    with path.open("rb") as file:
        start = file.read(100).removeprefix(codecs.BOM_UTF8).lstrip().lower()
    if start.startswith(b"version https://git-lfs"):
        raise InputError(
            f"{path} is a Git LFS pointer, and not the data; run 'git lfs pull' in its "
            "repository, or download the file itself."
        )
    if start.startswith((b"<!doctype html", b"<html")):
        raise InputError(f"{path} is a web page, and not the data; download the raw file.")
