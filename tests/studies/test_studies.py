"""Parameters, scheduling, resuming, and what the studies write."""

import io
import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

import coherbound as cb
from coherbound import plots, studies
from coherbound.bounds import solving
from coherbound.cli.verify import verify
from coherbound.plots.style import render
from coherbound.search.exhaustive import best_by_enumeration
from coherbound.studies import Run
from coherbound.studies.parameters import check_cells
from coherbound.studies.summaries import SOURCES, summary_files
from platforms import needs_blas_control, needs_dask_clock, needs_signals
from samples import ROOT, random_model


def wait_for(condition):
    for _ in range(12_000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("the condition never came true")


@pytest.mark.filterwarnings("ignore:sizes asks for 1000")
def test_parameters_may_arrive_as_strings(tmp_path):
    run = Run.from_parameters(
        "quick", "['rich', \"free\"]", "[8, 4,1e3]", "3", output_dir=tmp_path,
        transformations="FC->IC, IC → PC", proof_seconds="1e-1", fresh="True", cache="c",
    )  # fmt: skip
    assert (run.sources, run.sizes_for(run.models[0])) == (("rich", "free"), [4, 8, 100])
    assert run.transformations == (("FC", "IC"), ("IC", "PC"))
    assert (run.seed, run.proof_seconds, run.cache) == (3, 0.1, None)
    assert Run.from_parameters(sizes="4 8", models="None").sizes == (4, 8)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"preset": "papr"}, "Did you mean 'paper'"),
        ({"sizes": "[4, x]"}, "sizes must be a whole number"),
        ({"sizes": 4.5}, "sizes must be a whole number"),
        ({"output_port": 5}, "ports 1 to 4"),
        ({"transformations": "FC"}, "PC->IC"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(cb.InputError, match=message):
        Run.from_parameters(**parameters)


def test_only_the_paper_preset_caches_by_default():
    assert Run.from_parameters().cache is None
    assert Run.from_parameters("paper").cache is not None


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Cut to 2")
def test_any_ports_and_any_name(tmp_path):
    name = r"=50% $\oops_ & <b>|"
    cb.save(replace(random_model(0, 2, 3), name=name), path := tmp_path / "a, [b].npz")
    run = Run.from_parameters(
        models=str(path), output_dir=tmp_path, inputs={"NA": [[1, 0], [0, 2]]}
    )
    names = ("fig2", "fig2_tight", "table1_bounds", "fig3", "fig3_tight")
    fig2, tight2, _, fig3, tight3 = (studies.compute(study, run) for study in names)
    for draw, *tables in (
        (plots.concentration_figure, fig2),
        (plots.gap_figure, studies.concentration_gaps(fig2, tight2)),
        (plots.pareto_figure, fig3),
        (plots.tight_pareto_figure, fig3, tight3),
    ):
        # Drawn anew, as in a rerun: a second layout of one figure can move it by a rounding error.
        assert render(draw(*tables), "pdf") == render(draw(*tables), "pdf")
    assert set(pd.read_csv(tmp_path / "table1.csv")["model"]) == {"'" + name}
    assert r"=50\% \$\textbackslash{}oops\_ \& " in (tmp_path / "table1.tex").read_text()
    assert r"\<b\>\|" in (tmp_path / "table1.md").read_text(encoding="utf-8")
    assert "simulated" not in (tmp_path / "table1.tex").read_text()
    assert verify(tmp_path).ok


@pytest.mark.slow
def test_table_1_and_figure_3_share_their_solves(tmp_path, monkeypatch):
    run = Run.from_parameters(models="rich", sizes=4, output_dir=tmp_path, cache=tmp_path / "cache")
    fig3 = studies.compute("fig3", run)
    studies.compute("fig3_tight", run)
    monkeypatch.setitem(solving.SOLVERS, "structured", None)  # any further solve would raise
    pd.testing.assert_frame_equal(studies.compute("fig3", run), fig3)
    table = studies.fidelity_table(studies.compute("table1_bounds", run))
    assert table["F_SDR"].tolist() == studies.by_series(fig3, "fidelity")["strength sweep"].tolist()


def stored_summary(name, **options):
    tables = {study: studies.stored_table(study) for study in SOURCES[name]}
    return summary_files(name, tables, **options)


def test_table_1_is_rounded_up_and_names_its_matrices(tmp_path):
    run = Run.from_parameters(models="free", sizes=2, transformations="PC->IC", output_dir=tmp_path)
    bounds = studies.compute("table1_bounds", run)
    assert set(bounds["scenarios"]) == {"PC of Eq. (58)"}
    bounds["fidelity"] = [0.75, 0.51098, 0.5]
    files = summary_files("table1_tight", {"table1_bounds": bounds})
    assert "| 0.75 | 0.52 | 0.50 |" in files["table1_tight.md"]
    assert "& 0.75 & 0.52 & 0.50 " in files["table1_tight.tex"]
    assert all("PC of Eq. (58)" in text for text in files.values())


@pytest.mark.parametrize(
    ("name", "summarise", "columns"),
    [
        ("fig2_gaps", studies.concentration_gaps, "gap$"),
        ("fig3_ratios", studies.synthesis_ratios, "/best$"),
        ("ladder_ratios", studies.ladder_ratios, "paper|tight|proven|combined"),
    ],
)
def test_no_written_ratio_is_below_the_true_one(name, summarise, columns):
    exact = summarise(*map(studies.stored_table, SOURCES[name])).filter(regex=columns).to_numpy()
    table = pd.read_csv(io.StringIO(stored_summary(name)[f"{name}.csv"]))
    written = table.filter(regex=columns).to_numpy()
    np.testing.assert_allclose(written, exact, rtol=1e-5)
    assert exact.size and not (written < exact - 1e-13 * abs(exact)).any()


def test_the_comparison_rounds_bounds_up_since_format_4():
    exact = studies.fidelity_table(studies.stored_table("table1_bounds"))["F_SDR"]

    def shown(version):
        text = stored_summary("comparison", version=version)["comparison.csv"]
        table = pd.read_csv(io.StringIO(text))
        cells = table["ours (simulated)"][table["statement"].str.startswith("Table I, F_SDR")]
        return np.array(" / ".join(cells).split(" / "), float)

    assert (exact <= shown(4)).all() and (shown(4) < exact + 1e-4).all()
    assert shown(3).tolist() == [float(f"{value:.4g}") for value in exact]


def test_a_table_with_both_kinds_of_question_names_each_matrix():
    ratios = studies.ladder_ratios(studies.stored_table("ladder"))
    named = dict(zip(ratios["question"], ratios["scenarios"], strict=True))
    assert named["PC → port 1, U"] == "PC of Eq. (56)"
    assert named["PC → IC, U"] == "PC of Eq. (58)"
    assert named["IC → FC, F"] == "FC of Eq. (58)"


GRID = {"models": "rich,free", "sizes": "[4, 10, 16, 22]"}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    studies.compute("fig2", Run.from_parameters(**GRID, output_dir=folder))
    return (folder / "fig2.csv").read_bytes()


@pytest.mark.slow
@needs_blas_control
def test_results_do_not_depend_on_the_workers(tmp_path):
    """Workers get one BLAS thread each; at 100 elements, more threads would change the digits."""
    options = {"models": "rich", "sizes": "[4, 100]", "inputs": "PC"}
    for workers, threads in ((1, 2), (2, 1)):
        run = Run.from_parameters(**options, output_dir=tmp_path / str(workers), workers=workers)
        with threadpool_limits(threads, "blas"):
            studies.compute("fig2", run)
    assert (tmp_path / "1/fig2.csv").read_bytes() == (tmp_path / "2/fig2.csv").read_bytes()


def test_ctrl_c_in_the_study_of_fits_stores_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "coherbound.beyond.fitting.descent.Descent._step", Mock(side_effect=KeyboardInterrupt)
    )
    with pytest.raises(KeyboardInterrupt):
        studies.compute("fits", Run.from_parameters(models="rich", sizes=6, output_dir=tmp_path))
    assert not list(tmp_path.glob("*.csv"))


@pytest.mark.slow
@needs_signals
def test_a_killed_run_resumes(tmp_path, undisturbed):
    options = GRID | {"output_dir": str(tmp_path), "cache": str(tmp_path / "cache"), "workers": 2}
    script = f"from coherbound.studies import *; compute('fig2', Run.from_parameters(**{options}))"
    process = subprocess.Popen([sys.executable, "-c", script], start_new_session=True)
    try:
        wait_for(lambda: len(list(tmp_path.glob("cache/*.npz"))) > 80)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    assert not (tmp_path / "fig2.csv").exists()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("cache/*.npz")}
    studies.compute("fig2", Run.from_parameters(**options))
    assert (tmp_path / "fig2.csv").read_bytes() == undisturbed
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


@needs_dask_clock
def test_a_cluster_with_one_thread_does_the_work(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setitem(solving.SOLVERS, "structured", None)  # a solve in this process would raise
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster:
        where = {"scheduler": cluster.scheduler_address, "output_dir": tmp_path}
        studies.compute("fig2", Run.from_parameters(models="free", sizes=4, **where))
    assert verify(tmp_path).ok


@pytest.mark.slow
@needs_signals
def test_a_dask_cluster_survives_a_killed_worker(tmp_path, undisturbed):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster:
        victim, killed_at = cluster.workers[0].pid, []

        def entries():
            return len(list(tmp_path.glob("cache/*.npz")))

        def kill():
            wait_for(lambda: entries() > 40)
            os.kill(victim, signal.SIGKILL)
            killed_at.append(entries())

        (killer := threading.Thread(target=kill)).start()
        where = {"scheduler": cluster.scheduler_address, "cache": tmp_path / "cache"}
        studies.compute("fig2", Run.from_parameters(**GRID, output_dir=tmp_path, **where))
        killer.join()
    assert killed_at[0] < entries()
    assert (tmp_path / "fig2.csv").read_bytes() == undisturbed


@pytest.mark.slow
def test_the_ladder_gives_the_paper_all_that_is_its_own(tmp_path):
    cb.save(model := cb.simulate_cavity(8), tmp_path / "cavity.npz")
    run = studies.Run.from_parameters(
        models=tmp_path / "cavity.npz", inputs="PC", output_dir=tmp_path
    )
    ratios = studies.ladder_ratios(studies.compute("ladder", run)).set_index("question")
    bounds = ratios[["paper", "combined", "tight", "tightest"]].mul(ratios["best"], axis=0)
    assert (bounds.diff(axis=1).iloc[:, 1:].div(bounds["paper"], axis=0) < 2e-4).all(axis=None)
    coherent, incoherent = cb.synthesis_scenario("FC"), cb.synthesis_scenario("IC")
    single, pairs = (
        cb.fidelity_bound(model, incoherent, coherent, repetition=repetition).value
        for repetition in ("single", "all-pairs")
    )
    assert bounds.loc["IC → FC, F", "paper"] == pytest.approx(pairs, rel=2e-4)
    assert pairs < 0.999 * single
    product = cb.total_power_bound(model, coherent).value / 4
    assert bounds.loc["FC → IC, U", "combined"] == pytest.approx(product, rel=2e-4)
    as_port = model.between(np.eye(4), cb.coherent_modes(coherent).conj().T)
    eq_23 = cb.concentration_bound(as_port, incoherent).value
    assert bounds.loc["IC → FC, U", "combined"] == pytest.approx(eq_23, rel=2e-4)
    assert verify(tmp_path).ok


def test_a_size_above_the_models_own_is_named():
    with pytest.warns(cb.CoherboundWarning, match="asks for 50 elements, but ris has only 16"):
        run = Run.from_parameters(models=["rich", ROOT / "data/example/ris.toml"], sizes=[10, 50])
    assert run.summary()["elements"] == "10, 50; 10, 16"


@pytest.mark.parametrize("name", ["output_dir", "cache"])
@pytest.mark.parametrize("number", [2.40, 7])
def test_a_folder_that_arrives_as_a_number_is_refused(name, number):
    with pytest.raises(cb.InputError, match=f"the number {number},.*-r {name}"):
        Run.from_parameters(**{name: number})


def test_any_run_but_the_default_names_its_whole_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for given in ({"seed": 1}, {"sizes": 4}, {"max_nodes": 9}, {"output_dir": "mine"}):
        assert Run.from_parameters(**given).summary()["output folder"].startswith(str(tmp_path))


PARAMETERS = "preset = 'quick'\nmodels = None\nsizes = None\nseed = 0\nsolver = 'scs'\n"


@pytest.mark.parametrize(
    "cells",
    [
        [PARAMETERS + "size = [4]"],
        [PARAMETERS.replace("sizes", "Size")],
        [PARAMETERS, "# Parameters\nsize = 4\n", "other = 1"],
    ],
)
def test_a_misspelt_parameter_is_refused(cells):
    with pytest.raises(cb.InputError, match="Did you mean 'sizes'"):
        check_cells(["box = 1", *cells, "studies.check_parameters()"])


@pytest.mark.parametrize(
    "cells",
    [
        [PARAMETERS + "frequency = '5.8 GHz'"],
        [PARAMETERS, "# Parameters\nseed = 1\nfrequency = '5.8 GHz'\n"],
        # The cell has used its helper before papermill sets it.
        [PARAMETERS + "frequency = 'a'\nmodels = [frequency]", "# Parameters\nfrequency = 'b'\n"],
    ],
)
def test_a_name_that_no_notebook_has_is_refused(cells):
    with pytest.raises(cb.InputError, match="No notebook has the parameter 'frequency'"):
        check_cells(cells)


def test_helpers_and_mended_names_pass_and_another_notebooks_parameter_gets_a_warning():
    check_cells([PARAMETERS + "size = 4", "1 +", PARAMETERS + "model = 'a'\nmodels = [model]"])
    check_cells([PARAMETERS, "# Parameters\nPAPERMILL_INPUT_PATH = 'a.ipynb'\n"])
    with pytest.warns(cb.CoherboundWarning, match="no parameter 'transformations'"):
        check_cells([PARAMETERS, "# Parameters\nseed = 1\ntransformations = 'x'\n"])


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("bound rich --output-port 2 --output-port=3", "--output-port"),
        ("fit m.npz --seed 1 --seed 2", "--seed"),
        ("reproduce --only 4 --only 6", "--only"),
        ("reproduce -p sizes 4 --parameter sizes 8", "sizes"),
        ("reproduce -p preset quick --preset paper", "preset"),
        ("reproduce --out a -p output_dir b", "output_dir"),
    ],
)
def test_two_values_for_one_flag_or_parameter_are_refused(cli, words, named):
    status, printed, said = cli(*words.split())
    assert (status, printed) == (2, "")
    assert f"{named} is given twice" in said


def test_one_value_may_be_given_twice(cli, monkeypatch):
    monkeypatch.setattr("coherbound.studies.reproduce.reproduce", reproduce := Mock())
    words = "reproduce --preset quick --preset quick -p preset quick -p seed 1 -p sizes 4"
    assert cli(*words.split()) == (0, "", "")
    assert reproduce.call_args.args[0] == {"preset": "quick", "seed": "1", "sizes": "4"}


def test_stop_ends_a_study_and_keeps_its_finished_cases_apart(tmp_path, monkeypatch):
    run = Run.from_parameters(models="free", sizes=[3, 4], output_dir=tmp_path)
    whole = studies.compute("fig2_tight", run)
    before, calls = (tmp_path / "fig2_tight.csv").read_bytes(), []

    def stopped_in_the_third(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return best_by_enumeration(*arguments)

    monkeypatch.setattr(
        "coherbound.beyond.proofs.reduction.best_by_enumeration", stopped_in_the_third
    )
    with pytest.raises(KeyboardInterrupt, match=r"2 of 6, are in .*interrupted"):
        studies.compute("fig2_tight", run)
    assert (len(calls), (tmp_path / "fig2_tight.csv").read_bytes()) == (3, before)
    report = verify(tmp_path / "interrupted")
    assert report.ok and report.checked == len(whole) / 3


def test_a_study_without_a_time_limit_stops_its_proofs_by_nodes(tmp_path):
    cb.save(cb.simulate_cavity(30), path := tmp_path / "model.npz")
    run = studies.Run.from_parameters(
        "quick", path, 30, output_dir=tmp_path, inputs="PC", max_nodes=3
    )
    row = studies.compute("proofs", run).iloc[0]
    assert (row["nodes"], row["status"], row["seconds"] > 0) == (3, "node limit", True)
