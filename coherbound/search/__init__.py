"""Searches for good configurations, Sec. V, and the proof that one is the best."""
