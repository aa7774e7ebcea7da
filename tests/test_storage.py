"""Stored results and the cache."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import coherbound as cb
from coherbound.bounds import solving
from coherbound.plumbing import cache, storage
from samples import ROOT, random_case, random_model


def test_format_1_opens_whole():
    """The file was written once, by the first release, and must never be regenerated."""
    stored = cb.load(ROOT / "tests/data/format_1.npz")
    assert set(stored) == {"model", "bounds", "frontier", "proof", "design"}
    assert stored["model"].name == "format 1"
    results = [*stored["bounds"], stored["frontier"], stored["proof"], stored["design"]]
    assert all(result.verify() for result in results)
    report = cb.studies.verify(ROOT / "tests/data/format_1.npz")
    assert report.ok and report.checked == len(results)
    assert cb.project_sdr(stored["bounds"][0]).value <= stored["bounds"][0].value


def test_results_come_back_as_they_were(tmp_path):
    case = random_case("own loads", 1)
    results = [
        cb.strength_bound(*case, 1),
        cb.pareto_bound(*case),
        cb.prove_concentration(*case[:2]),
    ]
    cb.save(results, tmp_path / "results.npz")
    loaded = cb.load(tmp_path / "results.npz")
    assert storage.digest(loaded) == storage.digest(results)
    assert all(result.verify() for result in loaded)


def test_saving_overwrites_only_on_request_and_never_in_part(tmp_path, monkeypatch):
    path = tmp_path / "model.npz"
    cb.save(random_model(0), path)
    before = path.read_bytes()
    with pytest.raises(cb.InputError, match="overwrite=True"):
        cb.save(random_model(1), path)

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "replace", full_disk)
    with pytest.raises(cb.InputError, match="No space left"):
        cb.save(random_model(1), path, overwrite=True)
    assert [(p, p.read_bytes()) for p in tmp_path.iterdir()] == [(path, before)]


def test_foreign_and_future_files_are_named(tmp_path):
    def write(manifest):
        np.savez(tmp_path / "x.npz", coherbound=np.frombuffer(json.dumps(manifest).encode(), "u1"))
        return tmp_path / "x.npz"

    with pytest.raises(cb.InputError, match="upgrade"):
        cb.load(write({"version": storage.FORMAT_VERSION + 1}))
    with pytest.raises(cb.InputError, match="damaged"):
        cb.load(write({"version": 1, "content": {"class": "Popen", "fields": {}}}))
    np.savez(tmp_path / "x.npz", coherbound=np.array([{}]))
    with pytest.raises(cb.InputError, match="damaged"):
        cb.load(tmp_path / "x.npz")


@pytest.fixture
def solves(monkeypatch):
    calls, solve = [], solving.SOLVERS["structured"]
    monkeypatch.setitem(solving.SOLVERS, "structured", lambda *a: calls.append(1) or solve(*a))
    return calls


def test_the_cache_is_keyed_by_content_and_code(tmp_path, solves, monkeypatch):
    with cb.caching(tmp_path):
        first, again = (cb.transmission_bound(random_model(0)) for _ in range(2))
        assert (len(solves), again.value, again.verify()) == (1, first.value, True)
        cb.transmission_bound(random_model(1))
        cb.transmission_bound(random_model(0), tolerance=1e-5)
        monkeypatch.setattr(cache, "code_version", lambda: "later")
        cb.transmission_bound(random_model(0))
    cb.transmission_bound(random_model(0))
    assert len(solves) == 5


@pytest.mark.parametrize("seed", range(12))
def test_a_damaged_entry_never_changes_a_result(tmp_path, solves, seed):
    model, rng = random_model(0, elements=40), np.random.default_rng(seed)
    with cb.caching(tmp_path):
        first = cb.transmission_bound(model)
        (entry,) = tmp_path.iterdir()
        raw = bytearray(entry.read_bytes())
        raw[rng.integers(len(raw))] ^= 16
        entry.write_bytes(raw if seed > 2 else raw[: seed * 200])
        assert storage.digest(cb.transmission_bound(model)) == storage.digest(first)
    assert seed > 2 or len(solves) == 2


def test_runs_can_share_a_cache(tmp_path):
    def run(_):
        with cb.caching(tmp_path):
            return [cb.transmission_bound(random_model(seed)).value for seed in range(6)]

    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(run, range(3))
    assert others == [first, first]
    assert len(list(tmp_path.iterdir())) == 6
