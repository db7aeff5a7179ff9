"""Flat polygons that have a cross-section."""
