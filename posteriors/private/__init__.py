"""What is read from the fit of a private table."""
