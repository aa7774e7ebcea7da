"""`coherbound reproduce`, and studies that are interrupted."""

import itertools
import json
import shutil
import signal
import sys
from contextlib import suppress
from pathlib import Path
from unittest.mock import Mock

import nbformat
import numpy as np
import papermill
import psutil
import pytest

import coherbound as cb
from coherbound.cli.verify import verify
from coherbound.studies import reproduce
from samples import random_model, random_scattering


def use_notebooks(sources, tmp_path, monkeypatch):
    """Have `reproduce` run one notebook for each of `sources`."""
    kernel = {"kernelspec": {"name": "python3", "language": "python", "display_name": "Python"}}
    parameters = nbformat.v4.new_code_cell("output_dir = None", metadata={"tags": ["parameters"]})
    for number, source in enumerate(sources, start=1):
        notebook = nbformat.v4.new_notebook(
            cells=[parameters, nbformat.v4.new_code_cell(source)], metadata=kernel
        )
        nbformat.write(notebook, tmp_path / f"0{number}_test.ipynb")
    monkeypatch.setattr(reproduce, "notebook_paths", lambda: sorted(tmp_path.glob("*.ipynb")))


@pytest.mark.slow
def test_a_warning_about_the_model_is_said_once(cli, tmp_path):
    s = random_scattering(np.random.default_rng(0), 4)
    np.savez(tmp_path / "n.npz", S=s, alpha=-1.001, beta=0.5)
    (card := tmp_path / "n.toml").write_text('file="n.npz"\ninputs=1\noutputs=2\nelements="3-4"')
    status, _, said = cli(
        "reproduce", "--out", tmp_path, "--only", 1, "--fresh", "-p", "models", card
    )
    assert (status, said.count("is active")) == (0, 1)


@pytest.mark.slow
def test_all_notebooks_run_on_other_hardware(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Windows forbids a double quote in a file's name.
    model = "it's {mine}.npz" if sys.platform == "win32" else 'it\'s {"mine"}.npz'
    cb.save(random_model(0, 2, 3, 6), model)
    status, _, said = cli(
        "reproduce", "--out", "{out}", "-p", "models", model, "-p", "sizes", "[3,6]"
    )
    assert status == 0, said
    assert cli("verify", "{out}")[0] == 0
    assert {"fig2.pdf", "fig3.png", "table1.tex"} <= {
        p.name for p in (tmp_path / "{out}").iterdir()
    }
    for path in tmp_path.glob("*/notebooks/*.ipynb"):
        nbformat.validate(nbformat.read(path, as_version=4))
    shown = (tmp_path / "{out}/notebooks/04_concentration_results.ipynb").read_text("utf-8")
    assert shown.count("Figure: Power concentrated") == 3  # stored, one panel, and the user's

    options = "--out", "short", "-p", "models", model, "-p", "sizes", "[3,6]", "--no-lessons"
    assert cli("reproduce", *options)[0] == 0
    tables = [path for path in (tmp_path / "{out}").glob("*.*") if path.suffix in (".csv", ".tex")]
    assert len(tables) >= 10
    assert all(
        path.read_bytes() == (tmp_path / "short" / path.name).read_bytes() for path in tables
    )
    for path in sorted(tmp_path.glob("short/notebooks/*.ipynb"))[3:]:
        outputs = str([cell.get("outputs") for cell in nbformat.read(path, 4).cells])
        assert 'class="dataframe' in outputs and str(tmp_path / "short") in outputs


def test_a_notebook_in_a_batch_run_gets_one_blas_thread(cli, tmp_path, monkeypatch):
    for library in ("OMP", "OPENBLAS"):
        monkeypatch.setenv(f"{library}_NUM_THREADS", "2")
    source = (
        "import numpy, scipy.linalg, threadpoolctl\n"
        "assert all(pool['num_threads'] == 1 for pool in threadpoolctl.threadpool_info())"
    )
    use_notebooks([source], tmp_path, monkeypatch)
    status, _, said = cli("reproduce", "--out", tmp_path / "out")
    assert status == 0, said


def test_a_kernel_that_dies_is_reported(cli, tmp_path, monkeypatch):
    died = Mock(side_effect=RuntimeError("Kernel died"))
    monkeypatch.setattr(papermill, "execute_notebook", died)
    status, _, said = cli("reproduce", "--out", tmp_path, "--only", 1, 2)
    assert (status, died.call_count) == (2, 1)
    assert "rerun to resume" in said


def test_a_failed_notebook_ends_the_run_and_leaves_no_kernel(cli, tmp_path, monkeypatch):
    use_notebooks(["1 / 0", "pass"], tmp_path, monkeypatch)

    def kernels():
        alive = (p for p in psutil.Process().children() if p.status() != psutil.STATUS_ZOMBIE)
        return {process.pid for process in alive if "ipykernel_launcher" in process.cmdline()}

    before = kernels()
    status, _, said = cli("reproduce", "--out", tmp_path / "out")
    assert (status, kernels() - before) == (2, set())
    assert "01_test failed in cell 3: ZeroDivisionError" in said and "02_test" not in said


@pytest.mark.parametrize("preset", ["quick", "paper"])
def test_the_notebooks_run_in_turn_on_all_the_workers(cli, tmp_path, monkeypatch, preset):
    monkeypatch.setattr(reproduce, "_execute", execute := Mock())
    options = "--preset", preset, "--out", tmp_path, "--workers", 8, "--only", 6, 1, 5, 4
    assert cli("reproduce", *options)[0] == 0
    calls = [(call.args[0].name[:2], call.args[1].get("workers")) for call in execute.mock_calls]
    # Fig. 3 comes after Table I, whose solves it finds in the cache.
    assert calls == [("01", None), ("04", "8"), ("05", "8"), ("06", "8")]


def test_a_notebook_runs_in_this_interpreter_whatever_python3_is(cli, tmp_path, monkeypatch):
    (other := tmp_path / "kernels/python3").mkdir(parents=True)
    spec = {"argv": ["no-such-python"], "language": "python", "display_name": "another"}
    (other / "kernel.json").write_text(json.dumps(spec))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    use_notebooks([f"import sys\nassert sys.prefix == {sys.prefix!r}"], tmp_path, monkeypatch)
    status, _, said = cli("reproduce", "--out", tmp_path / "out")
    assert status == 0, said


@pytest.mark.slow
def test_a_kernels_progress_and_warnings_reach_the_log(cli, tmp_path, monkeypatch):
    monkeypatch.delenv("COHERBOUND_PROGRESS", raising=False)
    source = (
        "from coherbound.errors import warn\n"
        "from coherbound._base import progress\n"
        "progress._QUIET_FOR = progress._LINE_EVERY = 0\n"
        "warn('Mind the gap.')\n"
        "list(progress.counted(range(3), 'long work', 'case'))"
    )
    use_notebooks([source], tmp_path, monkeypatch)
    status, _, said = cli("reproduce", "--out", tmp_path / "out")
    assert (status, said.count("Mind the gap.")) == (0, 1)
    assert "long work" in said and "2/3" in said


def test_ctrl_c_in_a_notebook_ends_the_run(cli, tmp_path, monkeypatch):
    use_notebooks(["pass", "pass"], tmp_path, monkeypatch)
    pressed = Mock(side_effect=KeyboardInterrupt)
    monkeypatch.setattr("papermill.clientwrap.PapermillNotebookClient.execute", pressed)
    status, _, said = cli("reproduce", "--out", tmp_path / "out")
    assert status == 130 and "02_test" not in said
    assert not (tmp_path / "out/notebooks").exists()


@pytest.fixture
def press_ctrl_c():
    """Install Python's handler, because a job that a shell starts with & ignores Ctrl-C."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, previous)


@pytest.mark.slow
@pytest.mark.parametrize("step", ["replace", "unlink", "rename"])
def test_a_stop_at_any_change_of_the_folder_loses_neither_run(
    tmp_path, monkeypatch, press_ctrl_c, step
):
    def compute(model, folder):
        run = cb.studies.Run.from_parameters(models=model, sizes=2, inputs="PC", output_dir=folder)
        cb.studies.compute("fig2", run)
        return (folder / "fig2.csv").read_bytes()

    def stopping_at(call):
        calls = itertools.count()

        def stopped(*arguments, **options):
            if next(calls) == call:
                press_ctrl_c()
            return original(*arguments, **options)

        return stopped

    original = getattr(Path, step)
    first = compute("light", tmp_path / "first")
    second = compute("free", tmp_path / "second")
    for call in itertools.count():
        out = shutil.copytree(tmp_path / "first", tmp_path / str(call))
        with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
            patch.setattr(Path, step, stopping_at(call))
            compute("free", out)
            break
        for folder, table in ((out / "earlier/1", first), (out, second)):
            assert (folder / "fig2.csv").read_bytes() == table and verify(folder).ok, call
    assert call > 0
