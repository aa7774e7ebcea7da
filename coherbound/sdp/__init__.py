"""A semidefinite program as data, and the two back ends that solve it.

The structured solver is fast because each lifted constraint has rank one. The Schur complement is
then an elementwise product of Gram matrices, and no constraint matrix is ever formed. Step lengths
come from a few Lanczos steps. If the outputs outnumber the elements, they are read in a basis of
their span. Waves and powers are scaled to order one, so a gain of 1e-12 is no harder than one of 1.

SCS gets the same data. Its multipliers are repaired with an interior point from the structured
solver's first few steps.
"""
