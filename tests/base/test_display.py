"""What results, errors, hints and sliders show."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from jupyter_client.manager import start_new_kernel

import coherbound as cb
from coherbound import plots
from coherbound.beyond.fitting.fit_error import FitErrorEstimate
from coherbound.beyond.proofs.branching import Progress
from coherbound.plots.jupyter import slider_html
from samples import ROOT, random_model


@pytest.mark.parametrize("spec", [".4g", ".3f", ".6e", ".1g"])
def test_rounding_up_gives_the_least_number_that_is_no_lower(spec):
    rng = np.random.default_rng(0)
    for value in rng.standard_normal(500) * 10.0 ** rng.integers(-9, 4, 500):
        shown, nearest = plots.rounded_up(value, spec), format(value, spec)
        assert float(shown) >= value and shown == format(float(shown), spec)
        assert float(nearest) < value or float(shown) == float(nearest)
    assert [plots.rounded_up(v) for v in (0.1 + 0.2, 0, np.inf)] == ["0.3", "0", "inf"]


@pytest.mark.parametrize("seed", range(6))
def test_every_displayed_bound_is_a_bound(seed, cli, tmp_path, capsys):
    case = random_model(seed, 2, 2, 4), np.diag([0.7, 0.3]), np.eye(2)
    bound, proof, front = (
        f(*case) for f in (cb.strength_bound, cb.prove_strength, cb.pareto_bound)
    )
    verdict, estimate = (
        front.classify(1, 1),
        FitErrorEstimate(case[0], bound.value, 9, *[None] * 3),
    )
    for result, label, value in [
        (bound, "bound", bound.value),
        (proof, "bound", proof.bound),
        (front, "strength ≤", front.value),
        (front, "fidelity ≤", front.max_fidelity()),
        (replace(verdict, max_strength=front.value), "strength ≤", front.value),
        (estimate, "model's bound", bound.value),
    ]:
        shown = result.summary()[label].split()[0]
        assert value <= float(shown) <= 1.002 * value and shown in result._repr_html_()
    assert float(str(Progress(1, 1, 0, bound.value)).split()[-3][:-1]) >= bound.value
    plots.show_table(pd.DataFrame({"U": [bound.value]}), bounds=["U"])
    assert float(capsys.readouterr().out.split()[-1]) >= bound.value

    cb.save(case[0], tmp_path / "m.npz")
    for question in ((), ("--target", "IC", "--maximize", "fidelity")):
        answer = json.loads(cli("bound", tmp_path / "m.npz", *question, "--json")[1])
        line = re.search("\nbound +(.*)", cli("bound", tmp_path / "m.npz", *question)[1])[1]
        for shown, key in zip(
            re.findall(r"-?\d[\d.e+-]*", line), ("bound", "bound_db"), strict=False
        ):
            assert float(shown) >= answer[key]


def test_a_proof_and_a_design_say_what_was_asked_and_give_all_bits():
    proof = cb.prove_concentration(cb.load_model("light", elements=range(50)), np.eye(4), 2)
    assert proof.summary()["maximised"] == "power at output 3 (counted from 1)"
    assert proof.summary()["states"] == proof.design.summary()["states"] == proof.design.bits
    assert "power at output 3" in repr(proof.design)
    assert not re.search("strength|fidelity", repr(proof.design))
    other = cb.prove_strength(random_model(0, 2, 2, 4), np.eye(2), np.eye(2), min_fidelity=0.123456)
    assert other.summary()["maximised"] == "useful strength where fidelity ≥ 0.123456"


def test_the_manuals_paths_work_from_the_notebooks_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(ROOT / "notebooks")
    assert cb.load("data/rich.npz").n_elements == 100
    for folder, searched in (
        (ROOT / "notebooks", f"notebooks or {ROOT} "),
        (tmp_path, f"{tmp_path} "),
    ):
        monkeypatch.chdir(folder)
        assert cb.load_model("data/example/ris.toml").n_elements == 16
        for read in (cb.load_model, cb.load_coherency, cb.load, cb.load_measurements):
            for name in ("mine.mat", "mine.csv" if read is not cb.load_model else "mine.toml"):
                with pytest.raises(cb.InputError, match=re.escape(searched)):
                    read(name)
    with pytest.raises(cb.InputError, match="Cannot open data/rich"):
        cb.load("data/rich.npz")


def test_a_sliders_text_stays_text():
    html = slider_html("<u>", ['"><b>', "x"], ["AA", "BB"], 1, 100)
    assert "<u>" not in html and "<b>" not in html and html.count(' hidden="hidden">') == 3


@pytest.fixture(scope="module")
def run_cell():
    manager, client = start_new_kernel()

    def run(source, by_hand=True):
        messages = []
        client.execute_interactive(source, allow_stdin=by_hand, output_hook=messages.append)
        return [m["content"] for m in messages if m["msg_type"] not in ("status", "execute_input")]

    run("import os, numpy as np, coherbound as cb")
    yield run
    client.stop_channels()
    manager.shutdown_kernel(now=True)


def test_an_error_in_a_timed_cell_shows_the_users_line(run_cell):
    run_cell("def mine():\n    return cb.load_model('rihc')")
    error = next(output for output in run_cell("%%time\nx = 1\nmine()") if "traceback" in output)
    shown = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(error["traceback"]))
    assert "<timed exec>:2" in shown and "return cb.load_model('rihc')" in shown


def test_sliders_and_bars_are_plain_outputs(run_cell):
    slider = "cb.plots.explore(lambda x: cb.plots.figure(str(x))[0], 'x', [1, 2, 3])"
    assert run_cell(slider)[0]["data"]["text/html"].count("<img") == 3
    assert set(run_cell(slider, by_hand=False)[0]["data"]) == {"text/plain", "image/png"}
    shown = run_cell("""
import time
from coherbound._base import progress
os.environ[progress.STYLE], progress._QUIET_FOR = "", 0
for _ in progress.counted("ab", "work", "step"):
    time.sleep(0.11)
os.environ[progress.STYLE] = "none"
""")
    assert {output["name"] for output in shown} == {"stdout"}
    text = "".join(output["text"] for output in shown)
    assert "1/2" in text and "\n" not in text and re.search(r"\r +\r$", text)


def test_stop_ends_a_loop_of_proofs_and_keeps_the_last(run_cell):
    *_, error = run_cell("""
def stop(progress):
    raise KeyboardInterrupt
proofs, small = [], cb.simulate_cavity(4)
for _ in range(3):
    proofs.append(cb.prove_concentration(small, np.eye(4), progress=stop))
""")
    assert error["ename"] == "Stopped"
    again = "print(*(p.status for p in [*proofs, cb.prove_concentration(small, np.eye(4))]))"
    assert "".join(output["text"] for output in run_cell(again)) == "interrupted proven\n"
