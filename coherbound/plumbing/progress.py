"""Showing that long work goes on: a bar in Jupyter and in a terminal, plain lines in a log."""

import io
import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TextIO, TypeVar

from coherbound.plumbing import kernel

STYLE = "COHERBOUND_PROGRESS"
"""The environment variable that overrides the choice: "bar", "text bar", "lines" or "none"."""

_Item = TypeVar("_Item")
_QUIET_FOR, _LINE_EVERY, _WATCH_EVERY = 2.0, 10.0, 1.0  # seconds
_TALLY: ContextVar[Path | None] = ContextVar("tally", default=None)


@contextmanager
def progress_of(
    label: str, total: int | None = None, unit: str = "step", shown: bool = True
) -> Iterator[Callable[..., None]]:
    """Yield a function to call, with an optional remark, each time that one `unit` is done.

    With `steps=0` it only shows the remark.
    """
    watched = sys.stderr.isatty() or kernel.is_interactive()
    style = os.environ.get(STYLE) or ("bar" if watched else "lines")
    if not shown or style == "none":
        yield lambda remark="", steps=1: None
    elif style == "lines":
        yield _lines(label, total, unit)
    else:
        from tqdm import tqdm

        is_in_cell = style == "bar" and kernel.shell() is not None
        with tqdm(
            file=_CellLine() if is_in_cell else Expendable(sys.stderr),
            desc=label,
            total=total,
            unit=unit,
            delay=_QUIET_FOR,
            leave=False,
            dynamic_ncols=not is_in_cell,
            miniters=0,
            smoothing=0,
        ) as bar:

            def advance(remark: str = "", steps: int = 1) -> None:
                bar.set_postfix_str(remark, refresh=False)
                bar.update(steps)

            yield advance


class Expendable:
    """A stream for remarks on the work, which goes on if the stream fails."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        """Write `text` if that is possible."""
        with suppress(OSError, ValueError):
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        """Flush the stream if that is possible."""
        with suppress(OSError, ValueError):
            self._stream.flush()


class _CellLine(io.TextIOBase):
    """A line of a cell's output that a bar redraws. Unlike a widget, it leaves nothing behind."""

    encoding = "utf-8"

    def __init__(self) -> None:
        from IPython.display import DisplayHandle

        self._handle = DisplayHandle()  # type: ignore[no-untyped-call]
        self._show(self._handle.display, "")

    def write(self, text: str) -> int:
        if text.strip("\r"):
            self._show(self._handle.update, text.strip())
        return len(text)

    @staticmethod
    def _show(method: Callable[..., None], line: str) -> None:
        method({"text/plain": line}, raw=True)


def counted(items: Sequence[_Item], label: str, unit: str) -> Iterator[_Item]:
    """Yield `items`, and show the progress through them if there are several."""
    with progress_of(label, len(items), unit, shown=len(items) > 1) as advance:
        for item in items:
            yield item
            advance()


@contextmanager
def watching_solves(advance: Callable[..., None]) -> Iterator[Path]:
    """Yield a file for `tallying`, and show its count of solves through `advance` meanwhile.

    A file, since the solves happen in other processes.
    """
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        tally = Path(folder, "solves")
        tally.touch()
        with ticking(advance, lambda: f"{tally.stat().st_size} solves"):
            yield tally


@contextmanager
def ticking(advance: Callable[..., None], remark: Callable[[], str]) -> Iterator[None]:
    """Show `remark()` through `advance` every second, while a `with` block reports nothing."""
    ended = threading.Event()

    def watch() -> None:
        while not ended.wait(_WATCH_EVERY):
            advance(remark(), steps=0)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()


@contextmanager
def tallying(tally: Path) -> Iterator[None]:
    """Count the solves of a `with` block in the file `tally`, a byte each."""
    token = _TALLY.set(tally)
    try:
        yield
    finally:
        _TALLY.reset(token)


def count_solve() -> None:
    """Add one solve to the tally, if there is one."""
    tally = _TALLY.get()
    if tally is not None:
        with suppress(OSError), tally.open("ab") as file:  # a cluster's worker may not see it
            file.write(b".")


def _lines(label: str, total: int | None, unit: str) -> Callable[..., None]:
    start = time.monotonic()
    done, due = 0, _QUIET_FOR

    def advance(remark: str = "", steps: int = 1) -> None:
        nonlocal done, due
        done += steps
        if (seconds := time.monotonic() - start) >= due:
            due, count = seconds + _LINE_EVERY, f"{done} of {total}" if total else str(done)
            line = f"  {label}: {count} {unit}s after {seconds:.0f} s"
            print(f"{line}, {remark}" if remark else line, file=Expendable(sys.stderr), flush=True)

    return advance
