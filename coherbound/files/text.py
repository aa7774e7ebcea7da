"""Opening a file: its limits, and decoding text as people save it."""

import codecs
from pathlib import Path

from coherbound.errors import InputError, TooLargeError
from coherbound.plumbing.limits import require_memory
from coherbound.plumbing.resources import cannot_open, refuse_placeholder

MAX_BYTES = 2 * 10**9
MAX_PORTS = 4096

_COPIES = 9  # the memory that parsing takes, over the size of the text
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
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
    """Decode UTF-8, UTF-16, UTF-32 or, failing those, Windows' Latin-1; normalise the line ends."""
    check_file(path)
    require_memory(_COPIES * path.stat().st_size, f"Parsing {path}", "export fewer frequencies")
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) / 3:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    for fancy, plain in _TYPOGRAPHY.items():
        text = text.replace(fancy, plain)
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged; check its type and extension.")
    return text
