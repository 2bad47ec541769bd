"""The likelihood of a test with very many items, at a cost in proportion to its responses."""
