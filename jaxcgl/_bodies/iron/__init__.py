"""How soft iron answers a field: each core by itself, and the cores of a body together."""
