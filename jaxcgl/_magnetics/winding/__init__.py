"""Coils with a cross-section: their field, their overlap, and sums over them."""
