"""A network with switched loads, Eqs. (1) and (2): b = Ha, with H = H₀ + A(I − ΦΓ)⁻¹ΦB."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from coherbound._base.arrays import Array, complex_array
from coherbound._base.display import Summarised
from coherbound._base.fields import check_flag, check_type, set_fields
from coherbound._base.storage import storable
from coherbound.errors import DegenerateError, InputError, check_number
from coherbound.model.checks import as_states, check_blocks, check_loads, indices
from coherbound.model.origin import Origin, PortMap, termination_rows

# A response this many times its drive has lost all but two or three digits to rounding.
_RESONANT_GAIN = 1e13
_SAME = 1e-12  # relative to the largest entry of a block
_BATCH_ENTRIES = 2**21


@storable
@dataclass(frozen=True, eq=False, repr=False, init=False)
class Model(Summarised):
    """A static network whose N_S virtual ports each end in one of two loads, Eq. (2).

        H = H₀ + A(I − ΦΓ)⁻¹ΦB,  with the loads on the diagonal of Φ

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
    ports : PortMap, optional
        For a model from a file: which of the file's ports it uses.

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
    ports: PortMap | None

    _title = "Model"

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
        ports: PortMap | None = None,
    ) -> None:
        blocks = check_blocks(h0=h0, a=a, gamma=gamma, b=b)
        size = len(blocks["gamma"])
        set_fields(self, **blocks, **check_loads(alpha, beta, size))
        if frequency is not None:
            frequency = check_number("frequency", frequency, 0)
        if accuracy is not None:
            accuracy = check_number("accuracy", accuracy, -1000, 1000)
        set_fields(self, name=str(name), simulated=check_flag("simulated", simulated or False))
        check_type("origin", origin, Origin, optional=True)
        if origin is not None and len(origin.references["elements"]) != size:
            origin = None  # left over from another model, as after dataclasses.replace
        check_type("ports", ports, PortMap, optional=True)
        if ports is not None and ports.sizes != (self.n_inputs, self.n_outputs, size):
            ports = None
        set_fields(self, frequency=frequency, accuracy=accuracy, origin=origin, ports=ports)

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
        """Cut the blocks H₀, A, Γ and B out of a scattering matrix; unnamed ports are matched.

        Parameters
        ----------
        s : (N, N) array
        inputs, outputs, elements : sequence of int
            Ports, counted from 0. An input may also be an output, and H then holds its reflection.
        alpha, beta : complex or (N_S,) array

        Examples
        --------
        >>> Model.from_scattering(np.full((4, 4), 0.2), [0], [1], [2, 3], -1, 1).n_elements
        2
        """
        s = complex_array(s, "s")
        if s.ndim != 2 or s.shape[0] != s.shape[1]:
            raise InputError(f"s must be one square matrix, at one frequency; got shape {s.shape}.")
        # The paper's port groups: transmitting, receiving, and the switched elements.
        T = indices(inputs, "inputs", len(s))
        R = indices(outputs, "outputs", len(s))
        S = indices(elements, "elements", len(s))
        ports, uses = np.unique(np.concatenate([np.union1d(T, R), S]), return_counts=True)
        if uses.max() > 1:
            raise InputError(
                f"Port {ports[uses.argmax()]} (counted from 0) has two roles; "
                "an element cannot also be an input or an output."
            )
        return cls(
            h0=s[np.ix_(R, T)],
            a=s[np.ix_(R, S)],
            gamma=s[np.ix_(S, S)],
            b=s[np.ix_(S, T)],
            alpha=alpha,
            beta=beta,
        )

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
        notes = []
        if self.simulated:
            notes.append("simulated")
        if self.accuracy is not None:
            notes.append(f"fitted, accuracy {self.accuracy:.0f} dB")
        return f"{self.name} ({', '.join(notes)})" if notes else self.name

    @property
    def terminations(self) -> dict[str, str]:
        """The rows that show the loads and, for a model from a file, its ports and references."""
        ports = {} if self.ports is None else self.ports.rows()
        return ports | termination_rows(self.alpha, self.beta, self.origin)

    @property
    def caption(self) -> str:
        """The label with the number of elements."""
        noun = "element" if self.n_elements == 1 else "elements"
        return f"{self.label}, {self.n_elements} {noun}"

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
        """Evaluate Eq. (2), H = H₀ + A(I − ΦΓ)⁻¹ΦB, with the loads r on the diagonal of Φ.

        Parameters
        ----------
        states : (..., N_S) array of bool
            One configuration or a batch. False is α, True is β.
            Text such as `Design.bits` is accepted too.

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
        T = indices(inputs, "inputs", self.n_inputs)
        R = indices(outputs, "outputs", self.n_outputs)
        S = indices(elements, "elements", self.n_elements)
        origin = None if self.origin is None else self.origin.of(inputs=T, outputs=R)
        ports = None if self.ports is None else self.ports.with_ports(T, R)
        blocks = {"h0": self.h0[np.ix_(R, T)], "a": self.a[R], "b": self.b[:, T]}
        narrowed = replace(self, **blocks, origin=origin, ports=ports)
        return narrowed.freeze(np.zeros(self.n_elements, bool), keep=S)

    def freeze(self, states: ArrayLike, keep: ArrayLike) -> Model:
        """Return the model of the elements `keep`, with all the others fixed at their `states`.

        Examples
        --------
        >>> model = Model.from_scattering(np.full((4, 4), 0.2), [0], [1], [2, 3], -1, 1)
        >>> one = model.freeze([True, False], keep=[1])
        >>> np.allclose(one.transmission([False]), model.transmission([True, False]))
        True
        """
        S = indices(keep, "elements", self.n_elements)
        states = as_states(states, self.n_elements)
        fixed = self.loads(states)
        fixed[S] = 0
        h0, a, gamma, b = self.blocks_about(fixed)
        alpha, beta = (v if isinstance(v, complex) else v[S] for v in (self.alpha, self.beta))
        blocks = {"h0": h0, "a": a[:, S], "gamma": gamma[np.ix_(S, S)], "b": b[S]}
        origin = None if self.origin is None else self.origin.of(elements=S)
        ports = None if self.ports is None else self.ports.with_elements(S, states)
        return replace(self, **blocks, alpha=alpha, beta=beta, origin=origin, ports=ports)

    def bordered(self, reference: Array | None = None) -> Array:
        """Return [[Γ, B], [A, H₀]] with the elements terminated in the loads `reference`.

        H = H₀ + A(I − ΦΓ)⁻¹ΦB, Eq. (2), holds for the returned blocks with r − reference in
        place of r. Nothing is divided by a load, so matched loads are no special case.
        """
        s = np.block([[self.gamma, self.b], [self.a, self.h0]])
        if reference is None or not reference.any():
            return s
        S = np.flatnonzero(reference)
        r = reference[S, None]
        result: Array = s + s[:, S] @ _respond(np.eye(len(S)) - r * s[np.ix_(S, S)], r * s[S])
        return result

    def blocks_about(self, reference: Array) -> tuple[Array, Array, Array, Array]:
        """Return H₀, A, Γ and B of `bordered(reference)`."""
        s = self.bordered(reference)
        n = self.n_elements
        return s[n:, n:], s[n:, :n], s[:n, :n], s[:n, n:]

    def transposed(self) -> Model:
        """Return the model of Eq. (8), Hᵀ = H₀ᵀ + Bᵀ(I − ΦΓᵀ)⁻¹ΦAᵀ; Γ need not be symmetric."""
        return replace(
            self, h0=self.h0.T, a=self.b.T, gamma=self.gamma.T, b=self.a.T, origin=None, ports=None
        )

    def between(self, drive: Array, read: Array | None = None) -> Model:
        """Return the model of `read @ H @ drive`, like H_e = H₀L and B_e = BL in Eq. (36)."""
        h0, a = self.h0, self.a
        if read is not None:
            h0 = read @ h0
            a = read @ a
        return replace(self, h0=h0 @ drive, a=a, b=self.b @ drive, origin=None, ports=None)

    def summary(self) -> dict[str, str]:
        """Return the rows that Jupyter shows."""
        rows = {"model": self.label, "ports": f"{self.n_inputs} in, {self.n_outputs} out"}
        rows["elements"] = str(self.n_elements)
        rows |= self.terminations
        if self.frequency is not None:
            rows["frequency"] = f"{self.frequency / 1e9:.9g} GHz"
        rows["passive"] = "yes" if self.is_passive else "not in this gauge"
        return rows


def is_same_model(first: Model, second: Model) -> bool:
    """Whether two models have one label and one frequency, and differ only by rounding.

    Selecting elements or converting a Z matrix is a solve, whose last digits depend on the machine.
    """
    if (first.label, first.frequency) != (second.label, second.frequency):
        return False
    blocks = [(m.h0, m.a, m.gamma, m.b, *m.load_pair()) for m in (first, second)]
    return all(
        a.shape == b.shape and np.abs(a - b).max() <= _SAME * np.abs(a).max()
        for a, b in zip(*blocks, strict=True)
    )


def condensed(model: Model, wanted: Array | None = None) -> tuple[Model, Array]:
    """Return the model and the output patterns `wanted`, (N_R, J), in a basis of their span.

    Every output is a combination of the columns of H₀ and A. An orthonormal basis of those and of
    `wanted` has at most N_T + N_S + J vectors, and keeps all powers and overlaps.
    """
    wanted = np.empty((model.n_outputs, 0)) if wanted is None else wanted
    columns = np.hstack([wanted, model.h0, model.a])
    if model.n_outputs <= columns.shape[1]:
        return model, wanted
    # The wanted patterns come first in the QR factorisation, so that overlaps with them suffer no
    # cancellation.
    edges = np.cumsum([wanted.shape[1], model.n_inputs])
    patterns, h0, a = np.split(np.linalg.qr(columns, mode="r"), edges, axis=1)
    return replace(model, h0=h0, a=a, origin=None), patterns


def resonance() -> DegenerateError:
    """Return the error for loads at which the matrix I − ΦΓ of Eq. (2) is singular."""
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
