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

from coherbound.course.handouts import SOLUTION
from coherbound.errors import InputError, warn

MANUAL_PAGE = re.compile(r"(?:docs|figures|data)/[\w-]+\.md")
"""A page of the manual, as a text names it."""

_FOLDERS = ("docs/", "figures/", "data/")
_NAMED_BY_MESSAGES = ("docs/fitting.md", "docs/formats.md", "docs/recipes.md")
_HEADING = re.compile(r"```.*?```|^#+ +([^\n]+)", re.DOTALL | re.MULTILINE)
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

    The links in the notebooks and in those files are adapted to the copy's layout, and those to
    a section are spelt as JupyterLab needs them.
    """
    lessons = {f"notebooks/{name}.ipynb": notebook for name, notebook in notebooks.items()}
    copy = _Copy(project, destination, solutions, lessons)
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


def anchor_letters(anchor: str) -> str:
    """Return what JupyterLab's, GitHub's and nbconvert's anchors of a heading have in common."""
    return re.sub(r"\W", "", unquote(anchor)).lower()


def unused_pictures(files: dict[str, bytes], project: Path, destination: Path) -> list[str]:
    """List the pictures from notebooks/ that are in `destination`, but not among its `files`."""
    originals = sorted(project.glob("notebooks/**/*.*"))
    names = [_in_copy(path.relative_to(project).as_posix()) for path in originals]
    pictures = [name for name in names if _is_picture(name) and name not in files]
    return [name for name in pictures if (destination / name).is_file()]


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
    lessons: dict[str, Any]
    present: set[str] = field(default_factory=set)
    files: dict[str, bytes] = field(default_factory=dict)

    def follow(self, text: str, origin: str) -> str:
        """Add what the Markdown `text` refers to, and return it with the links of the copy."""
        for page in re.findall(f"`({MANUAL_PAGE.pattern})`", text):
            self.add(page, origin)
        return _LINK.sub(lambda link: self._follow_link(link, origin), text)

    def add(self, path: str, origin: str) -> bool:
        """Add the file `path` and what it refers to; return whether the copy has it."""
        if path in self.present or path in self.lessons:
            return True
        if path.startswith(("../", "/")):
            raise InputError(
                f"{origin} refers to {path}, which lies outside the project; put it beside the "
                "notebooks, or link to its full web address."
            )
        place = self.destination / _in_copy(path)
        # Any other file, and above all another notebook, may hold answers.
        may_copy = not path.endswith(".ipynb") and (_is_picture(path) or path.startswith(_FOLDERS))
        if not (may_copy and (self.project / path).is_file()):
            if place.exists():
                return True
            if (self.project / path).exists():
                raise InputError(
                    f"{origin} refers to {path}, which is neither a picture nor a file of the "
                    f"manual; copy it to {place} yourself, or remove the link."
                )
            warn(f"{origin} refers to {path}, which is not in {self.project}; correct the link.")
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

    def _follow_link(self, link: re.Match[str], origin: str) -> str:
        if link.lastgroup is None or not is_local(link[link.lastgroup]):
            return link[0]
        start, end = (place - link.start() for place in link.span(link.lastgroup))
        return link[0][:start] + self._follow_address(link[0][start:end], origin) + link[0][end:]

    def _follow_address(self, address: str, origin: str) -> str:
        """Add the file at a local `address`, and return its address in the copy."""
        before, hash_sign, section = address.partition("#")
        written, question_mark, query = before.partition("?")
        path = origin
        if written:
            path = posixpath.normpath(posixpath.join(posixpath.dirname(origin), unquote(written)))
            if not self.add(path, origin):
                return address
            adapted = posixpath.relpath(_in_copy(path), posixpath.dirname(_in_copy(origin)) or ".")
            if adapted != posixpath.normpath(unquote(written)):
                written = quote(adapted)
        if section:
            section = self._jupyter_anchor(path, section)
        return written + question_mark + query + hash_sign + section

    def _jupyter_anchor(self, path: str, section: str) -> str:
        """Return JupyterLab's anchor for a `section` of `path`, or `section` if there is none.

        The manual uses GitHub's anchors, which drop the capitals and the punctuation of a heading.
        """
        text = ""
        if path in self.lessons:
            cells = self.lessons[path].cells
            text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
        elif path.endswith(".md") and path in self.present:
            text = (self.project / path).read_text("utf-8", "replace")
        for heading in _HEADING.findall(text):
            anchor = re.sub("[`*]", "", heading).strip().replace(" ", "-")
            if anchor and anchor_letters(anchor) == anchor_letters(section):
                # JupyterLab does not decode an anchor, but a lone bracket would end the link.
                brackets = "()" if anchor.count("(") == anchor.count(")") else ""
                return quote(anchor, safe=f"!'+,/:;=?{brackets}")
        return section
