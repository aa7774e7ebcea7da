"""A network from named arrays: the blocks of Eq. (2), or a whole S, Z or Y matrix."""

import re
from pathlib import Path

import numpy as np

from coherbound.arrays import Array
from coherbound.errors import InputError
from coherbound.files.network import LOADS, ROLES, Network
from coherbound.files.quantities import FREQUENCY_UNITS
from coherbound.files.text import check_ports

BLOCKS = ("h0", "a", "gamma", "b")

# Compared in lower case, without underscores or other signs.
_SPELLINGS = {
    "h0": "h0 h₀ hzero hd hdirect srt",
    "a": "a srs",
    "gamma": "gamma gam γ sss",
    "b": "b sst",
    "alpha": "alpha α ralpha ra",
    "beta": "beta β rbeta rb",
    "z_alpha": "zalpha za",
    "z_beta": "zbeta zb",
    "s": "s smat smatrix sparam sparams sparameters scattering",
    "z": "z zmat zmatrix zparam zparams zparameters impedance",
    "y": "y ymat ymatrix yparam yparams yparameters admittance",
    "z0": "z0 zref referenceimpedance",
}
_FREQUENCY = re.compile(r"(?:f0?|freqs?|frequency|frequencies)([kmgt]?hz)?")


def network_from_variables(variables: dict[str, Array], path: Path, axis: str | None) -> Network:
    """Interpret `variables`; `axis` says whether frequency is "first" or "last", if need be."""
    named = _recognised(variables, path)
    wanted = BLOCKS if set(BLOCKS) <= set(named) else [k for k in "szy" if k in named][:1]
    if not wanted:
        missing = ", ".join(name for name in BLOCKS if name not in named)
        raise InputError(
            f"{path} holds neither a matrix S, Z or Y nor all four blocks (missing: {missing}; "
            f"found: {', '.join(variables) or 'nothing'}); rename or add the variables."
        )
    frequencies = named["frequency"].ravel().real if "frequency" in named else None
    count = 1 if frequencies is None else len(frequencies)
    given = {name: named[name] for name in wanted}
    layouts = {
        side: _stacked(given, side, count) for side in ([axis] if axis else ["first", "last"])
    }
    fitting = {side: stack for side, stack in layouts.items() if stack is not None}
    if not fitting:
        shapes = ", ".join(f"{name} {value.shape}" for name, value in given.items())
        need = "h0 (N_R, N_T), a (N_R, N_S), gamma (N_S, N_S), b (N_S, N_T)"
        sweep = f"an axis of {count} for the frequencies" if count > 1 else "a variable freq in Hz"
        raise InputError(
            f"The shapes in {path} do not fit: {shapes}; it needs "
            f"{need if len(given) > 1 else 'a square matrix'}, and a sweep needs {sweep}."
        )
    if len(fitting) > 1 and not np.array_equal(fitting["first"], fitting["last"], equal_nan=True):
        raise InputError(
            f"{path} has as many frequencies as ports, so its axes are ambiguous; set "
            'frequency_axis to "first" (as NumPy users do) or "last" (as MATLAB users do).'
        )
    side, matrices = next(iter(fitting.items()))
    ports = matrices.shape[-1]
    check_ports(ports, path)
    roles = {}
    if len(given) > 1:
        n_r, n_t = _per_frequency(named["h0"], side).shape[1:]
        parts = np.split(np.arange(ports), [n_t, n_t + n_r])
        roles = dict(zip(ROLES, parts, strict=True))
    elements = len(roles["elements"]) if roles else None
    loads = {k: _spread(named[k], k, count, elements, side, path) for k in LOADS if k in named}
    z0 = None
    if "z0" in named:
        z0 = _spread(named["z0"], "z0", count, ports, side, path) * np.ones(ports)
    kind = "s" if roles else wanted[0]
    return Network(matrices, kind, frequencies, z0, "power", roles, loads)


def _recognised(variables: dict[str, Array], path: Path) -> dict[str, Array]:
    named: dict[str, Array] = {}
    sources: dict[str, str] = {}
    for name, value in variables.items():
        plain = re.sub(r"[\W_]", "", name.rpartition(".")[2].lower())
        key = next((key for key, known in _SPELLINGS.items() if plain in known.split()), None)
        if frequency := _FREQUENCY.fullmatch(plain):
            key, value = "frequency", value * FREQUENCY_UNITS[frequency[1] or "hz"]
        if key is None:
            continue
        if key in named and not np.array_equal(named[key], value):
            raise InputError(f"{path} holds both {sources[key]} and {name} for {key}; keep one.")
        named[key], sources[key] = value, name
    if not np.isfinite(named.get("frequency", 0)).all():
        raise InputError(f"The frequencies in {path} hold NaN or infinity; correct them.")
    return named


def _per_frequency(value: Array, side: str) -> Array:
    """Return `value` with three axes, frequency first."""
    if value.ndim == 3:
        return value if side == "first" else np.moveaxis(value, -1, 0)
    return np.atleast_2d(value)[None]


def _stacked(given: dict[str, Array], side: str, count: int) -> Array | None:
    """Return whole matrices, shape (count, N, N), or None if frequency cannot be on that side."""
    parts = {name: _per_frequency(value, side) for name, value in given.items()}
    if any(part.ndim != 3 or len(part) not in (1, count) for part in parts.values()):
        return None
    if len(parts) == 1:
        (whole,) = parts.values()
        return (
            whole.astype(complex)
            if whole.shape[1:] == whole.shape[:0:-1] and len(whole) == count
            else None
        )
    (n_r, n_t), n_s = parts["h0"].shape[1:], parts["gamma"].shape[1]
    t, r, e = slice(n_t), slice(n_t, n_t + n_r), slice(n_t + n_r, None)
    check_ports(n_t + n_r + n_s, "The file")
    whole = np.zeros((count, *(n_t + n_r + n_s,) * 2), complex)
    for name, (rows, columns) in zip(BLOCKS, ((r, t), (r, e), (e, e), (e, t)), strict=True):
        part, shape = parts[name], whole[0, rows, columns].shape
        # A vector has one meaning, whether it was saved as a row or as a column.
        if part.shape[1:] != shape and not (1 in shape and part.shape[:0:-1] == shape):
            return None
        whole[:, rows, columns] = part.reshape(-1, *shape)
    return whole


def _spread(value: Array, name: str, count: int, size: int | None, side: str, path: Path) -> Array:
    """Return a value that may vary with frequency, port or both, as (count, 1) or (count, size)."""
    value = value.squeeze().astype(complex)
    if value.ndim == 1 and len(value) == count:
        if size in (None, count) and (value != value[0]).any():
            raise InputError(
                f"{name} in {path} could be one value a frequency or one a port; store it as a "
                "full array of both."
            )
        value = value[:, None]
    elif value.ndim == 2 and (len(value) != count or (side == "last" and value.shape[1] == count)):
        value = value.T
    value = np.atleast_2d(value)
    if (
        value.ndim > 2
        or len(value) not in (1, count)
        or value.shape[1] not in (1, size or value.shape[1])
    ):
        raise InputError(
            f"{name} in {path} has shape {value.shape}; give one value, or one a port or frequency."
        )
    return np.broadcast_to(value, (count, value.shape[1]))
