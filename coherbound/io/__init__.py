"""Reading users' models and coherency matrices."""
