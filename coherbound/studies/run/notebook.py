"""Noticing mistakes in a notebook's cell of parameters."""

import ast
import inspect
from contextlib import suppress

from coherbound.errors import InputError, suggestion
from coherbound.plumbing import kernel
from coherbound.studies.run.parameters import Run, warn_of_parameter

_INJECTED = "# Parameters\n"  # papermill starts its cell with this line


def check_parameters() -> None:
    """Refuse an unknown name in the notebook's cell of parameters, or among papermill's.

    A name that the cell itself uses is taken for a helper variable, and a parameter of another
    notebook gets a warning. Outside a notebook, nothing is checked.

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
            # papermill's --inject-paths adds names of its own.
            injected = {name for name in assigned if not name.startswith("PAPERMILL_")}
        elif len(assigned.intersection(known)) >= 4:
            if unknown := sorted(((assigned - used) | injected).difference(known)):
                raise InputError(
                    f"No notebook has the parameter {unknown[0]!r}. "
                    f"{suggestion(unknown[0].lower(), known)} "
                    "A variable of your own belongs in another cell."
                )
            for name in sorted(injected - assigned):
                warn_of_parameter(
                    f"This notebook has no parameter {name!r}, so it changes nothing in the run."
                )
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
