"""The recipes are right. That they print what they say is tested with the rest of the manual."""

from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
from samples import (
    FAMILIES,
    ROOT,
    all_states,
    random_case,
    recipe_functions,
)

RECIPES = recipe_functions()
SEEDS = pytest.mark.parametrize("seed", range(3))


def powers(model, c_in, states):
    return cb.propagate(model.transmission(states), c_in).diagonal(axis1=-2, axis2=-1).real


@pytest.mark.mostly_slow
@SEEDS
def test_the_bound_for_varactors_covers_the_whole_arc(seed):
    model, c_in, _ = random_case("plain", seed)
    load = RECIPES["load"]
    picofarads, achieved, bound = RECIPES["varactors"](model, c_in, load, 0.3, 2)
    tried = np.vstack(
        [picofarads, np.random.default_rng(0).uniform(0.2, 2.5, (200, 5)).clip(0.3, 2)]
    )
    found = [powers(replace(model, alpha=r, beta=0), c_in, [0] * 5)[0] for r in load(tried)]
    assert found[0] == pytest.approx(achieved) and max(found) <= bound < 1.3 * achieved


def test_a_stuck_element_ignores_its_bit():
    stuck = RECIPES["stuck"]
    model = cb.simulate_cavity(5)
    states = all_states(model)
    for state in (False, True):
        held = np.where(np.arange(5) == 2, state, states)
        found = stuck(model, 2, state).transmission(states)
        np.testing.assert_allclose(found, model.transmission(held), atol=1e-12)


def assert_checks(holds, bound):
    cb.save(bound, "bound.npz", overwrite=True)
    assert holds("bound.npz")
    level = 0.999 * bound.value
    for certificate in (bound.certificate, replace(bound.certificate, level=level)):
        cb.save(replace(bound, value=level, certificate=certificate), "low.npz", overwrite=True)
        assert not holds("low.npz")


@pytest.mark.parametrize("relaxation", ["paper", "tight"])
def test_numpy_alone_accepts_a_certificate_and_rejects_a_lowered_bound(
    example_folder, cli, relaxation
):
    holds = RECIPES["holds"]
    cases = [random_case(family, 1)[:2] for family in FAMILIES]
    cases += [
        (cb.load_model(name), cb.concentration_scenario("PC")) for name in ("rich", "blocked")
    ]
    cases += [random_case(family, 0)[:2] for family in FAMILIES]  # with a coherent input
    for model, c_in in cases:
        port = model.n_outputs - 1
        assert_checks(holds, cb.concentration_bound(model, c_in, port, relaxation=relaxation))
    cli("bound", ROOT / "data/example/ris.toml", "--relaxation", relaxation, "--save", "cli.npz")
    assert holds("cli.npz")
