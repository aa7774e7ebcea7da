"""One sweep as an analyser exports it: Touchstone, CITI, or Keysight's CSV."""

import io
import re
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from coherbound._base.arrays import Array
from coherbound.beyond.fitting.checks import other_layout
from coherbound.errors import InputError
from coherbound.io.delimited import read_lines, split_cells
from coherbound.io.network import Network
from coherbound.io.quantities import FREQUENCY_UNITS
from coherbound.io.text import check_ports, read_text, truncated
from coherbound.io.touchstone import read_touchstone

CITI = re.compile(r"\.(?:cti|citi)", re.IGNORECASE)
CSV = re.compile(r"\.csv", re.IGNORECASE)

_FREQUENCY = re.compile(r"freq(?:uency)?\(([kmgt]?hz)\)")
_TRACE = re.compile(r"s(?:(\d)(\d)|(\d+)_(\d+))\((real|imag|db|mag|deg)\)")


def read_sweep(path: Path) -> Network:
    """Read a file of any of the three formats, told by its name."""
    if CITI.fullmatch(path.suffix):
        return _citi(path)
    return _keysight_csv(path) if CSV.fullmatch(path.suffix) else read_touchstone(path)


def _citi(path: Path) -> Network:
    from skrf.io import Citi  # Slow to import, and the bundled models do not need it.

    lines = [" ".join(line.split()) for line in read_text(path).split("\n") if line.strip()]
    stream = io.StringIO("\n".join(lines))
    stream.name = path.name
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            networks = Citi(stream).networks
    except (ValueError, IndexError, KeyError, TypeError, NotImplementedError):
        networks = []
    # Of several packages in one file, scikit-rf would keep the last without a word.
    packages = sum(line.upper().startswith("CITIFILE") for line in lines)
    declared = [line for line in lines if line.upper().startswith(("VAR ", "DATA "))]
    names = [line.split()[1].upper() for line in declared if line.upper().startswith("DATA ")]
    if packages == 1:
        _refuse_repeats(names, path)
    # It would also take S11 and S21 alone for a one-port.
    entries = [name for name in names if name.startswith("S")]
    entries = entries or [name for name in names if name.startswith("Z")]
    if len(networks) != 1 or packages != 1 or len(entries) != networks[0].nports ** 2:
        cause = f"{path} is not one whole S matrix over a list of frequencies, or is cut short"
        raise other_layout(cause, path, declared)
    if lines[-1].upper() != "END":
        raise truncated(path)
    # Without port impedances, scikit-rf says 50 Ω. That is true only of an S that it made from Z.
    has_z0 = any(name.startswith("PORTZ") for name in names) or entries[0].startswith("Z")
    return Network(networks[0].s, "s", networks[0].f, networks[0].z0 if has_z0 else None)


def _refuse_repeats(names: list[str], path: Path) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(
                f"{path} holds the trace {name} twice, as when a memory trace or a second channel "
                "is exported too; export each trace once."
            )


def _keysight_csv(path: Path) -> Network:
    """Read traces such as S21(DB) and S21(DEG). The entries of S that have none are 0."""
    headings, table = _block(path)
    traces: dict[tuple[int, int], dict[str, Array]] = {}
    names = []
    for heading, values in zip(headings, table.T, strict=True):
        if trace := _TRACE.fullmatch(heading):
            output, source = (int(number) - 1 for number in trace.groups()[:4] if number)
            traces.setdefault((output, source), {})[trace[5]] = values
            names.append(f"{_entry_name(output, source)}({trace[5].upper()})")
    _refuse_repeats(names, path)
    unit = _FREQUENCY.fullmatch(headings[0])
    entries = {ports: _complex(parts) for ports, parts in traces.items() if min(ports) >= 0}
    if unit is None or not entries or any(values is None for values in entries.values()):
        cause = (
            f"{path} needs Freq(Hz), and each S-parameter with its phase, as in S21(DB) and "
            "S21(DEG), or S21(REAL) and S21(IMAG); powers without phase cannot be fitted"
        )
        raise other_layout(cause, path, [f"{len(table)} rows of {', '.join(headings)}"])
    ports = 1 + max(map(max, entries))
    check_ports(ports, path)
    s = np.zeros((len(table), ports, ports), complex)
    for (output, source), values in entries.items():
        s[:, output, source] = values
    absent = tuple(
        _entry_name(*entry) for entry in np.ndindex(ports, ports) if entry not in entries
    )
    return Network(s, "s", table[:, 0] * FREQUENCY_UNITS[unit[1]], None, absent=absent)


def _entry_name(output: int, source: int) -> str:
    return f"S{output + 1}{'_' if max(output, source) > 8 else ''}{source + 1}"


def _block(path: Path) -> tuple[list[str], Array]:
    """Return the headings, in lower case, and the numbers between BEGIN and END."""
    lines = read_lines(path)
    begins, ends = (
        [n for n, line in lines.items() if re.match(rf'[\s"]*{word}\b', line, re.IGNORECASE)]
        for word in ("BEGIN", "END")
    )
    if len(begins) != 1:
        cause = (
            f"{path} is not one channel in Keysight's format, with one line BEGIN, which is the "
            "only kind of CSV sweep that is read; export the sweeps as Touchstone files"
        )
        first = next(iter(lines.values()), "")
        raise other_layout(cause, path, [f"{len(lines)} lines, the first of them {first!r:.60}"])
    if not ends:
        raise truncated(path)
    rows = split_cells({n: line for n, line in lines.items() if begins[0] < n < ends[-1]}, path)
    if len(rows) < 2:
        raise InputError(f"{path} holds no sweep between BEGIN and END; export it again.")
    headings = [cell.lower().replace(" ", "") for cell in rows.pop(min(rows))]
    table = []
    for n, row in rows.items():
        try:
            numbers = [float(cell.replace(",", ".")) for cell in row]
        except ValueError:
            numbers = []
        if len(numbers) != len(headings):
            raise InputError(
                f"Line {n} of {path} holds {lines[n]!r:.60} where {len(headings)} numbers belong; "
                "export it again."
            )
        table.append(numbers)
    return headings, np.array(table)


def _complex(parts: dict[str, Array]) -> Array | None:
    """Return a trace from its two columns, or None if it lacks one."""
    if {"real", "imag"} <= set(parts):
        return np.asarray(parts["real"] + 1j * parts["imag"])
    if "deg" not in parts or not {"db", "mag"} & set(parts):
        return None
    with np.errstate(all="ignore"):  # what is not finite is named with its row, later
        size = parts["mag"] if "mag" in parts else 10 ** (parts["db"] / 20)
        return np.asarray(size * np.exp(1j * np.radians(parts["deg"])))
