"""`coherbound bound` with one setting: --band and --states."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import coherbound as cb
import swept
from coherbound.bounds.goal import Goal
from coherbound.cli import solve
from coherbound.cli.verify import verify
from coherbound.plots.concentration import sweep_figure
from samples import ROOT

PATH = ROOT / "data/example/band.toml"
CARD, BAND = ("bound", PATH, "--c-in", "PC"), ("--band", "2.40-2.48 GHz")
MODELS, PC = cb.load_sweep(PATH, band="2.40-2.48 GHz"), cb.concentration_scenario("PC")
HERTZ = [model.frequency for model in MODELS]
STATES, *_ = cb.enumerate_states(cb.Problem.concentration(MODELS[0], PC))
POWERS = np.array([cb.enumerate_states(cb.Problem.concentration(m, PC))[2] for m in MODELS])


def answer(cli, *words):
    status, out, err = cli(*CARD, *words, "--json")
    assert (status, err) == (0, "")
    return json.loads(out)


def test_the_example_is_the_seeded_cavity_and_its_centre_design_fails_at_both_edges():
    s = swept.cavity(np.array(HERTZ), 208)
    np.testing.assert_allclose([model.gamma for model in MODELS], s[:, 8:, 8:], atol=1e-5)
    centre, best = POWERS[:, POWERS[4].argmax()], POWERS.min(axis=0).max()
    assert max(centre[0], centre[-1]) < 0.75 * best and MODELS[0].simulated


@pytest.mark.mostly_slow
@pytest.mark.parametrize("more", [(), ("--prove", 30), ("--relaxation", "tight")])
def test_the_band_gets_the_best_single_setting(cli, tmp_path, more):
    files = "--save", tmp_path / "band.npz", "--plot", tmp_path / "band.svg"
    row, best = answer(cli, *BAND, *more, *files), POWERS.min(axis=0).argmax()
    assert row["states"] == STATES[best].tolist() and row["verified"]
    assert row["achieved"] == pytest.approx(POWERS[:, best].min())
    assert row["worst_frequency_hz"] == HERTZ[POWERS[:, best].argmin()]
    points = pd.DataFrame(row["frequencies"])
    np.testing.assert_allclose(points["achieved"], POWERS[:, best])
    assert (points["bound"] >= POWERS.max(axis=1)).all()
    assert row["gap"] == 1 - row["achieved"] / row["bound"]
    if "--prove" in more:
        assert (row["status"], row["bound_frequency_hz"]) == ("proven", None)
        assert row["achieved"] <= row["bound"] < 1.0001 * row["achieved"]
    else:
        assert (row["status"], row["bound"]) == ("open", points["bound"].min())
    stored = cb.load(tmp_path / "band.npz")
    assert [design.value for design in stored["designs"]] == points["achieved"].tolist()
    assert verify(tmp_path / "band.npz").checked == 18
    assert "One setting" in (tmp_path / "band.svg").read_text("utf-8")


def test_a_joint_bound_holds_only_for_the_bands_own_question(cli, tmp_path):
    out = cli(*CARD, *BAND, "--prove", 30, "--save", tmp_path / "band.npz")[1]
    said = cli("verify", tmp_path / "band.npz")[1]
    assert all("all frequencies together" in text and "proven (no" in text for text in (out, said))
    stored, c_in = cb.load(tmp_path / "band.npz"), cb.concentration_scenario("PC")
    least = cb.minimum(*(cb.power(bound.problem.model, c_in) for bound in stored["bounds"]))
    others = [
        cb.maximize(0.5 * least),
        cb.maximize(least, lines=[0] * 12),
        cb.maximize(least, cb.count(MODELS[0], "beta") <= 1),
        cb.maximize(cb.power(MODELS[0], c_in / 100)),
        replace(stored.joint, bound=0.9 * stored.joint.bound),
    ]
    for joint in others:
        cb.save(cb.BoundsWithSetting(**stored, joint=joint), tmp_path / "x.npz", overwrite=True)
        assert "joint bound does not hold" in str(verify(tmp_path / "x.npz"))


def test_a_joint_proof_improves_the_setting_unless_that_is_the_users(cli, monkeypatch):
    def all_alpha(bounds, seed):
        return [cb.Design.evaluate(bound.problem, [0] * 12, "tabu search") for bound in bounds]

    monkeypatch.setattr(cb, "find_common_design", all_alpha)
    best = STATES[POWERS.min(axis=0).argmax()].tolist()
    assert answer(cli, *BAND, "--prove", 30)["states"] == best
    assert answer(cli, *BAND, "--prove", 30, "--states", "0" * 12)["states"] == [0] * 12


def test_the_plot_shows_the_response_below_the_bounds_and_the_ceiling():
    rows = {"frequency_hz": [1e9, 2e9], "status": "optimal", "bound": [0.5, 0.7]}
    sweep = pd.DataFrame(rows | {"achieved": [0.4, 0.3]})
    lines = sweep_figure(sweep, "", Goal("fidelity"), one_setting=True).axes[0].lines
    assert [list(line.get_ydata()) for line in lines] == [[0.5, 0.7], [0.4, 0.3], [0.5, 0.5]]


@pytest.mark.parametrize(
    "bits", ["000011110000", "aaaabbbbaaaa", "0000 1111 0000", "[0,0,0,0,1,1,1,1,0,0,0,0]"]
)
def test_a_given_setting_is_judged_and_not_replaced(cli, bits):
    own = POWERS[:, 0b000011110000]
    across = answer(cli, *BAND, "--states", bits)
    assert (across["achieved"], across["search"]) == (pytest.approx(own.min()), "given")
    for more in ((), ("--prove", 30)):
        at_one = answer(cli, "--states", bits, *more)
        assert (at_one["achieved"], at_one["status"]) == (pytest.approx(own[4]), "open")
        assert "proven" not in cli(*CARD, "--states", bits, *more)[1]
    best = "".join(map(str, STATES[POWERS[4].argmax()].astype(int)))
    assert answer(cli, "--states", best, "--prove", 30)["status"] == "proven"


def test_a_threshold_has_to_hold_across_the_band(cli):
    question = "--band", "2.40-2.42 GHz", "--target", "IC", "--min-fidelity"
    problems = [cb.Problem.synthesis(m, cb.synthesis_scenario("PC"), np.eye(4)) for m in MODELS[:3]]
    fidelity, strength = np.min([cb.enumerate_states(p)[1:] for p in problems], axis=0)
    met = answer(cli, *question, 0.65)
    assert met["achieved"] == pytest.approx(strength[fidelity >= 0.65].max())
    assert met["achieved"] < strength.max() and met["fidelity"] >= 0.65
    missed = answer(cli, *question, 0.7)
    assert missed["achieved"] is None
    assert missed["closest"]["fidelity"] == pytest.approx(fidelity.max())
    assert "provably out of reach" in cli(*CARD, *question, 0.99)[1]
    assert "your setting has a fidelity of" in cli(*CARD, *question, 0.7, "--states", "0" * 12)[1]


@pytest.mark.parametrize(
    "text",
    [
        "2.4GHz-2.48GHz",
        "2400 – 2480 MHz",
        "2.4e9-2.48e9",
        "2,40 to 2,48 ghz",
        "2.4e-3..2.48e-3 THz",
    ],
)
def test_a_band_as_people_type_it(text):
    for given in (text, (2.4e9, "2.48 GHz")):
        assert [model.frequency for model in cb.load_sweep(PATH, band=given)] == HERTZ


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--band", "2.48-2.40 GHz"), "reversed; .* 11 frequencies from 2.39 GHz to 2.49 GHz"),
        (("--band", "2.401-2.409 GHz"), "empty, .* 11 frequencies from 2.39 GHz to 2.49 GHz"),
        (("--band", "2.40-2.48"), "2.4 Hz to 2.48 Hz is empty"),
        (("--band", "2.445 GHz"), "neighbours, 2.44 GHz or 2.45 GHz"),
        (("--band", "2.48-3 GHz"), "past the end .* 2.39 GHz to 2.49 GHz; choose a band within"),
        (("--band", "2.40-2.50 GHz"), "past the end"),
        (("--band", "2.38-2.48 GHz"), "past the end"),
        (("--band", "2.485-2.495 GHz"), "past the end"),
        (("--band", "2.40-"), "Cannot read the band"),
        (("--band", ""), "Cannot read the band"),
        ((*BAND, "--sweep"), "leave it out"),
        ((*BAND, "--frequency", "2.44 GHz"), "leave --frequency out"),
        ((*BAND, "--prove", -1), "--prove"),
        (("--states", "0101"), "needs 12 digits"),
        (("--states", ""), "needs 12 digits"),
    ],
)
def test_bad_requests_are_refused(cli, words, message):
    status, out, err = cli(*CARD, *words)
    assert (status, out) == (2, "") and re.search(message, err)


def test_a_band_may_end_short_of_the_next_point_that_the_sweep_would_have():
    assert len(cb.load_sweep(PATH, band="2.385-2.495 GHz")) == 11


def test_each_item_is_its_own_band_or_frequency(cli):
    for given in (["2.40 GHz", "2.48 GHz"], [2.48e9, 2.4e9], np.array([2.4e9, 2.48e9])):
        assert [model.frequency for model in cb.load_sweep(PATH, band=given)] == HERTZ[::8]
    for bands, points in (
        (["2.40 GHz", "2.48 GHz"], [0, 8]),
        (["2.44 GHz"], [4]),
        (["2.40-2.41 GHz", "2.48 GHz"], [0, 1, 8]),
    ):
        row = answer(cli, *(f"--band={band}" for band in bands))
        assert [point["frequency_hz"] for point in row["frequencies"]] == [HERTZ[k] for k in points]
        assert row["achieved"] == pytest.approx(POWERS[points].min(axis=0).max())


def test_no_frequency_of_a_band_is_skipped(cli, monkeypatch):
    bound = solve.Request.bound

    def failing(request, model):
        if model.frequency == HERTZ[2]:
            raise cb.SolverError("No multipliers.")
        return bound(request, model)

    monkeypatch.setattr(solve.Request, "bound", failing)
    status, out, err = cli(*CARD, *BAND)
    assert status == 2 and "At 2.42 GHz" in err
    assert "2.4 GHz to 2.41 GHz" in out and "leaves out 7 of the frequencies" in out


@pytest.mark.parametrize(("step", "designs"), [("find_common_design", 0), ("_prove_jointly", 9)])
def test_ctrl_c_keeps_what_is_finished(cli, monkeypatch, tmp_path, step, designs):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(solve if designs else cb, step, interrupt)
    files = "--save", tmp_path / "x.npz", "--plot", tmp_path / "x.png"
    status, out, _ = cli(*CARD, *BAND, "--prove", 5, *files)
    assert status == 130 and "ceiling" in out and "certificate verified" not in out
    assert verify(tmp_path / "x.npz").checked == 9 + designs


def test_a_sweep_shows_and_saves_each_frequencys_design(cli, tmp_path):
    lines = cli(*CARD, "--sweep", "--save", tmp_path / "s.npz")[1].splitlines()
    stored = cb.load(tmp_path / "s.npz")
    assert [line.split()[-1] for line in lines[2:13]] == [bound.design.bits for bound in stored]
    assert [bound.design.value for bound in stored[1:-1]] == pytest.approx(POWERS.max(axis=1))


def test_a_saved_bound_is_still_a_bound_and_its_design_is_checked(cli, tmp_path):
    row = answer(cli, "--save", tmp_path / "b.npz")
    stored = cb.load(tmp_path / "b.npz")
    assert isinstance(stored, cb.Bound) and stored.verify()
    assert (stored.value, stored.design.value) == (row["bound"], row["achieved"])
    elsewhere = cb.Design.evaluate(cb.Problem.concentration(MODELS[0], PC), stored.design.states)
    for design in (elsewhere, replace(stored.design, strength=stored.value)):
        assert not replace(stored, design=design).verify()


def test_states_may_be_typed_with_spaces(cli):
    assert answer(cli, "--states", "0000 1111 0000")["states"] == [0] * 4 + [1] * 4 + [0] * 4


def test_several_bands_share_one_setting(cli):
    bands = "2.47-2.48 GHz", "2.40-2.41 GHz", "2.41-2.42 GHz"
    row, points = answer(cli, *(f"--band={band}" for band in bands)), [0, 1, 2, 7, 8]
    assert [point["frequency_hz"] for point in row["frequencies"]] == [HERTZ[k] for k in points]
    assert row["achieved"] == pytest.approx(POWERS[points].min(axis=0).max())
    assert len(cb.load_sweep(PATH, band=[(2.40e9, 2.41e9), bands[0]])) == 4


def test_no_other_option_silently_replaces_itself(cli):
    assert "--output-port is given twice" in cli(*CARD, "--output-port", 2, "--output-port=3")[2]


def test_a_band_keeps_its_bounds_if_the_search_runs_out_of_memory(cli, tmp_path, monkeypatch):
    def exhaust(*_, **__):
        raise MemoryError

    monkeypatch.setattr(cb, "find_common_design", exhaust)
    status, out, err = cli(*CARD, "--band", "2.40-2.42 GHz", "--save", tmp_path / "x.npz")
    assert status == 2 and "ceiling" in out and "out of memory" in err
    assert len(cb.load(tmp_path / "x.npz")["bounds"]) == 3


@pytest.mark.parametrize("check", ["check_search_size", "check_proof_size"])
def test_a_band_that_is_too_large_is_refused_before_any_bound(cli, monkeypatch, check):
    def refuse(*_):
        raise cb.TooLargeError("Too large.")

    monkeypatch.setattr(solve, check, refuse)
    monkeypatch.setattr(solve.Request, "bound", lambda *_: pytest.fail("a bound was computed"))
    assert cli(*CARD, "--band", "2.40-2.42 GHz", "--prove", 5)[:2] == (2, "")
