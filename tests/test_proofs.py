from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
from coherbound.bounds.arguments import Reciprocal
from coherbound.proofs import best_first
from coherbound.proofs.regions import conditional_bounds
from coherbound.search.design import Design
from samples import FAMILIES, best_concentration, brute_force, random_case, random_model


@pytest.fixture
def deep(monkeypatch):
    """Branch all the way down, from a poor incumbent, so that small cases exercise the tree."""
    monkeypatch.setattr(best_first, "_ENUMERATE_UP_TO", 1)
    monkeypatch.setattr(best_first, "_DRAWS", 0)
    monkeypatch.setattr(
        best_first,
        "round_and_polish",
        lambda problem, *_: Design.evaluate(problem, np.ones(problem.model.n_elements, bool)),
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
    certify, left = best_first.certify, iter(range(solves))

    def interrupted(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return certify(*arguments)

    monkeypatch.setattr(best_first, "certify", interrupted)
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
    held = conditional_bounds(bound.certificate, lifting, factor)
    states, _, power = cb.enumerate_states(bound.problem)
    best = [[power[column == state].max() for column in states.T] for state in (0, 1)]
    assert (held >= best).all()
    assert held.min() < 0.999 * bound.value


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
