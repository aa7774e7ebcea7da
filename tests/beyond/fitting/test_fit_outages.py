"""Dead ports and other severe faults end in a fit, in a warning of ours or in an error of ours.

MISHAPS in the environment sets how many random campaigns are tried.
"""

import os
import warnings
from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
from coherbound.beyond.fitting.outages import find_outages
from samples import (
    DEFECTS,
    drifting_campaign,
    measured,
    spoiled,
    traced,
    with_noise,
)

IC = np.eye(4) / 4


def severe(name, h, rng):
    """Spoil the noiseless channels `h` in place."""
    count, n_r, n_t = h.shape
    start, stop = np.sort(rng.choice(count + 1, 2, replace=False))
    rows = [slice(start, None), slice(stop), slice(start, stop)][rng.integers(3)]
    output, source = rng.integers(n_r), rng.integers(n_t)
    if name == "dead output":
        h[rows, output] = 0
    elif name == "dead input":
        h[rows, :, source] = 0
    elif name == "source off":
        h[rows] = 0
    elif name == "large step":
        h[rows, output] *= 10 ** rng.uniform(-2, 2)
    elif name == "fading":
        h *= np.logspace(0, rng.uniform(-3, 3), count)[:, None, None]
    elif name == "spinning":
        h *= np.exp(1j * np.linspace(0, rng.uniform(0, 100), count))[:, None, None]
    elif name == "frozen":
        h[rows] = h[rows][0].copy() if len(h[rows]) else 0
    elif name == "shuffled":
        h[rows] = rng.permutation(h[rows])
    elif name == "overload":
        h[rng.random(count) < rng.uniform(0, 0.7), output] = 9.9e37


SEVERE = (
    "dead output", "dead input", "source off", "large step", "fading", "spinning", "frozen",
    "shuffled", "overload",
)  # fmt: skip


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("MISHAPS", 12))))
def test_no_mix_of_defects_crashes_a_fit_or_misleads_in_silence(seed):
    rng = np.random.default_rng([seed, 6])
    ports = [range(rng.choice([1, 2, 4])) for _ in range(2)]
    model = cb.simulate_cavity(int(rng.integers(3, 8)), seed).select(*ports)
    mild = [name for name in DEFECTS if rng.random() < 0.2]
    states, h, _ = spoiled(model, int(rng.choice([30, 80, 160])), 300, mild, seed)
    clean, chosen = model.transmission(states), rng.choice(SEVERE, rng.integers(1, 4))
    for name in chosen:
        severe(name, h, rng)
    if rng.random() < 0.8:  # otherwise what is dead is exactly zero
        h = with_noise(h, clean, rng, rng.uniform(20, 50))
    c_in = np.eye(model.n_inputs)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            fit = cb.fit_model(states, h, seed, starts=2, progress=False)
            said = len(caught)
            assert fit.verify() and repr(fit)
            estimate = cb.bound_with_fit_error(fit, cb.prove_concentration(fit.model, c_in))
        except cb.CoherboundError as error:
            assert "; " in str(error), "an error names a cause and a remedy"
            fit = None
    allowed = cb.CoherboundWarning, ResourceWarning  # the second is about other tests' files
    assert [w.message for w in caught if not issubclass(w.category, allowed)] == []
    if fit is not None:
        assert said or fit.accuracy >= 20
        assert estimate.best_uncorrected <= estimate.value < np.inf


@pytest.mark.parametrize("side", ["output", "input"])
@pytest.mark.parametrize("dead", [range(59, 200), range(40), range(90, 130)])
def test_a_dead_port_is_named_with_its_rows(side, dead):
    is_fourth = np.arange(4)[:, None] == 3 if side == "output" else np.arange(4) == 3
    model, *data = drifting_campaign(lambda rows: ~(np.isin(rows, dead) & is_fourth))
    words = f"at {side} 4 from row {dead[0] + 1} to row {dead[-1] + 1} "
    with pytest.warns(cb.CoherboundWarning) as caught:
        fit = cb.fit_model(*data)
    assert any(words in str(warning.message) for warning in caught)
    assert not fit.kept[dead].any() and cb.accuracy(fit.model, *measured(model, 99, None)) > 35


def test_too_little_beside_a_dead_port_is_refused():
    model = cb.simulate_cavity(30).select([0], [0, 1])
    states, h = measured(model, 800)
    h[150:, 1] *= 1e-3
    with pytest.raises(cb.InputError, match=r"output 2 from row 151 to row 800.*leave that port"):
        cb.fit_model(states, h)


@pytest.mark.parametrize("seed", range(5))
def test_a_healthy_port_has_no_outage(seed):
    model = cb.simulate_cavity(12, seed).select([0], [0])
    model = replace(model, h0=0 * model.h0)
    assert not find_outages(measured(model, 2000, seed=seed)[1])
    assert not find_outages(traced(model, 400, seed=seed)[1])
    nulled = np.append(np.logspace(0, -3, 100), np.full(100, 1e-3))[:, None, None]
    assert not find_outages(nulled * np.exp(1j * np.arange(200))[:, None, None])


@pytest.mark.filterwarnings("ignore:The signal is over")
@pytest.mark.parametrize("side", ["output", "input"])
@pytest.mark.parametrize("dead_rows", [range(100, 200), range(60, 140)], ids=["end", "middle"])
def test_the_live_ports_show_the_gain_during_an_outage(side, dead_rows):
    peak = dead_rows[-1] if dead_rows[-1] == 199 else 100
    live = np.arange(4) != 1
    live = live[:, None] if side == "output" else live

    def gains(rows):
        return 10 ** (0.15 * (1 - abs(rows - peak) / peak)) * (live | ~np.isin(rows, dead_rows))

    model, states, channels = drifting_campaign(gains)
    fit = cb.fit_model(states, channels)
    proof = cb.prove_concentration(fit.model, np.eye(4))
    estimate = cb.bound_with_fit_error(fit, proof)
    truth = 10**0.3 * cb.prove_concentration(model, np.eye(4)).bound
    assert truth <= estimate.value <= 1.15 * truth and estimate.strongest_row in dead_rows
