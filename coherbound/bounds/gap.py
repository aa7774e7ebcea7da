"""When a design counts as proven: its gap to a bound has closed."""

TOLERANCE = 1e-4
"""The share by which a bound may exceed a design that is called proven."""

MACHINE_DIFFERENCE = 1e-9
"""The most by which two machines' evaluations of one number differ."""


def is_closed(bound: float, value: float, tolerance: float = TOLERANCE) -> bool:
    """Whether `bound` exceeds the achieved `value` by no more than the share `tolerance`."""
    return bound <= value * (1 + tolerance + 10 * MACHINE_DIFFERENCE)
