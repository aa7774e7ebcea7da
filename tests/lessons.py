"""Running a lesson's code in this process, with other values for the lines marked `# try`."""

import re
from contextlib import redirect_stdout
from io import StringIO
from types import SimpleNamespace
from unittest.mock import patch

import matplotlib

from coherbound import plots
from coherbound.studies.notebooks import OWN_RUN, notebook_paths, read_notebook

CHOICE = re.compile(r"(?m)^(\w+) = .*  # try\b.*$")


def code_cells(number):
    cells = read_notebook(notebook_paths()[number - 1]).cells
    return [cell for cell in cells if cell.cell_type == "code"]


def with_choices(source, changes):
    def chosen(line):
        return f"{line[1]} = {changes[line[1]]}" if line[1] in changes else line[0]

    return CHOICE.sub(chosen, source)


def run_lesson(number, changes=None, until=None):
    """Return the variables, the printed text and the figures, up to the cell that starts `until`.

    The user's own run and the figures of stored studies are left out, since no choice affects them.
    """
    names, printed, figures = {}, StringIO(), []

    def explore(draw, _label, values, start):
        figures.append(draw(values[start]))

    showing = patch.multiple(plots, show=figures.append, explore=explore)
    with showing, redirect_stdout(printed), matplotlib.rc_context():
        for index, cell in enumerate(code_cells(number)):
            if until and cell.source.startswith(until):
                break
            is_own_run = index > 0 and number > 3 and OWN_RUN in cell.metadata.get("tags", [])
            source = re.sub(r"(?m)^plots\..*(_figure\(stored|panels\[).*$", "", cell.source)
            if not is_own_run:
                exec(with_choices(source, changes or {}), names)
            if "parameters" in cell.metadata.get("tags", []):
                names |= {"models": "free", "sizes": 4}
    return SimpleNamespace(names=names, printed=printed.getvalue(), figures=figures)
