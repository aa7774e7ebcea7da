"""The impedance of a circuit typed as text, such as "2 ohm + (0.3 pF || 8 kohm)".

`+` joins parts in series and `||` in parallel, which binds tighter. The text is parsed, never run.
"""

import re
from collections.abc import Callable

import numpy as np

from coherbound.errors import InputError
from coherbound.io.quantities import decimal_point

Impedance = Callable[[float], complex]
"""Ohms as a function of hertz; infinity is an open circuit."""

NAMED = {"open": complex(np.inf), "short": 0j}

_LONGEST = 300
# Letter case matters only to tell milli from mega.
_PREFIXES = {
    "f": 1e-15,
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "μ": 1e-6,
    "k": 1e3,
    "meg": 1e6,
    "g": 1e9,
}
_PART = re.compile(
    r"(?P<named>open|short)|(?P<number>-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)(?P<imaginary>[ij]\b)?"
    r"\s*(?:(?P<prefix>meg|[fpnuµμmkg])?(?P<unit>ohms?|Ω|f|h))?",
    re.IGNORECASE,
)


def parse_circuit(text: str, name: str) -> tuple[Impedance, bool]:
    """Return the circuit's impedance, and whether it depends on the frequency."""
    parser = _Parser(decimal_point(text, name), name)
    if len(text) > _LONGEST:
        raise parser.error(f"at most {_LONGEST} characters")
    impedance = parser.series()
    if parser.rest.strip():
        raise parser.error("+ or ||")
    return impedance, parser.reactive


def _inverse(value: complex) -> complex:
    if np.isinf(value):
        return 0j
    return 1 / value if value else NAMED["open"]


class _Parser:
    def __init__(self, text: str, name: str) -> None:
        self.rest = text
        self.reactive = False
        self._what = f"{name} = {text!r:.80}"

    def error(self, expected: str) -> InputError:
        where = f"at {self.rest.strip()!r:.20}" if self.rest.strip() else "at its end"
        return InputError(
            f"Cannot read {self._what}: expected {expected} {where}; write a number, open, short, "
            'a .s1p file, or a circuit such as "2 ohm + (0.3 pF || 8 kohm)".'
        )

    def _take(self, *signs: str) -> bool:
        rest = self.rest.lstrip()
        sign = next((sign for sign in signs if rest.startswith(sign)), None)
        self.rest = rest.removeprefix(sign or "")
        return sign is not None

    def series(self) -> Impedance:
        parts = [self._parallel()]
        while self._take("+"):
            parts.append(self._parallel())
        return lambda hertz: sum(part(hertz) for part in parts)

    def _parallel(self) -> Impedance:
        parts = [self._part()]
        while self._take("||", "∥"):
            parts.append(self._part())
        if len(parts) == 1:
            return parts[0]
        return lambda hertz: _inverse(sum(_inverse(part(hertz)) for part in parts))

    def _part(self) -> Impedance:
        if self._take("("):
            inner = self.series()
            if not self._take(")"):
                raise self.error("a closing bracket")
            return inner
        if not (found := _PART.match(self.rest)):
            raise self.error("a value")
        prefix, unit = found["prefix"] or "", (found["unit"] or "ohm").lower()
        if prefix == "M" and (found["unit"].startswith("OHM") or unit in "fh"):
            raise self.error("m for milli or meg for mega")
        if unit == "f" and not prefix and abs(float(found["number"])) >= 1e-3:
            raise self.error("a unit such as fF, since f alone is farads,")
        self.rest = self.rest[found.end() :]
        if found["named"]:
            return lambda _: NAMED[found["named"].lower()]
        scale = {"": 1, "m": 1e-3, "M": 1e6}.get(prefix) or _PREFIXES[prefix.casefold()]
        value = float(found["number"]) * scale * (1j if found["imaginary"] else 1 + 0j)
        if unit not in ("f", "h"):
            return lambda _: value
        self.reactive = True
        if unit == "h":
            return lambda hertz: 2j * np.pi * hertz * value
        return lambda hertz: _inverse(2j * np.pi * hertz * value)
