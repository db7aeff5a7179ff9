"""Many satellites, controlled pair by pair."""
