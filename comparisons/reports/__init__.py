"""One HTML page about a fit, or several."""
