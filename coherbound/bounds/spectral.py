"""The paper's bounds that need only eigenvalues.

Those on power hold for any H with HᴴH ⪯ gain·I. The default gain of 1 is passivity; for a model
that may be active, pass `passive_gain(model)`. Pass a transmission factor η̄_tr to get
U ≤ η̄_tr·U_MB, Eq. (33).
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from coherbound._base.arrays import Array
from coherbound.errors import check_number
from coherbound.model.coherency import as_target, spectrum


def scattering_concentration_bound(c_in: ArrayLike, gain: float = 1.0) -> float:
    """Bound the power at one port by gain·λ_max(C_in), Eq. (5).

    Parameters
    ----------
    c_in : (N_T, N_T) array
        As for `concentration_bound`.
    gain : float
        A bound on the share of the power that the system transmits. It is 1 for a passive system;
        for an active one, use `passive_gain`.

    Returns
    -------
    float
        The bound on the power, which needs no model.

    Raises
    ------
    InputError
        If a matrix has the wrong shape, or is not a coherency matrix.

    Examples
    --------
    >>> scattering_concentration_bound(np.eye(4) / 4)
    0.25
    """
    return check_number("gain", gain, 0) * float(spectrum(c_in)[0])


def rank_fidelity_bound(c_in: ArrayLike, target: ArrayLike) -> float:
    """Bound the fidelity by the ranks alone, Eq. (29).

        F ≤ λ₁(ρ) + … + λ_K(ρ), for an input with K modes and the target ρ

    Parameters
    ----------
    c_in : (N_T, N_T) array
        As for `concentration_bound`.
    target : (N_R, N_R) array
        As for `strength_bound`.

    Returns
    -------
    float
        The sum of the target's K largest eigenvalues, where K is the rank of the input.

    Raises
    ------
    InputError
        If a matrix has the wrong shape, or is not a coherency matrix.

    Examples
    --------
    >>> rank_fidelity_bound(np.diag([1, 1, 1, 0]), np.eye(4))
    0.75
    """
    supplied, wanted = _spectra(c_in, target)
    missing = wanted[supplied == 0]
    return float(wanted[supplied > 0].sum()) if missing.any() else 1.0


def brightness_bound(c_in: ArrayLike, target: ArrayLike, gain: float = 1.0) -> float:
    """Bound U by the maximum-brightness theorem, Eq. (31).

        U ≤ [Σ_i √(λ_i(C_in)·λ_i(ρ))]²

    Parameters
    ----------
    c_in : (N_T, N_T) array
        As for `concentration_bound`.
    target : (N_R, N_R) array
        As for `strength_bound`.
    gain : float
        As for `scattering_concentration_bound`.

    Returns
    -------
    float
        The bound on the useful strength, which needs no model.

    Raises
    ------
    InputError
        If a matrix has the wrong shape, or is not a coherency matrix.

    Examples
    --------
    >>> brightness_bound(np.diag([1, 0, 0, 0]), np.eye(4))
    0.25
    """
    supplied, wanted = _spectra(c_in, target)
    return check_number("gain", gain, 0) * float(np.sqrt(supplied * wanted).sum() ** 2)


def exact_synthesis_bound(c_in: ArrayLike, target: ArrayLike, gain: float = 1.0) -> float:
    """Bound the useful strength at a fidelity of 1, as in the footnote to Eq. (31).

        U ≤ min_i λ_i(C_in)/λ_i(ρ), over the modes of the target ρ

    Parameters
    ----------
    c_in : (N_T, N_T) array
        As for `concentration_bound`.
    target : (N_R, N_R) array
        As for `strength_bound`.
    gain : float
        As for `scattering_concentration_bound`.

    Returns
    -------
    float
        The bound. It is 0 if the input has fewer modes than the target.

    Raises
    ------
    InputError
        If a matrix has the wrong shape, or is not a coherency matrix.

    Examples
    --------
    >>> exact_synthesis_bound(np.diag([0.75, 0.25]), np.eye(2))
    0.5
    """
    supplied, wanted = _spectra(c_in, target)
    return check_number("gain", gain, 0) * float((supplied[wanted > 0] / wanted[wanted > 0]).min())


def _spectra(c_in: ArrayLike, target: ArrayLike) -> tuple[Array, Array]:
    """Return both spectra, the input's cut or padded to the target's length."""
    wanted = spectrum(as_target(target))
    return np.pad(spectrum(c_in), (0, len(wanted)))[: len(wanted)], wanted
