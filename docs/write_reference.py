"""Write the reference of the public functions with pdoc, into the folder that is named."""

import sys
from pathlib import Path

import numpy.typing
import pdoc


def short_name(name: str) -> type:
    """Return a stand-in for a type alias, which pdoc shows as `name` and does not spell out."""
    return type(name, (), {"__module__": "builtins", "__class_getitem__": lambda cls, _: cls})


if __name__ == "__main__":
    # The stand-ins must be in place before pdoc imports the package.
    numpy.typing.ArrayLike = short_name("ArrayLike")
    numpy.typing.NDArray = short_name("NDArray")
    pdoc.render.configure(docformat="numpy", show_source=False)
    pdoc.pdoc("coherbound", output_directory=Path(sys.argv[1]))
