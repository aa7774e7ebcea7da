"""Branch and bound, against enumeration."""

from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
from coherbound._base import deadline
from coherbound.beyond.proofs import reduction, tree
from coherbound.beyond.proofs.nodes import Node
from coherbound.beyond.proofs.regions import conditional_bounds
from coherbound.bounds.formulations import OneSided, Reciprocal
from coherbound.bounds.goal import Goal
from coherbound.bounds.solving import Settings, relax
from coherbound.sdp import structured
from coherbound.search.design import Design
from questions import BOUNDS, SEEDS, other_quantity, prove, questions, system
from samples import (
    FAMILIES,
    all_states,
    best_concentration,
    brute_force,
    random_case,
    random_coherency,
    random_model,
    scaled,
)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("family", FAMILIES)
def test_proofs_find_the_enumerated_optimum(deep, family, seed):
    model, c_in, _ = random_case(family, seed)
    proof, best = cb.prove_concentration(model, c_in), best_concentration(model, c_in)
    assert best <= proof.bound * (1 + 1e-12) <= proof.value * (1 + 1e-4)
    assert (proof.status, proof.verify()) == ("proven", True)


def hard(seed, elements=20):
    model = random_model(seed, elements=elements, gain=0.999, alpha=-1, beta=1)
    model = replace(model, h0=0.1 * model.h0)
    return model, np.eye(3), cb.exhaustive_search(cb.Problem.concentration(model, np.eye(3))).value


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_valid_wherever_the_search_stops(deep, seed):
    model, c_in, best = hard(seed)
    seen = []
    proof = cb.prove_concentration(model, c_in, progress=seen.append)
    assert len(seen) > 3
    assert all(step.value <= best * (1 + 1e-12) <= step.bound * (1 + 1e-9) for step in seen)
    assert proof.value == pytest.approx(best, rel=1e-4)

    def interrupt(step):
        if step.nodes == 2:
            raise KeyboardInterrupt

    for status, options in (
        ("node limit", {"max_nodes": 3}),
        ("time limit", {"time_limit": 0}),
        ("interrupted", {"progress": interrupt}),
        ("proven", {"gap": 0.05}),
    ):
        stopped = cb.prove_concentration(model, c_in, **options)
        assert (stopped.status, stopped.verify()) == (status, True)
        assert stopped.value <= best * (1 + 1e-12) <= stopped.bound < np.inf


@pytest.mark.parametrize("solves", [0, 1, 3])
def test_ctrl_c_inside_a_solve_loses_no_region(deep, monkeypatch, solves):
    model, c_in, best = hard(0)
    certify, left = tree.certify, iter(range(solves))

    def interrupted(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return certify(*arguments)

    monkeypatch.setattr(tree, "certify", interrupted)
    proof = cb.prove_concentration(model, c_in)
    assert (proof.status, len(proof.nodes), proof.verify()) == ("interrupted", solves, True)
    assert proof.bound >= best


@pytest.mark.filterwarnings("ignore:The solver stopped early")
@pytest.mark.parametrize("seed", range(4))
def test_conditional_bounds_hold_for_each_element_and_state(seed):
    model, c_in, _ = hard(seed, elements=9)
    bound = cb.concentration_bound(model, c_in, relaxation="tight", tolerance=0.1)
    lifting = Reciprocal(real=True).lift(bound.problem)
    factor = bound.certificate.slack_factor(bound.problem, lifting)
    conditional = conditional_bounds(bound.certificate, lifting, factor)
    states, _, power = cb.enumerate_states(bound.problem)
    best = [[power[column == state].max() for column in states.T] for state in (0, 1)]
    assert (conditional >= best).all()
    assert conditional.min() < 0.999 * bound.value


def test_a_changed_tree_fails():
    model, c_in, _ = hard(1, elements=22)
    proof = cb.prove_concentration(model, c_in)
    root, *rest = proof.nodes
    assert proof.verify()
    assert len(root.children) == 2
    flipped = replace(proof.design, states=~proof.states)
    assert not replace(proof, design=flipped).verify()
    assert not replace(proof, bound=0.999 * proof.value).verify()
    assert not replace(proof, nodes=proof.nodes[:-1]).verify()
    for changed in (
        replace(root, bounds=0.9 * root.bounds),
        replace(root, children=root.children[:1], bounds=root.bounds[:2]),
        replace(root, children=root.children[[0, 0]]),
        replace(root, certificate=None),
        replace(root, certificate=replace(root.certificate, level=proof.value)),
    ):
        assert not replace(proof, nodes=(changed, *rest)).verify()


@pytest.mark.parametrize("seed", [0, 2])  # a coherent input, and a coherent target
@pytest.mark.parametrize("family", FAMILIES)
def test_strength_proofs_find_the_enumerated_optimum(deep, family, seed):
    case = random_case(family, seed)
    proof, best = cb.prove_strength(*case), brute_force(*case)[1].max()
    assert best <= proof.bound * (1 + 1e-12) <= proof.value * (1 + 1e-4)
    assert (proof.status, proof.verify()) == ("proven", True)


def test_a_tree_for_a_coherent_target_proves_nothing_about_another(deep):
    model, c_in, target = random_case("plain", 1)
    mode = cb.coherent_modes(target)[:, :1]
    proof = cb.prove_strength(model, c_in, mode @ mode.conj().T)
    other = Design.evaluate(cb.Problem.synthesis(model, c_in, target), proof.states)
    assert not replace(proof, design=other, bound=1.0, status="time limit").verify()


pytestmark = pytest.mark.filterwarnings("ignore:The solver stopped early")


@pytest.mark.mostly_slow
@pytest.mark.parametrize("lifting", ["real", "complex"])
@pytest.mark.parametrize("seed", SEEDS)
def test_proofs_agree_with_enumeration(deep, monkeypatch, seed, lifting):
    case = system(seed)
    if lifting == "complex":  # the search does not choose it, but a stored tree may hold it
        monkeypatch.setattr(reduction.Reduction, "node_relaxation", lambda _: OneSided("all-pairs"))
    for quantity, threshold, values in questions(case):
        proof = prove(case, quantity, threshold)
        assert proof.verify()
        if values.size:
            assert (proof.status, proof.design.quantity) == ("proven", quantity)
            assert proof.value <= values.max() * (1 + 1e-12) <= proof.bound * (1 + 2e-12)
            assert proof.bound <= proof.value * (1 + 1e-4)
            assert other_quantity(proof.design) >= threshold * (1 - 1e-12)
        else:
            assert (proof.status, proof.design, proof.bound) == ("infeasible", None, 0)


@pytest.mark.parametrize("seed", range(5))
def test_conditional_bounds_hold_at_a_threshold(seed):
    """A misplaced conjugate would pass at the root of a tree, and fail here."""
    case, lowered = system(seed), False
    problem, states = cb.Problem.synthesis(*case), all_states(case[0])
    fidelity, strength = problem.evaluate(states)
    for goal in (Goal("strength", np.median(fidelity)), Goal("fidelity", np.median(strength))):
        scores = goal.score(*goal.measure(problem.fields(states), problem.target_modes))
        best = [[scores[column == state].max() for column in states.T] for state in (0, 1)]
        for method in (OneSided("all-pairs"), reduction.reduced(problem, goal).node_relaxation()):
            certificate = relax(problem, method, goal, Settings(tolerance=0.05)).certificate
            lifting = method.lift(problem)
            factor = certificate.slack_factor(problem, lifting)
            conditional = conditional_bounds(certificate, lifting, factor, goal)
            assert (conditional >= best).all()
            lowered |= conditional.min() < 0.999 * goal.value(certificate)
    assert lowered


@pytest.mark.mostly_slow
@pytest.mark.parametrize("quantity", BOUNDS)
@pytest.mark.parametrize("seed", [1, 2, 5])
def test_an_unfinished_proof_is_no_worse_than_the_tight_bound(deep, seed, quantity):
    case = cb.simulate_cavity(10, seed).select([0, 1, 2], [0, 1, 2]), *system(seed)[1:]

    def interrupt(_):
        raise KeyboardInterrupt

    for _, threshold, values in [q for q in questions(case) if q[0] == quantity][:3:2]:
        tight = BOUNDS[quantity](*case, threshold, relaxation="tight")
        for status, options in (
            ("node limit", {"max_nodes": 1}),
            ("interrupted", {"progress": interrupt}),
        ):
            proof = prove(case, quantity, threshold, **options)
            assert (proof.status, proof.verify()) == (status, True)
            assert proof.value <= values.max() * (1 + 1e-12) <= proof.bound <= tight.value


def test_a_fidelity_that_every_configuration_has_is_met(deep):
    case = cb.simulate_cavity(6), cb.synthesis_scenario("FC"), cb.synthesis_scenario("IC")
    best = cb.exhaustive_search(cb.Problem.synthesis(*case))
    bound = cb.strength_bound(*case, 0.25, relaxation="tight")
    assert cb.find_design(bound).bits == best.bits
    assert cb.prove_strength(*case, min_fidelity=0.25).design.bits == best.bits
    assert cb.prove_strength(*case, min_fidelity=0.2500001).status == "infeasible"
    flat = cb.prove_fidelity(*case)
    assert (flat.status, len(flat.nodes), flat.verify()) == ("proven", 0, True)
    assert cb.find_design(top := cb.fidelity_bound(*case, relaxation="tight")).value <= top.value


def near_a_pole(seed, distance):
    """An active system in which one configuration, all α for even seeds, is this near a pole."""
    rng = np.random.default_rng([seed, 7])
    model = replace(scaled(random_model(seed, elements=6), 100), beta=1.1j)
    states = rng.random(6) < 0.5 * (seed % 2)
    largest = max(np.linalg.eigvals(model.loads(states)[:, None] * model.gamma), key=abs)
    model = replace(model, gamma=model.gamma * (1 - distance) / largest)
    return model, random_coherency(rng, 3, (2, 1, 3)[seed % 3]), random_coherency(rng, 3, 2)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("depth", ["enumerated", "deep"])
@pytest.mark.parametrize("seed", SEEDS)
def test_no_proof_is_false_near_a_pole(request, seed, depth):
    if depth == "deep":
        request.getfixturevalue("deep")
    distances = np.logspace(-4, -12, 5)
    for distance in distances if depth == "enumerated" else distances[seed % 2 :: 2]:
        case = near_a_pole(seed, distance)
        fidelity, strength = cb.Problem.synthesis(*case).evaluate(all_states(case[0]))
        points = zip(fidelity, strength, strict=True)
        optimal = [(f, u) for f, u in points if not ((fidelity > f) & (strength > u)).any()]
        asked = [("strength", 0, strength.max())]
        for f, u in optimal if depth == "enumerated" else optimal[:2]:
            asked += [("fidelity", u, f), ("strength", f, u)]  # thresholds that are just attained
        for quantity, threshold, best in asked:
            try:
                proof = prove(case, quantity, threshold)
            except cb.SolverError:  # a relaxation may be unbounded, and a refusal claims nothing
                assert depth == "deep"
                continue
            assert (proof.status, proof.verify()) == ("proven", True)
            assert proof.value <= best * (1 + 1e-9) and best <= proof.bound * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_exhaustive_search_is_exact_near_a_pole(seed):
    problem = cb.Problem.synthesis(*near_a_pole(seed, 1e-11))
    states, *found = cb.enumerate_states(problem)
    np.testing.assert_allclose(found, problem.evaluate(states), rtol=1e-9)


def test_a_leaf_that_is_too_large_to_enumerate_does_not_verify(monkeypatch):
    design = Design.evaluate(cb.Problem.concentration(cb.load_model("rich"), np.eye(4)), [0] * 100)
    leaf = Node(np.full(100, -1), None, np.empty((0, 100), int), np.array([design.value]))
    monkeypatch.setattr(reduction, "best_by_enumeration", None)  # a call would raise
    assert not cb.Proof(design, 1.00001 * design.value, "proven", (leaf,)).verify()


@pytest.mark.parametrize("quantity", BOUNDS)
def test_the_time_limit_stops_a_node_but_not_the_first_relaxation(deep, monkeypatch, quantity):
    """The clock advances by one second with each iteration of the solver."""
    case, steps, advance = system(1, elements=10), [], structured._Path.advance
    monkeypatch.setattr(structured._Path, "advance", lambda *a: steps.append(1) or advance(*a))
    monkeypatch.setattr(deadline, "now", lambda: len(steps))
    first = prove(case, quantity, 0, time_limit=0)
    needed = len(steps)
    assert (first.status, first.nodes) == ("time limit", ()) and first.bound < np.inf
    steps.clear()
    stopped = prove(case, quantity, 0, time_limit=needed + 1)
    assert (stopped.status, len(steps), stopped.verify()) == ("time limit", needed + 2, True)
    assert stopped.bound == first.bound
