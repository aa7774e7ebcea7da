from . import errors, paper, plots, studies
from ._base.cache import caching
from ._base.storage import load, save
from ._base.version import __version__
from .beyond.cells import FourStateCells, four_state_model
from .beyond.fitting.fit import accuracy, fit_model
from .beyond.fitting.fit_error import bound_with_fit_error
from .beyond.fitting.readers.measurements import load_measurements
from .beyond.fitting.result import Fit
from .beyond.proofs.branching import prove_concentration, prove_fidelity, prove_strength
from .beyond.proofs.proof import Proof
from .beyond.questions.answer import Answer
from .beyond.questions.expressions import count, maximum, minimum, power
from .beyond.questions.tree import maximize, minimize
from .beyond.saved import BoundsWithSetting
from .bounds.certificate import Certificate
from .bounds.concentration import (
    aggregate_gain_bound,
    concentration_bound,
    scaled_concentration_bound,
)
from .bounds.result import Bound
from .bounds.spectral import (
    brightness_bound,
    exact_synthesis_bound,
    rank_fidelity_bound,
    scattering_concentration_bound,
)
from .bounds.synthesis import (
    fidelity_bound,
    fidelity_bound_by_bisection,
    strength_bound,
    total_power_bound,
)
from .bounds.transmission import passive_gain, scaled_brightness_bound, transmission_bound
from .errors import (
    CoherboundError,
    CoherboundWarning,
    InputError,
    SolverError,
    ThresholdError,
    TooLargeError,
)
from .io.matrices import load_coherency, load_matrix
from .io.models import load_model, load_sweep
from .model import Model
from .model.coherency import (
    coherent_modes,
    estimate_coherency,
    fidelity,
    propagate,
    spectrum,
    useful_strength,
)
from .model.environments import simulate_cavity, simulate_environment
from .model.gauges import diagonal_gauge, mobius_gauge, scaling_gauge
from .model.problem import Problem
from .model.scenarios import concentration_scenario, synthesis_scenario
from .search.coordinate import coordinate_descent, polish
from .search.design import Design, Objective
from .search.exhaustive import enumerate_states, exhaustive_search
from .search.find import find_common_design, find_design
from .search.genetic import genetic_search
from .search.pareto import Frontier, Verdict, pareto_bound
from .search.rounding import (
    dominant_eigenvector_sdr,
    project_sdr,
    randomized_rounding,
    rank_penalized_sdr,
)
from .search.scalarization import scalarized_designs

__all__ = [
    "Answer",
    "Bound",
    "BoundsWithSetting",
    "Certificate",
    "CoherboundError",
    "CoherboundWarning",
    "Design",
    "Fit",
    "FourStateCells",
    "Frontier",
    "InputError",
    "Model",
    "Objective",
    "Problem",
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
    "count",
    "diagonal_gauge",
    "dominant_eigenvector_sdr",
    "enumerate_states",
    "errors",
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
    "maximize",
    "maximum",
    "minimize",
    "minimum",
    "mobius_gauge",
    "paper",
    "pareto_bound",
    "passive_gain",
    "plots",
    "polish",
    "power",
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
    "studies",
    "synthesis_scenario",
    "total_power_bound",
    "transmission_bound",
    "useful_strength",
]
