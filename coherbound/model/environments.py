"""Four simulated radio environments that stand in for the paper's measured ones, Sec. VI-A.

Every antenna, element and scatterer is a short vertical dipole in front of a conducting wall at
x = 0. Lengths are in wavelengths, impedances in units of the reference impedance. The parameters
were tuned so that the environments behave like the paper's; data/README.md says how. A fifth
scene, "blocked", is ours: "free" without the path from the transmitters to the receivers.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from coherbound._base.arrays import Array, generator
from coherbound.errors import InputError, check_choice, check_count
from coherbound.model import Model

FREQUENCY = 2.45e9
ENVIRONMENTS = ("rich", "attenuated", "light", "free")
SCENES = (*ENVIRONMENTS, "blocked")

_SIDE = 15
_TUNABLE = 100
_ANTENNAS = 4
_OBJECTS = 3
_STANDOFF = 0.2
_DISTANCE = 20.0
_ANTENNA_EFFICIENCY = 0.9
_ELEMENT_EFFICIENCY = 0.6
_CHAMBER_LOSS = {"rich": 18.0, "attenuated": 400.0}
# A PIN diode at 2.45 GHz on 50 Ω: conducting, 2 Ω with 0.4 nH; blocking, 2 Ω with 0.15 pF.
_DIODE = np.array([2 + 6.2j, 2 - 433j]) / 50


@dataclass(frozen=True, eq=False)
class Scene:
    """Where everything stands, as (n, 3) arrays in wavelengths.

    Attributes
    ----------
    transmitters, receivers : (4, 3) array
    elements : (225, 3) array
        By default the first 100 are tunable, and the others stay in state α.
    scatterers : (n, 3) array
    chamber_loss : float or None
        The loss parameter of the surrounding chamber (a mode's half-width over the modes' spacing),
        or None in the open.
    """

    transmitters: Array
    receivers: Array
    elements: Array
    scatterers: Array
    chamber_loss: float | None


def scene(name: str, seed: int = 0) -> Scene:
    """Lay out the environment "rich", "attenuated", "light", "free" or "blocked".

    Examples
    --------
    >>> len(scene("free").elements), len(scene("free").scatterers)
    (225, 0)
    """
    check_choice("environment", name, SCENES)
    rng = np.random.default_rng([check_count("seed", seed, 0), 0])
    y, z = (np.mgrid[:_SIDE, :_SIDE].reshape(2, -1) - (_SIDE - 1) / 2) / 2
    elements = np.column_stack([np.full_like(y, _STANDOFF), y, z])[rng.permutation(_SIDE**2)]
    count = _OBJECTS if name == "light" else 0
    # Each metal object is a 4×4×4 block of short-circuited dipoles.
    block = 0.4 * (np.mgrid[:4, :4, :4].reshape(3, -1).T - 1.5)
    centres = rng.uniform((5, -4, -1), (16, 13, 1), (count, 1, 3))
    scatterers = (centres + block).reshape(-1, 3)
    return Scene(_array(30), _array(0), elements, scatterers, _CHAMBER_LOSS.get(name))


def simulate_scattering(name: str, seed: int = 0) -> Array:
    """Return the (233, 233) scattering matrix of an environment: 4 inputs, 4 outputs, 225 elements.

    Examples
    --------
    >>> s = simulate_scattering("free")
    >>> bool(np.allclose(s, s.T) and np.linalg.norm(s, 2) < 1)
    True
    """
    place = scene(name, seed)
    ports = np.vstack([place.transmitters, place.receivers, place.elements])
    n = len(ports)
    z = _impedances(np.vstack([ports, place.scatterers]))
    # Each dipole is tuned to resonance, and matched: radiation and loss add up to 1.
    efficiency = np.full(len(z), _ANTENNA_EFFICIENCY)
    efficiency[2 * _ANTENNAS : n] = _ELEMENT_EFFICIENCY
    z -= 1j * np.diag(z.diagonal().imag)
    gain = np.sqrt(efficiency / z.diagonal().real)
    z *= np.outer(gain, gain)
    if place.chamber_loss is not None:
        z = _enclosed(z, place.chamber_loss, np.random.default_rng([seed, 1]))
    z += np.diag(1 - efficiency)
    if name == "blocked":
        transmitters = slice(_ANTENNAS)
        receivers = slice(_ANTENNAS, 2 * _ANTENNAS)
        z[transmitters, receivers] = z[receivers, transmitters] = 0
    # The scatterers are short-circuited.
    z = z[:n, :n] - z[:n, n:] @ np.linalg.solve(z[n:, n:], z[n:, :n])
    s = np.linalg.solve(z + np.eye(n), z - np.eye(n))
    symmetric: Array = (s + s.T) / 2
    return symmetric


def simulate_environment(name: str, seed: int = 0, elements: int = _TUNABLE) -> Model:
    """Simulate a room with 4 inputs, 4 outputs and a surface of 225 elements.

    Parameters
    ----------
    name : str
        One of `ENVIRONMENTS`, or "blocked".
    seed : int
        The seed of the random scene. The seed 0 gives the model that `load_model` reads.
    elements : int
        How many of the elements can be switched, up to 225. The others stay in the state α. The
        first 100 are the same for any number.

    Returns
    -------
    Model
        A model that is labelled as simulated.

    Raises
    ------
    InputError
        If the name is unknown, or if the surface has fewer elements.

    Examples
    --------
    >>> simulate_environment("light", seed=1).label
    'light (simulated)'
    """
    if check_count("elements", elements) > _SIDE**2:
        raise InputError(f"The surface has {_SIDE**2} elements; got elements={elements}.")
    model = _with_diodes(simulate_scattering(name, seed))
    return replace(model.select(elements=np.arange(elements)), name=name)


def simulate_cavity(elements: int = 8, seed: int = 0) -> Model:
    """Simulate a small, lossy chaotic cavity with 4 inputs, 4 outputs and a few elements.

    Its scattering matrix is 0.7 times a random symmetric unitary one. Each element matters far more
    than in the four environments, so a handful show what takes a hundred there.

    Parameters
    ----------
    elements : int
        The number of switchable elements.
    seed : int
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    Model
        A passive, reciprocal model that is labelled as simulated.

    Raises
    ------
    InputError
        If an argument is of the wrong kind or outside its range.

    Examples
    --------
    >>> simulate_cavity(8).label
    'small cavity (simulated)'
    """
    ports = 2 * _ANTENNAS + check_count("elements", elements)
    rng = generator(seed)
    left, _, right = np.linalg.svd(rng.standard_normal((ports, 2 * ports)).view(complex))
    unitary = left @ right
    return replace(_with_diodes(0.7 * unitary @ unitary.T), name="small cavity")


def _with_diodes(s: Array) -> Model:
    inputs, outputs, elements = np.split(np.arange(len(s)), [_ANTENNAS, 2 * _ANTENNAS])
    alpha, beta = (_DIODE - 1) / (_DIODE + 1)
    model = Model.from_scattering(s, inputs, outputs, elements, alpha, beta)
    return replace(model, simulated=True, frequency=FREQUENCY)


def _array(degrees: float) -> Array:
    """Return four antennas, half a wavelength apart, broadside to the surface's centre."""
    cos = np.cos(np.radians(degrees))
    sin = np.sin(np.radians(degrees))
    offsets = (np.arange(_ANTENNAS) - (_ANTENNAS - 1) / 2) / 2
    positions: Array = _DISTANCE * np.array([cos, sin, 0]) + np.outer(offsets, [-sin, cos, 0])
    return positions


def _impedances(positions: Array) -> Array:
    """Return the dipoles' impedance matrix in front of the wall, over the radiation resistance."""

    def mutual(offset: Array) -> Array:
        distance = np.linalg.norm(offset, axis=-1)
        apart = distance > 0
        distance = np.where(apart, distance, 1)
        kr = 2 * np.pi * distance
        axial = (offset[..., 2] / distance) ** 2
        near = (1 - 3 * axial) * (1j / kr + 1 / kr**2)
        return np.where(apart, 1.5j * np.exp(-1j * kr) / kr * (1 - axial - near), 1)

    images = positions * [-1, 1, 1]
    z: Array = mutual(positions[:, None] - positions) - mutual(positions[:, None] - images)
    return z


def _enclosed(z: Array, loss: float, rng: np.random.Generator) -> Array:
    """Put a chamber around the dipoles by the random coupling model, Z = jX + R^½ ξ R^½."""
    reach = round(5 * loss)
    detuning = np.arange(-reach, reach) + rng.random(2 * reach)
    shapes = rng.standard_normal((len(z), 2 * reach))
    response = 1 / (np.pi * (loss + 1j * detuning))
    # Modes further away add their mean, so that ξ averages to I.
    xi = (shapes * response) @ shapes.T + (1 - response.real.sum()) * np.eye(len(z))
    values, vectors = np.linalg.eigh(z.real)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    enclosed: Array = 1j * z.imag + root @ xi @ root
    return enclosed
