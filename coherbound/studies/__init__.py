"""The grids behind Fig. 2, Table I and Fig. 3: parallel, cached, as tidy tables with evidence.

Each loose module makes what it is named after. `run/` holds a run's parameters and scheduling, and
`results/` the folder that it writes.
"""

from coherbound.studies.fig2 import concentration_gaps
from coherbound.studies.fig3 import synthesis_ratios
from coherbound.studies.ladder import ladder_ratios
from coherbound.studies.results.lookup import by_panel, by_series, stored_table
from coherbound.studies.results.verification import Report, verify
from coherbound.studies.run.computing import compute
from coherbound.studies.run.notebook import check_parameters
from coherbound.studies.run.parameters import Run
from coherbound.studies.table1 import fidelity_table

__all__ = [
    "Report",
    "Run",
    "by_panel",
    "by_series",
    "check_parameters",
    "compute",
    "concentration_gaps",
    "fidelity_table",
    "ladder_ratios",
    "stored_table",
    "synthesis_ratios",
    "verify",
]
