"""Lists, numbers and flags from the strings that papermill and the command line deliver."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from coherbound.errors import check_choice, check_count


def unset(value: Any) -> bool:
    """Whether `value` asks for the default."""
    return value is None or (isinstance(value, str) and value.strip() in ("", "None", "null"))


def path(value: Any) -> Path | None:
    """Return a path, or None for the default."""
    return None if unset(value) else Path(str(value)).expanduser()


def items(value: Any) -> list[Any]:
    """Return a list, from a list, one item, or text such as "[4, 8]" and "rich,free"."""
    if unset(value):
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


def number(value: Any) -> Any:
    """Return a number for text that is one, and anything else as it is."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value  # the caller's check names it


def whole(name: str, value: Any, low: int = 1) -> int:
    """Return the parameter `name` as a whole number of at least `low`."""
    value = number(value)
    exact = isinstance(value, float) and value.is_integer()
    return check_count(name, int(value) if exact else value, low)


def flag(name: str, value: Any) -> bool:
    """Return the parameter `name` as true or false."""
    text = str(value).lower()
    check_choice(f"value of {name}", text, ("true", "false", "1", "0", "yes", "no"))
    return text in ("true", "1", "yes")
