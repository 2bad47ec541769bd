"""Plots of results. Each returns a Matplotlib figure."""
