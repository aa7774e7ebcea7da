"""How far a fit's noise moves a bound, estimated by fitting again."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from coherbound._base.arrays import Array, States, generator
from coherbound._base.display import Summarised, rough_percent
from coherbound._base.limits import one_thread
from coherbound._base.progress import progress_of
from coherbound.beyond.fitting.descent import Descent
from coherbound.beyond.fitting.proxy import as_model, as_theta
from coherbound.model import Model

_REFIT_STEPS = 6


@dataclass(frozen=True, eq=False, repr=False)
class NoiseEstimate(Summarised):
    """How a number moves when the fit is repeated with fresh noise. It certifies nothing.

    Attributes
    ----------
    value : float
        For the fitted model.
    samples : (refits,) array
        For each refitted one.

    Examples
    --------
    >>> NoiseEstimate(2.0, np.array([1.9, 2.1])).spread.round(3)
    np.float64(0.05)
    """

    value: float
    samples: Array

    _title = "Effect of the noise"

    @property
    def spread(self) -> np.float64:
        """The root-mean-square change, as a share of `value`."""
        return np.float64(
            np.sqrt(np.mean((self.samples - self.value) ** 2)) / (abs(self.value) or 1)
        )

    def summary(self) -> dict[str, str]:
        """Return the rows that Jupyter shows."""
        moved = f"about {rough_percent(float(self.spread))} in {len(self.samples)} refits"
        return {"noise moves it by": moved, "this is": "an estimate, not a certificate"}


def refitted(
    model: Model, states: States, unit: float, decibels: float, count: int, seed: int
) -> Iterator[Model]:
    """Yield `count` fits to the model's own channels, with white noise `decibels` below `unit`."""
    rng, level = generator(seed), 10 ** (-decibels / 20) / np.sqrt(2)
    with one_thread():
        clean = model.transmission(states) / unit
    with progress_of("refits", count, "refit") as advance:
        for _ in range(count):
            noise = level * rng.standard_normal((*clean.shape, 2)) @ [1, 1j]
            with one_thread(), np.errstate(all="ignore"):
                signs = np.where(states, 1, -1)
                descent = Descent.resumed(as_theta(model, unit), signs, clean + noise)
                for _ in descent.steps(_REFIT_STEPS):
                    pass
            again = as_model(descent.theta, model.n_elements, unit)
            yield replace(again, frequency=model.frequency, accuracy=model.accuracy)
            advance()
