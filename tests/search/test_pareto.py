import numpy as np
import pytest

import coherbound as cb
from questions import RIS
from samples import (
    FAMILIES,
    brute_force,
    random_case,
)

pytestmark = pytest.mark.filterwarnings("ignore:The frontier is valid")


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", FAMILIES)
def test_no_configuration_lies_above_the_frontier(family, seed):
    case = random_case(family, seed)
    f, u = brute_force(*case)
    paper, tight = (cb.pareto_bound(*case, relaxation=r, search=False) for r in ("paper", "tight"))
    grid = np.concatenate([np.linspace(0, 1, 201), f])
    assert (tight.max_strength(f) >= u * (1 - 1e-9)).all()
    assert (tight.max_fidelity(u) >= f * (1 - 1e-9)).all()
    assert (tight.max_strength(grid) <= paper.max_strength(grid) * (1 + 1e-9)).all()
    between = grid[grid < tight.max_fidelity()]
    assert (np.interp(between, *tight.outline()) >= tight.max_strength(between) * (1 - 1e-9)).all()
    assert paper.verify()
    assert tight.verify()


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
@pytest.mark.parametrize("seed", [2, 3, 6])
def test_the_frontier_is_within_its_tolerance_of_the_threshold_solves(seed, tolerance):
    case = random_case("plain", seed)
    frontier = cb.pareto_bound(*case, tolerance=tolerance, search=False)
    assert frontier.duality_gap <= tolerance
    for fidelity in np.linspace(0.6, 0.999, 9) * frontier.max_fidelity():
        relaxed = cb.strength_bound(*case, (1 - tolerance) * fidelity).value
        assert (1 - tolerance) * frontier.max_strength(fidelity) <= relaxed * (1 + 1e-6)


@pytest.mark.parametrize("relaxation", ["paper", "tight"])
def test_the_three_verdicts(relaxation):
    case = random_case("plain", 1)
    frontier, (f, u) = cb.pareto_bound(*case, relaxation=relaxation), brute_force(*case)
    reached = frontier.classify(0.999 * f[u.argmax()], 0.999 * u.max())
    assert reached.status == "reached"
    assert frontier.problem.evaluate(reached.design.states)[1] == pytest.approx(u.max())
    assert frontier.classify(0, (u.max() + frontier.value) / 2).status == "undecided"
    assert frontier.classify(0, 1.001 * frontier.value).status == "ruled out"
    assert frontier.classify(1, 0).status == "ruled out"
    assert "ruled out" not in {frontier.classify(*point).status for point in zip(f, u, strict=True)}


def test_known_results_must_belong_to_the_problem():
    with pytest.raises(cb.InputError, match="another model"):
        cb.pareto_bound(
            *random_case("plain", 1), known=[cb.strength_bound(*random_case("plain", 2))]
        )


def test_every_result_of_a_simulated_model_says_so():
    case = cb.simulate_cavity(4), np.eye(4), np.eye(4)
    frontier = cb.pareto_bound(*case)
    verdicts = frontier.classify(0, 0), frontier.classify(1, 1)
    assert [verdict.status for verdict in verdicts] == ["reached", "ruled out"]
    others = cb.strength_bound(*case), cb.prove_concentration(*case[:2]), frontier.designs[0]
    for result in (frontier, *verdicts, *others):
        assert "(simulated)" in repr(result)
        assert "(simulated)" in result._repr_html_()


def test_a_frontier_searches_before_it_is_undecided():
    frontier = cb.pareto_bound(*RIS, search=False, tolerance=0.1)
    verdict = frontier.classify(0.68, 0.055)
    assert verdict.status == "reached"
    assert verdict.design.fidelity >= 0.68 and verdict.design.strength >= 0.055
    assert frontier.classify(0.68, 0.056).status == "undecided"
