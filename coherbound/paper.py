"""The paper's programs as it prints them, in plain cvxpy.

This file is meant to be read, copied and changed. The rest of the package solves the same programs
far faster, and is tested against it. The symbols are the paper's, and † is the conjugate transpose.

The paper writes a quadratic function of y as y†Ry + y†q₁ + q₂†y + t. Here it is a *form*: the one
matrix [[R, q₁], [q₂†, t]], which acts on w = [y; 1]. The lifted variable is then M = ww†, which is
the paper's [[Y, y], [y†, 1]], and the function is tr(form·M).

The programs return what SCS reports, without a certificate. `upper_bound`, which is ours and lives
in `bounds/quadratic.py`, gives a checked bound for any program of such forms.
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from itertools import product
from typing import Any

import cvxpy
import numpy as np
from numpy.typing import ArrayLike

from coherbound._base.arrays import Array, dagger
from coherbound._base.limits import require_memory
from coherbound.bounds.quadratic import UpperBound, upper_bound
from coherbound.errors import SolverError, check_choice, check_number
from coherbound.model import Model
from coherbound.model.coherency import spectrum
from coherbound.model.gauges import standard_gauge
from coherbound.model.problem import Problem, check_model

__all__ = [
    "UpperBound",
    "backward_waves",
    "concentration",
    "fidelity",
    "forward_forms",
    "forward_waves",
    "modes",
    "quadratic_forms",
    "strength",
    "total_power",
    "transmission",
    "upper_bound",
]

cp: Any = cvxpy  # which has few type annotations


def modes(C: Array) -> Array:
    """Return L of Eq. (34), with C = LL†, one mode a column, and the strongest mode first."""
    negated, vectors = np.linalg.eigh(-C)
    K = np.count_nonzero(spectrum(C))  # the rank, without the eigenvalues that are only rounding
    L: Array = vectors[:, :K] * np.sqrt(np.abs(negated[:K]))
    return L


# Sec. III: the power at one port


def backward_waves(model: Model, c_in: ArrayLike, output: int = 0) -> tuple[Array, Array, Array]:
    """Return the matrices that take w = [y; 1] to the waves of Eqs. (13) and (17).

    A unit wave is sent backwards from the port `output`, counted from 0. The loads receive
    u = Γᵀy + Aᵀ and reflect y. The paper writes Γ for Γᵀ, since its systems are reciprocal.

    Returns
    -------
    g : (K, N_S + 1) array
        Gives Lᵀ(H₀ᵀ + Bᵀy), where C_in = LL†. The power P₁ is its squared length, Eq. (14).
    alpha_bracket, beta_bracket : (N_S, N_S + 1) arrays
        Give y − αu and y − βu, the two brackets of Eq. (17).
    """
    L = modes(Problem.concentration(model, c_in, output).c_in)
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
    g, alpha_bracket, beta_bracket = backward_waves(model, c_in, output)
    return dagger(g) @ g, _products(alpha_bracket, beta_bracket)


def _products(first: Array, second: Array) -> list[Array]:
    """Return the form of [first bracket]*[second bracket] for each element."""
    return [np.outer(left.conj(), right) for left, right in zip(first, second, strict=True)]


def concentration(model: Model, c_in: ArrayLike, output: int = 0) -> float:
    """Return the optimum of Eq. (23) to SCS's accuracy, without a certificate.

        maximise tr(R₀M)  such that  tr(R_i M) = 0,  M = [[Y, y], [y†, 1]] ⪰ 0      (23)

    Eq. (22) demands Y = yy† besides.

    Examples
    --------
    >>> print(f"{concentration(small, np.eye(4) / 4):.5f}")
    0.00081
    """
    R0, forms = quadratic_forms(_for_scs(model, output), c_in)
    unit = float(np.linalg.norm(R0)) or 1.0

    M = cp.Variable(R0.shape, hermitian=True)
    constraints = [cp.trace(R @ M) == 0 for R in forms] + [M[-1, -1] == 1, M >> 0]
    return unit * _maximum(cp.trace(R0 / unit @ M), constraints)


# Sec. IV: coherency synthesis


def forward_waves(model: Model, c_in: ArrayLike) -> tuple[Array, Array, Array]:
    """Return the matrices that take w = [x₁; …; x_K; 1] to the waves of Eqs. (36) and (38).

    With C_in = LL†, Eq. (34), mode k is column k of L. It has its own reflected waves x_k, and the
    loads receive u_k = Γx_k + b_k, where b_k and h_k are the columns of BL and H₀L.

    Returns
    -------
    g : (K, N_R, K·N_S + 1) array
        Gives each mode's output, h_k + Ax_k.
    alpha_bracket, beta_bracket : (K, N_S, K·N_S + 1) arrays
        Give x_k − αu_k and x_k − βu_k, the two brackets of Eq. (38).
    """
    L = modes(Problem.concentration(model, c_in).c_in)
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

    Eqs. (39b) and (40b) have α and β the other way round. Each is the conjugate of the line above
    with k and ℓ swapped, so taking every pair in both orders includes them.
    """
    check_choice("repetition", repetition, ("single", "all-pairs"))
    g, alpha_bracket, beta_bracket = forward_waves(model, c_in)
    powers = [dagger(rows) @ rows for rows in g.swapaxes(0, 1)]
    pairs = list(product(range(len(g)), repeat=2))
    if repetition == "single":
        pairs = [(k, ell) for k, ell in pairs if k == ell or 0 in (k, ell)]
    needed = 20.0 * len(pairs) * model.n_elements * powers[0].nbytes  # by the time it is solved
    require_memory(needed, "This program, written out,", "keep fewer elements or input modes")
    forms = []
    for k, ell in pairs:
        forms += _products(alpha_bracket[k], beta_bracket[ell])
    return powers, forms


def _relaxed_set(model: Model, repetition: str) -> tuple[Any, Any, list[Any]]:
    """Return C_out, the last corner of M, and the other constraints of the set F_SDR.

        tr(R_q M) = 0  for each constraint q                    (43)
        C_out = Σ_k g_k M g_k†, with g of `forward_waves`       (44)
        M = [[Z, x], [x†, 1]] ⪰ 0                               (45)

    Eq. (42) demands Z = xx† besides. The paper also lists C_out ⪰ 0, which M ⪰ 0 implies. The
    model's inputs are the modes. The corner is left to the caller, since Eq. (52) puts η there.
    """
    identity = np.eye(model.n_inputs)
    g = forward_waves(model, identity)[0]
    forms = forward_forms(model, identity, repetition)[1]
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
    model, unit = _in_own_units(model.between(modes(problem.c_in)))

    C_out, corner, constraints = _relaxed_set(model, repetition)
    root_U, block_U = _root_fidelity(C_out, 1, modes(problem.target))
    constraints += [corner == 1, block_U]
    if F_min:
        S = cp.real(cp.trace(C_out))
        root_F, block_F = _root_fidelity(C_out, S, modes(problem.target))
        constraints += [block_F, root_F >= np.sqrt(F_min) * S]
    return unit * _maximum(root_U, constraints) ** 2


def total_power(model: Model, c_in: ArrayLike) -> float:
    """Return S̄ of Eq. (49) to SCS's accuracy, without a certificate.

    maximise tr C_out  over F_SDR, with the constraints of Eq. (39)       (49)
    """
    model, unit = _in_own_units(model.between(modes(Problem.concentration(model, c_in).c_in)))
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
    model, unit = _in_own_units(model.between(modes(problem.c_in)))
    U_min = check_number("min_strength", min_strength, 0) / unit
    S_bar = total_power(model, np.eye(model.n_inputs))

    rho, eta, constraints = _relaxed_set(model, repetition)
    root_F, block_F = _root_fidelity(rho, 1, modes(problem.target))
    constraints += [cp.real(cp.trace(rho)) == 1, eta >= 1 / S_bar, block_F]
    if U_min:
        root_U, block_U = _root_fidelity(rho, eta, modes(problem.target))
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
    alpha_bracket = x - alpha[:, None] * u
    beta_bracket = x - beta[:, None] * u

    M = cp.Variable((x.shape[1], x.shape[1]), hermitian=True)
    constraints = [cp.diag(beta_bracket @ M @ dagger(alpha_bracket)) == 0]
    constraints += [cp.trace(M[n:, n:]) == 1, M >> 0]
    return unit * _maximum(cp.trace(g @ M @ dagger(g)), constraints)


# What SCS needs


def _for_scs(model: Model, output: int) -> Model:
    """Return one output's model, in the gauge in which the waves sent backwards are about 1."""
    check_model(model)
    return standard_gauge(model.select(outputs=[output]).transposed()).transposed()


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
