"""A proxy model from measured channels, as in Sec. VI-A. The method is as follows.

- Gauge. The model is H = H₀ + A (diag s − Γ)⁻¹ B, with s = ±1 and a zero diagonal in Γ.
- Start. H is regressed on the states. Each element's coefficient gives its column of A and its row
  of B, and Γ starts at 0.
- Steps. Damped Gauss–Newton steps are computed by conjugate gradients, without a Jacobian.
- More starts. Small systems alternate between random starts and restarting a few elements, until
  the best fit is found again. At the paper's size there is one start.
- Prior. Each Γ_ij has a ridge penalty, reweighted by its present size. In free space the data
  barely determine Γ without it.
- Reciprocity. The elements' waves are rescaled toward a symmetric Γ, and the prior on the
  antisymmetric part is tightened step by step. If a small system's misfit grows on the way, it is
  tried again without the prior.
- Drift. Row m measures D_R(m)·H·D_T(m), with diagonal gains whose logarithms are piecewise linear
  in m. The Bayesian information criterion decides whether there is drift, and places up to six
  steps. A milder criterion then chooses among 2, 3, 5, 9, … knots.
- Outliers. Each output's error is scaled by its median. A row is an outlier if its error is over
  3 + 20/(N_R·N_T) times the median row's, or if a gain has fallen by 20 dB. A held-out row is an
  outlier only if the fit cannot learn it without harm to the other rows.
- Rounds. The first fit takes the measurements as they are, without the rows of a dead port. If its
  residuals show a defect, the fit starts again with Cauchy's loss, and then alternates with the
  search for defects. That stops if over three quarters of the rows look like outliers.
"""
