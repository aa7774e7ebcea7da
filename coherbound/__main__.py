"""Lets `python -m coherbound` stand for the `coherbound` command."""

from coherbound.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
