"""The fewest waves from which a question's powers follow.

A model needs one backward wave for each output that is used, Eq. (13), whatever the inputs. Or it
needs one forward wave for each mode in the span of its inputs, Eq. (36), whatever the outputs.
"""

from typing import NamedTuple

import numpy as np

from coherbound._base.arrays import Array, dagger, power
from coherbound.beyond.questions.expressions import Power
from coherbound.beyond.questions.question import Question
from coherbound.model import Model
from coherbound.model.problem import Problem

_IN_SPAN = 1e-12  # the share of a mode's amplitude that may lie outside the span, as rounding


class System(NamedTuple):
    """A model with one input for each wave, and the powers that follow from its H.

    Attributes
    ----------
    model : Model
    readouts : dict
        For a power's column in the question, the matrix R with P = ‖R·vec H‖². H is stacked column
        by column.
    """

    model: Model
    readouts: dict[int, Array]

    def fill(self, values: Array, fields: Array) -> None:
        """Write the powers of `fields`, shape (..., outputs, waves), into their columns."""
        stacked = fields.swapaxes(-1, -2).reshape(-1, self.model.h0.size)
        for column, readout in self.readouts.items():
            values[..., column] = power(readout @ stacked.T, axis=0).reshape(values.shape[:-1])


def systems_of(question: Question) -> list[System]:
    """Return the systems behind all the powers of `question`."""
    by_model: dict[str, dict[int, Problem]] = {}
    for column, atom in enumerate(question.atoms):
        if isinstance(atom, Power):
            by_model.setdefault(atom.key[0], {})[column] = atom.problem
    systems = []
    for problems in by_model.values():
        model = next(iter(problems.values())).model
        ports = list(dict.fromkeys(int(p.output_port or 0) for p in problems.values()))
        basis = _span(np.hstack([problem.modes for problem in problems.values()]))
        if basis.shape[1] < len(ports):
            systems.append(_forward(model, ports, basis, problems))
        else:
            systems += [_backward(model, port, basis, problems) for port in ports]
    return systems


def _forward(model: Model, ports: list[int], basis: Array, problems: dict[int, Problem]) -> System:
    readouts = {}
    for column, problem in problems.items():
        is_port = np.array(ports) == problem.output_port
        readouts[column] = np.kron((dagger(basis) @ problem.modes).T, is_port)
    return System(model.select(outputs=ports).between(basis), readouts)


def _backward(model: Model, port: int, basis: Array, problems: dict[int, Problem]) -> System:
    readouts = {
        column: (dagger(basis) @ problem.modes).T
        for column, problem in problems.items()
        if problem.output_port == port
    }
    return System(model.select(outputs=[port]).between(basis).transposed(), readouts)


def _span(modes: Array) -> Array:
    """Return an orthonormal basis by Gram–Schmidt, which unlike an SVD is the same everywhere."""
    basis = modes[:, :0]
    for mode in modes.T:
        rest = mode
        for _ in range(2):  # the second pass removes what rounding has left
            rest = rest - basis @ (dagger(basis) @ rest)
        if np.linalg.norm(rest) > _IN_SPAN * np.linalg.norm(mode):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return basis
