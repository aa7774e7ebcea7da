"""The one kind of proof behind every bound: a half-plane that all configurations lie in.

The check has two steps. The first bounds U by something that is linear in the output, as each
formulation's docstring says. The second forms the slack matrix

    Z = level·eeᴴ − (the form of that linear bound, less slope·S) + Re Σ y·conj(p)·q,

which must have a Cholesky factor after a margin for rounding is subtracted from its diagonal.
Certificates are made with twice that margin, so that they pass on other machines too.

The multipliers y have one column for each element, and one row for each pair (k, l) of channels.
They multiply conj(p_k)·q_l, where p = (x − αu)/d and q = (x − βu)/d. Here x and u are the element's
reflected and incident waves, and d = (β − α)/2; notebook 2 leaves d out, so its multipliers are
these divided by |d|². The rows are part of the stored format:

- `Reciprocal` has one complex row, for the backward wave.
- `Reciprocal` with `real`, and `OneSided` with `real` for a coherent input, have four real rows,
  for the parts (Re, Re), (Re, Im), (Im, Re) and (Im, Im) of their wave.
- The other forward formulations have the pairs that share their loads, sorted by k and then by l.
  The channels are the modes of `coherent_modes` or, with `real`, the two parts of each in turn.

The phase of a coherent input makes it real and positive at the first port that has over 0.437 times
the power of the strongest.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from coherbound._base.arrays import Array
from coherbound._base.fields import check_array, check_flag, check_type, set_fields
from coherbound._base.storage import storable
from coherbound.errors import InputError, check_choice, check_number
from coherbound.model.problem import Problem
from coherbound.sdp.lifting import EXTREME_CENTRE, MIDPOINT, Lifting

ROUNDING = 1e-12
"""The allowance on closed forms, which come from eigenvalues."""

REPETITIONS = ("single", "all-pairs")
"""Eqs. (39) and (40)."""


class Formulation(ABC):
    """The formulation that a certificate belongs to; see `coherbound.bounds.formulations`.

    Attributes
    ----------
    route : str
        Its name.
    quantity : {"strength", "total power", "transmission"}
        What it bounds.
    repetition : {"single", "all-pairs"}
    real, rank_aware : bool
        Whether it uses the real lifting, or the rank of the input in its bound on U.
    """

    route: ClassVar[str]
    quantity: ClassVar[str] = "strength"
    repetition: str = "single"
    real: bool = False
    rank_aware: bool = False

    def __post_init__(self) -> None:
        check_choice("repetition", self.repetition, REPETITIONS)
        check_flag("real", self.real)
        check_flag("rank_aware", self.rank_aware)

    @abstractmethod
    def holds(self, certificate: Certificate, problem: Problem) -> bool:
        """Check the certificate's claim for `problem`, without solving anything."""

    def slack_factor(
        self,
        certificate: Certificate,
        problem: Problem,
        lifting: Lifting,
        margin: float,
        region: Array | None = None,
    ) -> Array | None:
        """Return the Cholesky factor that proves the claim; a closed form has none."""
        return None

    @property
    def credit(self) -> str:
        """What a bound calls its method, and whether that is the paper's."""
        return f"{self} (beyond the paper)" if self.is_ours else "the paper's SDR"

    @property
    def is_ours(self) -> bool:
        """Whether the formulation goes beyond the paper."""
        return self.real or self.rank_aware

    def __str__(self) -> str:
        notes = {"all pairs": self.repetition != "single"}
        notes |= {"real lifting": self.real, "rank-aware": self.rank_aware}
        return ", ".join([self.route, *(note for note, used in notes.items() if used)])


@storable
@dataclass(frozen=True, eq=False)
class Certificate:
    """A proof that U − slope·S ≤ level for every configuration, S being the total output power.

    It is a feasible point of the dual program, so weak duality makes it a bound.

    Attributes
    ----------
    method : Formulation
    slope, level : float
    multipliers : (pairs, N_S) array or None
        The Lagrange multipliers y in Re Σ y·conj(p)·q, with p = x − αu and q = x − βu,
        Eq. (38), each divided by (β − α)/2.
    weight : (J, J) array or None
        For the forward formulation, a Q ≻ 0 with U ≤ tr(Q·Rᴴ C_out R).
    sides : ((J, J) array, (K, K) array) or None
        For the two-sided formulation, P and Q, whose common scale plays no part. The name is part
        of the stored format; elsewhere in the code, sides are those of a polygon.
    centre : float or (N_S,) array
        Where between α (0) and β (1) the check expands the model. Only its rounding depends on it.
    region_multipliers : array or None
        In a node of a proof, those of the inequalities that describe the node's region. The claim
        is then made for that region alone.

    Examples
    --------
    >>> bound = cb.concentration_bound(small, np.eye(4) / 4)
    >>> bound.certificate.holds(bound.problem), bound.certificate.multipliers.shape
    (True, (1, 6))
    """

    method: Formulation
    slope: float
    level: float
    multipliers: Array | None = None
    weight: Array | None = None
    sides: tuple[Array, Array] | None = None
    centre: float | Array = MIDPOINT
    region_multipliers: Array | None = None

    def __post_init__(self) -> None:
        # Only the types are checked here. `holds` checks that the arrays fit the problem and prove
        # the claim.
        check_type("method", self.method, Formulation)
        set_fields(
            self,
            slope=check_number("slope", self.slope, -np.inf),
            level=check_number("level", self.level, -np.inf),
            multipliers=_matrix("multipliers", self.multipliers),
            weight=_matrix("weight", self.weight),
            centre=check_centre(self.centre),
        )
        if self.region_multipliers is not None:
            checked = check_array("region_multipliers", self.region_multipliers, "real", (None,))
            set_fields(self, region_multipliers=checked)
        if self.sides is not None:
            if not isinstance(self.sides, tuple | list):
                raise InputError("sides must be the pair of matrices P and Q, or None.")
            set_fields(self, sides=tuple(_matrix("sides", side) for side in self.sides))

    def holds(self, problem: Problem) -> bool:
        """Rebuild the proof from the model and check it. Nothing is solved."""
        with np.errstate(all="ignore"):  # what overflows fails the check
            return bool(self.method.holds(self, problem))

    def slack_factor(
        self, problem: Problem, lifting: Lifting, margin: float = 1, region: Array | None = None
    ) -> Array | None:
        """Factor the slack matrix less `margin` times its rounding; None if that is indefinite.

        `region` holds the forms on the lifting's readout that `region_multipliers` belong to.
        """
        return self.method.slack_factor(self, problem, lifting, margin, region)

    def scaled(self, factor: float) -> Certificate:
        """Return the certificate with its line, multipliers and weight multiplied by `factor`."""
        names = "slope", "level", "multipliers", "weight", "region_multipliers"
        given = {name: getattr(self, name) for name in names}
        return replace(self, **{name: factor * v for name, v in given.items() if v is not None})

    def max_strength(self, fidelity: float) -> float:
        """Bound U where F ≥ `fidelity`: inf if this says nothing, −inf if nothing gets there."""
        return strength_under_line(self.slope, self.level, fidelity)

    def max_fidelity(self, strength: float) -> float:
        """Bound F where U ≥ `strength`: inf if this says nothing, −inf if nothing gets there."""
        return fidelity_under_line(self.slope, self.level, strength)


def strength_under_line(slope: float, level: float, min_fidelity: float) -> float:
    """Return the largest U with U − slope·S ≤ level and U/S ≥ `min_fidelity`."""
    if slope <= 0:
        return level if level >= 0 else -np.inf
    # F is computed, so a threshold within rounding of the slope has not passed it.
    if min_fidelity <= slope + ROUNDING:
        return np.inf
    return level * min_fidelity / (min_fidelity - slope) if level > 0 else -np.inf


def fidelity_under_line(slope: float, level: float, min_strength: float) -> float:
    """Return the largest U/S with U − slope·S ≤ level and U ≥ `min_strength`."""
    if level > 0 and min_strength <= level:
        return np.inf
    if slope <= 0:
        return -np.inf
    return slope * (min_strength / (min_strength - level) if level > 0 else 1)


def check_centre(value: float | Array) -> float | Array:
    """Return a stored centre, if it lies between the two loads."""
    if not isinstance(value, np.ndarray):
        return check_number("centre", value, 0.01, 0.99)
    centres = check_array("centre", value, "real", (None,))
    if not ((centres >= EXTREME_CENTRE) & (centres <= 1 - EXTREME_CENTRE)).all():
        raise InputError("Each centre must lie between 0 and 1.")
    return centres


def _matrix(name: str, value: Array | None) -> Array | None:
    return None if value is None else check_array(name, value, "complex", (None, None))
