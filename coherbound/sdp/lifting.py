"""The lifted feasible set of Eqs. (23) and (43) to (45), kept as rows and never as matrices.

    conj(x − αu)·(x − βu) = 0 for each element and pair of channels,  M ⪰ 0,  M's corner is 1

`paper.forward_forms` writes the same constraints out as matrices, in the unknowns x. Here the
unknowns differ. With c = (α + β)/2 and d = (β − α)/2, the wave that an element reflects is
x = c·u + d·z, and its two states are z = −u and z = +u. The two factors, divided by d, are
p = z + u and q = z − u. Both are linear in w = [z; source], and M stands for w wᴴ. The *channels*
are coherent modes or, in the real lifting, real and imaginary parts.

In an active model, c itself can be a resonance that neither load has. Then c moves to α + t(β − α),
and p and q are scaled by 2(1 − t) and 2t, which keeps them the sum and the difference of two waves.
If the reference impedance is far from an element's own, c acts almost like one of the loads, and
one of p and q dwarfs the other. Each element then gets the t that makes them alike.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs

from coherbound._base.arrays import Array, dagger, hermitian_part, power
from coherbound.errors import DegenerateError
from coherbound.model.network import Model, resonance

MIDPOINT = 0.5
"""The usual t, at which c is the mean of the loads."""

_OTHER_CENTRES = (0.25, 0.75, 0.1, 0.9)
# Above this loop gain, another centre is tried. At a gain of 20, a bound keeps only two digits.
_NEAR_RESONANCE = 5.0
# Above this ratio of an element's waves in its two states, the centres are chosen one by one.
_LOPSIDED = 100.0
EXTREME_CENTRE = 1e-14
"""The least distance of t from 0 and from 1."""


def channel_pairs(modes: int, repetition: str, real: bool) -> list[tuple[int, int]]:
    """List the channels (k, l) for which conj(p_k)·q_l = 0: Eq. (38) with (39) or (40)."""
    parts = 2 if real else 1
    return [
        (k, j)
        for k, j in product(range(parts * modes), repeat=2)
        if repetition == "all-pairs" or k // parts == j // parts or min(k, j) < parts
    ]


@dataclass(frozen=True, eq=False)
class Lifting:
    """The linear maps from w, in units where each wave and the output power are of order one.

    Attributes
    ----------
    coupling : (n, n) array
        z to u, the same for each of the `copies` excitations.
    drive : (copies·n, sources) array
        The source entries of w to u.
    readout : (reads, ports, size) array
        Each excitation's output waves, followed by the source entries over √reads. A joint lifting
        has one read, with the outputs of all excitations.
    pairs : (pairs, 2) array of int
    wave_scale : (channels, N_S) array
        The physical size of a unit of z.
    power_scale : float
        The physical size of a unit of output power.
    model : Model
        The model that was lifted.
    centre : float or (N_S,) array
        t.
    """

    coupling: Array
    drive: Array
    readout: Array
    pairs: Array
    wave_scale: Array
    power_scale: float
    model: Model
    centre: float | Array

    @property
    def is_real(self) -> bool:
        """Whether M is real."""
        return not np.iscomplexobj(self.coupling)

    @property
    def size(self) -> int:
        """The order of M."""
        return int(self.readout.shape[-1])

    @property
    def n_constraints(self) -> int:
        """The number of real equalities."""
        return len(self.pairs) * self.model.n_elements * (1 if self.is_real else 2)

    @cached_property
    def rows(self) -> tuple[Array, Array]:
        """The rows that give p and q, each of shape (channels, N_S, size)."""
        return self.factors(np.eye(self.size, dtype=self.coupling.dtype))

    @cached_property
    def multiplier_scale(self) -> Array:
        """Physical multipliers over scaled ones, shape (pairs, N_S)."""
        k, j = self.pairs.T
        scale: Array = self.power_scale / (self.wave_scale[k] * self.wave_scale[j])
        scale *= 4 * self.centre * (1 - self.centre)
        return scale

    @cached_property
    def conditioning(self) -> float:
        """The factor by which making the rows may have magnified rounding errors."""
        # The rows p and q came from solving with I − cΓ, so their norms grow with its condition
        # number. A centre close to a load hides that growth, but not the digits that were lost.
        longest = max(np.sqrt(power(rows, axis=-1)).max() for rows in self.rows)
        hidden = 1 / (16 * np.min(self.centre * (1 - self.centre)))
        return float(max(longest, hidden))

    def incident(self, w: Array) -> Array:
        """Return u for each column of `w`."""
        waves = len(self.drive)
        z = w[:waves].reshape(-1, len(self.coupling), w.shape[1])
        u: Array = (self.coupling @ z).reshape(waves, -1)
        _add_product(u, self.drive, w[waves:])
        return u

    def factors(self, w: Array) -> tuple[Array, Array]:
        """Return p and q, each of shape (channels, N_S, columns), for the columns of `w`."""
        u = self.incident(w).reshape(*self.wave_scale.shape, -1)
        z = w[: len(self.drive)].reshape(u.shape)
        return z + u, z - u

    def residuals(self, moments: Array) -> Array:
        """Return the left sides of Eq. (43), diag(q_l M p_kᴴ) = 0, as one real vector."""
        q = self.incident(moments)
        q = np.subtract(moments[: len(q)], q, out=q).reshape(self.rows[0].shape)
        # Multipliers pair with the conjugate of E[conj(p)·q].
        products = np.array([np.vecdot(q[j], self.rows[0][k]) for k, j in self.pairs])
        return products.view(float).ravel()

    def combination(self, multipliers: Array) -> Array:
        """Return Σ y·conj(p)·q as a matrix, whose Hermitian part is the adjoint of `residuals`."""
        channels, elements = self.wave_scale.shape
        y = np.zeros((elements, channels, channels), self.coupling.dtype)
        y[:, self.pairs[:, 0], self.pairs[:, 1]] = self.by_pair(multipliers).T
        weighted = np.empty_like(self.rows[1])
        np.matmul(y, self.rows[1].swapaxes(0, 1), out=weighted.swapaxes(0, 1))
        waves = len(self.drive)
        weighted = weighted.reshape(waves, -1)
        total = np.empty((self.size, self.size), y.dtype)
        copies = (-1, len(self.coupling), self.size)
        np.matmul(
            dagger(self.coupling), weighted.reshape(copies), out=total[:waves].reshape(copies)
        )
        total[:waves] += weighted
        total[waves:] = dagger(self.drive) @ weighted
        return total

    def by_pair(self, multipliers: Array) -> Array:
        """View a real vector of multipliers as shape (pairs, N_S), complex if M is."""
        y = np.ascontiguousarray(multipliers[: self.n_constraints])
        return y.view(self.coupling.dtype).reshape(len(self.pairs), -1)

    def physical(self, multipliers: Array) -> Array:
        """Return the lifted constraints' multipliers in the model's units, shape (pairs, N_S)."""
        y: Array = self.by_pair(multipliers) * self.multiplier_scale
        return y

    def form(self, weight: Array | None = None, source: float = 0.0) -> Array:
        """Return the matrix on `readout` that measures tr(weight·C_out) + source·|source|².

        In a joint lifting the weight may also be one on the stacked outputs of all excitations.
        """
        ports, sources = self.readout.shape[1], self.drive.shape[1]
        form = np.zeros((ports, ports), self.coupling.dtype)
        if weight is not None:
            if (repeats := (ports - sources) // (2 if self.is_real else 1) // len(weight)) > 1:
                weight = np.kron(np.eye(repeats), weight)
            form[:-sources, :-sources] = _realified(weight) if self.is_real else weight
        form[-sources:, -sources:] = source * np.eye(sources)
        return form

    def expand(self, form: Array) -> Array:
        """Return the matrix whose trace against M is the measurement `form`."""
        flat = self.readout.reshape(-1, self.size)
        expanded: Array = dagger(flat) @ (form @ self.readout).reshape(flat.shape)
        return expanded

    def read(self, moments: Array) -> Array:
        """Return Σ_k g_k M g_kᴴ for the `readout` g; C_out, Eq. (44), is its leading block."""
        read: Array = (self.readout @ moments @ dagger(self.readout)).sum(axis=0)
        return read

    def slack(self, multipliers: Array, form: Array) -> tuple[Array, float]:
        """Return the dual slack matrix, and a generous estimate of the rounding in it."""
        measured = self.expand(form)
        p, q = (np.sqrt(power(rows, axis=-1)) for rows in self.rows)
        k, j = self.pairs.T
        terms = (np.abs(self.by_pair(multipliers)) * p[k] * q[j]).sum()
        terms += np.linalg.norm(form, 2) * power(self.readout).sum()
        rounding = 8 * np.finfo(float).eps * terms * self.conditioning
        return hermitian_part(self.combination(multipliers) + measured), float(rounding)

    def reflected(self, w: Array) -> Array:
        """Map the columns of `w` to the paper's coordinates [x; 1], x = Φu, Eqs. (12) and (37)."""
        alpha, beta = self.model.load_pair()
        p, q = (self.wave_scale[..., None] * factor for factor in self.factors(w))
        centre = np.reshape(self.centre, (-1, 1))
        p = p / (2 - 2 * centre)
        q = q / (2 * centre)
        x = (beta[:, None] * p - alpha[:, None] * q) / 2
        x = (x[0::2] + 1j * x[1::2] if self.is_real else x).reshape(-1, w.shape[1])
        return np.vstack([x, w[len(self.drive) :]])


def lift(
    model: Model,
    repetition: str = "single",
    real: bool = False,
    free_input: bool = False,
    joint: bool = False,
    centre: float | Array | None = None,
) -> Lifting:
    """Lift a model whose input ports are the coherent modes, as `Model.between` makes it.

    Parameters
    ----------
    model : Model
    repetition : {"single", "all-pairs"}
        Whether conj(p_k)·q_l = 0 is asked with k or l the first mode, Eq. (39), or for all, (40).
    real : bool
        Lift [Re z; Im z] of each mode, and a 1, under all four real products of each p and q.
    free_input : bool
        Make the input wavefront a variable, for the transmission factor of Sec. IV-B.
    joint : bool
        Read the modes' outputs together, so that forms can see the moments between modes.
    centre : float or (N_S,) array, optional
        t; by default the midpoint, unless that is near a resonance or lopsided.
    """
    if centre is None:
        expansion = _balanced(model, _non_resonant_expansion(model))
    else:
        expansion = _expand(model, centre)
    centre, h, a, coupling, b = expansion
    if not (h.any() or (a.any() and b.any())):
        raise no_power()
    element, mode = _wave_scales(coupling, b, free_input)
    coupling, a = coupling * element / element[:, None], a * element
    b = b / element[:, None] / mode
    copies, sources = (1, model.n_inputs) if free_input else (model.n_inputs, 1)
    power_scale = float(power(h) / sources + power(a) * power(mode, axis=0))

    waves = copies * model.n_elements
    scattered = np.kron(np.diag(mode), a).reshape(copies, model.n_outputs, waves)
    fields = np.concatenate([scattered, h[None] if free_input else h.T[..., None]], axis=-1)
    fields /= np.sqrt(power_scale)
    if joint:
        fields = fields.reshape(1, -1, waves + sources)
    drive = b if free_input else b.T.reshape(-1, 1)
    scale = np.outer(mode, element)
    if real:
        coupling, scale = _realified(coupling), np.repeat(scale, 2, axis=0)
        drive = np.hstack([b.T.real, b.T.imag]).reshape(-1, 1)
        fields = _from_real_parts(fields, copies)
    reads, _, size = fields.shape
    source = np.eye(sources, size, size - sources) / np.sqrt(reads)
    readout = np.concatenate([fields, np.tile(source, (reads, 1, 1))], axis=1)
    pairs = np.array(channel_pairs(copies, repetition, real))
    return Lifting(coupling, drive, readout, pairs, scale, power_scale, model, centre)


def no_power() -> DegenerateError:
    """Return the error for a model whose output is always zero."""
    return DegenerateError(
        "No power reaches the output in any configuration; check the ports and the input."
    )


class _Expansion(NamedTuple):
    """Eq. (2) as output = h + a·z and u = b + coupling·z, for a unit input."""

    centre: float | Array
    h: Array
    a: Array
    coupling: Array
    b: Array

    @property
    def loop_gain(self) -> float:
        """About the coupling's largest eigenvalue near a resonance, and the same in any gauge."""
        return float(np.sqrt(np.abs(self.coupling * self.coupling.T).sum()))


def _expand(model: Model, centre: float | Array) -> _Expansion:
    alpha, beta = model.load_pair()
    if np.shape(centre) not in ((), alpha.shape):
        raise DegenerateError("The centres are those of a model with other elements.")
    h, a, gamma, b = model.blocks_about((1 - centre) * alpha + centre * beta)
    a, coupling = a * (beta - alpha) / 2, gamma * (beta - alpha) / 2
    shrink = np.reshape(4 * centre * (1 - centre), (-1, 1))
    coupling = shrink * coupling + (1 - 2 * centre) * np.eye(len(coupling))
    return _Expansion(centre, h, a, coupling, shrink * b)


def _non_resonant_expansion(model: Model) -> _Expansion:
    """Expand about the midpoint or, if that is near a resonance, as far from one as we can."""
    found = []
    for centre in (MIDPOINT, *_OTHER_CENTRES):
        with suppress(DegenerateError):
            found.append(_expand(model, centre))
            if centre == MIDPOINT and found[0].loop_gain <= _NEAR_RESONANCE:
                break
    if not found:
        raise resonance()
    # Many strongly coupled elements have a large loop gain at every centre.
    return min(found, key=lambda e: e.loop_gain / 2 if e.centre == MIDPOINT else e.loop_gain)


def _balanced(model: Model, expansion: _Expansion) -> _Expansion:
    """Move the centres if an element's wave is far larger in one of its states than in the other.

    That ratio depends on the reference impedance, and the bound must not.
    """
    # With u = b + κz, the state α has u = b/(1 + κ), and the state β has u = b/(1 − κ).
    own = expansion.coupling.diagonal()
    loop_alpha = np.abs(1 + own)
    loop_beta = np.abs(1 - own)
    if (np.maximum(loop_alpha, loop_beta) < _LOPSIDED * np.minimum(loop_alpha, loop_beta)).all():
        return expansion
    toward_beta = expansion.centre * loop_alpha
    toward_alpha = (1 - expansion.centre) * loop_beta
    centres = np.clip(
        toward_beta / (toward_alpha + toward_beta), EXTREME_CENTRE, 1 - EXTREME_CENTRE
    )
    with suppress(DegenerateError):
        balanced = _expand(model, centres)
        if balanced.loop_gain <= max(_NEAR_RESONANCE, 2 * expansion.loop_gain):
            return balanced
    return expansion


def _from_real_parts(fields: Array, modes: int) -> Array:
    """Turn rows on [z₁; z₂; …; 1] into those for their Re and Im on [Re z₁; Im z₁; …; 1]."""
    z = fields[..., :-1].reshape(*fields.shape[:2], modes, -1)
    split = np.concatenate([z, 1j * z], axis=-1).reshape(*fields.shape[:2], -1)
    rows = np.concatenate([split, fields[..., -1:]], axis=-1)
    return np.concatenate([rows.real, rows.imag], axis=1)


def _wave_scales(coupling: Array, b: Array, free_input: bool) -> tuple[Array, Array]:
    """Estimate |u| as an element's factor times a mode's, in a way that follows any gauge."""
    direct = np.abs(b) ** 2
    element = direct.sum(axis=1)
    for _ in range(2):
        element = direct.sum(axis=1) + np.abs(coupling) ** 2 @ element
    # Elements that nothing excites carry no wave, so any small unit will do.
    element = np.where(element > 0, element, 1e-16 * (element.max() or 1e-30))
    mode = (direct / element[:, None]).mean(axis=0)
    mode = np.maximum(mode / (mode.sum() or 1), 1e-16)
    return np.sqrt(element), np.sqrt(mode.mean(keepdims=True) if free_input else mode)


def _add_product(total: Array, left: Array, right: Array) -> None:
    """Add left @ right to a C-ordered matrix in place; NumPy is slow at thin outer products."""
    get_blas_funcs("gemm", (total,))(1, right.T, left.T, beta=1, c=total.T, overwrite_c=True)


def _realified(matrix: Array) -> Array:
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
