"""What a model remembers of the file that it was read from."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from coherbound.errors import InputError, check_choice, listed
from coherbound.plumbing.arrays import Array
from coherbound.plumbing.fields import check_array, check_type, set_fields
from coherbound.plumbing.storage import storable

ROLES = ("inputs", "outputs", "elements")
WAVES = ("power", "pseudo", "traveling")


@storable
@dataclass(frozen=True, eq=False)
class Origin:
    """How a file's numbers were understood.

    Attributes
    ----------
    references : dict
        The reference impedances, in ohms, of the "inputs", the "outputs" and the "elements".
    waves : {"power", "pseudo", "traveling"}
    reading : str
        What was taken from the file.
    """

    references: dict[str, Array]
    waves: str
    reading: str

    def __post_init__(self) -> None:
        check_type("references", self.references, dict)
        if set(self.references) != set(ROLES):
            raise InputError(f"references must have the keys {listed(ROLES)}.")
        checked = {
            role: check_array(f"references[{role!r}]", z0, "complex", (None,))
            for role, z0 in self.references.items()
        }
        set_fields(self, references=checked)
        check_choice("wave definition", self.waves, WAVES)
        check_type("reading", self.reading, str)

    def of(self, **kept: Array) -> Origin:
        """Return the origin of a model that keeps only these indices of each role."""
        chosen = {role: self.references[role][ports] for role, ports in kept.items()}
        return replace(self, references=self.references | chosen)

    def impedance(self, load: complex | Array) -> Array:
        """Return the ohms of each element's reflection coefficient `load`; inf if it is open."""
        z0 = self.references["elements"]
        ohms = z0 + load * (z0.conj() if self.waves == "power" else z0)
        return np.where(load == 1, np.inf, ohms / np.where(load == 1, 1, 1 - load))
