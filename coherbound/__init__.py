"""Certified bounds on shaping partially coherent microwaves with programmable scattering systems.

An independent companion to P. del Hougne's paper, whose equation numbers the docstrings use.
`coherbound.paper` holds its programs as it prints them, and is the place to start reading. The
examples assume `import coherbound as cb` and `import numpy as np`, a temporary `folder`, and
`small = cb.load_model("rich").select(elements=range(6))`.
"""

import importlib
import sys
from typing import TYPE_CHECKING

from coherbound.bounds.certificate import Certificate
from coherbound.bounds.concentration import (
    aggregate_gain_bound,
    concentration_bound,
    scaled_concentration_bound,
)
from coherbound.bounds.result import Bound
from coherbound.bounds.spectral import (
    brightness_bound,
    exact_synthesis_bound,
    rank_fidelity_bound,
    scattering_concentration_bound,
)
from coherbound.bounds.synthesis import (
    fidelity_bound,
    fidelity_bound_by_bisection,
    strength_bound,
    total_power_bound,
)
from coherbound.bounds.transmission import passive_gain, scaled_brightness_bound, transmission_bound
from coherbound.cells import FourStateCells, four_state_model
from coherbound.coherency import (
    coherent_modes,
    estimate_coherency,
    fidelity,
    propagate,
    spectrum,
    useful_strength,
)
from coherbound.environments import ENVIRONMENTS, simulate_cavity, simulate_environment
from coherbound.errors import (
    CoherboundError,
    CoherboundWarning,
    InputError,
    SolverError,
    ThresholdError,
    TooLargeError,
)
from coherbound.files.matrices import load_coherency, load_matrix
from coherbound.files.models import load_model, load_sweep
from coherbound.fitting.drift import Drift
from coherbound.fitting.fit import accuracy, fit_model
from coherbound.fitting.fit_error import FitErrorEstimate, bound_with_fit_error
from coherbound.fitting.noise import NoiseEstimate
from coherbound.fitting.readers.measurements import Measurements, load_measurements
from coherbound.fitting.result import Fit
from coherbound.gauges import diagonal_gauge, mobius_gauge, scaling_gauge
from coherbound.model import Model
from coherbound.pareto import Frontier, Verdict, pareto_bound
from coherbound.plumbing.cache import caching
from coherbound.plumbing.storage import load, save
from coherbound.plumbing.version import __version__
from coherbound.problem import Problem
from coherbound.proofs.branching import (
    Progress,
    prove_concentration,
    prove_fidelity,
    prove_strength,
)
from coherbound.proofs.proof import Proof
from coherbound.scenarios import concentration_scenario, synthesis_scenario
from coherbound.search.answered import BoundsWithSetting, BoundWithDesign
from coherbound.search.coordinate import coordinate_descent, polish
from coherbound.search.design import Design, Objective
from coherbound.search.exhaustive import enumerate_states, exhaustive_search
from coherbound.search.find import find_common_design, find_design
from coherbound.search.genetic import genetic_search
from coherbound.search.rounding import (
    dominant_eigenvector_sdr,
    project_sdr,
    randomized_rounding,
    rank_penalized_sdr,
)
from coherbound.search.scalarization import scalarized_designs

# The modules that held exported names in release 0.1.0 can still be imported.
for _old, _new in {
    "cache": "plumbing.cache",
    "storage": "plumbing.storage",
    "version": "plumbing.version",
    "search.branching": "proofs.branching",
    "search.proof": "proofs.proof",
}.items():
    _parent, _, _name = f"{__name__}.{_old}".rpartition(".")
    sys.modules[f"{_parent}.{_name}"] = sys.modules[f"{__name__}.{_new}"]
    setattr(sys.modules[_parent], _name, sys.modules[f"{__name__}.{_new}"])

if not TYPE_CHECKING:  # or a checker would accept any misspelt name

    def __getattr__(name: str) -> object:
        # On demand, since cvxpy, pandas and Matplotlib take a second to import.
        if name in ("paper", "plots", "studies"):
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "ENVIRONMENTS",
    "Bound",
    "BoundWithDesign",
    "BoundsWithSetting",
    "Certificate",
    "CoherboundError",
    "CoherboundWarning",
    "Design",
    "Drift",
    "Fit",
    "FitErrorEstimate",
    "FourStateCells",
    "Frontier",
    "InputError",
    "Measurements",
    "Model",
    "NoiseEstimate",
    "Objective",
    "Problem",
    "Progress",
    "Proof",
    "SolverError",
    "ThresholdError",
    "TooLargeError",
    "Verdict",
    "__version__",
    "accuracy",
    "aggregate_gain_bound",
    "bound_with_fit_error",
    "brightness_bound",
    "caching",
    "coherent_modes",
    "concentration_bound",
    "concentration_scenario",
    "coordinate_descent",
    "diagonal_gauge",
    "dominant_eigenvector_sdr",
    "enumerate_states",
    "estimate_coherency",
    "exact_synthesis_bound",
    "exhaustive_search",
    "fidelity",
    "fidelity_bound",
    "fidelity_bound_by_bisection",
    "find_common_design",
    "find_design",
    "fit_model",
    "four_state_model",
    "genetic_search",
    "load",
    "load_coherency",
    "load_matrix",
    "load_measurements",
    "load_model",
    "load_sweep",
    "mobius_gauge",
    "pareto_bound",
    "passive_gain",
    "polish",
    "project_sdr",
    "propagate",
    "prove_concentration",
    "prove_fidelity",
    "prove_strength",
    "randomized_rounding",
    "rank_fidelity_bound",
    "rank_penalized_sdr",
    "save",
    "scalarized_designs",
    "scaled_brightness_bound",
    "scaled_concentration_bound",
    "scaling_gauge",
    "scattering_concentration_bound",
    "simulate_cavity",
    "simulate_environment",
    "spectrum",
    "strength_bound",
    "synthesis_scenario",
    "total_power_bound",
    "transmission_bound",
    "useful_strength",
]
