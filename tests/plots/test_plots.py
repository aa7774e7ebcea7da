"""Every line and marker of the published figures holds its table's numbers."""

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

import coherbound as cb
from coherbound import plots, studies
from coherbound.bounds.goal import Goal
from coherbound.model.environments import ENVIRONMENTS, scene
from coherbound.plots.concentration import sweep_figure
from coherbound.plots.jupyter import describe
from coherbound.plots.style import render
from samples import ROOT


def panels(fig, table):
    """Pair each panel with its rows: a row of panels an input, a column a model."""
    cases = [(i, m) for i in table["input"].unique() for m in table["model"].unique()]
    for ax, (source, model) in zip(fig.axes, cases, strict=True):
        if source == cases[0][0]:
            assert ax.get_title() == model
        if model == cases[0][1]:
            assert ax.get_ylabel().startswith(source)
        yield ax, table[(table["input"] == source) & (table["model"] == model)]


def points(rows, x, *series):
    chosen = rows[rows["series"].isin(series) & (rows["status"] != "infeasible")]
    return chosen[[x, "strength"]].to_numpy()


def assert_lines(ax, expected):
    """The panel has exactly these lines, with exactly these points."""
    drawn = {line.get_label(): line.get_xydata() for line in ax.lines}
    expected = {label: values for label, values in expected.items() if len(values)}
    assert (len(ax.lines), drawn.keys()) == (len(expected), expected.keys())
    for label, values in expected.items():
        np.testing.assert_allclose(drawn[label], values, rtol=1e-12, err_msg=label)


def assert_shading(ax, outline):
    (area,) = [area for area in ax.collections if area.get_label() == "not excluded"]
    corners = {tuple(vertex) for vertex in area.get_paths()[0].vertices if vertex[1]}
    assert corners == {tuple(point) for point in outline if point[1]}


def test_fig2():
    table = studies.stored_table("fig2")
    for ax, rows in panels(plots.concentration_figure(table), table):
        searches = {name: points(rows, "elements", name) for name in ("ES", "CD", "GA", "P-SDR")}
        assert_lines(ax, {"SDR bound, Eq. (23)": points(rows, "elements", "SDR"), **searches})
        ((size, mean),) = points(rows, "elements", "random")
        best = rows[(rows["kind"] == "achieved") & (rows["elements"] == size)]["strength"].max()
        assert size == 100
        assert float(ax.texts[0].get_text().split()[-1]) == pytest.approx(best / mean, rel=5e-3)


def test_fig2_from_a_table_without_random_states():
    table = studies.stored_table("fig2")
    assert not plots.concentration_figure(table[table["series"] != "random"]).axes[0].texts


def test_gaps():
    gaps = studies.concentration_gaps(*map(studies.stored_table, ("fig2", "fig2_tight")))
    labels = {
        "paper's bound, Eq. (23)": "paper gap",
        "tight bound (ours)": "tight gap",
        "branch and bound (ours)": "proven gap",
    }
    for ax, rows in panels(plots.gap_figure(gaps), gaps):
        percent = {label: (100 * rows[name]).clip(1e-3) for label, name in labels.items()}
        assert_lines(ax, {k: np.column_stack([rows["elements"], v]) for k, v in percent.items()})


@pytest.mark.parametrize("close_up", [False, True])
def test_fig3(close_up):
    table = studies.stored_table("fig3")
    for ax, rows in panels(plots.pareto_figure(table, close_up), table):
        rank = points(rows, "fidelity", "rank")[0, 0]
        brightness = points(rows, "fidelity", "scaled brightness")[0, 1]
        projected = "P-SDR, fidelity sweep", "P-SDR, strength sweep"
        expected = {
            "sweep of Eq. (48)": points(rows, "fidelity", "fidelity sweep"),
            "sweep of Eq. (52)": points(rows, "fidelity", "strength sweep"),
            "P-SDR": points(rows, "fidelity", *projected),
        }
        # A close-up draws, and lists, only the lines that are in view.
        if not close_up or rank <= ax.get_xlim()[1]:
            expected[r"$F_\mathrm{rank}$, Eq. (29)"] = [[rank, 0], [rank, 1]]
        if not close_up or brightness <= ax.get_ylim()[1]:
            expected[r"$U_\mathrm{SMB}$, Eq. (33)"] = [[0, brightness], [1, brightness]]
        assert_lines(ax, expected | {name: points(rows, "fidelity", name) for name in ("CD", "GA")})
        assert_shading(ax, points(rows, "fidelity", "frontier"))


def test_fig3_companion():
    tables = [studies.stored_table(study) for study in ("fig3", "fig3_tight")]
    for ax, rows in panels(plots.tight_pareto_figure(*tables), pd.concat(tables)):
        expected = {name: points(rows, "fidelity", name) for name in ("CD", "GA", "rounding")}
        expected["the paper's bounds, intersected"] = points(rows, "fidelity", "frontier")
        expected["tight bound (ours)"] = points(rows, "fidelity", "tight frontier")
        (rank,), (total,) = (
            points(rows, "fidelity", "rank")[:, 0],
            points(rows, "fidelity", "total power")[:, 1],
        )
        expected[r"$F_\mathrm{rank}\bar S$, Eqs. (29) and (49)"] = [
            [0, rank * total],
            [1, rank * total],
        ]
        assert_lines(ax, expected)
        assert_shading(ax, expected["tight bound (ours)"])


@pytest.mark.parametrize("name", ["ladder_ratios", "untuned"])
def test_ladders(name):
    ratios = pd.read_csv(ROOT / f"figures/{name}.csv")
    families = (
        [rows for _, rows in ratios.groupby("family", sort=False)]
        if name == "untuned"
        else [ratios]
    )
    axes = plots.ladder_figure(ratios).axes
    questions = [label.get_text().replace("\n", ", ") for label in axes[-1].get_xticklabels()]
    columns = "paper", "combined", "tight", "tightest", "proven"
    for ax, family in zip(axes, families, strict=True):
        lines = {line.get_label(): line for line in ax.lines}
        for column in columns:
            rows = family.dropna(subset=column)
            percent = (100 * (rows[column] - 1)).clip(0.01)
            for model, own in rows.groupby("model"):
                x, y = lines[f"{column}, {model}"].get_data()
                assert [questions[round(place)] for place in x] == own["question"].tolist()
                np.testing.assert_allclose(y, percent[own.index])
            medians = percent.groupby(rows["question"], sort=False).median()
            np.testing.assert_allclose(lines[f"{column}, median"].get_ydata(), medians)


def test_fit():
    model, states = cb.simulate_cavity(6), np.random.default_rng(0).random((200, 6)) < 0.5
    fit = cb.fit_model(states, h := model.transmission(states))
    uncoupled, fitted = (ax.lines[0].get_xydata().T for ax in plots.fit_figure(fit).axes)
    measured = (h[fit.held_out] - h.mean(axis=0)).ravel().view(float)
    np.testing.assert_allclose([uncoupled[0], *fitted], [measured] * 3, atol=1e-9)
    error = 2 * np.mean((uncoupled[1] - measured) ** 2) / h.var(axis=0).mean()
    assert -10 * np.log10(error) == pytest.approx(fit.uncoupled_accuracy)


def test_sweep():
    rows = {"frequency_hz": [1e9, 2e9], "status": "optimal", "quantity": "useful strength"}
    levels = {"bound_db": [-3, -4], "achieved_db": [-5, -7], "bound": 0.8, "achieved": 0.7}
    sweep, designs = pd.DataFrame(rows | levels), "best configuration found at each frequency"
    expected = {"bound": [[1, -3], [2, -4]], designs: [[1, -5], [2, -7]]}
    assert_lines(sweep_figure(sweep, "", Goal()).axes[0], expected)
    expected = {"bound": [[1, 0.8], [2, 0.8]], designs: [[1, 0.7], [2, 0.7]]}
    assert_lines(sweep_figure(sweep, "", Goal("fidelity")).axes[0], expected)


def test_scenes():
    for ax, place in zip(plots.scenes_figure().axes, map(scene, ENVIRONMENTS), strict=True):
        drawn = {line.get_label(): line.get_xydata() for line in ax.lines}
        np.testing.assert_array_equal(drawn["surface"], place.elements[:, :2])
        np.testing.assert_array_equal(drawn["inputs"], place.transmitters[:, :2])
        np.testing.assert_array_equal(drawn["outputs"], place.receivers[:, :2])


@pytest.mark.parametrize("kind", ["plot", "bar", "fill_between", "imshow"])
@pytest.mark.parametrize("seed", range(5))
def test_a_notebook_figure_changes_its_text_with_its_numbers_but_not_with_rounding(kind, seed):
    """That text is what nbval compares."""
    rng = np.random.default_rng(seed)
    values = 10.0 ** rng.integers(-9, 3) * rng.choice([0.125, 0.25, 0.5, 1, 1 / 3], 4)

    def text(factor):
        fig, ax = plots.figure()
        getattr(ax, kind)(
            *([[factor * values]] if kind == "imshow" else [range(4), factor * values])
        )
        return describe(fig)

    assert text(1 - 1e-9) == text(1) == text(1 + 1e-9)
    assert text(1) not in (text(1.2), text(-1))


def test_figures_need_no_latex(tmp_path, monkeypatch):
    run = studies.Run.from_parameters(models="free", sizes=2, inputs="PC", output_dir=tmp_path)
    table = studies.compute("fig2", run)
    plain = render(plots.concentration_figure(table), dpi=30)
    monkeypatch.setenv("PATH", "")
    with mpl.rc_context({"text.usetex": True}):
        assert render(plots.concentration_figure(table), dpi=30) == plain
