"""Learning and repairing a Q-matrix, on plain arrays."""
