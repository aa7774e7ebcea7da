"""Models with far more outputs than elements, such as sampled directions."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
from coherbound import coherency
from samples import all_states, gaussian, random_coherency, random_model


def spread_out(model, target, outputs, rng):
    """Return the same question with the outputs carried into more ports, without loss."""
    carry = np.linalg.qr(gaussian(rng, outputs, model.n_outputs))[0]
    return model.between(np.eye(model.n_inputs), carry), carry @ target @ carry.conj().T


@pytest.mark.parametrize("relaxation", ["paper", "tight"])
@pytest.mark.parametrize("ranks", [(1, 1), (1, 3), (3, 1), (2, 2)])
def test_bounds_do_not_depend_on_the_ports_that_carry_the_outputs(ranks, relaxation):
    rng, model = np.random.default_rng(ranks), random_model(1)
    c_in, target = (random_coherency(rng, 3, rank) for rank in ranks)
    wide, wide_target = spread_out(model, target, 90, rng)
    for bound in (cb.strength_bound, cb.fidelity_bound):
        found = bound(wide, c_in, wide_target, relaxation=relaxation)
        assert found.verify()
        expected = bound(model, c_in, target, relaxation=relaxation).value
        assert found.value == pytest.approx(expected, rel=1e-5)
    for bound in (cb.transmission_bound, lambda m: cb.total_power_bound(m, c_in)):
        assert bound(wide).value == pytest.approx(bound(model).value, rel=1e-5)


@pytest.mark.parametrize("ranks", [(1, 1), (1, 4), (2, 1), (2, 3)])
def test_a_target_outside_the_outputs_span_is_bounded(ranks):
    rng, model = np.random.default_rng(ranks), random_model(2, outputs=70)
    c_in, target = random_coherency(rng, 3, ranks[0]), random_coherency(rng, 70, ranks[1])
    frontier = cb.pareto_bound(model, c_in, target, relaxation="tight", tolerance=0.05)
    fidelity, strength = frontier.problem.evaluate(all_states(model))
    assert frontier.verify()
    assert (strength <= frontier.max_strength(fidelity)).all()
    assert frontier.max_fidelity() < 2 * fidelity.max()


def test_a_thousand_outputs_take_little_memory():
    rng, rich = np.random.default_rng(0), cb.load_model("rich")
    size = np.linalg.norm(rich.a) / 1000
    model = replace(rich, h0=size * gaussian(rng, 1000, 4), a=size * gaussian(rng, 1000, 100))
    question = model, cb.synthesis_scenario("FC"), random_coherency(rng, 1000, 1)
    tracemalloc.start()
    try:
        bounds = cb.strength_bound(*question), cb.fidelity_bound(*question)
        assert all(bound.verify() and bound.status == "optimal" for bound in bounds)
        assert tracemalloc.get_traced_memory()[1] < 0.5e9
    finally:
        tracemalloc.stop()


def test_a_target_of_too_many_modes_is_refused_with_the_remedy():
    with pytest.raises(cb.TooLargeError, match="target of lower rank"):
        cb.fidelity_bound(random_model(0, outputs=200), np.eye(3), np.eye(200))


@pytest.mark.parametrize("rank", [1, 5, 80])
@pytest.mark.parametrize("weak", [1, 1e-9])
def test_the_shortcut_for_a_low_rank_finds_the_same_modes(rank, weak, monkeypatch):
    modes = gaussian(np.random.default_rng(rank), 100, rank)
    modes[50:] *= weak
    modes[:50, -1] *= weak  # one mode lives on the weak ports alone
    c = modes @ modes.conj().T
    quick = cb.coherent_modes(c)
    monkeypatch.setattr(coherency, "_MANY_PORTS", 1000)
    np.testing.assert_allclose(quick, cb.coherent_modes(c), atol=1e-9 * abs(quick).max())
    assert quick.shape == (100, rank)


def test_the_shortcut_hides_no_negative_eigenvalue():
    first, second = np.linalg.qr(gaussian(np.random.default_rng(0), 100, 2))[0].T
    c = np.outer(first, first.conj()) - 1e-6 * np.outer(second, second.conj())
    with pytest.warns(cb.CoherboundWarning, match="only up to rounding"):
        assert cb.coherent_modes(c).shape == (100, 1)


@pytest.mark.parametrize("seed", [0, 3])
def test_outputs_that_the_relaxation_can_null_leave_the_fidelity_at_one(seed):
    """Eq. (52) then has no dual interior, and the solver runs until only rounding is left."""
    rng, rich = np.random.default_rng(seed), cb.load_model("rich")
    size = np.linalg.norm(rich.a) / np.sqrt(800)
    model = replace(rich, h0=size * gaussian(rng, 4, 4), a=size * gaussian(rng, 4, 100))
    bound = cb.fidelity_bound(model, cb.synthesis_scenario("FC"), random_coherency(rng, 4, 1))
    assert bound.verify()
    assert bound.value == pytest.approx(1)
