"""A semidefinite program whose equalities are sums of products of rows (ours).

Unlike `Program`, it need not come from one model. A product conj(p·w)·(q·w) has rank one, so the
Schur complement is made of the rows' Gram matrices, as in `schur`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from coherbound._base.arrays import Array, dagger, hermitian_part
from coherbound.sdp.program import Blocks

_CHUNK_ENTRIES = 2**13  # small enough for the temporaries to stay in cache


@dataclass(frozen=True, eq=False)
class RowProgram:
    """Maximise a linear function of M ⪰ 0 and of slack variables s ≥ 0, under m equalities.

        Re Σ_t coefficients[j, t]·(q_t M p_tᴴ) + Σ_k slacks[j, k]·s_k = rhs[j]

    The slack variables are the diagonal of a second block.

    Attributes
    ----------
    rows : (r, size) array
        M is real if these are.
    products : (t, 2) array of int
        The rows p and q of each product.
    coefficients, slacks : sparse (m, t) and (m, k) arrays
    rhs : (m,) array
    cost : list of arrays
        The objective's matrices, one for M and, if k > 0, a diagonal one for s.
    """

    rows: Array
    products: Array
    coefficients: Any
    slacks: Any
    rhs: Array
    cost: Blocks

    def apply(self, blocks: Blocks) -> Array:
        """Return the left sides of all equalities."""
        p, q = self.products.T
        values = np.vecdot(self.rows[p], (self.rows @ blocks[0])[q])
        left: Array = (self.coefficients @ values).real
        if len(blocks) > 1:
            left = left + self.slacks @ blocks[1].diagonal()
        return left

    def adjoint(self, multipliers: Array) -> Blocks:
        """Return the sum of the equalities' matrices, weighted by `multipliers`."""
        weights = self.coefficients.T @ multipliers
        between = sparse.coo_array((weights, tuple(self.products.T)), (len(self.rows),) * 2)
        main = hermitian_part(dagger(self.rows) @ (between @ self.rows))
        return [main, np.diag(self.slacks.T @ multipliers)][: len(self.cost)]

    def slack(self, multipliers: Array) -> Blocks:
        """Return Z, which is positive definite where `multipliers` are strictly feasible."""
        return [a - cost for a, cost in zip(self.adjoint(multipliers), self.cost, strict=True)]

    def fill_schur(self, out: Array, x: Blocks, w: Blocks) -> None:
        """Write the Schur complement Re tr(A_a X A_b W) into `out`."""
        p, q = self.products.T.copy()
        x_gram = self.rows @ x[0] @ dagger(self.rows)
        w_gram = self.rows.conj() @ (w[0].conj() / 4) @ self.rows.T  # conjugated
        coefficients = self.coefficients
        # Its entry (t, b) is that between product t and equality b.
        half = np.empty((len(p), len(self.rhs)), self.rows.dtype)
        step = max(_CHUNK_ENTRIES // len(p), 16)
        for first in range(0, len(p), step):
            chunk = slice(first, first + step)
            xp, xq = x_gram[p[chunk]], x_gram[q[chunk]]
            wp, wq = w_gram[p[chunk]], w_gram[q[chunk]]
            crossed = xq.take(p, 1) * wp.take(q, 1) + (xp.take(q, 1) * wq.take(p, 1)).conj()
            straight = xq.take(q, 1) * wp.take(p, 1) + (xp.take(p, 1) * wq.take(q, 1)).conj()
            if np.iscomplexobj(half):
                half[chunk] = (coefficients @ crossed.T + coefficients.conj() @ straight.T).T
            else:
                half[chunk] = (coefficients @ (crossed + straight).T).T
        out[:] = (coefficients @ half).real
        if len(x) > 1:
            used = np.unique(self.slacks.nonzero()[0])
            slacks = self.slacks[used].toarray()
            out[np.ix_(used, used)] += slacks @ (x[1] * w[1]) @ slacks.T
