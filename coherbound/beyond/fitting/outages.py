"""Stretches of a campaign in which a port carries no signal, as when its cable is unplugged (ours).

They are found from the measured levels alone, because no model can be fitted across them.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import find_objects, label, median_filter

from coherbound._base.arrays import Array
from coherbound.errors import listed

LOST = 0.1
"""An amplitude this far below a port's usual one, by 20 dB, holds more noise than signal."""

_SHORTEST = 5  # rows; shorter stretches are found as single bad sweeps
_SUDDEN = 5.0  # the factor by which the amplitude jumps at each end of an outage


class Outage(NamedTuple):
    """An "output" or an "input", its position counted from 0, and the rows in which it is dead."""

    side: str
    position: int
    rows: range


def find_outages(channels: Array) -> list[Outage]:
    """Return the outages of all outputs and inputs; `channels` has the shape (M, N_R, N_T)."""
    sizes, outages = np.abs(channels), []
    # A blank sweep is a fault of the whole row, and says nothing about one port.
    largest = sizes.max(axis=(1, 2))
    is_blank = largest <= np.finfo(float).eps * np.quantile(largest, 0.9)
    for side, levels in (("output", sizes.max(axis=2)), ("input", sizes.max(axis=1))):
        for port, level in enumerate(levels.T):
            stretches = [rows for rows in _dead_stretches(level) if not is_blank[rows].all()]
            outages += [Outage(side, port, rows) for rows in stretches]
    return outages


def _dead_stretches(level: Array) -> list[range]:
    """Return the stretches in which `level` suddenly lies far below its usual value."""
    usual = np.quantile(median_filter(level, _SHORTEST, mode="mirror"), 0.9)
    is_low = median_filter((level < LOST * usual).astype(int), _SHORTEST, mode="mirror")
    stretches = []
    for (rows,) in find_objects(label(is_low)[0]):
        inside = level[rows]
        edges = (
            (level[: rows.start][-_SHORTEST:], inside[:_SHORTEST]),
            (level[rows.stop :][:_SHORTEST], inside[-_SHORTEST:]),
        )
        # An optimiser that nulls a port gets there gradually, and its rows are good.
        is_sudden = [np.median(a) > _SUDDEN * np.median(b) for a, b in edges if len(a)]
        if len(inside) >= _SHORTEST and is_sudden and all(is_sudden):
            stretches.append(range(rows.start, rows.stop))
    return stretches


def describe(outages: list[Outage]) -> str:
    """Return a sentence, without its full stop, that says which ports were dead and when."""
    ports: dict[range, list[str]] = {}
    for outage in outages:
        ports.setdefault(outage.rows, []).append(f"{outage.side} {outage.position + 1}")
    parts = [
        f"at {listed(names, 8)} from row {rows.start + 1} to row {rows.stop}"
        for rows, names in ports.items()
    ]
    return (
        f"The signal is over 20 dB below its usual level {listed(parts, 4)} (counted from 1), as "
        "when a cable is unplugged"
    )
