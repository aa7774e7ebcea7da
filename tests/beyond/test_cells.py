"""Cells of three or four loads, against Eq. (2) with the loads themselves."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import unitary_group

import coherbound as cb
from coherbound.cli import main
from coherbound.cli.verify import verify
from samples import ROOT, gaussian, measured, random_case, random_model

IDEAL = np.array([1, 1j, -1, -1j])
LOSSY = np.array([0.9, 0.7, 0.8, 0.6]) * np.exp(1j * np.radians([5, 80, 200, 260]))


def channels(model, loads):
    """Eq. (2) for rows of reflection coefficients."""
    r = np.asarray(loads)[..., None]
    inside = np.linalg.solve(np.eye(model.n_elements) - r * model.gamma, r * model.b)
    return model.h0 + model.a @ inside


def all_channels(model, loads):
    return channels(model, list(itertools.product(loads, repeat=model.n_elements)))


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (2, 0, 3, 1), (3, 1, 0, 2), (1, 3, 0)])
@pytest.mark.parametrize("loads", [IDEAL, LOSSY])
def test_optima_are_those_of_brute_force(loads, order):
    model, c_in, loads = cb.simulate_cavity(6), cb.concentration_scenario("PC"), loads[list(order)]
    best = cb.propagate(all_channels(model, loads), c_in)[:, 0, 0].real.max()
    cells = cb.four_state_model(model, loads)
    proof = cb.prove_concentration(cells.model, c_in)
    assert proof.verify()
    for design in (proof.design, cb.exhaustive_search(proof.design.problem)):
        built = channels(model, loads[cells.choices(design.states)])
        assert design.value == pytest.approx(best, rel=1e-10)
        assert cb.propagate(built, c_in)[0, 0].real == pytest.approx(best, rel=1e-10)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", ["plain", "asymmetric", "gain 1e-6", "one port"])
def test_no_bound_is_below_any_choice_of_loads(family, seed):
    (model, c_in, target), rng = random_case(family, seed), np.random.default_rng(seed)
    model, loads = model.select(elements=range(3)), gaussian(rng, 3 + seed % 2)
    loads /= abs(loads).max()
    cells = cb.four_state_model(model, loads)
    states = rng.random((2, 5, 6)) < 0.5
    np.testing.assert_allclose(
        cells.model.transmission(states), channels(model, loads[cells.choices(states)]), rtol=1e-9
    )
    outputs = cb.propagate(all_channels(model, loads), c_in)
    for bound, metric in (
        (cb.strength_bound, cb.useful_strength),
        (cb.fidelity_bound, cb.fidelity),
    ):
        found = bound(cells.model, c_in, target, relaxation="tight")
        assert found.verify()
        assert found.value >= max(metric(c, target) for c in outputs) * (1 - 1e-12)


def test_the_order_of_the_loads_changes_no_bit_of_the_model():
    model = random_model(0, elements=3)
    first = cb.four_state_model(model, LOSSY)
    for loads in itertools.permutations(LOSSY):
        cells = cb.four_state_model(model, loads)
        np.testing.assert_array_equal(cells.model.bordered(), first.model.bordered())
        np.testing.assert_array_equal(cells.loads[cells.codes], first.loads[first.codes])


@pytest.mark.mostly_slow
@pytest.mark.parametrize("loads", [IDEAL, IDEAL[[0, 1, 3, 2]], LOSSY, LOSSY[:3]])
@pytest.mark.parametrize("system", ["cavity", "rich"])
def test_the_tight_bound_is_near_the_best_design(system, loads):
    rich = cb.load_model("rich", elements=range(40))
    cells = cb.four_state_model(rich if system == "rich" else cb.simulate_cavity(15), loads)
    bound = cb.concentration_bound(cells.model, cb.concentration_scenario("PC"), relaxation="tight")
    assert bound.value < 1.12 * cb.randomized_rounding(bound).value


def test_saved_cells_decode_the_command_lines_design(tmp_path, capsys):
    cells = cb.four_state_model(cb.simulate_cavity(4), LOSSY)
    cb.save(cells.model, tmp_path / "model.npz")
    cb.save(cells, tmp_path / "cells.npz")
    main(["bound", str(tmp_path / "model.npz"), "--c-in", "PC", "--json"])
    answer = json.loads(capsys.readouterr().out)
    chosen = cb.load(tmp_path / "cells.npz").choices([int(bit) for bit in answer["states"]])
    h = channels(cb.simulate_cavity(4), LOSSY[chosen])
    power = cb.propagate(h, cb.concentration_scenario("PC"))[0, 0].real
    assert power == pytest.approx(answer["achieved"])
    assert "simulated" in answer["model"]


@pytest.mark.parametrize(
    ("loads", "message"),
    [
        ([1, -1], "alpha and beta"),
        ([1, -1, 1, -1], "alpha and beta"),
        ([1, 1j, -1, -1j, 0], "two bits hold four"),
        ([[1, 1j], [-1, -1j]], "one list"),
        ([1, 1j, np.nan], "NaN"),
        ("open", "must hold numbers"),
    ],
)
def test_bad_loads_are_named(loads, message):
    with pytest.raises(cb.InputError, match=message):
        cb.four_state_model(random_model(0), loads)


def test_a_fitted_model_takes_no_other_loads():
    with pytest.raises(cb.InputError, match="two columns of bits"):
        cb.four_state_model(replace(random_model(0), accuracy=40), IDEAL)


def test_edited_codes_are_refused():
    cells = cb.four_state_model(random_model(0, elements=2), LOSSY[:3])
    with pytest.raises(cb.InputError, match="do not match"):
        replace(cells, codes=np.array([[0, 1], [2, 3]]))


def test_measured_cells_are_fitted_as_two_columns_of_bits():
    cells = cb.four_state_model(cb.simulate_cavity(5), 0.9 * IDEAL)
    fit = cb.fit_model(*measured(cells.model, 400, noise=40))
    c_in = cb.concentration_scenario("PC")
    true, fitted = (cb.prove_concentration(m, c_in).bound for m in (cells.model, fit.model))
    assert fitted == pytest.approx(true, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])  # plain cells give a bound of 1.17, and none at all
def test_a_passive_network_with_little_loss_gets_a_bound_below_the_input_power(seed):
    rng = np.random.default_rng(seed)
    loads, unitary = (
        0.95 * np.exp(2j * np.pi * rng.random(4)),
        unitary_group.rvs(7, random_state=rng),
    )
    model = cb.Model.from_scattering(0.95 * unitary @ unitary.T, [0], [1], range(2, 7), -1, 1)
    cells = cb.four_state_model(model, loads)
    choices = itertools.product(loads, repeat=5)
    best = max(abs(model.blocks_about(np.array(r))[0].item()) ** 2 for r in choices)
    assert cells.verify() and best <= cb.concentration_bound(cells.model, [[1]]).value < 1
    assert cb.prove_concentration(cells.model, [[1]]).value == pytest.approx(best)


def test_edited_loads_do_not_verify(tmp_path):
    cells = cb.four_state_model(cb.simulate_cavity(3), [0.9, 0.8j, -0.7, -0.9j])
    old = cb.load(ROOT / "tests/data/format_3.npz")["cells"]
    for honest in (cells, old):
        assert honest.verify()
        for loads in (honest.loads[::-1], 1.001 * honest.loads, honest.loads + np.eye(4)[0] / 100):
            assert not replace(honest, loads=loads).verify()
    cb.save([replace(cells, loads=cells.loads + 0.01), old], tmp_path / "cells.npz")
    report = verify(tmp_path / "cells.npz")
    assert (report.ok, report.checked) == (False, 1) and "common offset" in report.unchecked[0]
