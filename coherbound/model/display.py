"""How a model's name, loads and references are written out."""

import numpy as np
from numpy.typing import ArrayLike

from coherbound.model.origin import Origin
from coherbound.plumbing.arrays import Array


def label(name: str, simulated: bool, accuracy: float | None) -> str:
    """Return the name, and in brackets that the model is simulated or fitted, where that is so."""
    notes = ["simulated"] if simulated else []
    if accuracy is not None:
        notes.append(f"fitted, accuracy {accuracy:.0f} dB")
    return f"{name} ({', '.join(notes)})" if notes else name


def terminations(
    alpha: complex | Array, beta: complex | Array, origin: Origin | None
) -> dict[str, str]:
    """Return the rows that show the loads and, for a model from a file, the references."""
    rows = {}
    for name, load in (("load α", alpha), ("load β", beta)):
        rows[name] = f"r = {format_values(load)}"
        if origin is not None:
            ohms = format_values(origin.impedance(load))
            rows[name] += f"; {ohms}" if ohms.endswith("open") else f"; {ohms} Ω"
    if origin is not None:
        parts = [f"{role} {format_values(z0)} Ω" for role, z0 in origin.references.items()]
        if any(z0.imag.any() for z0 in origin.references.values()):
            parts.append(f"{origin.waves} waves")
        rows["references"] = "; ".join(parts)
        rows["read"] = origin.reading
    return rows


def format_values(values: ArrayLike, most: int = 6) -> str:
    """Return one number if all are equal, and otherwise the first few."""
    texts = [_format_value(value) for value in np.ravel(values).astype(complex).tolist()]
    if len(set(texts)) == 1:
        return texts[0]
    return ", ".join(texts if len(texts) <= most else [*texts[:most], "…"])


def _format_value(value: complex) -> str:
    if np.isinf(value):
        return "open"
    real, imaginary = (0 if abs(x) < 1e-9 * abs(value) else x for x in (value.real, value.imag))
    return f"{real:.4g}{imaginary:+.4g}j" if imaginary else f"{real:.4g}"
