"""The names that the docstrings' examples share, and what holds for every test."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pytest

import coherbound as cb
import coherbound.plots
import coherbound.studies

# On a busy machine, progress lines would appear in tests and in the notebooks' kernels.
os.environ["COHERBOUND_PROGRESS"] = "none"


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace: dict[str, Any], tmp_path: Path) -> None:
    small = cb.load_model("rich").select(elements=range(6))
    doctest_namespace.update(cb=cb, np=np, folder=tmp_path, small=small)
