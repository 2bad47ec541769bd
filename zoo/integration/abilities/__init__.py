"""Integrals over several abilities, by a rule fitted to each person's own posterior."""
