"""Coils, and where they are."""
