"""A scattering matrix over frequency with its reference impedances, and loads on its ports.

A frequency is never replaced by another: the file must hold the one that is asked for, and must
give only one matrix for it.
"""

import math
import sys
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coherbound._base.arrays import Array
from coherbound._base.display import format_frequency
from coherbound.errors import InputError
from coherbound.io.quantities import parse_bands
from coherbound.model.origin import ROLES, PortMap

LOADS = ("alpha", "beta", "z_alpha", "z_beta")
# In hertz. Microwave frequencies in gigahertz or in megahertz are numbers below this.
LOWEST_PLAUSIBLE = 1e6
_SAME_FREQUENCY = 1e-4  # relative; people round the frequencies that they type
_UNIT_REMEDY = (
    "If the numbers are in another unit, convert them to hertz or state the unit, as with a "
    "variable freq_GHz, with '# GHz' in a Touchstone file, or with f_unit='GHz' in scikit-rf."
)

LOST_WAVES = (
    "has complex references and claims power waves, but scikit-rf resets s_def to that whenever a "
    "network is sliced or cut to a subnetwork. Look at the s_def of the original network"
)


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
        None if the file gives no reference impedance, or only a doubtful one.
    waves : {"power", "pseudo", "traveling"}
        The wave definition, which matters only for complex references.
    roles : dict
        The ports' roles, if the file holds blocks and so implies them.
    loads : dict
        The loads that the file holds, each of shape (F, 1) or (F, elements), or its fault.
    z0_ambiguity : str
        Why the file's reference impedances cannot be trusted, if that is so.
    needs_z0 : bool
        Whether the doubtful references may be complex, with power waves. Every load then depends
        on them, and not only one in ohms.
    waves_may_be_reset : bool
        Whether `waves` may be a default that has replaced the real definition.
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
    z0_ambiguity: str = ""
    needs_z0: bool = False
    waves_may_be_reset: bool = False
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


def check_unit(frequencies: ArrayLike | None, where: object, otherwise: str = "") -> None:
    """Refuse frequencies of `where` that look like GHz or MHz read as hertz.

    `otherwise` is a sentence for those whose frequencies really are so low.
    """
    hertz = np.atleast_1d(0 if frequencies is None else frequencies)
    if _is_implausible(hertz):
        raise InputError(
            f"{where} holds {_band(hertz)}, which is implausibly low for a scattering system. "
            f"{_UNIT_REMEDY} {otherwise}".strip()
        )


def check_chosen_unit(hertz: float | None) -> None:
    """Refuse likewise a frequency that the user gives, for a file that names none."""
    if hertz is not None and _is_implausible(np.array(hertz)):
        raise InputError(
            f"The frequency {format_frequency(hertz)} is implausibly low for a scattering system. "
            f'A plain number is in hertz; give the unit, as in "{hertz:g} GHz".'
        )


def _is_implausible(frequencies: Array) -> bool:
    return bool(0 < frequencies.max() < LOWEST_PLAUSIBLE)


def check_band(frequencies: Array, frequency: float, where: object) -> None:
    """Refuse a `frequency` outside the band of the file `where`."""
    slack = _SAME_FREQUENCY * frequency
    if not frequencies.min() - slack <= frequency <= frequencies.max() + slack:
        outside = f"{format_frequency(frequency)} is outside the band of {where}"
        raise _not_there(f"{outside}, which holds", frequencies, "a frequency there")


def _not_there(cause: str, frequencies: Array, choice: str) -> InputError:
    """Return the error for frequencies that a file lacks, perhaps because of its unit."""
    if _is_implausible(frequencies):
        return InputError(f"{cause} {_band(frequencies)}. {_UNIT_REMEDY}")
    return InputError(f"{cause} {_band(frequencies)}; choose {choice}.")


def points_in_bands(frequencies: Array | None, bands: object, where: object) -> list[int]:
    """Return the indices of the frequencies in `bands`, each a range or a single frequency."""
    if frequencies is None:
        raise InputError(f"{where} names no frequencies, so it has no band; leave the band out.")
    points: set[int] = set()
    for low, high in parse_bands(bands):
        if low == high:
            points.add(_point_at(frequencies, low, where))
        else:
            points.update(_points_between(frequencies, low, high, where))
    return sorted(points)


def _points_between(frequencies: Array, low: float, high: float, where: object) -> list[int]:
    asked = f"The band from {format_frequency(low)} to {format_frequency(high)}"
    if low > high:
        raise InputError(
            f"{asked} is reversed; give its lower end first. {where} holds {_band(frequencies)}."
        )
    # The margin keeps the ends of a band whose frequencies were stored in single precision.
    points = np.flatnonzero((frequencies >= low * (1 - 1e-7)) & (frequencies <= high * (1 + 1e-7)))
    if not len(points):
        cause = f"{asked} is empty, since {where} holds"
        raise _not_there(cause, frequencies, "a band with some of those")
    # A band's ends may fall between the points of the sweep, and so also short of the next point
    # that the sweep would have had. From a whole step on, a point is missing.
    steps = np.diff(np.unique(frequencies[points])).tolist() or [0.0]
    overhangs = [
        (frequencies.min() - low, steps[0], _SAME_FREQUENCY * low),
        (high - frequencies.max(), steps[-1], _SAME_FREQUENCY * high),
    ]
    if any(overhang > max(step - slack, slack) for overhang, step, slack in overhangs):
        cause = f"{asked} goes past the end of {where}, which holds"
        raise _not_there(cause, frequencies, "a band within those")
    return [int(point) for point in points]


def nearest_point(
    frequencies: Array | None, frequency: float | None, where: object, values: Array
) -> int:
    """Return the index of the point at `frequency`, to within one part in 10,000.

    `values`, shape (F, ...), shows whether a frequency that is listed twice has two answers.
    """
    if frequencies is None or (frequency is None and len(frequencies) == 1):
        return 0
    if frequency is None:
        raise InputError(f"{where} holds {_band(frequencies)}; choose one with frequency.")
    index = _point_at(frequencies, frequency, where)
    check_repeats(frequencies, [index], where, values)
    return index


def _point_at(frequencies: Array, frequency: float, where: object) -> int:
    check_band(frequencies, frequency, where)
    index = int(np.abs(frequencies - frequency).argmin())
    if abs(frequencies[index] - frequency) > _SAME_FREQUENCY * frequency:
        below = format_frequency(frequencies[frequencies < frequency].max())
        above = format_frequency(frequencies[frequencies > frequency].min())
        raise InputError(
            f"{where} has no point at {format_frequency(frequency)}; choose one of its "
            f"neighbours, {below} or {above}."
        )
    return index


def check_repeats(frequencies: Array, points: list[int], where: object, values: Array) -> None:
    """Refuse `values`, shape (F, ...), that give two answers at the frequency of any `points`."""
    for first, second in pairwise(np.argsort(frequencies, kind="stable")):
        hertz = frequencies[first]
        if not math.isclose(hertz, frequencies[second], rel_tol=1e-12):
            continue
        is_used = np.isclose(frequencies[points], hertz, rtol=1e-12, atol=0).any()
        agree = np.allclose(values[first], values[second], rtol=1e-9, atol=0, equal_nan=True)
        if is_used and not agree:
            raise InputError(
                f"{where} lists {format_frequency(hertz)} twice with different values, as its "
                f"points {first + 1} and {second + 1} (counted from 1); delete one of them."
            )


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


def is_scikit_rf(source: object) -> bool:
    """Whether `source` is a `skrf.Network`."""
    # scikit-rf is slow to import, and whoever has one of its networks has imported it already.
    return "skrf" in sys.modules and isinstance(source, sys.modules["skrf"].Network)


def from_scikit_rf(source: Any) -> Network:
    """Convert a `skrf.Network`.

    scikit-rf 2.3 falls back to power waves in `Network.read_touchstone`, and when a network is
    sliced or cut to a subnetwork, so a network that claims power waves is not believed. That
    release also scales the Y of a Touchstone 1 file by R where it should divide.
    """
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
        waves_may_be_reset=source.s_def == "power",
        reading="a scikit-rf network",
    )
