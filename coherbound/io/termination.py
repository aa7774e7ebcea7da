"""From a network to models: the ports' roles, their references and the two loads."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coherbound._base.arrays import Array, complex_array
from coherbound._base.display import format_frequency
from coherbound.errors import InputError, check_choice, listed, warn
from coherbound.io.loads import Load, load_from
from coherbound.io.network import LOST_WAVES, Network, check_chosen_unit, check_unit, scattering
from coherbound.io.quantities import parse_ports, parse_values
from coherbound.model import Model, Origin
from coherbound.model.checks import indices
from coherbound.model.origin import ROLES, WAVES, PortMap, format_values

_SAME_LOAD = 1e-14  # two spellings of one load may differ by rounding


def terminate(
    network: Network, points: Sequence[int], options: dict[str, Any], path: Path, is_unit_sure: bool
) -> list[Model]:
    """Return the models at the frequencies with the indices `points`; see `load_model`.

    `is_unit_sure` is whether the user has confirmed frequencies that are implausibly low.
    """
    chosen = chosen_ports(options)
    roles = _roles(network, chosen, path)
    waves = options.get("waves", network.waves)
    check_choice("wave definition", waves, WAVES)
    z0 = references(network, points, options, path)
    count = len(roles["elements"])
    kept = np.arange(count)
    if network.roles:
        kept = indices(chosen.get("elements"), "elements", count)
    loads = [load_from(n, options, network, count, len(kept), path) for n in ("alpha", "beta")]

    # Each ambiguity is a refusal only where it can change the model.
    known = "z0" in options or network.z0 is not None or not (network.roles or network.z0_ambiguity)
    for load in loads:
        if load.needs_z0 and not known:
            cause = network.z0_ambiguity or f"{path} holds blocks without a reference impedance"
            raise InputError(f"{cause}; give z0 with {load.key}.")
    has_complex_elements = z0[points][:, roles["elements"]].imag.any()
    if network.waves_may_be_reset and has_complex_elements and "waves" not in options:
        raise InputError(f"The scikit-rf network {LOST_WAVES}, and give it as waves.")
    if any(load.follows_frequency for load in loads) and not is_unit_sure:
        _check_units(network, options, path)
    _check_excited(network, points, roles, kept, path)

    frequencies = [_frequency(network, point, options) for point in points]
    pairs = [
        _reflections(network, point, hertz, z0[point], roles["elements"], waves, loads, path)
        for point, hertz in zip(points, frequencies, strict=True)
    ]
    is_fixed = np.all([np.abs(alpha - beta) <= _SAME_LOAD for alpha, beta in pairs], axis=0)
    ports = _port_map(network, roles, bool(chosen) or bool(is_fixed.any()))
    models = []
    for point, hertz, (alpha, beta) in zip(points, frequencies, pairs, strict=True):
        # A model's two loads must differ, so a fixed load gets a second one until it is built in.
        beta = np.where(is_fixed, alpha + 1, beta)
        model = _terminated(network, point, hertz, roles, z0[point], waves, alpha, beta)
        origin = Origin({role: z0[point, roles[role]] for role in ROLES}, waves, network.reading)
        labels: dict[str, Any] = {key: options.get(key) for key in ("simulated", "accuracy")}
        model = replace(
            model,
            name=str(options["name"]),
            origin=origin if known else None,
            ports=ports,
            **labels,
        )
        if network.roles and chosen:
            model = model.select(**chosen)
        models.append(_without_fixed_loads(model, is_fixed[kept]))
    return models


def _frequency(network: Network, point: int, options: dict[str, Any]) -> float | None:
    if network.frequencies is None:
        return options.get("frequency")
    return float(network.frequencies[point])


def _port_map(network: Network, roles: dict[str, Array], is_partly_used: bool) -> PortMap | None:
    """Return the ports that the whole model uses; blocks that are used whole need no map."""
    if not network.roles:
        return PortMap.of_matrix(network.n_ports, **roles)
    if network.ports is None and is_partly_used:
        return PortMap.of_blocks(*(len(roles[role]) for role in ROLES))
    return network.ports


def _reflections(
    network: Network,
    point: int,
    hertz: float | None,
    z0: Array,
    elements: Array,
    waves: str,
    loads: list[Load],
    path: Path,
) -> list[Array]:
    """Check one frequency, and return α and β there, each of shape (N_S,)."""
    where = str(path) if hertz is None else f"{path} at {format_frequency(hertz)}"
    if not np.isfinite(network.matrices[point]).all():
        raise InputError(f"{where} holds NaN or infinity; correct it or choose another frequency.")
    if network.kind != "s" and not (z0.real > 0).all():
        raise InputError(f"A reference impedance of {where} has no positive real part; give z0.")
    needs_resistance = waves == "power" or any(load.needs_z0 for load in loads)
    if needs_resistance and not (z0[elements].real > 0).all():
        raise InputError(
            f"An element of {where} has no positive reference resistance; give its loads as "
            'reflection coefficients, with waves = "traveling".'
        )
    return [load.reflection(point, hertz, z0[elements], waves) for load in loads]


def _terminated(
    network: Network,
    point: int,
    hertz: float | None,
    roles: dict[str, Array],
    z0: Array,
    waves: str,
    alpha: Array,
    beta: Array,
) -> Model:
    s = scattering(network.matrices[point], network.kind, z0, waves)
    loads = _compact(alpha), _compact(beta)
    if network.roles:
        n = len(alpha)
        model = Model(s[n:, n:], s[n:, :n], s[:n, :n], s[:n, n:], *loads)
    else:
        model = Model.from_scattering(s, **roles, alpha=loads[0], beta=loads[1])
    return replace(model, frequency=hertz)


def _compact(load: Array) -> Array:
    """Return one number for a load that all elements share."""
    return load[:1] if (load == load[0]).all() else load


def _without_fixed_loads(model: Model, is_fixed: Array) -> Model:
    """Build into the network each element whose two loads are equal, such as a shorted via."""
    if not is_fixed.any():
        return model
    if is_fixed.all():
        raise InputError(
            "alpha equals beta at every element, so switching changes nothing; give two different "
            "loads."
        )
    assert model.ports is not None
    rest = model.freeze(np.zeros(model.n_elements, bool), keep=np.flatnonzero(~is_fixed))
    alpha, beta = (_compact(load) for load in rest.load_pair())
    return replace(rest, alpha=alpha, beta=beta, ports=model.ports.with_fixed_loads(is_fixed))


def chosen_ports(options: dict[str, Any]) -> dict[str, Any]:
    """Return the ports, counted from 0, of each role that `options` name."""
    given = {role: options[role] for role in ROLES if role in options}
    return {role: parse_ports(v, role) if isinstance(v, str) else v for role, v in given.items()}


def _roles(network: Network, chosen: dict[str, Any], path: Path) -> dict[str, Array]:
    """Return each role's ports in the whole matrix; with blocks, `chosen` only selects later."""
    ports = network.n_ports
    if missing := [role for role in ROLES if role not in (network.roles or chosen)]:
        raise InputError(
            f"{path} has {ports} ports; say which are the {' and the '.join(missing)}."
        )
    counts = {role: len(network.roles.get(role, range(ports))) for role in ROLES}
    _check_ports(chosen, counts, counted_by_role=bool(network.roles), path=path)
    return network.roles or {role: indices(chosen[role], role, ports) for role in ROLES}


def _check_ports(
    chosen: dict[str, Any], counts: dict[str, int], counted_by_role: bool, path: Path
) -> None:
    """Name bad ports in both countings, since a card or the command line may have given them."""
    seen: dict[int, list[str]] = {}
    for role, ports in chosen.items():
        for port in np.atleast_1d(ports).tolist():
            if not isinstance(port, int) or port < 0:
                continue  # the model's own checks name these
            name = f"port {port + 1} (counted from 1; index {port} in Python)"
            if port >= counts[role]:
                raise InputError(
                    f"{role}: {path} has no {name}; choose among the first {counts[role]}."
                )
            for earlier in seen.setdefault(port, []):
                if earlier == role or ("elements" in (earlier, role) and not counted_by_role):
                    raise InputError(
                        f"The ports overlap: {name} is in {earlier} and again in {role}; name it "
                        "once, unless it is an input and an output."
                    )
            seen[port].append(role)


def references(
    network: Network, points: Sequence[int], options: dict[str, Any], path: Path
) -> Array:
    """Return the references at all frequencies, shape (F, N); the user's have the last word."""
    shape, own = (len(network.matrices), network.n_ports), network.z0
    if "z0" not in options:
        if network.z0_ambiguity and (network.kind != "s" or network.needs_z0):
            raise InputError(f"{network.z0_ambiguity}; give the references as z0, such as z0 = 50.")
        z0 = np.full(shape, 50 + 0j) if own is None else own
        return complex_array(z0, f"The reference impedances of {path}")
    given = complex_array(parse_values(options["z0"], "z0", shape[1]), "z0").ravel()
    if len(given) not in (1, shape[1]):
        raise InputError(f"z0 must be one impedance or {shape[1]}, one a port; got {len(given)}.")
    z0 = np.broadcast_to(given, shape)
    if network.kind == "s" and own is not None and not np.allclose(own[points], z0[points]):
        warn(
            f"{path} gives its references as {format_values(own[points[0]])} Ω; its S is taken to "
            f"be for z0 = {format_values(given)} Ω instead, and is not renormalised."
        )
    return z0


def _check_units(network: Network, options: dict[str, Any], path: Path) -> None:
    """Refuse to evaluate a load at a number of gigahertz or megahertz that was read as hertz."""
    if network.frequencies is None:
        check_chosen_unit(options.get("frequency"))
    else:
        last = format_frequency(network.frequencies.max())
        confirm = f'If they really are so low, give frequency with its unit, as in "{last}".'
        check_unit(network.frequencies, path, otherwise=confirm)


def _check_excited(
    network: Network, points: Sequence[int], roles: dict[str, Array], kept: Array, path: Path
) -> None:
    """Refuse the column of zeros that a simulator writes for a port that it did not excite."""
    if network.has_final_loads:
        return  # a stored model is no export
    is_zero = np.count_nonzero(network.matrices[points], axis=(0, 1)) == 0
    if network.roles:
        noun, columns = "element", kept  # the elements' columns come first
    else:
        noun, columns = "port", np.union1d(roles["inputs"], roles["elements"])
    if (silent := columns[is_zero[columns]]).size:
        raise InputError(
            f"In {path} the column of {noun} {listed(silent + 1)} (counted from 1) is all zero, as "
            "when a simulator did not excite it; export the file again with that port excited, or "
            "leave it out of the inputs and elements."
        )
