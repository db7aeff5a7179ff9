"""What runs on board: sensing, tracking, steering, and the hooks of the user."""
