"""`maximize` and `minimize`, against enumeration written apart from them.

QUESTIONS in the environment sets how many random questions are drawn.
"""

import itertools
import os
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import pytest

import coherbound as cb
from coherbound._base import deadline
from coherbound.beyond.questions import relaxation, tree
from samples import FAMILIES, ROOT, random_coherency, random_model

SEEDS = range(int(os.environ.get("QUESTIONS", 96)))
PC, IC, FC = map(cb.concentration_scenario, ("PC", "IC", "FC"))


@pytest.fixture
def branching(monkeypatch):
    """Enumerate only the last two lines, and walk nowhere, so that small cases have a tree."""
    monkeypatch.setattr(
        tree._Tree, "_is_enumerated", lambda _, pattern, rows: sum(pattern < 0) <= 2
    )
    monkeypatch.setattr(tree._Tree, "_walk", lambda self, starts, steps: self._offer(starts[:1]))


class Both(NamedTuple):
    """An expression, and its value for every setting."""

    expression: object
    values: np.ndarray


def apply(function, *parts, of_values=None):
    values = [part.values for part in parts]
    return Both(function(*(p.expression for p in parts)), (of_values or function)(*values))


def least(*parts):
    return apply(cb.minimum, *parts, of_values=lambda *values: reduce(np.minimum, values))


class Drawn(NamedTuple):
    objective: Both
    conditions: list
    is_met: np.ndarray
    lines: list | None
    settings: np.ndarray
    sign: int

    def answer(self, **options):
        solve = cb.maximize if self.sign > 0 else cb.minimize
        return solve(self.objective.expression, self.conditions, lines=self.lines, **options)

    @property
    def best(self):
        """The maximum of the objective times its sign."""
        return (self.sign * self.objective.values)[self.is_met].max(initial=-np.inf)


def draw(seed):
    """Return a question of one of eight kinds, on up to three models of any size and gain."""
    rng = np.random.default_rng([seed, 45])
    bits = rng.integers(5, 9)
    line = np.arange(bits)
    if has_lines := rng.random() < 0.35:
        line = rng.permutation(np.append(line, rng.integers(bits, size=rng.integers(1, 6))))
    settings = np.array(list(itertools.product([False, True], repeat=bits)))[:, line]
    models = []
    for k in range(rng.integers(1, 4)):
        loads = rng.uniform(0.5, 1, (2, len(line))) * np.exp(
            2j * np.pi * rng.random((2, len(line)))
        )
        ports = rng.integers(1, 4, 2)
        model = random_model([seed, k], *ports, len(line), *loads, symmetric=rng.random() < 0.5)
        if rng.random() < 0.15:
            model = replace(model, gamma=0 * model.gamma)
        models.append(replace(model, h0=model.h0 * rng.choice([0, 0.2, 1])))
    unit = 10 ** rng.uniform(-9, 3)

    def power(unit=unit):
        model = models[rng.integers(len(models))]
        c_in = unit * random_coherency(rng, model.n_inputs, rng.integers(1, 3))
        port = rng.integers(model.n_outputs)
        h = model.transmission(settings)[:, port]
        return Both(cb.power(model, c_in, port), np.einsum("si,ij,sj->s", h, c_in, h.conj()).real)

    def count():
        state = str(rng.choice(["alpha", "beta"]))
        return Both(cb.count(models[0], state), (settings == (state == "beta")).sum(axis=1) + 0.0)

    def ratio():
        other = power(10 ** rng.uniform(-9, 3))
        noise = rng.choice([0, 0.1]) * other.values.mean()
        top = power() if rng.random() < 0.6 else least(power(), power())
        return apply(lambda a, b: a / (b + noise), top, other)

    weight = rng.uniform(0.2, 2)
    objective = [
        power,
        lambda: apply(lambda a: -a, power()),
        lambda: apply(lambda a, b: a - weight * b, power(), power()),
        lambda: least(*(power() for _ in range(rng.integers(2, 7)))),
        ratio,
        lambda: apply(lambda k: 3 - 0.1 * k, count()),
        lambda: apply(lambda a, k: a - 2e-3 * weight * unit * k + unit, power(), count()),
        lambda: least(*(apply(lambda a: -a, power()) for _ in range(2))),
    ][seed % 8]()
    if (sign := rng.choice([1, -1])) < 0:
        objective = apply(lambda a: -a, objective)

    conditions, is_met = [], np.ones(len(settings), bool)
    for _ in range(rng.integers(seed % 8 == 5, 3)):
        subject = [lambda: power(10 ** rng.uniform(-9, 3)), count, ratio][rng.integers(3)]()
        values = np.unique(subject.values)
        if values[-1] - values[0] < 1e-9 * values[-1]:
            continue  # Two powers can have a constant ratio, and rounding would decide its limit.
        at = int(rng.choice([0.2, 0.5, 0.9]) * (len(values) - 1))
        limit = (values[at] + values[at + 1]) / 2 if rng.random() < 0.9 else 1.02 * values[-1]
        if len(subject.expression.terms) > 1 or rng.random() < 0.6:
            condition = apply(lambda a, limit=limit: a >= limit, subject)
        else:
            condition = apply(lambda a, limit=limit: a <= limit, subject)
        conditions.append(condition.expression)
        is_met &= condition.values
    lines = [f"line {k}" for k in line] if has_lines else None
    return Drawn(objective, conditions, is_met, lines, settings, sign)


def assert_is_true(answer, drawn):
    best = drawn.best
    # A bound on a count is an attainable value, so it equals the optimum up to the last digit.
    assert drawn.sign * answer.bound >= np.nextafter(best, -np.inf)
    if np.isfinite(answer.value):
        (row,) = np.flatnonzero((drawn.settings == answer.states).all(axis=1))
        assert drawn.is_met[row]
        assert answer.value == pytest.approx(drawn.objective.values[row], rel=1e-8, abs=0)
    if answer.status == "proven":
        assert drawn.sign * answer.value == pytest.approx(best, rel=answer.tolerance + 1e-8, abs=0)
    assert answer.status != "infeasible" or best == -np.inf


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 16)) for seed in SEEDS]
)
def test_no_bound_is_false_and_every_proof_gives_the_optimum(branching, seed, tmp_path):
    drawn = draw(seed)
    for nodes in (1, 4, None):
        answer = drawn.answer(max_nodes=nodes, time_limit=None, seed=seed)
        assert_is_true(answer, drawn)
        cb.save(answer, tmp_path / f"{nodes}.npz")
        stored = cb.load(tmp_path / f"{nodes}.npz")
        assert stored.verify() and repr(stored) == repr(answer)
    assert answer.status in ("proven", "infeasible")


@pytest.mark.slow
def test_most_random_questions_reach_the_relaxation_and_the_branching(branching):
    answers = [draw(seed).answer(max_nodes=3) for seed in range(40)]
    assert np.mean([answer.nodes[0].certificate is not None for answer in answers]) > 0.9
    assert np.mean([len(answer.nodes) > 1 for answer in answers]) > 0.6


@pytest.mark.parametrize("seed", range(24))
def test_enumeration_gives_the_optimum(seed):
    drawn = draw(seed)
    answer = drawn.answer(gap=0)
    assert_is_true(answer, drawn)
    assert answer.status in ("proven", "infeasible") and len(answer.nodes) == 1 and answer.verify()


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seed", range(100, 116))
def test_a_program_without_some_ties_and_terms_is_still_valid(branching, monkeypatch, seed):
    for module in (tree, relaxation):
        monkeypatch.setattr(module, "MOST_TIES", 40)
    drawn = draw(seed)
    for nodes in (1, None):
        assert_is_true(answer := drawn.answer(max_nodes=nodes), drawn)
        assert answer.verify()


@pytest.mark.mostly_slow
@pytest.mark.parametrize("family", FAMILIES)
def test_awkward_models_give_the_optimum(branching, family):
    model = FAMILIES[family](3)
    c_in = random_coherency(np.random.default_rng(0), model.n_inputs, 2)
    _, _, powers = cb.enumerate_states(cb.Problem.concentration(model, c_in))
    highest, lowest = (solve(cb.power(model, c_in)) for solve in (cb.maximize, cb.minimize))
    assert (lowest.value, highest.value) == pytest.approx((powers.min(), powers.max()), 1e-4, 0)
    assert lowest.bound <= powers.min() and powers.max() <= highest.bound
    assert highest.status == lowest.status == "proven" and highest.verify() and lowest.verify()


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("name", "size"), [("cavity", 24), ("rich", 40), ("blocked", 48)])
def test_a_power_alone_agrees_with_prove_concentration(name, size):
    model = cb.simulate_cavity(size) if name == "cavity" else cb.load_model(name)
    model = model.select(elements=range(size))
    proof, answer = cb.prove_concentration(model, PC, 1), cb.maximize(cb.power(model, PC, 1))
    assert proof.status == answer.status == "proven" and answer.verify()
    assert answer.value == pytest.approx(proof.value, rel=1e-4)
    root = cb.maximize(cb.power(model, PC, 1), max_nodes=1, gap=0)
    tight = cb.concentration_bound(model, PC, 1, relaxation="tight")
    assert root.bound == pytest.approx(tight.value, rel=1e-4)


def test_the_difference_of_two_ports_is_bounded_on_one_setting():
    model = cb.load_model(ROOT / "data/example/ris.toml")
    first, second = (cb.enumerate_states(cb.Problem.concentration(model, PC, k))[2] for k in (0, 1))
    answer = cb.maximize(cb.power(model, PC, 0) - cb.power(model, PC, 1))
    assert answer.value == pytest.approx((first - second).max()) == pytest.approx(0.0317, abs=1e-4)


def test_a_ratio_whose_denominator_the_relaxation_nulls_is_cured_by_branching(branching):
    model = replace(cb.simulate_cavity(8).select(inputs=[0]), h0=np.zeros((4, 1)))
    ratio = cb.power(model, [[1]], 0) / cb.power(model, [[1]], 1)
    root = cb.maximize(ratio, max_nodes=1)
    assert (root.bound, root.gap, root.verify()) == (np.inf, 1, True)
    h = np.abs(model.transmission(list(itertools.product([0, 1], repeat=8)))) ** 2
    assert cb.maximize(ratio).value == pytest.approx((h[:, 0] / h[:, 1]).max())


@pytest.fixture
def question():
    model = cb.simulate_cavity(9)
    first, second = (cb.power(model, FC, port) for port in (0, 1))
    return cb.minimum(first, 2 * second), [cb.count(model, "beta") <= 4, second <= 0.05]


def test_the_answer_states_its_question(cli, tmp_path):
    model = cb.load_model(ROOT / "data/example/ris.toml", elements="9-14")
    signal, leak = cb.power(model, PC, 1), cb.power(model, IC)
    conditions = [cb.count(model, "alpha") <= 4, signal >= 0.5 * leak]
    answer = cb.minimize(
        cb.maximum(leak, 0.5 - signal) / (signal + 1e-3), conditions, lines="aabbca"
    )
    rows = answer.summary()
    assert rows["minimise"] == "max(P1, -P2 + 0.5) / (P2 + 0.001)"
    assert rows["subject to"] == "count(alpha) <= 4, P2 >= 0.5 P1"
    assert rows["lines"] == "3, with the elements 1, 2, 6; 3, 4; 5"
    assert rows["P2"].startswith(
        "the power at output 2 (counted from 1) of ris (simulated), 6 elements, at 2.45 GHz; "
        "input: PC of Eq. (56)"
    )
    assert float(rows["floor"]) <= answer.bound < float(rows["floor"]) * (1 + 2e-5)
    cb.save(answer, tmp_path / "x.npz")
    status, out, _ = cli("verify", tmp_path / "x.npz")
    assert status == 0 and all(text in out for text in rows.values())
    assert "count(alpha) &lt;= 4" in answer._repr_html_()


def test_a_question_that_nothing_satisfies_says_whether_that_is_proven(branching):
    model = cb.simulate_cavity(9)
    power = cb.power(model, PC)
    best = cb.maximize(power).value
    for nodes, status, words in (
        (1, "node limit", "not ruled out"),
        (None, "infeasible", "proven"),
    ):
        answer = cb.minimize(cb.count(model, "beta"), power >= 1.0002 * best, max_nodes=nodes)
        assert (answer.status, answer.value, answer.verify()) == (status, np.inf, True)
        assert words in answer.summary()["status"] and "achieved" not in answer.summary()
        with pytest.raises(cb.ThresholdError) as caught:
            _ = answer.bits
        assert caught.value.is_proven == (status == "infeasible")


def test_the_fewest_elements_are_a_whole_number(branching):
    model = cb.simulate_cavity(9)
    states, _, powers = cb.enumerate_states(cb.Problem.concentration(model, PC))
    enough = np.quantile(powers, 0.97)
    answer = cb.minimize(cb.count(model, "alpha"), [cb.power(model, PC) >= enough])
    assert answer.bound == answer.value == (~states)[powers >= enough].sum(axis=1).min()


@pytest.mark.parametrize("error", [KeyboardInterrupt, deadline.OutOfTime])
@pytest.mark.parametrize("step", ["_walk", "_relax", "_branch", "_draw", "_offer"])
def test_a_search_that_is_stopped_anywhere_keeps_a_valid_bound(branching, monkeypatch, step, error):
    drawn = next(d for d in map(draw, range(3, 99, 8)) if len(d.answer().nodes) > 8)
    original = getattr(tree._Tree, step)
    for calls in (0, 1, 2):
        remaining = iter(range(calls))

        def stopping(*given, remaining=remaining):
            if next(remaining, None) is None:
                raise error
            return original(*given)

        monkeypatch.setattr(tree._Tree, step, stopping)
        assert_is_true(answer := drawn.answer(), drawn)
        assert answer.verify() and answer.status in ("interrupted", "time limit")


def edits(answer):
    """Yield versions of an answer that someone has edited."""
    question, nodes = answer.question, answer.nodes
    yield replace(answer, bound=0.9 * answer.value)
    yield replace(answer, line_states=~answer.line_states)
    yield replace(answer, status="infeasible")
    yield replace(answer, nodes=nodes[:1])
    yield replace(answer, nodes=nodes[1:])
    yield replace(answer, nodes=[replace(node, bounds=node.bounds / 2) for node in nodes])
    yield replace(answer, nodes=[replace(nodes[0], certificate=None), *nodes[1:]])
    yield replace(answer, question=replace(question, terms=1.1 * question.terms))
    yield replace(answer, question=replace(question, denominator=0.9 * question.denominator))
    yield replace(answer, question=replace(question, conditions=question.conditions[:0]))
    yield replace(answer, question=replace(question, is_minimised=True))
    yield replace(answer, question=replace(question, atoms=question.atoms[::-1]))
    other = cb.power(cb.simulate_cavity(9, seed=1), FC).terms[0]
    yield replace(answer, question=replace(question, atoms=(*other, *question.atoms[1:])))
    certificate = nodes[0].certificate
    for change in (
        {"level": 0.99 * certificate.level},
        {"weights": 1.01 * certificate.weights},
        {"weights": -certificate.weights},
        {"multipliers": 1.1 * certificate.multipliers},
        {"rows": certificate.rows + 5},
        {"ties": certificate.ties + 10**6},
        {"centres": ()},
    ):
        root = replace(nodes[0], certificate=replace(certificate, **change))
        yield replace(answer, nodes=[root, *nodes[1:]])


def test_no_edit_that_makes_the_claim_false_is_verified(branching, question):
    answer = cb.maximize(*question)
    assert answer.verify() and len(answer.nodes) > 1
    assert [number for number, edited in enumerate(edits(answer)) if edited.verify()] == []


def test_a_certificate_for_shared_lines_does_not_hold_for_other_wiring(branching):
    power = cb.power(cb.simulate_cavity(12), PC)
    answer = cb.maximize(power, lines=np.arange(12) // 3, max_nodes=1)
    rewired = replace(answer.question, lines=np.arange(12) % 4)
    assert answer.verify() and not replace(answer, question=rewired, status="node limit").verify()
    assert answer.bound < cb.maximize(power, max_nodes=1).bound


def test_a_term_with_too_many_waves_is_refused_before_any_work(monkeypatch):
    monkeypatch.delattr(tree._Tree, "_walk")
    total = sum(cb.power(random_model(seed, 1, 1, 100), [[1]]) for seed in range(14))
    with pytest.raises(cb.TooLargeError, match="add fewer powers"):
        cb.maximize(total)


MODEL = cb.simulate_cavity(4)
P, Q, K = cb.power(MODEL, PC, 0), cb.power(MODEL, PC, 1), cb.count(MODEL, "beta")


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda: P * Q, "cannot be multiplied"),
        (lambda: P**2, "raised to a power"),
        (lambda: P * 1j, "finite number"),
        (lambda: P + np.nan, "finite number"),
        (lambda: P / (Q - 0.1), "may be negative"),
        (lambda: P / K, "may be 0"),
        (lambda: P / (Q - Q), "denominator is 0"),
        (lambda: P / Q / Q, "Divide only once"),
        (lambda: P / cb.minimum(P, Q), "Divide only once"),
        (lambda: P / Q + P, "same denominator"),
        (lambda: cb.minimum(P / Q, Q / P), "same denominator"),
        (lambda: cb.minimum(P, cb.maximum(P, Q)), "cannot be nested"),
        (lambda: cb.minimum(P, Q) + cb.maximum(P, Q), "cannot be added"),
        (lambda: cb.minimum(P, Q) <= 1, "one of several"),
        (lambda: cb.minimum([P, Q]), "with a star"),
        (lambda: cb.minimum(), "at least one"),
        (lambda: min(P, Q), "in place of Python's min"),
        (lambda: 0 <= P <= 1, "as two"),
        (lambda: P == 0.1, "give a range"),
        (lambda: P + cb.power(cb.simulate_cavity(5), PC), "4 and 5 elements"),
        (lambda: cb.maximize(P, [cb.count(cb.simulate_cavity(5), "beta") <= 1]), "4 and 5"),
        (lambda: cb.maximize(cb.maximum(P, Q)), "cannot be maximised"),
        (lambda: cb.minimize(cb.minimum(P, Q)), "cannot be maximised"),
        (lambda: cb.maximize(P - P), "needs a power or a count"),
        (lambda: cb.maximize(P, [Q]), "must list comparisons"),
        (lambda: cb.maximize(P, lines=[0, 1]), "each of the 4 elements"),
        (lambda: cb.maximize(P, lines=dict.fromkeys(range(4), "a")), "needs a list"),
        (lambda: cb.count(MODEL, "on"), "Unknown state"),
        (lambda: cb.power(MODEL, PC, 4), "output"),
    ],
)
def test_what_is_outside_the_normal_form_is_refused_where_it_is_written(write, message):
    with pytest.raises(cb.InputError, match=message):
        write()


def test_numpys_numbers_and_equal_powers_combine():
    again = cb.power(cb.simulate_cavity(4), PC, 0)
    answer = cb.maximize(np.float64(3) * P - again / np.int64(1), [np.int64(2) >= K])
    assert answer.summary()["maximise"] == "2 P1"
    assert answer.summary()["subject to"] == "count(beta) <= 2"
