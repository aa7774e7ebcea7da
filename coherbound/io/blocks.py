"""A network from named arrays: the blocks of Eq. (2), or a whole S, Z or Y matrix.

A variable must have a fitting shape, so coordinates called `z`, or a centre frequency beside the
sweep, do no harm. A complex matrix is preferred to a real one, and references and frequencies never
come from another struct.
"""

from pathlib import Path

import numpy as np

from coherbound._base.arrays import Array
from coherbound._base.limits import require_memory
from coherbound.errors import InputError
from coherbound.io.naming import (
    BLOCKS,
    called,
    is_square,
    matrix_names,
    nearest,
    only,
    refuse_rivals,
)
from coherbound.io.network import LOADS, Network, block_roles
from coherbound.io.text import check_ports
from coherbound.io.variables import (
    Variables,
    check_bare_frequency,
    frequency_variables,
    plain_name,
)

_FREE_SPACE = 376.73  # ohms


def network_from_variables(
    variables: Variables, path: Path, axis: str | None, choice: str | None, wanted: float | None
) -> Network:
    """Interpret `variables`; `axis` says whether frequency is "first" or "last", if need be.

    `choice` followed the file's name: a variable or a struct, and perhaps ":S", ":Z" or ":Y".
    `wanted` is the frequency that the user asks for, in hertz.
    """
    taken = matrix_names(variables, path, choice)
    chosen = (choice or "").partition(":")[0]
    if chosen not in variables:
        _refuse_passed_over(variables, taken, f"{chosen}." if chosen else "", path)
    given = {key: variables[name] for key, name in taken.items()}
    home = next(iter(taken.values())).rpartition(".")[0]
    sweeps = frequency_variables(variables, path)
    sweep, side, matrices = _swept(given, {n: sweeps[n] for n in nearest(sweeps, home)}, axis, path)
    count, ports = matrices.shape[:2]
    roles = {}
    if len(given) > 1:
        n_r, n_t = _per_frequency(given["h0"], side).shape[1:]
        roles = block_roles(n_t, n_r, ports - n_r)
        ports += n_t
    else:
        check_ports(ports, path)
    read = [f"{key if roles else key.upper()} = {name}" for key, name in taken.items()]
    if sweep:
        read.append(f"frequencies = {sweep}")
    else:
        bare = nearest([name for name in variables if plain_name(name) in ("f", "f0")], home)
        check_bare_frequency({name: variables[name] for name in bare}, wanted, path)

    # The file's references and loads matter only if the user gives none, so an error in them is
    # raised only then.
    extras: dict[str, Array | InputError] = {}
    for key, size in {"z0": ports, **dict.fromkeys(LOADS, len(roles.get("elements", [])))}.items():
        names = [n for n in nearest(called(key, variables), home) if n not in taken.values()]
        try:
            if name := only(names, variables, key, path):
                extras[key] = _spread(variables[name], name, count, size or None, side, path)
                if key == "z0":
                    read.append(f"z0 = {name}")
        except InputError as error:
            extras[key] = error
    z0, z0_ambiguity = _references(extras.pop("z0", None), variables, home, path)
    has_complex_z0 = any(variables[name].imag.any() for name in called("z0", variables))
    return Network(
        matrices,
        "s" if roles else next(iter(taken)),
        sweeps[sweep] if sweep else None,
        None if z0 is None else z0 * np.ones(ports),
        roles=roles,
        loads=extras,
        z0_ambiguity=z0_ambiguity,
        needs_z0=has_complex_z0,
        reading=", ".join(read),
    )


def _references(
    z0: Array | InputError | None, variables: Variables, home: str, path: Path
) -> tuple[Array | None, str]:
    """Return the file's reference impedances if they can be trusted, or else why they cannot."""
    if isinstance(z0, InputError):
        return None, str(z0).partition(";")[0]
    if z0 is None:
        objects = nearest(called("z0", variables.objects), home)
        if objects:
            return None, f"{objects[0]} in {path} is an object that only MATLAB reads"
        return None, ""
    if np.allclose(z0, _FREE_SPACE, rtol=2e-3):
        return None, f"The reference impedance in {path} is 377 Ω, which may be that of free space"
    # Without this z0 the references would be 50 Ω as well.
    if {"x0", "y0"} & set(map(plain_name, variables)) and (z0 != 50).any():
        return None, f"z0 in {path} stands beside x0 or y0, and may be a coordinate"
    return z0, ""


def _refuse_passed_over(
    variables: Variables, taken: dict[str, str], prefix: str, path: Path
) -> None:
    """Refuse the matrices that were `taken` by their names, if another may be the real network.

    Only the names that begin with `prefix`, that of a chosen struct, are rivals.
    """
    names = list(taken.values())
    rivals = {name: value for name, value in variables.items() if name.startswith(prefix)}
    others = [name for name, v in rivals.items() if is_square(v) and np.iscomplexobj(v)]
    if others and not any(np.iscomplexobj(variables[name]) for name in names):
        cause = f"the real {', '.join(names)} beside the complex {others[0]}"
        if len(names) > 1:
            raise InputError(f"{path} holds {cause}; keep only the network in the file.")
        raise InputError(
            f"{path} holds {cause}; name the network, as in {path.name}:{others[0]}:S (or :Z or "
            f":Y), or {path.name}:{names[0]}."
        )
    objects = [name for kind in "szy" for name in called(kind, variables.objects)]
    objects = [name for name in objects if name.startswith(prefix)]
    if objects and len(names) == 1:
        raise InputError(
            f"{path} holds {names[0]} beside the MATLAB object {objects[0]}; name the network, as "
            f"in {path.name}:{names[0]}."
        )


def _swept(
    given: dict[str, Array], sweeps: dict[str, Array], axis: str | None, path: Path
) -> tuple[str, str, Array]:
    """Return the frequencies that fit the matrices, the side of their axis, and the matrices."""
    # The longest first: a centre frequency may stand beside the sweep.
    for name in sorted(sweeps, key=lambda name: -len(sweeps[name])) or [""]:
        count = len(sweeps[name]) if name else 1
        layouts = {s: _stacked(given, s, count) for s in ([axis] if axis else ["first", "last"])}
        if fitting := {side: stack for side, stack in layouts.items() if stack is not None}:
            break
    else:
        shapes = ", ".join(f"{name} {value.shape}" for name, value in given.items())
        need = "h0 (N_R, N_T), a (N_R, N_S), gamma (N_S, N_S), b (N_S, N_T)"
        sweep = f"an axis of {count} for the frequencies" if count > 1 else "a variable freq in Hz"
        raise InputError(
            f"The shapes in {path} do not fit: {shapes}; it needs "
            f"{need if len(given) > 1 else 'a square matrix'}, and a sweep needs {sweep}."
        )
    if name:
        refuse_rivals(
            name, {n: values for n, values in sweeps.items() if len(values) == count}, path
        )
    if len(fitting) > 1 and not np.array_equal(fitting["first"], fitting["last"], equal_nan=True):
        raise InputError(
            f"{path} has as many frequencies as ports, so its axes are ambiguous; set "
            'frequency_axis to "first" (as NumPy users do) or "last" (as MATLAB users do).'
        )
    return name, *next(iter(fitting.items()))


def _per_frequency(value: Array, side: str) -> Array:
    """Return `value` with three axes, frequency first."""
    if value.ndim == 3:
        return value if side == "first" else np.moveaxis(value, -1, 0)
    return np.atleast_2d(value)[None]


def _stacked(given: dict[str, Array], side: str, count: int) -> Array | None:
    """Return `Network.matrices`, or None if the frequency cannot be on that side."""
    parts = {name: _per_frequency(value, side) for name, value in given.items()}
    if any(part.ndim != 3 or len(part) not in (1, count) for part in parts.values()):
        return None
    if len(parts) == 1:
        (whole,) = parts.values()
        points, rows, columns = whole.shape
        return whole.astype(complex) if rows == columns and points == count else None
    (n_r, n_t), n_s = parts["h0"].shape[1:], parts["gamma"].shape[1]
    # The outputs do not count against the limit on ports, since their cost is only linear.
    check_ports(n_t + n_s, "The file")
    e, rest = slice(n_s), slice(n_s, None)
    require_memory(16.0 * count * (n_s + n_r) * (n_s + n_t), "This sweep", "keep fewer frequencies")
    whole = np.zeros((count, n_s + n_r, n_s + n_t), complex)
    for name, (to, source) in zip(
        BLOCKS, ((rest, rest), (rest, e), (e, e), (e, rest)), strict=True
    ):
        part, shape = parts[name], whole[0, to, source].shape
        # A vector has one meaning, whether it was saved as a row or as a column.
        is_turned_vector = 1 in shape and part.shape[1:] == shape[::-1]
        if part.shape[1:] != shape and not is_turned_vector:
            return None
        whole[:, to, source] = part.reshape(-1, *shape)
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
