"""Whole bodies of mixed parts: their coupling, field, moment and inductance."""
