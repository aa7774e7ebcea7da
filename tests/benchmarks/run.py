"""The measurements of docs/benchmarks.md: `make bench`, or `make bench ARGS="schur growth"`."""

import json
import multiprocessing
import platform
import resource
import statistics
import sys
import time
import tracemalloc
import warnings
from dataclasses import replace
from functools import partial
from itertools import product
from unittest import mock

import numpy as np

import coherbound as cb
import swept
from coherbound._base.limits import one_thread
from coherbound.model.environments import ENVIRONMENTS
from coherbound.sdp import cone
from samples import (
    DEFECTS,
    ROOT,
    best_concentration,
    gaussian,
    measured,
    random_coherency,
    recipe_functions,
    spoiled,
    spoiled_with_gains,
    threshold_case,
    traced,
    uncoupled,
)

ACCURACY = 1e-6
NODES = 1000
NEW_SEEDS = (21, 22, 23)  # the search for one's own questions was not tuned on these
LONGEST = 20  # seconds that one attempt may take
PC, IC, FC = cb.concentration_scenario("PC"), np.eye(4) / 4, cb.synthesis_scenario("FC")


def timed(call, repeats=1):
    """Return the median time and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def with_schur_time(call):
    """Return the time of `call`, the part of it in Schur factorisations, and its result."""
    cholesky, spent = cone.cholesky, []

    def counted(matrix, overwrite=False):
        seconds, factor = timed(partial(cholesky, matrix, overwrite))
        spent.append(seconds * overwrite)  # only the Schur matrix is factored in place
        return factor

    with mock.patch.object(cone, "cholesky", counted):
        seconds, result = timed(call)
    return seconds, sum(spent), result


def apart(function, *arguments):
    """Call `function` in a process of its own, so that its peak memory is its own too."""
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(function, arguments)


def peak_memory():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def fastest(variants, tolerances, exact):
    """Give each variant the loosest tolerance that reaches ACCURACY; return the fastest of all."""
    best = (LONGEST, "a lower limit: none got there")
    for name, solve in variants.items():
        for tolerance in tolerances:
            seconds, value = timed(partial(solve, tolerance, best[0]))
            if seconds > best[0]:
                break
            if abs(value / exact - 1) <= ACCURACY:
                best = seconds, f"{name}, {tolerance:g}"
                break
    return best


def against_peers():
    import peers

    print(f"\nEq. (23), 100 elements, PC input, to {ACCURACY:g}, on unselected draws")
    row("simulated model", "ours", "peer", "its time", "ratio")
    draws = [("rich", 1), ("rich", 2), ("rich", 3), ("attenuated", 1), ("light", 1), ("free", 1)]
    for name, seed in draws:
        ours = partial(cb.concentration_bound, cb.simulate_environment(name, seed), PC)
        exact = ours(tolerance=1e-9)
        seconds, bound = timed(partial(ours, tolerance=ACCURACY), repeats=15)
        assert abs(bound.value / exact.value - 1) <= ACCURACY
        problem = exact.problem
        qics = {
            f"{form}, refined" if refine else form: peers.qics_solver(problem, form, refine)
            for form in ("primal", "dual")
            for refine in (False, True)
        }
        tried = {"QICS": (qics, (4, 5, 6, 7, 8))}
        if (name, seed) == draws[0]:  # these two take minutes
            newton = {m: partial(peers.dolphindes, problem, method=m) for m in ("newton", "bfgs")}
            scalings = {"as is": (0, 0), "objective scaled": (0, 1), "normalised": (1, 1)}
            scs = {label: partial(peers.scs, problem, scaling=s) for label, s in scalings.items()}
            tried["dolphindes"] = newton, (2, 3, 4, 5, 6, 8)
            tried["cvxpy with SCS"] = scs, (4, 5, 6, 7, 8, 9, 10)
        for peer, (variants, tolerances) in tried.items():
            best, how = fastest(variants, [10.0**-digits for digits in tolerances], exact.value)
            theirs = f"{peer} ({how})", f"{best:.2f} s", f"{best / seconds:.0f}×"
            row(f"{name}, seed {seed}", f"{1e3 * seconds:.0f} ms", *theirs)


def schur():
    print("\nEq. (48), 100 elements, four modes (IC → FC), F_min at 99% of its limit")
    row("simulated model", "iterations", "whole call", "Schur factorisations", "ratio")
    for name in ENVIRONMENTS:
        case = cb.load_model(name), IC, FC
        threshold = 0.99 * cb.fidelity_bound(*case, tolerance=1e-4).value
        seconds, spent, bound = with_schur_time(partial(cb.strength_bound, *case, threshold))
        row(name, bound.iterations, f"{seconds:.2f} s", f"{spent:.2f} s", f"{seconds / spent:.1f}")


def tight():
    print('\nThe time of relaxation="tight" over that of the paper\'s bound, on rich with seed 1')
    row("question", "the paper's", "ratio")
    model, partial_input = cb.simulate_environment("rich", 1), cb.synthesis_scenario("PC")
    for name, bound in {
        "PC → port 1": partial(cb.concentration_bound, model, PC),
        "FC → IC, U": partial(cb.strength_bound, model, FC, IC),
        "PC → IC, U": partial(cb.strength_bound, model, partial_input, IC),
        "IC → FC, U": partial(cb.strength_bound, model, IC, FC),
    }.items():
        paper, ours = (timed(partial(bound, relaxation=r), 3)[0] for r in ("paper", "tight"))
        row(name, f"{paper:.2f} s", f"{ours / paper:.1f}")


def many_outputs():
    print("\n100 elements, a coherent input and target; each bound with its check")
    row("bound", "4 outputs", "1,000 outputs", "ratio", "peak memory")
    for bound in (cb.strength_bound, cb.fidelity_bound):
        for relaxation in ("paper", "tight"):
            few, (many, gigabytes) = (apart(_outputs, bound, relaxation, n) for n in (4, 1000))
            times = f"{few[0]:.2f} s", f"{many:.2f} s", f"{many / few[0]:.1f}"
            row(f"{bound.__name__}, {relaxation}", *times, f"{gigabytes:.2f} GB")


def _outputs(bound, relaxation, count):
    """Time a bound on "rich" with `count` outputs that see all elements with random weights."""
    # With seed 0, four outputs can be nulled, and that slow solve would flatter the ratio.
    rng, rich = np.random.default_rng(1), cb.load_model("rich")
    size = np.linalg.norm(rich.a) / np.sqrt(200 * count)
    model = replace(rich, h0=size * gaussian(rng, count, 4), a=size * gaussian(rng, count, 100))
    question = model, FC, random_coherency(rng, count, 1)
    with one_thread():
        seconds, holds = timed(lambda: bound(*question, relaxation=relaxation).verify(), 5)
    assert holds
    return seconds, peak_memory()


def far_field():
    print("\nConcentration with 10 elements: the bound, find_design and the proof, each verified")
    row("outputs", "time", "peak memory")
    for count in (2000, 20000):
        row(count, *apart(_far_field, count))


def _far_field(count):
    rng, cavity = np.random.default_rng(0), cb.simulate_cavity(10)
    model = replace(cavity, h0=gaussian(rng, count, 4) / 1e3, a=gaussian(rng, count, 10) / 1e3)

    def answer():
        bound = cb.concentration_bound(model, PC, count - 1)
        results = bound, cb.find_design(bound), cb.prove_concentration(model, PC, count - 1)
        return all(result.verify() for result in results)

    with one_thread():
        seconds, holds = timed(answer)
    assert holds
    return f"{seconds:.2f} s", f"{peak_memory():.2f} GB"


def four_states():
    print("\nThe tight bound on concentration over the best design, PC input")
    sets = {
        "ideal phases": np.array([1, 1j, -1, -1j]),
        "lossy, uneven": np.array([0.9, 0.7, 0.8, 0.6])
        * np.exp(1j * np.radians([5, 80, 200, 260])),
        "half a turn": 0.85 * np.exp(1j * np.radians([0, 50, 110, 170])),
        "on a line": np.array([-0.9, -0.3, 0.3, 0.9]),
        "three phases": 0.9 * np.exp(2j * np.pi * np.arange(3) / 3),
    }
    row("simulated model", *sets, "longest choice of a coding")
    for model in (cb.simulate_cavity(15), cb.load_model("rich", elements=range(40))):
        ratios, longest = [], 0
        for loads in sets.values():
            seconds, cells = timed(partial(cb.four_state_model, model, loads))
            bound = cb.concentration_bound(cells.model, PC, relaxation="tight")
            ratios.append(f"{bound.value / cb.randomized_rounding(bound).value:.3f}")
            longest = max(longest, seconds)
        row(model.caption, *ratios, f"{longest:.1f} s")


def tightest():
    print('\nThe whole call with relaxation="tightest", PC → IC, each in a process of its own')
    row("simulated model", "whole call", "Schur factorisations", "ratio", "peak memory")
    for name in ENVIRONMENTS:
        seconds, spent, gigabytes = apart(_tightest, name)
        row(
            name,
            f"{seconds:.1f} s",
            f"{spent:.1f} s",
            f"{seconds / spent:.1f}",
            f"{gigabytes:.2f} GB",
        )


def _tightest(name):
    case = cb.load_model(name), cb.synthesis_scenario("PC"), IC
    seconds, spent, _ = with_schur_time(partial(cb.strength_bound, *case, relaxation="tightest"))
    return seconds, spent, peak_memory()


def _alone(elements):
    seconds, bound = timed(partial(cb.concentration_bound, cb.simulate_cavity(elements), PC))
    assert bound.verify()
    return seconds, bound.iterations, peak_memory()


def growth():
    print("\nEq. (23) on the simulated cavity, each size in a process of its own")
    row("elements", "time", "iterations", "peak memory", "exponent since the row above")
    before = None
    for elements in (125, 250, 500, 1000):
        seconds, iterations, gigabytes = apart(_alone, elements)
        exponent = f"{np.log2(seconds / before):.2f}" if before else ""
        row(elements, f"{seconds:.2f} s", iterations, f"{gigabytes:.2f} GB", exponent)
        before = seconds


def fitting():
    print(
        "\nfit_model, noise at 45 dB, each in a process of its own; accuracy on noiseless channels"
    )
    row(
        "simulated model",
        "configurations",
        "accuracy",
        "without coupling",
        "Eq. (23) off by",
        "time",
        "memory",
    )
    cases = [(name, 1500) for name in ENVIRONMENTS] + [
        ("cavity", 800),
        ("rich", 15000),
    ]
    for name, count in cases:
        row(name, count, *apart(_fit, name, count))


def _fit(name, count):
    model = cb.simulate_cavity(40) if name == "cavity" else cb.load_model(name)
    seconds, fit = timed(partial(cb.fit_model, *measured(model, count), progress=False))
    accuracy, off = _against_truth(fit, model)
    without = f"{fit.uncoupled_accuracy:.1f} dB"
    return accuracy, without, off, f"{seconds:.0f} s", f"{peak_memory():.2f} GB"


def _against_truth(fit, model):
    """Return the accuracy on noiseless channels, and the largest error of Eq. (23)."""
    off = max(
        abs(cb.concentration_bound(fit.model, c).value / cb.concentration_bound(model, c).value - 1)
        for c in map(cb.concentration_scenario, ("FC", "PC", "IC"))
    )
    accuracy = cb.accuracy(fit.model, *measured(model, 500, noise=None, seed=1))
    return f"{accuracy:.1f} dB", f"{off:.3%}"


def defects():
    print("\n100 elements, 1,500 configurations, noise at 40 dB, 3° of wander, 2% stale")
    row("simulated model", "accuracy", "Eq. (23) off by", "rows misjudged", "time")
    for name in ("rich", "attenuated"):
        model = cb.load_model(name)
        *data, bad = spoiled(model, 1500, 40, ("wander", "stale"))
        seconds, fit = timed(partial(cb.fit_model, *data, progress=False))
        wrong = len(set(bad) ^ set(np.flatnonzero(~fit.kept)))
        row(name, *_against_truth(fit, model), wrong, f"{seconds:.0f} s")


def estimates():
    print("\nbound_with_fit_error over the strongest true optimum, with a random mix of defects")
    row("noise", "campaigns", "warned", "passed unwarned", "passed, warned", "median", "largest")
    for noise in (45, 40, 35, 30, 25):
        excess, warned = np.array([_estimate(noise, seed) for seed in range(40)]).T
        passed = [int(((excess < 0) & (warned == w)).sum()) for w in (0, 1)]
        sizes = f"{np.median(excess):.1%}", f"{excess.max():.1%}"
        row(f"{noise} dB", len(excess), int(warned.sum()), *passed, *sizes)


def _estimate(noise, seed):
    """Return by how much the estimate is above the optimum, and whether anything warned."""
    seed += 100 * noise
    model, rng = cb.simulate_cavity(12, seed), np.random.default_rng(seed)
    chosen = [name for name in (*DEFECTS, "rise") if rng.random() < 0.5]
    states, h, _, gains = spoiled_with_gains(model, 240, noise, chosen, seed)
    # Only the outputs' gains change in size, so the best configuration is the same in every row.
    strongest = best_concentration(model, IC) * np.abs(gains[:, 0, 0]).max() ** 2
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = cb.fit_model(states, h, progress=False)
        estimate = cb.bound_with_fit_error(fit, cb.prove_concentration(fit.model, IC))
    return estimate.value / strongest - 1, bool(caught)


def traces():
    print("\nClean campaigns with noise at 40 dB: random configurations, and an optimiser's trace")
    row("simulated campaign", "accuracy", "time")
    small, rich = cb.simulate_cavity(12), cb.load_model("rich")
    for label, (model, data) in {
        "cavity of 12, 200 random": (small, measured(small, 200, 40)),
        "cavity of 12, trace of 300": (small, traced(small, 300)),
        "rich, 1,500 random": (rich, measured(rich, 1500, 40)),
        "rich, trace of 1,500": (rich, traced(rich, 1500)),
    }.items():
        with warnings.catch_warnings(action="ignore"):
            seconds, fit = timed(partial(cb.fit_model, *data, progress=False))
        row(label, _against_truth(fit, model)[0], f"{seconds:.2f} s")


def searches():
    print("\nSearches in the simulated rich environment")
    model = cb.load_model("rich")
    small, whole = (
        cb.Problem.concentration(m, PC) for m in (model.select(elements=range(20)), model)
    )
    hard = cb.Problem.synthesis(model, cb.synthesis_scenario("PC"), IC)
    for label, call in {
        "ES, concentration, 2^20 states": partial(cb.exhaustive_search, small),
        "CD, concentration, 100 elements": partial(cb.coordinate_descent, whole),
        "GA, concentration, 100 elements": partial(cb.genetic_search, whole),
        "CD, 25 weights, PC → IC": partial(cb.scalarized_designs, hard, 0.01, "CD"),
        "GA, 25 weights, PC → IC": partial(cb.scalarized_designs, hard, 0.01, "GA"),
    }.items():
        row(label, f"{timed(call, repeats=3)[0]:.2f} s")


def _known_optima(*sizes):
    """Return the questions of tests/data/thresholds.json that have one of these sizes."""
    entries = json.loads((ROOT / "tests/data/thresholds.json").read_text())
    return [entry for entry in entries if entry["elements"] in sizes]


def _label(entry):
    condition = f" at {entry['threshold']:.3g}" if entry["threshold"] else ""
    question = f"{entry['input']} → {entry['target']}, {entry['maximize']}{condition}"
    return f"{entry['scene']}, seed {entry['seed']}: {question}"


def _prove(entry, gap, seconds):
    given = *threshold_case(entry), gap, seconds
    if entry["maximize"] == "strength":
        return timed(partial(cb.prove_strength, *given, min_fidelity=entry["threshold"]))
    return timed(partial(cb.prove_fidelity, *given, min_strength=entry["threshold"]))


def designs():
    print("\nfind_design after the paper's bound, against the best known values")
    row("elements", "questions", "worst share of the best known", "longest time")
    for size in (16, 18, 36, 40, 64, 100):
        shares, times = [], []
        for entry in _known_optima(size):
            bound = cb.strength_bound if entry["maximize"] == "strength" else cb.fidelity_bound
            solved = bound(*threshold_case(entry), entry["threshold"])
            seconds, design = timed(partial(cb.find_design, solved))
            shares.append(design.value / entry["best"])
            times.append(seconds)
        row(size, len(shares), f"{min(shares):.2%}", f"{max(times):.1f} s")


def common_designs():
    print("\nfind_common_design after the paper's bounds, each in a process of its own")
    row("elements", "frequencies", "share of the best known", "time", "memory that it adds")
    entries = json.loads((ROOT / "tests/data/band.json").read_text())
    for entry, points in [*((entry, 11) for entry in entries), (entries[-1], 201)]:
        row(entry["elements"], points, *apart(_common_design, entry, points))


def _common_design(entry, points):
    models = swept.models(entry["elements"], entry["seed"], entry["span"], points)
    bounds = [cb.concentration_bound(m, cb.concentration_scenario(entry["input"])) for m in models]
    seconds, designs = timed(partial(cb.find_common_design, bounds))
    tracemalloc.start()  # it slows the search down, so that is timed without it
    cb.find_common_design(bounds)
    share = min(design.value for design in designs) / entry["best"]
    return f"{share:.2%}", f"{seconds:.2f} s", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"


def threshold_proofs():
    print("\nProofs for the four problems of Eq. (41)")
    row("elements", "gap", "proven", "median time", "longest time", "its question")
    for size, gap, limit in ((36, 1e-3, 30), (64, 1e-2, 120)):
        entries = _known_optima(size)
        times, results = zip(*(_prove(entry, gap, limit) for entry in entries), strict=True)
        assert all(proof.verify() for proof in results)
        proven = f"{sum(proof.status == 'proven' for proof in results)} of {len(results)}"
        spent = f"{statistics.median(times):.1f} s", f"{max(times):.1f} s"
        row(size, f"{gap:.1%}", proven, *spent, _label(entries[np.argmax(times)]))


def large_proofs():
    print("\nThe gap after five minutes at 100 elements")
    row("question", "tight bound", "branch and bound", "nodes", "time")
    first, second = ([e for e in _known_optima(100) if e["threshold"]][k] for k in (0, 3))
    for entry in (first, second):
        seconds, proof = _prove(entry, 1e-4, 300)
        tight_gap = 1 - proof.value / proof.goal.value(proof.cap)
        gaps = f"{tight_gap:.1%}", f"{proof.gap:.1%}"
        row(_label(entry), *gaps, len(proof.nodes), f"{seconds:.0f} s")


def _with_cuts(case, gap, seconds, min_fidelity=0.0):
    """Prove the strength, and return the entries for `_CUT_COLUMNS`."""
    steps = []
    prove = partial(cb.prove_strength, *case, min_fidelity=min_fidelity)
    if (port := cb.Problem.synthesis(*case).output_port) is not None:
        prove = partial(cb.prove_concentration, *case[:2], port)
    spent, proof = timed(partial(prove, gap, seconds, progress=steps.append))
    checking, holds = timed(proof.verify)
    assert holds
    near = next((f"{s.seconds:.0f} s" for s in steps if s.bound <= 1.01 * s.value), "not reached")
    first = next(step.bound for step in steps) / proof.value - 1
    ends = f"{first:.1%}", f"{proof.bound / proof.value - 1:.2%}", len(proof.nodes)
    return *ends, near, f"{spent:.0f} s", f"{checking:.1f} s", f"{peak_memory():.2f} GB"


_CUT_COLUMNS = "at the root", "at the end", "nodes", "within 1%", "in all", "verify", "memory"


def large_surfaces():
    print("\nLarge surfaces, each in a process of its own: the bound's excess over the design")
    row("simulated model", "question", *_CUT_COLUMNS)
    port = np.diag([1, 0, 0, 0])
    for scene in ("free", "blocked", "light", "attenuated", "rich"):
        # These seeds played no part in tuning the search.
        for elements, seed in ((144, 101), (225, 102), (225, 103)):
            case = cb.simulate_environment(scene, seed, elements), PC, port
            name = f"{scene}, {elements} elements, seed {seed}"
            row(name, "PC → port 1", *apart(_with_cuts, case, 1e-4, 60))
    for name, case in {
        "no coupling, 256 elements, one input": (uncoupled(256, 1, ports=1), np.eye(1), np.eye(1)),
        "no coupling, 256 elements, four inputs": (uncoupled(256, 1), PC, port),
    }.items():
        question = "FC → port 1" if len(case[1]) == 1 else "PC → port 1"
        row(name, question, *apart(_with_cuts, case, 1e-4, 60))


def blocked_strength():
    print('\nPC → IC in "blocked" with 100 elements, to 1%: the bound\'s excess over the design')
    row("seed", "threshold", *_CUT_COLUMNS)
    for seed, threshold, seconds in ((1, 0, 180), (2, 0, 180), (3, 0, 180), (2, 0.45, 120)):
        case = cb.simulate_environment("blocked", seed), cb.synthesis_scenario("PC"), IC
        condition = f"F ≥ {threshold}" if threshold else "none"
        row(seed, condition, *apart(_with_cuts, case, 1e-2, seconds, threshold))


def coherent_proofs():
    print(f"\nProofs with a coherent end, within {NODES:,} nodes: nodes, gap and time")
    row("simulated model", "PC → port 1", "FC → IC", "IC → FC")
    systems = {f"rich, seed {k}": cb.simulate_environment("rich", k) for k in (1, 2, 3)}
    systems["cavity of 40"] = cb.simulate_cavity(40)
    limits = {"time_limit": None, "max_nodes": NODES}
    for name, model in systems.items():
        runs = [
            timed(partial(cb.prove_concentration, model, PC, **limits)),
            timed(partial(cb.prove_strength, model, FC, IC, **limits)),
            timed(partial(cb.prove_strength, model, IC, FC, **limits)),
        ]
        row(name, *(f"{len(p.nodes)}, {p.gap:.2%}, {seconds:.1f} s" for seconds, p in runs))


def recipes():
    print("\nVaractors by paper.upper_bound at 100 elements, each in a process of its own")
    row("simulated model", "bound over the best design", "bound's time", "peak memory")
    for scene in ("rich", "blocked"):
        row(scene, *apart(_varactors, scene))


def _varactors(scene):
    names, upper_bound, times = recipe_functions(), cb.paper.upper_bound, []

    def timed_bound(*program):
        seconds, bound = timed(partial(upper_bound, *program), 3)
        times.append(seconds)
        return bound

    with one_thread(), mock.patch.object(cb.paper, "upper_bound", timed_bound):
        _, achieved, bound = names["varactors"](cb.load_model(scene), PC, names["load"], 0.3, 2)
    return f"{bound / achieved:.2f}", f"{times[0]:.2f} s", f"{peak_memory():.2f} GB"


def eight_questions(scene, seed, size):
    """Return a model, and the questions on it by name, each with its number of waves."""
    model, other = (
        cb.simulate_environment(scene, each).select(elements=range(size))
        for each in (seed, seed + 100)
    )
    coherent = cb.concentration_scenario("FC")
    fc = [cb.power(model, coherent, port) for port in range(4)]
    pc = [cb.power(model, PC, port) for port in range(2)]
    random = np.random.default_rng(0).random((200, size)) < 0.5
    leakage = cb.Problem.concentration(model, coherent, 1).evaluate(random)[1].mean() / 2
    return model, {
        "P₀ − P₁, FC": (1, partial(cb.maximize, fc[0] - fc[1])),
        "P₀ with a limit on P₁, FC": (1, partial(cb.maximize, fc[0], [fc[1] <= leakage])),
        "the least P₀, PC": (1, partial(cb.minimize, pc[0])),
        "P₀ for PC over P₀ for IC": (1, partial(cb.maximize, pc[0] / cb.power(model, IC))),
        "the least of four ports, FC": (1, partial(cb.maximize, cb.minimum(*fc))),
        "P₀ with at most 12 in β, PC": (
            1,
            partial(cb.maximize, pc[0], [cb.count(model, "beta") <= 12]),
        ),
        "the lesser of two ports, PC": (2, partial(cb.maximize, cb.minimum(*pc))),
        "the lesser of two systems, PC": (
            2,
            partial(cb.maximize, cb.minimum(pc[0], cb.power(other, PC))),
        ),
    }


def excess(answer):
    """Return by how much the larger of the bound and the value exceeds the smaller."""
    return answer.gap / (1 - answer.gap) if answer.gap < 1 else np.inf


def own_questions():
    print("\nThe first bound and a design at 100 elements, over the time of the tight bound's")
    row("simulated model", "question", "waves", "excess", "time", "ratio")
    excesses = []
    for scene, seed in product(("blocked", "rich"), NEW_SEEDS):
        model, questions = eight_questions(scene, seed, 100)
        usual = timed(
            lambda m=model: cb.find_design(cb.concentration_bound(m, PC, relaxation="tight")), 3
        )[0]
        for name, (waves, ask) in questions.items():
            seconds, answer = timed(partial(ask, max_nodes=1))
            assert answer.verify()
            excesses.append(excess(answer))
            row(
                f"{scene}, seed {seed}",
                name,
                waves,
                f"{excesses[-1]:.1%}",
                f"{seconds:.1f} s",
                f"{seconds / usual:.1f}",
            )
    print(f"median excess {statistics.median(excesses):.1%}, peak memory {peak_memory():.2f} GB")


def own_proofs():
    print("\nProofs of the same questions at 48 elements, within a minute each")
    row("simulated model", "question", "status", "excess", "nodes", "time")
    for scene in ("blocked", "rich"):
        for name, (_, ask) in eight_questions(scene, NEW_SEEDS[0], 48)[1].items():
            seconds, answer = timed(ask)
            assert answer.verify()
            row(
                scene,
                name,
                answer.status,
                f"{excess(answer):.2%}",
                len(answer.nodes),
                f"{seconds:.1f} s",
            )


PARTS = (
    against_peers,
    schur,
    tight,
    tightest,
    many_outputs,
    far_field,
    four_states,
    growth,
    fitting,
    defects,
    estimates,
    traces,
    searches,
    coherent_proofs,
    own_questions,
    own_proofs,
    recipes,
    designs,
    common_designs,
    threshold_proofs,
    large_proofs,
    large_surfaces,
    blocked_strength,
)

if __name__ == "__main__":
    parts, start = {part.__name__: part for part in PARTS}, time.perf_counter()
    print(f"{platform.machine()}, Python {platform.python_version()}, one BLAS thread")
    with one_thread():
        for name in sys.argv[1:] or parts:
            parts[name]()
    print(f"\n{(time.perf_counter() - start) / 60:.0f} minutes in all")
