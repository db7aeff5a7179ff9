"""One set of dynamics and one closed-loop driver, and the scenarios that use them."""
