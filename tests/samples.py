"""Seeded models and matrices, and brute force written apart from the package's searches."""

import ast
import itertools
import re
from dataclasses import replace
from pathlib import Path
from unittest import mock

import h5py
import numpy as np

import coherbound as cb
from coherbound.model import environments

ROOT = Path(__file__).parent.parent


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def random_scattering(rng, ports, gain=0.9, symmetric=True):
    s = gaussian(rng, ports, ports)
    s = s + s.T if symmetric else s
    return gain * s / np.linalg.norm(s, 2)


def random_model(seed, inputs=3, outputs=3, elements=5, alpha=-0.9 + 0.1j, beta=0.8j, **options):
    s = random_scattering(np.random.default_rng(seed), inputs + outputs + elements, **options)
    roles = np.split(np.arange(len(s)), [inputs, inputs + outputs])
    return cb.Model.from_scattering(s, *roles, alpha, beta)


def random_coherency(rng, ports, rank):
    modes = gaussian(rng, ports, min(rank, ports))
    c = modes @ modes.conj().T
    return c / c.trace().real


def scaled(model, gain):
    return replace(model, h0=model.h0 * gain**0.5, a=model.a * gain**0.25, b=model.b * gain**0.25)


FAMILIES = {
    "plain": random_model,
    "alpha 0": lambda seed: random_model(seed, alpha=0),
    "alpha near 0": lambda seed: random_model(seed, alpha=1e-14),
    "gamma 0": lambda seed: replace(random_model(seed), gamma=np.zeros((5, 5))),
    "asymmetric": lambda seed: random_model(seed, symmetric=False),
    "one element": lambda seed: random_model(seed, elements=1),
    "one port": lambda seed: random_model(seed, inputs=1, outputs=1),
    "more inputs": lambda seed: random_model(seed, inputs=4, outputs=2),
    "more outputs": lambda seed: random_model(seed, inputs=2, outputs=4),
    "gain 1e-6": lambda seed: scaled(random_model(seed), 1e-6),
    "gain 1e-12": lambda seed: scaled(random_model(seed), 1e-12),
    "open and short": lambda seed: random_model(seed, alpha=-1, beta=1, gain=0.999),
    "active": lambda seed: scaled(random_model(seed), 100),
    "own loads": lambda seed: random_model(seed, beta=np.exp(1j * np.arange(5)) * 0.9),
}


def random_case(family, seed):
    """Return a model, an input and a target; the seed also cycles through their ranks."""
    model, rng = FAMILIES[family](seed), np.random.default_rng([seed, 1])
    input_rank, target_rank = [(1, 3), (2, 3), (3, 1), (2, 2)][seed % 4]
    c_in = random_coherency(rng, model.n_inputs, input_rank)
    return model, c_in, random_coherency(rng, model.n_outputs, target_rank)


def threshold_case(row):
    """Return the model, the input and the target of a row of data/thresholds.json."""
    if row["scene"] == "cavity":
        model = cb.simulate_cavity(row["elements"], row["seed"])
    else:
        whole = cb.simulate_environment(row["scene"], row["seed"])
        model = whole.select(elements=range(row["elements"]))
    return model, cb.synthesis_scenario(row["input"]), cb.synthesis_scenario(row["target"])


def large_case(row):
    """Return the model, the input and the target of a row of data/large.json."""
    model = cb.simulate_environment(row["scene"], row["seed"], row["elements"])
    if row["target"] is None:
        return model, cb.concentration_scenario(row["input"]), np.diag([1, 0, 0, 0])
    return model, *map(cb.synthesis_scenario, (row["input"], row["target"]))


def uncoupled(elements, seed, ports=4, direct=0):
    """The textbook's surface: Rayleigh channels, the loads ±1, and no coupling."""
    rng = np.random.default_rng([seed, 9])
    shapes = (ports, ports), (ports, elements), (elements, ports)
    h0, a, b = (gaussian(rng, *shape) for shape in shapes)
    scale = 0.1 / np.sqrt(elements)
    return cb.Model(direct * 1e-3 * h0, scale * a, np.zeros((elements, elements)), scale * b, -1, 1)


def python_blocks(page):
    """Return the Python examples on a page of the manual."""
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def recipe_functions():
    """Return what docs/recipes.md imports and defines, without running its examples."""
    body = ast.parse("\n".join(python_blocks("docs/recipes.md"))).body
    kept = [n for n in body if isinstance(n, ast.FunctionDef | ast.Import | ast.ImportFrom)]
    names = {}
    exec("\n".join(map(ast.unparse, kept)), names)
    return names


def all_states(model):
    return np.array(list(itertools.product([False, True], repeat=model.n_elements)))


def brute_force(model, c_in, target):
    """Return F and U of every configuration, from Eqs. (2), (4), (26) and (27)."""
    outputs = cb.propagate(model.transmission(all_states(model)), c_in)
    return np.array([(cb.fidelity(c, target), cb.useful_strength(c, target)) for c in outputs]).T


def best_concentration(model, c_in, output=0):
    h = model.transmission(all_states(model))[:, output]
    return np.einsum("si,ij,sj->s", h, c_in, h.conj()).real.max()


def measured(model, count, noise=45, seed=0):
    """Return random configurations and their channels, `noise` dB above white noise."""
    rng = np.random.default_rng([seed, 2])
    states = rng.random((count, model.n_elements)) < 0.5
    h = model.transmission(states)
    level = 0 if noise is None else np.sqrt(h.var(axis=0).mean() / 2) * 10 ** (-noise / 20)
    return states, h + level * gaussian(rng, *h.shape)


def save_v73(path, variables):
    """Lay a file out as MATLAB's -v7.3 does: axes reversed, complex numbers as a compound type."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            value = np.atleast_2d(value).T
            parts = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            file[name] = parts if np.iscomplexobj(value) else value


DEFECTS = ("droop", "wander", "step", "stale", "blank", "spike")


def spoiled(model, count, noise, defects, seed=0):
    """Return the states, the channels and the bad rows of a campaign with some of `DEFECTS`.

    The truth is `model` at the first row. The noise is in dB below the clean channels' variance.
    """
    return spoiled_with_gains(model, count, noise, defects, seed)[:3]


def spoiled_with_gains(model, count, noise, defects, seed=0):
    """Also return the drift's factor on each entry of H. "rise" is one more defect."""
    rng = np.random.default_rng([seed, 3])
    states = rng.random((count, model.n_elements)) < 0.5
    clean, time = model.transmission(states), np.linspace(0, 1, count)[:, None]
    n_r, n_t = model.h0.shape
    h, logarithms = clean.copy(), np.zeros((count, n_r + n_t), complex)
    stale, blank, spike = np.split(1 + rng.permutation(count - 1), [count // 50, count // 50 + 2])
    bad = {"stale": stale, "blank": blank, "spike": spike[:2]}
    if "droop" in defects:  # 1 dB at all outputs
        logarithms[:, :n_r] -= np.log(10) / 20 * time
    if "wander" in defects:  # each port's phase by 3° rms, in six waves of up to three periods
        k = np.arange(1, 7)[:, None, None]
        sizes, starts = rng.normal(size=(6, 1, n_r + n_t)), rng.uniform(0, 7, (6, 1, n_r + n_t))
        phases = (sizes / k * (np.sin(np.pi * k * time + starts) - np.sin(starts))).sum(axis=0)
        logarithms += 1j * np.radians(3) * phases / np.sqrt((phases**2).mean(axis=0))
    if "step" in defects:  # a loose connector halves output 1
        logarithms[rng.integers(count // 10, 9 * count // 10) :, 0] += np.log(0.5)
    if "rise" in defects:  # all outputs gain up to 3 dB, within the first few or tens of rows
        decibels, rows = rng.uniform(0, 3), rng.uniform(2, 30)
        logarithms[:, :n_r] += np.log(10) / 20 * decibels * (1 - np.exp(-time * count / rows))
    if "stale" in defects:
        h[bad["stale"]] = clean[bad["stale"] - 1]
    if "blank" in defects:
        h[bad["blank"]] = 0
    spread = np.sqrt(clean.var(axis=0).mean())
    if "spike" in defects:
        h[bad["spike"], 0, 0] += 10 * spread
    gains = np.exp(logarithms[:, :n_r, None] + logarithms[:, None, n_r:])
    h *= gains
    h += spread * 10 ** (-noise / 20) / np.sqrt(2) * gaussian(rng, *h.shape)
    return states, h, sorted(row for name in defects for row in bad.get(name, ())), gains


def traced(model, count, noise=40, seed=0, restarts=8):
    """Return an optimiser's trace: it flips one bit at a time and keeps what helps output 1."""
    rng, rows = np.random.default_rng([seed, 4]), []
    for _ in range(restarts):
        best, value = rng.random(model.n_elements) < 0.5, 0
        for k in range(count // restarts):
            rows.append(best ^ (np.arange(model.n_elements) == k % model.n_elements))
            if (trial := np.linalg.norm(model.transmission(rows[-1])[0])) > value:
                best, value = rows[-1], trial
    h = model.transmission(rows)
    level = np.sqrt(h.var(axis=0).mean() / 2) * 10 ** (-noise / 20)
    return np.array(rows), h + level * gaussian(rng, *h.shape)


def with_noise(h, clean, rng, decibels=40):
    return h + np.sqrt(clean.var(axis=0).mean() / 2) * 10 ** (-decibels / 20) * gaussian(
        rng, *h.shape
    )


def drifting_campaign(gains, seed=0):
    """Return a cavity, its states, and its channels times `gains(rows)`, with noise at 40 dB."""
    model = cb.simulate_cavity(10, seed)
    states, clean = measured(model, 200, None, seed)
    factors = gains(np.arange(200)[:, None, None])
    return model, states, with_noise(clean * factors, clean, np.random.default_rng(seed))


def switched_in_columns(spacing, name="free", seed=0):
    """Return every setting of 8 × 8 dipoles with one line a column, and its exact channels."""
    place, rng = environments.scene(name), np.random.default_rng(seed)
    y, z = spacing * (np.mgrid[:8, :8].reshape(2, -1) - 3.5)
    place = replace(place, elements=np.column_stack([np.full(64, 0.2), y, z]))
    with mock.patch.object(environments, "scene", return_value=place):
        model = environments._with_diodes(environments.simulate_scattering(name, seed))
    states = rng.permutation(list(itertools.product([False, True], repeat=8))).repeat(8, axis=1)
    return states, model.transmission(states)


def form_values(forms, w):
    """Return w†Rw for each form R and each row w."""
    return np.einsum("sm,fmn,sn->fs", w.conj(), np.array(forms), w)


def reflected(model, states):
    """Return w = [x₁; …; x_K; 1] for each configuration, from Eq. (37)."""
    loads = model.loads(states)[..., None]
    x = np.linalg.solve(np.eye(model.n_elements) - loads * model.gamma, loads * model.b)
    return np.column_stack([x.swapaxes(1, 2).reshape(len(x), -1), np.ones(len(x))])
