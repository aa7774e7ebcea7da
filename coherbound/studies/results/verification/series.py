"""What the name of a series promises. Figures and summaries pick their rows by that name alone."""

from typing import NamedTuple

from coherbound.bounds.certificate import Formulation
from coherbound.bounds.formulations import (
    MaximumBrightness,
    OneSided,
    Passivity,
    Rank,
    Reciprocal,
    ScaledBrightness,
    TotalPower,
    Transmission,
    Unity,
)
from coherbound.studies.results.rows import (
    ACCURACY,
    ACHIEVED,
    FIDELITY,
    GAIN,
    POWER,
    PROOF,
    RANDOM,
    SCALED,
    STRENGTH,
)


class Promise(NamedTuple):
    """What the rows of one series must be.

    Attributes
    ----------
    kinds : tuple of str
    formulations : tuple of Formulation, optional
        Those that may back it, if it is shown as one of the paper's bounds.
    has_thresholds : bool
        Whether its bounds may hold only above a threshold.
    is_curve : bool
        Whether its rows are joined by straight lines.
    """

    kinds: tuple[str, ...]
    formulations: tuple[Formulation, ...] | None = None
    has_thresholds: bool = False
    is_curve: bool = False


_EITHER = STRENGTH, FIDELITY
_EQ_33 = ScaledBrightness(), MaximumBrightness()
_EQ_48 = OneSided(), Unity()
_PAPER = Reciprocal(), Rank(), *_EQ_33, *_EQ_48

_PROMISES = {
    ("fig2", "SDR"): Promise((STRENGTH,), (Reciprocal(),)),
    ("fig2", "scaled SCB"): Promise((SCALED,), (Reciprocal(), MaximumBrightness())),
    ("fig2", "random"): Promise((RANDOM,)),
    ("fig2_tight", "tight"): Promise((STRENGTH,)),
    ("fig2_tight", "proven"): Promise((PROOF,)),
    ("proofs", "proven"): Promise((PROOF,)),
    ("table1_bounds", "rank"): Promise((FIDELITY,), (Rank(),)),
    ("table1_bounds", "SDR"): Promise((FIDELITY,), _EQ_48),
    ("table1_bounds", "tight"): Promise((FIDELITY,)),
    ("fig3", "fidelity sweep"): Promise((STRENGTH,), _EQ_48, has_thresholds=True),
    ("fig3", "strength sweep"): Promise((FIDELITY,), _EQ_48, has_thresholds=True),
    ("fig3", "rank"): Promise((FIDELITY,), (Rank(),)),
    ("fig3", "scaled brightness"): Promise((STRENGTH,), _EQ_33),
    ("fig3", "transmission"): Promise((GAIN,), (Transmission(), Passivity())),
    ("fig3", "total power"): Promise((POWER,), (TotalPower(),)),
    ("fig3", "all pairs"): Promise((STRENGTH,), (OneSided("all-pairs"),)),
    ("fig3", "frontier"): Promise(_EITHER, _PAPER, has_thresholds=True, is_curve=True),
    ("fig3_tight", "tight frontier"): Promise(_EITHER, has_thresholds=True, is_curve=True),
    ("ladder", "paper"): Promise(_EITHER, (*_PAPER, OneSided("all-pairs"))),
    ("ladder", "rank"): Promise((FIDELITY,), (Rank(),)),
    ("ladder", "total power"): Promise((POWER,), (TotalPower("all-pairs"),)),
    ("ladder", "reciprocal"): Promise((STRENGTH,), (Reciprocal(),)),
    ("ladder", "tight"): Promise(_EITHER),
    ("ladder", "tightest"): Promise(_EITHER),
    ("ladder", "proven"): Promise((PROOF,)),
    ("fits", "noisy"): Promise((ACCURACY,)),
    ("fits", "noiseless"): Promise((ACCURACY,)),
}


def promise_of(study: str, series: str) -> Promise:
    """Return what a series must be; any that is not listed is a search's."""
    return _PROMISES.get((study, series), Promise((ACHIEVED,)))
