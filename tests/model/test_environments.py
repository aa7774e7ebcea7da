import numpy as np
import pytest

import coherbound as cb
from coherbound.cli.verify import verify
from coherbound.model.environments import ENVIRONMENTS, SCENES, simulate_scattering


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", SCENES)
def test_environments_are_passive_and_reciprocal(name, seed):
    s = simulate_scattering(name, seed)
    assert np.linalg.norm(s, 2) < 1
    np.testing.assert_allclose(s, s.T, atol=1e-12)


@pytest.mark.parametrize("name", SCENES)
def test_stored_environments_are_the_seeded_ones(name):
    stored, made = cb.load_model(name), cb.simulate_environment(name)
    np.testing.assert_allclose(stored.bordered(), made.bordered(), atol=1e-7)
    assert (stored.alpha, stored.beta) == pytest.approx((made.alpha, made.beta))
    assert (stored.label, stored.frequency) == (f"{name} (simulated)", 2.45e9)
    assert (stored.n_inputs, stored.n_outputs, stored.n_elements) == (4, 4, 100)


@pytest.mark.parametrize(("name", "published"), [("rich", 2.05e-2), ("light", 8.73e-4)])
def test_transmission_factors_are_tuned_to_the_papers(name, published):
    assert 0.5 < cb.transmission_bound(cb.load_model(name)).value / published < 2


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_gaps_are_tuned_to_the_papers(name):
    low, high = (0.08, 0.25) if name == "rich" else (0, 0.05)
    for scenario in ("FC", "PC", "IC"):
        bound = cb.concentration_bound(cb.load_model(name), cb.concentration_scenario(scenario))
        assert low < 1 - cb.coordinate_descent(bound.problem).value / bound.value < high


def test_blocked_is_free_without_the_impedances_between_the_arrays():
    one = np.eye(233)
    free, blocked = (
        np.linalg.solve(one - s, one + s) for s in map(simulate_scattering, ("free", "blocked"))
    )
    assert abs(free[:4, 4:8]).min() > 1e-4
    free[:4, 4:8] = free[4:8, :4] = 0
    np.testing.assert_allclose(blocked, free, atol=1e-10)
    assert ENVIRONMENTS == ("rich", "attenuated", "light", "free")


def test_the_whole_surface_starts_with_the_default_one():
    whole, usual = (cb.simulate_environment("blocked", 1, *size) for size in ([225], []))
    assert (whole.n_elements, usual.n_elements) == (225, 100)
    np.testing.assert_allclose(whole.select(elements=range(100)).bordered(), usual.bordered())
    with pytest.raises(cb.InputError, match="has 225 elements"):
        cb.simulate_environment("blocked", elements=226)


def test_blocked_is_a_name_like_any_other(cli, tmp_path):
    assert "blocked (simulated)" in cli("bound", "blocked", "--elements", "1-6", "--c-in", "PC")[1]
    run = cb.studies.Run.from_parameters(models="blocked", sizes=4, output_dir=tmp_path)
    cb.studies.compute("fig2", run)
    assert verify(tmp_path).ok
