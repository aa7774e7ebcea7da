"""Ending the command quietly if Ctrl-C comes while the libraries are still being imported.

Python imports the package before it calls `main`, so the package imports this module first.
"""

import os
import signal
import sys
from pathlib import PurePath

INTERRUPTED = 130
"""The exit status after Ctrl-C."""


def _is_the_command() -> bool:
    if sys.argv[:1] == ["-m"]:  # which Python shows until it has found the module
        return sys.orig_argv[-len(sys.argv)] in ("coherbound", "-mcoherbound")
    return bool(sys.argv) and PurePath(sys.argv[0]).name in ("coherbound", "coherbound.exe")


def _quit(*_: object) -> None:
    # An exception would not do, since NumPy reports one in its import as a broken installation.
    os.write(2, b"coherbound: interrupted.\n")
    os._exit(INTERRUPTED)


def finish_startup() -> None:
    """Let Ctrl-C raise KeyboardInterrupt again, since there will now be work to keep."""
    if signal.getsignal(signal.SIGINT) is _quit:
        signal.signal(signal.SIGINT, signal.default_int_handler)


if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, _quit)
