"""The recipes are right. That they print what they say is tested with the rest of the manual."""

import contextlib
import io
from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
from samples import (
    FAMILIES,
    ROOT,
    all_states,
    python_blocks,
    random_case,
    random_model,
    recipe_functions,
)


def run(*marks):
    """Run the page's first lines, and the recipes that contain one of `marks`."""
    first, *others = python_blocks("docs/recipes.md")
    names = {}
    with contextlib.redirect_stdout(io.StringIO()):
        exec("\n".join([first, *(code for code in others if any(m in code for m in marks))]), names)
    return names


def test_the_floor_is_the_least_power(example_folder):
    names = run("def with_constant")
    least = cb.enumerate_states(names["problem"])[2].min()
    assert 0.999 * least < names["floor"] <= least == pytest.approx(names["null"])


RECIPES = recipe_functions()
SEEDS = pytest.mark.parametrize("seed", range(3))


def powers(model, c_in, states):
    return cb.propagate(model.transmission(states), c_in).diagonal(axis1=-2, axis2=-1).real


@SEEDS
def test_the_limit_on_the_return_loss_covers_every_setting(seed):
    feeds = [random_model([seed, k], 1, 1, 5) for k in range(1 + seed)]
    _, achieved, limit = RECIPES["best_match"](feeds)
    worst = np.max([powers(feed, [[1]], all_states(feed)) for feed in feeds], axis=0)
    assert achieved == pytest.approx(-10 * np.log10(worst.min())) and achieved <= limit


@SEEDS
def test_the_bound_for_shared_lines_knows_the_wiring(seed):
    model, c_in, line = cb.simulate_cavity(9, seed), np.eye(4), [0, 1, 2] * 3
    states, achieved, bound = RECIPES["shared_lines"](model, c_in, line)
    wired = powers(model, c_in, all_states(cb.simulate_cavity(3))[:, line])[:, 0]
    assert achieved == pytest.approx(wired.max()) and (states[:3] == states[3:6]).all()
    assert achieved <= bound < cb.concentration_bound(model, c_in).value


@pytest.mark.slow
def test_the_bound_for_shared_lines_converges_at_the_papers_size():
    model, c_in = cb.load_model("blocked"), cb.concentration_scenario("PC")
    line = [i // 10 for i in range(100)]
    optimum = powers(model, c_in, all_states(cb.simulate_cavity(10))[:, line])[:, 0].max()
    # A separate implementation finds 1.49 times the optimum, to two decimals.
    assert optimum <= RECIPES["shared_lines"](model, c_in, line)[2] < 1.495 * optimum


@SEEDS
def test_the_bound_under_a_limit_on_the_leakage(seed):
    model, c_in, _ = random_case("plain", seed)
    first, second, _ = powers(model, c_in, all_states(model)).T
    limit = np.quantile(second, 0.3)
    states, achieved, bound = RECIPES["with_low_leakage"](model, c_in, limit)
    assert powers(model, c_in, states)[1] <= limit
    assert 0 < achieved <= first[second <= limit].max() * (1 + 1e-12) <= bound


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


def test_a_stuck_element_ignores_its_bit(example_folder):
    stuck = run("def common", "def stuck")["stuck"]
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
    holds = run("def holds")["holds"]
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
