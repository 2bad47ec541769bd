"""Simulation studies: their specification, running and tables."""
