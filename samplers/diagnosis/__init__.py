"""The methods of the diagnosis models."""
