"""The multiport-network model of Sec. II: Eqs. (1) and (2)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coherbound.errors import DegenerateError, InputError, brief
from coherbound.plumbing.arrays import Array, States, complex_array
from coherbound.plumbing.display import Summarised
from coherbound.plumbing.storage import storable

# A response this many times its drive has lost all but two or three digits to rounding.
_RESONANT_GAIN = 1e13
_BATCH_ENTRIES = 2**21


@storable
@dataclass(frozen=True, eq=False)
class Origin:
    """How a file's numbers were understood.

    Attributes
    ----------
    references : dict
        The reference impedances, in ohms, of the "inputs", the "outputs" and the "elements".
    waves : {"power", "pseudo", "traveling"}
    reading : str
        What was taken from the file.
    """

    references: dict[str, Array]
    waves: str
    reading: str

    def of(self, **kept: Array) -> Origin:
        """Return the origin of a model that keeps only these indices of each role."""
        chosen = {role: self.references[role][ports] for role, ports in kept.items()}
        return replace(self, references=self.references | chosen)

    def impedance(self, load: complex | Array) -> Array:
        """Return, for each element, the ohms of a `load` r of Eq. (2); inf if it is open."""
        z0 = self.references["elements"]
        ohms = z0 + load * (z0.conj() if self.waves == "power" else z0)
        return np.where(load == 1, np.inf, ohms / np.where(load == 1, 1, 1 - load))


@storable
@dataclass(frozen=True, eq=False, repr=False, init=False)
class Model(Summarised):
    """A static network whose N_S virtual ports each end in one of two loads, Eq. (2).

    Neither reciprocity nor passivity is required. The arrays are read-only copies.

    Parameters
    ----------
    h0 : (N_R, N_T) array
        Inputs to outputs with every load matched.
    a : (N_R, N_S) array
        Elements to outputs.
    gamma : (N_S, N_S) array
        Coupling between the elements.
    b : (N_S, N_T) array
        Inputs to elements.
    alpha, beta : complex or (N_S,) array
        Reflection coefficients of the two loads, common or per element.
    name : str
        What figures and tables call the model.
    simulated : bool
        If true, everything that shows the model's results says "simulated".
    frequency : float, optional
        The frequency in hertz at which the blocks hold.
    accuracy : float, optional
        For a fitted model, in dB. Everything that shows the model's results then says so.
    origin : Origin, optional
        For a model from a file: the reference impedances and what was read.

    Examples
    --------
    >>> model = Model([[0.1]], [[0.5]], [[0.0]], [[0.4]], alpha=-1, beta=1)
    >>> model.transmission([True]).real.round(3)  # 0.1 + 0.5 * 1 * 0.4
    array([[0.3]])
    """

    h0: Array
    a: Array
    gamma: Array
    b: Array
    alpha: complex | Array
    beta: complex | Array
    name: str
    simulated: bool
    frequency: float | None
    accuracy: float | None
    origin: Origin | None

    def __init__(
        self,
        h0: ArrayLike,
        a: ArrayLike,
        gamma: ArrayLike,
        b: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike,
        name: str = "model",
        simulated: bool = False,
        frequency: float | None = None,
        accuracy: float | None = None,
        origin: Origin | None = None,
    ) -> None:
        blocks = _blocks(h0=h0, a=a, gamma=gamma, b=b)
        size = len(blocks["gamma"])
        loads = {"alpha": _load(alpha, "alpha", size), "beta": _load(beta, "beta", size)}
        same = np.flatnonzero(np.atleast_1d(loads["alpha"] == loads["beta"]))
        if same.size:
            common = all(isinstance(load, complex) for load in loads.values())
            where = "" if common else f" at element {same[0]} (counted from 0)"
            raise InputError(
                f"alpha equals beta{where}, so switching changes nothing; give two different loads."
            )
        self.__dict__.update(blocks, **loads, name=name, simulated=simulated)
        self.__dict__.update(frequency=frequency, accuracy=accuracy, origin=origin)

    @classmethod
    def from_scattering(
        cls,
        s: ArrayLike,
        inputs: ArrayLike,
        outputs: ArrayLike,
        elements: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike,
    ) -> Model:
        """Cut the blocks of Eq. (2) out of a scattering matrix; unnamed ports are matched.

        Parameters
        ----------
        s : (N, N) array
        inputs, outputs, elements : sequence of int
            Three disjoint sets of ports, counted from 0.
        alpha, beta : complex or (N_S,) array

        Examples
        --------
        >>> Model.from_scattering(np.full((4, 4), 0.2), [0], [1], [2, 3], -1, 1).n_elements
        2
        """
        s = complex_array(s, "s")
        if s.ndim != 2 or s.shape[0] != s.shape[1]:
            raise InputError(f"s must be one square matrix, at one frequency; got shape {s.shape}.")
        given = {"inputs": inputs, "outputs": outputs, "elements": elements}
        t, r, e = (indices(ports, role, len(s)) for role, ports in given.items())
        ports, uses = np.unique(np.concatenate([t, r, e]), return_counts=True)
        if uses.max() > 1:
            raise InputError(
                f"Port {ports[uses.argmax()]} (counted from 0) has two roles; "
                "inputs, outputs and elements must not overlap."
            )
        return cls(s[np.ix_(r, t)], s[np.ix_(r, e)], s[np.ix_(e, e)], s[np.ix_(e, t)], alpha, beta)

    @property
    def n_inputs(self) -> int:
        """N_T."""
        return int(self.h0.shape[1])

    @property
    def n_outputs(self) -> int:
        """N_R."""
        return int(self.h0.shape[0])

    @property
    def n_elements(self) -> int:
        """N_S."""
        return len(self.gamma)

    @property
    def label(self) -> str:
        """The name, and in brackets that it is simulated or fitted, where that is so."""
        notes = ["simulated"] * self.simulated
        if self.accuracy is not None:
            notes.append(f"fitted, accuracy {self.accuracy:.0f} dB")
        return f"{self.name} ({', '.join(notes)})" if notes else self.name

    @property
    def terminations(self) -> dict[str, str]:
        """The rows that show the loads and, for a model from a file, the references."""
        rows, origin = {}, self.origin
        for label, load in (("load α", self.alpha), ("load β", self.beta)):
            rows[label] = f"r = {format_values(load)}"
            if origin:
                rows[label] += f"; {format_values(origin.impedance(load))} Ω".replace(
                    "open Ω", "open"
                )
        if origin:
            parts = [f"{role} {format_values(z0)} Ω" for role, z0 in origin.references.items()]
            is_complex = any(z0.imag.any() for z0 in origin.references.values())
            rows["references"] = "; ".join(parts + [f"{origin.waves} waves"] * is_complex)
            rows["read"] = origin.reading
        return rows

    @property
    def provenance(self) -> dict[str, str]:
        """The rows that a bound adds to its summary, for a model that was read or fitted."""
        if self.accuracy is not None:
            return {"holds for": "the fitted model, not the hardware"}
        return self.terminations if self.origin else {}

    @property
    def caption(self) -> str:
        """The label with the number of elements."""
        return f"{self.label}, {self.n_elements} element{'s' * (self.n_elements > 1)}"

    @property
    def excess_gain(self) -> float:
        """By how much the blocks' largest singular value, or the largest load, exceeds 1."""
        return float(max(np.linalg.norm(self.bordered(), 2), np.abs(self.load_pair()).max())) - 1

    @property
    def is_passive(self) -> bool:
        """Whether the blocks and the loads are contractions, so that no H(r) amplifies."""
        return self.excess_gain <= 1e-14

    def load_pair(self) -> tuple[Array, Array]:
        """Return α and β, each of shape (N_S,)."""
        ones = np.ones(self.n_elements)
        return self.alpha * ones, self.beta * ones

    def loads(self, states: ArrayLike) -> Array:
        """Return the load vectors r, shape (..., N_S), of `states`: False is α, True is β."""
        return np.where(as_states(states, self.n_elements), self.beta, self.alpha)

    def transmission(self, states: ArrayLike) -> Array:
        """Evaluate H(r) by Eq. (2).

        Parameters
        ----------
        states : (..., N_S) array of bool
            One configuration or a batch. False is α, True is β.

        Returns
        -------
        (..., N_R, N_T) array
        """
        loads = self.loads(states)
        flat = loads.reshape(-1, self.n_elements, 1)
        h = np.empty((len(flat), *self.h0.shape), complex)
        step = max(1, _BATCH_ENTRIES // self.gamma.size)
        for start in range(0, len(flat), step):
            r = flat[start : start + step]
            x = _respond(np.eye(self.n_elements) - r * self.gamma, r * self.b)
            h[start : start + step] = self.h0 + self.a @ x
        return h.reshape(*loads.shape[:-1], *self.h0.shape)

    def select(
        self,
        inputs: ArrayLike | None = None,
        outputs: ArrayLike | None = None,
        elements: ArrayLike | None = None,
    ) -> Model:
        """Keep some ports and elements, counted from 0, as in Sec. VI-A.

        Dropped ports are matched. Dropped elements stay in state α, and keep scattering unless
        α = 0.

        Examples
        --------
        >>> model = Model.from_scattering(np.full((4, 4), 0.2), [0], [1], [2, 3], -1, 1)
        >>> one = model.select(elements=[1])
        >>> np.allclose(one.transmission([True]), model.transmission([False, True]))
        True
        """
        t = indices(inputs, "inputs", self.n_inputs)
        r = indices(outputs, "outputs", self.n_outputs)
        e = indices(elements, "elements", self.n_elements)
        origin = self.origin and self.origin.of(inputs=t, outputs=r)
        ports = replace(self, h0=self.h0[np.ix_(r, t)], a=self.a[r], b=self.b[:, t], origin=origin)
        return ports.freeze(np.zeros(self.n_elements, bool), keep=e)

    def freeze(self, states: ArrayLike, keep: ArrayLike) -> Model:
        """Return the model of the elements `keep`, with all the others fixed at their `states`.

        Examples
        --------
        >>> model = Model.from_scattering(np.full((4, 4), 0.2), [0], [1], [2, 3], -1, 1)
        >>> one = model.freeze([True, False], keep=[1])
        >>> np.allclose(one.transmission([False]), model.transmission([True, False]))
        True
        """
        e = indices(keep, "elements", self.n_elements)
        fixed = self.loads(states)
        fixed[e] = 0
        h0, a, gamma, b = self.blocks_about(fixed)
        alpha, beta = (v if isinstance(v, complex) else v[e] for v in (self.alpha, self.beta))
        blocks = {"h0": h0, "a": a[:, e], "gamma": gamma[np.ix_(e, e)], "b": b[e]}
        origin = self.origin and self.origin.of(elements=e)
        return replace(self, **blocks, alpha=alpha, beta=beta, origin=origin)

    def bordered(self, reference: Array | None = None) -> Array:
        """Return [[Γ, B], [A, H₀]], with the loads `reference`, shape (N_S,), absorbed into it.

        Eq. (2) holds for the returned blocks with r − reference in place of r. Nothing is divided
        by a load, so matched loads are no special case.
        """
        s = np.block([[self.gamma, self.b], [self.a, self.h0]])
        if reference is None or not (e := np.flatnonzero(reference)).size:
            return s
        r = reference[e, None]
        result: Array = s + s[:, e] @ _respond(np.eye(len(e)) - r * s[np.ix_(e, e)], r * s[e])
        return result

    def blocks_about(self, reference: Array) -> tuple[Array, Array, Array, Array]:
        """Return H₀, A, Γ and B of `bordered(reference)`."""
        s, n = self.bordered(reference), self.n_elements
        return s[n:, n:], s[n:, :n], s[:n, :n], s[:n, n:]

    def transposed(self) -> Model:
        """Return the model of G = Hᵀ, Eq. (8); with Γᵀ it holds for asymmetric Γ too."""
        return replace(self, h0=self.h0.T, a=self.b.T, gamma=self.gamma.T, b=self.a.T, origin=None)

    def between(self, drive: Array, read: Array | None = None) -> Model:
        """Return the model of `read @ H @ drive`, as H_e and B_e are formed for Eq. (36)."""
        h0, a = (self.h0, self.a) if read is None else (read @ self.h0, read @ self.a)
        return replace(self, h0=h0 @ drive, a=a, b=self.b @ drive, origin=None)

    def summary(self) -> dict[str, str]:
        """Return the rows that Jupyter shows."""
        rows = {"model": self.label, "ports": f"{self.n_inputs} in, {self.n_outputs} out"}
        rows["elements"] = str(self.n_elements)
        rows |= self.terminations
        if self.frequency is not None:
            rows["frequency"] = f"{self.frequency / 1e9:.9g} GHz"
        rows["passive"] = "yes" if self.is_passive else "not in this gauge"
        return rows


def format_values(values: ArrayLike, most: int = 6) -> str:
    """Return one number if all are equal, and otherwise the first few."""

    def text(value: complex) -> str:
        if np.isinf(value):
            return "open"
        real, imaginary = (0 if abs(x) < 1e-9 * abs(value) else x for x in (value.real, value.imag))
        return f"{real:.4g}{imaginary:+.4g}j" if imaginary else f"{real:.4g}"

    texts = [text(value) for value in np.ravel(values).astype(complex).tolist()]
    return (
        texts[0] if len(set(texts)) == 1 else ", ".join(texts[:most]) + ", …" * (len(texts) > most)
    )


def as_states(states: ArrayLike, size: int) -> States:
    """Return `states` as booleans of shape (..., size), or say what is wrong with them."""
    array = np.asarray(states)
    if array.dtype != bool and not (array.dtype.kind in "iuf" and np.isin(array, (0, 1)).all()):
        raise InputError("states must be False or 0 for alpha and True or 1 for beta.")
    if array.shape[-1:] != (size,):
        raise InputError(
            f"states must end in an axis of {size}, one entry an element; got shape {array.shape}."
        )
    return array.astype(bool)


def indices(chosen: Any, role: str, count: int) -> Array:
    """Return `chosen` as distinct indices below `count`; None stands for all of them."""
    if chosen is None or isinstance(chosen, slice):
        chosen = np.arange(count)[chosen or slice(None)]
    array = np.atleast_1d(chosen)
    if array.size == 0:
        raise InputError(f"{role} is empty; name at least one.")
    if array.ndim != 1 or array.dtype.kind not in "iu":
        raise InputError(f"{role} must be whole numbers, counted from 0; got {brief(chosen)}.")
    outside = array[(array < 0) | (array >= count)]
    if outside.size:
        raise InputError(
            f"{role}: there is no index {outside[0]}; choose from 0 to {count - 1} "
            "(Python counts from 0)."
        )
    if len(np.unique(array)) < len(array):
        raise InputError(f"{role} holds an index twice; name each once.")
    return array


def resonance() -> DegenerateError:
    """Return the error for loads at which Eq. (2) has no solution."""
    return DegenerateError(
        "The network resonates without loss at these loads (I − ΦΓ is singular); "
        "add a little loss to the loads or choose another frequency."
    )


def _respond(system: Array, drive: Array) -> Array:
    try:
        x: Array = np.linalg.solve(system, drive)
    except np.linalg.LinAlgError:
        raise resonance() from None
    if not np.abs(x).max() <= _RESONANT_GAIN * np.abs(drive).max():
        raise resonance()
    return x


def _blocks(**given: ArrayLike) -> dict[str, Array]:
    blocks = {name: complex_array(values, name) for name, values in given.items()}
    for name, block in blocks.items():
        if block.ndim != 2 or block.size == 0:
            raise InputError(
                f"{name} must be a matrix with at least one row and column; "
                f"got shape {block.shape}."
            )
        block.flags.writeable = False
    (n_r, n_t), n_s = blocks["h0"].shape, len(blocks["gamma"])
    for name, shape in (("gamma", (n_s, n_s)), ("a", (n_r, n_s)), ("b", (n_s, n_t))):
        if blocks[name].shape != shape:
            hint = "transpose it" if blocks[name].shape == shape[::-1] else "check the blocks"
            raise InputError(
                f"{name} has shape {blocks[name].shape}, but {n_t} inputs, {n_r} outputs and "
                f"{n_s} elements need {shape}; {hint}."
            )
    return blocks


def _load(values: ArrayLike, name: str, size: int) -> complex | Array:
    load = complex_array(values, name)
    if load.size == 1:
        return complex(load.item())
    if load.squeeze().shape != (size,):
        raise InputError(
            f"{name} must be one number or {size}, one an element; got shape {load.shape}."
        )
    load = load.reshape(size)
    load.flags.writeable = False
    return load
