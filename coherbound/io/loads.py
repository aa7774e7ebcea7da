"""The two loads as engineers have them: numbers, open and short, circuits and one-port files."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coherbound._base.arrays import Array
from coherbound._base.resources import locate
from coherbound.errors import InputError
from coherbound.io import touchstone
from coherbound.io.circuits import NAMED, parse_circuit
from coherbound.io.network import (
    LOST_WAVES,
    Network,
    check_band,
    from_scikit_rf,
    immittance,
    is_scikit_rf,
    nearest_point,
    reflection_of_coefficient,
    reflection_of_impedance,
)
from coherbound.io.quantities import parse_value, split_list


class Part(NamedTuple):
    """The load of one element, or of all.

    Attributes
    ----------
    value_at : callable
        Of the index and the hertz of a frequency.
    in_ohms : bool
        Whether the value is an impedance, and not a reflection coefficient.
    is_open_or_short : bool
        Whether its reflection is ±1 in every real reference.
    follows_frequency : bool
        Whether `value_at` uses the hertz.
    """

    value_at: Callable[[int, float | None], Any]
    in_ohms: bool
    is_open_or_short: bool = False
    follows_frequency: bool = False


@dataclass(frozen=True)
class Load:
    """One load, or one for each element.

    Attributes
    ----------
    key : str
        The option or variable that gave it.
    parts : list of Part
    is_final : bool
        Whether it is r of Eq. (2) already.
    """

    key: str
    parts: list[Part]
    is_final: bool = False

    @property
    def needs_z0(self) -> bool:
        """Whether it depends on the ports' reference impedances, even if those are real."""
        return any(part.in_ohms and not part.is_open_or_short for part in self.parts)

    @property
    def follows_frequency(self) -> bool:
        """Whether any of its parts is a circuit or a file that is evaluated at the frequency."""
        return any(part.follows_frequency for part in self.parts)

    def reflection(self, point: int, hertz: float | None, z0: Array, waves: str) -> Array:
        """Return r of Eq. (2) at the elements, whose references are `z0`."""
        found = []
        for part, references in zip(self.parts, np.split(z0, len(self.parts)), strict=True):
            value = np.array(part.value_at(point, hertz), complex).ravel()
            if len(value) not in (1, len(references)):
                raise InputError(f"{self.key} must be one number or {len(z0)}; got {len(value)}.")
            if np.isnan(value).any() or not (part.in_ohms or np.isfinite(value).all()):
                raise InputError(f"{self.key} holds NaN or infinity; an open circuit is 'open'.")
            convert = reflection_of_impedance if part.in_ohms else reflection_of_coefficient
            r = value if self.is_final else convert(value, references, waves)
            found.append(np.broadcast_to(r, len(references)))
        return np.concatenate(found)


def is_file_name(value: object) -> bool:
    """Whether `value` names a Touchstone file."""
    return isinstance(value, Path) or bool(
        isinstance(value, str) and re.search(rf"{touchstone.SUFFIX.pattern}\s*$", value, re.I)
    )


def load_from(
    name: str, options: dict[str, Any], network: Network, elements: int, used: int, path: Path
) -> Load:
    """Return the load `name`, "alpha" or "beta", from the options or else from the file.

    A list has a value for each of the `elements`, even if only `used` of them are then selected.
    """
    spellings = (name, f"z_{name}")
    keys = [key for key in spellings if key in options]
    if not keys:
        keys = [key for key in spellings if key in network.loads]
    if len(keys) != 1:
        raise InputError(
            f"{path} needs the load {name} once: as a reflection coefficient ({name}) or in ohms "
            f"(z_{name})."
        )
    (key,) = keys
    if key not in options:
        return _from_file(key, network)
    given = options[key]
    # In double brackets, the values are one row of a table of frequencies by elements.
    is_row = isinstance(given, str) and bool(re.fullmatch(r"\s*\[\s*\[.*\]\s*\]\s*", given))
    if is_row:
        given = given.strip()[1:-1]
    elif isinstance(given, list) and len(given) == 1:
        is_row = isinstance(given[0], list | tuple | np.ndarray)
        if is_row:
            given = given[0]
    if isinstance(given, str):
        is_one_file = is_file_name(given) and ";" not in given
        given = [given] if is_one_file else split_list(given, key, (elements, used))
    if is_scikit_rf(given):
        given = [given]
    items = list(given) if isinstance(given, list | tuple) else np.ravel(given).tolist()
    load = Load(key, [_part(item, key) for item in items])
    may_be_sweep = len(items) == len(network.matrices) and not (is_row or load.follows_frequency)
    per_frequency = "For one a frequency, give a .s1p file or a circuit."
    if len(items) not in (1, elements):
        message = f"{key} must be one number or {elements}, one an element; got {len(items)}."
        raise InputError(f"{message} {per_frequency}" if may_be_sweep else message)
    if may_be_sweep and len({part.value_at(0, None) for part in load.parts}) > 1:
        raise InputError(
            f"{key} has {elements} values, and {path} has as many elements and as many "
            "frequencies. For one value an element, put the list in a second pair of brackets, as "
            f"in [[0.1, 0.2, 0.3]]. {per_frequency}"
        )
    return load


def _from_file(key: str, network: Network) -> Load:
    stored = network.loads[key]
    if isinstance(stored, InputError):
        raise stored
    part = Part(lambda point, _: stored[point], in_ohms=key.startswith("z"))
    return Load(key, [part], network.has_final_loads)


def _part(item: Any, key: str) -> Part:
    """Read one item: a one-port file or network, "open" or "short", a circuit, or a number."""
    if is_file_name(item):
        path = locate(str(item).strip())
        return _measured(touchstone.read_touchstone(path), path, key)
    if is_scikit_rf(item):
        return _measured(from_scikit_rf(item), f"the scikit-rf network in {key}", key)
    in_ohms = key.startswith("z")
    if isinstance(item, str):
        word = item.strip().lower()
        if word in NAMED:
            return Part(lambda *_: NAMED[word], in_ohms=True, is_open_or_short=True)
        number = parse_value(item, key)
        if number is None:
            impedance, reactive = parse_circuit(item, key)
            if not in_ohms:
                raise InputError(f"{key} is a reflection coefficient; give {item!r} as z_{key}.")
            if reactive:
                return _at_frequency(impedance, key)
            number = impedance(0)
        item = number
    try:
        value = complex(np.array(item, complex).item())
    except (TypeError, ValueError) as error:
        raise InputError(f"{key} must be a number or a list of numbers.") from error
    return Part(lambda *_: value, in_ohms, is_open_or_short=in_ohms and value in NAMED.values())


def _at_frequency(impedance: Callable[[float], complex], key: str) -> Part:
    def at(_: int, hertz: float | None) -> complex:
        if hertz is None:
            raise InputError(
                f"{key} depends on the frequency, and the file has none; give frequency."
            )
        return impedance(hertz)

    return Part(at, in_ohms=True, follows_frequency=True)


def _measured(network: Network, path: Path | str, key: str) -> Part:
    """Return the impedance of a one-port network, with its S at 50 Ω interpolated linearly."""
    if network.matrices.shape[-1] != 1:
        raise InputError(
            f"A load has one port, and {path} has {network.matrices.shape[-1]}. If it is a diode "
            "in a test fixture, do not take its S11, which includes the fixture's second port; "
            "convert it as docs/formats.md shows under 'A diode in a two-port file'."
        )
    if network.z0_ambiguity and network.kind == "s":
        raise InputError(f"{network.z0_ambiguity}; export this load at a stated reference.")
    if network.waves_may_be_reset and network.z0 is not None and network.z0.imag.any():
        raise InputError(
            f"The scikit-rf network in {key} {LOST_WAVES}, set this one's s_def to it, and then "
            "call its renormalize(50)."
        )
    frequencies, values = network.frequencies, network.matrices[:, 0, 0]
    ohms = [_ohms(network, point, value) for point, value in enumerate(values.tolist())]
    if frequencies is None:
        return Part(lambda *_: ohms[0], in_ohms=True)
    # A scikit-rf network may list its frequencies in any order.
    order = np.argsort(frequencies, kind="stable")
    s = reflection_of_impedance(np.array(ohms), np.array(50 + 0j), "power")

    def impedance(hertz: float) -> complex:
        check_band(frequencies, hertz, path)
        at_point = np.flatnonzero(np.isclose(frequencies, hertz, rtol=1e-12, atol=0))
        if at_point.size:
            between = complex(s[nearest_point(frequencies, hertz, path, s)])
        else:
            between = complex(np.interp(hertz, frequencies[order], s[order]))
        return NAMED["open"] if between == 1 else 50 * (1 + between) / (1 - between)

    return _at_frequency(impedance, key)


def _ohms(network: Network, point: int, value: complex) -> complex:
    if (network.kind == "s" and value == 1) or (network.kind == "y" and value == 0):
        return NAMED["open"]
    if network.kind != "s":
        return value if network.kind == "z" else 1 / value
    assert network.z0 is not None
    return complex(immittance(np.array([[value]]), "z", network.z0[point], network.waves).item())
