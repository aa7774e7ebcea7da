"""`coherbound verify`: recheck a results folder or a saved file, without solving anything."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from coherbound._base import storage
from coherbound._base.cache import caching
from coherbound._base.display import as_lines
from coherbound._base.limits import one_thread
from coherbound.beyond.cells import FourStateCells
from coherbound.beyond.saved import BoundsWithSetting, PartialSweep
from coherbound.bounds.claim import Claiming, is_sweep, missing_note, sweep_statement
from coherbound.errors import InputError, listed
from coherbound.search.design import Design
from coherbound.studies.verification import Report, verify_folder


def verify(path: str | os.PathLike[str]) -> Report:
    """Check every bound against its certificate and every achieved value by Eq. (2).

    `path` is a results folder, or a file that `coherbound.save` or --save wrote.

    Examples
    --------
    >>> run = cb.studies.Run.from_parameters(models="free", sizes=4, output_dir=folder)
    >>> len(cb.studies.compute("fig2", run)) == verify(folder).checked
    True
    """
    place = Path(path).expanduser()
    # A cache could have been edited too.
    with one_thread(), caching(None):
        if place.is_file():
            return _verify_file(place)
        return verify_folder(place)


def _verify_file(path: Path) -> Report:
    """Ask each result in the file to verify itself, and say what those that hold claim."""
    saved = storage.load(path)
    results = [part for part in _parts(saved) if _is_result(part)]
    if not results:
        raise InputError(
            f"{path} claims nothing; name a saved bound, proof, frontier, design or fit."
        )
    report = Report()
    # The results that hold and have not been described yet, with their numbers.
    sound: dict[int, Any] = {}
    for number, result in enumerate(results, start=1):
        if fault := _fault(result):
            report.mismatches.append(f"{path}: result {number} {fault}")
        else:
            report.checked += 1
            sound[number] = result
        if isinstance(result, FourStateCells) and result.network is None:
            report.unchecked.append(
                f"result {number}: a common offset of the cells' loads, since the file does not "
                "hold their network"
            )

    numbers = {id(result): number for number, result in enumerate(results, start=1)}
    remarks = []
    for group in _parts(saved):
        own = [numbers[id(part)] for part in _parts(group) if id(part) in numbers]
        if not _is_result(group) and own and all(number in sound for number in own):
            _describe_together(group, own, sound, report, path)
        remarks += _agreement(group, numbers)
        if isinstance(group, PartialSweep):
            remarks += [f"{label}: {text}" for label, text in missing_note(group.missing).items()]
    for number, result in sound.items():
        report.notes += _titled([number], _statement(result))
    report.notes += remarks
    return report


def _parts(saved: Any) -> Iterator[Any]:
    """Yield `saved` and everything in it, in order, however a user has nested it."""
    yield saved
    if isinstance(saved, dict):
        saved = tuple(part for pair in saved.items() for part in pair)
    if isinstance(saved, tuple):
        for item in saved:
            yield from _parts(item)


def _is_result(part: Any) -> bool:
    return hasattr(part, "verify") and not isinstance(part, BoundsWithSetting)


def _fault(result: Any) -> str | None:
    try:
        return None if result.verify() else "does not hold for its model"
    except InputError as error:
        return f"cannot be checked: {error}"


def _describe_together(
    group: Any, own: list[int], sound: dict[int, Any], report: Report, path: Path
) -> None:
    """State the claim of a band or of a sweep, in place of those of its results `own`."""
    if (common := _as_one_setting(group)) is not None:
        if fault := common._fault():
            if common is group:  # a plain dictionary makes no claim that could be false
                report.mismatches.append(f"{path}: {fault}")
            return
        lines = _statement(common)
    elif isinstance(group, tuple) and all(isinstance(part, Claiming) for part in group):
        if not is_sweep(claims := [part._claim for part in group]):
            return
        table, rows = sweep_statement(claims)
        lines = as_lines(rows, table)
    else:
        return
    report.notes += _titled(own, lines)
    for number in own:
        del sound[number]


def _as_one_setting(group: Any) -> BoundsWithSetting | None:
    """Return `group` as the claim of one setting. Before format 6 that was a plain dictionary."""
    if isinstance(group, BoundsWithSetting):
        return group
    if not isinstance(group, dict) or set(group) != {"bounds", "designs"}:
        return None
    try:
        return BoundsWithSetting(**group)
    except InputError:
        return None


def _agreement(group: Any, numbers: dict[int, int]) -> list[str]:
    """Say whether the designs in one list or dictionary have the same setting."""
    items = tuple(group.values()) if isinstance(group, dict) else group
    designs = [item for item in items if isinstance(item, Design)] if type(items) is tuple else []
    if len(designs) < 2:
        return []
    which = f"The designs among the {_named([numbers[id(design)] for design in designs])}"
    if (count := len({design.bits for design in designs})) == 1:
        return [f"{which} all have the same setting."]
    return [f"{which} have {count} different settings, so they are no result for one setting."]


def _statement(result: Any) -> list[str]:
    if isinstance(result, Claiming):
        return as_lines(result._claim.rows(precise=True))
    _, *rows = repr(result).splitlines()
    return [result._title, *(row.strip() for row in rows)]


def _titled(numbers: list[int], lines: list[str]) -> list[str]:
    first, *others = lines
    return [f"{_named(numbers)}: {first}", *(f"  {line}" for line in others)]


def _named(numbers: list[int]) -> str:
    if len(numbers) == 1:
        return f"result {numbers[0]}"
    if numbers == list(range(numbers[0], numbers[-1] + 1)):
        return f"results {numbers[0]} to {numbers[-1]}"
    return f"results {listed(numbers)}"
