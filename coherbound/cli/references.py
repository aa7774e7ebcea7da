"""The pages of the manual and the pictures that a copy of the notebooks refers to.

A copy is laid out like the project, except that the content of notebooks/ is at its top.
"""

import mimetypes
import posixpath
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from coherbound.cli.editions import SOLUTION
from coherbound.errors import warn

MANUAL_PAGE = re.compile(r"(?:docs|figures|data)/[\w-]+\.md")
"""A page of the manual, as a text names it."""

_FOLDERS = ("docs/", "figures/", "data/")
_NAMED_BY_MESSAGES = ("docs/fitting.md", "docs/formats.md", "docs/recipes.md")
_LINK = re.compile(
    r"""
    ```.*?``` | `[^`\n]*` | \$\$.*?\$\$ | \$[^$\n]*\$  # Code and formulas hold no links.
    | \]\( [ ]* (?: <(?P<bracketed>[^>\n]+)> | (?P<inline>(?:[^\s()]|\([^\s()]*\))+) )
    | ^\[[^\]^\n]+\]: [ ]+ (?P<defined>\S+) (?=[ ]*$|[ ]+["'(])
    | <(?:img|a)\s (?:[^>]*?\s)? (?:src|href)=
      (?: "(?P<double>[^"]+)" | '(?P<single>[^']+)' | (?P<bare>[^\s>"']+) )
    """,
    re.VERBOSE | re.DOTALL | re.MULTILINE | re.IGNORECASE,
)


def gather(
    notebooks: dict[str, Any], project: Path, destination: Path, solutions: bool
) -> dict[str, bytes]:
    """Return the files that `notebooks` lead to, by their names in the copy.

    The links in the notebooks and in those files are adapted to the copy's layout.
    """
    lessons = {f"notebooks/{name}.ipynb": notebook for name, notebook in notebooks.items()}
    copy = _Copy(project, destination, solutions, set(lessons))
    for origin, notebook in lessons.items():
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                cell.source = copy.follow(cell.source, origin)
    for page in _NAMED_BY_MESSAGES:
        copy.add(page, "An error message")
    return copy.files


def is_local(address: str) -> bool:
    """Whether a link's `address` is a file's path, and has neither a scheme nor a host."""
    return not re.match(r"[a-zA-Z][\w+.-]+:|//", address)


def _in_copy(path: str) -> str:
    return path.removeprefix("notebooks/")


def _is_picture(path: str) -> bool:
    kind, _ = mimetypes.guess_type(path)
    return kind is not None and kind.startswith("image/")


@dataclass
class _Copy:
    """Collects files. Paths start from the project's root, and an origin is what refers to one."""

    project: Path
    destination: Path
    solutions: bool
    present: set[str]
    files: dict[str, bytes] = field(default_factory=dict)

    def follow(self, text: str, origin: str) -> str:
        """Add what the Markdown `text` refers to, and return it with the links of the copy."""
        for page in re.findall(f"`({MANUAL_PAGE.pattern})`", text):
            self.add(page, origin)
        return _LINK.sub(lambda link: self._follow_link(link, origin), text)

    def add(self, path: str, origin: str) -> bool:
        """Add the file `path` and what it refers to; return whether the copy has it."""
        if path in self.present:
            return True
        if problem := self._obstacle(path):
            if not (self.destination / _in_copy(path)).exists():
                warn(f"{origin} refers to {path}, which {problem}.")
            return False
        self.present.add(path)
        content = (self.project / path).read_bytes()
        if path.endswith(".md"):
            text = content.decode(errors="replace")
            content = self.follow(text if self.solutions else SOLUTION.sub("", text), path).encode()
        self.files[_in_copy(path)] = content
        if path.startswith("data/example/"):
            # A card is of no use without the network file beside it.
            for other in sorted(self.project.glob("data/example/[!.]*.*")):
                self.add(f"data/example/{other.name}", path)
        return True

    def _obstacle(self, path: str) -> str | None:
        """Return why `path` is not copied, and the remedy."""
        if path.startswith(("../", "/")):
            return "lies outside the project; put it beside the notebooks"
        if not (self.project / path).is_file():
            return f"is not a file in {self.project}; correct the link"
        # Any other file, and above all another notebook, may hold answers.
        if path.endswith(".ipynb") or not (_is_picture(path) or path.startswith(_FOLDERS)):
            place = self.destination / _in_copy(path)
            return f"is neither a picture nor part of the manual; copy it to {place} yourself"
        return None

    def _follow_link(self, link: re.Match[str], origin: str) -> str:
        if link.lastgroup is None:
            return link[0]
        address = link[link.lastgroup]
        written = re.split("[#?]", address)[0]
        if not written or not is_local(address):
            return link[0]
        path = posixpath.normpath(posixpath.join(posixpath.dirname(origin), unquote(written)))
        if not self.add(path, origin):
            return link[0]
        adapted = posixpath.relpath(_in_copy(path), posixpath.dirname(_in_copy(origin)) or ".")
        if adapted == posixpath.normpath(unquote(written)):
            return link[0]
        start = link.start(link.lastgroup) - link.start()
        return link[0][:start] + quote(adapted) + link[0][start + len(written) :]
