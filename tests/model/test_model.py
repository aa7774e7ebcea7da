import numpy as np
import pytest

import coherbound as cb
from samples import (
    FAMILIES,
    all_states,
    best_concentration,
    gaussian,
    random_model,
    random_scattering,
)


@pytest.mark.parametrize("family", FAMILIES)
def test_transmission_is_the_sum_over_bounces(family):
    model = FAMILIES[family](0)
    for states in all_states(model)[::5]:
        r = np.where(states, model.beta, model.alpha)[:, None]
        x = np.zeros_like(model.b)
        for _ in range(500):
            x = r * (model.gamma @ x + model.b)
        np.testing.assert_allclose(model.transmission(states), model.h0 + model.a @ x, rtol=1e-9)


def test_batches_keep_their_shape():
    model = random_model(0, inputs=2)
    batch = model.transmission(all_states(model).reshape(4, 8, 5))
    assert batch.shape == (4, 8, 3, 2)
    np.testing.assert_allclose(batch[1, 2], model.transmission(all_states(model)[10]))


@pytest.mark.parametrize("family", ["plain", "alpha 0", "asymmetric", "own loads"])
def test_dropped_elements_stay_in_alpha(family):
    model = FAMILIES[family](1)
    part = model.select(inputs=[2, 0], outputs=[1], elements=[4, 1])
    for states in all_states(part):
        full = np.zeros(5, bool)
        full[[4, 1]] = states
        expected = model.transmission(full)[np.ix_([1], [2, 0])]
        np.testing.assert_allclose(part.transmission(states), expected)


@pytest.mark.parametrize("family", ["plain", "asymmetric", "own loads"])
def test_gauges_and_transposition_keep_every_response(family):
    model = FAMILIES[family](2)
    states = all_states(model)
    expected = model.transmission(states)
    for other in (
        cb.diagonal_gauge(model, gaussian(np.random.default_rng(0), 5)),
        cb.scaling_gauge(model, -2 + 1j),
        cb.mobius_gauge(model, 0.3 - 0.5j),
    ):
        assert not np.allclose(other.gamma, model.gamma)
        np.testing.assert_allclose(other.transmission(states), expected)
    np.testing.assert_allclose(model.transposed().transmission(states), expected.swapaxes(1, 2))


ONE = {"h0": [[0.1]], "a": [[0.5]], "gamma": [[0.0]], "b": [[0.4]], "alpha": -1, "beta": 1}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"h0": [[np.nan]]}, "h0 holds NaN"),
        ({"a": [[1, 2]]}, r"a has shape \(1, 2\)"),
        ({"b": [1]}, "must be a matrix"),
        ({"beta": -1}, "alpha equals beta"),
        ({"beta": [1, 2]}, "one number or 1"),
        ({"gamma": "x"}, "must hold numbers"),
    ],
)
def test_bad_blocks_are_named(change, message):
    with pytest.raises(cb.InputError, match=message):
        cb.Model(**ONE | change)


@pytest.mark.parametrize(
    ("ports", "message"),
    [
        (([0], [1], [0, 2]), "two roles"),
        (([0], [1], [1, 2]), "two roles"),
        (([0], [1], [4]), "no index 4"),
        (([0], [1], [-1]), "no index -1"),
        (([0], [1], []), "is empty"),
        (([0], [1], [2, 2]), "twice"),
        (([0.5], [1], [2]), "whole numbers"),
    ],
)
def test_bad_ports_are_named(ports, message):
    with pytest.raises(cb.InputError, match=message):
        cb.Model.from_scattering(np.eye(4), *ports, -1, 1)


def test_loads_are_not_taken_for_states():
    with pytest.raises(cb.InputError, match="False or 0"):
        cb.Model(**ONE).transmission([-1])


def test_a_singular_resonance_is_named():
    model = cb.Model(**ONE | {"gamma": [[1.0]]})
    problem = cb.Problem.concentration(model, [[1]])
    for attempt in (
        lambda: model.transmission([True]),
        lambda: cb.exhaustive_search(problem),
        lambda: cb.coordinate_descent(problem),
        lambda: cb.genetic_search(problem),
    ):
        with pytest.raises(cb.InputError, match="resonates"):
            attempt()
    with pytest.raises(cb.SolverError, match="add a little loss"):
        cb.concentration_bound(model, [[1]])


def test_a_model_owns_its_arrays_and_shows_its_name_as_text():
    h0 = np.array([[0.1 + 0j]])
    model = cb.Model(**ONE | {"h0": h0}, name="<b>")
    h0[0, 0] = 9
    assert model.h0[0, 0] == 0.1
    assert "&lt;b&gt;" in model._repr_html_()


def test_a_port_may_be_an_input_and_an_output():
    s = random_scattering(np.random.default_rng(0), 5)
    model = cb.Model.from_scattering(s, [0, 1], [1, 0], [2, 3, 4], -0.9, 0.8j)
    for states in all_states(model):
        # The whole network: b = S a, with a = r b at the elements.
        loads = np.diag([0, 0, *model.loads(states)])
        expected = np.linalg.solve(np.eye(5) - s @ loads, s)[[1, 0], :2]
        np.testing.assert_allclose(model.transmission(states), expected, atol=1e-14)
    assert model.is_passive
    bound = cb.concentration_bound(model, np.diag([0, 1]))
    assert best_concentration(model, np.diag([0, 1])) <= bound.value < 1


def test_a_designs_bits_are_states():
    model = cb.simulate_cavity(3)
    words = ["".join(map(str, row)) for row in all_states(model).astype(int)]
    np.testing.assert_array_equal(model.transmission(words), model.transmission(all_states(model)))
    assert cb.Design.evaluate(cb.Problem.concentration(model, np.eye(4)), "011").bits == "011"
    with pytest.raises(cb.InputError, match="3 digits"):
        model.transmission("01")
