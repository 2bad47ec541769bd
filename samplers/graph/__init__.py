"""Draws from a graph as the user left it: sampling it, and making a result of any draws."""
