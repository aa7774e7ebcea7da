"""Drift, bad sweeps and odd elements in the measurements behind a fit."""

import json
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
from coherbound import plots
from samples import (
    DEFECTS,
    ROOT,
    best_concentration,
    measured,
    spoiled,
    traced,
)

MODEL, IC = cb.simulate_cavity(10), np.eye(4) / 4
STATES, CHANNELS = measured(MODEL, 200, noise=40)
TIME = np.linspace(0, 1, 200)[:, None]


def against_truth(fit, model=MODEL):
    return cb.accuracy(fit.model, *measured(model, 300, noise=None, seed=9))


def with_warnings(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(*arguments, **options)
    caught = [warning for warning in caught if warning.category is not ResourceWarning]
    # The lowest Matplotlib calls functions that a recent pyparsing deprecates.
    caught = [warning for warning in caught if "pyparsing" not in warning.category.__module__]
    assert {warning.category for warning in caught} <= {cb.CoherboundWarning}
    return result, "\n".join(str(warning.message) for warning in caught)


@pytest.fixture(scope="module")
def clean():
    return cb.fit_model(STATES, CHANNELS, simulated=True)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seed", range(8))
def test_any_mix_of_defects_is_mended_and_the_estimate_covers_the_truth(seed):
    model, rng = cb.simulate_cavity(10, seed), np.random.default_rng(seed)
    defects = [name for name in DEFECTS if rng.random() < 0.6]
    *data, bad = spoiled(model, 240, 40, defects, seed)
    fit = cb.fit_model(*data)
    aside = set(np.flatnonzero(fit.set_aside))
    # A row that is kept out next to a step may lie on either side of it.
    assert set(bad) <= aside and len(aside) <= len(bad) + 2 * ("step" in defects)
    assert (fit.drift is not None) == bool({"droop", "wander", "step"} & set(defects))
    assert against_truth(fit, model) > 38
    estimate, _ = with_warnings(cb.bound_with_fit_error, fit, cb.prove_concentration(fit.model, IC))
    assert 1 <= estimate.value / best_concentration(model, IC) < 1.05


def test_one_antenna_at_each_end_does_not_bend_to_stale_sweeps():
    model = cb.simulate_cavity(8, 1).select([0], [0])
    *data, bad = spoiled(model, 200, 40, ["stale"], seed=1)
    fit = cb.fit_model(*data)
    assert np.flatnonzero(fit.set_aside).tolist() == bad
    assert against_truth(fit, model) > 35


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rich", "attenuated"])
def test_a_hundred_elements_with_wander_and_stale_sweeps(name):
    model, c_in = cb.load_model(name), cb.concentration_scenario("PC")
    fit = cb.fit_model(*spoiled(model, 1500, 40, ["wander", "stale"])[:2])
    assert against_truth(fit, model) > 40
    true, fitted = (cb.concentration_bound(m, c_in).value for m in (model, fit.model))
    assert fitted == pytest.approx(true, rel=5e-3)


def test_the_drifting_port_is_named_with_its_size_and_can_be_left_in(cli, tmp_path):
    channels = CHANNELS.copy()
    channels[:, :, 2] *= 10 ** (-2 * TIME / 20) * np.exp(1j * np.radians(30) * TIME)
    fit = cb.fit_model(STATES, channels)
    gain, phase = re.fullmatch(r"input 3 by up to (\S+) dB and (\S+)°", str(fit.drift)).groups()
    assert (float(gain), float(phase)) == pytest.approx((-2, 30), rel=0.02)
    assert "the hardware at the first row" in repr(fit) and against_truth(fit) > 45
    np.testing.assert_allclose(fit.drift.gains(np.array([0])), 1)
    np.testing.assert_array_equal(fit.channels, channels)

    np.savez(tmp_path / "lab.npz", states=STATES, H=channels)
    report = json.loads(
        cli("fit", tmp_path / "lab.npz", "--no-drift", "--json", "--save", tmp_path / "fit")[1]
    )
    assert report["drift"] is None
    assert report["input_accuracies_db"][2] < 20 < fit.input_accuracies[2] - 15


@pytest.mark.parametrize("factor", [0.5, -1, 1j, 3])
def test_a_step_is_placed_at_its_row(factor):
    channels = CHANNELS.copy()
    channels[150:, 1] *= factor
    fit = cb.fit_model(STATES, channels)
    assert str(fit.drift).startswith("output 2 by") and against_truth(fit) > 42
    assert any(abs(step - 150) <= 1 for step in fit.drift.steps)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("value", [0, 9.91e37, 1e300, 1e-300])
def test_blank_and_overloaded_rows_reach_the_user_as_rows(value):
    channels, rows = CHANNELS.copy(), [0, 50, 51, 52, 53, 54, 55, 56, 57, 199]
    channels[rows] = value
    fit, said = with_warnings(cb.fit_model, STATES, channels)
    assert (np.flatnonzero(fit.set_aside).tolist(), said, fit.drift) == (rows, "", None)
    assert "10 of 200 rows" in repr(fit) and "1, 51, 52" in repr(fit)
    estimate, said = with_warnings(
        cb.bound_with_fit_error, fit, cb.strength_bound(fit.model, IC, IC)
    )
    assert estimate.margin < 0.03 and said == ""
    assert with_warnings(plots.style.render, plots.fit_figure(fit, rows=True), dpi=30)[1] == ""


def test_many_bad_rows_are_refused_until_they_are_deleted():
    channels = CHANNELS.copy()
    channels[3::6] = channels[2::6]
    with pytest.raises(cb.InputError, match=r"3\d of 200 rows disagree") as caught:
        cb.fit_model(STATES, channels)
    rows = [int(row) - 1 for row in re.findall(r"\d+", str(caught.value).rpartition(":")[2])]
    assert (
        against_truth(cb.fit_model(np.delete(STATES, rows, 0), np.delete(channels, rows, 0))) > 42
    )


def test_an_outlier_that_beats_the_estimate_is_named():
    channels = CHANNELS.copy()
    channels[70] *= 5
    fit = cb.fit_model(STATES, channels)
    with pytest.warns(cb.CoherboundWarning, match="beats the estimate.*row 71"):
        estimate = cb.bound_with_fit_error(fit, cb.prove_concentration(fit.model, IC))
    assert 1 <= estimate.value / best_concentration(MODEL, IC) < 1.05


@pytest.mark.parametrize("restarts", [3, 8])
def test_an_optimisers_trace_has_no_defects_and_hides_no_poor_prediction(restarts):
    model = cb.simulate_cavity(12, 1)
    fit, said = with_warnings(cb.fit_model, *traced(model, 300, seed=1, restarts=restarts))
    assert (fit.drift, fit.set_aside.any()) == (None, False)
    assert (against_truth(fit, model) < 30) == ("far below" in said) == (restarts == 3)


def test_a_poor_output_does_not_hide_in_the_pooled_accuracy():
    weak = MODEL.between(np.eye(4), np.diag([1, 1, 0.012, 1]))
    fit, said = with_warnings(cb.fit_model, *measured(weak, 200, noise=40))
    assert fit.accuracy > 38 and fit.output_accuracies[2] < 8
    assert re.fullmatch(r"The accuracy is low at output 3 \(\d.\d dB\), .*", said)
    bounds = (cb.concentration_bound(fit.model, IC, port) for port in (0, 2))
    good, poor = (cb.bound_with_fit_error(fit, bound).margin for bound in bounds)
    assert good < 0.03 and poor > 0.5


def test_a_dead_element_a_group_and_a_missing_path_are_named():
    dead = replace(MODEL, beta=np.where(np.arange(10) == 6, MODEL.alpha + 1e-9, MODEL.beta))
    said = with_warnings(cb.fit_model, *measured(dead, 200, noise=40))[1]
    assert re.fullmatch(r"Element 7 \(counted from 1\) has no effect.*", said)

    pair = cb.simulate_cavity(11).transmission(STATES[:, [*range(10), 3]])
    with pytest.raises(cb.InputError, match=r"Bit 4 \(counted from 1\) seems to switch a group"):
        cb.fit_model(STATES, pair)

    missing = CHANNELS * (np.arange(16).reshape(4, 4) != 6)
    with pytest.raises(cb.InputError, match="input 3 to output 2 is exactly zero"):
        cb.fit_model(STATES, missing)


def test_a_fit_keeps_its_defects_in_a_file(tmp_path):
    fit = cb.fit_model(*spoiled(MODEL, 200, 40, ["step", "stale"])[:2])
    cb.save(fit, tmp_path / "fit.npz")
    assert repr(cb.load(tmp_path / "fit.npz")) == repr(fit) and len(fit.corrections) == 2


def test_a_fit_of_format_2_opens_and_gives_its_bound(cli):
    """The file and the number are from the release that had format 2."""
    path = ROOT / "tests/data/fit_format_2.npz"
    answer = json.loads(cli("bound", path, "--json")[1])
    assert answer["bound"] == pytest.approx(0.06761675489, rel=1e-6)
    assert answer["bound"] < answer["bound_with_fit_error"] < 1.05 * answer["bound"]
    assert cb.load(path).kept.all() and "by output" in repr(cb.load(path))
