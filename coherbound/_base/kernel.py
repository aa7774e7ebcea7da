"""What differs when the code runs in a Jupyter kernel."""

import sys
from typing import Any

from coherbound.errors import Stopped

_STOPPED_REQUESTS: set[str] = set()


def shell() -> Any:
    """Return the IPython shell of the kernel that runs this code, or None outside a kernel."""
    found = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return found if hasattr(found, "kernel") else None


def _request() -> dict[str, Any]:
    """Return the message that asked for the running cell; outside a kernel, it is empty."""
    return dict(getattr(shell(), "parent_header", None) or {})


def is_interactive() -> bool:
    """Whether a person runs the cell. Batch tools such as papermill do not offer keyboard input."""
    return bool(_request().get("content", {}).get("allow_stdin"))


def remember_stop() -> None:
    """Note that the running cell was stopped, although a call returns what it had found."""
    if request := _request():
        _STOPPED_REQUESTS.add(request["header"]["msg_id"])


def refuse_after_stop() -> None:
    """End a cell that was stopped, so that a loop in it does not go on to its next long call."""
    if (request := _request()) and request["header"]["msg_id"] in _STOPPED_REQUESTS:
        raise Stopped(
            "The interrupted call returned what it had found so far, and the cell ends here."
        )
