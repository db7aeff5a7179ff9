"""Models of the interaction between coils, and the quantities built on them."""
