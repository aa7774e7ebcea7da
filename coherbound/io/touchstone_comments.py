"""What a Touchstone file's comments say about its data. The parser never sees them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from coherbound._base.arrays import Array

_NUMBER = r"[-+]?(?:\d+[.,]?\d*|\.\d+)(?:e[-+]?\d+)?"
_ONLY_NUMBERS = re.compile(rf"[\s!]*(?:{_NUMBER}(?:[\s;]+|$))+")
_IMPEDANCE = re.compile(r"port[\s_]*(?:\[?\d+\]?[\s_]*)?impedances?(?:\s*\(ohms?\))?\s*[:=]?(.*)")
# Other programs' ways of naming the references, which are noticed but not trusted.
_OTHER = re.compile(r"(?:reference[\s_]*impedances?|port[\s_]*z0?\b|^\s*f?term(?=\s+\d))(.*)")
_PORT = re.compile(r"\bp(?:ort)?[\s_]*\[?\d+\]?\s*[:=]")
_MIXED = re.compile(r"mixed[- _]?mode|balanced topology|\bs(?:dd|dc|cd|cc)\d\d\b")


def split_comments(text: str) -> tuple[str, list[str]]:
    """Return the text without comments, line for line, and each line's comment in lower case."""
    parts = [line.partition("!") for line in text.split("\n")]
    return "\n".join(part[0] for part in parts), [part[2].lower() for part in parts]


@dataclass(frozen=True, eq=False)
class CommentInfo:
    """The comments that bear on the numbers.

    Attributes
    ----------
    impedances : (F, N) array or None
        The ports' reference impedances, as HFSS and scikit-rf write them.
    unusable : list of list of float
        The numbers of each other comment on port impedances.
    incomplete : bool
        Whether there are whole lists of port impedances, but not one for each frequency.
    waves : str or None
    unnormalised, renormalised : bool
        Whether a comment says so.
    mixed_mode : list of int
        The lines, counted from 1, whose comments speak of mixed-mode data.
    """

    impedances: Array | None
    unusable: list[list[float]]
    incomplete: bool
    waves: str | None
    unnormalised: bool
    renormalised: bool
    mixed_mode: list[int]


def interpret_comments(comments: list[str], ports: int, points: int) -> CommentInfo:
    """Interpret the comments of a file with `ports` ports and `points` frequencies."""
    whole, unusable = [], []
    for numbers, bare in _impedance_comments(comments):
        if bare and len(numbers) == 2 * ports**2:  # terminal data come with a whole matrix
            matrix = np.array(numbers).view(complex).reshape(ports, ports)
            whole.append(matrix.diagonal())
            if (matrix != np.diag(matrix.diagonal())).any():
                unusable.append(numbers)
        elif bare and len(numbers) == 2 * ports:
            whole.append(np.array(numbers).view(complex))
        else:
            unusable.append(numbers)
    is_constant = bool(whole) and all((z == whole[0]).all() for z in whole)
    complete = len(whole) == points or is_constant
    impedances = np.resize(whole, (points, ports)) if complete else None
    text = "\n".join(comments)
    waves = re.search(r"s-parameter uses the (power|pseudo|traveling) definition", text)
    return CommentInfo(
        impedances,
        unusable,
        incomplete=bool(whole) and not complete,
        waves=waves[1] if waves else None,
        unnormalised=bool(re.search(r"not\s+re-?normali[sz]ed", text)),
        renormalised=bool(re.search(r"re-?normali[sz](ed|ing)\b.*\bto\b", text)),
        mixed_mode=[n for n, comment in enumerate(comments, 1) if _MIXED.search(comment)],
    )


def _impedance_comments(comments: list[str]) -> Iterator[tuple[list[float], bool]]:
    """Yield each such comment's numbers, and whether they are a bare list that can be trusted."""
    for line, comment in enumerate(comments):
        if match := _IMPEDANCE.search(comment):
            if match[1].strip() and not _ONLY_NUMBERS.fullmatch(match[1]):
                yield _numbers(match[1]), False
                continue
            # A bare list may go on over the next lines, as plain numbers or as "port 2: 75".
            following = (comments[later] for later in range(line + 1, len(comments)))
            more = list(takewhile(_continues_a_list, following))
            plain = list(takewhile(_ONLY_NUMBERS.fullmatch, more))
            yield _numbers(" ".join([match[1], *plain])), True
            for labelled in more[len(plain) :]:
                yield _numbers(labelled), False
        elif match := _OTHER.search(comment):
            yield _numbers(match[1]), False


def _continues_a_list(comment: str) -> bool:
    if _IMPEDANCE.search(comment) or _OTHER.search(comment):
        return False
    return bool(_ONLY_NUMBERS.fullmatch(comment) or _PORT.match(comment.strip()))


def _numbers(text: str) -> list[float]:
    return [float(word.replace(",", ".")) for word in re.findall(_NUMBER, _PORT.sub(" ", text))]
