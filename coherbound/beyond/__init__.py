"""What the paper does not have: proven optima, fitting, and cells of several states."""
