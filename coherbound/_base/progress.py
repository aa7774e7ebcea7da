"""Showing that long work goes on: a bar in Jupyter and in a terminal, plain lines in a log."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

from tqdm import tqdm

from coherbound._base import kernel

STYLE = "COHERBOUND_PROGRESS"
"""The environment variable that overrides the choice: "bar", "lines" or "none"."""

_Item = TypeVar("_Item")
_QUIET_FOR = 2.0  # seconds before anything is shown
_LINE_EVERY = 10.0  # seconds between the lines of a log


class _Lines(tqdm):  # type: ignore[misc]
    """A bar for a log, which cannot be redrawn, so each update is a line of its own."""

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        if msg is None:  # tqdm passes an empty message to erase a finished bar
            with suppress(OSError):  # a full disk or a closed pipe must not cost the result
                print(self, file=self.fp, flush=True)

    def close(self) -> None:
        with suppress(OSError):
            super().close()


@contextmanager
def progress_of(
    label: str, total: int | None = None, unit: str = "step", shown: bool = True
) -> Iterator[Callable[..., None]]:
    """Yield a function to call, with an optional remark, each time that one `unit` is done."""
    style = os.environ.get(STYLE)
    if not shown or style == "none":
        yield lambda remark="": None
        return

    is_watched = sys.stderr.isatty() or kernel.is_interactive()
    if style == "lines" or not (style or is_watched):
        new_bar = partial(_Lines, mininterval=_LINE_EVERY, ncols=0)
    elif kernel.is_interactive():
        # Jupyter would keep a red box for standard error, even after the bar has been erased.
        new_bar = partial(tqdm, file=sys.stdout)
    else:
        new_bar = partial(tqdm, dynamic_ncols=True)

    with new_bar(
        desc=label,
        total=total,
        unit=f" {unit}s",
        delay=_QUIET_FOR,
        leave=False,
        miniters=1,
        smoothing=0,
    ) as bar:

        def advance(remark: str = "") -> None:
            bar.set_postfix_str(remark, refresh=False)
            bar.update()

        yield advance


def counted(items: Sequence[_Item], label: str, unit: str) -> Iterator[_Item]:
    """Yield `items`, and show the progress through them if there are several."""
    with progress_of(label, len(items), unit, shown=len(items) > 1) as advance:
        for item in items:
            yield item
            advance()
