"""A model with an input and a target: the question that bounds and searches share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coherbound._base.arrays import Array, dagger
from coherbound._base.fields import read_only, set_fields
from coherbound._base.storage import storable
from coherbound.errors import DegenerateError, InputError, brief
from coherbound.model import Model
from coherbound.model.checks import indices
from coherbound.model.coherency import (
    as_coherency,
    as_target,
    coherent_modes,
    field_metrics,
    is_same_matrix,
)
from coherbound.model.network import is_same_model
from coherbound.model.target import Target, on_one_port


class _TargetField:
    """The field `Problem.target`, which is held as a `Target` and read as its whole matrix."""

    def __get__(self, problem: Problem | None, _: type) -> Array:
        if problem is None:
            raise AttributeError("target")  # so that the dataclass gives the field no default
        return problem._target.matrix(problem.model.n_outputs)

    def __set__(self, problem: Problem, given: Target | ArrayLike) -> None:
        check_model(problem.model)
        set_fields(problem, _target=Target.of(given, problem.model.n_outputs))


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """Shape the input `c_in` into the unit-trace `target` with `model`.

    Concentration is the case of a target on one port, where U equals P₁ of Eq. (6). Build problems
    with `concentration` or `synthesis`, which also scale the target.

    Examples
    --------
    >>> problem = cb.Problem.synthesis(small, cb.synthesis_scenario("FC"), np.eye(4))
    >>> fidelity, strength = problem.evaluate([0, 1, 1, 0, 1, 0])
    >>> round(float(fidelity), 9)  # one coherent mode can only fill a quarter of I/4
    0.25
    """

    model: Model
    c_in: Array
    target: _TargetField = _TargetField()

    def __post_init__(self) -> None:
        self._target: Target
        set_fields(self, c_in=read_only(as_coherency(self.c_in, self.model.n_inputs)))

    def __repr__(self) -> str:
        return f"Problem(model={self.model!r}, c_in={self.c_in!r})"

    def _stored_fields(self) -> dict[str, Any]:
        return {"model": self.model, "c_in": self.c_in, "target": self._target}

    @classmethod
    def synthesis(cls, model: Model, c_in: ArrayLike, target: ArrayLike) -> Problem:
        """Pose Eq. (41); `c_in` is (N_T, N_T) and `target`, scaled to unit trace, (N_R, N_R)."""
        check_model(model)
        problem = cls(model, as_coherency(c_in, model.n_inputs), as_target(target, model.n_outputs))
        problem._check_lost_modes()
        return problem

    @property
    def output_port(self) -> int | None:
        """The port, counted from 0, if the target is that one alone."""
        ports = self._target.ports
        return int(ports[0]) if len(ports) == 1 else None

    def _check_lost_modes(self) -> None:
        """Refuse matrices whose modes at the level of rounding could change the answer."""

        def reach(c_in: Array, target: Array) -> float:
            m = self.model
            direct = np.trace(dagger(m.h0) @ target @ m.h0 @ c_in)
            into = np.sum(m.b @ c_in * m.b.conj())
            out = np.sum(m.a.conj() * (target @ m.a))
            return float(abs(direct) + abs(into * out))

        kept = [modes @ dagger(modes) for modes in (self.modes, self.target_modes)]
        rest = self.c_in - kept[0], self.target - kept[1]
        if reach(rest[0], self.target) + reach(self.c_in, rest[1]) > 1e-6 * reach(*kept):
            raise DegenerateError(
                "The strong modes barely reach the output, so the answer would depend on the "
                "rounding errors in the coherency matrices. Give the modes themselves: use "
                "model.between(modes), with the identity matrix as the input."
            )

    @classmethod
    def concentration(cls, model: Model, c_in: ArrayLike, output: int = 0) -> Problem:
        """Pose Eq. (7) for the port `output`, counted from 0."""
        check_model(model)
        port = indices(output, "output", model.n_outputs)
        if len(port) != 1:
            raise InputError(
                "output must be one port. To bound the power at several ports together, use "
                "total_power_bound(model.select(outputs=[...]), c_in)."
            )
        # The port alone has the same input, and gets the same checks of it.
        alone = cls.synthesis(model.select(outputs=port), c_in, [[1]])
        return cls(model, alone.c_in, on_one_port(int(port[0])))

    def _with_model(self, model: Model) -> Problem:
        """Ask the same of a model with the same ports, without factoring the matrices again."""
        problem = object.__new__(Problem)
        set_fields(problem, model=model, c_in=self.c_in, modes=self.modes, _target=self._target)
        return problem

    @cached_property
    def modes(self) -> Array:
        """L of Eq. (34), shape (N_T, K)."""
        return coherent_modes(self.c_in)

    @cached_property
    def target_modes(self) -> Array:
        """R with R Rᴴ = target, shape (N_R, J)."""
        return self._target.modes(self.model.n_outputs)

    @cached_property
    def forward(self) -> Model:
        """The model driven by the coherent modes, Eq. (36)."""
        return self.model.between(self.modes)

    @cached_property
    def reciprocal(self) -> Model:
        """The model driven backwards by a rank-one target, Eq. (13); its output power is U."""
        return self.model.between(self.modes, dagger(self.target_modes)).transposed()

    @property
    def has_coherent_end(self) -> bool:
        """Whether the input or the target has one mode, so that U is quadratic in the waves."""
        return 1 in (self.modes.shape[1], self.target_modes.shape[1])

    def is_same_as(self, other: Problem) -> bool:
        """Whether `other` has the same model, input and target, up to rounding."""
        return self is other or (
            is_same_model(self.model, other.model) and self._has_matrices_of(other)
        )

    def _has_matrices_of(self, other: Problem) -> bool:
        return is_same_matrix(self.c_in, other.c_in) and self._target.is_same_as(other._target)

    def fields(self, states: ArrayLike) -> Array:
        """Return H L, each coherent mode's output by Eq. (2), of shape (..., N_R, K)."""
        fields: Array = self.model.transmission(states) @ self.modes
        return fields

    def evaluate(self, states: ArrayLike) -> tuple[Array, Array]:
        """Return F and U of `states`, shape (..., N_S), by Eq. (2)."""
        return field_metrics(self.fields(states), self.target_modes)


def check_model(model: object) -> None:
    """Refuse anything but a Model, such as the name of one."""
    if not isinstance(model, Model):
        raise InputError(
            f"model must be a Model, not {brief(model)}; use load_model, or a fit's .model."
        )
