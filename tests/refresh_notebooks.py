"""Run the notebooks with their defaults and store the outputs in them: `make notebooks`."""

import sys
import tempfile

from nbclient import NotebookClient

from coherbound.atomic import write_atomically
from coherbound.cli.course import notebook_bytes, notebook_paths, read_notebook

if __name__ == "__main__":
    for path in notebook_paths():
        notebook = read_notebook(path)
        with tempfile.TemporaryDirectory() as folder:
            NotebookClient(notebook, coalesce_streams=True).execute(cwd=folder)
        write_atomically(path, notebook_bytes(notebook))
        print(path.name, file=sys.stderr)
