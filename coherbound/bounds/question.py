"""What was asked, in words: the model, its frequencies, the input and the target."""

from collections.abc import Iterable, Sequence

import numpy as np

from coherbound._base.arrays import Array
from coherbound._base.display import format_frequency
from coherbound.bounds.goal import Goal
from coherbound.errors import listed
from coherbound.model.coherency import spectrum
from coherbound.model.problem import Problem
from coherbound.model.scenarios import scenario_name

_BAND_GAP = 3  # a step this many times the usual one separates two bands


def question_rows(problems: Sequence[Problem], goal: Goal) -> dict[str, str]:
    """Return the rows that say what is asked of one problem, or of several with one setting."""
    rows = {"model": _shared(problem.model.caption for problem in problems)}
    rows["maximised"] = _shared(goal.in_words(problem) for problem in problems)
    hertz = frequencies(problems)
    if len(problems) > 1:
        count = f"{len(problems)} {'frequencies' if hertz else 'cases'}"
        together = f"{count} with one setting (beyond the paper)"
        if hertz:
            rows["band"] = f"{_ranges(hertz)}, {together}"
        else:
            rows["cases"] = together
    elif hertz:
        rows["frequency"] = format_frequency(hertz[0])
    # A band has one input and one target, which need to be described only once.
    distinct = [problems[0], *(p for p in problems if not p._has_matrices_of(problems[0]))]
    rows["input"] = _shared(_input(problem, goal) for problem in distinct)
    if goal.is_about_target(problems[0]):
        rows["target"] = _shared(_target(problem) for problem in distinct)
    return rows


def frequencies(problems: Sequence[Problem]) -> list[float]:
    """Return the problems' frequencies, or nothing unless those are known and tell them apart."""
    hertz = [p.model.frequency for p in problems if p.model.frequency is not None]
    is_known = len(hertz) == len(problems)
    return hertz if is_known and (len(hertz) == 1 or len(set(hertz)) > 1) else []


def bands(hertz: Iterable[float]) -> list[Array]:
    """Sort the frequencies, and split them where a step is far larger than most."""
    ordered = np.unique(list(hertz))
    steps = np.diff(ordered)
    if len(steps) < 2:
        return [ordered]
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    return np.split(ordered, np.flatnonzero(steps > _BAND_GAP * usual) + 1)


def _ranges(hertz: list[float]) -> str:
    ends = [dict.fromkeys(map(format_frequency, band[[0, -1]])) for band in bands(hertz)]
    return listed((" to ".join(pair) for pair in ends), 4)


def _shared(texts: Iterable[str]) -> str:
    return listed(dict.fromkeys(texts), 4)


def _input(problem: Problem, goal: Goal) -> str:
    if not goal.kind.needs_input:
        return "the best wavefront"
    total = float(problem.c_in.trace().real)
    if (name := scenario_name(problem.c_in / total)) is None:
        return _by_its_modes(problem.c_in)
    return name if abs(total - 1) < 1e-9 else f"{name}, with a total power of {total:.4g}"


def _target(problem: Problem) -> str:
    target = problem._target
    if problem.output_port is not None:
        return f"all power at output {problem.output_port + 1} (counted from 1)"
    if len(target.ports) < problem.model.n_outputs:
        outputs = listed(target.ports + 1, 8)
        return f"{_by_its_modes(target.block)}, at the outputs {outputs} (counted from 1)"
    return scenario_name(target.block) or _by_its_modes(target.block)


def _by_its_modes(matrix: Array) -> str:
    powers = [f"{power:.3g}" for power in spectrum(matrix) if power]
    if len(powers) == 1:
        return f"one mode with the power {powers[0]}"
    return f"{len(powers)} modes with the powers {listed(powers, 6)}"


def reflection_note(problem: Problem, goal: Goal) -> dict[str, str]:
    """Return a row that warns if the maximised power includes a reflection."""
    ports = problem.model.ports
    # A file of blocks numbers its inputs and its outputs separately.
    if ports is None or len(ports.counts) > 1 or not goal.kind.is_power:
        return {}
    outputs = ports.outputs[problem._target.ports] if goal.kind.needs_target else ports.outputs
    if not (both := np.intersect1d(outputs, ports.inputs)).size:
        return {}
    return {
        "reflection": f"port {listed(both + 1)} of the file is also an input, so this maximises "
        "the reflection there; to minimise it, see 'A null at a port' in docs/recipes.md"
    }
