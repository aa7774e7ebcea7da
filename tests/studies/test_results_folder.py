"""A results folder: what it replaces, what it keeps, and its locks."""

import errno
import os
import shutil
import zipfile
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace

import filelock
import numpy as np
import pytest

import coherbound as cb
from coherbound import plots, studies
from coherbound._base import atomic
from coherbound.cli.verify import verify
from coherbound.studies import Run, computing, replacing
from coherbound.studies import folder as results_folder
from coherbound.studies.folder import OUT_OF_DATE, Folder
from coherbound.studies.records import record_of
from samples import ROOT, random_model


def run(path, **parameters):
    options = {"models": "free", "sizes": 2, "inputs": "PC", "output_dir": path} | parameters
    return studies.compute("fig2", studies.Run.from_parameters(**options))


def contents(path):
    """Return the results in a folder, by their names."""
    files = [*path.glob("[!.]*.*"), *path.glob("certificates/*"), *path.glob("records/*")]
    return {file.relative_to(path).as_posix(): file.read_bytes() for file in files}


def test_a_repeated_run_keeps_no_copy(tmp_path):
    run(tmp_path)
    run(tmp_path, workers=1, max_nodes=7, transformations="PC->FC")
    assert not (tmp_path / "earlier").exists()


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"sizes": [1, 2]}, {"inputs": "IC"}, {"models": "rich"}]
)
def test_a_replaced_study_moves_to_earlier(tmp_path, change):
    rows = len(run(tmp_path))
    before = contents(tmp_path)
    run(tmp_path, **change)
    after = contents(tmp_path)
    run(tmp_path)
    assert (contents(tmp_path / "earlier/1"), contents(tmp_path / "earlier/2")) == (before, after)
    assert verify(tmp_path / "earlier/1").checked == rows
    assert all(verify(tmp_path / name).ok for name in (".", "earlier/1", "earlier/2"))


def test_new_numbers_in_a_model_make_another_run(tmp_path):
    for seed in (0, 1):
        cb.save(random_model(seed), tmp_path / "mine.npz", overwrite=True)
        run(tmp_path, models=tmp_path / "mine.npz", inputs="IC")
    assert verify(tmp_path / "earlier/1").ok


def disk_is_full(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize("seed", [0, 1], ids=["repeated", "replaced"])
@pytest.mark.parametrize("name", ["fig2.npz", "fig2.json", "fig2.csv"])
def test_a_failed_write_leaves_the_run_before_whole(tmp_path, monkeypatch, name, seed):
    run(tmp_path)
    before, rename = contents(tmp_path), atomic._rename

    def failing(scratch, path):
        return disk_is_full() if path.name == name else rename(scratch, path)

    with monkeypatch.context() as patch:
        patch.setattr(atomic, "_rename", failing)
        with pytest.raises(cb.InputError, match=r"free some space\. The run before is in"):
            run(tmp_path, seed=seed)
    assert (contents(tmp_path), contents(tmp_path / "earlier/1")) == ({}, before)
    run(tmp_path, seed=seed)
    assert verify(tmp_path).ok and verify(tmp_path / "earlier/1").ok


def test_a_run_that_cannot_be_moved_stays(tmp_path, monkeypatch):
    run(tmp_path)
    before = contents(tmp_path)
    monkeypatch.setattr(shutil, "copyfile", disk_is_full)
    with pytest.raises(cb.InputError, match="stays where it is"):
        run(tmp_path, seed=1)
    assert contents(tmp_path) == before and not list(tmp_path.glob("earlier/*"))


def test_an_edited_file_moves_with_its_run_and_other_files_stay(tmp_path):
    run(tmp_path)
    for name in ("fig2.csv", "fig2.ipynb"):
        (tmp_path / name).write_text("mine")
    run(tmp_path, seed=1)
    assert (tmp_path / "earlier/1/fig2.csv").read_text() == "mine"
    assert (tmp_path / "fig2.ipynb").read_text() == "mine"
    assert verify(tmp_path).ok


@pytest.mark.parametrize(("version", "name"), [(1, "out"), (2, "out"), (3, "out"), (3, "stopped")])
def test_an_old_folder_moves_whole(tmp_path, version, name):
    zipfile.ZipFile(ROOT / f"tests/data/folder_format_{version}.zip").extractall(tmp_path)
    before = verify(path := tmp_path / name)
    rows = len(run(path))
    moved = verify(path / "earlier/1")
    assert (moved.ok, moved.checked) == (True, before.checked)
    assert verify(path).checked == rows and not (path / OUT_OF_DATE).exists()


@pytest.mark.parametrize(
    ("study", "options"),
    [
        *((study, {}) for study in ("fig2", "fig2_tight", "table1_bounds", "fig3", "fig3_tight")),
        ("fits", {}),
        ("proofs", {"max_nodes": 1000}),
        ("ladder", {"max_nodes": 1000, "inputs": "PC"}),
    ],
)
def test_remaking_the_committed_figures_replaces_no_run(tmp_path, study, options):
    run = Run.from_parameters("paper", output_dir=tmp_path, **options)
    list_cases, _ = computing.STUDIES[study]
    record = record_of(run, list_cases(run), rows=0)
    assert replacing.replaced_studies(Folder(ROOT / "figures"), study, record) == []


def failing_lock(number):
    def acquire(*_, **__):
        raise OSError(number, os.strerror(number))

    return type("Lock", (filelock.FileLock,), {"acquire": acquire})


def test_a_read_only_folder_names_the_parameter(tmp_path, monkeypatch):
    monkeypatch.setattr(results_folder, "FileLock", failing_lock(errno.EROFS))
    with pytest.raises(cb.InputError, match="set the parameter output_dir"):
        run(tmp_path)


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


def test_a_stopped_run_leaves_nothing_of_the_one_before_beside_its_own(tmp_path, monkeypatch):
    own_run(tmp_path, proof_seconds=5)
    before = contents(tmp_path)

    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setitem(computing.STUDIES, "fig2_tight", (computing.fig2.points, stop))
    with pytest.raises(KeyboardInterrupt):
        own_run(tmp_path, models="rich")
    assert set(contents(tmp_path)) == {"fig2.csv", "certificates/fig2.npz", "records/fig2.json"}
    assert contents(tmp_path / "earlier/1") == before
    assert verify(tmp_path).ok and verify(tmp_path / "earlier/1").ok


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
    assert not (run.folder.path / "earlier").exists()
    studies.compute(study, run)
    assert verify(run.folder.path / "earlier/1").ok
    assert "earlier runs" in run.summary()


def test_a_summary_never_mixes_two_versions_of_a_file(tmp_path):
    np.savetxt(path := tmp_path / "c.csv", np.eye(4), delimiter=",")
    run = own_run(tmp_path, inputs=path)
    before = (tmp_path / "fig2_gaps.csv").read_bytes()
    np.savetxt(path, 9 * np.eye(4), delimiter=",")
    studies.compute("fig2", run)
    assert (tmp_path / "earlier/1/fig2_gaps.csv").read_bytes() == before
    assert not (tmp_path / "fig2_gaps.csv").exists() and verify(tmp_path).ok


def test_a_study_that_a_change_does_not_concern_stays(tmp_path):
    options = {"models": "free", "sizes": 2, "transformations": "FC->IC", "output_dir": tmp_path}
    studies.compute("table1_bounds", Run.from_parameters(**options))
    run(tmp_path)
    run(tmp_path, seed=1)
    assert set(Folder(tmp_path).records()) == {"fig2", "table1_bounds"}
    assert set(Folder(tmp_path / "earlier/1").records()) == {"fig2"}
    assert (tmp_path / "table1.md").exists() and verify(tmp_path).ok
