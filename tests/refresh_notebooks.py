"""Store the notebooks' outputs and their solutions' answers in them: `make notebooks`.

Arguments such as 01 04 choose among the notebooks.
"""

import sys
import tempfile

from coherbound._base.atomic import write_atomically
from coherbound.studies.notebooks import notebook_bytes, notebook_paths, read_notebook
from solutions import CODE_AND_ANSWER, run_with_solutions


def refresh(path):
    notebook = read_notebook(path)
    with tempfile.TemporaryDirectory() as folder:
        answers = iter(run_with_solutions(notebook, folder))

    def answered(found):
        return f"{found[0][: found.start(2) - found.start()]}{next(answers)}```"

    for cell in notebook.cells:
        cell.source = CODE_AND_ANSWER.sub(answered, cell.source)
    write_atomically(path, notebook_bytes(notebook))


if __name__ == "__main__":
    for path in notebook_paths():
        if path.name[:2] in sys.argv[1:] or not sys.argv[1:]:
            refresh(path)
            print(path.name, file=sys.stderr)
