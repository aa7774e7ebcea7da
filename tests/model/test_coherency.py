import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.stats import unitary_group

import coherbound as cb
from coherbound.model.scenarios import TRANSFORMATIONS
from samples import gaussian, random_coherency


def test_the_papers_data_free_numbers():
    # The paper prints 0.14 for the third, which is 0.13496.
    assert cb.spectrum(cb.concentration_scenario("PC")) == pytest.approx(
        [0.50, 0.36, 0.14, 0], abs=0.0051
    )
    assert cb.spectrum(cb.synthesis_scenario("PC")).round(3).tolist() == [0.602, 0.329, 0.069, 0]
    pairs = [[cb.synthesis_scenario(name) for name in pair] for pair in TRANSFORMATIONS]
    assert [cb.rank_fidelity_bound(*pair) for pair in pairs] == pytest.approx([0.25, 0.75, 1])
    assert [round(cb.brightness_bound(*pair), 2) for pair in pairs] == [0.25, 0.65, 0.25]


@pytest.mark.filterwarnings("ignore:Cut to 2")
@pytest.mark.parametrize("ports", [1, 2, 3, 4, 7])
@pytest.mark.parametrize("scenario", [cb.concentration_scenario, cb.synthesis_scenario])
def test_scenarios_fit_any_number_of_ports(scenario, ports):
    for name, rank in (("FC", 1), ("PC", min(3, ports)), ("IC", ports)):
        assert scenario(name, ports).trace() == pytest.approx(1)
        assert cb.coherent_modes(scenario(name, ports)).shape == (ports, rank)


@pytest.mark.parametrize("seed", range(8))
def test_laws_of_fidelity(seed):
    rng = np.random.default_rng(seed)
    c, rho = random_coherency(rng, 4, 4), random_coherency(rng, 4, 4)
    f, v = cb.fidelity(c, rho), unitary_group.rvs(4, random_state=seed)
    literal = np.trace(sqrtm(sqrtm(rho) @ c @ sqrtm(rho))).real ** 2
    assert f == pytest.approx(literal, rel=1e-5)  # SciPy 1.14's sqrtm is no closer
    assert f == pytest.approx(cb.fidelity(rho, 1e-12 * c))
    assert f == pytest.approx(cb.fidelity(cb.propagate(v, c), cb.propagate(v, rho)))
    assert cb.useful_strength(3 * c, rho) == pytest.approx(3 * f)
    assert 0 < f < cb.fidelity(c, c) == pytest.approx(1)


def test_singular_matrices_keep_their_digits():
    fc, ic = cb.synthesis_scenario("FC"), cb.synthesis_scenario("IC")
    assert abs(cb.fidelity(fc, ic) - 0.25) < 1e-14


@pytest.mark.parametrize("seed", range(6))
def test_modes_do_not_depend_on_rounding(seed):
    v = unitary_group.rvs(4, random_state=seed)
    c = cb.propagate(v, np.diag([0.4, 0.4, 0.2, 0]))
    modes = cb.coherent_modes(c)
    np.testing.assert_allclose(modes @ modes.conj().T, c, atol=1e-14)
    assert np.linalg.norm(modes, axis=0) ** 2 == pytest.approx([0.4, 0.4, 0.2])
    noise = 1e-15 * random_coherency(np.random.default_rng(seed), 4, 4)
    np.testing.assert_allclose(cb.coherent_modes(c + noise), modes, atol=1e-9)
    rotated = cb.propagate(v, np.eye(4) / 4)
    np.testing.assert_allclose(cb.coherent_modes(rotated), np.eye(4) / 2, atol=1e-12)


@pytest.mark.parametrize("decimals", [2, 3, 4, 6])
def test_typed_rounding_is_repaired_and_reported(decimals):
    exact = cb.synthesis_scenario("FC")
    with pytest.warns(cb.CoherboundWarning, match="up to rounding"):
        repaired = cb.load_coherency(exact.round(decimals))
    np.testing.assert_allclose(repaired, exact, atol=10.0**-decimals)
    assert np.linalg.eigvalsh(repaired)[0] > -1e-15


def test_the_repair_keeps_a_weak_source():
    u = np.array([0.74, 0.56, 0.35, 0])
    with pytest.warns(cb.CoherboundWarning, match="up to rounding"):
        repaired = cb.load_coherency((np.outer(u, u) + np.diag([0, 0, 0, 0.01])).round(2))
    assert repaired[3, 3].real == pytest.approx(0.01)


@pytest.mark.filterwarnings("ignore:.*up to rounding")
@pytest.mark.parametrize("seed", range(10))
def test_the_repair_takes_no_power_from_any_wavefront(seed):
    typed = random_coherency(np.random.default_rng(seed), 4, 1 + seed % 3).round(3)
    assert np.linalg.eigvalsh(cb.load_coherency(typed) - typed)[0] > -1e-15


def test_an_answer_that_rounding_would_decide_is_refused():
    modes = np.array([[1, 1e-8], [1, -1e-8]])
    model = cb.Model([[1, -1]], [[0.5]], [[0]], [[0.4, -0.4]], -1, 1)
    with pytest.raises(cb.InputError, match=r"model.between\(modes\)"):
        cb.concentration_bound(model, modes @ modes.T)
    bound = cb.concentration_bound(model.between(modes), np.eye(2))
    assert bound.value == pytest.approx((2e-8 * 1.2) ** 2, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 0.5j], [0.5j, 1]], r"not Hermitian: entry \(1, 2\)"),
        ([[1, 2], [2, 1]], "not positive semidefinite"),
        ([[1, 0], [0, -0.001]], "not positive semidefinite"),
        ([[0, 0], [0, 0]], "no power"),
        ([1, 2], "np.outer"),
        ([[np.inf]], "NaN or infinity"),
    ],
)
def test_real_violations_are_named(matrix, message):
    with pytest.raises(cb.InputError, match=message):
        cb.load_coherency(matrix)


def test_samples_converge_to_their_coherency():
    c = cb.synthesis_scenario("PC")
    samples = gaussian(np.random.default_rng(0), 50_000, 3) @ cb.coherent_modes(c).T / np.sqrt(2)
    np.testing.assert_allclose(cb.estimate_coherency(samples), c, atol=0.01)
    with pytest.warns(cb.CoherboundWarning, match="transpose"):
        cb.estimate_coherency(samples[:20].T)


@pytest.mark.parametrize("seed", range(4))
def test_closed_forms_are_attained_by_a_unitary(seed):
    rng = np.random.default_rng(seed)
    c_in, target = random_coherency(rng, 4, 3), random_coherency(rng, 4, 2)
    aligned = cb.propagate(np.linalg.eigh(target)[1] @ np.linalg.eigh(c_in)[1].conj().T, c_in)
    assert cb.useful_strength(aligned, target) == pytest.approx(cb.brightness_bound(c_in, target))
    limit = cb.exact_synthesis_bound(c_in, target)
    assert min(cb.spectrum(c_in)[:2] - limit * cb.spectrum(target)[:2]) == pytest.approx(0)
    assert cb.exact_synthesis_bound(target, c_in) == 0


def test_a_scenario_that_is_cut_to_nearly_one_mode_gets_a_warning():
    with pytest.warns(cb.CoherboundWarning, match="99.86% of its power in one mode"):
        cb.synthesis_scenario("PC", 2)
    for ports in range(3, 10):
        assert cb.spectrum(cb.synthesis_scenario("PC", ports))[0] < 0.7
        assert cb.spectrum(cb.concentration_scenario("PC", ports - 1))[0] < 0.7
