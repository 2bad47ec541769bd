"""Generalized fiducial inference for the graded model (Liu, 2015)."""
