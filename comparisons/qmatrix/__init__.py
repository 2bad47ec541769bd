"""Learning and validating a Q-matrix, as users see it."""
