"""What the operating system and the libraries do to us: limits, writes and Ctrl-C."""

import errno
import io
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import psutil
import pytest
import scs
from threadpoolctl import threadpool_limits

import coherbound as cb
from coherbound._base import limits, progress
from coherbound._base.atomic import check_writable
from coherbound.beyond.proofs import cutting
from coherbound.search import tabu
from platforms import blas_threads, needs_blas_control, needs_signals
from samples import ROOT, random_model, random_scattering

PC = cb.concentration_scenario("PC")


@pytest.mark.parametrize(
    ("groups", "files", "least"),
    [
        ("0::/", {"memory.max": 5}, 5),
        ("0::/job/step", {"memory.max": "max", "job/memory.max": 4, "job/step/memory.max": 9}, 4),
        ("5:cpu:/x\n4:memory:/job", {"memory/job/memory.limit_in_bytes": 3, "x/memory.max": 1}, 3),
        ("4:cpu,memory:/docker/unseen", {"memory/memory.limit_in_bytes": 2}, 2),
        ("0::/user", {"user/memory.max": "max"}, None),
    ],
)
def test_the_memory_limit_of_any_control_group(tmp_path, monkeypatch, groups, files, least):
    for name, text in {"../../../proc/self/cgroup": groups, **files}.items():
        (path := (tmp_path / "sys/fs/cgroup" / name).resolve()).parent.mkdir(
            parents=True, exist_ok=True
        )
        path.write_text(f"{text}\n")
    monkeypatch.setattr(limits, "_ROOT", tmp_path)
    monkeypatch.setattr(limits, "machine_memory", limits.machine_memory.__wrapped__)
    assert limits.machine_memory() == (least or psutil.virtual_memory().total)
    if least:
        with pytest.raises(cb.TooLargeError, match="this machine has"):
            cb.transmission_bound(random_model(0))


@needs_blas_control
def test_blas_is_held_to_one_thread_until_the_last_holder_leaves():
    with threadpool_limits(3, "blas"):
        before = blas_threads()
        first, second = limits.one_thread(), limits.one_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)  # as when two Python threads overlap
        held = blas_threads()
        second.__exit__(None, None, None)
        assert (held, blas_threads()) == ({1}, before) and 3 in before


def test_a_rename_that_windows_refuses_for_a_moment_is_tried_again(tmp_path, monkeypatch):
    rename, refusals = Path.replace, [PermissionError(13, "Access is denied")] * 3

    def as_on_windows(*paths):
        if refusals:
            raise refusals.pop()
        return rename(*paths)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    cb.save(2.5, tmp_path / "m.npz")
    assert (cb.load(tmp_path / "m.npz"), len(list(tmp_path.iterdir()))) == (2.5, 1)


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_console_without_greek_still_tells_the_loads_apart(tmp_path, encoding):
    cb.save(replace(cb.load_model(ROOT / "data/example/ris.toml"), name="天线"), tmp_path / "m.npz")
    command = [sys.executable, "-m", "coherbound", "bound", tmp_path / "m.npz"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": encoding})
    assert all(words in printed for words in (rb"load \u03b1", rb"load \u03b2", rb"\u5929"))
    assert b"?" not in printed


def test_data_reach_the_disk_before_the_rename(tmp_path, monkeypatch):
    path, seen = tmp_path / "m.npz", []
    monkeypatch.setattr(os, "fsync", lambda fd: seen.append((os.fstat(fd).st_size, path.exists())))
    cb.save(random_model(0), path)
    assert seen == [(path.stat().st_size, False)]


def test_a_file_that_is_held_open_is_not_blamed_on_space(tmp_path, monkeypatch):
    def as_on_windows(*_):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.raises(cb.InputError, match="close it in any program") as caught:
        cb.save(random_model(0), tmp_path / "m.npz")
    assert ("space" in str(caught.value), list(tmp_path.iterdir())) == (False, [])


@pytest.mark.parametrize(("style", "lines"), [("", 3), ("lines", 3), ("none", 0)])
def test_a_log_gets_a_line_now_and_then(monkeypatch, capsys, style, lines):
    seconds = [0]
    monkeypatch.setenv(progress.STYLE, style)
    monkeypatch.setattr("tqdm.std.time", lambda: seconds[0])
    for _ in progress.counted(range(35), "work", "step"):
        seconds[0] += 1
    said = capsys.readouterr().err
    assert re.findall(r"work: .* (\d+)/35 .*\n", said) == ["10", "20", "30"][:lines]
    assert said.count("\n") == lines and "\r" not in said


@pytest.mark.parametrize("style", ["bar", "text bar"])
def test_a_finished_bar_is_erased(monkeypatch, capsys, style):
    monkeypatch.setenv(progress.STYLE, style)
    monkeypatch.setattr(progress, "_QUIET_FOR", 0)
    assert list(progress.counted("ab", "work", "step")) == ["a", "b"]
    assert re.fullmatch(r"(\rwork: [^\n]*)+\r +\r", capsys.readouterr().err)


@needs_signals
def test_ctrl_c_inside_scs_stops_a_sweep(cli, tmp_path, monkeypatch):
    solve, answers = scs.SCS.solve, []

    def interrupt_the_solve(start):
        # By the processor's time, so that the solve has begun however busy the machine is.
        while time.process_time() < start + 0.2:
            time.sleep(0.02)
        os.kill(os.getpid(), signal.SIGINT)

    def endless(data, cone, **options):
        solver = scs.SCS(data, cone, **options | {"eps_abs": 0, "eps_rel": 0, "max_iters": 10**6})
        threading.Thread(target=interrupt_the_solve, args=[time.process_time()]).start()
        answers.append(solve(solver))
        return answers[-1]

    monkeypatch.setattr(scs, "solve", endless)
    s = random_scattering(np.random.default_rng(0), 12)
    np.savez(tmp_path / "n.npz", S=[s, s / 2], freq=[1e9, 2e9], alpha=-0.9, beta=0.8)
    roles = "--inputs", "1", "--outputs", "2", "--elements", "3-12"
    status, _, said = cli("bound", tmp_path / "n.npz", *roles, "--sweep", "--solver", "scs")
    assert (status, "skipped" in said, len(answers) <= 1) == (130, False, True)


@needs_signals
def test_the_memory_limit_follows_ulimit():
    script = """
import resource, psutil, coherbound as cb
limit = psutil.Process().memory_info().vms + 10**9
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
white = cb.synthesis_scenario("IC")
cb.strength_bound(cb.simulate_cavity(200), white, white, relaxation="tightest")
"""
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert "TooLargeError" in said and "(ulimit) leaves" in said


@pytest.mark.parametrize(
    "call",
    [
        lambda *case: cb.strength_bound(*case, relaxation="tightest"),
        lambda *case: cb.pareto_bound(*case, relaxation="tightest"),
        lambda *case: cb.concentration_bound(*case[:2], relaxation="tightest"),
        cb.prove_fidelity,
    ],
)
def test_a_request_that_is_too_large_is_refused_before_any_solve(monkeypatch, call):
    case = cb.load_model("rich"), cb.synthesis_scenario("PC"), cb.synthesis_scenario("IC")
    monkeypatch.setattr(limits, "machine_memory", lambda: 1.5e8)
    cb.bounds.formulations.OneSided().check_size(cb.Problem.synthesis(*case))  # the paper's fits
    monkeypatch.setitem(cb.bounds.solving.SOLVERS, "structured", None)  # a solve would raise
    with pytest.raises(cb.TooLargeError):
        call(*case)


def test_a_progress_line_that_fails_does_not_end_the_work(monkeypatch):
    class Full(io.StringIO):
        def write(self, _):
            raise OSError(28, "No space left on device")

    monkeypatch.setenv(progress.STYLE, "lines")
    monkeypatch.setattr(progress, "_QUIET_FOR", 0)
    monkeypatch.setattr(sys, "stderr", Full())
    assert cb.prove_concentration(random_model(0), np.eye(3), progress=True).status == "proven"


@pytest.mark.slow
@needs_signals
@pytest.mark.parametrize("sink", ["closed pipe", "/dev/full"])
def test_a_proof_is_saved_although_nobody_reads_the_progress(tmp_path, sink):
    reader, writer = os.pipe()
    os.close(reader)
    errors = (
        writer if sink == "closed pipe" or not Path(sink).exists() else os.open(sink, os.O_WRONLY)
    )
    script = "import sys, coherbound.cli as c, coherbound._base.progress as p; "
    script += "p._QUIET_FOR = 0; sys.exit(c.main())"
    words = "bound", ROOT / "data/example/ris.toml", "--prove", "600", "--save", tmp_path / "x.npz"
    options = {"stdout": writer, "stderr": errors, "env": os.environ | {progress.STYLE: "lines"}}
    subprocess.run([sys.executable, "-c", script, *words], **options)
    for descriptor in {writer, errors}:
        os.close(descriptor)
    assert cb.load(tmp_path / "x.npz").status == "proven"


def test_a_denied_folder_is_tried_only_once(monkeypatch, tmp_path):
    denied = Mock(side_effect=PermissionError(errno.EACCES, "Access is denied"))
    for name in ("open", "mkdir"):
        monkeypatch.setattr(os, name, denied)
    monkeypatch.setattr(tempfile, "mkdtemp", lambda *_: pytest.fail("Windows would retry this"))
    with pytest.raises(cb.InputError, match="Access is denied"):
        check_writable(tmp_path / "result.npz")
    assert denied.call_count == 1


def test_the_probe_for_cuts_obeys_the_time_limit(monkeypatch):
    monkeypatch.setattr(cutting, "may_pay", lambda *_: True)
    monkeypatch.setattr(cutting, "is_mixed", lambda *_: True)
    monkeypatch.setattr(cutting, "pays", lambda *_: pytest.fail("the probe went on"))
    model = cb.load_model("blocked", elements=range(20))
    proof = cb.prove_concentration(model, PC, time_limit=0)
    assert (proof.status, len(proof.nodes)) == ("time limit", 1)
    assert proof.bound <= 1.001 * cb.concentration_bound(model, PC, relaxation="tight").value


def test_an_enumeration_that_would_take_hours_is_refused():
    case = cb.load_model("free", elements=range(18)), PC, np.eye(4)
    with pytest.raises(cb.TooLargeError, match="narrower band"):
        cb.find_common_design([cb.strength_bound(*case)] * 6000)


def test_an_enumeration_for_a_band_shows_its_progress(monkeypatch):
    titles = []
    monkeypatch.setattr(
        "coherbound.search.exhaustive.counted",
        lambda items, title, _: titles.append(title) or items,
    )
    cb.find_common_design([cb.concentration_bound(cb.simulate_cavity(3), PC, k) for k in (0, 1)])
    assert titles == ["trying every setting"]


def test_the_search_holds_fewer_walks_as_the_frequencies_grow(monkeypatch):
    problem, held = cb.Problem.concentration(cb.load_model("rich"), PC), []

    def walk(landscape, starts, *_):
        held.append(16 * len(starts) * sum(tabu._entries(model) for model, _ in landscape._systems))
        return starts

    monkeypatch.setattr(tabu, "walk", walk)
    starts = np.zeros((8, 100), bool)
    assert len(tabu.tabu_walks([problem] * 2001, None, starts, 1, None)) == 8
    assert max(held) < 0.5e9
