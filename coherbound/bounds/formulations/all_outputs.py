"""The reciprocal problem with every output, which knows S as well as U (not in the paper).

For a coherent target, take a basis of the outputs whose first vector is the target, and send each
vector backwards through the model, as Sec. III does with one port. Then U is the power that the
first wave delivers, and S the power of all of them. Both are quadratic, so no fidelity block is
needed. With every other wave tied to the first, the real lifting is much tighter than any forward
one of the same size.

It has no twin in `paper.py`. Its constraints are the real parts and imaginary parts of the factors
of `paper.forward_forms` for the transposed model, multiplied in all four ways.
"""

from dataclasses import dataclass

import numpy as np

from coherbound._base.arrays import Array, dagger, power
from coherbound._base.storage import storable
from coherbound.bounds.certificate import Certificate
from coherbound.bounds.formulations.overlap import close_with_goal, read_line, surplus_size
from coherbound.bounds.formulations.relaxation import Relaxation
from coherbound.bounds.goal import Goal
from coherbound.model import Model
from coherbound.model.coherency import coherent_modes
from coherbound.model.problem import Problem
from coherbound.sdp.lifting import Lifting, lift
from coherbound.sdp.program import Equalities, Program


@storable
@dataclass(frozen=True)
class AllOutputs(Relaxation):
    """U − slope·S as a quadratic form in the waves that all outputs send backwards."""

    route = "reciprocal, all outputs"
    is_ours = True
    real = True

    def applies(self, problem: Problem) -> bool:
        """Whether the target has one mode."""
        return bool(problem.target_modes.shape[1] == 1)

    def is_worthwhile(self, problem: Problem) -> bool:
        """Whether it applies, and costs about as much as the real lifting of several modes."""
        modes = problem.modes.shape[1]
        return modes > 1 and self.applies(problem) and problem.model.n_outputs <= max(modes, 4)

    def system(self, problem: Problem) -> Model:
        """Return the model driven backwards, with the target as its first input."""
        return problem.model.between(problem.modes, dagger(_basis(problem))).transposed()

    def reads_overlap(self, problem: Problem) -> bool:
        """Return True."""
        return True

    def onto(self, problem: Problem) -> Array:
        """Return the map to the first wave's outputs, with the phase of R."""
        in_basis = dagger(_basis(problem)) @ problem.target_modes
        return np.kron(in_basis, np.eye(problem.modes.shape[1]))

    def lift(self, problem: Problem, centre: float | Array | None = None) -> Lifting:
        """Read all waves' outputs together, so that a form can weigh the first one alone."""
        return lift(self.system(problem), real=True, joint=True, centre=centre)

    def sizes(self, problem: Problem) -> tuple[int, int, int]:
        """Count an excitation for each output."""
        return problem.model.n_outputs, problem.model.n_outputs * problem.modes.shape[1], 0

    def program(self, problem: Problem, lifting: Lifting, goal: Goal) -> Program:
        """Pose `goal` for a variable t that equals U."""
        rows = Equalities(lifting, {"t": 1, "surplus": surplus_size(goal, lifting)})
        rows.add("strength", lifting.form(-self._strength(problem)), rows.on("t"))
        return close_with_goal(rows, lifting, goal)

    def read(self, problem: Problem, program: Program, goal: Goal, y: Array) -> Certificate | None:
        """Rescale the line so that U has the coefficient 1."""
        coefficient = program.multipliers(y, "strength").item()
        if not coefficient > 0:
            return None
        found = self.claim(program, y, *read_line(program, goal, y))
        return found.scaled(1 / coefficient)

    def output_weight(self, certificate: Certificate, problem: Problem) -> Array:
        """Return the weight that measures U − slope·S."""
        strength = self._strength(problem)
        return strength - certificate.slope * np.eye(len(strength))

    def _strength(self, problem: Problem) -> Array:
        """Return the weight on the stacked outputs that measures U, rounded up."""
        first = np.diag(np.arange(problem.model.n_outputs) == 0)
        return (1 + 1e-12) * np.kron(first, np.eye(problem.modes.shape[1]))


def _basis(problem: Problem) -> Array:
    """Return an orthonormal basis of the outputs whose first vector is the target."""
    # The strongest mode of I + ρ is the target, and the ports fix the basis of the others.
    modes = coherent_modes(np.eye(problem.model.n_outputs) + problem.target)
    return np.asarray(modes / np.sqrt(power(modes, axis=0)))
