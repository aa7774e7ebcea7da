"""Every function that takes a bound or a design answers the question that it was given."""

import inspect
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
from questions import BOUNDS, RIS, SEEDS, other_quantity, questions, system
from samples import ROOT, measured

pytestmark = pytest.mark.filterwarnings("ignore:The solver stopped early")

FROM_A_BOUND = [
    cb.find_design,
    cb.project_sdr,
    cb.dominant_eigenvector_sdr,
    cb.rank_penalized_sdr,
    cb.randomized_rounding,
]


def test_no_function_that_takes_a_bound_or_a_design_is_left_out():
    functions = filter(inspect.isfunction, (getattr(cb, name) for name in cb.__all__))
    taking = {
        function
        for function in functions
        for parameter in inspect.signature(function).parameters.values()
        if re.search(r"\b(Bound|Design)\b", str(parameter.annotation))
    }
    others = cb.polish, cb.find_common_design, cb.pareto_bound, cb.bound_with_fit_error
    assert taking == {*FROM_A_BOUND, *others}


def bounds_on_all_goals(case, relaxation):
    yield cb.concentration_bound(*case[:2], 1, relaxation=relaxation), "strength"
    yield cb.total_power_bound(*case[:2]), "total power"
    for quantity, threshold, values in list(questions(case))[::2]:
        if values.size:
            yield BOUNDS[quantity](*case, threshold, relaxation=relaxation), quantity


def checked_answer(function, given, bound, quantity):
    with warnings.catch_warnings(record=True, action="always") as caught:
        design = function(given)
    h = bound.problem.model.transmission(design.states)
    c_out, target = cb.propagate(h, bound.problem.c_in), bound.problem.target
    expected = {
        "strength": cb.useful_strength(c_out, target),
        "fidelity": cb.fidelity(c_out, target),
        "total power": c_out.trace().real,
    }
    assert (design.quantity, design.threshold) == (quantity, bound.threshold)
    assert design.value == pytest.approx(expected[quantity], rel=1e-6)
    meets = other_quantity(design) >= bound.threshold * (1 - 1e-12)
    has_warned = any("misses the threshold" in str(warning.message) for warning in caught)
    assert meets == design.meets_threshold == (not has_warned)
    assert not meets or design.value <= bound.value * (1 + 1e-12)
    return design


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seed", SEEDS)
def test_every_answer_has_the_bounds_quantity_and_threshold(seed):
    case = system(seed)
    for bound, quantity in bounds_on_all_goals(case, ("paper", "tight")[seed % 2]):
        common = checked_answer(lambda b: cb.find_common_design([b, b])[1], bound, bound, quantity)
        assert common.meets_threshold
        for function in FROM_A_BOUND:
            design = checked_answer(function, bound, bound, quantity)
            polished = checked_answer(cb.polish, design, bound, quantity)
            assert design.meets_threshold or function is not cb.find_design
            if design.meets_threshold:
                assert polished.meets_threshold and polished.value >= design.value


@pytest.mark.filterwarnings("ignore:The frontier is valid")
def test_a_frontier_and_a_fits_error_answer_for_a_goal_or_refuse_it():
    fit = cb.fit_model(*measured(cb.simulate_cavity(4), 150))
    case = fit.model, cb.synthesis_scenario("PC"), np.diag([1, 0, 0, 0])
    for bound, quantity in list(bounds_on_all_goals(case, "paper"))[1:]:
        design = cb.find_design(bound)
        options = {"known": [bound, design], "search": False, "tolerance": 0.3}
        if quantity == "total power":
            with pytest.raises(cb.InputError, match="not on U or F"):
                cb.pareto_bound(*case, **options)
        else:
            frontier = cb.pareto_bound(*case, **options)
            reached = frontier.classify(design.fidelity, design.strength).design
            assert frontier.verify() and reached.threshold == design.fidelity
        if quantity == "fidelity" or bound.threshold:
            with pytest.raises(cb.InputError, match="without a threshold"):
                cb.bound_with_fit_error(fit, bound)
        else:
            assert design.value <= bound.value <= cb.bound_with_fit_error(fit, bound).value


def test_the_example_card_keeps_its_threshold(tmp_path):
    bound = cb.strength_bound(*RIS, min_fidelity=0.66)
    cb.save(cb.find_design(bound), tmp_path / "design.npz")
    design = cb.load(tmp_path / "design.npz")
    assert cb.polish(design).value == design.value == pytest.approx(0.0685, abs=5e-5)
    assert cb.polish(design, cb.Objective()).value > 0.1
    with pytest.warns(cb.CoherboundWarning, match="misses the threshold of 0.66"):
        missed = cb.project_sdr(bound)
    assert "below the threshold" in missed.summary()["achieved"]
    with pytest.raises(cb.InputError, match="threshold must be"):
        replace(design, threshold=2)


def test_only_the_goal_and_the_parser_compare_a_quantitys_name():
    name = r"""["'](strength|fidelity|total power|slope|concentration|transmission)["']"""
    comparison = re.compile(rf"[=!]= {name}|{name} [=!]=|\bquantity (not )?in [(\[{{]")
    found = {
        path.relative_to(ROOT / "coherbound").as_posix()
        for path in (ROOT / "coherbound").rglob("*.py")
        if comparison.search(path.read_text("utf-8"))
    }
    assert found == {"cli/bound.py"}
