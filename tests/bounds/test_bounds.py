"""Laws that every bound obeys, checked against enumeration."""

from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
from samples import (
    FAMILIES,
    all_states,
    best_concentration,
    brute_force,
    gaussian,
    random_case,
    random_coherency,
    random_model,
    random_scattering,
    scaled,
)

# Without a primal interior a solve may stop a little loose, which costs no validity.
pytestmark = pytest.mark.filterwarnings("ignore:The solver stopped early")

ROUNDING = 1 - 1e-12


def every_bound(model, c_in, target, **options):
    return [
        cb.concentration_bound(model, c_in, **options).value,
        cb.strength_bound(model, c_in, target, **options).value,
        cb.fidelity_bound(model, c_in, target, **options).value,
        cb.transmission_bound(model).value,
        cb.total_power_bound(model, c_in).value,
    ]


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", FAMILIES)
def test_no_synthesis_bound_is_below_enumeration(family, seed):
    case = random_case(family, seed)
    f, u = brute_force(*case)
    f_min, u_min = np.quantile(f, 0.8) * ROUNDING, np.quantile(u, 0.8)
    repetition = ("single", "all-pairs")[seed % 2]
    for bound, threshold, best in (
        (cb.strength_bound, 0, u.max()),
        (cb.fidelity_bound, 0, f.max()),
        (cb.strength_bound, f_min, u[f >= f_min].max()),
        (cb.fidelity_bound, u_min, f[u >= u_min].max()),
    ):
        paper, tight = (
            bound(*case, threshold, repetition, relaxation=r) for r in ("paper", "tight")
        )
        assert best * ROUNDING <= tight.value <= paper.value
        assert paper.verify()
        assert tight.verify()
    assert tight.value <= cb.rank_fidelity_bound(*case[1:])


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", FAMILIES)
def test_no_power_bound_is_below_enumeration(family, seed):
    model, c_in, target = random_case(family, seed)
    h, port = model.transmission(all_states(model)), model.n_outputs - 1
    paper, tight = (
        cb.concentration_bound(model, c_in, port, relaxation=r) for r in ("paper", "tight")
    )
    loose, gain = cb.scaled_concentration_bound(model, c_in, port), cb.passive_gain(model)
    assert best_concentration(model, c_in, port) <= tight.value <= paper.value
    assert paper.value <= loose.value * (1 + 1e-6)
    assert loose.value <= cb.scattering_concentration_bound(c_in, gain) * (1 + 1e-6)
    assert cb.aggregate_gain_bound(model, port).value >= (abs(h[:, port]) ** 2).sum(axis=1).max()
    factor, total = cb.transmission_bound(model), cb.total_power_bound(model, c_in)
    assert factor.value >= np.linalg.norm(h, 2, axis=(1, 2)).max() ** 2
    assert total.value >= np.trace(cb.propagate(h, c_in), axis1=1, axis2=2).real.max()
    bright = cb.scaled_brightness_bound(model, c_in, target)
    assert brute_force(model, c_in, target)[1].max() <= bright.value
    assert bright.value <= cb.brightness_bound(c_in, target, gain) * (1 + 1e-12)
    assert all(bound.verify() for bound in (paper, tight, loose, factor, total, bright))


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("relaxation", ["paper", "tight"])
def test_bounds_do_not_depend_on_the_gauge(seed, relaxation):
    model, c_in, target = random_case("plain", seed)
    expected = every_bound(model, c_in, target, relaxation=relaxation)
    diagonal = gaussian(np.random.default_rng(seed), 5) * np.logspace(-2, 2, 5)
    for other in (
        cb.diagonal_gauge(model, diagonal),
        cb.scaling_gauge(model, 3 - 4j),
        cb.mobius_gauge(model, model.alpha),
    ):
        values = every_bound(other, c_in, target, relaxation=relaxation)
        assert values == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("gain", [1e-12, 1e-9, 1e-6, 1e-3])
def test_bounds_scale_with_the_gain(gain):
    model, c_in, target = random_case("plain", 1)
    expected = np.array(every_bound(model, c_in, target)) * [gain, gain, 1, gain, gain]
    np.testing.assert_allclose(every_bound(scaled(model, gain), c_in, target), expected, rtol=1e-5)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("share", [0, 0.97])
def test_charnes_cooper_agrees_with_bisection(seed, share):
    case = random_case("plain", seed)
    threshold = share * cb.strength_bound(*case).value
    bisected = cb.fidelity_bound_by_bisection(*case, threshold)
    assert bisected.value == pytest.approx(cb.fidelity_bound(*case, threshold).value, abs=2e-4)
    assert bisected.verify()


def test_all_pairs_is_stricter():
    case = random_case("more inputs", 2)
    assert cb.strength_bound(*case, 0, "all-pairs").value < cb.strength_bound(*case).value


@pytest.mark.parametrize("options", [{}, {"relaxation": "tight"}, {"solver": "scs"}])
@pytest.mark.parametrize("seed", [0, 2, 3])
def test_an_unreachable_threshold_is_a_certified_result(seed, options):
    case = random_case("plain", seed)
    top_f, top_u = cb.fidelity_bound(*case).value, cb.strength_bound(*case).value
    for result in (
        cb.strength_bound(*case, (1 + top_f) / 2, **options),
        cb.fidelity_bound(*case, 1.2 * top_u, **options),
        cb.fidelity_bound(*case, 1e9 * top_u, **options),
        cb.fidelity_bound_by_bisection(*case, 1.2 * top_u, resolution=0.1),
    ):
        assert (result.status, result.value, result.verify()) == ("infeasible", 0, True)


def test_the_rank_ceiling_itself_is_reachable():
    case = random_model(0, 4, 4), cb.synthesis_scenario("FC"), cb.synthesis_scenario("IC")
    bound = cb.strength_bound(*case, 0.25, relaxation="tight")
    assert bound.value == pytest.approx(
        cb.strength_bound(*case, relaxation="tight").value, rel=1e-4
    )
    assert cb.strength_bound(*case, 0.2501, relaxation="tight").status == "infeasible"


def test_a_configuration_without_output_leaves_the_fidelity_bound_valid():
    model, c_in, target = random_case("alpha 0", 1)
    model = replace(model, h0=0 * model.h0)
    best = cb.Problem.synthesis(model, c_in, target).evaluate(all_states(model))[0].max()
    assert best <= cb.fidelity_bound(model, c_in, target).value <= 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, c: cb.concentration_bound(m, c, solver="SCS "), "Did you mean 'scs'"),
        (lambda m, c: cb.concentration_bound(m, c, relaxation="tigth"), "Did you mean 'tight'"),
        (lambda m, c: cb.strength_bound(m, c, c, repetition="all_pairs"), "'all-pairs'"),
        (lambda m, c: cb.concentration_bound(m, c, output=3), "0 to 2"),
        (lambda m, c: cb.concentration_bound(m, np.eye(4)), "give a 3×3"),
        (lambda m, c: cb.concentration_bound("rich", c), "load_model"),
        (lambda m, c: cb.strength_bound(m, c, c, 1.5), "from 0 to 1"),
        (lambda m, c: cb.fidelity_bound(m, c, c, np.nan), "finite number"),
        (lambda m, c: cb.concentration_bound(scaled(m, 0), c), "No power reaches"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(cb.InputError, match=message):
        call(random_model(0), np.eye(3))


@pytest.mark.parametrize("weak", [1e-13, 1e-16, 1e-22])
@pytest.mark.parametrize("relaxation", ["paper", "tight"])
def test_a_very_weak_mode_counts_if_only_it_reaches_the_output(weak, relaxation):
    model = cb.Model([[weak**0.5 / 3, 0.1]], [[0.5]], [[0.2]], [[0, 0.4]], -1, 1)
    c_in, best = np.diag([1, weak]), weak * (1 / 9 + 0.35**2)
    np.testing.assert_allclose(cb.spectrum(c_in), [1, weak])
    for bound in (
        cb.concentration_bound(model, c_in, relaxation=relaxation),
        cb.strength_bound(model, c_in, [[1]], relaxation=relaxation),
    ):
        assert best * (1 - 1e-9) <= bound.value <= best * 1.001
    # As a weak mode of the target it counts too, though the solver then stops loose and says so.
    backwards = cb.strength_bound(model.transposed(), [[1]], c_in, relaxation=relaxation)
    assert backwards.value >= best
    for problem in (bound.problem, backwards.problem):
        assert cb.exhaustive_search(problem).value == pytest.approx(best, rel=1e-9, abs=0)


def test_a_weak_mode_that_rounding_hides_is_refused_if_it_matters():
    strong, weak = np.array([[1, 1], [1, -1]]) / 2**0.5
    c_in = np.outer(strong, strong) + 1e-14 * np.outer(weak, weak)
    model = cb.Model([1e-8 * strong + 0.1 * weak], [[0.5]], [[0.2]], [0.4 * weak], -1, 1)
    with pytest.raises(cb.InputError, match="depend on the rounding errors"):
        cb.Problem.concentration(model, c_in)


@pytest.mark.parametrize("place", range(4))
def test_a_result_passed_by_mistake_is_named_in_one_line(place):
    arguments = [cb.simulate_cavity(2), np.eye(4), 0, "structured"]
    arguments[place] = cb.concentration_bound(*arguments)
    with pytest.raises(cb.InputError, match="Bound …") as caught:
        cb.concentration_bound(*arguments)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("g", [1.9, 1.99, 2 - 1e-12, 2, 2.1])
@pytest.mark.parametrize("relaxation", ["paper", "tight"])
def test_a_resonance_between_the_loads_does_no_harm(g, relaxation):
    model = cb.Model([[0.1]], [[0.5]], [[g]], [[0.4]], 0, 1)
    best = max(0.1, abs(0.1 + 0.2 / (1 - g))) ** 2
    for bound in (
        cb.concentration_bound(model, [[1]], relaxation=relaxation),
        cb.strength_bound(model, [[1]], [[1]], relaxation=relaxation),
        cb.transmission_bound(model),
    ):
        assert best <= bound.value <= best * (1 + 1e-5) and bound.verify()
        assert not bound.optimizer or cb.project_sdr(bound).value == pytest.approx(best)


def test_a_resonance_between_the_loads_of_many_elements_does_no_harm():
    model = random_model(0, elements=15, gain=0.3, alpha=0, beta=1)
    # The first element alone would resonate at r = 1/2, and the others barely shift that.
    gamma = model.gamma.copy()
    gamma[0], gamma[:, 0] = 1e-3 * gamma[0], 1e-3 * gamma[:, 0]
    gamma[0, 0] = 2
    model = replace(model, gamma=gamma)
    best, proof = best_concentration(model, np.eye(3)), cb.prove_concentration(model, np.eye(3))
    assert best <= cb.concentration_bound(model, np.eye(3)).value <= 1.2 * best
    assert (proof.value, proof.verify()) == (pytest.approx(best), True)


@pytest.mark.filterwarnings("ignore:The solver stopped early")
@pytest.mark.parametrize("seed", range(4))
def test_a_certificate_means_the_same_about_any_centre(seed):
    bound = cb.strength_bound(*random_case("plain", seed), relaxation="tightest", tolerance=1e-4)
    for centre in (0.1, 0.75):
        moved = replace(bound.certificate, centre=centre)
        assert moved.holds(bound.problem)
        assert not replace(moved, level=0.99 * moved.level).holds(bound.problem)


def with_edge_lengths(s, lengths):
    """Return open and shorted elements whose rows and columns of Z are scaled by `lengths`."""
    identity, scale = np.eye(len(s)), np.append(np.ones(5), lengths)
    z = np.linalg.solve(identity - s, identity + s) * np.outer(scale, scale)
    s = np.linalg.solve(z + identity, z - identity)
    return cb.Model.from_scattering(s, range(3), range(3, 5), range(5, len(s)), -1, 1)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seed", range(9))
def test_no_bound_depends_on_the_elements_reference_impedance(seed, tmp_path):
    rng = np.random.default_rng([seed, 43])
    s = random_scattering(rng, 11, symmetric=seed % 2)
    lengths = [np.full(6, 1e-3), np.full(6, 1e3), 10 ** rng.uniform(-3, 3, 6)][seed % 3]
    plain, scaled = with_edge_lengths(s, np.ones(6)), with_edge_lengths(s, lengths)
    c_in, target = random_coherency(rng, 3, 2), random_coherency(rng, 2, 2)
    for bound_of in (
        lambda model: cb.concentration_bound(model, c_in),
        lambda model: cb.concentration_bound(model, c_in, relaxation="tight"),
        lambda model: cb.strength_bound(model, c_in, target, relaxation="tight"),
        lambda model: cb.fidelity_bound(model, c_in, target),
        lambda model: cb.total_power_bound(model, c_in),
    ):
        bound = bound_of(scaled)
        assert bound.value == pytest.approx(bound_of(plain).value, rel=1e-4)
        cb.save(bound, tmp_path / "bound.npz", overwrite=True)
        assert cb.load(tmp_path / "bound.npz").verify()
    best = best_concentration(plain, c_in)
    assert cb.find_design(cb.concentration_bound(scaled, c_in)).value == pytest.approx(best)
