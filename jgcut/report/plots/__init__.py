"""The report's plots. Each takes a run, or its `Diagnostics`, and a Matplotlib axis."""

from jgcut.report.plots.charts import (
    acceptance,
    autocorrelation,
    connectivity,
    error_parts,
    misfit,
    parameter,
    residuals,
    rhat_by_length,
    updated_fraction,
    variogram,
)
from jgcut.report.plots.fields import (
    change,
    convergence,
    coverage,
    draw,
    effective_sample_size,
    facies,
    mean,
    probability,
    rhat,
    std,
    velocity,
    water_content,
)
