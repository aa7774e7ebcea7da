"""The long studies: `make proofs`, `make ladder`, `make fits` and `make untuned`."""

import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd

import coherbound as cb
from coherbound import plots, studies
from coherbound._base.display import rounded_up
from coherbound.cli.verify import verify
from coherbound.studies.summaries import ratios_as_csv
from coherbound.studies.tables import to_markdown

FIGURES = Path("figures")
NODES = 1000  # for each proof; unlike a time, this does not depend on the machine's speed
OPEN = 'ten draws of "rich" and two cavities (simulated)'
BLOCKED = 'four draws of "blocked" (simulated)'


def proofs():
    """Branch and bound at each point of Fig. 2, with its time."""
    run = studies.Run.from_parameters("paper", output_dir=FIGURES, max_nodes=NODES)
    studies.compute("proofs", run)


def ladder():
    """The four bundled environments."""
    run = studies.Run.from_parameters("paper", output_dir=FIGURES, inputs="PC", max_nodes=NODES)
    ratios = studies.ladder_ratios(studies.compute("ladder", run))
    title = "Beyond the paper: the four tuned environments (simulated) at 100 elements"
    plots.save(plots.ladder_figure(ratios, title), "ladder", run)


def fits():
    """The four bundled environments, fitted to simulated measurements."""
    studies.compute("fits", studies.Run.from_parameters("paper", output_dir=FIGURES))


def untuned():
    """Systems that nobody selected. The certificates, too large to commit, stay in build/."""
    systems = {f"rich, seed {k}": cb.simulate_environment("rich", k) for k in range(1, 11)}
    systems |= {f"cavity of {n}": cb.simulate_cavity(n) for n in (40, 60)}
    systems |= {f"blocked, seed {k}": cb.simulate_environment("blocked", k) for k in range(1, 5)}
    paths = [Path("build/untuned/systems", f"{name}.npz") for name in systems]
    for path, (name, model) in zip(paths, systems.items(), strict=True):
        cb.save(replace(model, name=name), path, overwrite=True)
    options = {"output_dir": "build/untuned", "inputs": "PC", "max_nodes": NODES}
    run = studies.Run.from_parameters("paper", paths, **options)
    ladder = studies.compute("ladder", run)
    print(report := verify(run.folder.path))
    if not report.ok:
        sys.exit(1)
    publish(ladder)


def publish(ladder):
    ratios = studies.ladder_ratios(ladder)
    run = studies.Run.from_parameters("paper", output_dir=FIGURES)
    is_blocked = ratios["model"].str.startswith("blocked")
    ratios = ratios.assign(family=is_blocked.map({False: OPEN, True: BLOCKED}))
    tables = ratio_tables(ratios)
    columns = ["model", "input", "target", "scenarios", "kind"]
    stalled = ladder[ladder["status"] == "inaccurate"].groupby(columns)
    caption = "Every solve that stopped early. Its bound is certified, but may be loose."
    tables.append(to_markdown(stalled["series"].agg(", ".join).reset_index(), caption))
    run.folder.write("untuned.csv", ratios_as_csv(ratios))
    run.folder.write("untuned.md", "\n".join(tables))
    title = "Beyond the paper: systems that nobody selected"
    plots.save(plots.ladder_figure(ratios, title), "untuned", run)


def ratio_tables(ratios):
    caption = "Per cent above the best design, median / worst, rounded up"
    tables = [
        to_markdown(summary(rows), f"{caption}: {family}.")
        for family, rows in ratios.groupby("family", sort=False)
    ]
    return [*tables, to_markdown(failures(ratios), "Every proof that ran out of nodes.")]


def failures(ratios):
    rows = ratios[ratios["status"].notna() & (ratios["status"] != "proven")]
    left = [rounded_up(100 * (ratio - 1), ".2f") for ratio in rows["proven"]]
    return rows[["model", "question", "scenarios"]].assign(**{"per cent left": left})


def summary(ratios):
    def spread(values):
        percent = (100 * (values.dropna() - 1)).clip(lower=0)
        if percent.empty:
            return ""
        return " / ".join(rounded_up(value, ".2f") for value in (percent.median(), percent.max()))

    rows = []
    for (question, scenarios), group in ratios.groupby(["question", "scenarios"], sort=False):
        row = {name: spread(group[name]) for name in ("paper", "combined", "tight", "tightest")}
        row["branch and bound"], tried = spread(group["proven"]), group["status"].dropna()
        proven = f"{(tried == 'proven').sum()} of {len(tried)}"
        row[f"proven in {NODES:,} nodes"] = proven if len(tried) else ""
        row["longest run"] = f"{group['seconds'].max():.0f} s" if len(tried) else ""
        rows.append({"question": question, "scenarios": scenarios} | row)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    {"proofs": proofs, "ladder": ladder, "fits": fits, "untuned": untuned}[sys.argv[1]]()
