"""What can be said of a learned model's error: proven, sampled or estimated."""
