"""Numbers, frequencies and ports as people type them."""

import numbers
import re

import numpy as np

from coherbound.errors import InputError
from coherbound.files.text import check_ports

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
        number = parse_complex(_decimal_point(text.removesuffix(unit).strip(), "frequency"))
        if number is not None and not number.imag:
            hertz = number.real * FREQUENCY_UNITS.get(unit, 1)
    if not 0 <= hertz < np.inf:
        raise InputError(f'Cannot read the frequency {value!r}; write it as "2.45 GHz" or 2.45e9.')
    return hertz


def format_frequency(hertz: float) -> str:
    """Return `hertz` in the largest unit that keeps it above 1."""
    unit = next((unit for unit, size in FREQUENCY_UNITS.items() if hertz >= size), "hz")
    name = {"khz": "kHz", "hz": "Hz"}.get(unit, unit[0].upper() + "Hz")
    return f"{hertz / FREQUENCY_UNITS[unit]:.9g} {name}"


def parse_load(value: object, name: str) -> object:
    """Turn the text in a load, or in a list of loads, into numbers; "ohm" or "Ω" may follow."""
    if isinstance(value, list | tuple):
        return [parse_load(item, name) for item in value]
    if not isinstance(value, str):
        return value
    text, units = re.subn(r"\s*(ohms?|ω)$", "", value.strip().lower())
    if units and not name.startswith("z"):
        raise InputError(
            f"{name} is a reflection coefficient; give the impedance {value!r} as z_{name}."
        )
    number = parse_complex(_decimal_point(text, name))
    if number is None:
        raise InputError(f'Cannot read {name} = {value!r}; write a number such as "-0.9+0.1j".')
    return number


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
        check_ports(last, role)
        ports += range(first - 1, last)
    return ports


def _decimal_point(text: str, name: str) -> str:
    if re.search(r"(?<![\d,])[1-9]\d{0,2},\d{3}(?!\d)", text):
        raise InputError(
            f"The comma in {name} = {text!r} could mark decimals or thousands; use a point or none."
        )
    return text.replace(",", ".")
