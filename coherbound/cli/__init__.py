"""The `coherbound` command."""

from coherbound.cli.commands import main

__all__ = ["main"]
