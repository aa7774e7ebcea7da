"""Designs and proofs for the four problems of Eq. (41), against enumeration.

SYSTEMS in the environment sets how many random systems are tried.
"""

import json
import os
import pickle
from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
from coherbound.bounds.arguments import OneSided
from coherbound.bounds.goal import Goal
from coherbound.bounds.solving import Settings, relax
from coherbound.proofs import best_first
from coherbound.proofs.regions import conditional_bounds, is_concentration
from coherbound.search import find
from samples import ROOT, all_states, random_coherency, random_model, scaled, threshold_case

pytestmark = pytest.mark.filterwarnings("ignore:The solver stopped early")

KINDS = ("plain", "strongly coupled", "active", "two-bit", "asymmetric", "weak", "many outputs")
RANKS = (1, 3), (2, 3), (3, 1), (2, 2), (1, 1)  # of the input and of the target
BOUNDS = {"strength": cb.strength_bound, "fidelity": cb.fidelity_bound}
RIS = cb.load_model(ROOT / "data/example/ris.toml"), *map(cb.synthesis_scenario, ("PC", "IC"))


def system(seed, elements=6):
    kind, rng = KINDS[seed % len(KINDS)], np.random.default_rng([seed, 5])
    model = random_model(seed, elements=elements)
    if kind == "strongly coupled":
        model = random_model(seed, elements=elements, gain=0.999, alpha=-1, beta=1)
        model = replace(model, h0=0.1 * model.h0)
    elif kind == "active":
        model = replace(scaled(model, 100), beta=1.1j)
    elif kind == "two-bit":
        cells = random_model(seed, elements=elements // 2, gain=0.8)
        model = cb.four_state_model(cells, 0.9 * np.array([1, 1j, -1, -1j])).model
    elif kind == "asymmetric":
        model = random_model(seed, elements=elements, symmetric=False, alpha=0)
    elif kind == "weak":
        model = scaled(model, 1e-9)
    elif kind == "many outputs":
        model = random_model(seed, outputs=14, elements=elements)
    input_rank, target_rank = RANKS[seed % len(RANKS)]
    c_in = random_coherency(rng, model.n_inputs, input_rank)
    return model, c_in, random_coherency(rng, model.n_outputs, target_rank)


def questions(case):
    """Yield each quantity and threshold with the values of the configurations that meet it."""
    fidelity, strength = cb.Problem.synthesis(*case).evaluate(all_states(case[0]))
    for quantity, value, other in (
        ("strength", strength, fidelity),
        ("fidelity", fidelity, strength),
    ):
        unconstrained, top = other[value.argmax()], other.max()
        above = np.sort(other[other >= unconstrained])
        attained = above[len(above) // 2]
        for threshold in (0, 0.9 * unconstrained, (unconstrained + top) / 2, attained, top):
            yield quantity, threshold, value[other >= threshold * (1 - 1e-12)]
        if quantity == "fidelity" or top < 0.999:
            yield quantity, 1.001 * top, value[:0]


def prove(case, quantity, threshold, **options):
    if quantity == "strength":
        return cb.prove_strength(*case, min_fidelity=threshold, **options)
    return cb.prove_fidelity(*case, min_strength=threshold, **options)


def other_quantity(design):
    return design.strength if design.quantity == "fidelity" else design.fidelity


@pytest.fixture
def deep(monkeypatch):
    """Branch down to single elements, and start without a good incumbent."""
    monkeypatch.setattr(best_first, "_ENUMERATE_UP_TO", 1)
    monkeypatch.setattr(best_first, "_DRAWS", 0)
    monkeypatch.setattr(best_first, "_POLISHING_STEPS", 0)
    monkeypatch.setattr(
        best_first,
        "best_found",
        lambda problem, *_: cb.Design.evaluate(problem, np.ones(problem.model.n_elements, bool)),
    )


SEEDS = range(int(os.environ.get("SYSTEMS", 7)))


@pytest.mark.parametrize("lifting", ["real", "complex"])
@pytest.mark.parametrize("seed", SEEDS)
def test_proofs_agree_with_enumeration(deep, monkeypatch, seed, lifting):
    case, usual = system(seed), best_first.node_relaxation

    def complex_lifting(base, goal):
        return usual(base, goal) if is_concentration(base, goal) else OneSided("all-pairs")

    if lifting == "complex":  # the search does not choose it, but a stored tree may hold it
        monkeypatch.setattr(best_first, "node_relaxation", complex_lifting)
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


@pytest.mark.parametrize("seed", SEEDS)
def test_designs_agree_with_enumeration(monkeypatch, seed):
    case = system(seed)
    monkeypatch.setattr(find, "_STEPS", 20)
    for quantity, threshold, values in questions(case):
        bound = BOUNDS[quantity](*case, threshold, relaxation=("paper", "tight")[seed % 2])
        for enumerate_up_to in (0, 14):  # by tabu search, and by trying everything
            monkeypatch.setattr(find, "_ENUMERATE_UP_TO", enumerate_up_to)
            if values.size:
                design = cb.find_design(bound)
                assert design.value == pytest.approx(values.max(), rel=1e-9)
                assert design.value <= bound.value and design.verify()
                assert other_quantity(design) >= threshold * (1 - 1e-12)
                continue
            with pytest.raises(cb.ThresholdError) as caught:
                cb.find_design(bound)
            assert caught.value.is_proven == (bound.status == "infeasible" or enumerate_up_to > 0)
            assert other_quantity(caught.value.closest) == pytest.approx(threshold / 1.001)


@pytest.mark.parametrize("seed", range(5))
def test_conditional_bounds_hold_for_each_element_and_state(seed):
    """A misplaced conjugate would pass at the root of a tree, and fail here."""
    case, lowered = system(seed), False
    problem, states = cb.Problem.synthesis(*case), all_states(case[0])
    fidelity, strength = problem.evaluate(states)
    for goal in (Goal("strength", np.median(fidelity)), Goal("fidelity", np.median(strength))):
        scores = goal.score(*goal.measure(problem.fields(states), problem.target_modes))
        best = [[scores[column == state].max() for column in states.T] for state in (0, 1)]
        for method in (OneSided("all-pairs"), best_first.node_relaxation(problem, goal)):
            certificate = relax(problem, method, goal, Settings(tolerance=0.05)).certificate
            lifting = method.lift(problem)
            factor = certificate.slack_factor(problem, lifting)
            held = conditional_bounds(certificate, lifting, factor, goal)
            assert (held >= best).all()
            lowered |= held.min() < 0.999 * goal.value(certificate)
    assert lowered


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


@pytest.mark.parametrize("elements", [5, 16])
def test_designs_for_concentration_and_total_power(elements):
    model, c_in = random_model(3, elements=elements), np.diag([3.0, 2, 1])
    powers = (abs(model.transmission(all_states(model))) ** 2) @ c_in.diagonal()
    for bound, best in (
        (cb.concentration_bound(model, c_in, 2), powers[:, 2].max()),
        (cb.total_power_bound(model, c_in), powers.sum(axis=1).max()),
    ):
        design = cb.find_design(bound)
        assert design.value == pytest.approx(best) and design.value <= bound.value
    assert design.summary()["total power"] == f"{best:.4g}"
    with pytest.raises(cb.InputError, match="total_power_bound"):
        cb.find_design(cb.transmission_bound(model))
    with pytest.raises(cb.InputError, match="needs a Bound"):
        cb.find_design(model)
    with pytest.raises(cb.InputError, match="total_power_bound"):
        cb.concentration_bound(model, c_in, output=[0, 1])


def test_the_example_card_at_a_threshold(tmp_path):
    bound = cb.strength_bound(*RIS, min_fidelity=0.68, relaxation="tight")
    design = cb.find_design(bound)
    assert design.value == pytest.approx(0.0557, abs=5e-5) and design.fidelity >= 0.68
    proof = cb.prove_strength(*RIS, min_fidelity=0.68)
    assert proof.summary()["maximised"] == "strength where fidelity ≥ 0.68"
    cb.save([design, proof], tmp_path / "saved.npz")
    assert [result.value for result in cb.load(tmp_path / "saved.npz")] == [design.value] * 2
    assert cb.studies.verify(tmp_path / "saved.npz").checked == 2


def test_a_missed_threshold_says_whether_it_is_out_of_reach():
    with pytest.raises(
        cb.ThresholdError, match=r"not ruled out.* 0.6912;.*prove_strength"
    ) as open_:
        cb.find_design(cb.strength_bound(*RIS, 0.7))
    assert pickle.loads(pickle.dumps(open_.value)).closest.bits == open_.value.closest.bits
    with pytest.raises(cb.ThresholdError, match=r"provably out of reach.* 0.6912;"):
        cb.find_design(cb.strength_bound(*RIS, 0.99, relaxation="tight"))
    proof = cb.prove_strength(*RIS, min_fidelity=0.7)
    assert (proof.status, proof.value, proof.verify()) == ("infeasible", 0, True)
    assert "0.6912" in proof.summary()["achieved"]
    with pytest.raises(cb.ThresholdError, match="provably"):
        _ = proof.states
    assert not replace(proof, goal=Goal("strength", 0.69)).verify()


def test_rounding_warns_when_it_answers_another_question():
    case = system(0)
    for bound in (
        cb.strength_bound(*case, 0.1),
        cb.fidelity_bound(*case),
        cb.total_power_bound(*case[:2]),
    ):
        with pytest.warns(cb.CoherboundWarning, match="find_design"):
            design = cb.randomized_rounding(bound)
        assert design.bits == cb.randomized_rounding(bound, cb.Objective()).bits
    assert cb.randomized_rounding(cb.strength_bound(*case)).verify()


def test_a_frontier_searches_before_it_is_undecided():
    frontier = cb.pareto_bound(*RIS, search=False, tolerance=0.1)
    verdict = frontier.classify(0.68, 0.055)
    assert verdict.status == "reached"
    assert verdict.design.fidelity >= 0.68 and verdict.design.strength >= 0.055
    assert frontier.classify(0.68, 0.056).status == "undecided"


def _rows():
    """The best values known for simulated systems, from a search written apart from this one."""
    for number, row in enumerate(json.loads((ROOT / "tests/data/thresholds.json").read_text())):
        yield pytest.param(row, id=str(number), marks=[] if number < 16 else [pytest.mark.slow])


@pytest.mark.parametrize("row", list(_rows()))
def test_designs_reach_the_best_known_values(row):
    bound = BOUNDS[row["maximize"]](*threshold_case(row), row["threshold"], tolerance=1e-4)
    design = cb.find_design(bound)
    assert other_quantity(design) >= row["threshold"]
    assert row["best"] * (1 - 1e-6 if row["enumerated"] else 0.99) <= design.value <= bound.value
