"""Opening a file: its limits, and decoding text as people save it."""

from pathlib import Path

import charset_normalizer

from coherbound._base.limits import require_memory
from coherbound._base.resources import cannot_open, refuse_placeholder
from coherbound.errors import InputError, TooLargeError

MAX_BYTES = 2 * 10**9
MAX_PORTS = 4096

_COPIES = 9  # the memory that parsing takes, over the size of the text
# The lowest rank that fits wins. The library's own ranking prefers cp1252 for a UTF-8 "50Ω".
_ENCODINGS = {
    "utf_8": 0,
    "cp1252": 1,
    "latin_1": 1,
    "utf_16": 2,
    "utf_16_le": 2,
    "utf_16_be": 2,
    "utf_32": 2,
}
# Tables of symbols look messier than prose. UTF-16 that is taken for single bytes scores about 4.
_MOST_MESS = 2.5
# What word processors and spreadsheets put in place of plain characters.
_TYPOGRAPHY = {"\r\n": "\n", "\r": "\n", "−": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": ""}


def check_file(path: Path) -> None:
    """Refuse a file that is missing, unreadable, empty, too large or only a placeholder."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{path} is not a file; name a file.")
        refuse_placeholder(path)
    except OSError as error:
        raise cannot_open(path, error) from error
    if not size:
        raise InputError(f"{path} is empty; export it again.")
    check_size(size, path)


def truncated(path: Path) -> InputError:
    """Return the error for a file that is known to end too soon."""
    return InputError(f"{path} is truncated: it ends before its data do; copy or save it again.")


def check_size(size: float, path: Path) -> None:
    """Refuse content of `size` bytes if that is past the limit."""
    if size > MAX_BYTES:
        raise TooLargeError(
            f"{path} holds {size / 1e9:.1f} GB and the limit is {MAX_BYTES / 1e9:g} GB; "
            "export fewer frequencies."
        )


def check_ports(count: int, where: object) -> None:
    """Refuse a network of `count` ports if that is past the limit."""
    if count > MAX_PORTS:
        raise TooLargeError(
            f"{where} asks for {count} ports and the limit is {MAX_PORTS}; use a smaller network."
        )


def read_text(path: Path) -> str:
    """Return the text of a file, with plain line ends, spaces and minus signs."""
    check_file(path)
    require_memory(_COPIES * path.stat().st_size, f"Parsing {path}", "export fewer frequencies")
    matches = charset_normalizer.from_bytes(
        path.read_bytes(),
        cp_isolation=list(_ENCODINGS),
        threshold=_MOST_MESS,
        preemptive_behaviour=False,
    )
    match = min(matches, key=lambda match: _ENCODINGS[match.encoding], default=None)
    text = str(match).rstrip("\x1a\0")
    if match is None or "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged; check its type and extension.")
    for fancy, plain in _TYPOGRAPHY.items():
        text = text.replace(fancy, plain)
    return text
