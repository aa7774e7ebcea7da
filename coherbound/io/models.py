"""One name for a model: a bundled environment, a model card or a network file."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from coherbound._base import storage
from coherbound._base.resources import bundled, locate, where_searched
from coherbound.errors import InputError, check_choice, suggestion, warn
from coherbound.io import touchstone, variables
from coherbound.io.blocks import network_from_variables
from coherbound.io.cards import KEYS, read_card
from coherbound.io.network import (
    LOADS,
    LOWEST_PLAUSIBLE,
    Network,
    block_roles,
    check_repeats,
    from_scikit_rf,
    is_scikit_rf,
    nearest_point,
    points_in_bands,
)
from coherbound.io.quantities import parse_frequency
from coherbound.io.termination import terminate
from coherbound.model import Model
from coherbound.model.checks import check_accuracy
from coherbound.model.environments import SCENES
from coherbound.model.origin import ROLES

if TYPE_CHECKING:
    import skrf

Source: TypeAlias = "str | os.PathLike[str] | skrf.Network"


def load_model(
    source: Source,
    inputs: ArrayLike | None = None,
    outputs: ArrayLike | None = None,
    elements: ArrayLike | None = None,
    frequency: float | str | None = None,
    alpha: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    **options: Any,
) -> Model:
    """Load a simulated environment, a model card, a saved fit, or a network file.

    A network file may be a Touchstone, .mat or .npz file. Arguments override a card, and a card
    overrides its file. Nothing is ever unpickled. docs/formats.md describes the formats.

    Parameters
    ----------
    source : str, path or skrf.Network
        "rich", "attenuated", "light", "free", "blocked", or a path, where "file.mat:NAME" picks a
        variable. A scikit-rf network keeps its references and its wave definition; since slicing
        resets the latter to power waves, give `waves` if the elements' references are complex.
    inputs, outputs, elements : sequence of int, optional
        The ports, counted from 0. Text such as "1-4" counts from 1, as in a card. Ports without a
        role are terminated in matched loads, and an input may also be an output. If the source
        holds the blocks of Eq. (2), these select as `Model.select` does.
    frequency : float or str, optional
        In hertz, or as text such as "2.45 GHz". The file must hold it, to within 1e-4.
    alpha, beta : complex or (N_S,) array, optional
        The reflection coefficients of the loads, in the reference impedances of their ports. They
        may also be "open", "short", or a one-port Touchstone file or scikit-rf network. In a
        bundled scene they change only the 100 switchable diodes; its other 125 are part of the
        blocks and keep their load.
    **options
        `z_alpha` and `z_beta` give the loads in ohms, or as a circuit such as "2 ohm + 0.4 nH".
        `z0` gives the references that an S really has, or that Z and Y are converted to; by default
        they are the file's, or 50 Ω. `waves` is "power", "pseudo" or "traveling". `frequency_axis`
        is "first" or "last". `name` and `simulated` are as for `Model`.

    Returns
    -------
    Model
        Print it to see which ports, loads and references were used.

    Raises
    ------
    InputError
        If the file is missing, damaged or ambiguous. The message says what was found and what to
        do.
    TooLargeError
        If the file is over the limit on size or on ports.

    Examples
    --------
    >>> load_model("rich").n_elements
    100
    >>> np.savez(folder / "mine.npz", S=np.full((4, 4), 0.2))
    >>> load_model(folder / "mine.npz", [0], [1], [2, 3], z_alpha=0, z_beta=150).beta
    (0.5+0j)
    """
    given = {"inputs": inputs, "outputs": outputs, "elements": elements, "frequency": frequency}
    return _load(source, given | {"alpha": alpha, "beta": beta} | options, sweep=False)[0]


def load_sweep(source: Source, **options: Any) -> list[Model]:
    """Load one model for each frequency of a file.

    Parameters
    ----------
    source : str, path or skrf.Network
        As for `load_model`.
    **options
        The other arguments of `load_model`, and `band`. That loads only the frequencies in a range
        such as "2.40-2.48 GHz" or the tuple (2.4e9, 2.48e9), with both of its ends. In a list, each
        item is its own range or frequency, so ["2.40 GHz", "2.48 GHz"] loads two models.

    Returns
    -------
    list of Model
        The models, in the file's order.

    Raises
    ------
    InputError
        As for `load_model`.

    Examples
    --------
    >>> np.savez(folder / "two.npz", S=np.full((2, 3, 3), 0.2), freq=[1e9, 2e9])
    >>> roles = {"inputs": [0], "outputs": [1], "elements": [2], "alpha": -1, "beta": 1}
    >>> [model.frequency for model in load_sweep(folder / "two.npz", **roles)]
    [1000000000.0, 2000000000.0]
    """
    band = options.pop("band", None)
    return _load(source, options, sweep=True, band=band)


def _load(source: Source, given: dict[str, Any], sweep: bool, band: object = None) -> list[Model]:
    for key in given:
        check_choice("option", key, KEYS[1:])
    options = {key: value for key, value in given.items() if value is not None}
    if is_scikit_rf(source):
        network = from_scikit_rf(source)
        defaults = {"name": getattr(source, "name", None) or "network", "simulated": False}
        path = Path("the scikit-rf network")  # for messages
    else:
        path, options = resolve_source(source, options)
        path, choice = variables.split_choice(path)
        network, defaults = _read(path, choice, options)
    wanted = _wanted(options)
    # Whoever writes "100 kHz" has not forgotten the unit.
    is_unit_sure = "hz" in str(band).lower()
    if wanted is not None:
        is_unit_sure |= wanted < LOWEST_PLAUSIBLE and "hz" in str(options["frequency"]).lower()
        options["frequency"] = wanted
    points = _points(network, wanted, sweep, band, path)
    models = terminate(network, points, defaults | options, path, is_unit_sure)
    # Blocks are proxy parameters, which need not be passive.
    excess = 0 if network.roles else max(model.excess_gain for model in models)
    if excess > 1e-6:
        warn(
            f"{path} with these loads is active, by up to {excess:.2g}; the "
            "SDR bounds hold, but Eqs. (5) and (31) need gain=passive_gain(model)."
        )
    return models


def _wanted(options: dict[str, Any]) -> float | None:
    return parse_frequency(options["frequency"]) if "frequency" in options else None


def _points(
    network: Network, wanted: float | None, sweep: bool, band: object, path: Path
) -> list[int]:
    """Return the indices of the frequencies that are asked for."""
    if not sweep:
        return [nearest_point(network.frequencies, wanted, path, network.matrices)]
    points = list(range(len(network.matrices)))
    if band is not None:
        points = points_in_bands(network.frequencies, band, path)
    if network.frequencies is not None:
        check_repeats(network.frequencies, points, path, network.matrices)
    return points


def resolve_source(source: Source, given: dict[str, Any]) -> tuple[Path, dict[str, Any]]:
    """Return the network file behind `source`, and its card's options overridden by `given`."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "A model is named by a string or a path, or is a scikit-rf Network; got "
            f"{type(source).__name__}."
        )
    if isinstance(source, str) and source in SCENES:
        return bundled("data") / f"{source}.npz", given
    path = locate(source)
    if not path.suffix and not path.exists():
        raise InputError(
            f"No model, and no file{where_searched(path)}, is called {str(source)!r}. "
            + suggestion(source, SCENES)
        )
    if path.suffix.lower() != ".toml":
        return path, given
    path, card = read_card(path)
    replaced = {key.removeprefix("z_") for key in given if key in LOADS}
    return path, {k: v for k, v in card.items() if k.removeprefix("z_") not in replaced} | given


def _read(
    path: Path, choice: str | None, options: dict[str, Any]
) -> tuple[Network, dict[str, Any]]:
    """Return the file's network, and the name and kind of model that it implies."""
    if (axis := options.get("frequency_axis")) is not None:
        check_choice("frequency_axis", axis, ("first", "last"))
    defaults = {"name": path.stem, "simulated": False}
    if touchstone.SUFFIX.fullmatch(path.suffix):
        return touchstone.read_touchstone(path), defaults
    # What `save` wrote is recognised under any name.
    is_stored = storage.is_stored(path)
    if not is_stored and path.suffix.lower() not in (".mat", ".npz"):
        raise InputError(
            f"Cannot tell what {path} holds; use a .toml card, a .sNp or .ts Touchstone file, "
            "or a .mat or .npz file."
        )
    if not is_stored:
        found = variables.read_variables(path)
        return network_from_variables(found, path, axis, choice, _wanted(options)), defaults
    model = storage.load(path)
    if hasattr(model, "check_quality"):  # a saved `Fit`, whose package imports this one
        model.check_quality()
        model = model.model
    if not isinstance(model, Model):
        raise InputError(f"{path} holds a result, not a model; open it with coherbound.load.")
    check_accuracy(model.accuracy)
    if model.accuracy is not None and {*LOADS, "z0"} & set(options):
        raise InputError(
            f"{path} is a fitted model, whose loads are part of the fit; leave them out."
        )
    labels = {"name": model.name, "simulated": model.simulated, "accuracy": model.accuracy}
    return _as_network(model), labels


def _as_network(model: Model) -> Network:
    """Return a stored model as blocks, so that the options apply to it as to any other file."""
    origin = model.origin
    hertz = None if model.frequency is None else np.array([model.frequency])
    return Network(
        model.bordered()[None],
        "s",
        hertz,
        np.concatenate([origin.references[role] for role in ROLES])[None] if origin else None,
        origin.waves if origin else "power",
        block_roles(model.n_inputs, model.n_outputs, model.n_elements),
        {"alpha": np.atleast_2d(model.alpha), "beta": np.atleast_2d(model.beta)},
        reading=origin.reading if origin else "a stored model",
        has_final_loads=True,
        ports=model.ports,
    )
