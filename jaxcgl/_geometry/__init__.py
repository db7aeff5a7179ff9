"""Coils, poses and input checks."""
