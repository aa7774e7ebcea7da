"""Stored results and the cache."""

import importlib
import json
import pkgutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy

import coherbound as cb
from coherbound._base import cache, fields, storage
from coherbound.bounds import solving
from samples import ROOT, random_case, random_model


@pytest.mark.parametrize(
    "value",
    [
        {2.45e9: "a", "2450000000.0": "b", 1: None, None: True, False: 1j},
        {("rich", 4): {np.float64(0.5): 1, np.int64(3): 2, np.str_("x"): 3}},
        {"dict": {"array": "x"}, "pairs": (), "class": 2**80},
        np.array([(1, 2.5)], [("n", "i4"), ("x", "f8")]),
        np.zeros(99, [("a", "f8")]),
        np.array(["2026-12-21"], "M8[ns]"),
        np.array(["α", "bc"]),
        np.zeros((0, 3)),
        np.array(2.5, ">f4"),
    ],
    ids=repr,
)
def test_a_value_comes_back_whole(tmp_path, value):
    twin = np.zeros(99, [("b", "i8")])  # the same bytes under other names
    cb.save([twin, value], tmp_path / "x.npz")
    loaded_twin, loaded = cb.load(tmp_path / "x.npz")
    assert loaded_twin.dtype == twin.dtype
    if isinstance(value, dict):
        assert loaded == value
    else:
        np.testing.assert_array_equal(loaded, value, strict=True)


def holding_itself():
    items = []
    items.append(items)
    return items


@pytest.mark.parametrize(
    "make",
    [
        lambda: np.array([cb.transmission_bound(random_model(0))] * 2),
        lambda: np.array([None] * 200),
        lambda: np.ma.array([1, 2], mask=[0, 1]),
        lambda: np.datetime64("2026-12-21", "ns"),
        lambda: {frozenset(): 1},
        lambda: {1, 2},
        holding_itself,
    ],
)
def test_what_would_not_come_back_whole_is_refused(tmp_path, make):
    with pytest.raises(cb.InputError, match="cannot be stored"):
        cb.save(make(), tmp_path / "x.npz")
    assert not list(tmp_path.iterdir())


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
    with pytest.raises(cb.InputError, match=r"No space left.*free some space"):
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


def test_a_cache_that_cannot_be_written_costs_no_result(tmp_path):
    (tmp_path / "cache").write_text("a file is in the way")
    with cb.caching(tmp_path / "cache"), pytest.warns(cb.CoherboundWarning, match="the cache"):
        assert cb.transmission_bound(random_model(0)).verify()
    options = {"output_dir": tmp_path, "cache": tmp_path / "cache", "models": "free", "sizes": 2}
    with pytest.warns(cb.CoherboundWarning, match="the work goes on"):
        assert len(cb.studies.compute("fig2", cb.studies.Run.from_parameters(**options)))


def test_the_code_version_follows_what_computes_and_not_what_shows(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "__file__", str(tmp_path / "_base/cache.py"))
    versions = []
    for folder in ("sdp", "plots", "bounds"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "a.py").write_text("pass")
        versions.append(cache.code_version.__wrapped__())
    assert versions[0] == versions[1] != versions[2]


def test_the_key_holds_the_function_its_keywords_and_the_libraries(tmp_path, monkeypatch):
    @cache.cached
    def total(a, b=2):
        return a + b

    @cache.cached
    def difference(a, b=2):
        return a - b

    with cb.caching(tmp_path):
        assert (total(1), total(1, 2), total(b=2, a=1), difference(1)) == (3, 3, 3, -1)
        assert [total(1, b=b) for b in (3, 4)] == [4, 5]
        for library in (np, scipy):
            monkeypatch.setattr(library, "__version__", "later")
            total(1)
    assert len(list(tmp_path.iterdir())) == 6


def test_a_file_is_never_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "sprung",)

    np.savez(tmp_path / "x.npz", coherbound=np.array([Trap()]))
    for read in (cb.load, cb.load_model, cb.load_measurements):
        with pytest.raises(cb.InputError):
            read(tmp_path / "x.npz")
    assert not (tmp_path / "sprung").exists()


def test_equal_content_gives_equal_bytes_at_any_time(monkeypatch):
    first = storage.to_bytes(random_model(0, elements=9))
    monkeypatch.setattr(time, "time", lambda: 2e9)
    assert storage.to_bytes(random_model(0, elements=9)) == first


def test_what_was_checked_cannot_be_changed_afterwards():
    c_in, model = np.eye(3, dtype=complex), random_model(0)
    proof = cb.prove_concentration(model, c_in)
    for array in (proof.design.problem.c_in, proof.nodes[0].pattern, proof.nodes[0].bounds):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    mask = np.ones(3, bool)
    assert not np.shares_memory(fields.check_array("mask", mask, "bool", (3,)), mask)


def test_a_name_stays_text_in_a_summary():
    model = replace(random_model(0), name="<b>\n  elements  1")
    assert len(repr(model).splitlines()) == 1 + len(model.summary())
    assert "<b>" not in model._repr_html_()


def test_only_the_outermost_call_is_cached_and_only_under_its_own_key(tmp_path):
    inner = cache.cached(abs)
    outer = cache.cached(lambda x: inner(x) + 1)
    with cb.caching(tmp_path):
        outer(-1)
        (first,) = tmp_path.iterdir()
        outer(-5)
        (second,) = set(tmp_path.iterdir()) - {first}
        second.write_bytes(first.read_bytes())
        assert outer(-5) == 6


def test_runs_can_share_a_cache(tmp_path):
    def run(_):
        with cb.caching(tmp_path):
            return [cb.transmission_bound(random_model(seed)).value for seed in range(6)]

    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(run, range(3))
    assert others == [first, first]
    assert len(list(tmp_path.iterdir())) == 6


def test_every_stored_class_is_found_by_its_name():
    for module in pkgutil.walk_packages(cb.__path__, "coherbound."):
        importlib.import_module(module.name)
    assert set(storage._MODULE_OF) == {*storage._CLASSES, *storage._MIGRATIONS}


@pytest.mark.mostly_slow
@pytest.mark.parametrize("module", storage._MODULES)
def test_a_module_alone_registers_the_classes_that_are_listed_for_it(module):
    code = f"""
import coherbound.{module}
from coherbound._base.storage import _CLASSES, _MIGRATIONS, _MODULES
assert set(_MODULES["{module}"].split()) <= {{*_CLASSES, *_MIGRATIONS}}
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_saved_fit_opens_in_a_new_process():
    code = "import sys, coherbound as cb; print(cb.load_model(sys.argv[1]).accuracy > 20)"
    path = ROOT / "tests/data/fit_format_2.npz"
    assert subprocess.check_output([sys.executable, "-c", code, path]).split() == [b"True"]
