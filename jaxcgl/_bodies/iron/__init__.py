"""How soft iron answers a field: each core by itself, and a body's cores together."""
