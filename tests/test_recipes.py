"""The recipes are right. That they print what they say is tested with the rest of the manual."""

import contextlib
import io
from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
from samples import FAMILIES, ROOT, all_states, python_blocks, random_case


def run(*marks):
    """Run the page's first lines, and the recipes that contain one of `marks`."""
    first, *others = python_blocks("docs/recipes.md")
    names = {}
    with contextlib.redirect_stdout(io.StringIO()):
        exec("\n".join([first, *(code for code in others if any(m in code for m in marks))]), names)
    return names


def test_the_floor_is_the_least_power(example_folder):
    names = run("with_constant")
    least = cb.enumerate_states(names["problem"])[2].min()
    assert 0.999 * least < names["floor"] <= least == pytest.approx(names["null"])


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
