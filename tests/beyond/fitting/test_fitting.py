"""Fitting a proxy: recovery, honesty about its accuracy, and poor measurements."""

from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
from coherbound._base import progress
from coherbound.beyond.fitting import descent
from coherbound.beyond.fitting.proxy import Jacobian, aligned, asymmetry_of, respond
from samples import (
    drifting_campaign,
    gaussian,
    measured,
    random_model,
)


def truth_accuracy(fit, model):
    states = np.random.default_rng(99).random((300, model.n_elements)) < 0.5
    return cb.accuracy(fit.model, states, model.transmission(states))


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize(
    "shape", [(3, 3, 8), (1, 1, 7), (2, 4, 10), (4, 1, 6), (2, 2, 2), (1, 1, 1)]
)
def test_without_noise_small_systems_are_recovered(shape, symmetric):
    model = random_model(shape[2], *shape, symmetric=symmetric)
    fit = cb.fit_model(*measured(model, 400, noise=None))
    assert min(fit.accuracy, truth_accuracy(fit, model)) > 100
    c_in = np.eye(shape[0])
    true, fitted = (cb.concentration_bound(m, c_in) for m in (model, fit.model))
    assert fitted.value == pytest.approx(true.value, rel=1e-5)


@pytest.fixture(scope="module")
def cavity():
    model = cb.simulate_cavity(14)
    return model, cb.fit_model(*measured(model, 280), simulated=True)


def test_with_noise_the_fit_beats_the_noise_and_reports_no_more(cavity):
    model, fit = cavity
    assert truth_accuracy(fit, model) > 50
    assert 43 < fit.accuracy < fit.training_accuracy < 47
    assert (fit.uncoupled_accuracy < 8, fit.is_symmetric) == (True, True)
    held = fit.held_out
    assert cb.accuracy(fit.model, fit.states[held], fit.channels[held]) == pytest.approx(
        fit.accuracy, abs=1
    )


def test_a_non_reciprocal_system_keeps_its_general_form():
    data = measured(random_model(0, elements=8, symmetric=False), 200)
    for reciprocal in (True, False):
        fit = cb.fit_model(*data, reciprocal=reciprocal)
        assert (fit.is_symmetric, fit.accuracy > 42) == (False, True)


def test_the_fit_is_seeded_and_never_sees_what_it_keeps_out():
    states, channels = measured(cb.simulate_cavity(8), 160)
    first, again, other = (cb.fit_model(states, channels, s, reciprocal=False) for s in (1, 1, 2))
    np.testing.assert_array_equal(first.model.bordered(), again.model.bordered())
    assert (first.held_out != other.held_out).any()
    kept, used = ({row.tobytes() for row in states[h]} for h in (first.held_out, ~first.held_out))
    assert not kept & used
    channels[first.held_out] += 0.2 * (channels[first.held_out][::-1] - channels.mean(axis=0))
    with pytest.warns(cb.CoherboundWarning, match="far below"):
        blind = cb.fit_model(states, channels, 1, reciprocal=False)
    np.testing.assert_allclose(
        blind.model.transmission(states), first.model.transmission(states), atol=1e-6
    )


@pytest.mark.parametrize("gain", [1e-9, 1e3])
def test_the_scale_and_the_static_part_do_not_matter(cavity, gain):
    _, fit = cavity
    other = cb.fit_model(fit.states, gain * (fit.channels + 10j))
    assert other.accuracy == pytest.approx(fit.accuracy, abs=0.05)


def test_the_jacobian_its_adjoint_and_the_alignment():
    rng = np.random.default_rng(0)
    theta, step, signs = 0.2 * gaussian(rng, 7, 8), gaussian(rng, 7, 8), rng.choice([-1, 1], (9, 5))
    jacobian, pull = Jacobian(base := respond(theta, signs)), gaussian(rng, 9, 2, 3)
    change = (respond(theta + 1e-7 * step, signs).h - base.h) / 1e-7
    np.testing.assert_allclose(jacobian.apply(step), change, rtol=1e-3, atol=1e-4)
    assert np.vdot(pull, change) == pytest.approx(np.vdot(jacobian.adjoint(pull), step), rel=1e-4)
    hidden = cb.diagonal_gauge(random_model(0, alpha=-1, beta=1), gaussian(rng, 5)).bordered()
    found = aligned(hidden, 5, most=1e6)
    assert asymmetry_of(found, 5) < 1e-20 < 0.1 < asymmetry_of(hidden, 5)
    np.testing.assert_allclose(respond(found, signs).h, respond(hidden, signs).h)


def test_ctrl_c_returns_the_best_fit_so_far(cavity, monkeypatch):
    (_, whole), step, left = cavity, descent.Descent._step, iter(range(2))

    def interrupted(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return step(*arguments)

    monkeypatch.setattr(descent.Descent, "_step", interrupted)
    with pytest.warns(cb.CoherboundWarning) as caught:
        fit = cb.fit_model(whole.states, whole.channels)
    assert "interrupted" in str(caught[0].message)
    assert (fit.status, fit.uncoupled_accuracy + 5 < fit.accuracy < whole.accuracy) == (
        "interrupted",
        True,
    )


@pytest.mark.parametrize(("style", "shown"), [("lines", "\nfit: 1 steps"), ("bar", "\rfit: ")])
def test_progress_is_shown(cavity, monkeypatch, capsys, style, shown):
    monkeypatch.setattr(progress, "_QUIET_FOR", 0)
    monkeypatch.setattr(progress, "_LINE_EVERY", 0)
    monkeypatch.setenv(progress.STYLE, style)
    for wanted in (True, False):
        cb.fit_model(cavity[1].states, cavity[1].channels, progress=wanted, starts=1)
        assert (shown in capsys.readouterr().err) == wanted


def test_every_result_on_a_fitted_model_says_so(cavity, tmp_path):
    cb.save(cavity[1], tmp_path / "fit.npz")
    model = cb.load_model(tmp_path / "fit.npz", elements=range(5))
    case = cb.mobius_gauge(model, 0.1), np.eye(4), np.eye(4)
    frontier = cb.pareto_bound(*case, search=False, tolerance=0.1)
    results = cb.strength_bound(*case), cb.prove_concentration(*case[:2]), frontier.classify(1, 1)
    for result in (frontier, *results):
        assert f"(simulated, fitted, accuracy {cavity[1].accuracy:.0f} dB)" in repr(result)
        assert "not the hardware" in result._repr_html_()
    with pytest.raises(cb.InputError, match="part of the fit"):
        cb.load_model(tmp_path / "fit.npz", alpha=0)


def test_the_noise_estimate_matches_real_repeats():
    model, c_in = cb.simulate_cavity(8), cb.concentration_scenario("PC")

    def bound(model):
        return cb.concentration_bound(model, c_in).value

    fits = [cb.fit_model(*measured(model, 160, noise=30, seed=seed), starts=1) for seed in range(8)]
    actual = np.sqrt(np.mean([(bound(fit.model) / bound(model) - 1) ** 2 for fit in fits]))
    estimate = fits[0].estimate_noise(bound, refits=8)
    assert actual / 2.5 < estimate.spread < 2.5 * actual
    assert "not a certificate" in repr(estimate)


STATES, CHANNELS = measured(random_model(0, 2, 2, 8), 200)


def with_column(index, values):
    states = STATES.astype(float)
    states[:, index] = values
    return states


@pytest.mark.parametrize(
    "spelt",
    [
        STATES.astype(int),
        2.0 * STATES - 1,
        np.where(STATES, "True", "FALSE"),
        np.where(STATES, "+1", "-1"),
        ["".join("01"[bit] for bit in row) for row in STATES.tolist()],
    ],
)
def test_states_in_any_spelling(spelt):
    model = random_model(0, 2, 2, 8)
    assert cb.accuracy(model, spelt, CHANNELS) == cb.accuracy(model, STATES, CHANNELS) > 44


@pytest.mark.parametrize(
    ("states", "channels", "message"),
    [
        (STATES[:12], CHANNELS[:12], "too few for 8 elements; measure about 80"),
        (STATES[[0, 1, 2] * 50], CHANNELS[:150], "3 distinct configurations"),
        (with_column(2, 0), CHANNELS, "Element 3 .* never switches"),
        (with_column(4, STATES[:, 1]), CHANNELS, "Elements 2 and 5 .* always switch together"),
        (with_column(4, ~STATES[:, 1]), CHANNELS, "Elements 2 and 5 .* always switch together"),
        (with_column(0, np.arange(200) < 3), CHANNELS, "Element 1 .* only 3 times.*add random"),
        (STATES, abs(CHANNELS), "without phase"),
        (STATES, 20 * np.log10(abs(CHANNELS)) + 0j, "without phase"),
        (STATES, np.where(np.arange(200)[:, None, None] == 6, np.nan, CHANNELS), "ion 7 .* NaN"),
        (with_column(0, np.nan), CHANNELS, "NaN for a state"),
        (STATES[:-1], CHANNELS, "counts differ: 199 configurations, and 200"),
        (with_column(0, 2), CHANNELS, "more than two states"),
        (STATES + 1, CHANNELS, "holds 1, 2: other codes"),
        (["101", "11", "110"], CHANNELS[:3], "leading zeros"),
        (STATES, 0 * CHANNELS + 1j, "same channel"),
        (STATES, CHANNELS[:, 0], r"\(configurations, outputs, inputs\)"),
        (np.zeros((9, 513), bool), CHANNELS, "up to 512 elements"),
        (np.zeros((100_001, 1), bool), CHANNELS, "100,001 configurations"),
    ],
)
def test_hopeless_measurements_are_refused_with_the_cause(states, channels, message):
    with pytest.raises(cb.InputError, match=message):
        cb.fit_model(states, channels)


def test_few_configurations_that_give_an_accurate_fit_need_no_warning():
    assert truth_accuracy(cb.fit_model(STATES[:70], CHANNELS[:70]), random_model(0, 2, 2, 8)) > 40


def test_a_fit_that_is_no_better_than_the_mean_is_refused(cli, tmp_path):
    np.savez(tmp_path / "lab.npz", states=STATES, H=CHANNELS[::-1])
    status, _, said = cli("fit", tmp_path / "lab.npz", "--starts", 1, "--save", tmp_path / "fit")
    assert (status, (tmp_path / "fit").exists()) == (2, False)
    assert "hardly better than the mean" in said and "paired with its own channel" in said
    paired = cb.fit_model(STATES[::-1], CHANNELS[::-1])
    assert truth_accuracy(paired, random_model(0, 2, 2, 8)) > 45


@pytest.mark.parametrize("status", ["finished", "interrupted"])
def test_a_useless_fit_that_was_saved_opens_but_gives_no_bound(cli, tmp_path, monkeypatch, status):
    with monkeypatch.context() as unchecked:
        unchecked.setattr(cb.Fit, "check_quality", lambda _: None)
        useless = cb.fit_model(STATES, CHANNELS[::-1], starts=1)
    cb.save(replace(useless, status=status), path := tmp_path / "fit.npz")
    assert cb.load(path).accuracy < 3 and cli("verify", path)[0] == 0
    code, printed, said = cli("bound", path, "--prove", 5)
    assert (code, printed) == (2, "") and "hardly better than the mean" in said


def test_a_port_with_nothing_but_noise_is_refused():
    channels = CHANNELS.copy()
    channels[:, 1] = 1e-3 * gaussian(np.random.default_rng(0), 200, 2)
    with pytest.raises(cb.InputError, match=r"mean channel at output 2 .*other ports"):
        cb.fit_model(STATES, channels, starts=1)
    true = random_model(0, 2, 2, 8).select(outputs=[0])
    assert truth_accuracy(cb.fit_model(STATES, channels[:, :1]), true) > 45


def test_ctrl_c_before_anything_is_learnt_keeps_nothing(monkeypatch):
    step, left = descent.Descent._step, iter(range(1))

    def interrupted(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return step(*arguments)

    monkeypatch.setattr(descent.Descent, "_step", interrupted)
    with pytest.raises(KeyboardInterrupt):
        cb.fit_model(STATES, CHANNELS[::-1])


def test_a_poor_fit_warns_again_when_it_is_loaded(cavity, tmp_path):
    poor = replace(cavity[1], model=replace(cavity[1].model, accuracy=9.0), training_accuracy=10.0)
    cb.save(poor, tmp_path / "fit.npz")
    with pytest.warns(cb.CoherboundWarning, match="accuracy is low"):
        cb.load_model(tmp_path / "fit.npz")


def test_a_long_fit_names_its_stage(monkeypatch, capsys):
    monkeypatch.setenv(progress.STYLE, "lines")
    monkeypatch.setattr(progress, "_QUIET_FOR", 0)
    monkeypatch.setattr(progress, "_LINE_EVERY", 0)
    cb.fit_model(*drifting_campaign(lambda rows: 10 ** (-rows / 1000))[1:])
    said = capsys.readouterr().err
    assert all(stage in said for stage in ("first fit", "refit", "removing drift", "held-out"))


def test_an_interrupted_fit_does_not_blame_the_data():
    fit = cb.fit_model(*measured(cb.simulate_cavity(6), 400))
    poor = replace(fit, model=replace(fit.model, accuracy=3), status="interrupted")
    with pytest.warns(cb.CoherboundWarning) as caught:
        poor.check_quality()
    (message,) = (str(warning.message) for warning in caught)
    assert "interrupted" in message and "more" not in message


def test_columns_that_switch_together_are_told_about_groups_at_once():
    states, h = measured(cb.simulate_cavity(5), 100)
    with pytest.raises(cb.InputError, match="only an approximation"):
        cb.fit_model(states.repeat(2, axis=1), h)


@pytest.mark.parametrize(("fill", "words"), [(1e-10j, "-200 dB"), (1, "0 dB")])
def test_a_constant_path_in_an_array_is_refused(fill, words):
    states, h = measured(cb.simulate_cavity(6).select([0, 1], [0]), 100)
    h[:, 0, 1] = fill
    with pytest.raises(cb.InputError, match=f"input 2 to output 1 is exactly the same, {words},"):
        cb.fit_model(states, h)
    assert cb.fit_model(states, h[:, :, :1]).accuracy > 35
    assert cb.fit_model(states, h, simulated=True).accuracy > 35
