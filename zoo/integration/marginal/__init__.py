"""The marginal likelihood: a weighted sum over nodes of a product over items."""
