"""A learned model of two whole bodies, as clouds of point charges."""
