"""What a fit returns, and what it says of itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from coherbound._base.arrays import Array, States, is_symmetric
from coherbound._base.display import Summarised
from coherbound._base.fields import check_array, check_finite, check_type, set_fields
from coherbound._base.limits import one_thread
from coherbound._base.storage import storable
from coherbound.beyond.fitting import diagnosis
from coherbound.beyond.fitting.checks import (
    check_paths,
    configurations_needed,
)
from coherbound.beyond.fitting.drift import Drift
from coherbound.beyond.fitting.noise import NoiseEstimate, refitted
from coherbound.beyond.fitting.outages import Outage, describe, find_outages
from coherbound.beyond.fitting.proxy import affine
from coherbound.beyond.fitting.screening import Defects, unusable_rows
from coherbound.errors import InputError, check_choice, check_count, check_number, listed, warn
from coherbound.model import Model
from coherbound.model.checks import LEAST_ACCURACY, check_accuracy

_LOW, _OVERFITTED = 20.0, 10.0  # dB
_HIGHEST_COMPARED = 160.0  # dB; beyond it, an accuracy depends on the machine
_MANY = 0.1  # of the rows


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
        As they were measured.
    held_out : (M,) array of bool
    status : {"finished", "interrupted"}
    set_aside : (M,) array of bool, optional
        The outliers, or bad sweeps, which count in neither the fit nor the accuracies.
    drift : Drift, optional
        What was removed from the channels. The model is the hardware at the first row.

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
    set_aside: States | None = None
    drift: Drift | None = None

    _title = "Fit to measurements"

    def __post_init__(self) -> None:
        check_type("model", self.model, Model)
        check_choice("status", self.status, ("finished", "interrupted"))
        for name in ("training_accuracy", "uncoupled_accuracy"):
            set_fields(self, **{name: check_number(name, getattr(self, name), -np.inf)})
        states = check_array("states", self.states, "bool", (None, self.model.n_elements))
        rows, ports = (len(states),), self.model.h0.shape
        channels = check_array("channels", self.channels, "complex", (*rows, *ports))
        held_out = check_array("held_out", self.held_out, "bool", rows)
        set_fields(self, states=states, channels=check_finite("channels", channels))
        set_fields(self, held_out=held_out)
        if self.set_aside is not None:
            set_fields(self, set_aside=check_array("set_aside", self.set_aside, "bool", rows))
        if len(np.unique(held_out[self.kept])) < 2:
            raise InputError("A fit needs rows that were fitted, and rows that were held out.")
        check_type("drift", self.drift, Drift, optional=True)
        if self.drift is not None:
            check_array("The outputs' drift", self.drift.outputs, "complex", (None, ports[0]))
            check_array("The inputs' drift", self.drift.inputs, "complex", (None, ports[1]))

    def verify(self) -> bool:
        """Compute the accuracies again from the measurements, and compare.

        Nothing can show that the held-out rows were kept out, or that any row was measured.
        """
        if self.model.accuracy is None:
            return False
        claimed = self.accuracy, self.training_accuracy, self.uncoupled_accuracy
        with np.errstate(all="ignore"):
            if self.drift is not None and not np.allclose(self.drift.gains(np.zeros(1)), 1):
                return False  # the model would not be the hardware at the first row
            found = measure_accuracies(replace(self))  # a copy has no cached residuals
        differences = np.minimum(claimed, _HIGHEST_COMPARED) - np.minimum(found, _HIGHEST_COMPARED)
        return bool((np.abs(differences) < 0.01).all())

    @property
    def accuracy(self) -> float:
        """On the configurations that were kept out of the fit; their noise limits it."""
        return float(self.model.accuracy or 0)

    @property
    def is_symmetric(self) -> bool:
        """Whether the reciprocal form predicted better."""
        return is_symmetric(self.model.gamma)

    @property
    def kept(self) -> States:
        """The rows that were not set aside, shape (M,)."""
        return np.ones(len(self.states), bool) if self.set_aside is None else ~self.set_aside

    @cached_property
    def corrected_channels(self) -> Array:
        """The channels with the drift removed, as they would have been at the first row."""
        corrected: Array = self.channels / Defects(~self.kept, self.drift).gains()
        return corrected

    @cached_property
    def residuals(self) -> Array:
        """The corrected channels less the model's, shape (M, N_R, N_T)."""
        with one_thread():
            residuals: Array = self.corrected_channels - self.model.transmission(self.states)
        return residuals

    @property
    def output_accuracies(self) -> Array:
        """The accuracy of each row of H alone, shape (N_R,)."""
        return self._port_accuracies(axis=1)

    @property
    def input_accuracies(self) -> Array:
        """The accuracy of each column of H alone, shape (N_T,)."""
        return self._port_accuracies(axis=2)

    @property
    def corrections(self) -> dict[str, str]:
        """The rows of the summary that say what was taken out of the measurements."""
        rows = {}
        if self.drift is not None:
            rows["drift"] = f"{self.drift}; removed, so the model is the hardware at the first row"
        if (bad := np.flatnonzero(~self.kept) + 1).size:
            count = f"{len(bad)} of {len(self.states)} rows"
            rows["set aside"] = f"{count} as bad sweeps, counted from 1: {listed(bad, 40)}"
        return rows

    def _port_accuracies(self, axis: int) -> Array:
        channels = np.moveaxis(self.corrected_channels[self.kept], axis, 0)
        errors = np.moveaxis(self.residuals[self.kept & self.held_out], axis, 0)
        pairs = zip(channels, errors, strict=True)
        return np.array([diagnosis.decibels(h.var(axis=0).mean(), error) for h, error in pairs])

    def _accuracies_by_side(self) -> dict[str, Array]:
        """Return the ports' accuracies on each side that has several."""
        sides = {"output": self.output_accuracies, "input": self.input_accuracies}
        return {side: accuracies for side, accuracies in sides.items() if len(accuracies) > 1}

    def check_quality(self) -> None:
        """Refuse a model that cannot stand in for the hardware, and warn of a weak one."""
        check_paths(self.channels, self.model.simulated)
        outages = find_outages(self.channels)
        # An unfinished fit is poor because it is unfinished, so it can say nothing of the data.
        if self.status == "interrupted":
            check_accuracy(self.accuracy, "it was interrupted, so fit again and let it finish")
            warn(
                f"The fit was interrupted, and is the best so far: {self.accuracy:.1f} dB on "
                "configurations kept out of the fit. Let it finish before you judge the data."
            )
        else:
            with one_thread():
                self._check_elements()
            check_accuracy(self.accuracy, self._remedy(outages))
            self._check_ports()
            self._check_bad_sweeps()
            self._warn_of_low_accuracy()
        if outages:
            warn(
                f"{describe(outages)}. Those rows were set aside; measure them again, or leave "
                "that port out."
            )

    def _enough_configurations(self) -> int:
        """Return how many configurations to advise for a fit that had too few."""
        good = configurations_needed(self.model.n_elements, *self.model.h0.shape)[1]
        return max(good, 2 * len(self.states))

    def _remedy(self, outages: list[Outage]) -> str:
        """Say what to do about a fit that has learnt nothing."""
        if outages:
            return f"leave out the port that failed. {describe(outages)}"
        return (
            "check that each row of states is paired with its own channel. If it is, lower the "
            f"noise, or measure about {self._enough_configurations()} random configurations"
        )

    def _poor_ports(self, limit: float) -> list[str]:
        """Name the ports whose own accuracy is under `limit`."""
        # A simulated port that never changes has no variance to measure an accuracy by.
        changes = (self.channels != self.channels[0]).any(axis=0)
        varies = {"output": changes.any(axis=1), "input": changes.any(axis=0)}
        return [
            f"{side} {port + 1} ({accuracies[port]:.1f} dB)"
            for side, accuracies in self._accuracies_by_side().items()
            for port in np.flatnonzero(varies[side] & (accuracies < limit))
        ]

    def _check_ports(self) -> None:
        if useless := self._poor_ports(LEAST_ACCURACY):
            raise InputError(
                f"The fit predicts hardly better than the mean channel at {listed(useless)}, and a "
                f"bound needs at least {LEAST_ACCURACY:g} dB; check the cable and the signal's "
                "level, or fit only the other ports (--inputs, --outputs)."
            )

    def _check_bad_sweeps(self) -> None:
        # Blank sweeps and those of a dead port are bad whatever the model, so they raise no doubt.
        bad = ~self.kept & ~unusable_rows(self.channels)
        # The held-out rows are few, so their share may be twice as large by chance.
        hidden = bad[self.held_out].sum() > max(2 * _MANY * self.held_out.sum(), 4)
        if bad.mean() > _MANY or hidden:
            raise InputError(
                f"{bad.sum()} of {len(bad)} rows disagree with the fit, among them "
                f"{bad[self.held_out].sum()} of the {self.held_out.sum()} that measure its "
                "accuracy. That is too many to set aside, since the model may be what is wrong. "
                "Measure these rows again, or delete them if you know that they are bad sweeps "
                f"(counted from 1): {listed(np.flatnonzero(bad) + 1, len(bad))}."
            )

    def _check_elements(self) -> None:
        fitted = self.kept & ~self.held_out
        evidence = self.model, self.states[fitted], self.residuals[fitted]
        # In a poor fit, the error hides the effect of good elements too. In a good one, a group is
        # approximated as well as the accuracy says.
        if self.accuracy < _LOW:
            if (groups := diagnosis.group_bits(*evidence)).size:
                raise InputError(
                    f"Bit {listed(groups + 1)} (counted from 1) seems to switch a group of "
                    f"elements, which the model cannot hold: its accuracy is {self.accuracy:.1f} "
                    "dB. Switch the elements one by one, with a column each. If they already are, "
                    "fit with more configurations or more starts."
                )
        elif (dead := diagnosis.dead_elements(*evidence)).size:
            warn(
                f"Element {listed(dead + 1)} (counted from 1) has no effect above the noise; check "
                "its diode and its wiring, or leave its column out if that is not an element."
            )

    def _warn_of_low_accuracy(self) -> None:
        shown = f"{self.accuracy:.1f} dB on configurations kept out of the fit"
        if self.accuracy < min(self.training_accuracy, 100) - _OVERFITTED:
            warn(
                f"The accuracy is {shown}, far below the {self.training_accuracy:.1f} dB on those "
                f"in it; measure more configurations, about {self._enough_configurations()}."
            )
        elif self.accuracy < _LOW:
            warn(
                f"The accuracy is low, {shown}, so bounds say little about the hardware. The cause "
                "may be noise, drift, states paired with the wrong channels, a bit that switches "
                "several elements, or coupling so strong that the fit needs more configurations or "
                "more starts."
            )
        if self.accuracy >= _LOW and (poor := self._poor_ports(_LOW)):
            warn(
                f"The accuracy is low at {listed(poor)}, although it is {self.accuracy:.1f} dB "
                "over all ports, so bounds say little about the hardware there; check the cable "
                "and the signal's level, or leave that port out."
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
        # The training error understates the noise by as much as the held-out error overstates it,
        # so we take their mean.
        decibels = (self.training_accuracy + self.accuracy) / 2
        unit = np.sqrt(self.corrected_channels[self.kept].var(axis=0).mean())
        states = self.states[self.kept & ~self.held_out]
        models = refitted(self.model, states, unit, decibels, check_count("refits", refits), seed)
        return NoiseEstimate(quantity(self.model), np.array([quantity(model) for model in models]))

    def summary(self) -> dict[str, str]:
        """Return the rows that Jupyter shows."""
        judged, fitted = (int((rows & self.kept).sum()) for rows in (self.held_out, ~self.held_out))
        noun = "configuration" if judged == 1 else "configurations"
        rows = {
            "model": self.model.caption,
            "ports": f"{self.model.n_inputs} in, {self.model.n_outputs} out",
            "accuracy": f"{self.accuracy:.1f} dB on {judged} {noun} kept out",
        }
        if left_out := int((self.held_out & ~self.kept).sum()):
            rows["accuracy"] += f", not counting {left_out} set aside"
        for side, accuracies in self._accuracies_by_side().items():
            rows[f"by {side}"] = listed([f"{value:.1f}" for value in accuracies]) + " dB"
        rows["without coupling"] = f"{self.uncoupled_accuracy:.1f} dB on the same"
        rows["as fitted"] = f"{self.training_accuracy:.1f} dB on {fitted}"
        rows |= self.corrections
        rows["coupling"] = "symmetric" if self.is_symmetric else "general"
        rows["status"] = self.status
        return rows


def measure_accuracies(fit: Fit) -> tuple[float, float, float]:
    """Return the accuracy on the held-out rows, on the fitted ones, and without coupling."""
    fitted, judged = fit.kept & ~fit.held_out, fit.kept & fit.held_out
    signs, channels = np.where(fit.states, 1.0, -1.0), fit.corrected_channels
    if not np.isfinite(channels[fit.kept]).all():
        return np.nan, np.nan, np.nan
    uncoupled = affine(signs[fitted], channels[fitted], signs[judged])
    # The variance is taken over all configurations, since a few held-out ones would estimate it
    # poorly.
    variance = channels[fit.kept].var(axis=0).mean()
    return (
        diagnosis.decibels(variance, fit.residuals[judged]),
        diagnosis.decibels(variance, fit.residuals[fitted]),
        diagnosis.decibels(variance, uncoupled - channels[judged]),
    )
