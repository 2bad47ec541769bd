"""What is read from a fit of an item model."""
