"""`find_design` for the four problems of Eq. (41), against enumeration and known values."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
from coherbound.bounds.goal import Goal
from coherbound.cli.verify import verify
from coherbound.search import find
from questions import BOUNDS, RIS, SEEDS, other_quantity, questions, system
from samples import ROOT, all_states, random_model, threshold_case

pytestmark = pytest.mark.filterwarnings("ignore:The solver stopped early")


@pytest.mark.mostly_slow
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
    assert design.summary()["achieved"] == f"{best:.4g}"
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
    assert proof.summary()["maximised"] == "useful strength where fidelity ≥ 0.68"
    cb.save([design, proof], tmp_path / "saved.npz")
    assert [result.value for result in cb.load(tmp_path / "saved.npz")] == [design.value] * 2
    assert verify(tmp_path / "saved.npz").checked == 2


@pytest.mark.slow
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


def _rows():
    """The best values known for simulated systems, from a search written apart from this one."""
    for number, row in enumerate(json.loads((ROOT / "tests/data/thresholds.json").read_text())):
        yield pytest.param(row, id=str(number), marks=[] if number < 16 else [pytest.mark.slow])


@pytest.mark.mostly_slow
@pytest.mark.parametrize("row", list(_rows()))
def test_designs_reach_the_best_known_values(row):
    bound = BOUNDS[row["maximize"]](*threshold_case(row), row["threshold"], tolerance=1e-4)
    design = cb.find_design(bound)
    assert other_quantity(design) >= row["threshold"]
    assert row["best"] * (1 - 1e-6 if row["enumerated"] else 0.99) <= design.value <= bound.value
