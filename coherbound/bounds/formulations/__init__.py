"""The formulations that a certificate can belong to, one class each.

A class says when its formulation applies, what it lifts, which program finds its multipliers and
how they are checked. docs/architecture.md lists the steps for adding one.
"""

from dataclasses import fields
from typing import Any

from coherbound._base.storage import migrates
from coherbound.bounds.formulations.all_outputs import AllOutputs
from coherbound.bounds.formulations.closed_forms import MaximumBrightness, Passivity, Rank, Unity
from coherbound.bounds.formulations.one_sided import OneSided
from coherbound.bounds.formulations.power import (
    Reciprocal,
    ScaledBrightness,
    TotalPower,
    Transmission,
    Uncoupled,
)
from coherbound.bounds.formulations.relaxation import Relaxation
from coherbound.bounds.formulations.two_sided import TwoSided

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
    "Uncoupled",
    "Unity",
]


@migrates("Method")
def _from_format_1(route: str, **options: Any) -> Any:
    """Format 1 had one class for all formulations, with a route and every option."""
    closed = Unity, Rank, MaximumBrightness, Passivity
    lifted = Reciprocal, TotalPower, Transmission, ScaledBrightness, OneSided
    kind: Any = {kind.route: kind for kind in (*closed, *lifted)}[route]
    return kind(**{field.name: options[field.name] for field in fields(kind)})
