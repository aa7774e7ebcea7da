"""What a bound on a fitted model says of the hardware."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
from coherbound._base.display import rough_percent
from coherbound.beyond.fitting.noise import NoiseEstimate
from samples import (
    all_states,
    best_concentration,
    brute_force,
    drifting_campaign,
    gaussian,
    measured,
    random_coherency,
)

MODEL, IC = cb.simulate_cavity(10), np.eye(4) / 4
STATES, CHANNELS = measured(MODEL, 200, noise=40)


@pytest.fixture(scope="module")
def clean():
    return cb.fit_model(STATES, CHANNELS, simulated=True)


@pytest.mark.parametrize(
    "gains",
    [
        lambda rows: np.where(rows < 6, 0.7, 1),
        lambda rows: 1 + np.sin(np.pi * rows / 200) / 5,
        lambda rows: np.where((rows < 50) & (np.arange(4) == 1), 0.3, 1),
    ],
    ids=["late connector", "warm at noon", "one input"],
)
@pytest.mark.filterwarnings("ignore:What was set aside")  # a held-out row at a step may be
def test_the_estimate_covers_the_hardware_at_its_strongest(gains, cli, tmp_path):
    model, states, h = drifting_campaign(gains)
    every = model.transmission(all_states(model))
    strongest = max(
        (abs(gains(np.array(row)) * every)[:, 0] ** 2).mean(1).max() for row in (0, 100)
    )
    fit = cb.fit_model(states, h)
    estimate = cb.bound_with_fit_error(fit, cb.prove_concentration(fit.model, IC))
    assert strongest <= estimate.value <= 1.1 * strongest and estimate.drift_gain > 1.01
    raw = (abs(h[:, 0]) ** 2).mean(axis=1)
    assert (estimate.best_uncorrected_row, estimate.best_uncorrected) == pytest.approx(
        (raw.argmax(), raw.max())
    )
    assert {"raised", "as measured"} <= set(estimate.summary())
    for bound in (cb.total_power_bound(fit.model, IC), cb.transmission_bound(fit.model)):
        assert cb.bound_with_fit_error(fit, bound).drift_gain > 1.01
    cb.save(fit, path := tmp_path / "fit.npz")
    assert "stronger at row" in cli("bound", path)[1] and "as measured" in cli("bound", path)[1]
    assert json.loads(cli("bound", path, "--json")[1])["best_uncorrected"] == pytest.approx(
        raw.max()
    )
    assert "estimated only" in cli("bound", path, "--target", "IC", "--min-fidelity", 0.1)[1]


def test_a_falling_gain_raises_nothing():
    model, *data = drifting_campaign(lambda rows: 10 ** (-rows / 1000))
    fit = cb.fit_model(*data)
    estimate = cb.bound_with_fit_error(fit, cb.prove_concentration(fit.model, IC))
    assert (estimate.drift_gain, "raised" in estimate.summary()) == (1, False)
    assert estimate.value >= best_concentration(model, IC)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seed", range(4))
def test_no_kept_row_and_no_true_state_passes_the_estimate(clean, seed):
    rng = np.random.default_rng(seed)
    c_in, target = random_coherency(rng, 4, 1 + seed), random_coherency(rng, 4, 4 - seed)
    estimate = cb.bound_with_fit_error(clean, cb.strength_bound(clean.model, c_in, target))
    values = [cb.useful_strength(cb.propagate(h, c_in), target) for h in CHANNELS]
    errors = CHANNELS - clean.model.transmission(STATES)
    worst = max(cb.useful_strength(cb.propagate(e, c_in), target) for e in errors)
    assert estimate.value == pytest.approx((estimate.bound**0.5 + worst**0.5) ** 2)
    assert (estimate.best_measured, estimate.best_row) == (
        pytest.approx(max(values)),
        np.argmax(values),
    )
    np.testing.assert_array_equal(estimate.best_states, STATES[estimate.best_row])
    assert estimate.value > max(*values, brute_force(MODEL, c_in, target)[1].max())


def test_the_estimate_for_total_power_and_transmission(clean):
    true = MODEL.transmission(all_states(MODEL))
    for bound, order, scale in (
        (cb.total_power_bound(clean.model, IC), "fro", 0.25),
        (cb.transmission_bound(clean.model), 2, 1),
    ):
        estimate = cb.bound_with_fit_error(clean, bound)
        best, seen = (scale * np.linalg.norm(h, order, (1, 2)).max() ** 2 for h in (true, CHANNELS))
        assert estimate.best_measured == pytest.approx(seen) and best < estimate.value


def test_the_estimate_refuses_what_it_cannot_speak_of(clean):
    for result, message in (
        (cb.concentration_bound(MODEL, IC), "not for this fit's model"),
        (cb.concentration_bound(clean.model.select(outputs=[1, 0, 2, 3]), IC), "you selected"),
        (cb.fidelity_bound(clean.model, IC, IC), "power and strength only"),
        (cb.strength_bound(clean.model, IC, IC, 0.5), "without a threshold"),
        (0.1, "a Bound or a Proof"),
    ):
        with pytest.raises(cb.InputError, match=message):
            cb.bound_with_fit_error(clean, result)
    gauged = cb.concentration_bound(cb.mobius_gauge(clean.model, 0.2), IC)
    assert "an estimate, not a certificate" in repr(cb.bound_with_fit_error(clean, gauged))


def test_the_command_shows_three_numbers_for_a_fit_a_part_of_it_and_a_card(clean, cli, tmp_path):
    cb.save(replace(clean, model=replace(clean.model, frequency=1e9)), fit := tmp_path / "fit.npz")
    for flags in ([], ["--target", "FC"], ["--prove", 9], ["--sweep"]):
        text = cli("bound", fit, *flags)[1]
        assert re.search(r"\+ fit error .* an estimate .*\nmeasured .* in row \d+", text)
        assert "measure the proposed design" in text
    (card := tmp_path / "card.toml").write_text('file = "fit.npz"\noutputs = "3"\nelements = "1-8"')
    answer = json.loads(cli("bound", card, "--json", "--refits", 1)[1])
    powers = np.where(STATES[:, 8:].any(axis=1), 0, np.mean(abs(CHANNELS[:, 2]) ** 2, axis=1))
    assert answer["best_measured"] == pytest.approx(powers.max())
    assert answer["best_measured_row"] == powers.argmax() + 1
    assert answer["bound"] < answer["bound_with_fit_error"] < 1.03 * answer["bound"]

    cb.save(clean.model, tmp_path / "bare.npz")
    assert "unknown without the measurements" in cli("bound", tmp_path / "bare.npz")[1]
    assert "fit error" not in cli("bound", "rich", "--elements", "1-5")[1]


def test_a_failed_solve_blames_the_fit(clean):
    wild = replace(clean.model, gamma=3 * gaussian(np.random.default_rng(0), 10, 10) / 10**0.5)
    with pytest.raises(cb.SolverError, match=r"the fit .* fit again") as caught:
        cb.concentration_bound(wild, IC)
    assert "loads" not in str(caught.value)


def test_percentages_have_no_exponent():
    shown = [rough_percent(share) for share in (0.12, 1.5, 3.4e-7, 0, 0.0996)]
    assert shown == ["12%", "150%", "0.000034%", "0%", "10%"]
    assert "about 12% in" in repr(NoiseEstimate(1.0, np.array([1.12])))
