"""Frequency tables released under differential privacy (Li, 2022, chapter V)."""
