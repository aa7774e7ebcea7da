"""`paper.upper_bound`, against enumeration, another solver and known values."""

import os
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import coherbound as cb
from coherbound import paper
from coherbound._base import limits
from coherbound.sdp import structured
from samples import all_states, form_values, gaussian, random_coherency, random_model, reflected

PROGRAMS = range(int(os.environ.get("PROGRAMS", 12)))


def random_program(seed):
    """Return an objective, equalities and inequalities for waves near 1, and the feasible w."""
    rng = np.random.default_rng([seed, 39])
    n = rng.integers(1, 7)
    loads = rng.uniform(0.3, 1, (2, n)) * np.exp(2j * np.pi * rng.random((2, n)))
    model = random_model(seed, 2, 1, n, *loads, symmetric=seed % 2, gain=rng.uniform(0.3, 0.98))
    model, c_in = replace(model, a=model.a / np.linalg.norm(model.a)), random_coherency(rng, 2, 2)
    r0, zero = paper.quadratic_forms(model, c_in)
    _, p, q = paper.backward_waves(model, c_in)
    states = all_states(model)
    for _ in range(rng.integers(n)):
        i, j = rng.choice(n, 2, replace=False)
        zero += [np.outer(p[i].conj(), q[j]), np.outer(p[j].conj(), q[i])]
        states = states[states[:, i] == states[:, j]]
    w = reflected(model.transposed(), states)
    nonnegative = []
    for _ in range(rng.integers(3)):
        form = gaussian(rng, n + 1, n + 1)
        levels = form_values([form], w)[0].real
        form[-1, -1] -= np.median(levels) - rng.choice([0.05, 0.05, 1e3])
        nonnegative.append(form)
        w = w[form_values([form], w)[0].real >= 0]
    return [r0, -r0, gaussian(rng, n + 1, n + 1)][seed % 3], zero, nonnegative, w


def relaxation(objective, zero, nonnegative):
    """Solve the primal program with an interior-point method, apart from `paper`."""
    size = np.linalg.norm(objective)
    m = cp.Variable(objective.shape, hermitian=True)
    constraints = [cp.trace(form @ m) == 0 for form in zero] + [m[-1, -1] == 1, m >> 0]
    constraints += [cp.real(cp.trace(form @ m)) >= 0 for form in nonnegative]
    goal = cp.Maximize(cp.real(cp.trace(objective / size @ m)))
    try:
        return size * cp.Problem(goal, constraints).solve(cp.CLARABEL)
    except cp.SolverError:
        return size * cp.Problem(goal, constraints).solve(cp.SCS, eps=1e-8)


def assert_is_certificate(bound, objective, zero, nonnegative):
    nu, mu = np.split(bound.multipliers, [len(zero)])
    z = -objective + sum(map(np.multiply, [*nu, *-mu], [*zero, *nonnegative]))
    z[-1, -1] += bound.value
    np.linalg.cholesky(z + z.conj().T)
    assert (mu.real >= 0).all() and not mu.imag.any()


@pytest.mark.mostly_slow
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("wave", [1e-6, pytest.param(1e-2, marks=pytest.mark.slow), 100])
@pytest.mark.parametrize("seed", PROGRAMS)
def test_the_bound_covers_enumeration_and_is_the_relaxations_optimum(seed, wave):
    objective, zero, nonnegative, w = random_program(seed)
    rng = np.random.default_rng(seed)
    sizes = np.append(wave * 10 ** (seed % 2 * rng.uniform(-1, 1, len(objective) - 1)), 1)

    def in_other_units(forms):
        return [form / np.outer(sizes, sizes) * 10 ** rng.uniform(-8, 8) for form in forms]

    unit = 10 ** rng.uniform(-12, 6)
    program = unit * objective / np.outer(sizes, sizes), *map(in_other_units, (zero, nonnegative))
    bound = paper.upper_bound(*program)
    assert bound.value / unit >= form_values([objective], w).real.max()
    # An optimum of 0, as for a perfect null, has no relative error.
    optimum, noise = relaxation(objective, zero, nonnegative), 1e-7 * np.linalg.norm(objective)
    assert bound.value / unit <= optimum + 1e-4 * abs(optimum) + noise
    # The other solver's value has no certificate, and can lie a little above the optimum.
    assert bound.value / unit == pytest.approx(optimum, rel=2e-3, abs=noise)
    assert_is_certificate(bound, *program)


@pytest.mark.parametrize(
    ("factor", "message"), [(1.5, "from the relaxation's"), (0, "No multipliers")]
)
def test_multipliers_that_prove_little_give_no_bound(monkeypatch, factor, message):
    solve = structured.solve

    def spoilt(*given):
        solution = solve(*given)
        return replace(
            solution,
            multipliers=factor * solution.multipliers,
            interior=None if not factor else solution.interior,
        )

    monkeypatch.setattr(structured, "solve", spoilt)
    with pytest.raises(cb.SolverError, match=message):
        paper.upper_bound(*paper.quadratic_forms(cb.simulate_cavity(4), np.eye(4)))


def with_constant(matrix, constant=0):
    """Return the form of xᴴ·matrix·x + constant."""
    form = np.pad(np.asarray(matrix, complex), (0, 1))
    form[-1, -1] = constant
    return form


def test_the_shortest_vector_with_a_given_sum():
    total = np.outer(np.eye(65)[-1], np.append(np.ones(64), -1))
    bound = paper.upper_bound(with_constant(-np.eye(64)), [total])
    assert -1 / 64 <= bound.value == pytest.approx(-1 / 64, rel=1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_three_unknowns_that_are_1_or_2(unit):
    *unknowns, one = np.diag([1 / unit] * 3 + [1])
    zero = [np.outer(x - one, x - 2 * one) for x in unknowns]
    bound = paper.upper_bound(with_constant(np.ones((3, 3))) / unit**2, zero)
    assert 36 <= bound.value == pytest.approx(36, rel=1e-4)


def test_the_directivity_of_four_close_radiators():
    i = np.arange(4)
    resistance, far = np.sinc(0.1 * (i[:, None] - i)), np.exp(0.1j * np.pi * i)
    best = (far.conj() @ np.linalg.solve(resistance, far)).real
    bound = paper.upper_bound(
        with_constant(np.outer(far, far.conj())), [with_constant(resistance, -1)]
    )
    assert best <= bound.value == pytest.approx(15.8745, rel=1e-4)


def test_the_least_power_for_a_beam_with_a_null():
    h, g = np.ones(20), np.exp(0.075j * np.pi * np.arange(20))
    null, beam = with_constant(np.outer(g, g.conj())), with_constant(np.outer(h, h), -1)
    least = 1 / (20 - abs(g.sum()) ** 2 / 20)
    bound = paper.upper_bound(with_constant(-np.eye(20)), [null], [beam])
    assert -least <= bound.value == pytest.approx(-0.054974, rel=1e-4)


def test_a_flat_direction_is_named_and_its_remedy_works():
    objective = with_constant(-np.ones((2, 2)))
    with pytest.raises(cb.SolverError, match="flat direction"):
        paper.upper_bound(objective)
    assert 0 <= paper.upper_bound(objective, [], [with_constant(-np.eye(2), 100)]).value < 1e-6


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.coo_matrix, sparse.lil_array])
def test_sparse_matrices_give_the_same_bound(kind):
    objective, zero, nonnegative, _ = random_program(4)
    dense = paper.upper_bound(objective, zero, nonnegative)
    bound = paper.upper_bound(kind(objective), map(kind, zero), map(kind, nonnegative))
    assert bound.value == pytest.approx(dense.value, rel=1e-9)


def test_a_program_that_would_not_fit_is_refused_before_it_is_solved(monkeypatch):
    monkeypatch.delattr(structured, "solve")
    with pytest.raises(cb.TooLargeError, match="fewer unknowns"):
        paper.upper_bound(sparse.eye_array(10**6))
    monkeypatch.setattr(limits, "machine_memory", lambda: 10**8)
    r0, forms = paper.quadratic_forms(cb.simulate_cavity(30), np.eye(4))
    with pytest.raises(cb.TooLargeError, match="fewer unknowns"):
        paper.upper_bound(r0, forms * 1000)


@pytest.mark.parametrize("wave", [1e-6, 100])
def test_other_unknowns_give_the_same_bound(wave):
    model = cb.simulate_cavity(8)
    model = replace(model, a=wave * model.a, h0=wave * model.h0)
    r0, forms = paper.quadratic_forms(model, np.eye(4))
    _, p, q = paper.backward_waves(model, np.eye(4))
    forms += [np.outer(p[i].conj(), q[j]) for k in (1, 2, 3) for i, j in ((0, k), (k, 0))]
    from_q = np.linalg.inv(np.vstack([q, np.eye(9)[-1]]))
    other = [from_q.conj().T @ form @ from_q for form in (r0, *forms)]
    in_q = paper.upper_bound(other[0], other[1:]).value
    assert in_q == pytest.approx(paper.upper_bound(r0, forms).value, rel=2e-4, abs=0)


@pytest.mark.parametrize("difference", [1, 1e-2, 1e-4])
def test_repeated_and_nearly_parallel_equalities_give_the_same_bound(difference):
    model = cb.simulate_cavity(6, seed=3)
    r0, forms = paper.quadratic_forms(model, np.eye(4))
    mixed = [forms[0] + difference * form for form in forms] + [0 * r0, 1j * forms[0]]
    bound = paper.upper_bound(r0, mixed)
    assert bound.value == pytest.approx(cb.concentration_bound(model, np.eye(4)).value, rel=2e-4)
    assert_is_certificate(bound, r0, mixed, [])


def test_rounding_in_a_hermitian_equality_is_no_constraint():
    circle = np.diag([1, -1]) + 1e-17j * np.array([[0, 1], [1, 0]])
    assert paper.upper_bound([[0, 1], [0, 0]], [circle]).value == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("wave", [1e-6, 1, 100])
def test_contradictory_constraints_are_proven_to_be(wave):
    model = cb.simulate_cavity(4)
    r0, forms = paper.quadratic_forms(replace(model, a=wave * model.a), np.eye(4))
    corner = np.diag(np.eye(5)[-1])
    too_much = r0 - 1.003 * paper.upper_bound(r0, forms).value * corner
    for zero, nonnegative in ((forms, [too_much]), ([*forms, corner], []), ([], [-corner])):
        bound = paper.upper_bound(r0, zero, nonnegative)
        assert bound.value == -np.inf
    proof = paper.upper_bound(r0, forms, [too_much])._replace(value=-1)
    assert_is_certificate(proof, 0 * r0, forms, [too_much])


def test_an_unbounded_program_says_so():
    r0, forms = paper.quadratic_forms(cb.simulate_cavity(4), np.eye(4))
    for zero in ([], forms[:2]):
        with pytest.raises(cb.SolverError, match="Look for a missing constraint"):
            paper.upper_bound(r0, zero)


@pytest.mark.parametrize(
    ("objective", "value"),
    [([[3]], 3), (np.diag([-1, 0, 2]), 2), (np.zeros((2, 2)), 0), (np.diag([-1, 0]), 0)],
)
def test_programs_without_constraints(objective, value):
    assert value <= paper.upper_bound(objective).value <= value + 1e-6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((2, 3)),), r"objective has the shape \(2, 3\)"),
        ((np.eye(2), [np.eye(2), np.eye(3)]), r"zero\[1\] has the shape \(3, 3\).* 2 × 2"),
        ((np.eye(2), (), np.eye(2)), r"nonnegative\[0\] .* go into lists"),
        ((np.eye(2), None), "must be a list"),
        ((np.full((2, 2), np.nan),), "objective"),
        (("text",), "objective"),
        ((np.empty((0, 0)),), "objective"),
    ],
)
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises(cb.InputError, match=message):
        paper.upper_bound(*arguments)


@pytest.mark.slow
def test_the_bound_for_shared_lines_converges_at_the_papers_size():
    model, c_in = cb.load_model("blocked"), cb.concentration_scenario("PC")
    r0, forms = paper.quadratic_forms(model, c_in)
    _, p, q = paper.backward_waves(model, c_in)
    for i in range(100):
        if (j := i - i % 10) != i:
            forms += [np.outer(p[i].conj(), q[j]), np.outer(p[j].conj(), q[i])]
    optimum = cb.maximize(cb.power(model, c_in), lines=np.arange(100) // 10).value
    # A separate implementation finds 1.49 times the optimum, to two decimals.
    assert paper.upper_bound(r0, forms).value / optimum == pytest.approx(1.49, abs=0.005)
