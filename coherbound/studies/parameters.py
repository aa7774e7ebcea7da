"""The notebooks' parameters: read from text, checked and completed."""

from __future__ import annotations

import ast
import inspect
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from coherbound._base import kernel
from coherbound._base.arrays import Array
from coherbound._base.display import Summarised
from coherbound._base.limits import one_thread
from coherbound.bounds.solving import SOLVERS
from coherbound.errors import InputError, check_choice, check_count, check_number, suggestion, warn
from coherbound.io.matrices import load_coherency
from coherbound.io.models import load_model
from coherbound.model import Model
from coherbound.model.environments import ENVIRONMENTS
from coherbound.model.scenarios import SCENARIOS, TRANSFORMATIONS
from coherbound.studies.folder import EARLIER, Folder
from coherbound.studies.rows import matrix_labels, own_label

PRESETS = {"quick": (4, 8, 12, 16), "paper": (4, 8, 12, 16, 20, 30, 40, 50, 70, 85, 100)}
"""The numbers of elements; those of "paper" are the paper's, Sec. VI-B."""

_INJECTED = "# Parameters\n"  # papermill starts its cell with this line
_MAX_NODES = 400
_DEFAULT_QUICK_RUN: dict[str, Any] = {
    "preset": "quick",
    "sources": ENVIRONMENTS,
    "sizes": None,
    "seed": 0,
    "solver": "structured",
    "inputs": {name: name for name in SCENARIOS},
    "transformations": TRANSFORMATIONS,
    "output_port": 1,
    "max_nodes": _MAX_NODES,
    "proof_seconds": 0,
}


@dataclass(frozen=True, eq=False, repr=False)
class Run(Summarised):
    """What a notebook computes and where it writes. `from_parameters` makes one.

    The attributes are the notebook parameters of docs/parameters.md, checked and with the preset's
    defaults filled in.

    Examples
    --------
    >>> run = Run.from_parameters(models="rich, free", sizes="[4, 8]", output_dir=folder)
    >>> [model.label for model in run.models], run.sizes_for(run.models[0])
    (['rich (simulated)', 'free (simulated)'], [4, 8])
    """

    preset: str
    sources: tuple[str, ...]
    sizes: tuple[int, ...] | None
    seed: int
    solver: str
    folder: Folder
    inputs: dict[str, Any]
    transformations: tuple[tuple[str, str], ...]
    output_port: int
    max_nodes: int
    proof_seconds: float
    workers: int
    scheduler: str | None
    cache: Path | None

    _title = "This run"

    @classmethod
    def from_parameters(
        cls,
        preset: Any = "quick",
        models: Any = None,
        sizes: Any = None,
        seed: Any = 0,
        solver: Any = "structured",
        output_dir: Any = None,
        *,
        inputs: Any = None,
        transformations: Any = None,
        output_port: Any = 1,
        max_nodes: Any = _MAX_NODES,
        proof_seconds: Any = 0,
        workers: Any = None,
        scheduler: Any = None,
        cache: Any = None,
        fresh: Any = False,
    ) -> Run:
        """Check the parameters; lists and numbers may be strings, and None is the default."""
        check_choice("preset", preset, PRESETS)
        check_choice("solver", solver, SOLVERS)
        out = _folder("output_dir", output_dir) or _default_folder(preset)
        folder = Folder(out)
        if preset != "paper" and folder.holds_paper_results():
            raise InputError(
                f"{out} holds full-size results, which a quick run never overwrites; "
                "choose another output folder."
            )
        counts = sorted({_as_count("sizes", n) for n in _as_list(sizes)})
        pairs = [_transformation(pair) for pair in _as_list(transformations)]
        cache_folder = _folder("cache", cache)
        default_workers = 1
        if preset == "paper":
            cache_folder = cache_folder or out / ".cache"
            default_workers = joblib.cpu_count()
        run = cls(
            preset=preset,
            sources=tuple(_source(model) for model in _as_list(models)) or ENVIRONMENTS,
            sizes=tuple(counts) or None,
            seed=_as_count("seed", seed, 0),
            solver=solver,
            folder=folder,
            inputs=_inputs(inputs),
            transformations=tuple(dict.fromkeys(pairs)) or TRANSFORMATIONS,
            output_port=_as_count("output_port (counted from 1)", output_port),
            max_nodes=_as_count("max_nodes", max_nodes),
            proof_seconds=check_number("proof_seconds", _as_number(proof_seconds), 0),
            workers=default_workers if _is_unset(workers) else _as_count("workers", workers),
            scheduler=None if _is_unset(scheduler) else str(scheduler),
            cache=None if _as_flag("fresh", fresh) else cache_folder,
        )
        for model in run.models:
            if run.output_port > model.n_outputs:
                raise InputError(
                    f"output_port is {run.output_port}, but {model.name} has ports 1 to "
                    f"{model.n_outputs} (counted from 1); choose one of those."
                )
            if too_large := [str(size) for size in counts if size > model.n_elements]:
                _warn_of_parameter(
                    f"sizes asks for {' and '.join(too_large)} elements, but {model.name} has "
                    f"only {model.n_elements}, so the run uses {model.n_elements} instead."
                )
        return run

    @cached_property
    def models(self) -> tuple[Model, ...]:
        """The models, with namesakes numbered."""
        models: list[Model] = []
        with one_thread():  # converting a Z or a Y is a solve
            loaded = [load_model(source) for source in self.sources]
        for number, model in enumerate(loaded, start=1):
            taken = model.label in (other.label for other in models)
            models.append(replace(model, name=f"{model.name} [{number}]") if taken else model)
        return tuple(models)

    @property
    def is_default_quick_run(self) -> bool:
        """Whether this is the default quick run, whose surfaces are too small to do much."""
        default = replace(self, **_DEFAULT_QUICK_RUN)
        # The inputs may hold arrays, and their labels are enough to tell the scenarios.
        names = [name for name in _DEFAULT_QUICK_RUN if name != "inputs"]
        is_alike = all(getattr(self, name) == getattr(default, name) for name in names)
        return is_alike and list(self.inputs) == list(default.inputs)

    def sizes_for(self, model: Model) -> list[int]:
        """Return the numbers of elements to study, none above the model's own."""
        whole = [model.n_elements] if self.preset == "paper" and not self.sizes else []
        return sorted(
            {min(n, model.n_elements) for n in [*(self.sizes or PRESETS[self.preset]), *whole]}
        )

    def is_largest(self, part: Model) -> bool:
        """Whether `part`, which `model` returned, has the largest of its sizes."""
        whole = next(model for model in self.models if model.label == part.label)
        return part.n_elements == self.sizes_for(whole)[-1]

    def model(self, index: int = 0, elements: int | None = None) -> Model:
        """Return one model with its first `elements` elements; by default the largest size."""
        model = self.models[index]
        count = min(elements or self.sizes_for(model)[-1], model.n_elements)
        return model.select(elements=range(count))

    def input_matrices(self, model: Model) -> dict[str, Array]:
        """Return the inputs of Fig. 2 by name."""
        return {name: load_coherency(c_in, model.n_inputs) for name, c_in in self.inputs.items()}

    def summary(self) -> dict[str, str]:
        """Return the rows that Jupyter shows."""
        folder = str(self.folder.path.resolve())
        if self.is_default_quick_run and self.folder.path == _default_folder(self.preset):
            # The stored notebooks show this run, so its text must be the same on every machine.
            folder = f"{self.folder.path.as_posix()}, in the working directory"
        sizes = dict.fromkeys(", ".join(map(str, self.sizes_for(model))) for model in self.models)
        rows = {
            "preset": self.preset,
            "models": ", ".join(model.label for model in self.models),
            "elements": "; ".join(sizes),
            "solver, seed": f"{self.solver}, {self.seed}",
            "output folder": folder,
        }
        if not self.is_default_quick_run and (self.folder.path / EARLIER).is_dir():
            rows["earlier runs"] = f'in its subfolder "{EARLIER}"'
        return rows


def _warn_of_parameter(message: str) -> None:
    """Warn in the notebook, and in the kernel's log, which papermill passes to the terminal."""
    warn(message)
    if (shell := kernel.shell()) is not None:
        shell.kernel.log.warning(message)


def _default_folder(preset: str) -> Path:
    return Path("coherbound-results", preset)


def _folder(name: str, value: Any) -> Path | None:
    if isinstance(value, int | float):
        raise InputError(
            f"{name} arrived as the number {value}, which drops any zeros that you typed around "
            f"it. Put the folder's name in quotes, or use -r {name} in place of -p {name} with "
            "papermill."
        )
    if _is_unset(value):
        return None
    return Path(str(value)).expanduser()


def _source(model: Any) -> str:
    if isinstance(model, Model):
        raise InputError("models takes names and paths; store yours with coherbound.save first.")
    return str(model)


def _inputs(value: Any) -> dict[str, Any]:
    """Name the inputs: scenarios and files by themselves, matrices by a dictionary's keys."""
    if isinstance(value, dict):
        return {own_label(str(name), matrix): matrix for name, matrix in value.items()}
    items = _as_list(value) or list(SCENARIOS)
    if not all(isinstance(item, str | Path) for item in items):
        raise InputError('inputs takes scenarios and files, or named matrices: {"mine": matrix}.')
    return {label: source for source, label in matrix_labels(map(str, items)).items()}


def _transformation(value: Any) -> tuple[str, str]:
    pair = re.split(r"\s*(?:->|→)\s*", value) if isinstance(value, str) else value
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise InputError(f'Cannot read the transformation {value!r}; write it as "PC->IC".')
    return str(pair[0]), str(pair[1])


# papermill and the command line deliver lists, numbers and flags as text.


def _is_unset(value: Any) -> bool:
    """Whether `value` asks for the default."""
    return value is None or (isinstance(value, str) and value.strip() in ("", "None", "null"))


def _as_list(value: Any) -> list[Any]:
    """Return a list, from a list, one item, or text such as "[4, 8]" and "rich,free"."""
    if _is_unset(value):
        return []
    if isinstance(value, list | tuple | range | np.ndarray):
        return list(value)
    # A file's name may itself hold commas and brackets.
    if not isinstance(value, str) or (len(value) < 250 and Path(value).is_file()):
        return [value]
    text = re.sub(r"^[\[(](.*)[\])]$", r"\1", value.strip())
    separator = r",;\s" if re.fullmatch(r"[\d\s.,;]+", text) else ","
    found = re.findall(rf"""\s*(?:"([^"]*)"|'([^']*)'|([^{separator}]+))""", text)
    texts = ["".join(parts).strip() for parts in found]  # one of the three groups has matched
    return [text for text in texts if text]


def _as_number(value: Any) -> Any:
    """Return a number for text that is one, and anything else as it is."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value  # the caller's check names it


def _as_count(name: str, value: Any, low: int = 1) -> int:
    """Return the parameter `name` as a whole number of at least `low`."""
    value = _as_number(value)
    exact = isinstance(value, float) and value.is_integer()
    return check_count(name, int(value) if exact else value, low)


def _as_flag(name: str, value: Any) -> bool:
    """Return the parameter `name` as true or false."""
    text = str(value).lower()
    check_choice(f"value of {name}", text, ("true", "false", "1", "0", "yes", "no"))
    return text in ("true", "1", "yes")


def check_parameters() -> None:
    """Refuse an unknown name in the notebook's cell of parameters, or among papermill's.

    A name that the cell itself uses is taken for a helper variable, and a parameter of another
    notebook gets a warning. Outside a notebook, nothing is checked.

    Examples
    --------
    >>> check_parameters()
    """
    if (shell := kernel.shell()) is not None:
        check_cells(shell.history_manager.input_hist_parsed)


def check_cells(history: list[str]) -> None:
    """Check the latest version of the parameters among the sources of the cells that have run."""
    known = list(inspect.signature(Run.from_parameters).parameters)
    injected: set[str] = set()
    for source in reversed(history):
        assigned, used = _names(source)
        if source.startswith(_INJECTED) and not injected:
            # papermill's --inject-paths adds names of its own.
            injected = {name for name in assigned if not name.startswith("PAPERMILL_")}
        elif len(assigned.intersection(known)) >= 4:
            if unknown := sorted(((assigned - used) | injected).difference(known)):
                raise InputError(
                    f"No notebook has the parameter {unknown[0]!r}. "
                    f"{suggestion(unknown[0].lower(), known)} "
                    "A variable of your own belongs in another cell."
                )
            for name in sorted(injected - assigned):
                _warn_of_parameter(
                    f"This notebook has no parameter {name!r}, so it changes nothing in the run."
                )
            return


def _names(source: str) -> tuple[set[str], set[str]]:
    """Return the names that a cell assigns at its top level, and the names that it reads."""
    assigned: set[str] = set()
    used: set[str] = set()
    with suppress(SyntaxError):  # a cell that failed is in the history too
        tree = ast.parse(source)
        targets = [t for line in tree.body if isinstance(line, ast.Assign) for t in line.targets]
        assigned = {target.id for target in targets if isinstance(target, ast.Name)}
        names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
        used = {name.id for name in names if isinstance(name.ctx, ast.Load)}
    return assigned, used
