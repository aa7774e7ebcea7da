"""The figures, drawn from the studies' tables alone, and the notebooks' display helpers."""

from coherbound.plots.claims import claim
from coherbound.plots.concentration import concentration_figure, gap_figure
from coherbound.plots.exercises import check, check_function
from coherbound.plots.fitting import fit_figure
from coherbound.plots.jupyter import explore, show, show_committed, show_comparison, show_table
from coherbound.plots.ladder import ladder_figure
from coherbound.plots.scenes import scenes_figure
from coherbound.plots.sketch import sketch
from coherbound.plots.style import figure, save, use_style
from coherbound.plots.synthesis import pareto_figure, shade, tight_pareto_figure
from coherbound.plumbing.display import rounded_up

__all__ = [
    "check",
    "check_function",
    "claim",
    "concentration_figure",
    "explore",
    "figure",
    "fit_figure",
    "gap_figure",
    "ladder_figure",
    "pareto_figure",
    "rounded_up",
    "save",
    "scenes_figure",
    "shade",
    "show",
    "show_committed",
    "show_comparison",
    "show_table",
    "sketch",
    "tight_pareto_figure",
    "use_style",
]
