"""Models with far more outputs than elements, such as sampled directions."""

import json
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
from coherbound.cli.verify import verify
from coherbound.model import coherency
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


def far_field(outputs):
    rng, model = np.random.default_rng(0), cb.simulate_cavity(10)
    return replace(model, h0=gaussian(rng, outputs, 4) / 1e3, a=gaussian(rng, outputs, 10) / 1e3)


def test_concentration_needs_memory_linear_in_the_outputs(tmp_path):
    model, c_in = far_field(5000), cb.concentration_scenario("PC")
    best = cb.prove_concentration(model.select(outputs=[4321]), c_in)
    tracemalloc.start()
    bound = cb.concentration_bound(model, c_in, 4321, relaxation="tight")
    results = [cb.prove_concentration(model, c_in, 4321), cb.find_design(bound)]
    results += [cb.exhaustive_search(bound.problem), cb.coordinate_descent(bound.problem)]
    cb.save([bound, *results], tmp_path / "saved.npz")
    assert verify(tmp_path / "saved.npz").checked == 5
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * 5000**2 / 5  # a fifth of one dense target
    assert [result.value for result in results] == pytest.approx([best.value] * 4)
    assert "at output 4322 " in bound.summary()["maximised"]


def test_a_compact_target_is_still_a_matrix_for_whoever_reads_it():
    model = far_field(70)
    compact = cb.Problem.concentration(model, np.eye(4), 5)
    dense = cb.Problem.synthesis(model, np.eye(4), np.diag(np.arange(70) == 5))
    np.testing.assert_array_equal(compact.target, dense.target, strict=True)
    for same in (dense, pickle.loads(pickle.dumps(compact)), replace(compact, c_in=np.eye(4))):
        assert same.is_same_as(compact) and same.output_port == 5


def test_a_file_of_blocks_may_have_more_outputs_than_the_limit_on_ports(cli, tmp_path):
    model = far_field(16471)
    blocks = {"H0": model.h0, "A": model.a, "Gamma": model.gamma, "B": model.b}
    np.savez(tmp_path / "blocks.npz", **blocks, alpha=model.alpha, beta=model.beta)
    cb.save(model, tmp_path / "stored.npz")
    best = cb.exhaustive_search(cb.Problem.concentration(model, np.eye(4) / 4, 8999)).value
    for path in (tmp_path / "blocks.npz", tmp_path / "stored.npz"):
        for options in (("--outputs", "9000-9002"), ("--output-port", 9000)):
            answer = json.loads(cli("bound", path, *options, "--json")[1])
            assert answer["achieved"] == pytest.approx(best)
