"""The structured operators against dense ones, and certificates against tampering."""

from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
from coherbound._base import limits
from coherbound.bounds.formulations import (
    OneSided,
    Passivity,
    Rank,
    Reciprocal,
    Transmission,
    TwoSided,
)
from coherbound.bounds.goal import Goal
from coherbound.model.environments import ENVIRONMENTS
from coherbound.sdp.program import inner
from coherbound.sdp.schur import fill_schur
from samples import best_concentration, random_case, random_coherency, random_model


@pytest.mark.parametrize(
    ("seed", "method"),
    [
        (2, Reciprocal()),
        (2, Reciprocal(real=True)),
        (0, Transmission()),
        (2, OneSided("all-pairs")),
        (1, OneSided(rank_aware=True)),
        (0, OneSided(real=True, rank_aware=True)),
        (2, OneSided(real=True)),
        (1, TwoSided()),
        (3, TwoSided("all-pairs", real=True)),
    ],
)
def test_structured_operators_equal_the_dense_ones(seed, method):
    problem = cb.Problem.synthesis(*random_case("asymmetric", seed))
    program, rng = method.pose(problem, Goal("strength", 0.2)), np.random.default_rng(0)
    x, w = ([random_coherency(rng, len(c), len(c)) for c in program.cost] for _ in range(2))
    if method.real:
        x[0], w[0] = x[0].real.copy(), w[0].real.copy()
    dense = [program.adjoint(unit) for unit in np.eye(len(program.rhs))]
    np.testing.assert_allclose(program.apply(x), [inner(a, x) for a in dense], atol=1e-13)
    pushed = [[p @ q @ r for p, q, r in zip(x, a, w, strict=True)] for a in dense]
    schur = np.zeros((len(dense), len(dense)))
    fill_schur(schur, program, x, w)
    expected = [[inner(a, b) for b in pushed] for a in dense]
    np.testing.assert_allclose(np.triu(schur), np.triu(expected), atol=1e-13)


def test_multipliers_prove_the_bound_in_the_papers_own_coordinates():
    model, c_in, _ = random_case("asymmetric", 1)
    bound = cb.concentration_bound(model, c_in)
    y, u = np.eye(5, 6), np.column_stack([model.gamma.T, model.a[0]])
    g = np.column_stack([model.b.T, model.h0[0]])
    half = (model.beta - model.alpha) / 2
    p, q = (y - model.alpha * u) / half, (y - model.beta * u) / half
    slack = p.conj().T * bound.certificate.multipliers[0] @ q - g.conj().T @ c_in.T @ g
    slack[-1, -1] += bound.value
    assert 0 < np.linalg.eigvalsh(slack + slack.conj().T)[0] < 1e-6 * bound.value


BOUNDS = {
    "concentration": lambda m, c, t: cb.concentration_bound(m, c, relaxation="tight"),
    "strength": lambda m, c, t: cb.strength_bound(m, c, t, 0.3),
    "fidelity": lambda m, c, t: cb.fidelity_bound(m, c, t),
    "transmission": lambda m, c, t: cb.transmission_bound(m),
    "brightness": cb.scaled_brightness_bound,
}


@pytest.mark.parametrize("name", BOUNDS)
def test_verification_fails_on_any_change(name):
    bound = BOUNDS[name](*random_case("plain", 1))
    proof, model = bound.certificate, bound.problem.model
    lowered = replace(proof, level=0.999 * proof.level, slope=0.999 * proof.slope)
    louder = replace(bound.problem, model=replace(model, a=1.05 * model.a))
    assert bound.verify()
    for changed in (
        replace(bound, value=bound.value * (1 - 1e-9)),
        replace(bound, status="infeasible"),
        replace(bound, certificate=lowered),
        replace(bound, certificate=replace(proof, multipliers=-proof.multipliers)),
        replace(bound, certificate=replace(proof, multipliers=np.nan * proof.multipliers)),
        replace(bound, certificate=replace(proof, multipliers=proof.multipliers[:, 1:])),
        replace(bound, certificate=proof.scaled(0.5), problem=louder),
        replace(bound, problem=louder),
    ):
        assert not changed.verify()


def test_a_certificate_cannot_be_passed_off_as_a_stronger_one():
    case = random_case("plain", 0)
    tight = cb.strength_bound(*case, relaxation="tight")
    forgetful = replace(tight.certificate.method, rank_aware=False)
    assert not replace(tight, certificate=replace(tight.certificate, method=forgetful)).verify()
    assert not replace(tight, certificate=tight.certificate.scaled(0.9)).verify()
    assert not replace(tight, quantity="total power").verify()
    rank = cb.Certificate(Rank(), 0.9 * cb.rank_fidelity_bound(*case[1:]), 0.0)
    assert not rank.holds(tight.problem)
    active = cb.Problem.synthesis(*random_case("active", 0))
    assert not cb.Certificate(Passivity(), 0.0, 1.0).holds(active)


@pytest.mark.parametrize(("solver", "iterations"), [("structured", 4), ("scs", 10)])
def test_an_early_stop_warns_and_stays_valid(solver, iterations):
    model, c_in, _ = random_case("plain", 1)
    with pytest.warns(cb.CoherboundWarning, match="stopped early"):
        bound = cb.concentration_bound(model, c_in, solver=solver, max_iterations=iterations)
    assert bound.status == "inaccurate"
    assert bound.verify()
    assert (
        bound.value > cb.concentration_bound(model, c_in).value >= best_concentration(model, c_in)
    )


def test_full_size_solves_converge():
    for name in ENVIRONMENTS:
        bound = cb.concentration_bound(cb.load_model(name), cb.concentration_scenario("PC"))
        assert bound.duality_gap < 1e-6
        assert bound.iterations < 25


def test_what_cannot_fit_or_finish_is_refused_with_an_estimate(monkeypatch):
    monkeypatch.setattr(limits, "machine_memory", lambda: 4 * 10**9)
    model = random_model(0, 12, 12, 300)
    with pytest.raises(cb.TooLargeError, match=r"about \d+ GB.*Model.select"):
        cb.strength_bound(model, np.eye(12), np.eye(12), repetition="all-pairs")
    with pytest.raises(cb.TooLargeError, match='solver="structured"'):
        cb.concentration_bound(model, np.eye(12), solver="scs")
    with pytest.raises(cb.TooLargeError, match=r"hours; use prove_concentration"):
        cb.exhaustive_search(cb.Problem.concentration(model, np.eye(12)))
