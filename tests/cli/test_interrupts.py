"""Ctrl-C at every stage of a proof and of each command: what is finished is reported and saved."""

import inspect
import signal
import sys

import numpy as np
import pytest

import coherbound as cb
from coherbound.beyond.proofs import cutting, tree
from coherbound.cli import solve
from coherbound.cli.verify import verify
from samples import ROOT, best_concentration, brute_force

CARD = "bound", ROOT / "data/example/ris.toml", "--c-in", "PC"
BAND = "bound", ROOT / "data/example/band.toml", "--c-in", "PC", "--elements", "9-14"
PC = cb.concentration_scenario("PC")


@pytest.fixture(autouse=True)
def _listen_for_ctrl_c():
    """Install Python's handler, because a job that a shell starts with & ignores Ctrl-C."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


class Keyboard:
    """Presses Ctrl-C on entering a stage: the first or second call of a function of `modules`."""

    def __init__(self, modules, stage=None):
        self.modules, self.stage = modules, stage
        self.stages, self.returned = [], set()

    def __enter__(self):
        sys.setprofile(self.watch)
        return self

    def __exit__(self, *_):
        sys.setprofile(None)

    def watch(self, frame, event, _):
        code = frame.f_code
        if not frame.f_globals.get("__name__", "").startswith(self.modules):
            return
        if event == "return":
            self.returned.add(code.co_qualname)
        elif event == "call" and "<" not in code.co_qualname:
            if code.co_flags & inspect.CO_GENERATOR or (code.co_qualname, 2) in self.stages:
                return
            self.stages.append((code.co_qualname, 1 + ((code.co_qualname, 1) in self.stages)))
            if self.stages[-1] == self.stage:
                sys.setprofile(None)
                signal.raise_signal(signal.SIGINT)


def stages_of(work, modules, every):
    work()  # so that imports and caches add no stage
    with Keyboard(modules) as keyboard:
        work()
    assert len(keyboard.stages) > 5
    return keyboard.stages[::every]


EVERY = pytest.mark.parametrize("every", [9, pytest.param(1, marks=pytest.mark.slow)])


@EVERY
@pytest.mark.parametrize("has_target", [False, True])
def test_a_proof_keeps_its_finished_relaxations(has_target, every, monkeypatch):
    monkeypatch.setattr(tree, "_ENUMERATE_UP_TO", 5)
    monkeypatch.setattr(cutting, "may_pay", lambda *_: True)
    model, target = cb.load_model("blocked", elements=range(9)), cb.synthesis_scenario("FC")
    best = brute_force(model, PC, target)[1].max() if has_target else best_concentration(model, PC)

    def prove():
        if has_target:
            return cb.prove_strength(model, PC, target, max_nodes=3)
        return cb.prove_concentration(model, PC, max_nodes=3)

    modules, kept = ("coherbound.beyond.proofs.tree", "coherbound.beyond.proofs.cutting"), 0
    for stage in stages_of(prove, modules, every):
        try:
            with Keyboard(modules, stage) as keyboard:
                proof = prove()
        except KeyboardInterrupt:
            assert "Tree._solve" not in keyboard.returned, stage
            continue
        assert proof.status == "interrupted" and proof.value <= best * (1 + 1e-9), stage
        assert best <= proof.bound, stage
        if "Tree._bound" in keyboard.returned:
            assert proof.bound < 3 * best and proof.verify(), stage
            kept += 1
    assert kept


COMMANDS = {
    "bound": (*CARD, "--elements", "9-14"),
    "threshold": (*CARD, "--elements", "9-12", "--target", "FC", "--min-fidelity", 0.9),
    "proof": (*CARD, "--elements", "9-14", "--prove", 60),
    "setting": (*CARD, "--elements", "9-14", "--states", "010011"),
    "band": (*BAND, "--band", "2.40-2.41 GHz", "--prove", 60),
    "sweep": (*BAND[:-1], "9-10", "--sweep"),
}
STEPS = tuple(f"coherbound.cli.{name}" for name in ("bound", "solve", "outputs", "fit"))


@EVERY
@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_reports_and_saves_what_it_has_finished(cli, tmp_path, command, every):
    path, kept = tmp_path / "x.npz", 0

    def run():
        path.unlink(missing_ok=True)
        return cli(*COMMANDS[command], "--save", path)

    for stage in stages_of(run, STEPS, every):
        with Keyboard(STEPS, stage) as keyboard:
            status, out, err = run()
        assert status == 130 and "interrupted" in err, stage
        is_finished = bool(keyboard.returned & {"Request.bound", "prove_within"})
        assert path.exists() == ("maximised" in out or "elements:" in out) == is_finished, stage
        if is_finished:
            assert verify(path).ok, stage
            kept += 1
    assert kept


@pytest.mark.parametrize("finished", [1, 3])
@pytest.mark.parametrize("flags", [["--sweep"], ["--band", "2.39-2.49 GHz"]])
def test_verify_names_the_frequencies_that_were_not_reached(
    cli, tmp_path, monkeypatch, flags, finished
):
    bound, path = solve.Request.bound, tmp_path / "x.npz"

    def interrupted(request, model):
        if model.frequency > 2.385e9 + finished * 1e7:
            raise KeyboardInterrupt
        return bound(request, model)

    monkeypatch.setattr(solve.Request, "bound", interrupted)
    status, out, _ = cli(*BAND, *flags, "--save", path)
    first = {1: "2.4 GHz", 3: "2.42 GHz"}[finished]
    sentence = f"leaves out {11 - finished} of the frequencies asked for: {first}, "
    assert status == 130 and out.count(sentence) == 1
    assert cli("verify", path)[1].count(sentence) == 1
    assert cb.load(path).missing == pytest.approx(2.39e9 + 1e7 * np.arange(finished, 11))


@EVERY
def test_a_fit_is_saved_once_it_has_a_candidate(cli, tmp_path, every):
    states = np.random.default_rng(0).random((60, 4)) < 0.5
    np.savez(tmp_path / "m.npz", states=states, channels=cb.simulate_cavity(4).transmission(states))
    path, modules = tmp_path / "x.npz", (*STEPS, "coherbound.beyond.fitting.fit")

    def run():
        path.unlink(missing_ok=True)
        return cli("fit", tmp_path / "m.npz", "--save", path)

    for stage in stages_of(run, modules, min(every, 2)):
        with Keyboard(modules, stage) as keyboard:
            status, out, _ = run()
        is_finished = stage[0] == "_as_fit" or "_as_fit" in keyboard.returned
        assert status == 130 and path.exists() == ("accuracy" in out) == is_finished, stage
