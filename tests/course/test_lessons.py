"""A reader changes a lesson's numbers and runs on: no cell fails, and every picture stays true."""

import ast
import builtins
import os
import re
import symtable

import numpy as np
import pytest

import coherbound as cb
from coherbound import plots, studies
from coherbound.studies.notebooks import FOLDED, notebook_paths, read_notebook
from lessons import CHOICE, code_cells, run_lesson, with_choices
from solutions import solutions

BOX = {
    "elements": (4, 5),
    "box_seed": (3, 0),
    "c_in": ("np.diag([1, 0])", "np.array([[3, 1j], [-1j, 2]])"),
    "target": ("np.eye(2)", "np.array([[1, 1], [1, 1]])"),
}
SCENARIOS = ('"FC"', '"IC"')
OTHER_VALUES = {
    1: {
        "jitter": (0.2, 3),
        "count": (50, 1000),
        "drift_seed": (1, 2),
        "impedances": ("0, 1e9", "50j, 20 - 30j"),
        "elements": (6, 10),
        "cavity_seed": (3, 7),
        "pattern": ([1], [0, 1, 0]),
        "bounces": (2, 25),
        "measurements": (100, 400),
        "noise_level": (0.1, 0.001),
        "noise_seed": (0, 5),
    },
    2: {
        "elements": (6, 10),
        "cavity_seed": (3, 7),
        "scenario": SCENARIOS,
        "need": (0.01, 0.3),
        "guessed_t": (0.05, 1),
        "guessed_nu": (0.3, 0.5 + 0.1j),
    },
    3: {
        "scenario": SCENARIOS,
        "elements": (5, 13),
        "cavity_seed": (3, 0),
        "start": (0, 77),
        "climbs": (10, 50),
        "members": (4, 50),
        "rounds": (3, 30),
        "draws": (1, 100),
    },
    4: {
        "need": (0.001, 0.02),
        "scenario": SCENARIOS,
        "samples": (20, 100),
        "direct": ([1, 0], [2, 0.5, 0.1]),
        "elements": (6, 11),
        "cavity_seed": (3, 0),
        "fewer": (10, 40),
        "more": (20, 45),
        "phases": ("np.exp(2j * np.pi * np.arange(3) / 3) * 0.8", "np.array([0.9, 0.5j, -0.7, 0])"),
        "depth": (4, 7),
        "tree_seed": (0, 2),
    },
    5: BOX | {"uneven": ("np.diag([1, 0])", "np.diag([0.5, 0.5])")},
    6: BOX
    | {
        "plan_F": (0.95, 0.5),
        "plan_U": (0.5, 0.02),
        "F_min": ("np.array([0.3, 0.5, 0.99])", "np.array([0.8, 0.6])"),
        "U_min": ("np.array([0.01, 0.03, 1])", "np.array([0.3, 0.1])"),
        "weights": (2, 5),
        "demand": (0.5, 10),
        "most_in_beta": (0, 9),
        "eased_F": (0.95, 0.6),
        "slope": (0.7, 1.2),
        "slopes": ("np.array([0.2])", "np.array([-0.5, 0.6, 0.99])"),
        "plans": ("[(0.5, 0.05)]", "[(1, 1), (0, 0)]"),
    },
}
NOTEBOOKS = pytest.mark.parametrize("number", OTHER_VALUES)
ACCURATE = pytest.mark.filterwarnings("error:Solution may be inaccurate")


def changes():
    """Yield all choices of a notebook changed at once and, with EACH_CHOICE=1, each one alone."""
    for number, table in OTHER_VALUES.items():
        for column in (0, 1):
            together = {name: values[column] for name, values in table.items()}
            marks = [pytest.mark.slow] if column else []
            yield pytest.param(number, together, id=f"{number}-{column}", marks=marks)
            for name in table if os.environ.get("EACH_CHOICE") else ():
                yield pytest.param(number, {name: together[name]}, id=f"{number}-{column}-{name}")
    one_at_a_time = {"plan_F": 0.87, "eased_F": 0.85, "slope": 0.7}
    yield pytest.param(6, one_at_a_time, id="6-thresholds", marks=pytest.mark.slow)


def points(ax, *labels):
    found = [line.get_xydata() for line in ax.lines if line.get_label() in labels]
    return np.vstack([np.empty((0, 2)), *found])


def assert_is_true(figure):
    title = figure.get_suptitle()
    for ax in figure.axes:
        names = "one state", "one configuration", "all states", "best design found", "optimum"
        states = points(ax, *names)
        for area in ax.collections:
            if area.get_label() in ("ruled out", "impossible"):
                # A state may lie on the edge, to the solver's accuracy.
                inside = [p.contains_points(states * (1 - 1e-4)) for p in area.get_paths()]
                assert len(states) and not np.any(inside), title
        for height in points(ax, "the bound", "bound on U alone", "global optimum")[:, 1]:
            assert (states[:, 1] <= height).all(), title
        if not title.startswith("Close up"):
            (left, right), (bottom, top) = sorted(ax.get_xlim()), ax.get_ylim()
            assert ((states >= (left, bottom)) & (states <= (right, top))).all(), title
        if title.startswith("All "):
            assert int(title.split()[1]) == len(states), title
        if title.startswith("Random states and"):
            assert [sum(bars.datavalues) for bars in ax.containers] == pytest.approx([1, 1])


@pytest.mark.filterwarnings("ignore::coherbound.errors.CoherboundWarning")
@pytest.mark.parametrize(("number", "chosen"), list(changes()))
def test_a_changed_lesson_runs_on_and_draws_the_truth(number, chosen):
    lesson = run_lesson(number, chosen)
    assert len(lesson.figures) >= 5 and "cannot be checked" not in lesson.printed
    for figure in lesson.figures:
        assert_is_true(figure)
    if number == 1:
        assert_counts_the_measurements(lesson)
    if number == 2:
        assert_lifts_as_the_package_does(lesson)
    if number == 3:
        assert_follows_the_scenario(lesson)
    if number == 6:
        assert_follows_the_thresholds(lesson)


def assert_counts_the_measurements(lesson):
    available = 2 ** lesson.names["elements"]
    measured = min(lesson.names["measurements"], available)
    assert len(lesson.names["channels"]) == measured
    assert f"{measured} of the {available} configurations" in lesson.printed


def assert_lifts_as_the_package_does(lesson):
    by_hand, tight = lesson.names["real_by_hand"], lesson.names["tight"]
    assert min(by_hand.values()) == pytest.approx(tight.value, rel=1e-4)
    assert ("forwards" in by_hand) == (lesson.names["scenario"] == "FC")


def assert_follows_the_scenario(lesson):
    scenario, toy = lesson.names["scenario"], lesson.names["toy"]
    bound = cb.concentration_bound(toy, cb.concentration_scenario(scenario))
    share = 100 * cb.project_sdr(bound).value / bound.value
    assert lesson.names["shares"]["P-SDR"][0] == pytest.approx(share)
    assert f"three cavities and the {scenario} input of Eq. (56)" in lesson.printed

    # The opening cube keeps the trap that its text describes.
    corners = [text.get_text() for text in lesson.figures[0].axes[0].texts]
    assert {"000\n0.0376", "101\n0.0435"} <= set(corners)


def test_a_small_population_still_has_children():
    names = run_lesson(3, {"members": 4}, until="bound = ").names
    first, *later = ({row.tobytes() for row in members} for members in names["generations"])
    assert set().union(*later) - first


def test_the_forward_lifting_explains_the_package_s_bound_for_a_coherent_input():
    lesson = run_lesson(2, {"scenario": '"FC"'})
    lines = "by hand, backwards: 0.0733\nby hand, forwards: 0.0730\nthe package 0.0730"
    assert lines in lesson.printed and "Our real lifting" not in lesson.printed


def printed_numbers(pattern, text):
    return [float(number) for number in re.findall(pattern + r" (\d\.\d+)", text)]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_notebook_2_rounds_its_bounds_outward(scenario, capsys):
    lesson = run_lesson(2, {"scenario": scenario})
    names = lesson.names
    for code, _ in solutions(read_notebook(notebook_paths()[1])):
        exec(code, names)
    text = lesson.printed + capsys.readouterr().out
    for pattern, value in {
        "by hand": names["by_hand"],
        ", the package": names["bound"].value,
        "\nthe package": names["tight"].value,
        "Möbius": names["regauged"]["Möbius"],
        "backwards:": names["real_by_hand"]["backwards"],
        "one constraint": names["summed"],
        "of them": names["by_hand"],
    }.items():
        (shown,) = printed_numbers(pattern, text)
        assert value <= shown < value + 1e-4, pattern
    assert printed_numbers("\nt =", text)[-1] >= names["dual"]
    assert printed_numbers("floor", text)[0] <= names["my_floor"](names["toy"], names["c_in"])


def test_notebook_3_rounds_its_bound_up():
    lesson = run_lesson(3, until="values, vectors")
    bound, shown = lesson.names["bound"].value, printed_numbers("bound(?: of)?", lesson.printed)
    assert len(shown) == 2 and all(bound <= number < bound + 1e-4 for number in shown)


def assert_follows_the_thresholds(lesson):
    f, u, eased, plan = (lesson.names[name] for name in ("F", "U", "eased_F", "plan_F"))
    assert f"F >= {plan}:" in lesson.printed and f"+ {lesson.names['slope']} S" in lesson.printed
    (close_up,) = (fig for fig in lesson.figures if fig.get_suptitle().startswith("Close up"))
    marked = points(close_up.axes[0], f"best with F ≥ {eased}")[:, 1]
    assert marked.tolist() == pytest.approx(np.sort(u[f >= eased])[-1:].tolist())


@NOTEBOOKS
def test_every_choice_is_tried(number):
    marked = [name for cell in code_cells(number) for name in CHOICE.findall(cell.source)]
    assert sorted(marked) == sorted(OTHER_VALUES[number])


def globals_read(table):
    for inner in table.get_children():
        yield from (symbol.get_name() for symbol in inner.get_symbols() if symbol.is_global())
        yield from globals_read(inner)


@NOTEBOOKS
def test_folded_cells_set_no_variable_and_their_functions_read_none(number):
    allowed = set(dir(builtins))
    for cell in code_cells(number):
        body = ast.parse(cell.source).body
        functions = [node for node in body if isinstance(node, ast.FunctionDef)]
        imports = [node for node in body if isinstance(node, ast.Import | ast.ImportFrom)]
        allowed |= {node.name for node in functions}
        allowed |= {alias.asname or alias.name for node in imports for alias in node.names}
        if FOLDED in cell.metadata.get("tags", []):
            assert all(isinstance(node, ast.FunctionDef | ast.Expr) for node in body)
            table = symtable.symtable("\n".join(map(ast.unparse, functions)), "cell", "exec")
            assert set(globals_read(table)) <= allowed, cell.source.splitlines()[0]


def test_a_stopped_proof_is_not_shown_as_the_result(capsys, monkeypatch):
    def stop_the_second(model, *arguments, **options):
        def stop(_):
            if model.n_elements == 16:
                raise KeyboardInterrupt

        return prove(model, *arguments, **options, progress=stop)

    prove = cb.prove_concentration
    monkeypatch.setattr(cb, "prove_concentration", stop_the_second)
    (cell,) = (cell for cell in code_cells(4) if cell.source.startswith("proofs = "))
    given = {"rich": cb.simulate_cavity(16), "c_in": np.eye(4), "more": 16}
    exec(cell.source, {"cb": cb, "plots": plots} | given)
    finished, stopped = capsys.readouterr().out.splitlines()
    assert "a design gives" in finished and "interrupted" in stopped and "design" not in stopped


def run_cells(number, starts, names, changes=None):
    """Run the cells that begin with the texts `starts`, on the variables `names`."""
    names = {"np": np, "cb": cb, "plots": plots, "studies": studies} | names
    for start in starts:
        (cell,) = (cell for cell in code_cells(number) if cell.source.startswith(start))
        exec(with_choices(cell.source, changes or {}), names)
    return names


@ACCURATE
def test_the_fading_path_is_drawn_in_order_however_it_is_typed(monkeypatch, capsys):
    figures = []
    monkeypatch.setattr(plots, "show", figures.append)
    given = {"c_in": cb.concentration_scenario("PC"), "guesses": np.eye(100), "scenario": "PC"}
    starts = "free, blocked", "def gap_and_gain", "# Drawing: the direct path"
    names = run_cells(4, starts, given, {"direct": [0, 0.5, 1, 0.9, 0.5]})
    shares, gaps = figures[0].axes[0].lines[0].get_data()
    assert shares.tolist() == [1, 0.9, 0.5, 0]
    assert gaps[1] == pytest.approx(names["gap_and_gain"](names["faded"](0.9))[0])
    assert "PC input of Eq. (56)" in figures[0].get_suptitle()
    run_cells(4, ['with plots.claim("The optimum never falls'], names)
    assert "The gap grows" not in capsys.readouterr().out


@ACCURATE
def test_the_loads_of_two_bits_may_be_a_list():
    given = {"cavity": cb.simulate_cavity(4), "elements": 4, "c_in": np.eye(4) / 4}
    names = run_cells(4, ["phases = "], given, {"phases": [-0.8, 0.8j, 0.8]})
    chosen = names["cells"].choices(names["found"].states)
    assert names["degrees"].tolist() == [[180, 90, 0][k] for k in chosen]


@ACCURATE
def test_a_stopped_proof_denies_no_claim(capsys):
    run_cells(4, ['with plots.claim("The two-bit design'], {"proofs": [], "need": 0.0025})
    printed = capsys.readouterr().out
    assert "no longer holds" not in printed and "The proofs were not finished" in printed


@pytest.mark.parametrize(
    "target",
    ["np.diag([0.9, 0.1])", "np.diag([1, 0])", "[[2, -1], [-1, 1]]", "[[2, 1j], [-1j, 1]]"],
)
@ACCURATE
def test_the_disc_shows_the_target_that_was_typed(target):
    lesson = run_lesson(5, {"target": target}, until="have, want")
    ax, wanted = lesson.figures[-1].axes[0], lesson.names["target"]
    (bands,) = ax.collections
    for x, y in np.random.default_rng(0).uniform(-0.7, 0.7, (40, 2)):
        fidelity = cb.fidelity(np.array([[1 + y, x], [x, 1 - y]]), wanted)
        # A band's outline may have holes, so count the rings around the point.
        rings = [
            sum(type(path)(ring).contains_point((x, y)) for ring in path.to_polygons())
            for path in bands.get_paths()
        ]
        (band,) = np.flatnonzero(np.mod(rings, 2))
        assert bands.levels[band] - 2e-3 <= fidelity <= bands.levels[band + 1] + 2e-3
    stars = [line.get_xydata()[0].tolist() for line in ax.lines if line.get_label() == "target"]
    if np.iscomplexobj(wanted):
        assert not stars
    else:
        assert stars == [pytest.approx([2 * wanted[0, 1], wanted[0, 0] - wanted[1, 1]])]


@pytest.mark.parametrize("changes", [{"target": "np.ones((2, 2))"}, {"c_in": "np.diag([1, 0])"}])
@ACCURATE
def test_a_pure_matrix_gives_the_packages_strength_by_hand(changes):
    names = run_lesson(5, changes, until="named = ").names
    assert names["by_hand"] == pytest.approx(names["bound"].value, rel=1e-4)


@ACCURATE
def test_a_pure_target_gives_the_packages_frontier_by_hand():
    changes = {"target": "np.ones((2, 2))", "plan_F": 0.7, "plan_U": 0.08}
    names = run_lesson(6, changes, until="strongest, most").names
    assert names["by_hand_48"] == pytest.approx(names["package_48"].value, rel=1e-4)
    assert names["by_hand_52"] == pytest.approx(names["package_52"].value, rel=1e-4)


@ACCURATE
def test_a_feasible_threshold_gets_its_bound_and_not_the_solvers_status(capsys):
    box = cb.simulate_cavity(4, 15).select(inputs=[0, 1], outputs=[0, 1])
    case = box, np.eye(2), cb.propagate(box.transmission(np.zeros(4)), np.eye(2))
    names = run_cells(6, ["bisected = "], {"case": case, "plan_U": 0.01, "up": plots.rounded_up})
    printed = capsys.readouterr().out
    assert "optimal" not in printed
    assert 0 <= float(printed.split("U <= ")[1]) - names["beyond"].value < 1e-4


@ACCURATE
def test_lists_in_any_order_serve_as_thresholds_and_slopes_and_plans_are_shown_in_full():
    changes = {
        "F_min": [0.93, 0.78, 0.87],
        "U_min": [0.12, 0.06],
        "slopes": [0.7, 0],
        "plans": [(0.8555, 0.10525)],
    }
    printed = run_lesson(6, changes).printed
    assert "claim of the text" not in printed
    assert re.search(r"0\.8555 +0\.10525", printed)


@pytest.mark.parametrize(
    ("number", "until", "shown"),
    [
        (5, "named = ", {"Eq. (31): ": "U_mb", "Eq. (33) ": "U_smb", "U: by hand ": "by_hand"}),
        (6, "# Drawing: several lines", {"heights: ": "heights[0]"}),
    ],
)
@ACCURATE
def test_printed_bounds_are_rounded_up(number, until, shown):
    lesson = run_lesson(number, until=until)
    for words, expression in shown.items():
        printed = float(re.search(re.escape(words) + r"([\d.]+)", lesson.printed)[1])
        assert 0 <= printed - eval(expression, lesson.names) < 1e-3


@ACCURATE
def test_the_numbers_in_the_tree_of_branch_and_bound_are_bounds(monkeypatch):
    figures = []
    monkeypatch.setattr(plots, "show", figures.append)
    starts = "depth = ", "def branch_and_bound", "# Drawing: the tree"
    names = run_cells(4, starts, {"c_in": cb.concentration_scenario("PC")})
    texts = [text.get_text() for text in figures[0].axes[0].texts]
    shown = dict(text.split("\n") for text in texts if "\n" in text)
    for fixed, (value, fate) in names["tree"].items():
        if fate != "better design":
            assert 0 <= float(shown["".join(map(str, fixed)).ljust(6, "·")]) - value < 1e-4
