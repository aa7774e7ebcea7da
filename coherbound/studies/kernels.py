"""The Jupyter kernels that `coherbound reproduce` runs its notebooks in."""

import json
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from coherbound.plumbing.progress import STYLE

# As in the studies. BLAS threads wait by spinning, so beside busy workers a lesson's cell took
# nine times as long with two threads as with one.
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


class Kernels:
    """Kernels of the running interpreter, since the user's "python3" may be another one."""

    name = "coherbound"

    @contextmanager
    def offered(self) -> Iterator[None]:
        """Let Jupyter find the kernel under `name`, for the length of a `with` block."""
        launch = ["-m", "ipykernel_launcher", "--log-level=CRITICAL", "-f", "{connection_file}"]
        spec: dict[str, Any] = {"argv": [sys.executable, *launch], "language": "python"}
        # A bar in a cell never reaches the terminal, so the kernel reports as this process would.
        with_bar = sys.stderr.isatty()
        style = os.environ.get(STYLE) or ("text bar" if with_bar else "lines")
        spec |= {"display_name": self.name, "env": {STYLE: style, **_ONE_THREAD}}
        before = os.environ.get("JUPYTER_PATH", "")
        with tempfile.TemporaryDirectory() as root:
            folder = Path(root, "kernels", self.name)
            folder.mkdir(parents=True)
            (folder / "kernel.json").write_text(json.dumps(spec))
            os.environ["JUPYTER_PATH"] = os.pathsep.join(filter(None, [root, before]))
            try:
                yield
            finally:
                os.environ["JUPYTER_PATH"] = before
