"""Maximum likelihood for many items, at a cost in proportion to the observed cells."""
