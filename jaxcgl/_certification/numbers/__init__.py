"""Kinds of number that bound a formula over a set of inputs, in NumPy."""
