"""A disk cache of solves and searches, keyed by the content of their inputs and of the code.

joblib.Memory would do but for two things: it unpickles what it finds in a shared folder, and it
does not notice a flipped bit.
"""

from __future__ import annotations

import functools
import hashlib
import inspect
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import ParamSpec, TypeVar

import numpy as np
import scipy

from coherbound._base import storage
from coherbound._base.atomic import write_atomically
from coherbound.errors import CacheWarning, InputError, warn

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_FOLDER: ContextVar[Path | None] = ContextVar("cache", default=None)
# Code that only shows or reads things cannot change a solve, so restyling keeps the cache.
_PRESENTATION = {"_bundled", "cli", "course", "io", "plots", "studies"}


@contextmanager
def caching(folder: str | os.PathLike[str] | None) -> Iterator[None]:
    """Keep the solves and searches of a `with` block in `folder`; None turns the cache off.

    Entries are written atomically, so runs can share a folder, and damaged ones are recomputed.

    Parameters
    ----------
    folder : str, path or None
        Where the results are kept. It is created if need be.

    Returns
    -------
    context manager
        For use in a `with` statement. If a result cannot be written, there is a warning and no
        error.

    Examples
    --------
    >>> with cb.caching(folder / "cache"):
    ...     first, again = cb.transmission_bound(small), cb.transmission_bound(small)
    >>> len(list((folder / "cache").iterdir()))
    1
    """
    token = _FOLDER.set(None if folder is None else Path(folder).expanduser())
    try:
        yield
    finally:
        _FOLDER.reset(token)


@functools.cache
def code_version() -> str:
    """Return a hash of the source files that compute results."""
    package = Path(__file__).parents[1]
    names = sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py"))
    code = hashlib.sha256()
    for name in names:
        if name.split("/")[0] not in _PRESENTATION:
            code.update((package / name).read_text(encoding="utf-8").encode())
    return code.hexdigest()


def cached(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Cache a pure function of storable arguments whenever `caching` is on."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def wrapper(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        folder = _FOLDER.get()
        if folder is None:
            return function(*args, **kwargs)
        versions = code_version(), np.__version__, scipy.__version__
        call = signature.bind(*args, **kwargs)
        call.apply_defaults()  # so that naming a default changes no key
        try:
            key = storage.digest([versions, function.__module__, function.__name__, call.arguments])
        except InputError:  # a user's own class, such as an objective, has no key
            return function(*args, **kwargs)
        path = folder / f"{key[:40]}.npz"
        result: _Result
        with suppress(InputError, KeyError, TypeError):
            result = storage.load(path)[key]
            return result
        with caching(None):  # once this result is kept, the inner calls' results are not needed
            result = function(*args, **kwargs)
        content = storage.to_bytes({key: result})
        try:
            write_atomically(path, content)
        except InputError as error:
            cause = error.__cause__.strerror if isinstance(error.__cause__, OSError) else error
            warn(
                f"Cannot keep a result in the cache {folder} ({cause}); the work goes on, and "
                "a rerun will compute it again.",
                CacheWarning,
            )
        return result

    return wrapper
