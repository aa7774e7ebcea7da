"""Holding Ctrl-C back while finished work is written."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Let Ctrl-C take effect only at the end of a `with` block, unless it is pressed twice."""
    previous = signal.getsignal(signal.SIGINT)
    # Only the main thread gets signals, and a program may have chosen to ignore this one.
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return
    was_pressed = False

    def remember(*_: object) -> None:
        nonlocal was_pressed
        was_pressed = True
        signal.signal(signal.SIGINT, previous)

    signal.signal(signal.SIGINT, remember)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if was_pressed:
        previous(signal.SIGINT, None)
