"""AC amplitudes, allocation, feedback and references. Knows a matrix, never a model."""
