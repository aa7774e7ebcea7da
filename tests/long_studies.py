"""The long studies: `make proofs`, `make ladder`, `make fits` and `make untuned`."""

import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd

import coherbound as cb
from coherbound import plots, studies
from coherbound.studies.results.text import to_csv, to_markdown

FIGURES = Path("figures")
NODES = 1000  # for each proof; unlike a time, this gives the same proofs on every machine
SYSTEMS = 'ten draws of "rich" and two cavities (simulated)'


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
    """Systems that nobody chose. The certificates are too large to commit, and stay in build/."""
    systems = {f"rich, seed {k}": cb.simulate_environment("rich", k) for k in range(1, 11)}
    systems |= {f"cavity of {n}": cb.simulate_cavity(n) for n in (40, 60)}
    paths = [Path("build/untuned/systems", f"{name}.npz") for name in systems]
    for path, (name, model) in zip(paths, systems.items(), strict=True):
        cb.save(replace(model, name=name), path, overwrite=True)
    options = {"output_dir": "build/untuned", "inputs": "PC", "max_nodes": NODES}
    run = studies.Run.from_parameters("paper", paths, **options)
    ratios = studies.ladder_ratios(studies.compute("ladder", run))
    print(report := studies.verify(run.folder.path))
    if not report.ok:
        sys.exit(1)
    publish(ratios)


def publish(ratios):
    run = studies.Run.from_parameters("paper", output_dir=FIGURES)
    caption = f"Bound above the best design in per cent, median / worst, for {SYSTEMS}."
    run.folder.write("untuned.csv", to_csv(ratios, digits=6))
    run.folder.write("untuned.md", to_markdown(summary(ratios), caption))
    title = f"Beyond the paper: {SYSTEMS}, none of them tuned or selected"
    plots.save(plots.ladder_figure(ratios, title), "untuned", run)


def summary(ratios):
    def spread(values):
        percent = (100 * (values.dropna() - 1)).clip(lower=0)
        return f"{percent.median():.2f} / {percent.max():.2f}" if len(percent) else ""

    rows = []
    for question, group in ratios.groupby("question", sort=False):
        row = {name: spread(group[name]) for name in ("paper", "tight", "tightest")}
        row["branch and bound"], tried = spread(group["proven"]), group["status"].dropna()
        proven = f"{(tried == 'proven').sum()} of {len(tried)}"
        row[f"proven in {NODES:,} nodes"] = proven if len(tried) else ""
        row["longest run"] = f"{group['seconds'].max():.0f} s" if len(tried) else ""
        rows.append({"question": question} | row)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    {"proofs": proofs, "ladder": ladder, "fits": fits, "untuned": untuned}[sys.argv[1]]()
