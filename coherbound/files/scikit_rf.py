"""A scikit-rf `Network` in place of a file.

scikit-rf 2.3 falls back to power waves in `Network.read_touchstone`, and when a network is sliced
or cut to a subnetwork. So a `Network` is not believed when it claims power waves. That release also
scales the Y of a Touchstone 1 file by R where it should divide.
"""

import sys
from typing import Any

from coherbound.errors import InputError
from coherbound.files.network import Network

LOST_WAVES = (
    "has complex references and claims power waves, but scikit-rf resets s_def to that whenever a "
    "network is sliced or cut to a subnetwork. Look at the s_def of the original network"
)


def is_scikit_rf(source: object) -> bool:
    """Whether `source` is a `skrf.Network`."""
    # scikit-rf is slow to import, and whoever has one of its networks has imported it already.
    return "skrf" in sys.modules and isinstance(source, sys.modules["skrf"].Network)


def from_scikit_rf(source: Any) -> Network:
    """Convert a `skrf.Network`."""
    points = len(source.s)
    if not source.s.size:
        raise InputError("The scikit-rf network is empty; give it its frequencies and its S.")
    if len(source.f) != points and (points > 1 or len(source.f)):
        raise InputError(
            f"The scikit-rf network has {points} matrices and {len(source.f)} frequencies; give "
            "it one frequency for each, as in skrf.Network(f=hertz, f_unit='Hz', s=s, z0=z0)."
        )
    if any(mode != "S" for mode in source.port_modes):
        raise InputError("The scikit-rf network has mixed-mode ports; convert it with gmm2se.")
    frequencies = source.f if len(source.f) else None
    return Network(
        source.s,
        "s",
        frequencies,
        source.z0,
        source.s_def,
        has_doubtful_waves=source.s_def == "power",
        reading="a scikit-rf network",
    )
