"""Certified bounds on shaping partially coherent microwaves with programmable scattering systems.

An independent companion to P. del Hougne's paper, whose equation numbers the docstrings use.
`coherbound.paper` holds its programs as it prints them, and is the place to start reading. The
examples assume `import coherbound as cb` and `import numpy as np`, a temporary `folder`, and
`small = cb.load_model("rich").select(elements=range(6))`.
"""

import lazy_loader

# The names are listed in __init__.pyi, and each one's module is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
