"""What a fit returns, and how far its noise moves a bound."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from coherbound.errors import check_count, warn
from coherbound.fitting.checks import configurations_needed
from coherbound.fitting.descent import Descent
from coherbound.fitting.proxy import as_model, as_theta
from coherbound.model import Model
from coherbound.plumbing.arrays import Array, States, generator
from coherbound.plumbing.display import Summarised
from coherbound.plumbing.limits import one_thread
from coherbound.plumbing.progress import progress_of
from coherbound.plumbing.storage import storable

_LOW, _OVERFITTED = 20.0, 10.0  # dB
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

    @property
    def spread(self) -> np.float64:
        """The root-mean-square change, as a share of `value`."""
        return np.float64(
            np.sqrt(np.mean((self.samples - self.value) ** 2)) / (abs(self.value) or 1)
        )

    def summary(self) -> dict[str, str]:
        """Return the rows that Jupyter shows."""
        moved = f"about {100 * self.spread:.1g}% in {len(self.samples)} refits"
        return {"noise moves it by": moved, "this is": "an estimate, not a certificate"}


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Fit(Summarised):
    """A fitted model, with the measurements that it came from. Accuracies are in dB.

    Attributes
    ----------
    model : Model
        Its loads are ±1, and it need not be passive. Its label gives the accuracy.
    training_accuracy : float
        On the configurations that were fitted.
    uncoupled_accuracy : float
        Of the best model without coupling, H₀ + Σ sᵢ·Cᵢ, on those that were kept out.
    states : (M, N_S) array of bool
    channels : (M, N_R, N_T) array
    held_out : (M,) array of bool
    status : {"finished", "interrupted"}

    Examples
    --------
    >>> states = np.random.default_rng(0).random((200, 6)) < 0.5
    >>> cb.save(cb.fit_model(states, small.transmission(states), name="mine"), folder / "fit.npz")
    >>> cb.load_model(folder / "fit.npz").label  # doctest: +ELLIPSIS
    'mine (fitted, accuracy ... dB)'
    """

    model: Model
    training_accuracy: float
    uncoupled_accuracy: float
    states: States
    channels: Array
    held_out: States
    status: str

    @property
    def accuracy(self) -> float:
        """On the configurations that were kept out of the fit; their noise limits it."""
        return float(self.model.accuracy or 0)

    @property
    def is_symmetric(self) -> bool:
        """Whether the reciprocal form predicted better."""
        return bool(np.array_equal(self.model.gamma, self.model.gamma.T))

    def warn_if_poor(self) -> None:
        """Warn if the accuracy is low or far below the fitted one, or the fit was cut short."""
        shown = f"{self.accuracy:.1f} dB on configurations kept out of the fit"
        good = max(configurations_needed(self.model.n_elements, *self.model.h0.shape)[1], 4)
        if self.status == "interrupted":
            warn(f"The fit was interrupted, and is the best so far: {shown}.")
        if self.accuracy < min(self.training_accuracy, 100) - _OVERFITTED:
            warn(
                f"The accuracy is {shown}, far below the {self.training_accuracy:.1f} dB on those "
                f"in it; measure more configurations, about {max(good, 2 * len(self.states))}."
            )
        elif self.accuracy < _LOW:
            warn(
                f"The accuracy is low, {shown}, so bounds say little about the hardware. The cause "
                "may be noise, drift, states paired with the wrong channels, or coupling so strong "
                "that the fit needs more configurations or more starts."
            )

    def estimate_noise(
        self, quantity: Callable[[Model], float], refits: int = 5, seed: int = 0
    ) -> NoiseEstimate:
        """Estimate how far the measurement noise moves `quantity`, such as a bound, by refitting.

        Each refit starts from the model, and sees its predictions plus white noise of the size
        that the residuals show. Drift, and anything else that the model cannot hold, is left out.

        Examples
        --------
        >>> rng = np.random.default_rng(0)
        >>> states, noise = rng.random((200, 6)) < 0.5, rng.normal(0, 1e-6, (200, 4, 4))
        >>> fit = cb.fit_model(states, small.transmission(states) + noise)
        >>> estimate = fit.estimate_noise(lambda m: cb.concentration_bound(m, np.eye(4)).value, 2)
        >>> bool(0 < estimate.spread < 1e-3)
        True
        """
        rng, states = generator(seed), self.states[~self.held_out]
        unit, n = np.sqrt(self.channels.var(axis=0).mean()), self.model.n_elements
        # The fit absorbs some noise, and its own error adds as much to that of new configurations.
        level = 10 ** (-(self.training_accuracy + self.accuracy) / 40) / np.sqrt(2)
        samples = []
        with one_thread(), progress_of("refits", check_count("refits", refits), "refit") as advance:
            clean = self.model.transmission(states) / unit
            for _ in range(refits):
                noise = level * rng.standard_normal((*clean.shape, 2)) @ [1, 1j]
                descent = Descent(
                    as_theta(self.model, unit), np.where(states, 1, -1), clean + noise
                )
                descent.asymmetry = float(not self.is_symmetric)
                for _ in descent.steps(_REFIT_STEPS):
                    pass
                refitted = replace(as_model(descent.theta, n, unit), frequency=self.model.frequency)
                samples.append(quantity(refitted))
                advance()
        return NoiseEstimate(quantity(self.model), np.array(samples))

    def summary(self) -> dict[str, str]:
        """Return the rows that Jupyter shows."""
        kept = int(self.held_out.sum())
        noun = "configuration" if kept == 1 else "configurations"
        return {
            "model": self.model.caption,
            "ports": f"{self.model.n_inputs} in, {self.model.n_outputs} out",
            "accuracy": f"{self.accuracy:.1f} dB on {kept} {noun} kept out",
            "without coupling": f"{self.uncoupled_accuracy:.1f} dB on the same",
            "as fitted": f"{self.training_accuracy:.1f} dB on {len(self.states) - kept}",
            "coupling": "symmetric" if self.is_symmetric else "general",
            "status": self.status,
        }
