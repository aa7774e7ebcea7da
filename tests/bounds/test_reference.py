"""Against the paper's programs written out literally in cvxpy, apart from this package."""

import json
from functools import partial

import numpy as np
import pytest

import coherbound as cb
from samples import ROOT


def _complex(node):
    return np.array(node["re"]) + 1j * np.array(node["im"]) if set(node) == {"re", "im"} else node


def _read(name):
    return json.loads((ROOT / "tests/data" / name).read_text(), object_hook=_complex)


def reference_cases():
    for number, case in enumerate(_read("small_cases.json")):
        model = cb.Model(**case["model"])
        yield f"{number}-transmission", partial(cb.transmission_bound, model), case["transmission"]
        for index, entry in enumerate(case["concentration"]):
            bound = partial(cb.concentration_bound, model, entry["c_in"])
            yield f"{number}-concentration-{index}", bound, entry
        for index, entry in enumerate(case["synthesis"]):
            for key, function in (
                ("strength", cb.strength_bound),
                ("fidelity", cb.fidelity_bound),
                ("at_min_fidelity", cb.strength_bound),
                ("at_min_strength", cb.fidelity_bound),
            ):
                given = entry["c_in"], entry["target"], entry[key].get("threshold", 0)
                bound = partial(function, model, *given, entry["repetition"])
                yield f"{number}-{key}-{index}", bound, entry[key]


CASES = [pytest.param(bound, values, id=name) for name, bound, values in reference_cases()]


def _with_each_solver():
    for case in CASES:
        yield pytest.param(*case.values, "structured", 1e-4, id=case.id)
        slow = [pytest.mark.slow] if "at_min" in case.id and not case.id.endswith("0") else []
        yield pytest.param(*case.values, "scs", 1e-3, id=f"{case.id}-scs", marks=slow)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("bound", "values", "solver", "tolerance"), list(_with_each_solver()))
def test_paper_values(bound, values, solver, tolerance):
    result = bound(solver=solver)
    assert result.value == pytest.approx(values["paper"], rel=tolerance)
    assert result.value >= values.get("best", 0)
    assert result.verify()


@pytest.mark.parametrize(("bound", "values"), [c for c in CASES if "tight" in c.values[1]])
def test_tight_values(bound, values):
    result = bound(relaxation="tight")
    assert values["best"] * (1 - 1e-12) <= result.value <= values["tight"] * (1 + 1e-6)
    assert result.verify()


@pytest.mark.parametrize("relaxation", ["tight", "tightest"])
@pytest.mark.parametrize("quantity", ["strength", "fidelity"])
@pytest.mark.parametrize("case", _read("two_sided.json"), ids="abc")
def test_two_sided_values(case, quantity, relaxation):
    given, values = (cb.Model(**case["model"]), case["c_in"], case["target"]), case[quantity]
    result = getattr(cb, f"{quantity}_bound")(*given, relaxation=relaxation)
    assert values["best"] <= result.value <= values[relaxation] * (1 + 1e-4)
    assert result.verify()
