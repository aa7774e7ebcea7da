"""From a bound on a model to what it means for built hardware (ours)."""
