"""Numbers, frequencies and ports as people type them."""

import numbers
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from coherbound.errors import InputError
from coherbound.io.text import check_ports

_MOST_OUTPUTS = 10**6
FREQUENCY_UNITS = {"thz": 1e12, "ghz": 1e9, "mhz": 1e6, "khz": 1e3, "hz": 1.0}


def parse_complex(text: str) -> complex | None:
    """Read "1+2i", "(1+2j)", "1 - 2*I", "3+j4" or "-i"; None if `text` is no number."""
    if re.search(r"[\d.]\s+[\d.]|_", text):
        return None
    compact = re.sub(r"[\s*]", "", text.lower()).replace("+-", "-")
    compact = re.sub(r"[ij]([\d.][\d.e+-]*)(\)?)$", r"\1j\2", compact)
    try:
        return complex(re.sub(r"i(\)?)$", r"j\1", compact))
    except ValueError:
        return None


def parse_frequency(value: object) -> float:
    """Return hertz, from a number of hertz or from text such as "2.45 GHz"."""
    hertz = float(value) if isinstance(value, numbers.Real) else np.nan
    if isinstance(value, str):
        text = value.strip().lower()
        unit = next((unit for unit in FREQUENCY_UNITS if text.endswith(unit)), "")
        number = parse_complex(decimal_point(text.removesuffix(unit).strip(), "frequency"))
        if number is not None and not number.imag:
            hertz = number.real * FREQUENCY_UNITS.get(unit, 1)
    if not 0 <= hertz < np.inf:
        raise InputError(f'Cannot read the frequency {value!r}; write it as "2.45 GHz" or 2.45e9.')
    return hertz


def parse_bands(bands: object) -> list[tuple[float, float]]:
    """Return the ends in hertz of a band, or of each item of a list; a frequency's are equal."""
    is_range = isinstance(bands, tuple) and [len(_ends(end)) for end in bands] == [1, 1]
    if is_range or not isinstance(bands, list | tuple | np.ndarray):
        return [_parse_band(bands)]
    if not len(bands):
        raise InputError('The list of bands is empty; give one such as "2.40-2.48 GHz".')
    return [_parse_band(band) for band in bands]


def _ends(band: object) -> list[Any]:
    if isinstance(band, str):
        return re.split(r"(?<!e)-|[–—:]|\.\.+|to", band.strip().lower())
    return list(band) if isinstance(band, list | tuple | np.ndarray) else [band]


def _parse_band(band: object) -> tuple[float, float]:
    """Return the two ends in hertz, from a pair, a frequency, or text such as "2.40-2.48 GHz"."""
    ends = _ends(band)
    if isinstance(band, str):
        unit = next((unit for unit in FREQUENCY_UNITS if ends[-1].endswith(unit)), "")
        ends[0] += "" if ends[0].strip().endswith("hz") else unit
    if len(ends) not in (1, 2) or any(isinstance(end, str) and not end for end in ends):
        raise InputError(f'Cannot read the band {band!r}; write it as "2.40-2.48 GHz".')
    return parse_frequency(ends[0]), parse_frequency(ends[-1])


def parse_value(text: str, name: str) -> complex | None:
    """Read one number, which "ohm" or "Ω" may follow if `name` is an impedance; else None."""
    bare = re.sub(r"\s*(ohms?|ω)$", "", text.strip().lower()) if name.startswith("z") else text
    return parse_complex(decimal_point(bare.strip(), name))


def split_list(text: str, name: str, counts: Collection[int]) -> list[str]:
    """Return the items of `text`, whose commas may separate them or mark decimals.

    `counts` are the lengths that a list could be meant to have.
    """
    text = re.sub(r"^\s*\[(.*)\]\s*$", r"\1", text)
    if ";" in text or not re.search(r"\d,\d", text):
        return [item for item in re.split(";" if ";" in text else ",", text) if item.strip()]
    items = text.split(",")
    is_list = all(parse_value(item, name) is not None for item in items)
    # "5,10" is a decimal or a list; "5,10,15" and "0,9-0,2j" can only be one of them.
    if is_list and ("." in text or parse_value(text.replace(",", "."), name) is None):
        return items
    # As a list, "0,5" would hold a reflection coefficient of 5.
    if name in ("alpha", "beta") and re.match(r"\s*[-+]?0,(?![01]\s*$)", text):
        return [text]
    # Nobody begins a list of circuits with a bare 0, so "0,4 nH" is one value.
    if len(items) in counts and (is_list or not re.search(r"(?<!\d)0,", text)):
        raise InputError(
            f"The comma in {name} = {text!r} could mark decimals or separate {len(items)} values; "
            "use a point for decimals, or semicolons between values."
        )
    return [text]


def parse_values(value: Any, name: str, count: int) -> Any:
    """Turn the text in one number, or in a list of `count`, into numbers."""
    # "50,75" may be meant for the antennas and the elements, however many ports there are.
    items = split_list(value, name, (2, count)) if isinstance(value, str) else value
    if not isinstance(items, list | tuple):
        return items
    numbers = [parse_value(item, name) if isinstance(item, str) else item for item in items]
    if any(number is None for number in numbers):
        raise InputError(f'Cannot read {name} = {value!r}; write numbers such as "50" or "50;75".')
    return numbers


def parse_ports(value: object, role: str) -> list[int]:
    """Turn ports counted from 1, such as "1-4, 7" or [1, 2], into indices counted from 0."""
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    text = re.sub(r"\s*(?:[-–—:]|\.\.)\s*", "-", text.strip().strip("[]"))
    ports: list[int] = []
    for part in filter(None, re.split(r"[,;\s]+", text)):
        match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last:
            raise InputError(
                f'Cannot read {role} = {value!r}; write ports counted from 1, such as "1-4, 7".'
            )
        # Only a whole matrix limits its outputs, and its reader sees to that.
        if role != "outputs" or max(last, len(ports)) > _MOST_OUTPUTS:
            check_ports(max(last, len(ports)), role)
        ports += range(first - 1, last)
    return ports


def decimal_point(text: str, name: str) -> str:
    """Turn decimal commas into points, unless they could mark thousands."""
    if re.search(r"(?<![\d,])[1-9]\d{0,2},\d{3}(?!\d)", text):
        raise InputError(
            f"The comma in {name} = {text!r} could mark decimals or thousands; use a point or none."
        )
    return text.replace(",", ".")
