"""Checks of a model's fit to its own data: predictive checks and limited-information tests."""
