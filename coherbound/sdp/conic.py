"""The second back end: the same program, handed to SCS through cvxpy.

SCS gets the dual, with its own equilibration off and the objective emphasised. In the primal form
or at its default scaling, it misses thresholds near a frontier's end by several per cent.
"""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from coherbound.arrays import Array
from coherbound.errors import SolverError
from coherbound.limits import require_memory
from coherbound.sdp.program import Program, Solution, inner
from coherbound.sdp.structured import interior_point

_EMPHASIS = 100.0
_BYTES_PER_NONZERO = 500  # cvxpy's copies and SCS's factorisation


def solve(program: Program, tolerance: float, floor: float, max_iterations: int | None) -> Solution:
    """Solve `program` with SCS; the arguments are those of `structured.solve`."""
    import cvxpy  # A second to import, which users of the default back end need not pay.

    cp: Any = cvxpy
    lifting = program.lifting
    require_memory(
        _BYTES_PER_NONZERO * lifting.n_constraints * len(lifting.coupling) ** 2,
        "This program, written out for SCS,",
        'use solver="structured"',
    )
    y = cp.Variable(len(program.rhs))
    cones = []
    for cost, rows in zip(program.cost, _operators(program), strict=False):
        # Real constants only: cvxpy drops the small real parts of complex ones.
        re, im = (
            cp.reshape(part(rows).T @ y, cost.shape, order="C") - part(cost)
            for part in (np.real, np.imag)
        )
        re, im = (re + re.T) / 2, (im - im.T) / 2
        cones.append((cp.bmat([[re, -im], [im, re]]) if np.iscomplexobj(cost) else re) >> 0)
    value = program.rhs @ y
    # Without a lower limit, an unreachable threshold would leave no multipliers to certify.
    problem = cp.Problem(cp.Minimize(_EMPHASIS * value), [*cones, value >= floor - 1])
    options = {"eps": tolerance, "max_iters": max_iterations or 50_000, "normalize": False}
    with warnings.catch_warnings():
        # The bound's own gap says how inaccurate.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            problem.solve(solver=cp.SCS, **options)
        except cp.SolverError as error:
            raise SolverError('SCS failed on this program; use solver="structured".') from error
    iterations = problem.solver_stats.num_iters
    if y.value is None:
        return Solution(program.cost, np.zeros(len(program.rhs)), None, -np.inf, iterations)
    blocks = [_block(c.dual_value, len(m)) for c, m in zip(cones, program.cost, strict=True)]
    # An unconverged primal point is infeasible, and its value no estimate from below.
    violation = np.abs(y.value) @ np.abs(program.apply(blocks) - program.rhs)
    primal = inner(program.cost, blocks) - (0 if problem.status == cp.OPTIMAL else violation)
    return Solution(blocks, y.value, interior_point(program), float(primal), iterations)


def _block(dual: Array, n: int) -> Array:
    """Return the primal block that is the multiplier of one cone, perhaps in its real embedding."""
    if len(dual) > n:
        dual = dual[:n, :n] + dual[n:, n:] + 1j * (dual[n:, :n] - dual[:n, n:])
    return dual / _EMPHASIS


def _operators(program: Program) -> list[Any]:
    """Return the equalities' matrices on M and on Y, one flattened matrix a sparse row."""
    lifting = program.lifting
    p, q = lifting.rows
    rows = []
    for k, j in lifting.pairs:
        for left, right in zip(p[k], q[j], strict=True):
            row = sparse.kron(sparse.csr_array(left.conj()[None]), right[None], format="csr")
            rows += [row] if lifting.is_real else [row, 1j * row]
    rows += [sparse.csr_array(lifting.expand(form).reshape(1, -1)) for form in program.forms]
    sides = sparse.csr_array(program.sides.reshape(len(program.sides), -1))
    padding = sparse.csr_array((lifting.n_constraints, sides.shape[1]))
    return [sparse.vstack(rows, format="csr"), sparse.vstack([padding, sides], format="csr")]
