"""Bodies as point sources, and the one kernel that couples any two."""
