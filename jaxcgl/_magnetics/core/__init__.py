"""Iron cores and their windings, as clouds of magnetic point charges."""
