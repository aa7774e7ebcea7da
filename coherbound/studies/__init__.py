"""The grids behind Fig. 2, Table I and Fig. 3: parallel, cached, as tidy tables with evidence.

`fig2`, `fig3`, `table1`, `ladder`, `fits` and `comparison` make what they are named after. A run
has `parameters`, and `computing` writes its `rows` to a `folder`, which `verification` rechecks.
`reproduce` runs the notebooks.
"""

from coherbound.studies.computing import compute
from coherbound.studies.fig2 import concentration_gaps
from coherbound.studies.fig3 import synthesis_ratios
from coherbound.studies.ladder import ladder_ratios
from coherbound.studies.parameters import Run, check_parameters
from coherbound.studies.table1 import fidelity_table
from coherbound.studies.tables import by_panel, by_series, stored_table

__all__ = [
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
]
