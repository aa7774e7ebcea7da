"""Touchstone 1 and 2, parsed by scikit-rf from text; `skrf.Network(path)` would try to unpickle.

Port impedances in comments replace the option line's R as the references, but Z and Y in a version
1 file are still normalised to that R. The exception is an R without a value, after which scikit-rf
writes them normalised to each port.

Text takes about nine times its size in memory, and is refused before it is parsed if that would not
fit.
"""

import io
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coherbound._base.arrays import Array
from coherbound.errors import InputError, listed, suggestion
from coherbound.io.network import Network, immittance, scattering
from coherbound.io.text import check_ports, read_text
from coherbound.io.touchstone_comments import CommentInfo, interpret_comments, split_comments

SUFFIX = re.compile(r"\.(?:ts|[syzgh](\d+)p)", re.IGNORECASE)

_FLAGS = re.IGNORECASE | re.MULTILINE
_OPTION_LINE = re.compile(r"^[ \t]*#(.*)", re.MULTILINE)
_UNITS, _KINDS, _FORMATS = ("hz", "khz", "mhz", "ghz"), tuple("syzgh"), ("ma", "db", "ri")
_KEYWORDS = (
    "version|number of ports|two-port data order|number of frequencies|number of noise frequencies"
    "|reference|matrix format|network data|noise data|end"
)
_OHMS = re.compile(r"(?<=[\d.j)])\s*[\[(]?(?:ohms?|ω)\b[\])]?")
_NOISE = 5  # numbers on a line of noise data
_UNREADABLE = (ValueError, IndexError, TypeError, KeyError)


def read_touchstone(path: Path) -> Network:
    """Read S, Z or Y parameters with their reference impedances."""
    named = SUFFIX.fullmatch(path.suffix)
    ports = int(named[1] or 0) if named else 0
    check_ports(ports, path)
    text, comments = split_comments(read_text(path))
    text, kind, stated = _standardised(text, path)
    if declared := re.search(r"^[ \t]*\[number of ports\]\s*(\d+)", text, _FLAGS):
        ports = int(declared[1])
        check_ports(ports, path)
    if not ports:
        raise InputError(f"{path} does not give [Number of Ports]; add it or name the file .sNp.")
    file = _parsed(text, ports, path)
    info = interpret_comments(comments, ports, len(file.f))
    if info.mixed_mode:
        raise InputError(
            f"{path} speaks of mixed-mode data (line {listed(info.mixed_mode)}); export "
            "single-ended parameters, or delete those comments if its ports are single-ended."
        )
    header = np.asarray(file.z0, complex)
    z0 = header if info.impedances is None else info.impedances
    is_from_hfss = info.impedances is not None or info.incomplete
    waves = info.waves or ("traveling" if is_from_hfss else "power")
    network = Network(file.s, kind, file.f, z0, waves, reading=f"{kind.upper()} parameters")
    if kind != "s" and file.version.startswith("1"):
        network = replace(network, matrices=_denormalised(network, header, stated, info))
    has_keyword = bool(re.search(r"^[ \t]*\[reference\]", text, _FLAGS))
    if ambiguity := _z0_ambiguity(network, header, info, has_keyword, path):
        return replace(network, z0=None, z0_ambiguity=ambiguity, needs_z0=info.waves == "power")
    return network


def _denormalised(network: Network, header: Array, stated: bool, info: CommentInfo) -> Array:
    """Return version 1's Z or Y in ohms or siemens; scikit-rf would scale Y the wrong way."""
    if stated or info.impedances is None:
        root = np.sqrt(header[:, :, None] * header[:, None, :])
        return np.asarray(network.matrices * root ** (1 if network.kind == "z" else -1))
    # After an R without a value, scikit-rf writes the Z or Y that its S would have at 1 Ω.
    kind, ones = network.kind, np.ones(header.shape[1])
    pairs = zip(network.matrices, info.impedances, strict=True)
    return np.array(
        [immittance(scattering(m, kind, ones, "power"), kind, z0, network.waves) for m, z0 in pairs]
    )


def _z0_ambiguity(
    network: Network, header: Array, info: CommentInfo, has_keyword: bool, path: Path
) -> str:
    """Say why the references may be wrong; `has_keyword` is whether the file has a [Reference]."""
    if info.incomplete:
        return f"The 'Port Impedance' comments in {path} do not match its frequencies"
    assert network.z0 is not None
    used = {0.0, *network.z0.real.ravel().tolist()}
    if any(set(numbers) - used for numbers in info.unusable):
        return f"A comment in {path} gives port impedances in a form that cannot be used"
    twice = has_keyword or (info.renormalised and not info.unnormalised)
    if twice and not np.allclose(network.z0, header):
        return f"The port impedances in the comments of {path} contradict its header"
    if info.impedances is None and info.unnormalised:
        return f"{path} says that it is not renormalized, but gives no port impedances"
    if info.impedances is None and network.kind != "s" and (header == 1).all():
        return f"{path} has R 1, which usually means only that its data are not normalised"
    return ""


def _parsed(text: str, ports: int, path: Path) -> Any:
    """Return scikit-rf's reading of the data, or name what is wrong with them."""
    try:
        file = _parse(text, ports)
    except _UNREADABLE:
        text = _plain_numbers(text, path)
        try:
            file = _parse(text, ports)
        except _UNREADABLE as error:
            raise _misshapen(ports, path) from error
    if not len(file.f):
        raise InputError(f"{path} holds no network data; export it again.")
    if file.s_flat.shape[1] != _entries(text, ports):
        raise _misshapen(ports, path)
    if file.frequency_nb not in (None, len(file.f)):
        raise InputError(
            f"{path} declares {file.frequency_nb} frequencies and holds {len(file.f)}, so it is "
            "cut short or was edited; export it again."
        )
    # A segmented sweep repeats the frequency at which two segments meet. In a two-port file,
    # scikit-rf takes all that follows a falling frequency for noise data.
    if (np.diff(file.f) < 0).any() or (file.noise is not None and file.noise.shape[1] != _NOISE):
        raise InputError(
            f"The frequencies in {path} fall from one point to the next; check that it has "
            f"{ports} ports and that no line is missing. If the segments of its sweep overlap, "
            "keep one segment in each file."
        )
    return file


def _parse(text: str, ports: int) -> Any:
    from skrf.io import Touchstone  # Slow to import, and the bundled models do not need it.

    stream = io.StringIO(re.sub(r"\n\s*\n", "\n", text))  # an empty line would end [Reference]
    stream.name = f"network.s{ports}p"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caller checks what scikit-rf warns of
        return Touchstone(stream)


def _standardised(text: str, path: Path) -> tuple[str, str, bool]:
    """Rewrite what scikit-rf misreads or rejects.

    Return the text, its kind of parameter, and whether its option line settles R.
    """
    if re.search(r"^[ \t]*\[mixed-mode order\]", text, _FLAGS):
        raise InputError(f"{path} holds mixed-mode data; export single-ended parameters.")
    text = re.sub(r"(?s)^[ \t]*\[begin information\].*?\[end information\]", "", text, flags=_FLAGS)
    if not (line := _OPTION_LINE.search(text)):
        raise InputError(
            f"{path} has no option line, which begins with '#' and says what the numbers mean; "
            "export it again."
        )
    options = re.sub(r"(?<=\d),(?=\d)", ".", line[1].lower())
    words = re.sub(r"[;,=]|(?<=\br)(?=\d)", " ", _OHMS.sub("", options)).split()
    unit = next((word for word in words if word in _UNITS), "ghz")
    kind = next((word for word in words if word in _KINDS), "s")
    layout = next((word for word in words if word in _FORMATS), "ma")
    references = [word for word in words if word not in (unit, kind, layout, "r")]
    if odd := [word for word in references if not re.fullmatch(r"\(?[\d.][\d.ej+-]*\)?", word)]:
        raise InputError(
            f"Cannot read {odd[0]!r:.30} in the option line '#{line[1]:.60}' of {path}. That line "
            "takes one unit (Hz, kHz, MHz or GHz), one parameter (S, Z or Y), one format (MA, DB "
            "or RI), and R with the reference in ohms. Correct that word, or move it to a comment "
            "on a line of its own, and leave the others as they are."
        )
    if kind in "gh":
        raise InputError(f"{path} holds {kind.upper()} parameters; export S, Z or Y.")
    # Before the option line, anything but a keyword is a title.
    head = re.sub(r"^(?![ \t]*\[).*$", "", text[: line.start()], flags=_FLAGS)
    text = f"{head}# {unit} s {layout} r {' '.join(references) or 50}{text[line.end() :]}"
    return _checked_keywords(text, path), kind, bool(references) or "r" not in words


def _checked_keywords(text: str, path: Path) -> str:
    """Refuse keywords that would be misread; scikit-rf leaves half of some matrices unset."""
    if unknown := re.search(rf"^[ \t]*(\[(?!(?:{_KEYWORDS})\]).*)", text, _FLAGS):
        keyword = unknown[1][1:].partition("]")[0]
        raise InputError(
            f"{path} holds the unknown keyword {unknown[1]!r:.40}, which may change what its "
            "numbers mean; correct its spelling, or export the file as Touchstone 1 or 2.0. "
            + suggestion(keyword, _KEYWORDS.split("|"))
        )
    text = re.sub(r"^([ \t]*\[.*?\])", r"\1 ", text, flags=_FLAGS)
    if (layout := _layout(text)) not in ("full", "upper", "lower"):
        raise InputError(f"[Matrix Format] in {path} must be Full, Lower or Upper; got {layout!r}.")
    if layout == "full":
        return text
    # The two-port data order does not apply to a triangular matrix. With the other order, scikit-rf
    # would mirror the half that it never read.
    text = re.sub(r"^[ \t]*\[two-port data order\].*", "", text, flags=_FLAGS)
    return re.sub(
        r"^(?=[ \t]*\[matrix format\])", "[Two-Port Data Order] 12_21\n", text, flags=_FLAGS
    )


def _layout(text: str) -> str:
    found = re.search(r"^[ \t]*\[matrix format\](.*)", text, _FLAGS)
    return found[1].strip().lower() if found else "full"


def _entries(text: str, ports: int) -> int:
    return ports**2 if _layout(text) == "full" else ports * (ports + 1) // 2


def _plain_numbers(text: str, path: Path) -> str:
    """Undo a spreadsheet's separators, decimal commas and header row; name what is left."""
    lines = text.split("\n")
    data = {n: row for n, row in enumerate(lines) if row.strip()[:1] not in ("", "#", "[")}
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


def _misshapen(ports: int, path: Path) -> InputError:
    return InputError(
        f"The numbers in {path} do not make whole matrices of {ports} ports. If it has another "
        "number of ports, correct its name or its header. Otherwise it is cut short or has numbers "
        "missing; export it again."
    )
