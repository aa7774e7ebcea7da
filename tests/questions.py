"""Seeded systems, and the four problems of Eq. (41) on them, with their answers by enumeration.

SYSTEMS in the environment sets how many random systems are tried.
"""

import itertools
import os
from dataclasses import replace
from unittest import mock

import numpy as np

import coherbound as cb
from coherbound.beyond.proofs import cutting
from samples import ROOT, all_states, random_coherency, random_model, scaled

KINDS = ("plain", "strongly coupled", "active", "two-bit", "asymmetric", "weak", "many outputs")


RANKS = (1, 3), (2, 3), (3, 1), (2, 2), (1, 1)  # of the input and of the target


BOUNDS = {"strength": cb.strength_bound, "fidelity": cb.fidelity_bound}


RIS = cb.load_model(ROOT / "data/example/ris.toml"), *map(cb.synthesis_scenario, ("PC", "IC"))


def system(seed, elements=6):
    kind, rng = KINDS[seed % len(KINDS)], np.random.default_rng([seed, 5])
    model = random_model(seed, elements=elements)
    if kind == "strongly coupled":
        model = random_model(seed, elements=elements, gain=0.999, alpha=-1, beta=1)
        model = replace(model, h0=0.1 * model.h0)
    elif kind == "active":
        model = replace(scaled(model, 100), beta=1.1j)
    elif kind == "two-bit":
        cells = random_model(seed, elements=elements // 2, gain=0.8)
        model = cb.four_state_model(cells, 0.9 * np.array([1, 1j, -1, -1j])).model
    elif kind == "asymmetric":
        model = random_model(seed, elements=elements, symmetric=False, alpha=0)
    elif kind == "weak":
        model = scaled(model, 1e-9)
    elif kind == "many outputs":
        model = random_model(seed, outputs=14, elements=elements)
    input_rank, target_rank = RANKS[seed % len(RANKS)]
    c_in = random_coherency(rng, model.n_inputs, input_rank)
    return model, c_in, random_coherency(rng, model.n_outputs, target_rank)


def questions(case):
    """Yield each quantity and threshold with the values of the configurations that meet it."""
    fidelity, strength = cb.Problem.synthesis(*case).evaluate(all_states(case[0]))
    for quantity, value, other in (
        ("strength", strength, fidelity),
        ("fidelity", fidelity, strength),
    ):
        unconstrained, top = other[value.argmax()], other.max()
        above = np.sort(other[other >= unconstrained])
        attained = above[len(above) // 2]
        for threshold in (0, 0.9 * unconstrained, (unconstrained + top) / 2, attained, top):
            yield quantity, threshold, value[other >= threshold * (1 - 1e-12)]
        if quantity == "fidelity" or top < 0.999:
            yield quantity, 1.001 * top, value[:0]


def prove(case, quantity, threshold, **options):
    if quantity == "strength":
        return cb.prove_strength(*case, min_fidelity=threshold, **options)
    return cb.prove_fidelity(*case, min_strength=threshold, **options)


def forced_cuts():
    """Return a context in which every strength is proven with cuts, at two nodes in three."""
    turns = itertools.cycle([True, True, False])
    return mock.patch.multiple(
        cutting,
        may_pay=lambda goal, bound, *_: goal.kind.is_power and bound < np.inf,
        MOST_CUTS=7,
        pays=lambda *_: True,
        is_mixed=lambda *_: next(turns),
    )


def other_quantity(design):
    return design.strength if design.quantity == "fidelity" else design.fidelity


SEEDS = range(int(os.environ.get("SYSTEMS", 7)))
