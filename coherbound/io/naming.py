"""Which of a workspace's variables hold the network.

A workspace holds other things too, such as coordinates called z, so a variable must have a fitting
shape as well as a fitting name.
"""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from coherbound._base.arrays import Array
from coherbound.errors import InputError, check_choice, listed
from coherbound.io.variables import Variables, plain_name

BLOCKS = ("h0", "a", "gamma", "b")

# Compared in lower case, without underscores or other signs.
_SPELLINGS = {
    "h0": "h0 h₀ hzero hd hdirect srt",
    "a": "a srs sri",
    "gamma": "gamma gam γ sss sii",
    "b": "b sst sit",
    "alpha": "alpha α ralpha ra",
    "beta": "beta β rbeta rb",
    "z_alpha": "zalpha za",
    "z_beta": "zbeta zb",
    "s": "s smat smatrix sparam sparams sparameters scattering",
    "z": "z zmat zmatrix zparam zparams zparameters impedance",
    "y": "y ymat ymatrix yparam yparams yparameters admittance",
    "z0": "z0 zref referenceimpedance impedance",
}


def matrix_names(variables: Variables, path: Path, choice: str | None) -> dict[str, str]:
    """Return the names of the four blocks, or that of one whole matrix, by their keys."""
    names = list(variables)
    chosen, _, forced = (choice or "").partition(":")
    if chosen:
        structs = [name.partition(".")[0] for name in names]
        check_choice(f"variable in {path}:", chosen, [*names, *structs, *variables.objects])
        names = [name for name in names if name == chosen or name.startswith(f"{chosen}.")]
    if chosen in (parts := _immittance_blocks(variables)):
        raise _only_blocks(parts, path)
    square = [name for name in names if is_square(variables[name])]
    found = _as_told(chosen, forced, square, variables, path)
    if not found:
        found = _by_usual_names(names, square, variables, path)
    if found:
        return found
    variables.refuse_objects(path, chosen or None)
    raise _no_network(names, variables, path)


def _no_network(names: list[str], variables: Variables, path: Path) -> InputError:
    if parts := _immittance_blocks(names):
        return _only_blocks(parts, path)
    found = listed((f"{name} {variables[name].shape}" for name in names), 40) or "nothing"
    missing = [key for key in BLOCKS if not called(key, names)]
    return InputError(
        f"{path} holds neither a square matrix S, Z or Y nor all four blocks (missing: "
        f"{', '.join(missing)}; found: {found}). Add the blocks, with zeros for a blocked direct "
        "path (h0) or for no coupling (gamma), or name the whole N × N matrix and its kind, as in "
        f"{path.name}:NAME:S."
    )


def _immittance_blocks(names: Iterable[str]) -> list[str]:
    """Return the names such as Z_RT and Z_SS, if there are several."""
    parts = [name for name in names if re.fullmatch("[zy][trsi]{2}", plain_name(name))]
    return parts if len(parts) > 1 else []


def _only_blocks(parts: list[str], path: Path) -> InputError:
    return InputError(
        f"{path} holds blocks of a Z or Y matrix ({listed(parts)}), and no block alone is the "
        "network; save the whole matrix, as docs/formats.md shows under 'Blocks of an impedance "
        "matrix'."
    )


def _as_told(
    chosen: str, forced: str, square: list[str], variables: Variables, path: Path
) -> dict[str, str]:
    """Return the matrix that the user's `chosen` name or `forced` kind settles, if they do."""
    if forced:
        check_choice("kind of matrix", forced.upper(), "SZY")
        of_kind = [name for name in square if _kind_of(name, variables) == forced.lower()]
        if name := only(of_kind or square, variables, forced.lower(), path):
            return {forced.lower(): name}
    if chosen not in variables:
        return {}
    if not (kind := _kind_of(chosen, variables) or _hinted_kind(chosen)):
        raise InputError(f"Say what {chosen} holds, as in {path.name}:{chosen}:S, :Z or :Y.")
    return {kind: chosen}


def _by_usual_names(
    names: list[str], square: list[str], variables: Variables, path: Path
) -> dict[str, str]:
    blocks = {key: called(key, names) for key in BLOCKS}
    kinds = {kind: [n for n in square if _kind_of(n, variables) == kind] for kind in "szy"}
    if all(blocks.values()):
        four = {key: str(only(found, variables, key, path)) for key, found in blocks.items()}
        scalars = all(variables[name].size <= 1 for name in four.values())
        if not (scalars and any(kinds.values())):  # four scalars beside a matrix are constants
            return four
    # A real square array beside a complex one is more likely a grid, or singular values.
    for kind in sorted(
        kinds, key=lambda k: not any(np.iscomplexobj(variables[n]) for n in kinds[k])
    ):
        if name := only(kinds[kind], variables, kind, path):
            return {kind: name}
    return {}


def called(key: str, names: Iterable[str]) -> list[str]:
    """Return those of `names` that are a spelling of `key`."""
    return [name for name in names if plain_name(name) in _SPELLINGS[key].split()]


def nearest(names: Iterable[str], home: str) -> list[str]:
    """Return those in the struct `home`, or else in the nearest one around it; never another's."""
    names = list(names)
    while True:
        found = [name for name in names if name.rpartition(".")[0] == home]
        if found or not home:
            return found
        home = home.rpartition(".")[0]


def only(names: list[str], variables: Variables, key: str, path: Path) -> str | None:
    """Return the one variable among `names`, or any of several equal ones."""
    for name in names[1:]:
        if not np.array_equal(variables[name], variables[names[0]]):
            how = f"name one, as in {path.name}:{name}" if key in ("s", "z", "y") else "keep one"
            raise InputError(f"{path} holds both {names[0]} and {name} for {key}; {how}.")
    return names[0] if names else None


def refuse_rivals(name: str, sweeps: dict[str, Array], path: Path) -> None:
    """Refuse equally fitting lists of frequencies, unless they all agree with the one `name`."""
    for rival, values in sweeps.items():
        if not np.allclose(values, sweeps[name], rtol=1e-9):
            raise InputError(f"{path} holds both {name} and {rival} for the frequencies; keep one.")


def is_square(value: Array) -> bool:
    """Whether `value` could be a network's matrix, at one frequency or at several."""
    return value.ndim in (2, 3) and value.shape[1] > 2 and value.shape.count(value.shape[1]) > 1


def _kind_of(name: str, variables: Variables) -> str | None:
    """Return "s", "z" or "y" for a matrix of a usual name, or for an RF Toolbox struct's."""
    if plain_name(name) == "parameters":
        home = name.rpartition(".")[0]
        has_reference = any(n.rpartition(".")[0] == home for n in called("z0", variables))
        return _hinted_kind(home) or ("s" if has_reference else None)
    return next((kind for kind in "szy" if called(kind, [name])), None)


def _hinted_kind(name: str) -> str | None:
    """Return the kind that a name such as Z_total or sim_S suggests."""
    field = name.rpartition(".")[2]
    words = [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]", field)]
    kinds = {word[0] for word in words if re.fullmatch(r"[szy](mat\w*|par\w*)?", word)}
    return kinds.pop() if len(kinds) == 1 else None
