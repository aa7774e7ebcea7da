import time

import pytest

from coherbound.cli import main
from coherbound.plumbing import deadline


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
