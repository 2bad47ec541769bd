"""Comparisons between fits."""
