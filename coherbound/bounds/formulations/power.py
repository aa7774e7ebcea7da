"""The formulations that bound a lifted model's output power: Eqs. (23), (33) and (49).

Each is max tr C_out over the relaxed set of some model, and they differ in that model.
"""

from dataclasses import dataclass

import numpy as np

from coherbound._base.arrays import Array
from coherbound._base.storage import storable
from coherbound.bounds.certificate import Certificate
from coherbound.bounds.formulations.relaxation import Relaxation
from coherbound.bounds.goal import Goal
from coherbound.bounds.spectral import brightness_bound
from coherbound.model import Model
from coherbound.model.network import condensed
from coherbound.model.problem import Problem
from coherbound.sdp.lifting import Lifting, lift
from coherbound.sdp.program import Equalities, Program
from coherbound.sdp.signs import is_uncoupled, lift_signs


class _Power(Relaxation):
    def gain(self, problem: Problem) -> float:
        """Return the bounded quantity over the lifted output's power."""
        return 1.0

    def program(self, problem: Problem, lifting: Lifting, goal: Goal) -> Program:
        """Maximise tr C_out with the source at unit power."""
        rows = Equalities(lifting)
        rows.add("unit", form=lifting.form(source=1), level=1)
        return rows.maximising(lifting.form(np.eye(lifting.model.n_outputs)))

    def read(self, problem: Problem, program: Program, goal: Goal, y: Array) -> Certificate:
        """Take the level from the source's multiplier."""
        level = program.multipliers(y, "unit").item() * program.lifting.power_scale
        return self.claim(program, y, 0.0, level).scaled(self.gain(problem))

    def output_weight(self, certificate: Certificate, problem: Problem) -> Array | None:
        """Weigh all outputs alike."""
        outputs = self.system(problem).n_outputs
        return self.gain(problem) * np.eye(outputs) if certificate.slope == 0 else None


@storable
@dataclass(frozen=True)
class Reciprocal(_Power):
    """For a coherent target, U is the output power of one wave sent backwards: Sec. III.

    It is `paper.concentration`, with the target's mode in place of the port. The weight C_inᵀ of
    Eq. (14) is factored into the model's outputs, so that P₁ = ‖Lᵀ(H₀ᵀ + Bᵀy)‖².
    """

    route = "reciprocal"
    reads_total_power = False
    real: bool = False

    def applies(self, problem: Problem) -> bool:
        """Whether the target has one mode."""
        return bool(problem.target_modes.shape[1] == 1)

    def system(self, problem: Problem) -> Model:
        """Return the model driven backwards, g = H₀ᵀ + Bᵀy of Eq. (13)."""
        return problem.reciprocal

    def reads_overlap(self, problem: Problem) -> bool:
        """Whether the lifting is real."""
        return self.real

    def onto(self, problem: Problem) -> Array:
        """Return I, since the backward wave's outputs are the one row of M."""
        return np.eye(problem.modes.shape[1])


@storable
@dataclass(frozen=True)
class Uncoupled(Reciprocal):
    """The real lifting of `Reciprocal` in the far smaller form that a diagonal Γ allows.

    Each element's wave is then affine in one sign, so the signs are lifted. It has no twin in
    `paper.py`.
    """

    route = "reciprocal, without coupling"
    real: bool = True

    def applies(self, problem: Problem) -> bool:
        """Whether the target has one mode, and the elements no coupling."""
        return super().applies(problem) and is_uncoupled(problem.model)

    def lift(self, problem: Problem, centre: float | Array | None = None) -> Lifting:
        """Lift one sign for each element."""
        return lift_signs(self.system(problem))


@storable
@dataclass(frozen=True)
class TotalPower(_Power):
    """S̄ = max tr C_out, Eq. (49). It is `paper.total_power`, in a basis of the outputs' span."""

    route = "power"
    quantity = "total power"
    repetition: str = "single"

    def system(self, problem: Problem) -> Model:
        """Return the forward model; the target plays no part."""
        return condensed(problem.forward)[0]


@storable
@dataclass(frozen=True)
class Transmission(_Power):
    """The squared norm of H, with the input wavefront lifted too: Sec. IV-B.

    It is `paper.transmission`: w = [x; a], and ‖a‖² = 1 takes the place of the corner's 1.
    """

    route = quantity = "transmission"
    has_design = reads_total_power = False

    def system(self, problem: Problem) -> Model:
        """Return the model with its own inputs."""
        return condensed(problem.model)[0]

    def lift(self, problem: Problem, centre: float | Array | None = None) -> Lifting:
        """Lift the input together with the elements' waves."""
        return lift(self.system(problem), free_input=True, centre=centre)

    def sizes(self, problem: Problem) -> tuple[int, int, int]:
        """Count one excitation, whose input is read like an output."""
        system = self.system(problem)
        return 1, system.n_inputs + system.n_outputs, 0


@storable
@dataclass(frozen=True)
class ScaledBrightness(Transmission):
    """U ≤ η̄_tr·U_MB, Eq. (33): the program of `paper.transmission`, with its objective scaled."""

    route = "brightness"
    quantity = "strength"

    def gain(self, problem: Problem) -> float:
        """Return U_MB."""
        return brightness_bound(problem.c_in, problem.target)
