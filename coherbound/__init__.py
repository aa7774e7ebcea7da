"""Certified bounds on shaping partially coherent microwaves."""
