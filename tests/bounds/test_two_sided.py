"""The two-sided bound and the real lifting of all modes, against enumeration and tampering."""

from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
from coherbound.bounds.formulations import OneSided, TwoSided
from coherbound.bounds.goal import Goal
from coherbound.bounds.solving import Settings, relax
from coherbound.bounds.synthesis import relaxations
from coherbound.model.problem import Problem
from samples import FAMILIES, best_concentration, brute_force, random_coherency, random_model

pytestmark = pytest.mark.filterwarnings("ignore:The solver stopped early", "ignore:The frontier is")

RELAXATIONS = "paper", "tight", "tightest"
# K < J, K = J and K > J; on three ports, every target of rank under 3 is singular.
RANKS = [(2, 3), (2, 2), (3, 2), (3, 3), (3, 1), (1, 2)]


def make_case(model, k, j, seed=0):
    rng = np.random.default_rng([seed, k, j])
    return (
        model,
        random_coherency(rng, model.n_inputs, k),
        random_coherency(rng, model.n_outputs, j),
    )


def family_cases():
    for number, family in enumerate(FAMILIES):
        yield pytest.param(family, *RANKS[number % len(RANKS)], id=family)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("family", "k", "j"), [*family_cases(), *(("plain", *r) for r in RANKS[1:])]
)
def test_each_relaxation_lies_between_enumeration_and_the_one_before(family, k, j):
    case = make_case(FAMILIES[family](7), k, j)
    f, u = brute_force(*case)
    f_min, u_min = np.quantile(f, 0.8) * (1 - 1e-12), np.quantile(u, 0.8)
    for function, threshold, best in (
        (cb.strength_bound, f_min, u[f >= f_min].max()),
        (cb.fidelity_bound, u_min, f[u >= u_min].max()),
    ):
        tight, tightest = (function(*case, threshold, relaxation=r) for r in RELAXATIONS[1:])
        assert best * (1 - 1e-12) <= tightest.value <= tight.value
        assert tight.verify()
        assert tightest.verify()


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("k", "j"), RANKS[:3])
def test_the_frontiers_nest_and_hold_between_their_points(k, j):
    case = make_case(cb.simulate_cavity(5, seed=1), k, j)
    (f, u), grid = brute_force(*case), np.linspace(0, 1, 401)
    paper, tight, tightest = (cb.pareto_bound(*case, relaxation=r) for r in RELAXATIONS)
    assert (tightest.max_strength(f) >= u).all()
    assert (np.interp(f, *tightest.outline()) >= u).all()
    assert (tightest.max_strength(grid) <= tight.max_strength(grid) * (1 + 1e-9)).all()
    assert (tight.max_strength(grid) <= paper.max_strength(grid) * (1 + 1e-9)).all()
    assert tightest.value < tight.value < paper.value
    assert tightest.verify()


@pytest.mark.parametrize(("k", "j"), RANKS)
@pytest.mark.parametrize("quantity", ["strength", "fidelity"])
def test_two_sides_imply_the_rank_and_equal_it_at_a_coherent_end(k, j, quantity):
    problem, goal = cb.Problem.synthesis(*make_case(random_model(1), k, j)), Goal(quantity)
    one, two = (
        goal.value(relax(problem, method, goal, Settings()).certificate)
        for method in (OneSided(rank_aware=k < j), TwoSided())
    )
    assert two == pytest.approx(one, rel=1e-5) if 1 in (k, j) else two < one * (1 + 1e-6)


@pytest.mark.parametrize("relaxation", RELAXATIONS[1:])
def test_a_changed_p_or_q_fails(relaxation, tmp_path):
    found = cb.strength_bound(*make_case(random_model(0), 2, 3), relaxation=relaxation)
    cb.save(found, tmp_path / "bound.npz")
    bound = cb.load(tmp_path / "bound.npz")
    p, q = bound.certificate.sides
    assert (p.shape, q.shape, bound.verify()) == ((3, 3), (2, 2), True)
    shift = 2 * np.trace(p).real  # this leaves T as it is, and lowers tr P + tr Q
    for sides in (
        (1.2 * p, q),
        (p, 1.2 * q),
        (p.T, q),
        (p, q.T),
        (p - shift * np.eye(3), q + shift * np.eye(2)),
        (-p, -q),
        (q, p),
        (p, np.nan * q),
        (p,),
        None,
    ):
        assert not replace(bound, certificate=replace(bound.certificate, sides=sides)).verify()


@pytest.mark.slow
@pytest.mark.parametrize("relaxation", RELAXATIONS[1:])
@pytest.mark.parametrize("quantity", ["strength", "fidelity"])
def test_both_back_ends_agree(quantity, relaxation):
    case = make_case(cb.simulate_cavity(4, seed=1).select([0, 1], [0, 1]), 2, 2)
    problem, goal = Problem.synthesis(*case), Goal(quantity)
    # One relaxation at a time: where two of them tie, rounding decides which one a bound keeps.
    method = relaxations(problem, "single", relaxation)[-1]
    assert isinstance(method, TwoSided)
    ours, scs = (
        relax(problem, method, goal, Settings(solver)).certificate
        for solver in ("structured", "scs")
    )
    assert goal.value(scs) == pytest.approx(goal.value(ours), rel=1e-3)
    assert scs.holds(problem)


def test_tightest_does_not_depend_on_the_gauge_and_rounds_to_a_design():
    model, c_in, target = make_case(random_model(4), 2, 3)
    bound = cb.strength_bound(model, c_in, target, relaxation="tightest")
    other = cb.scaling_gauge(cb.mobius_gauge(model, model.alpha), 3 - 4j)
    regauged = cb.strength_bound(other, c_in, target, relaxation="tightest")
    assert regauged.value == pytest.approx(bound.value, rel=2e-5)
    assert cb.randomized_rounding(bound).value == pytest.approx(
        brute_force(model, c_in, target)[1].max()
    )
    assert cb.project_sdr(bound).value > 0.9 * bound.value
    assert cb.rank_penalized_sdr(bound).value <= bound.value


@pytest.mark.parametrize("k", [1, 3])
def test_tightest_concentration(k):
    model, c_in, _ = make_case(random_model(5), k, 1)
    tight, tightest = (cb.concentration_bound(model, c_in, relaxation=r) for r in RELAXATIONS[1:])
    assert best_concentration(model, c_in) <= tightest.value <= tight.value
    assert tightest.verify()


def test_many_ports_keep_the_small_block():
    problem = cb.Problem.synthesis(*make_case(random_model(0, 8, 8), 5, 8))
    assert relaxations(problem, "single", "tight")[-1] == OneSided(rank_aware=True)
