"""The paper's coherency matrices, Eqs. (55) to (58), and our extension to any number of ports.

For N ≠ 4 ports (ours, not the paper's) each four-entry mode is repeated cyclically, cut to N
entries and normalised; a mode that then vanishes is left out. FC keeps rank 1, PC has rank 3 at
most, and IC is I/N. All have unit trace.
"""

from __future__ import annotations

import numpy as np

from coherbound._base.arrays import Array
from coherbound.errors import check_choice, check_count, warn
from coherbound.model.coherency import is_same_matrix

SCENARIOS = ("FC", "PC", "IC")
TRANSFORMATIONS = (("FC", "IC"), ("PC", "IC"), ("IC", "FC"))
"""The rows of Fig. 3 and Table I, as (input, target)."""

_NEARLY_COHERENT = 0.9  # the strongest mode's share of the power; on four ports it is 0.6 at most

# A mode is its weight and its phases in units of π; None is a port that it does not excite.
_Mixture = tuple[tuple[float, tuple[float | None, ...]], ...]
_U = (0, 0.35, -0.20, 0.65)
_CONCENTRATION: dict[str, _Mixture] = {
    "FC": ((1, _U),),
    "PC": ((0.30, _U), (0.70 * 0.55, (0, None, 0.55, None)), (0.70 * 0.45, (None, 0, None, -0.20))),
}
_SYNTHESIS: dict[str, _Mixture] = {
    "FC": ((1, (0, 0.85 / 3, 1.70 / 3, 0.85)),),
    "PC": ((0.25, _U), (0.75 * 0.58, (0, 0.30, None, None)), (0.75 * 0.42, (None, None, 0, -0.45))),
}


def concentration_scenario(name: str, ports: int = 4) -> Array:
    """Return one of the three inputs of Fig. 2, Eqs. (55) and (56).

    Parameters
    ----------
    name : {"FC", "PC", "IC"}
        Fully coherent, partially coherent or incoherent.
    ports : int
        The number of ports. The paper has four; for other numbers we repeat its modes cyclically.

    Returns
    -------
    (ports, ports) array
        A coherency matrix of unit power.

    Raises
    ------
    InputError
        If the name is unknown.

    Examples
    --------
    >>> np.linalg.eigvalsh(concentration_scenario("PC"))[:0:-1].round(3)
    array([0.501, 0.365, 0.135])
    """
    return _scenario(_CONCENTRATION, name, ports)


def synthesis_scenario(name: str, ports: int = 4) -> Array:
    """Return one of the three matrices of Fig. 3, Eqs. (57) and (58), as an input or a target.

    Parameters
    ----------
    name : {"FC", "PC", "IC"}
        Fully coherent, partially coherent or incoherent.
    ports : int
        The number of ports. The paper has four; for other numbers we repeat its modes cyclically.

    Returns
    -------
    (ports, ports) array
        A coherency matrix of unit power.

    Raises
    ------
    InputError
        If the name is unknown.

    Examples
    --------
    >>> np.linalg.eigvalsh(synthesis_scenario("PC"))[:0:-1].round(3)
    array([0.602, 0.329, 0.069])
    """
    return _scenario(_SYNTHESIS, name, ports)


def scenario_name(matrix: Array) -> str | None:
    """Return the name of the scenario that `matrix` is, if it is one.

    The paper uses "FC" and "PC" for two matrices each, so those names come with their equation.

    Examples
    --------
    >>> scenario_name(synthesis_scenario("PC"))
    'PC of Eq. (58)'
    """
    if is_same_matrix(np.eye(len(matrix)) / len(matrix), matrix):
        return "IC"
    for mixtures, equation in ((_CONCENTRATION, 56), (_SYNTHESIS, 58)):
        for name, mixture in mixtures.items():
            if is_same_matrix(_mixed(mixture, len(matrix)), matrix):
                return f"{name} of Eq. ({equation})"
    return None


def _mixed(mixture: _Mixture, ports: int) -> Array:
    matrix = np.zeros((ports, ports), complex)
    for weight, phases in mixture:
        mode = np.resize([0 if p is None else np.exp(1j * np.pi * p) for p in phases], ports)
        if mode.any():
            matrix += weight * np.outer(mode, mode.conj()) / np.count_nonzero(mode)
    result: Array = matrix / matrix.trace().real
    return result


def _scenario(family: dict[str, _Mixture], name: str, ports: int) -> Array:
    check_choice("scenario", name, SCENARIOS)
    ports = check_count("ports", ports)
    if name == "IC":
        return np.eye(ports, dtype=complex) / ports
    result = _mixed(family[name], ports)
    # Four ports or more keep all modes apart, and on one port all waves are alike.
    share = np.linalg.eigvalsh(result)[-1] if 1 < ports < 4 else 0
    if name == "PC" and share > _NEARLY_COHERENT:
        warn(
            f'Cut to {ports} of its four ports, the scenario "PC" has {share:.2%} of its power in '
            "one mode, so it behaves like a coherent wave; give a coherency matrix of your own."
        )
    return result
