"""The arguments that a certificate can make, one class each.

A class says when its argument applies, what it lifts, which program finds its multipliers and how
they are checked. To add one, write such a class and offer it in `bounds.synthesis.relaxations`.
"""

from dataclasses import fields
from typing import Any

from coherbound.bounds.arguments.all_outputs import AllOutputs
from coherbound.bounds.arguments.closed_forms import MaximumBrightness, Passivity, Rank, Unity
from coherbound.bounds.arguments.one_sided import OneSided
from coherbound.bounds.arguments.power import Reciprocal, ScaledBrightness, TotalPower, Transmission
from coherbound.bounds.arguments.relaxation import Relaxation
from coherbound.bounds.arguments.two_sided import TwoSided
from coherbound.plumbing.storage import migrates

__all__ = [
    "AllOutputs",
    "MaximumBrightness",
    "OneSided",
    "Passivity",
    "Rank",
    "Reciprocal",
    "Relaxation",
    "ScaledBrightness",
    "TotalPower",
    "Transmission",
    "TwoSided",
    "Unity",
]


@migrates("Method")
def _from_format_1(route: str, **options: Any) -> Any:
    """Format 1 had one class for all arguments, with a route and every option."""
    closed = Unity, Rank, MaximumBrightness, Passivity
    lifted = Reciprocal, TotalPower, Transmission, ScaledBrightness, OneSided
    kind: Any = {kind.route: kind for kind in (*closed, *lifted)}[route]
    return kind(**{field.name: options[field.name] for field in fields(kind)})
