"""The figures, drawn from the studies' tables alone, and what the notebooks show and check."""

from coherbound._base.display import rounded_up
from coherbound.course.checks import check_function, claim
from coherbound.plots.concentration import concentration_figure, gap_figure
from coherbound.plots.diagrams import scenes_figure, sketch
from coherbound.plots.fitting import fit_figure
from coherbound.plots.jupyter import explore, show, show_comparison, show_table
from coherbound.plots.ladder import ladder_figure
from coherbound.plots.style import figure, save, use_style
from coherbound.plots.synthesis import pareto_figure, tight_pareto_figure

__all__ = [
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
    "show",
    "show_comparison",
    "show_table",
    "sketch",
    "tight_pareto_figure",
    "use_style",
]
