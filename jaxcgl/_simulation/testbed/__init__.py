"""The paper's ground experiment, simulated."""
