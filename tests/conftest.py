import shutil
import time
from collections import Counter

import numpy as np
import pytest

from coherbound._base import deadline
from coherbound.beyond.proofs import reduction, tree
from coherbound.cli import main
from coherbound.search.design import Design
from samples import ROOT


@pytest.hookimpl(tryfirst=True)  # before -m chooses by the marks
def pytest_collection_modifyitems(items):
    seen = Counter()
    for item in items:
        if item.get_closest_marker("mostly_slow"):
            if seen[item.function] % 8:
                item.add_marker(pytest.mark.slow)
            seen[item.function] += 1


@pytest.fixture
def cli(capsys):
    """Run the command line; return its status, standard output and standard error."""

    def run(*arguments):
        status = main([str(word) for word in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture(autouse=True)
def _independent_of_the_load(monkeypatch):
    """Time proofs by the processor, so that none runs out of time on a busy machine."""
    monkeypatch.setattr(deadline, "now", time.process_time)


@pytest.fixture
def deep(monkeypatch):
    """Branch all the way down, from a poor incumbent, so that small cases exercise the tree."""
    monkeypatch.setattr(tree, "_ENUMERATE_UP_TO", 1)
    monkeypatch.setattr(tree, "_DRAWS", 0)
    monkeypatch.setattr(reduction, "_POLISHING_STEPS", 0)

    def all_beta(problem, *_):
        return Design.evaluate(problem, np.ones(problem.model.n_elements, bool))

    for search in ("round_and_polish", "best_found"):
        monkeypatch.setattr(reduction, search, all_beta)


@pytest.fixture
def example_folder(tmp_path, monkeypatch):
    """Work in an empty folder that has the example cards where the manual expects them."""
    shutil.copytree(ROOT / "data/example", tmp_path / "data/example")
    monkeypatch.chdir(tmp_path)
    return tmp_path
