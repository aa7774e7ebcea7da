"""Model cards: a short TOML file that names a network file, its frequency, ports and loads."""

import re
import tomllib
from pathlib import Path, PureWindowsPath
from typing import Any

from coherbound.errors import InputError, check_choice
from coherbound.io.loads import is_file_name
from coherbound.io.network import LOADS
from coherbound.io.quantities import parse_ports
from coherbound.io.text import read_text
from coherbound.model.origin import ROLES

KEYS = ("file", "name", "simulated", "frequency", *ROLES, *LOADS, "z0", "waves", "frequency_axis")

_FILE_LINE = re.compile(
    r'^(\s*(?:file|(?:z[_-])?(?:alpha|beta))\s*=\s*)"([^"\n]*)"', re.IGNORECASE | re.MULTILINE
)


def read_card(path: Path) -> tuple[Path, dict[str, Any]]:
    """Return the file that a card names, and its options with ports counted from 0."""
    text = re.sub(r"=(\s*)[“„](.*?)[”“]", r'=\1"\2"', read_text(path))
    # TOML would read the backslashes of C:\new\table.s4p as escapes.
    text = _FILE_LINE.sub(lambda m: '{}"{}"'.format(m[1], re.sub(r"\\\\?", "/", m[2])), text)
    try:
        entries = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}; write one key = value a line, with text in "
            "quotes and titles after a #."
        ) from error
    values = list(entries.values())
    if len(values) == 1 and isinstance(values[0], dict):
        entries = values[0]  # everything under one heading, such as [model]
    options = {key.lower().replace("-", "_"): value for key, value in entries.items()}
    if len(options) < len(entries):
        raise InputError(f"{path} gives a key twice, in different spellings; keep one.")
    for key in options:
        check_choice(f"key in {path}:", key, KEYS)
    file = options.pop("file", None)
    if not isinstance(file, str):
        raise InputError(f'{path} names no network file; add a line such as file = "ris.s108p".')
    if not isinstance(options.get("simulated", False), bool):
        raise InputError(f"simulated in {path} must be true or false, without quotes.")
    options |= {role: parse_ports(options[role], role) for role in ROLES if role in options}
    options |= {key: _load_files(options[key], path) for key in LOADS if key in options}
    return _locate(file.strip(), path), {"name": path.stem} | options


def _load_files(load: Any, card: Path) -> Any:
    if isinstance(load, str) and ";" in load and any(map(is_file_name, load.split(";"))):
        load = [item for item in load.split(";") if item.strip()]
    if isinstance(load, list):
        return [_load_files(item, card) for item in load]
    return _locate(load.strip(), card) if is_file_name(load) else load


def _locate(file: str, card: Path) -> Path:
    """Resolve `file` from the card's folder."""
    path = Path(file.replace("\\", "/")).expanduser()
    if PureWindowsPath(file).drive and not path.is_absolute():
        # A file of the same name beside the card may be another revision.
        raise InputError(
            f"{card} names {file}, which is not on this machine; put that file beside the card, "
            f'and write only "{path.name}".'
        )
    return card.parent / path
