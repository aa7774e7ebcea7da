"""The literal programs against the reference values and the fast path, and `upper_bound`."""

import ast
import os
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import coherbound as cb
from coherbound import paper
from samples import (
    FAMILIES,
    ROOT,
    all_states,
    gaussian,
    random_case,
    random_coherency,
    random_model,
)
from test_reference import reference_cases

PROGRAMS = range(int(os.environ.get("PROGRAMS", 12)))
TWINS = {
    cb.transmission_bound: paper.transmission,
    cb.concentration_bound: paper.concentration,
    cb.strength_bound: paper.strength,
    cb.fidelity_bound: paper.fidelity,
}


def marks(is_slow):
    return [pytest.mark.slow] if is_slow else []


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("call", "values"),
    [
        pytest.param(call, values, id=name, marks=marks(not name.endswith(("0", "n"))))
        for name, call, values in reference_cases()
    ],
)
def test_the_reference_values(call, values):
    tolerance = 2e-4 if "threshold" in values else 1e-4
    assert TWINS[call.func](*call.args) == pytest.approx(values["paper"], rel=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "family"),
    [pytest.param(k, name, marks=marks(k % 5)) for k, name in enumerate(FAMILIES)],
)
def test_the_fast_path_solves_the_same_programs(seed, family):
    model, c_in, target = random_case(family, seed)
    repetition, port = ("single", "all-pairs")[seed % 3 == 0], seed % model.n_outputs
    _, f, u = cb.enumerate_states(cb.Problem.synthesis(model, c_in, target))
    pairs = [
        (cb.concentration_bound, paper.concentration, (c_in, port)),
        (cb.total_power_bound, paper.total_power, (c_in,)),
        (cb.strength_bound, paper.strength, (c_in, target, 0.98 * f.max(), repetition)),
        (cb.fidelity_bound, paper.fidelity, (c_in, target, 0.9 * u.max(), repetition)),
    ]
    for fast, literal, question in pairs:
        assert literal(model, *question) == pytest.approx(fast(model, *question).value, 1e-3, 0)


def test_a_threshold_out_of_reach_gives_zero():
    case = random_case("plain", 1)
    assert paper.strength(*case, min_fidelity=0.9999) == paper.fidelity(*case, min_strength=9) == 0


@pytest.mark.slow
def test_programs_that_differ_by_units_have_the_same_value():
    model, c_in, target = random_case("plain", 0)
    weak = replace(model, h0=1e-6 * model.h0, a=1e-6 * model.a)
    assert paper.strength(weak, c_in, target) == pytest.approx(
        1e-12 * paper.strength(model, c_in, target), rel=1e-5, abs=0
    )


GAUGES = {
    "large loads": lambda model: cb.scaling_gauge(model, 1e3),
    "small loads": lambda model: cb.scaling_gauge(model, 1e-4j),
    "uneven waves": lambda model: cb.diagonal_gauge(model, [1e-4, 1, 1e3, 10]),
    "far reference": lambda model: cb.mobius_gauge(model, 1 - 1e-6),
}


@pytest.mark.mostly_slow
@pytest.mark.parametrize("gauge", GAUGES)
def test_the_values_do_not_depend_on_the_gauge(gauge):
    model = cb.load_model(ROOT / "data/example/ris.toml").select(elements=range(4))
    c_in, target = cb.synthesis_scenario("PC"), cb.synthesis_scenario("IC")
    questions = {
        cb.transmission_bound: (),
        cb.concentration_bound: (c_in,),
        cb.strength_bound: (c_in, target),
        cb.fidelity_bound: (c_in, target),
    }
    for fast, question in questions.items():
        literal = TWINS[fast](GAUGES[gauge](model), *question)
        assert literal == pytest.approx(fast(model, *question).value, rel=1e-3)


@pytest.mark.parametrize("status", ["optimal_inaccurate", "infeasible_inaccurate"])
def test_a_solve_that_has_not_converged_gives_no_number(monkeypatch, status):
    monkeypatch.setattr(paper, "_solve", lambda *given, **options: status)
    with pytest.raises(cb.SolverError, match="not converged"):
        paper.strength(*random_case("plain", 1), min_fidelity=0.5)


def test_it_uses_nothing_of_the_fast_path():
    tree = ast.parse(Path(paper.__file__).read_text("utf-8"))
    modules = [node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    assert not any(name.startswith(("coherbound.sdp", "coherbound.bounds")) for name in modules)


def values(forms, w):
    """Return w†Rw for each form R and each row w."""
    return np.einsum("sm,fmn,sn->fs", w.conj(), np.array(forms), w)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_forms_describe_every_configuration(family):
    model, c_in, _ = random_case(family, 2)
    states, modes = all_states(model), cb.coherent_modes(c_in)
    powers = cb.propagate(model.transmission(states), c_in).diagonal(axis1=1, axis2=2).real.T
    r0, forms = paper.quadratic_forms(model, c_in, model.n_outputs - 1)
    w = reflected(model.transposed().between(np.eye(model.n_outputs)[:, -1:]), states)
    np.testing.assert_allclose(values([r0], w)[0], powers[-1])
    assert np.abs(values(forms, w)).max() < 1e-9 * np.abs(w[:, :-1]).max() ** 2
    outputs, forms = paper.forward_forms(model, c_in, "all-pairs")
    w = reflected(model.between(modes), states)
    np.testing.assert_allclose(values(outputs, w), powers)
    assert np.abs(values(forms, w)).max() < 1e-9 * np.abs(w[:, :-1]).max() ** 2


def reflected(model, states):
    """Return w = [x₁; …; x_K; 1] for each configuration, from Eq. (37)."""
    loads = model.loads(states)[..., None]
    x = np.linalg.solve(np.eye(model.n_elements) - loads * model.gamma, loads * model.b)
    return np.column_stack([x.swapaxes(1, 2).reshape(len(x), -1), np.ones(len(x))])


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
        levels = values([form], w)[0].real
        form[-1, -1] -= np.median(levels) - rng.choice([0.05, 0.05, 1e3])
        nonnegative.append(form)
        w = w[values([form], w)[0].real >= 0]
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
    assert bound.value / unit >= values([objective], w).real.max()
    # An optimum of 0, as for a perfect null, has no relative error.
    near = {"rel": 2e-3, "abs": 1e-7 * np.linalg.norm(objective)}
    assert bound.value / unit == pytest.approx(relaxation(objective, zero, nonnegative), **near)
    assert_is_certificate(bound, *program)


def test_the_value_is_never_the_solvers_own(monkeypatch):
    model = cb.simulate_cavity(4)
    suggestions, program = paper._suggestions, paper.quadratic_forms(model, np.eye(4))
    best = cb.exhaustive_search(cb.Problem.concentration(model, np.eye(4))).value

    def spoilt(*given):
        return ((1.5 * multipliers, 0.0) for multipliers, _ in suggestions(*given))

    monkeypatch.setattr(paper, "_suggestions", spoilt)
    assert paper.upper_bound(*program).value > 1.01 * best
    monkeypatch.setattr(paper, "_suggestions", lambda *given: [(np.zeros(4), 0.0)])
    with pytest.raises(cb.SolverError, match="No multipliers"):
        paper.upper_bound(*program)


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
    assert in_q == pytest.approx(paper.upper_bound(r0, forms).value, rel=2e-3, abs=0)


@pytest.mark.parametrize("difference", [1, 1e-2, 1e-4])
def test_repeated_and_nearly_parallel_equalities_give_the_same_bound(difference):
    model = cb.simulate_cavity(6, seed=3)
    r0, forms = paper.quadratic_forms(model, np.eye(4))
    mixed = [forms[0] + difference * form for form in forms] + [0 * r0, 1j * forms[0]]
    bound = paper.upper_bound(r0, mixed)
    assert bound.value == pytest.approx(cb.concentration_bound(model, np.eye(4)).value, rel=2e-3)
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
    ("objective", "value"), [([[3]], 3), (np.diag([-1, 0, 2]), 2), (np.zeros((2, 2)), 0)]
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
