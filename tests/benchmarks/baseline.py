"""Time one call in an earlier release and in the working tree, each in a process of its own."""

import io
import os
import pickle
import pkgutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from pathlib import Path

import coherbound as cb

COMMIT = "b7dbc1b"
ROOT = Path(__file__).resolve().parents[2]


def checkout():
    """Return the folder that holds the earlier release; it needs the project's git history."""
    folder = ROOT / "build" / COMMIT
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def then(call, repeats=1):
    """Return the median time and the result of a `partial` of one of the package's functions."""
    return _timed_in(checkout(), call, repeats)


def now(call, repeats=1):
    return _timed_in(ROOT, call, repeats)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value):
        # By its public name, since its module differs between the releases.
        return (
            (pkgutil.resolve_name, ("coherbound:Model",)) if value is cb.Model else NotImplemented
        )


def _timed_in(tree, call, repeats):
    with tempfile.TemporaryDirectory() as scratch:
        with Path(scratch, "call").open("wb") as file:
            _Pickler(file).dump((call, repeats))
        environment = os.environ | {"PYTHONPATH": str(tree)}
        subprocess.run(
            [sys.executable, __file__, str(tree)], cwd=scratch, env=environment, check=True
        )
        return cb.load(Path(scratch, "result.npz"))


if __name__ == "__main__":
    assert Path(cb.__file__).parents[1] == Path(sys.argv[1])
    warnings.simplefilter("ignore")
    call, repeats = pickle.loads(Path("call").read_bytes())
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    cb.save((statistics.median(seconds), result), "result.npz")
