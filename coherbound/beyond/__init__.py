"""What the paper does not have: proofs, one's own questions, fitting, and two-bit cells."""
