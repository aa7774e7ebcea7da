"""The second back end: the same program, handed to SCS through cvxpy.

SCS gets the primal first, which suits a bound on power. With a fidelity block it often stalls
there by several per cent, and then gets the dual, with its own equilibration off and a heavy weight
on the objective. All constants are real, because cvxpy drops the small real parts of complex ones.
"""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from coherbound._base.arrays import Array
from coherbound._base.limits import require_memory
from coherbound.errors import SolverError
from coherbound.sdp.program import Blocks, Program, Solution, Start, inner
from coherbound.sdp.structured import interior_point

_DUAL_WEIGHT = 100.0
_LARGEST_ENTRY = 10.0  # of an equality; SCS's own scaling cannot absorb a threshold like 1e9
_INTERRUPTED = -5  # SCS's status after Ctrl-C
_BYTES_PER_NONZERO = 1000  # in cvxpy's copies and SCS's factorisation

_Attempt = tuple[Any, Blocks, Array | None]  # cvxpy's problem, the primal point, the multipliers


def solve(
    program: Program,
    tolerance: float,
    floor: float,
    max_iterations: int | None,
    start: Start | None = None,
    warm_start_gap: float = 0.0,
) -> Solution:
    """Solve `program` with SCS, which has no warm starts; see `structured.solve`."""
    import cvxpy as cp  # A second to import, which users of the default back end need not pay.

    lifting = program.lifting
    require_memory(
        _BYTES_PER_NONZERO * lifting.n_constraints * len(lifting.coupling) ** 2,
        "This program, written out for SCS,",
        'use solver="structured"',
    )
    weighted, weights = _weighted(program)
    operators, interior = _operators(weighted), interior_point(program)
    found, iterations = [], 0
    for attempt, allowed in ((_primal, 5_000), (_dual, 50_000)):
        options = {"eps": tolerance, "max_iters": max_iterations or allowed}
        problem, blocks, y = attempt(cp, weighted, operators, floor, options)
        iterations += problem.solver_stats.num_iters
        if y is None:
            continue
        y = weights * y
        primal = inner(program.cost, blocks)
        if problem.status == "optimal":
            return Solution(blocks, y, interior, primal, iterations)
        # An unconverged primal point is infeasible, so its value is no estimate from below.
        primal -= float(np.abs(y) @ np.abs(program.apply(blocks) - program.rhs))
        found.append((_repaired_value(program, y), blocks, y, primal))
    if not found:
        return Solution.failed(program, iterations)
    _, blocks, y, primal = min(found, key=lambda result: result[0])
    return Solution(blocks, y, interior, primal, iterations)


def _weighted(program: Program) -> tuple[Program, Array]:
    """Scale down the extra equalities that have large entries; return every equality's weight."""
    largest = np.abs(program.forms).max(axis=(1, 2), initial=_LARGEST_ENTRY)
    extra = _LARGEST_ENTRY / largest
    weighted = replace(
        program,
        forms=extra[:, None, None] * program.forms,
        small_forms=extra[:, None, None] * program.small_forms,
        levels=extra * program.levels,
    )
    return weighted, np.r_[np.ones(program.lifting.n_constraints), extra]


def _primal(cp: Any, program: Program, operators: list[Any], _: float, options: Any) -> _Attempt:
    blocks, left, objective = [], 0, 0
    for cost, rows in zip(program.cost, operators, strict=True):
        is_complex = np.iscomplexobj(cost)
        blocks.append(cp.Variable(cost.shape, hermitian=is_complex, symmetric=not is_complex))
        entries = cp.vec(blocks[-1], order="C")
        left += rows.real @ (cp.real(entries) if is_complex else entries)
        objective += cost.real.ravel() @ (cp.real(entries) if is_complex else entries)
        if is_complex:
            left += rows.imag @ cp.imag(entries)
            objective += cost.imag.ravel() @ cp.imag(entries)
    equalities: Any = left == program.rhs
    problem = cp.Problem(cp.Maximize(objective), [equalities, *(block >> 0 for block in blocks)])
    if not _run(cp, problem, options):
        return problem, [], None
    return problem, [block.value for block in blocks], equalities.dual_value


def _dual(cp: Any, program: Program, operators: list[Any], floor: float, options: Any) -> _Attempt:
    y, cones = cp.Variable(len(program.rhs)), []
    for cost, rows in zip(program.cost, operators, strict=True):
        constant = _embedded(sparse.csr_array(cost.reshape(1, -1))).toarray().ravel()
        shape = (math.isqrt(len(constant)),) * 2
        cones.append(cp.reshape(_embedded(rows).T @ y - constant, shape, order="F") >> 0)
    value = program.rhs @ y
    # Without a lower limit, an unreachable threshold would leave no multipliers to certify.
    problem = cp.Problem(cp.Minimize(_DUAL_WEIGHT * value), [*cones, value >= floor - 1])
    if not _run(cp, problem, options | {"normalize": False}):
        return problem, [], None
    blocks = []
    for cone, n in zip(cones, map(len, program.cost), strict=True):
        x = cone.dual_value / _DUAL_WEIGHT
        blocks.append(x if len(x) == n else x[:n, :n] + x[n:, n:] + 1j * (x[n:, :n] - x[:n, n:]))
    return problem, blocks, y.value


def _run(cp: Any, problem: Any, options: Any) -> bool:
    """Call SCS, and return whether it left a point."""
    with warnings.catch_warnings():
        # The bound reports its own duality gap, so cvxpy's warning adds nothing.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            data, chain, inverse = problem.get_problem_data(
                cp.SCS, canon_backend=cp.SCIPY_CANON_BACKEND, solver_opts=options
            )
            answer = chain.solve_via_data(problem, data, solver_opts=options)
            # SCS catches Ctrl-C itself, and cvxpy would report that as a failure to solve.
            if answer["info"]["status_val"] == _INTERRUPTED:
                raise KeyboardInterrupt
            problem.unpack_results(answer, chain, inverse)
        except cp.SolverError as error:
            raise SolverError('SCS failed on this program; use solver="structured".') from error
    return problem.status in ("optimal", "optimal_inaccurate")


def _repaired_value(program: Program, y: Array) -> float:
    """Estimate the dual value once `y` has been moved into the cone."""
    shortfall = sum(len(z) * max(-np.linalg.eigvalsh(z)[0], 0) for z in program.slack(y))
    return float(program.rhs @ y + shortfall)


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
    small_forms = sparse.csr_array(program.small_forms.reshape(len(program.small_forms), -1))
    padding = sparse.csr_array((lifting.n_constraints, small_forms.shape[1]))
    stacks = [rows, [padding, small_forms]][: len(program.cost)]
    return [sparse.vstack(stack, format="csr") for stack in stacks]


def _embedded(rows: Any) -> Any:
    """Turn each flattened complex A into [[Re A, −Im A], [Im A, Re A]], flattened by columns.

    cvxpy would do that far more slowly. It constrains a matrix's symmetric part, which for the
    embedding is that of A's Hermitian part.
    """
    if not np.iscomplexobj(rows):
        return rows
    n = math.isqrt(rows.shape[1])
    i, j = np.divmod(np.arange(4 * n * n), 2 * n)[::-1]
    parts = sparse.hstack([rows.real, rows.imag, -rows.imag], format="csc")
    part = np.where(i // n == j // n, 0, np.where(i >= n, 1, 2))
    return parts[:, part * n * n + i % n * n + j % n]
