"""The formulations that need no multipliers."""

from dataclasses import dataclass

from coherbound._base.storage import storable
from coherbound.bounds.certificate import ROUNDING, Certificate, Formulation
from coherbound.bounds.spectral import brightness_bound, rank_fidelity_bound
from coherbound.model.problem import Problem


@storable
@dataclass(frozen=True)
class Unity(Formulation):
    """F ≤ 1."""

    route = "unity"
    credit = "the trivial bound of 1"

    def holds(self, certificate: Certificate, problem: Problem) -> bool:
        """Whether the certificate claims no more than U ≤ S."""
        return certificate.slope >= 1 and certificate.level >= 0


@storable
@dataclass(frozen=True)
class Rank(Formulation):
    """F ≤ F_rank = λ₁(ρ) + … + λ_K(ρ), Eq. (29), which needs no program."""

    route = "rank"
    credit = "the paper's Eq. (29)"

    def holds(self, certificate: Certificate, problem: Problem) -> bool:
        """Whether the certificate claims no more than U ≤ F_rank·S."""
        limit = rank_fidelity_bound(problem.c_in, problem.target)
        return certificate.slope >= limit - ROUNDING / 2 and certificate.level >= 0


@storable
@dataclass(frozen=True)
class MaximumBrightness(Formulation):
    """U ≤ U_MB = [Σ √(λ_i(C_in)·λ_i(ρ))]² for a passive model, Eq. (31), which needs no program."""

    route = "maximum brightness"
    credit = "the paper's Eq. (31)"

    def holds(self, certificate: Certificate, problem: Problem) -> bool:
        """Whether the model is passive and the certificate claims no more than U ≤ U_MB."""
        limit = brightness_bound(problem.c_in, problem._target.block) * (1 - ROUNDING)
        return certificate.slope >= 0 and certificate.level >= limit and problem.model.is_passive


@storable
@dataclass(frozen=True)
class Passivity(Formulation):
    """The transmission factor of a passive model is at most 1."""

    route = "passivity"
    quantity = "transmission"
    credit = "passivity"

    def holds(self, certificate: Certificate, problem: Problem) -> bool:
        """Whether the model is passive and the certificate claims no more than that."""
        return certificate.slope >= 0 and certificate.level >= 1 and problem.model.is_passive
