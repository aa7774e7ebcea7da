"""Moving the studies that a run replaces into the folder "earlier", whole and verifiable."""

import json
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from coherbound.errors import InputError
from coherbound.model.environments import SCENES
from coherbound.studies.folder import EARLIER, OUT_OF_DATE, Folder
from coherbound.studies.summaries import OPTIONAL, SOURCES

_HARDWARE = "models", "largest size"
_FIG_2 = *_HARDWARE, "sizes", "inputs", "output_port", "matrices"
_FIG_3 = *_HARDWARE, "transformations", "matrices"
_EFFORT = "max_nodes", "proof_seconds", "preset"
# The question that each study asks, and the further parameters that its numbers depend on.
_PARAMETERS = {
    "fig2": (_FIG_2, ("seed", "solver")),
    "fig2_tight": (_FIG_2, ("seed", "solver", "max_nodes")),
    "proofs": (_FIG_2, ("seed", "max_nodes", "proof_seconds")),
    "table1_bounds": (_FIG_3, ("solver",)),
    "fig3": (_FIG_3, ("seed", "solver", "preset")),
    "fig3_tight": (_FIG_3, ("seed", "solver")),
    "fits": (_HARDWARE, ("seed",)),
    "ladder": (
        (*_FIG_3, "inputs", "output_port"),
        ("seed", "solver", "max_nodes", "proof_seconds"),
    ),
}
# What is made from each study, beside the files that are named after it or after its summaries.
_SHOWN_IN = {
    "fig2": ["notebooks/04_*results.ipynb"],
    "fig2_tight": ["notebooks/04_*results.ipynb"],
    "table1_bounds": ["notebooks/05_*synthesis.ipynb"],
    "fig3": ["notebooks/06_*pareto.ipynb", "fig3_tight.pdf", "fig3_tight.png"],
    "fig3_tight": ["notebooks/06_*pareto.ipynb"],
}


@contextmanager
def keeping_earlier_runs(folder: Folder, study: str, record: dict[str, Any]) -> Iterator[None]:
    """Let a `with` block write `study`, whose record is `record`, so that no other run is lost.

    The studies of another run move to "earlier". A study that is only repeated is copied there,
    and that copy is dropped once the block has succeeded. If the block fails, its files go.
    """
    records = folder.records()
    replaced = replaced_studies(folder, study, record)
    if replaced:
        _copy_to_earlier(folder, replaced)
        _remove(_files_of(folder, replaced))
    backup = None
    if study in records and study not in replaced:
        backup = _copy_to_earlier(folder, [study])
    foreign = set() if backup else set(_files_of(folder, [study]))
    try:
        yield
    except BaseException as error:
        with suppress(InputError):
            _remove([path for path in _files_of(folder, [study]) if path not in foreign])
        if isinstance(error, InputError) and (backup or replaced):
            raise InputError(f"{error} The run before is in {folder.path / EARLIER}.") from error
        raise
    if backup:
        with suppress(OSError):
            shutil.rmtree(backup)
            backup.parent.rmdir()  # only if it is empty


def replaced_studies(folder: Folder, study: str, record: dict[str, Any]) -> list[str]:
    """Return the studies in `folder` that are from another run than `study` with this `record`."""
    records = {name: old for name, old in folder.records().items() if name in _PARAMETERS}
    # In format 1 the studies share evidence, and a folder with that list holds parts of two runs.
    has_format_1 = any(old.get("format", 1) == 1 for old in records.values())
    if has_format_1 or (folder.path / OUT_OF_DATE).exists():
        return list(records)
    new = _setup(record)
    replaced = []
    for other in records:
        old = _setup(records[other])
        if any(old.get(name) != new[name] for name in _shared(study, other)):
            replaced.append(other)
    return replaced


def _setup(record: dict[str, Any]) -> dict[str, Any]:
    """Return a record's entries by the names of `_PARAMETERS`; none if the record is damaged."""
    try:
        return dict(record["parameters"]) | {
            "preset": record["preset"],
            "models": [(label, entry["sha256"]) for label, entry in record["models"].items()],
            "largest size": [max(sizes) for sizes in record["parameters"]["sizes"].values()],
            "matrices": record.get("matrices", {}),  # since format 4
        }
    except (KeyError, TypeError, ValueError, AttributeError):
        return {}


def _shared(study: str, other: str) -> list[str]:
    """Return the parameters in which two studies of one run agree."""
    question, further = _PARAMETERS[study]
    if other == study:
        return [*question, *further]
    if question != _PARAMETERS[other][0]:
        return list(_HARDWARE)
    both = [name for name in further if name in _PARAMETERS[other][1]]
    return [*question, *(name for name in both if name not in _EFFORT)]


def _files_of(folder: Folder, studies: Collection[str]) -> list[Path]:
    """Return the studies' files. Each study's own come after all that is made from them."""
    patterns = [pattern for study in studies for pattern in _SHOWN_IN.get(study, [])]
    for name, sources in SOURCES.items():
        if not set(studies).isdisjoint([*sources, *OPTIONAL.get(name, ())]):
            patterns += [f"{name}.{suffix}" for suffix in ("csv", "md", "tex", "pdf", "png")]
    for study in studies:
        patterns += [f"{study}.pdf", f"{study}.png", f"{study}.csv"]
        patterns += [f"records/{study}.json", f"certificates/{study}.npz"]
    patterns += [pattern.replace(".", ".new.") for pattern in patterns]  # see `Folder.place`
    paths = [path for pattern in [*patterns, OUT_OF_DATE] for path in folder.path.glob(pattern)]
    return [path for path in dict.fromkeys(paths) if path.is_file()]


def _copy_to_earlier(folder: Folder, studies: Collection[str]) -> Path:
    """Copy the studies and their models to a new numbered folder, which appears only when whole."""
    earlier = folder.path / EARLIER
    numbers = [int(path.name) for path in earlier.glob("*") if path.name.isdecimal()]
    partial = earlier / ".partial"
    whole = earlier / str(max(numbers, default=0) + 1)
    records = {name: record for name, record in folder.records().items() if name in studies}
    models = [path for path in folder.path.glob("models/*.npz") if path.name in json.dumps(records)]
    try:
        shutil.rmtree(partial, ignore_errors=True)  # left by a run that was killed
        for path in [*_files_of(folder, studies), *models]:
            copy = partial / path.relative_to(folder.path)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
        for study, record in records.items():
            if record.get("format", 1) == 1:
                _point_to_named_models(record, partial / f"records/{study}.json")
        return partial.rename(whole)
    except OSError as error:
        shutil.rmtree(partial, ignore_errors=True)
        raise InputError(
            f"Cannot keep the run before in {earlier} ({error.strerror}), so it stays where it is; "
            "free some space, or choose another output folder."
        ) from error


def _point_to_named_models(record: dict[str, Any], path: Path) -> None:
    """Rewrite a record of format 1, which names its models' files from its own folder."""
    for entry in record.get("models", {}).values():
        if entry["source"] not in SCENES:
            entry["source"] = Path("../..", entry["source"]).as_posix()
    path.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")


def _remove(paths: list[Path]) -> None:
    for path in paths:
        try:
            path.unlink()
        except OSError as error:
            raise InputError(
                f"Cannot move {path} ({error.strerror}); close it in any program that has it open, "
                "such as a spreadsheet, and rerun."
            ) from error
