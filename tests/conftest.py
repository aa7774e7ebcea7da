import pytest

from coherbound.cli import main


@pytest.fixture
def cli(capsys):
    """Run the command line; return its status, standard output and standard error."""

    def run(*arguments):
        status = main([str(word) for word in arguments])
        return status, *capsys.readouterr()

    return run
