"""The checks of exercises, on right answers and on common slips, and the checks of claims."""

import inspect
import textwrap
from contextlib import redirect_stdout
from functools import cache
from io import StringIO

import cvxpy as cp
import numpy as np
import pytest

import coherbound as cb
from coherbound import plots
from lessons import code_cells, run_lesson

CORRECT = "Correct."
POWER = "h = transmission(model, bits)\n"
FIRST_POWER = "return h[0] @ c_in @ h[0].conj()"
FLOOR = "R0, R = quadratic_forms(model, c_in)\n"
FLIPS = """n = len(deltas)
t = terminated
gain = deltas / (1 - deltas * t.diagonal()[:n])
"""
POWERS = """
h = t[12, 12:] + (t[12, :12] * gain)[:, None] * t[:12, 12:]
return (h @ c_in * h.conj()).sum(axis=1).real"""
BOTH = """bound = cb.concentration_bound(model, c_in).value
design = cb.coordinate_descent(cb.Problem.concentration(model, c_in)).value
"""
VERDICT = "return -1 if bound < need else int(design >= need)"
SET = """c_out, constraints = relaxed_set(model, c_in, "Eq. (38) alone")
trace_w, block = overlap(c_out, wanted)
"""
STRENGTH = "return maximise(trace_w, [*constraints, block]) ** 2"
RHO = "rho, eta, constraints = relaxed_set(model, c_in)\nunit = cp.real(cp.trace(rho)) == 1\n"
SHARE = "return maximise(cp.real(rho[0, 0]), [*constraints, unit])"

ANSWERS = {
    1: [
        (POWER + "return (h @ c_in @ h.conj().T)[0, 0]", CORRECT),
        ("return cb.Problem.concentration(model, c_in).evaluate(bits)[1]", CORRECT),
        (POWER + "bits[:] = 0\nc_in *= np.outer(h[0], h[0].conj())\nreturn c_in.sum()", CORRECT),
        (POWER + "return (h @ c_in @ h.T)[0, 0]", "conjugated as well"),
        (POWER + "return (h @ c_in @ h.conj().T).trace()", "sum over all outputs"),
        (POWER + "return (h @ c_in @ h.conj().T)[1, 1]", "output 2"),
        (POWER + "return round((h @ c_in @ h.conj().T)[0, 0].real, 5)", "but rounded"),
        (POWER + "return h[:1] @ c_in @ h[:1].conj().T", CORRECT),
        (POWER + "return h[1:2] @ c_in @ h[1:2].conj().T", "output 2"),
        (POWER + "return 10 * np.log10((h[0] @ c_in @ h[0].conj()).real)", "in decibels"),
        (POWER + "return round(20 * np.log10(abs(h[0] @ c_in @ h[0].conj())), 1)", "in decibels"),
        ("bits = bits[: toy.n_elements].reshape(elements)\n" + POWER + FIRST_POWER, CORRECT),
        ("h = transmission(toy, bits)\n" + FIRST_POWER, "reads the notebook's `toy`"),
    ],
    2: [
        (FLOOR + "return -relaxation(-R0, R)[0]", CORRECT),
        ("c_in *= -1\n" + FLOOR + "return -relaxation(R0, R)[0]", CORRECT),
        (FLOOR + "R0[-1, -1] -= 1\nreturn 1 - relaxation(-R0, R)[0]", CORRECT),
        (FLOOR + "return relaxation(R0, R)[0]", "That is the ceiling"),
        (FLOOR + "return relaxation(-R0, R)[0]", "change its sign back"),
        (FLOOR + "return relaxation(-R0, R)", "the type `tuple`"),
        (FLOOR + "return -relaxation(-R0, R[:elements])[0]", CORRECT),
        (FLOOR + "return 10 * np.log10(-relaxation(-R0, R)[0])", "in decibels"),
        (FLOOR + "return 1e9", "a missing constraint"),
    ],
    3: [
        (FLIPS + POWERS, CORRECT),
        ("t, gain = terminated, deltas\ngain /= 1 - gain * t.diagonal()[:12]" + POWERS, CORRECT),
        (
            "rows = [add_load(terminated, i, d)[elements, elements:] for i, d in enumerate(deltas)]"
            "\nreturn [(h @ c_in @ h.conj()).real for h in rows]",
            CORRECT,
        ),
        (FLIPS.replace("len(deltas)", "toy.n_elements") + POWERS, CORRECT),
        (FLIPS.replace("len(deltas)", "len(bits)") + POWERS, CORRECT),
        (FLIPS + POWERS + "[:, None]", CORRECT),
        (FLIPS + "gain = deltas[: toy.n_elements]" + POWERS, "round trips are missing"),
        (FLIPS + "gain = deltas" + POWERS, "round trips are missing"),
        (FLIPS.replace("1 - ", "1 + ") + POWERS, "a minus sign"),
        (FLIPS + "gain *= 0" + POWERS, "before the flip"),
    ],
    4: [
        (BOTH + VERDICT, CORRECT),
        (BOTH.replace("c_in).value\nd", 'c_in, relaxation="tight").value\nd') + VERDICT, CORRECT),
        (BOTH + "need -= design\nreturn 1 if need <= 0 else -int(need > bound - design)", CORRECT),
        (
            "proof = cb.prove_concentration(model, c_in, max_nodes=20)\n"
            "bound, design = proof.bound, proof.value\n" + VERDICT,
            CORRECT,
        ),
        (BOTH + "return -1 if bound < need else 1", "A bound above the need does not show"),
        (BOTH + "return 1 if design >= need else -1", "A design below the need does not show"),
        (BOTH + "return 0", "You get 0, where 1 is right"),
        (
            BOTH.replace("model", "rich") + VERDICT,
            "reads the notebook's `rich`",
        ),
    ],
    5: [
        (SET + STRENGTH, CORRECT),
        ("wanted *= 4\n" + SET + STRENGTH + " / 4", CORRECT),
        (
            SET + "constraints += [block]\nreturn maximise(cp.real(trace_w), constraints) ** 2",
            CORRECT,
        ),
        (SET + STRENGTH.removesuffix(" ** 2"), "square root of U"),
        (SET.replace(', "Eq. (38) alone"', "") + STRENGTH, "are still in."),
        (SET + "return maximise(trace_w**2, [*constraints, block])", "square or divide only"),
        (SET + "return maximise(trace_w, [block]) ** 2", "missing"),
        (SET + "return maximise(trace_w, constraints) ** 2", "a missing constraint"),
    ],
    6: [
        (RHO + SHARE, CORRECT),
        ("c_in /= c_in[0, 0]\n" + RHO + SHARE, CORRECT),
        ("return cb.fidelity_bound(model, c_in, np.diag([1, 0])).value", CORRECT),
        (RHO + SHARE + " ** 2", "nothing to square"),
        (RHO + SHARE.replace("unit]", "eta == 1]"), "the power at port 1"),
        (RHO + SHARE.replace("cp.real(rho[0, 0])", "rho[0, 0]"), "`cp.real`"),
        (RHO + SHARE.replace(", unit", ""), "missing constraint"),
    ],
}


@cache
def overwritten_lesson(number):
    """Run the lesson up to its exercise, and then overwrite every number, array and model."""
    names = run_lesson(number, until="def my_").names
    for name, value in names.items():
        if isinstance(value, cb.Model):
            names[name] = cb.simulate_cavity(3)
        elif not (callable(value) or inspect.ismodule(value) or name in ("rules", "__builtins__")):
            names[name] = np.diag([1.0, 0])
    return names


@pytest.mark.parametrize(
    ("number", "body", "verdict"),
    [
        pytest.param(n, *answer, id=f"{n}-{k}", marks=[pytest.mark.slow] if n > 3 else [])
        for n in ANSWERS
        for k, answer in enumerate(ANSWERS[n])
    ],
)
def test_an_answer_is_judged_on_its_own(number, body, verdict):
    names = overwritten_lesson(number)
    (empty,) = (cell.source for cell in code_cells(number) if cell.source.startswith("def my_"))
    before = dict(names)
    with redirect_stdout(printed := StringIO()):
        exec(empty.replace("    return None", textwrap.indent(body, "    ")), names)
    assert verdict in printed.getvalue()
    assert printed.getvalue().startswith("Not yet." if verdict != CORRECT else CORRECT)
    assert all(names[name] is before[name] for name in before if not name.startswith("my_"))


@pytest.mark.parametrize(
    "number", [1, 2, 3, *(pytest.param(n, marks=pytest.mark.slow) for n in (4, 5, 6))]
)
def test_an_untouched_exercise_is_not_started(number, capsys):
    (empty,) = (cell.source for cell in code_cells(number) if cell.source.startswith("def my_"))
    exec(empty, overwritten_lesson(number))
    assert capsys.readouterr().out.startswith("Not started")


@pytest.mark.parametrize("number", [1, 3])
@pytest.mark.parametrize("value", [1e6, -1e6, np.inf])
def test_a_lesson_without_a_solver_blames_no_constraint(number, value, capsys):
    function = eval("lambda value: value", overwritten_lesson(number))
    plots.check_function(function, lambda value: (0.03, {}), [(value,)])
    verdict = capsys.readouterr().out
    assert verdict.startswith("Not yet.") and "constraint" not in verdict


def test_a_slip_is_named_only_if_it_explains_every_result(capsys):
    def answers(x):
        return x + 1, {"You have doubled it.": 2 * x}

    for function, is_named in ((lambda x: 2 * x, True), (lambda x: x * x, False)):
        plots.check_function(function, answers, [(2,), (3,)])
        assert ("doubled" in capsys.readouterr().out) == is_named


@pytest.mark.parametrize("seed", range(20))
def test_two_numbers_in_a_verdict_always_differ(seed, capsys):
    rng = np.random.default_rng(seed)
    right = 10 ** rng.uniform(-6, 3)
    wrong = right * (1 + 10 ** rng.uniform(-5.9, -2))
    plots.check_function(lambda _: wrong, lambda _: (right, {}), [(0,)])
    *_, yours, _, ours, _, _ = capsys.readouterr().out.split()
    assert float(yours.rstrip(",")) != float(ours)


def empty(x):
    """Not started."""
    return None


def without_return(x):
    x.sum()


def only_assigns(x):
    _doubled = 2 * x


M = cp.Variable((2, 2), hermitian=True) @ np.array([[1, 1j], [2, 1]])


@pytest.mark.parametrize(
    ("function", "hint"),
    [
        (empty, "Not started"),
        (without_return, "End it with `return`"),
        (only_assigns, "End it with `return`"),
        (lambda x: cp.real(M[0, 0]), "cvxpy object, and not yet a number"),
        (lambda x: cp.Problem(cp.Maximize(M[0, 0])), "wrap that in `cp.real`"),
        (lambda x: cp.trace(M) <= 1, "wrap that in `cp.real`"),
        (lambda x: M[0, 0].real, "wrap that in `cp.real`"),
        (lambda x: (1, x), "has the type `tuple`"),
    ],
)
def test_hints_name_the_mistake(function, hint, capsys):
    plots.check_function(function, lambda x: (1, {}), [(np.ones(2),)])
    assert hint in capsys.readouterr().out


def test_a_students_other_errors_keep_their_traceback():
    with pytest.raises(ValueError, match="matmul"):
        plots.check_function(lambda x: x @ np.ones(3), lambda x: (1, {}), [(np.ones(2),)])


@pytest.mark.parametrize(
    ("answer", "says"),
    [
        (None, "Not started"),
        ([[1, 2j], [3, 4]], "Correct."),
        ([[1, 3], [2j, 4]], "transpose"),
        ([[1, -2j], [3, 4]], "conjugate"),
        ([[-1, -2j], [-3, -4]], "is -1 times"),
        ([[1, 0], [0, 4]], "You dropped the coupling"),
        ([[1, 2j], [3, 5]], "At index [1, 1] you get 5, where 4 is right"),
        ([1, 2], "shape (2,)"),
        ([[np.nan, 2], [3, 4]], "NaN"),
        ("four", "Return a number"),
    ],
)
def test_an_exercise_check_says_what_is_wrong(capsys, answer, says):
    answers = [[1, 2j], [3, 4]], {"You dropped the coupling.": np.diag([1, 4])}
    plots.check_function(lambda x: x, lambda x: answers, [(answer,)])
    assert says in capsys.readouterr().out


def raising(error):
    def function(x):
        raise error

    return function


@pytest.mark.parametrize(
    ("function", "says"),
    [
        (lambda x: x**2, "Correct."),
        (lambda x: None, "Not started"),
        (lambda x: x, "Not yet. Square it."),
        (lambda x: 9, "not for another"),
        (lambda x: 9 if x == 3 else None, "returns None"),
        (lambda x: np.inf, "infeasible"),
        (lambda x: -np.inf, "unbounded"),
        (raising(cp.SolverError("The program is infeasible.")), "is infeasible: its constraints"),
        (raising(cp.SolverError("The program is unbounded.")), "is unbounded: nothing limits"),
        (lambda x: cp.Problem(cp.Maximize(cp.Variable() ** 2)).solve(), "cannot tell that your"),
    ],
)
def test_a_students_function_is_tried_on_a_second_system(capsys, function, says):
    plots.check_function(function, lambda x: (x**2, {"Square it.": x}), [(3,), (4,)])
    assert says in capsys.readouterr().out


def test_a_claim_that_fails_or_cannot_be_checked_says_so_and_goes_on(capsys):
    with plots.claim("It holds."):
        assert np.ones(2).all()
    assert not capsys.readouterr().out
    with plots.claim("It fits."):
        assert np.ones(2) @ np.ones(3)
    assert "cannot be checked: It fits." in capsys.readouterr().out
    with pytest.raises(KeyboardInterrupt), plots.claim("It ends."):
        raise KeyboardInterrupt
