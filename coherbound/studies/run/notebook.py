"""Noticing mistakes in a notebook's cell of parameters."""

import ast
import difflib
import inspect
from contextlib import suppress

from coherbound.errors import InputError
from coherbound.plumbing import kernel
from coherbound.studies.run.parameters import Run, warn_of_parameter

_INJECTED = "# Parameters\n"  # papermill starts its cell with this line
_NEAR = 0.75  # the similarity above which a name counts as a misspelt parameter


def check_parameters() -> None:
    """Refuse a misspelt name in the notebook's cell of parameters, or among papermill's.

    A name that resembles no parameter only gets a warning, and one that the cell itself uses is
    taken for a helper variable. Outside a notebook, nothing is checked.

    Examples
    --------
    >>> check_parameters()
    """
    if (shell := kernel.shell()) is not None:
        check_cells(shell.history_manager.input_hist_parsed)


def check_cells(history: list[str]) -> None:
    """Check the latest version of the parameters among the sources of the cells that have run."""
    known = list(inspect.signature(Run.from_parameters).parameters)
    injected: set[str] = set()
    for source in reversed(history):
        assigned, used = _names(source)
        if source.startswith(_INJECTED) and not injected:
            injected = assigned
        elif len(assigned.intersection(known)) >= 4:
            for name in sorted((assigned - used - set(known)) | (injected - assigned)):
                _report(name, known)
            return


def _names(source: str) -> tuple[set[str], set[str]]:
    """Return the names that a cell assigns at its top level, and the names that it reads."""
    assigned: set[str] = set()
    used: set[str] = set()
    with suppress(SyntaxError):  # a cell that failed is in the history too
        tree = ast.parse(source)
        targets = [t for line in tree.body if isinstance(line, ast.Assign) for t in line.targets]
        assigned = {target.id for target in targets if isinstance(target, ast.Name)}
        names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
        used = {name.id for name in names if isinstance(name.ctx, ast.Load)}
    return assigned, used


def _report(name: str, known: list[str]) -> None:
    near = difflib.get_close_matches(name.lower(), known, n=1, cutoff=_NEAR)
    if near and name not in known:
        raise InputError(f"There is no parameter {name!r}. Did you mean {near[0]!r}?")
    warn_of_parameter(f"This notebook has no parameter {name!r}, so it changes nothing in the run.")
