"""One configuration for several models, against enumeration and the reference values."""

import json
from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
import swept
from coherbound.search import find
from questions import BOUNDS, SEEDS, other_quantity, system
from samples import ROOT, all_states, gaussian

pytestmark = pytest.mark.filterwarnings("ignore:The solver stopped early")

PC = cb.concentration_scenario("PC")
ROWS = json.loads((ROOT / "tests/data/band.json").read_text())


@pytest.mark.mostly_slow
@pytest.mark.parametrize("row", ROWS, ids=lambda row: "{elements} {seed}".format(**row))
def test_the_reference_bands(row):
    models = swept.models(row["elements"], row["seed"], row["span"])
    bounds = [cb.concentration_bound(m, cb.concentration_scenario(row["input"])) for m in models]
    designs = cb.find_common_design(bounds)
    assert len({design.bits for design in designs}) == 1
    for design, bound in zip(designs, bounds, strict=True):
        assert design.problem is bound.problem and design.verify() and design.value <= bound.value
    share = min(design.value for design in designs) / row["best"]
    assert share == pytest.approx(1, rel=1e-9) if row["enumerated"] else share >= 0.99


def neighbours(seed):
    """Return three systems that differ a little. The seed chooses their kind, such as two-bit."""
    model, *ends = system(seed, elements=8)
    rng = np.random.default_rng([seed, 10])

    def shaken(block):
        return block * (1 + 0.15 * gaussian(rng, *block.shape))

    return [(replace(model, h0=shaken(model.h0), a=shaken(model.a)), *ends) for _ in range(3)]


@pytest.fixture(params=["ES", "tabu"])
def method(request, monkeypatch):
    if request.param == "tabu":
        monkeypatch.setattr(find, "_ENUMERATE_SEVERAL_UP_TO", {True: 0, False: 0})
        monkeypatch.setattr(find, "_STEPS", 150)
    return request.param


@pytest.mark.mostly_slow
@pytest.mark.parametrize("quantity", BOUNDS)
@pytest.mark.parametrize("seed", SEEDS)
def test_thresholds_hold_in_every_model(seed, quantity, method):
    cases = neighbours(seed)
    states = all_states(cases[0][0])
    fidelity, strength = np.min([cb.Problem.synthesis(*c).evaluate(states) for c in cases], axis=0)
    value, other = (strength, fidelity) if quantity == "strength" else (fidelity, strength)
    free, top = other[value.argmax()], other.max()
    for threshold in (0, (free + top) / 2, top):
        bounds = [BOUNDS[quantity](*case, threshold) for case in cases]
        designs = cb.find_common_design(bounds, seed=seed)
        best = value[other >= threshold * (1 - 1e-12)].max()
        assert min(design.value for design in designs) == pytest.approx(best, rel=1e-9)
        assert best <= min(bound.value for bound in bounds)
        assert min(map(other_quantity, designs)) >= threshold * (1 - 1e-12)
        assert {(d.method, d.goal) for d in designs} == {(method, bounds[0].goal)}
    if quantity == "fidelity" or top < 0.999:
        bounds = [BOUNDS[quantity](*case, 1.001 * top) for case in cases]
        with pytest.raises(cb.ThresholdError, match="in all 3 models") as caught:
            cb.find_common_design(bounds)
        assert other_quantity(caught.value.closest) == pytest.approx(top, rel=1e-9)
        is_ruled_out = any(bound.status == "infeasible" for bound in bounds)
        assert caught.value.is_proven == (method == "ES" or is_ruled_out)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seed", SEEDS)
def test_powers_at_different_ports_and_in_total(seed, method):
    cases = neighbours(seed)
    outputs = [cb.propagate(m.transmission(all_states(m)), c_in) for m, c_in, _ in cases]
    at_ports = [cb.concentration_bound(m, c_in, k) for k, (m, c_in, _) in enumerate(cases)]
    in_total = [cb.total_power_bound(m, c_in) for m, c_in, _ in cases]
    for bounds, values in (
        (at_ports, [c[:, k, k].real for k, c in enumerate(outputs)]),
        (in_total, [np.trace(c, axis1=1, axis2=2).real for c in outputs]),
    ):
        found = min(design.value for design in cb.find_common_design(bounds))
        assert found == pytest.approx(np.min(values, axis=0).max(), rel=1e-9)


def test_one_model_is_find_design():
    bound = cb.concentration_bound(cb.simulate_cavity(30), PC)
    (design,) = cb.find_common_design([bound], seed=3)
    assert design.bits == cb.find_design(bound, seed=3).bits


def test_twenty_elements_are_enumerated():
    bounds = [cb.concentration_bound(model, PC) for model in swept.models(20, 0, 0.05, 2)]
    best = np.minimum(*(cb.enumerate_states(bound.problem)[2] for bound in bounds)).max()
    designs = cb.find_common_design(iter(bounds))
    assert (designs[0].method, min(d.value for d in designs)) == ("ES", pytest.approx(best))


def test_bounds_that_one_configuration_cannot_answer_are_refused():
    small, ic = cb.simulate_cavity(4), np.eye(4)
    strength = cb.strength_bound(small, PC, ic)
    for bounds, message in (
        ([], "a list with a Bound"),
        (strength, "use find_design"),
        ([strength, small], "needs a Bound"),
        ([strength, cb.fidelity_bound(small, PC, ic)], r"different goals.*bounds\[1\] on the fid"),
        ([strength, cb.strength_bound(small, PC, ic, 0.1)], "where fidelity ≥ 0.1"),
        ([strength, cb.concentration_bound(small, PC)], "different goals"),
        ([strength, cb.strength_bound(cb.simulate_cavity(5), PC, ic)], "4 elements .* and 5"),
        ([cb.transmission_bound(small)] * 2, "leaves the input free"),
    ):
        with pytest.raises(cb.InputError, match=message):
            cb.find_common_design(bounds)
