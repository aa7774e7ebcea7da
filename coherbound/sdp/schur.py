"""The Schur complement Re tr(A_a X A_b W) of an interior-point step.

Each lifted constraint has rank one, so its entries are elementwise products of the Gram matrices of
the rows p and q under X and W. That takes O(m²) work where a general solver needs O(m·n³).
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from coherbound._base.arrays import Array, dagger
from coherbound.sdp.cone import flat
from coherbound.sdp.lifting import Lifting

if TYPE_CHECKING:
    from coherbound.sdp.program import Blocks, Program


class _Gram(NamedTuple):
    """p X pᴴ and so on, indexed [channel, element, channel, element]; the first two conjugated."""

    pp_conj: Array
    qp_conj: Array
    pq: Array
    qq: Array


def fill_schur(out: Array, program: Program, x: Blocks, w: Blocks) -> None:
    """Write the upper triangle of the Schur complement into `out`."""
    lifting = program.lifting
    m = lifting.n_constraints
    _fill_lifted(out, lifting, _gram(lifting, x[0]), _gram(lifting, w[0] / 4))

    copies, ports, size = lifting.readout.shape
    readout = lifting.readout.reshape(-1, size)
    x_read, w_read = x[0] @ dagger(readout), w[0] @ dagger(readout)
    cross = _cross(lifting, program.forms, x_read, w_read)
    if lifting.is_real:
        out[:m, m:] = cross
    else:
        out[0:m:2, m:], out[1:m:2, m:] = cross.real, -cross.imag

    # These are the entries tr(A·X·B·W) between two forms A and B, summed over the excitations.
    x_moments = (readout @ x_read).reshape(copies, ports, copies, ports).swapaxes(0, 1)
    w_moments = (readout @ w_read).reshape(copies, ports, copies, ports).transpose(2, 0, 1, 3)
    seen = (x_moments.reshape(-1, ports) @ program.forms).reshape(len(program.forms), ports, -1)
    seen = seen @ w_moments.reshape(-1, ports)
    out[m:, m:] = flat(program.forms) @ flat(seen).T
    if len(x) > 1:
        out[m:, m:] += flat(program.small_forms) @ flat(x[1] @ program.small_forms @ w[1]).T


def _gram(lifting: Lifting, matrix: Array) -> _Gram:
    channels, elements = lifting.wave_scale.shape
    waves, shape = channels * elements, (channels, elements) * 2
    # Working from z and u costs two products with the coupling matrix; p and q would cost four.
    u = lifting.incident(matrix)
    u_conj = np.conjugate(u.T, order="C")
    uu, zz, uz, zu = lifting.incident(u_conj), matrix[:waves, :waves], u[:, :waves], u_conj[:waves]
    total, mixed, difference, twisted = zz + uu, zu + uz, zz - uu, uz - zu
    pp, qp = total + mixed, difference - twisted
    total -= mixed
    difference += twisted
    return _Gram(*(g.reshape(shape) for g in (pp.conj(), qp.conj(), difference, total)))


def _fill_lifted(out: Array, lifting: Lifting, x: _Gram, w: _Gram) -> None:
    width = lifting.n_constraints // len(lifting.pairs)
    pairs = lifting.pairs.tolist()
    # One pair of channel pairs at a time, so that the temporaries stay in cache.
    for a, (pa, qa) in enumerate(pairs):
        for b, (pb, qb) in enumerate(pairs[a:], start=a):
            crossed = x.qp_conj[qa, :, pb] * w.pq[pa, :, qb]
            crossed += x.pq[pa, :, qb] * w.qp_conj[qa, :, pb]
            straight = x.qq[qa, :, qb] * w.pp_conj[pa, :, pb]
            straight += x.pp_conj[pa, :, pb] * w.qq[qa, :, qb]
            block = out[a * width : (a + 1) * width, b * width : (b + 1) * width]
            if lifting.is_real:
                np.add(straight, crossed, out=block)
            else:
                # Real and imaginary parts alternate, so each real row is a complex one in memory.
                np.add(straight, crossed, out=block[0::2].view(complex))
                straight -= crossed
                np.multiply(straight, 1j, out=block[1::2].view(complex))


def _cross(lifting: Lifting, forms: Array, x_read: Array, w_read: Array) -> Array:
    """Return the entries between the lifted constraints and the `forms` on the readout."""
    shape = (*lifting.wave_scale.shape, *lifting.readout.shape[:2])
    px, qx, pw, qw = (f.reshape(shape) for v in (x_read, w_read) for f in lifting.factors(v))
    q, p = np.concatenate([qx, qw], axis=2), np.concatenate([pw, px], axis=2).conj() / 2
    channels, elements, _, ports = q.shape
    # Indexed [channel, element, excitation and port, form], by one large product.
    weighted = q.reshape(-1, ports) @ forms.transpose(1, 2, 0).reshape(ports, -1)
    weighted = weighted.reshape(channels, elements, -1, len(forms))
    p = p.reshape(channels, elements, 1, -1)
    return np.concatenate([(p[k] @ weighted[j])[:, 0] for k, j in lifting.pairs])
