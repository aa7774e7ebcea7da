"""An output folder that never overwrites what someone has edited."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from coherbound._base.atomic import write_atomically
from coherbound._base.resources import bundled
from coherbound.errors import InputError, warn

EARLIER = "earlier"
"""The subfolder that holds the runs which a later one has replaced."""

OUT_OF_DATE = "OUT-OF-DATE.txt"
"""Up to record format 3, this file lists what is left of a run that was partly overwritten."""

_MANIFEST = ".written.json"
_LONGEST_WAIT = 120  # seconds


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@dataclass(frozen=True)
class Folder:
    """Writes files atomically, and keeps their hashes in one manifest to recognise them later."""

    path: Path

    def write(self, name: str, content: bytes | str) -> Path:
        """Write `name` as `place` does, and warn if an edited file stays."""
        written = self.place(name, content)
        if written != self.path / name:
            warn(f"{self.path / name} was edited, so it stays; the new version is {written.name}.")
        return written

    def place(self, name: str, content: bytes | str) -> Path:
        """Write `name`; if it is not as it was left, keep it and write "name.new.ext" instead."""
        content = content.encode() if isinstance(content, str) else content
        target = self.path / name
        new = _hash(content)
        with self._manifest() as known:
            present = _hash(target.read_bytes()) if target.is_file() else new
            if present == new or present in known.get(name, []):
                # Both versions count as unedited until the new one is in place, in case the process
                # is killed.
                self._remember(known | {name: [new, present]})
                write_atomically(target, content)
                self._remember(known | {name: [new]})
                return target
        return self.place(Path(name).with_suffix(f".new{target.suffix}").as_posix(), content)

    @contextmanager
    def locked(self, name: str) -> Iterator[None]:
        """Hold the lock `name`, since several runs may write to one folder at once."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.path / f".{name}.lock", timeout=_LONGEST_WAIT).acquire()
        except Timeout as error:
            raise InputError(
                f"Another run holds {error.lock_file}; if none is running, delete that file."
            ) from error
        except OSError as error:
            raise InputError(
                f"Cannot write in {self.path} ({error.strerror}); set the parameter output_dir "
                "(--out on the command line) to a folder that you can write in."
            ) from error
        with lock:
            yield

    @contextmanager
    def _manifest(self) -> Iterator[dict[str, list[str]]]:
        """Yield the known hashes, under a lock."""
        with self.locked("written"):
            known = {}
            with suppress(OSError, ValueError, TypeError):  # without it, nothing is overwritten
                known = dict(json.loads((self.path / _MANIFEST).read_bytes()))
            yield self._with_old_ledgers(known)

    def _with_old_ledgers(self, known: dict[str, list[str]]) -> dict[str, list[str]]:
        """Take over the hashes that release 0.1.0 kept in .written/, one file each."""
        old = self.path / ".written"
        if ledgers := list(old.rglob("*.sha256")):
            for ledger in ledgers:
                name = ledger.relative_to(old).as_posix().removesuffix(".sha256")
                known[name] = [*known.get(name, []), *ledger.read_text(errors="replace").split()]
            self._remember(known)
            for leftover in [*ledgers, *sorted(old.rglob("*/"), reverse=True), old]:
                with suppress(OSError):  # a folder that holds anything else stays
                    if leftover in ledgers:
                        leftover.unlink()
                    else:
                        leftover.rmdir()
        return known

    def _remember(self, known: dict[str, list[str]]) -> None:
        lines = [f" {json.dumps(name)}: {json.dumps(known[name])}" for name in sorted(known)]
        write_atomically(self.path / _MANIFEST, ("{\n" + ",\n".join(lines) + "\n}\n").encode())

    def records(self) -> dict[str, Any]:
        """Return each study's record of versions, parameters and models."""
        records = {}
        for path in sorted(self.path.glob("records/*.json")):
            try:
                if "." not in path.stem:
                    records[path.stem] = dict(json.loads(path.read_text(encoding="utf-8")))
            except (ValueError, TypeError) as error:
                raise InputError(f"{path} is damaged; delete it and rerun its notebook.") from error
        return records

    def holds_paper_results(self) -> bool:
        """Whether this is the project's figures/ or holds another full-size run."""
        presets = [record.get("preset") for record in self.records().values()]
        return "paper" in presets or self.path.resolve() == bundled("figures")
