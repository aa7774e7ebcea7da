"""Write a file so that readers see the old content or the new, never a part."""

import errno
import os
import time
import uuid
from contextlib import suppress
from pathlib import Path

from coherbound.errors import InputError

_PAUSES = (0.001, 0.004, 0.016, 0.064, 0.256, 0.5)  # seconds


def write_atomically(path: Path, content: bytes) -> None:
    """Replace `path` by `content` in one step, creating its folder if need be."""
    scratch = _scratch_for(path)
    written = False
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with scratch.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())  # or a power cut could leave the new name without data
            written = True
            _rename(scratch, path)
        finally:
            with suppress(OSError):
                scratch.unlink()
    except OSError as error:
        remedy = "choose a writable place"
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            remedy = "free some space"
        elif written and isinstance(error, PermissionError):
            remedy = "close it in any program that has it open, such as a spreadsheet, and rerun"
        raise InputError(f"Cannot write {path} ({error.strerror}); {remedy}.") from error


def _rename(scratch: Path, path: Path) -> None:
    """Retry for a moment, since Windows refuses while another process has `path` open."""
    for pause in _PAUSES:
        try:
            scratch.replace(path)
        except PermissionError:
            time.sleep(pause)
        else:
            return
    scratch.replace(path)


def check_writable(path: Path) -> None:
    """Refuse a `path` that cannot be written, before the work that it is to hold is done."""
    try:
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        # Only a real attempt knows of read-only mounts, quotas and names that are too long.
        # `tempfile` would not do, since on Windows it retries a denied folder almost without end.
        trial = _scratch_for(folder / path.name)
        trial.touch()
        trial.unlink()
    except OSError as error:
        raise InputError(
            f"Cannot write {path} ({error.strerror}); choose a writable place."
        ) from error


def _scratch_for(path: Path) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
