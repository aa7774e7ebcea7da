"""Each result states its claim once, and the command line, Jupyter and `verify` all show it."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
from samples import ROOT

CARD = "bound", ROOT / "data/example/ris.toml", "--c-in", "PC", "--elements", "9-14"
BAND = "bound", ROOT / "data/example/band.toml", "--c-in", "PC", "--band", "2.40-2.42 GHz"
PC, IC = cb.synthesis_scenario("PC"), cb.synthesis_scenario("IC")


def row(text, label):
    (line,) = (line.strip() for line in text.splitlines() if line.strip().startswith(f"{label}  "))
    return line.removeprefix(label).strip()


@pytest.mark.parametrize(
    "words",
    [
        CARD,
        (*CARD, "--prove", 60),
        (*CARD, "--target", "IC", "--min-fidelity", 0.55),
        (*CARD, "--states", "010011"),
        BAND,
        (*BAND, "--states", "0" * 12, "--prove", 60),
    ],
)
def test_the_command_verify_and_jupyter_make_the_same_claim(cli, tmp_path, words):
    printed = cli(*words, "--save", tmp_path / "x.npz")[1]
    verified, shown = cli("verify", tmp_path / "x.npz")[1], cb.load(tmp_path / "x.npz").summary()
    for label in ("ceiling" if "--band" in words else "bound", "achieved", "gap", "status"):
        assert row(printed, label) == row(verified, label) and label in shown
    assert row(printed, "status") == shown["status"]
    assert ("proven" in verified) == (json.loads(cli(*words, "--json")[1])["status"] == "proven")


def test_a_band_whose_designs_differ_does_not_verify(cli, tmp_path):
    cli(*BAND, "--save", tmp_path / "band.npz")
    stored = cb.load(tmp_path / "band.npz")
    own = [cb.find_design(bound) for bound in stored["bounds"]]
    cb.save(cb.BoundsWithSetting(stored["bounds"], own), tmp_path / "forged.npz")
    status, out, _ = cli("verify", tmp_path / "forged.npz")
    assert status == 1 and "claims one setting" in out
    for designs, words in ((own, "different settings"), (stored["designs"], "the same setting")):
        cb.save({"bounds": stored["bounds"], "designs": designs}, path := tmp_path / f"{words}.npz")
        status, out, _ = cli("verify", path)
        assert status == 0 and words in out


def test_a_poor_setting_cannot_claim_that_all_were_tried(cli, tmp_path):
    cli(*BAND, "--states", "0" * 12, "--save", tmp_path / "band.npz")
    stored = cb.load(tmp_path / "band.npz")
    forged = [replace(design, method="ES") for design in stored["designs"]]
    assert stored.verify() and not cb.BoundsWithSetting(stored["bounds"], forged).verify()


def test_a_band_in_which_every_setting_misses_the_threshold_is_infeasible(cli):
    words = *BAND, "--target", "IC", "--min-fidelity", 0.7
    assert json.loads(cli(*words, "--json")[1])["status"] == "infeasible"
    assert "every setting was tried" in row(cli(*words)[1], "status")


def test_a_given_setting_on_a_fit_holds_for_the_fitted_model(cli, tmp_path):
    cb.save(replace(cb.simulate_cavity(4), accuracy=30.0), tmp_path / "fitted.npz")
    printed = cli("bound", tmp_path / "fitted.npz", "--states", "0110")[1]
    assert "for the fitted model" in row(printed, "bound")
    assert "in the fitted model" in row(printed, "achieved")


def test_a_table_in_jupyter_has_a_title_and_names_the_question():
    model = cb.load_model(CARD[1], elements="9-12")
    bound = cb.strength_bound(model, PC, IC)
    asked = {label: bound.summary()[label] for label in ("input", "target", "frequency")}
    assert asked == {"input": "PC of Eq. (58)", "target": "IC", "frequency": "2.45 GHz"}
    assert [label for label in bound.summary() if "port" in label or "load" in label] == ["loads"]
    frontier = cb.pareto_bound(model, PC, IC)
    for result in (model, bound, cb.find_design(bound), cb.prove_strength(model, PC, IC), frontier):
        assert "<caption" in result._repr_html_()
    assert {"strength", "fidelity"} <= set(" ".join(frontier.summary()).split())


@pytest.mark.slow
def test_a_fidelity_bound_above_the_rank_bound_says_so(cli):
    words = "bound", "rich", "--c-in", "PC", "--target", "IC"
    printed = cli(*words, "--maximize", "fidelity")[1]
    assert float(row(printed, "bound")) > 0.76 and "0.75" in row(printed, "Eq. (29)")
    assert "Eq. (29)" not in cli(*words)[1]


def test_maximising_a_reflection_is_pointed_out(cli):
    words = *CARD, "--outputs", "1,5"
    assert "A null at a port" in row(cli(*words)[1], "reflection")
    assert "reflection" not in cli(*words, "--output-port", 2)[1]


def test_the_rows_of_a_sweep_are_those_of_its_bounds(cli, tmp_path):
    printed = cli(*BAND[:4], "--elements", "9-11", "--sweep", "--save", tmp_path / "s.npz")[1]
    verified = cli("verify", tmp_path / "s.npz")[1]
    lines = [line for line in printed.splitlines() if line.strip().startswith("2.4")]
    assert len(lines) == 10 and all(line in verified for line in lines)
    assert np.isfinite([bound.value for bound in cb.load(tmp_path / "s.npz")]).all()


@pytest.mark.parametrize("name", ["FC", "PC"])
def test_a_scenario_is_named_with_its_equation(cli, name):
    card = "bound", ROOT / "data/example/ris.toml", "--elements", "9-11", "--c-in", name
    assert f"input       {name} of Eq. (56)\n" in cli(*card)[1]
    with_target = cli(*card, "--target", name.lower())[1]
    assert f"input       {name} of Eq. (58)\n" in with_target
    assert f"target      {name} of Eq. (58)\n" in with_target
    bound = cb.concentration_bound(cb.simulate_cavity(2), cb.synthesis_scenario(name))
    assert bound.summary()["input"] == f"{name} of Eq. (58)"


def test_the_short_status_is_how_the_status_begins():
    model = cb.simulate_cavity(16, seed=1)
    bound = cb.concentration_bound(model, PC)
    few = model.select(elements=range(4))
    results = {
        "an upper bound": bound,
        "a design alone": cb.project_sdr(bound),
        "infeasible": cb.strength_bound(few, cb.synthesis_scenario("FC"), IC, min_fidelity=0.9),
        "proven": cb.prove_concentration(few, PC),
        "node limit": cb.prove_concentration(model, PC, gap=1e-9, max_nodes=1),
    }
    for short, result in results.items():
        assert result._claim.short_status == short
        assert result.summary()["status"].startswith((f"{short} (", f"{short}, "))


@pytest.mark.parametrize("name", ["bound.npz", "band.npz"])
def test_a_bound_that_was_stored_with_a_gap_has_it_as_its_duality_gap(name, tmp_path):
    path = ROOT / "tests/data/format_5" / name
    with np.load(path) as archive:
        gaps = re.findall(r'"gap": ([^,]+),', archive["coherbound"].tobytes().decode())
    stored = cb.load(path)
    cb.save(stored, tmp_path / name)
    for result in (stored, cb.load(tmp_path / name)):
        bounds = result["bounds"] if isinstance(result, dict) else [result]
        assert [bound.duality_gap for bound in bounds] == [float(gap) for gap in gaps]
