"""Gaussian variational EM (Cho, 2020)."""
