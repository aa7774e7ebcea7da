"""Cheap evaluation of configurations near a known one, by the Woodbury identity.

Everything works on `Model.bordered`. Changing load i by δ adds gain · (column i)(row i) to it, with
gain = δ / (1 − δ·Γ_ii), and its corner holds the output fields.
"""

import numpy as np

from coherbound.model.network import Model, resonance
from coherbound.plumbing.arrays import Array, States


def flip_gain(change: Array | complex, pivot: Array) -> Array:
    """Return δ / (1 − δ·Γ_ii)."""
    denominator = 1 - change * pivot
    if np.abs(denominator).min() < 1e-13:
        raise resonance()
    gain: Array = change / denominator
    return gain


def amplification(model: Model, bordered: Array) -> float:
    """Estimate how much the loads that `bordered` is terminated in amplify rounding errors.

    It is the largest gain of an element's own loop, which grows without limit toward a pole of the
    network, and does not depend on the units of the waves.
    """
    largest_load = np.abs(model.load_pair()).max(axis=0)
    return max(1.0, float(np.abs(largest_load * bordered.diagonal()[: model.n_elements]).max()))


class Neighbourhood:
    """Evaluates populations that differ from their majority in few elements."""

    def __init__(self, model: Model, centre: States) -> None:
        self._model = model
        self._move_to(centre)

    def _move_to(self, centre: States) -> None:
        self._centre, loads = centre, self._model.loads(centre)
        change = self._model.loads(~centre) - loads
        self._h, a, gamma, b = self._model.blocks_about(loads)
        self._a, self._b = a.T.copy(), change[:, None] * b
        self._system = np.eye(len(centre)) - change[:, None] * gamma

    def fields(self, states: States) -> Array:
        """Return H for each row of `states`, solving systems only as large as the differences."""
        majority = states.mean(axis=0) > 0.5
        if np.count_nonzero(majority != self._centre) > 6:
            self._move_to(majority)
        differs = states != self._centre
        counts = differs.sum(axis=1)
        fields = np.empty((len(states), *self._h.shape), complex)
        # Rows with equally many differences share one batched solve.
        for count in np.unique(counts):
            rows = np.flatnonzero(counts == count)
            e = np.nonzero(differs[rows])[1].reshape(len(rows), count)
            system = self._system.take(e[:, :, None] * len(self._system) + e[:, None, :])
            try:
                waves = np.linalg.solve(system, self._b[e])
            except np.linalg.LinAlgError:
                raise resonance() from None
            fields[rows] = self._h + self._a[e].swapaxes(1, 2) @ waves
        return fields
