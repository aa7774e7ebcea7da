"""A scattering matrix over frequency with its reference impedances, and loads on its ports.

A variable must have a fitting shape, so coordinates called `z`, or a centre frequency beside the
sweep, do no harm. A complex matrix is preferred to a real one, and references and frequencies never
come from another struct.

If a frequency is listed twice, as where two segments of a sweep meet, the first row is used, with a
warning if that frequency is asked for and the rows differ.

A `z0` that may be something else, such as 377 Ω or a coordinate beside `x0`, gets a warning, as
does an element whose column is all zero.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from coherbound.errors import InputError, warn
from coherbound.files.quantities import format_frequency, parse_bands
from coherbound.model.origin import ROLES
from coherbound.model.ports import PortMap
from coherbound.plumbing.arrays import Array

LOADS = ("alpha", "beta", "z_alpha", "z_beta")
# In hertz. Microwave frequencies in gigahertz or in megahertz are numbers below this.
_LOWEST_PLAUSIBLE = 1e6


@dataclass(frozen=True, eq=False)
class Network:
    """What a file holds, whatever its format.

    Attributes
    ----------
    matrices : (F, N, N) array
        If the file holds blocks, they are [[Γ, B], [A, H₀]] instead, as in `Model.bordered`. A
        square matrix would grow with the square of the outputs.
    kind : {"s", "z", "y"}
        Z and Y are in ohms and siemens.
    frequencies : (F,) array or None
    z0 : (F, N) array or None
        None if the file gives no reference impedance.
    waves : {"power", "pseudo", "traveling"}
        The wave definition, which matters only for complex references.
    roles : dict
        The ports' roles, if the file holds blocks and so implies them.
    loads : dict
        The loads that the file holds, each of shape (F, 1) or (F, elements), or its fault.
    doubts : tuple of str
        Why `z0` may be wrong.
    needs_z0 : bool
        Whether the first doubt leaves no references to use.
    reading : str
        What was taken from the file.
    has_final_loads : bool
        Whether `loads` are r of Eq. (2) already, and not the loads' own S.
    ports : PortMap or None
        For a stored model, the ports of the file that it was first read from.
    absent : tuple of str
        The entries of S, such as "S12", that the file has no trace for, and that are 0.
    """

    matrices: Array
    kind: str
    frequencies: Array | None
    z0: Array | None
    waves: str = "power"
    roles: dict[str, Array] = field(default_factory=dict)
    loads: dict[str, Array | InputError] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()
    needs_z0: bool = False
    reading: str = ""
    has_final_loads: bool = False
    ports: PortMap | None = None
    absent: tuple[str, ...] = ()

    @property
    def n_ports(self) -> int:
        """N, the number of ports."""
        return sum(map(len, self.roles.values())) or int(self.matrices.shape[-1])


def block_roles(inputs: int, outputs: int, elements: int) -> dict[str, Array]:
    """Return `Network.roles` for blocks with so many ports in each role."""
    ports = np.split(np.arange(inputs + outputs + elements), [inputs, inputs + outputs])
    return dict(zip(ROLES, ports, strict=True))


def _band(frequencies: Array) -> str:
    low, high = (format_frequency(hertz) for hertz in (frequencies.min(), frequencies.max()))
    return f"{len(frequencies)} frequencies from {low} to {high}" if low != high else f"only {low}"


def warn_if_implausible(frequencies: ArrayLike | None, where: object) -> None:
    """Warn if the frequencies of `where` look like GHz or MHz that were read as hertz."""
    hertz = np.atleast_1d(0 if frequencies is None else frequencies)
    if _is_implausible(hertz):
        warn(
            f"{where} holds {_band(hertz)}, which is implausibly low for a scattering system, and "
            f"loads that depend on the frequency are evaluated there. {_unit_remedy(where)}"
        )


def warn_if_implausible_choice(hertz: float | None) -> None:
    """Warn likewise of a frequency that the user gives, for a file that names none."""
    if hertz is not None and _is_implausible(np.array(hertz)):
        warn(
            f"The frequency {format_frequency(hertz)} is implausibly low for a scattering system. "
            f'A plain number is in hertz; give the unit, as in "{hertz:g} GHz".'
        )


def _is_implausible(frequencies: Array) -> bool:
    return bool(0 < frequencies.max() < _LOWEST_PLAUSIBLE)


def _unit_remedy(where: object) -> str:
    """Say how to state the unit of the frequencies in a file, or in a scikit-rf network."""
    suffix = Path(str(where)).suffix.lower()
    if suffix in (".mat", ".npz", ".h5", ".hdf5", ".hdf"):
        remedy = "name the variable freq_GHz or freq_MHz, or save it in hertz"
    elif re.fullmatch(r"\.([szy]\d+p|ts)", suffix):
        remedy = "correct the unit in the line that starts with #, as in '# GHz S RI R 50'"
    elif "scikit-rf" in str(where):
        remedy = "build it again with skrf.Network(f=f, f_unit='GHz', s=s, z0=z0)"
    else:
        remedy = "export it again with the frequencies in hertz"
    return f"If the numbers are in another unit, {remedy}."


def check_band(frequencies: Array, frequency: float, where: object) -> None:
    """Refuse a `frequency` outside the band of the file `where`."""
    if not frequencies.min() * (1 - 1e-6) <= frequency <= frequencies.max() * (1 + 1e-6):
        outside = f"{format_frequency(frequency)} is outside the band of {where}"
        raise _not_there(f"{outside}, which holds", frequencies, where, "a frequency there")


def _not_there(cause: str, frequencies: Array, where: object, choice: str) -> InputError:
    """Return the error for frequencies that a file lacks, perhaps because of its unit."""
    if _is_implausible(frequencies):
        return InputError(f"{cause} {_band(frequencies)}. {_unit_remedy(where)}")
    return InputError(f"{cause} {_band(frequencies)}; choose {choice}.")


def points_in_bands(frequencies: Array | None, bands: object, where: object) -> list[int]:
    """Return the indices of the frequencies in one band or in several, with their ends."""
    if frequencies is None:
        raise InputError(f"{where} names no frequencies, so it has no band; leave the band out.")
    found = [_points_between(frequencies, *ends, where) for ends in parse_bands(bands)]
    return sorted(set().union(*found))


def _points_between(frequencies: Array, low: float, high: float, where: object) -> list[int]:
    asked = f"The band from {format_frequency(low)} to {format_frequency(high)}"
    holds = f"{where} holds {_band(frequencies)}"
    if low > high:
        raise InputError(f"{asked} is reversed; give its lower end first. {holds}.")
    points = np.flatnonzero((frequencies >= low * (1 - 1e-9)) & (frequencies <= high * (1 + 1e-9)))
    if not len(points):
        cause = f"{asked} is empty, since {where} holds"
        raise _not_there(cause, frequencies, where, "a band with some of those")
    if low < frequencies.min() * (1 - 1e-6) or high > frequencies.max() * (1 + 1e-6):
        warn(f"{asked} is not covered, since {holds}; the answer says nothing of the rest.")
    return [int(point) for point in points]


def nearest_point(
    frequencies: Array | None, frequency: float | None, where: object, values: Array
) -> int:
    """Return the index of the point nearest to `frequency`, and warn if it is not that one.

    `values`, shape (F, ...), shows whether a frequency that is listed twice has two answers.
    """
    if frequencies is None or (frequency is None and len(frequencies) == 1):
        return 0
    if frequency is None:
        raise InputError(f"{where} holds {_band(frequencies)}; choose one with frequency.")
    check_band(frequencies, frequency, where)
    index = int(np.abs(frequencies - frequency).argmin())
    if abs(frequencies[index] - frequency) > 1e-6 * frequency:
        warn(
            f"{where} has no point at {format_frequency(frequency)}; using the nearest, "
            f"{format_frequency(frequencies[index])}."
        )
    repeats = values[frequencies == frequencies[index]]
    if (difference := np.abs(repeats - values[index]).max()) > 0:
        warn(
            f"{where} lists {format_frequency(frequencies[index])} {len(repeats)} times, as where "
            f"two segments of a sweep meet, and the values differ by up to {difference:.2g}. The "
            "first is used; to use another, delete the ones before it."
        )
    return index


def scattering(matrix: Array, kind: str, z0: Array, waves: str) -> Array:
    """Return S of one S, Z or Y `matrix`, for the references `z0` of shape (N,)."""
    if kind == "s":
        return matrix
    import skrf  # Slow to import, and the bundled models do not need it.

    convert = skrf.network.z2s if kind == "z" else skrf.network.y2s
    try:
        s: Array = convert(matrix[None], z0[None], s_def=waves)[0]
    except np.linalg.LinAlgError:
        raise InputError(
            f"This {kind.upper()} matrix has no scattering matrix; check its values and units."
        ) from None
    return s


def immittance(s: Array, kind: str, z0: Array, waves: str) -> Array:
    """Undo `scattering`: return Z for the `kind` "z", and Y for "y"."""
    import skrf

    convert = skrf.network.s2z if kind == "z" else skrf.network.s2y
    return np.asarray(convert(s[None], z0[None], s_def=waves)[0])


def reflection_of_impedance(impedance: Array, z0: Array, waves: str) -> Array:
    """Return r of Eq. (2), the wave into the network over the wave out, for a load in ohms.

    For power waves this is (Z − z0) / (Z + z0*). It is not the load's own power-wave S, which has
    the conjugate in the numerator, because the two ports face each other.
    """
    is_open = np.isinf(impedance)
    z = np.where(is_open, 0, impedance)
    denominator = z + (z0.conj() if waves == "power" else z0)
    if not denominator.all():
        raise InputError("A load cancels its port's reference impedance; check its sign.")
    return np.where(is_open, 1, (z - z0) / denominator)


def reflection_of_coefficient(coefficient: Array, z0: Array, waves: str) -> Array:
    """Return r of Eq. (2) for a load's own S, measured in the port's reference and waves."""
    if waves != "power" or not z0.imag.any():
        return coefficient
    # Z = (z0* + S·z0) / (1 − S), put into `reflection_of_impedance` and cleared of fractions.
    r: Array = (coefficient * z0 - 1j * z0.imag) / (z0.conj() + 1j * coefficient * z0.imag)
    return r
