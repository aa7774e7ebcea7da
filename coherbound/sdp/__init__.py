"""A semidefinite program as data, and the two back ends that solve it."""
