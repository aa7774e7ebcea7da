"""The paper's programs as it prints them, in plain cvxpy, and a checked bound for your own.

This file is meant to be read, copied and changed. The rest of the package solves the same programs
far faster, and is tested against it. The symbols are the paper's, and † is the conjugate transpose.

The paper writes a quadratic function of y as y†Ry + y†q₁ + q₂†y + t. Here it is a *form*: the one
matrix [[R, q₁], [q₂†, t]], which acts on w = [y; 1]. The lifted variable is then M = ww†, which is
the paper's [[Y, y], [y†, 1]], and the function is tr(form·M).

Only `upper_bound`, which is ours, gives a bound. The others return what SCS reports.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import cvxpy
import numpy as np
import scs
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf
from scipy.sparse import csc_array

from coherbound._base.arrays import Array, complex_array, dagger, hermitian_part
from coherbound._base.fields import check_finite
from coherbound._base.limits import require_memory
from coherbound.errors import InputError, SolverError, check_choice, check_number
from coherbound.model import Model
from coherbound.model.gauges import standard_gauge
from coherbound.model.problem import Problem

__all__ = [
    "UpperBound",
    "backward_waves",
    "concentration",
    "fidelity",
    "forward_forms",
    "forward_waves",
    "quadratic_forms",
    "strength",
    "total_power",
    "transmission",
    "upper_bound",
]

cp: Any = cvxpy  # which has few type annotations


# Sec. III: the power at one port


def backward_waves(model: Model, c_in: ArrayLike, output: int = 0) -> tuple[Array, Array, Array]:
    """Return the matrices that take w = [y; 1] to the waves of Eqs. (13) and (17).

    A unit wave is sent backwards from the port `output`, counted from 0. The loads receive
    u = Γᵀy + Aᵀ and reflect y. The paper writes Γ for Γᵀ, since its systems are reciprocal.

    Returns
    -------
    g : (K, N_S + 1) array
        Gives Lᵀ(H₀ᵀ + Bᵀy), where C_in = LL†. The power P₁ is its squared length, Eq. (14).
    p, q : (N_S, N_S + 1) arrays
        Give y − αu and y − βu.
    """
    L = Problem.concentration(model, c_in, output).modes
    alpha, beta = model.load_pair()
    y = np.eye(model.n_elements, model.n_elements + 1)
    u = np.column_stack([model.gamma.T, model.a[output]])
    g = L.T @ np.column_stack([model.b.T, model.h0[output]])
    return g, y - alpha[:, None] * u, y - beta[:, None] * u


def quadratic_forms(model: Model, c_in: ArrayLike, output: int = 0) -> tuple[Array, list[Array]]:
    """Return the form of the power, Eq. (19), and that of each element, Eq. (20).

        P₁ = y†R₀y + 2 Re(q₀†y) + t₀                                        (19)
        [y_i − αu_i]*[y_i − βu_i] = y†R_i y + y†q₁ᵢ + q₂ᵢ†y + t_i = 0       (20)

    Maximising the first under the others is Eq. (21), which is still exact.
    """
    g, p, q = backward_waves(model, c_in, output)
    return dagger(g) @ g, [np.outer(p_i.conj(), q_i) for p_i, q_i in zip(p, q, strict=True)]


def concentration(model: Model, c_in: ArrayLike, output: int = 0) -> float:
    """Return the optimum of Eq. (23) to SCS's accuracy, without a certificate.

        maximise tr(R₀M)  such that  tr(R_i M) = 0,  M = [[Y, y], [y†, 1]] ⪰ 0      (23)

    Eq. (22) demands Y = yy† besides.

    Examples
    --------
    >>> print(f"{concentration(small, np.eye(4) / 4):.5f}")
    0.00081
    """
    L = Problem.concentration(model, c_in, output).modes
    backward, unit = _in_own_units(model.select(outputs=[output]).between(L).transposed())
    r0, forms = quadratic_forms(backward.transposed(), np.eye(L.shape[1]))

    M = cp.Variable(r0.shape, hermitian=True)
    constraints = [cp.trace(R @ M) == 0 for R in forms] + [M[-1, -1] == 1, M >> 0]
    return unit * _maximum(cp.trace(r0 @ M), constraints)


# Sec. IV: coherency synthesis


def forward_waves(model: Model, c_in: ArrayLike) -> tuple[Array, Array, Array]:
    """Return the matrices that take w = [x₁; …; x_K; 1] to the waves of Eqs. (36) and (38).

    With C_in = LL†, Eq. (34), mode k is column k of L. It has its own reflected waves x_k, and the
    loads receive u_k = Γx_k + b_k, where b_k and h_k are the columns of BL and H₀L.

    Returns
    -------
    g : (K, N_R, K·N_S + 1) array
        Gives each mode's output, h_k + Ax_k.
    p, q : (K, N_S, K·N_S + 1) arrays
        Give x_k − αu_k and x_k − βu_k.
    """
    L = Problem.concentration(model, c_in).modes
    n, K = model.n_elements, L.shape[1]
    alpha, beta = model.load_pair()
    x = np.eye(K * n, K * n + 1).reshape(K, n, -1)
    g, u = model.a @ x, model.gamma @ x
    g[:, :, -1] = (model.h0 @ L).T
    u[:, :, -1] = (model.b @ L).T
    return g, x - alpha[:, None] * u, x - beta[:, None] * u


def forward_forms(
    model: Model, c_in: ArrayLike, repetition: str = "single"
) -> tuple[list[Array], list[Array]]:
    """Return the form of the power at each output, and those of the constraints, Eq. (43).

    [x_ik − αu_ik]*[x_iℓ − βu_iℓ] = 0  for each element i, and

    for k = ℓ                                           (38)
    and for k = 1 or ℓ = 1, if `repetition` is "single"  (39)
    or for all k and ℓ, if it is "all-pairs"             (40)
    """
    check_choice("repetition", repetition, ("single", "all-pairs"))
    g, p, q = forward_waves(model, c_in)
    powers = [dagger(rows) @ rows for rows in g.swapaxes(0, 1)]
    pairs = list(product(range(len(g)), repeat=2))
    if repetition == "single":
        pairs = [(k, ell) for k, ell in pairs if k == ell or 0 in (k, ell)]
    needed = 20.0 * len(pairs) * model.n_elements * powers[0].nbytes  # by the time it is solved
    require_memory(needed, "This program, written out,", "keep fewer elements or input modes")
    forms = []
    for k, ell in pairs:
        forms += [np.outer(p_i.conj(), q_i) for p_i, q_i in zip(p[k], q[ell], strict=True)]
    return powers, forms


def _relaxed_set(model: Model, repetition: str) -> tuple[Any, Any, list[Any]]:
    """Return C_out, the last corner of M, and the other constraints of the set F_SDR.

        tr(R_q M) = 0  for each constraint q                    (43)
        C_out = Σ_k g_k M g_k†, with g of `forward_waves`       (44)
        M = [[Z, x], [x†, 1]] ⪰ 0                               (45)

    Eq. (42) demands Z = xx† besides. The model's inputs are the modes. The corner is left to the
    caller, since Eq. (52) puts η there.
    """
    modes = np.eye(model.n_inputs)
    g = forward_waves(model, modes)[0]
    forms = forward_forms(model, modes, repetition)[1]
    M = cp.Variable(forms[0].shape, hermitian=True)
    C_out = sum(g_k @ M @ dagger(g_k) for g_k in g)
    return C_out, cp.real(M[-1, -1]), [cp.trace(R @ M) == 0 for R in forms] + [M >> 0]


def _root_fidelity(C: Any, scale: Any, target_modes: Array) -> tuple[Any, Any]:
    """Return Re tr W, and the constraint under which its maximum is f(C, D), for D = scale·ρ⋆.

        f(C, D) = tr √(√D C √D) = max Re tr W  such that  [[C, W], [W†, D]] ⪰ 0       (46), (47)

    SCS stalls if D is singular. So we factor ρ⋆ = L⋆L⋆†, and use f(C, ρ⋆) = f(L⋆†CL⋆, I).
    """
    C = dagger(target_modes) @ C @ target_modes
    D = scale * np.eye(C.shape[0])
    W = cp.Variable(C.shape, complex=True)
    return cp.real(cp.trace(W)), cp.bmat([[C, W], [W.H, D]]) >> 0


def strength(
    model: Model,
    c_in: ArrayLike,
    target: ArrayLike,
    min_fidelity: float = 0,
    repetition: str = "single",
) -> float:
    """Return U_SDR(F_min), the square of Eq. (48), to SCS's accuracy and without a certificate.

        maximise f(C_out, ρ⋆)  over F_SDR,  such that  f(C_out, Sρ⋆) ≥ √F_min·S       (48)

    S is tr C_out. The result is 0 if SCS finds that nothing meets the threshold.
    """
    F_min = check_number("min_fidelity", min_fidelity, 0, 1)
    problem = Problem.synthesis(model, c_in, target)
    model, unit = _in_own_units(model.between(problem.modes))

    C_out, corner, constraints = _relaxed_set(model, repetition)
    root_U, block_U = _root_fidelity(C_out, 1, problem.target_modes)
    constraints += [corner == 1, block_U]
    if F_min:
        S = cp.real(cp.trace(C_out))
        root_F, block_F = _root_fidelity(C_out, S, problem.target_modes)
        constraints += [block_F, root_F >= np.sqrt(F_min) * S]
    return unit * _maximum(root_U, constraints) ** 2


def total_power(model: Model, c_in: ArrayLike) -> float:
    """Return S̄ of Eq. (49) to SCS's accuracy, without a certificate.

    maximise tr C_out  over F_SDR, with the constraints of Eq. (39)       (49)
    """
    model, unit = _in_own_units(model.between(Problem.concentration(model, c_in).modes))
    C_out, corner, constraints = _relaxed_set(model, "single")
    return unit * _maximum(cp.trace(C_out), [*constraints, corner == 1])


def fidelity(
    model: Model,
    c_in: ArrayLike,
    target: ArrayLike,
    min_strength: float = 0,
    repetition: str = "single",
) -> float:
    """Return F_SDR(U_min), the square of Eq. (52), to SCS's accuracy and without a certificate.

    All unknowns are multiplied by η = 1/S, Eq. (50). So ρ = ηC_out, and the corner of M is η:

        maximise f(ρ, ρ⋆)  such that  tr ρ = 1,  η ≥ 1/S̄,  f(ρ, ηρ⋆) ≥ η√U_min       (52)

    The result is 0 if SCS finds that nothing meets the threshold.
    """
    problem = Problem.synthesis(model, c_in, target)
    model, unit = _in_own_units(model.between(problem.modes))
    U_min = check_number("min_strength", min_strength, 0) / unit
    S_bar = total_power(model, np.eye(model.n_inputs))

    rho, eta, constraints = _relaxed_set(model, repetition)
    root_F, block_F = _root_fidelity(rho, 1, problem.target_modes)
    constraints += [cp.real(cp.trace(rho)) == 1, eta >= 1 / S_bar, block_F]
    if U_min:
        root_U, block_U = _root_fidelity(rho, eta, problem.target_modes)
        constraints += [block_U, root_U >= eta * np.sqrt(U_min)]
    return _maximum(root_F, constraints) ** 2


def transmission(model: Model) -> float:
    """Return the program behind η̄_tr of Eq. (32) to SCS's accuracy, without a certificate.

    The input a is unknown too, and takes the place of the 1, so that w = [x; a]:

        maximise ‖H₀a + Ax‖²  such that  [x_i − αu_i]*[x_i − βu_i] = 0,  ‖a‖² = 1,  u = Γx + Ba

    For a passive system, the paper takes the lower of this and 1.
    """
    model, unit = _in_own_units(model)
    n, (alpha, beta) = model.n_elements, model.load_pair()
    x = np.eye(n, n + model.n_inputs)
    g, u = np.hstack([model.a, model.h0]), np.hstack([model.gamma, model.b])
    p, q = x - alpha[:, None] * u, x - beta[:, None] * u

    M = cp.Variable((x.shape[1], x.shape[1]), hermitian=True)
    constraints = [cp.diag(q @ M @ dagger(p)) == 0, cp.trace(M[n:, n:]) == 1, M >> 0]
    return unit * _maximum(cp.trace(g @ M @ dagger(g)), constraints)


def _in_own_units(model: Model) -> tuple[Model, float]:
    """Rescale the waves to about 1, since SCS's tolerance is absolute; return the unit of power."""
    model = standard_gauge(model)
    unit = float(np.sum(np.abs(model.h0) ** 2) + np.sum(np.abs(model.a) ** 2) / model.n_elements)
    size = np.sqrt(unit) or 1.0
    return replace(model, h0=model.h0 / size, a=model.a / size), size**2


def _maximum(objective: Any, constraints: list[Any]) -> float:
    """Return the optimum, or 0 if nothing is feasible. Anything short of convergence raises."""
    program = cp.Problem(cp.Maximize(cp.real(objective)), constraints)
    # Some thresholds stall SCS with a fixed step, and others with one that it adapts.
    status = _solve(program, eps=1e-6, max_iters=100_000, scale=1, adaptive_scale=False)
    if status.endswith("inaccurate"):
        status = _solve(program, eps=1e-6, max_iters=100_000, warm_start=False)
    if status == "optimal":
        return float(program.value)
    if status == "infeasible":
        return 0.0
    if status == "unbounded":
        raise SolverError("SCS finds the program unbounded; check that the network is passive.")
    raise SolverError(
        f"SCS has not converged ({status}); use the package's own bound, such as strength_bound."
    )


def _solve(program: Any, **options: Any) -> str:
    """Run SCS, and return the status."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            program.solve(cp.SCS, **options)
        except cp.SolverError as error:
            raise SolverError("SCS has failed on this program, or was interrupted.") from error
    return str(program.status)


# Beyond the paper: Eq. (23) for any quadratic program, with a certificate


class UpperBound(NamedTuple):
    """What `upper_bound` has proven.

    Attributes
    ----------
    value : float
        No feasible w has a larger objective. It is −inf if the constraints contradict each other.
    multipliers : array
        A complex ν for each equality R, and then a real μ ≥ 0 for each inequality S. With E the
        form of the constant 1, they make the Hermitian part of value·E − R₀ + ΣνR − ΣμS positive
        semidefinite. For a contradiction, that holds for −E + ΣνR − ΣμS.

    Examples
    --------
    >>> upper_bound(np.eye(2), zero=[np.diag([1, 1])]).value  # |y|² + 1 = 0
    -inf
    """

    value: float
    multipliers: Array


def upper_bound(
    objective: ArrayLike, zero: Iterable[ArrayLike] = (), nonnegative: Iterable[ArrayLike] = ()
) -> UpperBound:
    """Bound a quadratic program of your own by its semidefinite relaxation, as Eq. (23) does.

        maximise Re w†R₀w  such that  w†Rw = 0,  Re w†Sw ≥ 0,  and the last entry of w is 1

    SCS only suggests multipliers. The value is what they prove after a Cholesky check, so it holds
    even if SCS stops short of the relaxation's optimum, as it can for a hundred elements.

    Parameters
    ----------
    objective : (N, N) array
        R₀, in any units.
    zero, nonnegative : lists of (N, N) arrays
        Each R and each S. An equality is complex, and so counts twice unless R is Hermitian.

    Returns
    -------
    UpperBound

    Raises
    ------
    InputError
        If the matrices are not finite, square and of one size.
    SolverError
        If the relaxation is unbounded, or if no multipliers pass the check.

    Examples
    --------
    >>> r0, forms = quadratic_forms(small, np.eye(4) / 4)
    >>> print(f"from {-upper_bound(-r0, forms).value:.5f} to {upper_bound(r0, forms).value:.5f}")
    from 0.00074 to 0.00081
    """
    r0 = _as_form(objective, "objective")
    equalities = _as_forms(zero, "zero", len(r0))
    forms = np.concatenate([equalities, -_as_forms(nonnegative, "nonnegative", len(r0))])
    bound, seems_infeasible = _best_certificate(r0, forms, len(equalities))
    if seems_infeasible or bound.value == np.inf:
        # Multipliers that prove 0 ≤ value < 0 show that no w is feasible.
        proof, _ = _best_certificate(0 * r0, forms, len(equalities), floor=-1)
        if proof.value < 0:
            return UpperBound(-np.inf, proof.multipliers / -proof.value)
    if bound.value == np.inf:
        raise SolverError(
            "No multipliers prove a bound, so the relaxation seems to be unbounded. Look for a "
            "missing constraint or a network that amplifies, or add an inequality that limits the "
            "size of w."
        )
    return bound


def _best_certificate(
    r0: Array, forms: Array, equalities: int, floor: float = 0
) -> tuple[UpperBound, bool]:
    """Find a low t with Z = tE − R₀ + Σ multiplier·form ⪰ 0; t is inf if none is found.

    The second result says whether SCS has found that t can fall without limit.
    """
    everything = np.array([r0, *forms])
    # An entry of w that no form mentions would make Z singular.
    magnitudes = np.abs(everything).sum(axis=0)
    is_used = (magnitudes + magnitudes.T).sum(axis=0) > 0
    is_used[-1] = True
    # In any other memory order, each sum over the forms would first copy them.
    everything = np.ascontiguousarray(everything[:, is_used][:, :, is_used])
    # SCS needs numbers near 1. All factors are powers of two, so that they add no rounding.
    scale = _power_of_two(_sizes_of_w(everything, equalities))
    everything *= np.outer(scale, scale)
    norms = _power_of_two(np.linalg.norm(everything, axis=(1, 2)))
    everything /= norms[:, None, None]
    r0, forms = everything[0], everything[1:]

    # SCS's multipliers leave Z slightly indefinite. A step toward multipliers with room to spare
    # cures that, and those come from a rough solve with a margin on the objective.
    rough = _suggestions(r0 + 0.05 * np.eye(len(r0)), forms, equalities, floor)
    safe = next((m for m, _ in rough if _proven_level(r0, forms, m) < np.inf), None)
    best, previous = UpperBound(np.inf, np.zeros(len(forms))), np.inf
    for suggested, optimum in _suggestions(r0, forms, equalities, floor):
        trials = [suggested]
        if safe is not None:
            trials += [(1 - step) * suggested + step * safe for step in 0.5 ** np.arange(30)]
        for multipliers in trials:
            if (level := _proven_level(r0, forms, multipliers)) < best.value:
                best = UpperBound(level, multipliers)
        has_settled = np.ptp([best.value, optimum, previous]) < 1e-3 * abs(optimum)
        previous = optimum
        if has_settled:
            break
    unscaled = UpperBound(float(best.value * norms[0]), best.multipliers * norms[0] / norms[1:])
    return unscaled, previous == -np.inf


def _suggestions(
    r0: Array, forms: Array, equalities: int, floor: float
) -> Iterator[tuple[Array, float]]:
    """Let SCS minimise t such that Z ⪰ 0; yield ever better multipliers, with its optimum."""
    n = len(r0)
    # Each equality is two real ones. A pivoted Cholesky factorisation leaves out those that follow
    # from the others, or that are only rounding, such as the imaginary part of a Hermitian form.
    # In an orthonormal basis of them, SCS chooses worse steps and stops up to 1.5% higher.
    parts = _as_rows(np.concatenate([forms[:equalities], 1j * forms[:equalities]]))
    _, pivots, rank, _ = dpstrf(parts @ parts.T, tol=1e-12)
    kept = pivots[:rank] - 1
    basis = np.eye(len(parts))[:, kept] / np.linalg.norm(parts[kept], axis=1)
    E = np.diag(np.eye(n)[-1])
    terms = np.vstack([basis.T @ parts, _as_rows(np.array([*forms[equalities:], E]))])
    objective, first_mu, unit = _as_rows(r0[None])[0], basis.shape[1], np.eye(len(terms))

    # SCS minimises c·x such that b − Ax lies in its cones, and here x is (ν, μ, t). We call it
    # directly, since cvxpy takes longer to pass these dense data on than SCS to solve the program.
    signs = unit[first_mu:] if floor else unit[first_mu:-1]  # for μ ≥ 0, and t ≥ floor
    A = csc_array(-np.vstack([signs, terms.T]))
    data = {"A": A, "b": np.append(-floor * signs[:, -1], -objective), "c": unit[-1]}
    cones = {"l": len(signs), "cs": [n]}
    options = {"linear_solver": "cpu_dense", "normalize": False, "verbose": False, "eps_rel": 0}
    iterations_left = 1500 + 5_000_000 // n**2  # a small program can afford more
    for accuracy in 10.0 ** -np.arange(2, 11):
        answer = scs.solve(data, cones, eps_abs=accuracy, max_iters=iterations_left, **options)
        status = answer["info"]["status_val"]
        if status == scs.SIGINT:  # SCS catches Ctrl-C itself
            raise KeyboardInterrupt
        if status in (scs.UNBOUNDED, scs.UNBOUNDED_INACCURATE):
            yield np.zeros(len(forms)), -np.inf
        if status not in (scs.SOLVED, scs.SOLVED_INACCURATE):
            return
        x, M = answer["x"], answer["y"][len(signs) :]
        real, imaginary = np.split(basis @ x[:first_mu], 2)
        yield np.append(real + 1j * imaginary, x[first_mu:-1].clip(0)), float(M @ objective)
        iterations_left -= answer["info"]["iter"]
        if iterations_left <= 0:
            return
        # The next solve goes on from here.
        data |= {name: answer[name] for name in "xys"}
        options["scale"] = answer["info"]["scale"]


def _proven_level(r0: Array, forms: Array, multipliers: Array) -> float:
    """Return the lowest t that these multipliers prove, or inf. No solver is involved.

    Write Z = tE + [[A, b], [b†, c]]. If A = LL†, then Z ⪰ 0 exactly when t + c ≥ ‖L⁻¹b‖².
    """
    Z = hermitian_part(np.tensordot(multipliers, forms, 1) - r0)
    # This covers the rounding in the sum and in the factorisation; the forms' norms are below 2.
    rounding = 4 * (len(Z) ** 2 + len(forms)) * np.finfo(float).eps
    Z -= rounding * 2 * (r0.any() + np.abs(multipliers).sum()) * np.eye(len(Z))
    try:
        L = np.linalg.cholesky(Z[:-1, :-1])
    except np.linalg.LinAlgError:
        return np.inf
    schur = np.linalg.norm(solve_triangular(L, Z[:-1, -1], lower=True)) ** 2
    return float((1 + rounding) * schur - Z[-1, -1].real)


def _sizes_of_w(everything: Array, equalities: int) -> Array:
    """Estimate the size of each entry of w, as that which makes the summed diagonals alike."""
    guides = np.abs(everything[1 : 1 + equalities])
    if not guides.diagonal(axis1=1, axis2=2)[:, :-1].any(axis=0).all():
        guides = np.abs(everything)  # the equalities say nothing of some entry
    guides, sizes = guides[guides.any(axis=(1, 2))], np.ones(everything.shape[1])
    for _ in range(10):
        scaled = guides * np.outer(sizes, sizes)
        scaled /= np.linalg.norm(scaled, axis=(1, 2), keepdims=True)
        sums = scaled.diagonal(axis1=1, axis2=2).sum(axis=0)
        # The linear terms tell the size of the waves too, and the constant ones may be 0.
        sums[-1] += np.sum(scaled[:, -1, :-1] ** 2 + scaled[:, :-1, -1] ** 2)
        sizes /= np.sqrt(np.where(sums > 0, sums, 1))
    return np.asarray(sizes / sizes[-1])


def _power_of_two(values: Array) -> Array:
    exponents: Array = np.frexp(values)[1]
    return np.ldexp(0.5, exponents)


def _as_rows(forms: Array) -> Array:
    """List each Hermitian part as SCS does: the lower triangle by columns, in real numbers."""
    columns, rows = np.triu_indices(forms.shape[1])
    entries = (forms[:, rows, columns] + forms[:, columns, rows].conj()) / 2
    entries[:, rows != columns] *= np.sqrt(2)
    parts = np.stack([entries.real, entries.imag], axis=-1)
    # An entry on the diagonal has no imaginary part.
    return parts[:, np.column_stack([rows >= columns, rows != columns])]


def _as_form(matrix: ArrayLike, name: str, size: int | None = None) -> Array:
    form = check_finite(name, complex_array(matrix, name))
    if form.ndim != 2 or not 0 < form.shape[0] == form.shape[1] == (size or len(form)):
        wanted = "square" if size is None else f"{size} × {size}, like the objective"
        raise InputError(
            f"{name} has the shape {form.shape}, but must be a matrix that is {wanted}. The "
            "constraints go into lists, as in zero=[R], even if there is only one."
        )
    return form


def _as_forms(matrices: Iterable[ArrayLike], name: str, size: int) -> Array:
    if not isinstance(matrices, Iterable):
        raise InputError(f"{name} must be a list of matrices; leave it out if there are none.")
    forms = [_as_form(matrix, f"{name}[{k}]", size) for k, matrix in enumerate(matrices)]
    return np.array(forms, complex).reshape(-1, size, size)
