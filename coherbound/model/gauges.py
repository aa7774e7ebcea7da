"""The three changes of proxy parameters that Sec. II names; each leaves every H(r) as it is."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from coherbound._base.arrays import complex_array, power
from coherbound.errors import InputError
from coherbound.model.network import Model, resonance


def diagonal_gauge(model: Model, diagonal: ArrayLike) -> Model:
    """Rescale the waves at each element: Γ → DΓD⁻¹, A → AD⁻¹, B → DB.

    Parameters
    ----------
    model : Model
        As for `concentration_bound`.
    diagonal : (N_S,) array
        The entries of D. Signs keep Γ symmetric, and other values may not.

    Returns
    -------
    Model
        A model with other blocks and the same H in every configuration.

    Raises
    ------
    InputError
        If an entry is zero, or if there is not one for each element.

    Examples
    --------
    >>> model = Model([[0.1]], [[0.5]], [[0.2]], [[0.4]], -1, 1)
    >>> np.allclose(diagonal_gauge(model, [2j]).transmission([1]), model.transmission([1]))
    True
    """
    d = complex_array(diagonal, "diagonal")
    if d.shape != (model.n_elements,) or not d.all():
        raise InputError(f"diagonal must hold {model.n_elements} non-zero numbers, one an element.")
    return replace(model, a=model.a / d, gamma=d[:, None] * model.gamma / d, b=d[:, None] * model.b)


def scaling_gauge(model: Model, factor: complex) -> Model:
    """Multiply both loads by a complex `factor`, and divide the network to match.

    Parameters
    ----------
    model : Model
        As for `concentration_bound`.
    factor : complex
        The factor on both loads.

    Returns
    -------
    Model
        A model with other blocks and the same H in every configuration.

    Raises
    ------
    InputError
        If the factor is zero or is not one number.

    Examples
    --------
    >>> scaling_gauge(Model([[0.1]], [[0.5]], [[0.2]], [[0.4]], -1, 1), 2).beta
    (2+0j)
    """
    if factor == 0:
        raise InputError("factor must not be 0, which would merge the two loads.")
    root = np.sqrt(complex(factor))
    return replace(
        model,
        a=model.a / root,
        gamma=model.gamma / factor,
        b=model.b / root,
        alpha=factor * model.alpha,
        beta=factor * model.beta,
        origin=None,
    )


def mobius_gauge(model: Model, matched: complex) -> Model:
    """Change the reference impedance so that the load `matched` becomes 0.

    The loads map as r → (r − m) / (1 − m* r). With m = α this gives the gauge of the paper's proxy
    models, Sec. VI-A.

    Parameters
    ----------
    model : Model
        As for `concentration_bound`.
    matched : complex
        The reflection coefficient m that becomes 0.

    Returns
    -------
    Model
        A model with other blocks and the same H in every configuration.

    Raises
    ------
    InputError
        If the map is singular for this m.

    Examples
    --------
    >>> mobius_gauge(Model([[0.1]], [[0.5]], [[0.2]], [[0.4]], 0.5, -0.5), 0.5).alpha
    0j
    """
    m = complex(matched)
    loads = np.array(model.load_pair())
    if np.isclose(abs(m), 1, rtol=0, atol=1e-12) or (m.conjugate() * loads == 1).any():
        raise InputError(
            f"The Möbius map about {m} is singular; choose a point inside the unit circle."
        )
    h0, a, gamma, b = model.blocks_about(np.full(model.n_elements, m))
    transmitted = 1 - abs(m) ** 2
    root = np.sqrt(complex(transmitted))
    gamma = transmitted * gamma - m.conjugate() * np.eye(model.n_elements)
    alpha, beta = ((r - m) / (1 - m.conjugate() * r) for r in (model.alpha, model.beta))
    return replace(
        model, h0=h0, a=root * a, gamma=gamma, b=root * b, alpha=alpha, beta=beta, origin=None
    )


def standard_gauge(model: Model) -> Model:
    """Return the equivalent model whose numbers do not depend on the gauge that `model` came in.

    Its loads are 0 and 1, no element sees its own reflection, and the incident waves have a total
    power of about 1, which the elements share equally. Only each element's phase remains free.

    Examples
    --------
    >>> first, second = standard_gauge(small), standard_gauge(scaling_gauge(small, 1e3))
    >>> np.allclose(np.abs(first.gamma), np.abs(second.gamma))
    True
    """
    alpha, beta = model.load_pair()
    h0, a, gamma, b = model.blocks_about(alpha)
    own = gamma.diagonal()
    loop = 1 - (beta - alpha) * own
    if not loop.all():
        raise resonance()
    gain = (beta - alpha) / loop  # what an element in the state β adds, with all others in α
    a = a * gain
    gamma = (gamma - np.diag(own)) * gain

    direct = power(b, axis=1)
    incident = direct
    for _ in range(2):
        incident = direct + np.abs(gamma) ** 2 @ incident
    incident = np.where(incident > 0, incident, incident.max() or 1)
    matched = Model(h0, a, gamma, b, alpha=0, beta=1)
    return diagonal_gauge(matched, 1 / np.sqrt(model.n_elements * incident))
