"""A start changes the work, and not the answer."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import coherbound as cb
from coherbound import studies
from coherbound.beyond.proofs import tree
from coherbound.bounds import solving
from coherbound.bounds.formulations import OneSided, TwoSided
from coherbound.bounds.goal import Goal
from coherbound.bounds.solving import Settings, Sweep, relax
from coherbound.sdp import structured
from coherbound.sdp.program import Start
from samples import random_case, random_model

SETTINGS = Settings(tolerance=1e-6)


@pytest.mark.parametrize("method", [OneSided(), TwoSided()])
@pytest.mark.parametrize("family", ["plain", "asymmetric", "gain 1e-12", "own loads"])
def test_a_sweep_gives_the_cold_bounds_in_fewer_iterations(family, method):
    problem = cb.Problem.synthesis(*random_case(family, 3))
    sweep = Sweep(problem, method)
    ends = [sweep.relax(Goal(end), SETTINGS).optimizer for end in ("strength", "fidelity")]
    goals = []
    for share in (0.3, 0.6, 0.9):
        power, strength = np.array([1 - share, share]) @ [[e.power, e.strength] for e in ends]
        goals += [Goal("strength", strength / power), Goal("fidelity", strength)]
        goals.append(Goal("slope", share * ends[0].strength / ends[0].power))
    warm = [sweep.relax(goal, SETTINGS) for goal in goals]
    cold = [relax(problem, method, goal, SETTINGS) for goal in goals]
    for goal, first, second in zip(goals, warm, cold, strict=True):
        assert first.certificate.holds(problem)
        expected = pytest.approx(goal.value(second.certificate), rel=5e-5, abs=0)
        assert goal.value(first.certificate) == expected
    assert sum(s.iterations for s in warm) < 0.8 * sum(s.iterations for s in cold)


@pytest.mark.parametrize("fault", ["outside", "on the boundary"])
def test_a_bad_start_costs_no_accuracy(fault):
    program = OneSided().pose(cb.Problem.synthesis(*random_case("plain", 1)), Goal())
    cold = structured.solve(program, 1e-7, 0, None)
    y, blocks = cold.warm_start
    start = Start(-y, blocks) if fault == "outside" else Start(y, [1e-200 * b for b in blocks])
    with np.errstate(all="ignore"):
        warm = structured.solve(program, 1e-7, 0, None, start)
    assert program.rhs @ warm.multipliers == pytest.approx(program.rhs @ cold.multipliers, rel=1e-7)
    assert (warm.iterations == cold.iterations) or fault != "outside"


@pytest.mark.parametrize("seed", range(3))
def test_a_proof_takes_half_the_iterations_for_the_same_optimum(monkeypatch, seed):
    model = random_model(seed, elements=24, gain=0.999, alpha=-1, beta=1)
    model, counts, proofs = replace(model, h0=0.1 * model.h0), [], []

    def counting(*arguments):
        solution = structured.solve(*arguments)
        counts[-1] += solution.iterations
        return solution

    monkeypatch.setitem(solving.SOLVERS, "structured", counting)
    for room in (1e9, 0):  # without room for starts, each node gets a cold start
        counts.append(0)
        with mock.patch.object(tree, "_WARM_START_BYTES", room):
            proofs.append(cb.prove_concentration(model, np.eye(3)))
    assert proofs[0].value == pytest.approx(proofs[1].value, rel=1e-4) and proofs[0].verify()
    assert counts[0] < 0.6 * counts[1]


def test_figure_3_does_not_depend_on_what_the_cache_holds(tmp_path):
    options = {"models": "rich", "sizes": 6, "transformations": "PC->IC", "output_dir": tmp_path}
    plain = studies.compute("fig3", studies.Run.from_parameters(**options))
    run = studies.Run.from_parameters(**options, cache=tmp_path / "cache")
    for lost in (slice(0), slice(0, None, 2), slice(1, None, 3)):
        for entry in sorted(tmp_path.glob("cache/*"))[lost]:
            entry.unlink()
        pd.testing.assert_frame_equal(studies.compute("fig3", run), plain, check_exact=True)
