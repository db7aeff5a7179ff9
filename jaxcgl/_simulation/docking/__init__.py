"""A chaser docks with a target in orbit."""
