"""Plausible values, and the means of groups with errors from a survey's design."""
