"""Maximum likelihood for very many items, without a matrix of all parameters."""
