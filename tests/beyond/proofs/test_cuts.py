"""Branching on the output, against enumeration and against a closed form."""

import json
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

import coherbound as cb
from coherbound._base import deadline
from coherbound.beyond.proofs import cutting, plane, polygons
from coherbound.beyond.proofs.reduction import reduced
from coherbound.bounds.formulations import Reciprocal, Uncoupled
from coherbound.bounds.goal import Goal
from coherbound.bounds.solving import Settings, relax
from coherbound.cli.verify import verify
from coherbound.search.design import goal_scores
from coherbound.search.exhaustive import FREE
from questions import SEEDS, forced_cuts, prove, questions, system
from samples import ROOT, all_states, gaussian, large_case, random_model, uncoupled

pytestmark = pytest.mark.filterwarnings("ignore:The solver stopped early")

PC = cb.concentration_scenario("PC")


def assert_each_node_holds(proof):
    """Check each certificate against the configurations in its region, by Eq. (2) alone."""
    if proof.direction is None:
        return
    states = all_states(proof.problem.model)
    scores = goal_scores(proof.problem, proof.goal, states)
    base = reduced(proof.problem, proof.goal).base
    outputs = np.array([plane.output(base, proof.direction, row) for row in states])
    for node in proof.nodes:
        if node.certificate is not None:
            matches = ((states == node.pattern) | (node.pattern == FREE)).all(axis=1)
            inside = matches & (polygons.heights(node.cuts, outputs) >= 0).all(axis=0)
            assert scores[inside].max(initial=0) <= proof.goal.least([node.certificate])


def assert_agrees(case, threshold, values):
    with forced_cuts():
        proof = prove(case, "strength", threshold)
    assert proof.verify()
    assert_each_node_holds(proof)
    if values.size:
        assert proof.status == "proven"
        assert proof.value <= values.max() * (1 + 1e-12) <= proof.bound * (1 + 2e-12)
    else:
        assert (proof.status, proof.bound) == ("infeasible", 0)
    return proof


@pytest.mark.mostly_slow
@pytest.mark.parametrize("direct_path", [1, 0])
@pytest.mark.parametrize("seed", SEEDS)
def test_proofs_with_cuts_agree_with_enumeration(deep, seed, direct_path):
    model, *ends = system(seed)
    case = replace(model, h0=direct_path * model.h0), *ends
    for quantity, threshold, values in list(questions(case))[::2]:
        if quantity == "strength":
            assert_agrees(case, threshold, values)


def on_a_grid(seed):
    """Every output is a Gaussian integer, and many are zero or lie on an axis or a diagonal."""
    rng, ports = np.random.default_rng([seed, 8]), 1 + seed % 2
    a, b = (rng.choice([1, -1, 1j, -1j], shape) for shape in ((ports, 6), (6, ports)))
    model = cb.Model(np.zeros((ports, ports)), a / 8, np.zeros((6, 6)), b / 8, seed % 3 // 2 - 1, 1)
    return model, np.eye(ports), np.eye(ports)


@pytest.mark.parametrize("seed", SEEDS)
def test_outputs_on_a_cut_or_at_zero_are_covered(deep, monkeypatch, seed):
    case = on_a_grid(seed)
    problem, states = cb.Problem.synthesis(*case), all_states(case[0])
    values = problem.evaluate(states)[1]
    best = states[values.argmax()]
    base, known = reduced(problem, Goal()).base, {}
    main_direction, through_origin = plane.main_direction, polygons.through_origin

    def remembered(*arguments):
        known["t"] = plane.output(base, direction := main_direction(*arguments), best)
        return direction

    def first_cut(angle):
        return through_origin(angle if known.setdefault("angle", angle) != angle else known["at"]())

    def across_the_best(_, spread):
        normal = np.linalg.eigh(spread.covariance)[1][:, -1]
        return np.append(normal, -normal @ [known["t"].real, known["t"].imag])

    known["at"] = lambda: np.angle(known["t"])
    monkeypatch.setattr(plane, "main_direction", remembered)
    monkeypatch.setattr(polygons, "through_origin", first_cut)
    monkeypatch.setattr(polygons, "across", across_the_best)
    proof = assert_agrees(case, 0, values)
    if proof.nodes and (cut := proof.nodes[0].cut) is not None:
        assert abs(polygons.heights(cut[None], np.array([known["t"]])).item()) < 1e-14


def test_a_child_starts_cold_if_its_parents_multipliers_cannot_be_carried(deep, monkeypatch):
    stuck = mock.Mock(side_effect=RuntimeError("Maximum number of iterations reached."))
    monkeypatch.setattr("coherbound.beyond.proofs.warm_start.nnls", stuck)
    model = random_model(1, elements=7, gain=0.999, alpha=-1, beta=1)
    case = replace(model, h0=0 * model.h0), np.eye(3), np.diag([1, 0, 0])
    assert_agrees(case, 0, cb.Problem.synthesis(*case).evaluate(all_states(model))[1])
    assert stuck.called


def test_the_forced_trees_are_deep_and_mix_both_splits(deep):
    model = random_model(1, elements=10, gain=0.999, alpha=-1, beta=1)
    case = replace(model, h0=0 * model.h0), np.eye(3), np.diag([1, 0, 0])
    values = cb.Problem.synthesis(*case).evaluate(all_states(model))[1]
    nodes = assert_agrees(case, 0, values).nodes
    assert any(len(node.cuts) > 4 and (node.pattern != FREE).sum() > 1 for node in nodes)


def best_by_sorting(model):
    """Return max |H|² without coupling: the best signs are those of some half-plane of phases."""
    loads = np.array(model.load_pair())
    waves = model.a[0] * model.b[:, 0] * loads / (1 - loads * model.gamma.diagonal())
    swing = (waves[1] - waves[0]) / 2
    swing = np.where(np.angle(swing) < 0, -swing, swing)
    swing = swing[np.argsort(np.angle(swing))]
    sums = swing.sum() - 2 * np.append(0, np.cumsum(swing))
    return (abs(model.h0.item() + waves.sum() / 2 + np.append(sums, -sums)) ** 2).max()


@pytest.mark.parametrize("seed", range(3))
def test_sorting_by_phase_is_exact(seed):
    model = uncoupled(9, seed, ports=1, direct=seed)
    best = cb.exhaustive_search(cb.Problem.concentration(model, np.eye(1)))
    assert best_by_sorting(model) == pytest.approx(best.value, rel=1e-12)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("elements", "direct"),
    [(80, 0), (120, 0.3), (150, 0), pytest.param(400, 0, marks=pytest.mark.slow)],
)
def test_proofs_far_beyond_enumeration_agree_with_sorting(elements, direct):
    model = uncoupled(elements, elements, ports=1, direct=direct)
    proof, best = cb.prove_concentration(model, np.eye(1), time_limit=None), best_by_sorting(model)
    assert (proof.status, proof.verify(), proof.direction is None) == ("proven", True, False)
    assert proof.value <= best * (1 + 1e-12) <= proof.bound <= best * (1 + 1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_one_sign_for_each_element_is_the_same_relaxation(seed):
    model = uncoupled(12, seed, direct=seed)
    own_echoes = np.diag(0.1 * gaussian(np.random.default_rng(seed), 12))
    problem = cb.Problem.concentration(replace(model, gamma=own_echoes, alpha=-0.7j), PC)
    small, full = (
        relax(problem, method, Goal(), Settings()).certificate
        for method in (Uncoupled(), Reciprocal(real=True))
    )
    assert small.holds(problem) and small.level == pytest.approx(full.level, rel=1e-4)
    coupled = replace(problem.model, gamma=own_echoes + 1e-3)
    assert not small.holds(cb.Problem.concentration(coupled, PC))


def test_the_probe_cuts_only_where_the_phase_is_free():
    systems = cb.simulate_environment("blocked", 2), cb.load_model("rich"), cb.simulate_cavity(40)
    proofs = [cb.prove_concentration(model, PC, max_nodes=1) for model in systems]
    assert [proof.direction is not None for proof in proofs] == [True, False, False]


def test_a_probe_that_runs_out_of_time_keeps_the_root(deep, monkeypatch):
    def too_late(*_):
        monkeypatch.setattr(deadline, "now", lambda: np.inf)
        deadline.check()

    with forced_cuts(), mock.patch.object(cutting, "pays", too_late):
        proof = prove(system(1), "strength", 0)
    assert (proof.status, len(proof.nodes), proof.verify()) == ("time limit", 1, True)


def test_an_interrupted_proof_with_cuts_is_saved_and_verified(tmp_path):
    def interrupt(step):
        if step.nodes == 12:
            raise KeyboardInterrupt

    model = cb.simulate_environment("blocked", 2, elements=80)
    cb.save(cb.prove_concentration(model, PC, progress=interrupt), tmp_path / "proof.npz")
    proof = cb.load(tmp_path / "proof.npz")
    assert (proof.status, proof.verify()) == ("interrupted", True)
    assert any(len(node.sides) for node in proof.nodes)
    assert proof.bound > cb.prove_concentration(model, PC).value


@pytest.mark.slow
@pytest.mark.parametrize("study", ["proofs", "fig2_tight"])
def test_a_results_folder_keeps_all_that_a_proof_with_cuts_needs(tmp_path, study):
    options = {"models": "blocked", "sizes": 100, "inputs": "PC", "output_dir": tmp_path}
    cb.studies.compute(study, cb.studies.Run.from_parameters(max_nodes=100, **options))
    assert verify(tmp_path).ok
    evidence = cb.load(tmp_path / "certificates" / f"{study}.npz")["evidence"].values()
    assert any(isinstance(backing[-1], np.ndarray) for backing in evidence)


LARGE = json.loads((ROOT / "tests/data/large.json").read_text())


@pytest.mark.parametrize("row", LARGE, ids=lambda row: "{scene} {elements} {seed}".format(**row))
def test_the_whole_surface_gives_the_reference_values(row):
    design = cb.Design.evaluate(cb.Problem.synthesis(*large_case(row)), row["states"])
    assert design.value == pytest.approx(row["best"], rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "row", LARGE[:5], ids=lambda row: "{scene} {elements} {seed}".format(**row)
)
def test_large_surfaces_are_proven_in_few_nodes(row):
    proof = cb.prove_strength(*large_case(row), time_limit=None, max_nodes=300)
    assert (proof.status, proof.verify()) == ("proven", True)
    assert row["best"] <= proof.bound <= row["best"] * 1.0002
