"""Recheck saved results, or a results folder, against their models without solving anything.

To audit it, read in this order. `saved` hands each stored result to its own `verify`. `folder`
reads the records, the models and the summaries. `cases` checks each row of a table against its
evidence, and `series` says what the name of each series promises.
"""

from __future__ import annotations

import os
from pathlib import Path

from coherbound.plumbing.cache import caching
from coherbound.plumbing.limits import one_thread
from coherbound.studies.results.verification.folder import verify_folder
from coherbound.studies.results.verification.report import Report
from coherbound.studies.results.verification.saved import verify_saved

__all__ = ["Report", "verify"]


def verify(path: str | os.PathLike[str]) -> Report:
    """Check every bound against its certificate and every achieved value by Eq. (2).

    `path` is a results folder, or a file that `coherbound.save` or --save wrote.

    Examples
    --------
    >>> run = cb.studies.Run.from_parameters(models="free", sizes=4, output_dir=folder)
    >>> len(cb.studies.compute("fig2", run)) == verify(folder).checked
    True
    """
    # A cache could have been edited too.
    with one_thread(), caching(None):
        place = Path(path).expanduser()
        return verify_saved(place) if place.is_file() else verify_folder(place)
