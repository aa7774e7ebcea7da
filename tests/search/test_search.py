import numpy as np
import pytest

import coherbound as cb
from coherbound.search.flips import Neighbourhood
from samples import FAMILIES, all_states, brute_force, random_case, random_model


@pytest.mark.parametrize("family", FAMILIES)
def test_fast_updates_agree_with_equation_2(family):
    case = random_case(family, 1)
    states, f, u = cb.enumerate_states(cb.Problem.synthesis(*case))
    np.testing.assert_array_equal(states, all_states(case[0]))
    np.testing.assert_allclose([f, u], brute_force(*case), rtol=1e-7)
    fields = Neighbourhood(case[0], states[-1]).fields(states)
    np.testing.assert_allclose(fields, case[0].transmission(states), rtol=1e-9)


def test_exhaustive_search_keeps_its_order_across_batches():
    problem = cb.Problem.concentration(random_model(0, elements=15), np.eye(3))
    states = all_states(problem.model)
    best = states[problem.evaluate(states)[1].argmax()]
    np.testing.assert_array_equal(cb.exhaustive_search(problem).states, best)


@pytest.mark.parametrize("weight", [0, 0.5, 1])
@pytest.mark.parametrize("search", [cb.coordinate_descent, cb.genetic_search])
@pytest.mark.parametrize("family", ["plain", "alpha near 0", "one element", "own loads"])
def test_searches_find_small_optima(family, search, weight):
    problem, objective = cb.Problem.synthesis(*random_case(family, 1)), cb.Objective(weight, 0.1)
    assert search(problem, objective).bits == cb.exhaustive_search(problem, objective).bits


@pytest.mark.parametrize("seed", range(3))
def test_searches_are_seeded_and_end_in_a_local_maximum(seed):
    problem = cb.Problem.concentration(random_model(seed, elements=40, gain=0.99), np.eye(3))
    for search, options in ((cb.coordinate_descent, {}), (cb.genetic_search, {"generations": 9})):
        design = search(problem, seed=seed, **options)
        assert design.bits == search(problem, seed=seed, **options).bits
        assert problem.evaluate(design.states ^ np.eye(40, dtype=bool))[1].max() < design.value
        assert design.verify()


ROUNDINGS = [
    cb.project_sdr,
    cb.dominant_eigenvector_sdr,
    cb.rank_penalized_sdr,
    cb.randomized_rounding,
]


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("relaxation", ["paper", "tight"])
def test_roundings_recover_the_optimum_of_an_exact_relaxation(rounding, relaxation):
    model, (_, c_in, target) = random_model(3, gain=0.3), random_case("plain", 2)
    model = cb.Model(30 * model.h0, model.a, model.gamma, model.b, model.alpha, model.beta)
    for function, weight in ((cb.strength_bound, 0), (cb.fidelity_bound, 1)):
        bound = function(model, c_in, target, relaxation=relaxation)
        best = cb.exhaustive_search(bound.problem, cb.Objective(weight))
        options = {"objective": cb.Objective(weight)} if rounding is ROUNDINGS[-1] else {}
        assert rounding(bound, **options).bits == best.bits
    bound = cb.concentration_bound(model, c_in, relaxation=relaxation)
    assert rounding(bound).bits == cb.exhaustive_search(bound.problem).bits


def test_the_optimizer_is_in_the_papers_coordinates():
    model, c_in, _ = random_case("asymmetric", 1)
    for relaxation in ("paper", "tight"):
        bound = cb.concentration_bound(model, c_in, relaxation=relaxation)
        v = bound.optimizer.factor
        g, u = model.b.T @ v[:-1] + np.outer(model.h0[0], v[-1]), model.gamma.T @ v[:-1]
        u += np.outer(model.a[0], v[-1])
        assert np.vdot(g, c_in.T @ g).real == pytest.approx(bound.value, rel=1e-4)
        residual = np.vecdot(v[:-1] - model.alpha * u, v[:-1] - model.beta * u)
        np.testing.assert_allclose(residual, 0, atol=1e-6)


def test_the_rank_penalty_lowers_the_rank():
    from coherbound.search.rounding import _promote_rank_one

    bound = cb.concentration_bound(random_model(1, elements=12), np.eye(3))
    penalised = _promote_rank_one(bound.problem, bound.optimizer, bound.goal, (10.0, 100.0))
    before, after = (np.linalg.svd(o.factor)[1][1:] for o in (bound.optimizer, penalised))
    assert np.sum(after**2) < 0.1 * np.sum(before**2)


@pytest.mark.parametrize("method", ["CD", "GA"])
def test_scalarisation_trades_strength_for_fidelity(method):
    case = random_case("plain", 2)
    f, u = brute_force(*case)
    designs = cb.scalarized_designs(cb.Problem.synthesis(*case), u.max(), method)
    assert len(designs) == 25
    assert (designs[0].strength, designs[-1].fidelity) == pytest.approx((u.max(), f.max()))
    assert np.all(np.diff([design.fidelity for design in designs]) >= 0)


class Weakest(cb.Objective):
    def score(self, fidelity, strength):
        return -strength


@pytest.mark.parametrize("is_cached", [False, True])
def test_every_search_honours_a_subclass_of_objective_and_refuses_a_function(tmp_path, is_cached):
    bound = cb.strength_bound(*random_case("plain", 1))
    states, _, strength = cb.enumerate_states(bound.problem)
    beside = cb.Design.evaluate(bound.problem, states[strength.argmin() ^ 1])
    for search, start in [
        (cb.exhaustive_search, bound.problem),
        (cb.coordinate_descent, bound.problem),
        (cb.genetic_search, bound.problem),
        (cb.randomized_rounding, bound),
        (cb.polish, beside),
    ]:
        with cb.caching(tmp_path if is_cached else None):
            assert search(start, Weakest()).strength <= np.sort(strength)[1] * (1 + 1e-9)
            with pytest.raises(cb.InputError, match="subclass of Objective"):
                search(start, lambda fidelity, strength: -strength)
