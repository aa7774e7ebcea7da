"""Touchstone 1 and 2, parsed by scikit-rf from text; `skrf.Network(path)` would try to unpickle."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from coherbound.errors import InputError
from coherbound.files.network import Network
from coherbound.files.text import check_ports, read_text

SUFFIX = re.compile(r"\.(?:ts|[syzgh](\d+)p)", re.IGNORECASE)

_OPTION_LINE = re.compile(r"^[ \t]*#([^\n!]*)", re.MULTILINE)
_UNITS, _KINDS, _FORMATS = ("hz", "khz", "mhz", "ghz"), tuple("syzgh"), ("ma", "db", "ri")


def read_touchstone(path: Path) -> Network:
    """Read S, Z or Y parameters with their reference impedances."""
    named = SUFFIX.fullmatch(path.suffix)
    ports = int(named[1] or 0) if named else 0
    check_ports(ports, path)
    text = read_text(path)
    if declared := re.search(r"\[number of ports\]\s*(\d+)", text[:100_000], re.IGNORECASE):
        ports = int(declared[1])
        check_ports(ports, path)
    text, kind = _standardised(text, path)
    if not ports:
        raise InputError(f"{path} does not give [Number of Ports]; add it or name the file .sNp.")
    try:
        file = _parse(text, ports)
    except (ValueError, IndexError, TypeError, KeyError):
        try:
            file = _parse(_plain_numbers(text, path), ports)
        except InputError:
            raise
        except (ValueError, IndexError, TypeError, KeyError) as error:
            raise _truncated(path, ports) from error
    if not len(file.f):
        raise InputError(f"{path} holds no network data; export it again.")
    if file.frequency_nb not in (None, len(file.f)) or file.s_flat.shape[1] < ports:
        raise _truncated(path, ports)
    if not (np.diff(file.f) > 0).all():
        raise InputError(
            f"The frequencies in {path} do not rise from point to point; check that it has "
            f"{ports} ports and that no line is missing or repeated."
        )
    if file.z0.shape != file.s.shape[:2]:
        raise InputError(
            f"The 'Port Impedance' comments in {path} do not match its data; export it again."
        )
    matrices, z0 = file.s, np.asarray(file.z0, complex)
    if kind != "s" and file.version.startswith("1"):
        # Version 1 normalises Z and Y. scikit-rf would scale Y the wrong way, so it got "S".
        root = np.sqrt(z0[:, :, None] * z0[:, None, :])
        matrices = matrices * root if kind == "z" else matrices / root
    return Network(matrices, kind, file.f, z0, file.s_def or "power", {}, {})


def _parse(text: str, ports: int) -> Any:
    from skrf.io import Touchstone  # Slow to import, and the bundled models do not need it.

    stream = io.StringIO(text)
    stream.name = f"network.s{ports}p"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caller checks what scikit-rf warns of
        return Touchstone(stream)


def _standardised(text: str, path: Path) -> tuple[str, str]:
    """Rewrite what scikit-rf misreads or rejects; return the text and its kind of parameter."""
    flags = re.IGNORECASE | re.MULTILINE
    if re.search(r"^[ \t]*\[mixed-mode order\]", text, flags):
        raise InputError(f"{path} holds mixed-mode data; export single-ended parameters.")
    text = re.sub(r"(?s)^[ \t]*\[begin information\].*?\[end information\]", "", text, flags=flags)
    if not (line := _OPTION_LINE.search(text)):
        raise InputError(f"{path} has no option line such as '# GHz S RI R 50'; export it again.")
    options = re.sub(r"(?<=\d),(?=\d)", ".", line[1].lower())
    words = re.sub("[;,]", " ", options).split()
    unit, kind, layout = (
        next((word for word in words if word in known), default)
        for known, default in ((_UNITS, "ghz"), (_KINDS, "s"), (_FORMATS, "ma"))
    )
    references = [word for word in words if word not in (unit, kind, layout, "r")]
    if not all(re.fullmatch(r"\(?[\d.][\d.ej+-]*\)?", word) for word in references):
        raise InputError(
            f"Cannot read the option line '#{line[1]:.60}' of {path}; write it as "
            "'# GHz S RI R 50', and begin comments with '!'."
        )
    if kind in "gh":
        raise InputError(f"{path} holds {kind.upper()} parameters; export S, Z or Y.")
    # Before the option line, anything but a comment or a keyword is a title.
    head = re.sub(r"^(?![ \t]*[!\[]).*$", "", text[: line.start()], flags=flags)
    text = f"{head}# {unit} s {layout} r {' '.join(references) or 50}{text[line.end() :]}"
    text = re.sub(r"^[ \t]*! (gamma|port impedance(?![\d \t.e+-]+$)).*$", "!", text, flags=flags)
    return text, kind


def _plain_numbers(text: str, path: Path) -> str:
    """Undo a spreadsheet's separators, decimal commas and header row; name what is left."""
    lines = text.split("\n")
    data = {n: line.partition("!")[0] for n, line in enumerate(lines)}
    data = {n: row for n, row in data.items() if row.strip()[:1] not in ("", "#", "[")}
    first = next((n for n, row in data.items() if re.match(r'[\s"]*[-+.]?\d', row)), len(lines))
    comma = " " if any("." in row for n, row in data.items() if n >= first) else "."
    for n, row in data.items():
        lines[n] = re.sub('[;"]', " ", row).replace(",", comma) if n >= first else ""
        for word in lines[n].split():
            try:
                float(word)
            except ValueError:
                raise InputError(
                    f"Line {n + 1} of {path} holds {word!r:.30} where a number belongs; "
                    "correct it or export the file again."
                ) from None
    return "\n".join(lines)


def _truncated(path: Path, ports: int) -> InputError:
    return InputError(
        f"{path} does not hold whole {ports}-port matrices for all its frequencies: it is "
        "truncated or malformed, or has another number of ports; export it again."
    )
