"""A results folder: what it replaces, what it keeps, and its locks."""

import errno
import os
import zipfile
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace

import filelock
import numpy as np
import pytest

import coherbound as cb
from coherbound import plots, studies
from coherbound.studies import Run
from coherbound.studies.results import folder as results_folder
from coherbound.studies.results.folder import OUT_OF_DATE, Folder
from coherbound.studies.run import computing
from samples import ROOT, random_model


def run(path, **parameters):
    options = {"models": "free", "sizes": 2, "inputs": "PC", "output_dir": path} | parameters
    return studies.compute("fig2", studies.Run.from_parameters(**options))


def test_a_run_says_what_it_replaces(tmp_path):
    run(tmp_path)
    run(tmp_path, workers=1)
    with pytest.warns(cb.CoherboundWarning, match=r"replaces fig2 .*\(seed 0, now 1\).*output_dir"):
        run(tmp_path, seed=1)
    cb.save(cb.simulate_cavity(2, 0), path := tmp_path / "mine.npz")
    run(tmp_path / "other", models=path)
    cb.save(cb.simulate_cavity(2, 1), path, overwrite=True)
    with pytest.warns(cb.CoherboundWarning, match="have changed"):
        run(tmp_path / "other", models=path)


def failing_lock(number):
    def acquire(*_, **__):
        raise OSError(number, os.strerror(number))

    return type("Lock", (filelock.FileLock,), {"acquire": acquire})


def test_a_read_only_folder_names_the_parameter(tmp_path, monkeypatch):
    monkeypatch.setattr(results_folder, "FileLock", failing_lock(errno.EROFS))
    with pytest.raises(cb.InputError, match="set the parameter output_dir"):
        run(tmp_path)


def test_a_file_system_without_locks_can_hold_results(tmp_path, monkeypatch):
    monkeypatch.setattr(results_folder, "FileLock", failing_lock(errno.ENOLCK))
    assert len(run(tmp_path)) == studies.verify(tmp_path).checked
    assert not list(tmp_path.glob(".*.held"))


def test_a_quick_run_never_overwrites_a_full_one(tmp_path):
    studies.compute("fig2", Run.from_parameters("paper", "free", 2, output_dir=tmp_path, workers=1))
    with pytest.raises(cb.InputError, match="never overwrites"):
        Run.from_parameters("quick", output_dir=tmp_path)


def test_edited_and_foreign_files_stay(tmp_path):
    folder = Folder(tmp_path)
    folder.write("a.csv", "first")
    folder.write("a.csv", "second")
    assert (tmp_path / "a.csv").read_text() == "second"
    for name in ("a", "b"):
        (tmp_path / f"{name}.csv").write_text("mine")
        with pytest.warns(cb.CoherboundWarning, match="was edited"):
            folder.write(f"{name}.csv", "third")
        assert (tmp_path / f"{name}.csv").read_text() == "mine"
        assert (tmp_path / f"{name}.new.csv").read_text() == "third"


def test_an_old_folder_is_recognised_and_gets_one_manifest(tmp_path):
    zipfile.ZipFile(ROOT / "tests/data/folder_format_1.zip").extractall(tmp_path)
    folder = Folder(tmp_path / "out")
    (folder.path / "fig3.csv").write_text("mine")
    assert folder.write("records/fig2.json", "new").name == "fig2.json"
    assert not (folder.path / ".written").exists()
    assert folder.write("fig2.csv", "new").name == "fig2.csv"
    with pytest.warns(cb.CoherboundWarning, match="was edited"):
        assert folder.write("fig3.csv", "new").name == "fig3.new.csv"


def test_writers_at_the_same_time_lose_no_hash(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        for text in ("first", "second"):
            names = [f"{k}.csv" for k in range(24)]
            written = pool.map(Folder(tmp_path).write, names, [text] * 24)
            assert [path.name for path in written] == names


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This run replaces")
def test_studies_that_end_together_leave_no_stale_summary(tmp_path, monkeypatch):
    def compute(study, model):
        studies.compute(study, Run.from_parameters(models=model, sizes=4, output_dir=tmp_path))

    cb.save(replace(random_model(0), name="mine"), old := tmp_path / "old.npz")
    cb.save(replace(random_model(1), name="mine"), new := tmp_path / "new.npz")
    compute("fig2_tight", old)
    summarise, others = computing.summary_files, []

    def overtaken(*arguments):
        # The other study starts and ends after this one has read the folder's tables.
        monkeypatch.setattr(computing, "summary_files", summarise)
        others.append(pool.submit(compute, "fig2_tight", new))
        wait(others, timeout=3)
        return summarise(*arguments)

    monkeypatch.setattr(computing, "summary_files", overtaken)
    with ThreadPoolExecutor(1) as pool:
        compute("fig2", new)
    others[0].result()
    together = (tmp_path / "fig2_gaps.csv").read_bytes()
    compute("fig2", new)
    assert (tmp_path / "fig2_gaps.csv").read_bytes() == together


def test_a_stale_lock_on_a_file_system_without_locks_is_named(tmp_path, monkeypatch):
    # This is what filelock itself falls back to.
    monkeypatch.setattr(results_folder, "FileLock", filelock.SoftFileLock)
    monkeypatch.setattr(results_folder, "_LONGEST_WAIT", 0)
    (stale := tmp_path / ".written.lock").write_text("1\nanother machine\n")
    with pytest.raises(cb.InputError, match=r"\.written\.lock; if none is running, delete"):
        Folder(tmp_path).write("a.csv", "first")
    stale.unlink()
    assert Folder(tmp_path).write("a.csv", "first").read_text() == "first"


def own_run(path, **parameters):
    """Do what notebook 4 does with its parameters."""
    options = {"models": "free", "sizes": 2, "inputs": "PC", "output_dir": path} | parameters
    run = Run.from_parameters(**options)
    fig2, tight = studies.compute("fig2", run), studies.compute("fig2_tight", run)
    if run.proof_seconds:
        studies.compute("proofs", run)
    studies.concentration_gaps(fig2, tight)
    for name in ("fig2", "fig2_gaps"):
        plots.save(plots.figure()[0], name, run)
    return run


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This run replaces")
def test_what_a_stopped_run_leaves_of_the_one_before_is_named(tmp_path, monkeypatch):
    own_run(tmp_path, proof_seconds=5)
    assert not (tmp_path / OUT_OF_DATE).exists()

    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setitem(computing.STUDIES, "fig2_tight", (computing.fig2.points, stop))
        with pytest.raises(KeyboardInterrupt, match=r"out of date: fig2\.pdf, fig2\.png"):
            own_run(tmp_path, models="rich")
    pictures = [f"{name}.{kind}" for name in ("fig2", "fig2_gaps") for kind in ("pdf", "png")]
    tables = ["fig2_gaps.csv", "fig2_tight.csv", "proofs.csv"]
    assert Folder(tmp_path).out_of_date() == sorted(pictures + tables)
    assert studies.verify(tmp_path).ok

    run = own_run(tmp_path, models="rich")
    assert Folder(tmp_path).out_of_date() == ["proofs.csv"]
    assert "proofs.csv" in run.summary()["out of date"]
    assert "out of date: proofs.csv." in str(studies.verify(tmp_path))
    own_run(tmp_path, models="rich", proof_seconds=5)
    assert not (tmp_path / OUT_OF_DATE).exists()


@pytest.mark.parametrize(
    ("study", "parameter"),
    [
        ("fig2", {"inputs": "c.csv"}),
        ("table1_bounds", {"transformations": "c.csv->IC"}),
        ("table1_bounds", {"transformations": "FC->c.csv"}),
    ],
)
def test_new_numbers_in_a_file_make_another_run(tmp_path, monkeypatch, study, parameter):
    monkeypatch.chdir(tmp_path)
    run = Run.from_parameters(models="free", sizes=2, **parameter)
    np.savetxt("c.csv", np.diag([3, 2, 0, 0]), delimiter=",")
    studies.compute(study, run)
    studies.compute(study, run)
    np.savetxt("c.csv", np.diag([1, 2, 0, 0]), delimiter=",")
    with pytest.warns(cb.CoherboundWarning, match=r"\(the numbers of c\.csv have changed\)"):
        studies.compute(study, run)


@pytest.mark.filterwarnings("ignore:This run replaces")
def test_a_summary_never_mixes_two_versions_of_a_file(tmp_path):
    np.savetxt(path := tmp_path / "c.csv", np.eye(4), delimiter=",")
    run = own_run(tmp_path, inputs=path)
    before = (tmp_path / "fig2_gaps.csv").read_bytes()
    np.savetxt(path, 9 * np.eye(4), delimiter=",")
    studies.compute("fig2", run)
    assert (tmp_path / "fig2_gaps.csv").read_bytes() == before
    assert "fig2_gaps.csv" in run.folder.out_of_date() and studies.verify(tmp_path).ok


@pytest.mark.slow
def test_there_is_no_warning_if_nothing_is_lost(tmp_path):
    studies.compute("table1_bounds", Run.from_parameters(output_dir=tmp_path))
    options = {"models": "free", "sizes": 2, "output_dir": tmp_path}
    studies.compute("table1_bounds", Run.from_parameters(**options))
    studies.compute("table1_bounds", Run.from_parameters(**options, seed=1))
    with pytest.raises(cb.InputError, match="Cannot open"):
        studies.compute(
            "table1_bounds", Run.from_parameters(**options, transformations="x.csv->IC")
        )
    expected = r"\(models \[free \(simulated\)\], now \[rich \(simulated\)\]\)"
    with pytest.warns(cb.CoherboundWarning, match=expected):
        studies.compute("table1_bounds", Run.from_parameters(**options | {"models": "rich"}))
