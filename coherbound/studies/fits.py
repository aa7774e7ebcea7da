"""Sec. VI-A on simulated measurements: how well each model is recovered from its own channels."""

import numpy as np
import pandas as pd

from coherbound._base.arrays import Array, States
from coherbound.beyond.fitting.fit import accuracy, fit_model
from coherbound.model import Model
from coherbound.model.problem import Problem
from coherbound.studies.parameters import Run
from coherbound.studies.rows import ACCURACY, Case, Findings

_NOISE = 45.0  # dB below the channels' variance
_PER_ELEMENT, _FRESH = 15, 300  # configurations to fit to, and to judge on


def models(run: Run) -> list[Case]:
    """List each model at its largest size; a fit has no input or target of its own."""
    largest = [run.model(index) for index in range(len(run.models))]
    ends = [(m, np.eye(m.n_inputs) / m.n_inputs, np.eye(m.n_outputs)) for m in largest]
    return [Case(Problem.synthesis(*given), "IC", "IC") for given in ends]


def fit_simulated(case: Case, run: Run) -> Findings:
    """Fit to noisy channels, and judge on fresh configurations with and without noise."""
    model, found = case.problem.model, Findings(case)
    states, _, noisy = _measure(model, _PER_ELEMENT * model.n_elements, [run.seed, 1])
    fit = fit_model(states, noisy, run.seed, progress=False, simulated=True)
    if fit.status == "interrupted":
        raise KeyboardInterrupt  # Ctrl-C is meant for the whole study
    for series, value in accuracies(fit.model, model).items():
        found.add(series, ACCURACY, [fit.model], strength=value, setting=_NOISE)
    return found


def accuracies(fitted: Model, truth: Model) -> dict[str, float]:
    """Return the accuracy of `fitted` on seeded, fresh configurations of `truth`."""
    states, clean, noisy = _measure(truth, _FRESH, [0, 0])
    return {"noisy": accuracy(fitted, states, noisy), "noiseless": accuracy(fitted, states, clean)}


def note(fits: pd.DataFrame) -> str:
    """Return what the comparison with the paper says of the study "fits"."""
    clean = " / ".join(f"{value:.1f}" for value in fits["strength"][fits["series"] == "noiseless"])
    return (
        f"Simulated measurements: {_PER_ELEMENT} random configurations an element, with noise at "
        f"{_NOISE:g} dB, which caps ours. Against the noiseless channels: {clean}. "
        "The formula is our reading of the paper's."
    )


def _measure(model: Model, count: int, seed: list[int]) -> tuple[States, Array, Array]:
    rng = np.random.default_rng(seed)
    states = rng.random((count, model.n_elements)) < 0.5
    clean = model.transmission(states)
    level = np.sqrt(clean.var(axis=0).mean() / 2) * 10 ** (-_NOISE / 20)
    return states, clean, clean + level * rng.standard_normal((*clean.shape, 2)) @ [1, 1j]
