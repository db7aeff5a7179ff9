"""The approach that takes the least energy."""
