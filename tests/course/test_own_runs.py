"""The cells that run a user's own case, on random hardware and random matrices in files."""

import os
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

import coherbound as cb
from coherbound import plots, studies
from coherbound.cli.verify import verify
from coherbound.plots import jupyter, style
from coherbound.studies import rows as kinds
from coherbound.studies.notebooks import notebook_paths, read_notebook, without_lesson
from coherbound.studies.tables import read_tidy
from samples import brute_force, gaussian, random_coherency, random_model

DRAWS = range(int(os.environ.get("OWN_RUNS", 5)))


def write_matrix(path, rng, ports):
    """Write a coherency matrix of any rank and scale as CSV, and return it."""
    modes = gaussian(rng, ports, rng.integers(1, ports + 1))
    kind = rng.choice(["complex", "real", "diagonal"])
    matrix = modes @ modes.conj().T if kind == "complex" else modes.real @ modes.real.T
    if kind == "diagonal":
        powers = rng.integers(0, 4, ports)
        powers[rng.integers(ports)] += 1
        matrix = np.diag(powers.astype(float))
    matrix = matrix * rng.choice([1, 1e-3, 50])
    path.parent.mkdir(exist_ok=True)
    np.savetxt(path, matrix, delimiter=",")
    return matrix


def draw(seed):
    """Write a system and four matrices into the working directory, and return them."""
    rng = np.random.default_rng([seed, 37])
    inputs, outputs, elements = *rng.integers(1, 6, 2), rng.integers(1, 9)
    model = random_model(seed, inputs, outputs, elements, symmetric=rng.random() < 0.5)
    if rng.random() < 0.3:
        model = replace(model, h0=0 * model.h0)
    cb.save(replace(model, name="mine", simulated=True), "mine.npz")
    ports = {"day1/c.csv": inputs, "day2/c.csv": inputs, "t.csv": outputs, "u.csv": outputs}
    matrices = {name: write_matrix(Path(name), rng, size) for name, size in ports.items()}
    parameters = {
        "models": "mine.npz",
        "sizes": sorted({int(elements), int(rng.integers(1, elements + 1))}),
        "output_dir": "out",
        "cache": "cache",
        "inputs": ["day1/c.csv", "day2/c.csv"],
        "output_port": int(rng.integers(1, outputs + 1)),
        "transformations": ["day1/c.csv->t.csv", "day2/c.csv->t.csv", "day1/c.csv->u.csv"],
    }
    return model, matrices, parameters


def run_own_cells(path, parameters):
    names = {}
    for cell in without_lesson(read_notebook(path)).cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
            if "parameters" in cell.metadata.tags:
                names |= parameters
    return names


def assert_agrees_with_enumeration(rows, fidelity, strength):
    slack = 1e-9 * strength.max()
    for row in rows.to_dict("records"):
        if row["kind"] == kinds.STRENGTH:
            counted = strength[fidelity >= row["fidelity"] + 1e-9 * bool(row["fidelity"])]
            assert counted.max(initial=0) <= row["strength"] + slack
        elif row["kind"] == kinds.FIDELITY:
            counted = fidelity[strength >= row["strength"] * (1 + 1e-9)]
            assert counted.max(initial=0) <= row["fidelity"] + 1e-9
        elif row["kind"] == kinds.PROOF or row["series"] == "ES":
            assert row["strength"] == pytest.approx(strength.max(), rel=2e-4)
        elif row["kind"] == kinds.ACHIEVED:
            index = int(row["states"].replace("a", "0").replace("b", "1"), 2)
            assert row["strength"] == pytest.approx(strength[index], abs=slack)


@pytest.mark.filterwarnings('ignore:Cut to . of its four ports, the scenario "PC"')
@pytest.mark.slow
@pytest.mark.parametrize("seed", DRAWS)
def test_every_notebook_finishes_and_agrees_with_enumeration(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Each figure is drawn once, and not for each format, which would take half of the time.
    thumbnail = cache(partial(style.render, dpi=20))
    for module in (style, jupyter):
        monkeypatch.setattr(module, "render", lambda figure, *_, **__: thumbnail(figure))
    model, matrices, parameters = draw(seed)
    with matplotlib.rc_context():
        for path in notebook_paths():
            run_own_cells(path, parameters)
    report = verify("out")
    assert report.ok and "out of date" not in str(report), str(report)
    port = parameters["output_port"]
    matrices[f"port {port}"] = np.diag(np.arange(model.n_outputs) == port - 1).astype(float)
    names = "fig2", "fig2_tight", "table1_bounds", "fig3", "fig3_tight"
    table = pd.concat(read_tidy(Path("out", f"{name}.csv")) for name in names)
    cases = table.groupby(["elements", "input", "target"])
    assert len(cases) == 2 * len(parameters["sizes"]) + 3
    for (size, source, target), rows in cases:
        part = model.select(elements=range(size))
        assert_agrees_with_enumeration(rows, *brute_force(part, matrices[source], matrices[target]))


@pytest.fixture
def shown(monkeypatch, tmp_path):
    """The figures and tables that the cells show, in a working directory of their own."""
    monkeypatch.chdir(tmp_path)
    shown = []
    monkeypatch.setattr(plots, "save", lambda *_: None)
    monkeypatch.setattr(plots, "show", shown.append)
    monkeypatch.setattr(plots, "show_table", lambda table, *_, **__: shown.append(table))
    with matplotlib.rc_context():
        yield shown


def test_notebook_4_shows_the_chosen_port_and_what_the_clock_proved(shown):
    model = cb.simulate_cavity(16, seed=1)
    cb.save(model, "mine.npz")
    question = {"models": "mine.npz", "sizes": 16, "inputs": "PC", "output_port": 2}
    names = run_own_cells(notebook_paths()[3], question | {"max_nodes": 1, "proof_seconds": 60})
    fig2, _, table = shown
    assert fig2.axes[0].get_ylabel() == "PC of Eq. (56)\n$P_{2}$ (a.u.)"
    assert table["scenarios"].item() == "PC of Eq. (56)"
    problem = cb.Problem.concentration(model, cb.concentration_scenario("PC"), 1)
    optimum = cb.exhaustive_search(problem).value
    assert names["gaps"]["proven gap"].item() > 1e-3  # one node alone does not prove it
    assert table["achieved"].item() == pytest.approx(optimum)
    assert optimum <= table["proven bound"].item() <= optimum * 1.0002


@pytest.mark.parametrize("path", notebook_paths()[3:], ids=lambda path: path.stem)
def test_no_cell_shows_the_previous_run_after_stop(path, shown, monkeypatch, capsys):
    def stop(*_):
        raise KeyboardInterrupt

    parameters = {"models": "free", "sizes": 2, "inputs": "PC", "transformations": "PC->IC"}
    names = run_own_cells(path, parameters)
    equation = 56 if path.name.startswith("04") else 58
    assert shown[-1]["scenarios"].item() == f"PC of Eq. ({equation})"
    shown.clear()
    capsys.readouterr()
    monkeypatch.setattr(studies, "compute", stop)
    names["sizes"] = 3
    for cell in without_lesson(read_notebook(path)).cells:
        if cell.cell_type == "code" and "parameters" not in cell.metadata.tags:
            with suppress(KeyboardInterrupt):
                exec(cell.source, names)
    assert not shown and not capsys.readouterr().out


@pytest.mark.parametrize("seed", range(40))
def test_posing_a_problem_again_changes_no_digit(seed):
    rng = np.random.default_rng(seed)
    model = random_model(seed, 4, 4, 2)
    target = rng.uniform(0.1, 9) * random_coherency(rng, 4, 1 + seed % 4)
    first = cb.Problem.synthesis(model, np.eye(4), target)
    again = cb.Problem.synthesis(first.model, first.c_in, first.target)
    assert np.array_equal(first.target, again.target)


def test_known_results_may_differ_from_the_problem_by_rounding_only():
    model, target = random_model(0, 4, 4, 3), np.diag([3.0, 2, 1, 0])
    bound = cb.strength_bound(model, np.eye(4), target)
    known = [bound, cb.find_design(bound)]
    elsewhere = replace(model, gamma=model.gamma * (1 + 4e-16))
    frontier = cb.pareto_bound(elsewhere, np.eye(4) * (1 + 4e-16), target / 7, known=known)
    assert frontier.verify() and frontier.value <= bound.value
    for other in (
        (replace(model, gamma=model.gamma * (1 + 1e-9)), np.eye(4), target),
        (model, np.diag([1, 1, 1, 1 + 1e-9]), target),
        (model, np.eye(4), np.diag([3, 2, 1, 1e-20])),
    ):
        with pytest.raises(cb.InputError, match="another model"):
            cb.pareto_bound(*other, known=known)


def test_each_matrix_has_one_label_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for day in ("day1", "day2"):
        write_matrix(Path(day, "c.csv"), np.random.default_rng(int(day[-1])), 4)
    pairs = ["day1/c.csv->IC", "day2/c.csv->IC", "./day1/c.csv->ic", "pc->IC", "PC->IC"]
    inputs = {"PC": np.eye(4), "IC": np.eye(4) / 4}
    run = studies.Run.from_parameters(models="free", sizes=2, transformations=pairs, inputs=inputs)
    table = studies.fidelity_table(studies.compute("table1_bounds", run))
    assert table["transformation"].tolist() == ["day1/c.csv→IC", "day2/c.csv→IC", "PC→IC"]
    assert studies.compute("fig2", run)["input"].unique().tolist() == ["PC (yours)", "IC"]
    assert verify(run.folder.path).ok
