"""A study's record of its parameters, models and versions, and the keys of its matrices."""

import json
import platform
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from coherbound._base import storage
from coherbound._base.cache import code_version
from coherbound._base.version import __version__
from coherbound.model import Model
from coherbound.model.scenarios import SCENARIOS
from coherbound.studies.folder import Folder
from coherbound.studies.parameters import Run
from coherbound.studies.rows import Case, is_port
from coherbound.studies.summaries import RECORD_VERSION


def model_hash(model: Model) -> str:
    """Return a hash of the model's numbers, whatever it is called."""
    return storage.digest([model.bordered(), *model.load_pair(), model.n_inputs])


def matrices_key(model: str, source: str, target: str) -> str:
    """Return the key under which a case's coherency matrices are stored."""
    return json.dumps([model, source, target])


def matrices_of(cases: Iterable[Case]) -> dict[str, Any]:
    """Return each case's input and target, under its `matrices_key`."""
    matrices = {}
    for case in cases:
        key = matrices_key(case.problem.model.label, case.input, case.target)
        matrices[key] = case.problem.c_in, case.problem._target
    return matrices


def _parameters_of(run: Run) -> dict[str, Any]:
    """Return the parameters as a record holds them."""
    names = "seed", "solver", "output_port", "max_nodes", "proof_seconds"
    return {
        "sizes": {model.label: run.sizes_for(model) for model in run.models},
        "inputs": list(run.inputs),
        "transformations": ["->".join(pair) for pair in run.transformations],
        **{name: getattr(run, name) for name in names},
    }


def _own_matrices(cases: list[Case]) -> dict[str, str]:
    """Return hashes of the matrices whose names do not tell their numbers."""
    own = [
        case
        for case in cases
        if case.input not in SCENARIOS or not (case.target in SCENARIOS or is_port(case.target))
    ]
    return {key: storage.digest(pair) for key, pair in matrices_of(own).items()}


def record_of(run: Run, cases: list[Case], rows: int) -> dict[str, Any]:
    """Store the run's models in its folder, and return the record of a table with `rows`."""
    libraries = {name: version(name) for name in ("numpy", "scipy", "cvxpy", "scs")}
    return {
        "format": RECORD_VERSION,
        "preset": run.preset,
        "rows": rows,
        "parameters": _parameters_of(run),
        "matrices": _own_matrices(cases),
        "models": {
            model.label: {
                "source": Path(source).name,
                "file": _store_model(model, run.folder),
                "sha256": model_hash(model),
            }
            for source, model in zip(run.sources, run.models, strict=True)
        },
        "versions": {
            "coherbound": __version__,
            "code": code_version(),
            "python": platform.python_version(),
            **libraries,
        },
    }


def _store_model(model: Model, folder: Folder) -> str:
    """Store the model's very bits, since another machine would read a file to other last digits."""
    name = f"models/{storage.digest(model)[:16]}.npz"
    return folder.write(name, storage.to_bytes(model)).relative_to(folder.path).as_posix()
