"""What tables call the inputs and targets. Rows with equal labels count as one case."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from coherbound.coherency import as_coherency, is_same_matrix
from coherbound.plumbing.resources import locate
from coherbound.scenarios import SCENARIOS, concentration_scenario


def matrix_labels(sources: Iterable[str]) -> dict[str, str]:
    """Label each scenario by its name, and each file by as much of its path as tells it apart.

    Examples
    --------
    >>> list(matrix_labels(["pc", "lab/day1/c.csv", "lab/day2/c.csv", "lab/t.csv"]).values())
    ['PC', 'day1/c.csv', 'day2/c.csv', 't.csv']
    """
    labels = {source: source.upper() for source in sources}
    paths = {
        source: locate(source).absolute() for source in labels if labels[source] not in SCENARIOS
    }
    for source, path in paths.items():
        others = {other for other in paths.values() if other != path}
        labels[source] = _shortest_ending(path, others)
    return labels


def _shortest_ending(path: Path, others: set[Path]) -> str:
    for count in range(1, len(path.parts)):
        ending = path.parts[-count:]
        # A file must not pass for a scenario either.
        if ending[0] in SCENARIOS and count == 1:
            continue
        if all(other.parts[-count:] != ending for other in others):
            return "/".join(ending)
    return path.as_posix()


def own_label(name: str, matrix: Any) -> str:
    """Return the label of a named input. A scenario's name is kept for that scenario."""
    if name not in SCENARIOS:
        return name
    if isinstance(matrix, str | Path):
        is_scenario = str(matrix).upper() == name
    else:
        c_in = as_coherency(matrix, name=f"The input {name}")
        is_scenario = is_same_matrix(c_in, concentration_scenario(name, len(c_in)))
    return name if is_scenario else f"{name} (yours)"
