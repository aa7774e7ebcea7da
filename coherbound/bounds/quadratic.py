"""Eq. (23) for any quadratic program, with a checked certificate (ours).

Each form is factored into products conj(p·w)·(q·w), which makes the program one of `sdp.rows`. The
solver only suggests multipliers. The bound is what they prove for the forms as they were given.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from coherbound._base.arrays import Array, hermitian_part
from coherbound._base.limits import one_thread
from coherbound.errors import InputError, SolverError
from coherbound.sdp import structured
from coherbound.sdp.forms import Form, check_size, fewest_products, power_of_two
from coherbound.sdp.rows import RowProgram

_ACCURACY = 1e-4  # how far the bound may lie above the relaxation's optimum, relative to it
_NOISE = 1e-7  # and besides, relative to the objective's terms, since an optimum may be 0
_FLOOR = -1e6  # far below any optimum, in the program's units
_ATTEMPTS = 3  # with new units, after the first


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
    objective: Any, zero: Iterable[Any] = (), nonnegative: Iterable[Any] = ()
) -> UpperBound:
    """Bound a quadratic program of your own by its semidefinite relaxation, as Eq. (23) does.

        maximise Re w†R₀w  such that  w†Rw = 0,  Re w†Sw ≥ 0,  and the last entry of w is 1

    All forms must act on the same unknowns w, and nothing in a matrix says what its unknowns are.
    Two calls of `quadratic_forms`, such as for two ports, describe different waves. Combining their
    forms therefore bounds another program, and gives a number that a design can exceed. For sums,
    differences and ratios of powers, use `coherbound.power` and `coherbound.maximize`.

    Parameters
    ----------
    objective : (N, N) array or SciPy sparse matrix
        R₀, in any units.
    zero, nonnegative : lists of such matrices
        Each R and each S. An equality is complex, and so counts twice unless R is Hermitian.

    Returns
    -------
    UpperBound
        Its `value` is within 0.01% of the relaxation's optimum, as the solver estimates that. An
        optimum near 0 is reached to 1e-7 of the objective's terms.

    Raises
    ------
    InputError
        If the matrices are not finite, square and of one size.
    TooLargeError
        If the program would not fit in memory, or would take over an hour.
    SolverError
        If the relaxation is unbounded, or if no certificate comes near its optimum.

    Examples
    --------
    >>> r0, forms = cb.paper.quadratic_forms(small, np.eye(4) / 4)
    >>> print(f"from {-upper_bound(-r0, forms).value:.5f} to {upper_bound(r0, forms).value:.5f}")
    from 0.00074 to 0.00081
    """
    with one_thread():
        program = _Quadratic.given(objective, zero, nonnegative)
        units = program.balanced_units()
        outcome = program.solve(units)
        if not outcome.is_tight or (outcome.bound.value < 0 and not program.has_objective):
            # Multipliers that prove 0 ≤ value < 0 show that no w is feasible.
            proof = program.without_objective().solve(units, floor=-0.5).bound
            if proof.value < 0:
                return UpperBound(-np.inf, proof.multipliers / -proof.value)
        best = outcome.bound.value
        for _ in range(_ATTEMPTS):
            if outcome.is_tight or outcome.units is None:
                break
            outcome = program.solve(outcome.units, tolerance=1e-11)
            best = min(best, outcome.bound.value)
        if outcome.is_tight:
            return outcome.bound
        if best == np.inf:
            raise program.without_certificate(units)
    raise SolverError(
        f"The lowest bound that passes the check is {best:.6g}, but rounding errors keep it from "
        "the relaxation's optimum. That happens if constraints are nearly dependent or nearly "
        "contradictory; eliminate unknowns that they fix, or loosen them a little."
    )


class _Outcome(NamedTuple):
    """One solve, in the units that the forms were given in.

    Attributes
    ----------
    bound : UpperBound
        Its value is inf if no multipliers pass the check.
    is_tight : bool
        Whether the bound is near the solver's estimate of the optimum.
    units : array or None
        The size of each entry of w at the solver's optimum.
    """

    bound: UpperBound
    is_tight: bool
    units: Array | None


@dataclass(frozen=True)
class _Quadratic:
    """The objective's form, followed by those of the equalities and those of the inequalities."""

    forms: list[Form]
    equalities: int

    @classmethod
    def given(cls, objective: Any, zero: Iterable[Any], nonnegative: Iterable[Any]) -> _Quadratic:
        forms = [Form.of(objective, "objective")]
        size = forms[0].p.shape[1]
        products, entries, ends = 0, 0, []
        for name, matrices in (("zero", zero), ("nonnegative", nonnegative)):
            if not isinstance(matrices, Iterable):
                raise InputError(
                    f"{name} must be a list of matrices; leave it out if there are none."
                )
            for k, matrix in enumerate(matrices):
                forms.append(Form.of(matrix, f"{name}[{k}]", size))
                products += len(forms[-1].p)
                entries += forms[-1].block.size
                check_size(size, products, 2 * len(forms), entries)
            ends.append(len(forms) - 1)
        return cls(forms, ends[0])

    @property
    def size(self) -> int:
        return int(self.forms[0].p.shape[1])

    @property
    def has_objective(self) -> bool:
        return bool(self.forms[0].block.size)

    def without_objective(self) -> _Quadratic:
        nothing = Form.of(sparse.csr_array((self.size, self.size)), "objective")
        return replace(self, forms=[nothing, *self.forms[1:]])

    def balanced_units(self) -> Array:
        """Scale w as Curtis and Reid do, by least squares of log|entry| + sᵢ + sⱼ + r_form."""
        entries = np.zeros((self.size, self.size))  # how many forms have each
        counts = np.zeros((len(self.forms), self.size))  # how often each form mentions each unknown
        right = np.zeros(self.size)
        for form, count in zip(self.forms, counts, strict=True):
            is_entry = form.block != 0
            logarithms = np.log(np.abs(form.block), out=np.zeros(is_entry.shape), where=is_entry)
            # The form's own r is eliminated, which centres its entries.
            logarithms -= is_entry * logarithms.sum() / max(is_entry.sum(), 1)
            for indices, axis in ((form.rows, 1), (form.columns, 0)):
                count[indices] += is_entry.sum(axis=axis)
                right[indices] -= logarithms.sum(axis=axis)
            form.add_to(entries, is_entry)
        normal = np.diag(counts.sum(axis=0)) + entries + entries.T
        normal -= counts.T @ (counts / np.maximum(counts.sum(axis=1, keepdims=True) / 2, 1))
        exponents = np.linalg.lstsq(normal[:-1, :-1], right[:-1], rcond=1e-10)[0]
        return np.append(np.exp(exponents), 1)

    def solve(
        self, units: Array, tolerance: float = 1e-9, floor: float = _FLOOR, penalty: float = 0
    ) -> _Outcome:
        """Solve with w in these `units`, and with `penalty`·‖w‖² taken off the objective.

        The absolute `tolerance` and the `floor` are in units of the objective's norm.
        """
        # All factors are powers of two, so that they add no rounding.
        units = power_of_two(units)
        norms = np.array([form.norm(units) for form in self.forms])
        # An entry of w that no form mentions would make Z singular.
        mentioned = [index for form in self.forms for index in (form.rows, form.columns)]
        used = np.unique(np.concatenate([*mentioned, [self.size - 1]]))

        def combined(weights: Array) -> Array:
            total = np.zeros((self.size, self.size), complex)
            for form, weight in zip(self.forms, weights / norms, strict=True):
                if weight:
                    form.add_to(total, weight * form.block)
            return hermitian_part((np.outer(units, units) * total)[np.ix_(used, used)])

        r0 = combined(np.eye(1, len(norms))[0])
        program, to_weights = self._pose(r0 - penalty * np.eye(len(r0)), units, norms, used)
        solution = structured.solve(program, tolerance / -floor, floor, None)
        level, weights = np.inf, np.zeros(len(norms), complex)
        for y in solution.retreats():
            trial = to_weights @ y
            trial[self.equalities + 1 :] = np.minimum(trial[self.equalities + 1 :].real, 0)
            trial[0] = -bool(r0.any())
            proven = _proven_level(combined(trial), trial)
            if proven > level * (1 + 1e-9 * np.sign(level)):
                break
            if proven < level:
                level, weights = proven, trial
        weights[self.equalities + 1 :] *= -1
        bound = UpperBound(level * norms[0], (weights * norms[0] / norms)[1:])

        if solution.interior is None:
            return _Outcome(bound, False, None)
        sizes = np.sqrt(solution.blocks[0].diagonal().real)
        terms = max(sizes @ np.abs(r0) @ sizes, 1e-3)
        is_tight = level - solution.primal <= _ACCURACY * abs(level) + _NOISE * terms
        units[used[:-1]] *= (sizes / sizes[-1])[:-1].clip(1e-4, None)
        return _Outcome(bound, is_tight and floor < level < np.inf, units)

    def _pose(self, cost: Array, units: Array, norms: Array, used: Array) -> tuple[RowProgram, Any]:
        """Return the program, and the matrix that takes its multipliers to the forms' weights."""
        one = np.eye(1, len(used), len(used) - 1, dtype=complex)
        factors = [(one, one)]  # The constant 1 takes the place of the objective, as form 0.
        equalities: list[tuple[int, complex]] = []  # Each real one is Re(phase·form) = 0.
        for number, form in enumerate(self.forms[1:], start=1):
            p = (form.p * units)[:, used]
            q = (form.q * units)[:, used] / norms[number]
            if number <= self.equalities:
                p, q, phases = fewest_products(p, q)
                equalities += [(number, phase) for phase in phases]
            factors.append((p, q))
        rows = np.vstack([p for p, _ in factors] + [q for _, q in factors])
        products = np.arange(len(rows)).reshape(2, -1).T
        owners = np.repeat(np.arange(len(factors)), [len(p) for p, _ in factors])
        membership = sparse.eye_array(len(factors), format="csr")[:, owners]

        def weights_of(constraints: list[tuple[int, complex]]) -> Any:
            numbers, phases = zip(*constraints, strict=True)
            shape = len(numbers), len(factors)
            return sparse.csr_array((np.array(phases), (np.arange(len(numbers)), numbers)), shape)

        if equalities:
            # A pivoted Cholesky factorisation leaves out those that follow from the others.
            gram = np.empty((len(equalities), len(equalities)))
            identity = [np.eye(len(used))]
            coefficients = weights_of(equalities) @ membership
            alone = RowProgram(rows, products, coefficients, None, np.zeros(len(gram)), [cost])
            alone.fill_schur(gram, identity, identity)
            _, pivots, rank, _ = dpstrf(gram, tol=1e-12)
            equalities = [equalities[k - 1] for k in sorted(pivots[:rank])]
        inequalities = [(number, 1 + 0j) for number in range(self.equalities + 1, len(factors))]
        weights = weights_of([*equalities, *inequalities, (0, 1 + 0j)])

        signs = [-1.0] * len(inequalities)
        prices = [0.0] * len(inequalities)
        # Without an objective, the corner gets a slack too. It keeps the level above −1, which a
        # contradiction would otherwise drive so low that rounding spoils the check.
        if not self.has_objective:
            signs.append(1.0)
            prices.append(-1.0)
        count = weights.shape[0]
        slacks = sparse.csr_array(np.eye(count, len(signs), -len(equalities)) * signs)
        costs = [cost, np.diag(prices)] if prices else [cost]
        rhs = np.eye(1, count, count - 1)[0]
        return RowProgram(rows, products, weights @ membership, slacks, rhs, costs), weights.T

    def without_certificate(self, units: Array) -> SolverError:
        """Tell an unbounded program from one with a flat direction, by charging a little for w."""
        charged = self.solve(units, penalty=1e-6)
        if charged.units is not None and (charged.units / units).max() < 1e3:
            return SolverError(
                "The program seems to be bounded, but it has a flat direction: w can grow along it "
                "without changing the objective or breaking a constraint, so no certificate passes "
                "the check. Add an inequality that limits the size of w."
            )
        return SolverError(
            "No multipliers prove a bound, so the relaxation seems to be unbounded. Look for a "
            "missing constraint or a network that amplifies, or add an inequality that limits the "
            "size of w."
        )


def _proven_level(z: Array, weights: Array) -> float:
    """Return the lowest t for which tE + `z` is positive semidefinite, or inf; nothing is solved.

    Write z = [[A, b], [b†, c]]. If A = LL†, then that holds exactly when t + c ≥ ‖L⁻¹b‖².
    """
    # This covers the rounding in the sum and in the factorisation; the forms' norms are below 2.
    rounding = 4 * (len(z) ** 2 + len(weights)) * np.finfo(float).eps
    z = z - rounding * 2 * np.abs(weights).sum() * np.eye(len(z))
    try:
        factor = np.linalg.cholesky(z[:-1, :-1])
    except np.linalg.LinAlgError:
        return np.inf
    schur = np.linalg.norm(solve_triangular(factor, z[:-1, -1], lower=True)) ** 2
    return float((1 + rounding) * schur - z[-1, -1].real)
