"""Results that someone has edited are refused, unverified, or still true by enumeration.

FUZZ_SEEDS in the environment sets how many seeds are tried.
"""

import dataclasses
import os
import re
import warnings
from dataclasses import replace
from functools import cache, partial
from unittest import mock

import numpy as np
import pytest

import coherbound as cb
from coherbound._base import storage
from coherbound.beyond.proofs import plane, tree
from coherbound.beyond.proofs.nodes import Node
from coherbound.beyond.saved import BoundWithDesign
from coherbound.bounds.goal import Goal
from coherbound.cli.verify import verify
from coherbound.model.target import Target
from coherbound.search.exhaustive import FREE
from questions import forced_cuts
from samples import ROOT, all_states, brute_force, random_case, random_model, spoiled

SLACK = 1 + 1e-8
WORDS = (
    "concentration", "strength", "fidelity", "total power", "transmission", "optimal", "inaccurate",
    "infeasible", "proven", "time limit", "all-pairs", "single", "pseudo", "", "x\n  bound  0",
)  # fmt: skip


@cache
def honest(variant):
    """Return results of every stored kind, for one of a few small systems."""
    model, c_in, target = case = random_case(("plain", "own loads", "active")[variant % 3], variant)
    hard = random_model(variant, elements=7, gain=0.999, alpha=-1, beta=1)
    hard = replace(hard, h0=0.1 * hard.h0)
    from_file = cb.load_model(ROOT / "data/example/ris.toml", elements="9-12")
    with warnings.catch_warnings(action="ignore"):
        with mock.patch.object(tree, "_ENUMERATE_UP_TO", 2):
            proofs = [cb.prove_concentration(hard, np.eye(3), max_nodes=n) for n in (1, 3, None)]
            f, u = brute_force(*case)
            proofs += [
                cb.prove_strength(*case, min_fidelity=np.quantile(f, 0.8)),
                cb.prove_strength(*case, min_fidelity=min(1.0001 * f.max(), 1)),
                cb.prove_fidelity(*case, min_strength=np.quantile(u, 0.8), max_nodes=1),
                cb.prove_fidelity(*case),
            ]
            for problem in ((hard, np.eye(3), np.diag([1, 0, 0])), (hard, c_in, target)):
                with forced_cuts():
                    proofs.append(cb.prove_strength(*problem, max_nodes=20))
        top = cb.fidelity_bound(*case)
        two_ports = cb.simulate_cavity(4, variant).select([0, 1], [0, 1])
        return [
            cb.concentration_bound(model, c_in, 1, relaxation="tight"),
            cb.concentration_bound(from_file, np.eye(4)),
            cb.scaled_concentration_bound(model, c_in),
            cb.strength_bound(*case, 0.99 * top.value),
            cb.strength_bound(*case, 1),
            cb.strength_bound(*case, relaxation="tightest"),
            top,
            cb.fidelity_bound(*case, 0.9 * cb.strength_bound(*case).value, relaxation="tight"),
            cb.total_power_bound(model, c_in),
            cb.transmission_bound(model),
            cb.scaled_brightness_bound(*case),
            cb.pareto_bound(*case, relaxation="tight", tolerance=0.05),
            cb.pareto_bound(model, 9 * c_in, target, tolerance=0.05),
            cb.exhaustive_search(cb.Problem.synthesis(*case)),
            cb.find_design(top),
            BoundWithDesign.of(top, cb.find_design(top)),
            cb.find_design(cb.total_power_bound(model, c_in)),
            cb.fit_model(*spoiled(two_ports, 100, 40, ["step", "stale"], variant)[:2], starts=1),
            *proofs,
        ]


def parts(value, path=()):
    """Yield the path to every field and item in `value`, at any depth, with what is there."""
    if dataclasses.is_dataclass(value):
        children = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    else:
        children = dict(enumerate(value)) if isinstance(value, tuple) else value
    for key, child in children.items() if isinstance(children, dict) else ():
        yield (*path, key), child
        yield from parts(child, (*path, key))


def with_part(value, path, new):
    """Build `value` again, through each class's constructor, with `new` at `path`."""
    if not path:
        return new
    key, *rest = path
    if dataclasses.is_dataclass(value):
        return replace(value, **{key: with_part(getattr(value, key), rest, new)})
    if isinstance(value, dict):
        return value | {key: with_part(value[key], rest, new)}
    return (*value[:key], with_part(value[key], rest, new), *value[key + 1 :])


def edits(value, rng):
    """List other values: of another type, data type, shape, sign or size, or not finite."""
    found = [None, "1", 1j, (), np.zeros((1, 1))]
    if isinstance(value, np.ndarray):
        found += [value.astype(t) for t in ("u1", "i1", "?", "f2", "f4", "c8", "c16", "O", "U9")]
        found += [value.T, value[:-1], value[..., :-1], value[None], value[::-1], value.tolist()]
        found += [value * factor for factor in (-1, 0, 0.5, 100, 1j, 1e300, 1e-300)]
        for entry in (np.nan, np.inf, -1, 0, 1, 255) if value.size else ():
            changed = value.astype(np.result_type(value, np.min_scalar_type(entry)))
            changed.flat[rng.integers(value.size)] = entry
            found.append(changed)
    elif isinstance(value, bool):
        found += [not value, 2]
    elif isinstance(value, int | float | complex):
        found += [value * factor for factor in (-1, 0, 0.5, 0.999, 1.001, 100)]
        found += [np.nan, np.inf, -np.inf, 0.3, 1, 1e308, 10**400, np.array([value, value])]
    elif isinstance(value, str):
        found += WORDS
    elif isinstance(value, tuple):
        found += [value[1:], value[:-1], value[::-1], value * 2, value[:1]]
    return found


_ENUMERATED = {}


def enumeration(problem):
    case = problem.model, problem.c_in, problem.target
    key = storage.digest(case)
    if key not in _ENUMERATED:
        _ENUMERATED[key] = brute_force(*case)
    return _ENUMERATED[key]


def assert_true(result):
    """Check all that a verified result shows against every configuration."""
    assert len(repr(result).splitlines()) == 1 + len(result.summary())
    if isinstance(result, cb.Fit):
        judged, channels = result.held_out & result.kept, result.corrected_channels
        errors = result.model.transmission(result.states[judged]) - channels[judged]
        ratio = channels[result.kept].var(axis=0).mean() / np.mean(abs(errors) ** 2)
        assert result.accuracy == pytest.approx(10 * np.log10(ratio), abs=0.02)
        return
    problem = result.problem
    states = all_states(problem.model)
    h = problem.model.transmission(states)
    f, u = enumeration(problem)

    def assert_achieved(design):
        (row,) = np.flatnonzero((states == design.states).all(axis=1))
        assert (design.fidelity, design.strength) == pytest.approx((f[row], u[row]), rel=1e-6)
        total = cb.propagate(h[row], problem.c_in).trace().real
        values = {"strength": u[row], "fidelity": f[row], "total power": total}
        assert design.value == pytest.approx(values[design.quantity], rel=1e-6)

    if isinstance(result, BoundWithDesign):
        assert_achieved(result.design)
    if isinstance(result, cb.Design):
        assert_achieved(result)
    elif isinstance(result, cb.Proof):
        threshold = result.goal.threshold
        value, other = (f, u) if result.goal.quantity == "fidelity" else (u, f)
        allowed = value[other >= threshold * SLACK]
        assert allowed.max(initial=0) <= result.bound * SLACK
        assert result.status != "infeasible" or not allowed.size
        assert_achieved(result.design or result.closest)
        if result.design is not None:
            (row,) = np.flatnonzero((states == result.states).all(axis=1))
            assert other[row] * SLACK >= threshold and result.value == pytest.approx(value[row])
        if result.summary()["status"].startswith("proven ("):
            assert result.bound <= result.value * 1.0002
    elif isinstance(result, cb.Frontier):
        assert (u <= result.max_strength(f / SLACK) * SLACK).all()
        for design in result.designs:
            assert_achieved(design)
            assert design.strength <= result.designs[0].strength
            assert design.fidelity <= result.designs[-1].fidelity
    else:
        c_out = cb.propagate(h, problem.c_in)
        named = re.search(r"at output (\d+)", result.summary()["maximised"])
        port = int(named[1]) - 1 if named else 0
        values = {
            "concentration": c_out[:, port, port].real,
            "strength": u[f >= result.threshold * SLACK],
            "fidelity": f[u >= result.threshold * SLACK],
            "total power": np.trace(c_out, axis1=1, axis2=2).real,
            "transmission": np.linalg.norm(h, 2, axis=(1, 2)) ** 2,
        }[result.quantity]
        assert values.max(initial=0) <= result.value * SLACK
        assert result.status != "infeasible" or not values.size


def outcome(result, path, new):
    try:
        edited = with_part(result, path, new)
        if not edited.verify():
            return "unverified"
    except cb.InputError:
        return "refused"
    assert_true(edited)
    return "true"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(int(os.environ.get("FUZZ_SEEDS", 3))))
def test_no_edit_of_any_field_verifies_something_false(seed):
    rng, variant = np.random.default_rng(seed), seed % 12
    results, outcomes, edited = honest(variant), set(), set()
    donors = {}
    for other in results + honest((variant + 1) % 12):
        for _, value in parts(other):
            donors.setdefault(type(value), []).append(value)
    for result in results:
        assert outcome(result, (), result) == "true"
        by_field = {}
        for path, value in parts(result):
            by_field.setdefault(re.sub(r"\d+", "", str(path)), []).append((path, value))
        for places in by_field.values():
            path, value = places[rng.integers(len(places))]
            others, alike = edits(value, rng), donors[type(value)]
            chosen = [others[k] for k in rng.choice(len(others), 3, replace=False)]
            for new in [*chosen, alike[rng.integers(len(alike))]]:
                try:
                    outcomes.add(outcome(result, path, new))
                except Exception as error:
                    error.add_note(f"{type(result).__name__} at {path}: {new!r:.200}")
                    raise
            edited.add(type(value).__name__)
    assert outcomes == {"refused", "unverified", "true"}
    assert {"Model", "Origin", "PortMap", "Problem", "Certificate", "Optimizer", "Node"} <= edited
    assert {"Goal", "Drift"} <= edited
    assert any(getattr(result, "direction", None) is not None for result in results)


def passes(forge, tmp_path):
    """Whether a forged result can be made, stored and verified."""
    try:
        cb.save(forge(), tmp_path / "forged.npz")
        return verify(tmp_path / "forged.npz").ok
    except cb.InputError:
        return False


def unchecked(kind, **fields):
    """Build a stored class past its checks, as an editor of the file would."""
    forged = object.__new__(kind)
    forged.__dict__.update(fields)
    return forged


MODEL, PC = cb.load_model("rich").select(elements=range(16)), cb.concentration_scenario("PC")


def test_a_pattern_of_255s_is_not_all_free(tmp_path):
    design = cb.Design.evaluate(cb.Problem.concentration(MODEL, PC), np.zeros(16, bool))
    fields = {
        "pattern": np.full(16, FREE, np.int8).view(np.uint8),
        "certificate": None,
        "children": np.empty((0, 16), np.int8),
        "bounds": np.array([design.value]),
        "cuts": plane.NO_SIDES,
        "sides": plane.NO_SIDES,
    }
    nodes = (unchecked(Node, **fields),)
    assert not passes(lambda: cb.Proof(design, 1.00001 * design.value, "proven", nodes), tmp_path)


def test_proven_needs_a_closed_gap(tmp_path):
    proof = cb.prove_concentration(MODEL, PC)
    assert not passes(lambda: replace(proof, bound=6 * proof.bound), tmp_path)
    assert not replace(proof, bound=1.01 * proof.bound).verify()
    assert replace(proof, bound=6 * proof.bound, status="time limit").verify()
    loose = replace(proof, bound=1.04 * proof.bound, tolerance=0.05)
    assert loose.verify() and "proven only to within 5%" in repr(loose)


@pytest.mark.parametrize(("excess", "status"), [(1.3, "proven only to within 30%"), (6, None)])
def test_an_old_proof_without_its_tolerance_claims_no_more_than_its_gap(excess, status):
    proof = cb.prove_concentration(MODEL, PC)
    node = storage._encode(replace(proof, bound=excess * proof.value), arrays := {})
    del node["fields"]["tolerance"]
    old = storage._decode(node, arrays)
    assert old.verify() == bool(status)
    assert not status or status in repr(old)


@pytest.mark.parametrize("enumerate_up_to", [2, 13])
def test_a_proof_holds_only_for_its_own_goal_and_threshold(tmp_path, enumerate_up_to):
    case = MODEL.select(elements=range(8)), cb.synthesis_scenario("PC"), np.eye(4)
    f, u = brute_force(*case)
    with mock.patch.object(tree, "_ENUMERATE_UP_TO", enumerate_up_to):
        proof = cb.prove_strength(*case, min_fidelity=(f[u.argmax()] + f.max()) / 2)
    assert passes(lambda: proof, tmp_path / "honest")
    as_fidelity = replace(proof.design, quantity="fidelity")
    for number, changes in enumerate(
        [
            {"goal": Goal()},
            {"goal": Goal("strength", f[u.argmax()])},
            {"goal": Goal("strength", 1.001 * proof.design.fidelity)},
            {"goal": Goal("fidelity", proof.goal.threshold)},
            {"goal": Goal("fidelity"), "design": as_fidelity},
            {"goal": Goal("slope", proof.goal.threshold)},
            {"design": as_fidelity},
            {"status": "infeasible"},
            {"status": "infeasible", "bound": 0.0, "design": None, "closest": proof.design},
        ]
    ):
        assert not passes(partial(replace, proof, **changes), tmp_path / str(number)), changes


@cache
def cut_proof():
    model = cb.simulate_environment("blocked", 2, elements=80)
    return cb.prove_concentration(model, PC)


def with_nodes(proof, change):
    return replace(proof, nodes=tuple(map(change, proof.nodes)))


def test_a_moved_cut_fails(tmp_path):
    proof = cut_proof()
    assert passes(lambda: proof, tmp_path / "honest")
    # An enumerated child covers both sides of its cut, so there a cut may be anywhere.
    used = np.vstack([node.cuts for node in proof.nodes if node.certificate is not None])
    cuts = [n.cut for n in proof.nodes if n.cut is not None and (used == n.cut).all(axis=1).any()]
    assert len(cuts) > 7
    for number, old in enumerate(cuts):
        new = old + np.array([0, 0, 0.01 * np.sqrt(proof.value)])

        def moved(lines, old=old, new=new):
            for sign in (1, -1):
                lines = np.where((lines == sign * old).all(-1, keepdims=True), sign * new, lines)
            return lines

        def where_it_is_made(node):
            return replace(node, cut=None if node.cut is None else moved(node.cut))

        def everywhere(node):
            return replace(where_it_is_made(node), cuts=moved(node.cuts))

        for change in (where_it_is_made, everywhere):
            folder = tmp_path / f"{number} {change.__name__}"
            assert not passes(partial(with_nodes, proof, change), folder)


@pytest.mark.slow
def test_a_missing_region_fails():
    proof = cut_proof()
    for k, node in enumerate(proof.nodes):
        others = proof.nodes[:k] + proof.nodes[k + 1 :]
        assert not replace(proof, nodes=others).verify()
        if node.cut is not None:
            half = replace(node, children=node.children[:1], bounds=node.bounds[:2])
            assert not replace(proof, nodes=(*others, half)).verify()


def test_a_polygon_that_leaves_out_part_of_its_region_fails(monkeypatch):
    """The search is misled, so every certificate holds, but for too small a polygon."""
    honest_tangent = plane.tangent
    monkeypatch.setattr(plane, "tangent", lambda a, d, bound: honest_tangent(a, d, 0.99 * bound))
    misled = cb.prove_concentration(cut_proof().problem.model, PC)
    assert misled.status == "proven" and not misled.verify()


def test_a_changed_direction_fails():
    proof = cut_proof()
    d = proof.direction
    for changed in (None, 1j * d, -d, 0.9 * d, 1.1 * d, 0 * d, d.conj(), d[:, ::-1], d.T):
        assert not replace(proof, direction=changed).verify()


def test_a_frontier_holds_only_its_own_designs(tmp_path):
    frontier, louder = (cb.pareto_bound(MODEL, gain * PC, np.eye(4)) for gain in (1, 100))
    assert not passes(lambda: replace(frontier, designs=louder.designs), tmp_path)


def test_a_target_needs_unit_trace(tmp_path):
    bound = cb.scaled_brightness_bound(MODEL, PC, np.eye(4))
    problem = bound.problem._with_model(MODEL)
    target = unchecked(Target, ports=np.arange(4), block=100 * np.eye(4) + 0j)
    object.__setattr__(problem, "_target", target)
    assert not passes(lambda: replace(bound, problem=problem), tmp_path)
    with pytest.raises(cb.InputError, match=r"trace is 400 .*Problem.synthesis"):
        cb.Problem(MODEL, PC, 100 * np.eye(4))


def test_a_concentration_is_at_one_port_and_says_which(tmp_path):
    bound = cb.strength_bound(MODEL, PC, np.eye(4))
    assert not passes(lambda: replace(bound, quantity="concentration"), tmp_path)
    assert "at output 3 " in cb.concentration_bound(MODEL, PC, 2).summary()["maximised"]


def test_an_edited_cache_cannot_help_a_proof(tmp_path):
    proof = cb.prove_concentration(MODEL.select(elements=range(6)), PC)
    with cb.caching(tmp_path):
        assert proof.verify()
    assert not list(tmp_path.iterdir())


def test_a_saved_fit_is_verified_too(tmp_path):
    (fit,) = (result for result in honest(0) if isinstance(result, cb.Fit))
    assert passes(lambda: fit, tmp_path / "a")
    assert not passes(lambda: replace(fit, model=replace(fit.model, accuracy=60)), tmp_path / "b")
