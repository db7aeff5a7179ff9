"""Straight sides, against other straight sides or a circular loop."""
