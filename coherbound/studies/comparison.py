"""Each quantitative statement of the paper's Sec. VI beside our value."""

import re
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from coherbound._base.arrays import Array
from coherbound._base.resources import bundled
from coherbound.bounds.spectral import brightness_bound
from coherbound.model.coherency import spectrum
from coherbound.model.scenarios import (
    SCENARIOS,
    TRANSFORMATIONS,
    concentration_scenario,
    synthesis_scenario,
)
from coherbound.studies.fits import note
from coherbound.studies.rows import ACHIEVED, CASE, scenarios_in_words
from coherbound.studies.tables import best_achieved, by_series

_Values = Iterator[tuple[str, object]]
_POINTS = 132
# The keys of data/published.csv whose values are upper bounds, or their gaps to a design.
_BOUNDS = re.compile(
    "share_of_scb|es_.*|worst_ratio|gap_(rich|middle|free)"
    "|f_rank|f_sdr_.*|u_mb|transmission|smb_(rich|light)|u_range"
)


def is_comparable(fig2: pd.DataFrame, table1: pd.DataFrame, fig3: pd.DataFrame) -> bool:
    """Whether the studies cover the paper's grid; four models stand for its four, in order."""
    points, entries, panels = (table[CASE].drop_duplicates() for table in (fig2, table1, fig3))
    pairs = list(zip(panels["input"], panels["target"], strict=True))
    return (
        len(points) == _POINTS
        and tuple(points["input"].unique()) == SCENARIOS
        and pairs == list(TRANSFORMATIONS) * 4
        and np.array_equal(entries, panels)
        and list(points["model"].unique()) == list(panels["model"].unique())
        and points["elements"].max() == panels["elements"].min() == 100
    )


def comparison(
    fig2: pd.DataFrame,
    table1: pd.DataFrame,
    fig3: pd.DataFrame,
    fits: pd.DataFrame | None,
    write_bound: Callable[[float, str], str],
) -> pd.DataFrame:
    """Return the published numbers of data/published.csv with ours and a verdict by their rule.

    `write_bound` formats those of our numbers that are bounds.
    """
    ours = dict([*_data_free(), *_concentration(fig2), *_synthesis(table1, fig3), *_designs(fig3)])
    simulated = fig2["model"].str.contains("(simulated", regex=False).any()
    published = pd.read_csv(bundled("data") / "published.csv", dtype=str, keep_default_na=False)
    if fits is not None and list(fits["model"].unique()) == list(fig2["model"].unique()):
        ours["zeta"] = fits["strength"][fits["series"] == "noisy"]
        published.loc[published.iloc[:, 0] == "zeta", "note"] = note(fits)
    rows = []
    for key, section, statement, paper, rule, remark in published.to_numpy().tolist():
        values = np.atleast_1d(np.array(ours.get(key, []), float))
        write = write_bound if _BOUNDS.fullmatch(key) else format
        shown = " / ".join(write(value, ".4g") for value in values)
        names = re.findall(r"\w+", statement)
        rows.append(
            {
                "section": section,
                "statement": statement,
                "paper (measured)": paper,
                "ours (simulated)" if simulated else "ours": shown,
                "verdict": _verdict(paper, values, rule),
                "rule": rule,
                "note": remark,
                "scenarios": scenarios_in_words(names, is_concentration=section == "VI-B"),
            }
        )
    return pd.DataFrame(rows)


def _verdict(paper: str, ours: Array, rule: str) -> str:
    if not (ours.size and rule):
        return "not applicable"
    texts = paper.split(" / ")
    theirs = np.array(texts, float)
    if rule == "printed digits":
        close = abs(ours - theirs) <= [0.5 * 10.0 ** -len(t.partition(".")[2]) for t in texts]
    elif rule == "factor of 2":
        close = (ours <= 2 * theirs) & (theirs <= 2 * ours)
    else:
        close = abs(ours - theirs) <= float(rule.removeprefix("within ")) + 1e-9
    if close.all():
        return "agrees"
    return "differs" if len(close) == 1 else f"differs in {(~close).sum()} of {len(close)}"


def _span(values: "pd.Series[float]") -> tuple[float, float]:
    return values.min(), values.max()


def _data_free() -> _Values:
    yield "input_spectrum", spectrum(concentration_scenario("PC"))[:3]
    yield "synthesis_spectrum", spectrum(synthesis_scenario("PC"))[:3]
    named = synthesis_scenario
    yield "u_mb", [brightness_bound(named(source), named(goal)) for source, goal in TRANSFORMATIONS]


def _concentration(fig2: pd.DataFrame) -> _Values:
    wide = by_series(fig2)
    wide["best"] = wide[["ES", "CD", "GA", "P-SDR"]].max(axis=1)
    wide = wide.reset_index()
    place = pd.Series(pd.factorize(wide["model"])[0])
    full, name, best, bound = wide["elements"] == 100, wide["input"], wide["best"], wide["SDR"]
    brightest = name.map({s: spectrum(concentration_scenario(s))[0] for s in SCENARIOS})
    yield "share_of_scb", _span(100 * (bound / brightest)[full])
    scaled = wide["scaled SCB"] / bound
    yield "scaled_ic", _span(scaled[name == "IC"])
    yield "direct_tighter", (scaled[name != "IC"] > 1).sum()
    yield "scaled_fc", _span(scaled[full & (name == "FC")])
    yield "scaled_pc", _span(scaled[full & (name == "PC")])
    yield "es_rich", 100 * ((bound / wide["ES"])[place == 0].max() - 1)
    yield "es_others", 100 * ((bound / wide["ES"])[place > 0].max() - 1)
    yield "cd_ga", ((wide["CD"] / wide["GA"] - 1).abs() < 1e-3).sum()
    yield "all_within", (wide[["CD", "GA", "P-SDR"]].min(axis=1) >= 0.99 * best).sum()
    yield "psdr_deficit", 100 * (1 - wide["P-SDR"] / best).max()
    gap = 100 * (1 - best / bound)
    yield "gap_counts", [(gap <= 1).sum(), (gap <= 3).sum()]
    yield "worst_share", 100 - gap.max()
    yield "worst_ratio", (bound / best).max()
    yield "gap_rich", gap[full & (place == 0)]
    yield "gap_middle", gap[full & place.isin([1, 2])].max()
    yield "gap_free", gap[full & (place == 3)]
    yield "de_differs", ((wide["DE-SDR"] / wide["P-SDR"] - 1).abs() > 1e-9).sum()
    shortfall = 1 - wide["RP-SDR"] / wide["P-SDR"]
    yield "rp_lower", (shortfall > 1e-9).sum()
    yield "rp_deficit", 100 * shortfall.max()
    polished = wide[[f"{method}-SDR + CD" for method in ("P", "DE", "RP")]].max(axis=1)
    yield "polish_wins", (polished > (1 + 1e-9) * wide[["CD", "GA"]].max(axis=1)).sum()


def _synthesis(table1: pd.DataFrame, fig3: pd.DataFrame) -> _Values:
    # Rows are the environments and columns the transformations.
    limits, u = by_series(table1, "fidelity"), by_series(fig3)
    rank, sdr, direct, scaled, achieved = (
        values.to_numpy().reshape(4, 3)
        for values in (
            limits["rank"],
            limits["SDR"],
            u["fidelity sweep"],
            u["scaled brightness"],
            best_achieved(fig3, column="fidelity"),
        )
    )
    yield "all_pairs", 100 * (1 - u["all pairs"] / u["fidelity sweep"]).max()
    yield "f_rank", rank[0]
    for column, (source, goal) in enumerate(TRANSFORMATIONS):
        yield f"f_sdr_{source}_{goal}", sdr[:, column]
        yield f"f_achieved_{source}_{goal}", achieved[:, column]
    yield "rank_tighter", (rank < sdr).sum(axis=0)
    yield "transmission", _span(u["transmission"])
    yield "smb_wins", (scaled < direct).sum()
    for name, row in (("rich", 0), ("light", 2)):
        yield f"smb_{name}", (direct[row, 0], scaled[row, 0])
    yield "smb_reductions", 100 * (1 - scaled / direct)[[0, 2], 0]
    yield "u_range", (direct.min(), direct.max())


def _designs(fig3: pd.DataFrame) -> _Values:
    cd, ga = (fig3[fig3["series"] == m][["fidelity", "strength"]].to_numpy() for m in ("CD", "GA"))
    yield "cd_ga_same", np.isclose(cd, ga, rtol=1e-9, atol=0).all(axis=1).sum()
    yield "cd_ga_fidelity", np.abs(cd - ga)[:, 0].max()
    yield "cd_ga_strength", np.abs(cd - ga)[:, 1].max()
    deficits = []
    for _, panel in fig3[fig3["kind"] == ACHIEVED].groupby(CASE):
        projected = panel[panel["series"] == "P-SDR, fidelity sweep"]
        for threshold, fidelity, strength in projected[
            ["setting", "fidelity", "strength"]
        ].to_numpy():
            if fidelity >= threshold:
                deficits.append(
                    1 - strength / panel["strength"][panel["fidelity"] >= threshold].max()
                )
    yield "psdr_sweep_deficit", 100 * max(deficits)
