"""The Jupyter kernels that `coherbound reproduce` runs its notebooks in."""

import json
import os
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from coherbound.plumbing.progress import STYLE

# As in the studies. BLAS threads wait by spinning, so beside busy workers a lesson's cell took
# nine times as long with two threads as with one.
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


class Kernels:
    """Kernels of the running interpreter, since the user's "python3" may be another one."""

    name = "coherbound"

    def __init__(self) -> None:
        self.are_stopped = False
        # Python ignores an -X option that it does not know, so this only marks our processes.
        self._mark = f"-Xcoherbound={uuid.uuid4().hex}"

    @contextmanager
    def offered(self, one_at_a_time: bool) -> Iterator[None]:
        """Let Jupyter find the kernel under `name`, for the length of a `with` block."""
        launch = ["-m", "ipykernel_launcher", "--log-level=CRITICAL", "-f", "{connection_file}"]
        spec: dict[str, Any] = {"argv": [sys.executable, self._mark, *launch], "language": "python"}
        # A bar in a cell never reaches the terminal, so the kernel reports as this process would.
        # The bars of several kernels would overwrite each other.
        with_bar = one_at_a_time and sys.stderr.isatty()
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

    def stop(self) -> None:
        """Kill the kernels that are running, with their workers. All their writes are atomic."""
        self.are_stopped = True
        for child in psutil.Process().children():
            with suppress(psutil.Error):  # it has ended meanwhile
                if self._mark in child.cmdline():
                    for process in (child, *child.children(recursive=True)):
                        process.kill()
