"""The C sources for a flight computer, and the writer of their tables."""
