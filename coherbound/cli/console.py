"""Printing to a pipe that has closed, or in an encoding that lacks the field's signs."""

import codecs
import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

_SPELT = {
    "α": "alpha",
    "β": "beta",
    "Γ": "Gamma",
    "Φ": "Phi",
    "Ω": "ohm",
    "→": "->",
    "≤": "<=",
    "≥": ">=",
    "−": "-",
    "–": "-",
    "×": "x",
    "±": "+/-",
    "°": " deg",
    "…": "...",
    "₀": "0",
}
_HANDLER = "coherbound.spell"


def spell_out_missing_signs() -> None:
    """Make standard output and standard error write "alpha" where they cannot write α."""
    codecs.register_error(_HANDLER, _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


class Pipe:
    """Standard output, on which a reader that has gone raises `BrokenPipeError` on any system."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        """Write `text`."""
        with _as_broken_pipe():
            return self._stream.write(text)

    def flush(self) -> None:
        """Flush the stream."""
        with _as_broken_pipe():
            self._stream.flush()


@contextmanager
def _as_broken_pipe() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno == errno.EINVAL:  # which is what Windows says of a closed pipe
            raise BrokenPipeError from error
        raise


def discard_broken_streams() -> None:
    """Point any stream that fails at nothing, or Python's last flush would change the status."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            with suppress(OSError, ValueError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _spell(error: UnicodeError) -> tuple[str, int]:
    """Spell our own signs in words, and any other as its escape, so that none is lost."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    signs = error.object[error.start : error.end]
    return "".join(_SPELT.get(sign) or ascii(sign)[1:-1] for sign in signs), error.end
