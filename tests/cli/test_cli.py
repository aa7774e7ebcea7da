import json
import warnings
from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
from coherbound.cli.verify import verify
from coherbound.studies import reproduce
from samples import ROOT, best_concentration, brute_force, random_scattering

SMALL = ("bound", "rich", "--elements", "1-8")


def test_bound_reports_what_the_package_computes(cli, tmp_path):
    model, c_in = cb.load_model("rich", elements=range(8)), cb.concentration_scenario("PC")
    options = ("--c-in", "PC", "--output-port", 2)
    answer = json.loads(cli(*SMALL, *options, "--json", "--save", tmp_path / "b.npz")[1])
    assert answer["bound"] == cb.concentration_bound(model, c_in, 1).value
    assert answer["achieved"] == pytest.approx(best_concentration(model, c_in, 1))
    assert answer["gap_db"] == pytest.approx(answer["bound_db"] - answer["achieved_db"])
    assert cb.load(tmp_path / "b.npz").value == answer["bound"]
    text = cli(*SMALL, *options)[1]
    assert all(part in text for part in ("(simulated)", "2.45 GHz", f"{answer['bound_db']:.3f} dB"))
    assert json.loads(cli(*SMALL, *options, "--json", "--prove", 60)[1])["gap"] < 1e-4


def test_targets_and_samples(cli, tmp_path):
    np.save(tmp_path / "samples.npy", np.eye(4))
    answer = json.loads(
        cli(*SMALL, "--samples", tmp_path / "samples.npy", "--target", "FC", "--json")[1]
    )
    model = cb.load_model("rich", elements=range(8))
    assert (
        answer["bound"]
        == cb.strength_bound(model, np.eye(4) / 4, cb.synthesis_scenario("FC")).value
    )


def test_tightest_and_proofs_for_a_target(cli):
    model = cb.load_model("rich", elements=range(8))
    case = model, cb.synthesis_scenario("PC"), cb.synthesis_scenario("IC")
    options = *SMALL, "--c-in", "PC", "--json", "--target"
    answer = json.loads(cli(*options, "IC", "--relaxation", "tightest")[1])
    assert answer["bound"] == cb.strength_bound(*case, relaxation="tightest").value
    assert answer["method"].startswith("tightest")
    proven = json.loads(cli(*options, "FC", "--prove", 60)[1])
    assert (proven["status"], proven["verified"]) == ("proven", True)
    assert proven["achieved"] == pytest.approx(
        brute_force(*case[:2], cb.synthesis_scenario("FC"))[1].max()
    )


TARGET = *SMALL, "--c-in", "PC", "--target", "IC"


@pytest.mark.mostly_slow
@pytest.mark.parametrize("prove", [(), ("--prove", 60)])
@pytest.mark.parametrize("has_threshold", [False, True])
@pytest.mark.parametrize("quantity", ["strength", "fidelity"])
def test_all_four_problems_are_answered(cli, tmp_path, quantity, has_threshold, prove):
    model = cb.load_model("rich", elements=range(8))
    f, u = brute_force(model, cb.synthesis_scenario("PC"), cb.synthesis_scenario("IC"))
    value, other, name = (u, f, "fidelity") if quantity == "strength" else (f, u, "strength")
    threshold = (other[value.argmax()] + other.max()) / 2 if has_threshold else 0
    options = [*TARGET, "--maximize", quantity, *prove]
    options += [f"--min-{name}", threshold] if has_threshold else []
    answer = json.loads(cli(*options, "--json", "--save", tmp_path / "a.npz")[1])
    best = value[other >= threshold].max()
    assert answer["achieved"] == answer[quantity] == pytest.approx(best)
    assert answer[name] >= threshold and answer["verified"]
    assert best <= answer["bound"] and answer["gap"] == 1 - answer["achieved"] / answer["bound"]
    saved = cb.load(tmp_path / "a.npz")
    assert (saved.goal.quantity, saved.goal.threshold) == (quantity, threshold) and saved.verify()
    text = cli(*options)[1]
    assert (f"where {name} ≥" in text) == has_threshold and "optimal" not in text
    assert ("--prove" in text) == ("the relaxation converged" in text) == (not prove)


@pytest.mark.slow
def test_a_threshold_that_is_not_met_has_no_achieved_value(cli):
    card = "bound", ROOT / "data/example/ris.toml", "--c-in", "PC", "--target", "IC"
    for options, status, words in (
        (("--min-fidelity", 0.99, "--relaxation", "tight"), "infeasible", "provably out of reach"),
        (("--min-fidelity", 0.7), "optimal", "not ruled out"),
        (("--min-fidelity", 0.7, "--prove", 60), "infeasible", "provably out of reach"),
        (("--min-fidelity", 0.7, "--elements", "9-20"), "infeasible", "provably out of reach"),
    ):
        answer = json.loads(cli(*card, *options, "--json")[1])
        assert (answer["status"], answer["verified"]) == (status, True)
        assert answer["achieved"] is answer["states"] is answer["fidelity"] is None
        assert 0.6 < answer["closest"]["fidelity"] < 0.7
        assert words in cli(*card, *options)[1]


@pytest.mark.parametrize(
    "question", [("--min-fidelity",), ("--maximize", "fidelity", "--min-strength")]
)
def test_a_sweep_with_a_threshold_says_that_each_point_is_its_own(cli, tmp_path, question):
    s = random_scattering(np.random.default_rng(0), 7)
    weak = s * np.outer(*[[1, 1, 1, 1e-3, 1, 1, 1]] * 2) / 10
    np.savez(tmp_path / "n.npz", S=[s, weak], freq=[1e9, 2e9], alpha=-0.9, beta=0.9)
    options = (
        "bound",
        tmp_path / "n.npz",
        "--inputs",
        "1-2",
        "--outputs",
        "3-4",
        "--elements",
        "5-7",
    )
    options += "--target", "IC", "--sweep", *question, 0.6 if len(question) == 1 else 0.02
    status, text, _ = cli(*options, "--plot", tmp_path / "p.svg", "--save", tmp_path / "s.npz")
    assert status == 0 and "optimised again at each frequency" in text
    assert "optimised again at each frequency" in (tmp_path / "p.svg").read_text("utf-8")
    rows = json.loads(cli(*options, "--json", "--prove", 10)[1])
    assert [row["status"] for row in rows] == ["proven", "infeasible"]
    assert cli("verify", tmp_path / "s.npz")[0] == 0


def test_the_answer_and_the_summary_show_which_ports_were_used(cli, tmp_path):
    card = ROOT / "data/example/ris.toml"
    text = cli("bound", card, "--outputs", "6,5", "--elements", "10-13,20")[1]
    assert "inputs 1-4; outputs 6, 5; elements 10-13, 20 (of 24, counted from 1)" in text
    assert "other ports 7-9, 14-19, 21-24 terminated in matched loads" in text
    answer = json.loads(cli(*SMALL, "--inputs", "2-3", "--json")[1])
    assert answer["ports"] == {
        "inputs": [2, 3],
        "outputs": [1, 2, 3, 4],
        "elements": [*range(1, 9)],
    }
    held = "inputs 1, 4 terminated in matched loads; elements 9-100 held in state α"
    assert answer["other_ports"] == held

    model = cb.load_model(card).select(outputs=[0], elements=range(4)).freeze([0, 1, 0, 0], [0, 3])
    cb.save(model, tmp_path / "model.npz")
    for summary in (model.summary(), cb.load_model(tmp_path / "model.npz").summary()):
        assert summary["file ports"].startswith("inputs 1-4; outputs 5; elements 9, 12 (of 24")
        assert summary["other ports"] == (
            "6-8 terminated in matched loads; elements 11, 13-24 held in state α; "
            "elements 10 held in state β"
        )
    assert "file ports" not in cb.load_model(card).transposed().summary()


def test_a_sweep_skips_a_dead_frequency_and_plots(cli, tmp_path):
    s = random_scattering(np.random.default_rng(0), 5)
    np.savez(tmp_path / "n.npz", S=[0 * s, s, s / 2], freq=[0, 1e9, 2e9])
    roles = ("--inputs", "1", "--outputs", "2", "--elements", "3-5")
    loads = ("--alpha", "-0.9+0.1j", "--z-beta", "inf")
    plot = ("--sweep", "--plot", tmp_path / "p.png")
    status, printed, said = cli("bound", tmp_path / "n.npz", *roles, *loads, *plot, "--json")
    assert (status, [row["frequency_hz"] for row in json.loads(printed)]) == (0, [1e9, 2e9])
    assert "skipped 0 Hz" in said
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert "exists" in cli("bound", tmp_path / "n.npz", *roles, *loads, *plot)[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*SMALL, "--elements", "1-4"), "--elements is given twice"),
        ((*SMALL, "--solver", "sc"), "Did you mean 'scs'"),
        ((*SMALL, "--output-port", "0"), "from 1"),
        ((*SMALL, "--c-in", "missing.csv"), "Cannot open"),
        ((*SMALL, "--alpha", "1", "--beta", "1"), "alpha equals beta"),
        ((*SMALL, "--min-fidelity", "0.5"), "--target IC"),
        ((*TARGET, "--min-fidelity", "68"), "--min-fidelity must be a finite number from 0 to 1"),
        ((*TARGET, "--min-strength", "0.1"), "add --maximize fidelity"),
        ((*TARGET, "--maximize", "fidelity", "--min-fidelity", "0"), "use --min-strength"),
        ((*TARGET, "--maximize", "fidelty"), "Did you mean 'fidelity'"),
        (("bound", "missing.s4p"), "Cannot open"),
        (("reproduce", "-p", "size", "4"), "Did you mean 'sizes'"),
        (("reproduce", "-p", "inputs", "XC"), "No scenario"),
        (("reproduce", "--only", "7"), "1 to 6"),
    ],
)
def test_mistakes_get_one_line(cli, arguments, message):
    status, printed, said = cli(*arguments)
    assert (status, printed, said.count("\n")) == (2, "", 1)
    assert message in said


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("bond",), "invalid choice"), ((), "required"), ((*SMALL, "--js"), "unrecognized")],
)
def test_arguments_that_cannot_be_parsed_exit_with_2(cli, capsys, arguments, message):
    with pytest.raises(SystemExit) as stop:
        cli(*arguments)
    assert stop.value.code == 2 and message in capsys.readouterr().err


def test_a_librarys_deprecation_is_not_shown_as_our_warning(cli, monkeypatch):
    class Both(UserWarning, DeprecationWarning):
        pass

    def warn_twice(*_):
        warnings.warn("for developers", Both, stacklevel=1)
        warnings.warn("for users", UserWarning, stacklevel=1)

    monkeypatch.setattr(reproduce, "reproduce", warn_twice)
    assert cli("reproduce")[2] == "coherbound: warning: for users\n"


def test_the_answer_names_its_input_and_target(cli):
    small = "bound", "free", "--elements", "1-4"
    assert "\ninput       IC\n" in cli(*small)[1]
    named = "\ninput       FC of Eq. (58)\ntarget      PC of Eq. (58)\n"
    assert named in cli(*small, "--c-in", "FC", "--target", "PC")[1]
    answer = json.loads(cli(*small, "--c-in", "PC", "--json")[1])
    assert (answer["input"], answer["target"]) == ("PC", None)


def test_verify_checks_saved_results(cli, tmp_path):
    cli("bound", "free", "--elements", "1-4", "--save", tmp_path / "bound.npz")
    status, out, _ = cli("verify", tmp_path / "bound.npz")
    assert status == 0 and out.endswith("\n1 checked, 0 mismatches\n")
    bound = cb.load(tmp_path / "bound.npz")
    cb.save([bound, replace(bound, value=0.99 * bound.value)], tmp_path / "sweep.npz")
    status, out, _ = cli("verify", tmp_path / "sweep.npz")
    assert status == 1 and "result 2 does not hold" in out and "1 checked" in out
    nested = {"note": "run 3", "good": bound, "more": [{"bad": replace(bound, value=0.0)}]}
    cb.save(nested, tmp_path / "nested.npz")
    status, out, _ = cli("verify", tmp_path / "nested.npz")
    assert status == 1 and "result 2 does not hold" in out and "1 checked" in out
    for name, empty in {"model": bound.problem.model, "list": []}.items():
        cb.save(empty, tmp_path / f"{name}.npz")
        status, _, err = cli("verify", tmp_path / f"{name}.npz")
        assert status == 2 and "claims nothing" in err


def test_verify_names_the_line_that_is_no_row(cli, tmp_path):
    run = cb.studies.Run.from_parameters(models="free", sizes=2, output_dir=tmp_path)
    rows = len(cb.studies.compute("fig2", run))
    with (tmp_path / "fig2.csv").open("a") as file:
        file.write("# mine\n")
    status, out, _ = cli("verify", tmp_path)
    assert status == 1 and f"Line {rows + 2} of" in out


def test_a_feeds_reflection_can_be_bounded_from_flags_and_cards(cli, tmp_path):
    network = ROOT / "data/example/ris.s24p"
    (card := tmp_path / "feed.toml").write_text(
        f"file = {json.dumps(str(network))}\n"
        'inputs = "1"\noutputs = "1-2"\nelements = "9-12"\nalpha = -0.9\nbeta = 0.9\n'
    )
    flags = [
        "--inputs",
        "1",
        "--outputs",
        "1-2",
        "--elements",
        "9-12",
        "--alpha=-0.9",
        "--beta",
        "0.9",
    ]
    best = best_concentration(cb.load_model(card), np.eye(1))
    for source in ([card], [network, *flags]):
        answer = json.loads(cli("bound", *source, "--c-in", "IC", "--json")[1])
        assert answer["achieved"] == pytest.approx(best)
        assert best <= answer["bound"] < 1.2 * best
    with pytest.raises(cb.InputError, match="is in outputs and again in elements"):
        cb.load_model(card, elements="2-4")


CARD = "bound", ROOT / "data/example/ris.toml", "--c-in", "PC"


def interrupt(monkeypatch, owner, name, call=1):
    """Press Ctrl-C when `name` is called for the `call`-th time."""
    original, calls = getattr(owner, name), []

    def interrupted(*arguments, **options):
        calls.append(1)
        if len(calls) == call:
            raise KeyboardInterrupt
        return original(*arguments, **options)

    monkeypatch.setattr(owner, name, interrupted)


@pytest.mark.parametrize(
    ("owner", "name", "more", "words"),
    [
        (cb, "find_design", (), "search interrupted"),
        (cb, "find_design", ("--target", "IC", "--min-fidelity", 0.6), "search interrupted"),
        (cb.Bound, "verify", (), "interrupted before the certificate was checked"),
        (cb.Proof, "verify", ("--prove", 60), "interrupted before the certificate was checked"),
    ],
)
def test_ctrl_c_reports_and_saves_what_is_finished(
    cli, tmp_path, monkeypatch, owner, name, more, words
):
    interrupt(monkeypatch, owner, name)
    status, printed, _ = cli(*CARD, *more, "--save", tmp_path / "x.npz")
    assert status == 130 and words in printed and "certificate verified" not in printed
    assert cli("verify", tmp_path / "x.npz")[0] == 0


@pytest.mark.parametrize(("name", "points"), [("concentration_bound", 2), ("find_design", 3)])
def test_ctrl_c_in_a_sweep_keeps_the_finished_frequencies(cli, tmp_path, monkeypatch, name, points):
    s = random_scattering(np.random.default_rng(0), 5)
    np.savez(tmp_path / "n.npz", S=[s] * 4, freq=[1e9, 2e9, 3e9, 4e9], alpha=-0.9, beta=0.9)
    interrupt(monkeypatch, cb, name, call=3)
    roles = "--inputs", 1, "--outputs", 2, "--elements", "3-5", "--sweep", "--json"
    files = "--save", tmp_path / "x.npz", "--plot", tmp_path / "p.png"
    status, printed, _ = cli("bound", tmp_path / "n.npz", *roles, *files)
    assert (status, len(json.loads(printed))) == (130, points) and (tmp_path / "p.png").exists()
    assert verify(tmp_path / "x.npz").checked >= points


@pytest.mark.slow
def test_an_unfinished_proof_keeps_its_design_under_the_tightest_bound(cli, tmp_path):
    case = cb.load_model(CARD[1]), cb.synthesis_scenario("PC"), cb.synthesis_scenario("IC")
    options = *CARD, "--target", "IC", "--prove", 0, "--relaxation", "tightest", "--min-fidelity"
    cli(*options, 0.66, "--save", tmp_path / "x.npz")
    saved = cb.load(tmp_path / "x.npz")
    assert saved.design.fidelity >= 0.66 and saved.verify()
    assert saved.bound == cb.strength_bound(*case, 0.66, relaxation="tightest").value
    printed = cli(*options, 0.74)[1]
    assert "provably out of reach" in printed and "not ruled out" not in printed


def test_the_command_line_caps_a_proof_as_prove_strength_does(cli, tmp_path):
    case = cb.load_model(CARD[1]), cb.synthesis_scenario("PC"), cb.synthesis_scenario("FC")
    cli(*CARD, "--target", "FC", "--prove", 0, "--save", tmp_path / "x.npz")
    saved, called = cb.load(tmp_path / "x.npz"), cb.prove_strength(*case, time_limit=0)
    assert (saved.status, saved.bound) == ("time limit", called.bound) and saved.cap is not None


def test_a_file_that_appears_during_the_work_stays_and_costs_no_result(cli, tmp_path, monkeypatch):
    search, path = cb.find_design, tmp_path / "x.npz"
    monkeypatch.setattr(cb, "find_design", lambda *a, **k: path.write_text("mine") and search(*a))
    status, _, said = cli(*CARD, "--save", path)
    assert (status, path.read_text(), "overwrite" in said) == (0, "mine", False)
    assert "x.new.npz" in said and cli("verify", tmp_path / "x.new.npz")[0] == 0


def test_the_help_says_what_prove_waits_for_and_what_a_load_changes(capsys):
    with pytest.raises(SystemExit):
        cb.cli.main(["bound", "--help"])
    text = " ".join(capsys.readouterr().out.split())
    assert "the first relaxation" in text and "only the 100 switchable diodes" in text
