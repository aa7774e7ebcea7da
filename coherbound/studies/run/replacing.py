"""What a run replaces in its folder, and what it leaves out of date."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from coherbound.coherency import is_same_matrix
from coherbound.errors import InputError, listed, warn
from coherbound.model import Model
from coherbound.model.network import is_same_model
from coherbound.model.target import Target
from coherbound.plumbing import storage
from coherbound.scenarios import SCENARIOS
from coherbound.studies.results.folder import OUT_OF_DATE, Folder
from coherbound.studies.results.records import matrices_of, parameters_of, split_key
from coherbound.studies.results.rows import Case
from coherbound.studies.results.summaries import OPTIONAL, SOURCES
from coherbound.studies.run.parameters import Run

_HARDWARE = "models", "largest size"
_FIG_2 = *_HARDWARE, "sizes", "inputs", "output_port"
_FIG_3 = *_HARDWARE, "transformations"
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
# The studies that each file is made from, beside the summaries.
_DRAWN_FROM = {
    "fig2.p??": ("fig2",),
    "fig2_gaps.p??": ("fig2", "fig2_tight"),
    "fig3.p??": ("fig3",),
    "fig3_tight.p??": ("fig3", "fig3_tight"),
    "ladder.p??": ("ladder",),
    "notebooks/04_*results.ipynb": ("fig2", "fig2_tight"),
    "notebooks/05_*synthesis.ipynb": ("table1_bounds",),
    "notebooks/06_*pareto.ipynb": ("fig3", "fig3_tight"),
}


@dataclass(frozen=True)
class Setup:
    """What a study's numbers depend on.

    Attributes
    ----------
    parameters : dict
        As text, by the names of `_PARAMETERS`.
    models : dict
        By their labels.
    matrices : dict
        Each case's input and target, under the keys of `matrices_of`.
    """

    parameters: dict[str, str]
    models: dict[str, Model]
    matrices: dict[str, Any]

    @classmethod
    def of_run(cls, run: Run, cases: list[Case]) -> Setup:
        """Return the setup of a study that is about to be written."""
        models = {model.label: model for model in run.models}
        return cls(_in_words(run.preset, parameters_of(run)), models, matrices_of(cases))

    @classmethod
    def stored(cls, folder: Folder, study: str) -> Setup | None:
        """Return the setup of a study in `folder`; None if it is missing or damaged."""
        # It is for `verify` to report damage.
        with suppress(KeyError, TypeError, AttributeError, InputError):
            record = folder.records()[study]
            parameters = record["parameters"]
            # Record format 1 only names its models.
            files = {label: entry.get("file") for label, entry in record["models"].items()}
            models = {label: storage.load(folder.path / f) for label, f in files.items() if f}
            names = [*parameters["inputs"], *"->".join(parameters["transformations"]).split("->")]
            matrices = {}
            if not set(names) <= set(SCENARIOS):  # the certificates are slow to read
                matrices = storage.load(folder.path / f"certificates/{study}.npz")["matrices"]
            return cls(_in_words(record["preset"], parameters), models, matrices)
        return None

    def changes_since(self, before: Setup, names: list[str]) -> list[str]:
        """Say how the parameters `names`, and the numbers in the user's files, have changed."""
        old, new = before.parameters, self.parameters
        changed = [name for name in names if old[name] != new[name]]
        if "sizes" in changed and "largest size" in changed:
            changed.remove("largest size")
        edited = [
            label
            for label, model in before.models.items()
            if label in self.models and not is_same_model(model, self.models[label])
        ]
        edited += self._edited_matrices(before)
        changes = [f"{name} {old[name]}, now {new[name]}" for name in changed]
        return changes + [f"the numbers of {label} have changed" for label in edited]

    def _edited_matrices(self, before: Setup) -> list[str]:
        edited = []
        for key in sorted(before.matrices.keys() & self.matrices.keys()):
            _, source, goal = split_key(key)
            old_input, old_target = before.matrices[key]
            new_input, new_target = self.matrices[key]
            if not is_same_matrix(old_input, new_input):
                edited.append(source)
            if not isinstance(old_target, Target):  # as before format 5
                old_target = Target.of(old_target, len(old_target))
            if not old_target.is_same_as(new_target):
                edited.append(goal)
        return list(dict.fromkeys(edited))


def _in_words(preset: str, parameters: dict[str, Any]) -> dict[str, str]:
    """Return a record's parameters as a user would write them."""

    def joined(value: Any) -> str:
        return f"[{listed(value, len(value))}]" if isinstance(value, list) else str(value)

    words = {name: joined(value) for name, value in parameters.items()}
    sizes = parameters["sizes"]
    words["preset"] = preset
    words["proof_seconds"] = f"{parameters['proof_seconds']:g}"
    words["models"] = joined(list(sizes))
    words["sizes"] = " and ".join(dict.fromkeys(map(joined, sizes.values())))
    words["largest size"] = " and ".join(dict.fromkeys(str(max(n)) for n in sizes.values()))
    return words


def warn_if_replacing(study: str, setup: Setup, run: Run) -> None:
    """Say what is about to be lost, if the folder holds this study for other parameters."""
    if (before := Setup.stored(run.folder, study)) is None:
        return
    question, further = _PARAMETERS[study]
    names = [*question, *further]
    if not (changes := setup.changes_since(before, names)):
        return
    # Running a notebook as it comes writes the default quick run, which nobody will miss.
    default = Setup.of_run(run._as_default_quick_run(), [])
    if default.changes_since(replace(before, matrices={}), [*names, "preset"]):
        warn(
            f"This run replaces {study} in {run.folder.path}, which had other parameters "
            f"({'; '.join(changes)}). To keep both, give each run its own output_dir. Whatever "
            f"is left of the earlier run will be listed in {OUT_OF_DATE}."
        )


def mark_earlier_runs(study: str, setup: Setup, table: str, folder: Folder) -> None:
    """Mark what will be out of date once the study's new `table` has been written."""
    stale = []
    path = folder.path / f"{study}.csv"
    if path.is_file() and path.read_bytes() != table.encode():
        stale.append(study)
    for other in folder.records().keys() & _PARAMETERS.keys() - {study}:
        before = Setup.stored(folder, other)
        if before is not None and setup.changes_since(before, _shared(study, other)):
            stale.append(other)
    folder.mark_out_of_date(name for other in stale for name in _files_of(other, folder))


def _shared(study: str, other: str) -> list[str]:
    """Return the parameters in which two studies of one run agree."""
    question, further = _PARAMETERS[study]
    if question != _PARAMETERS[other][0]:
        return list(_HARDWARE)
    both = [name for name in further if name in _PARAMETERS[other][1]]
    return [*question, *(name for name in both if name not in _EFFORT)]


def _files_of(study: str, folder: Folder) -> list[str]:
    """Return the study's table, and the files in `folder` that were made from it."""
    patterns = [f"{study}.csv"]
    patterns += [pattern for pattern, sources in _DRAWN_FROM.items() if study in sources]
    for name, sources in SOURCES.items():
        if study in (*sources, *OPTIONAL.get(name, ())):
            patterns += [f"{name}.{suffix}" for suffix in ("csv", "md", "tex")]
    paths = [path for pattern in patterns for path in folder.path.glob(pattern)]
    return [path.relative_to(folder.path).as_posix() for path in paths]
