"""Rigid bodies of coils, rods and magnets, and the wrench between two of them."""
