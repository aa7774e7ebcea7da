"""Checking that a lesson's text is still true of the numbers that the reader has chosen."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def claim(sentence: str) -> Iterator[None]:
    """Say so, and go on, if the assertions in a `with` block do not bear out `sentence`.

    Nothing is printed for a claim that holds, so nbval notices if a stored lesson breaks one.

    Examples
    --------
    >>> with claim("Two is less than one."):
    ...     assert 2 < 1
    With your changes, this claim of the text no longer holds: Two is less than one.
    """
    try:
        yield
    except AssertionError:
        print(f"With your changes, this claim of the text no longer holds: {sentence}")
    except Exception as error:
        print(
            f"This claim of the text cannot be checked: {sentence} A variable that it needs has "
            f"changed or is missing ({type(error).__name__}: {error})."
        )
