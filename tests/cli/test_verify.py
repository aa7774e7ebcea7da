import json
import os
import shutil
import subprocess
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pytest

import coherbound as cb
from coherbound import studies
from coherbound.cli.verify import verify
from coherbound.studies.tables import read_tidy, to_csv
from samples import ROOT, random_scattering


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    root = tmp_path_factory.mktemp("original")
    cb.save(cb.load_model("rich").select(elements=range(15)), root / "model.npz")
    options = {"inputs": "PC", "transformations": "FC->IC", "proof_seconds": 60}
    run = studies.Run.from_parameters(
        "quick", root / "model.npz", 15, output_dir=root / "out", **options
    )
    for study in (
        "fig2",
        "fig2_tight",
        "proofs",
        "table1_bounds",
        "fig3",
        "fig3_tight",
        "ladder",
        "fits",
    ):
        studies.compute(study, run)
    return root


@pytest.fixture
def out(original, tmp_path):
    """The folder alone, as a colleague gets it."""
    return shutil.copytree(original / "out", tmp_path / "moved")


def change_cell(path, series, column, change):
    table = read_tidy(path)
    row = table.index[table["series"] == series][0]
    table.loc[row, column] = change(table.loc[row, column])
    path.write_text(to_csv(table), encoding="utf-8")


def test_a_moved_folder_passes_without_a_solver(out, cli, monkeypatch):
    monkeypatch.setattr("coherbound.bounds.solving.Settings.run", None)
    status, printed, _ = cli("verify", out)
    assert status == 0
    assert " 0 mismatches" in printed
    assert "not checked: proofs.csv: run times" in printed


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("file", "series", "column"),
    [
        ("fig2.csv", "SDR", "strength"),
        ("fig2.csv", "scaled SCB", "strength"),
        ("fig2.csv", "GA", "strength"),
        ("fig2.csv", "random", "strength"),
        ("fig2_tight.csv", "proven", "strength"),
        ("table1_bounds.csv", "rank", "fidelity"),
        ("fig3.csv", "strength sweep", "fidelity"),
        ("fig3.csv", "transmission", "strength"),
        ("ladder.csv", "tightest", "strength"),
        ("ladder.csv", "proven", "strength"),
        ("fits.csv", "noisy", "strength"),
        ("fig3_tight.csv", "tight frontier", "strength"),
    ],
)
def test_a_lowered_number_fails(out, cli, file, series, column):
    change_cell(out / file, series, column, lambda value: value * (1 - 1e-6))
    status, printed, _ = cli("verify", out)
    assert status == 1
    assert f"MISMATCH {file} line" in printed


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("file", "series", "column", "claim"),
    [
        ("fig2.csv", "GA", "status", "proven"),
        ("fig2.csv", "GA", "evidence", "0123"),
        ("fig2.csv", "random", "fidelity", 0.99),
        ("fig2.csv", "SDR", "states", "ab"),
        ("fig2_tight.csv", "proven", "fidelity", 0.99),
        ("fits.csv", "noisy", "status", "optimal"),
    ],
)
def test_a_claim_in_a_cell_that_nothing_checks_fails(out, cli, file, series, column, claim):
    change_cell(out / file, series, column, lambda _: claim)
    status, printed, _ = cli("verify", out)
    assert (status, f"cannot have an entry under {column!r}" in printed) == (1, True)


@pytest.mark.parametrize("study", ["fig2", "fig3"])
def test_a_changed_multiplier_fails(out, cli, study):
    stored = cb.load(path := out / f"certificates/{study}.npz")
    next(iter(stored["evidence"].values()))[0].multipliers[0, 3] *= 1.1
    cb.save(stored, path, overwrite=True)
    status, printed, _ = cli("verify", out)
    assert (status, "does not hold" in printed) == (1, True)


def test_a_flipped_state_fails(out, cli):
    change_cell(out / "fig2.csv", "CD", "states", lambda s: "ab"[s[0] == "a"] + s[1:])
    status, printed, _ = cli("verify", out)
    assert (status, "Eq. (2) gives other values" in printed) == (1, True)


@pytest.mark.parametrize("change", [{"beta": 0.5}, {"simulated": False}])
def test_a_changed_model_fails(out, cli, change):
    (path,) = out.glob("models/*.npz")
    cb.save(replace(cb.load(path), **change), path, overwrite=True)
    status, printed, _ = cli("verify", out)
    assert (status, "not the one on record" in printed) == (1, True)


@pytest.mark.parametrize("lost", ["models/*.npz", "records/fig3.json"])
def test_rows_that_go_unchecked_are_no_success(out, cli, lost):
    next(out.glob(lost)).unlink()
    status, printed, _ = cli("verify", out)
    assert (status, "0 mismatches" in printed, "NOT VERIFIED" in printed) == (1, True, True)


def test_results_from_a_z_file_verify_where_it_reads_to_other_bits(tmp_path):
    z = 50 * np.linalg.solve(
        np.eye(6) - (s := random_scattering(np.random.default_rng(0), 6)), np.eye(6) + s
    )
    np.savez(tmp_path / "z.npz", Z=z, alpha=-0.9, beta=0.8j)
    (card := tmp_path / "z.toml").write_text(
        'file="z.npz"\ninputs="1-2"\noutputs=3\nelements="4-6"'
    )
    studies.compute("fig2", studies.Run.from_parameters(models=card, output_dir=tmp_path / "out"))
    np.savez(tmp_path / "z.npz", Z=z * (1 + 2e-16), alpha=-0.9, beta=0.8j)
    assert verify(tmp_path / "out").ok


@pytest.mark.parametrize(
    ("file", "edit"),
    [
        ("table1.tex", lambda text: text.replace(b"0.25", b"0.24")),
        ("table1.csv", lambda text: text.replace(b",0.", b",0.0")),
        ("fig3.csv", lambda text: text.rsplit(b"\n", 2)[0]),
        ("fig3.csv", lambda text: text.replace(b",FC,", b",PC,")),
        ("fig2.csv", lambda text: b"nonsense"),
        ("certificates/fig2.npz", lambda data: data[:-9]),
    ],
)
def test_other_damage_fails(out, cli, file, edit):
    (out / file).write_bytes(edit((out / file).read_bytes()))
    assert cli("verify", out)[0] == 1


def only_table(out, study):
    """Return a study's table, with the summaries gone that would give an edit away."""
    for path in [*out.glob("table1.*"), *out.glob("table1_tight.*"), *out.glob("*_ratios.csv")]:
        path.unlink()
    (out / "fig2_gaps.csv").unlink()
    return read_tidy(out / f"{study}.csv")


def rewrite(out, study, table):
    (out / f"{study}.csv").write_text(to_csv(table), encoding="utf-8")
    record = json.loads((path := out / f"records/{study}.json").read_text(encoding="utf-8"))
    path.write_text(json.dumps(record | {"rows": len(table)}), encoding="utf-8")
    return "\n".join(verify(out).mismatches)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("study", "series", "column", "value", "message"),
    [
        ("fig2", "P-SDR", "series", "SDR", "cannot be of the kind 'achieved'"),
        ("fig2", "SDR", "series", "GA", "cannot be of the kind 'strength bound'"),
        ("fig2", "SDR", "status", "infeasible", "status cannot be"),
        ("fig2", "SDR", "status", "proven", "status cannot be"),
        ("fig2", "SDR", "scenarios", "PC of Eq. (58)", "its matrices are not PC of Eq. (58)"),
        ("fig2", "SDR", "fidelity", 0.9, "has a threshold"),
        ("ladder", "tightest", "series", "paper", "another bound than the series names"),
        ("proofs", "proven", "nodes", 1e6, "its tree has"),
    ],
)
def test_a_changed_word_fails(out, study, series, column, value, message):
    table = only_table(out, study)
    table.loc[table.index[table["series"] == series][0], column] = value
    assert message in rewrite(out, study, table)


@pytest.mark.parametrize(
    ("study", "series", "kept", "message"),
    [
        ("proofs", "B&B", slice(0), "called proven, but no design reaches it"),
        ("fig3", "fidelity sweep", slice(1, None), "lacks the bound without a threshold"),
        ("fig3", "frontier", slice(1), "lacks a corner"),
    ],
)
def test_dropped_rows_cannot_make_a_false_claim(out, study, series, kept, message):
    table = only_table(out, study)
    rows = table.index[table["series"] == series]
    assert message in rewrite(out, study, table.drop(rows.difference(rows[kept])))


def test_a_folder_of_format_2_still_verifies(tmp_path):
    """The archive was written by release 0.2.0, and is never regenerated."""
    zipfile.ZipFile(ROOT / "tests/data/folder_format_2.zip").extractall(tmp_path)
    report = verify(tmp_path / "out")
    assert (report.ok, report.checked) == (True, 236)


def test_a_folder_of_format_3_still_verifies(tmp_path):
    """The archive was written by release 0.5.0, and is never regenerated."""
    zipfile.ZipFile(ROOT / "tests/data/folder_format_3.zip").extractall(tmp_path)
    report = verify(tmp_path / "out")
    assert (report.ok, report.checked) == (True, 143)
    report = verify(tmp_path / "stopped")
    assert (report.ok, report.checked) == (True, 16)
    assert "out of date: fig2_gaps.csv, fig2_tight.csv." in str(report)


def test_an_empty_folder_does_not_pass(tmp_path, cli):
    assert cli("verify", tmp_path)[0] == 2


def test_a_folder_of_format_1_still_verifies(tmp_path):
    """The archive was written by release 0.1.0, and is never regenerated."""
    zipfile.ZipFile(ROOT / "tests/data/folder_format_1.zip").extractall(tmp_path)
    report = verify(tmp_path / "out")
    assert (report.ok, report.checked) == (True, 233)
    model = cb.load(path := tmp_path / "model.npz")
    for factor, ok in ((1 + 4e-16, True), (1 + 1e-6, False)):  # another BLAS, and another model
        cb.save(replace(model, gamma=factor * model.gamma), path, overwrite=True)
        assert verify(tmp_path / "out").ok == ok
    path.unlink()
    assert not verify(tmp_path / "out").ok


def test_verify_fails_even_if_nobody_reads_its_report(tmp_path):
    cb.save(replace(cb.transmission_bound(cb.simulate_cavity(2)), value=0.0), tmp_path / "b.npz")
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-u", "-m", "coherbound", "verify", tmp_path / "b.npz"]
    assert subprocess.run(command, stdout=writer, check=False).returncode == 1
    os.close(writer)


def test_the_report_gives_a_proofs_tolerance(tmp_path):
    case = cb.simulate_cavity(20), np.eye(4)
    limits = [{}, {"gap": 0.5}, {"max_nodes": 1}]
    cb.save([cb.prove_concentration(*case, **limit) for limit in limits], tmp_path / "p.npz")
    lines = str(verify(tmp_path / "p.npz")).splitlines()
    usual, loose, unfinished = (line for line in lines if line.startswith("  status"))
    assert "more than 0.01%" in usual and "only to within 50%" in loose
    assert "node limit" in unfinished and "proven" not in unfinished
