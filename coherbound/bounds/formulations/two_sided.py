"""The two-sided bound on U, which sees the moments between different modes (not in the paper).

With M = Rᴴ H L, of shape (J, K), √U is the largest Re tr(Wᴴ M) over all W with W Wᴴ ⪯ I and
Wᴴ W ⪯ I. The block [[C_out, W], [Wᴴ, ρ]] of Eq. (47) sees only M Mᴴ, and keeps only the first
condition. Lifting vec W beside vec M keeps both. That is the relaxation of the noncommutative
Grothendieck inequality of Pisier and Haagerup; see Naor, Regev and Vidick, Theory of Computing 10
(2014), arXiv 1210.7656. Without the second condition, it has the values of `paper.strength` and
`paper.fidelity`; notebook 5 writes it out.
"""

from dataclasses import dataclass, replace

import numpy as np

from coherbound._base.arrays import Array, dagger, hermitian_part
from coherbound._base.storage import storable
from coherbound.bounds.certificate import Certificate
from coherbound.bounds.formulations.overlap import (
    Cap,
    lowered_spectrum,
    pose_overlap,
    read_line,
    read_matrix,
)
from coherbound.bounds.formulations.relaxation import Relaxation
from coherbound.bounds.goal import Goal
from coherbound.model.problem import Problem
from coherbound.sdp.lifting import Lifting, lift
from coherbound.sdp.program import Program, hermitian_basis

# The program has (J·K)² more equalities, each with a matrix of (N_R·K)² entries.
_MOST_ROWS = 25
_MOST_OUTPUTS = 32


@storable
@dataclass(frozen=True)
class TwoSided(Relaxation):
    """U ≤ (tr P + tr Q)·mᴴ T⁻¹ m, with m = vec M and T = I ⊗ P + Qᵀ ⊗ I, for any P, Q ≻ 0.

    That is Cauchy–Schwarz, since (vec W)ᴴ T (vec W) ≤ tr P + tr Q. The certificate's `sides` are
    P and Q. The paper's bound is Q = 0.
    """

    route = "two-sided"
    is_ours = True
    repetition: str = "single"
    real: bool = False

    def is_worthwhile(self, problem: Problem) -> bool:
        """Whether it can beat `OneSided`, which needs two modes at each end, at a similar cost."""
        modes, outputs, rows = self.sizes(problem)
        return 1 < modes < rows <= _MOST_ROWS and outputs <= _MOST_OUTPUTS

    def reads_overlap(self, problem: Problem) -> bool:
        """Whether the lifting is real."""
        return self.real

    def sizes(self, problem: Problem) -> tuple[int, int, int]:
        """Count the outputs of all modes, and a row for each entry of M."""
        k, (outputs, j) = problem.modes.shape[1], self.target_modes(problem).shape
        return k, k * outputs, k * j

    def lift(self, problem: Problem, centre: float | Array | None = None) -> Lifting:
        """Read all modes' outputs together."""
        return lift(self.system(problem), self.repetition, self.real, joint=True, centre=centre)

    def program(self, problem: Problem, lifting: Lifting, goal: Goal) -> Program:
        """Ask that both partial traces of Ω, the moments of vec W, be at most t·I."""
        j = problem.target_modes.shape[1]
        k = problem.modes.shape[1]
        caps = [
            Cap("P", np.kron(np.eye(k), hermitian_basis(j)), j),
            Cap("Q", np.kron(hermitian_basis(k).conj(), np.eye(j)), k),
        ]
        return pose_overlap(lifting, goal, self.onto(problem), caps)

    def read(self, problem: Problem, program: Program, goal: Goal, y: Array) -> Certificate | None:
        """Rescale until the solver's own weight on m covers the one that P and Q prove."""
        p_and_q = read_matrix(program, y, "P"), read_matrix(program, y, "Q")
        if (spectrum := _weight_spectrum(p_and_q, problem)) is None:
            return None
        whiten = spectrum[1] / np.sqrt(spectrum[0])
        cover = np.linalg.eigvalsh(dagger(whiten) @ read_matrix(program, y, "moments") @ whiten)[0]
        if not cover > 0:
            return None
        found = self.claim(program, y, *read_line(program, goal, y))
        return replace(found.scaled(float((1 + 1e-12) / cover)), sides=p_and_q)

    def output_weight(self, certificate: Certificate, problem: Problem) -> Array | None:
        """Return the weight on m, carried to the outputs of all modes, less slope·I."""
        if (spectrum := _weight_spectrum(certificate.sides, problem)) is None:
            return None
        root = self.onto(problem) @ (spectrum[1] * np.sqrt(spectrum[0]))
        return hermitian_part(root @ dagger(root)) - certificate.slope * np.eye(len(root))


def _weight_spectrum(
    p_and_q: tuple[Array, ...] | None, problem: Problem
) -> tuple[Array, Array] | None:
    """Return the eigenvalues, rounded up, and eigenvectors of (tr P + tr Q)·T⁻¹."""
    if p_and_q is None or len(p_and_q) != 2:
        return None
    p = lowered_spectrum(p_and_q[0], problem.target_modes.shape[1])
    q = lowered_spectrum(p_and_q[1], problem.modes.shape[1])
    if p is None or q is None:
        return None
    trace = (p[0].sum() + q[0].sum()) * (1 + 1e-13)
    return trace / np.add.outer(q[0], p[0]).ravel(), np.kron(q[1].conj(), p[1])
