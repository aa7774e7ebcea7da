"""Many outputs as few: the waves that can leave a model span a small space."""

from dataclasses import replace

import numpy as np

from coherbound.model.network import Model
from coherbound.plumbing.arrays import Array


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
