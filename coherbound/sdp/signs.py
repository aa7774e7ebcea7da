"""The lifted set of a model without coupling, in one real sign for each element (ours).

Without coupling each incident wave is known, so the real lifting confines an element's wave to a
line. Its M is then singular at every feasible point, which slows an interior-point method. Lifting
only the position s on that line, with s² = 1, is the same relaxation. It has half the order and a
quarter of the equalities, and it has an interior.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coherbound._base.arrays import Array, power
from coherbound.model.network import Model, resonance
from coherbound.sdp.lifting import MIDPOINT, Lifting, no_power


@dataclass(frozen=True, eq=False)
class _SignLifting(Lifting):
    """A lifting with u = 1, so that p = s + 1 and q = s − 1."""

    def reflected(self, w: Array) -> Array:
        """Map the columns of `w` to the paper's coordinates [x; 1], with x = Φu of Eq. (12)."""
        middle, swing = _reflected_waves(self.model)
        return np.vstack([middle[:, None] * w[-1] + swing[:, None] * w[:-1], w[-1:]])


def is_uncoupled(model: Model) -> bool:
    """Whether Γ is exactly diagonal."""
    return bool(np.count_nonzero(model.gamma) == np.count_nonzero(model.gamma.diagonal()))


def lift_signs(model: Model) -> Lifting:
    """Lift a model with one input and a diagonal Γ."""
    middle, swing = _reflected_waves(model)
    fields = np.column_stack([model.a * swing, model.h0[:, 0] + model.a @ middle])
    if not (scale := float(power(fields))):
        raise no_power()
    n, fields = model.n_elements, fields / np.sqrt(scale)
    readout = np.vstack([fields.real, fields.imag, np.eye(1, n + 1, n)])[None]
    pairs, ones = np.zeros((1, 2), int), np.ones((n, 1))
    return _SignLifting(np.zeros((n, n)), ones, readout, pairs, ones.T, scale, model, MIDPOINT)


def _reflected_waves(model: Model) -> tuple[Array, Array]:
    """Return the mean of each element's two reflected waves, and half their difference."""
    loads = np.array(model.load_pair())
    loops = 1 - loads * model.gamma.diagonal()
    if not loops.all():
        raise resonance()
    alpha, beta = loads * model.b[:, 0] / loops
    return (alpha + beta) / 2, (beta - alpha) / 2
