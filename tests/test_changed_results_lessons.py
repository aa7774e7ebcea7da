"""Notebooks 4 to 6 follow the whole of a value that a reader types, and round their bounds up."""

import re

import numpy as np
import pytest

import coherbound as cb
from coherbound import plots, studies
from lessons import code_cells, run_lesson, with_choices

pytestmark = pytest.mark.filterwarnings("error:Solution may be inaccurate")


def run_cells(number, starts, names, changes=None):
    """Run the cells that begin with the texts `starts`, on the variables `names`."""
    names = {"np": np, "cb": cb, "plots": plots, "studies": studies} | names
    for start in starts:
        (cell,) = (cell for cell in code_cells(number) if cell.source.startswith(start))
        exec(with_choices(cell.source, changes or {}), names)
    return names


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


def test_the_loads_of_two_bits_may_be_a_list():
    given = {"cavity": cb.simulate_cavity(4), "elements": 4, "c_in": np.eye(4) / 4}
    names = run_cells(4, ["phases = "], given, {"phases": [-0.8, 0.8j, 0.8]})
    chosen = names["cells"].choices(names["found"].states)
    assert names["degrees"].tolist() == [[180, 90, 0][k] for k in chosen]


def test_a_stopped_proof_denies_no_claim(capsys):
    run_cells(4, ['with plots.claim("The two-bit design'], {"proofs": [], "need": 0.0025})
    printed = capsys.readouterr().out
    assert "no longer holds" not in printed and "The proofs were not finished" in printed


@pytest.mark.parametrize(
    "target",
    ["np.diag([0.9, 0.1])", "np.diag([1, 0])", "[[2, -1], [-1, 1]]", "[[2, 1j], [-1j, 1]]"],
)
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
def test_a_pure_matrix_gives_the_packages_strength_by_hand(changes):
    names = run_lesson(5, changes, until="named = ").names
    assert names["by_hand"] == pytest.approx(names["bound"].value, rel=1e-4)


def test_a_pure_target_gives_the_packages_frontier_by_hand():
    changes = {"target": "np.ones((2, 2))", "plan_F": 0.7, "plan_U": 0.08}
    names = run_lesson(6, changes, until="strongest, most").names
    assert names["by_hand_48"] == pytest.approx(names["package_48"].value, rel=1e-4)
    assert names["by_hand_52"] == pytest.approx(names["package_52"].value, rel=1e-4)


def test_a_feasible_threshold_gets_its_bound_and_not_the_solvers_status(capsys):
    box = cb.simulate_cavity(4, 15).select(inputs=[0, 1], outputs=[0, 1])
    case = box, np.eye(2), cb.propagate(box.transmission(np.zeros(4)), np.eye(2))
    names = run_cells(6, ["bisected = "], {"case": case, "plan_U": 0.01, "up": plots.rounded_up})
    printed = capsys.readouterr().out
    assert "optimal" not in printed
    assert 0 <= float(printed.split("U <= ")[1]) - names["beyond"].value < 1e-4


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
def test_printed_bounds_are_rounded_up(number, until, shown):
    lesson = run_lesson(number, until=until)
    for words, expression in shown.items():
        printed = float(re.search(re.escape(words) + r"([\d.]+)", lesson.printed)[1])
        assert 0 <= printed - eval(expression, lesson.names) < 1e-3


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
