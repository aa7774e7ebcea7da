"""The literal programs against the reference values and the fast path."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from test_reference import reference_cases

import coherbound as cb
from coherbound import paper
from samples import (
    FAMILIES,
    ROOT,
    all_states,
    form_values,
    random_case,
    reflected,
)

TWINS = {
    cb.transmission_bound: paper.transmission,
    cb.concentration_bound: paper.concentration,
    cb.strength_bound: paper.strength,
    cb.fidelity_bound: paper.fidelity,
}


def marks(is_slow):
    return [pytest.mark.slow] if is_slow else []


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("call", "values"),
    [
        pytest.param(call, values, id=name, marks=marks(not name.endswith(("0", "n"))))
        for name, call, values in reference_cases()
    ],
)
def test_the_reference_values(call, values):
    tolerance = 2e-4 if "threshold" in values else 1e-4
    assert TWINS[call.func](*call.args) == pytest.approx(values["paper"], rel=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "family"),
    [pytest.param(k, name, marks=marks(k % 5)) for k, name in enumerate(FAMILIES)],
)
def test_the_fast_path_solves_the_same_programs(seed, family):
    model, c_in, target = random_case(family, seed)
    repetition, port = ("single", "all-pairs")[seed % 3 == 0], seed % model.n_outputs
    _, f, u = cb.enumerate_states(cb.Problem.synthesis(model, c_in, target))
    pairs = [
        (cb.concentration_bound, paper.concentration, (c_in, port)),
        (cb.total_power_bound, paper.total_power, (c_in,)),
        (cb.strength_bound, paper.strength, (c_in, target, 0.98 * f.max(), repetition)),
        (cb.fidelity_bound, paper.fidelity, (c_in, target, 0.9 * u.max(), repetition)),
    ]
    for fast, literal, question in pairs:
        assert literal(model, *question) == pytest.approx(fast(model, *question).value, 1e-3, 0)


def test_a_threshold_out_of_reach_gives_zero():
    case = random_case("plain", 1)
    assert paper.strength(*case, min_fidelity=0.9999) == paper.fidelity(*case, min_strength=9) == 0


@pytest.mark.slow
def test_programs_that_differ_by_units_have_the_same_value():
    model, c_in, target = random_case("plain", 0)
    weak = replace(model, h0=1e-6 * model.h0, a=1e-6 * model.a)
    assert paper.strength(weak, c_in, target) == pytest.approx(
        1e-12 * paper.strength(model, c_in, target), rel=1e-5, abs=0
    )


GAUGES = {
    "large loads": lambda model: cb.scaling_gauge(model, 1e3),
    "small loads": lambda model: cb.scaling_gauge(model, 1e-4j),
    "uneven waves": lambda model: cb.diagonal_gauge(model, [1e-4, 1, 1e3, 10]),
    "far reference": lambda model: cb.mobius_gauge(model, 1 - 1e-6),
}


@pytest.mark.mostly_slow
@pytest.mark.parametrize("gauge", GAUGES)
def test_the_values_do_not_depend_on_the_gauge(gauge):
    model = cb.load_model(ROOT / "data/example/ris.toml").select(elements=range(4))
    c_in, target = cb.synthesis_scenario("PC"), cb.synthesis_scenario("IC")
    questions = {
        cb.transmission_bound: (),
        cb.concentration_bound: (c_in,),
        cb.strength_bound: (c_in, target),
        cb.fidelity_bound: (c_in, target),
    }
    for fast, question in questions.items():
        literal = TWINS[fast](GAUGES[gauge](model), *question)
        assert literal == pytest.approx(fast(model, *question).value, rel=1e-3)


@pytest.mark.parametrize("status", ["optimal_inaccurate", "infeasible_inaccurate"])
def test_a_solve_that_has_not_converged_gives_no_number(monkeypatch, status):
    monkeypatch.setattr(paper, "_solve", lambda *given, **options: status)
    with pytest.raises(cb.SolverError, match="not converged"):
        paper.strength(*random_case("plain", 1), min_fidelity=0.5)


def test_it_uses_nothing_of_the_fast_path():
    tree = ast.parse(Path(paper.__file__).read_text("utf-8"))
    modules = [node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    fast = [name for name in modules if name.startswith(("coherbound.sdp", "coherbound.bounds"))]
    assert fast == ["coherbound.bounds.quadratic"]  # which it only offers under its own name


@pytest.mark.parametrize("family", FAMILIES)
def test_the_forms_describe_every_configuration(family):
    model, c_in, _ = random_case(family, 2)
    states, modes = all_states(model), paper.modes(c_in)
    powers = cb.propagate(model.transmission(states), c_in).diagonal(axis1=1, axis2=2).real.T
    r0, forms = paper.quadratic_forms(model, c_in, model.n_outputs - 1)
    w = reflected(model.transposed().between(np.eye(model.n_outputs)[:, -1:]), states)
    np.testing.assert_allclose(form_values([r0], w)[0], powers[-1])
    assert np.abs(form_values(forms, w)).max() < 1e-9 * np.abs(w[:, :-1]).max() ** 2
    outputs, forms = paper.forward_forms(model, c_in, "all-pairs")
    w = reflected(model.between(modes), states)
    np.testing.assert_allclose(form_values(outputs, w), powers)
    assert np.abs(form_values(forms, w)).max() < 1e-9 * np.abs(w[:, :-1]).max() ** 2
