"""Eq. (47) on the modes sent forwards, Sec. IV-E, and our form of it that knows the rank.

    √U = max Re tr W  such that  [[C_out, W], [Wᴴ, ρ]] ⪰ 0

The twins are `paper.strength` and `paper.fidelity`. Like them, it factors ρ = RRᴴ, and puts
Rᴴ C_out R and I into the block. `overlap.py` says how their two blocks become one.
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
from coherbound.sdp.lifting import Lifting
from coherbound.sdp.program import Program, hermitian_basis


@storable
@dataclass(frozen=True)
class OneSided(Relaxation):
    """U ≤ κ·tr(Q·Rᴴ C_out R) for any Q ≻ 0, which is the certificate's `weight`.

    By Cauchy–Schwarz κ is tr(Π Q⁻¹), with Π the projector on the range of Rᴴ C_out R. The paper
    takes Π = I. But Π has rank K at most, so if `rank_aware`, the K largest eigenvalues of Q⁻¹ are
    enough.
    """

    route = "forward"
    repetition: str = "single"
    real: bool = False
    rank_aware: bool = False

    def reads_overlap(self, problem: Problem) -> bool:
        """Whether there is one mode, since several are read one by one."""
        return self.real and problem.modes.shape[1] == 1

    def sizes(self, problem: Problem) -> tuple[int, int, int]:
        """Count a row of the fidelity block for each mode of the target."""
        return problem.modes.shape[1], *self.target_modes(problem).shape

    def program(self, problem: Problem, lifting: Lifting, goal: Goal) -> Program:
        """Ask for Ω = t·I or, if rank-aware, for Ω ⪯ t·I with tr Ω = K·t."""
        j = problem.target_modes.shape[1]
        k = problem.modes.shape[1]
        caps = [Cap("target", hermitian_basis(j), j, exact=not self.rank_aware)]
        if self.rank_aware:
            caps.append(Cap("rank", np.eye(j)[None], 1, exact=True, height=k))
        return pose_overlap(lifting, goal, self.target_modes(problem), caps)

    def read(self, problem: Problem, program: Program, goal: Goal, y: Array) -> Certificate | None:
        """Rescale so that κ = 1, which repairs what the solver left undone in the small blocks."""
        weight = read_matrix(program, y, "moments")
        if (excess := self._excess(weight, problem)) == np.inf:
            return None
        safety = 1 + 1e-13 + 1e-15 * len(weight) * np.linalg.cond(weight)
        found = replace(self.claim(program, y, *read_line(program, goal, y)), weight=weight)
        return found.scaled(float(excess * safety))

    def output_weight(self, certificate: Certificate, problem: Problem) -> Array | None:
        """Return R Q Rᴴ − slope·I, if κ is at most 1."""
        r = self.target_modes(problem)
        q = certificate.weight
        if q is None or not self._excess(q, problem) <= 1:
            return None
        return hermitian_part(r @ q @ dagger(r)) - certificate.slope * np.eye(len(r))

    def _excess(self, weight: Array, problem: Problem) -> float:
        """Return κ, rounded up; inf unless the weight is positive definite."""
        if (spectrum := lowered_spectrum(weight, problem.target_modes.shape[1])) is None:
            return np.inf
        return float((1 / spectrum[0][: problem.modes.shape[1] if self.rank_aware else None]).sum())
