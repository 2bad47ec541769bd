"""Named blocks of values that are free, fixed or tied, with their priors."""
