"""What the formulations with multipliers share: a lifting, and a slack matrix that must factor."""

from abc import abstractmethod

import numpy as np

from coherbound._base.arrays import Array
from coherbound._base.limits import one_thread, require_memory
from coherbound.bounds.certificate import Certificate, Formulation
from coherbound.bounds.goal import Goal
from coherbound.errors import DegenerateError
from coherbound.model import Model
from coherbound.model.network import condensed
from coherbound.model.problem import Problem
from coherbound.sdp.cone import cholesky
from coherbound.sdp.lifting import Lifting, channel_pairs, lift
from coherbound.sdp.program import Program

REGION = "region"
"""The name, in a `Program`, of the inequalities that confine it to a node's region."""


class Relaxation(Formulation):
    """Bounds U − slope·S by a quadratic form in lifted waves, and that form by multipliers."""

    has_design = True
    """Whether the optimizer's waves can be rounded to a configuration."""

    reads_total_power = True
    """Whether the lifted outputs' power is S, as a threshold or a fidelity needs."""

    def applies(self, problem: Problem) -> bool:
        """Whether the formulation is valid for `problem`."""
        return True

    def system(self, problem: Problem) -> Model:
        """Return the model, with one input an excitation, whose waves are lifted."""
        return condensed(problem.forward, problem.target_modes)[0]

    def target_modes(self, problem: Problem) -> Array:
        """Return R in the outputs of the forward `system`."""
        return condensed(problem.forward, problem.target_modes)[1]

    def reads_overlap(self, problem: Problem) -> bool:
        """Whether M = Rᴴ H L is linear in one real readout, so that `onto` has a meaning."""
        return False

    def onto(self, problem: Problem) -> Array:
        """Return the matrix whose conjugate transpose takes the lifted outputs to vec M."""
        return np.kron(np.eye(problem.modes.shape[1]), self.target_modes(problem))

    def lift(self, problem: Problem, centre: float | Array | None = None) -> Lifting:
        """Return the lifting that the multipliers belong to."""
        return lift(self.system(problem), self.repetition, self.real, centre=centre)

    @abstractmethod
    def program(self, problem: Problem, lifting: Lifting, goal: Goal) -> Program:
        """Return the program whose multipliers bound `goal`."""

    @abstractmethod
    def read(self, problem: Problem, program: Program, goal: Goal, y: Array) -> Certificate | None:
        """Turn the multipliers `y` of `program` into an unchecked certificate, if they can be."""

    def claim(self, program: Program, y: Array, slope: float, level: float) -> Certificate:
        """Return the certificate of this line, with the multipliers `y` in the model's units."""
        lifting = program.lifting
        shares = None
        if REGION in program.names:
            shares = program.multipliers(y, REGION) * lifting.power_scale
        return Certificate(self, slope, level, lifting.physical(y), region_multipliers=shares)

    @abstractmethod
    def output_weight(self, certificate: Certificate, problem: Problem) -> Array | None:
        """Return a W with U − slope·S ≤ tr(W·C), C being the lifted output; None if unproven."""

    def sizes(self, problem: Problem) -> tuple[int, int, int]:
        """Count the excitations, the outputs read at once, and the fidelity block's rows."""
        system = self.system(problem)
        return system.n_inputs, system.n_outputs, 0

    def pose(self, problem: Problem, goal: Goal) -> Program:
        """Lift and pose, unless the program is too large."""
        self.check_size(problem)
        return self.program(problem, self.lift(problem), goal)

    def check_size(self, problem: Problem) -> None:
        """Refuse a `problem` for which the structured solver's peak use cannot fit in memory."""
        modes, outputs, rows = self.sizes(problem)
        n = problem.model.n_elements
        parts = 2 if self.real else 1
        entry = 16 // parts
        ports = parts * outputs + 1
        lifted = len(channel_pairs(modes, self.repetition, self.real)) * n * entry // 8
        dense = 32 * entry * (parts * modes * n) ** 2 + 8 * (lifted + 2 * rows**2) ** 2
        # Each further equality has a matrix on the small block and one on the outputs.
        further = 2 * rows**2 + 3
        each = 64 * (3 * rows) ** 2 + 4 * entry * modes * ports * (ports + parts * modes * n)
        require_memory(
            dense + further * each,
            f"The semidefinite program for {n} elements",
            "keep fewer elements or ports (Model.select, or --elements), choose a looser "
            "relaxation, or use an input and a target of lower rank",
        )

    def holds(self, certificate: Certificate, problem: Problem) -> bool:
        """Rebuild the slack matrix from the model, and factor it."""
        if not self.applies(problem):
            return False
        with one_thread():
            try:
                lifting = self.lift(problem, certificate.centre)
            except DegenerateError:
                return False
            return self.slack_factor(certificate, problem, lifting, 1) is not None

    def slack_factor(
        self,
        certificate: Certificate,
        problem: Problem,
        lifting: Lifting,
        margin: float,
        region: Array | None = None,
    ) -> Array | None:
        """Factor the slack matrix less `margin` times its rounding; None if that is indefinite."""
        y = certificate.multipliers
        if y is None or y.shape != lifting.multiplier_scale.shape:
            return None
        if y.dtype != lifting.coupling.dtype or not np.isfinite(y).all():
            return None
        if (weight := self.output_weight(certificate, problem)) is None:
            return None
        form = lifting.form(-weight, certificate.level / lifting.power_scale)
        if region is not None:
            shares = certificate.region_multipliers
            if shares is None or len(shares) != len(region) or not (shares >= 0).all():
                return None
            form -= np.tensordot(shares / lifting.power_scale, region, axes=1)
        if not np.isfinite(form).all():
            return None
        slack, rounding = lifting.slack((y / lifting.multiplier_scale).ravel().view(float), form)
        slack.flat[:: len(slack) + 1] -= margin * rounding
        return cholesky(slack)
