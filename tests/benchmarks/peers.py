"""Eq. (23) posed for the other solvers. Each function returns the value that its solver reports."""

import signal
import warnings

import cvxpy as cp
import numpy as np
import qics
from dolphindes.cvxopt import DenseSharedProjQCQP, OptimizationHyperparameters
from scipy import sparse

from coherbound.bounds.formulations import Reciprocal
from coherbound.bounds.goal import Goal


def _reciprocal(problem, scale_waves, scale_power):
    """Return the backward-driven blocks, and the unit of power that they are in."""
    model = problem.reciprocal
    wave = np.sqrt(np.mean(np.abs(model.b) ** 2)) if scale_waves else 1
    power = (
        np.sum(np.abs(model.h0) ** 2) + np.sum(np.abs(wave * model.a) ** 2) if scale_power else 1
    )
    return model.h0 / power**0.5, model.a * wave / power**0.5, model.gamma, model.b / wave, power


def scs(problem, eps, seconds, scaling):
    """The primal as the paper writes it."""
    h, a, gamma, b, power = _reciprocal(problem, *scaling)
    n = len(gamma)
    y, u, g = np.eye(n, n + 1), np.hstack([gamma, b]), np.hstack([a, h])
    p, q = y - problem.model.alpha * u, y - problem.model.beta * u
    m, cost = cp.Variable((n + 1, n + 1), hermitian=True), g.conj().T @ g
    value = cp.sum(cp.multiply(cost.real, cp.real(m)) + cp.multiply(cost.imag, cp.imag(m)))
    binary = cp.sum(cp.multiply(q @ m, p.conj()), axis=1) == 0
    program = cp.Problem(cp.Maximize(value), [binary, cp.real(m[n, n]) == 1, m >> 0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return power * program.solve(cp.SCS, eps=eps, time_limit_secs=seconds)


def qics_solver(problem, form, refine):
    """Return QICS's solve on our own scaled program, with the time of posing it left out."""
    program = Reciprocal().pose(problem, Goal())
    rows = np.array([program.adjoint(unit)[0] for unit in np.eye(len(program.rhs))])
    a, c = rows.view(float).reshape(len(rows), -1), program.cost[0].view(float).reshape(-1, 1)
    b, cone = program.rhs[:, None], qics.cones.PosSemidefinite

    def solve(tolerance, seconds):
        data = (
            {"c": -c, "A": a.copy(), "b": b} if form == "primal" else {"c": b, "G": -a.T, "h": -c}
        )
        model = qics.Model(**data, cones=[cone(rows.shape[1], iscomplex=True)])
        limits = {"tol_gap": tolerance, "tol_feas": tolerance, "max_time": seconds}
        value = qics.Solver(model, verbose=0, ir=refine, **limits).solve()["p_obj"]
        return abs(value) * program.lifting.power_scale

    solve(1e-1, 60)  # Numba compiles on the first call
    return solve


def _give_up(*_):
    raise TimeoutError


def dolphindes(problem, tolerance, seconds, method):
    """A shared-projector QCQP in q = y − βu, for which p = q + (β − α)u."""
    h, a, gamma, b, power = _reciprocal(problem, True, True)
    alpha, beta, n = problem.model.alpha, problem.model.beta, len(gamma)
    u = np.linalg.solve(np.eye(n) - beta * gamma, np.hstack([gamma, b]))
    p = np.eye(n, n + 1) + (beta - alpha) * u
    g = a @ (np.eye(n, n + 1) + beta * u) + h * np.eye(1, n + 1, n)
    cost = g.conj().T @ g
    diagonals = [1j * np.ones(n), np.ones(n), *(c * e for e in np.eye(n)[1:] for c in (1, 1j))]
    projectors = [sparse.diags_array(diagonal + 0j, format="csc") for diagonal in diagonals]
    qcqp = DenseSharedProjQCQP(
        -cost[:n, :n], cost[:n, n], cost[n, n].real, p[:, :n].conj().T, -p[:, n] / 2, projectors
    )
    options = OptimizationHyperparameters(opttol=tolerance, break_iter_period=20)
    signal.signal(signal.SIGALRM, _give_up)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        multipliers = qcqp.solve_current_dual_problem(method, options)[1]
    except TimeoutError:
        return np.nan
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    return power * qcqp.get_dual(multipliers)[0]
