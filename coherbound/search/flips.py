"""Cheap evaluation of configurations near a known one, by the Woodbury identity.

Everything works on `Model.bordered`. Changing load i by δ adds gain · (column i)(row i) to it, with
gain = δ / (1 − δ·Γ_ii), and its corner holds the output fields.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.blas import zgeru

from coherbound._base.arrays import Array, States
from coherbound.model.network import Model, resonance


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


class Flips:
    """A batch of configurations, each with the bordered matrix that prices and follows its flips.

    Coordinate descent and tabu search both move in this way. A row is one configuration.
    """

    def __init__(self, model: Model, states: States) -> None:
        loads = model.loads(states)
        self._n = model.n_elements
        self._changes = model.loads(~states) - loads
        self._bordered = np.array([model.bordered(reference) for reference in loads])

    def fields(self) -> Array:
        """Return each row's present output fields, shape (rows, N_R, K)."""
        return self._bordered[:, self._n :, self._n :]

    def fields_after(self, rows: Array, elements: Array) -> Array:
        """Return the fields that each of `rows` would have after flipping its one of `elements`."""
        s, n = self._bordered, self._n
        leaving = self._gains(rows, elements)[:, None] * s[rows, n:, elements]
        arriving = s[rows, elements, n:]
        fields: Array = s[rows, n:, n:] + leaving[:, :, None] * arriving[:, None, :]
        return fields

    def fields_after_each(self) -> Array:
        """Return the fields after every single flip of every row, shape (rows, N_S, N_R, K)."""
        s, n = self._bordered, self._n
        gains = flip_gain(self._changes, s[:, :n, :n].diagonal(axis1=1, axis2=2))
        leaving = gains[..., None] * s[:, n:, :n].swapaxes(1, 2)
        arriving = s[:, :n, n:]
        fields: Array = s[:, None, n:, n:] + leaving[..., None] * arriving[..., None, :]
        return fields

    def fields_after_each_group(self, groups: Sequence[Array]) -> Array:
        """Return the fields after flipping each group of elements, shape (rows, groups, N_R, K)."""
        if len(groups) == self._n:
            return self.fields_after_each()[:, np.concatenate(groups)]
        s, n = self._bordered, self._n
        fields = np.repeat(self.fields()[:, None], len(groups), axis=1)
        sizes = np.array([len(group) for group in groups])
        # Groups of one size share one batched solve.
        for size in np.unique(sizes):
            chosen = np.flatnonzero(sizes == size)
            e = np.array([groups[k] for k in chosen.tolist()])
            change = self._changes[:, e, None]
            system = np.eye(size) - change * s[:, e[:, :, None], e[:, None, :]]
            try:
                waves = np.linalg.solve(system, change * s[:, e, n:])
            except np.linalg.LinAlgError:
                raise resonance() from None
            fields[:, chosen] += np.moveaxis(s[:, n:, e], 1, 2) @ waves
        return fields

    def flip(self, rows: Array, elements: Array) -> None:
        """Flip one element in each of `rows`, which must be distinct."""
        for row, i, gain in zip(rows, elements, self._gains(rows, elements), strict=True):
            s = self._bordered[row]
            # This is s += gain * outer(s[:, i], s[i]) in place, which is several times faster.
            zgeru(gain, s[i].copy(), s[:, i].copy(), a=s.T, overwrite_a=1)
        self._changes[rows, elements] *= -1

    def flip_groups(self, rows: Array, groups: Sequence[Array]) -> None:
        """Flip one group of elements in each of `rows`."""
        sizes = np.array([len(group) for group in groups])
        for k in range(sizes.max()):
            self.flip(rows[sizes > k], np.array([group[k] for group in groups if len(group) > k]))

    def _gains(self, rows: Array, elements: Array) -> Array:
        return flip_gain(self._changes[rows, elements], self._bordered[rows, elements, elements])


class Neighbourhood:
    """Evaluates populations that differ from their majority in few elements."""

    def __init__(self, model: Model, centre: States) -> None:
        self._model = model
        self._move_to(centre)

    def _move_to(self, centre: States) -> None:
        self._centre, loads = centre, self._model.loads(centre)
        change = self._model.loads(~centre) - loads
        self._h, a, gamma, b = self._model.blocks_about(loads)
        self._a = a.T.copy()
        self._b = change[:, None] * b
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
