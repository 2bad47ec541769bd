"""What is read from a fit of a diagnosis model."""
